"""The receiver time at which an item from a live source, such as a modem or a sensor, really arrived.

The receiver may not look for half a minute while it starts, and it runs behind the antenna whenever it is
busy. So an `Inbox` notes the host's clock as each item arrives, and an `ArrivalClock` later converts that
to receiver time.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from typing import Generic, TypeVar

_Item = TypeVar("_Item")

# Design choices. Samples that queued during start-up are older than they seem, so nothing is converted until
# more than a queue's worth (ZeroMQ holds about 0.3 s at 30.72 MS/s) has been read.
_BACKLOG_S = 1.0
# The stream's pace is measured over a span that is long against the host's scheduling delays.
_PACE_SPAN_S, _PACE_TOLERANCE = 0.5, 0.1
# A sender that can wait for the receiver, and has not kept to the host's clock by now, is playing a file.
_UNPACED_AFTER_S = 3.0
# The least delay is taken over this span, in which a sample clock that is 100 ppm off drifts by 1 ms.
_DELAY_SPAN_S = 10.0
_RECEIVE_TIMEOUT_S = 0.1  # also the longest that closing an inbox takes


class ArrivalClock:
    """Converts the host's monotonic clock to receiver time, for one run of the input.

    A batch is never read before its last sample was taken, so the least of the recent differences between
    the two clocks is the nearest to the true one. A file or a lockstep simulation has no relation to the
    host's clock: there, an item counts as arriving with the batch that was being read.
    """

    def __init__(self, *, live: bool, real_time: bool) -> None:
        self.now_s = 0.0  # the end of the newest batch
        self._real_time = real_time
        self._paced: bool | None = None if live else False  # whether the stream keeps to the host's clock
        self._read_s = 0.0
        self._first: tuple[float, float] | None = None  # host time and receiver time
        self._mark: tuple[float, float] | None = None  # the same, where the present span of pace began
        self._offsets: deque[tuple[float, float]] = deque()  # host time, and host less receiver time; rising

    def advance(self, start_s: float, end_s: float, host_s: float, *, discontinuity: bool = False) -> None:
        """Take note of a batch that has just been read."""
        self.now_s = end_s
        self._read_s += end_s - start_s
        self._first = self._first or (host_s, end_s)
        offsets, offset_s = self._offsets, host_s - end_s
        while offsets and (discontinuity or offsets[-1][1] >= offset_s):
            offsets.pop()
        offsets.append((host_s, offset_s))
        while offsets[0][0] < host_s - _DELAY_SPAN_S:
            offsets.popleft()
        if self._paced is None:
            self._judge_pace(host_s)

    def time_of(self, host_s: float) -> float | None:
        """Return the receiver time at a host time, negative before the first sample; None until known."""
        if self._paced is None or self._first is None:
            return None
        if self._paced:
            return host_s - self._offsets[0][1]
        return self._first[1] if host_s <= self._first[0] else self.now_s

    def _judge_pace(self, host_s: float) -> None:
        marked_host_s, marked_s = self._mark = self._mark or (host_s, self.now_s)
        if self.now_s - marked_s < _PACE_SPAN_S:
            return
        self._mark = host_s, self.now_s
        pace = (host_s - marked_host_s) / (self.now_s - marked_s)
        slowest = math.inf if self._real_time else 1 + _PACE_TOLERANCE
        if self._read_s >= _BACKLOG_S and 1 - _PACE_TOLERANCE <= pace <= slowest:
            self._paced = True
        elif self._read_s >= _UNPACED_AFTER_S:
            self._paced = self._real_time


class Inbox(Generic[_Item]):
    """Reads a live source in a thread of its own. When it is full, the oldest items give way.

    `receive` waits up to the seconds that it is given, and returns what came. An exception that it raises
    ends the thread, and is raised again by `take`. Close the inbox before the source that it reads.
    """

    def __init__(self, name: str, receive: Callable[[float], Iterable[_Item]], capacity: int = 4096) -> None:
        self._receive = receive
        self._items: deque[tuple[float, _Item]] = deque(maxlen=capacity)
        self._lock = threading.Lock()
        self._closed = threading.Event()
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._listen, name=name, daemon=True)
        self._thread.start()

    def take(self, clock: ArrivalClock) -> list[tuple[float, _Item]]:
        """Return the items that had arrived by `clock.now_s`, each after its receiver time of arrival."""
        taken = []
        with self._lock:
            while self._items:
                time_s = clock.time_of(self._items[0][0])
                if time_s is None or time_s > clock.now_s:
                    break
                taken.append((time_s, self._items.popleft()[1]))
            if self._error is not None and not taken and not self._items:
                raise self._error
        return taken

    def close(self) -> None:
        self._closed.set()
        self._thread.join()

    def _listen(self) -> None:
        try:
            while not self._closed.is_set():
                for item in self._receive(_RECEIVE_TIMEOUT_S):
                    with self._lock:
                        self._items.append((time.monotonic(), item))
        except Exception as error:
            self._error = error
