"""Whether fixes are still coming, and whether their source has started again."""

import time
from collections.abc import Callable

from ntnfix.ntn_core.messages.records import Epoch, Fix, Observable, ReceiverStatus, Record, Truth

Clock = Callable[[], float]

# Fixes come once a second. This leaves a tick's time in which to say so within three seconds.
STALE_AFTER_S = 2.5


def is_usable(fix: Fix) -> bool:
    """Return whether other programs may act on the position. An ambiguous one may be the mirror image."""
    return fix.status in ("fix", "coasting") and fix.lat_deg is not None and fix.lon_deg is not None


class Freshness:
    """The newest fix and its age."""

    def __init__(self, clock: Clock = time.monotonic) -> None:
        self._clock = clock
        self._arrival_s = 0.0
        self.last: Fix | None = None

    def take(self, fix: Fix) -> None:
        self._arrival_s = self._clock()
        self.last = fix

    @property
    def age_s(self) -> float | None:
        return None if self.last is None else self._clock() - self._arrival_s

    @property
    def stale(self) -> bool:
        """True once fixes have come and stopped."""
        return (self.age_s or 0.0) > STALE_AFTER_S

    @property
    def current(self) -> Fix | None:
        return None if self.stale else self.last


class RestartWatch:
    """Notices receiver time going back. Kinds of record overtake one another, so each is timed apart."""

    _JITTER_S = 1.5  # more than the one second by which records of a kind may be out of order

    def __init__(self) -> None:
        self._latest_s: dict[type, float] = {}

    def has_restarted(self, record: Record) -> bool:
        """Return true for the first record of a new time base."""
        if not isinstance(record, Epoch | Fix | Observable | ReceiverStatus | Truth):
            return False
        restarted = record.time_s < self._latest_s.get(type(record), record.time_s) - self._JITTER_S
        if restarted:
            self._latest_s.clear()
        self._latest_s[type(record)] = record.time_s
        return restarted
