"""Shares one beam in time: first come, first served, with room to turn between dwells."""

from bisect import bisect_left, bisect_right

import numpy as np

from ntnfix.ntn_core.messages.dwells import DWELL
from ntnfix.rx.dwell_requests import DwellRequest


class Timeline:
    def __init__(self, switch_samples: int) -> None:
        self._gap = switch_samples
        self._starts: list[int] = []
        self._granted: list[DwellRequest] = []

    def grant(self, request: DwellRequest) -> bool:
        """Grant the whole of a request, or none of it."""
        start, granted = request.start, self._granted
        place = bisect_right(self._starts, start)
        if place and granted[place - 1].end + self._gap > start:
            return False
        if place < len(granted) and start + request.length + self._gap > granted[place].start:
            return False
        self._starts.insert(place, start)
        granted.insert(place, request)
        return True

    def grant_parts(self, request: DwellRequest, shortest: int) -> None:
        """Grant whichever stretches of a request are free, and at least `shortest` samples long."""
        start = request.start
        first = max(bisect_right(self._starts, start) - 1, 0)
        in_the_way = self._granted[first : bisect_left(self._starts, request.end + self._gap)]
        for stop, resume in [
            *((w.start - self._gap, w.end + self._gap) for w in in_the_way),
            (request.end, 0),
        ]:
            if stop - start >= shortest:
                self.grant(request._replace(start=start, length=stop - start))
            start = max(start, resume)

    def dwells(self) -> np.ndarray:
        """No direction cosine is beyond ±1, even if a loop has run on past the horizon."""
        rows = [
            (one[0], one[1], min(max(one.u, -1.0), 1.0), min(max(one.v, -1.0), 1.0), *one[4:])
            for one in self._granted
        ]
        return np.array(rows, DWELL)
