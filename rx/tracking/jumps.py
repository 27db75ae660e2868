"""Tells a step of the receiver's clock from the other jumps in a cell's delay.

Lost samples move the delay by a whole number of samples, and any step stays. A reflection is both longer and
weaker than the direct path, whereas a step leaves the signal's strength alone. An outlier comes back within a
second, and errors that are drawn afresh each second jump all the time.
"""

import math
from collections import deque
from enum import Enum, auto
from typing import NamedTuple

# Design choices, around the paper's errors, which are drawn afresh each second.
_WHOLE_SIGMAS = 3.0  # within which a jump counts as a whole number of samples
_MEMORY_S = 6.0  # several such draws
_LASTING_S = 1.6  # longer than one of them
_LEAST_STEP_M = 3.0  # about the multipath, below which the navigator needs no warning
_LEAST_RESTLESS_STEP_M = 45.0  # beyond what the errors of the paper's Table 3 add up to
_REFLECTION_LOSS = 10 ** (2 / 10)  # less than glass or brick costs, and more than a signal fades in 2 s
_LONGEST_DETOUR_M = 3000.0  # a reflector that is further off fills too little of the beam
_RETURN_SHARE = 0.2  # by which a reflection's extra length may change while the satellite moves


class JumpCause(Enum):
    LOST_SAMPLES = auto()
    CLOCK_STEP = auto()
    REFLECTION = auto()  # the direct path has given way to a reflection
    DIRECT_PATH = auto()  # the reverse


class DelayJump(NamedTuple):
    time_s: float
    size_m: float
    variance_m2: float
    snr_before: float


class JumpClassifier:
    """Watches one cell."""

    def __init__(self, sample_m: float) -> None:
        self._sample_m = sample_m
        self._times_s: deque[float] = deque(maxlen=2)
        self._open: DelayJump | None = None  # the sum of the jumps since the delay left its path
        self._detour_m = 0.0  # of the reflection that is being tracked

    def continue_from(self, before: "JumpClassifier") -> None:
        """The searcher has found the cell afresh."""
        self._detour_m = before._detour_m

    def take(self, jump: DelayJump) -> JumpCause | None:
        """Note a jump, and return its cause if that is clear at once."""
        if self._ends_detour(jump.size_m):
            self._detour_m = 0.0
            return JumpCause.DIRECT_PATH
        samples = round(jump.size_m / self._sample_m)
        whole = abs(jump.size_m - samples * self._sample_m) < _WHOLE_SIGMAS * math.sqrt(jump.variance_m2)
        if whole and samples < 0 and not self._recent(jump.time_s):
            return JumpCause.LOST_SAMPLES
        self._times_s.append(jump.time_s)
        total = jump if self._open is None else self._open._replace(size_m=self._open.size_m + jump.size_m)
        least_m = _LEAST_RESTLESS_STEP_M if self._recent(jump.time_s) > 1 else _LEAST_STEP_M
        self._open = total if abs(total.size_m) > least_m else None
        return None

    def lasting(self, time_s: float, snr: float) -> tuple[JumpCause, float] | None:
        """Return the cause and the size of a jump once it has lasted too long for an outlier."""
        if self._open is None or time_s - self._open.time_s < _LASTING_S:
            return None
        jump, self._open = self._open, None
        return self.explain(jump.size_m, jump.snr_before, snr), jump.size_m

    def explain(self, size_m: float, snr_before: float, snr: float) -> JumpCause:
        """Return the cause of a jump that is no outlier, by how the signal's strength changed with it."""
        if 0 < size_m < _LONGEST_DETOUR_M and snr * _REFLECTION_LOSS < snr_before:
            self._detour_m += size_m
            return JumpCause.REFLECTION
        stronger = snr > _REFLECTION_LOSS * snr_before
        if self._ends_detour(size_m) or (0 < -size_m < _LONGEST_DETOUR_M and stronger):
            self._detour_m = 0.0
            return JumpCause.DIRECT_PATH
        return JumpCause.CLOCK_STEP

    def _ends_detour(self, size_m: float) -> bool:
        return abs(size_m + self._detour_m) < _RETURN_SHARE * self._detour_m

    def _recent(self, time_s: float) -> int:
        return sum(time_s - then_s < _MEMORY_S for then_s in self._times_s)
