"""Where new hypotheses come from: conflicts suggest incidents and looser models, and reviews the rest.

There are thousands of error models, so they are searched one step at a time from the likeliest. Each trial
filters the window again, and is made only while its allowance lasts, so no input can cause thrashing.
"""

import math
from collections.abc import Iterator

import numpy as np

from ntnfix.nav.filter.hypothesis import Hypothesis
from ntnfix.nav.filter.window import Allowance
from ntnfix.nav.integrity import motion_incidents as motion
from ntnfix.nav.integrity import signal_incidents as signal
from ntnfix.nav.integrity.conflict import Conflict, new_conflicts
from ntnfix.nav.integrity.echoes import Echoes
from ntnfix.nav.integrity.heading import facing_elsewhere
from ntnfix.nav.integrity.incident import ITERATIONS, Incident
from ntnfix.nav.integrity.innovations import refuses_a_range
from ntnfix.nav.integrity.move_watch import MoveWatch
from ntnfix.nav.integrity.ranking import contenders, heads, rank
from ntnfix.nav.models import error_model as models
from ntnfix.nav.models.error_model import ErrorModel
from ntnfix.nav.models.state import RANGE, RATE, ROUND_TRIP

_AT_REST: tuple[type[Incident], ...] = (
    signal.ClockStep,
    signal.CarrierStep,
    signal.Outlier,
    signal.Turned,
    signal.ArrayFlaw,
    Echoes,
    signal.Reflection,
    signal.FaultySatellite,
    signal.Recovered,
    signal.RangeSlip,
    signal.FaultySpeedSensor,
    signal.FaultyCompass,
    motion.MirrorPosition,
)
INCIDENTS = (*_AT_REST, motion.Moved, motion.Cruising, motion.DroveOff, motion.Stopped)
_WHILE_VAGUE = (signal.ClockStep, signal.Outlier)  # any other would excuse a wrong place

# A review follows each new satellite at once, and again when its rates have averaged out their multipath.
# Otherwise reviews come each time that the run's age has doubled, and at least twice in a pass.
_SECOND_LOOK_S, _FIRST_REVIEW_S, _LONGEST_WAIT_S = 12.0, 2.0, 100.0
_ARRIVAL_ROWS = 15  # a conflict that begins this soon after a satellite's arrival may be its own offset
_CLIMB_GAP = 4.0  # past a level that is this close to the likeliest, the next is tried too
_RULED_OUT_GAP, _RULED_OUT_S = 20.0, 500.0  # a model that lost by this much is not reviewed for this long
_RETRACTIONS = 3
# In the units of `filter.window`: what each epoch adds to an allowance, and the most that it may hold.
_REVIEW_ALLOWANCE = (45.0, 30e3)  # 0.3 ms an epoch
_CONFLICT_ALLOWANCE = (60.0, 200e3)  # enough for six conflicts at once
_CONFLICT_OVERDRAFT = 40e3  # one conflict among four satellites, which is earned back in ten minutes
_WORK_AT_ONCE = 6000.0  # some 40 ms, so that a review makes no fix late


