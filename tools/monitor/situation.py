"""What an operator needs to know now, as both the page and the terminal view tell it."""

import time
from collections import deque

from ntnfix.ntn_core.messages.events import EPHEMERIS_CODES, EventCode
from ntnfix.ntn_core.messages.records import Event, Fix, ReceiverStatus, Record
from ntnfix.ntn_core.messages.uplink import AccessAttempt
from ntnfix.tools.monitor.standing import StandingWarning, StandingWarnings
from ntnfix.tools.outputs.freshness import STALE_AFTER_S, Clock, Freshness, RestartWatch

STATES = ("waiting", "stale", "searching", "tracking", "ambiguous", "coasting", "fix")
OUTCOMES = {
    "no_answer": "no answer",
    "other_index": "answered under another index, which still gives its timing",
    "msg3_failed": "answered, but Msg3 was not received",
    "missed_slot": "a slot was missed, which says nothing about the timing",
    "contention_lost": "another terminal won the contention",
    "rejected": "the gNB refused the connection",
    "abandoned": "cut short by a handover or a loss of lock",
    "connected": "connected",
}
_EVENTS_KEPT = 40
_ATTEMPTS_KEPT = 4
_WARNING_LIFE_S = 10.0  # of receiver time; after that it explains nothing


class Situation:
    """The newest fix, receiver status and events."""

    def __init__(self, clock: Clock = time.monotonic) -> None:
        self.freshness = Freshness(clock)
        self.status: ReceiverStatus | None = None
        self.events: deque[Event] = deque(maxlen=_EVENTS_KEPT)
        self.attempts: deque[AccessAttempt] = deque(maxlen=_ATTEMPTS_KEPT)
        self.warnings = StandingWarnings()
        self.cleared: dict[str, StandingWarning] = {}
        self.restarts = 0
        self._clock = clock
        self._heard_s: float | None = None
        self._restart_watch = RestartWatch()
        self._warning: Event | None = None  # the latest since there was a fix
        self._ephemeris_warning: Event | None = None

    def feed(self, record: Record) -> None:
        if self._restart_watch.has_restarted(record):
            self.restarts += 1
            self.attempts.clear()
            self._keep_trace(self.warnings.start_again())
            self.status = self.freshness.last = self._warning = self._ephemeris_warning = None
        self._keep_trace(self.warnings.feed(record))
        if isinstance(record, Fix | ReceiverStatus):
            self._heard_s = self._clock()
        match record:
            case Fix():
                self.freshness.take(record)
                if record.status == "fix":
                    self._warning = self._ephemeris_warning = None
            case ReceiverStatus():
                self.status = record
            case AccessAttempt():
                self.attempts.append(record)
            case Event():
                if record.code != EventCode.BEAM_CHANGE:  # one every 16 s would soon push out all the others
                    self.events.append(record)
                if record.warning:
                    self._warning = record
                    if record.code in EPHEMERIS_CODES:
                        self._ephemeris_warning = record

    def _keep_trace(self, cleared: list[StandingWarning]) -> None:
        """One of each kind, so that a sensor that comes and goes does not push a spoofer out."""
        for warning in cleared:
            self.cleared[warning.code] = warning

    @property
    def position(self) -> Fix | None:
        """The newest fix if it has a position, current or not."""
        fix = self.freshness.last
        return None if fix is None or fix.status == "none" else fix

    @property
    def age_s(self) -> float | None:
        """The age of the position or, without one, of any news: a slow search is not a stopped one."""
        if self.position is not None or self._heard_s is None:
            return self.freshness.age_s
        return self._clock() - self._heard_s

    @property
    def state(self) -> str:
        """One of `STATES`. Tracking means that a cell is locked, with no position."""
        if (age_s := self.age_s) is None:
            return "waiting"
        if age_s > STALE_AFTER_S:
            return "stale"
        if self.position is not None:
            return self.position.status
        return "tracking" if self.status and self.status.state == "tracking" else "searching"

    @property
    def summary(self) -> str:
        """A sentence on the state."""
        state = self.state
        if state == "stale":
            return "Fixes have stopped. The last position is not current." if self.position else _SILENCE
        return self._search_progress() if state == "searching" else _SUMMARIES[state]

    @property
    def explanation(self) -> str:
        """The summary, with the latest warning while that may be why there is no fix."""
        reason = self._reason()
        return self.summary if reason is None else f"{self.summary} {reason.text.rstrip('.')}."

    def _reason(self) -> Event | None:
        state, warning, status = self.state, self._warning, self.status
        if warning is None or state in ("stale", "fix"):
            return None
        # Under lock, what stands in the way is the ephemeris, whatever else has happened since.
        if state == "tracking" and self._ephemeris_warning is not None:
            return self._ephemeris_warning
        if status is None or state == "coasting":
            return warning
        if warning.code == EventCode.JAMMER:
            return warning if status.jammer else None
        return warning if status.time_s - warning.time_s < _WARNING_LIFE_S else None

    def _search_progress(self) -> str:
        if self.status is None:
            return "No position yet."
        if self.status.state == "reacquiring":
            return "Looking for the lost cell."
        if self.status.search_progress is None:
            return "Searching for a cell."
        return f"Searching the sky: {100 * self.status.search_progress:.0f} %."


_SILENCE = "Nothing is coming from the receiver."
_SUMMARIES = {
    "fix": "",
    "waiting": "Waiting for the receiver.",
    "tracking": "A cell is locked, with no position.",
    "ambiguous": "Other places within the radius fit the measurements too.",
    "coasting": "Predicting without measurements.",
}
