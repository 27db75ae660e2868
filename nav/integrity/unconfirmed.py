"""The move that the bounds must cover, though no likelihood speaks for it, until other satellites are heard.

To one satellite a sudden move looks like a wrong ephemeris, and a gentle one like a dip of an oscillator.
The filter that allows for the other cause need never be the likelier, so it is satellites that are counted.
"""

import math

from ntnfix.nav.filter.hypothesis import Hypothesis
from ntnfix.nav.models.bank import OSCILLATORS
from ntnfix.nav.models.jumps import CARRIED_M, RESTORE
from ntnfix.nav.models.measurements import RANGE, RATE
from ntnfix.nav.models.scales import FADING_S, LEFT_AFTER_S, RECURRENCE_S
from ntnfix.nav.models.state import DIPPING, DRIFT, EAST


class Unconfirmed:
    def __init__(self) -> None:
        self.heard_s: dict[int, tuple[float, float]] = {}  # each recent satellite's first and last time
        self._conflict = -math.inf, 0  # when the likeliest last had one, and its oscillator then
        self._drift_mps = 0.0  # before the dip
        self._dip_s = -math.inf  # of the last dip
        self._doubt: tuple[float, int] | None = None  # the time and satellite of one that may be a move

    @property
    def may_be_carried(self) -> bool:
        return self._doubt is not None

    def hear(self, time_s: float, number: int) -> None:
        if number not in self.heard_s:
            self.heard_s = {
                n: times for n, times in self.heard_s.items() if time_s - times[1] < 2 * RECURRENCE_S
            }
        self.heard_s[number] = self.heard_s.get(number, (time_s,))[0], time_s

    def check(self, before: Hypothesis, best: Hypothesis, serving: int) -> None:
        """Take the likeliest hypothesis before the last epoch and after it."""
        time_s, (conflict_s, oscillator) = best.window.time_s, self._conflict
        if time_s - conflict_s >= LEFT_AFTER_S:
            if before.conflicts & (1 << RATE | 1 << RANGE) and not best.window.at_break:
                self._conflict = time_s, before.model[OSCILLATORS]
                if self._doubt is None:
                    self._drift_mps = before.mixture.best["x"][DRIFT]
        elif best.model[OSCILLATORS] != oscillator or any(
            each.time_s >= conflict_s and DIPPING in each.jump.burst for each in best.history
        ):
            # An oscillator that is known to dip is far likelier to have done so again.
            first = time_s - self._dip_s > RECURRENCE_S or (self._doubt and self._doubt[0] >= conflict_s)
            if first and best.window.settings.motion == "static":
                self._doubt = time_s, serving
            self._dip_s = time_s
        if best.state["driving"]:  # so the dips until now say nothing of the oscillator
            self._dip_s = -math.inf
        if self._doubt is not None and self._witnesses(*self._doubt) > 1:
            self._doubt = None

    def size_m(self, best: Hypothesis) -> float:
        if self._doubt is None:
            return self.faults_m(best)
        # A frequency that has not come back may be a speed, of which the line of sight shows about half.
        speed_mps = 2 * abs(best.mixture.best["x"][DRIFT] - self._drift_mps)
        return max(self.faults_m(best), CARRIED_M + 2 * speed_mps * (best.window.time_s - self._doubt[0]))

    def faults_m(self, best: Hypothesis) -> float:
        """Return the size of the hypothesis's moves and faulty satellites that too few have borne out."""
        size_m = 0.0
        for jumped in best.history:
            jump = jumped.jump
            if jump.effects & RESTORE:
                size_m = 0.0
            elif jump.witnesses and self._witnesses(jumped.time_s, jumped.satellite) < jump.witnesses:
                size_m = max(size_m, jumped.size * jump.terminal.get(EAST, 1))
        return size_m

    def _witnesses(self, since_s: float, satellite: int) -> int:
        """Count the satellite that showed a jump, and each other that has since been heard for a while."""
        return 1 + sum(
            last_s - max(first_s, since_s) > FADING_S
            for number, (first_s, last_s) in self.heard_s.items()
            if number != satellite
        )