class Alternatives:
    def __init__(self, watch: MoveWatch) -> None:
        self._watch = watch
        self._for_reviews, self._for_conflicts = (
            Allowance(*_REVIEW_ALLOWANCE),
            Allowance(*_CONFLICT_ALLOWANCE),
        )
        self._first_s: float | None = None
        self._review_s = -math.inf  # when the next review is due
        self._satellites = 0
        self._ranged = False
        self._tried: dict[tuple, float] = {}  # how far each fell behind, since the last review began
        self._tried_s: dict[ErrorModel, float] = {}
        self._ruled_out_s: dict[tuple, float] = {}
        self._reviewed: Hypothesis | None = None  # all whose neighbours have been tried
        self._incidents_due = False
        # Of those that the last epoch left. They have filtered this one too, even if it has ruled them out.
        self._leader: Hypothesis | None = None
        self._poorest_orbits: Hypothesis | None = None

    def extend(self, hypotheses: list[Hypothesis], first: int, *, vague: bool) -> list[Hypothesis]:
        """Return the hypotheses with their new alternatives, after the epoch whose rows begin at `first`."""
        self._schedule(hypotheses[0], first)
        window = hypotheses[0].window
        self._for_conflicts.earn()
        # An epoch of several satellites has less time to spare, and leaves fewer models in doubt.
        self._for_reviews.earn(share=1 / math.sqrt(window.count - first))
        if self._for_conflicts.left > 0:
            with self._for_conflicts.paying(window):
                hypotheses = self._explain_conflicts(hypotheses, first, vague)
                hypotheses = self._keep_poorest_orbits(hypotheses, first)

        most_work = window.work + min(self._for_reviews.left, _WORK_AT_ONCE)
        with self._for_reviews.paying(window):
            hypotheses = self._review_models(hypotheses, first, most_work)
        # Only now, or an incident would be credited with what an ordinary error explains. But one fault makes
        # another likely, so then the conflicts' allowance pays, and the models' review need not have ended.
        reviewed = hypotheses[0] is self._reviewed and window.work < most_work
        in_doubt = hypotheses[0].has_recent_fault or self._watch.awaits_confirmation
        urgent = in_doubt and self._for_conflicts.left > 0
        if self._incidents_due and (reviewed or urgent) and not vague:
            self._incidents_due = False
            with (self._for_conflicts if urgent else self._for_reviews).paying(window):
                hypotheses = self._review_models(self._review_incidents(hypotheses, first), first, most_work)
        self._leader, self._poorest_orbits = hypotheses[0], max(hypotheses, key=_orbit_level)
        return hypotheses

    def review_soon(self) -> None:
        self._review_s = -math.inf
        self._ruled_out_s.clear()
        self._leader = self._poorest_orbits = None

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
        window = hypotheses[0].window
        incidents: list[tuple[Hypothesis, Incident]] = []
        most_work = window.work + self._for_conflicts.left + _CONFLICT_OVERDRAFT
        for parent in contenders(hypotheses):
            for conflict in new_conflicts(parent, first, self._watch.suspicious):
                for model in dict.fromkeys(self._looser_models(parent, conflict)):
                    hypotheses = self._with_trial(hypotheses, parent, model, first)
                kinds = _WHILE_VAGUE if vague else _detectable(parent)
                base = self._before_conflict(parent)
                rivals = [(base, each) for kind in kinds for each in kind.explaining(conflict, parent)]
                # All of them or none, lest a wrong cause win because the right one was not tried.
                if window.work + len({*incidents, *rivals}) * base.replay_work < most_work:
                    incidents += rivals
        if not incidents:
            return hypotheses
        best = self._before_conflict(hypotheses[0])
        if any(parent is best and isinstance(incident, motion.DroveOff) for parent, incident in incidents):
            self._watch.suspect(window.filled[first:])
        added = [_settled(incident.alternative_to(parent)) for parent, incident in dict.fromkeys(incidents)]
        if any(p is best and isinstance(i, signal.Turned | motion.DroveOff) for p, i in incidents):
            added += facing_elsewhere(best, first)
        return rank(hypotheses + added, window.count - first)

    def _before_conflict(self, parent: Hypothesis) -> Hypothesis:
        """A looser model that has taken the lead only by misfitting less is no basis for an incident."""
        leader = self._leader
        if leader is None or (leader.branch, leader.incidents) != (parent.branch, parent.incidents):
            return parent
        return leader if leader.model < parent.model else parent

    def _keep_poorest_orbits(self, hypotheses: list[Hypothesis], first: int) -> list[Hypothesis]:
        """If the model with the poorest orbits has just lost, try them with the likeliest one's other levels.

        Loose clocks hide poor orbits, which shift the position. A later trial would start from a state that
        has trusted the orbits, and could not undo that.
        """
        best, lost = hypotheses[0], self._poorest_orbits
        if lost is None or (lost.branch, lost.incidents) != (best.branch, best.incidents):
            return hypotheses
        model = models.changed(best.model, {models.ORBIT: _orbit_level(lost)})
        if model == lost.model or max(map(_orbit_level, hypotheses)) >= _orbit_level(lost):
            return hypotheses
        return self._with_trial(hypotheses, lost, model, first)

    def _review_models(self, hypotheses: list[Hypothesis], first: int, most_work: float) -> list[Hypothesis]:
        while hypotheses[0] is not self._reviewed and hypotheses[0].window.work < most_work:
            # The plainest account comes first, or an incident would profit from a model that it alone has.
            best = hypotheses[0]
            plainest = max((h for h in hypotheses if h.branch == best.branch), key=_plainness)
            parents = dict.fromkeys((plainest, best))
            trial = next(((h, model) for h in parents for model in self._untried(h, hypotheses)), None)
            if trial is None:
                self._reviewed = best
            else:
                hypotheses = self._with_trial(hypotheses, *trial, first)
        return hypotheses

    def _review_incidents(self, hypotheses: list[Hypothesis], first: int) -> list[Hypothesis]:
        """Try the incidents that cause no conflict, and try the last few that were supposed without them."""
        best, rows = hypotheses[0], hypotheses[0].window.filled
        known = {(h.incidents[-1].kind, h.incidents[-1].onset_s) for h in hypotheses if h.incidents}
        added = []
        hidden = [incident for kind in _detectable(best) for incident in kind.hidden(best, first)]
        if self._watch.awaits_confirmation:
            hidden += motion.Moved.suspected(best)
        for incident in hidden:
            kind, onset_s = type(incident), rows[incident.row]["time_s"]
            # What a handover or two have ruled out may be true after the next.
            key: tuple = best.branch, kind, incident.model, onset_s, self._satellites
            if (kind, onset_s) not in known and key not in self._ruled_out_s:
                added += self._unless_ruled_out(incident.alternative_to(best), best, key)
        loosest = best.window.models.networks(best.model)[:1]
        for supposed in best.incidents[-_RETRACTIONS:]:
            for model in dict.fromkeys(
                [best.model, *loosest] if supposed.kind.shifts_position else [best.model]
            ):
                key = best.branch, supposed, model
                if key not in self._ruled_out_s and (without := best.without(supposed, model)) is not None:
                    added += self._unless_ruled_out(without, best, key)
        return rank(hypotheses + added, len(rows) - first)

    def _looser_models(self, parent: Hypothesis, conflict: Conflict) -> Iterator[ErrorModel]:
        """Yield the error models that could make the conflict ordinary."""
        rows, space, model = parent.window.filled, parent.window.models, parent.model
        own = rows["new_satellite"][: conflict.onset + 1][
            rows["slot"][: conflict.onset + 1] == rows[conflict.last]["slot"]
        ]
        arrival = self._satellites > 1 and (own[-_ARRIVAL_ROWS:].any() or conflict.unwatched)
        sources = [models.ARRAY] if conflict.in_angles else []
        if conflict.in_ranging:
            sources += [models.ORBIT, models.ROAD]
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
                    has_code or other[models.TRANSPONDER] not in models.PRECOMPENSATED
                ):
                    yield other

    def _untried(self, best: Hypothesis, hypotheses: list[Hypothesis]) -> Iterator[ErrorModel]:
        """Return the untried neighbours of one account's likeliest error model, and the leading account's."""
        space = best.window.models
        account = best.branch, best.incidents
        # A level that was close, but found no room, still leads on to the next.
        gaps = {key[-1]: gap for key, gap in self._tried.items() if key[:-1] == account}
        gaps |= {
            h.model: best.log_weight - h.log_weight for h in hypotheses if (h.branch, h.incidents) == account
        }
        # One satellite's offsets of time and frequency are all taken up by the receiver's clock.
        sources = models.SOURCES if self._satellites > 1 else models.SOURCES[models.TRANSPONDER :]
        candidates = [hypotheses[0].model, *(space.networks(best.model) if self._satellites > 1 else [])]
        for source in sources:
            for ladder in space.ladders(best.model, source):
                beyond = next(
                    (n for n, model in enumerate(ladder) if gaps.get(model, math.inf) > _CLIMB_GAP), 0
                )
                candidates += ladder[beyond : beyond + 1]
        if not best.state["bias_known"] and best.state["drift_known"]:
            # With no code to contradict it, a wrong place fits an unstable carrier without any conflict.
            unstable = models.changed(best.model, {models.TRANSPONDER: models.UNSTABLE_TRANSMITTER})
            candidates += [unstable] if unstable in space.all_levels(best.model, models.TRANSPONDER) else []
        # The next review may begin before the allowance has paid for this one, so the models take turns.
        candidates.sort(key=lambda model: self._tried_s.get(model, -math.inf))
        candidates = [model for model in candidates if (*account, model) not in self._ruled_out_s]
        if self._satellites > 1 and refuses_a_range(best.window.filled, best.notes):
            # Whatever the earlier satellites said, the loosest network would fit this one.
            candidates = space.networks(best.model)[:1] + candidates
        return (model for model in candidates if model not in gaps)

    def _with_trial(
        self, hypotheses: list[Hypothesis], parent: Hypothesis, model: ErrorModel, first: int
    ) -> list[Hypothesis]:
        key = parent.branch, parent.incidents, model
        if any((h.branch, h.incidents, h.model) == key for h in hypotheses):
            return hypotheses
        added = self._unless_ruled_out(parent.with_model(model), parent, key)
        self._tried[key] = parent.log_weight - added[0].log_weight if added else math.inf
        self._tried_s[model] = parent.window.time_s
        if added and added[0].log_weight > hypotheses[0].log_weight:
            # A mirror position must not lose for want of the better model.
            added += [_settled(h.with_model(model)) for h in heads(hypotheses) if h.branch != parent.branch]
        return rank(hypotheses + added, parent.window.count - first) if added else hypotheses

    def _unless_ruled_out(self, trial: Hypothesis, parent: Hypothesis, key: tuple) -> list[Hypothesis]:
        if parent.log_weight - trial.log_weight > _RULED_OUT_GAP:
            self._ruled_out_s[key] = parent.window.time_s
            return []
        return [_settled(trial)]


def _detectable(hypothesis: Hypothesis) -> tuple[type[Incident], ...]:
    """With no code, and a carrier that wanders by metres a second, no motion of the terminal would show."""
    if hypothesis.state["bias_known"] or hypothesis.model[models.TRANSPONDER] != models.UNSTABLE_TRANSMITTER:
        return INCIDENTS
    return _AT_REST


def _plainness(hypothesis: Hypothesis) -> float:
    return sum(incident.log_prior for incident in hypothesis.incidents)


def _orbit_level(hypothesis: Hypothesis) -> int:
    return hypothesis.model[models.ORBIT]


def _settled(hypothesis: Hypothesis) -> Hypothesis:
    hypothesis.settle(ITERATIONS)
    return hypothesis
