"""The measurement update of the Levenberg-Marquardt Kalman filter (section 4.1), for every estimator.

`minimise` finds where to linearise, by equation (7). `absorb` then updates the state and, by Joseph's
formula (8), its covariance. Measurements are independent given the states, so it takes them one by one.
"""

import math
from typing import NamedTuple

import numpy as np

from ntnfix.nav.models.dynamics import CARRIER_RATE_MPS2
from ntnfix.nav.models.geometry import linearise
from ntnfix.nav.models.measurements import KINDS, POSITION, RANGE, RATE, ROUND_TRIP
from ntnfix.nav.models.noise import echo_variance, noise_variance
from ntnfix.nav.models.scales import BEAM_TIME_S, FADING_S, GATE_SIGMAS
from ntnfix.nav.models.state import (
    BIAS,
    CARRIER,
    CARRIER_RATE,
    CHAIN_BIAS,
    COMMAND_ERROR,
    DRIFT,
    EAST,
    FIRST_SLOT,
    MAX_STATES,
    NO_SLOT,
    NORTH,
    SATELLITE_TIME,
    TRANSPONDER,
    Struct,
    reset,
    slot_start,
)
from ntnfix.ntn_core.constants import FRAME_S, SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.kernels.jit import kernel, subroutine

_TREND_KEPT = math.exp(-1 / FADING_S)  # of the innovations' sum at each epoch, to span multipath's time
_OUTLIER_SHARE = 0.02  # far more than a tracking loop gives
_OUTLIER_SPAN = 20.0  # an outlier's size is uniform in its logarithm, with either sign, over ten e-folds
OWN_TIME_M = SPEED_OF_LIGHT_MPS * FRAME_S  # a satellite's own time may be anywhere in a frame
# A measurement that a hypothesis does not use is scored as if it could have been anywhere within this.
_UNUSED_SPAN_MPS = 100.0

# Marquardt's own schedule of damping, started low since most steps are nearly linear.
_MAX_ITERATIONS = 60
_FIRST_DAMPING, _DAMPING_UP, _DAMPING_DOWN, _LEAST_RAISED_DAMPING = 1e-9, 10.0, 0.1, 1e-5
_SETTLED_COST = 1e-4

_AT_ONCE = 4  # measurements whose updates are made together; `_update_covariance` spells out a term for each


class Scratch(NamedTuple):
    """Working arrays, made once for many rows."""

    point: np.ndarray  # where the model is linearised
    residual: np.ndarray
    jacobian: np.ndarray
    # P hᵀ of each measurement, which `_update` scales to a root of what it takes from P. One pass over P for
    # several of them is quicker than one for each, so they wait here.
    spreads: np.ndarray


@kernel(allocates=True)
def new_scratch() -> Scratch:
    block = np.zeros((KINDS + 2 + _AT_ONCE, MAX_STATES))
    return Scratch(block[KINDS], block[KINDS + 1], block[:KINDS], block[KINDS + 2 :])


@subroutine
def _factorise(matrix: np.ndarray) -> None:
    """Replace the lower triangle of a positive definite matrix with its Cholesky factor."""
    for row in range(len(matrix)):
        for column in range(row + 1):
            rest = matrix[row, column]
            for inner in range(column):
                rest -= matrix[row, inner] * matrix[column, inner]
            matrix[row, column] = math.sqrt(rest) if row == column else rest / matrix[column, column]


@subroutine
def _solve_lower(factor: np.ndarray, values: np.ndarray) -> None:
    for row in range(len(factor)):
        for inner in range(row):
            values[row] -= factor[row, inner] * values[inner]
        values[row] /= factor[row, row]


@subroutine
def _marquardt_step(extended: np.ndarray, damping: float, normal: np.ndarray, step: np.ndarray) -> float:
    """Solve (DᵀD + λ diag DᵀD) Δx = Dᵀq, `extended` being [D | q]. Return the fall in cost expected."""
    size = len(step)
    for row in range(size):
        step[row] = 0.0
        for line in range(len(extended)):
            step[row] += extended[line, row] * extended[line, size]
        for column in range(row + 1):
            normal[row, column] = 0.0
            for line in range(len(extended)):
                normal[row, column] += extended[line, row] * extended[line, column]
        normal[row, row] *= 1 + damping
    _factorise(normal)
    _solve_lower(normal, step)
    promised = 0.0
    for row in range(size - 1, -1, -1):
        promised += step[row] ** 2
        for inner in range(row + 1, size):
            step[row] -= normal[inner, row] * step[inner]
        step[row] /= normal[row, row]
    return promised


