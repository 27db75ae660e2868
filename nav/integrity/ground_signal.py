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
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Event, Observable

_LOWEST_SERVICE_RAD = math.radians(10)  # TR 38.821's least elevation
_OUTLIERS = 2  # directions in a row that may be elsewhere, without the source having moved

_NAMED = (
    "The signal comes from a fixed direction, while its satellite should be crossing the sky. It may be a "
    "repeater or a false cell on the ground. It gives no position, and is not transmitted to."
)


class GroundSignal:
    def __init__(self, aoa_scale: float, events: list[Event]) -> None:
        self.named = False
        self.suspected = False  # it has not been seen to move as it should, so nothing is sent to it yet
        self._aoa_scale, self._events = aoa_scale, events
        self._direction: tuple[float, float, float] | None = None  # where it has been since the sweep began
        self._sweep_rad = self._time_s = 0.0  # the least by which the satellite has moved meanwhile
        self._elsewhere, self._moved = 0, False

    def check(self, time_s: float, o: Observable) -> None:
        """Take the serving satellite's observable."""
        if o.azimuth_deg is None or o.elevation_deg is None or not abs(o.azimuth_deg + o.elevation_deg) < 1e3:
            return
        azimuth_rad, elevation_rad = math.radians(o.azimuth_deg), math.radians(o.elevation_deg)
        level = math.cos(elevation_rad)
        direction = level * math.sin(azimuth_rad), level * math.cos(azimuth_rad), math.sin(elevation_rad)
        step_s, self._time_s = time_s - self._time_s, time_s
        pace_rad_per_s = _pace_rad_per_s(o)
        apart_rad = 0.0 if self._direction is None else math.dist(direction, self._direction)
        # Two directions of one source differ by no more than this.
        stated_rad = math.radians(o.elevation_sigma_deg or 0.0) or Azimuth.sigma * self._aoa_scale
        noise_rad = GATE_SIGMAS * 2**0.5 * stated_rad
        scatter_rad = max(2 * POINTING_RAD, noise_rad)
        self._elsewhere = self._elsewhere + 1 if apart_rad > scatter_rad else 0
        if self._direction is None or self._elsewhere > _OUTLIERS or step_s > BEAM_TIME_S:
            self._moved |= self._elsewhere > _OUTLIERS
            if self.named and self._elsewhere > _OUTLIERS:
                self.named = False
                self._events.append(
                    Event(time_s, EventCode.MODEL_FITS, "The signal's direction moves again.")
                )
            self._direction, self._sweep_rad, self._elsewhere = direction, 0.0, 0
        else:
            self._sweep_rad += pace_rad_per_s * step_s
        if self._sweep_rad > 2 * scatter_rad and not self._elsewhere and not self.named:
            self.named, self._moved = True, False
            self._events.append(Event(time_s, EventCode.NOT_A_SATELLITE, _NAMED, warning=True))
        slow = self._sweep_rad > stated_rad and apart_rad < self._sweep_rad and not self._elsewhere
        low = elevation_rad < _LOWEST_SERVICE_RAD and pace_rad_per_s * SLOT_LIFE_S > 2 * scatter_rad
        # A new signal must first be seen to move, if its angles are fine enough to show that within seconds.
        unproven = apart_rad < noise_rad < pace_rad_per_s * FADING_S / 2
        self.suspected = slow and self._sweep_rad > scatter_rad if self._moved else slow or low or unproven


def _pace_rad_per_s(o: Observable) -> float:
    x, y, z = o.sat_x_m or 0.0, o.sat_y_m or 0.0, o.sat_z_m or 0.0
    velocity_mps = o.sat_vx_mps or 0.0, o.sat_vy_mps or 0.0, o.sat_vz_mps or 0.0
    return math.hypot(*cross((x, y, z), velocity_mps)) / (x * x + y * y + z * z)
