"""Decides what the one beam does next.

A plan holds the dwells of any `DwellClient`, the blocks of the tracked cells, the link's slots, and the
search tasks that are due. The scheduler reads the cell table and never changes it. It remembers only when
each task is due, so that no result depends on it.
"""

import math
from collections.abc import Sequence

from ntnfix.ntn_core.geometry.almanac import Almanac
from ntnfix.ntn_core.messages.dwells import Plan, StreamInfo
from ntnfix.rx.control.beam import placement
from ntnfix.rx.control.beam.clients import DwellClient, Reservation
from ntnfix.rx.control.beam.timeline import Timeline
from ntnfix.rx.control.cells.cell import Cell
from ntnfix.rx.control.cells.cell_table import CellTable
from ntnfix.rx.control.cells.handover import SERVING_COAST_S, HandoverPolicy
from ntnfix.rx.control.search.search_tasks import ANY_CELL, SearchTask, SearchTasks
from ntnfix.rx.control.search.sky_search import SkySearch
from ntnfix.rx.dwell_requests import DwellKind, DwellRequest
from ntnfix.rx.observables.epoch_fit import EPOCH_S
from ntnfix.rx.settings import RxSettings

# These are design choices. A long plan spreads the fixed cost of a batch, and a short one answers sooner.
_URGENT_PLAN_S = 0.02  # one usual SSB period
_REAL_TIME_PLAN_S = 0.04
_STARVED_S = 0.2  # unvisited for this long, a neighbour may take the time of a serving block
_STOLEN_SHARE = 0.03  # of the serving blocks at most, which costs it 0.13 dB
_MAX_EXTENSIONS = 4  # of a plan, for clients' dwells that follow one another closely