@kernel(allocates=True)
def _whitener(state: Struct, free: np.ndarray) -> np.ndarray:
    """Return Wᵀ, where WᵀW is the inverse of the free states' covariance."""
    factor, whitener = np.zeros((len(free), len(free))), np.zeros((len(free), len(free)))
    for row in range(len(free)):
        for column in range(row + 1):
            factor[row, column] = state.covariance[free[row], free[column]]
    _factorise(factor)
    for column in range(len(free)):
        whitener[column, column] = 1.0
        _solve_lower(factor, whitener[column])
    return whitener


@subroutine
def _extend(
    state: Struct,
    rows: np.ndarray,
    kinds: int,
    budget: Struct,
    free: np.ndarray,
    whitener: np.ndarray,
    scratch: Scratch,
    extended: np.ndarray,
) -> float:
    """Fill in [D | q], the whitened extended residual and its Jacobian (C.5), and return the cost (4)."""
    size = len(free)
    for line in range(size):
        extended[line, size] = 0.0
        for column in range(size):
            extended[line, column] = whitener[column, line]
            extended[line, size] += whitener[column, line] * (
                state.x[free[column]] - scratch.point[free[column]]
            )
    for index in range(len(rows)):
        linearise(state, scratch.point, rows[index], scratch.residual, scratch.jacobian)
        for kind in range(kinds):
            if not math.isnan(scratch.residual[kind]):
                weight = 1 / math.sqrt(noise_variance(rows[index], kind, budget))
                line = size + index * kinds + kind
                extended[line, size] = weight * scratch.residual[kind]
                for column in range(size):
                    extended[line, column] = weight * scratch.jacobian[kind, free[column]]
    cost = 0.0
    for line in range(len(extended)):
        cost += extended[line, size] ** 2
    return cost


@kernel(allocates=True)
def minimise(state: Struct, rows: np.ndarray, kinds: int, budget: Struct, scratch: Scratch) -> float:
    """Leave in `scratch.point` the state that best fits the prediction and the first `kinds` of measurement.

    Return the cost there.
    """
    point, free, size = scratch.point, np.zeros(MAX_STATES, np.int64), 0
    for index in range(state.size):
        point[index] = state.x[index]
        if state.covariance[index, index] > 0:
            free[size] = index
            size += 1
    free = free[:size]
    whitener, normal, step = _whitener(state, free), np.zeros((size, size)), np.zeros(size)
    shape = (size + len(rows) * kinds, size + 1)
    extended, trial = np.zeros(shape), np.zeros(shape)

    cost = _extend(state, rows, kinds, budget, free, whitener, scratch, extended)
    damping = _FIRST_DAMPING
    for _ in range(_MAX_ITERATIONS):
        if not _marquardt_step(extended, damping, normal, step) > _SETTLED_COST:
            break
        for column in range(size):
            point[free[column]] += step[column]
        trial_cost = _extend(state, rows, kinds, budget, free, whitener, scratch, trial)
        if trial_cost < cost:
            cost, extended, trial = trial_cost, trial, extended
            damping *= _DAMPING_DOWN
        else:
            for column in range(size):
                point[free[column]] -= step[column]
            damping = max(damping * _DAMPING_UP, _LEAST_RAISED_DAMPING)
    return cost


@subroutine
def _innovate(state: Struct, kind: int, scratch: Scratch) -> tuple[float, float]:
    """Return one measurement's innovation and h P hᵀ, and leave P hᵀ in the next of `scratch.spreads`."""
    size, spread, jacobian = state.size, scratch.spreads[state.waiting], scratch.jacobian[kind]
    innovation = scratch.residual[kind]
    for index in range(size):
        spread[index] = 0.0
    for index in range(size):
        slope = jacobian[index]
        if slope != 0:
            innovation -= slope * (state.x[index] - scratch.point[index])
            for other in range(size):
                spread[other] += slope * state.covariance[index, other]
    for earlier in range(state.waiting):
        root = scratch.spreads[earlier]
        shared = _dot(jacobian, root, size)
        for index in range(size):
            spread[index] -= shared * root[index]
    return innovation, max(_dot(jacobian, spread, size), 0.0)


