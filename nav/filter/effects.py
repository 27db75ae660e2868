"""What happens to the state just before a row: new satellites, beams and ephemerides, and incidents."""

import math

import numpy as np

from ntnfix.nav.filter.lmkf import GATE_SIGMAS, Scratch
from ntnfix.nav.filter.mixture import LOOSE_MOUNT_RAD
from ntnfix.nav.models.dynamics import blur_chain_bias, fade, orbit_rate_mps, turn_with_platform
from ntnfix.nav.models.measurements import linearise, orbit_axes
from ntnfix.nav.models.noise import EPHEMERIS_MPS, STATED_ORBIT_SHARES, UPLINK_BIAS_M
from ntnfix.nav.models.site import dot, vector
from ntnfix.nav.models.state import (
    ARRAY_ERROR,
    BIAS,
    CARRIER,
    CHAIN_BIAS,
    CLIMB,
    CRUISING,
    DRIFT,
    DRIVING,
    EAST,
    MOUNT,
    MULTIPATH,
    NO_SLOT,
    NORTH,
    ORBIT,
    PATH_RATE,
    RANGE,
    RANGE_SLIP,
    RATE,
    SATELLITE_FREQUENCY,
    SATELLITE_TIME,
    SLOT_LIFE_S,
    SLOT_STATES,
    THERMAL,
    THERMAL_STATES,
    TRANSPONDER,
    TRANSPONDER_RATE,
    UNCHANGED,
    UPLINK_BIAS,
    VELOCITY_EAST,
    VELOCITY_NORTH,
    Struct,
    reset,
    slot_start,
    slots_in_use,
)
from ntnfix.ntn_core.kernels.jit import kernel, subroutine

_FAULT_SPEED_PER_S = 3e-3  # a wrong ephemeris's error of velocity, per metre: three times the orbital rate
_UNEXPLAINED_JUMP_SIGMAS = 6.0  # a jump costs no more than one this large, which outweighs any incident
_REFLECTION_RAD = 0.3  # a reflection that the array can still hear comes from within some 20°
# An unseen cruise has gone on for about half a pass, at no more than a train's speed.
_CRUISED_S, _FASTEST_CRUISE_MPS = 100.0, 30.0


@subroutine
def _orbit_sigma_m(row: Struct, axis: int, budget: Struct) -> float:
    return math.hypot(budget.orbit_m[axis], STATED_ORBIT_SHARES[axis] * row.stated_orbit_m)


@subroutine
def _clear_slot(state: Struct, slot: int) -> None:
    for index in range(slot_start(slot), slot_start(slot + 1)):
        reset(state, index, 0.0, 0.0)
    state.heard_s[slot], state.fault_m[slot], state.reflected[slot] = -np.inf, 0.0, False
    state.echo_mps[slot] = state.echo_path_rate[slot] = state.unseen_orbit_m[slot] = 0.0
    if state.serving_slot == slot:
        state.serving_slot = NO_SLOT


@subroutine
def _start_transponder(state: Struct, slot: int, budget: Struct) -> None:
    start, orbit_mps = slot_start(slot), budget.lasting * EPHEMERIS_MPS
    reset(state, start + TRANSPONDER, 0.0, budget.transponder_mps**2 + orbit_mps**2)
    reset(state, start + TRANSPONDER_RATE, 0.0, budget.transponder_rate_mps2**2)


@subroutine
def _start_satellite(state: Struct, row: Struct, budget: Struct) -> None:
    start, covariance = slot_start(row.slot), state.covariance
    state.size = max(state.size, start + SLOT_STATES)
    _clear_slot(state, row.slot)
    _start_transponder(state, row.slot, budget)
    state.time_known[row.slot], state.stated_orbit_m[row.slot] = budget.time_m < np.inf, row.stated_orbit_m
    for offset, sigma in (
        (SATELLITE_TIME, budget.time_m if budget.time_m < np.inf else 0.0),
        (SATELLITE_FREQUENCY, math.hypot(budget.frequency_mps, orbit_rate_mps(budget))),
        (CHAIN_BIAS, budget.chain_bias_m),
        (MULTIPATH, budget.multipath_m),
        (PATH_RATE, budget.lasting),
        (ARRAY_ERROR, budget.array_rad),
        (ARRAY_ERROR + 1, budget.array_rad),
    ):
        covariance[start + offset, start + offset] = sigma**2
    for axis in range(3):
        covariance[start + ORBIT + axis, start + ORBIT + axis] = _orbit_sigma_m(row, axis, budget) ** 2


