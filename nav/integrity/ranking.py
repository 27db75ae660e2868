"""Which hypotheses are worth keeping, and what they say together. Lists hold the likeliest first."""

import numpy as np

from ntnfix.nav.filter.hypothesis import Hypothesis

# How far, in natural logarithms, a hypothesis may fall behind the likeliest.
BRANCH_GAP = 16.0
_NEW_RIVAL_GAP, _RIVAL_GAP, _OLD_RIVAL_GAP = 25.0, 12.0, 3.0
_NEW_S, _PROVEN_S, _OLD_S = 6.0, 30.0, 900.0
_SAME_WEIGHT = 1e-6
_RIVALS = 10  # in one branch
_CONTENDERS, _CONTENDER_GAP = 3, 8.0

_SAME_PLACE_M, _SAME_PLACE_SIGMAS = 2e3, 0.5
_COVER_SIGMAS = 3.0
# One satellite cannot tell a move from a wrong ephemeris, and the models of both are rough. So after
# either, odds count for only this power of themselves, and the radius covers every account that survives.
_TROUBLED_POWER = 0.2


def heads(hypotheses: list[Hypothesis]) -> list[Hypothesis]:
    """Return the likeliest hypothesis of each branch."""
    found: dict[int, Hypothesis] = {}
    for hypothesis in hypotheses:
        found.setdefault(hypothesis.branch, hypothesis)
    return list(found.values())


def contenders(hypotheses: list[Hypothesis]) -> list[Hypothesis]:
    """Return those whose conflicts are worth explaining: the heads, and after trouble the leader's next."""
    leader, found = hypotheses[0], heads(hypotheses)
    if leader.is_troubled:
        found += [
            h
            for h in hypotheses[1:_CONTENDERS]
            if h not in found and leader.log_weight - h.log_weight < _CONTENDER_GAP
        ]
    return found


def rank(hypotheses: list[Hypothesis]) -> list[Hypothesis]:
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
    branches: dict[int, list[Hypothesis]] = {head.branch: [] for head in places}
    kept = []
    for hypothesis in ranked:
        likelier = branches.get(hypothesis.branch)
        if likelier is not None and (not likelier or _adds_to(hypothesis, likelier)):
            likelier.append(hypothesis)
            kept.append(hypothesis)
    return kept


def _is_elsewhere(hypothesis: Hypothesis, places: list[Hypothesis]) -> bool:
    normal = hypothesis.normal
    return all(p.distance_m(normal) > max(_SAME_PLACE_M, _SAME_PLACE_SIGMAS * p.sigma_m) for p in places)


def _adds_to(hypothesis: Hypothesis, likelier: list[Hypothesis]) -> bool:
    head = likelier[0]
    age_s = head.window.time_s - max(hypothesis.born_s, head.born_s)
    gap = _NEW_RIVAL_GAP if age_s < _NEW_S else _RIVAL_GAP if age_s < _OLD_S else _OLD_RIVAL_GAP
    if len(likelier) == _RIVALS or not head.log_weight - hypothesis.log_weight < gap:
        return False
    if likelier[-1].log_weight - hypothesis.log_weight < _SAME_WEIGHT:  # the same cause, supposed again
        return False
    return age_s < _PROVEN_S or not any(hypothesis.is_like(other) for other in likelier)


def mix(hypotheses: list[Hypothesis]) -> tuple[np.ndarray, float | None]:
    """Return the components of the leading branch, and the radius that covers the other branches, if any."""
    leader = hypotheses[0]
    if len(hypotheses) == 1:
        return leader.components, None
    rivals = [hypothesis for hypothesis in hypotheses if hypothesis.branch == leader.branch]
    components = np.empty((len(rivals), len(leader.components)), leader.components.dtype)
    for own, rival in zip(components, rivals, strict=True):
        own[:] = rival.components
        if leader.is_troubled:
            own["log_weight"] += (1 - _TROUBLED_POWER) * (leader.log_weight - rival.log_weight)
    others = (other for other in hypotheses if other.branch != leader.branch)
    covers_m = (other.distance_m(leader.normal) + _COVER_SIGMAS * other.sigma_m for other in others)
    return components.ravel(), max(covers_m, default=None)
