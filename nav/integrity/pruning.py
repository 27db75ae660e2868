"""Which hypotheses are worth keeping, and what they say together. A list begins with the likeliest."""

import math
from collections import Counter
from collections.abc import Callable

import numpy as np

from ntnfix.nav.filter.hypothesis import Hypothesis
from ntnfix.nav.filter.mixture import NEGLIGIBLE_GAP, PART, PART_DELAY
from ntnfix.nav.integrity.guard import SURE_M
from ntnfix.nav.models.bank import NETWORKS
from ntnfix.nav.models.scales import FADING_S, RECURRENCE_S

# In natural logarithms of weight. If the models are right, the true one ever falls this far behind with a
# probability of e to the minus this (Ville's inequality). A lost place is never found again, so that is one
# in ten million. A lost model or jump comes back at a conflict, so there it is one in twenty thousand.
PRUNING_GAP, MODEL_GAP = 16.0, 10.0
# The bank is coarse, so no model is quite right, and plain likelihoods would rule the wider ones out too
# soon. In the bounds, evidence counts only to this power (a fractional posterior).
_EVIDENCE_POWER = 1 / 2
TIED_GAP = 1.0  # odds under three to one are "barely worth mentioning" (Jeffreys)


def heads(hypotheses: list[Hypothesis]) -> list[Hypothesis]:
    """Return the likeliest hypothesis of each place."""
    found: dict[int, Hypothesis] = {}
    for hypothesis in hypotheses:
        found.setdefault(hypothesis.place, hypothesis)
    return list(found.values())


def probability(hypotheses: list[Hypothesis], holds: Callable[[Hypothesis], bool]) -> float:
    weights = [math.exp(h.log_weight - hypotheses[0].log_weight) for h in hypotheses]
    return sum(weight for h, weight in zip(hypotheses, weights, strict=True) if holds(h)) / sum(weights)


def ranked(hypotheses: list[Hypothesis]) -> list[Hypothesis]:
    return sorted(hypotheses, key=lambda hypothesis: -hypothesis.log_weight)


def prune(hypotheses: list[Hypothesis], most: int) -> list[Hypothesis]:
    """Sort the hypotheses, drop those that are ruled out or add nothing, and keep `most` at each place."""
    hypotheses = ranked(hypotheses)
    places = [hypotheses[0]]
    for head in heads(hypotheses)[1:]:
        apart = all(p.distance_m(head.normal) > max(SURE_M, p.sigma_m / 2) for p in places)
        if apart and places[0].log_weight - head.log_weight < PRUNING_GAP:
            places.append(head)
    kept = [
        each
        for head in places
        for each in _prune_place([h for h in hypotheses if h.place == head.place], most)
    ]
    return ranked(kept)


def _prune_place(hypotheses: list[Hypothesis], most: int) -> list[Hypothesis]:
    head, time_s = hypotheses[0], hypotheses[0].window.time_s
    of_model, kept = {head.model: [head]}, [head]
    for each in hypotheses[1:]:
        new = time_s - each.born_s < FADING_S  # the measurements have yet to speak
        if not head.log_weight - each.log_weight < (PRUNING_GAP if new else MODEL_GAP):
            continue
        likelier = of_model.setdefault(each.model, [])
        if new or not any(_supersedes(other, each) for other in likelier):
            likelier.append(each)
            kept.append(each)
    if len(kept) <= most:
        return kept
    # The network decides the bounds most, so each is given room before another gets more.
    seen: Counter[int] = Counter()
    costs = []
    for each in kept:
        costs.append(seen[each.model[NETWORKS]] - each.log_weight)
        seen[each.model[NETWORKS]] += 1
    return [kept[index] for index in np.argsort(costs, kind="stable")[:most]]


def _supersedes(likelier: Hypothesis, other: Hypothesis) -> bool:
    """Say whether, of two with the same model, the less likely is negligible or tells the same story."""
    if likelier.window.time_s - likelier.born_s < FADING_S:
        return False
    if likelier.log_weight - other.log_weight > NEGLIGIBLE_GAP:
        return True
    return (
        _recent(likelier) == _recent(other)
        and other.distance_m(likelier.normal) + other.sigma_m < 2 * likelier.sigma_m
    )


def _recent(hypothesis: Hypothesis) -> set[int]:
    since_s = hypothesis.window.time_s - RECURRENCE_S
    return {each.index for each in hypothesis.history if each.time_s > since_s}


def shown(hypotheses: list[Hypothesis], last: Hypothesis | None) -> Hypothesis:
    """Return the one that gives the position: the likeliest, unless the last fix's is tied with it.

    Otherwise the fix would leap to and fro between two that may be kilometres apart.
    """
    best = hypotheses[0]
    if last is not None and last in hypotheses and last.place == best.place:
        return last if best.log_weight - last.log_weight < TIED_GAP else best
    return best


def parts_of(hypotheses: list[Hypothesis], first: Hypothesis) -> np.ndarray:
    """Return the parts of all that share a place with `first`, its own ahead, with their whole weights."""
    here, raised = [first], [first.log_weight - first.bayes]
    for each in hypotheses:
        gap = first.log_weight - each.log_weight
        evidence = max(gap - max(first.log_prior - each.log_prior, 0.0), 0.0)
        spared = (1 - _EVIDENCE_POWER) * evidence
        if gap - spared < NEGLIGIBLE_GAP and each.place == first.place and each is not first:
            here.append(each)
            raised.append(each.log_weight - each.bayes + spared)
    own = [h.parts for h in here]
    counts = [len(each) for each in own]
    # NumPy joins structured arrays field by field, which takes ten times as long.
    parts = np.frombuffer(bytearray().join([each.tobytes() for each in own]), PART)
    parts["log_weight"] += np.array(raised).repeat(counts)
    if first.window.round_trips:
        # A dead band may hold the advance to one side for a whole pass, which then passes for a delay.
        bands_m = np.array([each.window.budget(each.model)["command_m"] for each in here]).repeat(counts)
        parts["covariance"][:, PART_DELAY, PART_DELAY] += bands_m**2
    return parts
