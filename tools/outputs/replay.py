"""Reads back what `--out` wrote, with the earlier parts of a service's logs."""

import gzip
import heapq
import logging
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, groupby
from pathlib import Path
from typing import Any, NamedTuple

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.files.observables_file import MAX_OBSERVABLES_PER_EPOCH, read_epochs
from ntnfix.ntn_core.files.textfile import MAX_LINE_CHARS, json_values, read_lines, row_error
from ntnfix.ntn_core.messages.codec import from_map
from ntnfix.ntn_core.messages.records import Epoch, Fix, Observable, Record, SensorReading, Truth
from ntnfix.tools.outputs.freshness import RestartWatch
from ntnfix.tools.outputs.parts import earlier_parts
from ntnfix.tools.outputs.run_log import (
    FIXES_FILE,
    FORMAT_VERSION,
    LINE_START,
    MONITOR_FILE,
    MONITOR_KINDS,
    OBSERVABLES_FILE,
    last_run,
)

_LOG = logging.getLogger(__name__)
_RECORDS_HELD = 1000
_EPOCH_KINDS = ("epoch", "sensors")

# A service's number for the run; in a log without those, how often receiver time has gone back.
TimeBase = tuple[int, int]


class _Entry(NamedTuple):
    base: TimeBase
    time_s: float
    record: Any


def read_run(path: Path | str) -> Iterator[Record]:
    """Yield a run's records in time order, each fix after the records of its instant.

    `path` is a run's folder, or a file of fixes as `--json` prints them. A line that was cut off is
    passed over.
    """
    path = Path(path)
    fixes = path / FIXES_FILE if path.is_dir() else path
    if not (files := _files_of(fixes)):
        raise InputError(f"there is no log of fixes at {fixes}")
    if files[0].is_file() and next(_entries(files, Fix), None) is None:
        raise InputError(f"{fixes} holds no fixes")
    logs = [_entries(files, Fix)]
    if fixes.name == FIXES_FILE:
        measured = _entries(_files_of(fixes.with_name(OBSERVABLES_FILE)), Observable)
        logs[:0] = [
            _entries(_files_of(fixes.with_name(MONITOR_FILE)), None),
            (entry for entry in measured if isinstance(entry.record, Observable)),
        ]
    return (entry.record for entry in heapq.merge(*logs, key=lambda entry: entry[:2]))


def epochs_in(path: Path) -> Iterator[tuple[TimeBase, Epoch]]:
    """Yield the epochs of any file of observables. A run's log is joined with those that lie beside it."""
    path = path / OBSERVABLES_FILE if path.is_dir() else path
    if path.name == OBSERVABLES_FILE and _files_of(path.with_name(MONITOR_FILE)):
        return _logged_epochs(path)
    return (((0, 0), epoch) for epoch in read_epochs(path))


def _logged_epochs(observables: Path) -> Iterator[tuple[TimeBase, Epoch]]:
    """Yield each epoch as the run's navigator had it, the sensors' values included."""
    if not (files := _files_of(observables)) or next(_entries(files, Observable), None) is None:
        raise InputError(f"{observables} holds no observables")
    rest = _entries(_files_of(observables.with_name(MONITOR_FILE)), None, _EPOCH_KINDS)
    measured = ((entry, True) for entry in _entries(files, Observable))
    merged = heapq.merge(measured, ((entry, False) for entry in rest), key=lambda item: item[0][:2])
    for (base, time_s), group in groupby(merged, key=lambda item: item[0][:2]):
        epoch, sensors, answered = Epoch(time_s), None, False
        seen: dict[Observable, None] = {}  # a row pasted twice is no new evidence
        for (*_, record), is_measured in group:
            answered |= is_measured
            if isinstance(record, Observable) and len(seen) < MAX_OBSERVABLES_PER_EPOCH:
                seen[record] = None
            elif isinstance(record, SensorReading):
                sensors = record
            elif isinstance(record, Epoch):
                epoch = record
        if answered:
            yield base, replace(epoch, observables=tuple(seen), sensors=sensors)