@subroutine
def _follow_ephemeris(state: Struct, row: Struct, note: Struct, budget: Struct) -> None:
    """Let the orbit's error grow as its stated sigma does, and jump as a new ephemeris does.

    The true orbit is continuous, so the jump in the error is known. The larger it is, the less the new
    error has in common with the old. One that this model cannot explain counts against it, and is left to
    show as a conflict.
    """
    first, axes = slot_start(row.slot) + ORBIT, orbit_axes(row)
    grown_m2 = max(row.stated_orbit_m**2 - state.stated_orbit_m[row.slot] ** 2, 0.0)
    squared_m2 = expected_m2 = 0.0
    for axis in range(3):
        state.covariance[first + axis, first + axis] += STATED_ORBIT_SHARES[axis] ** 2 * grown_m2
        squared_m2 += row.renewal_m[axis] ** 2
        expected_m2 += 2 * _orbit_sigma_m(row, axis, budget) ** 2
    expected_m2 += max(state.stated_orbit_m[row.slot] ** 2 - row.stated_orbit_m**2, 0.0)
    state.stated_orbit_m[row.slot] = row.stated_orbit_m
    if squared_m2 == 0 or expected_m2 == 0 or state.fault_m[row.slot] + note.fault_m > 0:
        return
    ratio = squared_m2 / expected_m2
    state.score -= min(max(ratio - 1, 0.0), _UNEXPLAINED_JUMP_SIGMAS**2) / 2
    if ratio < GATE_SIGMAS**2:
        for axis in range(3):
            state.x[first + axis] -= dot(vector(row.renewal_m), axes[axis])
            fade(state, first + axis, max(1 - ratio, 0.0), _orbit_sigma_m(row, axis, budget))


@subroutine
def _take_satellite_changes(state: Struct, row: Struct, note: Struct, step_s: float, budget: Struct) -> None:
    for slot in range(slots_in_use(state) - 1, -1, -1):
        if slot != row.slot and -np.inf < state.heard_s[slot] < row.time_s - SLOT_LIFE_S:
            _clear_slot(state, slot)
        if state.heard_s[slot] == -np.inf and state.size == slot_start(slot + 1):
            state.size -= SLOT_STATES
        if step_s > 0 and (row.unnamed_beam or budget.unannounced_beams) and state.heard_s[slot] > -np.inf:
            blur_chain_bias(state, slot, step_s, budget)
    if row.new_satellite or note.recovered or state.heard_s[row.slot] == -np.inf:
        _start_satellite(state, row, budget)
    elif row.stated_orbit_m > 0 or row.renewal_m[0] != 0:
        _follow_ephemeris(state, row, note, budget)
    state.heard_s[row.slot] = row.time_s
    if row.new_beam:
        reset(state, slot_start(row.slot) + CHAIN_BIAS, 0.0, budget.chain_bias_m**2)
        if budget.offset_per_beam:
            reset(state, slot_start(row.slot) + TRANSPONDER, 0.0, budget.transponder_mps**2)
    if row.serving and (row.new_beam or state.serving_slot != row.slot):
        reset(state, UPLINK_BIAS, 0.0, UPLINK_BIAS_M**2)


@subroutine
def take_changes(state: Struct, row: Struct, note: Struct, step_s: float, budget: Struct) -> None:
    """Start afresh what the row says is new."""
    if row.slot != NO_SLOT:
        _take_satellite_changes(state, row, note, step_s, budget)
    state.bias_known &= not row.new_clock
    free, was_free = row.free_carrier or budget.free_carrier, state.covariance[CARRIER, CARRIER] > 0
    if state.drift_known and free != was_free and not math.isnan(row.measured[RATE]):
        # The rates now have another source, the carrier or the delay's slope, and so other offsets.
        state.drift_known = False
        for slot in range(slots_in_use(state)):
            if state.heard_s[slot] > -np.inf:
                _start_transponder(state, slot, budget)
    if not math.isnan(row.attitude_rad[0] + row.attitude_rad[1] + row.attitude_rad[2]):
        turn_with_platform(state, row.attitude_rad)


