"""The one test for every jump: a likelihood ratio, weighed by the jump's rate.

When a filter's innovations conflict with it, the epoch is filtered again with each jump that could show in
them. Those whose odds are not hopeless join the Gaussian sum, and the next epochs decide among them. A
change to another kind of the bank is tested in the same way.
"""

import math
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

import numpy as np

from ntnfix.nav.filter.hypothesis import Hypothesis, Jumped
from ntnfix.nav.filter.mixture import LOOSE_MOUNT_RAD
from ntnfix.nav.filter.window import PASS_ROWS
from ntnfix.nav.integrity.pruning import MODEL_GAP, PRUNING_GAP, heads
from ntnfix.nav.integrity.unconfirmed import Unconfirmed
from ntnfix.nav.models.bank import NETWORKS, Model
from ntnfix.nav.models.jumps import (
    AGAIN,
    EXCLUDE,
    JUMPS,
    LIKELY,
    NO_JUMP,
    RESTORE,
    SKIP,
    SOMETIMES,
    TURN,
    UNLIKELY,
    Jump,
)
from ntnfix.nav.models.measurements import AZIMUTH, POSITION, SATELLITE_KINDS, SPEED
from ntnfix.nav.models.scales import GATE_SIGMAS, PASS_S, RECURRENCE_S
from ntnfix.nav.models.state import CARRIER, DIPPING, EAST, NO_SLOT, RANGE_SLIP, Struct, copy_records
from ntnfix.ntn_core.constants import EARTH_RADIUS_M
from ntnfix.ntn_core.geometry.geodesy import ecef_to_geodetic, enu_from_ecef
from ntnfix.ntn_core.messages.records import Label

_SIZE_STEP = 4.0  # a sigma that is off by half of this costs under one in the log-likelihood
_OF_SATELLITE = [bool(jump.satellite or jump.effects & (RESTORE | SKIP)) for jump in JUMPS]
_MASKS = [sum(1 << kind for kind in jump.shows_in) for jump in JUMPS]


class Circumstances(NamedTuple):
    """What a jump may need in order to be possible."""

    static: bool
    dipped: bool  # an oscillator has, unless that was a move
    dipping: bool  # and it still does
    disputed: bool  # a satellite was excluded, unless that was a move
    under_way: bool  # though declared static
    as_declared: bool  # or else its own accelerations would pass for dips
    moving: bool
    sensed: bool
    lnb: bool
    feeder: bool
    excluded: bool
    slipped: bool

    @classmethod
    def of(cls, parent: Hypothesis, row: Struct, unconfirmed: Unconfirmed) -> "Circumstances":
        state, static = parent.before[0], parent.window.settings.motion == "static"
        moving, covariance = bool(state["driving"]), state["covariance"]
        return cls(
            static=static,
            dipped=unconfirmed.may_be_carried,
            dipping=unconfirmed.may_be_carried and state["burst"][DIPPING] > 0,
            disputed=unconfirmed.faults_m(parent) > 0,
            under_way=moving and static,
            as_declared=not (moving and static),
            moving=moving,
            sensed=moving and not np.isnan(parent.notes[0]["innovation"][SPEED:POSITION]).all(),
            lnb=covariance[CARRIER, CARRIER] > 0,
            feeder=row["feeder_sigma_m"] > 0,
            excluded=state["fault_m"][row["slot"]] > 0 and not row["new_satellite"],
            slipped=covariance[RANGE_SLIP, RANGE_SLIP] > 0,
        )


class _Trial(NamedTuple):
    log_weight: float
    parent: Hypothesis
    log_prior: float
    model: Model
    jump: int = NO_JUMP
    row: int = 0  # in the window
    size: float = 0.0


def _sizes(jump: Jump, parent: Hypothesis, row: Struct) -> list[float]:
    if jump.effects & TURN:
        to_enu = enu_from_ecef(*ecef_to_geodetic(EARTH_RADIUS_M * np.array(parent.normal))[:2])
        east, north, up = to_enu @ (row["position_m"] - EARTH_RADIUS_M * np.array(parent.normal))
        turn_rad = math.remainder(math.atan2(east, north) - np.nan_to_num(row["measured"][AZIMUTH]), math.tau)
        return [
            turn_rad
            if abs(turn_rad) * math.cos(math.atan2(up, math.hypot(east, north))) > LOOSE_MOUNT_RAD[2]
            else 0.0
        ]
    least, most = jump.sizes
    return [least * _SIZE_STEP**step for step in range(1 + round(math.log(most / least, _SIZE_STEP)))]


