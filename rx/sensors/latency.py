"""How late the attitude sensor's readings are, measured by the beam.

If the attitude that is applied is τ seconds old, the satellite seems to swing in the local frame by τ times
the rate at which the platform turns. The satellite's own path is so smooth that second differences from
epoch to epoch remove it, and leave a linear regression for τ.
"""

import math
from collections import deque

import numpy as np

# Design choices. An epoch's direction is good to about 0.04°, so its second difference to 0.1°.
_NOISE = math.radians(0.1)
_PRIOR_S = 0.2
_LEAST_SWING_PER_S = math.radians(0.3)  # below this, the sensor's noise would pass for motion
_LARGEST_RESIDUAL_S = 0.5  # of one epoch, which limits the harm of a lock on a side lobe
_SCATTER_GAIN = 0.1
# Over two axes, a second difference multiplies the variance of white noise by 12, and of a 7 s swell by 1.1.
_BEND_GAIN = 3.0
_MEMORY_EPOCHS = 200
_LONGEST_S = 1.5


class LatencyEstimator:
    def __init__(self) -> None:
        self.latency_s = 0.0
        self.scatter = 0.0  # of an epoch's direction along one axis, while the platform swings
        self._information = _PRIOR_S**-2
        self._recent: deque[tuple[float, object, np.ndarray, np.ndarray]] = deque(maxlen=3)

    @property
    def sigma_s(self) -> float:
        return self._information**-0.5

    def add(
        self, time_s: float, satellite: object, direction: np.ndarray, swing_per_s: np.ndarray, sigma: float
    ) -> None:
        """Take an epoch's unit vector, and how it would move for each second more of assumed latency.

        `sigma` is what the prediction of the attitude adds to its noise.
        """
        self._recent.append((time_s, satellite, direction - self.latency_s * swing_per_s, swing_per_s))
        times_s, satellites, directions, swings = zip(*self._recent, strict=True)
        if len(times_s) < 3 or times_s[2] - times_s[0] > 2.5 or len(set(satellites)) > 1:
            return
        bend, regressor = (rows[0] - 2 * rows[1] + rows[2] for rows in (directions, swings))
        size = float(regressor @ regressor)
        left = (bend + self.latency_s * regressor) * (size >= _LEAST_SWING_PER_S**2)
        self.scatter = math.sqrt(
            self.scatter**2 + _SCATTER_GAIN * (left @ left / _BEND_GAIN - self.scatter**2)
        )
        if size < _LEAST_SWING_PER_S**2:
            return
        residual_s = -float(bend @ regressor) / size - self.latency_s
        residual_s = min(max(residual_s, -_LARGEST_RESIDUAL_S), _LARGEST_RESIDUAL_S)
        weight = size / (_NOISE**2 + 6 * sigma**2)  # 1 + 2² + 1
        self._information += weight - (self._information - _PRIOR_S**-2) / _MEMORY_EPOCHS
        latency_s = self.latency_s + residual_s * weight / self._information
        self.latency_s = min(max(latency_s, -_LONGEST_S), _LONGEST_S)
