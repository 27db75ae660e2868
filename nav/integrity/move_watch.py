"""What the radius must allow for after a move, though no likelihood speaks for it, until satellites agree.

To one satellite a gentle move looks like a restless clock, and a sudden one like a wrong ephemeris. The
filter that allows for the other account need never be the likelier, so it is satellites that are counted.
"""

import math
from collections import Counter

import numpy as np

from ntnfix.nav.filter.hypothesis import Hypothesis
from ntnfix.nav.integrity.conflict import LEAST_MOVE_M
from ntnfix.nav.models.error_model import OSCILLATOR
from ntnfix.nav.models.state import NO_SLOT, RATE, Struct

# A satellite confirms a place once so many of its rates, if it has any, have been used: multipath's time.
_CONFIRMING_EPOCHS = 8
_CONFIRMATIONS = 3  # of a new place, since two satellites may share one error of ephemeris
_RADIUS_SIGMAS = 3.0  # about what the radius is, with its margin
# An oscillator that seems to have become this many levels less steady within this time may be a terminal
# that has set off. Three radii then cover a train's speed.
_SUDDEN_LEVELS, _SUDDEN_S, _UNSEEN_SPEED_MPS = 2, 60.0, 5.0


def _confirmations(rates: Counter[int]) -> int:
    return sum(count >= _CONFIRMING_EPOCHS for count in rates.values())


class MoveWatch:
    """Each doubt counts every satellite's rates since it arose, and is None once it is settled."""

    def __init__(self) -> None:
        self._numbers: dict[int, int] = {}  # of the satellite in each slot, in the order of their arrival
        self._suspected: Counter[int] | None = None  # there may have been a move
        self._source: int | None = None  # the satellite that suggested it
        self._set_off_s: float | None = None  # since when it may have been under way
        self._level_s: dict[int, float] = {}  # when the oscillator last had each level, at a sure position
        self._height_held = True
        self._away: Counter[int] | None = None  # the terminal may still be where it seems to have left
        self._left: Struct | None = None
        self._left_s = -math.inf
        self._unconfirmed_m = 0.0  # the size of a fault that no other satellite confirms

    @property
    def suspicious(self) -> bool:
        return self._suspected is not None

    @property
    def awaits_confirmation(self) -> bool:
        """Whether a satellite has arrived since the one that suggested a move."""
        return self.suspicious and self._source != max(self._numbers.values(), default=None)

    def suspect(self, rows: np.ndarray) -> None:
        self._suspected, self._source = Counter(), self._numbers.get(int(rows[0]["slot"]))

    def check(self, rows: np.ndarray, notes: np.ndarray, best: Hypothesis) -> None:
        """Take the last epoch's rows, with the likeliest hypothesis's notes on them."""
        slots = rows["slot"].tolist()
        for slot, new in zip(slots, rows["new_satellite"].tolist(), strict=True):
            if new or slot not in self._numbers:
                self._numbers[slot] = max(self._numbers.values(), default=0) + 1
        self._open_doubts(rows, best)
        if slots[0] == NO_SLOT:
            return
        faults_m = best.state["fault_m"][slots]
        self._unconfirmed_m = min(faults_m.tolist())
        if self._suspected is None and self._away is None:
            return
        agreed = np.where(
            np.isnan(rows["measured"][:, RATE]), notes["used"].any(axis=1), notes["used"][:, RATE]
        )
        sound = (agreed > 0) & (faults_m == 0)
        heard = [self._numbers[slot] for slot in rows["slot"][sound].tolist()]
        if self._suspected is not None:
            self._suspected.update(number for number in heard if number != self._source)
            if _confirmations(self._suspected):
                self._suspected = self._set_off_s = None
        if self._away is not None:
            self._away.update(heard)
            if _confirmations(self._away) >= _CONFIRMATIONS:
                self._away = self._left = None
                self._left_s = max(self._left_s, best.left_s)

    def widen(self, components: np.ndarray, best: Hypothesis) -> tuple[np.ndarray, float]:
        """Return the mixture with the place that was left, and a horizontal error to add, as one sigma."""
        if self._left is not None and best.left is not None:
            components = np.append(components, self._left)
            components["log_weight"][-1] = components[0]["log_weight"]
        move_m = LEAST_MOVE_M * self.suspicious
        if self._set_off_s is not None and not best.state["driving"]:
            move_m += _UNSEEN_SPEED_MPS * (best.window.time_s - self._set_off_s)
        return components, max(move_m, self._unconfirmed_m / _RADIUS_SIGMAS)

    def _open_doubts(self, rows: np.ndarray, best: Hypothesis) -> None:
        if self._height_held and not best.state["driving"] and best.components[0]["wrong_height"]:
            # The height is loose in the filter, where it can take up a move with no conflict at all.
            self._height_held = False
            self.suspect(rows)
        time_s, level = best.window.time_s, best.model[OSCILLATOR]
        steady_s = max(
            (t for old, t in self._level_s.items() if old <= level - _SUDDEN_LEVELS), default=-math.inf
        )
        if time_s - steady_s < _SUDDEN_S and self._set_off_s is None and not best.window.driving:
            self.suspect(rows)
            self._set_off_s = steady_s
            self._level_s.clear()
        if best.sigma_m < LEAST_MOVE_M:
            self._level_s[level] = time_s
        if self._left is None and best.left_s > self._left_s:
            self._away, self._left, self._left_s = Counter(), best.left, best.left_s
