"""One filter's pass over rows, each linearised at its own point: new rows once, and old ones again."""

import math

import numpy as np

from ntnfix.nav.filter.effects import apply_jump, match_model, take_changes
from ntnfix.nav.filter.lmkf import absorb, new_scratch
from ntnfix.nav.filter.mixture import ellipse, weigh
from ntnfix.nav.models.dynamics import predict, rebase, speed_time_s
from ntnfix.nav.models.jumps import NO_JUMP, SKIP
from ntnfix.nav.models.measurements import KINDS, RANGE, RATE, ROUND_TRIP
from ntnfix.nav.models.site import Vector, dot, normal_at, plus, vector
from ntnfix.nav.models.state import (
    CLIMB,
    DRIFT,
    EAST,
    HEIGHT,
    MOUNT,
    NO_SLOT,
    NORTH,
    ORBIT,
    VELOCITY_EAST,
    VELOCITY_NORTH,
    Struct,
    copy_state,
    slot_start,
)
from ntnfix.ntn_core.constants import EARTH_RADIUS_M
from ntnfix.ntn_core.kernels.jit import kernel, subroutine

# Where one filter linearises one row, and the jump that it supposes just before it.
POINT = np.dtype(
    [
        ("origin", "f8", (3,)),
        ("height_m", "f8"),
        ("mount_rad", "f8", (3,)),
        ("size", "f8"),
        ("jump", "i4"),
        ("driving", "?"),
        ("cruising", "?"),
        ("turned", "?"),
        ("detached", "?"),  # after a move so long that the estimate says nothing of where earlier rows were
    ],
    align=True,
)
# Where a pass begins: at the state that the last one left, or at a copy of another, whose carrier may differ.
GO_ON, COPY, NEW_CARRIER = range(3)

# Linearising d metres from the truth errs by d² / 2R in range: under a low satellite, 6 cm at 400 m and 3 m
# at 3 km. A moving terminal bears the second, and so does one whose position is still that uncertain.
_TOLERANCE_M, _UNCERTAIN_TOLERANCE_M = 400.0, 3000.0
_VAGUE_TOLERANCE_SIGMAS = 0.02  # a step of Gauss-Newton that is no longer worth taking
_MOUNT_TOLERANCE_RAD = 0.01  # whose square is well under the array's own errors
_LONGEST_STEP = 0.5  # of the distance to the satellite, beyond which a linear step means nothing


@subroutine
def _extend(points: np.ndarray, state: Struct, best: Struct, until_s: float, budget: Struct) -> None:
    """Linearise new rows where the one before them was, moved on by dead reckoning."""
    last, time_s = points[0], speed_time_s(state.speed_mps, budget)
    travel_s = -time_s * math.expm1((state.time_s - until_s) / time_s)
    east_m, north_m = best.x[VELOCITY_EAST] * travel_s, best.x[VELOCITY_NORTH] * travel_s
    normal = normal_at(last.origin, east_m, north_m) if east_m or north_m else vector(last.origin)
    for index in range(1, len(points)):
        point = points[index]
        point.height_m, point.jump, point.turned, point.detached = last.height_m, NO_JUMP, False, False
        for axis in range(3):
            point.origin[axis], point.mount_rad[axis] = normal[axis], last.mount_rad[axis]


@kernel(allocates=True)
def run(
    begin: int,
    source: np.ndarray,
    now: np.ndarray,
    before: np.ndarray,
    rows: np.ndarray,
    points: np.ndarray,
    start: int,
    first: int,
    until_s: float,
    budgets: np.ndarray,
    jumps: np.ndarray,
    bests: np.ndarray,
    notes: np.ndarray,
) -> tuple[float, int]:
    """Filter the rows from `start` on, and advance to `until_s`. Return the score and the conflicts.

    The last epoch begins at row `first`. It gets `notes`, and the state just before it is left in `before`.
    """
    state, budget, best, scratch, conflicts = now[0], budgets[0], bests[0], new_scratch(), 0
    if begin == GO_ON:
        _extend(points[start - 1 : len(rows)], state, best, until_s, budget)
    else:
        copy_state(source, now)
        match_model(state, budget, begin == NEW_CARRIER)
    state.doppler_removed, state.service_link_only = budget.doppler_removed, budget.service_link_only
    for index in range(start, len(rows)):
        if index == first:
            copy_state(now, before)
        row, point, note = rows[index], points[index], notes[max(index - first, 0)]
        step_s, effects = row.time_s - state.time_s, 0 if point.jump == NO_JUMP else jumps[point.jump].effects
        state.speed_mps = row.speed_mps
        predict(state, row.time_s, budget)
        rebase(state, vector(point.origin))
        take_changes(state, row, effects, step_s, budget)
        if point.jump != NO_JUMP:
            apply_jump(state, row, jumps[point.jump], point.size)
        point.driving, point.cruising = state.driving, state.cruising
        scratch.point[HEIGHT], scratch.point[DRIFT] = point.height_m, state.x[DRIFT]
        for axis in range(3):
            scratch.point[MOUNT + axis] = point.mount_rad[axis]
        # An aircraft's own speed turns the line of sight by a thirtieth as much as a low satellite's.
        for along in range(VELOCITY_EAST, CLIMB):
            scratch.point[along] = state.x[along]
        absorb(state, row, note, KINDS, effects & SKIP > 0, budget, scratch)
        conflicts |= note.conflicts if index >= first else 0
        if row.slot != NO_SLOT:
            _remember(state, row, note, scratch.jacobian)
    predict(state, until_s, budget)
    return state.score, conflicts


