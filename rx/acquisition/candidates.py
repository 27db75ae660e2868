"""The candidates of one search that wait to be examined."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ntnfix.rx.acquisition.baseband import BLOCK, BODY

_SAME_PEAK = BODY / 8  # baseband samples: paths within twice the prefix are one block
OVERLAP = 0.95 * BLOCK  # blocks that follow one another directly lie 1.0 apart


class Candidate(NamedTuple):
    """As in `sss.CANDIDATE`."""

    start: int
    row: float
    pci: int


class CandidateQueue:
    """Yields them best first, passing over those that have been settled meanwhile."""

    def __init__(self, candidates: np.ndarray) -> None:
        ordered = candidates.take(np.argsort(candidates["start"]))
        self._rows, self._pcis = ordered["row"].tolist(), ordered["pci"].tolist()
        self._starts = ordered["start"].tolist()
        self._ranking = np.argsort(-ordered["score"]).tolist()
        self._settled = [False] * len(ordered)

    def __iter__(self) -> Iterator[Candidate]:
        return (self._candidate(index) for index in self._ranking if not self._settled[index])

    def settle(self, examined: Candidate, decoded: bool) -> None:
        """What overlaps a decoded block goes too: it is sought later, with that block taken out."""
        near = self._near(examined.start, OVERLAP if decoded else _SAME_PEAK)
        if decoded:
            self._settled[near.start : near.stop] = [True] * len(near)
            return
        for index in near:
            self._settled[index] |= self._pcis[index] == examined.pci

    def siblings_of(self, known: Candidate) -> list[Candidate]:
        """Return those of the same cell and frequency that are the best of all that they overlap."""
        covered, siblings = self._settled.copy(), []
        for index in self._ranking:
            if not covered[index]:
                one = self._candidate(index)
                near = self._near(one.start, OVERLAP)
                covered[near.start : near.stop] = [True] * len(near)
                if one.pci == known.pci and abs(one.row - known.row) <= 0.5:
                    siblings.append(one)
        return siblings

    def _candidate(self, index: int) -> Candidate:
        return Candidate(self._starts[index], self._rows[index], self._pcis[index])

    def _near(self, start: int, reach: float) -> range:
        return range(bisect_right(self._starts, start - reach), bisect_left(self._starts, start + reach))
