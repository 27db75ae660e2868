"""The least error that any navigator can have in `everything`: a Bayesian Cramér-Rao bound.

It shares no code with the navigator, and errs on the hopeful side. The clock's temperature, the orbits, the
troposphere and the height are known exactly, and so are the statistics of all else. Each satellite has its
own time, so its ranges say no more than its rates do when those are nearly free of noise.
"""

import math

import numpy as np

from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.geometry.geodesy import enu_from_ecef, geodetic_to_ecef_m
from ntnfix.sim_source.channel.array_errors import RADOME_WAVENUMBER
from ntnfix.sim_source.channel.real_errors import RealErrors
from ntnfix.sim_source.observables import RATE_NOISE_MPS, simulate_observables
from ntnfix.sim_source.terminal.clock import OSCILLATORS
from ntnfix.tools.study.experiments.worlds.catalogue import WORLDS
from ntnfix.tools.study.experiments.worlds.runs import site_config
from ntnfix.tools.study.framework.scoring import Summary

WORLD = "everything"
_STEP_S = 4  # each row stands for the mean of this many epochs
_MOUNT_RAD = math.radians(0.3)  # Table 3
_TCXO_WALK_M2_PER_S3 = SPEED_OF_LIGHT_MPS**2 * 2 * math.pi**2 * OSCILLATORS["tcxo"].h_minus_2
_FREE_DRIFT_MPS = 1e4


def least_errors(seed: int, number: int, until_s: int) -> Summary:
    """Return the median error at one site: as the world is, and if its array had no radome."""
    sim = site_config(WORLDS[WORLD], seed, number).sim
    seen = [epoch.observables[0] for epoch, _ in simulate_observables(sim, until_s) if epoch.observables]
    seen = seen[::_STEP_S]
    place = math.radians(sim.lat_deg), math.radians(sim.lon_deg)
    to_enu = enu_from_ecef(*place)
    positions_m = np.array([(o.sat_x_m, o.sat_y_m, o.sat_z_m) for o in seen], float)
    sight_m = (positions_m - geodetic_to_ecef_m(*place, sim.height_m)) @ to_enu.T
    velocity_mps = np.array([(o.sat_vx_mps, o.sat_vy_mps, o.sat_vz_mps) for o in seen], float) @ to_enu.T
    times_s, satellites = np.array([o.time_s for o in seen]), np.array([o.sat_id for o in seen])
    rates = _rate_information(times_s, satellites, sight_m, velocity_mps, sim.real_errors)
    bare = sim.real_errors.model_copy(update={"radome_deg": 0.0})
    return {
        "least_m": _median_m(rates + _angle_information(sight_m, sim.real_errors)),
        "without_radome_m": _median_m(rates + _angle_information(sight_m, bare)),
    }


def _rate_information(
    times_s: np.ndarray,
    satellites: np.ndarray,
    sight_m: np.ndarray,
    velocity_mps: np.ndarray,
    sizes: RealErrors,
) -> np.ndarray:
    range_m = np.linalg.norm(sight_m, axis=1, keepdims=True)
    toward = sight_m / range_m
    slopes = ((np.vecdot(toward, velocity_mps)[:, None] * toward - velocity_mps) / range_m)[:, :2]
    offset_mps = 1e-6 * sizes.satellite_frequency_ppm * SPEED_OF_LIGHT_MPS / math.sqrt(3)
    covariance = _FREE_DRIFT_MPS**2 + _TCXO_WALK_M2_PER_S3 * np.minimum.outer(times_s, times_s)
    covariance += offset_mps**2 * np.equal.outer(satellites, satellites)
    covariance += RATE_NOISE_MPS**2 / _STEP_S * np.eye(len(times_s))
    return slopes.T @ np.linalg.solve(covariance, slopes)


def _angle_information(sight_m: np.ndarray, sizes: RealErrors) -> np.ndarray:
    """The rows are all the direction cosines to the east, and then all those to the north."""
    range_m = np.linalg.norm(sight_m, axis=1, keepdims=True)
    toward = sight_m / range_m
    uv = toward[:, :2]
    slopes = np.concatenate([(uv[:, [axis]] * uv - np.eye(2)[axis]) / range_m for axis in range(2)])
    mount = _MOUNT_RAD * np.array([np.cross(axis, toward)[:, :2].T.ravel() for axis in np.eye(3)])
    constants = np.vstack([mount, sizes.squint_percent / 100 * uv.T.ravel()])
    alike = np.exp(-(RADOME_WAVENUMBER**2) / 2 * np.square(uv[:, None] - uv).sum(axis=2))
    covariance = constants.T @ constants + math.radians(sizes.radome_deg) ** 2 * np.kron(np.eye(2), alike)
    covariance += math.radians(sizes.angle_noise_deg) ** 2 / _STEP_S * np.eye(len(slopes))
    return slopes.T @ np.linalg.solve(covariance, slopes)


def _median_m(information: np.ndarray) -> float:
    sigmas_m = np.linalg.eigvalsh(information) ** -0.5
    draws = np.random.default_rng(0).standard_normal((4000, 2))
    return float(np.median(np.linalg.norm(draws * sigmas_m, axis=1)))
