"""The `full` estimator: a bank of filters over one window of rows, each linearised again as it moves."""

import copy
from collections.abc import Callable

import numpy as np

from ntnfix.nav.estimators.estimate import Estimate, stage_of
from ntnfix.nav.estimators.search import Search
from ntnfix.nav.filter.hypothesis import Hypothesis
from ntnfix.nav.filter.window import CAPACITY, Window
from ntnfix.nav.integrity.alternatives import Alternatives
from ntnfix.nav.integrity.conflict import SURE_M
from ntnfix.nav.integrity.guard import Guard
from ntnfix.nav.integrity.incident import ITERATIONS
from ntnfix.nav.integrity.innovations import noise_factor
from ntnfix.nav.integrity.move_watch import MoveWatch
from ntnfix.nav.integrity.ranking import centre, heads, mix, rank
from ntnfix.nav.integrity.reporting import Reporter
from ntnfix.nav.integrity.signal_incidents import Turned
from ntnfix.nav.models.aiding import Prior
from ntnfix.nav.models.dynamics import usual_speed_mps
from ntnfix.nav.models.error_model import OSCILLATOR, PRECOMPENSATED, TRANSPONDER, ErrorModel, changed
from ntnfix.nav.models.platforms import PLATFORMS
from ntnfix.nav.models.state import AZIMUTH, NO_SLOT, PAPER_KINDS, POSITION, RANGE
from ntnfix.nav.settings import NavSettings
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Event, Label

# Once the position is sure, the window is cut from twice this many rows to this many: two handovers or so,
# which is the least evidence by which to judge a network.
_SETTLED_ROWS = 400

_YOUNG_EPOCHS, _NOISE_EPOCHS = 24, 16  # the noise is checked at each of the first, then once in the second
_RANKING_EPOCHS = 4  # pruning can wait this long, unless the likeliest hypothesis has changed
_QUIET_FACTOR = 0.2  # ranges whose white noise is this small a part of the paper's have errors that last
_CLOCK_GAP = 10.0  # in natural logarithms of likelihood
_LOST_EPOCHS = 20  # doubled at each restart, so that a hopeless input is not started again and again
_LOST_TURNS = 6  # a design choice: nobody turns an antenna so often before the first good position
_STARTED_EPOCHS = 200  # about one pass
_UNCHECKED_ANGLE_M = 20e3  # until a second angle agrees with it, the first may be a side lobe's


