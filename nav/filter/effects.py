"""What happens to the state just before a row: new satellites, beams and ephemerides, and jumps."""

import math

import numpy as np

from ntnfix.nav.filter.mixture import LOOSE_LEAN_RAD_PER_S, LOOSE_MOUNT_RAD
from ntnfix.nav.models.dynamics import blur_chain_bias, fade, orbit_rate_mps, turn_with_platform
from ntnfix.nav.models.geometry import orbit_axes
from ntnfix.nav.models.jumps import (
    CRUISE,
    DRIVE,
    DROP_COMPASS,
    DROP_LOG,
    END_SLIP,
    EXCLUDE,
    HIDDEN,
    REFLECT,
    RESTART_BIAS,
    RESTORE,
    STOP,
    TURN,
)
from ntnfix.nav.models.measurements import KINDS, RATE, ROUND_TRIP, SIDESLIP, SPEED
from ntnfix.nav.models.noise import EPHEMERIS_MPS, STATED_ORBIT_SHARES
from ntnfix.nav.models.scales import GATE_SIGMAS, SLOT_LIFE_S
from ntnfix.nav.models.site import dot, vector
from ntnfix.nav.models.state import (
    ARRAY_ERROR,
    BIAS,
    BURSTS,
    CARRIER,
    CHAIN_BIAS,
    CLIMB,
    COMMAND_ERROR,
    COMMAND_RATE,
    DIP,
    DIPPING,
    DRIFT,
    FEEDER,
    FIRST_SLOT,
    LEAN,
    MOUNT,
    MULTIPATH,
    NO_SLOT,
    NORTH,
    ORBIT,
    PATH_RATE,
    RANGE_SLIP,
    SATELLITE_DELAY,
    SATELLITE_FREQUENCY,
    SATELLITE_RAMP,
    SATELLITE_TIME,
    SLOT_STATES,
    SLOW_ECHO,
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
from ntnfix.ntn_core.kernels.jit import subroutine

_REFLECTION_RAD = 0.3  # a reflection that the array can still hear comes from within some 20°


@subroutine
def _orbit_sigma_m(row: Struct, axis: int, budget: Struct) -> float:
    return math.hypot(budget.orbit_m[axis], STATED_ORBIT_SHARES[axis] * row.stated_orbit_m)


@subroutine
def _clear_slot(state: Struct, slot: int) -> None:
    for index in range(slot_start(slot), slot_start(slot + 1)):
        reset(state, index, 0.0, 0.0)
    state.heard_s[slot], state.fault_m[slot], state.reflected[slot] = -np.inf, 0.0, False
    state.unseen_orbit_m[slot] = state.feeder_m[slot] = state.feeder_step_m[slot] = 0.0
    for kind in range(KINDS):
        state.trend[slot, kind] = 0.0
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
        (SATELLITE_RAMP, budget.ramp_mps2),
        (PATH_RATE, budget.lasting * row.path_rate_mps + state.burst[SLOW_ECHO]),
        (ARRAY_ERROR, budget.array_rad),
        (ARRAY_ERROR + 1, budget.array_rad),
    ):
        covariance[start + offset, start + offset] = sigma**2
    for axis in range(3):
        covariance[start + ORBIT + axis, start + ORBIT + axis] = _orbit_sigma_m(row, axis, budget) ** 2


@subroutine
def _follow_ephemeris(state: Struct, row: Struct, effects: int, budget: Struct) -> None:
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
    if squared_m2 == 0 or expected_m2 == 0 or state.fault_m[row.slot] > 0 or effects & EXCLUDE:
        return
    ratio = squared_m2 / expected_m2
    state.score -= min(max(ratio - 1, 0.0), 2 * GATE_SIGMAS**2) / 2
    if ratio < GATE_SIGMAS**2:
        for axis in range(3):
            state.x[first + axis] -= dot(vector(row.renewal_m), axes[axis])
            fade(state, first + axis, max(1 - ratio, 0.0), _orbit_sigma_m(row, axis, budget))


@subroutine
def _take_satellite_changes(state: Struct, row: Struct, effects: int, step_s: float, budget: Struct) -> None:
    for slot in range(slots_in_use(state) - 1, -1, -1):
        if slot != row.slot and -np.inf < state.heard_s[slot] < row.time_s - SLOT_LIFE_S:
            _clear_slot(state, slot)
        if state.heard_s[slot] == -np.inf and state.size == slot_start(slot + 1):
            state.size -= SLOT_STATES
        if step_s > 0 and row.unnamed_beam and state.heard_s[slot] > -np.inf:
            blur_chain_bias(state, slot, step_s, budget)
    new_uplink = row.serving and (row.new_satellite or state.serving_slot != row.slot)
    if row.new_satellite or effects & RESTORE or state.heard_s[row.slot] == -np.inf:
        _start_satellite(state, row, budget)
    elif row.stated_orbit_m > 0 or row.renewal_m[0] != 0:
        _follow_ephemeris(state, row, effects, budget)
    state.heard_s[row.slot], state.path_rate_mps[row.slot] = row.time_s, row.path_rate_mps
    # The feeder link's true length is continuous, so a renewal's step is all in its error.
    feeder = slot_start(row.slot) + FEEDER
    state.covariance[feeder, feeder] += max(row.feeder_sigma_m**2 - state.feeder_m[row.slot] ** 2, 0.0)
    state.feeder_m[row.slot] = row.feeder_sigma_m
    state.feeder_step_m[row.slot] = row.feeder_step_m or state.feeder_step_m[row.slot]
    state.x[feeder] -= row.feeder_step_m
    state.covariance[feeder, feeder] += (row.feeder_step_m / 2) ** 2
    if row.new_beam:
        reset(state, slot_start(row.slot) + CHAIN_BIAS, 0.0, budget.chain_bias_m**2)
        if budget.offset_per_beam:
            reset(state, slot_start(row.slot) + TRANSPONDER, 0.0, budget.transponder_mps**2)
    if new_uplink:
        reset(state, SATELLITE_DELAY, 0.0, budget.satellite_delay_m**2)
        state.command_m = 0.0
    if not math.isnan(row.measured[ROUND_TRIP]):
        # Whatever a round trip's sigma is, as much again may last.
        stated_m = row.sigma[ROUND_TRIP]
        sigma_m = math.hypot(
            budget.receiver_sigma[ROUND_TRIP] if math.isnan(stated_m) else stated_m, budget.command_m
        )
        if not state.command_m / 2 < sigma_m < 2 * state.command_m:
            reset(state, COMMAND_ERROR, 0.0, sigma_m**2)
            reset(state, COMMAND_RATE, 0.0, budget.command_mps**2)
        state.command_m = sigma_m


