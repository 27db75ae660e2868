"""The time update, equation (9), and the change of origin. Both are linear, and exact for any step."""

import math

from ntnfix.nav.models.site import Vector, offset_jacobian, offset_m, site_at, vector
from ntnfix.nav.models.state import (
    BIAS,
    CARRIER,
    CHAIN_BIAS,
    CLIMB,
    DRIFT,
    EAST,
    FAULT_ARC,
    FAULT_POSITION,
    FAULT_RATE,
    FAULT_VELOCITY,
    FIRST_SLOT,
    MULTIPATH,
    NO_SLOT,
    NORTH,
    PATH_RATE,
    SATELLITE_RANGE,
    SATELLITE_RATE,
    SLOT_STATES,
    TERRAIN,
    VELOCITY_EAST,
    VELOCITY_NORTH,
    Struct,
    slot_start,
    subroutine,
)
from ntnfix.ntn_core.kernels.jit import kernel

# The correlation times of the Gauss-Markov errors.
_MULTIPATH_TIME_S = 10.0
_PATH_RATE_TIME_S = 7.0
_BEAM_TIME_S = 16.0
_SATELLITE_RANGE_TIME_S = 3000.0  # an ephemeris error changes slowly along the line of sight
_SATELLITE_RATE_TIME_S = 200.0

_CARRIER_WALK_M2_PER_S3 = 0.1  # the free oscillator of an LNB

# A vehicle's velocity on each axis and its rate of climb are Gauss-Markov processes too.
# The velocity's sigma starts at SPEED_MPS and follows the drive: quickly up, and slowly down.
_ACCELERATION_M2_PER_S3 = 2.0
SPEED_MPS, _LEAST_SPEED_MPS = 12.0, 6.0
_SPEEDING_UP_S, _SLOWING_DOWN_S = 40.0, 200.0
GRADE, _CLIMB_TIME_S = 0.025, 10.0  # the sigma of the climb is this share of the velocity's
# About a given height, the road is taken to be level until the estimate strays, and hilly long after.
RELIEF_M, _RELIEF_PER_RISE, _LEVELLING_S = 6.0, 2.0, 600.0
_TOWN_SPEED_MPS, _RELIEF_PER_MPS = 9.0, 2.0  # a faster one soon covers more than a town's level ground
_CRUISE_M2_PER_S3 = 1e-4  # a ship's, or a train's

# A faulty ephemeris wanders as its error turns with the orbit: m/s in a second, per metre of error.
_FAULT_WALK_PER_S2 = 1e-5
_ARC_WALK_PER_S = 1e-4  # a reflection's offset turns as its satellite crosses the sky


@subroutine
def _integrate(state: Struct, level: int, slope: int, time_s: float) -> None:
    state.x[level] += time_s * state.x[slope]
    for other in range(state.size):
        state.covariance[level, other] += time_s * state.covariance[slope, other]
    for other in range(state.size):
        state.covariance[other, level] += time_s * state.covariance[other, slope]


@subroutine
def _fade(state: Struct, index: int, time_constants: float, sigma: float) -> None:
    """Advance a Gauss-Markov state."""
    kept = math.exp(-time_constants)
    state.x[index] *= kept
    for other in range(state.size):
        state.covariance[index, other] *= kept
        state.covariance[other, index] *= kept
    state.covariance[index, index] += sigma**2 * (1 - kept**2)


@subroutine
def _ramp(state: Struct, level: int, slope: int, step_s: float, walk: float) -> None:
    """Advance a state whose slope is a random walk."""
    _integrate(state, level, slope, step_s)
    state.covariance[level, level] += walk * step_s**3 / 3
    state.covariance[level, slope] += walk * step_s**2 / 2
    state.covariance[slope, level] += walk * step_s**2 / 2
    state.covariance[slope, slope] += walk * step_s


@subroutine
def _drive(state: Struct, level: int, slope: int, step_s: float, sigma: float, time_s: float) -> None:
    """Advance a state whose slope is a Gauss-Markov process."""
    lost = -math.expm1(-step_s / time_s)
    _integrate(state, level, slope, time_s * lost)
    _fade(state, slope, step_s / time_s, sigma)
    state.covariance[level, level] += (sigma * time_s) ** 2 * (2 * step_s / time_s - 2 * lost - lost**2)
    state.covariance[level, slope] += sigma**2 * time_s * lost**2
    state.covariance[slope, level] += sigma**2 * time_s * lost**2


def usual_speed_mps(speed_mps: float, belief: Struct, step_s: float) -> float:
    """Return the sigma of a vehicle's velocity, moved for `step_s` towards what is now believed of it."""
    axes = slice(VELOCITY_EAST, CLIMB)
    squared = float((belief["x"][axes] ** 2).sum() + belief["covariance"][axes, axes].trace()) / 2
    share = -math.expm1(-step_s / (_SPEEDING_UP_S if squared > speed_mps**2 else _SLOWING_DOWN_S))
    return max(math.sqrt(speed_mps**2 + share * (squared - speed_mps**2)), _LEAST_SPEED_MPS)


