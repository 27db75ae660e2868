"""One account of the recent past, with the filter that follows from it."""

import copy
import math
from typing import Any, NamedTuple

import numpy as np

from ntnfix.nav.filter.effects import match_oscillator
from ntnfix.nav.filter.lmkf import DOWN_WEIGHT
from ntnfix.nav.filter.mixture import COMPONENT, ellipse, weigh
from ntnfix.nav.filter.replay import extend_notes, follow, has_strayed, run
from ntnfix.nav.filter.start import apply_prior, full_first_state
from ntnfix.nav.filter.window import CAPACITY, Window, row_cost
from ntnfix.nav.models.error_model import ErrorModel
from ntnfix.nav.models.site import Vector, distance_m, normal_at
from ntnfix.nav.models.state import EAST, EFFECTS, HEIGHT, NORTH, NOTE, Struct, copy_records
from ntnfix.ntn_core.kernels.jit import kernel

_FAULT_MEMORY_S = 900.0  # four passes, by when two sound satellites have followed any two faulty ones
_LIKE_SIGMAS = 1.5  # a design choice: the radius would hardly change
_SHORTEST_WAIT_S, _LONGEST_WAIT_S = 1.0, 100.0  # for one that has not settled: an epoch, and half a pass
_TIGHTENING_COST = 8.0  # in natural logarithms: a little more than the gap at which a model is dropped


class Supposition(NamedTuple):
    """An incident that a hypothesis supposes. `kind` is its class, from `integrity`."""

    kind: Any
    onset_s: float
    slot: int
    noticed_s: float
    log_prior: float


