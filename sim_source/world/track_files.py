"""The points of a vehicle's track, from NMEA 0183, GPX or CSV.

GPX is read with expat, since gpxpy holds the whole document in memory and refuses it for one bad point.
"""

import logging
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from itertools import chain, islice
from xml.parsers import expat

import numpy as np

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.files.textfile import Line, PathLike, first_content, quoted, read_lines, row_error
from ntnfix.ntn_core.files.texttable import MAX_TITLE_ROWS, TextTable, column_key, headed_table
from ntnfix.ntn_core.geometry.geodesy import ecef_to_geodetic
from ntnfix.ntn_core.sensors.stamps import DAY_S, nearest_day_s
from ntnfix.sim_source.world.track_points import Omissions, Point, usable_points

MAX_XML_DEPTH = 32

_LOG = logging.getLogger(__name__)
_MAX_LINE_CHARS = 32 << 20  # a GPX file may be one line
_WEEK_S = 7 * DAY_S
_SILENT_S = 2.5  # design choice: after two lost positions, another device's are taken

_CLOCK = re.compile(r"([01]?\d|2[0-3]):([0-5]\d):((?:[0-5]\d|60)(?:\.\d*)?)Z?")

_LATITUDES = ("lat_deg", "latitude_deg", "latitude_degrees", "latitude", "lat")
_LONGITUDES = ("lon_deg", "longitude_deg", "longitude_degrees", "longitude", "lon", "lng", "long")
_HEIGHTS = (
    *("height_m", "ellipsoid_height_m", "ellipsoidal_height_m", "height", "altitude_m", "altitude_meters"),
    *("altitude", "alt_m", "alt", "elevation_m", "elevation", "ele"),
)
# Any other heading is split into words. It names the height if one word says so and none says otherwise.
_HEIGHT_WORD = re.compile(r"(gps|gnss|geo|baro)?(height|alt(itude)?|elev(ation)?|ele|hae|a?msl|hmsl)(m|ft)?")
_NOT_A_HEIGHT = re.compile(
    r"acc|err|sigma|std|sd$|unc|rate|speed|vel|gain|diff|deg|rad|angle|geoid|sep|agl|rel"
)
_METRES_IN = {
    "ft": 0.3048, "feet": 0.3048, "foot": 0.3048, "km": 1e3, "cm": 1e-2, "mm": 1e-3,
    "m": 1.0, "meter": 1.0, "meters": 1.0, "metre": 1.0, "metres": 1.0,
}  # fmt: skip
_AXES = tuple((f"ecef_{axis}_m", f"{axis}_ecef_m", f"ecef_{axis}", f"{axis}_m") for axis in "xyz")
_TIMES = (
    *("time_s", "t_s", "gps_tow_s", "gps_tow", "tow_s", "tow", "timestamp_s", "timestamp", "date_time"),
    *("utc", "utc_time", "time_utc", "time", "gpst", "unix_time", "seconds", "t"),
)
_TIMES_MS = ("time_ms", "timestamp_ms", "unix_time_millis")


def read_points(path: PathLike, omitted: Omissions) -> np.ndarray:
    """Return one row for each distinct time, with the fields of `Point` as columns."""
    return usable_points(path, _points_by_content(path, omitted), omitted)


def _points_by_content(path: PathLike, omitted: Omissions) -> Iterator[Point]:
    # A receiver's log may hold its binary messages between the sentences.
    first, lines = first_content(path, read_lines(path, binary_ok=True, max_chars=_MAX_LINE_CHARS))
    if first.startswith("<"):
        return _gpx_points(path, lines, omitted)
    from ntnfix.ntn_core.sensors.sentences import holds_sentence

    head = list(islice(lines, MAX_TITLE_ROWS))
    if any(holds_sentence(text) for _, text in head):
        return _nmea_points(chain(head, lines), omitted)
    return _table_points(path, chain(head, lines), omitted)


def _clock_s(text: str) -> float | None:
    match = _CLOCK.fullmatch(text.replace(",", "."))
    return None if match is None else 3600 * int(match[1]) + 60 * int(match[2]) + float(match[3])


