"""The resource grid of an SS/PBCH block and its waveform (TS 38.211, 7.4.3.1 and 5.3.1).

A grid is complex64 (4 symbols, 240 subcarriers); its 830 used elements have unit power.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from ntnfix.ntn_core.kernels.jit import kernel
from ntnfix.ntn_core.nr import numerology
from ntnfix.ntn_core.nr.channels.pbch import (
    CODED_WORDS,
    code_table,
    dmrs_index_of,
    encode_words,
    pack_payload,
)
from ntnfix.ntn_core.nr.numerology import SSB_CENTER_SUBCARRIER, SSB_SUBCARRIERS, SSB_SYMBOLS
from ntnfix.ntn_core.nr.sequences import SYNC_LENGTH, dmrs_sequence, pss_sequence, qpsk, sss_sequence

PSS_SYMBOL = 0
SSS_SYMBOL = 2
SYNC_FIRST = 56
SYNC_SUBCARRIERS = slice(SYNC_FIRST, SYNC_FIRST + SYNC_LENGTH)
USED_ELEMENTS = 830

_QPSK = qpsk(np.array([0, 0, 1, 0, 0, 1, 1, 1]))  # by the value of two bits, the first one lowest


class CellTables(NamedTuple):
    """What `fill_grid` needs for one cell. The arrays are shared: do not write to them."""

    code: np.ndarray  # int64 (44, 14)
    pilots: np.ndarray  # complex64 (8, 4, 240): PSS, SSS and the reference signal, for each ī
    data_places: np.ndarray  # int64 (432): indices into the flattened grid


@cache
def pbch_places(shift: int) -> tuple[np.ndarray, np.ndarray]:
    """Return where the reference signal and the data lie in the flattened grid; `shift` is PCI mod 4."""
    area = np.ones((SSB_SYMBOLS, SSB_SUBCARRIERS), bool)
    area[PSS_SYMBOL] = area[SSS_SYMBOL, 48:192] = False
    places = np.flatnonzero(area)
    return places[places % 4 == shift], places[places % 4 != shift]


@lru_cache(maxsize=64)
def pilot_grids(pci: int) -> np.ndarray:
    """Return the eight grids that hold everything but the PBCH's data."""
    grids = np.zeros((8, SSB_SYMBOLS, SSB_SUBCARRIERS), np.complex64)
    grids[:, PSS_SYMBOL, SYNC_SUBCARRIERS] = pss_sequence(pci % 3)
    grids[:, SSS_SYMBOL, SYNC_SUBCARRIERS] = sss_sequence(pci)
    grids.reshape(8, -1)[:, pbch_places(pci % 4)[0]] = [dmrs_sequence(pci, index) for index in range(8)]
    return grids


@lru_cache(maxsize=64)
def cell_tables(pci: int, l_max: int) -> CellTables:
    return CellTables(code_table(pci, l_max), pilot_grids(pci), pbch_places(pci % 4)[1])


@kernel(allocates=True)
def fill_grid(
    code: np.ndarray,
    pilots: np.ndarray,
    data_places: np.ndarray,
    payload: int,
    ssb_index: int,
    l_max: int,
    grid: np.ndarray,
) -> None:
    """Write one block into `grid`, given a cell's tables and the result of `pack_payload`."""
    words = np.empty(CODED_WORDS, np.int64)
    encode_words(code, payload, ssb_index, words)
    known = pilots[dmrs_index_of(payload >> 3 & 1, ssb_index, l_max)].flat
    flat = grid.flat
    for place in range(grid.size):
        flat[place] = known[place]
    for i in range(len(data_places)):
        flat[data_places[i]] = _QPSK[words[i >> 5] >> 2 * (i & 31) & 3]


def ssb_grid(
    pci: int, mib: int, sfn: int, half_frame: int, ssb_index: int, l_max: int, spare: int = 0
) -> np.ndarray:
    """Return a block's grid. `sfn` replaces the SFN bits of `mib`; `ssb_grid(pci, *pbch)` re-encodes."""
    grid = np.empty((SSB_SYMBOLS, SSB_SUBCARRIERS), np.complex64)
    payload = pack_payload(mib, sfn, half_frame, ssb_index, l_max, spare)
    fill_grid(*cell_tables(pci, l_max), payload, ssb_index, l_max, grid)
    return grid


def ssb_waveform(grid: np.ndarray, scs_hz: float, times_s: np.ndarray, offset_hz: float = 0.0) -> np.ndarray:
    """Return the block at any instants, counted from the start of its first prefix: exact, and slow.

    Subcarrier 120 lies `offset_hz` from DC, and each element is a tone of its own amplitude. Multiply the
    grid's rows by `upconversion_phasors` first.
    """
    symbol = np.floor(times_s / numerology.symbol_s(scs_hz) + 1e-9).astype(np.int64)
    since_body_s = times_s - symbol * numerology.symbol_s(scs_hz) - numerology.prefix_s(scs_hz)
    samples = np.zeros(len(times_s), np.complex128)
    for row in range(SSB_SYMBOLS):
        inside = symbol == row
        turns = np.exp(2j * np.pi * scs_hz * since_body_s[inside])
        samples[inside] = np.vander(turns, SSB_SUBCARRIERS, increasing=True) @ grid[row]
    return samples * np.exp(2j * np.pi * (offset_hz - SSB_CENTER_SUBCARRIER * scs_hz) * since_body_s)
