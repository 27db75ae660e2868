"""Sensor readings as rows of a table or as JSON objects."""

import difflib
import logging
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from typing import Any

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.files.textfile import Line, PathLike, json_values, quoted, row_error
from ntnfix.ntn_core.files.texttable import column_key, headed_table
from ntnfix.ntn_core.sensors.notices import Notices

FORMAT_VERSION = 1
COLUMNS = (
    *("heading_deg", "pitch_deg", "roll_deg", "heave_m", "speed_mps"),
    *("gnss_lat_deg", "gnss_lon_deg", "gnss_height_m", "gnss_east_mps", "gnss_north_mps"),
    *("antenna_azimuth_deg", "antenna_elevation_deg", "antenna_sigma_deg", "antenna_tracking"),
)

_LOG = logging.getLogger(__name__)
_KEYS = {column_key(name): name for name in ("time_s", *COLUMNS)}
# What our own logs write beside the values.
_OTHER_KEYS = ("source", "device", "hasgnss", "gnsssteering", "formatversion", "kind")
_NOT_MEASURED = frozenset(("", "nan", "na", "n/a", "#n/a", "null", "none", "-"))
_TRUTH = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_MOST_DAMAGE = 10_000  # rows, beyond the count of the sound ones so far
_MOST_LABELS = 256  # bounds what a damaged source can cost
_key = lru_cache(maxsize=256)(column_key)


class Labels:
    """The values of `source`. One that is typed in two ways is one sensor, under its first spelling."""

    def __init__(self) -> None:
        self._first: dict[str, str] = {}

    def source(self, name: str, label: str) -> str:
        label = " ".join(label.split())[:32]
        key = unicodedata.normalize("NFKC", label).casefold().rstrip(".")
        if len(self._first) < _MOST_LABELS:
            self._first.setdefault(key, label)
        return f"{name} ({self._first.get(key, label)})" if label else name


def table_readings(
    path: PathLike, name: str, lines: Iterator[Line], notices: Notices
) -> Iterator[dict[str, Any]]:
    table = headed_table(path, lines, lambda keys: len(keys & _KEYS.keys()) >= 2)
    if table is None:
        raise InputError(
            f"{path} is no file of sensor readings: not NMEA 0183, or a table with time_s and one of "
            + ", ".join(COLUMNS[:8])
        )
    indices = {column: index for column in _KEYS.values() if (index := table.find(column)) is not None}
    if "time_s" not in indices:
        raise InputError(f"{path} has no column time_s")
    for pair in (COLUMNS[5:7], COLUMNS[10:12]):
        if (pair[0] in indices) != (pair[1] in indices):
            raise InputError(f"{path} needs both {pair[0]} and {pair[1]}, or neither")
    _tell_of_unused(table.header, notices)
    source, tracking = table.find("source"), indices.get("antenna_tracking")
    first_damage, damaged, sound, labels = "", 0, 0, Labels()

    def skip(_: int, error: InputError) -> None:
        nonlocal first_damage, damaged
        first_damage, damaged = first_damage or str(error), damaged + 1
        if damaged > sound + _MOST_DAMAGE:
            raise InputError(first_damage)

    for row, cells in table.rows(skip):
        if tracking is not None and (word := cells[tracking].lower()) in _TRUTH:
            cells[tracking] = f"{_TRUTH[word]:g}"
        try:
            filled = [n for n, i in indices.items() if cells[i].lower() not in _NOT_MEASURED or n == "time_s"]
            values = {column: table.number(row, cells, indices[column]) for column in filled}
        except InputError as error:
            skip(row, error)
            continue
        sound += 1
        sensor = name if source is None else labels.source(name, cells[source])
        yield _reading(values, sensor, COLUMNS[5] in indices, notices)
    if damaged > sound:  # then the fault is in how the file was saved
        raise InputError(first_damage)
    if damaged:
        _LOG.warning("%s (left out; %d rows in all).", first_damage, damaged)


def json_readings(
    path: PathLike, name: str, lines: Iterator[Line], notices: Notices
) -> Iterator[dict[str, Any]]:
    labels = Labels()
    for row, fields in json_values(path, lines):
        try:
            reading = json_reading(fields, name, labels, notices)
            if "time_s" not in reading:
                raise InputError("time_s is missing")
        except InputError as error:
            raise row_error(path, row, error) from None
        yield reading


def json_reading(fields: Any, name: str, labels: Labels, notices: Notices) -> dict[str, Any]:
    if not isinstance(fields, dict):
        raise InputError("a reading must be a JSON object")
    if fields.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(f"only format_version {FORMAT_VERSION} can be read")
    by_key = {_key(key[:100]): value for key, value in fields.items()}
    if by_key.keys() - _KEYS.keys() - {*_OTHER_KEYS}:
        _tell_of_unused(fields, notices)
    known = {_KEYS[key]: value for key, value in by_key.items() if key in _KEYS}
    values = {
        key: _number(key, value) for key, value in known.items() if str(value).lower() not in _NOT_MEASURED
    }
    has_gnss = _TRUTH.get(str(by_key.get("hasgnss")).lower(), by_key.get("hasgnss", COLUMNS[5] in known))
    reading = _reading(values, labels.source(name, str(by_key.get("source") or "")), bool(has_gnss), notices)
    if by_key.get("gnsssteering") in ("aided", "derived"):
        reading["gnss_steering"] = by_key["gnsssteering"]
    return reading


def _number(name: str, value: object) -> float:
    if name == "antenna_tracking" and str(value).lower() in _TRUTH:
        return _TRUTH[str(value).lower()]
    with suppress(ValueError, OverflowError):
        if type(value) in (int, float, str) and abs(number := float(str(value))) < 1e12:
            return number
    raise InputError(f"{name} is {quoted(value)}, which is not a finite number")


def _reading(values: dict[str, Any], source: str, has_gnss: bool, notices: Notices) -> dict[str, Any]:
    """A dish that is pointed by a prediction, ours or from GNSS, would only give that prediction back."""
    tracking = values.pop("antenna_tracking", None)
    if tracking != 1 and values.pop("antenna_azimuth_deg", None) is not None and tracking is None:
        why = "only antenna_tracking = 1 says that it follows the signal, and not a prediction"
        notices.pass_over("the dish's direction", why)
    return values | {"source": source, "device": source, "has_gnss": has_gnss}


def _tell_of_unused(names: Iterable[str], notices: Notices) -> None:
    written = {_key(name[:100]): name for name in names}
    absent = [key for key in _KEYS if key not in written]
    for key, name in written.items():
        if key not in _KEYS and key not in _OTHER_KEYS and not notices.has_told(quoted(name)):
            near = difflib.get_close_matches(key, absent, 1, 0.7)
            notices.pass_over(
                quoted(name), f"did you mean {_KEYS[near[0]]}?" if near else "it is no column of ours"
            )
