"""Where public orbits put the satellites, seen from a rough position. That is good for pointing only."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ntnfix.ntn_core.constants import EARTH_GM_M3_PER_S2, EARTH_ROTATION_RAD_PER_S
from ntnfix.ntn_core.geometry.geodesy import enu_from_ecef, geodetic_to_ecef_m

# A design choice. A TLE of a few days ago is some kilometres off, and a clock that is 2 s off adds 15 km.
_ORBIT_ERROR_M = 20e3
_MOUNT_ERROR = 0.015  # in direction cosines: three sigmas of the paper's


class SkyPatch(NamedTuple):
    """A disc of east and north direction cosines that should hold one satellite."""

    u: float
    v: float
    radius: float


@dataclass(frozen=True)
class Almanac:
    position_m: np.ndarray  # (satellites, 3) at `time_s`, on the ECEF axes of that instant
    inertial_mps: np.ndarray
    lat_deg: float
    lon_deg: float
    radius_m: float  # within which the terminal lies
    time_s: float | None = 0.0  # the receiver's. None: now, so whenever the almanac is first used

    def patches(self, elapsed_s: float, count: int) -> list[SkyPatch]:
        """Return those of the highest satellites, highest first. The orbits are carried on as circles."""
        distance_m = np.linalg.norm(self.position_m, axis=1, keepdims=True)
        rate_rad_per_s = np.sqrt(EARTH_GM_M3_PER_S2 / distance_m**3)
        angle_rad = rate_rad_per_s * elapsed_s
        position_m = (
            np.cos(angle_rad) * self.position_m + np.sin(angle_rad) * self.inertial_mps / rate_rad_per_s
        )
        lat_rad = math.radians(self.lat_deg)
        lon_rad = math.radians(self.lon_deg) + EARTH_ROTATION_RAD_PER_S * elapsed_s
        sight_m = (position_m - geodetic_to_ecef_m(lat_rad, lon_rad, 0.0)) @ enu_from_ecef(lat_rad, lon_rad).T
        range_m = np.linalg.norm(sight_m, axis=1)
        east, north, up = sight_m.T / range_m
        radius = np.minimum((self.radius_m + _ORBIT_ERROR_M) / range_m + _MOUNT_ERROR, 1.0)
        highest = np.argsort(-up)[:count]
        return [
            SkyPatch(float(east[row]), float(north[row]), float(radius[row]))
            for row in highest
            if up[row] > 0
        ]
