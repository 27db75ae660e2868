"""Decides what the one beam does next.

A plan holds the blocks of the tracked cells, and *errands*: surveys of a cell's other beams, searches for
predicted satellites, and the blind search of the sky. The scheduler reads the roster and never changes it.
What it remembers is only when each errand is due, so that no result depends on it.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ntnfix.ntn_core.messages.dwells import Plan, Purpose, StreamInfo
from ntnfix.rx.control import placement as wishes
from ntnfix.rx.control.cell import Cell, Stage
from ntnfix.rx.control.cell_table import COAST_S, HANDOVER_BAND_DEG, HIGHER_DEG, CellTable
from ntnfix.rx.control.sky_search import SkyPointing, sky_looks
from ntnfix.rx.control.timeline import DwellRequest, Timeline
from ntnfix.rx.dwell_requests import DwellKind
from ntnfix.rx.observables.epoch_fit import EPOCH_S
from ntnfix.rx.settings import RxSettings
from ntnfix.rx.tracking.loops import DLL, variance_at

_ALERT_PLAN_S = 0.02  # when something may have to be answered at once
_REAL_TIME_PLAN_S = 0.04
_CALM_PLAN_S = 0.125

_ALERT_S = 0.3  # after the serving cell falls silent
_SEARCH_SKY_AFTER_S = (0.05, 1.5)  # without aid, and with it
_AIDED_SKY_SHARE = 0.25
# In real time a blind search takes a share of the signal. It gives some up each time that samples are lost,
# and slowly wins it back.
_REAL_TIME_SKY_SHARE = (0.15, 0.7)
_SHARE_FACTOR, _SHARE_HOLD_S, _SHARE_GAIN_PER_S = 0.75, 0.3, 0.02
_RETRY_S = 0.3  # between the looks for a silent cell and for its successors
_SURVEY_INTERVAL_S = (1.0, 2.0, 4.0)  # for a weak serving cell, a strong one and a neighbour
_WEAK_ENERGY = 100.0
_SURVEY_SIGMA_M = 40.0
_SPECULATION_S = 0.03
_CUED_DWELL_S = 0.02
_CUED_INTERVAL_S = 0.34  # one dwell more than a whole number of the longest period
_NEIGHBOUR_RETRY_S = (0.15, 8.0)  # doubling from the first to the second
_STARVED_S = 0.2  # unvisited for this long, a neighbour may take the time of a serving block
_STOLEN_SHARE = 0.03  # of the serving blocks, at most

_SKY = -1  # in place of a PCI


class SearchTask(NamedTuple):
    look: DwellKind
    pci: int
    interval_s: float


class Scheduler:
    def __init__(
        self, info: StreamInfo, settings: RxSettings, roster: CellTable, longest_block_s: float
    ) -> None:
        self._info, self._settings, self._roster = info, settings, roster
        self._block = math.ceil(longest_block_s * info.sample_rate_hz)
        self._switch = math.ceil(info.array.switch_time_s * info.sample_rate_hz) + 1 if info.array else 0
        self._free_from: int | None = None
        self._due: dict[tuple[DwellKind, int], int] = {}
        self._attempts: dict[int, int] = {}
        self._visited: dict[int, int] = {}
        self._steal_from = 0
        self._slowed_s = -math.inf
        self._slowed_share = _REAL_TIME_SKY_SHARE[1]
        self._sky: Iterator[SkyPointing] | None = None
        self._was_searching = True
        self.search_progress: float | None = None

    def _samples(self, span_s: float) -> int:
        return round(span_s * self._info.sample_rate_hz)

    def plan(self, start: int) -> Plan:
        roster = self._roster
        if roster.cells and start / self._info.sample_rate_hz - roster.time_s > COAST_S:
            # The input has leapt beyond any prediction. An empty batch lets the roster find that out.
            return Plan(start, start + self._block, Timeline(0).dwells())
        if roster.searching != self._was_searching:
            self._was_searching = roster.searching
            self._begin_afresh()
        first = start if self._free_from is None else max(start, self._free_from)
        end = max(self._nominal_end(start), first + 1)
        errands, end = self._run_errands(first, end)
        timeline, end = self._share(errands, first, end)
        dwells = timeline.dwells()
        if len(dwells):
            self._free_from = int(dwells["start"][-1] + dwells["length"][-1]) + self._switch
        return Plan(start, end, dwells, self._info.real_time and self._is_patient())

    def note_loss(self) -> None:
        """Samples were lost, perhaps because the search is more than the host can do."""
        if self._sky is not None and self._roster.time_s > self._slowed_s + _SHARE_HOLD_S:
            self._slowed_share = max(_SHARE_FACTOR * self._affordable(), _REAL_TIME_SKY_SHARE[0])
            self._slowed_s = self._roster.time_s

    def _begin_afresh(self) -> None:
        self._attempts.clear()
        self._due = {
            key: due
            for key, due in self._due.items()
            if not self._was_searching and key[0] is DwellKind.SURVEY
        }
        if not self._was_searching:
            self._sky, self.search_progress = None, None

    def _silent_s(self) -> float:
        serving = self._roster.serving
        return math.inf if serving is None else self._roster.time_s - serving.heard_s

    def _handover_is_likely(self) -> bool:
        roster = self._roster
        if roster.surprised:
            return bool(roster.forecasts)
        low = roster.margin_deg() < HANDOVER_BAND_DEG
        return low and bool(self._candidates(self._serving_deg() - HANDOVER_BAND_DEG))

    def _is_patient(self) -> bool:
        """Say whether the receiver is searching blindly, or following a cell that is likely to stay."""
        roster = self._roster
        if roster.serving is None:
            return not roster.cells
        return roster.serving.settled and not self._handover_is_likely()

    def _serving_deg(self) -> float:
        return self._settings.serving_elevation_deg + self._roster.margin_deg()

    def _nominal_end(self, start: int) -> int:
        serving = self._roster.serving
        span_s = _REAL_TIME_PLAN_S if self._info.real_time else _CALM_PLAN_S
        unsettled = serving is None or not serving.settled
        if unsettled or (self._handover_is_likely() and len(self._roster.cells) == 1):
            span_s = _ALERT_PLAN_S
        # End with the epoch, so that it leaves as soon as its last block is in.
        epoch_samples = EPOCH_S * self._info.sample_rate_hz
        epoch_end = math.ceil((math.floor(start / epoch_samples + 0.5) + 0.5) * epoch_samples)
        end = start + self._samples(span_s)
        return epoch_end if start < epoch_end < end + self._samples(span_s / 4) else end

    def _errands(self) -> Iterator[SearchTask]:
        """Yield what is worth doing now, the most pressing first."""
        roster = self._roster
        serving = roster.serving
        if serving is None or serving.missing:
            yield from self._recovery(serving)
            return
        if serving.stage is not Stage.FOLLOW:
            return
        if serving.framed:
            yield SearchTask(
                DwellKind.SURVEY,
                serving.pci,
                _SURVEY_INTERVAL_S[int(serving.channel["level"] > _WEAK_ENERGY)],
            )
        else:
            # A block too weak to decode may be that of a beam beside the terminal's own.
            yield SearchTask(DwellKind.FIND, serving.pci, _SURVEY_INTERVAL_S[0])
        for cell in roster.cells.values():
            if cell is not serving and self._can_survey(cell):
                yield SearchTask(
                    DwellKind.SURVEY, cell.pci, _RETRY_S if cell.missing else _SURVEY_INTERVAL_S[2]
                )
        if not roster.forecasts:
            return
        if self._settings.neighbours or roster.margin_deg() < -HANDOVER_BAND_DEG:
            lowest_deg = self._serving_deg() + HIGHER_DEG
            if self._settings.neighbours:
                lowest_deg = min(lowest_deg, self._settings.neighbour_elevation_deg)
            for pci in self._candidates(lowest_deg):
                doublings = min(self._attempts.get(pci, 0) // 2, 10)
                yield SearchTask(
                    DwellKind.FIND, pci, min(_NEIGHBOUR_RETRY_S[0] * 2**doublings, _NEIGHBOUR_RETRY_S[1])
                )
        elif self._info.real_time and self._info.array is not None:
            # Plans in flight would delay the answer to a handover. Unless there is one, this is not searched.
            for pci in self._candidates(self._settings.min_elevation_deg)[:1]:
                self._attempts[pci] = 0
                yield SearchTask(DwellKind.FIND, pci, _SPECULATION_S)

    def _recovery(self, serving: Cell | None) -> Iterator[SearchTask]:
        silent_s = self._silent_s()
        if serving is not None:
            alert = silent_s < _ALERT_S + 3 * serving.period_s
            own = [SearchTask(DwellKind.FIND, serving.pci, 2 * _ALERT_PLAN_S if alert else _RETRY_S)]
            if self._can_survey(serving):
                own.insert(0, SearchTask(DwellKind.SURVEY, serving.pci, _ALERT_PLAN_S if alert else _RETRY_S))
            successors = [
                SearchTask(
                    DwellKind.FIND, pci, _ALERT_PLAN_S * (1 + 2 * rank) if alert else _RETRY_S * (1 + rank)
                )
                for rank, pci in enumerate(self._candidates(self._settings.min_elevation_deg))
            ]
            if self._roster.margin_deg() < HANDOVER_BAND_DEG:
                yield from (*successors[:2], *own, *successors[2:])
            else:
                yield from (*own[:1], *successors[:1], *own[1:], *successors[1:])
        else:
            # With no cell left to time them by, the predictions still say where to look first.
            for pci in self._candidates(self._settings.min_elevation_deg):
                yield SearchTask(DwellKind.SKY, pci, _CUED_INTERVAL_S)
        if silent_s > _SEARCH_SKY_AFTER_S[self._is_aided()]:
            yield SearchTask(DwellKind.SKY, _SKY, 0.0)

    def _sky_share(self) -> float:
        """Return the share of the time that a blind search may take."""
        share = _AIDED_SKY_SHARE if self._is_aided() else 1.0
        return min(share, self._affordable()) if self._info.real_time else share

    def _affordable(self) -> float:
        regained = _SHARE_GAIN_PER_S * (self._roster.time_s - self._slowed_s)
        return min(self._slowed_share + regained, _REAL_TIME_SKY_SHARE[1])

    def _is_aided(self) -> bool:
        """Say whether the predictions offer a quicker way back than a blind search."""
        return (
            self._roster.serving is not None and bool(self._roster.forecasts) and self._info.array is not None
        )

    def _can_survey(self, cell: Cell) -> bool:
        sure = variance_at(cell.loops[DLL], self._roster.time_s) < _SURVEY_SIGMA_M**2
        return cell.framed and cell.stage is Stage.FOLLOW and sure

    def _candidates(self, lowest_deg: float) -> list[int]:
        """Return the predicted satellites that are not tracked, highest first."""
        roster = self._roster
        if roster.model is None and roster.serving is not None:
            return []
        heights = {
            pci: f.elevation_deg(roster.time_s)
            for pci, f in roster.forecasts.items()
            if pci not in roster.cells
        }
        return sorted((pci for pci in heights if heights[pci] >= lowest_deg), key=lambda pci: -heights[pci])

    def _run_errands(self, first: int, end: int) -> tuple[list[DwellRequest], int]:
        """Lay the errands that are due one after another. The last one to begin in the plan lengthens it."""
        laid: list[DwellRequest] = []
        # The sort is stable: priority decides among all that have never been done.
        errands = sorted(self._errands(), key=lambda e: (e.pci == _SKY, self._due.get(e[:2], -1)))
        cursor, limit = first, end
        for errand in errands:
            key, sweeping = errand[:2], errand.pci == _SKY
            while cursor < limit and (due := self._due.get(key, cursor)) < limit:
                found = self._wishes(errand, max(cursor, due) if errand.look is DwellKind.SKY else cursor)
                if found[0].start >= limit:
                    break
                laid += found
                cursor = found[-1].end + self._switch
                end = max(end, found[-1].end)
                wait = found[0].length / self._sky_share() if sweeping else self._samples(errand.interval_s)
                self._due[key] = found[0].start + int(wait)
                if errand.look is DwellKind.FIND:
                    self._attempts[errand.pci] = self._attempts.get(errand.pci, 0) + 1
                if not sweeping:
                    break
        return laid, end

    def _wishes(self, errand: SearchTask, start: int) -> list[DwellRequest]:
        roster, attempt = self._roster, self._attempts.get(errand.pci, 0)
        if errand.look is DwellKind.SKY:
            return [self._sky_wish(start, errand.pci)]
        if errand.look is DwellKind.SURVEY:
            return wishes.survey_wishes(roster.cells[errand.pci], start)
        if errand.pci in roster.cells:
            return [wishes.refind_wish(roster.cells[errand.pci], start, attempt)]
        assert roster.model is not None
        return [wishes.find_wish(roster.forecasts[errand.pci], roster.model, start, attempt)]

    def _sky_wish(self, start: int, pci: int) -> DwellRequest:
        array = self._info.array
        # Searching sub-arrays side by side covers more sky, at more than a core in real time.
        side_by_side = array is not None and array.subarrays_per_side > 1 and not self._info.real_time
        if pci == _SKY:
            self._sky = self._sky or sky_looks(array, self._settings, side_by_side)
            aim = next(self._sky)
            self.search_progress = aim.progress
        else:
            u, v = self._roster.forecasts[pci].direction(start / self._info.sample_rate_hz)
            aim = SkyPointing(u, v, 1.0, _CUED_DWELL_S, None)
        look = DwellKind.SKY if side_by_side or self._info.channels == 1 else DwellKind.SKY_SUMMED
        length = self._samples(aim.dwell_s) + 2 * self._block
        return DwellRequest(start, length, aim.u, aim.v, aim.aperture, Purpose.SEARCH, _SKY, look)

    def _share(self, errands: list[DwellRequest], first: int, end: int) -> tuple[Timeline, int]:
        """Grant the blocks and the errands in order of need."""
        roster = self._roster
        blocks, end = self._blocks(first, end)
        timeline = Timeline(self._switch)
        serving = roster.serving
        protected = blocks.pop(serving.pci) if serving is not None and not serving.missing else []
        if serving is not None:
            # A survey includes the cell's own block, which would otherwise cut into the two beside it.
            own = (serving.pci, DwellKind.SURVEY)
            errands = [wish for wish in errands if (wish.pci, wish.tag) != own or not timeline.grant(wish)]
            self._feed_starved(timeline, blocks, serving)
        for wish in protected:
            timeline.grant(wish)
        for pci in [pci for pci in blocks if roster.cells[pci].stage is Stage.PERIOD]:
            for wish in blocks.pop(pci):
                timeline.grant(wish)
        for wish in errands:
            if not timeline.grant(wish):
                timeline.grant_parts(wish, self._block)
        for pci in sorted(blocks, key=lambda pci: (roster.cells[pci].missing, self._visited.get(pci, 0))):
            for wish in blocks[pci]:
                if timeline.grant(wish):
                    self._visited[pci] = wish.start
        return timeline, end

    def _blocks(self, first: int, end: int) -> tuple[dict[int, list[DwellRequest]], int]:
        """Return each cell's wishes, and an end of the plan that cuts none of them."""
        roster, horizon = self._roster, end + 8 * self._block
        blocks = {
            pci: list(wishes.block_wishes(cell, first, horizon, cell is roster.serving))
            for pci, cell in roster.cells.items()
        }
        for wish in sorted(wished[-1] for wished in blocks.values() if wished):
            if wish.start < end + self._switch + self._block:
                end = max(end, wish.end)
            else:
                blocks[wish.pci].pop()
        return blocks, end

    def _feed_starved(self, timeline: Timeline, blocks: dict[int, list[DwellRequest]], serving: Cell) -> None:
        for pci, wished in blocks.items():
            cell = self._roster.cells[pci]
            if cell is serving or cell.missing or not wished:
                continue
            self._attempts.pop(pci, None)
            wish = wished[0]
            starved = wish.start - self._visited.setdefault(pci, wish.start) > self._samples(_STARVED_S)
            if starved and wish.start >= self._steal_from and timeline.grant(wish):
                self._visited[pci] = wish.start
                self._steal_from = wish.start + self._samples(serving.period_s / _STOLEN_SHARE)