class FullEstimator:
    def __init__(
        self, settings: NavSettings, sat_id: Callable[[int], Label], events: list[Event], prior: Prior | None
    ) -> None:
        self._events, self._platform = events, PLATFORMS[settings.motion]
        self._reporter, self._guard = Reporter(sat_id, events), Guard(events)
        self._restarts = 0
        self._begin(settings, prior, use_azimuth=True)

    def _begin(self, settings: NavSettings, prior: Prior | None, *, use_azimuth: bool) -> None:
        self._window = Window(settings, prior)
        self._search = Search(self._window, use_azimuth=use_azimuth)
        self._hypotheses: list[Hypothesis] = []  # the likeliest first
        self._shown_model: ErrorModel | None = None
        self._epochs = self._guard.lost_epochs = 0
        self._speed_mps = self._platform.first_speed_mps
        self._watch = MoveWatch()
        self._alternatives = Alternatives(self._watch)

    def update(self, time_s: float, rows: np.ndarray) -> Estimate | None:
        if len(rows) and rows[0]["slot"] == NO_SLOT and self._search.vague:
            rows = rows[:0]  # the platform's sensors are of no use until a satellite has placed it
        first = self._take(time_s, rows)
        if len(rows) == 0:
            return self._estimate(first) if self._hypotheses else None
        for hypothesis in self._hypotheses:
            hypothesis.settle(1 if self._search.vague else ITERATIONS)
        weights = [hypothesis.log_weight for hypothesis in self._hypotheses]
        if self._search.vague or self._epochs % _RANKING_EPOCHS == 0 or weights.index(max(weights)):
            self._hypotheses = rank(self._hypotheses, len(rows))
        if not self._search.finished:
            self._hypotheses = self._search.update(first, self._hypotheses)
        if self._epochs < _YOUNG_EPOCHS or self._epochs % _NOISE_EPOCHS == 0 or self._search.vague:
            self._check_noise()
        self._hypotheses = self._alternatives.extend(self._hypotheses, first, vague=self._search.vague)

        best = self._hypotheses[0]
        self._guard.check(best, first, vague=self._search.vague)
        if self._epochs > 1 and self._is_lost(best):
            text = "No position fits the measurements; starting again."
            self._events.append(Event(time_s, EventCode.RESTART, text, warning=True))
            self._restarts += 1
            # A start that never came good may have been misled by an antenna that does not face north.
            trusted = self._epochs > _STARTED_EPOCHS and not best.state["turned"]
            self._begin(self._window.settings, None, use_azimuth=trusted)
            return self.update(time_s, rows)
        if self._epochs >= _YOUNG_EPOCHS:
            self._reporter.report(self._hypotheses)
        self._watch.check(rows, best.notes[first : self._window.count], best)
        return self._estimate(first)

    def _take(self, time_s: float, rows: np.ndarray) -> int:
        """Add an epoch to the window, filter it, and return the index of its first row."""
        window = self._window
        if window.count + len(rows) > CAPACITY:
            self._trim(CAPACITY // 2)
        elif window.count >= 2 * _SETTLED_ROWS and self._is_settled():
            self._trim(_SETTLED_ROWS)
        if window.driving and self._hypotheses:
            belief, step_s = self._hypotheses[0].components[0], time_s - window.time_s
            self._speed_mps = usual_speed_mps(self._speed_mps, belief, step_s, self._platform.least_speed_mps)
        first = window.append(time_s, rows)
        new = window.filled[first:]
        self._search.screen(new, self._hypotheses)
        self._epochs += len(rows) > 0
        new["speed_mps"] = self._speed_mps

        # The stages: J1 on the first angles, J2 with the rates an epoch later, then J3.
        next_stage = len(rows) > 0 and window.kinds < PAPER_KINDS
        window.kinds += next_stage
        for hypothesis in self._hypotheses:
            hypothesis.advance(first)
            if next_stage:
                hypothesis.replay()
        return first

    def _is_lost(self, best: Hypothesis) -> bool:
        # At a wrong position the mount seems to turn all the time.
        spinning = best.sigma_m > SURE_M and best.count(Turned) >= _LOST_TURNS
        return spinning or self._guard.lost_epochs >= _LOST_EPOCHS * 2**self._restarts or not best.is_sound

    def _is_settled(self) -> bool:
        return not self._search.vague and self._hypotheses[0].sigma_m < SURE_M

    def _trim(self, keep: int) -> None:
        for hypothesis in self._hypotheses:
            hypothesis.forget(self._window.count - keep, keep_knowledge=not self._search.vague)
        self._window.keep_last(keep)
        self._search.window_trimmed()

    def _check_noise(self) -> None:
        """Set the noise of each kind of measurement to what the innovations show, never below the budget."""
        window, before = self._window, self._window.noise_scale
        rows, notes, found = window.filled, self._hypotheses[0].notes[: window.count], before.copy()
        for kind in range(POSITION):
            found[kind] *= noise_factor(rows, notes, kind)
        if window.settings.errors == "paper" and found[RANGE] < _QUIET_FACTOR:
            self._revise(
                "The ranges' errors last from second to second; using the field noise model.", errors="field"
            )
        elif window.settings.clock == "ocxo" and self._prefers_tcxo():
            self._revise("The clock is less steady than an OCXO; taking it for a TCXO.", clock="tcxo")
        elif np.array_equal(np.maximum(found, 1.0), before):
            return
        else:
            window.set_noise_scale(np.maximum(found, 1.0))
        if window.count < _STARTED_EPOCHS and (found > 2 * before).any():
            # What looked like incidents, or seemed to rule a position out, was noise.
            self._hypotheses = [head.without_incidents() for head in heads(self._hypotheses)]
            self._search.reopen()
            self._alternatives.review_soon()
        for hypothesis in self._hypotheses:
            hypothesis.replay()
        self._hypotheses = rank(self._hypotheses)

    def _prefers_tcxo(self) -> bool:
        window, best = self._window, self._hypotheses[0]
        if self._search.vague:
            return False
        trial = best.copy()
        trial.window = copy.copy(window)
        trial.window.configure(window.settings.model_copy(update={"clock": "tcxo"}))
        trial.window.set_noise_scale(window.noise_scale)
        # Looser levels may have been standing in for the clock's wander.
        models = {window.models.first, changed(best.model, {OSCILLATOR: 0})}
        return any(trial.with_model(model).log_weight - best.log_weight > _CLOCK_GAP for model in models)

    def _revise(self, text: str, **changes: str) -> None:
        """Replace a noise model that the user chose and the measurements contradict."""
        window = self._window
        window.configure(window.settings.model_copy(update=changes))
        self._alternatives.review_soon()
        self._events.append(Event(window.time_s, EventCode.NOISE_MODEL, text))

    def _estimate(self, first: int) -> Estimate:
        window, best = self._window, centre(self._hypotheses, self._shown_model)
        self._shown_model = best.model
        components, cover_m = mix(self._hypotheses, best)
        components, slack_m = self._watch.widen(components, best)
        if self._search.vague:
            region = self._search.region
            cover_m = best.distance_m(region.centre) + region.radius_m
        if self._epochs < _YOUNG_EPOCHS and best.notes["used"][: window.count, AZIMUTH].sum() == 1:
            slack_m = max(slack_m, min(_UNCHECKED_ANGLE_M, 3 * best.sigma_m))
        return Estimate(
            state=best.state,
            components=components,
            notes=best.notes[first : window.count],
            stage=stage_of(best.state),
            slack_m=max(slack_m, self._guard.slack_m),
            cover_m=cover_m,
            budget=window.budget(best.model),
            learns_network=window.models.learns_network,
            misfit=self._guard.tripped,
            precompensated=best.model[TRANSPONDER] in PRECOMPENSATED,
        )