class Hypothesis:
    """A place, an error model and a list of incidents. Hypotheses of one `branch` share the place."""

    def __init__(self, window: Window, branch: int, normal: np.ndarray | Vector, model: ErrorModel) -> None:
        self.window = window
        self.branch = branch
        self.model = model
        self.incidents: tuple[Supposition, ...] = ()
        self.incidents_log_prior = 0.0
        self.notes = np.zeros(CAPACITY, NOTE)
        self.notes["origin"][: window.count], self.notes["height_m"][: window.count] = normal, window.height_m
        self.doubted_s = -math.inf  # when alternatives to it were last made
        self.doubted_kinds = 0  # a bit for each kind of measurement that has been in conflict since then
        self.left_s = -math.inf  # when it last supposed that a well-known place had suddenly been left
        self.left: Struct | None = None  # that place, as a component
        self.fault_s = -math.inf  # when it last supposed a move or a faulty satellite
        self._anchor: Struct | None = None  # the state before the window's first row
        self._anchor_model = model  # under which that was filtered
        # What the filter has found. `replay` sets these first.
        self.state: Struct = None
        self.components = np.zeros(0, COMPONENT)
        self.log_weight = -math.inf
        self.sigma_m = math.inf  # the major semi-axis of the error ellipse
        self.normal: Vector = (normal[0], normal[1], normal[2])
        self._strayed = False
        self._settle_s, self._settle_wait_s = -math.inf, _SHORTEST_WAIT_S
        self.log_prior = 0.0

    @property
    def born_s(self) -> float:
        """When it supposed its last incident."""
        return self.incidents[-1].noticed_s if self.incidents else -math.inf

    @property
    def has_recent_fault(self) -> bool:
        return self.window.time_s - self.fault_s < _FAULT_MEMORY_S

    @property
    def height_off_m(self) -> float:
        """How far it puts the terminal from the height that was given; zero if none was."""
        given_m = self.window.settings.height_m
        return 0.0 if given_m is None else abs(self.components[0]["x"][HEIGHT] - given_m)

    @property
    def holds_all_the_past(self) -> bool:
        return self._anchor is None

    @property
    def is_sound(self) -> bool:
        """False if rounding has broken the filter."""
        return math.isfinite(self.log_weight) and self.sigma_m > 0

    @property
    def replay_work(self) -> float:
        return self.window.count * row_cost(int(self.state["size"]))

    def count(self, kind: type) -> int:
        return sum(incident.kind is kind for incident in self.incidents)

    def distance_m(self, normal: np.ndarray | Vector) -> float:
        return distance_m(self.normal, normal)

    def is_like(self, other: "Hypothesis") -> bool:
        """Say whether `other` would give much the same fixes, so that this one adds nothing."""
        mine, theirs = self.state, other.state
        return (
            self.distance_m(other.normal) + self.sigma_m < _LIKE_SIGMAS * other.sigma_m
            and all(mine[name] == theirs[name] for name in ("driving", "cruising"))
            and np.array_equal(mine["fault_m"] > 0, theirs["fault_m"] > 0)
        )

    def without_incidents(self) -> "Hypothesis":
        """Return a hypothesis at the same place that supposes nothing but outliers."""
        fresh, count = Hypothesis(self.window, self.branch, self.normal, self.model), self.window.count
        fresh.notes["outlier"][:count] = self.notes["outlier"][:count]
        return fresh

    def without(self, incident: Supposition, model: ErrorModel) -> "Hypothesis | None":
        """Return the hypothesis with one incident taken back, or None if it is past undoing."""
        rows, others = self.window.filled, tuple(other for other in self.incidents if other is not incident)
        if incident.onset_s < rows[0]["time_s"] or any(other.onset_s == incident.onset_s for other in others):
            return None
        twin = self.copy()
        twin.model, twin.incidents, twin.doubted_kinds = model, others, 0
        twin.incidents_log_prior -= incident.log_prior
        for name in EFFECTS:
            twin.notes[name][: len(rows)][rows["time_s"] == incident.onset_s] = 0
        if twin.fault_s == incident.noticed_s:
            twin.fault_s = max(
                (other.noticed_s for other in others if other.kind.shifts_position), default=-math.inf
            )
        if twin.left_s == incident.noticed_s:
            twin.left_s, twin.left = -math.inf, None
        twin.replay()
        return twin

    def copy(self) -> "Hypothesis":
        """Return a twin, which is to be changed and then replayed."""
        twin = copy.copy(self)
        twin.notes, twin._settle_s = np.zeros(CAPACITY, NOTE), -math.inf
        copy_records(self.notes[: self.window.count], twin.notes)
        return twin

    def with_model(self, model: ErrorModel) -> "Hypothesis":
        twin = self.copy()
        twin.model, twin.doubted_kinds = model, 0
        twin.replay()
        return twin

    def advance(self, first: int) -> None:
        """Filter the rows from `first` on, which are new."""
        found = self._filter(self.state, self.window.filled, first, self.window.time_s, self.components)
        self.log_weight, self.sigma_m, self.normal, self._strayed = found

    def replay(self) -> None:
        window = self.window
        self.state, self.components = self._first_state(), np.zeros(len(window.assumptions), COMPONENT)
        self.log_prior = self.incidents_log_prior + window.models.log_prior(self.model) - self._tightening()
        self.advance(0)
        window.work += self.replay_work

    def settle(self, iterations: int) -> None:
        """Linearise the window again until the estimate stays put: Gauss-Newton over all of it.

        A measurement on the edge of the gate can keep it going to and fro. Then the tries grow ever rarer.
        """
        if not self._strayed or self.window.time_s < self._settle_s:
            return
        for _ in range(iterations):
            follow(self.window.filled, self.notes[: self.window.count], self.components[0])
            self.replay()
            if not self._strayed:
                self._settle_wait_s = max(self._settle_wait_s / 2, _SHORTEST_WAIT_S)
                return
        if iterations > 1:
            self._settle_s = self.window.time_s + self._settle_wait_s
            self._settle_wait_s = min(2 * self._settle_wait_s, _LONGEST_WAIT_S)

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
            self._filter(anchor, window.rows[:count], 0, -math.inf, self.components.copy())
            self.incidents_log_prior -= self._tightening()
            self._anchor, self._anchor_model = anchor, self.model
        kept, self.notes = self.notes[count : window.count], np.zeros(CAPACITY, NOTE)
        copy_records(kept, self.notes)
        self.incidents = tuple(i for i in self.incidents if window.time_s - i.noticed_s < 4 * _FAULT_MEMORY_S)

    def _filter(
        self, state: Struct, rows: np.ndarray, first: int, until_s: float, components: np.ndarray
    ) -> tuple[float, float, Vector, bool]:
        window = self.window
        how = window.kinds, window.policy, window.budget(self.model), self.log_prior, window.assumptions
        return _filter(state, rows, self.notes, first, until_s, *how, components)

    def _tightening(self) -> float:
        """Return what a model pays for being tighter than the one that the rows before the window chose."""
        if self._anchor is None:
            return 0.0
        return _TIGHTENING_COST * sum(
            new < old for new, old in zip(self.model, self._anchor_model, strict=True)
        )

    def _first_state(self) -> Struct:
        window, budget = self.window, self.window.budget(self.model)
        if self._anchor is not None:
            state = self._anchor.copy()
        else:
            time_s, normal = window.rows[0]["time_s"], self.notes[0]["origin"]
            state = full_first_state(
                time_s, normal, budget, height_m=window.settings.height_m, driving=window.driving
            )
            if window.prior is not None:
                apply_prior(state, window.prior)
        match_oscillator(state, budget)
        return state


@kernel()
def _filter(
    state: Struct,
    rows: np.ndarray,
    notes: np.ndarray,
    first: int,
    until_s: float,
    kinds: int,
    policy: int,
    budget: Struct,
    log_prior: float,
    table: np.ndarray,
    components: np.ndarray,
) -> tuple[float, float, Vector, bool]:
    """Filter the rows from `first` on. Return the log weight, sigma, place, and whether it has strayed."""
    count, best = len(rows), components[0]
    if first > 0:
        extend_notes(notes[first - 1 : count], state, best, until_s, budget)
    run(state, rows[first:], notes[first:count], until_s, kinds, policy, budget)
    log_weight = weigh(state, log_prior, table, components)
    return (
        log_weight if math.isfinite(log_weight) else -math.inf,
        ellipse(best, 0.0)[0],
        normal_at(best.origin, best.x[EAST], best.x[NORTH]),
        has_strayed(notes[count - 1], best),
    )
