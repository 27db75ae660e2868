"""Notices a live source that has stopped, or that delivers fewer samples than its rate promises."""

import logging
import math

_log = logging.getLogger(__name__)

# Design choices. A read that took this long had to wait, so at its end no samples were queued; between two
# such moments, all that the source could deliver has been counted.
_WAITED_S = 5e-4
_SPAN_S = 2.0  # a chunk of 4 ms more or less is then 0.2 %
_LEAST_SHARE = 0.95
# The link is not to blame if the receiver was away for half the radio's buffer, or had no time to spare.
_LONGEST_ABSENCE_S, _LEAST_IDLE_SHARE = 0.25, 0.2
_REMINDER_S = 60.0


class SilenceWatch:
    """Says once that a sender has stopped, and again when it is back. Its start may take any time."""

    def __init__(self, name: str, patience_s: float) -> None:
        self._name = name
        self._patience_s = patience_s
        self._silent_s: float | None = None

    def heard(self) -> None:
        if self._silent_s is not None and self._silent_s >= self._patience_s:
            _log.warning("Samples are coming from %s again.", self._name)
        self._silent_s = 0.0

    def waited(self, timeout_s: float) -> None:
        if self._silent_s is None or self._silent_s >= self._patience_s:
            return
        self._silent_s += timeout_s
        if self._silent_s >= self._patience_s:
            _log.warning(
                "%s has sent nothing for %g s. Waiting for it to go on.", self._name, self._patience_s
            )


class RateWatch:
    """Counts a real-time stream's samples against the host's clock, since a slow link may flag no loss."""

    def __init__(self, sample_rate_hz: float) -> None:
        self._rate_hz = sample_rate_hz
        self._since_s: float | None = None
        self._left_s = self._told_s = -math.inf
        self._count, self._idle_s = 0, 0.0

    def note(self, count: int, asked_s: float, answered_s: float) -> None:
        """Take the samples that one read gave, and the host's time before and after it."""
        waited_s = answered_s - asked_s
        if asked_s - self._left_s > _LONGEST_ABSENCE_S:
            self._since_s = None
        if count == 0:
            self._idle_s += waited_s
            return  # a long silence then counts as an absence, since it is no slow link
        self._left_s = answered_s
        self._count, self._idle_s = self._count + count, self._idle_s + waited_s
        span_s = math.inf if self._since_s is None else answered_s - self._since_s
        if waited_s < _WAITED_S or span_s < _SPAN_S:
            return
        is_slow = self._count < _LEAST_SHARE * self._rate_hz * span_s
        if is_slow and self._idle_s > _LEAST_IDLE_SHARE * span_s and answered_s - self._told_s > _REMINDER_S:
            self._told_s = answered_s
            _log.warning(
                "Only %.3g MS/s arrive of the %.4g MS/s that were set, so samples are being lost: the link "
                "to the radio is too slow. Lower --sample-rate, or use fewer channels or a faster link.",
                self._count / span_s / 1e6,
                self._rate_hz / 1e6,
            )
        self._since_s, self._count, self._idle_s = answered_s, 0, 0.0
