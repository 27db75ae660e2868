"""Dates for formats that need one. The signal carries no UTC, so they come from the host's clock."""

import time
from datetime import UTC, datetime

from ntnfix.tools.outputs.freshness import Clock

_LEAST_STEP_S = 0.02  # gpsd takes sentences up to 10 ms apart for one epoch
_MAX_LAG_S = 2.0


class UtcStamps:
    """Strictly rising dates that keep the spacing of receiver time.

    They run ahead of the host in a run faster than real time, and never fall far behind it.
    """

    def __init__(self, host_clock: Clock = time.time) -> None:
        self._host_clock = host_clock
        self._offset_s = -float("inf")
        self._last_s = -float("inf")

    def at(self, time_s: float) -> datetime:
        """Return the date of a receiver time."""
        now_s = self._host_clock()
        stamp_s = time_s + self._offset_s
        if stamp_s < now_s - _MAX_LAG_S or stamp_s < self._last_s + _LEAST_STEP_S:
            stamp_s = max(now_s, self._last_s + _LEAST_STEP_S)
            self._offset_s = stamp_s - time_s
        return self._issue(stamp_s)

    def now(self) -> datetime:
        """Return a date for something that has no receiver time."""
        return self._issue(max(self._host_clock(), self._last_s + _LEAST_STEP_S))

    def _issue(self, stamp_s: float) -> datetime:
        self._last_s = round(stamp_s, 2)
        return datetime.fromtimestamp(self._last_s, UTC)


def iso_8601(date: datetime) -> str:
    return date.isoformat(timespec="milliseconds").replace("+00:00", "Z")
