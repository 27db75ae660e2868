"""SIB19 placed on the network's time, and where it puts each satellite at the instant of a measurement."""

import dataclasses
import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ntnfix.nav.ephemeris.satellite import Broadcast, Report, is_orbit
from ntnfix.nav.ephemeris.voter import Ballot
from ntnfix.ntn_core.constants import SFN_PERIOD_S, SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Event, Label, Observable, Sib19Message
from ntnfix.ntn_core.nr.rrc import sib19

MAX_CELLS = 64
POINTING_GRACE_S = 600.0  # past its validity an orbit is no longer fit for ranging, but still for pointing

_MAX_WAITING = 32
_LATENCY_S = 0.5  # from the air to us: an epoch this little in the past is the current frame's
_UNSTATED_EPOCH_SIGMA_S = 0.05
_UNSTATED_VALIDITY_S = 30.0
_BACKWARD_STEP_S = 2.0  # lost samples only ever put the network's clock ahead of ours
_CLOCK_STEP_S = 0.3  # more than the light time to any two satellites can differ
_HANDOVER_S = 2.0
_REMINDER_S = 30.0
_NEGLIGIBLE_SIGMA_M = 0.5

_NO_ORBIT = "its ephemeris is no orbit round the Earth"

Judge = Callable[[Observable, Broadcast], bool | None]  # see `ballot.Verdict`


@dataclass(frozen=True, slots=True)
class _Arrival:
    time_s: float
    pci: Label | None
    content: sib19.Sib19


