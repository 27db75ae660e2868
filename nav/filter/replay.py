"""The `full` filter's pass over rows, linearised where their notes say: new rows once, old ones again."""

import math

import numpy as np

from ntnfix.nav.filter.effects import apply_incidents, take_changes
from ntnfix.nav.filter.lmkf import absorb, new_scratch
from ntnfix.nav.filter.mixture import ellipse
from ntnfix.nav.models.dynamics import predict, rebase, speed_time_s
from ntnfix.nav.models.site import normal_at, plus, vector
from ntnfix.nav.models.state import (
    DRIFT,
    EAST,
    HEIGHT,
    MOUNT,
    NO_SLOT,
    NORTH,
    ORBIT,
    RANGE,
    ROUND_TRIP,
    VELOCITY_EAST,
    VELOCITY_NORTH,
    Struct,
    slot_start,
)
from ntnfix.ntn_core.kernels.jit import kernel, subroutine

# Linearising d metres from the truth errs by d² / 2R in range: 6 cm at 400 m, and 3 m at 3 km. A moving
# terminal bears more, and so does one whose position is still that uncertain.
_STATIC_TOLERANCE_M, _DRIVING_TOLERANCE_M, _UNCERTAIN_TOLERANCE_M = 400.0, 1000.0, 3000.0
_TOLERANCE_SIGMAS, _VAGUE_TOLERANCE_SIGMAS = 0.7, 0.02
_MOUNT_TOLERANCE_RAD = 0.01  # whose square is well under the array's own errors
_LONGEST_STEP_M = 700e3  # half the range to a satellite, beyond which a linear step means nothing


@kernel(allocates=True)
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
    scratch, state.doppler_removed = new_scratch(), budget.doppler_removed
    for index in range(len(rows)):
        row, note = rows[index], notes[index]
        step_s = row.time_s - state.time_s
        state.speed_mps = row.speed_mps
        predict(state, row.time_s, budget)
        rebase(state, vector(note.origin))
        take_changes(state, row, note, step_s, budget)
        scratch.point[HEIGHT], scratch.point[DRIFT] = note.height_m, state.x[DRIFT]
        for axis in range(3):
            scratch.point[MOUNT + axis] = note.mount_rad[axis]
        if note.supposed:
            apply_incidents(state, row, note, budget, scratch)
        # An aircraft's own speed turns the line of sight by a thirtieth as much as the satellite's.
        for along in (VELOCITY_EAST, VELOCITY_NORTH):
            scratch.point[along] = state.x[along]
        note.driving, note.cruising = state.driving, state.cruising
        absorb(state, row, note, kinds, policy, budget, scratch)
        if note.used[ROUND_TRIP]:
            state.unseen_orbit_m[row.slot] = 0.0
        if row.serving and row.slot != NO_SLOT:
            state.serving_slot = row.slot
            for axis in range(3):
                state.serving_sight[axis] = scratch.jacobian[RANGE, slot_start(row.slot) + ORBIT + axis]
    predict(state, until_s, budget)


@subroutine
def extend_notes(notes: np.ndarray, state: Struct, best: Struct, until_s: float, budget: Struct) -> None:
    """Linearise new rows where the one before them was, moved on by dead reckoning."""
    last, time_s = notes[0], speed_time_s(state.speed_mps, budget)
    travel_s = -time_s * math.expm1((state.time_s - until_s) / time_s)
    east_m, north_m = best.x[VELOCITY_EAST] * travel_s, best.x[VELOCITY_NORTH] * travel_s
    normal = normal_at(last.origin, east_m, north_m) if east_m or north_m else vector(last.origin)
    for index in range(1, len(notes)):
        note = notes[index]
        note.height_m = last.height_m
        for axis in range(3):
            note.origin[axis], note.mount_rad[axis] = normal[axis], last.mount_rad[axis]


@subroutine
def has_strayed(last: Struct, best: Struct) -> bool:
    """Say whether the estimate is too far from where the last row was linearised."""
    x, sigma_m = best.x, ellipse(best, 0.0)[0]
    tolerance_m = max(
        _DRIVING_TOLERANCE_M if last.driving else _STATIC_TOLERANCE_M,
        min(_TOLERANCE_SIGMAS * sigma_m, _UNCERTAIN_TOLERANCE_M),
        _VAGUE_TOLERANCE_SIGMAS * sigma_m,
    )
    turn_rad = 0.0
    for axis in range(3):
        turn_rad = max(turn_rad, abs(x[MOUNT + axis] - last.mount_rad[axis]))
    distance_m = math.sqrt(x[EAST] ** 2 + x[NORTH] ** 2 + (x[HEIGHT] - last.height_m) ** 2)
    return distance_m > tolerance_m or turn_rad > _MOUNT_TOLERANCE_RAD


@kernel()
def follow(rows: np.ndarray, notes: np.ndarray, best: Struct) -> None:
    """Move the points of linearisation as far as the estimate has left the last of them."""
    last, x = notes[-1], best.x
    share = _LONGEST_STEP_M / max(math.hypot(x[EAST], x[NORTH]), _LONGEST_STEP_M)
    east_m, north_m = share * x[EAST], share * x[NORTH]
    target = normal_at(best.origin, east_m, north_m)
    shift = plus(target, -1.0, vector(last.origin))
    same_place = same_mount = at_rest = steady = True
    for index in range(len(notes) - 1, -1, -1):
        note = notes[index]
        note.height_m = x[HEIGHT]
        at_rest &= not note.driving
        steady &= note.cruising
        if steady:  # its whole track is known
            ago_s = rows[-1].time_s - rows[index].time_s
            then = normal_at(
                best.origin, east_m - ago_s * x[VELOCITY_EAST], north_m - ago_s * x[VELOCITY_NORTH]
            )
            shift = plus(then, -1.0, vector(note.origin))
        for axis in range(3):
            if same_place:
                note.origin[axis] = target[axis] if at_rest else note.origin[axis] + shift[axis]
            if same_mount:
                note.mount_rad[axis] = x[MOUNT + axis]
        same_place &= not note.detached
        same_mount &= not note.turned
