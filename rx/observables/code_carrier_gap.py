"""Watches the gap between one cell's two rates: the slope of its delay, less its carrier's Doppler shift.

A feeder link, a transponder's offset or pre-compensation holds the two apart. Echoes make the gap swing.
"""

import math
import statistics
from collections import deque

from ntnfix.rx.observables.scalar_estimate import ScalarEstimate

DIVERGED_SIGMAS = 5.0  # noise passes it once in 1.7 million epochs
# The rest are design choices.
_REJOIN_EPOCHS = 20  # twice the memory of the running mean that detects a divergence
_LONGEST_REJOIN_EPOCHS = 600  # two or three passes, so that one satellite without an offset changes nothing
_SCATTER_EPOCHS, _MOST_SCATTER = 8, 4.0
_SWING_EPOCHS, _FEWEST_SWING_EPOCHS, _SWING_SIGMAS = 11, 7, 2.5
_MEDIAN_BEND_PER_SIGMA = 0.674 * math.sqrt(6)  # of the size of white noise's second difference


class CodeCarrierGap:
    def __init__(self) -> None:
        self.swing_mps = 0.0  # what echoes add to the gap, as one sigma
        self._diverged_epochs = 0  # that must yet agree before the delay's slope is believed again
        self._mean_mps = ScalarEstimate(0.0, math.inf)
        self._scatter = 1.0  # the running mean square of the gap, over its variance
        self._gaps_mps: deque[float] = deque(maxlen=_SWING_EPOCHS)

    @property
    def closed(self) -> bool:
        """Whether the two rates have agreed for long enough to be joined."""
        return not self._diverged_epochs

    def expect_divergence(self) -> None:
        """Take the navigator's word that a feeder link is in the delay."""
        self._diverged_epochs = max(self._diverged_epochs, _REJOIN_EPOCHS)

    def continue_from(self, other: "CodeCarrierGap") -> None:
        """Expect of this cell what another has shown, since the network and the site are the same."""
        self._diverged_epochs, self.swing_mps = other._diverged_epochs, other.swing_mps

    def update(self, slope_mps: ScalarEstimate, carrier_mps: ScalarEstimate) -> None:
        now = ScalarEstimate(slope_mps.value - carrier_mps.value, slope_mps.variance + carrier_mps.variance)
        # A running mean over about ten epochs shows a divergence too small for one of them.
        mean = now.joined(self._mean_mps._replace(variance=min(1.2 * self._mean_mps.variance, 1e12)))
        self._mean_mps = mean
        squares = [gap.value**2 / gap.variance for gap in (now, mean)]
        self._scatter += (min(squares[0], DIVERGED_SIGMAS**2) - self._scatter) / _SCATTER_EPOCHS
        if max(squares) > DIVERGED_SIGMAS**2 or self._scatter > _MOST_SCATTER:
            # A change of source is a step in the rate, so a lasting divergence is remembered for long.
            self._diverged_epochs = min(self._diverged_epochs + _REJOIN_EPOCHS, _LONGEST_REJOIN_EPOCHS)
        else:
            self._diverged_epochs = max(self._diverged_epochs - 1, 0)
        self._measure_swing(now)

    def _measure_swing(self, now: ScalarEstimate) -> None:
        """Second differences leave out a steady change of the gap, and their median leaves out a step."""
        self._gaps_mps.append(now.value)
        if len(gaps := list(self._gaps_mps)) >= _FEWEST_SWING_EPOCHS:
            bends = (abs(a - 2 * b + c) for a, b, c in zip(gaps, gaps[1:], gaps[2:], strict=False))
            swing_mps = statistics.median(bends) / _MEDIAN_BEND_PER_SIGMA
            self.swing_mps = swing_mps if swing_mps > _SWING_SIGMAS * now.sigma and not self.closed else 0.0
