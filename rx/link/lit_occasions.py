"""The PRACH occasions that a cell can answer even if its satellite hops its beams.

Such a cell is lit only around its bursts, and SIB1 does not say so. Where bursts are 20 ms apart or more, the
terminal therefore uses occasions whose response window reaches into a burst's half frame.
"""

import math
from itertools import takewhile

from ntnfix.ntn_core.nr.channels.prach_occasions import PrachOccasion
from ntnfix.ntn_core.nr.numerology import HALF_FRAME_S, SLOT_SYMBOLS
from ntnfix.rx.control.cells.cell import Cell
from ntnfix.rx.link.cell_rules import CellRules
from ntnfix.rx.link.timing import DownlinkTiming

_SHORTEST_HOP_HALVES = 4  # 20 ms, in Release 19
_ENOUGH_SHARE = 0.3  # of the half frame: a design choice, more than eight SSBs or SIBs take in a row
_PATTERN_S = 0.16  # after which both bursts and occasions repeat (TS 38.213, 8.1)


class LitOccasions:
    def __init__(self, rules: CellRules) -> None:
        self._rules = rules
        self._half_slots = round(HALF_FRAME_S / rules.downlink_slot_s)
        self._most_slots: dict[tuple[int, int, int], int] = {}  # that any occasion has

    def answerable(self, occasion: PrachOccasion, downlink: DownlinkTiming) -> bool:
        """Say whether enough of its window is lit, or as much as that of any other occasion."""
        if downlink.period_halves < _SHORTEST_HOP_HALVES:
            return True
        key = downlink.ssb_index, downlink.burst_half % downlink.period_halves, downlink.period_halves
        if key not in self._most_slots:
            occasions = self._rules.schedule.occasions(downlink.ssb_index, 0.0)
            pattern = takewhile(lambda one: one.start_s < _PATTERN_S, occasions)
            self._most_slots[key] = max((self._lit_slots(one, downlink) for one in pattern), default=0)
        return self._lit_slots(occasion, downlink) >= min(
            self._most_slots[key], _ENOUGH_SHARE * self._half_slots
        )

    def _lit_slots(self, occasion: PrachOccasion, downlink: DownlinkTiming) -> int:
        return sum(
            (slot // self._half_slots - downlink.burst_half) % downlink.period_halves == 0
            for slot in self._rules.response_slots(occasion)
        )


def around_own_block(cell: Cell, from_s: float, to_s: float) -> list[tuple[float, float]]:
    """Return a response window in network time, less the slot of the cell's own block if those are rare.

    Every such window meets a burst. Were the block part of it, the beam could not be dithered for as long as
    random access lasts, and there would be no angles.
    """
    if cell.period.halves < _SHORTEST_HOP_HALVES:
        return [(from_s, to_s)]
    slot_s = 15 / cell.geometry.scs_hz
    own_slot = cell.geometry.case.first_symbols[cell.channel.ssb_index] // SLOT_SYMBOLS
    first_s = cell.period.anchor_half * HALF_FRAME_S + own_slot * slot_s
    count = math.ceil((from_s - first_s - slot_s / 2) / cell.period.seconds)
    slot_from_s = first_s + count * cell.period.seconds
    parts_s = [(from_s, min(slot_from_s, to_s)), (slot_from_s + slot_s, to_s)]
    return [(start_s, end_s) for start_s, end_s in parts_s if end_s - start_s > slot_s / 2]
