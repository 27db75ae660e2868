"""The time update, equation (9), and the change of origin. Both are linear, and hold for any step."""

import math

import numpy as np

from ntnfix.nav.models.noise import EPHEMERIS_M, EPHEMERIS_MPS, SATELLITE_CLOCK_M
from ntnfix.nav.models.scales import BEAM_TIME_S, FADING_S, LEFT_AFTER_S, ORBIT_S, PASS_S
from ntnfix.nav.models.site import Vector, offset_jacobian, offset_m, site_at, vector
from ntnfix.nav.models.state import (
    ARRAY_ERROR,
    BIAS,
    BURSTS,
    CARRIER,
    CARRIER_RATE,
    CHAIN_BIAS,
    CLIMB,
    COMMAND_ERROR,
    COMMAND_RATE,
    CURRENT,
    DIP,
    DIPPING,
    DRIFT,
    EAST,
    FEEDER,
    FEEDER_SHARE,
    FIRST_SLOT,
    HEADING_WALK,
    LEAN,
    MOUNT,
    MULTIPATH,
    NO_SLOT,
    NORTH,
    PATH_RATE,
    SATELLITE_FREQUENCY,
    SATELLITE_RAMP,
    SATELLITE_TIME,
    SLOW_ECHO,
    TERRAIN,
    THERMAL,
    TRANSPONDER,
    TRANSPONDER_RATE,
    VELOCITY_EAST,
    VELOCITY_NORTH,
    Struct,
    reset,
    slot_start,
    slots_in_use,
)
from ntnfix.ntn_core.kernels.jit import kernel, subroutine

_SMALL_STEPS = 0.4  # the share of the chain bias's changes that comes in steps too small to be noticed
# A radome's error changes sign a few times across the sky. On a moving platform the two public drives, in
# Nagoya and Mountain View, are fitted with twice the angle.
_ARRAY_SPAN_RAD = math.radians(20)
# A dip of frequency or a turn by hand is over in about a beam's time. Echoes last for a pass.
_BURST_TIMES_S = (FADING_S, BEAM_TIME_S, PASS_S, PASS_S)

# The free oscillator of an LNB: three times a TCXO's walk, and a warm-up of 1 ppm in 100 s.
_CARRIER_WALK_M2_PER_S3, CARRIER_RATE_MPS2 = 0.1, 3.0

_TERRAIN_STEP_RAD = 0.2  # of the oscillator in `_predict_terrain`, whose variance is then right to 1 % or so
_MOST_TERRAIN_STEPS = 10_000.0  # hours of coasting; only a diverged speed asks for more
_CRUISE_M2_PER_S3 = 1e-4  # a train's velocity, steady to 0.1 m/s over 100 s

# Per metre of a wrong ephemeris, the rate's error walks by this in a second: the error turns with the orbit
# and the line of sight with the pass, 1e-3 × 1e-2 per second squared.
_FAULT_WALK_PER_S2 = 1e-5
_REFLECTION_WALK_PER_S = 1e-4  # a reflection's offset changes by a tenth in 100 s

# A Matérn process of order 5/2, with sigma s and time T, has this × s² / T⁵ as the density of its noise.
_MATERN_DENSITY = 16 / 3
_CLOCK_CHAIN = (BIAS, DRIFT, *range(THERMAL, LEAN))  # each is the rate of the one before
_FACTORIALS = (1.0, 1.0, 2.0, 6.0, 24.0)
# Heading turns north towards east, pitch turns the bow upwards, and roll turns up towards starboard.
_ATTITUDE_PLANES = ((1, 0), (1, 2), (2, 0))


@subroutine
def _integrate(state: Struct, level: int, slope: int, time_s: float) -> None:
    state.x[level] += time_s * state.x[slope]
    for other in range(state.size):
        state.covariance[level, other] += time_s * state.covariance[slope, other]
    for other in range(state.size):
        state.covariance[other, level] += time_s * state.covariance[other, slope]


@subroutine
def fade(state: Struct, index: int, kept: float, sigma: float) -> None:
    """Advance a Gauss-Markov state, which keeps the share `kept` of its value."""
    if sigma == 0 and state.covariance[index, index] == 0:
        return
    state.x[index] *= kept
    for other in range(state.size):
        state.covariance[index, other] *= kept
        state.covariance[other, index] *= kept
    state.covariance[index, index] += sigma**2 * (1 - kept**2)


