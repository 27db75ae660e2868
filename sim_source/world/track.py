"""A recorded track as motion that a vehicle could really make.

At 20 GHz a step of 1 cm/s in speed is a step of 0.7 Hz, so points cannot simply be joined. A cubic spline is
fitted that also keeps jerk, acceleration and, faintly, speed small. The last makes it cross a long gap in a
straight line, and come to rest after the final point.
"""

import logging

import numpy as np
from scipy.linalg import solveh_banded
from scipy.ndimage import gaussian_filter1d

from ntnfix.ntn_core.constants import EARTH_ECCENTRICITY_SQUARED, EARTH_RADIUS_M
from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.files.textfile import PathLike, row_error
from ntnfix.sim_source.world.track_files import read_points
from ntnfix.sim_source.world.track_points import Omissions

# Design choices: an airliner in a jet stream, and a car's hard braking.
MAX_SPEED_MPS = 400.0
MAX_ACCELERATION_MPS2 = 6.0

_LOG = logging.getLogger(__name__)
# Design choices, for a road vehicle or a ship whose receiver logs once a second and is good to decimetres.
_KNOT_S = 1.0
_ORDER = 4  # coefficients that bear on one instant
_POINT_SIGMA_M = 0.2  # against an acceleration and a jerk of spectral density 1
_OUTLIER_M = 3.0  # a point this far from the fit counts half
_LONGEST_GLITCH_POINTS = 10  # design choice: a longer excursion is more likely a second track than a glitch
_SHORTEST_BRAKING_S = 10.0
_BRAKING_MPS2 = 3.0
_REST_AFTER_BRAKINGS = 15  # time constants
_WAVE_AVERAGE_S = 15.0  # one sigma; leaves under a thousandth of a swell of 25 s
_REWEIGHTINGS = 5
_MAX_SOFTENINGS = 20

# The uniform cubic B-spline: row k multiplies the k-th power of the share of the knot interval gone by.
_BASIS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