@subroutine
def _remember(state: Struct, row: Struct, note: Struct, jacobian: np.ndarray) -> None:
    """Keep what later steps need of the row's geometry."""
    orbit = slot_start(row.slot) + ORBIT
    # A shift changes the rate by as much as the line of sight turns.
    state.sweep_rad_per_s[row.slot] = math.sqrt(
        jacobian[RATE, EAST] ** 2 + jacobian[RATE, NORTH] ** 2 + jacobian[RATE, HEIGHT] ** 2
    )
    if note.used[ROUND_TRIP]:
        state.unseen_orbit_m[row.slot] = 0.0
    if row.serving:
        state.serving_slot = row.slot
        for axis in range(3):
            state.serving_sight[axis] = jacobian[RANGE, orbit + axis]
        for axis in range(2):
            state.serving_slopes[0, axis], state.serving_slopes[1, axis] = (
                jacobian[RANGE, axis],
                jacobian[RATE, axis],
            )


@subroutine
def place_of(best: Struct, last: Struct) -> tuple[Vector, float, bool]:
    """Return the estimate's normal and major semi-axis, and whether it is too far from the `last` point."""
    x, covariance = best.x, best.covariance
    sigma_m = ellipse(covariance[EAST, EAST], covariance[NORTH, NORTH], covariance[EAST, NORTH], 0.0)[0]
    tolerance_m = max(
        _TOLERANCE_M * (2 if last.driving else 1),
        min(sigma_m / 2, _UNCERTAIN_TOLERANCE_M),
        _VAGUE_TOLERANCE_SIGMAS * sigma_m,
    )
    strayed = x[EAST] ** 2 + x[NORTH] ** 2 + (x[HEIGHT] - last.height_m) ** 2 > tolerance_m**2
    for axis in range(3):
        strayed |= abs(x[MOUNT + axis] - last.mount_rad[axis]) > _MOUNT_TOLERANCE_RAD
    return normal_at(best.origin, x[EAST], x[NORTH]), sigma_m, strayed


@kernel(allocates=True)
def assess(
    now: np.ndarray,
    table: np.ndarray,
    work: np.ndarray,
    bests: np.ndarray,
    parts: np.ndarray,
    points: np.ndarray,
    count: int,
) -> tuple[float, int, Vector, float, bool]:
    """Return what `weigh` and `place_of` do, in one call."""
    log_weight, kept = weigh(now, table, work, bests, parts)
    normal, sigma_m, strayed = place_of(bests[0], points[count - 1])
    return log_weight, kept, normal, sigma_m, strayed


@kernel()
def follow(rows: np.ndarray, points: np.ndarray, best: Struct) -> None:
    """Move the points of linearisation as far as the estimate has left the last of them."""
    last, x, satellite_m = points[-1], best.x, vector(rows[-1].position_m)
    longest_m = _LONGEST_STEP * min(
        math.sqrt(dot(satellite_m, satellite_m)) - EARTH_RADIUS_M, EARTH_RADIUS_M / 2
    )
    share = longest_m / max(math.hypot(x[EAST], x[NORTH]), longest_m)
    east_m, north_m = share * x[EAST], share * x[NORTH]
    target = normal_at(best.origin, east_m, north_m)
    shift = plus(target, -1.0, vector(last.origin))
    same_place = same_mount = at_rest = steady = True
    for index in range(len(points) - 1, -1, -1):
        point = points[index]
        point.height_m = x[HEIGHT]
        at_rest &= not point.driving
        steady &= point.cruising
        if steady:  # its whole track is known
            ago_s = rows[-1].time_s - rows[index].time_s
            then = normal_at(
                best.origin, east_m - ago_s * x[VELOCITY_EAST], north_m - ago_s * x[VELOCITY_NORTH]
            )
            shift = plus(then, -1.0, vector(point.origin))
        for axis in range(3):
            if same_place:
                point.origin[axis] = target[axis] if at_rest else point.origin[axis] + shift[axis]
            if same_mount:
                point.mount_rad[axis] = x[MOUNT + axis]
        same_place &= not point.detached
        same_mount &= not point.turned
