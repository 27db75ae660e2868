"""Tells a step of the receiver's clock from the other jumps in a cell's delay.

Lost samples move the delay by a whole number of samples, and any step stays. An outlier comes back within a
second, and errors that are drawn afresh each second jump all the time.
"""

import math
from collections import deque

# Design choices, around the paper's errors, which are drawn afresh each second.
_WHOLE_SIGMAS = 3.0  # within which a jump counts as a whole number of samples
_MEMORY_S = 6.0  # several such draws
_LASTING_S = 1.6  # longer than one of them
_LEAST_STEP_M = 3.0  # about the multipath, below which the navigator needs no warning
_LEAST_RESTLESS_STEP_M = 45.0  # beyond what the errors of the paper's Table 3 add up to


class JumpClassifier:
    """Watches one cell."""

    def __init__(self, sample_m: float) -> None:
        self._sample_m = sample_m
        self._times_s: deque[float] = deque(maxlen=2)
        self._open: tuple[float, float] | None = None  # when the delay left its path, and by how much

    def _recent(self, time_s: float) -> int:
        return sum(time_s - then_s < _MEMORY_S for then_s in self._times_s)

    def take(self, time_s: float, jump_m: float, variance_m2: float) -> bool:
        """Note a jump. Return True if it is a loss of samples."""
        samples = round(jump_m / self._sample_m)
        whole = abs(jump_m - samples * self._sample_m) < _WHOLE_SIGMAS * math.sqrt(variance_m2)
        if whole and samples < 0 and not self._recent(time_s):
            return True
        self._times_s.append(time_s)
        since_s, total_m = self._open or (time_s, 0.0)
        least_m = _LEAST_RESTLESS_STEP_M if self._recent(time_s) > 1 else _LEAST_STEP_M
        self._open = (since_s, total_m + jump_m) if abs(total_m + jump_m) > least_m else None
        return False

    def lasting_m(self, time_s: float) -> float | None:
        """Return the size of a jump once it has lasted too long for an outlier."""
        if self._open is None or time_s - self._open[0] < _LASTING_S:
            return None
        (_, total_m), self._open = self._open, None
        return total_m
