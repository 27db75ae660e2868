"""One account of the recent past: where the terminal was and what befell it, with the filter that follows."""

import copy
import math
from dataclasses import dataclass, field

import numpy as np

from ntnfix.nav.filter.lmkf import DOWN_WEIGHT, REJECT
from ntnfix.nav.filter.mixture import COMPONENT, LOOSE_SIGMAS, ellipse, weigh
from ntnfix.nav.filter.replay import loosen_mount, run, set_driving
from ntnfix.nav.filter.start import first_state
from ntnfix.nav.models.dynamics import RELIEF_M, speed_time_s
from ntnfix.nav.models.noise import UNKNOWN_DRIFT_MPS
from ntnfix.nav.models.site import distance_m, normal_at, plus, vector
from ntnfix.nav.models.state import (
    DRIFT,
    EAST,
    HEIGHT,
    KINDS,
    MOUNT,
    NORTH,
    NOTE,
    NOTHING,
    OUTLIER,
    ROW,
    TERRAIN,
    TURNED,
    VELOCITY_EAST,
    VELOCITY_NORTH,
    Struct,
)
from ntnfix.ntn_core.kernels.jit import kernel

CAPACITY = 1536  # rows that can be linearised again

# Linearising d metres from the truth errs by d² / 2R in range: 4 cm at 300 m. A vehicle bears more.
_STATIC_TOLERANCE_M, _DRIVING_TOLERANCE_M = 300.0, 1000.0
_MOUNT_TOLERANCE_RAD = 0.01
_TOLERANCE_SIGMAS = 0.02
# Until rows leave the window, the prior is centred on each iterate, and so damps the iteration.
_FIRST_SIGMA_M = 500e3
_LONGEST_STEP_M = 700e3
_TROUBLED_S = 900.0


@dataclass(slots=True)
class Window:
    """The recent rows, and how every hypothesis is to filter them."""

    budget: Struct
    assumptions: np.ndarray
    height_m: float
    height_given: bool
    driving: bool
    rows: np.ndarray = field(default_factory=lambda: np.empty(CAPACITY, ROW))
    count: int = 0
    time_s: float = 0.0
    kinds: int = KINDS
    policy: int = REJECT

    def filter(self, state: Struct, notes: np.ndarray, first: int, stop: int, until_s: float) -> None:
        run(state, self.rows[first:stop], notes[first:stop], until_s, self.kinds, self.policy, self.budget)


