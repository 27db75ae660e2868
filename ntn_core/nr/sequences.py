"""The downlink's synchronisation, scrambling and reference sequences (TS 38.211, 5.2.1 and 7.4)."""

from functools import cache, lru_cache

import numpy as np

SYNC_LENGTH = 127
CELL_GROUPS = 336  # values of N_ID^(1)
CELLS = 3 * CELL_GROUPS
DMRS_LENGTH = 144
_GOLD_SKIP = 1600
_GOLD_STRIDE = 28  # bits that one step of a 31-bit register with taps up to 3 can yield


@cache
def m_sequence(tap: int, start: tuple[int, ...] = (1, 0, 0, 0, 0, 0, 0)) -> np.ndarray:
    """Return 1 - 2x for x(i + 7) = x(i + tap) + x(i); the SSS's x0 has tap 4, and its x1 tap 1."""
    x = list(start)
    while len(x) < SYNC_LENGTH:
        x.append(x[tap - 7] ^ x[-7])
    return 1 - 2 * np.array(x, np.float32)


def pss_sequence(n_id_2: int) -> np.ndarray:
    """Return the 127 BPSK values of the PSS (7.4.2.2.1)."""
    return np.roll(m_sequence(4, (0, 1, 1, 0, 1, 1, 1)), -43 * n_id_2)


def sss_sequence(pci: int) -> np.ndarray:
    """Return the 127 BPSK values of the SSS (7.4.2.3.1)."""
    return sss_sequences(pci % 3)[pci // 3]


@cache
def sss_sequences(n_id_2: int) -> np.ndarray:
    """Return the SSS of the 336 cells that share one PSS, as a read-only (336, 127) array."""
    n, n_id_1 = np.arange(SYNC_LENGTH), np.arange(CELL_GROUPS)[:, None]
    m0, m1 = 15 * (n_id_1 // 112) + 5 * n_id_2, n_id_1 % 112
    table = m_sequence(4)[(n + m0) % SYNC_LENGTH] * m_sequence(1)[(n + m1) % SYNC_LENGTH]
    table.flags.writeable = False
    return table


def gold_bits(c_init: int, count: int) -> np.ndarray:
    """Return c(0) to c(count - 1) of the length-31 Gold sequence (5.2.1)."""
    mask = (1 << _GOLD_STRIDE) - 1
    x1, x2, bits = 1, int(c_init), 0
    for position in range(0, _GOLD_SKIP + count, _GOLD_STRIDE):
        bits |= ((x1 ^ x2) & mask) << position
        x1 = x1 >> _GOLD_STRIDE | ((x1 ^ x1 >> 3) & mask) << 3
        x2 = x2 >> _GOLD_STRIDE | ((x2 ^ x2 >> 1 ^ x2 >> 2 ^ x2 >> 3) & mask) << 3
    octets = (bits >> _GOLD_SKIP).to_bytes(count // 8 + 8, "little")
    return np.unpackbits(np.frombuffer(octets, np.uint8), count=count, bitorder="little")


@lru_cache(maxsize=64)
def scrambling_bits(c_init: int, count: int) -> np.ndarray:
    """Return `gold_bits`, kept for the next call, as a read-only array."""
    bits = gold_bits(c_init, count)
    bits.flags.writeable = False
    return bits


def qpsk(bits: np.ndarray) -> np.ndarray:
    """Return one symbol of unit power for each pair of bits (5.1.3)."""
    return ((1 - 2 * bits.astype(np.float32)) * np.float32(np.sqrt(0.5))).view(np.complex64)


def dmrs_sequence(pci: int, dmrs_index: int) -> np.ndarray:
    """Return the 144 values of the PBCH's reference signal (7.4.1.4.1); `dmrs_index` is ī, 0 to 7."""
    c_init = 2**11 * (dmrs_index + 1) * (pci // 4 + 1) + 2**6 * (dmrs_index + 1) + pci % 4
    return qpsk(gold_bits(c_init, 2 * DMRS_LENGTH))


@lru_cache(maxsize=512)
def slot_dmrs(identity: int, slot: int, symbol: int, count: int) -> np.ndarray:
    """Return the start of one symbol's reference signal, the same for PDSCH and PDCCH (7.4.1.1.1, 7.4.1.3.1).

    `slot` counts within the frame. The array is shared: do not write to it.
    """
    c_init = (2**17 * (14 * slot + symbol + 1) * (2 * identity + 1) + 2 * identity) % 2**31
    return qpsk(gold_bits(c_init, 2 * count))
