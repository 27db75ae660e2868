"""Reads back what `--out` wrote."""

import heapq
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.files.textfile import json_values, read_lines, row_error
from ntnfix.ntn_core.messages.codec import from_map
from ntnfix.ntn_core.messages.records import Epoch, Fix, Observable, Record, SensorReading, Truth
from ntnfix.tools.outputs.freshness import RestartWatch
from ntnfix.tools.outputs.run_log import (
    FIXES_FILE,
    FORMAT_VERSION,
    MONITOR_FILE,
    MONITOR_KINDS,
    OBSERVABLES_FILE,
)

_RECORDS_HELD = 1000


def read_run(path: Path | str) -> Iterator[Record]:
    """Yield a run's records in time order, each fix after the records of its instant.

    `path` is a run's folder, or a file of fixes as `--json` prints them. A last line that was cut off
    is passed over.
    """
    path = Path(path)
    fixes = path / FIXES_FILE if path.is_dir() else path
    if not fixes.exists():
        raise InputError(f"there is no log of fixes at {fixes}")
    if fixes.is_file() and next(_records(fixes, Fix), None) is None:
        raise InputError(f"{fixes} holds no fixes")
    logs: list[tuple[Path, type | None]] = [(fixes, Fix)]
    if fixes.name == FIXES_FILE:
        logs[:0] = [(fixes.with_name(MONITOR_FILE), None), (fixes.with_name(OBSERVABLES_FILE), Observable)]
    streams = [_ordered(_records(file, kind)) for file, kind in logs if file.exists()]
    return (record for *_, record in heapq.merge(*streams, key=lambda item: item[0]))


def with_logged_sensors(epochs: Iterator[Epoch], folder: Path) -> Iterator[Epoch]:
    """Give a run's epochs the sensors' values that its navigator had."""
    log = folder / MONITOR_FILE
    records = _records(log, None) if log.exists() else ()
    readings = (record for record in records if isinstance(record, SensorReading))
    reading = next(readings, None)
    for epoch in epochs:
        if reading is not None and reading.time_s == epoch.time_s:
            epoch, reading = replace(epoch, sensors=reading), next(readings, None)
        yield epoch


def _ordered(records: Iterator[Any]) -> Iterator[tuple[tuple[int, float], int, Record]]:
    """Sort a log whose kinds overtook one another: by how often the source had restarted, then by time."""
    restarts = 0
    watch = RestartWatch()
    held: list[tuple[tuple[int, float], int, Record]] = []
    for serial, record in enumerate(records):
        if watch.has_restarted(record):
            restarts += 1
        heapq.heappush(held, ((restarts, record.time_s), serial, record))
        if len(held) > _RECORDS_HELD:
            yield heapq.heappop(held)
    yield from sorted(held)


def _records(path: Path, kind: type | None) -> Iterator[Any]:
    for row, fields in json_values(path, read_lines(path)):
        try:
            yield from _record(fields, kind)
        except InputError as error:
            raise row_error(path, row, error) from None


def _record(fields: Any, kind: type | None) -> Iterator[Any]:
    """Yield the line's record, unless it marks an empty epoch or is of a kind that a later version added."""
    if not isinstance(fields, dict):
        raise InputError("this is not a JSON object")
    if fields.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(f"this ntnfix reads only format version {FORMAT_VERSION}")
    if kind is Fix and "status" not in fields:
        raise InputError("this is no fix; name a run's folder, or a file of fixes as --json prints them")
    if kind is Observable and "sat_id" not in fields:
        return
    if kind := kind or MONITOR_KINDS.get(str(fields.get("kind"))):
        record: Record = from_map(kind, fields)
        if isinstance(record, Fix | Truth) and abs(record.lat_deg or 0) > 90:
            raise InputError(f"{record.lat_deg:g} is not a latitude")
        yield record
