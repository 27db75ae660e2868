"""Which hypotheses are worth keeping, and what they say together. A list begins with the likeliest."""

import math
from collections.abc import Callable

import numpy as np

from ntnfix.nav.filter.hypothesis import Hypothesis
from ntnfix.nav.filter.mixture import COMPONENT
from ntnfix.nav.filter.window import row_cost
from ntnfix.nav.models.error_model import ErrorModel

# How far, in natural logarithms, a hypothesis may fall behind the likeliest. A lost place is never found
# again, a new incident needs a few epochs to prove itself, and a lost error model comes back at a review.
BRANCH_GAP = 16.0
_NEW_INCIDENT_GAP, _INCIDENT_GAP, _OLD_INCIDENT_GAP = 25.0, 12.0, 3.0
_NEW_S, _PROVEN_S, _PASS_S, _OLD_S = 6.0, 30.0, 400.0, 900.0
_MODEL_GAP = 6.0
_TIED_GAP = 1.0  # a design choice: odds under three to one are hardly evidence
_SAME_WEIGHT = 1e-6

# How many are kept is set by the time that an epoch may take. Work is counted as in `filter.window`.
_MOST_MODELS, _FEWEST_MODELS, _MODELS_WORK = 8, 3, 30.0
_MODELS_OF_AN_ALTERNATIVE, _MOST_ALTERNATIVES = 2, 9
_CONTENDERS, _CONTENDER_GAP = 3, 8.0

_SAME_PLACE_M, _SAME_PLACE_SIGMAS = 2e3, 0.5  # design choices: starts that end this close have met
_COVER_SIGMAS = 3.0  # about what the radius is, with its margin
# The evidence against an error model counts for only this power of itself, since the models are few and
# coarse. Those of a move and of a wrong ephemeris are rougher still, so after either the radius covers every
# account that survives. The first was chosen on the study's development seeds; the second is a design choice.
_MODEL_POWER, _FAULT_POWER = 0.5, 0.2


def heads(hypotheses: list[Hypothesis]) -> list[Hypothesis]:
    """Return the likeliest hypothesis of each branch."""
    found: dict[int, Hypothesis] = {}
    for hypothesis in hypotheses:
        found.setdefault(hypothesis.branch, hypothesis)
    return list(found.values())


def contenders(hypotheses: list[Hypothesis]) -> list[Hypothesis]:
    """Return those whose conflicts are worth explaining: the heads, and after a fault the next accounts."""
    best, found = hypotheses[0], heads(hypotheses)
    if best.has_recent_fault:
        accounts = {h.incidents: h for h in reversed(hypotheses) if h.branch == best.branch}
        others = [h for h in hypotheses[1:] if accounts.get(h.incidents) is h][: _CONTENDERS - 1]
        found += [h for h in others if best.log_weight - h.log_weight < _CONTENDER_GAP]
    return found


def share(hypotheses: list[Hypothesis], holds: Callable[[Hypothesis], bool]) -> float:
    """Return the probability that something holds."""
    weights = [math.exp(h.log_weight - hypotheses[0].log_weight) for h in hypotheses]
    return sum(weight for h, weight in zip(hypotheses, weights, strict=True) if holds(h)) / sum(weights)


def rank(hypotheses: list[Hypothesis], epoch_rows: int = 1) -> list[Hypothesis]:
    """Sort the hypotheses, and drop those that are ruled out or add nothing."""
    if len(hypotheses) <= 1:
        return hypotheses
    ranked = sorted(hypotheses, key=lambda hypothesis: -hypothesis.log_weight)
    places: list[Hypothesis] = []
    for head in heads(ranked):
        if not places or (
            places[0].log_weight - head.log_weight < BRANCH_GAP and _is_elsewhere(head, places)
        ):
            places.append(head)
    affordable = int(_MODELS_WORK / (epoch_rows * row_cost(int(ranked[0].state["size"]))))
    most_models = min(max(affordable, _FEWEST_MODELS), _MOST_MODELS)
    branches: dict[int, dict[tuple, list[Hypothesis]]] = {head.branch: {} for head in places}
    kept = []
    for hypothesis in ranked:
        accounts = branches.get(hypothesis.branch)
        if accounts is None:
            continue
        models = accounts.get(hypothesis.incidents)
        if models is None:
            if not accounts or _adds_to(hypothesis, [others[0] for others in accounts.values()]):
                accounts[hypothesis.incidents] = [hypothesis]
                kept.append(hypothesis)
        elif (
            (models[0] is ranked[0] or len(models) < _MODELS_OF_AN_ALTERNATIVE)
            and models[0].log_weight - hypothesis.log_weight < _MODEL_GAP
            and all(hypothesis.model != other.model for other in models)
        ):
            models.append(hypothesis)
            kept.append(hypothesis)
    surplus = _surplus(branches[ranked[0].branch][ranked[0].incidents], most_models)
    return [hypothesis for hypothesis in kept if hypothesis not in surplus]


