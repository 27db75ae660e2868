"""Names the jammer that is present."""

import math
from collections import deque
from typing import Literal

import numpy as np

from ntnfix.rx.interference.excision import Cleaned
from ntnfix.rx.interference.noise_floor import NoiseFloor, Readings

Jammer = Literal["tone", "pulsed", "wideband"]

_SILENCE = 1e-200  # the noise that is read from a gap which a driver has filled with zeros
# Design choices.
_MEMORY_S = 1.0  # one epoch
_FEWEST_READINGS = 20  # a fifth of the usual epoch's
_FEWEST_PULSES = 3  # one or two may be a jammer that starts or stops
_PULSED_SHARE, _WIDEBAND_SHARE = 0.02, 0.9  # of the readings that are raised


class JammerDetector:
    """Names the jammer, from what `clean` found and from the noise of the last second.

    A wideband jammer shows as a rise in the noise, so one that is on from the start needs a known floor.
    """

    def __init__(self, floor_power: float | None = None) -> None:
        self.jammer: Jammer | None = None
        self.floor = NoiseFloor(floor_power)
        self._tone_s = -math.inf
        self._pulses_s = deque([-math.inf], maxlen=_FEWEST_PULSES)  # when the last few batches had any
        self._recent: deque[tuple[float, int, int, int]] = deque()  # time, readings, raised ones, returns
        self._was_raised = False  # and the cell has not been heard over the usual noise since

    def update(self, time_s: float, cleaned: Cleaned, readings: Readings) -> Jammer | None:
        """Take one batch's findings, and any readings of the noise."""
        if cleaned.tones:
            self._tone_s = time_s
        if cleaned.pulses:
            self._pulses_s.append(time_s)
        audible = readings.noise_powers > _SILENCE
        if not audible.all():
            readings = Readings(readings.noise_powers[audible], readings.snrs[audible])
        if len(readings.snrs) and len(raised := self.floor.raised(time_s, readings)):
            returns = self._returns(raised, readings.snrs[-len(raised) :])
            self._recent.append((time_s, len(raised), int(np.count_nonzero(raised)), returns))
        while self._recent and not time_s - _MEMORY_S < self._recent[0][0] <= time_s:
            self._recent.popleft()
        self.jammer = self._verdict(time_s)
        return self.jammer

    def _returns(self, raised: np.ndarray, snrs: np.ndarray) -> int:
        """Count how often the cell came back after raised noise.

        It does so after each pulse. It does so once when a wideband jammer stops, and never when the noise
        is the traffic of the satellite that has taken over.
        """
        if not (self._was_raised or raised.any()):
            return 0
        returns = 0
        for is_raised, snr in zip(raised.tolist(), snrs.tolist(), strict=True):
            if is_raised or snr:
                returns += self._was_raised and not is_raised
                self._was_raised = is_raised
        return returns

    def _verdict(self, time_s: float) -> Jammer | None:
        if 0 <= time_s - self._tone_s < _MEMORY_S:
            return "tone"
        count, raised, returns = (sum(entry[column] for entry in self._recent) for column in (1, 2, 3))
        if count >= _FEWEST_READINGS and raised > _WIDEBAND_SHARE * count:
            return "wideband"
        if 0 <= time_s - self._pulses_s[0] < _MEMORY_S or (
            returns >= _FEWEST_PULSES and raised > _PULSED_SHARE * count
        ):
            return "pulsed"
        return self.jammer if raised and self.jammer != "tone" else None