@kernel()
def match_oscillator(state: Struct, budget: Struct) -> None:
    """Give the oscillator's thermal states to a state that has none, or take them away, by the budget."""
    if (budget.thermal_mps2 > 0) != (state.covariance[THERMAL, THERMAL] > 0):
        for order in range(THERMAL_STATES):
            sigma = budget.thermal_mps2 / budget.thermal_time_s**order if budget.thermal_mps2 else 0.0
            reset(state, THERMAL + order, 0.0, sigma**2)


@subroutine
def _exclude_satellite(state: Struct, slot: int, size_m: float, reflected: bool) -> None:
    start, covariance = slot_start(slot), state.covariance
    state.fault_m[slot] = size_m
    state.reflected[slot] |= reflected
    for offset in (SATELLITE_TIME, ORBIT, ORBIT + 1, ORBIT + 2):
        covariance[start + offset, start + offset] += size_m**2
    for offset in (SATELLITE_FREQUENCY, TRANSPONDER):
        covariance[start + offset, start + offset] += (size_m * _FAULT_SPEED_PER_S) ** 2
    for offset in (ARRAY_ERROR, ARRAY_ERROR + 1):
        covariance[start + offset, start + offset] += reflected * _REFLECTION_RAD**2


@subroutine
def _cruise(state: Struct, row: Struct, size_m: float, scratch: Scratch) -> None:
    """Allow for a steady motion that has gone unseen, since the clock took up all that the row would show."""
    state.driving = state.cruising = True
    reset(state, CLIMB, 0.0, 0.0)
    linearise(state, scratch.point, row, scratch.residual, scratch.jacobian)
    for index in (EAST, NORTH, VELOCITY_EAST, VELOCITY_NORTH):
        sigma = size_m if index in (EAST, NORTH) else min(size_m / _CRUISED_S, _FASTEST_CRUISE_MPS)
        states = (index, BIAS, DRIFT)
        shifts = (sigma, -sigma * scratch.jacobian[RANGE, index], -sigma * scratch.jacobian[RATE, index])
        for one in range(3):
            for other in range(3):
                state.covariance[states[one], states[other]] += shifts[one] * shifts[other]


@subroutine
def apply_incidents(state: Struct, row: Struct, note: Struct, budget: Struct, scratch: Scratch) -> None:
    """Loosen what the incidents in the note would have changed."""
    state.bias_known &= not note.restart_bias
    state.drift_known &= not note.restart_drift
    state.dropped_kinds |= note.drop_kinds
    if note.motion == CRUISING:
        _cruise(state, row, note.move_m, scratch)
    else:
        # The clock's bias may have taken up the part of a move that was along the line of sight.
        for index in (EAST, NORTH, BIAS):
            state.covariance[index, index] += note.move_m**2
    if note.motion != UNCHANGED and note.motion != CRUISING:
        state.driving, state.cruising = note.motion == DRIVING, False
        for axis in range(3):
            sigma_mps = budget.first_speed_mps * (budget.grade if VELOCITY_EAST + axis == CLIMB else 1.0)
            reset(state, VELOCITY_EAST + axis, 0.0, state.driving * sigma_mps**2)
    if note.turned:
        state.turned, state.turn_rad = True, note.turn_rad
        for axis in range(3):
            reset(state, MOUNT + axis, note.turn_rad if axis == 2 else 0.0, LOOSE_MOUNT_RAD[axis] ** 2)
    if note.array_rad > 0:
        first = slot_start(row.slot) + ARRAY_ERROR
        for index in (first, first + 1):
            state.covariance[index, index] += note.array_rad**2
    if note.echo_mps + note.slow_echo_mps > 0:
        index, path_rate = slot_start(row.slot) + PATH_RATE, note.slow_echo_mps / row.path_rate_mps
        state.echo_mps[row.slot], state.echo_path_rate[row.slot] = note.echo_mps, path_rate
        state.covariance[index, index] += path_rate**2
    if note.fault_m > 0:
        _exclude_satellite(state, row.slot, note.fault_m, note.reflected)
    if note.restart_slip:
        reset(state, RANGE_SLIP, 0.0, note.slip_m**2)
