"""Observables from a CSV or JSON Lines file, as a stream of epochs."""

import dataclasses
import difflib
import logging
import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.files.textfile import (
    Line,
    PathLike,
    first_content,
    json_values,
    quoted,
    read_lines,
    row_error,
)
from ntnfix.ntn_core.files.texttable import TextTable, column_key, headed_table
from ntnfix.ntn_core.messages.records import Epoch, Label, Observable

FORMAT_VERSION = 1
# Limits that bound what a damaged input can cost, each far above any real one.
MAX_OBSERVABLES_PER_EPOCH = 256
MAX_LABEL_CHARS = 200

_LOG = logging.getLogger(__name__)
_FIELDS = {column_key(field.name): field.name for field in dataclasses.fields(Observable)}
# Not `timing_advance_us`, or a file of fixes would pass for one of observables.
_MEASUREMENTS = ("azimuth_deg", "elevation_deg", "pseudorange_m", "pseudorange_rate_mps", "range_m")
_POSITION = ("sat_x_m", "sat_y_m", "sat_z_m")
_VELOCITY = ("sat_vx_mps", "sat_vy_mps", "sat_vz_mps")
_LABELS = ("sat_id", "beam_id")
_TRUTH_WORDS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_LIMITS = {
    "time_s": (-1e11, 1e11),
    "azimuth_deg": (-360.0, 720.0),
    "elevation_deg": (-95.0, 95.0),  # noise may carry it past the zenith
    "pseudorange_m": (-1e15, 1e15),
    "pseudorange_rate_mps": (-1e7, 1e7),  # an LNB's error of megahertz reads as 100 km/s
    "azimuth_sigma_deg": (1e-12, 1e12),
    "elevation_sigma_deg": (1e-12, 1e12),
    "pseudorange_sigma_m": (1e-12, 1e12),
    "pseudorange_rate_sigma_mps": (1e-12, 1e12),
    "cn0_dbhz": (-200.0, 300.0),
    "feeder_range_m": (-1e6, 1e8),
    "feeder_rate_mps": (-1e7, 1e7),
    "feeder_sigma_m": (0.0, 1e8),
    "clock_epoch": (-1e15, 1e15),
    "range_m": (1e3, 1e8),
    "range_sigma_m": (1e-12, 1e12),
    "sat_position_sigma_m": (0.0, 1e6),
    "timing_advance_us": (0.0, 1e6),
    **dict.fromkeys(_POSITION, (-1e8, 1e8)),
    **dict.fromkeys(_VELOCITY, (-2e4, 2e4)),
}
_LOWEST_ORBIT_M = 6.35e6  # from the Earth's centre
_LOW_ORBITS_M = (6.5e6, 2e7)  # here nothing stays up at less than...
_SLOWEST_LOW_ORBIT_MPS = 100.0  # between the 7.5 of a velocity in km/s and the 7500 of one in m/s

_Row = tuple[int, dict[str, Any]]


def read_epochs(path: PathLike) -> Iterator[Epoch]:
    """Yield one epoch for each distinct `time_s`. The content tells the format, whatever the file's name."""
    first, lines = first_content(path, read_lines(path))
    rows = _json_rows(path, lines) if first.lstrip("[ ")[:1] in ("{", "") else _table_rows(path, lines)
    time_s: float | None = None
    observables: list[Observable] = []
    for number, fields in rows:
        try:
            observable = _observable(fields)
            if time_s is not None and fields["time_s"] < time_s:
                raise InputError(f"time_s runs backwards, from {time_s} to {fields['time_s']}")
            if fields["time_s"] == time_s and len(observables) == MAX_OBSERVABLES_PER_EPOCH:
                raise InputError(f"more than {MAX_OBSERVABLES_PER_EPOCH} rows share one time_s")
        except InputError as error:
            raise row_error(path, number, error) from None
        if time_s is not None and fields["time_s"] > time_s:
            yield Epoch(time_s, tuple(observables))
            observables = []
        time_s = fields["time_s"]
        if observable is not None and observable not in observables:  # a row pasted twice is no new evidence
            observables.append(observable)
    if time_s is None:
        raise InputError(f"{path} holds no observables")
    yield Epoch(time_s, tuple(observables))


def check_observable(observable: Observable) -> None:
    """Raise InputError if a value is one that no receiver can have measured."""
    for name, (lowest, highest) in _LIMITS.items():
        if (value := getattr(observable, name)) is not None and not lowest <= value <= highest:
            raise _beyond_limits(name, value)
    radius_m, speed_mps = _length(observable, _POSITION), _length(observable, _VELOCITY)
    if radius_m is None:
        if speed_mps is not None:
            raise InputError("the satellite has a velocity but no position")
    elif radius_m < _LOWEST_ORBIT_M:
        raise InputError("the satellite lies inside the Earth; its position must be ECEF, in metres")
    elif speed_mps is None:
        if observable.pseudorange_rate_mps is not None:
            raise InputError(f"pseudorange_rate_mps needs {', '.join(_VELOCITY)}")
    elif _LOW_ORBITS_M[0] < radius_m < _LOW_ORBITS_M[1] and 0 < speed_mps < _SLOWEST_LOW_ORBIT_MPS:
        raise InputError("the satellite is too slow for its orbit; its velocity must be in m/s")


