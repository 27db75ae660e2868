"""Step 1 of section 4.2: a first position from nothing but the satellite's, and one epoch's angles."""

import math
from typing import NamedTuple

import numpy as np

from ntnfix.nav.filter.lmkf import minimise, new_scratch
from ntnfix.nav.filter.mixture import LOOSE_DELAY_M, LOOSE_LAG_S, LOOSE_LEAN_RAD_PER_S, LOOSE_MOUNT_RAD
from ntnfix.nav.models.aiding import Prior
from ntnfix.nav.models.measurements import AZIMUTH, ELEVATION, RATE
from ntnfix.nav.models.noise import UNKNOWN_DRIFT_MPS
from ntnfix.nav.models.scales import GATE_SIGMAS
from ntnfix.nav.models.site import Vector, distance_m, normal_at
from ntnfix.nav.models.state import (
    CLIMB,
    CORE_STATES,
    CURRENT,
    DRIFT,
    EAST,
    FEEDER_SHARE,
    FIRST_SLOT,
    HEIGHT,
    LAG,
    LEAN,
    LEEWAY,
    LOOP_DELAY,
    MOUNT,
    NO_SLOT,
    NORTH,
    SKY_SHIFT,
    SPEED_SCALE,
    SQUINT,
    STATE,
    TERRAIN,
    VELOCITY_EAST,
    VELOCITY_NORTH,
    Struct,
    new_struct,
)
from ntnfix.nav.settings import NavSettings
from ntnfix.ntn_core.constants import EARTH_RADIUS_M

POLAR_CAP_M = 200e3  # nearer to a pole than this, azimuth turns too fast with position to start from

ADMISSIBLE_M = math.radians(20) * EARTH_RADIUS_M  # about the sub-satellite point (Appendix C, IV)
_BEYOND_HORIZON_RAD = math.radians(1.5)  # for a terminal on a mountain
_RINGS = ((0.3, 4), (0.75, 6))  # (share of a region's radius, seeds): each is two steps from the next
_FITS_COST = 2 * GATE_SIGMAS**2  # both angles on the gate
COMPACT_M = 25e3  # the error of one epoch's angles. Beyond this sigma, an ellipse no longer describes a place


class Region(NamedTuple):
    """A cap of the Earth that must hold the terminal."""

    centre: np.ndarray
    radius_m: float

    def seeds(self) -> list[np.ndarray]:
        return [
            np.array(normal_at(self.centre, reach_m * math.sin(bearing), reach_m * math.cos(bearing)))
            for reach_m, count in ((share * self.radius_m, count) for share, count in _RINGS)
            for bearing in np.arange(0.5, count) * math.tau / count
        ]


def footprint(row: Struct) -> Region:
    """Return the region, about the sub-satellite point, from which the satellite is above the horizon."""
    position_m = row["position_m"]
    orbit_m = math.hypot(*position_m)
    return Region(
        position_m / orbit_m, (math.acos(EARTH_RADIUS_M / orbit_m) + _BEYOND_HORIZON_RAD) * EARTH_RADIUS_M
    )


def pole_distance_m(normal: np.ndarray | Vector) -> float:
    return EARTH_RADIUS_M * math.atan2(math.hypot(normal[0], normal[1]), abs(normal[2]))


def polar_cap(normal: np.ndarray) -> Region:
    return Region(np.array([0.0, 0.0, math.copysign(1.0, normal[2])]), 2 * POLAR_CAP_M)


def with_angles(rows: np.ndarray) -> np.ndarray:
    """Return a copy of the rows that hold both angles."""
    measured = rows["measured"]
    return rows.compress(~np.isnan(measured[:, AZIMUTH] + measured[:, ELEVATION]))


def first_state(time_s: float, normal: np.ndarray, height_m: float) -> Struct:
    """Return a state that knows only that the terminal is in the admissible region about `normal`."""
    state = new_struct(STATE)
    state["time_s"], state["origin"] = time_s, normal
    state["size"], state["serving_slot"] = CORE_STATES, NO_SLOT
    state["heard_s"], state["attitude_rad"] = -math.inf, math.nan
    state["x"][HEIGHT] = height_m
    covariance = state["covariance"]
    covariance[EAST, EAST] = covariance[NORTH, NORTH] = ADMISSIBLE_M**2
    return state


