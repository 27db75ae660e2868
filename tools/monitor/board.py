"""What the monitor knows. One thread posts records to it, and the server's thread reads it."""

import dataclasses
import secrets
import threading
import time
from collections import Counter, deque
from typing import Any, NamedTuple

from ntnfix.nav.outputs.uplink import PRACH_HALF_WINDOW_US, TE_NTN_US
from ntnfix.ntn_core.messages.codec import to_map
from ntnfix.ntn_core.messages.records import (
    Aid,
    Event,
    Fix,
    Observable,
    ReceiverStatus,
    Record,
    SensorReading,
    Truth,
)
from ntnfix.ntn_core.messages.uplink import AccessAttempt
from ntnfix.tools.monitor.page_history import COLUMNS, LIMITS, RECENT_EPOCHS, PageHistory
from ntnfix.tools.monitor.situation import OUTCOMES, Situation
from ntnfix.tools.outputs.freshness import STALE_AFTER_S, Clock
from ntnfix.tools.outputs.position import current_fix
from ntnfix.tools.outputs.run_log import FORMAT_VERSION

_MAX_CODES = 200  # a peer may send any


class Reading(NamedTuple):
    """The present, for programs that watch the service. `fix` and `status` are None unless current."""

    state: str
    explanation: str
    fix: Fix | None
    fix_age_s: float | None
    status: ReceiverStatus | None
    warnings: list[str]
    fixes: dict[str, int]
    events: dict[str, int]

    @property
    def is_healthy(self) -> bool:
        """A coasting position is only a prediction, and an ambiguous one may be the mirror image."""
        return self.state == "fix"


class Board:
    """Readers copy references under the lock and do their work outside it, so `post` hardly waits."""

    def __init__(self, clock: Clock = time.monotonic) -> None:
        self._lock = threading.Lock()
        self._clock = clock
        self._fix_counts: Counter[str] = Counter()
        self._event_counts: Counter[str] = Counter()
        self.clear()

    def clear(self) -> None:
        with self._lock:
            self._situation = Situation(self._clock)
            self._start_again()

    def _start_again(self) -> None:
        self._run = secrets.token_hex(4)  # tells a page that its history is of another time base
        self._history = PageHistory()
        self._fixes: deque[Fix] = deque(maxlen=RECENT_EPOCHS)
        self._aid: Aid | None = None
        self._sensors: SensorReading | None = None
        self._spectrum_db: tuple[float, ...] = ()
        self._correlation: tuple[float, ...] = ()

    def post(self, record: Record) -> None:
        with self._lock:
            restarts = self._situation.restarts
            self._situation.feed(record)
            if self._situation.restarts != restarts:
                self._start_again()
            match record:
                case Fix():
                    self._fix_counts[record.status] += 1
                    self._fixes.append(record)
                    self._history.take_fix(record)
                case Observable():
                    self._history.take_observable(record)
                case ReceiverStatus():
                    self._history.take_status(record)
                    self._spectrum_db = record.spectrum_db or self._spectrum_db
                    locked = any(cell.locked for cell in record.cells)
                    self._correlation = (record.correlation or self._correlation) if locked else ()
                case Truth():
                    self._history.take_truth(record)
                case SensorReading():
                    self._sensors = record
                case AccessAttempt():
                    self._history.take_attempt(record)
                case Aid():
                    self._aid = record
                case Event() if record.code in self._event_counts or len(self._event_counts) < _MAX_CODES:
                    self._event_counts[record.code] += 1

    def reading(self) -> Reading:
        with self._lock:
            situation = self._situation
            return Reading(
                state=(state := situation.state),
                explanation=situation.explanation,
                fix=situation.freshness.current,
                fix_age_s=situation.freshness.age_s,
                status=None if state == "stale" else situation.status,
                warnings=[warning.code for warning in situation.warnings.all],
                fixes=dict(self._fix_counts),
                events=dict(self._event_counts),
            )

    def fix(self) -> dict[str, Any]:
        """Return the current fix, which has no position once fixes have stopped."""
        with self._lock:
            freshness = self._situation.freshness
            last, stale, age_s = freshness.last, freshness.stale, freshness.age_s
        return {**current_fix(last, stale), "age_s": age_s}

    def fixes(self, after_s: float) -> dict[str, Any]:
        """Return the recent fixes that are later than a receiver time."""
        with self._lock:
            fixes, stale = list(self._fixes), self._situation.freshness.stale
        later = [to_map(fix) for fix in fixes if fix.time_s > after_s]
        return {"format_version": FORMAT_VERSION, "stale": stale, "fixes": later}

    def page_state(self, run: str, after: int) -> dict[str, Any]:
        """Return the present, and the rows that a page lacks if it has those of `run` up to `after`."""
        with self._lock:
            situation = self._situation
            whole = run != self._run
            status = situation.status and dataclasses.replace(
                situation.status, searched_uv=(), spectrum_db=self._spectrum_db, correlation=self._correlation
            )
            records = {
                "fix": situation.freshness.last,
                "status": status,
                "aid": self._aid,
                "sensors": self._sensors,
            }
            lists: dict[str, list[Any]] = {
                "events": list(situation.events),
                "warnings": situation.warnings.all,
                "cleared": list(situation.cleared.values()),
            }
            state: dict[str, Any] = {
                "run": self._run,
                "state": situation.state,
                "explanation": situation.explanation,
                "age_s": situation.age_s,
                "search": self._history.search,
                "outcomes": dict(self._history.outcomes),
                "mirror": self._history.mirror_deg,
                "rows": self._history.rows_after(0 if whole else after),
            }
        if whole:
            state["layout"] = _layout()
        state |= {name: [to_map(item) for item in items] for name, items in lists.items()}
        return state | {name: record and to_map(record) for name, record in records.items()}


def _layout() -> dict[str, Any]:
    """Return what a page needs once: the shape of the tables, and the limits for a fix that states none."""
    return {
        "columns": COLUMNS,
        "limits": LIMITS,
        "outcomes": OUTCOMES,
        "stale_after_s": STALE_AFTER_S,
        "prach_half_window_us": PRACH_HALF_WINDOW_US,
        "te_ntn_us": TE_NTN_US,
    }
