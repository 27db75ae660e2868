"""One angle of the platform at any nearby time, between a sensor's readings or after the last.

The beam is planned up to 0.3 s ahead, and a ship's sensor may report only once a second, in which the pitch
changes by three beam widths. So the angle is modelled as a Gaussian process, a swell on top of a steady turn,
whose conditional mean both smooths and predicts.
"""

import math
from itertools import islice

import numpy as np

from ntnfix.ntn_core.sensors.series import Series

# The swell is a Matérn 7/2 envelope on a cosine. These lie near the best of a grid (0 to 1 rad/s, 2 to 9 s)
# for a research ship's pitch, which they predict to about 0.3° RMS a second after a reading.
_SWELL_DEG, _SWELL_RAD_PER_S, _ENVELOPE_S = 3.0, 0.75, 5.5
# Design choices, wide enough to hold nothing back.
_LEVEL_DEG, _TURN_DEG_PER_S = 10.0, 3.0
_READINGS = 24  # three swells at one reading a second
_LEAST_NOISE_DEG = 0.02
_NOISE_ORDER = 8  # differences of this order leave little of the swell, even at one reading a second
_LONGEST_PREDICTION_S = 3.0
_MISS_GAIN = 0.05


def _covariance_deg2(first_s: np.ndarray, second_s: np.ndarray) -> np.ndarray:
    lag_s = np.abs(first_s[:, None] - second_s)
    r = lag_s * (math.sqrt(7) / _ENVELOPE_S)
    swell = (1 + r * (1 + r * (0.4 + r / 15))) * np.exp(-r) * np.cos(_SWELL_RAD_PER_S * lag_s)
    return _SWELL_DEG**2 * swell + _LEVEL_DEG**2 + _TURN_DEG_PER_S**2 * first_s[:, None] * second_s


class AnglePredictor:
    """Follows whichever sensor is in use. Without one it holds the last heading, or the mean tilt."""

    def __init__(self) -> None:
        self.source: str | None = None
        self.miss_variance_deg2 = 0.0  # of each new reading from its prediction
        self._last_s = -math.inf
        self._origin_deg = 0.0
        self._resting_deg = 0.0
        self._offsets_s = self._weights = np.zeros(0)

    @property
    def has_followed(self) -> bool:
        return self._last_s > -math.inf

    def follow(self, series: Series | None) -> None:
        if series is None:
            self.source = None
            return
        last_s = series.times_s[-1]
        if series.source == self.source and last_s == self._last_s:
            return
        recent_s = np.array(list(islice(reversed(series.times_s), _READINGS)))
        recent_deg = np.array(list(islice(reversed(series.values), _READINGS)))
        if series.source == self.source and len(recent_s) > 2:
            first_new = np.count_nonzero(recent_s > self._last_s) - 1
            miss_deg = self.at(recent_s[first_new : first_new + 1])[0] - recent_deg[first_new]
            gain = max(_MISS_GAIN, 1 / (len(series.values) - 2))
            self.miss_variance_deg2 += gain * (min(miss_deg**2, 1.0) - self.miss_variance_deg2)
        self.source, self._last_s, self._origin_deg = series.source, last_s, recent_deg[0]
        is_heading = series.quantity == "heading_deg"
        self._resting_deg = recent_deg[0] if is_heading else sum(series.values) / len(series.values)
        self._offsets_s = recent_s - last_s
        covariance = _covariance_deg2(self._offsets_s, self._offsets_s)
        covariance.flat[:: len(recent_s) + 1] += _noise_variance_deg2(recent_deg)
        self._weights = np.linalg.solve(covariance, recent_deg - self._origin_deg)

    def at(self, time_s: np.ndarray) -> np.ndarray:
        if self.source is None:
            return np.full(len(time_s), self._resting_deg)
        offsets_s = np.clip(time_s - self._last_s, self._offsets_s[-1], _LONGEST_PREDICTION_S)
        # No matrix product: its rounding depends on the other rows, of which a replay has fewer.
        return self._origin_deg + (_covariance_deg2(offsets_s, self._offsets_s) * self._weights).sum(axis=1)


_DIFFERENCE = np.array([(-1) ** k * math.comb(_NOISE_ORDER, k) for k in range(_NOISE_ORDER + 1)], float)
_DIFFERENCE /= np.linalg.norm(_DIFFERENCE)


def _noise_variance_deg2(values_deg: np.ndarray) -> float:
    if len(values_deg) <= _NOISE_ORDER:
        return (3 * _LEAST_NOISE_DEG) ** 2
    noise_deg = np.convolve(values_deg, _DIFFERENCE, "valid")
    return max(float(noise_deg @ noise_deg) / len(noise_deg), _LEAST_NOISE_DEG**2)
