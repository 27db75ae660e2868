"""The move that the bounds must cover, though no likelihood speaks for it, until other satellites are heard.

To one satellite a sudden move looks like a wrong ephemeris, and a gentle one like a dip of an oscillator.
The filter that allows for the other cause need never be the likelier, so it is satellites that are counted.
"""

import math

from ntnfix.nav.filter.hypothesis import Hypothesis
from ntnfix.nav.models.bank import NETWORKS, OSCILLATORS
from ntnfix.nav.models.jumps import CARRIED_M, RESTORE
from ntnfix.nav.models.measurements import RANGE, RATE
from ntnfix.nav.models.scales import FADING_S, LEFT_AFTER_S, RECURRENCE_S
from ntnfix.nav.models.state import DIPPING, DRIFT, EAST


class Unconfirmed:
    def __init__(self) -> None:
        self.heard_s: dict[int, tuple[float, float]] = {}  # each recent satellite's first and last time
        self._conflict = -math.inf, 0  # when the likeliest last had one, and its oscillator then
        self._drift_mps: float | None = None  # before the dip
        self._dip_s = -math.inf  # of the last dip that counts as the oscillator's
        self._doubt: tuple[float, int] | None = None  # the time and satellite of one that may be a move
        self._carried_m = 0.0  # by all such dips since the doubt began

    @property
    def may_be_carried(self) -> bool:
        return self._doubt is not None

    def hear(self, time_s: float, number: int, excluded: bool) -> None:
        """Time for which a satellite is excluded does not count, since it then bears nothing out."""
        if number not in self.heard_s:
            self.heard_s = {
                n: times for n, times in self.heard_s.items() if time_s - times[1] < 2 * RECURRENCE_S
            } | {number: (time_s, time_s)}
        if not excluded:
            self.heard_s[number] = self.heard_s[number][0], time_s

    def check(self, before: Hypothesis, best: Hypothesis, serving: int) -> None:
        """Take the likeliest hypothesis before the last epoch and after it."""
        time_s = best.window.time_s
        if self._has_dipped(before, best):
            self._suspect(best, serving)
        quiet = self._doubt is None and time_s - self._conflict[0] >= LEFT_AFTER_S
        if self._drift_mps is None or quiet:
            self._drift_mps = best.mixture.best["x"][DRIFT]
        # Under a loose network a handover shows little of a move, and only round trips rule one out.
        loose = len(self.heard_s) > 1 and best.window.bank.of(best.model)[NETWORKS].event is not None
        loose &= not best.window.round_trips
        if loose or best.state["driving"] or any(EAST in each.jump.terminal for each in best.history):
            self._dip_s = -math.inf
        if self._doubt is not None and self._witnesses(*self._doubt) > 1 + loose:
            self._doubt, self._carried_m = None, 0.0

    def _has_dipped(self, before: Hypothesis, best: Hypothesis) -> bool:
        """Say whether a recent conflict was put down to a dip, or to another kind of oscillator."""
        time_s, (conflict_s, oscillator) = best.window.time_s, self._conflict
        recent = time_s - conflict_s < LEFT_AFTER_S
        if not recent and before.conflicts & (1 << RATE | 1 << RANGE) and not best.window.at_break:
            self._conflict = time_s, before.model[OSCILLATORS]
        return (recent and best.model[OSCILLATORS] != oscillator) or any(
            time_s - each.time_s < LEFT_AFTER_S and DIPPING in each.jump.burst for each in best.history
        )

    def _suspect(self, best: Hypothesis, serving: int) -> None:
        """Take a dip for a possible move, unless the oscillator is known to dip, which is far likelier."""
        window = best.window
        going_on = self._doubt is not None and window.time_s - self._doubt[0] < FADING_S
        if window.settings.motion == "static" and (going_on or window.time_s - self._dip_s > RECURRENCE_S):
            self._doubt = window.time_s, serving
            self._carried_m += CARRIED_M * min(window.step_s / LEFT_AFTER_S, 1.0)
        self._dip_s = window.time_s

    def size_m(self, best: Hypothesis) -> float:
        if self._doubt is None:
            return self.faults_m(best)
        # A frequency that has not come back may be a speed, of which the line of sight shows about half.
        speed_mps = 2 * abs(best.mixture.best["x"][DRIFT] - self._drift_mps)
        onward_m = 2 * speed_mps * (best.window.time_s - self._doubt[0])
        return max(self.faults_m(best), max(self._carried_m, CARRIED_M) + onward_m)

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
