"""Constant false-alarm thresholds.

Every test compares a correlation with the energy of the very samples that went into it, so no level is set
by hand. In white noise the *score* of that share follows a gamma law, whose shape is the number of looks
(channels times blocks) added without their phases.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

_MAX_SHARE = 1 - 1e-9


class Odds(NamedTuple):
    """What the tests of one search are held to."""

    probability: float  # of a false alarm, for one place and cell
    cells: int  # that were tried


def noise_inflation(grids: np.ndarray, pilots: np.ndarray, channels: int) -> float:
    """Return the most by which noise outscores its law when the channels are unequal, or share it.

    What they share may be a jammer, or another cell's data in a few symbols. So it is measured on the
    candidate's own elements, in what the best match leaves over.
    """
    if channels == 1:
        return 1.0
    known = pilots != 0
    products = grids[:, known].astype(complex) * pilots[known].conj()
    left = (products - products.mean(axis=1, keepdims=True)).reshape(-1, channels, products.shape[1])
    some = np.concatenate(left, axis=1)
    powers = np.linalg.eigvalsh(some @ some.conj().T)
    by_chance = (1 + math.sqrt(len(some) / some.shape[1])) ** 2  # the edge of the Marchenko-Pastur law
    return max(1.0, float(powers[-1] / (powers.mean() or 1)) / by_chance)


def score_of(share: float, elements: float) -> float:
    """Return the log-likelihood ratio of a match that explains `share` of the energy of `elements` values."""
    return -elements * math.log1p(-min(share, _MAX_SHARE))


def share_of(score: float, elements: float) -> float:
    return -math.expm1(-score / elements)


@lru_cache(maxsize=256)
def threshold(probability: float, looks: int = 1) -> float:
    """Return the score that noise exceeds with this probability in one test."""
    if probability >= 1:
        return 0.0
    score = looks - math.log(probability)
    for _ in range(30):
        terms = [k * math.log(score) - math.lgamma(k + 1) for k in range(looks)]
        largest = max(terms)
        series = sum(math.exp(term - largest) for term in terms)
        # Newton's step on the logarithm of the tail, which is concave.
        step = (largest + math.log(series / probability) - score) * series / math.exp(terms[-1] - largest)
        score += step
        if abs(step) < 1e-6:
            break
    return score
