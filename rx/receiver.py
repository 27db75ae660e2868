"""The live receiver: it asks a front end for dwells, and turns what comes back into observables.

`process` depends on its batches alone, never on what `plan` did, and a window that it does not keep has
changed nothing. So the kept windows of a recording replay to the same epochs.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ntnfix.ntn_core.messages.dwells import DWELL, Batch, Plan, Purpose, StreamInfo, window_offsets
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Epoch, Event, ReceiverStatus
from ntnfix.rx import display
from ntnfix.rx.control.cell import Cell, Seed
from ntnfix.rx.control.cell_search import CellSearch
from ntnfix.rx.control.cell_table import CellTable
from ntnfix.rx.control.scheduler import Scheduler
from ntnfix.rx.control.seeding import Sighting
from ntnfix.rx.control.timeline import DwellRequest
from ntnfix.rx.dwell_requests import DwellKind
from ntnfix.rx.interference.canceller import InterferenceCanceller
from ntnfix.rx.observables.epoch_fit import EPOCH_S
from ntnfix.rx.settings import RxSettings
from ntnfix.rx.tracking.demodulator import BINS
from ntnfix.rx.tracking.loops import Loop

_STATUS_INTERVAL_S = 0.3
_UNPACED_STATUS_INTERVAL_S = 0.95  # while a cell is followed faster than anyone can watch
_LOSS_NOTICE_INTERVAL_S = 5.0
_MAX_EPOCHS_IN_GAP = 3600  # the rest of a longer gap in the input is skipped
_DECODE_INTERVAL_S = (0.05, 1.0)  # growing with a cell's age


@dataclass(frozen=True, slots=True)
class Report:
    records: list[Epoch | Event | ReceiverStatus]
    keep: np.ndarray  # for each window, whether a replay needs it


class Receiver:
    def __init__(self, info: StreamInfo, settings: RxSettings) -> None:
        self._info, self._settings = info, settings
        self._finder = CellSearch(info, settings)
        self._roster = CellTable(info, settings)
        self._scheduler = Scheduler(info, settings, self._roster, self._finder.longest_block_s)
        self._shield = InterferenceCanceller(self._finder.geometries[0].body_samples)
        self._next_epoch: int | None = None
        self._status_due_s = self._loss_notice_due_s = -math.inf
        self._lost_samples = 0
        self._searched: list[tuple[float, float]] = []

    def plan(self, start: int) -> Plan:
        """Return the dwells from sample `start` up to an end of the receiver's choosing."""
        return self._scheduler.plan(start)

    def process(self, batch: Batch) -> Report:
        roster, rate_hz = self._roster, self._info.sample_rate_hz
        start_s, end_s = batch.start / rate_hz, batch.end / rate_hz
        if self._next_epoch is None:
            self._next_epoch = math.ceil(start_s / EPOCH_S)
        records: list[Epoch | Event | ReceiverStatus] = [*self._epochs(start_s)]
        if batch.aid is not None:
            roster.take_aid(batch.aid)
        if batch.discontinuity:
            roster.step_clock(start_s, "Samples were lost, and nobody knows how many")
        self._note_loss(batch.lost_samples, end_s)

        windows, samples = batch.windows, batch.samples
        keep = windows["tag"] >= DwellKind.FOLLOW
        if keep.all():
            noise_powers = self._track(windows, samples, end_s)
        else:
            noise_powers = self._track(*_select(windows, samples, keep), end_s)
            self._search(windows, samples, keep)
        roster.settle()

        records += roster.events + self._shield.report(end_s, noise_powers)
        roster.events.clear()
        records += self._epochs(end_s)
        if end_s >= self._status_due_s + (0.0 if len(windows) else _STATUS_INTERVAL_S):
            unpaced = not self._info.real_time and roster.serving is not None and roster.serving.settled
            self._status_due_s = end_s + (_UNPACED_STATUS_INTERVAL_S if unpaced else _STATUS_INTERVAL_S)
            records.append(self._status(windows, samples))
        return Report(records, keep)

    def _epochs(self, now_s: float) -> list[Epoch]:
        epochs = []
        while self._next_epoch is not None and (self._next_epoch + 0.5) * EPOCH_S <= now_s:
            time_s = self._next_epoch * EPOCH_S
            epochs.append(Epoch(time_s, self._roster.observe(time_s), self._finder.carrier_hz))
            self._next_epoch += 1
            if len(epochs) == _MAX_EPOCHS_IN_GAP:
                self._next_epoch = max(self._next_epoch, math.floor(now_s / EPOCH_S))
        return epochs

    def _note_loss(self, samples: int, time_s: float) -> None:
        """The counter has bridged a loss of known size, so the time base stands."""
        if samples > 0:
            self._lost_samples += samples
            self._scheduler.note_loss()
        if self._lost_samples > 0 and time_s >= self._loss_notice_due_s:
            text = f"{self._lost_samples:,} samples were lost, and the gap was bridged."
            self._roster.events.append(Event(time_s, EventCode.SAMPLES_LOST, text, warning=False))
            self._lost_samples, self._loss_notice_due_s = 0, time_s + _LOSS_NOTICE_INTERVAL_S

    def _track(self, windows: np.ndarray, samples: np.ndarray, end_s: float) -> np.ndarray:
        """Return the noise under each of the serving cell's blocks."""
        roster = self._roster
        unsettled = roster.serving is None or not roster.serving.settled
        samples = self._shield.clean(windows, samples, end_s, unsettled)
        roster.track(samples.view(np.float32), windows, end_s)
        noise_powers = np.empty(0) if roster.serving is None else roster.serving.noise_powers
        self._decode(windows, samples)
        return noise_powers

    def _search(self, windows: np.ndarray, samples: np.ndarray, keep: np.ndarray) -> None:
        offsets = window_offsets(windows)
        for index in np.flatnonzero(~keep).tolist():
            window = DwellRequest._make(windows[index].item())
            if sighting := self._sight(window, samples[:, offsets[index] : offsets[index + 1]]):
                self._roster.take(sighting)
                keep[index] = True

    def _sight(self, window: DwellRequest, samples: np.ndarray) -> Sighting | None:
        roster, finder = self._roster, self._finder
        if window.purpose == Purpose.SEARCH:
            if any(not cell.missing for cell in roster.cells.values()):
                return None
            if self._info.array is not None:
                self._searched.append((round(window.u, 4), round(window.v, 4)))
            self._shield.glance(samples, roster.time_s)
            return finder.search_sky(window, samples)
        if not roster.wants(window.pci):
            return None
        if window.pci in roster.cells:
            return finder.search_tracked(window, samples, roster.cells[window.pci])
        if roster.model is None:
            return None
        return finder.search_predicted(window, samples, roster.forecasts[window.pci], roster.model.geometry)

    def _decode(self, windows: np.ndarray, samples: np.ndarray) -> None:
        """Read the PBCH of each cell whose pilot does not already vouch for its frame count."""
        roster = self._roster
        for cell in list(roster.cells.values()):
            vouched = cell.decoded and self._settings.pilot == "block"
            if vouched or cell.missing or roster.time_s < cell.decode_due_s:
                continue
            own = np.flatnonzero((windows["pci"] == cell.pci) & (windows["tag"] == DwellKind.FOLLOW))
            if not len(own):
                continue
            soonest_s, latest_s = _DECODE_INTERVAL_S
            wait_s = latest_s if cell.decoded else min(soonest_s * 1.2**cell.failed_decodes, latest_s)
            cell.decode_due_s = roster.time_s + wait_s
            cell.failed_decodes = min(cell.failed_decodes + 1, 100)
            first, last = window_offsets(windows)[own[-1] : own[-1] + 2]
            window = DwellRequest._make(windows[own[-1]].item())
            if sighting := self._finder.search_tracked(window, samples[:, first:last], cell):
                roster.take(sighting)

    def _status(self, windows: np.ndarray, samples: np.ndarray) -> ReceiverStatus:
        roster = self._roster
        serving = roster.serving
        state: Literal["searching", "tracking", "reacquiring"] = "searching"
        last = DwellRequest._make(windows[-1].item()) if len(windows) else None
        beam_uv = last and (last.u, last.v)
        correlation: tuple[float, ...] = ()
        step_s = None
        if serving is not None:
            state = "reacquiring" if serving.missing else "tracking"
        if serving is not None and not serving.missing:
            beam_uv = serving.direction(roster.time_s)
            correlation = display.correlation_magnitudes(serving.last_correlation)
            step_s = display.CORRELATION_STEP_CHIPS / (BINS * serving.geometry.scs_hz)
        searched, self._searched = tuple(self._searched), []
        return ReceiverStatus(
            roster.time_s,
            state,
            roster.statuses(),
            beam_uv=beam_uv if self._info.array else None,
            search_progress=self._scheduler.search_progress if roster.searching else None,
            searched_uv=searched,
            spectrum_db=display.spectrum_db(samples[0, -last.length :]) if last else (),
            correlation=correlation,
            correlation_step_s=step_s,
            jammer=self._shield.jammer,
        )


def _select(windows: np.ndarray, samples: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    offsets = window_offsets(windows).tolist()
    pieces = [samples[:, offsets[index] : offsets[index + 1]] for index in np.flatnonzero(chosen).tolist()]
    return windows[chosen], np.ascontiguousarray(np.concatenate([samples[:, :0], *pieces], axis=1))


def warm_up(info: StreamInfo, settings: RxSettings) -> None:
    """Compile or load every kernel, so that none is met for the first time while samples are flowing."""
    finder = CellSearch(info, settings)
    finder.warm_up()
    still = Loop(*[0.0] * len(Loop._fields))
    cell = Cell(finder.geometries[0], Seed(0, None, 0, 0, 1.0, 0.0, (still,) * 4, 1.0))
    cell.track(np.empty((info.channels, 0), np.float32), np.empty(0, DWELL), 0.0)
