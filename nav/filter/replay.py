"""The `full` filter's pass over rows, linearised where their notes say: new rows once, old ones again."""

import numpy as np

from ntnfix.nav.filter.lmkf import Scratch, absorb, new_scratch
from ntnfix.nav.filter.mixture import LOOSE_SIGMAS
from ntnfix.nav.models.dynamics import GRADE, SPEED_MPS, blur_chain_bias, predict, rebase
from ntnfix.nav.models.measurements import linearise
from ntnfix.nav.models.site import vector
from ntnfix.nav.models.state import (
    BIAS,
    CHAIN_BIAS,
    CLIMB,
    CLOCK_STEP,
    CRUISING,
    DRIFT,
    DRIFT_STEP,
    DROVE_OFF,
    EAST,
    FAULT_ARC,
    FAULT_POSITION,
    FAULT_RANGE,
    FAULT_RATE,
    FAULT_VELOCITY,
    FAULTY,
    HEALED,
    HEIGHT,
    MOUNT,
    MOVED,
    MULTIPATH,
    NO_SLOT,
    NORTH,
    PARKED,
    PATH_RATE,
    RANGE,
    RATE,
    REFLECTED,
    SATELLITE_RANGE,
    SATELLITE_RATE,
    SLOT_STATES,
    TURNED,
    VELOCITY_EAST,
    VELOCITY_NORTH,
    Struct,
    reset,
    slot_start,
    subroutine,
)
from ntnfix.ntn_core.kernels.jit import kernel

_FAULT_SPEED_PER_S = 3e-3  # a faulty ephemeris's error of velocity, per metre of its error of position
_REFLECTION_RAD = 0.3
_CRUISED_S, _FASTEST_CRUISE_MPS = 100.0, 30.0  # the speed of an unseen cruise, from how far it has gone


@kernel()
def set_driving(state: Struct, driving: bool) -> None:
    state.driving, state.cruising = driving, False
    for axis in range(2):
        reset(state, VELOCITY_EAST + axis, 0.0, SPEED_MPS**2 * driving)
    reset(state, CLIMB, 0.0, (GRADE * SPEED_MPS) ** 2 * driving)


@kernel()
def loosen_mount(state: Struct, turn_rad: float) -> None:
    state.turn_rad = turn_rad
    for axis in range(3):
        reset(state, MOUNT + axis, turn_rad if axis == 2 else 0.0, LOOSE_SIGMAS[1 + axis] ** 2)


@subroutine
def _set_fault(state: Struct, slot: int, size_m: float, arc_rad: float) -> None:
    state.faulty_slot, state.fault_m = slot, size_m
    reset(state, FAULT_RANGE, 0.0, size_m**2)
    reset(state, FAULT_RATE, 0.0, (size_m * _FAULT_SPEED_PER_S) ** 2)
    for axis in range(2):
        reset(state, FAULT_ARC + axis, 0.0, arc_rad**2)
    for axis in range(3):
        reset(state, FAULT_POSITION + axis, 0.0, size_m**2)
        reset(state, FAULT_VELOCITY + axis, 0.0, (size_m * _FAULT_SPEED_PER_S) ** 2)


@subroutine
def _take_changes(state: Struct, row: Struct, step_s: float, budget: Struct) -> None:
    """Start afresh what the row says is new."""
    start = slot_start(row.slot)
    state.size = max(state.size, start + SLOT_STATES)
    chain = start + CHAIN_BIAS
    new_satellite = row.new_satellite or state.covariance[chain, chain] == 0
    if new_satellite:
        reset(state, start + SATELLITE_RANGE, 0.0, budget.satellite_range_m**2)
        reset(state, start + SATELLITE_RATE, 0.0, budget.satellite_rate_mps**2)
        reset(state, start + MULTIPATH, 0.0, budget.multipath_m**2)
        reset(state, start + PATH_RATE, 0.0, budget.path_rate**2)
        if state.faulty_slot == row.slot:
            _set_fault(state, NO_SLOT, 0.0, 0.0)
    if new_satellite or row.new_beam:
        reset(state, chain, 0.0, budget.chain_bias_m**2)
    if step_s > 0 and row.unnamed_beam:
        for slot in range((state.size - slot_start(0)) // SLOT_STATES):
            blur_chain_bias(state, slot, step_s, budget)
    state.bias_known &= not row.new_clock
    state.drift_known &= not row.new_carrier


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
def _suppose(state: Struct, row: Struct, note: Struct, scratch: Scratch) -> None:
    """Loosen what the note's incident would have changed."""
    incident, size = note.incident, note.incident_size
    if incident == CLOCK_STEP:
        state.bias_known = False
    elif incident == DRIFT_STEP:
        state.drift_known = False
    elif incident == MOVED:
        # The clock's bias may have taken up the part of the move that was along the line of sight.
        for index in (EAST, NORTH, BIAS):
            state.covariance[index, index] += size**2
    elif incident == CRUISING:
        _cruise(state, row, size, scratch)
    elif incident in (DROVE_OFF, PARKED):
        set_driving(state, incident == DROVE_OFF)
    elif incident == TURNED:
        state.turned = True
        loosen_mount(state, size)
    elif incident in (FAULTY, REFLECTED):
        _set_fault(state, row.slot, size, _REFLECTION_RAD if incident == REFLECTED else 0.0)
    elif incident == HEALED:
        _set_fault(state, NO_SLOT, 0.0, 0.0)


@kernel()
def run(
    state: Struct,
    rows: np.ndarray,
    notes: np.ndarray,
    until_s: float,
    kinds: int,
    policy: int,
    budget: Struct,
) -> None:
    """Filter the rows, then advance to `until_s`."""
    scratch = new_scratch()
    for index in range(len(rows)):
        row, note = rows[index], notes[index]
        step_s = row.time_s - state.time_s
        state.speed_mps, state.relief_m = row.speed_mps, row.relief_m
        predict(state, row.time_s, budget)
        rebase(state, vector(note.origin))
        _take_changes(state, row, step_s, budget)
        scratch.point[HEIGHT], scratch.point[DRIFT] = note.height_m, state.x[DRIFT]
        for axis in range(3):
            scratch.point[MOUNT + axis] = note.mount_rad[axis]
        _suppose(state, row, note, scratch)
        note.driving, note.cruising = state.driving, state.cruising
        absorb(state, row, note, kinds, policy, budget, scratch)
    predict(state, until_s, budget)
