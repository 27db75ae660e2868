"""Notices a signal that is no satellite's, such as a repeater's or a false cell's on the ground.

From anywhere on the Earth, a satellite crosses the sky at least as fast as it goes round the Earth's centre.
A direction that stands still while the ephemeris says that it must move is therefore not that satellite's.
The test needs no position. It says nothing of a geostationary satellite, or without angles.
"""

import math

from ntnfix.nav.models.measurements import Azimuth
from ntnfix.nav.models.noise import POINTING_RAD
from ntnfix.nav.models.scales import BEAM_TIME_S, FADING_S, GATE_SIGMAS, SLOT_LIFE_S
from ntnfix.nav.models.site import cross
from ntnfix.ntn_core.constants import EARTH_RADIUS_M
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Event, Observable

_LOWEST_SERVICE_RAD = math.radians(10)  # TR 38.821's least elevation
_LASTING_RAD = 2 * POINTING_RAD  # by which the array's own errors may shift a direction
_OUTLIERS = 2  # directions in a row that may be elsewhere, without the source having moved

_NAMED = (
    "The signal comes from a fixed direction, while its satellite should be crossing the sky. It may be a "
    "repeater or a false cell on the ground. It gives no position, and is not transmitted to."
)


class GroundSignal:
    def __init__(self, aoa_scale: float) -> None:
        self.named = False
        self.suspected = False  # it has not been seen to move as it should, so nothing is sent to it yet
        self._aoa_scale = aoa_scale
        self._direction: tuple[float, float, float] | None = None  # where it has been since the sweep began
        self._sigma_rad = 0.0  # of that direction, which a much finer one replaces
        self._sweep_rad = self._time_s = 0.0  # the least by which the satellite has moved meanwhile
        self._elsewhere, self._moved = 0, False

    def check(self, time_s: float, o: Observable, events: list[Event]) -> None:
        """Take the serving satellite's observable, and add to `events`."""
        if o.azimuth_deg is None or o.elevation_deg is None or not abs(o.azimuth_deg + o.elevation_deg) < 1e3:
            return
        azimuth_rad, elevation_rad = math.radians(o.azimuth_deg), math.radians(o.elevation_deg)
        level = math.cos(elevation_rad)
        direction = level * math.sin(azimuth_rad), level * math.cos(azimuth_rad), math.sin(elevation_rad)
        step_s, self._time_s = time_s - self._time_s, time_s
        pace_rad_per_s, overhead = _pace(o)
        apart_rad = 0.0 if self._direction is None else math.dist(direction, self._direction)
        stated_rad = math.radians(o.elevation_sigma_deg or 0.0) or Azimuth.sigma * self._aoa_scale
        noise_rad = GATE_SIGMAS * math.hypot(stated_rad, self._sigma_rad or stated_rad)
        scatter_rad = max(_LASTING_RAD, noise_rad)  # two directions of one source differ by no more
        self._elsewhere = self._elsewhere + 1 if apart_rad > scatter_rad else 0
        finer = self._sigma_rad > max(2 * stated_rad, _LASTING_RAD / GATE_SIGMAS)
        if self._direction is None or finer or self._elsewhere > _OUTLIERS or not 0 <= step_s <= BEAM_TIME_S:
            # A leap, as from a side lobe to the main one, is no satellite's motion.
            leapt = apart_rad > scatter_rad + 2 * overhead * self._sweep_rad
            self._moved |= self._elsewhere > _OUTLIERS and not leapt
            if self.named and self._elsewhere > _OUTLIERS:
                self.named = False
                events.append(Event(time_s, EventCode.MODEL_FITS, "The signal's direction moves again."))
            self._direction, self._sigma_rad = direction, stated_rad
            self._sweep_rad, self._elsewhere = 0.0, 0
        else:
            self._sweep_rad += pace_rad_per_s * step_s
        behind_rad = self._sweep_rad - apart_rad
        if behind_rad > max(2 * _LASTING_RAD, noise_rad) and not self._elsewhere and not self.named:
            self.named, self._moved = True, False
            events.append(Event(time_s, EventCode.NOT_A_SATELLITE, _NAMED, warning=True))
        slow = self._sweep_rad > stated_rad and behind_rad > 0 and not self._elsewhere
        if self._moved:
            self.suspected = slow and self._sweep_rad > scatter_rad
            return
        # A new signal must first be seen to move, if its angles are fine enough to show that within seconds.
        # Masts stand low, where an array's elevations are coarse, so a low signal is given longer.
        wait_s = 2 * BEAM_TIME_S if elevation_rad < 2 * _LOWEST_SERVICE_RAD else FADING_S / 2
        unproven = apart_rad < noise_rad < pace_rad_per_s * wait_s
        first = not self._sweep_rad and apart_rad < noise_rad  # it may rest on a few blocks alone
        low = elevation_rad - stated_rad - _LASTING_RAD < _LOWEST_SERVICE_RAD
        testable = pace_rad_per_s * SLOT_LIFE_S > 2 * _LASTING_RAD
        self.suspected = slow or unproven or (testable and (first or low))


def _pace(o: Observable) -> tuple[float, float]:
    """Return the satellite's rad/s about the Earth's centre, and how many times faster it seems overhead."""
    position_m = o.sat_x_m or 0.0, o.sat_y_m or 0.0, o.sat_z_m or 0.0
    velocity_mps = o.sat_vx_mps or 0.0, o.sat_vy_mps or 0.0, o.sat_vz_mps or 0.0
    radius_m = math.hypot(*position_m)
    return math.hypot(*cross(position_m, velocity_mps)) / radius_m**2, radius_m / (radius_m - EARTH_RADIUS_M)