def _beyond_limits(name: str, value: float) -> InputError:
    lowest, highest = _LIMITS[name]
    return InputError(f"{name} is {quoted(value)}, and must be a number from {lowest:g} to {highest:g}")


def _length(observable: Observable, names: tuple[str, ...]) -> float | None:
    values = [getattr(observable, name) for name in names]
    if values.count(None) == len(values):
        return None
    if None in values:
        raise InputError(f"{names[values.index(None)]} is missing, though the other axes are given")
    return math.hypot(*values)


def _observable(fields: dict[str, Any]) -> Observable | None:
    """Return None for a row with only a time, which stands for an epoch in which nothing was measured."""
    for name, value in fields.items():
        fields[name] = _typed(name, value)
    if "time_s" not in fields:
        raise InputError("time_s is missing")
    if len(fields) == 1:
        return None
    if "sat_id" not in fields:
        raise InputError("sat_id is missing")
    observable = Observable(**fields)
    check_observable(observable)
    return observable


def _typed(name: str, value: Any) -> Any:
    if name in _LABELS:
        if type(value) is float and value.is_integer():
            return int(value)
        if type(value) not in (int, str) or len(str(value)) > MAX_LABEL_CHARS:
            raise InputError(f"{name} must be a whole number, or text of up to {MAX_LABEL_CHARS} characters")
        # JSON can spell half of a surrogate pair, which no output could then encode.
        return value.encode(errors="backslashreplace").decode() if isinstance(value, str) else value
    if name not in _LIMITS:
        if str(value).lower() not in _TRUTH_WORDS:
            raise InputError(f"{name} is {quoted(value)}, and must be true or false")
        return _TRUTH_WORDS[str(value).lower()]
    if isinstance(value, str):  # as a converter from CSV leaves numbers
        with suppress(ValueError):
            value = float(value)
    if type(value) not in (int, float):
        raise InputError(f"{name} is {quoted(value)}, which is not a number")
    if not _LIMITS[name][0] <= value <= _LIMITS[name][1]:
        raise _beyond_limits(name, value)
    return int(value) if name == "clock_epoch" else float(value)


def _json_rows(path: PathLike, lines: Iterator[Line]) -> Iterator[_Row]:
    keys: list[str] = []
    names: dict[str, str] = {}
    for number, value in json_values(path, lines):
        if not isinstance(value, dict):
            raise row_error(path, number, "an observable must be a JSON object")
        if (version := value.pop("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
            raise row_error(
                path, number, f"format_version is {quoted(version)}, and only {FORMAT_VERSION} can be read"
            )
        if not value:
            continue
        if list(value) != keys:
            names = {key: _FIELDS[column_key(key)] for key in value if column_key(key) in _FIELDS}
            if len(names) < len(value) and not {*_MEASUREMENTS, *_POSITION} & {*names.values()}:
                raise row_error(
                    path, number, f"this is no observable: it has none of {', '.join(_MEASUREMENTS)}"
                )
            if not keys:
                _warn_of_near_misses(path, value)
            keys = list(value)
        yield number, {name: value[key] for key, name in names.items() if value[key] not in (None, "")}


def _table_rows(path: PathLike, lines: Iterator[Line]) -> Iterator[_Row]:
    table = headed_table(path, lines, lambda keys: len(keys & _FIELDS.keys()) >= 2)
    if table is None:
        raise InputError(f"{path} is no file of observables: it has no header with time_s and sat_id")
    indices = {name: index for name in _FIELDS.values() if (index := table.find(name)) is not None}
    _warn_of_near_misses(path, table.header)
    for needed in (("time_s",), ("sat_id",), _MEASUREMENTS):
        if not indices.keys() & needed:
            raise InputError(f"{path} has no column {' or '.join(needed)}")
    for number, cells in table.rows():
        yield number, {name: _cell(table, number, cells, i, name) for name, i in indices.items() if cells[i]}


def _cell(table: TextTable, number: int, cells: list[str], index: int, name: str) -> float | str:
    if name in _LIMITS:
        return table.number(number, cells, index)
    return _label(cells[index]) if name in _LABELS else cells[index]


def _label(text: str) -> Label:
    """A table cannot tell the number 7 from the text "7", and a spreadsheet may write it as 7.0."""
    with suppress(ValueError):
        number = float(text.replace(",", ".").replace("_", " "))
        if number.is_integer() and abs(number) < 2**53:
            return int(number)
    return text


def _warn_of_near_misses(path: PathLike, names: Iterable[str]) -> None:
    """A column that we do not know is passed over, which must not go unsaid if it was meant as ours."""
    written = {column_key(name[:100]): name for name in names}
    absent = [key for key in _FIELDS if key not in written]
    for key in [key for key in written if key not in _FIELDS][: len(_FIELDS)]:
        for nearest in difflib.get_close_matches(key, absent, n=1, cutoff=0.75):
            _LOG.warning("%s: %s is not used; did you mean %s?", path, quoted(written[key]), _FIELDS[nearest])
