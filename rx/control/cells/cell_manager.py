"""Starts, tracks and drops cells, keeps their common time base, and carries out the handover policy."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from ntnfix.ntn_core.messages.dwells import StreamInfo
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import SUCCESSOR_PCI, Aid, CellStatus, Event, Observable
from ntnfix.rx.control.cells import succession
from ntnfix.rx.control.cells.beam_changes import BeamChangeDigest
from ntnfix.rx.control.cells.cell import Cell
from ntnfix.rx.control.cells.cell_table import CellTable
from ntnfix.rx.control.cells.forecast import Forecast
from ntnfix.rx.control.cells.handover import OTHER_COAST_S, HandoverPolicy
from ntnfix.rx.control.cells.initialisation import (
    FoundBlock,
    aided_direction_loop,
    initial_state,
    moved_in_band,
)
from ntnfix.rx.control.cells.sample_rate_check import SampleRateCheck
from ntnfix.rx.settings import RxSettings
from ntnfix.rx.tracking.block_tracker import BEAM_BIAS_M, GATE_SIGMAS
from ntnfix.rx.tracking.dynamics import Dynamics
from ntnfix.rx.tracking.jumps import JumpCause
from ntnfix.rx.tracking.lock import LockState
from ntnfix.rx.tracking.loops import DLL, EAST, FLL, NORTH, value_at, variance_at
from ntnfix.rx.tracking.ssb_geometry import WRAP_M, SsbGeometry
from ntnfix.rx.tracking.tracking_channel import InitialState

_AID_LIFE_S = 30.0  # a design choice: by then the terms that a forecast leaves out reach half a beam
# With the errors of the path and of the searcher, a cell comes back within the sum of these.
_RETURN_M, _RETURN_CHIPS = 1.7 * BEAM_BIAS_M, 1.0


class CellManager:
    def __init__(self, info: StreamInfo, settings: RxSettings) -> None:
        self._info, self._settings = info, settings
        self.table = CellTable()
        self.policy = HandoverPolicy(self.table, settings, steered=info.array is not None)
        self._events: list[Event] = []
        self._beam_changes = BeamChangeDigest()
        self._dropped: list[Cell] = []  # they still have blocks in the present epoch
        self._predecessor: tuple[Cell, float] | None = None  # the cell that served before, and until when
        self._sample_rate = SampleRateCheck(info.sample_rate_hz)
        self._with_carrier = True
        self.precompensated = False  # the serving carrier's changes have shown that its Doppler is taken out
        self.clock_epoch = 0
        self._clock_used = False  # by an observable, since the last step
        self._blocks: Counter[int] = Counter()
        self._blocks_due: dict[int, float] = {}

    def take_events(self) -> list[Event]:
        events, self._events = self._events, []
        return self._beam_changes.thinned(events)

    def take_aid(self, aid: Aid) -> None:
        table = self.table
        serving, predictions = table.serving, aid.predictions
        if serving is not None:
            feeder_mps = next((told.feeder_rate_mps for told in predictions if told.pci == serving.pci), 0.0)
            carrier_mps = succession.precompensated_rate_mps(
                serving, feeder_mps, aid.time_s, self.precompensated
            )
            if carrier_mps is not None:
                predictions = tuple(succession.as_precompensated(told, carrier_mps) for told in predictions)
        table.forecasts = {told.pci: Forecast(told, aid.time_s, 0.0, table.dynamics) for told in predictions}
        if serving is not None and serving.frame.framed and serving.pci in table.forecasts:
            # The clock's part in the navigator's error is common to all, so the serving cell takes it out.
            predicted_m = table.forecasts[serving.pci].range_m(aid.time_s)
            self._shift_forecasts(value_at(serving.channel.loops[DLL], aid.time_s) - predicted_m)
        for pci, cell in table.cells.items():
            forecast = table.forecasts.get(pci)
            if forecast is not None and forecast.prediction.feeder_rate_mps:
                cell.observer.fitter.gap.expect_divergence()
            if forecast is not None and not cell.lock.heard:
                for axis in (EAST, NORTH):
                    cell.pointing.accept_prediction(axis, aided_direction_loop(forecast, axis, aid.time_s))

    def take_orbit(self, dynamics: Dynamics) -> None:
        self.table.dynamics = dynamics
        for cell in self.table.cells.values():
            cell.observer.fitter.dynamics = dynamics

    def track(self, samples: np.ndarray, windows: np.ndarray, end_s: float) -> None:
        """Take the tracking windows of one batch, with `samples` viewed as float32."""
        table = self.table
        span_s, table.time_s = end_s - table.time_s, end_s
        for pci, cell in table.cells.items():
            hits, was_heard = cell.channel.hits, cell.lock.heard
            events = cell.track(samples, windows, end_s)
            if cell is table.serving:
                self._events += events
            if cell.pointing.tracking and was_heard:
                self._blocks[pci] += cell.channel.hits - hits
                self._blocks_due[pci] = self._blocks_due.get(pci, 0.0) + span_s / cell.period.seconds

    def wants(self, pci: int) -> bool:
        """Say whether a search for this cell is of any use now."""
        cell = self.table.cells.get(pci)
        if cell is None:
            return self.policy.admits(pci) and (pci != SUCCESSOR_PCI or self.table.searching)
        fading = cell is self.table.serving and cell.beam.fading
        return fading or not (cell.lock.heard and cell.frame.framed)

    def take_block(self, found: FoundBlock) -> None:
        """Start a cell from a block that the searcher found, unless its tracking can simply go on."""
        pbch, time_s = found.detection.pbch, found.time_s
        before = self.table.cells.get(found.detection.pci)
        if pbch is not None:
            half = 2 * pbch.sfn + pbch.half_frame
            into_s = found.geometry.block_middles[pbch.ssb_index] / self._info.sample_rate_hz
            self._events += self._sample_rate.take(found.detection.pci, half, time_s - into_s)
        if self._takes_over(found, before):
            return
        if before is not None and pbch is None:
            recently_framed = before.frame.framed and time_s - before.channel.heard_s < OTHER_COAST_S
            if before.lock.heard or recently_framed:
                return
        elif before is not None and pbch is not None and before.frame.framed:
            dll = before.channel.loops[DLL]
            jump_m = found.timing(dll.value).range_m - value_at(dll, time_s)
            allowed_m = _RETURN_M + _RETURN_CHIPS * found.geometry.chip_m
            if abs(jump_m) < allowed_m + GATE_SIGMAS * math.sqrt(variance_at(dll, time_s)):
                if before.lock.heard:
                    before.frame.confirm(pbch)
                    return
            elif before is self.table.serving and not self._another_went_on(before):
                snr = 10 ** (found.detection.snr_db / 10)
                # After a longer silence, the signal may have faded for any reason.
                sudden = before.lock.state is not LockState.LOST
                cause = before.jumps.explain(jump_m, before.channel.snr if sudden else snr, snr)
                self._answer_jump(before, cause, time_s, jump_m)
                if cause is JumpCause.CLOCK_STEP:
                    self._shift_forecasts(jump_m)
        initial = self._initial_state(found, before, self.table.forecasts.get(found.detection.pci))
        if before is not None and before.geometry == found.geometry:
            initial = replace(initial, other_offsets_hz=before.other_offsets_hz)
        else:
            initial = replace(initial, other_offsets_hz=found.detection.other_offsets_hz)
        self._start_cell(found.geometry, initial, before)

    def move_in_band(self, cell: Cell, ssb_offset_hz: float) -> None:
        """Go on with a cell whose SSB has turned out to lie at another of its possible places."""
        geometry = replace(cell.geometry, ssb_offset_hz=ssb_offset_hz)
        others_hz = {cell.geometry.ssb_offset_hz, *cell.other_offsets_hz} - {ssb_offset_hz}
        initial = replace(moved_in_band(cell, geometry), other_offsets_hz=tuple(sorted(others_hz)))
        self._start_cell(geometry, initial, cell)

    def change_case(self, cell: Cell) -> None:
        """Go on with a cell whose blocks have turned out to follow the other pattern of their spacing."""
        geometry, initial = cell.geometry, moved_in_band(cell, cell.geometry)
        dll, *others = initial.loops
        shift_m = geometry.case_shift_samples(cell.channel.ssb_index) / geometry.samples_per_m
        loops = (dll._replace(value=dll.value + shift_m), *others)
        initial = replace(initial, loops=loops, other_offsets_hz=cell.other_offsets_hz)  # type: ignore[arg-type]
        self.step_clock(
            self.table.time_s, f"PCI {cell.pci} sends its SSBs in Case {geometry.in_other_case.case.name}"
        )
        self._start_cell(geometry.in_other_case, initial, cell)

    def use_carrier(self, believed: bool) -> None:
        """Say whether rates may come from the Doppler shift. Otherwise they are the slope of the delay."""
        self._with_carrier = believed

    def step_clock(self, time_s: float, cause: str) -> None:
        """Begin a new time base. Nothing from before `time_s` reaches an observable."""
        table = self.table
        if self._clock_used:
            self.clock_epoch += 1
            self._clock_used = False
            text = f"{cause}: the receiver's clock has stepped."
            self._events.append(Event(table.time_s, EventCode.CLOCK_STEP, text, warning=True))
        self._dropped.clear()
        table.cells = {pci: cell for pci, cell in table.cells.items() if cell is table.serving}
        if table.serving is not None:
            table.serving.channel.forget_before(time_s)

    def finish_batch(self, searched: bool) -> None:
        """Draw the consequences of a batch."""
        table = self.table
        self._classify_jumps()
        for cell in table.cells.values():
            if cell.lock.confirm() and (table.searching or cell is table.serving):
                time_s = max(cell.channel.started_s, cell.channel.heard_s)
                self._events.append(Event(time_s, EventCode.LOCK, _lock_text(cell)))
        if (successor := self.policy.choose_serving()) is not None:
            self._hand_over(successor)
        for cell in [cell for cell in table.cells.values() if not self.policy.keeps(cell)]:
            self._dropped.append(table.cells.pop(cell.pci))
            table.serving = None if cell is table.serving else table.serving
        serving = table.serving
        if serving is not None and serving.frame.framed:
            table.template = serving
        if serving is not None and serving.lock.expire(searched):
            text = f"PCI {serving.pci} is no longer heard."
            self._events.append(Event(table.time_s, EventCode.LOCK_LOST, text, warning=True))
        if table.forecasts and table.time_s - next(iter(table.forecasts.values())).time_s > _AID_LIFE_S:
            table.forecasts = {}

    def observe(self, time_s: float) -> tuple[Observable, ...]:
        """Return the observables of one epoch, the serving cell's first."""
        table, before = self.table, self._predecessor
        gone, self._dropped = self._dropped, []
        serving = before[0] if before and before[1] > time_s else table.serving
        serving_pci = None if serving is None else serving.pci
        # A cell that was started afresh within this second may have too few blocks, and its namesake enough.
        found: dict[int, Observable] = {}
        for cell in sorted([*table.cells.values(), *gone], key=lambda cell: cell.pci != serving_pci):
            observable = cell.observe(time_s, cell.pci == serving_pci, self.clock_epoch, self._with_carrier)
            if observable is not None:
                found.setdefault(cell.pci, observable)
        observables = tuple(found.values())
        self._clock_used |= bool(observables)
        return observables

    def statuses(self) -> tuple[CellStatus, ...]:
        return tuple(self._status(cell) for cell in self.table.cells.values())

    def _status(self, cell: Cell) -> CellStatus:
        channel, time_s, blocks = cell.channel, self.table.time_s, self._blocks[cell.pci]
        u, v = channel.direction(time_s) if self._info.array else (None, None)
        return CellStatus(
            cell.pci,
            locked=cell.lock.heard,
            serving=cell is self.table.serving,
            ssb_index=channel.ssb_index if cell.frame.framed else None,
            cn0_dbhz=channel.cn0_dbhz() if cell.lock.heard else None,
            doppler_hz=value_at(channel.loops[FLL], time_s),
            u=u,
            v=v,
            blocks=blocks,
            blocks_due=max(round(self._blocks_due.get(cell.pci, 0.0)), blocks),
        )

    def _takes_over(self, found: FoundBlock, namesake: Cell | None) -> bool:
        """Deal with a block of the next beam, or of another satellite under a PCI that is tracked."""
        table, serving, pci = self.table, self.table.serving, found.detection.pci
        if serving is not None and succession.is_next_beam(found, serving):
            self._start_cell(found.geometry, self._initial_state(found, serving, None), serving)
            self._dropped.append(serving)
            if pci != serving.pci:
                del table.cells[serving.pci]
                self._predecessor = (serving, found.time_s)
                self._rename_forecast(serving.pci, pci)
            text = f"The satellite's next beam takes over, with PCI {pci}."
            self._events.append(Event(found.time_s, EventCode.BEAM_CHANGE, text))
            return True
        if namesake is not None and not succession.is_other_satellite(found, namesake):
            return False
        if namesake is not None and namesake.lock.heard:
            return True  # both send for a while, and the one that is tracked is kept until it stops
        if namesake is not None:
            table.forecasts.pop(pci, None)
        if found.sought_pci is not None and found.sought_pci not in table.cells:
            self._rename_forecast(found.sought_pci, pci)
        if namesake is None:
            return False
        initial = self._initial_state(found, None, table.forecasts.get(pci))
        self._start_cell(found.geometry, initial, None)
        if namesake is serving:
            table.serving = table.cells[pci]
            self._events.append(
                Event(found.time_s, EventCode.HANDOVER, f"Another satellite takes PCI {pci} over.")
            )
        return True

    def _rename_forecast(self, old_pci: int, pci: int) -> None:
        if old_pci != pci and (forecast := self.table.forecasts.pop(old_pci, None)) is not None:
            self.table.forecasts[pci] = replace(forecast, prediction=replace(forecast.prediction, pci=pci))

    def _initial_state(self, found: FoundBlock, before: Cell | None, told: Forecast | None) -> InitialState:
        """A new cell is given the last one's whole periods of the SFN."""
        template = self.table.template
        near_m = WRAP_M / 2 if template is None else template.channel.loops[DLL].value
        return initial_state(found, near_m, before, told, self.table.dynamics)

    def _start_cell(self, geometry: SsbGeometry, initial: InitialState, before: Cell | None) -> None:
        table, time_s = self.table, initial.loops[DLL].time_s
        forecast = table.forecasts.get(initial.pci)
        cell = table.cells[initial.pci] = Cell(geometry, initial, self._settings.pilot == "pss_sss")
        cell.observer.fitter.dynamics = table.dynamics
        if forecast is not None and forecast.is_close and not forecast.prediction.feeder_rate_mps:
            cell.observer.fitter.expect_acceleration(
                time_s, forecast.prediction.pseudorange_acceleration_mps2
            )
        if table.template is not None:
            cell.observer.fitter.gap.expect_echoes_of(table.template.observer.fitter.gap)
        if before is not None:
            cell.jumps.continue_from(before.jumps)
            cell.lock.continue_from(before.lock, time_s - before.channel.heard_s)
            table.serving = cell if before is table.serving else table.serving

    def _hand_over(self, successor: Cell) -> None:
        table, serving = self.table, self.table.serving
        if serving is not None:
            started_s = successor.channel.started_s
            time_s = started_s if started_s > serving.channel.heard_s else table.time_s
            text = f"PCI {successor.pci} takes over from PCI {serving.pci}."
            self._events.append(Event(time_s, EventCode.HANDOVER, text))
            self._predecessor = (serving, time_s)
        table.serving = successor

    def _shift_forecasts(self, by_m: float) -> None:
        forecasts = self.table.forecasts
        self.table.forecasts = {pci: replace(f, offset_m=f.offset_m + by_m) for pci, f in forecasts.items()}

    def _another_went_on(self, cell: Cell) -> bool:
        """Say whether another cell went on unmoved when this one jumped, which clears the clock."""
        heard_s = cell.channel.heard_s
        return not cell.lock.heard and any(
            other.lock.heard
            and other.channel.started_s < heard_s
            and other.channel.heard_s > heard_s + 2 * cell.period.seconds
            for other in self.table.cells.values()
        )

    def _classify_jumps(self) -> None:
        table = self.table
        for cell in list(table.cells.values()):
            if (jump := cell.channel.take_jump()) is not None:
                cell.frame.recheck(jump.time_s)
                if (cause := cell.jumps.take(jump)) is not None and cell is table.serving:
                    self._answer_jump(cell, cause, jump.time_s, jump.size_m)
            lasting = cell.jumps.lasting(table.time_s, cell.channel.snr)
            if lasting is not None and cell is table.serving and self._all_jumped_with(cell):
                self._answer_jump(cell, lasting[0], cell.channel.last_jump_s, lasting[1])

    def _answer_jump(self, cell: Cell, cause: JumpCause, time_s: float, size_m: float) -> None:
        if cause is JumpCause.LOST_SAMPLES:
            self.step_clock(time_s, f"Samples were lost ({round(-size_m * cell.geometry.samples_per_m)})")
            self._shift_forecasts(size_m)
        elif cause is JumpCause.CLOCK_STEP:
            self.step_clock(time_s, f"The delay has jumped by {size_m:,.1f} m")
        elif cause is JumpCause.REFLECTION:
            text = f"PCI {cell.pci} is heard by a reflection, which is {size_m:.0f} m longer and weaker."
            self._events.append(Event(self.table.time_s, EventCode.REFLECTION, text, warning=True))
        else:
            text = f"PCI {cell.pci} is heard directly again, by a path that is {-size_m:.0f} m shorter."
            self._events.append(Event(self.table.time_s, EventCode.REFLECTION, text))

    def _all_jumped_with(self, cell: Cell) -> bool:
        """A step of the clock moves every cell that was being tracked, within a second of one another."""
        time_s = cell.channel.last_jump_s
        return all(
            abs(other.channel.last_jump_s - time_s) < 1
            for other in self.table.cells.values()
            if other is not cell and other.channel.started_s < time_s and other.lock.heard
        )


def _lock_text(cell: Cell) -> str:
    text = f"Locked on PCI {cell.pci} at {cell.channel.cn0_dbhz():.0f} dB-Hz"
    if not cell.frame.framed:
        return f"{text}; there is no range until its PBCH is decoded."
    if cell.channel.cut_by_band:
        return f"{text}; the sample rate holds only part of its block, which makes the range coarser."
    return f"{text}."
