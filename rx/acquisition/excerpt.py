"""Copies of the samples around some blocks, which can be changed and then searched as one window."""

from bisect import bisect_right
from itertools import accumulate

import numpy as np

_OVERHANG = 0.05  # of a block: the searcher finds one that juts out by half a prefix, which is less


class Excerpt:
    """It holds every block that overlaps one of those that start at `starts`."""

    def __init__(self, samples: np.ndarray, starts: list[float], block_samples: int) -> None:
        self._block_samples = block_samples
        self._firsts: list[int] = []
        self._ends: list[int] = []
        for start in sorted(map(round, starts)):
            if not self._ends or start - block_samples > self._ends[-1]:
                self._firsts.append(max(0, start - block_samples))
                self._ends.append(0)
            self._ends[-1] = start + 2 * block_samples
        parts = [samples[:, first:end] for first, end in zip(self._firsts, self._ends, strict=True)]
        self.samples = np.concatenate(parts, axis=1)
        self._offsets = [0, *accumulate(part.shape[1] for part in parts)]

    def place_of(self, start: float) -> float | None:
        """Return where the block at `start` lies in the excerpt, or None unless that holds it whole."""
        index = bisect_right(self._firsts, start + _OVERHANG * self._block_samples) - 1
        if index < 0 or self._ends[index] < start + (1 - _OVERHANG) * self._block_samples:
            return None
        return start - self._firsts[index] + self._offsets[index]

    def origin_of(self, start: float) -> float:
        """Return where a block that starts here in the excerpt starts in the samples."""
        index = min(bisect_right(self._offsets, start + self._block_samples / 2), len(self._firsts)) - 1
        return start - self._offsets[index] + self._firsts[index]