def _surplus(models: list[Hypothesis], most: int) -> list[Hypothesis]:
    """Return the error models for which there is no room.

    Half of the places go to the likeliest. Many models differ in an error too small to matter, so the other
    half go to those that add most to the mean square error.
    """
    if len(models) <= most:
        return []
    best, likeliest = models[0], most // 2

    def added_m2(other: Hypothesis) -> float:
        weight = math.exp(-_tempered_gap(best, other))
        return weight * (other.distance_m(best.normal) ** 2 + other.sigma_m**2)

    return sorted(models[likeliest:], key=added_m2, reverse=True)[most - likeliest :]


def _tempered_gap(best: Hypothesis, other: Hypothesis) -> float:
    """Return how far behind `best` the other counts in the bounds, in natural logarithms."""
    gap = best.log_weight - other.log_weight
    if other.incidents != best.incidents:
        return _FAULT_POWER * gap if best.has_recent_fault else gap
    evidence = max(gap - max(best.log_prior - other.log_prior, 0.0), 0.0)
    return gap - (1 - _MODEL_POWER) * evidence


def _is_elsewhere(hypothesis: Hypothesis, places: list[Hypothesis]) -> bool:
    normal = hypothesis.normal
    return all(p.distance_m(normal) > max(_SAME_PLACE_M, _SAME_PLACE_SIGMAS * p.sigma_m) for p in places)


def _adds_to(hypothesis: Hypothesis, likelier: list[Hypothesis]) -> bool:
    """Say whether to keep a hypothesis whose incidents differ from those of all the likelier ones."""
    head = likelier[0]
    age_s = head.window.time_s - max(hypothesis.born_s, head.born_s)
    # Only the next satellite can tell a move from a wrong ephemeris, whatever this one seems to say.
    new_s = _PASS_S if hypothesis.fault_s == head.fault_s == head.born_s > -math.inf else _NEW_S
    gap = _NEW_INCIDENT_GAP if age_s < new_s else _INCIDENT_GAP if age_s < _OLD_S else _OLD_INCIDENT_GAP
    if len(likelier) > _MOST_ALTERNATIVES or not head.log_weight - hypothesis.log_weight < gap:
        return False
    if likelier[-1].log_weight - hypothesis.log_weight < _SAME_WEIGHT:  # the same cause, supposed again
        return False
    return age_s < _PROVEN_S or not any(hypothesis.is_like(other) for other in likelier)


def centre(hypotheses: list[Hypothesis], last_model: ErrorModel | None) -> Hypothesis:
    """Return the one that gives the position: the likeliest, unless the last fix's model is nearly as likely.

    Otherwise the fix would leap to and fro between two models that are tied, and may be kilometres apart.
    """
    best = hypotheses[0]
    for other in hypotheses:
        if (other.model, other.branch, other.incidents) == (last_model, best.branch, best.incidents):
            return other if best.log_weight - other.log_weight < _TIED_GAP else best
    return best


def mix(hypotheses: list[Hypothesis], first: Hypothesis) -> tuple[np.ndarray, float | None]:
    """Return the likeliest branch's components, `first`'s ahead, and the radius that covers the others."""
    best = hypotheses[0]
    if len(hypotheses) == 1:
        return best.components, None
    here = [first, *(h for h in hypotheses if h.branch == best.branch and h is not first)]
    # NumPy joins structured arrays field by field, which takes ten times as long.
    components = np.frombuffer(bytearray().join([h.components.tobytes() for h in here]), COMPONENT)
    raised = [best.log_weight - h.log_weight - _tempered_gap(best, h) for h in here]
    components["log_weight"] += np.repeat(raised, len(best.components))
    others = (other for other in hypotheses if other.branch != best.branch)
    covers_m = (other.distance_m(first.normal) + _COVER_SIGMAS * other.sigma_m for other in others)
    return components, max(covers_m, default=None)