class JumpTest:
    def __init__(self, satellite: Callable[[int], tuple[int, Label]], unconfirmed: Unconfirmed) -> None:
        """`satellite` gives the number and the label of the one in a slot."""
        self._satellite, self._unconfirmed = satellite, unconfirmed
        self._scratch: Hypothesis | None = None
        self._reviewed_s: float | None = None

    def children(
        self, hypotheses: list[Hypothesis], jumps: Collection[int], sources: Collection[int], most: int
    ) -> list[Hypothesis]:
        """Return the `most` likeliest that have one of `jumps`, or another kind of one of the `sources`."""
        window = hypotheses[0].window
        if window.first == 0:
            return []
        self._reviewed_s = window.time_s if self._reviewed_s is None else self._reviewed_s
        review = window.time_s - self._reviewed_s >= PASS_S
        if not (review or window.at_break or any(map(_conflicts, hypotheses))):
            return []
        if review:
            self._reviewed_s = window.time_s
        if self._scratch is None or self._scratch.window is not window:
            self._scratch = hypotheses[0].twin()
        children = []
        for head in heads(hypotheses):
            here = sorted((h for h in hypotheses if h.place == head.place), key=lambda h: -h.weight_before)
            trials = list(self._jumps(here, jumps))
            if review or _conflicts(here[0]):
                trials += self._changes(here, sources, review)
            trials.sort(key=lambda trial: -trial.log_weight)
            least = (
                max([head.log_weight] + [trial.log_weight for trial in trials[:1]])
                - (MODEL_GAP + PRUNING_GAP) / 2
            )
            children += [self._child(trial) for trial in trials[:most] if trial.log_weight > least]
        return children

    def _jumps(self, parents: list[Hypothesis], jumps: Collection[int]) -> Iterator[_Trial]:
        """Try each jump on each parent. The first that it suits finds its size, or that it is hopeless."""
        window = parents[0].window
        staging = window.first < 3 * len(window.epoch)  # the stages still bring in new kinds
        unchecked = len(window.epoch) > 1 and len(window.filled) < PASS_ROWS
        best_sizes: dict[tuple[int, int], list[float]] = {}
        for parent in parents:
            if parents[0].weight_before - parent.weight_before > MODEL_GAP:
                break
            likeliest = parent is parents[0]
            young = window.whole and (staging or (unchecked and likeliest))
            for index, offset, prior in self._possible(parent, jumps, likeliest=likeliest, young=young):
                key, row, at = (index, offset), window.epoch[offset], window.first + offset
                if best_sizes.get(key) == []:
                    continue
                if young and JUMPS[index].effects & EXCLUDE:  # it was believed while nothing could check it
                    at = int(np.argmax(window.filled["slot"] == row["slot"]))
                sizes = _sizes(JUMPS[index], parent, row)
                log_prior = math.log(prior / len(sizes))
                trials = (
                    _Trial(0.0, parent, log_prior, parent.model, index, at, size)
                    for size in best_sizes.get(key, sizes)
                )
                best = max(map(self._try, trials), key=lambda trial: trial.log_weight)
                hopeful = best.log_weight > parent.log_weight - MODEL_GAP
                best_sizes.setdefault(key, [best.size] if hopeful else [])
                yield best

    def _possible(
        self, parent: Hypothesis, jumps: Collection[int], *, likeliest: bool, young: bool
    ) -> Iterator[tuple[int, int, float]]:
        """Yield each jump that could show in the epoch, the row before which it would come, and its prior."""
        window, conflicts = parent.window, _conflicts(parent)
        unprompted = window.at_break and likeliest
        for offset, row in enumerate(window.epoch if conflicts or unprompted else ()):
            first, new = offset == 0, bool(row["new_satellite"])
            # Only a satellite that has just come can have misled the filter about another.
            own = conflicts if first or young or new else parent.notes[offset]["conflicts"]
            if not (own or first or new):
                continue
            circumstances = Circumstances.of(parent, row, self._unconfirmed)
            for index in jumps:
                jump = JUMPS[index]
                if _OF_SATELLITE[index]:
                    suits, at_break = row["slot"] != NO_SLOT, new or (first and window.resumed)
                else:
                    suits, at_break = first, window.at_break
                prompted = own & _MASKS[index] if jump.shows_in else unprompted
                allowed = suits and prompted and (not jump.needs or getattr(circumstances, jump.needs))
                if allowed and (prior := _prior(parent, index, at_break)):
                    yield index, offset, prior

    def _changes(self, here: list[Hypothesis], sources: Collection[int], review: bool) -> Iterator[_Trial]:
        """Try each kind that is lost: a usual one at a review, and any at a conflict of the likeliest."""
        bank, alive = here[0].window.bank, {each.model for each in here}
        # Each network that matters takes part, lest it lose for want of the change.
        likely = [each for each in here if here[0].weight_before - each.weight_before < MODEL_GAP / 2]
        parents = {each.model[NETWORKS]: each for each in reversed(likely)}.values()
        for source in sources:
            for parent in here[:1] if source == NETWORKS else parents:
                for model, log_factor in bank.variants(parent.model, source):
                    prior = (
                        UNLIKELY
                        if review and log_factor >= 0
                        else SOMETIMES / 3600 * bool(_conflicts(here[0]))
                    )
                    # A dip would take up the thermal drift, and so hide that the oscillator has any.
                    hidden = parent.before[0]["burst"][DIPPING] > 0 and _thermal(parent, model) < _thermal(
                        parent, parent.model
                    )
                    if prior and model not in alive and not hidden:
                        yield self._try(
                            _Trial(0.0, parent, math.log(prior * bank.of(model)[source].weight), model)
                        )

    def _try(self, trial: _Trial) -> _Trial:
        """Return the trial with its weight, if the assumptions keep theirs."""
        parent, scratch = trial.parent, self._scratch
        assert scratch is not None
        if trial.jump != NO_JUMP and trial.row < parent.window.first:
            return trial._replace(log_weight=self._child(trial).log_weight)
        epoch = slice(parent.window.first, len(parent.window.filled))
        copy_records(parent.points[epoch], scratch.points[epoch])
        _mark(scratch, trial)
        log_weight = parent.branch(scratch, trial.model) + parent.log_prior + trial.log_prior
        log_weight += max(parent.bayes, parent.bayes_before)
        return trial._replace(log_weight=log_weight if math.isfinite(log_weight) else -math.inf)

    def _child(self, trial: _Trial) -> Hypothesis:
        parent = trial.parent
        child, window = parent.twin(), parent.window
        _mark(child, trial)
        child.log_prior += trial.log_prior
        if trial.jump != NO_JUMP and trial.row < window.first:
            child.replay()
        else:
            child.assess(parent.branch(child, trial.model))
        if trial.jump != NO_JUMP and JUMPS[trial.jump].effects & TURN:
            # The evidence for the assumptions about the old mount has left the state, and still counts.
            child.log_prior += max(parent.bayes_before - child.bayes, 0.0)
            child.assess(child.score, afresh=False)
        if trial.jump == NO_JUMP:
            child.own_anchor()
        elif not JUMPS[trial.jump].effects & SKIP:
            slot = int(window.rows[trial.row]["slot"])
            satellite = (NO_SLOT, "") if slot == NO_SLOT else self._satellite(slot)
            child.history += (Jumped(trial.jump, window.time_s, trial.size, *satellite),)
        child.settle()
        return child


