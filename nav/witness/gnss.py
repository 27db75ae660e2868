"""Decides at each epoch whether the GNSS position may be used."""

import math
from typing import NamedTuple

from ntnfix.nav.witness.separation import CONTRADICTING_RADII, GNSS_RADIUS_M, distance_m
from ntnfix.ntn_core.geometry.geodesy import horizontal_distance_m
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Event, Fix, GnssVerdict, SensorReading

# Design choices. One satellite gives a radius of about 10 km in its first minute, which checks very little.
_CHECKS_WITHIN_M, _STILL_CHECKS_WITHIN_M = 5e3, 10e3
# Under a loose network the radius may stay above those for long. A static terminal's GNSS that has stood
# still for this many epochs is then used all the same.
_STEADY_EPOCHS, _STEADY_CHECKS_WITHIN_M = 300, 25e3
_STRIKES = 3  # epochs in a row, so that one wild position is only left out
_PROBATION_EPOCHS = 60  # of agreement, after a conflict
_PROBATION_RADII = 1.5
_LOST_AFTER_S = 5.0
_SCATTER_M = 50.0  # a sound receiver stays this near to where it is, multipath included
_ANCHOR_EPOCHS = 20  # whose mean is where a static terminal's GNSS must stay
FASTEST_MPS = {"static": 0.0, "ship": 40.0, "vehicle": 120.0, "aircraft": 450.0}


class _Place(NamedTuple):
    time_s: float
    lat_deg: float
    lon_deg: float


class GnssWitness:
    """GNSS conflicts if the satellites rule its position out, or if it moves as the platform cannot."""

    def __init__(self, motion: str) -> None:
        self._motion = motion
        self._anchor: _Place | None = None  # the last position that was possible
        self._anchored = 0  # epochs since the last impossible move
        self._strikes = 0
        self._probation = 0  # epochs of agreement that are still needed
        self._refuted_at_m = math.inf
        self._seen_s: float | None = None
        self._agreed = False
        self.events: list[Event] = []

    def judge(self, reading: SensorReading, independent: Fix) -> GnssVerdict:
        time_s = independent.time_s
        if reading.gnss_lat_deg is None or reading.gnss_lon_deg is None:
            if self._seen_s is not None and time_s - self._seen_s >= _LOST_AFTER_S:
                self._seen_s, self._agreed = None, False
                self._tell(
                    time_s, EventCode.GNSS_LOST, "GNSS gives no position; the satellites carry on alone."
                )
            return "absent"
        self._seen_s = time_s
        place = _Place(time_s, reading.gnss_lat_deg, reading.gnss_lon_deg)
        radius_m, apart_m = math.inf, 0.0
        if independent.radius95_m is not None:
            radius_m = independent.radius95_m + GNSS_RADIUS_M
            apart_m = distance_m(independent, place.lat_deg, place.lon_deg)
        refuted = apart_m > CONTRADICTING_RADII * radius_m
        leap_m = self._impossible_move_m(place)
        if refuted or leap_m:
            self._strikes += 1
            if self._strikes >= _STRIKES:
                self._convict(place, apart_m if refuted else math.inf, self._cause(leap_m, apart_m, radius_m))
            return "conflicts" if self._probation else "unchecked"
        self._strikes = 0
        reach_m = _STILL_CHECKS_WITHIN_M if self._agreed else _CHECKS_WITHIN_M
        if self._motion == "static" and self._anchored >= _STEADY_EPOCHS:
            reach_m = _STEADY_CHECKS_WITHIN_M
        checked = radius_m <= reach_m and independent.status != "ambiguous"
        if self._probation:
            # A radius that has merely grown around a false position does not clear it.
            near = apart_m < min(_PROBATION_RADII * radius_m, self._refuted_at_m / 2)
            self._probation = self._probation - 1 if checked and near else _PROBATION_EPOCHS
            if self._probation:
                return "conflicts"
        if checked and not self._agreed:
            self._tell(time_s, EventCode.GNSS_AGREES, "GNSS agrees with the satellites, and is used.")
        self._agreed, self._refuted_at_m = checked, math.inf
        return "agrees" if checked else "unchecked"

    def _impossible_move_m(self, place: _Place) -> float:
        """Return how far the position has moved if the platform cannot have done so, and otherwise 0."""
        anchor = self._anchor or place
        moved_m = horizontal_distance_m(anchor.lat_deg, anchor.lon_deg, place.lat_deg, place.lon_deg)
        if moved_m > _SCATTER_M + FASTEST_MPS[self._motion] * (place.time_s - anchor.time_s):
            return moved_m
        if self._motion != "static":
            self._anchor = place
        self._anchored += 1
        if self._motion == "static" and self._anchored <= _ANCHOR_EPOCHS:
            east_deg = (place.lon_deg - anchor.lon_deg + 180) % 360 - 180
            lat_deg = anchor.lat_deg + (place.lat_deg - anchor.lat_deg) / self._anchored
            self._anchor = _Place(place.time_s, lat_deg, anchor.lon_deg + east_deg / self._anchored)
        return 0.0

    def _cause(self, leap_m: float, apart_m: float, radius_m: float) -> str:
        if not leap_m:
            return f"is {metres(apart_m)} from the satellites' fix, whose radius is {metres(radius_m)}"
        if self._motion == "static":
            return f"has moved {metres(leap_m)}, though the terminal is declared static"
        return f"has jumped {metres(leap_m)}, faster than the {self._motion} can move"

    def _convict(self, place: _Place, refuted_at_m: float, cause: str) -> None:
        if not self._probation:
            self._refuted_at_m = refuted_at_m
            text = f"The GNSS position {cause}. It may be spoofed, and is not used."
            self._tell(place.time_s, EventCode.GNSS_CONFLICTS, text)
        self._probation, self._agreed = _PROBATION_EPOCHS, False
        self._anchor, self._anchored = place, 1

    def _tell(self, time_s: float, code: EventCode, text: str) -> None:
        self.events.append(Event(time_s, code, text, warning=code is not EventCode.GNSS_AGREES))


def metres(length_m: float) -> str:
    return f"{length_m:.0f} m" if length_m < 1e3 else f"{length_m / 1e3:.1f} km"
