"""The broadcast channel's coding chain (TS 38.212, 7.1; TS 38.211, 7.3.3).

A *payload* is ā of 7.1.1 as a 32-bit integer, first bit highest: the 24 bits of the message (MIB), the
four low bits of the SFN, the half frame, and three bits that are the top of the SSB index where L_max is
64, and otherwise the top bit of k_SSB and two reserved ones.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from ntnfix.ntn_core.kernels.jit import kernel, subroutine
from ntnfix.ntn_core.nr.coding.crc import CRC24C, bits_of, value_of
from ntnfix.ntn_core.nr.coding.polar import PolarCode, polar_code
from ntnfix.ntn_core.nr.sequences import gold_bits

PAYLOAD_BITS = 32
CODED_BITS = 864
CODED_WORDS = 14  # of 64 bits

_SFN_IN_MIB_SHIFT = 17
_G = (16, 23, 18, 17, 8, 30, 10, 6, 24, 7, 0, 5, 3, 2, 1, 4, 9, 11, 12, 13, 14, 15, 19, 20, 21, 22, 25, 26,
      27, 28, 29, 31)  # fmt: skip
# Where each bit of ā goes (Table 7.1.1-1).
_PAYLOAD_PLACES = np.array([_G[14], *_G[0:6], *_G[15:32], *_G[6:14]])

# The rows of a cell's code table, after the 32 of the generator.
_FIRST_SCRAMBLING_ROW = PAYLOAD_BITS
_SECOND_SCRAMBLING_ROW = _FIRST_SCRAMBLING_ROW + 4


class Pbch(NamedTuple):
    """What one block's PBCH and reference signal say."""

    mib: int  # 24 bits, the top of the SFN among them
    sfn: int
    half_frame: int
    ssb_index: int
    l_max: int
    spare: int = 0  # the payload's last three bits, where L_max is not 64

    @property
    def k_ssb(self) -> int:
        return (self.mib >> 12 & 15) | (self.spare >> 2) << 4


@subroutine
def pack_payload(mib: int, sfn: int, half_frame: int, ssb_index: int, l_max: int, spare: int) -> int:
    """Return the payload. `sfn` counts modulo 1024, and replaces the six SFN bits that `mib` holds."""
    message = mib & ~(63 << _SFN_IN_MIB_SHIFT) | (sfn >> 4 & 63) << _SFN_IN_MIB_SHIFT
    return message << 8 | (sfn & 15) << 4 | half_frame << 3 | (ssb_index >> 3 if l_max == 64 else spare)


def unpack_payload(payload: int, dmrs_index: int, l_max: int) -> Pbch:
    mib, half_frame, last = payload >> 8, payload >> 3 & 1, payload & 7
    sfn = (mib >> _SFN_IN_MIB_SHIFT & 63) << 4 | payload >> 4 & 15
    if l_max == 64:
        return Pbch(mib, sfn, half_frame, last << 3 | dmrs_index, l_max)
    return Pbch(mib, sfn, half_frame, dmrs_index % l_max, l_max, last)


@subroutine
def dmrs_index_of(half_frame: int, ssb_index: int, l_max: int) -> int:
    """Return ī, which picks the reference signal (TS 38.211, 7.4.1.4.1)."""
    return ssb_index + 4 * half_frame if l_max == 4 else ssb_index & 7


def pbch_code() -> PolarCode:
    return polar_code(PAYLOAD_BITS + CRC24C.length, CODED_BITS)


def _interleave_payload(payload: int) -> np.ndarray:
    a = np.zeros(PAYLOAD_BITS, np.uint8)
    a[_PAYLOAD_PLACES] = bits_of(payload, PAYLOAD_BITS)
    return a


@lru_cache(maxsize=256)
def _first_scrambling(pci: int, v: int, l_max: int) -> np.ndarray:
    """Return s of 7.1.2, where v is the SFN's second and third lowest bits."""
    scrambled = np.ones(PAYLOAD_BITS, bool)
    scrambled[[_G[7], _G[8], _G[10], *(_G[11:14] if l_max == 64 else ())]] = False
    m = int(scrambled.sum())
    s = np.zeros(PAYLOAD_BITS, np.uint8)
    s[scrambled] = gold_bits(pci, 4 * m)[v * m : (v + 1) * m]
    return s


def descramble_payload(scrambled: np.ndarray, pci: int, l_max: int) -> int:
    """Return the payload, given the 32 bits a' that the CRC covers."""
    v = 2 * int(scrambled[_G[7]]) + int(scrambled[_G[8]])
    return value_of((scrambled ^ _first_scrambling(pci, v, l_max))[_PAYLOAD_PLACES])


@lru_cache(maxsize=64)
def second_scrambling(pci: int) -> np.ndarray:
    """Return (8, 864) bits: the row is the SSB index modulo 8 (TS 38.211, 7.3.3.1)."""
    return gold_bits(pci, 8 * CODED_BITS).reshape(8, CODED_BITS)


def encode_pbch(pci: int, payload: int, ssb_index: int, l_max: int) -> np.ndarray:
    """Return the 864 bits that are sent, step by step as the standard has them."""
    scrambled = _interleave_payload(payload) ^ _first_scrambling(pci, payload >> 5 & 3, l_max)
    return pbch_code().encode(scrambled) ^ second_scrambling(pci)[ssb_index % 8]


def _packed(rows: np.ndarray) -> np.ndarray:
    padded = np.zeros((len(rows), 64 * CODED_WORDS), np.uint8)
    padded[:, :CODED_BITS] = rows
    return np.packbits(padded, axis=1, bitorder="little").view("<i8")


@cache
def _generator() -> np.ndarray:
    return np.array([pbch_code().encode(_interleave_payload(1 << bit)) for bit in range(PAYLOAD_BITS)])


def code_table(pci: int, l_max: int) -> np.ndarray:
    """Return what `encode_words` needs for one cell: int64 (44, 14).

    The chain is linear over GF(2), so the sent bits are the sum of one row for each payload bit that is
    set, and one for each scrambling.
    """
    first = [pbch_code().encode(_first_scrambling(pci, v, l_max)) for v in range(4)]
    return _packed(np.vstack([_generator(), first, second_scrambling(pci)]))


@kernel()
def encode_words(table: np.ndarray, payload: int, ssb_index: int, words: np.ndarray) -> None:
    """Write the bits of `encode_pbch` into 14 int64: bit i is `words[i >> 6] >> (i & 63) & 1`."""
    first, second = _FIRST_SCRAMBLING_ROW + (payload >> 5 & 3), _SECOND_SCRAMBLING_ROW + (ssb_index & 7)
    for word in range(CODED_WORDS):
        words[word] = table[first, word] ^ table[second, word]
    for bit in range(PAYLOAD_BITS):
        if payload >> bit & 1:
            for word in range(CODED_WORDS):
                words[word] ^= table[bit, word]
