"""Decides at each epoch whether the GNSS position may be used.

GNSS is in conflict once it is seen to be wrong: the satellites rule its position out, or it moves as the
platform cannot. Only evidence ends a conflict. Either GNSS takes that move back, or the satellites show that
at least half of the error has gone.
"""

import math
from typing import NamedTuple

import numpy as np

from ntnfix.nav.witness.separation import (
    CONTRADICTING_RADII,
    GNSS_OFFSET_M,
    STRIKES,
    distance_m,
    east_north_m,
)
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Event, Fix, GnssVerdict, SensorReading

# The angles of a single epoch give about 25 km, which checks very little. This only names the verdict.
_CHECKED_WITHIN_M = 5e3
_LOST_AFTER_S = 5.0  # so that a receiver which reports only this often raises no warning
# A racing boat, the fastest train, and an airliner in the jet stream.
FASTEST_MPS = {"static": 0.0, "ship": 40.0, "vehicle": 120.0, "aircraft": 450.0}


class Judgement(NamedTuple):
    verdict: GnssVerdict
    usable: bool = False
    distance_m: float | None = None  # from the independent fix


class _Jumps:
    """The sum of the moves of GNSS that the platform cannot have made."""

    def __init__(self, motion: str) -> None:
        self._fastest_mps = FASTEST_MPS[motion]
        self._origin_deg: tuple[float, float] | None = None  # the last position; if static, the first
        self._time_s = 0.0
        self._mean_m, self._count = np.zeros(2), 0  # of a static terminal's sound positions, from the origin
        self._sum_m = np.zeros(2)

    def take(self, time_s: float, place_deg: tuple[float, float]) -> float:
        """Return the length of that sum, or 0 if it is within what sound GNSS does."""
        self._origin_deg = self._origin_deg or place_deg
        step_m = east_north_m(self._origin_deg, place_deg) - self._mean_m
        reach_m = GNSS_OFFSET_M + self._fastest_mps * abs(time_s - self._time_s)
        possible, self._time_s = math.hypot(*step_m) <= reach_m, time_s
        if not self._fastest_mps:
            self._count += possible
            self._mean_m += possible * step_m / self._count
            return 0.0 if possible else math.hypot(*step_m)
        self._origin_deg = place_deg
        if not possible:
            # Each jump also holds the platform's own step, so one that takes another back leaves two.
            self._sum_m += step_m
            if math.hypot(*self._sum_m) <= min(2 * reach_m, math.hypot(*step_m) / 2):
                self._sum_m = np.zeros(2)
        return math.hypot(*self._sum_m)


class GnssWitness:
    def __init__(self, motion: str) -> None:
        self._motion = motion
        self._jumps = _Jumps(motion)
        self._error_m = 0.0  # the largest that was seen in this conflict; 0 without one
        self._jumped = False  # the conflict began with a jump
        self._strikes = 0  # epochs in a row that speak for the other verdict
        self._seen_s: float | None = None
        self._agreed = False
        self.events: list[Event] = []

    def judge(self, reading: SensorReading, independent: Fix) -> Judgement:
        time_s = independent.time_s
        if reading.gnss_lat_deg is None or reading.gnss_lon_deg is None:
            if self._seen_s is not None and time_s - self._seen_s >= _LOST_AFTER_S:
                self._seen_s, self._agreed = None, False
                self._tell(
                    time_s, EventCode.GNSS_LOST, "GNSS gives no position; the satellites carry on alone."
                )
            return Judgement("absent")
        self._seen_s, place_deg = time_s, (reading.gnss_lat_deg, reading.gnss_lon_deg)
        placed = independent.radius95_m is not None
        radius_m = independent.radius95_m or math.inf
        apart_m = distance_m(independent, *place_deg) if placed else 0.0
        jump_m = self._jumps.take(time_s, place_deg)
        refuted = apart_m > CONTRADICTING_RADII * radius_m + GNSS_OFFSET_M
        error_m, shown_m = max(jump_m, refuted * apart_m), apart_m if placed else None

        if self._error_m:
            self._error_m = max(self._error_m, error_m)
            mended = (self._jumped and not jump_m) or apart_m + radius_m < self._error_m / 2
            if not self._persists(mended and not refuted):
                return Judgement("conflicts", False, shown_m)
            self._jumps, self._error_m = _Jumps(self._motion), 0.0
            self._jumps.take(time_s, place_deg)
        elif self._persists(error_m > 0):
            self._error_m, self._jumped, self._agreed = error_m, jump_m > 0, False
            cause = self._cause(jump_m, apart_m, radius_m)
            text = f"The GNSS position {cause}. It may be spoofed, and is not used."
            self._tell(time_s, EventCode.GNSS_CONFLICTS, text)
            return Judgement("conflicts", False, shown_m)
        elif error_m:
            return Judgement("unchecked", False, shown_m)

        reach_m = _CHECKED_WITHIN_M * (2 if self._agreed else 1)  # so that the verdict does not flicker
        checked = radius_m <= reach_m and independent.status != "ambiguous"
        if checked and not self._agreed:
            self._tell(time_s, EventCode.GNSS_AGREES, "GNSS agrees with the satellites, and is used.")
        self._agreed = checked
        return Judgement("agrees" if checked else "unchecked", placed, shown_m)

    def _persists(self, holds: bool) -> bool:
        self._strikes = (self._strikes + 1) * holds
        persists = self._strikes == STRIKES
        self._strikes %= STRIKES
        return persists

    def _cause(self, jump_m: float, apart_m: float, radius_m: float) -> str:
        if not jump_m:
            return f"is {metres(apart_m)} from the satellites' fix, whose radius is {metres(radius_m)}"
        if self._motion == "static":
            return f"has moved {metres(jump_m)}, though the terminal is declared static"
        return f"has jumped {metres(jump_m)}, faster than the {self._motion} can move"

    def _tell(self, time_s: float, code: EventCode, text: str) -> None:
        self.events.append(Event(time_s, code, text, warning=code is not EventCode.GNSS_AGREES))


def metres(length_m: float) -> str:
    return f"{length_m:.0f} m" if length_m < 1e3 else f"{length_m / 1e3:.1f} km"