@subroutine
def _ramp(state: Struct, level: int, slope: int, step_s: float, walk: float) -> None:
    """Advance a state whose slope is a random walk."""
    if walk == 0 and state.covariance[slope, slope] == 0:
        return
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
    fade(state, slope, 1 - lost, sigma)
    state.covariance[level, level] += (sigma * time_s) ** 2 * (2 * step_s / time_s - 2 * lost - lost**2)
    state.covariance[level, slope] += sigma**2 * time_s * lost**2
    state.covariance[slope, level] += sigma**2 * time_s * lost**2


def usual_speed_mps(speed_mps: float, belief: Struct, step_s: float, least_mps: float) -> float:
    """Return the sigma of a terminal's velocity, moved for `step_s` towards what is now believed of it.

    It follows the drive quickly up, and slowly down.
    """
    x, covariance = belief["x"], belief["covariance"]
    squared = (
        sum(float(x[axis] ** 2 + covariance[axis, axis]) for axis in (VELOCITY_EAST, VELOCITY_NORTH)) / 2
    )
    share = -math.expm1(-step_s / (LEFT_AFTER_S if squared > speed_mps**2 else PASS_S))
    return max(math.sqrt(speed_mps**2 + share * (squared - speed_mps**2)), least_mps)


@subroutine
def speed_time_s(speed_mps: float, budget: Struct) -> float:
    """Return how long a terminal keeps its velocity, whose sigma is `speed_mps`."""
    return 2 * speed_mps**2 / budget.acceleration_m2_per_s3


@subroutine
def orbit_rate_mps(budget: Struct) -> float:
    """Return the sigma of the rate at which the orbit's error changes the range, beyond Table 3's.

    By Hill's equations an error along the track stays as it is, and a radial one makes it drift.
    """
    return 2 * math.tau / ORBIT_S * (budget.orbit_m[0] - EPHEMERIS_M) * budget.lasting


@subroutine
def _predict_terrain(state: Struct, step_s: float, budget: Struct) -> None:
    """Advance the rise and the climb as a damped oscillator, so that the rise keeps the sigma `relief_m`.

    The pull towards the given height acts on the climb. If the rise itself faded, the rates would seem to
    measure it.
    """
    climb_mps = budget.grade * state.speed_mps
    turn_per_s = climb_mps / budget.relief_m
    parts = 1 + int(min(turn_per_s * step_s / _TERRAIN_STEP_RAD, _MOST_TERRAIN_STEPS))
    for _ in range(parts):
        _integrate(state, CLIMB, TERRAIN, -(turn_per_s**2) * step_s / parts)
        _drive(state, TERRAIN, CLIMB, step_s / parts, climb_mps, budget.climb_time_s)


@subroutine
def _predict_platform(state: Struct, step_s: float, budget: Struct) -> None:
    for axis in range(2):
        state.covariance[EAST + axis, EAST + axis] += budget.position_walk_m2_per_s * step_s
        if state.cruising:
            _ramp(state, EAST + axis, VELOCITY_EAST + axis, step_s, _CRUISE_M2_PER_S3)
        elif state.driving:
            time_s = speed_time_s(state.speed_mps, budget)
            _drive(state, EAST + axis, VELOCITY_EAST + axis, step_s, state.speed_mps, time_s)
            state.covariance[CURRENT + axis, CURRENT + axis] += budget.current_walk_m2_per_s3 * step_s
    if state.driving and not state.cruising and budget.grade > 0:
        _predict_terrain(state, step_s, budget)


@subroutine
def _predict_clock(state: Struct, step_s: float, budget: Struct) -> None:
    """Advance the bias, the drift and the drift's derivatives, which are one chain of integrators."""
    _ramp(state, BIAS, DRIFT, step_s, budget.drift_walk_m2_per_s3)
    state.covariance[BIAS, BIAS] += budget.bias_walk_m2_per_s * step_s
    if budget.thermal_mps2 == 0:
        return
    count = len(_CLOCK_CHAIN)
    for low in range(count - 1):
        for high in range(max(low + 1, 2), count):
            share = step_s ** (high - low) / _FACTORIALS[high - low]
            _integrate(state, _CLOCK_CHAIN[low], _CLOCK_CHAIN[high], share)
    density = _MATERN_DENSITY * budget.thermal_mps2**2 / budget.thermal_time_s**5
    for one in range(count):
        for other in range(count):
            power = one + other + 1
            added = density * step_s**power / (power * _FACTORIALS[one] * _FACTORIALS[other])
            state.covariance[_CLOCK_CHAIN[count - 1 - one], _CLOCK_CHAIN[count - 1 - other]] += added


