"""The `full` estimator: a few rival filters over one window of rows, each linearised again as it moves."""

import math
from collections.abc import Callable

import numpy as np

from ntnfix.nav.budget import error_budget
from ntnfix.nav.estimate import Estimate, Stage
from ntnfix.nav.hypothesis import CAPACITY, Hypothesis, Window
from ntnfix.nav.incidents import Cause, causes, event_of, rival
from ntnfix.nav.innovations import find_conflict, noise_factor
from ntnfix.nav.lmkf import DOWN_WEIGHT, REJECT
from ntnfix.nav.mixture import assumptions, prior_height_m
from ntnfix.nav.search import (
    POLAR_CAP_M,
    Region,
    angle_solutions,
    footprint,
    merge_branches,
    polar_cap,
    pole_distance_m,
    search,
)
from ntnfix.nav.settings import NavSettings
from ntnfix.nav.start import with_angles
from ntnfix.nav.state import AZIMUTH, CLOCK_STEP, KINDS, NOTHING, OUTLIER, PARKED, RANGE, RATE
from ntnfix.ntn_core.records import Event, Label

_ITERATIONS = 6
_SETTLED_M, _SETTLED_ROWS = 1500.0, 200  # once the position is this good, only so many rows are kept

_COMPACT_M = 25e3  # an ellipse larger than this no longer describes a position found without angles
_SEARCH_GROWTH = 1.25
_AZIMUTH_SHARE = 0.03  # near a pole, azimuth is used once the error is this small a part of the distance
_COVER_SIGMAS = 3.0

# How far, in natural logarithms, a hypothesis may fall behind the likeliest.
_BRANCH_GAP, _RIVAL_GAP, _NEW_RIVAL_GAP, _OLD_RIVAL_GAP = 16.0, 9.0, 25.0, 3.0
_NEW_S, _OLD_S = 6.0, 900.0
_RIVALS = 8  # in one branch
_PARKING_S = 60.0  # how often a terminal that drove off is supposed to have stopped

_YOUNG_EPOCHS = 24  # the noise is checked at each of these, then at every eighth
_QUIET_FACTOR = 0.2
_NEWS_DELAY_S = 2.0
_LOST_EPOCHS = 20
_UNCHECKED_ANGLE_M = 20e3  # until a second angle agrees with it, the first may be a side lobe's