@kernel(fastmath=True)
def _dot(one: np.ndarray, other: np.ndarray, size: int) -> float:
    total = 0.0
    for index in range(size):
        total += one[index] * other[index]
    return total


@subroutine
def _update(state: Struct, innovation: float, variance: float, scratch: Scratch) -> None:
    """Apply the optimal gain, for which Joseph's formula comes to P ← P − P hᵀ h P / variance."""
    root, scale = scratch.spreads[state.waiting], 1 / math.sqrt(variance)
    for index in range(state.size):
        root[index] *= scale
        state.x[index] += root[index] * scale * innovation
    state.waiting += 1
    if state.waiting == _AT_ONCE:
        _update_covariance(state, scratch)


@subroutine
def _update_covariance(state: Struct, scratch: Scratch) -> None:
    """Make the updates that are waiting."""
    if state.waiting == 0:
        return
    size, roots = state.size, scratch.spreads
    for unused in range(state.waiting, _AT_ONCE):
        for index in range(size):
            roots[unused, index] = 0.0
    state.waiting = 0
    for index in range(size):
        a, b, c, d = roots[0, index], roots[1, index], roots[2, index], roots[3, index]
        if a != 0 or b != 0 or c != 0 or d != 0:
            for other in range(size):
                taken = a * roots[0, other] + b * roots[1, other] + c * roots[2, other] + d * roots[3, other]
                state.covariance[index, other] -= taken


@subroutine
def _invert(state: Struct, kind: int, target: int, noise: float, scratch: Scratch) -> tuple[float, float]:
    """Start a state from one measurement (section 4.2, step 3). Return how far it went, and its variance.

    Joseph's formula, with a gain of one on that state alone, gives the covariance that goes with it.
    """
    _update_covariance(state, scratch)
    reset(state, target, state.x[target], 0.0)
    innovation, variance = _innovate(state, kind, scratch)
    state.x[target] += innovation
    for index in range(state.size):
        state.covariance[target, index] = state.covariance[index, target] = -scratch.spreads[0, index]
    state.covariance[target, target] = variance + noise
    return innovation, variance + noise


@subroutine
def _log_jump_density(size: float, variance: float) -> float:
    return -math.log(_OUTLIER_SPAN * max(abs(size), math.sqrt(variance)))


@subroutine
def _unknown_state(state: Struct, row: Struct, kind: int, budget: Struct, scratch: Scratch) -> int:
    """Return the state that this measurement must start, and mark it as known; or -1 if there is none."""
    if kind == RATE and not state.drift_known:
        _update_covariance(state, scratch)
        state.drift_known, free = True, row.free_carrier or budget.free_carrier
        if state.size >= FIRST_SLOT:
            reset(state, CARRIER_RATE, 0.0, free * CARRIER_RATE_MPS2**2)
        if not free:
            reset(state, CARRIER, 0.0, 0.0)
        return CARRIER if free else DRIFT
    if kind != RANGE:
        return -1
    target = -1 if state.bias_known else BIAS
    if row.slot != NO_SLOT:
        if state.bias_known and not state.time_known[row.slot]:
            target = slot_start(row.slot) + SATELLITE_TIME
        state.time_known[row.slot] = True
    state.bias_known = True
    return target


@subroutine
def _allow_for_a_step(
    state: Struct, kind: int, index: int, sigma: float, noise: float, scratch: Scratch
) -> None:
    """Start a state again if the measurement has stepped, for what does so too often to be a jump."""
    innovation, variance = _innovate(state, kind, scratch)
    steady, stepped = variance + noise, variance + noise + 2 * sigma**2
    log_odds = (innovation**2 * (1 / steady - 1 / stepped) - math.log(stepped / steady)) / 2
    if log_odds > math.log(BEAM_TIME_S) and innovation**2 < GATE_SIGMAS**2 * stepped:
        _update_covariance(state, scratch)
        reset(state, index, 0.0, sigma**2)
        state.score -= math.log(BEAM_TIME_S)