@subroutine
def _predict_dip(state: Struct, step_s: float) -> None:
    """Advance a dip. At first its sigma follows its own slope. What goes on for longer is no dip."""
    time, frequency, sigma = BIAS, DRIFT, state.burst[DIPPING]
    if state.time_s - state.dip_s < LEFT_AFTER_S:
        sigma = max(sigma, abs(state.x[DIP]))
    if state.dip_slot != NO_SLOT:
        time, frequency = (
            slot_start(state.dip_slot) + SATELLITE_TIME,
            slot_start(state.dip_slot) + SATELLITE_FREQUENCY,
        )
    if sigma < EPHEMERIS_MPS / FADING_S or time >= state.size:
        reset(state, DIP, 0.0, 0.0)
        sigma = 0.0
    else:
        _integrate(state, time, DIP, FADING_S * (step_s + FADING_S * math.expm1(-step_s / FADING_S)))
        _drive(state, frequency, DIP, step_s, sigma, FADING_S)
        state.covariance[time, time] += (sigma * step_s * min(step_s, 2 * FADING_S) / 2) ** 2
    state.burst[DIPPING] = sigma


@subroutine
def _predict_satellite(state: Struct, slot: int, step_s: float, budget: Struct) -> None:
    """Advance one slot. A satellite is seen for less time than its own errors last, so they only walk.

    Its oscillators follow their temperature round the orbit. The rate of its orbit's error along the line of
    sight changes as that line turns.
    """
    start, covariance = slot_start(slot), state.covariance
    time, transponder = start + SATELLITE_TIME, start + TRANSPONDER
    fault_walk = (state.fault_m[slot] * _FAULT_WALK_PER_S2) ** 2
    walk = 2 * orbit_rate_mps(budget) ** 2 / PASS_S + fault_walk
    _ramp(state, time, start + SATELLITE_FREQUENCY, step_s, walk)
    if covariance[start + SATELLITE_RAMP, start + SATELLITE_RAMP] > 0:
        _integrate(state, time, start + SATELLITE_RAMP, step_s**2 / 2)
        _integrate(state, start + SATELLITE_FREQUENCY, start + SATELLITE_RAMP, step_s)
    covariance[time, time] += 4 * budget.lasting * SATELLITE_CLOCK_M**2 / ORBIT_S * step_s
    walk = budget.transponder_rate_mps2**2 / ORBIT_S
    _ramp(state, transponder, start + TRANSPONDER_RATE, step_s, walk)
    walk = 2 * budget.lasting * EPHEMERIS_MPS**2 / PASS_S + fault_walk
    covariance[transponder, transponder] += walk * step_s
    state.unseen_orbit_m[slot] += budget.orbit_drift_mps * step_s

    fade(state, start + MULTIPATH, math.exp(-step_s / FADING_S), budget.multipath_m)
    kept = math.exp(-step_s / BEAM_TIME_S)
    fade(state, start + FEEDER, kept, state.feeder_m[slot])
    if state.feeder_step_m[slot]:
        _integrate(state, start + FEEDER, FEEDER_SHARE, (1 - kept) * state.feeder_step_m[slot])
    path_rate = budget.lasting * state.path_rate_mps[slot] + state.burst[SLOW_ECHO]
    fade(state, start + PATH_RATE, math.exp(-step_s / FADING_S), path_rate)
    first = start + ARRAY_ERROR
    offset_rad2 = state.x[first] ** 2 + state.x[first + 1] ** 2
    kept = math.exp(
        -step_s * state.sweep_rad_per_s[slot] / (_ARRAY_SPAN_RAD * (1 if state.array_fixed else 2))
    )
    for index in range(first, first + 2):
        if state.reflected[slot]:
            covariance[index, index] += offset_rad2 * _REFLECTION_WALK_PER_S * step_s
        else:
            fade(state, index, kept, budget.array_rad)


