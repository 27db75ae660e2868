"""What the radius must allow for after a move, though no likelihood speaks for it, until witnesses agree.

To one satellite a gentle move looks like a restless clock, and a sudden one like a wrong ephemeris. The
filter that allows for the other account need never be the likelier, so it is satellites that are counted.
"""

import math
from collections import Counter
from collections.abc import Callable

import numpy as np

from ntnfix.nav.filter.hypothesis import Hypothesis
from ntnfix.nav.integrity.incidents import LEAST_MOVE_M, LEAST_SIZE_M
from ntnfix.nav.models.state import NO_SLOT, RATE, Struct
from ntnfix.ntn_core.messages.records import Label

_WITNESS_EPOCHS = 8  # a satellite is a witness once so many of its rates, if it has any, have been used
_WITNESSES = 3  # of a new place, since two satellites may share one error of ephemeris
_RADIUS_SIGMAS = 3.0


def _witnesses(rates: Counter[Label]) -> int:
    return sum(count >= _WITNESS_EPOCHS for count in rates.values())


class MoveWatch:
    """Each doubt counts every satellite's rates since it arose, and is None once it is settled."""

    def __init__(self, sat_id: Callable[[int], Label]) -> None:
        self._sat_id = sat_id
        self._hinted: Counter[Label] | None = None  # there may have been a move
        self._accuser: Label | None = None  # the satellite that hinted at it
        self._height_held = True
        self._away: Counter[Label] | None = None  # the terminal may still be where the leader has left
        self._left: Struct | None = None
        self._left_s = -math.inf
        self._blamed_m = 0.0  # the size of a fault that no other satellite confirms

    @property
    def suspicious(self) -> bool:
        return self._hinted is not None

    def suspect(self, rows: np.ndarray) -> None:
        self._hinted, self._accuser = Counter(), self._sat_id(rows[0]["slot"])

    def check(self, rows: np.ndarray, notes: np.ndarray, leader: Hypothesis) -> None:
        """Take the last epoch's rows, with the leader's notes on them."""
        self._open_doubts(rows, leader)
        faulty_slot = leader.state["faulty_slot"]
        alone = faulty_slot != NO_SLOT and (rows["slot"] == faulty_slot).all()
        self._blamed_m = leader.state["fault_m"] if alone else 0.0
        if self._hinted is None and self._away is None:
            return
        agreed = np.where(
            np.isnan(rows["measured"][:, RATE]), notes["used"].any(axis=1), notes["used"][:, RATE]
        )
        sound = (agreed > 0) & (rows["slot"] != faulty_slot)
        heard = [self._sat_id(slot) for slot in rows["slot"][sound]]
        if self._hinted is not None:
            self._hinted.update(sat_id for sat_id in heard if sat_id != self._accuser)
            if _witnesses(self._hinted):
                self._hinted = None
        if self._away is not None:
            self._away.update(heard)
            if _witnesses(self._away) >= _WITNESSES:
                self._away = self._left = None
                self._left_s = max(self._left_s, leader.left_s)

    def widen(self, components: np.ndarray, leader: Hypothesis) -> tuple[np.ndarray, float]:
        """Return the mixture with the place that was left, and a horizontal error to add, as one sigma."""
        if self._left is not None and leader.left is not None:
            components = np.append(components, self._left)
            components["log_weight"][-1] = components[0]["log_weight"]
        return components, max(LEAST_MOVE_M * self.suspicious, self._blamed_m / _RADIUS_SIGMAS)

    def _open_doubts(self, rows: np.ndarray, leader: Hypothesis) -> None:
        if self._height_held and not leader.state["driving"] and leader.height_off_m > LEAST_SIZE_M:
            # The height is loose in the filter, where it can take up a move with no conflict at all.
            self._height_held = False
            self.suspect(rows)
        if self._left is None and leader.left_s > self._left_s:
            self._away, self._left, self._left_s = Counter(), leader.left, leader.left_s
