"""Shares one beam in time: first come, first served, with room to turn between dwells."""

from bisect import bisect_left, bisect_right
from typing import NamedTuple

import numpy as np

from ntnfix.ntn_core.messages.dwells import DWELL


class DwellRequest(NamedTuple):
    """A dwell, with the fields of `DWELL` in their order."""

    start: int
    length: int
    u: float
    v: float
    aperture: float
    purpose: int
    pci: int
    tag: int

    @property
    def end(self) -> int:
        return self.start + self.length


class Timeline:
    def __init__(self, switch_samples: int) -> None:
        self._gap = switch_samples
        self._starts: list[int] = []
        self._granted: list[DwellRequest] = []

    def grant(self, wish: DwellRequest) -> bool:
        """Grant the whole of a wish, or none of it."""
        start, granted = wish.start, self._granted
        place = bisect_right(self._starts, start)
        if place and granted[place - 1].end + self._gap > start:
            return False
        if place < len(granted) and start + wish.length + self._gap > granted[place].start:
            return False
        self._starts.insert(place, start)
        granted.insert(place, wish)
        return True

    def grant_parts(self, wish: DwellRequest, shortest: int) -> None:
        """Grant whichever stretches of a wish are free, and at least `shortest` samples long."""
        start = wish.start
        first = max(bisect_right(self._starts, start) - 1, 0)
        in_the_way = self._granted[first : bisect_left(self._starts, wish.end + self._gap)]
        for stop, resume in [*((w.start - self._gap, w.end + self._gap) for w in in_the_way), (wish.end, 0)]:
            if stop - start >= shortest:
                self.grant(wish._replace(start=start, length=stop - start))
            start = max(start, resume)

    def dwells(self) -> np.ndarray:
        return np.array(self._granted, DWELL)
