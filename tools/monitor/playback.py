"""Replays a log at a pace that the page can change: pause, seek and speed."""

import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any, Protocol

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.records import Record

# Below the slowest, a fix would count as stale before the next one came.
SLOWEST, FASTEST = 0.5, 1000.0
_NAP_S = 0.05
_LONGEST_GAP_S = 5.0  # a longer gap in the log is cut to this


class Screen(Protocol):
    def show(self, record: Record) -> None: ...

    def show_on_page(self, record: Record) -> None: ...

    def clear_page(self) -> None: ...

    def tick(self) -> None: ...


def _positioned(records: Iterable[Record]) -> Iterator[tuple[float, Record]]:
    """Yield each record after its seconds from the log's start, which run on where receiver time restarts."""
    position_s, reached_s = 0.0, None
    for record in records:
        time_s: float = getattr(record, "time_s", 0.0)
        if reached_s is not None:
            position_s += min(max(time_s - reached_s, 0.0), _LONGEST_GAP_S)
        reached_s = time_s
        yield position_s, record


class Playback:
    """`play` runs in one thread, and `command` comes from another.

    After a seek backwards only the page sees records again. Every other output gets each of them once.
    """

    def __init__(self, read: Callable[[], Iterator[Record]], *, real_time: bool, rereadable: bool) -> None:
        self._read, self._rereadable = read, rereadable
        self._records = _positioned(read())
        self._lock = threading.Lock()
        self._speed = 1.0
        self._paused = False
        self._position_s = 0.0 if real_time else math.inf  # up to which records are due
        self._shown_s = self._length_s = self._paused_for_s = 0.0
        self._advanced_s = time.monotonic()
        self._rewind = self._seeking = self._ended = False
        self._read_count = self._output_count = 0

    def measure(self) -> None:
        """Find the log's length meanwhile. A fault in it is reported when the replay gets there."""

        def scan() -> None:
            with suppress(InputError):
                for position_s, _ in _positioned(self._read()):
                    self._length_s = position_s

        if self._rereadable:
            threading.Thread(target=scan, name="log length", daemon=True).start()

    def clock(self) -> float:
        """Return a host time that stands still during a pause, so that the page does not go stale."""
        with self._lock:
            self._advance()
            return self._advanced_s - self._paused_for_s

    def state(self) -> dict[str, Any]:
        """While `seeking`, the records before the place sought are rushing past, and are not to be shown."""
        with self._lock:
            self._advance()
            length_s = max(self._length_s, self._shown_s)
            loading = self._position_s == math.inf
            return {
                "paused": self._paused,
                "speed": self._speed,
                "position_s": self._shown_s if loading or self._ended else min(self._position_s, length_s),
                "length_s": length_s,
                "seeking": self._seeking,
                "ended": self._ended,
            }

    def command(self, paused: bool | None, speed: float | None, position_s: float | None) -> None:
        with self._lock:
            self._advance()
            if self._ended and paused is False and position_s is None:
                position_s = -_NAP_S  # before the first record, which may be the only one
            elif self._ended and position_s is not None and paused is None:
                paused = True  # as the button has said since the end
            self._paused = self._paused if paused is None else paused
            self._speed = speed or self._speed
            if position_s is None or (position_s < self._shown_s and not self._rereadable):
                return
            self._rewind |= position_s < self._shown_s
            self._ended &= not self._rewind
            self._position_s, self._seeking = max(position_s, 0.0), not self._ended

    def play(self, screen: Screen) -> None:
        """Return at the log's end."""
        self._advanced_s = time.monotonic()
        while True:
            with self._lock:
                rewinds, self._rewind = self._rewind, False
                self._shown_s = 0.0 if rewinds else self._shown_s
            if rewinds:
                self._read_count, self._records = 0, _positioned(self._read())
                screen.clear_page()
            if (item := next(self._records, None)) is None:
                with self._lock:
                    self._ended, self._seeking = not self._rewind, self._rewind
                return
            position_s, record = item
            screen.tick()
            while not (due := self._claim(position_s)) and not self._rewind:
                time.sleep(_NAP_S)
                screen.tick()
            if not due:
                continue
            self._read_count += 1
            (screen.show if self._read_count > self._output_count else screen.show_on_page)(record)
            self._output_count = max(self._output_count, self._read_count)

    def await_rewind(self, screen: Screen) -> None:
        while not self._rewind:
            time.sleep(_NAP_S)
            screen.tick()

    def _claim(self, position_s: float) -> bool:
        """Return whether a record is due. The first that is not ends a seek."""
        with self._lock:
            self._advance()
            if self._rewind:
                return False
            if position_s > self._position_s:
                self._seeking = False
                return False
            self._shown_s = position_s
            return True

    def _advance(self) -> None:
        now_s = time.monotonic()
        elapsed_s, self._advanced_s = now_s - self._advanced_s, now_s
        if self._paused:
            self._paused_for_s += elapsed_s
        elif not self._seeking:
            self._position_s += self._speed * elapsed_s