class EphemerisStore:
    """Give it SIB19 as it comes; for each epoch call `advance`, and then `complete` on each observable."""

    def __init__(self) -> None:
        self.serving: Label | None = None
        self._cells: dict[Label, Ballot] = {}
        self._waiting: deque[_Arrival] = deque(maxlen=_MAX_WAITING)
        self._time_s = 0.0
        self._offset_s: float | None = None  # the network's time of transmission minus ours of arrival
        self._clock_epoch = 0
        self._handover: tuple[Label | None, float] = (None, -math.inf)  # from which cell, and when
        self._events: list[Event] = []
        self._said: dict[tuple[str, Label | None], float] = {}

    def take(self, message: Sib19Message) -> None:
        """Decode a message. It waits for the next epoch, or for the first lock, to be placed in time."""
        time_s = self._time_s if message.time_s is None else message.time_s
        try:
            self._waiting.append(_Arrival(time_s, message.pci, sib19.decode(message.uper)))
        except InputError as error:
            self._reject(message.pci, f"it is {error}", time_s)

    def take_events(self) -> list[Event]:
        events, self._events = self._events, []
        return events

    def afresh(self, time_s: float) -> "EphemerisStore":
        """Return an empty store, but for messages that belong to a stream now at `time_s`."""
        store = EphemerisStore()
        store._waiting.extend(arrival for arrival in self._waiting if arrival.time_s <= time_s + _HANDOVER_S)
        return store

    def advance(self, time_s: float, observables: Sequence[Observable]) -> None:
        """Follow the network's clock and the serving cell, and judge the messages that have waited."""
        self._time_s = time_s
        ordered = sorted(observables, key=lambda observable: not observable.serving)
        serving = ordered[0].sat_id if ordered and ordered[0].serving else None
        if serving is not None and serving != self.serving:
            self._handover, self.serving = (self.serving, time_s), serving
        self._follow_clock(ordered)
        if self._offset_s is None:
            return
        self._forget(time_s + self._offset_s)
        for _ in range(len(self._waiting)):
            arrival = self._waiting.popleft()
            if (arrival.pci is None and serving is None) or arrival.time_s > time_s + SFN_PERIOD_S:
                self._waiting.append(arrival)
            elif arrival.time_s > time_s - max(sib19.VALIDITIES_S):
                self._place(arrival, arrival.time_s + self._offset_s)

    def network_time_s(self, time_s: float, delay_m: float | None = None) -> float:
        """Return `time_s - delay_m / c` on the network's unwrapped count; roughly, without `delay_m`."""
        expected_s = time_s + (self._offset_s or 0.0)
        if delay_m is None:
            return expected_s
        return _first_from(expected_s - _BACKWARD_STEP_S, time_s - delay_m / SPEED_OF_LIGHT_MPS)

    def broadcasts(self) -> Iterator[tuple[Label, Broadcast]]:
        """Yield every satellite known, stale ones too."""
        return ((pci, cell.held) for pci, cell in self._cells.items())

    def usable(self, pci: Label) -> Broadcast | None:
        """Return a cell's orbit if the filter rests on it, and it is still valid and undisputed."""
        cell = self._cells.get(pci)
        return cell.held if cell is not None and cell.used and not self._objection(cell) else None

    def take_misled(self) -> bool:
        """Tell whether an orbit that the filter used is no longer believed, so that it must start again."""
        misled = any(cell.misled for cell in self._cells.values())
        if misled:
            for cell in self._cells.values():
                cell.used = cell.misled = False
        return misled

    def complete(self, observable: Observable, judge: Judge | None = None) -> Observable:
        """Return the observable with its satellite's state, or unchanged, with an event that says why.

        `judge` holds an orbit against the known position, and is None while there is none.
        """
        pci = observable.sat_id
        cell = self._cells.get(pci)
        if cell is None:
            if observable.serving:
                self._say(EventCode.NO_SIB19, pci, self._why_unknown(pci))
            return observable
        if judge is not None and not cell.fits(partial(judge, observable)):
            objection: tuple[EventCode, str] | None = (
                EventCode.SIB19_REJECTED,
                "it contradicts the measurements",
            )
        else:
            objection = self._objection(cell)
        if objection:
            self._say(objection[0], pci, f"The SIB19 of cell {pci} is not used: {objection[1]}.")
            return observable
        cell.used = True
        stamp_s = self.network_time_s(observable.time_s, observable.pseudorange_m)
        return _with_broadcast(observable, cell.held, stamp_s)

    def _objection(self, cell: Ballot) -> tuple[EventCode, str] | None:
        if cell.disputed:
            return EventCode.SIB19_REJECTED, "its messages contradict one another"
        if cell.held.overdue_s(self.network_time_s(self._time_s)) > 0:
            return EventCode.SIB19_EXPIRED, "it has expired"
        return None

    def _why_unknown(self, pci: Label) -> str:
        if self._offset_s is None and self._waiting:
            return f"No position yet: SIB19 cannot be placed in time until the PBCH of cell {pci} is decoded."
        return (
            f"No position from cell {pci}: no SIB19 with its orbit has come. Give the receiver one with "
            "--sib19, or a file of observables the columns sat_x_m to sat_vz_mps."
        )

    def _follow_clock(self, observables: Sequence[Observable]) -> None:
        ranged = next(
            (observable for observable in observables if observable.pseudorange_m is not None), None
        )
        if ranged is None:
            return
        offset_s = self.network_time_s(ranged.time_s, ranged.pseudorange_m) - ranged.time_s
        if ranged.clock_epoch != self._clock_epoch or abs(offset_s - (self._offset_s or 0.0)) > _CLOCK_STEP_S:
            for cell in self._cells.values():
                cell.reopen()  # the step may hide whole turns of the frame number
        self._offset_s, self._clock_epoch = offset_s, ranged.clock_epoch

    def _place(self, arrival: _Arrival, heard_s: float) -> None:
        pci = self.serving if arrival.pci is None else arrival.pci
        config = arrival.content.config
        state = None if config is None else config.state()
        if pci is None or config is None or state is None or not is_orbit(state):
            self._reject(pci, "it holds no ephemeris" if state is None else _NO_ORBIT)
            return
        if config.epoch is None:
            text = f"The SIB19 of cell {pci} states no epoch: each millisecond that it is late costs 7 m."
            self._say(EventCode.SIB19_NO_EPOCH, pci, text)
        unstated = Report(config, state, pci, heard_s, _UNSTATED_VALIDITY_S, _UNSTATED_EPOCH_SIGMA_S)
        readings = _readings(config, state, unstated, heard_s - _LATENCY_S, own=True)
        if arrival.pci is None and self._is_from_previous_cell(readings):
            return
        if (report := self._weigh(pci, readings)) is not None:
            self._place_neighbours(arrival.content.neighbours, report, heard_s)

    def _is_from_previous_cell(self, readings: list[Report]) -> bool:
        previous, at_s = self._handover
        if previous is None or previous not in self._cells or self._time_s - at_s > _HANDOVER_S:
            return False
        return any(not self._cells[previous].held.miss_m(report) for report in readings)

    def _place_neighbours(self, neighbours: Sequence[sib19.Neighbour], own: Report, heard_s: float) -> None:
        seen = {own.sender}
        for neighbour in neighbours:
            pci, config = neighbour.pci, neighbour.config
            if pci is None or pci in seen or config is None or (state := config.state()) is None:
                continue
            seen.add(pci)
            if is_orbit(state):
                self._weigh(pci, _readings(config, state, own, heard_s - SFN_PERIOD_S / 2, own=False))
            else:
                self._reject(pci, _NO_ORBIT)

    def _weigh(self, pci: Label, readings: list[Report]) -> Report | None:
        cell = self._cells.get(pci)
        if cell is None:
            self._cells[pci] = Ballot(readings[0])
            return readings[0]
        report = cell.weigh(readings, self.network_time_s(self._time_s))
        if report is None:
            self._reject(
                pci, f"it contradicts the orbit sent before, by {cell.held.miss_m(readings[0]):.0f} m"
            )
        elif cell.held.delay_in_doubt:
            self._reject(pci, "its ta-Common breaks with the messages before it")
        return report

    def _forget(self, network_s: float) -> None:
        by_freshness = sorted(self._cells.items(), key=lambda item: item[1].held.overdue_s(network_s))
        for rank, (pci, cell) in enumerate(by_freshness):
            # What was heard once and never measured may be a phantom, born of a damaged PCI.
            grace_s = POINTING_GRACE_S if cell.used or cell.held.support > 1 or pci == self.serving else 0.0
            if rank >= MAX_CELLS or cell.held.overdue_s(network_s) > grace_s:
                del self._cells[pci]

    def _reject(self, pci: Label | None, cause: str, time_s: float | None = None) -> None:
        subject = "A SIB19" if pci is None else f"A SIB19 for cell {pci}"
        self._say(EventCode.SIB19_REJECTED, pci, f"{subject} is not used: {cause}.", time_s)

    def _say(self, code: EventCode, pci: Label | None, text: str, time_s: float | None = None) -> None:
        """Report a trouble when it begins, and now and then while it lasts."""
        time_s = self._time_s if time_s is None else time_s
        if abs(time_s - self._said.get((code, pci), -math.inf)) >= _REMINDER_S:
            if len(self._said) >= MAX_CELLS:
                self._said.clear()
            self._said[code, pci] = time_s
            self._events.append(Event(time_s, code, text, warning=True))