class FullEstimator:
    def __init__(self, settings: NavSettings, sat_id: Callable[[int], Label], events: list[Event]) -> None:
        self._settings, self._sat_id, self._events = settings, sat_id, events
        self._forget_all()

    def _forget_all(self) -> None:
        settings = self._settings
        self._window = Window(
            error_budget(settings),
            assumptions(settings),
            prior_height_m(settings),
            settings.motion == "vehicle",
        )
        self._hypotheses: list[Hypothesis] = []  # the likeliest first
        self._epochs = self._lost_epochs = 0
        self._searching = True
        self._next_search = 0  # a count of rows
        self._cap: Region | None = None  # holds the terminal, which is too near a pole to use azimuth
        self._polar = self._angles_checked = False

    def update(self, time_s: float, rows: np.ndarray) -> Estimate | None:
        if len(rows) == 0:
            return self._coast(time_s)
        first = self._take(time_s, rows)
        if self._searching:
            self._search(rows)
        else:
            for hypothesis in self._hypotheses:
                hypothesis.settle(_ITERATIONS)
        self._rank()
        if self._epochs < _YOUNG_EPOCHS or self._epochs % 8 == 0 or self._searching:
            self._check_noise()
        self._doubt(first)
        if self._is_lost(first):
            self._events.append(
                Event(time_s, "restart", "No position fits the measurements; starting again.", True)
            )
            self._forget_all()
            return self.update(time_s, rows)
        self._report()
        return self._estimate(first)

    def _coast(self, time_s: float) -> Estimate | None:
        self._window.time_s = time_s
        for hypothesis in self._hypotheses:
            hypothesis.advance(self._window.count)
        return self._estimate(self._window.count) if self._hypotheses else None

    def _take(self, time_s: float, rows: np.ndarray) -> int:
        """Add an epoch to the window, filter it, and return the index of its first row."""
        window = self._window
        if window.count + len(rows) > CAPACITY:
            self._trim(CAPACITY // 2)
        elif window.count >= 2 * _SETTLED_ROWS and self._is_settled():
            self._trim(_SETTLED_ROWS)
        first, window.time_s = window.count, time_s
        window.count += len(rows)
        window.rows[first : window.count] = rows
        self._epochs += 1
        if self._polar:
            leader = self._hypotheses[0]
            self._polar = self._searching or leader.sigma_m > _AZIMUTH_SHARE * pole_distance_m(leader.normal)
            window.rows["measured"][first : window.count, AZIMUTH] = math.nan

        # The stages: J1 on the first angles, J2 with the rates an epoch later, then J3.
        staging = window.kinds < KINDS
        window.kinds += staging
        for hypothesis in self._hypotheses:
            hypothesis.advance(first)
            if staging:
                hypothesis.replay()
        return first

    def _is_settled(self) -> bool:
        return not self._searching and self._hypotheses[0].sigma_m < _SETTLED_M

    def _trim(self, keep: int) -> None:
        window = self._window
        dropped = window.count - keep
        for hypothesis in self._hypotheses:
            hypothesis.forget(dropped, keep_knowledge=not self._searching)
        window.rows[:keep] = window.rows[dropped : window.count]
        window.count, self._next_search = keep, 0

    def _search(self, rows: np.ndarray) -> None:
        """Look for every position that fits, ever more rarely, until each is compact or angles settle it."""
        window = self._window
        angles = with_angles(rows) if not self._polar else rows[:0]
        seeds = angle_solutions(angles, window.budget, window.height_m) if len(angles) else []
        near_pole = [pole_distance_m(seed) < POLAR_CAP_M for seed in seeds]
        if any(near_pole):
            self._polar, self._cap = True, polar_cap(seeds[0]) if all(near_pole) else None
            window.rows["measured"][: window.count, AZIMUTH] = math.nan
            seeds = []
        region = self._cap or footprint(rows[0])
        if not seeds and window.count < self._next_search:
            for hypothesis in self._hypotheses:
                hypothesis.settle(1)
            return

        by_angles = bool(seeds)
        seeds = seeds or region.seeds()
        window.policy = DOWN_WEIGHT
        if not self._hypotheses:
            window.kinds = RATE if by_angles else KINDS
            self._hypotheses = [Hypothesis(window, 0, seeds.pop())]
        self._replay_all()
        self._hypotheses = search(self._hypotheses, seeds, region)
        self._next_search = math.ceil(window.count * _SEARCH_GROWTH)
        self._rank()
        if by_angles or all(hypothesis.sigma_m < _COMPACT_M for hypothesis in self._hypotheses):
            self._searching, window.policy = False, REJECT
            self._replay_all()

    def _replay_all(self) -> None:
        for hypothesis in self._hypotheses:
            hypothesis.replay()

    def _rank(self) -> None:
        """Sort the hypotheses, and drop those that are ruled out or add nothing."""
        if len(self._hypotheses) == 1:
            return
        ranked = sorted(self._hypotheses, key=lambda hypothesis: -hypothesis.log_weight)
        branches: dict[int, list[Hypothesis]] = {}
        for hypothesis in ranked:
            rivals = branches.setdefault(hypothesis.branch, [])
            if not rivals or (len(rivals) < _RIVALS and self._is_worth_keeping(hypothesis, rivals)):
                rivals.append(hypothesis)
        least = ranked[0].log_weight - _BRANCH_GAP
        self._hypotheses = [
            h for h in ranked if h in branches[h.branch] and branches[h.branch][0].log_weight >= least
        ]
        if len(branches) > 1:
            self._hypotheses = merge_branches(self._hypotheses)

    def _is_worth_keeping(self, hypothesis: Hypothesis, likelier: list[Hypothesis]) -> bool:
        head = likelier[0]
        age_s = self._window.time_s - max(hypothesis.born_s, head.born_s)
        gap = head.log_weight - hypothesis.log_weight
        if age_s < _NEW_S:
            return gap < _NEW_RIVAL_GAP
        if not gap < (_RIVAL_GAP if age_s < _OLD_S else _OLD_RIVAL_GAP):
            return False
        return not any(hypothesis.is_like(other) for other in likelier) or age_s < 5 * _NEW_S

    def _check_noise(self) -> None:
        """Raise the noise of each kind of measurement to what the innovations show, never below the budget."""
        window, leader = self._window, self._hypotheses[0]
        factors = np.array([noise_factor(leader.notes[: window.count], kind) for kind in range(KINDS)])
        before = window.budget["scale"].copy()
        scale = np.maximum(before * factors, 1.0)
        if self._settings.errors == "paper" and before[RANGE] * factors[RANGE] < _QUIET_FACTOR:
            text = "The ranges' errors last from second to second; using the field noise model."
            self._events.append(Event(window.time_s, "noise_model", text))
            self._settings = self._settings.model_copy(update={"errors": "field"})
            window.budget, window.assumptions = error_budget(self._settings), assumptions(self._settings)
        elif np.array_equal(scale, before):
            return
        else:
            window.budget["scale"] = scale
        if self._epochs < _YOUNG_EPOCHS and (scale > 2 * before).any():
            # What looked like incidents was noise.
            for hypothesis in self._hypotheses:
                incidents = hypothesis.notes["incident"][: window.count]
                incidents[incidents != OUTLIER] = NOTHING
                hypothesis.news, hypothesis.log_prior, hypothesis.doubted_s = [], 0.0, -math.inf
        self._replay_all()
        self._rank()

    def _doubt(self, first: int) -> None:
        """Give the head of each branch rivals, if its measurements conflict with it."""
        rivals, branches = [], set()
        for head in self._hypotheses:
            if head.branch not in branches:
                branches.add(head.branch)
                rivals += [rival(head, cause) for cause in self._causes(head, first)]
        if rivals:
            for hypothesis in rivals:
                hypothesis.settle(_ITERATIONS)
            self._hypotheses += rivals
            self._rank()

    def _causes(self, head: Hypothesis, first: int) -> list[Cause]:
        window = self._window
        onset, last, mask = find_conflict(window.rows[: window.count], head.notes[: window.count], first)
        waited_s = window.time_s - head.doubted_s
        if onset >= 0 and waited_s >= head.doubted_s - window.rows[onset]["time_s"]:
            head.doubted_s = window.time_s
            found = causes(head, onset, last, {kind for kind in range(KINDS) if mask >> kind & 1})
            return [
                cause for cause in found if not self._searching or cause.incident in (CLOCK_STEP, OUTLIER)
            ]
        if waited_s >= _PARKING_S and not window.driving and head.state["driving"]:
            head.doubted_s = window.time_s
            return [Cause(PARKED, first)]
        return []

    def _is_lost(self, first: int) -> bool:
        leader = self._hypotheses[0]
        used = leader.notes["used"][first : self._window.count]
        measured = ~np.isnan(self._window.rows["measured"][first : self._window.count, RATE:])
        fits = used[:, RATE:].any() if measured.any() else used.any()
        self._lost_epochs = 0 if fits else self._lost_epochs + 1
        broken = not (math.isfinite(leader.log_weight) and leader.sigma_m > 0)
        return self._epochs > 1 and (broken or self._lost_epochs >= _LOST_EPOCHS)

    def _report(self) -> None:
        leader, time_s = self._hypotheses[0], self._window.time_s
        while leader.news and time_s - leader.news[0][0] >= _NEWS_DELAY_S and self._epochs >= _YOUNG_EPOCHS:
            news = leader.news[0]
            self._events.append(event_of(time_s, news[1], self._sat_id(news[2])))
            for hypothesis in self._hypotheses:
                hypothesis.news = [other for other in hypothesis.news if other != news]

    def _estimate(self, first: int) -> Estimate:
        window, leader = self._window, self._hypotheses[0]
        components, cover_m = leader.components, None
        if len(self._hypotheses) > 1:
            rivals = [h.components for h in self._hypotheses if h.branch == leader.branch]
            components = np.concatenate(rivals)
            normal, others = leader.normal, [h for h in self._hypotheses if h.branch != leader.branch]
            cover_m = max((h.distance_m(normal) + _COVER_SIGMAS * h.sigma_m for h in others), default=None)
        if self._searching:
            region = self._cap or footprint(window.rows[window.count - 1])
            cover_m = leader.distance_m(region.centre) + region.radius_m
        if not self._angles_checked:
            used = np.count_nonzero(leader.notes["used"][: window.count, AZIMUTH])
            self._angles_checked = used > 1 or self._epochs > _YOUNG_EPOCHS
        unchecked = not self._angles_checked and leader.notes["used"][: window.count, AZIMUTH].any()
        slack_m = min(_UNCHECKED_ANGLE_M, 3 * leader.sigma_m) if unchecked else 0.0
        state = leader.state
        stage: Stage = "J3" if state["bias_known"] else "J2" if state["drift_known"] else "J1"
        return Estimate(state, components, leader.notes[first : window.count], stage, slack_m, cover_m)