@subroutine
def take_changes(state: Struct, row: Struct, effects: int, step_s: float, budget: Struct) -> None:
    """Start afresh what the row says is new."""
    if row.slot != NO_SLOT:
        _take_satellite_changes(state, row, effects, step_s, budget)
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


@subroutine
def match_model(state: Struct, budget: Struct, new_carrier: bool) -> None:
    """Start or clear the states that only some models have, for a state that another model has filtered."""
    for order in range(LEAN - THERMAL):
        sigma = budget.thermal_mps2 / budget.thermal_time_s**order if budget.thermal_mps2 else 0.0
        if sigma == 0 or state.covariance[THERMAL + order, THERMAL + order] == 0:
            reset(state, THERMAL + order, 0.0, sigma**2)
    if state.command_m == 0:
        reset(state, SATELLITE_DELAY, 0.0, budget.satellite_delay_m**2)
    for slot in range(slots_in_use(state) if new_carrier else 0):
        if state.heard_s[slot] > -np.inf:
            _start_transponder(state, slot, budget)


@subroutine
def _widen(state: Struct, index: int, sigma: float, hidden: bool) -> None:
    """Add to one state's variance. A `hidden` shift comes with one of the clock that cancels it."""
    range_slope = rate_slope = 0.0
    if hidden and index <= NORTH:
        range_slope, rate_slope = state.serving_slopes[0, index], state.serving_slopes[1, index]
    elif hidden and VELOCITY_EAST <= index <= VELOCITY_NORTH:
        rate_slope = state.serving_slopes[0, index - VELOCITY_EAST]
    states, shifts = (index, BIAS, DRIFT), (sigma, -sigma * range_slope, -sigma * rate_slope)
    for one in range(3):
        for other in range(3):
            state.covariance[states[one], states[other]] += shifts[one] * shifts[other]


@subroutine
def apply_jump(state: Struct, row: Struct, jump: Struct, size: float) -> None:
    """Loosen what one row of `JUMP_TABLE` would have changed."""
    effects, start = jump.effects, slot_start(row.slot)
    for index in range(FIRST_SLOT):
        _widen(state, index, size * jump.terminal[index], effects & HIDDEN > 0)
    for offset in range(0 if row.slot == NO_SLOT else SLOT_STATES):
        state.covariance[start + offset, start + offset] += (size * jump.satellite[offset]) ** 2
    for burst in range(BURSTS):
        level = jump.burst[burst] * (1.0 if effects & TURN else size)
        state.burst[burst] = max(state.burst[burst], level)
    if jump.burst[DIPPING]:
        state.dip_s = row.time_s
        state.dip_slot = row.slot if jump.satellite[SATELLITE_FREQUENCY] else NO_SLOT
    if effects & RESTART_BIAS:
        state.bias_known, state.stepped = False, True
    if effects & TURN:
        state.turned, state.turn_rad, state.mounted_s = True, size, row.time_s
        for axis in range(3):
            reset(state, MOUNT + axis, size if axis == 2 else 0.0, LOOSE_MOUNT_RAD[axis] ** 2)
            reset(state, LEAN + axis, 0.0, state.array_fixed * LOOSE_LEAN_RAD_PER_S**2)
    if effects & EXCLUDE:
        state.fault_m[row.slot] = size
    if effects & REFLECT:
        state.reflected[row.slot] = True
        for index in range(start + ARRAY_ERROR, start + SLOT_STATES):
            state.covariance[index, index] += _REFLECTION_RAD**2
    if effects & (DRIVE | CRUISE | STOP):
        state.driving, state.cruising = effects & STOP == 0, effects & CRUISE > 0
        state.burst[DIPPING] = 0.0  # it was the move
        reset(state, DIP, 0.0, 0.0)
        for index in range(CLIMB if state.driving else VELOCITY_EAST, CLIMB + 1):
            reset(state, index, 0.0, 0.0)
    if effects & END_SLIP:
        reset(state, RANGE_SLIP, 0.0, 0.0)
    state.dropped_kinds |= (effects & DROP_LOG > 0) << SPEED | (effects & DROP_COMPASS > 0) << SIDESLIP