def set_priors(
    state: Struct, time_s: float, sigma_m: float, budget: Struct, settings: NavSettings, prior: Prior | None
) -> None:
    """Make a first state that of the `full` estimator. The prior's position is measured in the first row."""
    driving, height_m = settings.motion != "static", settings.height_m
    state["size"], state["driving"], state["array_fixed"] = FIRST_SLOT, driving, not driving
    state["time_s"] = state["mounted_s"] = time_s
    speed_mps = budget["first_speed_mps"] * driving
    sigmas = {
        EAST: sigma_m,
        NORTH: sigma_m,
        HEIGHT: budget["height_sigma_m"],
        VELOCITY_EAST: speed_mps,
        VELOCITY_NORTH: speed_mps,
        CLIMB: budget["grade"] * speed_mps,
        DRIFT: UNKNOWN_DRIFT_MPS,
        **dict(enumerate(LOOSE_MOUNT_RAD, start=MOUNT)),
        TERRAIN: budget["relief_m"] if driving and height_m is not None and budget["grade"] else 0.0,
        **dict.fromkeys(range(LEAN, CURRENT), LOOSE_LEAN_RAD_PER_S * (not driving)),
        LOOP_DELAY: LOOSE_DELAY_M,
        LAG: LOOSE_LAG_S,
        FEEDER_SHARE: 1 / 4,  # a Taylor series leaves a cubic, whose mean is a quarter of its last value
        CURRENT: budget["current_mps"],
        CURRENT + 1: budget["current_mps"],
        LEEWAY: budget["leeway_rad"] * driving,
        SPEED_SCALE: budget["speed_scale"] * driving,
        SQUINT: budget["squint"],
        SKY_SHIFT: budget["array_rad"],
        SKY_SHIFT + 1: budget["array_rad"],
    }
    indices, x, covariance = list(sigmas), state["x"], state["covariance"]
    covariance[indices, indices] = np.square(list(sigmas.values()))
    if prior is None:
        return
    for axis, angle_rad in enumerate(() if prior.mount_rotation_rad is None else prior.mount_rotation_rad):
        x[MOUNT + axis], covariance[MOUNT + axis, MOUNT + axis] = angle_rad, prior.mount_sigma_rad**2
    if prior.clock_drift_mps is not None:
        x[DRIFT], covariance[DRIFT, DRIFT] = prior.clock_drift_mps, prior.clock_drift_sigma_mps**2
        state["drift_known"] = True


def may_fit_twice(row: Struct) -> bool:
    """Say whether the circle from which the satellite stands at the measured elevation comes near a pole."""
    position_m, elevation_rad = row["position_m"], row["measured"][ELEVATION]
    circle_rad = math.acos(EARTH_RADIUS_M / math.hypot(*position_m) * math.cos(elevation_rad)) - elevation_rad
    return pole_distance_m(position_m) < circle_rad * EARTH_RADIUS_M + POLAR_CAP_M


def angle_solutions(rows: np.ndarray, budget: Struct, height_m: float) -> list[np.ndarray]:
    """Return the normals of the positions that fit one epoch's angles best; none if it has no angles."""
    rows = with_angles(rows)
    if len(rows) == 0:
        return []
    rows["slot"] = NO_SLOT
    region, scratch, fits = footprint(rows[0]), new_scratch(), []
    starts = region.seeds() + polar_cap(region.centre).seeds() if may_fit_twice(rows[0]) else []
    for start in [region.centre, *starts]:
        cost = minimise(first_state(0.0, start, height_m), rows, RATE, budget, scratch)
        fits.append((cost, np.array(normal_at(start, scratch.point[EAST], scratch.point[NORTH]))))
    fits.sort(key=lambda fit: fit[0])
    solutions = [fits[0][1]]
    for cost, normal in fits:
        if cost < fits[0][0] + _FITS_COST and all(distance_m(normal, s) > COMPACT_M for s in solutions):
            solutions.append(normal)
    return solutions
