"""How soon a terminal that measures no angles could connect. It shares no code with the navigator.

The range follows from how the Doppler shift changes, but for what the oscillator adds. This Bayesian
Cramér-Rao bound errs on the hopeful side. The orbit and the height are exact, the signal has no noise, the
oscillator's statistics are known, and the uplink's frequency is always right.
"""

import math
from typing import Any

import numpy as np

from ntnfix.ntn_core.constants import EARTH_RADIUS_M
from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS as C
from ntnfix.ntn_core.geometry.geodesy import enu_from_ecef, geodetic_to_ecef_m
from ntnfix.sim_source.gnb.cell import cell_layout
from ntnfix.sim_source.observables import simulate_observables
from ntnfix.sim_source.settings import SimSettings
from ntnfix.sim_source.terminal.clock import OSCILLATORS
from ntnfix.tools.runtime.simulation import configured
from ntnfix.tools.study.framework.scoring import Summary

_DURATION_S = 90
_SIGMAS_IN_BOUND = 1.96


def least_times(keys: dict[str, Any], scenario: str) -> Summary:
    """Return the least times from the lock at one site, which are infinite beyond `_DURATION_S`."""
    sim = configured(keys, scenario).sim
    sigmas_s = 2 * range_sigmas_m(sim, _DURATION_S) / C
    layout = cell_layout(sim, 0)
    assert layout is not None and layout.sib1.rach is not None
    shape = next(layout.prach.occasions(0, 0.0)).shape
    # Each step of the access waits for a slot in which the gNB can address a terminal.
    pace_s = len(layout.ssb_index) / len(layout.link_slots) * 15 / layout.zero.scs_hz
    # Second k has the epochs 0 to k, though the last of them ends only at k + 1.
    times_s = np.arange(0.0, _DURATION_S, pace_s)
    sigmas_then_s = sigmas_s[times_s.astype(int)]
    # No preamble does better than one that is heard whenever any of it arrives, aimed at the prior's peak.
    heard_s = shape.prefix_s + 2 * shape.repeats * shape.repeat_s
    chances = np.cumsum(heard_s / (math.sqrt(math.tau) * sigmas_then_s))
    whole_s = shape.prefix_s + 2 * (shape.repeats - 1) * shape.repeat_s  # in which a whole repeat arrives
    covered = 2 * _SIGMAS_IN_BOUND * sigmas_then_s <= layout.sib1.rach.max_attempts * whole_s
    return {
        "early_bound_us": 1e6 * _SIGMAS_IN_BOUND * sigmas_s[2],
        "late_bound_us": 1e6 * _SIGMAS_IN_BOUND * sigmas_s[30],
        "soonest_s": min(times_s[chances >= 0.5], default=math.inf) + pace_s,
        "one_round_s": min(times_s[covered], default=math.inf) + pace_s,
    }


def range_sigmas_m(sim: SimSettings, duration_s: int) -> np.ndarray:
    """Return the least sigma of the range to the serving satellite at each second, from the rates so far."""
    seen = [epoch.observables[0] for epoch, _ in simulate_observables(sim, duration_s) if epoch.observables]
    if len(seen) < duration_s:
        return np.full(duration_s, math.inf)
    place = math.radians(sim.lat_deg), math.radians(sim.lon_deg)
    satellite_m = np.array([(o.sat_x_m, o.sat_y_m, o.sat_z_m) for o in seen], float)
    sight_m = satellite_m - geodetic_to_ecef_m(*place, sim.height_m)
    velocity_mps = np.array([(o.sat_vx_mps, o.sat_vy_mps, o.sat_vz_mps) for o in seen], float)
    range_m = np.linalg.norm(sight_m, axis=1, keepdims=True)
    toward, level = sight_m / range_m, enu_from_ecef(*place)[:2].T
    rate_slopes = (np.vecdot(toward, velocity_mps)[:, None] * toward - velocity_mps) / range_m @ level
    # A Cholesky factor is causal, so each row of this is what its own second adds.
    whitened = np.linalg.solve(np.linalg.cholesky(drift_covariance(sim, duration_s)), rate_slopes)
    # The terminal is somewhere in the disc that the satellite serves, whose sigma is half its radius.
    lowest_rad = math.radians(sim.network.handover_elevation_deg)
    disc_rad = math.acos(EARTH_RADIUS_M / np.linalg.norm(satellite_m[0]) * math.cos(lowest_rad)) - lowest_rad
    information = np.eye(2) / (EARTH_RADIUS_M * disc_rad / 2) ** 2 + np.cumsum(
        whitened[:, :, None] * whitened[:, None], axis=0
    )
    slopes = toward @ level
    return np.sqrt(np.vecdot(slopes, np.linalg.solve(information, slopes[..., None])[..., 0]))


def drift_covariance(sim: SimSettings, duration_s: int) -> np.ndarray:
    """Return that of the oscillator's error at each second, in (m/s)². Its warm-up has a known shape."""
    clock, sizes, t = OSCILLATORS[sim.clock.kind], sim.error_sizes, np.arange(float(duration_s))
    warm_up = 1e-6 * sizes.clock_warm_up_ppm * np.expm1(-t / sizes.warm_up_time_s)
    swing = np.cos(math.tau * np.subtract.outer(t, t) / sizes.temperature_period_s)
    fractions = (
        clock.field_offset**2
        + np.outer(warm_up, warm_up)
        + (1e-6 * sizes.clock_temperature_ppm) ** 2 / 2 * swing
    )
    fractions += clock.h0 / 2 * np.eye(duration_s) + 2 * math.pi**2 * clock.h_minus_2 * np.minimum.outer(t, t)
    return C**2 * fractions