def _date_s(path: PathLike, row: int, text: str) -> float:
    try:
        instant = datetime.fromisoformat(re.sub(r"^(\d{4})/(\d\d)/", r"\1-\2-", text.removesuffix(" UTC")))
        return instant.replace(tzinfo=instant.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        raise row_error(
            path, row, f"the time {quoted(text)} is not of the form 2026-05-30T12:00:00Z"
        ) from None


def _nmea_points(lines: Iterator[Line], omitted: Omissions) -> Iterator[Point]:
    """Follow one device while it gives positions. A receiver goes before instruments that repeat it late.

    One receiver may change its talker with the satellites in view, so it takes a conflict to show a second.
    """
    from ntnfix.ntn_core.sensors.sentences import GNSS_TALKERS, POSITION_KINDS, SentenceReader

    reader, followed, last = SentenceReader(), ("", ""), None
    rivals: set[tuple[str, str]] = set()
    for row, text in lines:
        damaged = reader.damaged
        for sentence in reader.read(text):
            values, device = sentence.values, (sentence.origin, sentence.talker)
            if sentence.address[2:] not in POSITION_KINDS:
                continue
            if sentence.utc_s is None or not values:
                omitted.note("sentences without a time" if values else "sentences without a fix", row)
                continue
            time_s = nearest_day_s(sentence.utc_s, last and last.time_s)
            height_m = values.get("gnss_height_m", values.get("altitude_m", math.nan))
            point = Point(row, time_s, values["gnss_lat_deg"], values["gnss_lon_deg"], height_m)
            if last is None or device == followed or time_s - last.time_s > _SILENT_S:
                followed = device
            elif time_s != last.time_s or not last.is_near(point):
                is_alike = followed[1] not in GNSS_TALKERS or device[0] == followed[0]
                if time_s <= last.time_s or device[1] not in GNSS_TALKERS or not is_alike or device in rivals:
                    rivals.add(device if followed[1] in GNSS_TALKERS else followed)
                    omitted.note(f"positions of a second device, {' '.join(device).strip()!r},", row)
                    continue
                followed = device
            yield (last := point)
        if reader.damaged > damaged:
            omitted.note("damaged sentences", row)


class _GpxReader:
    """Collects track and route points. Entities are refused, since they can expand without bound."""

    def __init__(self, path: PathLike, omitted: Omissions) -> None:
        self._omitted = omitted
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.CharacterDataHandler = self._text
        self.parser.StartDoctypeDeclHandler = self._doctype
        self.points: list[Point] = []
        self.untimed = 0
        self._path = path
        self._open: list[str] = []
        self._row = 0
        self._fields: dict[str, str] = {}

    def _refuse(self, cause: str) -> InputError:
        return row_error(self._path, self.parser.CurrentLineNumber, cause)

    def _doctype(self, *_: object) -> None:
        raise self._refuse("GPX has no DOCTYPE")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        self._open.append(name.rpartition(":")[2].lower())
        if self._open[0] != "gpx":
            raise self._refuse(f"this XML is {quoted(name)}, not GPX")
        if len(self._open) > MAX_XML_DEPTH:
            raise self._refuse(f"the XML is nested more than {MAX_XML_DEPTH} deep")
        if self._open[-1] in ("trkpt", "rtept"):
            self._row = self.parser.CurrentLineNumber
            self._fields = {key: attributes.get(key, "") for key in ("lat", "lon")}

    def _text(self, text: str) -> None:
        *_, parent, name = "", "", *self._open
        if parent in ("trkpt", "rtept") and name in ("time", "ele", "geoidheight"):
            self._fields[name] = (self._fields.get(name, "") + text).strip()[:100]

    def _end(self, _: str) -> None:
        if self._open.pop() not in ("trkpt", "rtept"):
            return
        if not self._fields.get("time"):
            self.untimed += 1
            self._omitted.note("points without a time", self._row)
            return
        try:
            self.points.append(self._point())
        except InputError as error:
            self._omitted.reject(self._row, error)

    def _point(self) -> Point:
        height_m = self._number("ele") if self._fields.get("ele") else math.nan
        height_m += self._number("geoidheight") if self._fields.get("geoidheight") else 0.0
        time_s = _date_s(self._path, self._row, self._fields["time"])
        return Point(self._row, time_s, self._number("lat"), self._number("lon"), height_m)

    def _number(self, name: str) -> float:
        with suppress(ValueError):
            if math.isfinite(value := float(self._fields[name].replace(",", "."))):
                return value
        raise row_error(
            self._path, self._row, f"{name} is {quoted(self._fields[name])}, which is not a finite number"
        )


def _gpx_points(path: PathLike, lines: Iterator[Line], omitted: Omissions) -> Iterator[Point]:
    reader, count, next_row = _GpxReader(path, omitted), 0, 1
    try:
        for row, text in lines:
            # The declaration must come first, and names an encoding that has already been undone.
            text = "\n" if text.startswith("```") else re.sub(r"^\s*<\?xml\s[^>]*>", "", text)
            reader.parser.Parse("\n" * (row - next_row) + text)
            count, next_row = count + len(reader.points), row + 1
            yield from reader.points
            reader.points.clear()
        reader.parser.Parse("", True)
    except expat.ExpatError as error:
        raise row_error(
            path, error.lineno, f"the XML is damaged or cut off ({expat.ErrorString(error.code)})"
        ) from None
    yield from reader.points
    if reader.untimed and not count + len(reader.points):
        raise InputError(f"{path} gives no time for its points, so the speed is unknown")


def _table_points(path: PathLike, lines: Iterator[Line], omitted: Omissions) -> Iterator[Point]:
    marks = {column_key(name) for name in chain(_LATITUDES, _LONGITUDES, _TIMES, _TIMES_MS, *_AXES)}
    table = headed_table(path, lines, lambda keys: len(keys & marks) >= 2)
    if table is None:
        raise InputError(
            f"{path} is no track: not NMEA, GPX, or CSV with columns time_s, lat_deg and lon_deg"
        )
    place = [table.find(*_LATITUDES), table.find(*_LONGITUDES)]
    if None in place:
        place = [table.find(*names) for names in _AXES]
    indices = [index for index in place if index is not None]
    if indices != place:
        raise InputError(f"{path} needs columns lat_deg and lon_deg, or ecef_x_m, ecef_y_m and ecef_z_m")
    clock = _TableClock(table)
    height, metres_per_unit = (None, 1.0) if len(indices) == len(_AXES) else _height_column(table)

    def point(row: int, cells: list[str]) -> Point:
        values = [table.number(row, cells, index) for index in indices]
        if len(values) == len(_AXES):
            lat_rad, lon_rad, height_m = ecef_to_geodetic(np.clip(values, -1e9, 1e9))
            values = [math.degrees(lat_rad), math.degrees(lon_rad)]
        elif height is not None and cells[height]:
            height_m = metres_per_unit * table.number(row, cells, height)
        else:
            height_m = math.nan
        return Point(row, clock.seconds(row, cells), values[0], values[1], height_m)

    for count, (row, cells) in enumerate(table.rows(omitted.reject)):
        if not any(cells[index] for index in indices):
            omitted.note("rows without a position", row)
        elif count == 0 and not re.search(r"\d", "".join(cells)):
            raise row_error(path, row, "units belong in the headings, as in `Altitude (ft)`")
        else:
            try:
                yield point(row, cells)
            except InputError as error:
                omitted.reject(row, error)


def _height_column(table: TextTable) -> tuple[int | None, float]:
    """Return the column of heights, if there is one, and the metres in its unit."""
    if (index := table.find(*_HEIGHTS)) is not None:
        return index, 1.0
    for index, heading in enumerate(table.header):
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading.replace("°", " deg").replace("/s", " rate"))
        words = re.findall(r"[a-z]+", spaced.lower())
        if any(map(_HEIGHT_WORD.fullmatch, words)) and not any(map(_NOT_A_HEIGHT.match, words)):
            units = (
                word if word in _METRES_IN else "ft"
                for word in words
                if word in _METRES_IN or word.endswith("ft")
            )
            unit = next(units, "m")
            _LOG.info(
                "%s: %s is read as the height above the ellipsoid, in %s.", table.path, quoted(heading), unit
            )
            return index, _METRES_IN[unit]
    return None, 1.0


class _TableClock:
    """Reads a table's times: seconds (with a GPS week or not), milliseconds, times of day or dates."""

    def __init__(self, table: TextTable) -> None:
        index = table.find(*_TIMES, *_TIMES_MS)
        if index is None:
            raise InputError(f"{table.path} has no column of times, such as time_s")
        self._table, self._index = table, index
        self._unit_s = 1.0 if table.find(*_TIMES) is not None else 1e-3
        self._week = table.find("gps_week", "week") if "tow" in table.columns[index] else None
        self._previous_s: float | None = None

    def seconds(self, row: int, cells: list[str]) -> float:
        text = cells[self._index]
        if (time_of_day_s := _clock_s(text)) is not None:
            self._previous_s = nearest_day_s(time_of_day_s, self._previous_s)
            return self._previous_s
        if ":" in text:
            return _date_s(self._table.path, row, text)
        weeks = 0.0 if self._week is None else self._table.number(row, cells, self._week)
        return weeks * _WEEK_S + self._table.number(row, cells, self._index) * self._unit_s
