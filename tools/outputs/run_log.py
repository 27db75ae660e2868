"""A run's records as JSON Lines, written as they come."""

import dataclasses
import json
import math
import time
from pathlib import Path

from ntnfix.ntn_core.messages.codec import to_map
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import (
    Aid,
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
from ntnfix.tools.outputs.freshness import Clock, Freshness
from ntnfix.tools.outputs.whole_files import GrowingFile

FORMAT_VERSION = 1
FIXES_FILE = "fixes.jsonl"
OBSERVABLES_FILE = "observables.jsonl"
MONITOR_FILE = "monitor.jsonl"
LOG_FILES = (FIXES_FILE, OBSERVABLES_FILE, MONITOR_FILE)

# The monitor's log mixes several records, told apart by the key `kind`.
MONITOR_KINDS: dict[str, type] = {
    "event": Event,
    "status": ReceiverStatus,
    "truth": Truth,
    "aid": Aid,
    "access_attempt": AccessAttempt,
    "sensors": SensorReading,
}
_KIND_NAMES = {kind: name for name, kind in MONITOR_KINDS.items()}

_STATUS_PERIOD_S = 1.0  # as often as fixes come
_DETAIL_PERIOD_S = 5.0  # of spectra and predictions, which are most of the bytes


def _line(fields: dict[str, object]) -> str:
    return json.dumps({"format_version": FORMAT_VERSION, **fields}, allow_nan=False) + "\n"


class _Period:
    """Lets one through in each period of receiver time."""

    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        self._index: int | None = None

    def is_due(self, time_s: float) -> bool:
        previous, self._index = self._index, math.floor(time_s / self._period_s)
        return self._index != previous


class RunLog:
    """Keeps every fix, observable, event and truth, and enough of the rest for a replay."""

    def __init__(self, directory: Path, clock: Clock = time.monotonic) -> None:
        self._fixes, self._observables, self._monitor = (GrowingFile(directory / name) for name in LOG_FILES)
        self._freshness = Freshness(clock)
        self._said_stale = False
        self._observed = False  # since the last fix
        self._status_period = _Period(_STATUS_PERIOD_S)
        self._spectrum_period = _Period(_DETAIL_PERIOD_S)
        self._aid_period = _Period(_DETAIL_PERIOD_S)

    def feed(self, record: Record) -> None:
        match record:
            case Fix():
                if not self._observed:  # a bare time, so that `nav` replays the coasting too
                    self._observables.append(_line({"time_s": record.time_s}))
                self._fixes.append(_line(to_map(record)))
                self._observed = False
                self._freshness.take(record)
                self._said_stale = False
            case Observable():
                self._observables.append(_line(to_map(record)))
                self._observed = True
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
        for file in (self._fixes, self._observables, self._monitor):
            file.close()

    def _log(self, record: Record) -> None:
        self._monitor.append(_line({"kind": _KIND_NAMES[type(record)], **to_map(record)}))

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
