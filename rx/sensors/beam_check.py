"""What the beam shows of the attitude sensor: how late it is, how good, and whether it lies.

If the attitude that is applied is τ seconds old, the satellite seems to swing in the local frame by τ times
the rate at which the platform turns. The satellite's own path is so smooth that second differences from
epoch to epoch remove it, and leave a linear regression for τ. What remains then is the attitude's error.
"""

import math
from collections import deque

import numpy as np

from ntnfix.ntn_core.geometry.attitude import local_from_body
from ntnfix.ntn_core.messages.records import Label
from ntnfix.ntn_core.sensors.suite import EPOCH_REACH_S

RATE_STEP_S = 0.1

# Over two axes, a second difference multiplies the variance of white noise by 12, and of a 7 s swell by 1.1.
_SCATTER_GAIN = 3.0
# Design choices. An epoch's direction is good to about 0.04°, so its second difference to 0.1°.
_NOISE_DEG = 0.1
_PRIOR_S = 0.2
_LEAST_SWING_PER_S = math.radians(0.3)  # below this, the sensor's noise would pass for motion
_LARGEST_RESIDUAL_S = 0.5  # of one epoch, which limits the harm of a lock on a side lobe
_LATENCY_EPOCHS, _SCATTER_EPOCHS = 200, 10  # how long each is remembered
_LONGEST_S = 1.5
# A wrong sign doubles the scatter that there would be with no sensor.
_LYING_DEG, _LYING_RATIO, _LYING_EPOCHS = 0.5, 1.3, 10


class BeamCheck:
    def __init__(self) -> None:
        self.latency_s = 0.0
        self._information = _PRIOR_S**-2
        self._variances_deg2 = np.zeros(2)  # of the direction: as it is, and with the tilt left out
        self._lying_epochs = 0
        self._applied: deque[tuple[float, ...]] = deque(maxlen=16)  # time, the angles, and their rates
        self._epochs: deque[tuple[float, Label, np.ndarray]] = deque(maxlen=3)

    @property
    def latency_sigma_s(self) -> float:
        return self._information**-0.5

    @property
    def scatter_deg(self) -> float:
        """The sigma of an epoch's direction along one axis, while the platform swings."""
        return math.sqrt(self._variances_deg2[0])

    @property
    def tilt_lies(self) -> bool:
        return self._lying_epochs >= _LYING_EPOCHS

    def needs_attitude(self, now_s: float) -> bool:
        return not self._applied or now_s - self._applied[-1][0] >= RATE_STEP_S

    def note_attitude(self, now_s: float, before_deg: np.ndarray, after_deg: np.ndarray) -> None:
        """Take the angles RATE_STEP_S apart, as they are predicted now.

        Later readings would correlate their rate with the prediction's error, and so bias the latency.
        """
        self._applied.append((now_s, *(before_deg + after_deg) / 2, *(after_deg - before_deg) / RATE_STEP_S))

    def add(self, time_s: float, satellite: Label, direction: np.ndarray, sigma_deg: float) -> None:
        """Take an epoch's local unit vector, and what the prediction of the attitude adds to its noise."""
        applied = np.array(self._applied).reshape(-1, 7)
        applied = applied[np.abs(applied[:, 0] - time_s) <= EPOCH_REACH_S]
        if not len(applied):
            return
        angles_deg = applied[np.abs(applied[:, 0] - time_s).argmin(), 1:4]
        soon_deg = angles_deg + applied[:, 4:].mean(axis=0) * RATE_STEP_S
        now, soon, level = local_from_body(np.array((angles_deg, soon_deg, angles_deg * (1, 0, 0))))
        on_board = direction @ now
        swing_per_s = (soon - now) @ on_board / RATE_STEP_S
        vectors = np.array((direction - self.latency_s * swing_per_s, swing_per_s, level @ on_board))
        self._epochs.append((time_s, satellite, vectors))
        times_s, satellites, rows = zip(*self._epochs, strict=True)
        if len(rows) == 3 and times_s[2] - times_s[0] < 2.5 and len(set(satellites)) == 1:
            self._take_differences(*(rows[0] - 2 * rows[1] + rows[2]), sigma_deg=sigma_deg)

    def _take_differences(
        self, undelayed: np.ndarray, swing_per_s: np.ndarray, untilted: np.ndarray, *, sigma_deg: float
    ) -> None:
        size = float(swing_per_s @ swing_per_s)
        swings = size >= _LEAST_SWING_PER_S**2
        left = undelayed + self.latency_s * swing_per_s
        variances_deg2 = swings * np.degrees(np.linalg.norm((left, untilted), axis=1)) ** 2 / _SCATTER_GAIN
        self._variances_deg2 += (variances_deg2 - self._variances_deg2) / _SCATTER_EPOCHS
        worse = self.scatter_deg > max(_LYING_DEG, _LYING_RATIO * math.sqrt(self._variances_deg2[1]))
        self._lying_epochs = self._lying_epochs + 1 if worse else 0
        if not swings:
            return
        residual_s = min(max(-float(left @ swing_per_s) / size, -_LARGEST_RESIDUAL_S), _LARGEST_RESIDUAL_S)
        weight = size / math.radians(math.hypot(_NOISE_DEG, math.sqrt(6) * sigma_deg)) ** 2  # 1 + 2² + 1
        self._information += weight - (self._information - _PRIOR_S**-2) / _LATENCY_EPOCHS
        latency_s = self.latency_s + residual_s * weight / self._information
        self.latency_s = min(max(latency_s, -_LONGEST_S), _LONGEST_S)
