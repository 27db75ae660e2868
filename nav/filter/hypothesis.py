"""One filter of the Gaussian sum: a place, a model from the bank, and the jumps that it supposes."""

import copy
import math
from typing import NamedTuple

import numpy as np

from ntnfix.nav.filter.mixture import Mixture
from ntnfix.nav.filter.replay import COPY, GO_ON, NEW_CARRIER, POINT, assess, follow, run
from ntnfix.nav.filter.window import CAPACITY, Window
from ntnfix.nav.models.bank import CARRIERS, Model
from ntnfix.nav.models.jumps import JUMP_TABLE, JUMPS, NO_JUMP, Jump
from ntnfix.nav.models.rows import NOTE
from ntnfix.nav.models.scales import RECURRENCE_S, SLOT_LIFE_S
from ntnfix.nav.models.site import Vector, distance_m
from ntnfix.nav.models.state import SLOTS, STATE, Struct, copy_records
from ntnfix.ntn_core.messages.records import Label

ITERATIONS = 6  # of Gauss-Newton, which needs three or four from a few kilometres off


class Jumped(NamedTuple):
    """A jump that a hypothesis supposes."""

    index: int  # type: ignore[assignment]  # in `JUMPS`
    time_s: float
    size: float
    satellite: int  # its number, and then its label
    label: Label

    @property
    def jump(self) -> Jump:
        return JUMPS[self.index]


class Hypothesis:
    """Those of one `place` are in one bound. Another place makes the position ambiguous."""

    def __init__(self, window: Window, place: int, normal: np.ndarray | Vector, model: Model) -> None:
        self.window, self.place, self.model = window, place, model
        self.log_prior = 0.0
        self.history: tuple[Jumped, ...] = ()
        self.born_s = window.time_s
        # The state before row `_start`, if that is not the first of all, and how to take it up.
        self._anchor: np.ndarray | None = None
        self._start, self._begin = 0, COPY
        self._allocate()
        points = self.points[: len(window.filled)]
        points["origin"], points["height_m"], points["mount_rad"] = normal, window.height_m, 0.0
        points["jump"], points["turned"], points["detached"] = NO_JUMP, False, False
        # What the filter has found. `replay` sets these first.
        self.log_weight = self.weight_before = -math.inf  # after the last epoch, and before it
        self.bayes = self.bayes_before = 0.0  # the share of those that comes from the assumptions
        self.score = 0.0  # the log-likelihood under the filter's loose priors
        self.conflicts = 0  # a bit for each kind of measurement, in the last epoch
        self.sigma_m = math.inf  # the major semi-axis of the error ellipse
        self.normal: Vector = (normal[0], normal[1], normal[2])
        self._parts, self._strayed = 0, False
        self._settle_s, self._wait_s = -math.inf, 1.0

    def _allocate(self) -> None:
        self.now, self.before = np.empty(1, STATE), np.empty(1, STATE)
        self.points, self.notes, self.mixture = np.empty(CAPACITY, POINT), np.zeros(SLOTS, NOTE), Mixture()

    @property
    def state(self) -> Struct:
        return self.now[0]

    @property
    def parts(self) -> np.ndarray:
        return self.mixture.parts[: self._parts]

    def distance_m(self, normal: np.ndarray | Vector) -> float:
        return distance_m(self.normal, normal)

    def twin(self) -> "Hypothesis":
        """Return a copy, which is to be changed and then replayed."""
        twin = copy.copy(self)
        twin._allocate()
        copy_records(self.points[: len(self.window.filled)], twin.points)
        twin.born_s, twin._settle_s = self.window.time_s, -math.inf
        return twin

    def with_model(self, model: Model, log_factor: float) -> "Hypothesis":
        """Return the hypothesis that has always had another model."""
        twin = self.twin()
        twin.model, twin.log_prior = model, self.log_prior + log_factor
        twin.weight_before += log_factor
        twin.replay()
        return twin

    def branch(self, twin: "Hypothesis", model: Model) -> float:
        """Filter the last epoch again in `twin`, with its points and this model, and return the score."""
        first, carrier = self.window.first, model[CARRIERS] != self.model[CARRIERS]
        if model != self.model:  # from now on, so the earlier rows are left as this one has filtered them
            twin._anchor, twin._start, twin._begin = self.before, first, NEW_CARRIER if carrier else COPY
        twin.model = model
        return twin._run(NEW_CARRIER if carrier else COPY, self.before, first)

    def own_anchor(self) -> None:
        """Stop sharing the anchor with the parent, which will write over it."""
        self._anchor = self.before.copy()

    def advance(self, has_rows: bool, *, assessed: bool) -> None:
        """Filter the last epoch. Unless `assessed`, the assumptions keep their weight, which saves time."""
        self.weight_before, self.bayes_before = self.log_weight, self.bayes
        window = self.window
        self.assess(self._run(GO_ON, self.now, window.first if has_rows else len(window.filled)), assessed)

    def replay(self) -> None:
        self.assess(self._run(self._begin, self._first_state(), self._start))

    def assess(self, score: float, afresh: bool = True) -> None:
        if afresh:
            window, mixture = self.window, self.mixture
            self.bayes, self._parts, self.normal, self.sigma_m, self._strayed = assess(
                self.now,
                window.assumptions,
                window.work,
                mixture.bests,
                mixture.parts,
                self.points,
                len(window.filled),
            )
        log_weight = self.log_prior + score + self.bayes
        # Rounding may break a filter that is given nonsense.
        self.log_weight = log_weight if math.isfinite(log_weight) and self.sigma_m > 0 else -math.inf

    def settle(self, iterations: int = ITERATIONS) -> None:
        """Linearise the window again until the estimate stays put: Gauss-Newton over all of it.

        A filter that will not settle tries ever more rarely, so that no input makes the work grow.
        """
        window = self.window
        if not self._strayed or window.time_s < self._settle_s:
            return
        for _ in range(iterations):
            follow(
                window.filled[self._start :], self.points[self._start : len(window.filled)], self.mixture.best
            )
            self.replay()
            if not self._strayed:
                self._wait_s = max(self._wait_s / 2, 1.0)
                return
        self._settle_s, self._wait_s = window.time_s + self._wait_s, min(2 * self._wait_s, SLOT_LIFE_S)

    def forget(self, count: int, *, keep_knowledge: bool) -> None:
        """Let the first `count` rows go, before the window does. Knowledge is kept up to the last epoch."""
        if keep_knowledge:
            self._anchor, self._begin = self.before.copy(), COPY
        self._start = 0
        copy_records(self.points[count : len(self.window.filled)].copy(), self.points)
        self.history = tuple(
            each for each in self.history if self.window.time_s - each.time_s < 2 * RECURRENCE_S
        )

    def _run(self, begin: int, source: np.ndarray, start: int) -> float:
        window = self.window
        self.score, self.conflicts = run(
            begin,
            source,
            self.now,
            self.before,
            window.filled,
            self.points,
            start,
            window.first,
            window.time_s,
            window.budget(self.model).base,
            JUMP_TABLE,
            self.mixture.bests,
            self.notes,
        )
        return self.score

    def _first_state(self) -> np.ndarray:
        if self._anchor is not None:
            return self._anchor
        state = self.window.first_state(self.model)
        state["origin"] = self.points[0]["origin"]
        return state.base
