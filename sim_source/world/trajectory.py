"""Where the terminal is: at rest or on a track, and wherever a fault has moved it."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ntnfix.ntn_core.geometry.attitude import local_from_body
from ntnfix.ntn_core.geometry.geodesy import ecef_to_geodetic, enu_from_ecef, geodetic_to_ecef_m
from ntnfix.ntn_core.sensors.settings import ROLLING_MOTIONS
from ntnfix.sim_source.channel.faults import Moved
from ntnfix.sim_source.draws import Draws
from ntnfix.sim_source.settings import SimSettings

if TYPE_CHECKING:
    from ntnfix.sim_source.world.hull import Hull
    from ntnfix.sim_source.world.track import Track


class Terminal:
    def __init__(self, settings: SimSettings) -> None:
        self._moves = settings.faults_of(Moved)
        self._track = _track(settings)
        self._mount = settings.mount
        self._turns_antenna = False  # a vehicle without sensors is taken to keep its array level and to north
        self.hull: Hull | None = None  # None: the platform stays level, and heads north
        if self._track is None:
            lat_rad, lon_rad = math.radians(settings.lat_deg), math.radians(settings.lon_deg)
            self._start_ecef_m = geodetic_to_ecef_m(lat_rad, lon_rad, settings.height_m)
            return
        self._start_ecef_m = self._track.state(np.zeros(1))[0][0]
        self._turns_antenna = (
            settings.motion in ROLLING_MOTIONS
            or settings.has_sensor("attitude")
            or settings.has_sensor("compass")
        )
        if self._turns_antenna or settings.has_sensor("log"):
            from ntnfix.sim_source.world import hull

            self.hull = hull.Hull(settings, self._track)

    @property
    def tilts_antenna(self) -> bool:
        return any(self._mount.angles_deg) or (self._turns_antenna and not self._mount.stabilised)

    def local_from_antenna(self, angles_deg: np.ndarray) -> np.ndarray:
        """Return the antenna's rotation for each heading, pitch and roll of the platform."""
        carried = self._turns_antenna and not self._mount.stabilised
        return local_from_body(angles_deg * carried) @ local_from_body(self._mount.angles_deg)

    def angles_deg(self, time_s: np.ndarray) -> np.ndarray:
        """Return heading, pitch and roll, shape (times, 3)."""
        return np.zeros((len(time_s), 3)) if self.hull is None else self.hull.angles_deg(time_s)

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
        if self.hull is not None and self.hull.heaves:
            up, (heave_m, heave_mps) = local_axes(position_m)[:, 2], self.hull.heave(time_s)
            position_m, velocity_mps = (
                position_m - heave_m[:, None] * up,
                velocity_mps - heave_mps[:, None] * up,
            )
        for move in self._moves:
            shift_m = self.beside_start_ecef_m(move.east_m, move.north_m) - self._start_ecef_m
            done = np.clip((time_s - move.start_s) / move.duration_s, 0, 1)[:, None]
            position_m = position_m + shift_m * done**2 * (3 - 2 * done)
            velocity_mps = velocity_mps + shift_m * 6 * done * (1 - done) / move.duration_s
        return position_m, velocity_mps


def _track(settings: SimSettings) -> "Track | None":
    """SciPy's solvers are slow to import, so a static terminal does without them."""
    if settings.track is not None:
        from ntnfix.sim_source.world.track import load_track

        height_m = settings.height_m if settings.track_at_height else None
        return load_track(settings.track, height_m, without_heave=settings.motion == "ship")
    if settings.motion not in ROLLING_MOTIONS:
        return None
    from ntnfix.sim_source.world.circuits import CIRCUITS, CRUISING_HEIGHT_M, circuit_track

    cruising = settings.motion == "aircraft" and "height_m" not in settings.model_fields_set
    start = math.radians(settings.lat_deg), math.radians(settings.lon_deg)
    course_rad = 2 * math.pi * float(Draws(settings.seed).uniform("course", 0))
    height_m = CRUISING_HEIGHT_M if cruising else settings.height_m
    return circuit_track(CIRCUITS[settings.motion], *start, height_m, course_rad)


def local_axes(position_ecef_m: np.ndarray) -> np.ndarray:
    """Return east, north and up at each of several points, shape (points, 3, 3)."""
    if (position_ecef_m == position_ecef_m[0]).all():
        return np.tile(enu_from_ecef(*ecef_to_geodetic(position_ecef_m[0])[:2]), (len(position_ecef_m), 1, 1))
    return np.array([enu_from_ecef(*ecef_to_geodetic(point)[:2]) for point in position_ecef_m])
