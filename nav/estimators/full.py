"""The `full` estimator: a few rival filters over one window of rows, each linearised again as it moves."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ntnfix.nav.estimators.estimate import Estimate, stage_of
from ntnfix.nav.estimators.search import Search
from ntnfix.nav.filter.hypothesis import CAPACITY, Hypothesis, Window
from ntnfix.nav.filter.mixture import assumptions, prior_height_m
from ntnfix.nav.integrity.heading import facing_elsewhere
from ntnfix.nav.integrity.incidents import causes, event_of, rival, unexplained_m
from ntnfix.nav.integrity.innovations import noise_factor
from ntnfix.nav.integrity.ranking import contenders, heads, mix, rank
from ntnfix.nav.integrity.watch import MoveWatch
from ntnfix.nav.models.dynamics import RELIEF_M, SPEED_MPS, usual_relief_m, usual_speed_mps
from ntnfix.nav.models.noise import error_budget, wary_budget
from ntnfix.nav.models.state import (
    AZIMUTH,
    CLOCK_STEP,
    DROVE_OFF,
    FAULTY,
    KINDS,
    NO_SLOT,
    OUTLIER,
    RANGE,
    TURNED,
)
from ntnfix.nav.settings import NavSettings
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Event, Label

_ITERATIONS = 6
_SETTLED_M, _SETTLED_ROWS = 1500.0, 200  # once the position is this good, only so many rows are kept

_YOUNG_EPOCHS, _NOISE_EPOCHS = 24, 8  # the noise is checked at each of the first, then once in the second
_QUIET_FACTOR = 0.2
_CLOCK_GAP, _CLEAR_LEAD = 10.0, 4.0  # in natural logarithms of likelihood
_NEWS_DELAY_S, _DISPUTED_NEWS_S, _SAME_NEWS_S = 2.0, 60.0, 60.0
_LOST_EPOCHS, _LOST_TURNS = 20, 6
_UNCHECKED_ANGLE_M = 20e3  # until a second angle agrees with it, the first may be a side lobe's


class FullEstimator:
    def __init__(self, settings: NavSettings, sat_id: Callable[[int], Label], events: list[Event]) -> None:
        self._settings, self._sat_id, self._events = settings, sat_id, events
        self._reported_s: dict[tuple[str, int], float] = {}
        self._begin(use_azimuth=True)

    def _begin(self, *, use_azimuth: bool) -> None:
        settings = self._settings
        given, driving = settings.height_m is not None, settings.motion == "vehicle"
        self._window = Window(
            wary_budget(settings), assumptions(settings), prior_height_m(settings), given, driving
        )
        self._search = Search(self._window, use_azimuth=use_azimuth)
        self._hypotheses: list[Hypothesis] = []  # the likeliest first
        self._epochs = self._lost_epochs = 0
        self._speed_mps, self._relief_m = SPEED_MPS, RELIEF_M if given else math.inf
        self._watch = MoveWatch(self._sat_id)

    def update(self, time_s: float, rows: np.ndarray) -> Estimate | None:
        first = self._take(time_s, rows)
        if len(rows) == 0:
            return self._estimate(first, 0.0) if self._hypotheses else None
        for hypothesis in self._hypotheses:
            hypothesis.settle(1 if self._search.vague else _ITERATIONS)
        self._hypotheses = rank(self._hypotheses)
        if not self._search.finished:
            self._hypotheses = self._search.update(first, self._hypotheses)
        if self._epochs < _YOUNG_EPOCHS or self._epochs % _NOISE_EPOCHS == 0 or self._search.vague:
            self._check_noise()
        self._doubt(first)

        leader = self._hypotheses[0]
        slack_m = unexplained_m(leader.notes[first : self._window.count])
        self._lost_epochs = self._lost_epochs + 1 if slack_m else 0
        if self._epochs > 1 and self._is_lost(leader):
            text = "No position fits the measurements; starting again."
            self._events.append(Event(time_s, EventCode.RESTART, text, warning=True))
            # A start that never came good may have been misled by an antenna that does not face north.
            self._begin(use_azimuth=self._epochs > _SETTLED_ROWS and not leader.state["turned"])
            return self.update(time_s, rows)
        self._report()
        self._watch.check(rows, leader.notes[first : self._window.count], leader)
        return self._estimate(first, slack_m)

    def _take(self, time_s: float, rows: np.ndarray) -> int:
        """Add an epoch to the window, filter it, and return the index of its first row."""
        window = self._window
        if window.count + len(rows) > CAPACITY:
            self._trim(CAPACITY // 2)
        elif window.count >= 2 * _SETTLED_ROWS and self._is_settled():
            self._trim(_SETTLED_ROWS)
        if window.driving and self._hypotheses:
            leader, step_s = self._hypotheses[0], time_s - window.time_s
            self._speed_mps = usual_speed_mps(self._speed_mps, leader.components[0], step_s)
            if window.height_given:
                self._relief_m = usual_relief_m(self._relief_m, leader.height_off_m, self._speed_mps, step_s)
        first, window.time_s = window.count, time_s
        window.count += len(rows)
        window.rows[first : window.count] = rows
        self._search.screen(window.rows[first : window.count], self._hypotheses)
        self._epochs += len(rows) > 0
        window.rows["speed_mps"][first : window.count] = self._speed_mps
        window.rows["relief_m"][first : window.count] = self._relief_m

        # The stages: J1 on the first angles, J2 with the rates an epoch later, then J3.
        next_stage = len(rows) > 0 and window.kinds < KINDS
        window.kinds += next_stage
        for hypothesis in self._hypotheses:
            hypothesis.advance(first)
            if next_stage:
                hypothesis.replay()
        return first

    def _is_lost(self, leader: Hypothesis) -> bool:
        # At a wrong position the mount seems to turn all the time.
        spinning = leader.turns >= _LOST_TURNS and leader.sigma_m > _SETTLED_M
        return spinning or self._lost_epochs >= _LOST_EPOCHS or not leader.is_sound

    def _is_settled(self) -> bool:
        return not self._search.vague and self._hypotheses[0].sigma_m < _SETTLED_M

    def _trim(self, keep: int) -> None:
        window = self._window
        dropped = window.count - keep
        for hypothesis in self._hypotheses:
            hypothesis.forget(dropped, keep_knowledge=not self._search.vague)
        window.rows[:keep] = window.rows[dropped : window.count]
        window.count = keep
        self._search.window_trimmed()

    def _check_noise(self) -> None:
        """Set the noise of each kind of measurement to what the innovations show, never below the budget."""
        window = self._window
        rows, notes = window.rows[: window.count], self._hypotheses[0].notes[: window.count]
        before = window.budget["scale"].copy()
        found = before * [noise_factor(rows, notes, kind) for kind in range(KINDS)]
        if self._settings.errors == "paper" and found[RANGE] < _QUIET_FACTOR:
            self._revise(
                "The ranges' errors last from second to second; using the field noise model.", errors="field"
            )
        elif self._settings.clock == "ocxo" and self._prefers_tcxo():
            self._revise("The clock is less steady than an OCXO; taking it for a TCXO.", clock="tcxo")
        else:
            window.budget["scale"] = np.maximum(found, 1.0)
            if np.array_equal(window.budget["scale"], before):
                return
        if window.count < _SETTLED_ROWS and (found > 2 * before).any():
            # What looked like incidents, or seemed to rule a position out, was noise.
            self._hypotheses = [head.innocent() for head in heads(self._hypotheses)]
            self._search.reopen()
        for hypothesis in self._hypotheses:
            hypothesis.replay()
        self._hypotheses = rank(self._hypotheses)

    def _prefers_tcxo(self) -> bool:
        window, leader = self._window, self._hypotheses[0]
        trial = leader.copy()
        trial.window = replace(
            window, budget=error_budget(self._settings.model_copy(update={"clock": "tcxo"}))
        )
        trial.window.budget["scale"] = window.budget["scale"]
        trial.replay()
        return not self._search.vague and trial.log_weight - leader.log_weight > _CLOCK_GAP

    def _revise(self, text: str, **changes: str) -> None:
        """Replace a noise model that the user chose and the measurements contradict."""
        window, self._settings = self._window, self._settings.model_copy(update=changes)
        window.budget, window.assumptions = wary_budget(self._settings), assumptions(self._settings)
        self._events.append(Event(window.time_s, EventCode.NOISE_MODEL, text))

    def _doubt(self, first: int) -> None:
        """Give rivals to each contender whose measurements conflict with it."""
        found = [
            (parent, cause)
            for parent in contenders(self._hypotheses)
            for cause in causes(parent, first, self._watch.suspicious)
            if not self._search.vague or cause.incident in (CLOCK_STEP, OUTLIER)
        ]
        if any(cause.incident == DROVE_OFF and parent is self._hypotheses[0] for parent, cause in found):
            self._watch.suspect(self._window.rows[first : self._window.count])
        if found:
            rivals = [rival(parent, cause) for parent, cause in found]
            for hypothesis in rivals:
                hypothesis.settle(_ITERATIONS)
            if any(cause.incident in (TURNED, DROVE_OFF) for _, cause in found):
                rivals += facing_elsewhere(self._hypotheses[0], first)
            self._hypotheses = rank(self._hypotheses + rivals)

    def _report(self) -> None:
        """Tell of the leader's incidents, once it has stood for a moment."""
        leader, time_s = self._hypotheses[0], self._window.time_s
        while leader.news and time_s - leader.news[0][0] >= _NEWS_DELAY_S and self._epochs >= _YOUNG_EPOCHS:
            since_s, incident, slot = news = leader.news[0]
            if time_s - since_s < _DISPUTED_NEWS_S and self._is_disputed(incident, slot):
                return
            event = event_of(time_s, incident, self._sat_id(slot))
            reported_s = self._reported_s.get((event.code, slot), -math.inf)
            if incident == CLOCK_STEP or time_s - reported_s > _SAME_NEWS_S:
                self._events.append(event)
            self._reported_s[event.code, slot] = time_s
            for hypothesis in self._hypotheses:
                hypothesis.news = [other for other in hypothesis.news if other != news]

    def _is_disputed(self, incident: int, slot: int) -> bool:
        """Say whether a close rival lays the leader's fault on another satellite."""
        leader, *rivals = self._hypotheses
        close = (rival for rival in rivals if leader.log_weight - rival.log_weight < _CLEAR_LEAD)
        return incident == FAULTY and any(h.state["faulty_slot"] not in (slot, NO_SLOT) for h in close)

    def _estimate(self, first: int, slack_m: float) -> Estimate:
        window, leader = self._window, self._hypotheses[0]
        components, cover_m = mix(self._hypotheses)
        components, least_slack_m = self._watch.widen(components, leader)
        if self._search.vague:
            region = self._search.region
            cover_m = leader.distance_m(region.centre) + region.radius_m
        if self._epochs < _YOUNG_EPOCHS and leader.notes["used"][: window.count, AZIMUTH].sum() == 1:
            slack_m = max(slack_m, min(_UNCHECKED_ANGLE_M, 3 * leader.sigma_m))
        notes, slack_m = leader.notes[first : window.count], max(slack_m, least_slack_m)
        return Estimate(leader.state, components, notes, stage_of(leader.state), slack_m, cover_m)
