"""How much more white noise the measurements have than the budget holds, by the likeliest filter's notes.

It is judged by the changes in each satellite's innovations. They show white noise in full, and no lasting
error, which more noise must never excuse.
"""

import math

import numpy as np

from ntnfix.nav.filter.window import PASS_ROWS
from ntnfix.nav.models.measurements import KINDS, POSITION
from ntnfix.nav.models.rows import NOTE
from ntnfix.nav.models.scales import GATE_SIGMAS
from ntnfix.nav.models.state import copy_records

_ROWS = 2 * PASS_ROWS
# The measure is the share of changes beyond one quantile of the chi-square, which outliers hardly move.
_BEYOND_SHARE, _QUANTILE = 0.3, 1.074
_LARGEST_SCALE = 1e3  # thirty times the stated sigma is no longer noise


def _beyond_chance(factors: np.ndarray, shown: np.ndarray) -> float:
    """Return the factor that puts the share right, or 1 if three sigmas of chance explain it."""
    expected = _BEYOND_SHARE * len(factors)
    gross = np.count_nonzero(shown > 6) > max(expected, 3)  # so much noise needs few changes to show
    chance = 3 * math.sqrt(expected * (1 - _BEYOND_SHARE))
    if not gross and abs(np.count_nonzero(factors > 1) - expected) <= chance:
        return 1.0
    return float(np.sort(factors)[-1 - int(expected)])


class WhiteNoise:
    def __init__(self, scale: np.ndarray) -> None:
        self.scale = scale  # of each kind's variance
        self._notes, self._scales = np.zeros(_ROWS, NOTE), np.ones((_ROWS, KINDS))
        self._slots, self._count = np.zeros(_ROWS, int), 0

    def take(self, slots: np.ndarray, notes: np.ndarray) -> None:
        for index in range(len(notes)):
            at = self._count % _ROWS
            copy_records(notes[index : index + 1], self._notes[at:])
            self._slots[at], self._scales[at] = slots[index], self.scale
            self._count += 1

    def found(self) -> np.ndarray:
        """Return the scale that the innovations show, which may be under one."""
        order = np.arange(max(self._count - _ROWS, 0), self._count) % _ROWS
        order = order[np.argsort(self._slots[order], kind="stable")]
        slots, innovations = self._slots[order], self._notes["innovation"][order]
        states = self._notes["state_variance"][order]
        noises = self._notes["noise_variance"][order] / self._scales[order] * self.scale
        scale = self.scale.copy()
        for kind in np.flatnonzero(~np.isnan(innovations[:, :POSITION]).all(axis=0)):
            rows = np.flatnonzero(~np.isnan(innovations[:, kind]))
            paired = slots[rows[1:]] == slots[rows[:-1]]
            later, earlier = rows[1:][paired], rows[:-1][paired]
            squared = (innovations[later, kind] - innovations[earlier, kind]) ** 2
            state, noise = (each[later, kind] + each[earlier, kind] for each in (states, noises))
            factors = (squared / _QUANTILE - state) / noise
            # Where the state's own error hides the noise, only outliers show. The others must bear them out.
            shown = factors[(state < GATE_SIGMAS**2 * noise) | (squared > GATE_SIGMAS**2 * (state + noise))]
            factor = _beyond_chance(shown, shown)
            scale[kind] *= factor if factor <= 1 else min(factor, max(_beyond_chance(factors, shown), 1.0))
        return np.minimum(scale, _LARGEST_SCALE)
