"""What the gNB's receiver is given: thermal noise, and the terminal's transmissions where they arrive."""

import math

import numpy as np

from ntnfix.ntn_core.messages.uplink import Transmission
from ntnfix.sim_source.channel.uplink_air import resampled

# In the steps of the int16. OpenAirInterface works in fixed point, and is known to do well at 200.
NOISE_RMS = 16.0
MOST_RMS = 200.0  # a stronger signal is turned down to this, as the power control that we lack would do
# Its PRACH threshold follows the noise of earlier occasions, so noise that set in at once would be answered.
_RISE_S, _RISE_DB = 1.0, 36.0
_POOL = 2**17
_BLOCK = 2**15


class UplinkFeed:
    def __init__(self, rate_hz: float, start: int, random: np.random.Generator) -> None:
        self._rate_hz, self._start, self._random = rate_hz, start, random
        self._noise = (NOISE_RMS * math.sqrt(0.5) * random.standard_normal((_POOL, 2))).astype(np.float32)
        self._bursts: list[tuple[int, np.ndarray]] = []

    def add(self, sent: Transmission, timestamp: float, offset_hz: float, cn0_dbhz: float) -> None:
        """Place a transmission's first sample, and its DC against the centre of the uplink carrier."""
        rate_hz, first = self._rate_hz, math.floor(timestamp)
        count = math.ceil(sent.duration_s * rate_hz) + 1
        burst = resampled(sent, rate_hz, count, (timestamp - first) / rate_hz, offset_hz)
        burst *= min(NOISE_RMS * math.sqrt(10 ** (cn0_dbhz / 10) / rate_hz), MOST_RMS)
        self._bursts.append((first, burst.view(np.float32).reshape(-1, 2)))

    def take(self, first: int, most: int) -> np.ndarray:
        """Return int16 (samples, 2) from a timestamp on. Calls come in order."""
        count = min(most, _BLOCK)
        risen = min((first - self._start) / self._rate_hz / _RISE_S, 1.0)
        skip = int(self._random.integers(_POOL - _BLOCK))
        samples = self._noise[skip : skip + count] * np.float32(10 ** (_RISE_DB * (risen - 1) / 20))
        self._bursts = [(start, burst) for start, burst in self._bursts if start + len(burst) > first]
        for start, burst in self._bursts:
            low, high = max(start, first), min(start + len(burst), first + count)
            if low < high:
                samples[low - first : high - first] += burst[low - start : high - start]
        return np.rint(samples, out=samples).astype(np.int16)
