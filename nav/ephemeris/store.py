"""SIB19 placed on the network's time, and where it puts each satellite at the instant of a measurement."""

import contextlib
import dataclasses
import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ntnfix.nav.ephemeris.association import Association
from ntnfix.nav.ephemeris.cells import MAX_CELLS, MAX_SATELLITES, CellMap, KnownCell, KnownSatellite
from ntnfix.nav.ephemeris.feeder import FeederRange
from ntnfix.nav.ephemeris.frame_clock import FrameClock
from ntnfix.nav.ephemeris.identity import Viewpoint
from ntnfix.nav.ephemeris.reports import RECENT_S, MessageTiming, OrbitReport
from ntnfix.nav.ephemeris.satellite import Broadcast, is_orbit
from ntnfix.nav.ephemeris.voter import EphemerisVoter
from ntnfix.nav.models.scales import REMINDER_S
from ntnfix.ntn_core.constants import SFN_PERIOD_S, SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import SUCCESSOR_PCI, Event, Label, Observable, Sib19Message
from ntnfix.ntn_core.nr.rrc import bcch, sib19

_NEGLIGIBLE_SIGMA_M = sib19.POSITION_STEP_M / 2

_UTC_STEP_S = 0.01  # of timeInfoUTC
_CONTRADICTED = EventCode.SIB19_REJECTED, "it contradicts the measurements"
_NO_ORBIT = "its ephemeris is no orbit round the Earth"

Judge = Callable[[Observable, Broadcast], bool | None]  # see `voter.Verdict`


@dataclass(frozen=True, slots=True)
class _Arrival:
    time_s: float
    pci: Label | None
    content: sib19.Sib19
    window_end_s: float | None


