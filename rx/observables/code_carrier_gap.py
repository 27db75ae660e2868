"""Chooses between a cell's two rates, the slope of its delay and its Doppler shift, by their gap.

A feeder link or pre-compensation opens a wide gap, and then the rate is the carrier's. A narrow one is a
transponder's offset or an echo. The slope is free of the first, and already has nearly all the weight where
the two are joined, so going over to it makes no step in the rate.
"""

import math
import statistics
from collections import deque
from typing import Literal

from ntnfix.rx.observables.scalar_estimate import ScalarEstimate

DIVERGED_SIGMAS = 5.0  # noise passes it once in 1.7 million epochs
NARROW_MPS = 60.0  # four times the 0.05 ppm by which a satellite's carrier may be off (TS 38.108, 6.5.1)
# The rest are design choices.
_REJOIN_EPOCHS = 20  # twice the memory of the running mean that detects a divergence
_SCATTER_EPOCHS, _MOST_SCATTER = 8, 4.0
_SWING_EPOCHS, _FEWEST_BENDS, _SWING_SIGMAS = 11, 5, 2.5
_MEDIAN_BEND_PER_SIGMA = 0.674 * math.sqrt(6)  # of the size of white noise's second difference


class CodeCarrierGap:
    def __init__(self) -> None:
        self.swing_mps = 0.0  # what echoes add to the gap, as one sigma
        self._wide_epochs = self._narrow_epochs = 0  # that must yet pass without such a gap
        self._mean_mps = ScalarEstimate(0.0, math.inf)
        self._scatter = 1.0  # the running mean square of the gap, over its variance
        self._gaps_mps: deque[float] = deque(maxlen=_SWING_EPOCHS)

    @property
    def source(self) -> Literal["carrier", "slope", "both"]:
        return "carrier" if self._wide_epochs else "slope" if self._narrow_epochs else "both"

    def expect_divergence(self) -> None:
        """Take the navigator's word that a feeder link is in the delay."""
        self._wide_epochs = _REJOIN_EPOCHS

    def update(self, slope_mps: ScalarEstimate, carrier_mps: ScalarEstimate) -> None:
        now = ScalarEstimate(slope_mps.value - carrier_mps.value, slope_mps.variance + carrier_mps.variance)
        # A running mean over about ten epochs shows a divergence too small for one of them.
        mean = now.joined(self._mean_mps._replace(variance=min(1.2 * self._mean_mps.variance, 1e12)))
        self._mean_mps = mean
        diverged = [gap.value for gap in (now, mean) if abs(gap.value) > DIVERGED_SIGMAS * gap.sigma]
        wide = any(abs(gap_mps) > NARROW_MPS for gap_mps in diverged)
        self._wide_epochs = _REJOIN_EPOCHS if wide else max(self._wide_epochs - 1, 0)

        self._gaps_mps.append(now.value)
        swing_mps = self._swing_of_ramps_mps() if self._wide_epochs else self._swing_of_offset_mps()
        self.swing_mps = swing_mps if swing_mps > _SWING_SIGMAS * now.sigma else 0.0
        self._scatter += (
            min(now.value**2 / now.variance, DIVERGED_SIGMAS**2) - self._scatter
        ) / _SCATTER_EPOCHS
        apart = diverged or self._scatter > _MOST_SCATTER
        self._narrow_epochs = _REJOIN_EPOCHS if apart else max(self._narrow_epochs - 1, 0)

    def _swing_of_offset_mps(self) -> float:
        mean_mps = sum(self._gaps_mps) / len(self._gaps_mps)
        return math.sqrt(sum((gap - mean_mps) ** 2 for gap in self._gaps_mps) / len(self._gaps_mps))

    def _swing_of_ramps_mps(self) -> float:
        """Second differences leave out a steady change of the gap, and their median leaves out a step."""
        gaps = list(self._gaps_mps)
        bends = [abs(a - 2 * b + c) for a, b, c in zip(gaps, gaps[1:], gaps[2:], strict=False)]
        return statistics.median(bends) / _MEDIAN_BEND_PER_SIGMA if len(bends) >= _FEWEST_BENDS else 0.0
