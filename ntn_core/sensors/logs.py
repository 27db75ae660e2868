"""Sensor readings from a file: a log of NMEA 0183, with or without a logger's time stamps, or a table."""

import difflib
import logging
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import NamedTuple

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
from ntnfix.ntn_core.files.texttable import MAX_TITLE_ROWS, TextTable, column_key, headed_table
from ntnfix.ntn_core.messages.records import SensorReading
from ntnfix.ntn_core.sensors.dating import DAY_S, SAME_BURST_S, SentenceDater, nearest_day_s
from ntnfix.ntn_core.sensors.sentences import (
    Sentence,
    SentenceReader,
    Values,
    around_sentences,
    holds_sentence,
)

FORMAT_VERSION = 1
MAX_READINGS = 2_000_000
COLUMNS = (
    *("heading_deg", "pitch_deg", "roll_deg", "heave_m", "speed_mps"),
    *("gnss_lat_deg", "gnss_lon_deg", "gnss_height_m", "gnss_east_mps", "gnss_north_mps"),
)

_LOG = logging.getLogger(__name__)
_KEYS = {column_key(name): name for name in ("time_s", *COLUMNS)}
_NOT_MEASURED = frozenset(("", "nan", "na", "n/a", "#n/a", "null", "none", "-"))
_CLOCK = re.compile(
    r"(?<![\d:])(?P<h>[01]?\d|2[0-3]):(?P<m>[0-5]\d):(?P<s>[0-6]\d(?:[.,]\d+(?![\d/-]))?)"
    r"\s?(?P<half>[AP]M)?(?:(?P<zone_h>[-+][01]\d):?(?P<zone_m>[0-5]\d))?",
    re.IGNORECASE,
)
_UNIX_TIME = re.compile(r"(?<![\d.])(\d{10})(?:[.,](\d+)|(\d{3}))?(?!\d)")


class Arrival(NamedTuple):
    time_s: float  # when the reading reached the logger, which is after it was true
    reading: SensorReading


class SensorLog(NamedTuple):
    arrivals: list[Arrival]  # in the order of their times
    start_utc_s: float | None  # of the first reading, if times are those of the day; None for receiver time


def read_sensor_log(path: PathLike, source: str = "", *, is_track: bool = False) -> SensorLog:
    """Read a file, whose content tells its format. Damaged lines are left out, with a warning.

    A track has other columns too, which are not taken for misspelt ones.
    """
    # A receiver's log may hold its binary messages between the sentences.
    first, lines = first_content(path, read_lines(path, binary_ok=True))
    head = list(islice(lines, MAX_TITLE_ROWS))
    lines = chain(head, lines)
    is_nmea = any(holds_sentence(text) for _, text in head)
    if is_nmea:
        found = _nmea_arrivals(path, source, lines)
    else:
        found = (
            _json_arrivals(path, source, lines)
            if first[0] in "[{"
            else _table_arrivals(path, source, lines, is_track)
        )
    arrivals = list(islice(found, MAX_READINGS + 1))
    if len(arrivals) > MAX_READINGS:
        raise InputError(f"{path} has more than the limit of {MAX_READINGS} readings")
    if not arrivals:
        raise InputError(f"{path} holds no heading, attitude, speed or GNSS position")
    start_utc_s = arrivals[0].reading.time_s if is_nmea else None
    return SensorLog(sorted(arrivals, key=lambda arrival: arrival.time_s), start_utc_s)


def time_of_day_s(text: str) -> float | None:
    """Return the UTC time of day in a logger's stamp: a clock time with any date, or Unix time."""
    if clock := _CLOCK.search(text):
        hours = int(clock["h"])
        if clock["half"]:
            hours = hours % 12 + 12 * (clock["half"].upper() == "PM")
        zone_s = 0
        if clock["zone_h"]:
            zone_s = 3600 * int(clock["zone_h"]) + 60 * int(clock["zone_h"][0] + clock["zone_m"])
        return 3600 * hours + 60 * int(clock["m"]) + float(clock["s"].replace(",", ".")) - zone_s
    if unix := _UNIX_TIME.search(text):
        return int(unix[1]) % DAY_S + float(f"0.{unix[2] or unix[3] or 0}")
    return None


def _nmea_arrivals(path: PathLike, source: str, lines: Iterable[Line]) -> Iterator[Arrival]:
    reader, dater = SentenceReader(), SentenceDater(source)
    stamped: list[tuple[float | None, Sentence]] = []
    for _, text in lines:
        before, after = around_sentences(text)
        stamp_s = time_of_day_s(f"{before} {after}")
        stamped += [(stamp_s, sentence) for sentence in reader.read(text)]
        if len(stamped) > 2 * MAX_READINGS:
            break
    timed = [(stamp_s, sentence) for stamp_s, sentence in stamped if stamp_s is not None]
    damaged = reader.damaged
    if 2 * len(timed) > len(stamped):
        damaged += len(stamped) - len(timed)
    else:
        timed = list(_timed_by_tags([sentence for _, sentence in stamped]))
    if stamped and not timed:
        raise InputError(f"{path} gives no times: it needs a logger's time stamps, or GGA, RMC or ZDA")
    if damaged:
        _LOG.warning("%s: %d damaged sentences are left out.", path, damaged)
    arrival_s = None
    for stamp_s, sentence in timed:
        arrival_s = nearest_day_s(stamp_s, arrival_s)
        if reading := dater.reading(sentence, arrival_s, arrival_s):
            yield Arrival(arrival_s, reading)


