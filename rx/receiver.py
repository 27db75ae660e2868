"""The live receiver: it asks a front end for dwells, and turns what comes back into observables.

`process` depends on its batches alone, which record the preambles that `plan` chose, and a window that it
does not keep has changed nothing. So the kept windows of a recording replay to the same epochs.
"""

import math
from dataclasses import dataclass, replace
from itertools import accumulate, compress, pairwise

import numpy as np

from ntnfix.ntn_core.geometry.almanac import Almanac
from ntnfix.ntn_core.messages.dwells import DWELL, Batch, Plan, Purpose, StreamInfo
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Epoch, Event, Record
from ntnfix.rx.control.beam.clients import DwellClient
from ntnfix.rx.control.beam.scheduler import Scheduler
from ntnfix.rx.control.cells import system_information
from ntnfix.rx.control.cells.carrier_check import CarrierCheck
from ntnfix.rx.control.cells.cell import Cell
from ntnfix.rx.control.cells.cell_manager import CellManager
from ntnfix.rx.control.cells.initialisation import FoundBlock
from ntnfix.rx.control.cells.published import PublishedCell
from ntnfix.rx.control.cells.system_information import SystemInformation
from ntnfix.rx.control.search.cell_search import CellSearch
from ntnfix.rx.control.status import StatusReporter
from ntnfix.rx.dwell_requests import DwellKind, DwellRequest, chosen_windows
from ntnfix.rx.interference import excision
from ntnfix.rx.interference.canceller import NO_READINGS, InterferenceCanceller
from ntnfix.rx.link.slot_loop import Link
from ntnfix.rx.observables.epoch_fit import EPOCH_S
from ntnfix.rx.settings import RxSettings
from ntnfix.rx.tracking.loops import Loop
from ntnfix.rx.tracking.monopulse import sum_beam
from ntnfix.rx.tracking.tracking_channel import InitialState

_LOSS_NOTICE_INTERVAL_S = 5.0  # so that a host that keeps losing samples does not flood the log
_MAX_EPOCHS_IN_GAP = 3600  # the rest of a longer gap in the input is skipped


@dataclass(frozen=True, slots=True)
class BatchResult:
    records: list[Record]
    keep: np.ndarray  # for each window, whether a replay needs it


