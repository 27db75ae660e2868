"""One satellite's orbit and feeder delay, drawn from the run of SIB19s that agree on them.

Times here are on the `FrameClock`'s count.
"""

import math
from collections import deque

import numpy as np

from ntnfix.nav.ephemeris.reports import NO_DELAY, OrbitReport
from ntnfix.ntn_core.constants import EARTH_GM_M3_PER_S2, EARTH_ROTATION_RAD_PER_S, SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.geometry.orbits import propagate

_LOWEST_PERIGEE_M = 6.48e6  # from the Earth's centre: about 100 km up
_HIGHEST_APOGEE_M = 5e7  # beyond the geostationary orbit

# A design choice: rounding is averaged over this long, in which our force model errs by under 1 cm.
_SMOOTHING_S = 8.0
# How an ephemeris ages, one sigma. The velocity's error is the paper's Table 3. The forces beyond J2 are
# those that put Sentinel-3A's precise orbit 3.5 m from our model after 240 s, and 38 m after 900 s.
_VELOCITY_SIGMA_MPS = 0.1
_ACCELERATION_SIGMA_MPS2 = 1e-4
# Reports of one orbit solution differ by no more than these, plus _GATE times their scatter and the ageing.
_ROUNDING_M = 2.3  # the diagonal of a step of 1.3 m on each axis
_VELOCITY_TOLERANCE_MPS = 1.0
_GATE = 4.0
_FIRST_SCATTER_M = 3.0  # of reports with the paper's errors
_SCATTER_MESSAGES = 10
# Design choices. A new solution, even one from TLEs or after a manoeuvre, lies this near the last.
_RENEWAL_M, _RENEWAL_MPS = 1000.0, 5.0
# A report this near is of the same satellite, though perhaps wrong, or a few turns of the frame number out.
_NEAR_M, _NEAR_MPS = 3e5, 400.0
# In low orbit: how fast a satellite moves and turns, and so what a doubt about the epoch costs.
_SPEED_MPS = 7500.0
_GRAVITY_MPS2 = 9.0

# ta-Info as a one-way range: the rounding of its terms, and the cubic term that it lacks.
_FEEDER_SIGMA_M = 0.18
_FEEDER_RATE_SIGMA_MPS = 0.01
_FEEDER_CUBIC_SIGMA_MPS3 = 0.03
_FEEDER_MAX_SIGMA_M = 2e6
_FEEDER_MESSAGES = 16
_FEEDER_TOLERANCE_M, _FEEDER_GATE = 30.0, 8.0  # design choices: another gateway differs by kilometres


def is_orbit(state: np.ndarray) -> bool:
    """Tell whether a body in this state would go round the Earth, above its air."""
    x, y, z, vx, vy, vz = state.tolist()
    vx, vy = vx - EARTH_ROTATION_RAD_PER_S * y, vy + EARTH_ROTATION_RAD_PER_S * x
    radius_m = math.hypot(x, y, z)
    if radius_m < _LOWEST_PERIGEE_M:
        return False
    inverse_axis = 2 / radius_m - (vx * vx + vy * vy + vz * vz) / EARTH_GM_M3_PER_S2
    radial = x * vx + y * vy + z * vz
    eccentricity_squared = (1 - radius_m * inverse_axis) ** 2 + radial**2 * inverse_axis / EARTH_GM_M3_PER_S2
    eccentricity = math.sqrt(max(eccentricity_squared, 0.0))
    return (
        1 - eccentricity > _LOWEST_PERIGEE_M * inverse_axis
        and 1 + eccentricity < _HIGHEST_APOGEE_M * inverse_axis
    )


