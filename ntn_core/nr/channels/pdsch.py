"""The shared channel, as DCI 1_0 schedules it in a common search space (TS 38.214, 5.1; TS 38.211, 7.3.1).

It has one layer of QPSK, and the DM-RS that holds before any dedicated configuration. The grid is that of
`pdcch`: its first column is the lowest subcarrier of the CORESET.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ntnfix.ntn_core.nr.channels.dci import Dci
from ntnfix.ntn_core.nr.coding.transport import TransportCode, base_graph_for, transport_code
from ntnfix.ntn_core.nr.numerology import RB_SUBCARRIERS, SLOT_SYMBOLS
from ntnfix.ntn_core.nr.rrc.cell_config import TimeAllocation
from ntnfix.ntn_core.nr.sequences import qpsk, scrambling_bits, slot_dmrs

# Of the QPSK rows of Table 5.1.3.1-1, the only ones that the SI-RNTI and an RA-RNTI may use (5.1.3.1).
CODE_RATES = tuple(rate / 1024 for rate in (120, 157, 193, 251, 308, 379, 449, 526, 602, 679))

# Table 5.1.2.1.1-2, as (mapping, first symbol, symbols) for dmrs-TypeA-Position 2, and its changes for 3.
_TABLE_A = (("A", 2, 12), ("A", 2, 10), ("A", 2, 9), ("A", 2, 7), ("A", 2, 5), ("B", 9, 4), ("B", 4, 4),
            ("B", 5, 7), ("B", 5, 2), ("B", 9, 2), ("B", 12, 2), ("A", 1, 13), ("A", 1, 6), ("A", 2, 4),
            ("B", 4, 7), ("B", 8, 4))  # fmt: skip
_TABLE_A_POSITION_3 = (("A", 3, 11), ("A", 3, 9), ("A", 3, 8), ("A", 3, 6), ("A", 3, 4), ("B", 10, 4),
                       ("B", 6, 4), *_TABLE_A[7:])  # fmt: skip
# TS 38.211, Table 7.4.1.1.2-3 at pos2: the additional DM-RS symbols, by the least duration that has them.
_MORE_DMRS = {
    "A": ((13, (7, 11)), (10, (6, 9)), (8, (7,)), (0, ())),
    "B": ((12, (5, 9)), (11, (4, 8)), (9, (4, 7)), (8, (3, 6)), (5, (4,)), (0, ())),
}
# Table 5.1.3.2-1.
_SMALL_SIZES = (*range(24, 193, 8), *range(208, 385, 16), *range(408, 577, 24), *range(608, 769, 32), 808,
                848, 888, 928, 984, 1032, 1064, 1128, 1160, 1192, 1224, 1256, 1288, 1320, 1352, 1416, 1480,
                1544, 1608, 1672, 1736, 1800, 1864, 1928, 2024, 2088, 2152, 2216, 2280, 2408, 2472, 2536,
                2600, 2664, 2728, 2792, 2856, 2976, 3104, 3240, 3368, 3496, 3624, 3752, 3824)  # fmt: skip


def transport_block_size(elements: int, code_rate: float, bits_per_element: float = 2) -> int:
    """Return the size in bits of the block that this many data elements carry (5.1.3.2)."""
    information = elements * code_rate * bits_per_element
    if information <= 3824:
        step = 2 ** max(3, math.floor(math.log2(max(information, 1))) - 6)
        return next(size for size in _SMALL_SIZES if size >= information // step * step)
    step = 2 ** (math.floor(math.log2(information - 24)) - 5)
    total = max(3840, step * math.floor((information - 24) / step + 0.5)) + 24
    blocks = math.ceil(total / 3816) if code_rate <= 0.25 else math.ceil(total / 8424) if total > 8448 else 1
    return 8 * blocks * math.ceil(total / (8 * blocks)) - 24


def dmrs_symbols(
    mapping: str, symbols: range, dmrs_position: int, control: range = range(0)
) -> tuple[int, ...]:
    """Return the DM-RS symbols. Mapping B moves them behind a CORESET in `control` (TS 38.211, 7.4.1.1.2)."""
    origin, front = (0, dmrs_position) if mapping == "A" else (symbols.start, symbols.start)
    more = next(more for least, more in _MORE_DMRS[mapping] if symbols.stop - origin >= least)
    move = control.stop - front if mapping == "B" and front in control else 0
    if move > 1 and len(symbols) <= 7:
        more = ()
    return front + move, *(origin + symbol + move for symbol in more if origin + symbol + move in symbols)


def interleave_rbs(virtual: range, band_rbs: int, reference_rb: int) -> tuple[int, ...]:
    """Return the physical RB of each virtual one, in bundles of two (TS 38.211, 7.3.1.6)."""
    odd = reference_rb % 2
    bundles = -(-(band_rbs + odd) // 2)

    def physical(rb: int) -> int:
        j, within = divmod(rb + odd, 2)
        return 2 * (j if j == bundles - 1 else j % 2 * (bundles // 2) + j // 2) + within - odd

    return tuple(physical(rb) for rb in virtual)


@dataclass(frozen=True)
class Pdsch:
    """Where one transport block lies in its slot, and how it is coded."""

    rbs: tuple[int, ...]  # physical, in the order in which they are filled
    symbols: range
    dmrs_symbols: tuple[int, ...]
    reference_rb: int  # the number that the DM-RS gives to the grid's first RB
    code_rate: float
    size_bits: int
    rv: int
    slots_later: int = 0  # than its DCI

    @property
    def code(self) -> TransportCode:
        return transport_code(self.size_bits, base_graph_for(self.size_bits, self.code_rate))

    @cached_property
    def subcarriers(self) -> np.ndarray:
        """Return its columns of the grid, in the order of filling. The DM-RS takes every second one."""
        return (RB_SUBCARRIERS * np.array(self.rbs)[:, None] + np.arange(RB_SUBCARRIERS)).ravel()

    @property
    def pilot_amplitude(self) -> float:
        """Return the DM-RS's amplitude over the data's: it takes the power of the gaps beside it (4.1)."""
        return 1.0 if len(self.symbols) == 2 else math.sqrt(2)

    def pilots(self, pci: int, slot: int) -> np.ndarray:
        """Return the DM-RS at unit power, (DM-RS symbols, 6 for each RB). `slot` counts within the frame."""
        places = self.subcarriers[::2] // 2 + 6 * self.reference_rb
        count = 6 * (self.reference_rb + max(self.rbs) + 1)
        return np.array([slot_dmrs(pci, slot, symbol, count)[places] for symbol in self.dmrs_symbols])

    def data_mask(self, taken: np.ndarray | None = None) -> np.ndarray:
        """Return which of (its symbols, its `subcarriers`) carry data.

        `taken` (14, RBs of the grid) marks what it is rate-matched around: its own PDCCH, and any SSB.
        """
        mask = np.ones((len(self.symbols), RB_SUBCARRIERS * len(self.rbs)), bool)
        if taken is not None:
            mask = ~taken[self.symbols.start : self.symbols.stop, self.rbs].repeat(RB_SUBCARRIERS, axis=1)
        for symbol in self.dmrs_symbols:
            mask[symbol - self.symbols.start, :: 2 if len(self.symbols) == 2 else 1] = False
        return mask


@lru_cache(maxsize=64)
def scheduled_pdsch(
    dci: Dci,
    band_rbs: int,
    dmrs_position: int,
    reference_rb: int = 0,
    time_rows: tuple[TimeAllocation, ...] = (),
    control: range = range(0),
) -> Pdsch | None:
    """Return what a DCI schedules, or None if it names an MCS or a time row that cannot be.

    For anything but SIB1, `reference_rb` is the common RB at which the CORESET starts, and `time_rows` is
    SIB1's own list, if it has one. `control` holds the CORESET's symbols.
    """
    if dci.mcs >= len(CODE_RATES) or dci.scaling > 2 or dci.time_row >= len(time_rows or _TABLE_A):
        return None
    mapping: str
    if time_rows:
        row = time_rows[dci.time_row]
        mapping, first, count, slots_later = row.mapping, row.first_symbol, row.symbol_count, row.k0
    else:
        mapping, first, count = (_TABLE_A if dmrs_position == 2 else _TABLE_A_POSITION_3)[dci.time_row]
        slots_later = 0
    symbols = range(first, first + count)
    pilots = dmrs_symbols(mapping, symbols, dmrs_position, range(0) if slots_later else control)
    if count < 2 or symbols.stop > SLOT_SYMBOLS or pilots[0] not in symbols:
        return None
    virtual = range(dci.first_rb, dci.first_rb + dci.rb_count)
    rbs = interleave_rbs(virtual, band_rbs, reference_rb) if dci.interleaved else tuple(virtual)
    per_rb = min(156, RB_SUBCARRIERS * count - (6 if count == 2 else 12) * len(pilots))
    rate = CODE_RATES[dci.mcs]
    size_bits = transport_block_size(per_rb * dci.rb_count, rate, 2 / 2**dci.scaling)
    return Pdsch(rbs, symbols, pilots, reference_rb, rate, size_bits, dci.rv, slots_later)


def pdsch_scrambling(pci: int, rnti: int, count: int) -> np.ndarray:
    return scrambling_bits(rnti << 15 | pci, count)


def put_pdsch(
    grid: np.ndarray,
    pdsch: Pdsch,
    slot: int,
    pci: int,
    message: bytes,
    rnti: int,
    taken: np.ndarray | None = None,
) -> None:
    """Write a message, padded with zeros, and its DM-RS into a slot's grid. The data have unit power."""
    mask, columns = pdsch.data_mask(taken), pdsch.subcarriers
    bits = pdsch.code.encode(message.ljust(pdsch.size_bits // 8, b"\0"), 2 * int(mask.sum()), pdsch.rv)
    rows, places = np.nonzero(mask)
    grid[rows + pdsch.symbols.start, columns[places]] = qpsk(bits ^ pdsch_scrambling(pci, rnti, len(bits)))
    grid[np.c_[list(pdsch.dmrs_symbols)], columns[::2]] = pdsch.pilot_amplitude * pdsch.pilots(pci, slot)
