"""Two navigators side by side: an independent one, and one aided by GNSS or by a starting position."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from ntnfix.nav.filter.belief import Belief
from ntnfix.nav.models.aiding import PositionMeasurement, Prior
from ntnfix.nav.settings import NavSettings
from ntnfix.nav.solver import Solver
from ntnfix.nav.witness.gnss import FASTEST_MPS, GnssWitness, metres
from ntnfix.nav.witness.separation import CONTRADICTING_RADII, covered, distance_m, radii_apart
from ntnfix.nav.witness.state_file import RADIUS95_PER_SIGMA, TerminalState
from ntnfix.ntn_core.constants import EARTH_RADIUS_M
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Event, Fix, GnssVerdict, Observable, SensorReading

_Source = Literal["start", "state", "gnss"]

# Design choices. A static terminal's GNSS cannot be dragged unnoticed, so only a constant offset is left to
# fear. With this share of the guaranteed bound, even that leaves the error within three radii.
_STATIC_GNSS_SHARE = 1 / 3
_GNSS_SIGMA_M, _GNSS_TIME_SIGMA_S = 5.0, 0.1
_STRIKES = 3  # epochs in a row, unless the two are twice as far apart as a contradiction needs
_LIKELY_RADII = 1.25  # further from the independent fix, a starting position is kept but not given out
_CROOKED_MOUNT_RAD, _REMOUNTED_SIGMA_RAD = math.radians(1.0), math.radians(0.5)
_NO_LONGER_BETTER = 0.9  # the aided radius over the independent one
_CONFIRMED_M = 200.0  # once the independent radius is this small, a later move says nothing of the start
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
        self._independent = Solver(settings, prior=_of_crooked_mount(stored), report_flagged_steps=False)
        self._witness = GnssWitness(settings.motion)
        self._events: list[Event] = []
        self._source: _Source = "state"
        prior = stored
        if settings.start is not None:
            lat_deg, lon_deg, radius_m = settings.start
            self._source, sigma_m = "start", radius_m / RADIUS95_PER_SIGMA
            prior = replace(stored or Prior(0, 0, None, 0), lat_deg=lat_deg, lon_deg=lon_deg, sigma_m=sigma_m)
            prior = replace(prior, height_m=None)
        self._aided = None if prior is None else Solver(settings, prior=prior)
        self._claim, self._first_s = prior, math.inf  # the starting position, while it may yet be refuted
        self._claim_name = _NAMES[self._source]
        self._strikes = 0
        self._log_dropped = False
        self._best: tuple[Solver, Fix] | None = None  # what a restart should begin with

    def update(
        self, time_s: float, observables: Sequence[Observable], sensors: SensorReading | None = None
    ) -> Fix:
        if sensors is not None and self._log_dropped:
            sensors = replace(sensors, speed_mps=None)
        independent = self._independent.update(time_s, observables, sensors)
        events = self._independent.take_events()
        self._events += events
        # For good, or a rival hypothesis would bend its current to fit the wrong speed, and win again.
        self._log_dropped |= any(event.code is EventCode.SENSOR_DROPPED for event in events)
        self._best = self._independent, independent
        verdict = self._witness.judge(sensors, independent) if sensors and sensors.has_gnss else None
        self._check_claim(independent)
        fix = self._aided_fix(independent, observables, sensors, verdict) or independent
        return fix if verdict is None else replace(fix, gnss=verdict)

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

    def state(self) -> TerminalState | None:
        if self._best is None or (belief := self._best[0].belief()) is None or belief.ambiguous:
            return None
        return TerminalState.of(self._best[1], belief)

    def _check_claim(self, independent: Fix) -> None:
        """An aided navigator that starts far off may recover unaided, so the start itself is checked too."""
        claim, radius_m = self._claim, independent.radius95_m
        if claim is None or radius_m is None:
            return
        self._first_s = min(self._first_s, independent.time_s)
        travel_m = FASTEST_MPS[self._settings.motion] * (independent.time_s - self._first_s)
        claimed_m = RADIUS95_PER_SIGMA * claim.sigma_m + travel_m
        apart_m = distance_m(independent, claim.lat_deg, claim.lon_deg)
        if apart_m > 2 * CONTRADICTING_RADII * (radius_m + claimed_m):
            self._reject_start(independent.time_s, apart_m)
        elif radius_m < max(claimed_m, _CONFIRMED_M):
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
        verdict: GnssVerdict | None,
    ) -> Fix | None:
        if verdict == "conflicts" and self._source == "gnss":
            self._aided = None
        position = self._position(sensors) if sensors and verdict == "agrees" else None
        if position is not None and (self._aided is None or self._source != "gnss"):
            self._aided, self._source = copy.deepcopy(self._independent), "gnss"
            return None  # the copy has had this epoch already
        if self._aided is None:
            return None
        aided = self._aided.update(independent.time_s, observables, sensors, position)
        self._aided.take_events()
        apart = radii_apart(aided, independent)
        if aided.radius95_m is None or not self._stands(aided, independent, apart, position is not None):
            return None
        self._best = self._aided, aided
        if self._source != "gnss" and apart > _LIKELY_RADII:
            return None
        if self._source == "start":
            return aided
        if independent.radius95_m is None:
            return None
        static_gnss = self._source == "gnss" and self._settings.motion == "static"
        return covered(aided, independent, _STATIC_GNSS_SHARE if static_gnss else 1.0)

    def _position(self, reading: SensorReading) -> PositionMeasurement:
        assert reading.gnss_lat_deg is not None and reading.gnss_lon_deg is not None
        speed_mps = math.hypot(reading.gnss_east_mps or 0.0, reading.gnss_north_mps or 0.0)
        height_m = reading.gnss_height_m if self._settings.height_m is None else None
        sigma_m = math.hypot(_GNSS_SIGMA_M, _GNSS_TIME_SIGMA_S * speed_mps)
        return PositionMeasurement(reading.gnss_lat_deg, reading.gnss_lon_deg, height_m, sigma_m)

    def _stands(self, aided: Fix, independent: Fix, apart: float, fed: bool) -> bool:
        """Drop the aided navigator, and return False, if it is contradicted or no longer better."""
        if aided.radius95_m is None or independent.radius95_m is None:
            return True
        self._strikes = self._strikes + 1 if apart > CONTRADICTING_RADII else 0
        if self._strikes >= _STRIKES or apart > 2 * CONTRADICTING_RADII:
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
        anywhere, mount_rotation_rad=stored.mount_rotation_rad, mount_sigma_rad=_REMOUNTED_SIGMA_RAD
    )
