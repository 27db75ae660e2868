"""The control channel in a common search space (TS 38.211, 7.3.2 and 7.4.1.3; TS 38.212, 7.3).

A slot's *grid* is complex64 (14 symbols, subcarriers). Its first column is the lowest subcarrier of the
CORESET, and resource blocks (RBs) are counted from there.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ntnfix.ntn_core.nr.coding.crc import CRC24C
from ntnfix.ntn_core.nr.coding.polar import polar_code
from ntnfix.ntn_core.nr.numerology import RB_SUBCARRIERS
from ntnfix.ntn_core.nr.sequences import qpsk, scrambling_bits, slot_dmrs

CCE_BITS = 108
CCE_REGS = 6  # a resource-element group (REG) is one RB in one symbol
PILOT_SUBCARRIERS = np.array([1, 5, 9])  # of each RB
DATA_SUBCARRIERS = np.array([0, 2, 3, 4, 6, 7, 8, 10, 11])


@dataclass(frozen=True, slots=True)
class Coreset:
    """A control resource set. The defaults are CORESET 0's, whose `shift` and `dmrs_id` are the PCI."""

    rbs: tuple[int, ...]
    symbols: int
    shift: int
    dmrs_id: int
    bundle_regs: int = 6
    interleaver_rows: int = 2  # 1, with a shift of 0, for a mapping that is not interleaved
    reference_rb: int = 0  # the number that the DM-RS gives to the grid's first RB

    @property
    def cce_count(self) -> int:
        return len(self.rbs) * self.symbols // CCE_REGS

    def candidates(self, level: int, count: int) -> list[int]:
        """Return the first CCE of each distinct candidate of a common search space (TS 38.213, 10.1)."""
        places = self.cce_count // level
        return sorted(
            {level * (m * self.cce_count // (level * count) % places) for m in range(places and count)}
        )


@dataclass(frozen=True, slots=True)
class Pdcch:
    """Where one control message lies in its slot."""

    coreset: Coreset
    first_symbol: int
    level: int  # the aggregation level, in control-channel elements (CCEs)
    first_cce: int

    @property
    def symbols(self) -> slice:
        return slice(self.first_symbol, self.first_symbol + self.coreset.symbols)

    @property
    def rbs(self) -> np.ndarray:
        """Return the RBs that it fills in each of its symbols, ascending."""
        return _candidate_rbs(self.coreset, self.level, self.first_cce)

    def subcarriers(self, within_rb: np.ndarray) -> np.ndarray:
        return (RB_SUBCARRIERS * self.rbs[:, None] + within_rb).ravel()

    def pilots(self, slot: int) -> np.ndarray:
        """Return the DM-RS, (symbols, 3 for each of its RBs). `slot` counts within the frame."""
        return coreset_pilots(self.coreset, slot, self.first_symbol)[:, self.rbs].reshape(
            self.coreset.symbols, -1
        )


@lru_cache(maxsize=256)
def _candidate_rbs(coreset: Coreset, level: int, first_cce: int) -> np.ndarray:
    per_cce, rows = CCE_REGS // coreset.bundle_regs, coreset.interleaver_rows
    bundles = len(coreset.rbs) * coreset.symbols // coreset.bundle_regs
    x = np.arange(first_cce * per_cce, (first_cce + level) * per_cce)
    chosen = np.sort((x % rows * (bundles // rows) + x // rows + coreset.shift) % bundles)
    return (
        np.array(coreset.rbs[: bundles * coreset.bundle_regs // coreset.symbols])
        .reshape(bundles, -1)[chosen]
        .ravel()
    )


@lru_cache(maxsize=256)
def coreset_pilots(coreset: Coreset, slot: int, first_symbol: int) -> np.ndarray:
    """Return (symbols, RBs of the grid, 3): the DM-RS that each RB would carry. Do not write to it."""
    skipped, count = 3 * coreset.reference_rb, 3 * (coreset.reference_rb + coreset.rbs[-1] + 1)
    symbols = range(first_symbol, first_symbol + coreset.symbols)
    rows = [slot_dmrs(coreset.dmrs_id, slot, symbol, count)[skipped:] for symbol in symbols]
    return np.array(rows).reshape(coreset.symbols, -1, 3)


@lru_cache(maxsize=64)
def _crc_mask(payload_bits: int, rnti: int) -> int:
    """Return what the 24 ones before the payload, and the RNTI, add to its CRC (7.3.2)."""
    return CRC24C.parity(np.repeat(np.array([1, 0], np.uint8), [CRC24C.length, payload_bits])) ^ rnti


def encode_pdcch(payload: np.ndarray, rnti: int, level: int) -> np.ndarray:
    """Return the coded bits of a DCI, before scrambling."""
    code = polar_code(len(payload) + CRC24C.length, CCE_BITS * level)
    return code.encode(payload, _crc_mask(len(payload), rnti))


def decode_pdcch(matched: np.ndarray, payload_bits: int, rnti: int, pci: int) -> np.ndarray | None:
    """Return the DCI's bits, given a candidate's data elements times the channel's conjugate, or None."""
    soft = np.ascontiguousarray(matched, np.complex64).view(np.float32).ravel()
    code = polar_code(payload_bits + CRC24C.length, len(soft))
    return code.decode(np.where(scrambling_bits(pci, len(soft)), -soft, soft), _crc_mask(payload_bits, rnti))


def put_pdcch(grid: np.ndarray, pdcch: Pdcch, slot: int, pci: int, payload: np.ndarray, rnti: int) -> None:
    """Write a DCI and its DM-RS into a slot's grid, at unit power."""
    bits = encode_pdcch(payload, rnti, pdcch.level)
    data = qpsk(bits ^ scrambling_bits(pci, len(bits)))
    grid[pdcch.symbols, pdcch.subcarriers(DATA_SUBCARRIERS)] = data.reshape(pdcch.coreset.symbols, -1)
    grid[pdcch.symbols, pdcch.subcarriers(PILOT_SUBCARRIERS)] = pdcch.pilots(slot)