class EphemerisStore:
    """Give it SIB19 as it comes; for each epoch call `advance`, and then `complete` on each observable."""

    def __init__(self) -> None:
        self.serving: Label | None = None
        self._cells, self._clock = CellMap(), FrameClock()
        self._association = Association(self._cells, self._clock)
        self._waiting: deque[_Arrival] = deque(maxlen=MAX_SATELLITES)
        self._time_s = 0.0
        self._handover: tuple[Label | None, float] = (None, -math.inf)  # from which cell, and when
        self._events: list[Event] = []
        self._said: dict[tuple[str, Label | None], float] = {}

    def take(self, message: Sib19Message) -> None:
        """Decode a message. It waits for the next epoch, or for the first lock, to be placed in time."""
        time_s = self._time_s if message.time_s is None else message.time_s
        try:
            content = sib19.decode(message.uper)
        except InputError as error:
            self._reject(message.pci, f"it is {error}", time_s)
            return
        self._waiting.append(_Arrival(time_s, message.pci, content, message.window_end_s))
        if content.service_end_s is not None:
            with contextlib.suppress(InputError, KeyError):  # SIB9 need not share the message
                utc_s = _UTC_STEP_S * bcch.find(message.uper, "sib9")["timeInfo"]["timeInfoUTC"]
                self._association.utc_offset_s = utc_s - time_s

    def take_events(self) -> list[Event]:
        events, self._events = self._events, []
        return events

    def afresh(self, time_s: float) -> "EphemerisStore":
        """Return an empty store, but for messages that belong to a stream now at `time_s`."""
        store = EphemerisStore()
        store._waiting.extend(arrival for arrival in self._waiting if arrival.time_s <= time_s + RECENT_S)
        return store

    def advance(
        self, time_s: float, observables: Sequence[Observable], viewpoint: Viewpoint | None = None
    ) -> None:
        """Follow the network's clock and the cells, and judge the messages that have waited."""
        self._time_s = time_s
        ordered = sorted(observables, key=lambda observable: not observable.serving)
        serving = ordered[0].sat_id if ordered and ordered[0].serving else None
        if serving is not None and serving != self.serving:
            self._handover, self.serving = (self.serving, time_s), serving
        self._association.take(ordered, viewpoint)
        if not self._clock.started:
            return
        for _ in range(len(self._waiting)):
            arrival = self._waiting.popleft()
            if (arrival.pci is None and serving is None) or arrival.time_s > time_s + SFN_PERIOD_S:
                self._waiting.append(arrival)
            elif arrival.time_s > time_s - max(sib19.VALIDITIES_S):
                self._place(arrival)
        self._cells.forget(self._now_s, self._serving_cell.satellite)

    def network_time_s(self, time_s: float, clock_bias_m: float | None = None) -> float:
        """Return the network's time by the navigator's clock; without one, when the signal left."""
        if clock_bias_m is None:
            return self._clock.stamp_s(time_s, None, 0.0)
        return self._clock.refined_s(time_s, clock_bias_m, self._serving_cell.skew_s)

    def broadcasts(self) -> Iterator[tuple[Label, Broadcast]]:
        """Yield every satellite known, stale ones too, each under one of its cells."""
        cell = self._serving_cell
        if self.serving is not None and cell.satellite is not None:
            yield self.serving, cell.satellite.voter.held
        if cell.successor is not None and cell.successor is not cell.satellite:
            yield SUCCESSOR_PCI, cell.successor.voter.held
        for pci, satellite in self._cells.named():
            if satellite not in (cell.satellite, cell.successor) and pci != self.serving:
                yield pci, satellite.voter.held

    def usable(self, pci: Label) -> Broadcast | None:
        """Return a cell's orbit if the filter rests on it, and it is valid, undisputed and in service."""
        cell = self._cells[pci]
        if cell.satellite is None or self._association.service_may_have_ended(cell, self._time_s):
            return None
        voter = cell.satellite.voter
        return voter.held if voter.used and not self._objection(voter) else None

    @property
    def serving_area(self) -> tuple[float, float, float | None] | None:
        """The latitude, longitude and radius of the serving cell, as far as its SIB19 gives them."""
        return None if self.serving is None else self._cells[self.serving].area

    def take_misled(self) -> bool:
        """Tell whether an orbit that the filter used is no longer believed, so that it must start again."""
        voters = [satellite.voter for satellite in self._cells.satellites]
        misled = any(voter.misled for voter in voters)
        if misled:
            for voter in voters:
                voter.used = voter.misled = False
        return misled

    def complete(
        self, observable: Observable, judge: Judge | None = None, patience_s: float = 0.0
    ) -> Observable:
        """Return the observable with its satellite's state, or unchanged, with an event that says why.

        `judge` holds an orbit against the known position, and is None while there is none.
        The lack of a SIB19 is reported once it has lasted for `patience_s`.
        """
        pci = observable.sat_id
        cell = self._cells[pci]
        if cell.satellite is None:
            cell.unknown_since_s = min(cell.unknown_since_s, self._time_s)
            if observable.serving and self._time_s >= cell.unknown_since_s + patience_s:
                self._say_unknown(pci, cell)
            return observable
        voter = cell.satellite.voter
        fits = judge is None or voter.fits(partial(judge, observable))
        if objection := self._objection(voter) if fits else _CONTRADICTED:
            self._say(objection[0], pci, f"The SIB19 of cell {pci} is not used: {objection[1]}.")
            return observable
        voter.used = True
        stamp_s = self._clock.stamp_s(observable.time_s, observable.pseudorange_m, cell.skew_s)
        return _with_broadcast(observable, voter.held, stamp_s)

    @property
    def _now_s(self) -> float:
        return self._clock.now_s(self._time_s)

    @property
    def _serving_cell(self) -> KnownCell:
        return KnownCell() if self.serving is None else self._cells[self.serving]

    def _objection(self, voter: EphemerisVoter) -> tuple[EventCode, str] | None:
        if voter.disputed:
            return EventCode.SIB19_REJECTED, "its messages contradict one another"
        if voter.held.overdue_s(self._now_s) > 0:
            return EventCode.SIB19_EXPIRED, "it has expired"
        return None

    def _say_unknown(self, pci: Label, cell: KnownCell) -> None:
        if not self._clock.started and self._waiting:
            text = f"No position yet: SIB19 cannot be placed in time until the PBCH of cell {pci} is decoded."
        elif cell.former is not None:
            text = f"Cell {pci} has moved to another satellite, whose SIB19 has not come yet."
        else:
            text = (
                f"No position from cell {pci}: no SIB19 with its orbit has come yet. If it cannot be "
                "read from the air, use --sib19. A file of observables needs sat_x_m to sat_vz_mps."
            )
        self._say(EventCode.NO_SIB19, pci, text)

    def _place(self, arrival: _Arrival) -> None:
        pci = self.serving if arrival.pci is None else arrival.pci
        config = arrival.content.config
        state = None if config is None else config.state()
        if pci is None or config is None or state is None or not is_orbit(state):
            self._reject(pci, "it holds no ephemeris" if state is None else _NO_ORBIT)
            return
        if config.epoch is None and arrival.window_end_s is None:
            text = f"The SIB19 of cell {pci} states no epoch: each millisecond that it is late costs 7 m."
            self._say(EventCode.SIB19_NO_EPOCH, pci, text)
        cell = self._cells[pci]
        centre_deg = arrival.content.reference_location_deg
        cell.area = centre_deg and (*centre_deg, arrival.content.distance_threshold_m)
        timing = MessageTiming(
            self._clock.stamp_s(arrival.time_s, None, 0.0), cell.skew_s, arrival.window_end_s
        )
        readings = timing.own_readings(config, state)
        if self._is_outdated(arrival, cell, readings):
            return
        if self._needs_measurement(arrival, cell, readings[0]):
            self._waiting.append(arrival)
        elif (report := self._weigh_own(pci, cell, readings)) is not None and cell.satellite is not None:
            self._place_others(arrival.content, cell, timing, report, cell.satellite.number)

    def _is_outdated(self, arrival: _Arrival, cell: KnownCell, readings: list[OrbitReport]) -> bool:
        """Tell whether a message was sent by the satellite that served before a handover or a switch."""
        previous, at_s = self._handover
        before = None
        if arrival.time_s <= cell.left_s:
            before = cell.former
        elif arrival.pci is None and previous is not None and self._time_s - at_s <= RECENT_S:
            before = self._cells[previous].satellite
        return before not in (None, cell.satellite) and self._cells.find(readings) is before

    def _needs_measurement(self, arrival: _Arrival, cell: KnownCell, report: OrbitReport) -> bool:
        """Only a later measurement shows whether a report of another satellite is a switch or a fault."""
        if cell.satellite is None or cell.satellite.voter.held.is_near(report):
            return False
        return self._time_s - RECENT_S < cell.measured_s < arrival.time_s

    def _weigh_own(self, pci: Label, cell: KnownCell, readings: list[OrbitReport]) -> OrbitReport | None:
        """While the filter follows a cell, a report of another satellite is a fault, and is voted on."""
        satellite, inferred = cell.satellite, cell.inferred
        cell.inferred = False
        followed = (
            satellite is not None and satellite.voter.used and cell.measured_s > self._time_s - RECENT_S
        )
        if satellite is None or not (
            (followed and not inferred) or satellite.voter.held.is_near(readings[0])
        ):
            if satellite is not None and followed:
                satellite.voter.misled = True  # it was taken for the cell's satellite, and was not
            satellite = self._cells.find(readings)
            if satellite is None:
                self._cells.assign(pci, self._cells.add(readings[0]))
                return readings[0]
            satellite.continuity = None  # the cell's own word outweighs what the measurements suggested
            self._cells.assign(pci, satellite)
        voter = satellite.voter
        report = voter.weigh(readings, self._now_s)
        if report is None:
            miss_m = voter.held.distance_m(readings[0])
            self._reject(pci, f"it contradicts the orbit sent before, by {miss_m:.0f} m")
        elif voter.held.feeder.in_doubt:
            self._reject(pci, "its ta-Common breaks with the messages before it")
        return report

    def _place_others(
        self, content: sib19.Sib19, cell: KnownCell, timing: MessageTiming, own: OrbitReport, sender: int
    ) -> None:
        """Take in the neighbours of a cell, and the satellite that is to take the cell over."""

        def weigh(config: sib19.NtnConfig | None, likely: KnownSatellite | None) -> KnownSatellite | None:
            if config is None or (state := config.state()) is None:
                return None
            if not is_orbit(state):
                self._reject(None, _NO_ORBIT)
                return None
            readings = timing.listed_readings(config, state, own, sender)
            if cell.satellite is not None and cell.satellite.voter.held.is_renewed_by(readings[0]):
                return cell.satellite  # another of its own cells, which is no second source
            return self._cells.weigh(readings, likely, self._now_s)

        cell.service_end_s = content.service_end_s
        cell.successor = weigh(content.switch.config, cell.successor) if content.switch else None
        for neighbour in content.neighbours:
            if neighbour.pci is None or (listed := self._cells[neighbour.pci]) is cell:
                weigh(neighbour.config, None)
                continue
            satellite = weigh(neighbour.config, listed.satellite)
            # A cell that is being measured stays where the measurements have it.
            free = listed.satellite in (None, satellite) or listed.measured_s < self._time_s - RECENT_S
            if satellite is not None and free:
                self._cells.assign(neighbour.pci, satellite)

    def _reject(self, pci: Label | None, cause: str, time_s: float | None = None) -> None:
        subject = "A SIB19" if pci is None else f"A SIB19 for cell {pci}"
        self._say(EventCode.SIB19_REJECTED, pci, f"{subject} is not used: {cause}.", time_s)

    def _say(self, code: EventCode, pci: Label | None, text: str, time_s: float | None = None) -> None:
        """Report a trouble when it begins, and now and then while it lasts."""
        time_s = self._time_s if time_s is None else time_s
        if abs(time_s - self._said.get((code, pci), -math.inf)) >= REMINDER_S:
            if len(self._said) >= MAX_CELLS:
                self._said.clear()
            self._said[code, pci] = time_s
            self._events.append(Event(time_s, code, text, warning=True))


