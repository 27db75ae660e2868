"""A run's records as JSON Lines, written as they come."""

import dataclasses
import json
import math
import re
import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from ntnfix import __version__
from ntnfix.ntn_core.messages.codec import to_map
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import (
    Aid,
    Epoch,
    Event,
    Fix,
    Observable,
    ReceiverStatus,
    Record,
    SensorReading,
    Truth,
    fixes_stopped,
)
from ntnfix.ntn_core.messages.uplink import AccessAttempt
from ntnfix.tools.outputs.freshness import Clock, Freshness, RestartWatch
from ntnfix.tools.outputs.utc import iso_8601
from ntnfix.tools.outputs.whole_files import LineFile, tail_of

FORMAT_VERSION = 1
FIXES_FILE = "fixes.jsonl"
OBSERVABLES_FILE = "observables.jsonl"
MONITOR_FILE = "monitor.jsonl"
LOG_FILES = (FIXES_FILE, OBSERVABLES_FILE, MONITOR_FILE)
LINE_START = '{"format_version": '
_RUN = re.compile(rb'{"format_version": \d+, "run": (\d{1,18}),')

# The monitor's log mixes several records, told apart by the key `kind`.
MONITOR_KINDS: dict[str, type] = {
    "event": Event,
    "status": ReceiverStatus,
    "truth": Truth,
    "aid": Aid,
    "access_attempt": AccessAttempt,
    "sensors": SensorReading,
    "epoch": Epoch,
}
_KIND_NAMES = {kind: name for name, kind in MONITOR_KINDS.items()}

_STATUS_PERIOD_S = 1.0  # as often as fixes come
_DETAIL_PERIOD_S = 5.0  # of spectra and predictions, which are most of the bytes


def last_run(log: Path) -> int | None:
    """Return a service's number for the run in a log's last line: 0 if it has none, None with no line."""
    with suppress(OSError):
        if line := tail_of(log).rpartition(b"\n")[0].rpartition(b"\n")[2]:
            return int(found[1]) if (found := _RUN.match(line)) else 0
    return None


class _Period:
    """Lets one through in each period of receiver time."""

    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        self._index: int | None = None

    def is_due(self, time_s: float) -> bool:
        previous, self._index = self._index, math.floor(time_s / self._period_s)
        return self._index != previous


class RunLog:
    """Keeps every fix, observable, event and truth, and enough of the rest for a replay.

    In a log that is `continued`, each line says to which run it belongs, since the three files may be
    rotated apart and receiver time starts again at every restart.
    """

    def __init__(self, directory: Path, clock: Clock = time.monotonic, *, continued: bool = False) -> None:
        self._fixes, self._observables, self._monitor = (LineFile(directory / name) for name in LOG_FILES)
        self._head: dict[str, int] = {"format_version": FORMAT_VERSION}
        self._restart_watch = RestartWatch() if continued else None
        if continued:
            self._begin_run(max(last_run(directory / name) or 0 for name in LOG_FILES))
        self._freshness = Freshness(clock)
        self._said_stale = False
        self._observed = False  # since the last fix
        self._status_period = _Period(_STATUS_PERIOD_S)
        self._spectrum_period = _Period(_DETAIL_PERIOD_S)
        self._aid_period = _Period(_DETAIL_PERIOD_S)

    def _begin_run(self, previous: int) -> None:
        """Number it by the host's clock in milliseconds, unless that has gone back."""
        self._head["run"] = max(time.time_ns() // 1_000_000, previous + 1)
        self._monitor.close()  # so that it is given a start line

    def feed(self, record: Record) -> None:
        if self._restart_watch is not None and self._restart_watch.has_restarted(record):
            self._begin_run(self._head["run"])
        if not self._monitor.is_open:
            start = {"kind": "start", "ntnfix_version": __version__, "utc": iso_8601(datetime.now(UTC))}
            self._monitor.append(self._line(start))
        match record:
            case Fix():
                if not self._observed:  # a bare time, so that `nav` replays the coasting too
                    self._observables.append(self._line({"time_s": record.time_s}))
                self._fixes.append(self._line(to_map(record)))
                self._observed = False
                self._freshness.take(record)
                self._said_stale = False
            case Observable():
                self._observables.append(self._line(to_map(record)))
                self._observed = True
            case Epoch():
                if (rest := dataclasses.replace(record, observables=(), sensors=None)) != Epoch(
                    record.time_s
                ):
                    self._log(rest)
            case ReceiverStatus():
                if self._status_period.is_due(record.time_s) or record.searched_uv:
                    self._log(self._lightened(record))
            case Aid():
                if self._aid_period.is_due(record.time_s):
                    self._log(record)
            case Event() if record.code == EventCode.FIXES_STOPPED:
                self._say_stopped(record)
            case Event() | Truth() | SensorReading() | AccessAttempt():
                self._log(record)

    def tick(self) -> None:
        last = self._freshness.last
        if last is not None and self._freshness.stale:
            self._say_stopped(fixes_stopped(last.time_s))

    def _say_stopped(self, event: Event) -> None:
        if not self._said_stale:
            self._said_stale = True
            self._log(event)

    def close(self) -> None:
        """A further record would open the files again."""
        for file in (self._fixes, self._observables, self._monitor):
            file.close()

    def _line(self, fields: dict[str, Any]) -> str:
        return json.dumps(self._head | fields, allow_nan=False) + "\n"

    def _log(self, record: Record) -> None:
        self._monitor.append(self._line({"kind": _KIND_NAMES[type(record)], **to_map(record)}))

    def _lightened(self, status: ReceiverStatus) -> ReceiverStatus:
        detailed = self._spectrum_period.is_due(status.time_s)
        return dataclasses.replace(
            status,
            searched_uv=tuple((round(u, 4), round(v, 4)) for u, v in status.searched_uv),
            spectrum_db=_rounded(status.spectrum_db, 1) if detailed else (),
            correlation=_rounded(status.correlation, 3) if detailed else (),
        )


def _rounded(values: tuple[float, ...], digits: int) -> tuple[float, ...]:
    """Return the values, or none of them if one is not finite and so could not be read back."""
    return tuple(round(float(value), digits) for value in values) if all(map(math.isfinite, values)) else ()
