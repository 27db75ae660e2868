"""Where new hypotheses come from: conflicts suggest incidents and looser models, and reviews the rest.

There are thousands of error models, so they are searched one step at a time from the likeliest. Each trial
filters the window again, and is made only while the window's credit lasts.
"""

import math
from collections.abc import Iterator

import numpy as np

from ntnfix.nav.filter.hypothesis import Hypothesis
from ntnfix.nav.integrity import motion_incidents as motion
from ntnfix.nav.integrity import signal_incidents as signal
from ntnfix.nav.integrity.conflict import Conflict, new_conflicts
from ntnfix.nav.integrity.heading import facing_elsewhere
from ntnfix.nav.integrity.incident import Incident
from ntnfix.nav.integrity.move_watch import MoveWatch
from ntnfix.nav.integrity.ranking import contenders, rank
from ntnfix.nav.models import error_model as models
from ntnfix.nav.models.error_model import ErrorModel
from ntnfix.nav.models.state import RANGE, RATE, ROUND_TRIP

INCIDENTS: tuple[type[Incident], ...] = (
    signal.ClockStep,
    signal.CarrierStep,
    signal.Outlier,
    signal.Turned,
    signal.Reflection,
    signal.FaultySatellite,
    signal.Recovered,
    signal.RangeSlip,
    signal.FaultySpeedSensor,
    signal.FaultyCompass,
    motion.Moved,
    motion.Cruising,
    motion.DroveOff,
    motion.Stopped,
)
_WHILE_VAGUE = (signal.ClockStep, signal.Outlier)  # any other would excuse a wrong place

ITERATIONS = 6
# A review follows each new satellite at once, and again when its rates have averaged out their multipath.
# Otherwise reviews come each time that the run's age has doubled, and at least twice in a pass.
_SECOND_LOOK_S, _FIRST_REVIEW_S, _LONGEST_WAIT_S = 12.0, 2.0, 100.0
_ARRIVAL_ROWS = 15  # a conflict that begins this soon after a satellite's arrival may be its own offset
_CLIMB_GAP = 4.0  # past a level that is this close to the likeliest, the next is tried too
_RULED_OUT_GAP, _RULED_OUT_S = 20.0, 500.0  # a model that lost by this much is not reviewed for this long
_RETRACTIONS = 3
_WORK_AT_ONCE = 6000.0  # some 40 ms, so that no fix is late


