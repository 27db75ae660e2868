"""The PRACH occasions that a cell can answer.

An occasion's response window must hold a slot of the search space. A cell whose satellite hops its beams is
also lit only around its bursts, and SIB1 does not say so. Where bursts are 20 ms apart or more, the terminal
therefore uses occasions whose window reaches into a burst's half frame.
"""

from itertools import takewhile

from ntnfix.ntn_core.nr.channels.prach_occasions import PrachOccasion
from ntnfix.ntn_core.nr.numerology import HALF_FRAME_S
from ntnfix.rx.control.cells.published import DownlinkTiming
from ntnfix.rx.link.cell_rules import CellRules

_SHORTEST_HOP_HALVES = 4  # 20 ms, in Release 19
_ENOUGH_SHARE = 0.3  # of the half frame: a design choice, more than eight SSBs or SIBs take in a row
_PATTERN_S = 0.16  # after which both bursts and occasions repeat (TS 38.213, 8.1)


class LitOccasions:
    def __init__(self, rules: CellRules) -> None:
        self._rules = rules
        self._half_slots = round(HALF_FRAME_S / rules.cell.downlink_slot_s)
        self._most_slots: dict[tuple[int, int, int], int] = {}  # that any occasion has

    def answerable(self, occasion: PrachOccasion, downlink: DownlinkTiming) -> bool:
        """Say whether enough of its window is lit, or as much as that of any other occasion."""
        if not self._monitored(occasion):
            return False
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
            for slot in self._monitored(occasion)
        )

    def _monitored(self, occasion: PrachOccasion) -> list[int]:
        window = self._rules.response_slots(occasion)
        return list(self._rules.monitored(window.start, window.stop))