class Hypothesis:
    """A filter over the window's rows. Those of one `branch` differ in incidents; branches, in place."""

    def __init__(self, window: Window, branch: int, normal: np.ndarray) -> None:
        self.window = window
        self.branch = branch
        self.notes = np.zeros(CAPACITY, NOTE)
        self.notes["origin"][: window.count], self.notes["height_m"][: window.count] = normal, window.height_m
        self.components = np.zeros(len(window.assumptions), COMPONENT)
        self.log_prior = 0.0
        self.log_weight = 0.0
        self.born_s = -math.inf
        self.doubted_s = -math.inf  # when rivals to it were last made
        self.doubted_kinds = 0  # a bit for each kind of measurement that has been in conflict since then
        self.left_s = -math.inf  # when it last supposed that a well-known place had suddenly been left
        self.left: Struct | None = None  # that place, as a component
        self.troubled_s = -math.inf  # when it last supposed a move or a faulty satellite
        self.turns = self.stops = 0
        self.height_doubted = self.rest_doubted = False
        self.news: list[tuple[float, int, int]] = []  # (time, incident, slot), not yet reported
        self._anchor: Struct | None = None  # the state before the window's first row
        self.state = self._first_state()

    @property
    def sigma_m(self) -> float:
        """The major semi-axis of the error ellipse."""
        return ellipse(self.components[0], 0.0)[0]

    @property
    def normal(self) -> np.ndarray:
        best = self.components[0]
        return np.array(normal_at(best["origin"], best["x"][EAST], best["x"][NORTH]))

    @property
    def is_troubled(self) -> bool:
        return self.window.time_s - self.troubled_s < _TROUBLED_S

    @property
    def height_off_m(self) -> float:
        """How far it puts the terminal from the height that was given; zero if none was."""
        return abs(self.components[0]["x"][HEIGHT] - self.window.height_m) * self.window.height_given

    @property
    def holds_all_the_past(self) -> bool:
        return self._anchor is None

    @property
    def is_sound(self) -> bool:
        """False if rounding has broken the filter."""
        return math.isfinite(self.log_weight) and self.sigma_m > 0

    def distance_m(self, normal: np.ndarray) -> float:
        return distance_m(self.normal, normal)

    def is_like(self, other: "Hypothesis") -> bool:
        """Say whether `other` would give much the same fixes, so that this one adds nothing."""
        alike = all(self.state[name] == other.state[name] for name in ("driving", "cruising", "faulty_slot"))
        return alike and self.distance_m(other.normal) + self.sigma_m < 1.5 * other.sigma_m

    def innocent(self) -> "Hypothesis":
        """Return a hypothesis at the same place that supposes no incident but outliers."""
        fresh, count = Hypothesis(self.window, self.branch, self.normal), self.window.count
        fresh.notes["incident"][:count][self.notes["incident"][:count] == OUTLIER] = OUTLIER
        return fresh

    def copy(self) -> "Hypothesis":
        twin = copy.copy(self)
        twin.notes = np.zeros(CAPACITY, NOTE)
        twin.notes[: self.window.count] = self.notes[: self.window.count]
        twin.components, twin.state, twin.news = self.components.copy(), self.state.copy(), list(self.news)
        return twin

    def advance(self, first: int) -> None:
        """Filter the rows from `first` on, which are new."""
        window = self.window
        _extend_notes(self.notes[first - 1 : window.count], self.state, self.components[0], window.time_s)
        window.filter(self.state, self.notes, first, window.count, window.time_s)
        self._weigh()

    def replay(self) -> None:
        window = self.window
        self.state = self._first_state()
        window.filter(self.state, self.notes, 0, window.count, window.time_s)
        self._weigh()

    def settle(self, iterations: int) -> None:
        """Linearise the window again until the estimate stays put: Gauss-Newton over all of it."""
        for _ in range(iterations):
            count = self.window.count
            if not _follow(self.window.rows[:count], self.notes[:count], self.components[0]):
                return
            self.replay()

    def settle_from_afar(self, iterations: int) -> None:
        """Far from the solution every measurement looks like an outlier, so none is thrown away meanwhile."""
        policy, self.window.policy = self.window.policy, DOWN_WEIGHT
        self.replay()
        self.settle(iterations)
        self.window.policy = policy
        self.replay()

    def forget(self, count: int, *, keep_knowledge: bool) -> None:
        """Let the first `count` rows go, before the window does; they are never linearised again."""
        window = self.window
        if keep_knowledge:
            anchor = self._first_state()
            window.filter(anchor, self.notes, 0, count, -math.inf)
            self._anchor = anchor
        self.notes[: window.count - count] = self.notes[count : window.count]

    def _weigh(self) -> None:
        log_weight = weigh(self.state, self.log_prior, self.window.assumptions, self.components)
        self.log_weight = log_weight if math.isfinite(log_weight) else -math.inf

    def _first_state(self) -> Struct:
        if self._anchor is not None:
            return self._anchor.copy()
        state = first_state(self.window.rows[0]["time_s"], self.notes[0]["origin"], self.window.height_m)
        covariance = state["covariance"]
        covariance[EAST, EAST] = covariance[NORTH, NORTH] = _FIRST_SIGMA_M**2
        covariance[HEIGHT, HEIGHT] = LOOSE_SIGMAS[0] ** 2
        covariance[DRIFT, DRIFT] = UNKNOWN_DRIFT_MPS**2
        loosen_mount(state, 0.0)
        set_driving(state, self.window.driving)
        if self.window.driving and self.window.height_given:
            covariance[TERRAIN, TERRAIN] = RELIEF_M**2
        return state


@kernel()
def _extend_notes(notes: np.ndarray, state: Struct, best: Struct, until_s: float) -> None:
    """Linearise new rows where the one before them was, moved on by dead reckoning."""
    last, time_s = notes[0], speed_time_s(state.speed_mps)
    travel_s = -time_s * math.expm1((state.time_s - until_s) / time_s)
    east_m, north_m = best.x[VELOCITY_EAST] * travel_s, best.x[VELOCITY_NORTH] * travel_s
    normal = normal_at(last.origin, east_m, north_m)
    for index in range(1, len(notes)):
        note = notes[index]
        note.incident, note.detached, note.height_m = NOTHING, False, last.height_m
        for axis in range(3):
            note.origin[axis] = normal[axis] if east_m or north_m else last.origin[axis]
            note.mount_rad[axis] = last.mount_rad[axis]


@kernel()
def _follow(rows: np.ndarray, notes: np.ndarray, best: Struct) -> bool:
    """Move the points of linearisation as far as the estimate has left the last of them, if that matters."""
    last, x = notes[-1], best.x
    distance_m = math.hypot(x[EAST], x[NORTH])
    tolerance_m = _DRIVING_TOLERANCE_M if last.driving else _STATIC_TOLERANCE_M
    tolerance_m = max(tolerance_m, _TOLERANCE_SIGMAS * ellipse(best, 0.0)[0])
    turn_rad = 0.0
    for axis in range(3):
        turn_rad = max(turn_rad, abs(x[MOUNT + axis] - last.mount_rad[axis]))
    if not (
        math.hypot(distance_m, x[HEIGHT] - last.height_m) > tolerance_m or turn_rad > _MOUNT_TOLERANCE_RAD
    ):
        return False

    share = _LONGEST_STEP_M / max(distance_m, _LONGEST_STEP_M)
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
        same_mount &= note.incident != TURNED
    return True