class Receiver:
    def __init__(self, info: StreamInfo, settings: RxSettings, almanac: Almanac | None = None) -> None:
        self._info = info
        self._search = CellSearch(info, settings)
        self._cells = CellManager(info, settings)
        self._table = self._cells.table
        self._system_information = SystemInformation(self._table)
        self.link = Link(info, settings, self._without_jammer)
        self.published: PublishedCell | None = None
        self._clients: list[DwellClient] = [self._system_information]
        self._scheduler = Scheduler(
            info,
            settings,
            self._table,
            self._cells.policy,
            self._search.longest_block_s,
            self._clients,
            almanac,
            self.link if settings.access else None,
        )
        self._canceller = InterferenceCanceller(self._search.body_samples, settings.noise_floor_db)
        self._carrier = CarrierCheck(info, self._cells, self._system_information)
        self._status = StatusReporter(info, self._cells, self._system_information, self._scheduler.sky)
        # Without a beam to keep them out, their traffic raises the noise just as a jammer does.
        self._hears_neighbours = settings.neighbours and info.array is None
        self._next_epoch: int | None = None
        self._loss_notice_due_s = -math.inf
        self._lost_samples = 0

    def plan(self, start: int) -> Plan:
        """Return the dwells from sample `start` up to an end of the receiver's choosing."""
        self.link.plan_preamble(start / self._info.sample_rate_hz)
        plan = self._scheduler.plan(start)
        return replace(plan, answers=True) if self.link.listening else plan

    def process(self, batch: Batch, array_heading_deg: float = 0.0) -> BatchResult:
        self._search.array_heading_deg = array_heading_deg
        cells, rate_hz = self._cells, self._info.sample_rate_hz
        start_s, end_s = batch.start / rate_hz, batch.end / rate_hz
        if self._next_epoch is None:
            self._next_epoch = math.ceil(start_s / EPOCH_S)
        records: list[Record] = [*self._epochs(start_s)]
        if batch.aid is not None:
            cells.take_aid(batch.aid)
        for message in batch.sib19:
            self._system_information.take_from_modem(message, end_s)
        if batch.discontinuity:
            cells.step_clock(start_s, "Samples were lost, and nobody knows how many")
        records += cells.take_events() + self._note_loss(batch.lost_samples, end_s)

        keep = batch.windows["tag"] >= DwellKind.TRACK.value
        windows, samples = _select(batch.windows, batch.samples, keep)
        body = self._table.serving.geometry.body_samples if self._table.serving else None
        samples = self._canceller.clean(windows, samples, body, end_s, alarmed=not self._table.settled)
        cells.track(samples.view(np.float32), windows, end_s)
        serving = self._table.serving
        noise = NO_READINGS if serving is None or self._hears_neighbours else serving.channel.noise_readings()
        records += self._serve_clients(windows, samples)
        self._decode_pbchs(windows, samples)
        self._scheduler.sky.take(batch)
        to_search = ~keep & (batch.windows["tag"] >= DwellKind.SKY.value)
        for index, window, part in chosen_windows(batch.windows, batch.samples, to_search):
            if (found := self._search_window(window, part)) is not None:
                cells.take_block(found)
                keep[index] = True
        cells.finish_batch(searched=bool(to_search.any()))
        if serving is not None and (orbit := self._system_information.ephemeris(serving.pci)) is not None:
            cells.take_orbit(orbit.dynamics)

        if (misplaced := self._system_information.in_other_case) is not None:
            cells.change_case(misplaced)
        records += cells.take_events() + self._carrier.update() + self._system_information.update()
        self.link.mark_needed(batch, keep)
        records += self.link.finish_batch(batch, self._publish()) + self._canceller.report(end_s, noise)
        records += self._status.explain_search(start_s, end_s)
        records += self._epochs(end_s)
        if self._status.is_due(batch):
            records.append(self._status.report(batch, self._canceller))
        return BatchResult(records, keep)

    def _publish(self) -> PublishedCell | None:
        serving, clock_epoch = self._table.serving, self._cells.clock_epoch
        if serving is None or not serving.frame.framed:
            self.published = None
        elif self.published is None or not self.published.stands_for(serving, clock_epoch):
            self.published = PublishedCell(serving, clock_epoch, self._system_information)
        return self.published

    def _without_jammer(self, samples: np.ndarray) -> np.ndarray:
        if self._canceller.jammer is None or (serving := self._table.serving) is None:
            return samples
        return excision.clean(samples, serving.geometry.body_samples).samples

    def _epochs(self, now_s: float) -> list[Epoch]:
        epochs = []
        while self._next_epoch is not None and (self._next_epoch + 0.5) * EPOCH_S <= now_s:
            time_s = self._next_epoch * EPOCH_S
            epochs.append(self.link.complete(self._epoch(time_s)))
            self._next_epoch += 1
            if len(epochs) == _MAX_EPOCHS_IN_GAP:
                self._next_epoch = max(self._next_epoch, math.floor(now_s / EPOCH_S))
        return epochs

    def _epoch(self, time_s: float) -> Epoch:
        cell = self._table.serving or self._table.template
        geometry = self._search.geometries[0] if cell is None else cell.geometry
        sib1 = cell and self._system_information.sib1(cell.pci)
        return Epoch(
            time_s,
            tuple(map(self._carrier.vet, self._cells.observe(time_s))),
            geometry.carrier_hz,
            band=sib1.band if sib1 else None,
            uplink_carrier_hz=sib1.uplink_hz if sib1 else None,
            uplink_scs_hz=sib1.uplink.bwp.scs_hz if sib1 and sib1.uplink else None,
            prach_scs_hz=sib1.rach.scs_hz if sib1 and sib1.rach else None,
            ssb_scs_hz=None if cell is None else geometry.scs_hz,
        )

    def _note_loss(self, samples: int, time_s: float) -> list[Event]:
        """The counter has bridged a loss of known size, so the time base stands."""
        if samples > 0:
            self._lost_samples += samples
            self._scheduler.sky.slow_down(self._table.time_s)
        if not self._lost_samples or time_s < self._loss_notice_due_s:
            return []
        text = f"{self._lost_samples:,} samples were lost, and the gap was bridged."
        self._lost_samples, self._loss_notice_due_s = 0, time_s + _LOSS_NOTICE_INTERVAL_S
        return [Event(time_s, EventCode.SAMPLES_LOST, text)]

    def _serve_clients(self, windows: np.ndarray, samples: np.ndarray) -> list[Record]:
        serving = self._table.serving
        records: list[Record] = []
        if serving is None or not serving.frame.framed:
            return records
        for client in self._clients:
            if client.kind in windows["tag"].tolist():
                own = (windows["tag"] == client.kind.value) & (windows["pci"] == serving.pci)
                for _, window, part in chosen_windows(windows, samples, own):
                    records += client.take(serving, window, sum_beam(part, self._info.array))
        return records

    def _decode_pbchs(self, windows: np.ndarray, samples: np.ndarray) -> None:
        """Read the latest PBCH of each cell whose frame count is in doubt."""
        time_s = self._table.time_s
        for cell in list(self._table.cells.values()):
            if not (cell.lock.heard and cell.frame.decode_is_due(time_s)):
                continue
            own = (windows["pci"] == cell.pci) & (windows["tag"] == DwellKind.TRACK)
            for _, window, part in list(chosen_windows(windows, samples, own))[-1:]:
                cell.frame.note_decode(time_s)
                if (found := self._search.search_tracked(window, part, cell)) is not None:
                    self._cells.take_block(found)

    def _search_window(self, window: DwellRequest, samples: np.ndarray) -> FoundBlock | None:
        table, search = self._table, self._search
        if window.purpose == Purpose.SEARCH:
            if any(cell.lock.heard for cell in table.cells.values()):
                return None
            self._status.note_searched(window)
            self._canceller.inspect(samples, table.time_s)
            return search.search_sky(window, samples, table.template.geometry if table.template else None)
        return search.search_aided(window, samples, table) if self._cells.wants(window.pci) else None


def _select(windows: np.ndarray, samples: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if all(flags := chosen.tolist()):
        return windows, samples
    spans = compress(pairwise(accumulate(windows["length"].tolist(), initial=0)), flags)
    pieces = [samples[:, first:end] for first, end in spans]
    return windows.compress(chosen), np.ascontiguousarray(np.concatenate([samples[:, :0], *pieces], axis=1))


def warm_up(info: StreamInfo, settings: RxSettings) -> None:
    """Compile or load every kernel, so that none is met for the first time while samples are flowing."""
    search = CellSearch(info, settings)
    search.warm_up()
    system_information.warm_up(info.sample_rate_hz, min(geometry.scs_hz for geometry in search.geometries))
    still = Loop(*[0.0] * len(Loop._fields))
    cell = Cell(search.geometries[0], InitialState(0, None, 0, 0, 1.0, 0.0, (still,) * 4, 1.0))
    cell.track(np.empty((info.channels, 0), np.float32), np.empty(0, DWELL), 0.0)
