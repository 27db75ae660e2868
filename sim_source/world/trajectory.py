"""Where the terminal is: at rest or on a track, and wherever a fault has moved it."""

import math

import numpy as np

from ntnfix.ntn_core.geometry.geodesy import ecef_to_geodetic, enu_from_ecef, geodetic_to_ecef_m
from ntnfix.sim_source.channel.faults import Moved
from ntnfix.sim_source.settings import SimSettings


class Terminal:
    def __init__(self, settings: SimSettings) -> None:
        self._moves = settings.faults_of(Moved)
        self._track = None
        if settings.track is None:
            lat_rad, lon_rad = math.radians(settings.lat_deg), math.radians(settings.lon_deg)
            self._start_ecef_m = geodetic_to_ecef_m(lat_rad, lon_rad, settings.height_m)
        else:
            from ntnfix.sim_source.world.track import load_track

            self._track = load_track(settings.track, settings.height_m if settings.track_at_height else None)
            self._start_ecef_m = self._track.state(np.zeros(1))[0][0]

    def beside_start_ecef_m(self, east_m: float, north_m: float) -> np.ndarray:
        """Return the point that lies so far from the start, at the same height."""
        lat_rad, lon_rad, height_m = ecef_to_geodetic(self._start_ecef_m)
        on_tangent_m = self._start_ecef_m + np.array((east_m, north_m, 0.0)) @ enu_from_ecef(lat_rad, lon_rad)
        return geodetic_to_ecef_m(*ecef_to_geodetic(on_tangent_m)[:2], height_m)

    def state(self, time_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the ECEF position and velocity at true times, each of shape (times, 3)."""
        if self._track is None:
            position_m, velocity_mps = (
                np.tile(self._start_ecef_m, (len(time_s), 1)),
                np.zeros((len(time_s), 3)),
            )
        else:
            position_m, velocity_mps = self._track.state(time_s)
        for move in self._moves:
            shift_m = self.beside_start_ecef_m(move.east_m, move.north_m) - self._start_ecef_m
            done = np.clip((time_s - move.start_s) / move.duration_s, 0, 1)[:, None]
            position_m = position_m + shift_m * done**2 * (3 - 2 * done)
            velocity_mps = velocity_mps + shift_m * 6 * done * (1 - done) / move.duration_s
        return position_m, velocity_mps


def local_axes(position_ecef_m: np.ndarray) -> np.ndarray:
    """Return east, north and up at each of several points, shape (points, 3, 3)."""
    if (position_ecef_m == position_ecef_m[0]).all():
        return np.tile(enu_from_ecef(*ecef_to_geodetic(position_ecef_m[0])[:2]), (len(position_ecef_m), 1, 1))
    return np.array([enu_from_ecef(*ecef_to_geodetic(point)[:2]) for point in position_ecef_m])
