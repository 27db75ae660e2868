"""Two navigators side by side: an independent one, and one aided by GNSS or by a starting position."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from ntnfix.nav.filter.belief import Belief
from ntnfix.nav.models.aiding import PositionMeasurement, Prior
from ntnfix.nav.models.scales import CIRCLE_95
from ntnfix.nav.outputs.places import Hint, Mode
from ntnfix.nav.settings import NavSettings
from ntnfix.nav.solver import Solver
from ntnfix.nav.witness.gnss import FASTEST_MPS, GnssWitness, Judgement, metres
from ntnfix.nav.witness.separation import (
    CONTRADICTING_RADII,
    GNSS_OFFSET_M,
    STRIKES,
    distance_m,
    radii_apart,
    with_aided_advance,
    with_aided_position,
)
from ntnfix.nav.witness.state_file import TerminalState
from ntnfix.ntn_core.constants import EARTH_RADIUS_M
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Event, Fix, Label, Observable, SensorReading

_Source = Literal["start", "state", "gnss"]

# The 8 m that GPS keeps to at 95 %, if all of it lay on one axis; and a time that is good to a tenth of the
# usual interval between positions.
_GNSS_SIGMA_M, _GNSS_TIME_SIGMA_S = 4.0, 0.1
_CROOKED_MOUNT_RAD = math.radians(1.0)  # over three sigmas of the paper's mount
_NO_LONGER_BETTER = 0.9  # the aided radius over the independent one, at which a second filter is not worth it
_GIVEN_UP = "{} is {} from the satellites' fix, and is given up."
_NAMES: dict[_Source, str] = {
    "start": "The position given with --start",
    "state": "The stored position",
    "gnss": "The position that GNSS had given",
}


class WitnessedNavigator:
    """Gives the aided fix while the independent one bears it out, and otherwise the independent one.

    The owner's `start` is believed until it is contradicted. Any other aid moves the position, but the bounds
    come from the independent fix. The aided navigator exists only while it has something to add.
    """

    def __init__(self, settings: NavSettings, stored: Prior | None = None) -> None:
        self._settings = settings
        self._independent = Solver(
            settings,
            prior=_of_crooked_mount(stored),
            loop_delay=stored.loop_delay if stored else None,
            report_flagged_steps=False,
        )
        self._witness = GnssWitness(settings.motion)
        self._events: list[Event] = []
        self._source: _Source = "state"
        prior = stored
        if settings.start is not None:
            lat_deg, lon_deg, radius_m = settings.start
            self._source, sigma_m = "start", radius_m / CIRCLE_95
            prior = replace(stored or Prior(0, 0, None, 0), lat_deg=lat_deg, lon_deg=lon_deg, sigma_m=sigma_m)
            prior = replace(prior, height_m=None)
        self._aided = None if prior is None else Solver(settings, prior=prior)
        self._claim, self._first_s = prior, math.inf  # the starting position, while it may yet be refuted
        self._claim_name = _NAMES[self._source]
        self._strikes = 0
        self._gnss_hint: Hint | None = None
        self._log_dropped = False
        self._ranged: Label | None = None  # the cell of the last round trip
        self._best: tuple[Solver, Fix] | None = None  # what a restart should begin with

    def afresh(self) -> "WitnessedNavigator":
        """Return one that knows no position, not even `start`. It remembers a spoofer or a false cell."""
        fresh = WitnessedNavigator(self._settings.model_copy(update={"start": None}))
        fresh._witness = self._witness
        if self._independent.ground.named:
            fresh._independent.ground = self._independent.ground
        return fresh

    def update(
        self, time_s: float, observables: Sequence[Observable], sensors: SensorReading | None = None
    ) -> Fix:
        if sensors is not None and self._log_dropped:
            sensors = replace(sensors, speed_mps=None)
        unsteered = replace(sensors, heading_deg=None) if sensors and sensors.gnss_steering else sensors
        independent = self._independent.update(time_s, observables, unsteered)
        events = self._independent.take_events()
        self._events += events
        # For good, or a rival hypothesis would bend its current to fit the wrong speed, and win again.
        self._log_dropped |= any(event.code is EventCode.SENSOR_DROPPED for event in events)
        self._best = self._independent, independent
        self._ranged = next((one.sat_id for one in observables if one.range_m is not None), self._ranged)
        gnss = self._witness.judge(sensors, independent) if sensors and sensors.has_gnss else None
        self._gnss_hint = self._hint(sensors) if sensors and gnss and gnss.usable else None
        self._check_claim(independent)
        fix = self._aided_fix(independent, observables, sensors, gnss or Judgement("absent")) or independent
        return fix if gnss is None else replace(fix, gnss=gnss.verdict, gnss_distance_m=gnss.distance_m)

    def take_events(self) -> list[Event]:
        events = self._events + self._witness.events
        self._witness.events, self._events = [], []
        return events

    def belief(self) -> Belief | None:
        """Return the state by which to point and to judge SIB19. GNSS never has a part in it."""
        belief = self._independent.belief()
        if self._aided is not None and self._source == "start" and (belief is None or belief.ambiguous):
            return self._aided.belief()
        return belief

    def modes(self) -> list[Mode]:
        """Return the places that the satellites alone allow; none if they give no leave to transmit."""
        return self._independent.modes() if self._independent.may_search else []

    def hints(self, time_s: float) -> list[Hint]:
        """Return the positions from GNSS and from the start, for as long as they have not been refuted."""
        hints = [self._gnss_hint] if self._gnss_hint else []
        if (claim := self._claim) is not None:
            sigma_mps = FASTEST_MPS[self._settings.motion] / 3
            sigma_m = claim.sigma_m + sigma_mps * max(time_s - self._first_s, 0.0)
            hints.append(Hint(claim.lat_deg, claim.lon_deg, claim.height_m, sigma_m, sigma_mps=sigma_mps))
        return hints

    def state(self) -> TerminalState | None:
        if self._best is None or (belief := self._best[0].belief()) is None or belief.ambiguous:
            return None
        independent = self._independent.belief()  # a spoofer must not teach it a false delay
        return TerminalState.of(self._best[1], belief, independent.loop_delay if independent else None)

    def _check_claim(self, independent: Fix) -> None:
        """An aided navigator that starts far off may recover unaided, so the start itself is checked too."""
        claim, radius_m = self._claim, independent.radius95_m
        if claim is None or radius_m is None:
            return
        self._first_s = min(self._first_s, independent.time_s)
        travel_m = FASTEST_MPS[self._settings.motion] * (independent.time_s - self._first_s)
        claimed_m = CIRCLE_95 * claim.sigma_m + travel_m
        apart_m = distance_m(independent, claim.lat_deg, claim.lon_deg)
        if apart_m > 2 * CONTRADICTING_RADII * (radius_m + claimed_m):
            self._reject_start(independent.time_s, apart_m)
        elif radius_m < max(claimed_m, GNSS_OFFSET_M):
            self._claim = None

    def _reject_start(self, time_s: float, apart_m: float) -> None:
        text = _GIVEN_UP.format(self._claim_name, metres(apart_m))
        self._events.append(Event(time_s, EventCode.START_REJECTED, text, warning=True))
        self._claim = None
        if self._source != "gnss":
            self._aided = None

    def _aided_fix(
        self,
        independent: Fix,
        observables: Sequence[Observable],
        sensors: SensorReading | None,
        gnss: Judgement,
    ) -> Fix | None:
        if gnss.verdict == "conflicts" and self._source == "gnss":
            self._aided = None
        # A starting position gives way to GNSS only once the satellites have checked that.
        wanted = gnss.verdict == "agrees" or self._aided is None or self._source == "gnss"
        position = self._position(sensors) if sensors and gnss.usable and wanted else None
        if position is not None and (self._aided is None or self._source != "gnss"):
            self._aided, self._source = self._independent.as_aided(), "gnss"
            return None  # the copy has had this epoch already
        if self._aided is None:
            return None
        aided = self._aided.update(independent.time_s, observables, sensors, position)
        self._aided.take_events()
        apart = radii_apart(aided, independent)
        if aided.radius95_m is None or not self._stands(aided, independent, apart, position is not None):
            return None
        self._best = self._aided, aided
        if self._source == "start":
            return aided if apart <= 1 else None  # it keeps its own bounds, so the two must overlap
        if independent.radius95_m is None or apart > CONTRADICTING_RADII:
            return None
        fix = with_aided_position(independent, aided)
        if self._source == "gnss" and independent.status == "ambiguous":
            fix = replace(fix, status=aided.status)  # GNSS has chosen, and the radius still covers the others
        return fix if fix.sat_id == self._ranged else with_aided_advance(fix, aided)

    def _position(self, reading: SensorReading) -> PositionMeasurement:
        assert reading.gnss_lat_deg is not None and reading.gnss_lon_deg is not None
        speed_mps = math.hypot(reading.gnss_east_mps or 0.0, reading.gnss_north_mps or 0.0)
        height_m = reading.gnss_height_m if self._settings.height_m is None else None
        sigma_m = math.hypot(_GNSS_SIGMA_M, _GNSS_TIME_SIGMA_S * speed_mps)
        return PositionMeasurement(reading.gnss_lat_deg, reading.gnss_lon_deg, height_m, sigma_m)

    def _hint(self, reading: SensorReading) -> Hint:
        velocity_mps = reading.gnss_east_mps or 0.0, reading.gnss_north_mps or 0.0, 0.0
        sigma_mps = FASTEST_MPS[self._settings.motion] / 3 * (reading.gnss_east_mps is None)
        place = self._position(reading)
        return Hint(
            place.lat_deg, place.lon_deg, reading.gnss_height_m, place.sigma_m, velocity_mps, sigma_mps
        )

    def _stands(self, aided: Fix, independent: Fix, apart: float, fed: bool) -> bool:
        """Drop the aided navigator, and return False, if it is contradicted or no longer better."""
        if aided.radius95_m is None or independent.radius95_m is None:
            return True
        self._strikes = self._strikes + 1 if apart > CONTRADICTING_RADII else 0
        if self._strikes >= STRIKES or apart > 2 * CONTRADICTING_RADII:
            apart_m = distance_m(independent, aided.lat_deg, aided.lon_deg)
            if self._source != "gnss":
                self._reject_start(aided.time_s, apart_m)
            elif not fed:
                text = _GIVEN_UP.format(_NAMES["gnss"], metres(apart_m))
                self._events.append(Event(aided.time_s, EventCode.GNSS_CONFLICTS, text, warning=True))
        elif fed or aided.radius95_m < _NO_LONGER_BETTER * independent.radius95_m:
            return True
        self._aided, self._strikes = None, 0
        return False


def _of_crooked_mount(stored: Prior | None) -> Prior | None:
    """Return what even the independent navigator is told: roughly how crooked a mount is, if it is very.

    Otherwise its first angles would put it tens of kilometres away, and refute a position that is right.
    """
    if stored is None or math.hypot(*stored.mount_rotation_rad or ()) < _CROOKED_MOUNT_RAD:
        return None
    anywhere = Prior(stored.lat_deg, stored.lon_deg, None, EARTH_RADIUS_M)
    return replace(
        anywhere, mount_rotation_rad=stored.mount_rotation_rad, mount_sigma_rad=_CROOKED_MOUNT_RAD / 2
    )