def _files_of(log: Path) -> list[Path]:
    """Return a log and its earlier parts, oldest first. Their own first lines tell the order."""
    current = [log] if log.exists() else []
    if log.name not in (FIXES_FILE, OBSERVABLES_FILE, MONITOR_FILE) or not log.parent.is_dir():
        return current
    parts = earlier_parts(log)
    if not parts or last_run(log) == 0:  # no service wrote it, so the parts are of some other run
        return current
    starts = {part: start for part in parts if (start := _start_of(part)) is not None}
    return [*sorted(starts, key=starts.__getitem__), *current]


def _start_of(part: Path) -> tuple[float, float] | None:
    try:
        for _, fields in json_values(part, _whole_lines(part)):
            if isinstance(fields, dict) and isinstance(fields.get("time_s"), int | float):
                return _run_in(fields), fields["time_s"]
    except InputError as error:
        _LOG.warning("This part of the log is left out: %s.", error)
    return None


def _run_in(fields: dict[str, Any]) -> int:
    return run if type(run := fields.get("run")) is int else 0


def _whole_lines(path: Path) -> Iterator[tuple[int, str]]:
    for number, text in _unzipped_lines(path) if path.suffix == ".gz" else read_lines(path):
        if text.startswith(LINE_START) and not text.rstrip().endswith("}"):
            _LOG.warning("%s, row %d: the line was cut off, and is left out.", path, number)
        else:
            yield number, text


def _unzipped_lines(path: Path) -> Iterator[tuple[int, str]]:
    try:
        with gzip.open(path, "rt", encoding="utf-8", errors="replace") as file:
            yield from enumerate(iter(lambda: file.readline(MAX_LINE_CHARS), ""), 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"cannot read {path}: {error}") from None


def _entries(files: list[Path], kind: type | None, names: Iterable[str] = MONITOR_KINDS) -> Iterator[_Entry]:
    """Yield the files' records in order, though their kinds overtook one another as they were written."""
    restarts, watch = 0, RestartWatch()
    held: list[tuple[TimeBase, float, int, Record]] = []
    for serial, (run, record) in enumerate(
        chain.from_iterable(_records(file, kind, names) for file in files)
    ):
        restarts += watch.has_restarted(record)
        heapq.heappush(held, ((run, 0 if run else restarts), record.time_s, serial, record))
        if len(held) > _RECORDS_HELD:
            base, time_s, _, oldest = heapq.heappop(held)
            yield _Entry(base, time_s, oldest)
    yield from (_Entry(base, time_s, record) for base, time_s, _, record in sorted(held))


def _records(path: Path, kind: type | None, names: Iterable[str]) -> Iterator[tuple[int, Any]]:
    for row, fields in json_values(path, _whole_lines(path)):
        try:
            if (record := _record(fields, kind, names)) is not None:
                yield _run_in(fields), record
        except InputError as error:
            raise row_error(path, row, error) from None


def _record(fields: Any, kind: type | None, names: Iterable[str]) -> Record | None:
    """Return the line's record, unless it is of a kind that is not wanted or that a later version added."""
    if not isinstance(fields, dict):
        raise InputError("this is not a JSON object")
    if fields.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(f"this ntnfix reads only format version {FORMAT_VERSION}")
    if kind is Fix and "status" not in fields:
        raise InputError("this is no fix; name a run's folder, or a file of fixes as --json prints them")
    if kind is Observable and "sat_id" not in fields:
        kind = Epoch  # in which nothing was measured
    if kind is None and (name := str(fields.get("kind"))) in names:
        kind = MONITOR_KINDS[name]
    record: Record | None = None if kind is None else from_map(kind, fields)
    if isinstance(record, Fix | Truth) and abs(record.lat_deg or 0) > 90:
        raise InputError(f"{record.lat_deg:g} is not a latitude")
    return record