class Track:
    """Time 0 is the file's first point.

    The spline carries the ellipsoid's normal, scaled to metres, and the height. Unlike latitude and longitude
    these are smooth at the poles and the date line, and unlike ECEF they cross a gap along the ground.
    """

    def __init__(
        self, coefficients: np.ndarray, start_s: float, duration_s: float, *, repeats: bool = False
    ) -> None:
        self.duration_s = duration_s
        self.repeats = repeats
        self._coefficients = coefficients
        self._start_s = start_s

    def state(self, time_s: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """Return ECEF position (m) and velocity (m/s), each shaped like `time_s` and then (3,)."""
        last = len(self._coefficients) - _ORDER
        time_s = time_s % self.duration_s if self.repeats else time_s
        knots = np.clip((np.asarray(time_s, float) - self._start_s) / _KNOT_S, 0, last)
        first = knots.astype(np.intp)
        share = (knots - first)[..., None]
        powers = _BASIS @ self._coefficients[first[..., None] + np.arange(_ORDER)]
        constant, linear, square, cube = np.moveaxis(powers, -2, 0)
        value = constant + share * (linear + share * (square + share * cube))
        rate = (linear + share * (2 * square + 3 * share * cube)) / _KNOT_S
        return _to_ecef(value, rate)


def load_track(path: PathLike, height_m: float | None = None, *, without_heave: bool = False) -> Track:
    """Read an NMEA, GPX or CSV track. `height_m` replaces the file's heights (0 if it has none).

    `without_heave` averages the waves out of the heights, for a caller who adds the heave itself.
    """
    omitted = Omissions(path)
    rows, time_s, lat_deg, lon_deg, heights_m = read_points(path, omitted).T
    lat_rad, lon_rad = np.radians(lat_deg), np.radians(lon_deg)
    normals = np.column_stack(
        (np.cos(lat_rad) * np.cos(lon_rad), np.cos(lat_rad) * np.sin(lon_rad), np.sin(lat_rad))
    )
    known = ~np.isnan(heights_m)
    if height_m is None and known.any():
        heights_m = np.interp(time_s, time_s[known], heights_m[known])
    else:
        if height_m is None:
            _LOG.warning("%s has no height that could be read, such as a column height_m; 0 m is used.", path)
        elif known.any():
            _LOG.info("%s: its heights give way to the height of %g m that was set.", path, height_m)
        heights_m = np.full(len(time_s), height_m or 0.0)
    points_m = np.column_stack((EARTH_RADIUS_M * normals, heights_m))
    kept = _without_glitches(path, rows, time_s, points_m, omitted)
    omitted.report(len(kept))
    if without_heave:
        points = _WAVE_AVERAGE_S / np.median(np.diff(time_s))
        points_m[kept, 3] = gaussian_filter1d(points_m[kept, 3], points)
    return _fit(path, time_s[kept] - time_s[kept[0]], points_m[kept])


def _impossible_steps(time_s: np.ndarray, points_m: np.ndarray) -> np.ndarray:
    """Return the indices of the points that no vehicle could have reached from the one before."""
    distances_m = np.linalg.norm(np.diff(points_m, axis=0), axis=1)
    return np.flatnonzero(distances_m > MAX_SPEED_MPS * np.maximum(np.diff(time_s), 1.0)) + 1


def _without_glitches(
    path: PathLike, rows: np.ndarray, time_s: np.ndarray, points_m: np.ndarray, omitted: Omissions
) -> np.ndarray:
    """Return the indices that remain when short excursions, such as a fix at 0° 0°, are left out.

    Impossible steps cut the track into runs. The chain of runs that a vehicle could follow and that holds
    the most points is the track.
    """
    runs = np.split(np.arange(len(rows)), _impossible_steps(time_s, points_m))
    totals, before = np.array([len(run) for run in runs]), np.full(len(runs), -1)
    ends = np.array([run[-1] for run in runs])
    for index, run in enumerate(runs):
        earlier = np.arange(max(0, index - 1 - _LONGEST_GLITCH_POINTS), index)
        distances_m = np.linalg.norm(points_m[ends[earlier]] - points_m[run[0]], axis=1)
        reach_m = MAX_SPEED_MPS * np.maximum(time_s[run[0]] - time_s[ends[earlier]], 1.0)
        if len(reachable := earlier[distances_m <= reach_m]):
            before[index] = reachable[totals[reachable].argmax()]
            totals[index] += totals[before[index]]
    kept, index = np.zeros(len(rows), bool), int(totals.argmax())
    while index >= 0:
        kept[runs[index]], index = True, before[index]
    cause = f"the track jumps faster than {MAX_SPEED_MPS:g} m/s"
    for run in (run for run in runs if not kept[run[0]]):
        if len(run) > _LONGEST_GLITCH_POINTS:
            raise row_error(path, int(rows[run[0] or run[-1] + 1]), cause)
        for row in rows[run].astype(int).tolist():
            omitted.reject(row, row_error(path, row, cause))
    return np.flatnonzero(kept)


def _fit(path: PathLike, time_s: np.ndarray, points_m: np.ndarray) -> Track:
    speeds_mps = np.linalg.norm(np.diff(points_m, axis=0), axis=1) / np.maximum(np.diff(time_s), 0.1)
    braking_s = max(
        _SHORTEST_BRAKING_S, min(float(np.percentile(speeds_mps, 90)), MAX_SPEED_MPS) / _BRAKING_MPS2
    )
    margin_s = _REST_AFTER_BRAKINGS * braking_s
    knots = (time_s + margin_s) / _KNOT_S
    first = knots.astype(np.intp)
    basis = np.vander(knots - first, _ORDER, increasing=True) @ _BASIS
    offsets_m = points_m - points_m[0]
    count = first[-1] + int(margin_s / _KNOT_S) + _ORDER
    roughness = _roughness_bands(count, braking_s)

    trust = np.ones(len(time_s))
    for _ in range(_REWEIGHTINGS):
        coefficients = _solve(first, basis, trust, offsets_m, roughness)
        fitted_m = sum(basis[:, [k]] * coefficients[first + k] for k in range(_ORDER))
        trust = 1 / (1 + np.sum((fitted_m - offsets_m) ** 2, axis=1) / _OUTLIER_M**2)

    # Where the fit is still harsher than a vehicle, heed the points less, over a widening stretch.
    for attempt in range(_MAX_SOFTENINGS):
        acceleration_mps2 = np.linalg.norm(np.diff(coefficients, 2, axis=0), axis=1) / _KNOT_S**2
        harsh = np.flatnonzero(acceleration_mps2 > MAX_ACCELERATION_MPS2)
        if not len(harsh):
            return Track(coefficients + points_m[0], -margin_s, float(time_s[-1]))
        after = np.searchsorted(harsh, knots)
        nearest = np.abs(harsh[np.clip([after - 1, after], 0, len(harsh) - 1)] - knots).min(axis=0)
        trust *= 0.25 ** np.exp(-((nearest / (3 + attempt)) ** 2))
        coefficients = _solve(first, basis, trust, offsets_m, roughness)
    at_s = np.argmax(acceleration_mps2) * _KNOT_S - margin_s
    raise InputError(
        f"{path} needs more than {MAX_ACCELERATION_MPS2:g} m/s² about {at_s:.0f} s from its start"
    )


def _roughness_bands(count: int, braking_s: float) -> np.ndarray:
    """Return the lower bands of the quadratic cost of speed, acceleration and jerk."""
    bands = np.zeros((_ORDER, count))
    for stencil, cost in (((-1, 1), braking_s**-2), ((1, -2, 1), 1.0), ((-1, 3, -3, 1), 1.0)):
        places = count - len(stencil) + 1
        for i, later in enumerate(stencil):
            for j, earlier in enumerate(stencil[: i + 1]):
                bands[i - j, j : j + places] += cost * later * earlier
    return bands


def _solve(
    first: np.ndarray, basis: np.ndarray, trust: np.ndarray, points_m: np.ndarray, roughness: np.ndarray
) -> np.ndarray:
    """Return the coefficients that best trade the misses at the points against roughness."""
    bands, count = roughness.copy(), roughness.shape[1]
    right = np.zeros((count, points_m.shape[1]))
    for i in range(_ORDER):
        weighted = trust * basis[:, i] / _POINT_SIGMA_M**2
        for axis, values_m in enumerate(points_m.T):
            right[:, axis] += np.bincount(first + i, weighted * values_m, count)
        for j in range(i + 1):
            bands[i - j] += np.bincount(first + j, weighted * basis[:, j], count)
    return solveh_banded(bands, right, lower=True)


def _to_ecef(value: np.ndarray, rate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Turn (scaled normal, height) and its rate into ECEF position and velocity."""
    length_m = np.sqrt(np.sum(value[..., :3] ** 2, axis=-1, keepdims=True))
    up = value[..., :3] / length_m
    up_rate = (rate[..., :3] - up * np.sum(up * rate[..., :3], axis=-1, keepdims=True)) / length_m
    sin_lat, sin_lat_rate = up[..., 2:], up_rate[..., 2:]
    squash = 1 - EARTH_ECCENTRICITY_SQUARED * sin_lat**2
    normal_m = EARTH_RADIUS_M / np.sqrt(squash)
    normal_rate_mps = normal_m * EARTH_ECCENTRICITY_SQUARED * sin_lat * sin_lat_rate / squash
    axes = np.array((1.0, 1.0, 1 - EARTH_ECCENTRICITY_SQUARED))
    reach_m = normal_m * axes + value[..., 3:]
    return reach_m * up, reach_m * up_rate + (normal_rate_mps * axes + rate[..., 3:]) * up
