"""When a sentence's values were true, from when it arrived and from the time tags in its stream."""

import math
from collections import Counter, deque
from collections.abc import Iterable, Iterator

from ntnfix.ntn_core.sensors.notices import Notices
from ntnfix.ntn_core.sensors.sentences import Sentence
from ntnfix.ntn_core.sensors.stamps import nearest_day_s

MAX_UNTIMED = 100_000  # sentences that wait for a time tag: half an hour of a busy bridge's

# Design choices, which the Seapath logs bear out: a tag is 0.12 s old when it arrives, the last sentence of
# its burst 0.36 s, and the tags within one burst differ by 0.01 s.
_SAME_BURST_S = 0.03
_LONGEST_BURST_S = 0.9  # ten sentences at 4800 baud
_LONGEST_LATENCY_S = 0.5  # a larger difference is more likely the error of the host's clock
_TAG_JUMP_S = 2.0
_TAGS_KEPT = 64
_LONGEST_STEP_S = 5.0  # of a clock that runs on without a fix

_Burst = tuple[float, list[Sentence]]


class SentenceDater:
    """Dates the sentences of one device.

    The least difference between arrival and tag takes out the jitter of the line. If the clock that stamped
    the arrivals keeps UTC, that difference is also the sensor's latency, and is taken out too.
    """

    def __init__(self) -> None:
        self._delays: deque[tuple[float, float]] = deque(maxlen=_TAGS_KEPT)  # on the two clocks of arrival
        self._least: tuple[float, float] | None = None
        self._tag_s: float | None = None
        self._burst_s = -math.inf  # when the values of the newest burst were true
        self._in_burst: dict[str, int] = {}
        self._in_last_burst: dict[str, int] = {}

    def time_s(self, sentence: Sentence, arrival_s: float, arrival_utc_s: float) -> float:
        """Return when the values were true, on the time scale of `arrival_s`."""
        if sentence.utc_s is None:
            return self._untagged_s(sentence.address, arrival_s)
        tag_s = nearest_day_s(sentence.utc_s, self._tag_s)
        if sentence.synchronised is not False:
            self._learn(arrival_s - tag_s, nearest_day_s(arrival_utc_s, tag_s) - tag_s)
        # Without a fix a device's clock may stand still or be unset, so it must agree with what was learnt.
        elif (
            self._least is None or not -_SAME_BURST_S < arrival_s - tag_s - self._least[0] < _LONGEST_BURST_S
        ):
            self._burst_s = -math.inf
            return arrival_s
        assert self._least is not None
        delay_s, latency_s = self._least
        if self._tag_s is None or abs(tag_s - self._tag_s) > _SAME_BURST_S:
            self._in_last_burst, self._in_burst = self._in_burst, {}
        self._tag_s = tag_s
        self._burst_s = tag_s + delay_s - (latency_s if 0 <= latency_s <= _LONGEST_LATENCY_S else 0.0)
        return self._burst_s

    def _learn(self, delay_s: float, latency_s: float) -> None:
        if self._least is not None and abs(delay_s - self._least[0]) > _TAG_JUMP_S:
            self._delays.clear()
        self._delays.append((delay_s, latency_s))
        self._least = min(self._delays)

    def _untagged_s(self, address: str, arrival_s: float) -> float:
        """What a device sends once after each tag belongs to that tag, as a Seapath's PSXN does."""
        count = self._in_burst[address] = self._in_burst.get(address, 0) + 1
        once = count == 1 and self._in_last_burst.get(address, 0) <= 1
        return self._burst_s if once and 0 <= arrival_s - self._burst_s < _LONGEST_BURST_S else arrival_s


def timed_by_tags(sentences: Iterable[Sentence], notices: Notices) -> Iterator[tuple[float, Sentence]]:
    """Give untagged sentences the last tag's time; several of one kind share the time until the next."""
    bursts, span_s = _from_first_fix(_bursts(sentences, notices)), 0.0
    current = next(bursts, None)
    while current is not None:
        (start_s, burst), current = current, next(bursts, None)
        span_s = span_s if current is None else max(current[0] - start_s, 0.0)
        counts, passed = Counter((one.origin, one.address) for one in burst), Counter[tuple[str, str]]()
        for sentence in burst:
            key = sentence.origin, sentence.address
            yield start_s + span_s * passed[key] / counts[key] * (sentence.utc_s is None), sentence
            passed[key] += 1


def _bursts(sentences: Iterable[Sentence], notices: Notices) -> Iterator[_Burst]:
    """A burst begins at each tag that can be believed and is no instrument's late repeat."""
    start_s, burst, opener, had_fix, waiting = None, list[Sentence](), None, False, 0
    for sentence in sentences:
        if sentence.utc_s is not None:
            tag_s, device = nearest_day_s(sentence.utc_s, start_s), (sentence.origin, sentence.talker)
            step_s = math.inf if start_s is None else tag_s - start_s
            believed = sentence.synchronised or not had_fix
            if (
                _SAME_BURST_S < step_s <= (math.inf if believed else _LONGEST_STEP_S)
                or (step_s < -_SAME_BURST_S and believed and device == opener)
                or (abs(step_s) > _SAME_BURST_S and sentence.synchronised and not had_fix)
            ):
                if start_s is not None:
                    yield start_s, burst
                start_s, burst, opener, waiting = tag_s, [], device, 0
            had_fix |= bool(sentence.synchronised)
        waiting += 1
        if waiting > MAX_UNTIMED and start_s is None:
            return
        if waiting > MAX_UNTIMED:
            notices.pass_over("a part of the log", f"over {MAX_UNTIMED} sentences follow one time tag")
            del burst[1:]
        elif start_s is not None:
            burst.append(sentence)
    if start_s is not None:
        yield start_s, burst


def _from_first_fix(bursts: Iterator[_Burst]) -> Iterator[_Burst]:
    """Before its first fix a receiver counts from any time, so those bursts are dated back from that fix."""
    early: list[_Burst] = []
    held = 0
    for start_s, burst in bursts:
        if any(sentence.synchronised for sentence in burst):
            step_s = start_s - early[-1][0] if early else 0.0
            unset = any(one.synchronised is False for _, before in early for one in before)
            if unset and not 0 < step_s <= _LONGEST_STEP_S:
                shift_s = step_s - (early[-1][0] - early[-2][0] if len(early) > 1 else 1.0)
                early = [(time_s + shift_s, before) for time_s, before in early]
            held = MAX_UNTIMED
        early.append((start_s, burst))
        if (held := held + len(burst)) >= MAX_UNTIMED:
            break
    yield from early
    early.clear()
    yield from bursts