def usual_relief_m(relief_m: float, rise_m: float, speed_mps: float, step_s: float) -> float:
    """Return the sigma of a vehicle's rise above its given height, now that it seems to be `rise_m`."""
    least_m = max(RELIEF_M, _RELIEF_PER_MPS * (speed_mps - _TOWN_SPEED_MPS))
    return max(relief_m * math.exp(-step_s / _LEVELLING_S), _RELIEF_PER_RISE * rise_m, least_m)


@subroutine
def speed_time_s(speed_mps: float) -> float:
    """Return how long a vehicle keeps its velocity, whose sigma is `speed_mps`."""
    return 2 * speed_mps**2 / _ACCELERATION_M2_PER_S3


@kernel()
def predict(state: Struct, time_s: float, budget: Struct) -> None:
    """Advance the state to `time_s`."""
    step_s = time_s - state.time_s
    if step_s <= 0:
        return
    state.time_s = time_s
    for axis in range(2):
        state.covariance[EAST + axis, EAST + axis] += budget.position_walk_m2_per_s * step_s
    manoeuvring = state.driving and not state.cruising
    if state.cruising:
        for axis in range(2):
            _ramp(state, EAST + axis, VELOCITY_EAST + axis, step_s, _CRUISE_M2_PER_S3)
    if manoeuvring:
        climb_mps = GRADE * state.speed_mps
        _fade(state, TERRAIN, step_s * _CLIMB_TIME_S * (climb_mps / state.relief_m) ** 2, 0.0)
        _drive(state, TERRAIN, CLIMB, step_s, climb_mps, _CLIMB_TIME_S)
        for axis in range(2):
            _drive(
                state,
                EAST + axis,
                VELOCITY_EAST + axis,
                step_s,
                state.speed_mps,
                speed_time_s(state.speed_mps),
            )
    if state.covariance[DRIFT, DRIFT] > 0:
        walk = budget.drift_walk_m2_per_s3 + budget.restless_walk_m2_per_s3 * manoeuvring
        _ramp(state, BIAS, DRIFT, step_s, walk)
        state.covariance[BIAS, BIAS] += budget.bias_walk_m2_per_s * step_s
    if state.covariance[CARRIER, CARRIER] > 0:
        state.covariance[CARRIER, CARRIER] += _CARRIER_WALK_M2_PER_S3 * step_s
    if state.faulty_slot != NO_SLOT:
        walk = (state.fault_m * _FAULT_WALK_PER_S2) ** 2
        for axis in range(3):
            _ramp(state, FAULT_POSITION + axis, FAULT_VELOCITY + axis, step_s, walk)
        state.covariance[FAULT_RATE, FAULT_RATE] += walk * step_s
        offset_rad2 = state.x[FAULT_ARC] ** 2 + state.x[FAULT_ARC + 1] ** 2
        for index in (FAULT_ARC, FAULT_ARC + 1):
            state.covariance[index, index] += offset_rad2 * _ARC_WALK_PER_S * step_s
    for start in range(FIRST_SLOT, state.size, SLOT_STATES):
        _fade(state, start + SATELLITE_RANGE, step_s / _SATELLITE_RANGE_TIME_S, budget.satellite_range_m)
        _fade(state, start + SATELLITE_RATE, step_s / _SATELLITE_RATE_TIME_S, budget.satellite_rate_mps)
        _fade(state, start + MULTIPATH, step_s / _MULTIPATH_TIME_S, budget.multipath_m)
        _fade(state, start + PATH_RATE, step_s / _PATH_RATE_TIME_S, budget.path_rate)


@subroutine
def blur_chain_bias(state: Struct, slot: int, step_s: float, budget: Struct) -> None:
    """Allow for beam changes that the observables do not announce."""
    _fade(state, slot_start(slot) + CHAIN_BIAS, step_s / _BEAM_TIME_S, budget.chain_bias_m)


@kernel()
def rebase(state: Struct, normal: Vector) -> None:
    """Express the same belief about another origin."""
    if normal == vector(state.origin):
        return
    old, new = site_at(vector(state.origin), 0.0), site_at(normal, 0.0)
    east_m, north_m = offset_m(old, new)
    a, b, c, d = offset_jacobian(old, new)
    x, covariance = state.x, state.covariance
    x[EAST] -= east_m
    x[NORTH] -= north_m
    for east, north in ((EAST, NORTH), (VELOCITY_EAST, VELOCITY_NORTH)):
        x[east], x[north] = a * x[east] + b * x[north], c * x[east] + d * x[north]
        for other in range(state.size):
            first, second = covariance[east, other], covariance[north, other]
            covariance[east, other], covariance[north, other] = a * first + b * second, c * first + d * second
        for other in range(state.size):
            first, second = covariance[other, east], covariance[other, north]
            covariance[other, east], covariance[other, north] = a * first + b * second, c * first + d * second
    for axis in range(3):
        state.origin[axis] = normal[axis]
