"""One satellite's orbit and feeder delay, drawn from the run of SIB19s that agree on them.

Times here are on the `FrameClock`'s count.
"""

import math

import numpy as np

from ntnfix.nav.ephemeris.feeder import Feeder
from ntnfix.nav.ephemeris.frame_clock import HIGHEST_APOGEE_M
from ntnfix.nav.ephemeris.reports import OrbitReport
from ntnfix.nav.models.noise import EPHEMERIS_M, EPHEMERIS_MPS
from ntnfix.nav.models.scales import GATE_SIGMAS
from ntnfix.ntn_core.constants import (
    EARTH_GM_M3_PER_S2,
    EARTH_RADIUS_M,
    EARTH_ROTATION_RAD_PER_S,
    SFN_PERIOD_S,
)
from ntnfix.ntn_core.geometry.orbits import propagate
from ntnfix.ntn_core.nr.rrc.sib19 import POSITION_STEP_M

_LOWEST_PERIGEE_M = EARTH_RADIUS_M + 100e3  # the Kármán line
_ROUNDING_M = math.sqrt(3) * POSITION_STEP_M

_SMOOTHING_S = 8.0  # the time constant that averages the rounding; our force model errs by under 1 cm in it
# How an ephemeris ages, one sigma. The velocity's error is the paper's Table 3. The forces beyond J2 are
# those that put Sentinel-3A's precise orbit 3.5 m from our model after 240 s, and 38 m after 900 s.
_ACCELERATION_SIGMA_MPS2 = 1e-4
_FIRST_SCATTER_M = 2 * EPHEMERIS_M  # about how far a report lies from the mean of the earlier ones
# The velocities of two reports differ by 0.25 m/s (RMS) with Table 3's errors.
_VELOCITY_TOLERANCE_MPS = GATE_SIGMAS * math.sqrt(6) * EPHEMERIS_MPS
_RENEWAL_M = 1000.0  # a new solution lies this near the last, even if both come from TLEs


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
        and 1 + eccentricity < HIGHEST_APOGEE_M * inverse_axis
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
        self.feeder = Feeder(report)
        radius_m = math.hypot(*report.state[:3].tolist())
        self._gravity_mps2 = EARTH_GM_M3_PER_S2 / radius_m**2
        self._speed_mps = math.sqrt(self._gravity_mps2 * radius_m)

    @property
    def corroborated(self) -> bool:
        return len(self.sources) > 1

    def state(self, time_s: float) -> np.ndarray:
        return propagate(self._state, time_s - self.latest.epoch_s)

    def overdue_s(self, time_s: float) -> float:
        """Return how long ago the validity ended: negative while it lasts."""
        return time_s - self.latest.epoch_s - self.latest.validity_s

    def ageing(self, time_s: float, time_sigma_s: float = 0.0) -> tuple[float, float]:
        """Return the sigmas in position (m) and velocity (m/s) beyond those of a fresh report."""
        age_s, doubt_s = abs(time_s - self.latest.epoch_s), self.latest.epoch_sigma_s + time_sigma_s
        velocity_mps = _ACCELERATION_SIGMA_MPS2 * age_s
        return (
            (EPHEMERIS_MPS + velocity_mps / 2) * age_s + self._speed_mps * doubt_s,
            velocity_mps + self._gravity_mps2 * doubt_s,
        )

    def distance_m(self, report: OrbitReport) -> float:
        """Return how far the report puts the satellite from here."""
        return math.hypot(*self._difference(report)[:3].tolist())

    def is_near(self, report: OrbitReport) -> bool:
        """Tell whether it is the same satellite, even if wrong or some turns of the frame number out."""
        return self._within(report, self._difference(report), GATE_SIGMAS * SFN_PERIOD_S * self._speed_mps)

    def is_renewed_by(self, report: OrbitReport) -> bool:
        """Tell whether the report could come from this solution for the orbit, or from the next one."""
        return self._within(report, self._difference(report), _RENEWAL_M)

    def absorb(self, report: OrbitReport) -> bool:
        """Take the report in if it is of the same solution, and say whether it was."""
        difference = self._difference(report)
        if not self._within(report, difference, _ROUNDING_M + GATE_SIGMAS * self._scatter_m):
            return False
        gain = max(
            1 / (self.support + 1), -math.expm1(-abs(report.epoch_s - self.latest.epoch_s) / _SMOOTHING_S)
        )
        if report.epoch_sigma_s != self.latest.epoch_sigma_s:
            gain = 1.0
        scatter_m = min(math.hypot(*difference[:3].tolist()), 2 * _FIRST_SCATTER_M)
        self._scatter_m += (scatter_m - self._scatter_m) / _SMOOTHING_S  # at one report a second
        self._take(report, report.state - (1 - gain) * difference)
        return True

    def renew(self, report: OrbitReport) -> None:
        """Go over to the report's solution at once, so that the filter sees one clean jump."""
        # Two independent solutions differ by √2 times the error of each.
        sigma_m = self.distance_m(report) / math.sqrt(2)
        self.jump_sigma_m = max(sigma_m, math.hypot(sigma_m, self.jump_sigma_m) / math.sqrt(2))
        self._take(report, report.state)

    def _take(self, report: OrbitReport, state: np.ndarray) -> None:
        self.support += 1
        self.sources.add(report.sender)
        self._state, self.latest = state, report
        self.feeder.take(report)

    def _difference(self, report: OrbitReport) -> np.ndarray:
        return report.state - self.state(report.epoch_s)

    def _within(self, report: OrbitReport, difference: np.ndarray, limit_m: float) -> bool:
        """An error of position turns with the orbit, and so brings one of velocity."""
        x, y, z, vx, vy, vz = difference.tolist()
        position_m, velocity_mps = self.ageing(report.epoch_s, report.epoch_sigma_s)
        velocity_mps += limit_m * self._gravity_mps2 / self._speed_mps
        return (
            math.hypot(x, y, z) <= limit_m + GATE_SIGMAS * position_m
            and math.hypot(vx, vy, vz) <= _VELOCITY_TOLERANCE_MPS + GATE_SIGMAS * velocity_mps
        )