class Scheduler:
    def __init__(
        self,
        info: StreamInfo,
        settings: RxSettings,
        table: CellTable,
        policy: HandoverPolicy,
        longest_block_s: float,
        clients: Sequence[DwellClient] = (),
        almanac: Almanac | None = None,
        link: Reservation | None = None,
    ) -> None:
        self._link, self._calm_plan_s = link, settings.plan_s
        self._info, self._table, self._policy, self._clients = info, table, policy, clients
        self._block = math.ceil(longest_block_s * info.sample_rate_hz)
        self._switch = math.ceil(info.array.switch_time_s * info.sample_rate_hz) + 1 if info.array else 0
        self._tasks = SearchTasks(info, table, policy)
        self.sky = SkySearch(info, settings, self._block, almanac)
        self._free_from: int | None = None
        self._due: dict[tuple[DwellKind, int], int] = {}
        self._attempts: dict[int, int] = {}
        self._visited: dict[int, int] = {}
        self._steal_from = 0
        self._was_searching = True

    def plan(self, start: int) -> Plan:
        table = self._table
        if table.cells and start / self._info.sample_rate_hz - table.time_s > SERVING_COAST_S:
            # The input has leapt beyond any prediction. An empty batch lets the cells find that out.
            return Plan(start, start + self._block, Timeline(0).dwells())
        if table.searching != self._was_searching:
            self._was_searching = table.searching
            self._begin_afresh()
        first = start if self._free_from is None else max(start, self._free_from)
        end = max(self._nominal_end(start), first + 1)
        searches, end = self._lay_searches(first, end)
        blocks, for_clients, end = self._lay_blocks_and_clients(first, end)
        serving, reserved = table.serving, []
        if self._link is not None and serving is not None and serving.settled:
            reserved = placement.reserved_dwells(serving, self._link, first, end)
        dwells = self._share(for_clients, reserved, blocks, searches).dwells()
        if len(dwells):
            self._free_from = int(dwells["start"][-1] + dwells["length"][-1]) + self._switch
        return Plan(start, end, dwells, self._info.real_time and self._is_patient())

    def _samples(self, span_s: float) -> int:
        return round(span_s * self._info.sample_rate_hz)

    def _begin_afresh(self) -> None:
        self._attempts.clear()
        if self._table.searching:
            self._due.clear()
        else:
            self._due = {key: due for key, due in self._due.items() if key[0] is DwellKind.BEAM_SURVEY}
            self.sky.stop()

    def _is_patient(self) -> bool:
        """Say whether the receiver is searching blindly, or following a cell that is likely to stay."""
        if self._table.serving is None:
            return not self._table.cells
        return self._table.settled and not self._policy.is_likely and not self._has_urgent_client()

    def _has_urgent_client(self) -> bool:
        return any(client.urgent for client in self._clients) or (
            self._link is not None and self._link.urgent
        )

    def _nominal_end(self, start: int) -> int:
        table = self._table
        span_s = _REAL_TIME_PLAN_S if self._info.real_time else self._calm_plan_s
        if (
            not table.settled
            or self._has_urgent_client()
            or (len(table.cells) == 1 and self._policy.is_likely)
        ):
            span_s = _URGENT_PLAN_S
        # End with the epoch, so that it leaves as soon as its last block is in.
        epoch_samples = EPOCH_S * self._info.sample_rate_hz
        epoch_end = math.ceil((math.floor(start / epoch_samples + 0.5) + 0.5) * epoch_samples)
        end = start + self._samples(span_s)
        return epoch_end if start < epoch_end < end + self._samples(span_s / 4) else end

    def _lay_searches(self, first: int, end: int) -> tuple[list[DwellRequest], int]:
        """Lay the tasks that are due one after another. The last one to begin in the plan lengthens it."""
        laid: list[DwellRequest] = []
        if (standby := self._tasks.standby_pci) is not None:
            self._attempts[standby] = 0
        # The sort is stable: priority decides among all that have never been done.
        tasks = sorted(
            self._tasks.current(self._attempts), key=lambda t: (t.pci == ANY_CELL, self._due.get(t[:2], -1))
        )
        cursor, limit = first, end
        for task in tasks:
            key, blind = task[:2], task.pci == ANY_CELL
            while cursor < limit and (due := self._due.get(key, cursor)) < limit:
                start = max(cursor, due) if task.kind is DwellKind.SKY else cursor
                if blind:
                    dwells, self._due[key] = self.sky.next_dwells(start, self._tasks.aided)
                else:
                    dwells = self._dwells_for(task, start)
                if dwells[0].start >= limit:
                    break
                laid += dwells
                cursor = dwells[-1].end + self._switch
                end = max(end, dwells[-1].end)
                if task.kind is DwellKind.AIDED_SEARCH:
                    self._attempts[task.pci] = self._attempts.get(task.pci, 0) + 1
                if not blind:
                    self._due[key] = dwells[0].start + self._samples(task.interval_s)
                    break
        return laid, end

    def _dwells_for(self, task: SearchTask, start: int) -> list[DwellRequest]:
        table, attempt = self._table, self._attempts.get(task.pci, 0)
        if task.kind is DwellKind.SKY:
            return [self.sky.cued_dwell(start, table.forecasts[task.pci])]
        if task.kind is DwellKind.BEAM_SURVEY:
            return placement.survey_dwells(table.cells[task.pci], start)
        if task.pci in table.cells:
            return [placement.reacquisition_dwell(table.cells[task.pci], start, attempt)]
        assert table.template is not None
        return placement.forecast_dwells(table.forecasts[task.pci], table.template, start, attempt)

    def _lay_blocks_and_clients(
        self, first: int, end: int
    ) -> tuple[dict[int, list[DwellRequest]], list[DwellRequest], int]:
        """Return each cell's blocks, the clients' dwells, and an end of the plan that cuts none of them."""
        serving = self._table.serving
        blocks, end = self._lay_blocks(first, end)
        if serving is None or not (serving.settled and serving.frame.framed):
            return blocks, [], end
        dwells: list[DwellRequest] = []
        for _ in range(_MAX_EXTENSIONS):
            horizon = end + self._switch + self._block
            dwells = [
                dwell
                for client in self._clients
                for dwell in placement.client_dwells(serving, client, first, horizon, self._switch)
            ]
            if (last := max((dwell.end for dwell in dwells), default=end)) <= end:
                break
            blocks, end = self._lay_blocks(first, last)
        return blocks, placement.with_blocks(dwells, blocks[serving.pci], self._switch), end

    def _lay_blocks(self, first: int, end: int) -> tuple[dict[int, list[DwellRequest]], int]:
        table, horizon = self._table, end + 8 * self._block
        blocks = {
            pci: list(placement.block_dwells(cell, first, horizon, cell is table.serving))
            for pci, cell in table.cells.items()
        }
        for dwell in sorted(dwells[-1] for dwells in blocks.values() if dwells):
            if dwell.start < end + self._switch + self._block:
                end = max(end, dwell.end)
            else:
                blocks[dwell.pci].pop()
        return blocks, end

    def _share(
        self,
        for_clients: list[DwellRequest],
        reserved: list[DwellRequest],
        blocks: dict[int, list[DwellRequest]],
        searches: list[DwellRequest],
    ) -> Timeline:
        """Grant the dwells in order of need."""
        cells, serving = self._table.cells, self._table.serving
        timeline = Timeline(self._switch)
        for dwell in for_clients:
            timeline.grant(dwell)
        protected = blocks.pop(serving.pci) if serving is not None and serving.lock.heard else []
        if serving is not None:
            # A survey includes the cell's own block, which would otherwise cut into the two beside it.
            own = (serving.pci, DwellKind.BEAM_SURVEY)
            searches = [one for one in searches if (one.pci, one.tag) != own or not timeline.grant(one)]
            self._feed_starved(timeline, blocks, serving)
        for dwell in protected:
            timeline.grant(dwell)
        # With no beam to steer, the link reads its slots from whichever windows hold them.
        if reserved and self._link is not None and self._link.pressing and self._info.array is not None:
            self._fill(timeline, reserved)
            reserved = []
        for pci in [pci for pci in blocks if not cells[pci].period.known]:
            for dwell in blocks.pop(pci):
                timeline.grant(dwell)
        for dwell in searches:
            if not timeline.grant(dwell):
                timeline.grant_parts(dwell, self._block)
        for pci in sorted(blocks, key=lambda pci: (not cells[pci].lock.heard, self._visited.get(pci, 0))):
            for dwell in blocks[pci]:
                if timeline.grant(dwell):
                    self._visited[pci] = dwell.start
        self._fill(timeline, reserved)
        return timeline

    @staticmethod
    def _fill(timeline: Timeline, dwells: list[DwellRequest]) -> None:
        for dwell in dwells:
            timeline.grant_parts(dwell, 1)

    def _feed_starved(self, timeline: Timeline, blocks: dict[int, list[DwellRequest]], serving: Cell) -> None:
        for pci, dwells in blocks.items():
            cell = self._table.cells[pci]
            if cell is serving or not cell.lock.heard or not dwells:
                continue
            self._attempts.pop(pci, None)
            dwell = dwells[0]
            starved = dwell.start - self._visited.setdefault(pci, dwell.start) > self._samples(_STARVED_S)
            if starved and dwell.start >= self._steal_from and timeline.grant(dwell):
                self._visited[pci] = dwell.start
                self._steal_from = dwell.start + self._samples(serving.period.seconds / _STOLEN_SHARE)
