"""What a service owes its host: systemd's notifications, SIGHUP, and a journal that does not fill up."""

import logging
import os
import re
import signal
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

_LOG = logging.getLogger(__name__)
_NOTIFY_EVERY_S = 1.0
# Design choices: a day of one recurring warning then takes 150 lines.
_LINES_IN_FULL, _SUMMARY_EVERY_S = 3, 600.0
_MAX_KINDS = 500
_NUMBER = re.compile(r"[-+]?\d+(\.\d+)?")


def notify_systemd(message: str) -> None:
    """sd_notify(3) is one datagram. Its bindings need a compiler, or wait when nobody is reading."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
            link.sendto(message.encode(), socket.MSG_DONTWAIT, re.sub("^@", "\0", address))


@dataclass
class _Repeats:
    since_s: float
    shown: int = 0
    held: int = 0
    latest: str = ""


class RepeatFilter(logging.Filter):
    """Lets a message through a few times, and from then on counts it. Numbers in it may differ."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self._clock = clock
        self._kinds: dict[str, _Repeats] = {}
        self._lock = threading.Lock()

    def filter(self, record: logging.LogRecord) -> bool:
        if record.name == _LOG.name:
            return True
        text = record.getMessage().strip()
        with self._lock:
            kind = _NUMBER.sub("#", text)
            if kind not in self._kinds and len(self._kinds) >= _MAX_KINDS:
                kind = ""
            repeats = self._kinds.setdefault(kind, _Repeats(self._clock()))
            if repeats.shown < _LINES_IN_FULL:
                repeats.shown += 1
                return True
            repeats.held, repeats.latest = repeats.held + 1, text
        return False

    def summarise(self, *, finally_: bool = False) -> None:
        """Log each count that is due. A message that has stopped is shown in full when it comes again."""
        now_s = self._clock()
        with self._lock:
            due = {k: v for k, v in self._kinds.items() if finally_ or now_s - v.since_s >= _SUMMARY_EVERY_S}
            for kind, repeats in due.items():
                del self._kinds[kind]
                if repeats.held:
                    self._kinds[kind] = _Repeats(now_s, _LINES_IN_FULL)
        for repeats in due.values():
            if repeats.held:
                times = "once more" if repeats.held == 1 else f"{repeats.held} more times"
                _LOG.warning(
                    "Repeated %s in %.0f s, lastly: %s", times, now_s - repeats.since_s, repeats.latest
                )


class Service:
    """Ticked by the main loop, so that systemd's watchdog notices if that hangs."""

    def __init__(self) -> None:
        self._hung_up = False
        self._notified_s = -_NOTIFY_EVERY_S
        self._period_s = _NOTIFY_EVERY_S
        with suppress(ValueError):
            self._period_s = min(self._period_s, float(os.environ.get("WATCHDOG_USEC", "")) / 4e6)
        self._repeats = RepeatFilter()
        for handler in logging.getLogger("ntnfix").handlers:
            handler.addFilter(self._repeats)
        signal.signal(signal.SIGHUP, self._on_hang_up)
        notify_systemd("READY=1")

    def _on_hang_up(self, *_: object) -> None:
        self._hung_up = True

    def take_hang_up(self) -> bool:
        hung_up, self._hung_up = self._hung_up, False
        return hung_up

    def tick(self, status: str) -> None:
        if time.monotonic() - self._notified_s >= self._period_s:
            self._notified_s = time.monotonic()
            notify_systemd(f"WATCHDOG=1\nSTATUS={status}")
            self._repeats.summarise()

    def close(self) -> None:
        notify_systemd("STOPPING=1")
        self._repeats.summarise(finally_=True)