class Alternatives:
    def __init__(self, watch: MoveWatch) -> None:
        self._watch = watch
        self._first_s: float | None = None
        self._review_s = -math.inf  # when the next review is due
        self._satellites = 0
        self._ranged = False
        self._tried: set[tuple] = set()  # since the last review began
        self._ruled_out_s: dict[tuple, float] = {}
        self._reviewed: Hypothesis | None = None  # all whose neighbours have been tried
        self._incidents_due = False

    def extend(self, hypotheses: list[Hypothesis], first: int, *, vague: bool) -> list[Hypothesis]:
        """Return the hypotheses with their new alternatives, after the epoch whose rows begin at `first`."""
        self._schedule(hypotheses[0], first)
        hypotheses = self._review_models(self._explain_conflicts(hypotheses, first, vague), first)
        # Only now, or an incident would be credited with what an ordinary error explains.
        if self._incidents_due and hypotheses[0] is self._reviewed and not vague:
            self._incidents_due = False
            hypotheses = self._review_models(self._review_incidents(hypotheses, first), first)
        return hypotheses

    def review_soon(self) -> None:
        self._review_s = -math.inf
        self._ruled_out_s.clear()

    def _schedule(self, best: Hypothesis, first: int) -> None:
        rows, time_s = best.window.filled[first:], best.window.time_s
        self._first_s = time_s if self._first_s is None else self._first_s
        arrived = int(np.count_nonzero(rows["new_satellite"]))
        self._satellites += arrived
        first_range = not self._ranged and not math.isnan(rows["measured"][0, ROUND_TRIP])
        self._ranged |= first_range
        if arrived or first_range or time_s >= self._review_s:
            wait_s = min(max(time_s - self._first_s, _FIRST_REVIEW_S), _LONGEST_WAIT_S)
            self._review_s = time_s + (min(wait_s, _SECOND_LOOK_S) if arrived else wait_s)
            self._tried.clear()
            self._reviewed, self._incidents_due = None, True
            self._ruled_out_s = {key: t for key, t in self._ruled_out_s.items() if time_s - t < _RULED_OUT_S}

    def _explain_conflicts(self, hypotheses: list[Hypothesis], first: int, vague: bool) -> list[Hypothesis]:
        window, incidents = hypotheses[0].window, []
        for parent in contenders(hypotheses):
            for conflict in (
                [] if window.is_overspent else new_conflicts(parent, first, self._watch.suspicious)
            ):
                for model in dict.fromkeys(self._looser_models(parent, conflict)):
                    hypotheses = self._with_trial(hypotheses, parent, model, first)
                kinds = _WHILE_VAGUE if vague else INCIDENTS
                incidents += [(parent, each) for kind in kinds for each in kind.explaining(conflict, parent)]
        if not incidents:
            return hypotheses
        best = hypotheses[0]
        if any(parent is best and isinstance(incident, motion.DroveOff) for parent, incident in incidents):
            self._watch.suspect(window.filled[first:])
        added = [_settled(incident.alternative_to(parent)) for parent, incident in dict.fromkeys(incidents)]
        if any(p is best and isinstance(i, signal.Turned | motion.DroveOff) for p, i in incidents):
            added += facing_elsewhere(best, first)
        return rank(hypotheses + added, window.count - first)

    def _review_models(self, hypotheses: list[Hypothesis], first: int) -> list[Hypothesis]:
        window = hypotheses[0].window
        least_credit = max(window.credit - _WORK_AT_ONCE, 0.0)
        while hypotheses[0] is not self._reviewed and window.credit > least_credit:
            model = next(self._untried(hypotheses), None)
            if model is None:
                self._reviewed = hypotheses[0]
            else:
                hypotheses = self._with_trial(hypotheses, hypotheses[0], model, first)
        return hypotheses

    def _review_incidents(self, hypotheses: list[Hypothesis], first: int) -> list[Hypothesis]:
        """Try the incidents that cause no conflict, and try the last few that were supposed without them."""
        best, rows = hypotheses[0], hypotheses[0].window.filled
        known = {(h.incidents[-1].kind, h.incidents[-1].onset_s) for h in hypotheses if h.incidents}
        added = [
            incident.alternative_to(best)
            for kind in INCIDENTS
            for incident in kind.hidden(best, first)
            if (kind, rows[incident.row]["time_s"]) not in known
        ]
        loosest = best.window.models.networks(best.model)[:1]
        for supposed in best.incidents[-_RETRACTIONS:]:
            for model in dict.fromkeys(
                [best.model, *loosest] if supposed.kind.shifts_position else [best.model]
            ):
                key = best.branch, supposed, model
                if key in self._ruled_out_s or (without := best.without(supposed, model)) is None:
                    continue
                if best.log_weight - without.log_weight > _RULED_OUT_GAP:
                    self._ruled_out_s[key] = best.window.time_s
                else:
                    added.append(without)
        return rank(hypotheses + [_settled(hypothesis) for hypothesis in added], len(rows) - first)

    def _looser_models(self, parent: Hypothesis, conflict: Conflict) -> Iterator[ErrorModel]:
        """Yield the error models that could make the conflict ordinary."""
        rows, space, model = parent.window.filled, parent.window.models, parent.model
        own = rows["new_satellite"][: conflict.onset + 1][
            rows["slot"][: conflict.onset + 1] == rows[conflict.last]["slot"]
        ]
        arrival = self._satellites > 1 and (own[-_ARRIVAL_ROWS:].any() or conflict.unwatched)
        sources = [models.ARRAY] if conflict.in_angles else []
        if conflict.in_ranging:
            sources += [models.ORBIT]
        if RANGE in conflict.kinds and not arrival:
            sources += [models.BEAMS]
        if conflict.kinds & {RANGE, RATE}:
            sources += [models.TRANSPONDER, models.FREQUENCY if arrival else models.OSCILLATOR]
            if arrival:
                sources += [models.TIME] if RANGE in conflict.kinds else []
                yield from (other for other in space.networks(model) if other > model)
        has_code = not np.isnan(rows["measured"][:, RANGE]).all()
        for source in sources:
            for other in space.all_levels(model, source):
                rare = source == models.TRANSPONDER and model[source] >= models.UNSTABLE_TRANSMITTER
                if (other > model or rare) and (
                    has_code or other[models.TRANSPONDER] != models.PRECOMPENSATED
                ):
                    yield other

    def _untried(self, hypotheses: list[Hypothesis]) -> Iterator[ErrorModel]:
        """Yield the likeliest hypothesis's neighbours that are not among the hypotheses."""
        best = hypotheses[0]
        space = best.window.models
        gaps = {
            h.model: best.log_weight - h.log_weight
            for h in hypotheses
            if h.branch == best.branch and h.incidents == best.incidents
        }
        # One satellite's offsets of time and frequency are all taken up by the receiver's clock.
        sources = models.SOURCES if self._satellites > 1 else models.SOURCES[models.TRANSPONDER :]
        candidates = space.networks(best.model) if self._satellites > 1 else []
        for source in sources:
            for ladder in space.ladders(best.model, source):
                beyond = next(
                    (n for n, model in enumerate(ladder) if gaps.get(model, math.inf) > _CLIMB_GAP), 0
                )
                candidates += ladder[beyond : beyond + 1]
        for model in candidates:
            key = best.branch, best.incidents, model
            if model not in gaps and key not in self._tried and key not in self._ruled_out_s:
                yield model

    def _with_trial(
        self, hypotheses: list[Hypothesis], parent: Hypothesis, model: ErrorModel, first: int
    ) -> list[Hypothesis]:
        key = parent.branch, parent.incidents, model
        self._tried.add(key)
        if any((h.branch, h.incidents, h.model) == key for h in hypotheses):
            return hypotheses
        trial = parent.with_model(model)
        if parent.log_weight - trial.log_weight > _RULED_OUT_GAP:
            self._ruled_out_s[key] = parent.window.time_s
            return hypotheses
        return rank([*hypotheses, _settled(trial)], parent.window.count - first)


def _settled(hypothesis: Hypothesis) -> Hypothesis:
    hypothesis.settle(ITERATIONS)
    return hypothesis