class Broadcast:
    """A satellite as its reports describe it. `support` counts them."""

    def __init__(self, report: OrbitReport) -> None:
        self.latest = report
        self.support = 1
        self.sources = {report.sender}
        self.jump_sigma_m = 0.0  # what the renewals have shown of a solution's error
        self._scatter_m = _FIRST_SCATTER_M
        self._state = report.state
        self._delays = deque([report], _FEEDER_MESSAGES)
        self._other_delay: OrbitReport | None = None

    @property
    def corroborated(self) -> bool:
        return len(self.sources) > 1

    def state(self, time_s: float) -> np.ndarray:
        return propagate(self._state, time_s - self.latest.epoch_s)

    def overdue_s(self, time_s: float) -> float:
        """Return how long ago the validity ended: negative while it lasts."""
        return time_s - self.latest.epoch_s - self.latest.validity_s

    def ageing(self, time_s: float) -> tuple[float, float]:
        """Return the sigmas in position (m) and velocity (m/s) beyond those of a fresh report."""
        age_s, doubt_s = abs(time_s - self.latest.epoch_s), self.latest.epoch_sigma_s
        velocity_mps = _ACCELERATION_SIGMA_MPS2 * age_s
        return (
            (_VELOCITY_SIGMA_MPS + velocity_mps / 2) * age_s + _SPEED_MPS * doubt_s,
            velocity_mps + _GRAVITY_MPS2 * doubt_s,
        )

    def feeder(self, time_s: float) -> tuple[float, float, float]:
        """Return the one-way feeder range (m), its rate (m/s) and its sigma (m).

        ta-Info is a short polynomial, true only near its epoch, so each report counts by its nearness.
        """
        if self._delays[-1].config.common_delay in (None, NO_DELAY):
            return 0.0, 0.0, 0.0
        total = delay_s = rate = best = 0.0
        for report in self._delays:
            since_s = time_s - report.epoch_s
            weight = _feeder_sigma_m(report, since_s) ** -2
            total, best = total + weight, max(best, weight)
            delay_s += weight * report.delay.one_way_s(since_s)
            rate += weight * report.delay.one_way_rate(since_s)
        scale = SPEED_OF_LIGHT_MPS / total
        return max(scale * delay_s, 0.0), scale * rate, best**-0.5

    def distance_m(self, report: OrbitReport) -> float:
        """Return how far the report puts the satellite from here."""
        return math.hypot(*self._difference(report)[:3].tolist())

    def is_near(self, report: OrbitReport) -> bool:
        return self._within(report, self._difference(report), _NEAR_M, _NEAR_MPS)

    def is_renewed_by(self, report: OrbitReport) -> bool:
        """Tell whether the report could come from this solution for the orbit, or from the next one."""
        return self._within(report, self._difference(report), _RENEWAL_M, _RENEWAL_MPS)

    def absorb(self, report: OrbitReport) -> bool:
        """Take the report in if it is of the same solution, and say whether it was."""
        difference = self._difference(report)
        if not self._within(
            report, difference, _ROUNDING_M + _GATE * self._scatter_m, _VELOCITY_TOLERANCE_MPS
        ):
            return False
        gain = max(
            1 / (self.support + 1), -math.expm1(-abs(report.epoch_s - self.latest.epoch_s) / _SMOOTHING_S)
        )
        if report.epoch_sigma_s != self.latest.epoch_sigma_s:
            gain = 1.0
        scatter_m = min(math.hypot(*difference[:3].tolist()), 2 * _FIRST_SCATTER_M)
        self._scatter_m += (scatter_m - self._scatter_m) / _SCATTER_MESSAGES
        self._take(report, report.state - (1 - gain) * difference)
        return True

    def renew(self, report: OrbitReport) -> None:
        """Go over to the report's solution at once, so that the filter sees one clean jump."""
        # Two independent solutions differ by √2 times the error of each.
        sigma_m = self.distance_m(report) / math.sqrt(2)
        self.jump_sigma_m = max(sigma_m, math.hypot(sigma_m, self.jump_sigma_m) / math.sqrt(2))
        self._take(report, report.state)

    @property
    def delay_in_doubt(self) -> bool:
        """The latest ta-Info broke with those before it: damage, or a switch to another gateway."""
        return self._other_delay is not None

    def _take(self, report: OrbitReport, state: np.ndarray) -> None:
        self.support += 1
        self.sources.add(report.sender)
        self._state, self.latest = state, report
        self._absorb_delay(report)

    def _difference(self, report: OrbitReport) -> np.ndarray:
        return report.state - self.state(report.epoch_s)

    def _within(self, report: OrbitReport, difference: np.ndarray, limit_m: float, limit_mps: float) -> bool:
        x, y, z, vx, vy, vz = difference.tolist()
        position_m, velocity_mps = self.ageing(report.epoch_s)
        position_m += _SPEED_MPS * report.epoch_sigma_s
        velocity_mps += _GRAVITY_MPS2 * report.epoch_sigma_s
        return (
            math.hypot(x, y, z) <= limit_m + _GATE * position_m
            and math.hypot(vx, vy, vz) <= limit_mps + _GATE * velocity_mps
        )

    def _absorb_delay(self, report: OrbitReport) -> None:
        other, self._other_delay = self._other_delay, None
        if _delays_agree(self._delays[-1], report):
            self._delays.append(report)
        elif other is not None and _delays_agree(other, report):
            self._delays = deque([other, report], _FEEDER_MESSAGES)
        elif self._delays[-1].config.common_delay is None and report.sender != self._delays[-1].sender:
            self._delays = deque([report], _FEEDER_MESSAGES)  # a neighbour's list had left ta-Info out
        else:
            self._other_delay = report


def _feeder_sigma_m(report: OrbitReport, since_s: float) -> float:
    sigma_m = _FEEDER_SIGMA_M + _FEEDER_RATE_SIGMA_MPS * abs(since_s)
    drift = report.delay.drift_s_per_s
    if drift or report.delay.drift_variant_s_per_s2:
        sigma_m += _FEEDER_CUBIC_SIGMA_MPS3 * abs(since_s) ** 3
        sigma_m += SPEED_OF_LIGHT_MPS * abs(drift) / 2 * report.epoch_sigma_s
    return min(sigma_m, _FEEDER_MAX_SIGMA_M)


def _delays_agree(earlier: OrbitReport, later: OrbitReport) -> bool:
    """Compare both ways, so that a damaged drift shows as well as a damaged delay."""
    if earlier.config.common_delay is None and later.config.common_delay is None:
        return True
    span_s = later.epoch_s - earlier.epoch_s
    miss_s = max(
        abs(earlier.delay.one_way_s(span_s) - later.delay.one_way_s(0.0)),
        abs(later.delay.one_way_s(-span_s) - earlier.delay.one_way_s(0.0)),
    )
    sigma_m = _feeder_sigma_m(earlier, span_s) + _feeder_sigma_m(later, span_s)
    return SPEED_OF_LIGHT_MPS * miss_s <= _FEEDER_TOLERANCE_M + _FEEDER_GATE * sigma_m
