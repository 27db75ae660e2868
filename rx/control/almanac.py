"""Where public orbits put the satellites, seen from a rough position. It only points the first search."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ntnfix.ntn_core.constants import EARTH_GM_M3_PER_S2, EARTH_ROTATION_RAD_PER_S
from ntnfix.ntn_core.geometry.geodesy import enu_from_ecef, geodetic_to_ecef_m
from ntnfix.rx.control.sky_grid import GOLDEN_ANGLE_RAD, hexagon

# A design choice. A TLE of a few days ago is some kilometres off, and a clock that is 2 s off adds 15 km.
_ORBIT_ERROR_M = 20e3
_MOUNT_ERROR = 0.015  # three sigmas of the paper's
_MOST_SATELLITES = 6  # a dense constellation has dozens in view, and then the list would save nothing


class SkyPatch(NamedTuple):
    """A disc of direction cosines that should hold one satellite."""

    u: float
    v: float
    radius: float


@dataclass(frozen=True)
class Almanac:
    position_m: np.ndarray  # (satellites, 3) at receiver time 0, on the ECEF axes of that instant
    inertial_mps: np.ndarray
    lat_deg: float
    lon_deg: float
    radius_m: float  # within which the terminal lies

    def patches(self, time_s: float, sky_radius: float) -> list[SkyPatch]:
        """Return those of the highest satellites, highest first. The orbits are carried on as circles."""
        distance_m = np.linalg.norm(self.position_m, axis=1, keepdims=True)
        rate_rad_per_s = np.sqrt(EARTH_GM_M3_PER_S2 / distance_m**3)
        angle_rad = rate_rad_per_s * time_s
        position_m = (
            np.cos(angle_rad) * self.position_m + np.sin(angle_rad) * self.inertial_mps / rate_rad_per_s
        )
        lat_rad = math.radians(self.lat_deg)
        lon_rad = math.radians(self.lon_deg) + EARTH_ROTATION_RAD_PER_S * time_s
        sight_m = (position_m - geodetic_to_ecef_m(lat_rad, lon_rad, 0.0)) @ enu_from_ecef(lat_rad, lon_rad).T
        range_m = np.linalg.norm(sight_m, axis=1)
        east, north, up = sight_m.T / range_m
        radius = np.minimum((self.radius_m + _ORBIT_ERROR_M) / range_m + _MOUNT_ERROR, 1.0)
        return [
            SkyPatch(float(east[row]), float(north[row]), float(radius[row]))
            for row in np.argsort(-up)[:_MOST_SATELLITES]
            if up[row] > 0 and math.hypot(east[row], north[row]) < sky_radius + radius[row]
        ]

    def sweep(
        self, number: int, time_s: float, step: float, sky_radius: float
    ) -> Iterator[tuple[float, float]]:
        """Yield one sweep's pointings. Every other sweep is of the highest alone, the likeliest to serve."""
        for patch in self.patches(time_s, sky_radius)[: None if number % 2 else 1]:
            for east, north in hexagon(step, patch.radius, number * GOLDEN_ANGLE_RAD):
                if math.hypot(patch.u + east, patch.v + north) < 1:
                    yield patch.u + east, patch.v + north
