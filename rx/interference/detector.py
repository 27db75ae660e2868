"""Names the jammer that is present."""

import math
from collections import deque
from itertools import pairwise
from typing import Literal

import numpy as np

from ntnfix.rx.interference.excision import Cleaned

Jammer = Literal["tone", "pulsed", "wideband"]

_SILENCE = 1e-200  # the noise that is read from a gap which a driver has filled with zeros
_JAMMED_RATIO = 4.0  # of the noise to its floor
_MEMORY_S = 1.0
_FLOOR_RISE_DB_PER_S = 0.01  # lets a change of gain be forgotten
_FEWEST_READINGS = 20
_FEWEST_PULSES = 3
_PULSED_SHARE, _WIDEBAND_SHARE = 0.02, 0.9


class JammerDetector:
    """Names the jammer, from what `clean` found and from the noise of the last second.

    A wideband jammer shows as a rise in the noise, so one that is on from the start passes for the floor.
    """

    def __init__(self) -> None:
        self.jammer: Jammer | None = None
        self._floor = math.inf
        self._time_s = -math.inf
        self._tone_s = -math.inf
        self._pulses_s = deque([-math.inf], maxlen=_FEWEST_PULSES)  # when the last few batches had any
        self._recent: deque[tuple[float, int, int]] = deque()  # time, readings, raised readings
        self._unjudged: list[float] = []

    def update(self, time_s: float, cleaned: Cleaned, noise_powers: np.ndarray) -> Jammer | None:
        """Take one batch's findings, and any readings of the noise alone, in one unit throughout."""
        if cleaned.tones:
            self._tone_s = time_s
        if cleaned.pulses:
            self._pulses_s.append(time_s)
        readings = noise_powers[noise_powers > _SILENCE]
        if len(readings):
            self._follow_floor(time_s, readings)
            raised = int(np.count_nonzero(readings > _JAMMED_RATIO * self._floor))
            self._recent.append((time_s, len(readings), raised))
        while self._recent and not time_s - _MEMORY_S < self._recent[0][0] <= time_s:
            self._recent.popleft()
        self.jammer = self._verdict(time_s)
        return self.jammer

    def _follow_floor(self, time_s: float, readings: np.ndarray) -> None:
        self._unjudged += readings.tolist()
        if len(self._unjudged) >= _FEWEST_READINGS:
            rise = 10 ** (_FLOOR_RISE_DB_PER_S * min(abs(time_s - self._time_s), _MEMORY_S) / 10)
            lower_quartile = sorted(self._unjudged)[len(self._unjudged) // 4]
            self._floor, self._time_s, self._unjudged = min(self._floor * rise, lower_quartile), time_s, []

    def _verdict(self, time_s: float) -> Jammer | None:
        if 0 <= time_s - self._tone_s < _MEMORY_S:
            return "tone"
        flags = [raised == count for _, count, raised in self._recent]
        count, raised = (sum(entry[column] for entry in self._recent) for column in (1, 2))
        if count >= _FEWEST_READINGS and raised > _WIDEBAND_SHARE * count:
            return "wideband"
        # One step up or down is a wideband jammer that starts or stops, whichever was said before.
        mixed = sum(0 < raised < count for _, count, raised in self._recent)
        steps = max(mixed, sum(a != b for a, b in pairwise(flags)))
        if 0 <= time_s - self._pulses_s[0] < _MEMORY_S or (
            steps >= _FEWEST_PULSES and raised > _PULSED_SHARE * count
        ):
            return "pulsed"
        return self.jammer if raised and self.jammer != "tone" else None
