"""Where random access should look first. Nothing here enters a fix or its bounds.

A preamble needs only the range to the satellite and its rate, so each place is a Gaussian in those two.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ntnfix.nav.models.scales import LINE_95
from ntnfix.nav.outputs.uplink import round_trip_us
from ntnfix.ntn_core.geometry.geodesy import enu_from_ecef, geodetic_to_ecef_m
from ntnfix.ntn_core.geometry.orbits import acceleration_mps2, light_path
from ntnfix.ntn_core.messages.records import Observable
from ntnfix.ntn_core.messages.uplink import UplinkPlace

# What a position does not explain of a round trip: the air, the orbit and a microsecond or two in the loop.
_PATH_SIGMA_M, _PATH_SIGMA_MPS = 200.0, 1.0
_UNKNOWN_HEIGHT_M = 1000.0
_UNKNOWN_CELL_RADIUS_M = 100e3  # more than a beam from low orbit has (TR 38.821, Table 6.1.1.1-2)
# These set the order of the search, and not whether it ends.
_HINTS_SHARE, _REFUTED_SIGMAS = 0.8, 5.0
_MOST_PATHS, _LEAST_PROBABILITY = 4, 0.01
# An advance that is less sure than this comes from the first seconds, when the right mode may be missing.
_SETTLED_US = 1000.0


class Mode(NamedTuple):
    """One of the places that fit, with the bounds that hold if it is the right one."""

    probability: float
    lat_deg: float
    lon_deg: float
    radius95_m: float
    # For the serving satellite, as in a `Fix`. None if there is none.
    timing_advance_us: float | None
    timing_advance_95_us: float | None
    range_rate_mps: float | None
    ellipse: tuple[float, float, float] = (0.0, 0.0, 0.0)  # its major and minor sigma, and azimuth in radians


class Hint(NamedTuple):
    """A position that nobody has checked."""

    lat_deg: float
    lon_deg: float
    height_m: float | None
    sigma_m: float
    velocity_enu_mps: tuple[float, float, float] = (0.0, 0.0, 0.0)
    sigma_mps: float = 0.0

    @classmethod
    def of_cell(cls, lat_deg: float, lon_deg: float, radius_m: float | None) -> "Hint":
        """A point that is anywhere in a disc has half its radius for a sigma."""
        return cls(lat_deg, lon_deg, None, (radius_m or _UNKNOWN_CELL_RADIUS_M) / 2)


class Path(NamedTuple):
    """The service link from one place: its range with the loop's delay, and its rate."""

    probability: float
    mean: np.ndarray
    covariance: np.ndarray
    acceleration_mps2: float

    def place(self, feeder_m: float) -> UplinkPlace:
        (range_m, rate_mps), (sigma_m, sigma_mps) = (
            self.mean.tolist(),
            np.sqrt(self.covariance.diagonal()).tolist(),
        )
        advance_us, bound_us = round_trip_us(range_m + feeder_m), round_trip_us(LINE_95 * sigma_m)
        correlation = float(self.covariance[0, 1]) / (sigma_m * sigma_mps)
        return UplinkPlace(self.probability, advance_us, bound_us, rate_mps, sigma_mps, correlation)


