"""The `full` estimator: a Gaussian sum over the bank's models and the table's jumps."""

import math

import numpy as np

from ntnfix.nav.estimators.estimate import Estimate, stage_of
from ntnfix.nav.estimators.search import Search
from ntnfix.nav.filter.hypothesis import ITERATIONS, Hypothesis
from ntnfix.nav.filter.mixture import NEGLIGIBLE_GAP
from ntnfix.nav.filter.window import CAPACITY, PASS_ROWS, YOUNG_EPOCHS, Window
from ntnfix.nav.integrity.guard import SURE_M, Guard
from ntnfix.nav.integrity.jump_test import JumpTest
from ntnfix.nav.integrity.pruning import (
    PRUNING_GAP,
    TIED_GAP,
    heads,
    parts_of,
    prune,
    ranked,
    shown,
)
from ntnfix.nav.integrity.reporting import Reporter
from ntnfix.nav.integrity.unconfirmed import Unconfirmed
from ntnfix.nav.integrity.white_noise import WhiteNoise
from ntnfix.nav.models.aiding import LoopDelay, Prior
from ntnfix.nav.models.bank import ARRAYS, CARRIERS, FEEDERS, NETWORKS, OSCILLATORS, ROADS, UPLINKS
from ntnfix.nav.models.dynamics import usual_speed_mps
from ntnfix.nav.models.jumps import CLOCK_STEP, FREQUENCY_STEP, JUMPS
from ntnfix.nav.models.measurements import RANGE
from ntnfix.nav.models.noise import first_noise_scale
from ntnfix.nav.models.platforms import PLATFORMS
from ntnfix.nav.models.rows import RowMaker
from ntnfix.nav.models.scales import FADING_S
from ntnfix.nav.models.state import NO_SLOT
from ntnfix.nav.settings import NavSettings
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Event

# The hypotheses that fit into a millisecond, by `ntnfix bench`: with one satellite, and with many.
_MOST, FEWEST = 32, 6
_ROUND_EPOCHS = 4  # a negligible hypothesis is assessed, and the bank pruned, once in so many
_QUIET_SCALE = 0.2  # with `paper` errors, `field` ranges have a fiftieth of the white noise
_WHILE_VAGUE = (JUMPS.index(CLOCK_STEP), JUMPS.index(FREQUENCY_STEP))  # any other would excuse a wrong place


