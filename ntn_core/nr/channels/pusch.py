"""The uplink's shared channel, as a response or DCI 0_0 grants it (TS 38.214, 6.1 to 6.3; TS 38.211, 6.3.1).

It has one layer, and the DM-RS that holds before any dedicated configuration. It carries no control
information.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.nr import low_papr
from ntnfix.ntn_core.nr.cell_profile import CellProfile
from ntnfix.ntn_core.nr.channels.dci import UplinkDci
from ntnfix.ntn_core.nr.channels.pdsch import CODE_RATES, transport_block_size
from ntnfix.ntn_core.nr.channels.uplink_slot import Allocation, uplink_of
from ntnfix.ntn_core.nr.coding.transport import TransportCode, base_graph_for, transport_code
from ntnfix.ntn_core.nr.numerology import RB_SUBCARRIERS, SLOT_SYMBOLS, numerology
from ntnfix.ntn_core.nr.rrc.cell_config import PuschConfig, UplinkTimeAllocation
from ntnfix.ntn_core.nr.sequences import gold_octets, qam, scrambling_bits, slot_dmrs

# (bits of a symbol, code rate) by MCS, without and with transform precoding (Tables 5.1.3.1-1 and 6.1.4.1-1).
# The last rows have no rate: they are for retransmissions.
_QPSK = tuple((2, rate) for rate in CODE_RATES)
_QAM_16 = tuple((4, rate / 1024) for rate in (340, 378, 434, 490, 553, 616, 658))
_QAM_64 = tuple((6, rate / 1024) for rate in (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948))
_AGAIN = ((2, 0.0), (4, 0.0), (6, 0.0))
_MCS = {
    False: (*_QPSK, *_QAM_16, *_QAM_64, *_AGAIN),
    True: (*_QPSK, *_QAM_16, *_QAM_64[1:], _AGAIN[0], *_AGAIN),
}
_LEAST_K2 = (1, 1, 2, 3)  # j, by μ (Table 6.1.2.1.1-4)
# Table 6.1.2.1.1-2, as (first symbol, symbols, k2 − j). A row that starts the slot has mapping A.
_DEFAULT_ROWS = ((0, 14, 0), (0, 12, 0), (0, 10, 0), (2, 10, 0), (4, 10, 0), (4, 8, 0), (4, 6, 0), (0, 14, 1),
                 (0, 12, 1), (0, 10, 1), (0, 14, 2), (0, 12, 2), (0, 10, 2), (8, 6, 0), (0, 14, 3),
                 (0, 10, 3))  # fmt: skip
# The additional DM-RS symbols, by the least duration that has them: pos2 without hopping, and pos1 in each
# hop (TS 38.211, Tables 6.4.1.1.3-3 and -6).
_MORE_DMRS = {
    "A": ((13, (7, 11)), (10, (6, 9)), (8, (7,)), (0, ())),
    "B": ((12, (5, 10)), (10, (4, 8)), (8, (3, 6)), (5, (4,)), (0, ())),
}
_HOP_DMRS_GAP = 4
_SMOOTH = 2**8 * 3**5 * 5**3  # the RBs of a transform-precoded PUSCH divide this (TS 38.211, 6.3.1.4)


@dataclass(frozen=True, slots=True)
class Pusch(Allocation):
    """Where one transport block lies in its slot, and how it is coded."""

    pci: int
    rnti: int
    dmrs_symbols: tuple[int, ...]  # of the slot
    transform_precoding: bool
    group_hopping: bool
    order: int  # the bits of a modulation symbol
    size_bits: int
    base_graph: int
    rv: int

    @property
    def code(self) -> TransportCode:
        return transport_code(self.size_bits, self.base_graph)

    @property
    def dmrs_rows(self) -> list[int]:
        return [symbol - self.first_symbol for symbol in self.dmrs_symbols]

    @property
    def pilot_amplitude(self) -> float:
        """The DM-RS takes every second subcarrier, and the power of the others unless they carry data."""
        return 1.0 if _data_beside_dmrs(self.symbol_count, self.transform_precoding) else math.sqrt(2)

    def data_mask(self) -> np.ndarray:
        """Return which of its elements carry data. The array is shared: do not write to it."""
        return _data_mask(self.symbol_count, self.rb_count, tuple(self.dmrs_rows), self.transform_precoding)

    def scrambling(self, count: int) -> np.ndarray:
        return scrambling_bits(self.rnti << 15 | self.pci, count)

    def pilots(self) -> np.ndarray:
        """Return the DM-RS at unit power, (DM-RS symbols, 6 for each RB) (TS 38.211, 6.4.1.1.1)."""
        slot, count, rows = self.slot_in_frame, 6 * self.rb_count, []
        for symbol in self.dmrs_symbols:
            if self.transform_precoding:
                place = SLOT_SYMBOLS * slot + symbol
                hop = gold_octets(self.pci // low_papr.GROUPS, place, 1)[0] if self.group_hopping else 0
                rows.append(low_papr.base_sequence((hop + self.pci) % low_papr.GROUPS, count))
            else:
                crb = next(crb for hop, crb in self.hops if symbol - self.first_symbol < hop.stop)
                rows.append(slot_dmrs(self.pci, slot, symbol, 6 * crb + count)[6 * crb :])
        return np.array(rows)

    def elements(self, block: bytes) -> np.ndarray:
        mask = self.data_mask()
        bits = self.code.encode(block, self.order * int(np.count_nonzero(mask)), self.rv, self.order)
        data = qam(bits ^ self.scrambling(len(bits)), self.order)
        if self.transform_precoding:
            data = np.fft.fft(data.reshape(-1, mask.shape[1]), norm="ortho").ravel()
        elements = np.zeros(mask.shape, np.complex64)
        elements[mask] = data
        elements[self.dmrs_rows, ::2] = self.pilot_amplitude * self.pilots()
        return elements


def msg3_pusch(cell: CellProfile, response_slot: int, grant: UplinkDci, rnti: int) -> Pusch:
    """Return what a response grants, given the downlink slot of its PDSCH (TS 38.213, 8.3).

    Raises InputError, with the cause, for a grant that cannot be followed.
    """
    return _scheduled(cell, cell.last_uplink_slot(response_slot) + cell.msg3_delta_slots, grant, rnti, None)


def granted_pusch(
    cell: CellProfile, dci_slot: int, dci: UplinkDci, rnti: int, earlier: Pusch | None = None
) -> Pusch:
    """Return what DCI 0_0 grants. A retransmission keeps the size and the code of the `earlier` one."""
    return _scheduled(cell, cell.first_uplink_slot(dci_slot), dci, rnti, earlier)


def waveform(
    pusch: Pusch,
    block: bytes,
    sample_rate_hz: float,
    count: int,
    start_s: float = 0.0,
    centre_hz: float = 0.0,
) -> np.ndarray:
    """Return the samples that carry a block of `size_bits`. See `Allocation.modulate`."""
    return pusch.modulate(pusch.elements(block), sample_rate_hz, count, start_s, centre_hz)


def dmrs_symbols(row: UplinkTimeAllocation, dmrs_position: int, hopping: bool) -> tuple[int, ...]:
    first, count = row.first_symbol, row.symbol_count
    origin, front = (0, dmrs_position) if row.mapping == "A" else (first, first)
    if not hopping:
        more = next(more for least, more in _MORE_DMRS[row.mapping] if first + count - origin >= least)
        return front, *(origin + symbol for symbol in more)
    middle = first + count // 2
    hops = (front, middle), (middle, first + count)
    return tuple(s for start, end in hops for s in (start, start + _HOP_DMRS_GAP) if s == start or s < end)


def _scheduled(cell: CellProfile, slot: int, dci: UplinkDci, rnti: int, earlier: Pusch | None) -> Pusch:
    """`slot` still lacks k2 and K_offset."""
    uplink, carrier = uplink_of(cell)
    config, bwp = uplink.pusch or PuschConfig(), uplink.bwp
    precoded = uplink.rach is not None and uplink.rach.msg3_transform_precoding
    row, k2 = _time_row(config, dci.time_row, _LEAST_K2[numerology(bwp.scs_hz)])
    pilots = dmrs_symbols(row, cell.dmrs_position, dci.hop is not None)
    end = row.first_symbol + row.symbol_count
    in_first_hop = (
        row.first_symbol <= pilots[0] < (end if dci.hop is None else end - (row.symbol_count + 1) // 2)
    )
    beside = _data_beside_dmrs(row.symbol_count, precoded)
    per_rb = RB_SUBCARRIERS * row.symbol_count - (6 if beside else 12) * len(pilots)
    if end > SLOT_SYMBOLS or not in_first_hop or per_rb <= 0:
        raise InputError(f"a grant names time row {dci.time_row}, which has no room for DM-RS and data")
    if precoded and _SMOOTH % dci.rb_count:
        raise InputError(f"a grant has {dci.rb_count} resource blocks, which cannot be transform-precoded")
    order, rate = _MCS[precoded][dci.mcs]
    if earlier is not None:
        size_bits, base_graph = earlier.size_bits, earlier.base_graph
    elif rate:
        size_bits = transport_block_size(min(156, per_rb) * dci.rb_count, rate, order)
        base_graph = base_graph_for(size_bits, rate)
    else:
        raise InputError("a grant asks again for a block whose first grant was not read")
    return Pusch(
        slot + k2 + cell.k_offset_slots,
        *carrier,
        first_symbol=row.first_symbol,
        symbol_count=row.symbol_count,
        first_crb=bwp.first_crb + dci.first_rb,
        rb_count=dci.rb_count,
        second_crb=None if dci.hop is None else bwp.first_crb + _second_hop_rb(dci, dci.hop, bwp.rb_count),
        pci=cell.pci,
        rnti=rnti,
        dmrs_symbols=pilots,
        transform_precoding=precoded,
        group_hopping=config.group_hopping,
        order=order,
        size_bits=size_bits,
        base_graph=base_graph,
        rv=dci.rv,
    )


def _time_row(config: PuschConfig, index: int, least_k2: int) -> tuple[UplinkTimeAllocation, int]:
    if index >= len(config.time_allocations or _DEFAULT_ROWS):
        raise InputError(f"a grant names time row {index}, which SIB1 lacks")
    if config.time_allocations:
        row = config.time_allocations[index]
        return row, least_k2 if row.k2 is None else row.k2
    first, count, more = _DEFAULT_ROWS[index]
    return UplinkTimeAllocation(first, count, "B" if first else "A"), least_k2 + more


def _second_hop_rb(dci: UplinkDci, hop: int, bwp_rbs: int) -> int:
    offsets = bwp_rbs // 2, bwp_rbs // 4, -(bwp_rbs // 4)  # TS 38.213, Table 8.3-1
    if hop >= len(offsets) or (rb := (dci.first_rb + offsets[hop]) % bwp_rbs) + dci.rb_count > bwp_rbs:
        raise InputError("a grant's second hop lies outside the bandwidth part")
    return rb


@lru_cache(maxsize=16)
def _data_mask(symbol_count: int, rb_count: int, dmrs_rows: tuple[int, ...], precoded: bool) -> np.ndarray:
    mask = np.ones((symbol_count, RB_SUBCARRIERS * rb_count), bool)
    mask[dmrs_rows, :: 1 + _data_beside_dmrs(symbol_count, precoded)] = False
    return mask


def _data_beside_dmrs(symbol_count: int, transform_precoding: bool) -> bool:
    return symbol_count <= 2 and not transform_precoding  # 6.2.2