def _first_from(earliest_s: float, wrapped_s: float) -> float:
    """Return the first time, from `earliest_s` on, at which the frame number's clock shows `wrapped_s`."""
    return wrapped_s + SFN_PERIOD_S * math.ceil((earliest_s - wrapped_s) / SFN_PERIOD_S)


def _readings(
    config: sib19.NtnConfig, state: np.ndarray, default: Report, earliest_s: float, *, own: bool
) -> list[Report]:
    """Return the report with its likeliest epoch, then with any other that a delay on its way allows.

    `default` gives the sender, and the epoch and validity if the configuration leaves them out.
    """
    validity_s = config.validity_s or default.validity_s
    if config.epoch is None:
        return [Report(config, state, default.sender, default.epoch_s, validity_s, default.epoch_sigma_s)]
    epoch_s = _first_from(earliest_s, config.epoch.seconds)
    early = epoch_s - earliest_s < _LATENCY_S
    epochs_s = [epoch_s, epoch_s + SFN_PERIOD_S] if early else [epoch_s]
    if epoch_s - earliest_s > SFN_PERIOD_S / 2:
        epochs_s.append(epoch_s - SFN_PERIOD_S)
    return [
        Report(config, state, default.sender, at_s, validity_s, doubtful=early and own) for at_s in epochs_s
    ]


def with_state(
    observable: Observable, state: np.ndarray, feeder_range_m: float, **changes: float
) -> Observable:
    x, y, z, vx, vy, vz = state.tolist()
    return dataclasses.replace(
        observable,
        sat_x_m=x,
        sat_y_m=y,
        sat_z_m=z,
        sat_vx_mps=vx,
        sat_vy_mps=vy,
        sat_vz_mps=vz,
        feeder_range_m=feeder_range_m,
        **changes,  # type: ignore[arg-type]
    )


def _with_broadcast(observable: Observable, broadcast: Broadcast, stamp_s: float) -> Observable:
    """A frame passes the reference point at `stamp_s`, and leaves the satellite a feeder delay later."""
    feeder_m, _, feeder_sigma_m = broadcast.feeder(stamp_s)
    sent_s = stamp_s + feeder_m / SPEED_OF_LIGHT_MPS
    position_sigma_m, velocity_sigma_mps = broadcast.ageing(sent_s)
    sigma_m = math.hypot(position_sigma_m, feeder_sigma_m)
    sigmas = {}
    # The filter knows the errors of a fresh SIB19; what age adds must reach it through the sigmas.
    if sigma_m > _NEGLIGIBLE_SIGMA_M and observable.pseudorange_m is not None:
        sigmas["pseudorange_sigma_m"] = math.hypot(observable.pseudorange_sigma_m or 0.0, sigma_m)
    if sigma_m > _NEGLIGIBLE_SIGMA_M and observable.pseudorange_rate_sigma_mps is not None:
        sigmas["pseudorange_rate_sigma_mps"] = math.hypot(
            observable.pseudorange_rate_sigma_mps, velocity_sigma_mps
        )
    return with_state(observable, broadcast.state(sent_s), feeder_m, **sigmas)
