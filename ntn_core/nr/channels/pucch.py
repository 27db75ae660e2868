"""One acknowledgement on a common PUCCH resource, in format 0 or 1 (TS 38.213, 9.2.1; TS 38.211, 6.3.2)."""

from dataclasses import dataclass

import numpy as np

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.nr import low_papr
from ntnfix.ntn_core.nr.cell_profile import CellProfile
from ntnfix.ntn_core.nr.channels.dci import Dci
from ntnfix.ntn_core.nr.channels.uplink_slot import Allocation, uplink_of
from ntnfix.ntn_core.nr.numerology import RB_SUBCARRIERS, SLOT_SYMBOLS
from ntnfix.ntn_core.nr.sequences import gold_octets

# Table 9.2.1-1, as (symbols, RBs from the edge, cyclic shifts). Each resource ends with its slot, and those
# of two symbols have format 0. The last lies a quarter of the bandwidth part from the edge.
_RESOURCE_SETS = (
    (2, 0, 2), (2, 0, 3), (2, 3, 3),
    *((symbols, *rest) for symbols in (4, 10, 14) for rest in ((0, 2), (0, 4), (2, 4), (4, 4))),
    (14, None, 4),
)  # fmt: skip
_FIRST_SET_SHIFTS = (0, 3)  # the other sets space theirs evenly
_RESOURCES_PER_EDGE = 8
_ACK_SHIFT = 6  # of format 0 (Table 9.2.3-3)
_NACK_SYMBOL = (1 + 1j) / np.sqrt(2)  # of format 1
_SHIFTS = np.exp(2j * np.pi * np.outer(range(RB_SUBCARRIERS), range(RB_SUBCARRIERS)) / RB_SUBCARRIERS)


@dataclass(frozen=True, slots=True)
class Pucch(Allocation):
    format: int
    cyclic_shift: int
    hopping_id: int
    group_hopping: bool

    def elements(self, ack: bool) -> np.ndarray:
        """Format 1 has its DM-RS in every second symbol. On a common resource its cover code is all ones."""
        slot, group = self.slot_in_frame, self.hopping_id % low_papr.GROUPS
        hops = np.array(
            gold_octets(self.hopping_id, SLOT_SYMBOLS * slot + self.first_symbol, self.symbol_count)
        )
        shifts = hops + self.cyclic_shift + (_ACK_SHIFT if ack and self.format == 0 else 0)
        elements = _SHIFTS[shifts % RB_SUBCARRIERS].astype(np.complex64)
        moves = gold_octets(self.hopping_id // low_papr.GROUPS, 2 * slot, 2) if self.group_hopping else [0, 0]
        for (rows, _), move in zip(self.hops, moves, strict=False):
            elements[rows] *= low_papr.base_sequence((group + move) % low_papr.GROUPS, RB_SUBCARRIERS)
        if self.format == 1:
            elements[1::2] *= -_NACK_SYMBOL if ack else _NACK_SYMBOL
        return elements


def ack_pucch(cell: CellProfile, pdsch_slot: int, dci: Dci, first_cce: int, cce_count: int) -> Pucch:
    """Return where a PDSCH is acknowledged, given its PDCCH's first CCE and the CCEs of that CORESET.

    Raises InputError if the cell has no such resource.
    """
    uplink, carrier = uplink_of(cell)
    config, bwp = uplink.pucch, uplink.bwp
    if config is None or config.resource_set is None:
        raise InputError("its SIB1 configures no PUCCH on which to acknowledge")
    symbols, offset_rbs, shift_count = _RESOURCE_SETS[config.resource_set]
    from_top, resource = divmod(2 * first_cce // cce_count + 2 * dci.pucch_resource, _RESOURCES_PER_EDGE)
    inward_rbs, shift = divmod(resource, shift_count)
    low = inward_rbs + (bwp.rb_count // 4 if offset_rbs is None else offset_rbs)
    if low >= bwp.rb_count:
        raise InputError("its PUCCH lies outside the bandwidth part")
    crbs = bwp.first_crb + low, bwp.first_crb + bwp.rb_count - 1 - low
    return Pucch(
        cell.last_uplink_slot(pdsch_slot) + dci.feedback_timing + 1 + cell.k_offset_slots,
        *carrier,
        first_symbol=SLOT_SYMBOLS - symbols,
        symbol_count=symbols,
        first_crb=crbs[from_top],
        rb_count=1,
        second_crb=crbs[1 - from_top],
        format=int(symbols > 2),
        cyclic_shift=shift * RB_SUBCARRIERS // shift_count
        if config.resource_set
        else _FIRST_SET_SHIFTS[shift],
        hopping_id=cell.pci if config.hopping_id is None else config.hopping_id,
        group_hopping=config.group_hopping == "enable",
    )


def waveform(
    pucch: Pucch, ack: bool, sample_rate_hz: float, count: int, start_s: float = 0.0, centre_hz: float = 0.0
) -> np.ndarray:
    """Return the samples of an ACK or a NACK. See `Allocation.modulate`."""
    return pucch.modulate(pucch.elements(ack), sample_rate_hz, count, start_s, centre_hz)