def _thermal(hypothesis: Hypothesis, model: Model) -> float:
    budget = hypothesis.window.budget(model)
    return budget["thermal_mps2"] and budget["thermal_mps2"] / budget["thermal_time_s"]


def _conflicts(hypothesis: Hypothesis) -> int:
    """The filter's loose height or mount may take up what the assumptions about them cannot."""
    strained = hypothesis.bayes_before - hypothesis.bayes > GATE_SIGMAS**2 / 4
    return (1 << SATELLITE_KINDS) - 1 if strained else hypothesis.conflicts


def _prior(parent: Hypothesis, index: int, at_break: bool) -> float:
    """Return the probability of a jump just before this epoch."""
    jump, window = JUMPS[index], parent.window
    again = jump.recurs and any(
        each.index == index and window.time_s - each.time_s < RECURRENCE_S for each in parent.history
    )
    hours = window.step_s / 3600
    once = min((LIKELY if again else jump.at_break), 10 * jump.at_break) if at_break else 0.0
    return -math.expm1(-hours * (AGAIN if again else jump.per_hour) - once)


def _mark(hypothesis: Hypothesis, trial: _Trial) -> None:
    if trial.jump == NO_JUMP:
        return
    jump, point = JUMPS[trial.jump], hypothesis.points[trial.row]
    point["jump"], point["size"] = trial.jump, trial.size
    point["detached"] = trial.size * jump.terminal.get(EAST, 0) > trial.parent.sigma_m
    if jump.effects & TURN:
        point["turned"] = True
        hypothesis.points["mount_rad"][trial.row : len(hypothesis.window.filled)] = (0.0, 0.0, trial.size)