def likely_paths(
    modes: Sequence[Mode], hints: Sequence[Hint], satellite: Observable, sigma_mps: float
) -> list[Path]:
    """Return the paths from the modes, and from each hint that agrees with them: the first to try first.

    `sigma_mps` is that of the modes' velocity.
    """
    settled = [mode for mode in modes if (mode.timing_advance_95_us or math.inf) < _SETTLED_US]
    measured = [path for mode in settled if (path := _from_mode(mode, satellite, sigma_mps)) is not None]
    unsettled = 1 - sum(mode.probability for mode in settled) > _LEAST_PROBABILITY
    hinted = []
    for guess in filter(None, (_from_hint(hint, satellite) for hint in hints)):
        joint = [guess] if unsettled else [one for path in measured if (one := _joint(guess, path))]
        hinted += _scaled(joint, 1.0)
    hinted = _best(_scaled(hinted, _HINTS_SHARE), _MOST_PATHS // 2)  # so that a false one crowds no mode out
    return _best([*hinted, *_scaled(measured, 1 - _HINTS_SHARE * bool(hinted))], _MOST_PATHS)


def _best(paths: list[Path], count: int) -> list[Path]:
    likely = [path for path in paths if path.probability > _LEAST_PROBABILITY]
    return sorted(likely, key=lambda path: -path.probability / math.sqrt(path.covariance[0, 0]))[:count]


def _scaled(paths: list[Path], total: float) -> list[Path]:
    given = sum(path.probability for path in paths)
    return [path._replace(probability=total * path.probability / given) for path in paths if given]


def _from_hint(hint: Hint, satellite: Observable, axes_m: np.ndarray | None = None) -> Path | None:
    """Return None if the satellite is below the horizon there. `axes_m` are those of an error ellipse."""
    position = satellite.sat_x_m, satellite.sat_y_m, satellite.sat_z_m
    state = np.array((*position, satellite.sat_vx_mps, satellite.sat_vy_mps, satellite.sat_vz_mps), float)
    lat_rad, lon_rad = math.radians(hint.lat_deg), math.radians(hint.lon_deg)
    to_enu = enu_from_ecef(lat_rad, lon_rad)
    velocity_mps = np.array(hint.velocity_enu_mps) @ to_enu
    ground_m = geodetic_to_ecef_m(lat_rad, lon_rad, hint.height_m or 0.0)
    range_m, rate_mps, toward = light_path(state, ground_m, velocity_mps)
    turn = (state[3:] - velocity_mps - rate_mps * toward) / range_m
    slopes = np.array((toward, turn)) @ to_enu.T  # of the range and the rate, to east, north and up
    if slopes[0, 2] < 0:
        return None
    if axes_m is None:
        height_m = _UNKNOWN_HEIGHT_M if hint.height_m is None else min(hint.sigma_m, _UNKNOWN_HEIGHT_M)
        axes_m = np.diag((hint.sigma_m, hint.sigma_m, height_m))
    spread = slopes @ axes_m.T
    covariance = spread @ spread.T + np.diag((_PATH_SIGMA_M**2, _PATH_SIGMA_MPS**2 + hint.sigma_mps**2))
    acceleration = toward @ acceleration_mps2(*state[:5].tolist()) + range_m * turn @ turn
    return Path(1.0, np.array((range_m, rate_mps)), covariance, float(acceleration))


def _from_mode(mode: Mode, satellite: Observable, sigma_mps: float) -> Path | None:
    """The ellipse gives the rate's sigma and its correlation. The rest is the navigator's own."""
    major_m, minor_m, azimuth_rad = mode.ellipse
    sine, cosine = math.sin(azimuth_rad), math.cos(azimuth_rad)
    axes_m = np.array(((major_m * sine, major_m * cosine, 0), (minor_m * cosine, -minor_m * sine, 0)))
    path = _from_hint(Hint(mode.lat_deg, mode.lon_deg, None, 0.0, sigma_mps=sigma_mps), satellite, axes_m)
    if path is None or mode.timing_advance_us is None or mode.range_rate_mps is None:
        return None
    range_m = mode.timing_advance_us / round_trip_us(1.0) - (satellite.feeder_range_m or 0.0)
    sigma_m = (mode.timing_advance_95_us or 0.0) / round_trip_us(LINE_95)
    covariance = path.covariance + np.diag((max(sigma_m**2 - path.covariance[0, 0], 0.0), 0.0))
    return Path(
        mode.probability, np.array((range_m, mode.range_rate_mps)), covariance, path.acceleration_mps2
    )


def _joint(guess: Path, path: Path) -> Path | None:
    """Return what follows if both are right, or None if they cannot be."""
    miss, inverse = path.mean - guess.mean, np.linalg.inv(guess.covariance + path.covariance)
    if (squared := float(miss @ inverse @ miss)) > _REFUTED_SIGMAS**2:
        return None
    gain = guess.covariance @ inverse
    probability = path.probability * math.exp(-squared / 2) * math.sqrt(np.linalg.det(inverse))
    covariance = guess.covariance - gain @ guess.covariance
    sharper = guess if guess.covariance[0, 0] < path.covariance[0, 0] else path
    return Path(probability, guess.mean + gain @ miss, covariance, sharper.acceleration_mps2)
