"""When a sentence's values were true, from when it arrived and from the time tags in its stream."""

import math
from collections import Counter, deque

from ntnfix.ntn_core.messages.records import SensorReading
from ntnfix.ntn_core.sensors.sentences import Sentence

DAY_S = 86_400.0

# Design choices, which the Seapath logs bear out: a tag is 0.12 s old when it arrives, the last sentence of
# its burst 0.36 s, and the tags within one burst differ by 0.01 s.
SAME_BURST_S = 0.03
_LONGEST_BURST_S = 0.9  # ten sentences at 4800 baud
_LONGEST_LATENCY_S = 0.5  # a larger difference is more likely the error of the host's clock
_TAG_JUMP_S = 2.0
_TAGS_KEPT = 64


def nearest_day_s(time_of_day_s: float, near_s: float | None) -> float:
    """Count a time of day on through midnight."""
    return time_of_day_s + (0.0 if near_s is None else DAY_S * round((near_s - time_of_day_s) / DAY_S))


class SentenceDater:
    """Dates the sentences of one stream.

    The least difference between arrival and tag takes out the jitter of the line. If the clock that stamped
    the arrivals keeps UTC, that difference is also the sensor's latency, and is taken out too.
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self._delays: deque[tuple[float, float]] = deque(maxlen=_TAGS_KEPT)  # on the two clocks of arrival
        self._tag_s: float | None = None
        self._burst_s = -math.inf  # when the values of the newest burst were true
        self._talker = ""
        self._in_burst: Counter[str] = Counter()
        self._in_last_burst: Counter[str] = Counter()

    def reading(self, sentence: Sentence, arrival_s: float, arrival_utc_s: float) -> SensorReading | None:
        """Return the reading on the time scale of `arrival_s`, or None if the sentence holds only a time."""
        if sentence.utc_s is None:
            time_s = self._untagged_s(sentence, arrival_s)
        else:
            time_s = self._tagged_s(sentence.address, sentence.utc_s, arrival_s, arrival_utc_s)
        if not (sentence.values or sentence.is_gnss):
            return None
        source = f"{self._name} ({'GNSS' if sentence.is_gnss else sentence.address})"
        return SensorReading(round(time_s, 4), source, has_gnss=sentence.is_gnss, **sentence.values)

    def _tagged_s(self, address: str, utc_s: float, arrival_s: float, arrival_utc_s: float) -> float:
        tag_s = nearest_day_s(utc_s, self._tag_s)
        if self._delays and abs(arrival_s - tag_s - min(self._delays)[0]) > _TAG_JUMP_S:
            self._delays.clear()
        self._delays.append((arrival_s - tag_s, nearest_day_s(arrival_utc_s, tag_s) - tag_s))
        delay_s, latency_s = min(self._delays)
        if self._tag_s is None or abs(tag_s - self._tag_s) > SAME_BURST_S:
            self._in_last_burst, self._in_burst = self._in_burst, Counter()
        self._tag_s, self._talker = tag_s, address[:2]
        self._burst_s = tag_s + delay_s - (latency_s if 0 <= latency_s <= _LONGEST_LATENCY_S else 0.0)
        return self._burst_s

    def _untagged_s(self, sentence: Sentence, arrival_s: float) -> float:
        """What a device sends once after each tag belongs to that tag, as a Seapath's PSXN does."""
        address = sentence.address
        self._in_burst[address] += 1
        same_device = address[:2] == self._talker or address[0] == "P"
        once = max(self._in_burst[address], self._in_last_burst[address]) == 1
        soon = 0 <= arrival_s - self._burst_s < _LONGEST_BURST_S
        return self._burst_s if same_device and once and soon else arrival_s