class FullEstimator:
    def __init__(
        self,
        settings: NavSettings,
        maker: RowMaker,
        events: list[Event],
        prior: Prior | None,
        loop_delay: LoopDelay | None,
    ) -> None:
        self._maker, self._events, self._loop_delay = maker, events, loop_delay
        self._platform = PLATFORMS[settings.motion]
        self._reporter, self._guard = Reporter(events), Guard(events)
        self.most = _MOST  # hypotheses at each place
        self._patience = YOUNG_EPOCHS  # doubled at each restart, so that a hopeless input causes few
        self._begin(settings, prior, use_azimuth=True)

    def _begin(self, settings: NavSettings, prior: Prior | None, *, use_azimuth: bool) -> None:
        self._window = Window(settings, prior, self._loop_delay)
        self._search = Search(self._window, use_azimuth=use_azimuth)
        self._noise, self._unconfirmed = WhiteNoise(first_noise_scale(settings)), Unconfirmed()
        self._test = JumpTest(self._maker.satellite, self._unconfirmed)
        self._hypotheses: list[Hypothesis] = []  # the likeliest first
        self._shown: Hypothesis | None = None
        self._open: list[int] = []  # the sources of error whose kinds are all in the bank
        self._reopened = 0  # the number of rows when the bank was last opened again
        self._epochs, self._conflict_s = 0, -math.inf
        self._speed_mps = self._platform.first_speed_mps
        self._guard.forget()

    def update(self, time_s: float, rows: np.ndarray) -> Estimate | None:
        if len(rows) and rows[0]["slot"] == NO_SLOT and self._search.vague:
            rows = rows[:0]  # the platform's sensors are of no use until a satellite has placed it
        self._take(time_s, rows)
        if len(rows) == 0:
            return self._estimate(0) if self._hypotheses else None
        if places := self._search.new_places(self._hypotheses, self._noise):
            self._hypotheses, self._open = places, []
        before = max(self._hypotheses, key=lambda each: each.weight_before)
        best = self._branch(len(rows))
        if rows[0]["slot"] != NO_SLOT and best.sigma_m < SURE_M:
            self._unconfirmed.check(before, best, self._maker.satellite(rows[0]["slot"])[0])
        notes = best.notes[: len(rows)]
        self._guard.check(best, notes, vague=self._search.vague)
        if self._epochs > 1 and (self._guard.lost_epochs >= self._patience or best.log_weight == -math.inf):
            text = "No position fits the measurements; starting again."
            self._events.append(Event(time_s, EventCode.RESTART, text, warning=True))
            self._patience *= 2
            # A start that never came good may have been misled by an antenna that does not face north.
            trusted = not (self._window.whole or best.state["turned"])
            self._begin(self._window.settings, None, use_azimuth=trusted)
            return self.update(time_s, rows)
        self._noise.take(rows["slot"], notes)
        young = self._epochs < YOUNG_EPOCHS
        if (young or self._epochs % (2 * YOUNG_EPOCHS) == 0) and self._check_noise():
            return self.update(time_s, rows)
        estimate = self._estimate(len(rows))
        if not young and self._hypotheses[0].log_weight > -math.inf:
            self._reporter.report_jumps(self._hypotheses)
            if self._epochs % _ROUND_EPOCHS == 0:
                self._reporter.report_findings(self._hypotheses, self._open, estimate.places[0])
        return estimate

    def _take(self, time_s: float, rows: np.ndarray) -> None:
        """Add an epoch to the window, and let every hypothesis filter it."""
        window, hypotheses = self._window, self._hypotheses
        if len(rows) and hypotheses:
            self._make_room(len(rows))
        if window.settings.motion != "static" and hypotheses:
            belief, step_s = hypotheses[0].mixture.best, time_s - window.time_s
            self._speed_mps = usual_speed_mps(self._speed_mps, belief, step_s, self._platform.least_speed_mps)
        window.append(time_s, rows)
        if len(rows):
            self._epochs += 1
            window.epoch["speed_mps"], window.epoch["noise_scale"] = self._speed_mps, self._noise.scale
            self._search.screen(self._hypotheses)
            for slot in rows["slot"].tolist() if rows[0]["slot"] != NO_SLOT else ():
                excluded = self._shown is not None and self._shown.state["fault_m"][slot] > 0
                self._unconfirmed.hear(time_s, self._maker.satellite(slot)[0], excluded)
        steady = self._epochs % _ROUND_EPOCHS and not window.at_break
        for each in self._hypotheses:
            each.advance(len(rows) > 0, assessed=not steady)
        # At rest, what only widens the bounds may be a few epochs old.
        gap = TIED_GAP if window.settings.motion == "static" else NEGLIGIBLE_GAP / 2
        least = max((each.log_weight for each in self._hypotheses), default=0.0) - gap
        for each in self._hypotheses if steady else ():
            if each.log_weight > least:
                each.assess(each.score)
        for each in self._hypotheses if len(rows) else ():
            each.settle(1 if self._search.vague else ITERATIONS)
        self._hypotheses = ranked(self._hypotheses)

    def _make_room(self, needed: int) -> None:
        window, vague = self._window, self._search.vague
        count = len(window.filled)
        settled = not vague and count >= PASS_ROWS and self._hypotheses[0].sigma_m < SURE_M
        if not (settled or count + needed > CAPACITY):
            return
        if not vague:
            self._open_bank(NETWORKS, _MOST)
        dropped = (
            int(window.filled["time_s"].searchsorted(window.filled["time_s"][count // 2]))
            if vague
            else window.first
        )
        for each in self._hypotheses:
            each.forget(dropped, keep_knowledge=not vague)
        window.drop(dropped)
        for each in self._hypotheses if vague else ():
            each.replay()

    def _branch(self, satellites: int) -> Hypothesis:
        """Add the hypotheses that the last epoch calls for, prune the sum, and return the likeliest."""
        window, search, count = self._window, self._search, len(self._hypotheses)
        most = _MOST if self._epochs < YOUNG_EPOCHS else max(_MOST // satellites, FEWEST)
        if any(each.conflicts for each in self._hypotheses[:2]):
            self._conflict_s = window.time_s
            self._reopen_bank()
        if window.time_s - self._conflict_s < FADING_S:  # room for its causes to prove themselves
            most *= 4
        most = min(most, self.most)
        # A source's kinds join the bank once the measurements can tell them apart.
        if self._epochs > 2:
            self._open_bank(CARRIERS, most)
        if self._epochs > 2 and len(self._unconfirmed.heard_s) > 1:
            self._open_bank(NETWORKS, most)
        for source in (
            (OSCILLATORS, ROADS, ARRAYS) if self._epochs > 2 * _ROUND_EPOCHS and not search.vague else ()
        ):
            self._open_bank(source, most)
        if window.round_trips and not search.vague:
            self._open_bank(UPLINKS, most)
            if FEEDERS not in self._open and window.epoch[0]["feeder_step_m"]:
                self._open_bank(FEEDERS, most)
        jumps, sources = (_WHILE_VAGUE, []) if search.vague else (range(len(JUMPS)), self._open)
        added = self._test.children(self._hypotheses, jumps, sources, most)
        added += search.other_starts(
            ranked(self._hypotheses + added)[0], self._epochs, len(self._unconfirmed.heard_s)
        )
        if added or self._epochs % _ROUND_EPOCHS == 0 or count > most:
            # Only the next epoch tells a jump from an outlier, so until then there is room for both.
            self._hypotheses = prune(self._hypotheses + added, 2 * most if added else most)
        return self._hypotheses[0]

    def _reopen_bank(self) -> None:
        """Let the lost kinds of carrier and oscillator filter the first pass again, if it has doubled since.

        Taken up only from now on, the right one would keep the drift that a wrong one has learnt.
        """
        if self._window.whole and 2 * self._reopened <= len(self._window.filled) < PASS_ROWS:
            self._reopened = len(self._window.filled)
            self._open = [source for source in self._open if source not in (CARRIERS, OSCILLATORS)]

    def _open_bank(self, source: int, most: int) -> None:
        if source in self._open:
            return
        self._open.append(source)
        bank, likely = self._window.bank, prune(self._hypotheses, FEWEST - 1)
        least = {head.place: head.log_weight - NEGLIGIBLE_GAP for head in heads(likely)}
        parents = [each for each in likely if each.log_weight > least[each.place]]
        alive = {(each.place, each.model, each.history) for each in self._hypotheses}
        added = []
        for parent in parents:
            for model, log_factor in bank.variants(parent.model, source):
                if (parent.place, model, parent.history) not in alive:
                    alive.add((parent.place, model, parent.history))
                    added.append(parent.with_model(model, log_factor))
        for each in added:
            if each.log_weight > least[each.place] - PRUNING_GAP:
                each.settle()
        self._hypotheses = prune(self._hypotheses + added, 2 * most)

    def _check_noise(self) -> bool:
        """Set the white noise to what the innovations show. Return True if that has started all afresh."""
        window, before, found = self._window, self._noise.scale, self._noise.found()
        if window.settings.errors == "paper" and found[RANGE] < _QUIET_SCALE:
            text = "The ranges' errors last from second to second; using the field noise model."
            self._events.append(Event(window.time_s, EventCode.NOISE_MODEL, text))
            self._begin(window.settings.model_copy(update={"errors": "field"}), None, use_azimuth=True)
            return True
        self._noise.scale = np.maximum(found, 1.0)
        ratio = self._noise.scale / window.rows[0]["noise_scale"]
        if window.whole and len(window.filled) < PASS_ROWS and max(ratio.max(), 1 / ratio.min()) > 2:
            window.filled["noise_scale"] = self._noise.scale
            if (self._noise.scale > 2 * before).any():
                # What looked like jumps, or seemed to rule a place or a model out, was noise.
                self._hypotheses, self._open = self._search.afresh(self._hypotheses), []
            for each in self._hypotheses:
                each.replay()
            self._hypotheses = ranked(self._hypotheses)
        return False

    def _estimate(self, rows: int) -> Estimate:
        window, search = self._window, self._search
        best = self._shown = shown(self._hypotheses, self._shown)
        others = [head for head in heads(self._hypotheses) if head.place != best.place]
        cover_m = max((h.distance_m(best.normal) + 3 * h.sigma_m for h in others), default=None)
        if search.vague:
            cover_m = best.distance_m(search.region.centre) + search.region.radius_m
        slack_m = max(self._unconfirmed.size_m(best) / 2, self._guard.slack_m)
        if self._epochs == 1 and rows == 1 and window.prior is None:
            slack_m = max(slack_m, 2 * best.sigma_m)  # until a second angle agrees, it may be a side lobe's
        kinds = window.bank.of(best.model)
        return Estimate(
            state=best.state,
            best=best.mixture.best,
            places=[parts_of(self._hypotheses, head) for head in (best, *others)],
            notes=best.notes[:rows],
            stage=stage_of(best.state),
            slack_m=slack_m,
            cover_m=cover_m,
            vague=search.vague,
            budget=window.budget(best.model if NETWORKS in self._open else window.bank.likeliest),
            misfit=self._guard.tripped,
            precompensated=kinds[CARRIERS].event is not None,
            knows_delay=window.round_trips or self._loop_delay is not None,
        )
