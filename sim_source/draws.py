"""Random numbers that depend on the seed and on what they are for, never on the order of asking."""

import math
import zlib
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from ntnfix.ntn_core.kernels.jit import kernel

_TAPS = np.arange(-3, 5)  # the knots around an instant that carry weight
_KNOTS_PER_CORRELATION_TIME = 2.0


@kernel()
def scramble(key: np.uint64, counter: int) -> np.uint64:
    """Return the output of SplitMix64 at this place in the sequence that `key` starts."""
    bits = key + np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel(allocates=True)
def _uniforms(key: np.uint64, labels: np.ndarray) -> np.ndarray:
    values = np.empty(labels.shape[1])
    for i in range(len(values)):
        bits = key
        for label in labels[:, i]:
            bits = scramble(bits, label)
        values[i] = (float(bits >> np.uint64(12)) + 0.5) / 2.0**52
    return values


@lru_cache(maxsize=256)
def _key(seed: int, purpose: str) -> np.uint64:
    return np.uint64(scramble(np.uint64(seed), zlib.crc32(purpose.encode())))


class Draws:
    """Each value belongs to a purpose and to whole-number labels, which broadcast against one another."""

    def __init__(self, seed: int) -> None:
        self._seed = seed

    def key(self, purpose: str) -> np.uint64:
        return _key(self._seed, purpose)

    def generator(self, purpose: str, label: int = 0) -> np.random.Generator:
        return np.random.default_rng([int(self.key(purpose)), label])

    def uniform(self, purpose: str, *labels: ArrayLike) -> np.ndarray:
        """Return values strictly between 0 and 1."""
        shape = np.broadcast(0, *labels).shape
        table = np.empty((len(labels), *shape), np.int64)
        for row, label in enumerate(labels):
            table[row] = label
        return _uniforms(self.key(purpose), table.reshape(len(labels), math.prod(shape))).reshape(shape)

    def normal(self, purpose: str, *labels: ArrayLike) -> np.ndarray:
        return ndtri(self.uniform(purpose, *labels))

    def wander(self, purpose: str, label: np.ndarray, time_s: np.ndarray, correlation_s: float) -> np.ndarray:
        """Return a smooth Gaussian process of unit variance and correlation exp(-(lag / correlation_s)²)."""
        place = time_s * _KNOTS_PER_CORRELATION_TIME / correlation_s
        knots = np.floor(place)[:, None] + _TAPS
        weights = np.exp(-2 * ((place[:, None] - knots) / _KNOTS_PER_CORRELATION_TIME) ** 2)
        values = self.normal(purpose, label[:, None], knots)
        return (weights * values).sum(axis=1) / np.sqrt((weights**2).sum(axis=1))
