"""Notices a wrong sample rate: the network's frames then come at the wrong pace.

Such a cell cannot be tracked, so the searcher keeps finding it afresh. Each PBCH gives the network's time.
"""

import math
from collections import deque

from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Event
from ntnfix.ntn_core.nr.numerology import HALF_FRAME_S
from ntnfix.rx.tracking.ssb_geometry import HALVES_PER_WRAP

_TOLERANCE = 150e-6  # a service and a feeder link of 25 ppm each, and a crystal of 100 ppm
# Design choices. Lost samples also shorten an interval, but hardly by the same share twice running.
_INTERVALS = 2
_AGREEMENT = 0.02  # of the error
_LONGEST_INTERVAL_S = 2.5  # so that the frame number does not wrap, even at four times the stated rate


class SampleRateCheck:
    def __init__(self, sample_rate_hz: float) -> None:
        self._rate_hz = sample_rate_hz
        self._last: tuple[int, float, int] | None = None
        self._ratios: deque[float] = deque(maxlen=_INTERVALS)
        self._reported = False

    def take(self, pci: int, half: int, time_s: float) -> list[Event]:
        """Take a decoded block: its half frame by the network's count, and when that began by ours."""
        last, self._last = self._last, (pci, time_s, half)
        if last is None or last[0] != pci or self._reported:
            return []
        interval_s, halves = time_s - last[1], (half - last[2]) % HALVES_PER_WRAP
        if not halves or not 0 < interval_s < _LONGEST_INTERVAL_S:
            return []
        ratio = interval_s / (halves * HALF_FRAME_S)
        self._ratios.append(ratio)
        steady = max(self._ratios) - min(self._ratios) < _AGREEMENT * abs(ratio - 1)
        if len(self._ratios) < _INTERVALS or abs(ratio - 1) < _TOLERANCE or not steady:
            return []
        self._reported = True
        true_hz = ratio * self._rate_hz
        true_hz = round(true_hz, 3 - math.floor(math.log10(true_hz)))  # Doppler blurs a fifth digit
        text = (
            f"The sample rate is wrong: by the frames of PCI {pci} it is about {true_hz / 1e6:g} MS/s, "
            f"and not {self._rate_hz / 1e6:g} MS/s. Give the right one with --sample-rate."
        )
        return [Event(time_s, EventCode.WRONG_SAMPLE_RATE, text, warning=True)]