@subroutine
def _robust_loss(innovation: float, variance: float) -> tuple[float, float]:
    """Return an innovation's log density, and the variance with which to take it.

    Beyond the gate the density is an outlier's, and the variance grows until the innovation lies on the gate.
    Its pull then falls as its size grows (dynamic covariance scaling: Agarwal and others, ICRA 2013).
    """
    if innovation**2 <= GATE_SIGMAS**2 * variance:
        return -(innovation**2 / variance + math.log(2 * math.pi * variance)) / 2, variance
    return math.log(_OUTLIER_SHARE) + _log_jump_density(innovation, variance), (innovation / GATE_SIGMAS) ** 2


@subroutine
def _conflicts(state: Struct, slot: int, kind: int, sigmas: float) -> bool:
    """Say whether an innovation is beyond the gate, or the fading sum of this satellite's last ones is."""
    slot = max(slot, 0)
    trend = _TREND_KEPT * state.trend[slot, kind] + (sigmas if abs(sigmas) <= GATE_SIGMAS else 0.0)
    leans = trend**2 * (1 - _TREND_KEPT**2) > GATE_SIGMAS**2
    state.trend[slot, kind] = 0.0 if leans else trend
    return leans or abs(sigmas) > GATE_SIGMAS


@kernel()
def absorb(
    state: Struct, row: Struct, note: Struct, kinds: int, skipped: bool, budget: Struct, scratch: Scratch
) -> None:
    """Update the state with the row's first `kinds` of measurement, linearised at `scratch.point`.

    Only `full`, which takes every kind, has the robust loss. A `skipped` row is scored, and not used.
    """
    linearise(state, scratch.point, row, scratch.residual, scratch.jacobian)
    note.conflicts = 0
    for kind in range(KINDS):
        note.innovation[kind], note.used[kind] = math.nan, False
        if kind >= kinds or math.isnan(scratch.residual[kind]):
            continue
        if state.dropped_kinds >> kind & 1 or (kind == RATE and budget.carrier_unused):
            state.score -= math.log(_UNUSED_SPAN_MPS)
            continue
        note.noise_variance[kind] = noise_variance(row, kind, budget)
        noise = note.noise_variance[kind] + echo_variance(state, kind)
        target = _unknown_state(state, row, kind, budget, scratch)
        if target >= 0:
            jump, variance = _invert(state, kind, target, noise, scratch)
            if target >= FIRST_SLOT:
                state.score -= math.log(max(OWN_TIME_M, _OUTLIER_SPAN * abs(jump)))
            elif target == BIAS and state.stepped:
                state.score += _log_jump_density(jump, noise)
                state.stepped = False
            note.used[kind] = True
            continue

        start = slot_start(row.slot)
        if kind == RANGE and row.slot != NO_SLOT and row.unnamed_beam:
            _allow_for_a_step(state, kind, start + CHAIN_BIAS, budget.chain_bias_m, noise, scratch)
        if kind == RATE and budget.offset_per_beam:
            _allow_for_a_step(state, kind, start + TRANSPONDER, budget.transponder_mps, noise, scratch)
        if kind == ROUND_TRIP and budget.command_mps > 0:
            _allow_for_a_step(state, kind, COMMAND_ERROR, state.command_m, noise, scratch)
        innovation, variance = _innovate(state, kind, scratch)
        variance += noise
        note.innovation[kind], note.state_variance[kind] = innovation, variance - note.noise_variance[kind]
        note.slope[kind] = math.hypot(scratch.jacobian[kind, EAST], scratch.jacobian[kind, NORTH])
        taken = variance
        if kinds == KINDS and kind < POSITION:
            log_density, taken = _robust_loss(innovation, variance)
            note.conflicts |= _conflicts(state, row.slot, kind, innovation / math.sqrt(variance)) << kind
        else:
            log_density = -(innovation**2 / variance + math.log(2 * math.pi * variance)) / 2
        state.score += log_density
        if not skipped or kind >= POSITION:
            _update(state, innovation, taken, scratch)
            note.used[kind] = taken == variance
    _update_covariance(state, scratch)