@kernel()
def predict(state: Struct, time_s: float, budget: Struct) -> None:
    """Advance the state to `time_s`."""
    step_s = time_s - state.time_s
    if step_s <= 0:
        return
    state.time_s = time_s
    _predict_platform(state, step_s, budget)
    if state.covariance[DRIFT, DRIFT] > 0:
        _predict_clock(state, step_s, budget)
    if state.covariance[CARRIER, CARRIER] > 0:
        state.covariance[CARRIER, CARRIER] += _CARRIER_WALK_M2_PER_S3 * step_s
        if state.size >= FIRST_SLOT:
            _drive(state, CARRIER, CARRIER_RATE, step_s, CARRIER_RATE_MPS2, PASS_S)
    if state.size < FIRST_SLOT:
        return
    for slot in range(slots_in_use(state)):
        if state.heard_s[slot] > -np.inf:
            _predict_satellite(state, slot, step_s, budget)
    if state.burst[DIPPING] > 0:
        _predict_dip(state, step_s)
    for axis in range(3 if state.array_fixed else 0):
        _integrate(state, MOUNT + axis, LEAN + axis, step_s)
    state.covariance[MOUNT + 2, MOUNT + 2] += state.burst[HEADING_WALK] ** 2 * step_s
    if budget.command_mps > 0:  # it drifts until a command sets it right, which `absorb` notices
        _drive(state, COMMAND_ERROR, COMMAND_RATE, step_s, budget.command_mps * (state.command_m > 0), PASS_S)
        sigma_m = math.sqrt(max(state.covariance[COMMAND_ERROR, COMMAND_ERROR], 0.0))
        if sigma_m > state.command_m:  # however long no step is seen, the error stays within the band
            fade(state, COMMAND_ERROR, state.command_m / sigma_m, 0.0)
    else:
        fade(state, COMMAND_ERROR, math.exp(-step_s / (2 * BEAM_TIME_S)), state.command_m)
    for burst in range(BURSTS):
        state.burst[burst] *= math.exp(-step_s / _BURST_TIMES_S[burst])


@subroutine
def blur_chain_bias(state: Struct, slot: int, step_s: float, budget: Struct) -> None:
    """Allow for beam changes that the observables do not announce, and that make no clear step."""
    fade(
        state,
        slot_start(slot) + CHAIN_BIAS,
        math.exp(-_SMALL_STEPS * step_s / BEAM_TIME_S),
        budget.chain_bias_m,
    )


@subroutine
def _transform_pair(
    state: Struct, first: int, second: int, matrix: tuple[float, float, float, float]
) -> None:
    """Multiply two states by a matrix, given row by row."""
    a, b, c, d = matrix
    x, covariance = state.x, state.covariance
    x[first], x[second] = a * x[first] + b * x[second], c * x[first] + d * x[second]
    for other in range(state.size):
        one, two = covariance[first, other], covariance[second, other]
        covariance[first, other], covariance[second, other] = a * one + b * two, c * one + d * two
    for other in range(state.size):
        one, two = covariance[other, first], covariance[other, second]
        covariance[other, first], covariance[other, second] = a * one + b * two, c * one + d * two


@subroutine
def turn_with_platform(state: Struct, attitude_rad: np.ndarray) -> None:
    """Carry the mount's error, which is fixed to the platform, from its last attitude to this one."""
    if not math.isnan(state.attitude_rad[0]):
        for step in range(6):  # undo the old heading, pitch and roll; then apply the new in reverse order
            angle = min(step, 5 - step)
            turn_rad = -state.attitude_rad[angle] if step < 3 else attitude_rad[angle]
            sine, cosine = math.sin(turn_rad), math.cos(turn_rad)
            first, second = _ATTITUDE_PLANES[angle]
            _transform_pair(state, MOUNT + first, MOUNT + second, (cosine, -sine, sine, cosine))
    for angle in range(3):
        state.attitude_rad[angle] = attitude_rad[angle]


@kernel()
def rebase(state: Struct, normal: Vector) -> None:
    """Express the same belief about another origin."""
    if normal == vector(state.origin):
        return
    old, new = site_at(vector(state.origin), 0.0), site_at(normal, 0.0)
    east_m, north_m = offset_m(old, new)
    state.x[EAST] -= east_m
    state.x[NORTH] -= north_m
    for first in (EAST, VELOCITY_EAST):
        _transform_pair(state, first, first + 1, offset_jacobian(old, new))
    for axis in range(3):
        state.origin[axis] = normal[axis]
