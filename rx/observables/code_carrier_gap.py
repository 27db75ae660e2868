"""Makes one rate of a cell's two, the slope of its delay and its Doppler shift, by what their gap shows.

A feeder link or pre-compensation opens a wide gap, and then the rate is the carrier's. A narrow one is either
an offset of the carrier, as a transponder adds, or a swing of the slope, as echoes add. A small Kalman filter
follows the gap for each pairing of their sizes, and the rate is the mean over those that fit.
"""

import math
from typing import NamedTuple

import numpy as np

from ntnfix.rx.observables.scalar_estimate import ScalarEstimate

DIVERGED_SIGMAS = 5.0  # noise passes it once in 1.7 million epochs
NARROW_MPS = 60.0  # four times the 0.05 ppm by which a satellite's carrier may be off (TS 38.108, 6.5.1)
# The rest are design choices.
_REJOIN_EPOCHS = 20  # a pre-compensated carrier's gap passes through zero in less
_MULTIPATH_MPS = 0.3  # is in every slope, and is the navigator's to model
# The offset's sigma, its walk in an epoch, and their prior: none, a transponder's, an undeclared LNB's.
_OFFSETS = ((0.0, 0.0, 0.9), (NARROW_MPS / 4, 0.02, 0.09), (NARROW_MPS / 4, 1.5, 0.01))
# The swing's sigma and its prior. An echo 10 dB down that fades once a second gives 2 m/s.
_SWINGS = ((0.0, 0.85), (0.7, 0.07), (2.0, 0.05), (7.0, 0.03))
_CHANGE_SHARE = 0.002  # the probability that the sizes change between two epochs
_KEPT_SHARE = 0.6  # that the next cell has the same swing
_NEGLIGIBLE_SHARE = 0.08  # under 1/12, so that one filter always counts

# Each filter has a row for its offset and a column for its swing.
_OFFSET_MPS, _WALK_MPS, _OFFSET_PRIOR = np.array(_OFFSETS).T[:, :, None]
_SWING_MPS, _SWING_PRIOR = np.array(_SWINGS).T
_PRIOR = _OFFSET_PRIOR * _SWING_PRIOR


class JoinedRate(NamedTuple):
    rate_mps: ScalarEstimate
    swing_mps: float  # what echoes most likely add to the slope, as one sigma
    is_carriers: bool  # the carrier's phase turns at this rate, with no offset


class CodeCarrierGap:
    def __init__(self) -> None:
        self._wide_epochs = 0  # that must yet pass without a wide gap
        self._start()

    def _start(self) -> None:
        self._weights, self._offsets_mps, self._variances = _PRIOR, np.zeros_like(_PRIOR), _OFFSET_MPS**2

    def expect_divergence(self) -> None:
        """Take the navigator's word that a feeder link is in the delay."""
        self._wide_epochs = _REJOIN_EPOCHS

    def expect_echoes_of(self, other: "CodeCarrierGap") -> None:
        """Echoes come from the terminal's surroundings, so a new cell is likely to have those of the last."""
        self._weights = _PRIOR + _KEPT_SHARE * (_OFFSET_PRIOR * other._weights.sum(axis=0) - _PRIOR)

    def join(
        self, slope_mps: ScalarEstimate, carrier_mps: ScalarEstimate, swing_mps: float
    ) -> JoinedRate | None:
        """Take one epoch's rates, and any swing that is already known. Return None if the gap is wide."""
        gap = ScalarEstimate(slope_mps.value - carrier_mps.value, slope_mps.variance + carrier_mps.variance)
        wide = abs(gap.value) > max(DIVERGED_SIGMAS * gap.sigma, NARROW_MPS)
        self._wide_epochs = _REJOIN_EPOCHS if wide else max(self._wide_epochs - 1, 0)
        if self._wide_epochs:
            self._start()
            return None
        swings_m2_per_s2 = np.maximum(_SWING_MPS, swing_mps) ** 2
        innovations_mps, variances = self._update(gap, swings_m2_per_s2)

        shares = np.where(self._weights > _NEGLIGIBLE_SHARE, self._weights, 0.0)
        shares /= shares.sum()
        slope_variances = slope_mps.variance + swings_m2_per_s2
        gains = slope_variances / variances
        errors_mps = gains * innovations_mps
        error_mps = float(np.vdot(shares, errors_mps))
        variance = float(np.vdot(shares, slope_variances * (1 - gains) + (errors_mps - error_mps) ** 2))
        return JoinedRate(
            ScalarEstimate(slope_mps.value - error_mps, variance),
            math.sqrt(swings_m2_per_s2[shares.sum(axis=0).argmax()]),
            is_carriers=not shares[1:].any(),
        )

    def _update(self, gap: ScalarEstimate, swings_m2_per_s2: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Weigh and update each filter. Return its innovation, and the variance of that but for multipath."""
        predicted = self._variances + _WALK_MPS**2
        innovations_mps, variances = (
            gap.value - self._offsets_mps,
            predicted + swings_m2_per_s2 + gap.variance,
        )
        whole = variances + _MULTIPATH_MPS**2
        costs = (innovations_mps**2 / whole + np.log(whole)) / 2
        weights = (self._weights + _CHANGE_SHARE * (_PRIOR - self._weights)) * np.exp(costs.min() - costs)
        self._weights, gains = weights / weights.sum(), predicted / whole
        self._offsets_mps = self._offsets_mps + gains * innovations_mps
        self._variances = predicted * (1 - gains)
        return innovations_mps, variances
