"""The cells that are tracked, which of them serves, and the one time base that they share."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from ntnfix.ntn_core.messages.dwells import StreamInfo
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Aid, CellStatus, Event, Observable
from ntnfix.rx.control.cell import Cell, Stage
from ntnfix.rx.control.forecast import Forecast
from ntnfix.rx.control.seeding import Sighting, aided_direction_loop, make_seed
from ntnfix.rx.settings import RxSettings
from ntnfix.rx.tracking.block_tracker import GATE_SIGMAS
from ntnfix.rx.tracking.loops import DLL, EAST, FLL, NORTH, value_at, variance_at
from ntnfix.rx.tracking.ssb_geometry import WRAP_M

# The handover may come this far either side of its nominal elevation, given the mount's error.
HANDOVER_BAND_DEG = 1.2
HIGHER_DEG = 2.0  # than the serving satellite, for another to be worth changing to
COAST_S = 35.0  # a silent serving cell is predicted for this long
_MAX_CELLS = 9

_LOST_S = 0.4  # silent for less than this, the cell may only have changed its beam
_NEIGHBOUR_COAST_S = 2.0
_AID_LIFE_S = 30.0
_BEAM_BIAS_M = 60.0  # with the errors of the path, a cell comes back within this of its prediction


class CellTable:
    def __init__(self, info: StreamInfo, settings: RxSettings) -> None:
        self._info, self._settings = info, settings
        self.cells: dict[int, Cell] = {}
        self.serving: Cell | None = None
        self.model: Cell | None = None  # the last to serve: others are taken to send as it does
        self.forecasts: dict[int, Forecast] = {}  # highest first
        self.surprised = False  # the last handover came early: this network does not go by elevation
        self.time_s = 0.0
        self.events: list[Event] = []
        self._leaving: list[Cell] = []  # they have blocks in the present epoch
        self._relieved: tuple[Cell, float] | None = None  # the cell that served before, and until when
        self._clock_epoch = 0
        self._clock_used = False  # by an observable, since the last step
        self._blocks: Counter[int] = Counter()
        self._blocks_due: dict[int, float] = {}

    def _say(self, code: EventCode, text: str, warning: bool = False, time_s: float | None = None) -> None:
        self.events.append(Event(self.time_s if time_s is None else time_s, code, text, warning))

    @property
    def searching(self) -> bool:
        return self.serving is None or self.serving.missing

    def margin_deg(self) -> float:
        """Return how far the serving satellite is above the elevation of handover; infinite if unknown."""
        if self.serving is None:
            return math.inf
        source = self.serving if self._info.array else self.forecasts.get(self.serving.pci)
        if source is None:
            return math.inf
        return source.elevation_deg(self.time_s) - self._settings.serving_elevation_deg

    def wants(self, pci: int) -> bool:
        """Say whether a search for this cell is of any use now."""
        if pci in self.cells:
            return self.cells[pci].missing or not self.cells[pci].framed
        if pci not in self.forecasts or len(self.cells) >= _MAX_CELLS:
            return False
        return self._settings.neighbours or self.searching or self.margin_deg() < -HANDOVER_BAND_DEG

    def take_aid(self, aid: Aid) -> None:
        self.forecasts = {told.pci: Forecast(told, aid.time_s, 0.0) for told in aid.predictions}
        serving = self.serving
        if serving is not None and serving.framed and serving.pci in self.forecasts:
            # The clock's part in the navigator's error is common to all, so the serving cell takes it out.
            predicted_m = self.forecasts[serving.pci].range_m(aid.time_s)
            self._shift_forecasts(value_at(serving.loops[DLL], aid.time_s) - predicted_m)
        for pci, cell in self.cells.items():
            forecast = self.forecasts.get(pci)
            if forecast is not None and forecast.prediction.feeder_rate_mps:
                cell.smoother.expect_divergence()
            if forecast is not None and cell.missing:
                for axis in (EAST, NORTH):
                    told = aided_direction_loop(forecast, axis, aid.time_s)
                    if told.p00 < variance_at(cell.loops[axis], aid.time_s):
                        cell.set_loop(axis, told)

    def _shift_forecasts(self, by_m: float) -> None:
        self.forecasts = {pci: replace(f, offset_m=f.offset_m + by_m) for pci, f in self.forecasts.items()}

    def track(self, samples: np.ndarray, windows: np.ndarray, end_s: float) -> None:
        span_s, self.time_s = end_s - self.time_s, end_s
        for pci, cell in self.cells.items():
            hits, was_missing = int(cell.channel["hits"]), cell.missing
            for code, text in cell.track(samples, windows, end_s):
                if cell is self.serving:
                    self._say(code, text, warning=code == EventCode.SIDE_LOBE)
            if cell.stage is Stage.FOLLOW and not was_missing:
                self._blocks[pci] += int(cell.channel["hits"]) - hits
                self._blocks_due[pci] = self._blocks_due.get(pci, 0.0) + span_s / cell.period_s

    def take(self, sighting: Sighting) -> None:
        """Start a cell, or start it again, from a block that the searcher found."""
        pci, pbch, time_s = sighting.detection.pci, sighting.detection.pbch, sighting.time_s
        before = self.cells.get(pci)
        if before is not None and pbch is None:
            if not before.missing or (before.framed and time_s - before.heard_s < _NEIGHBOUR_COAST_S):
                return
        elif before is not None and before.framed:
            dll = before.loops[DLL]
            jump_m = sighting.timing(dll.value)[2] - value_at(dll, time_s)
            if abs(jump_m) < _BEAM_BIAS_M + GATE_SIGMAS * math.sqrt(variance_at(dll, time_s)):
                if not before.missing:
                    before.use_pbch(pbch)
                    return
            elif before is self.serving and not self._outlived(before):
                self.step_clock(time_s, f"The delay has jumped by {jump_m:,.0f} m", jump_m)
        forecast = self.forecasts.get(pci)
        near_m = WRAP_M / 2 if self.model is None else self.model.loops[DLL].value
        cell = Cell(sighting.geometry, make_seed(sighting, near_m, before, forecast))
        self.cells[pci] = cell
        if forecast is not None and forecast.is_close and not forecast.prediction.feeder_rate_mps:
            cell.smoother.expect_acceleration(time_s, forecast.prediction.pseudorange_acceleration_mps2)
        if before is not None and before is self.serving:
            self.serving = cell
        if before is not None and (not before.missing or time_s - before.heard_s < _LOST_S):
            cell.announced = before.announced

    def _outlived(self, cell: Cell) -> bool:
        """Say whether another cell went on unmoved when this one jumped, which clears the clock."""
        return cell.missing and any(
            not other.missing
            and other.heard_s > cell.heard_s + 2 * cell.period_s
            and other.born_s < cell.heard_s
            for other in self.cells.values()
        )

    def step_clock(self, time_s: float, cause: str, jump_m: float = 0.0) -> None:
        """Begin a new time base. Nothing from before `time_s` reaches an observable."""
        if self._clock_used:
            self._clock_epoch += 1
            self._clock_used = False
            self._say(EventCode.CLOCK_STEP, f"{cause}: the receiver's clock has stepped.", warning=True)
        self._shift_forecasts(jump_m)
        self._leaving.clear()
        self.cells = {pci: cell for pci, cell in self.cells.items() if cell is self.serving}
        if self.serving is not None:
            self.serving.forget_before(time_s)

    def settle(self) -> None:
        """Draw the consequences of a batch."""
        self._judge_jumps()
        for cell in self.cells.values():
            if not cell.announced and not cell.missing:
                cell.announced = True
                if self.searching or cell is self.serving:
                    self._say(EventCode.LOCK, _lock_text(cell), time_s=max(cell.born_s, cell.heard_s))
        self._choose_serving()
        for cell in [cell for cell in self.cells.values() if self._is_spent(cell)]:
            self._leaving.append(self.cells.pop(cell.pci))
            self.serving = None if cell is self.serving else self.serving
        serving = self.serving
        if serving is not None and serving.framed:
            self.model = serving
        if serving is not None and serving.announced and self._silent_s(serving) > _LOST_S:
            serving.announced = False
            self._say(EventCode.LOCK_LOST, f"PCI {serving.pci} is no longer heard.", warning=True)
        if self.forecasts and self.time_s - next(iter(self.forecasts.values())).time_s > _AID_LIFE_S:
            self.forecasts = {}

    def _silent_s(self, cell: Cell) -> float:
        return self.time_s - cell.heard_s - 3 * cell.period_s if cell.missing else 0.0

    def _judge_jumps(self) -> None:
        for cell in list(self.cells.values()):
            channel = cell.channel
            jump_m, time_s = float(channel["jump_m"]), float(channel["jump_time_s"])
            if jump_m:
                channel["jump_m"], cell.decode_due_s = 0, time_s
                if (
                    cell.judge.take(time_s, jump_m, float(channel["jump_variance_m2"]))
                    and cell is self.serving
                ):
                    lost = round(-jump_m * cell.geometry.samples_per_m)
                    self.step_clock(time_s, f"Samples were lost ({lost})", jump_m)
            lasting_m = cell.judge.lasting_m(self.time_s)
            if lasting_m is not None and cell is self.serving:
                steady = (
                    c for c in self.cells.values() if c is not cell and c.born_s < time_s and not c.missing
                )
                if all(abs(other.channel["jump_time_s"] - time_s) < 1 for other in steady):
                    self.step_clock(time_s, f"The delay has jumped by {lasting_m:.1f} m")

    def _choose_serving(self) -> None:
        serving = self.serving
        others = [cell for cell in self.cells.values() if cell is not serving and not cell.missing]
        if not others:
            return
        best = max(others, key=self._elevation_deg)
        if serving is not None:
            margin_deg = self.margin_deg()
            if serving.missing:
                silent = serving.failed_surveys > 1 or self._silent_s(serving) > _LOST_S
                if not silent and margin_deg > HANDOVER_BAND_DEG:
                    return
                self.surprised = margin_deg > 2 * HANDOVER_BAND_DEG
            else:
                # Unless neighbours are in hand anyway, the network gets the time to hand over by itself.
                sunk = margin_deg < (0.0 if self._settings.neighbours else -HANDOVER_BAND_DEG)
                higher = self._elevation_deg(best) > self._elevation_deg(serving) + HIGHER_DEG
                if not (sunk and higher and best.framed and best.stage is Stage.FOLLOW):
                    return
            locked_s = best.born_s if best.born_s > serving.heard_s else None
            self._say(
                EventCode.HANDOVER, f"PCI {best.pci} takes over from PCI {serving.pci}.", time_s=locked_s
            )
            self._relieved = (serving, self.time_s if locked_s is None else locked_s)
        self.serving = best

    def _elevation_deg(self, cell: Cell) -> float:
        source = cell if self._info.array else self.forecasts.get(cell.pci, cell)
        return source.elevation_deg(self.time_s)

    def _is_spent(self, cell: Cell) -> bool:
        if cell is self.serving:
            return self._silent_s(cell) > (COAST_S if cell.period_halves else _NEIGHBOUR_COAST_S)
        if self._silent_s(cell) > _NEIGHBOUR_COAST_S or (cell.missing and not self._settings.neighbours):
            return True
        if self._settings.neighbours:
            return self._elevation_deg(cell) < self._settings.neighbour_elevation_deg - 1
        if self.serving is None or self.searching:
            return False
        rising = self._elevation_deg(cell) > self._elevation_deg(self.serving)
        return not (rising and self.margin_deg() < -HANDOVER_BAND_DEG)

    def observe(self, time_s: float) -> tuple[Observable, ...]:
        """Return the observables of one epoch, the serving cell's first."""
        gone = [cell for cell in self._leaving if cell.pci not in self.cells]
        self._leaving.clear()
        serving = self._relieved[0] if self._relieved and self._relieved[1] > time_s else self.serving
        cells = sorted(
            [*self.cells.values(), *{c.pci: c for c in gone}.values()], key=lambda c: c is not serving
        )
        found = (cell.observe(time_s, cell is serving, self._clock_epoch) for cell in cells)
        observables = tuple(observable for observable in found if observable is not None)
        self._clock_used |= bool(observables)
        return observables

    def statuses(self) -> tuple[CellStatus, ...]:
        statuses = []
        for pci, cell in self.cells.items():
            u, v = cell.direction(self.time_s) if self._info.array else (None, None)
            blocks = self._blocks[pci]
            statuses.append(
                CellStatus(
                    pci,
                    locked=not cell.missing,
                    serving=cell is self.serving,
                    ssb_index=cell.slot if cell.framed else None,
                    cn0_dbhz=None if cell.missing else cell.cn0_dbhz(),
                    doppler_hz=value_at(cell.loops[FLL], self.time_s),
                    u=u,
                    v=v,
                    blocks=blocks,
                    blocks_due=max(round(self._blocks_due.get(pci, 0.0)), blocks),
                )
            )
        return tuple(statuses)


def _lock_text(cell: Cell) -> str:
    text = f"Locked on PCI {cell.pci} at {cell.cn0_dbhz():.0f} dB-Hz"
    if not cell.framed:
        return f"{text}; there is no range until its PBCH is decoded."
    if cell.cut_by_band:
        return f"{text}; the sample rate holds only part of its block, which makes the range coarser."
    return f"{text}."