def with_state(
    observable: Observable, state: np.ndarray, feeder: FeederRange, **changes: float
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
        feeder_range_m=feeder.range_m,
        feeder_rate_mps=feeder.rate_mps if feeder.range_m else None,
        feeder_sigma_m=min(feeder.sigma_m, feeder.range_m) if feeder.range_m else None,
        **changes,  # type: ignore[arg-type]
    )


def _with_broadcast(observable: Observable, broadcast: Broadcast, stamp_s: float) -> Observable:
    """The filter knows the errors of a fresh SIB19. What age and jumps add reaches it through the sigmas."""
    feeder = broadcast.feeder.after(stamp_s)
    sent_s = stamp_s + feeder.range_m / SPEED_OF_LIGHT_MPS
    sigmas = {}
    if (
        position_sigma_m := math.hypot(broadcast.ageing(sent_s)[0], broadcast.jump_sigma_m)
    ) > _NEGLIGIBLE_SIGMA_M:
        sigmas["sat_position_sigma_m"] = position_sigma_m
    if feeder.sigma_m > _NEGLIGIBLE_SIGMA_M and observable.pseudorange_m is not None:
        sigmas["pseudorange_sigma_m"] = math.hypot(observable.pseudorange_sigma_m or 0.0, feeder.sigma_m)
    return with_state(observable, broadcast.state(sent_s), feeder, **sigmas)
