"""A run of measurements that a hypothesis cannot explain, described for those who look for its cause."""

from typing import NamedTuple

import numpy as np

from ntnfix.nav.filter.hypothesis import Hypothesis
from ntnfix.nav.integrity.innovations import find_conflict
from ntnfix.nav.models.state import AZIMUTH, ELEVATION, POSITION, RANGE, RATE, ROUND_TRIP

# The metres of movement that one unit of each kind of innovation takes to explain: the range to a low
# satellite for an angle, and that over its speed for a rate. A speed's error adds up for about 100 s.
METRES_PER_UNIT = (1.5e6, 1.5e6, 250.0, 1.5, 1.5, 100.0, 100.0)
# A fault is larger than the ordinary errors, and a move worth the name larger than a converged radius.
LEAST_SIZE_M, LEAST_MOVE_M, LARGEST_SIZE_M = 50.0, 300.0, 500e3
SURE_M = 1500.0  # a position this good comes from range and rate, and is finer than any angle

_ALL_KINDS = 2**POSITION - 1
_UNWATCHED_S = 10.0  # a gap in which a terminal could be moved unseen


class Conflict(NamedTuple):
    """Some kinds of one satellite's measurements have been off from row `onset` to row `last`."""

    kinds: set[int]
    onset: int
    last: int
    epoch: int  # the first rows of their epochs
    last_epoch: int
    before: int | None  # the satellite's last row before it, unless it has just arrived
    unwatched: bool  # it began with a new satellite, or after a gap
    innovation: np.ndarray  # of the last row
    size_m: float  # of a move or a fault that would explain it
    move_suspected: bool  # an earlier satellite's rates have suggested a move already

    @property
    def in_angles(self) -> bool:
        return bool(self.kinds & {AZIMUTH, ELEVATION})

    @property
    def in_ranging(self) -> bool:
        return bool(self.kinds & {RANGE, RATE, ROUND_TRIP})


def new_conflicts(hypothesis: Hypothesis, first: int, move_suspected: bool) -> list[Conflict]:
    """Return the conflicts to look into after the epoch whose rows begin at `first`.

    One that goes on is looked into again each time that its age has doubled, and at once if it spreads to
    another kind of measurement.
    """
    window = hypothesis.window
    rows, notes = window.filled, hypothesis.notes[: window.count]
    onset, _, kinds = found = find_conflict(rows, notes, first, _ALL_KINDS)
    new_kinds, hypothesis.doubted_kinds = kinds & ~hypothesis.doubted_kinds, kinds
    if not kinds:
        return []
    if not new_kinds and window.time_s - hypothesis.doubted_s < hypothesis.doubted_s - rows[onset]["time_s"]:
        return []
    hypothesis.doubted_s = window.time_s
    conflicts = [found]
    if new_kinds not in (0, kinds):  # it may have a cause of its own
        conflicts.append(find_conflict(rows, notes, first, new_kinds))
    return [_describe(hypothesis, *conflict, move_suspected) for conflict in conflicts]


def _describe(hypothesis: Hypothesis, onset: int, last: int, mask: int, move_suspected: bool) -> Conflict:
    rows = hypothesis.window.filled
    kinds = {kind for kind in range(POSITION) if mask >> kind & 1}
    epoch, last_epoch = np.searchsorted(rows["time_s"], rows["time_s"][[onset, last]]).tolist()
    innovation, slot = hypothesis.notes[last]["innovation"], rows[last]["slot"]
    size_m = max(abs(innovation[kind]) * METRES_PER_UNIT[kind] for kind in kinds)
    size_m = min(max(size_m, hypothesis.state["fault_m"][slot], LEAST_SIZE_M), LARGEST_SIZE_M)
    earlier = np.flatnonzero(rows["slot"][:onset] == slot)
    before = None if rows[onset]["new_satellite"] or len(earlier) == 0 else int(earlier[-1])
    unwatched = before is None or rows[onset]["time_s"] - rows[before]["time_s"] > _UNWATCHED_S
    return Conflict(
        kinds, onset, last, epoch, last_epoch, before, unwatched, innovation, size_m, move_suspected
    )
