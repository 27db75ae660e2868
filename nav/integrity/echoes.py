"""Echoes that are strong enough to disturb a pass, beyond the multipath that every pass has."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np

from ntnfix.nav.filter.hypothesis import Hypothesis
from ntnfix.nav.integrity.conflict import Conflict
from ntnfix.nav.integrity.incident import Incident
from ntnfix.nav.models import error_model as models
from ntnfix.nav.models.state import RANGE, RATE, Struct

# What an echo 10 dB down adds to the rate: afresh each epoch, and for several. The faster it fades, the more.
_ECHOES_MPS = ((0.0, 0.8), (0.6, 0.0), (1.5, 0.0), (4.0, 0.0))
_WEAK_ECHO_MPS = (0.6, 0.5)  # the first two in one
_ECHO_ONSETS = 50  # they are this much likelier from a satellite's arrival on than from any one epoch
_LARGEST_ECHO = (20.0, 16.0)  # in m and m/s: two chips, and four sigmas of the strongest


def _arrival(rows: np.ndarray, row: int) -> list[int]:
    """Return the row at which this row's satellite arrived, if the window still holds it."""
    rows = rows[: row + 1]
    return np.flatnonzero((rows["slot"] == rows[row]["slot"]) & rows["new_satellite"])[-1:].tolist()


@dataclass(frozen=True)
class Echoes(Incident):
    """Strong echoes swing one satellite's range and rate to and fro, for the rest of its pass."""

    slow_mps: float = 0.0

    cause = "echoes"

    @classmethod
    def explaining(cls, conflict: Conflict, hypothesis: Hypothesis) -> Iterator[Self]:
        off = np.abs(conflict.innovation[[RANGE, RATE]])
        if not conflict.kinds & {RANGE, RATE} or conflict.in_angles or np.any(off > _LARGEST_ECHO):
            return
        prior = cls._prior(hypothesis)
        onsets = dict.fromkeys(_arrival(hypothesis.window.filled, conflict.onset), prior)
        if conflict.before is not None:
            onsets.setdefault(conflict.before, prior / _ECHO_ONSETS)
        for onset, (fast_mps, slow_mps) in product(onsets, _ECHOES_MPS):
            yield cls(onset, onsets[onset], fast_mps, slow_mps=slow_mps)

    @classmethod
    def hidden(cls, hypothesis: Hypothesis, first: int) -> Iterator[Self]:
        """Weak ones pass for a crystal's wander without any conflict, and that in turn for a drive."""
        if hypothesis.model[models.OSCILLATOR] == models.CRYSTAL:
            steady = models.changed(hypothesis.model, {models.OSCILLATOR: 0})
            for onset in _arrival(hypothesis.window.filled, first):
                yield cls(onset, cls._prior(hypothesis), _WEAK_ECHO_MPS[0], steady, _WEAK_ECHO_MPS[1])

    @classmethod
    def _prior(cls, hypothesis: Hypothesis) -> float:
        """They come from the terminal's surroundings, which stay the same from one satellite to the next."""
        return 0.5 if hypothesis.count(cls) else 2e-2

    def mark(self, note: Struct, hypothesis: Hypothesis) -> None:
        note["echo_mps"], note["slow_echo_mps"] = self.size, self.slow_mps
