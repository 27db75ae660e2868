"""What is worth searching for at this moment, and how often."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from ntnfix.ntn_core.messages.dwells import StreamInfo
from ntnfix.rx.control.cells.cell import Cell
from ntnfix.rx.control.cells.cell_table import CellTable
from ntnfix.rx.control.cells.handover import HandoverPolicy
from ntnfix.rx.dwell_requests import DwellKind
from ntnfix.rx.tracking.beam_choice import WEAK_ENERGY
from ntnfix.rx.tracking.loops import DLL, variance_at

ANY_CELL = -1  # in place of a PCI

# These are design choices, which trade the time to recover against the searcher's load.
_URGENT_S = 0.3  # after the serving cell falls silent, a new beam or satellite is likeliest for this long
_URGENT_RETRY_S = 0.02  # the usual SSB period
_RETRY_S = 0.3
_SKY_AFTER_S = 0.05  # of silence
_AIDED_SKY_AFTER_S = 1.5  # by when the five highest forecasts have all been tried again
# A beam of 4.4° passes while the line of sight turns by 0.07 to 0.1. The cell is surveyed 8 times in that,
# which is every 2 s at 1200 km, or twice as often if it is weak. A moving terminal needs surveys anyway.
_SURVEY_TURN, _LONGEST_SURVEY_S = 0.012, 4.0
_SURVEY_SIGMA_CHIPS = 4.1  # a survey reaches 7 chips from the predicted delay
_STANDBY_S = 0.03
_CUED_INTERVAL_S = 0.34  # one dwell more than a whole number of the longest period
_NEIGHBOUR_RETRY_S = (0.15, 8.0)  # doubling from the first to the second


class SearchTask(NamedTuple):
    kind: DwellKind
    pci: int
    interval_s: float


class SearchTasks:
    def __init__(self, info: StreamInfo, table: CellTable, policy: HandoverPolicy) -> None:
        self._info, self._table, self._policy = info, table, policy

    @property
    def aided(self) -> bool:
        """Whether the forecasts offer a quicker way back than a blind search."""
        return (
            self._table.serving is not None and bool(self._table.forecasts) and self._info.array is not None
        )

    @property
    def standby_pci(self) -> int | None:
        """The likeliest successor, at which a beam in real time looks all along.

        Plans in flight would otherwise delay the answer to a handover. Its windows are not searched until
        there is one, so they count as no attempts.
        """
        serving = self._table.serving
        steered_live = self._info.real_time and self._info.array is not None
        if not steered_live or serving is None or not serving.settled or self._policy.seeks_others:
            return None
        return next(iter(self._policy.successors()), None)

    def current(self, attempts: Mapping[int, int]) -> Iterator[SearchTask]:
        """Yield the tasks, the most pressing first. `attempts` counts the searches for each PCI so far."""
        serving = self._table.serving
        if serving is None or not serving.lock.heard:
            yield from self._recovery(serving)
        elif serving.pointing.tracking:
            yield from self._surveys(serving)
            if self._policy.seeks_others:
                soonest_s, latest_s = _NEIGHBOUR_RETRY_S
                for pci in self._policy.others_to_seek():
                    doublings = min(attempts.get(pci, 0) // 2, 10)
                    yield SearchTask(DwellKind.AIDED_SEARCH, pci, min(soonest_s * 2**doublings, latest_s))
            elif (standby := self.standby_pci) is not None:
                yield SearchTask(DwellKind.AIDED_SEARCH, standby, _STANDBY_S)

    def _surveys(self, serving: Cell) -> Iterator[SearchTask]:
        usual_s = min(_SURVEY_TURN / self._table.dynamics.turn_per_s, _LONGEST_SURVEY_S)
        if serving.frame.framed:
            strong = serving.channel.energy > WEAK_ENERGY
            yield SearchTask(DwellKind.BEAM_SURVEY, serving.pci, usual_s if strong else usual_s / 2)
        if not serving.frame.framed or serving.beam.fading:
            # A weak block may be of a beam beside the terminal's own, which may differ in PCI or frequency.
            yield SearchTask(DwellKind.AIDED_SEARCH, serving.pci, usual_s / 2)
        for cell in self._table.cells.values():
            if cell is not serving and self._can_survey(cell):
                interval_s = 2 * usual_s if cell.lock.heard else _RETRY_S
                yield SearchTask(DwellKind.BEAM_SURVEY, cell.pci, interval_s)

    def _recovery(self, serving: Cell | None) -> Iterator[SearchTask]:
        silent_s = math.inf if serving is None else self._table.time_s - serving.channel.heard_s
        if serving is None:
            # With no cell left to time them by, the forecasts still say where to look first.
            yield from (SearchTask(DwellKind.SKY, pci, _CUED_INTERVAL_S) for pci in self._policy.successors())
        else:
            yield from self._own_cell_and_successors(
                serving, silent_s < _URGENT_S + 3 * serving.period.seconds
            )
        if silent_s > (_AIDED_SKY_AFTER_S if self.aided else _SKY_AFTER_S):
            yield SearchTask(DwellKind.SKY, ANY_CELL, 0.0)

    def _own_cell_and_successors(self, serving: Cell, urgent: bool) -> list[SearchTask]:
        own = [SearchTask(DwellKind.AIDED_SEARCH, serving.pci, 2 * _URGENT_RETRY_S if urgent else _RETRY_S)]
        if self._can_survey(serving):
            own.insert(
                0, SearchTask(DwellKind.BEAM_SURVEY, serving.pci, _URGENT_RETRY_S if urgent else _RETRY_S)
            )
        successors = []
        for rank, pci in enumerate(self._policy.successors()):
            interval_s = _URGENT_RETRY_S * (1 + 2 * rank) if urgent else _RETRY_S * (1 + rank)
            successors.append(SearchTask(DwellKind.AIDED_SEARCH, pci, interval_s))
        if self._policy.is_due:
            return [*successors[:2], *own, *successors[2:]]
        return [*own[:1], *successors[:1], *own[1:], *successors[1:]]

    def _can_survey(self, cell: Cell) -> bool:
        sigma_m = math.sqrt(variance_at(cell.channel.loops[DLL], self._table.time_s))
        sure = sigma_m < _SURVEY_SIGMA_CHIPS * cell.geometry.chip_m
        return cell.frame.framed and cell.pointing.tracking and sure