def _timed_by_tags(sentences: list[Sentence]) -> Iterator[tuple[float, Sentence]]:
    """Give untagged sentences the last tag's time; several of one kind share the time until the next."""
    bursts: list[tuple[float, list[Sentence]]] = []
    for sentence in sentences:
        if sentence.utc_s is not None:
            tag_s = nearest_day_s(sentence.utc_s, bursts[-1][0] if bursts else None)
            if not bursts or abs(tag_s - bursts[-1][0]) > SAME_BURST_S:
                bursts.append((tag_s, []))
        if bursts:
            bursts[-1][1].append(sentence)
    span_s = 0.0
    for index, (start_s, burst) in enumerate(bursts):
        span_s = bursts[index + 1][0] - start_s if index + 1 < len(bursts) else span_s
        counts, passed, tag_s = Counter(one.address for one in burst), Counter[str](), start_s
        for sentence in burst:
            tag_s = tag_s if sentence.utc_s is None else nearest_day_s(sentence.utc_s, start_s)
            share = passed[sentence.address] / counts[sentence.address] * (sentence.utc_s is None)
            passed[sentence.address] += 1
            yield tag_s + share * span_s, sentence


def _arrival(source: str, values: Values, has_gnss: bool) -> Arrival:
    time_s = values.pop("time_s")
    return Arrival(time_s, SensorReading(time_s, source, has_gnss=has_gnss, **values))


def _table_arrivals(path: PathLike, source: str, lines: Iterator[Line], is_track: bool) -> Iterator[Arrival]:
    table = headed_table(path, lines, lambda keys: len(keys & _KEYS.keys()) >= 2)
    if table is None:
        raise InputError(
            f"{path} is no file of sensor readings: not NMEA 0183, or a table with time_s and one of "
            + ", ".join(COLUMNS[:8])
        )
    indices = {name: index for name in _KEYS.values() if (index := table.find(name)) is not None}
    if "time_s" not in indices:
        raise InputError(f"{path} has no column time_s")
    if ("gnss_lat_deg" in indices) != ("gnss_lon_deg" in indices):
        raise InputError(f"{path} needs both gnss_lat_deg and gnss_lon_deg, or neither")
    if not is_track:
        _warn_of_unused(table)
    damage: list[InputError] = []
    sound = 0
    for row, cells in table.rows(skip=lambda _, error: damage.append(error)):
        try:
            filled = [n for n, i in indices.items() if cells[i].lower() not in _NOT_MEASURED or n == "time_s"]
            values = {name: table.number(row, cells, indices[name]) for name in filled}
        except InputError as error:
            damage.append(error)
            continue
        sound += 1
        yield _arrival(source, values, "gnss_lat_deg" in indices)
    if len(damage) > sound:  # then the fault is in how the file was saved
        raise damage[0]
    if damage:
        _LOG.warning("%s (left out; %d rows in all).", damage[0], len(damage))


def _warn_of_unused(table: TextTable) -> None:
    absent = [key for key in _KEYS if key not in table.columns]
    for key, written in zip(table.columns, table.header, strict=True):
        if key not in _KEYS and (near := difflib.get_close_matches(key[:100], absent, 1, 0.7)):
            _LOG.warning("%s: %s is not used; did you mean %s?", table.path, quoted(written), _KEYS[near[0]])


def _json_arrivals(path: PathLike, source: str, lines: Iterator[Line]) -> Iterator[Arrival]:
    for row, fields in json_values(path, lines):
        if not isinstance(fields, dict):
            raise row_error(path, row, "a reading must be a JSON object")
        if fields.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
            raise row_error(path, row, f"only format_version {FORMAT_VERSION} can be read")
        known = {_KEYS[column_key(key)]: value for key, value in fields.items() if column_key(key) in _KEYS}
        filled = {name: value for name, value in known.items() if str(value).lower() not in _NOT_MEASURED}
        values = {name: _json_number(path, row, name, value) for name, value in filled.items()}
        if "time_s" not in values:
            raise row_error(path, row, "time_s is missing")
        yield _arrival(source, values, bool(fields.get("has_gnss", "gnss_lat_deg" in known)))


def _json_number(path: PathLike, row: int, name: str, value: object) -> float:
    with suppress(ValueError, OverflowError):
        if type(value) in (int, float, str) and abs(number := float(str(value))) < 1e12:
            return number
    raise row_error(path, row, f"{name} is {quoted(value)}, which is not a finite number")
