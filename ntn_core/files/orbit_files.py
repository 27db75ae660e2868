"""Real orbits: TLE files, and OMM as JSON, CSV, XML or KVN (CCSDS 502.0), started by SGP4.

`sgp4.omm` refuses some forms of epoch and long catalogue numbers, and XML parsers refuse joined documents.
"""

import logging
import math
import re
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sgp4.api import WGS72, Satrec, SatrecArray
from sgp4.propagation import gstime

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.files.textfile import (
    Line,
    first_content,
    is_blank_or_remark,
    json_values,
    quoted,
    read_lines,
    row_error,
)
from ntnfix.ntn_core.files.texttable import column_key, headed_table

_LOG = logging.getLogger(__name__)

MAX_SATELLITES = 100_000  # about three times the public catalogue
_MAX_LINES = 50 * MAX_SATELLITES  # an OMM in XML or KVN has fewer lines
_DAY = timedelta(days=1)
_MINUTES_PER_DAY = 1440
_SGP4_ZERO, _SGP4_ZERO_JD = datetime(1949, 12, 31, tzinfo=UTC), 2433281.5
# Lower orbits decay within weeks, and SIB19 cannot hold higher ones. A file's high orbits are used only if it
# has no low ones, since in a whole catalogue they would never hand over.
_LOW_ORBIT_KM, _ANY_ORBIT_KM = (250.0, 3000.0), (250.0, 36_500.0)
_TLE_LENGTH = 69
# A catalogue number of more than five digits pushes the fields along or takes the space after it, so the
# fields are found from the first decimal point: that of the epoch in line 1, of the inclination in line 2.
_TLE_LINE = re.compile(r"([12])(?: +|(?=\d{6}))([A-Z]?\d{1,9})[ A-Z].*\d")
_TLE_FIRST_POINT = {"1": 23, "2": 11}
_TLE_FIELDS = re.compile(r"\d{5}\.\d{8} .*\.\d{8} |(\d\.\d{4} .*){3}")  # anywhere in a line
_KEYWORD = re.compile(r"<(?:\w+:)?(\w+)[^<>]{0,200}>([^<>]+)<|^\s*(\w+)\s*=\s*([^\s\[][^\[]*)")
_DAY_OF_YEAR = re.compile(r"(\d{4})-(\d{3})(?!\d)")
_ANGLES = ("ARG_OF_PERICENTER", "INCLINATION", "MEAN_ANOMALY", "RA_OF_ASC_NODE")
_NEEDED = ("EPOCH", "MEAN_MOTION", "ECCENTRICITY", *_ANGLES)
_ASSUMED = {"TIME_SYSTEM": "UTC", "REF_FRAME": "TEME", "MEAN_ELEMENT_THEORY": "SGP4"}
_NAMES = {column_key(name): name for name in (*_NEEDED, *_ASSUMED, "BSTAR", "NORAD_CAT_ID", "OBJECT_NAME")}
# Design choice: successive element sets of one satellite agree to a few km, and neighbours in the densest
# shells fly some hundreds of km apart.
_SAME_SATELLITE_KM = 50.0

_Omm = tuple[int, dict[str, object]]  # its row, and its fields by their standard names


class ElementSet(NamedTuple):
    row: int
    number: str  # in the catalogue; empty if the file gives none
    name: str
    orbit: Satrec

    @property
    def epoch_days(self) -> float:
        return float(self.orbit.jdsatepoch - _SGP4_ZERO_JD + self.orbit.jdsatepochF)


def load_orbits(path: Path, start: datetime | float) -> tuple[np.ndarray, np.ndarray]:
    """Return each low satellite's position (m) and inertial velocity (m/s), on the ECEF axes of the start.

    `start` is a date, in UTC unless it says otherwise, or days after the file's median epoch.
    """
    sets = read_element_sets(path)
    if isinstance(start, datetime):
        days = _sgp4_days(start)
    else:
        days = float(np.median([one.epoch_days for one in sets])) + start
    chosen = [
        min(history, key=lambda one: (abs(one.epoch_days - days), -one.row)).orbit
        for history in _histories(path, sets)
    ]
    failed, position_km, velocity_kmps = SatrecArray(chosen).sgp4(np.array([_SGP4_ZERO_JD]), np.array([days]))
    altitudes_km = np.array([(orbit.altp, orbit.alta) for orbit in chosen]) * chosen[0].radiusearthkm
    propagated = (failed[:, 0] == 0) & np.isfinite(position_km[:, 0]).all(axis=1)
    for lowest_km, highest_km in (_LOW_ORBIT_KM, _ANY_ORBIT_KM):
        usable = propagated & (altitudes_km[:, 0] > lowest_km) & (altitudes_km[:, 1] < highest_km)
        between = f"between {lowest_km:g} and {highest_km:g} km"
        if usable.any():
            break
    if not usable.any():
        raise InputError(f"{path} holds no satellite that orbits {between} at the start")
    if not usable.all():
        _LOG.warning("%s: %d satellites do not orbit %s, and are left out.", path, np.sum(~usable), between)

    sidereal_rad = gstime(_SGP4_ZERO_JD + days)
    cos, sin = math.cos(sidereal_rad), math.sin(sidereal_rad)
    to_ecef_m = 1e3 * np.array(((cos, -sin, 0.0), (sin, cos, 0.0), (0.0, 0.0, 1.0)))
    return position_km[usable, 0] @ to_ecef_m, velocity_kmps[usable, 0] @ to_ecef_m


def median_epoch(path: Path) -> datetime:
    return _SGP4_ZERO + _DAY * float(np.median([one.epoch_days for one in read_element_sets(path)]))


def _sgp4_days(date: datetime) -> float:
    return (date.replace(tzinfo=date.tzinfo or UTC) - _SGP4_ZERO) / _DAY


def read_element_sets(path: Path) -> list[ElementSet]:
    sets = list(islice(_read(path), MAX_SATELLITES + 1))
    if not sets:
        raise InputError(f"{path} holds no orbit: it is neither a TLE nor an OMM file")
    if len(sets) > MAX_SATELLITES:
        raise InputError(f"{path} holds more than the limit of {MAX_SATELLITES} orbits")
    return sets


def _histories(path: Path, sets: list[ElementSet]) -> list[list[ElementSet]]:
    """Return the element sets of each satellite, in the order in which the file first names them.

    A catalogue number alone does not tell: designers give a whole constellation one placeholder.
    """
    histories: dict[int, list[ElementSet]] = {}  # by the place in the file of the earliest set
    by_name: dict[tuple[str, str], list[ElementSet]] = {}
    by_number: dict[str, list[ElementSet]] = {}
    for place, one in sorted(enumerate(sets), key=lambda entry: entry[1].epoch_days):
        namesake, previous = by_name.get((one.number, one.name)), by_number.get(one.number)
        if namesake is None and previous and not (one.name and previous[-1].name):
            namesake = previous
        if one.number and namesake and namesake[-1].epoch_days != one.epoch_days:
            history = namesake
        else:  # the same set again, or a satellite that was renamed, or else another satellite
            alike = [known for known in (namesake, previous) if known and _agree(known[-1], one)]
            history = alike[0] if alike else histories.setdefault(place, [])
        history.append(one)
        by_name[one.number, one.name] = by_number[one.number] = history
    shared = Counter(history[0].number for history in histories.values() if history[0].number)
    for number, count in shared.most_common(1):
        if count > 1:
            _LOG.warning(
                "%s: %d satellites share the catalogue number %s; all are used.", path, count, number
            )
    if len(histories) < len(sets):
        _LOG.warning(
            "%s: %d element sets are left out, since the same satellite has one nearer to the start. "
            "If they are different satellites, give each its own name or catalogue number.",
            path,
            len(sets) - len(histories),
        )
    places = {id(one): place for place, one in enumerate(sets)}
    return sorted(histories.values(), key=lambda history: min(places[id(one)] for one in history))


def _agree(earlier: ElementSet, later: ElementSet) -> bool:
    first_km, second_km = (one.orbit.sgp4(_SGP4_ZERO_JD, later.epoch_days)[1] for one in (earlier, later))
    limit_km = _SAME_SATELLITE_KM if earlier.epoch_days != later.epoch_days else 1e-3
    return math.dist(first_km, second_km) < limit_km


def _lines(path: Path) -> Iterator[Line]:
    for row, text in read_lines(path):
        if row > _MAX_LINES:
            raise InputError(f"{path} is longer than the limit of {_MAX_LINES} lines")
        yield row, text.replace("\xa0", " ")


def _read(path: Path) -> Iterator[ElementSet]:
    first, lines = first_content(path, _lines(path))
    if first.startswith(("[", "{")):
        messages = _json_messages(path, lines)
    elif first.startswith("<") or (first.upper().startswith("CCSDS_OMM_VERS") and "=" in first):
        messages = _keyword_messages(lines)
    elif table := headed_table(path, lines, lambda keys: {"epoch", "meanmotion"} <= keys):
        columns = {name: index for name in _NAMES.values() if (index := table.find(name)) is not None}
        messages = (
            (row, {name: cells[index] for name, index in columns.items()}) for row, cells in table.rows()
        )
    else:
        yield from _tle_orbits(path)
        return
    told: set[str] = set()
    for row, fields in messages:
        for key, assumed in _ASSUMED.items():
            if assumed not in str(fields.get(key) or assumed).upper() and key not in told:
                told.add(key)
                _LOG.warning(
                    "%s is %s, but is read as %s.", row_error(path, row, key), quoted(fields[key]), assumed
                )
        number, name = (str(fields.get(key) or "").strip() for key in ("NORAD_CAT_ID", "OBJECT_NAME"))
        yield ElementSet(row, number, name, _omm_orbit(path, row, fields))


def _tle_orbits(path: Path) -> Iterator[ElementSet]:
    name = ""
    first: tuple[int, str, str] | None = None  # row, catalogue number and line
    for row, text in _lines(path):
        text = text.strip()
        match = _TLE_LINE.match(text)
        if match is None or "." not in text:
            if _TLE_FIELDS.search(text):
                raise row_error(path, row, "a line of a TLE begins with 1 or 2 and the catalogue number")
            name = name if is_blank_or_remark(text) else text.removeprefix("0 ")
            continue
        kind, number = match[1], match[2].lstrip("0") or "0"
        line = _standard_line(path, row, text)
        if first is None and kind == "1":
            first = row, number, line
        elif first is None or kind == "1" or number != first[1]:
            raise row_error(path, first[0] if first else row, "this line of a TLE lacks its other line")
        else:
            yield ElementSet(first[0], number, name, Satrec.twoline2rv(first[2], line))
            first, name = None, ""
    if first:
        raise row_error(path, first[0], "this line of a TLE lacks its other line")


def _standard_line(path: Path, row: int, text: str) -> str:
    """Return a TLE's line with its fields in their columns, and without its catalogue number."""
    shift = text.index(".") - _TLE_FIRST_POINT[text[0]]
    checksum_at = _TLE_LENGTH - 1 + shift
    if not 0 <= shift <= 4 or len(text) < checksum_at or not text.isascii():
        raise row_error(path, row, f"a line of a TLE has {_TLE_LENGTH} plain characters, spaces included")
    checksum = sum(int(one) if one.isdigit() else one == "-" for one in text[:checksum_at]) % 10
    if text[checksum_at : checksum_at + 1] not in ("", str(checksum)):
        raise row_error(path, row, "the TLE's checksum is wrong")
    return ("1 00000U" if text[0] == "1" else "2 00000 ") + text[8 + shift : checksum_at]


def _json_messages(path: Path, lines: Iterator[Line]) -> Iterator[_Omm]:
    for row, value in json_values(path, lines):
        if not isinstance(value, dict):
            raise row_error(path, row, f"{quoted(value)} is no OMM")
        yield row, {_NAMES.get(column_key(key), ""): field for key, field in value.items()}


def _keyword_messages(lines: Iterator[Line]) -> Iterator[_Omm]:
    """Read XML and KVN alike: a message ends where one of its keywords comes again."""
    first_row, fields = 0, dict[str, object]()
    for row, text in lines:
        for tag, content, keyword, value in _KEYWORD.findall(text):
            if (name := _NAMES.get(column_key(tag or keyword))) is None:
                continue
            if name in fields:
                yield first_row, fields
                fields = {}
            first_row, fields[name] = first_row if fields else row, (content or value).strip()
    if fields:
        yield first_row, fields


def _epoch(text: str) -> datetime:
    """Read either of the standard's two forms: the calendar date, or the day of the year."""
    text = text.removesuffix(" UTC")
    if match := _DAY_OF_YEAR.match(text):
        date = datetime.strptime(match[0], "%Y-%j")
        if date.year != int(match[1]):
            raise ValueError
        text = date.date().isoformat() + text[match.end() :]
    return datetime.fromisoformat(text)


def _omm_orbit(path: Path, row: int, fields: dict[str, object]) -> Satrec:
    def number(name: str, lowest: float, highest: float) -> float:
        try:
            value = float(str(fields.get(name) or 0).split()[0].replace(",", ".").replace("−", "-"))
        except (ValueError, IndexError):
            value = math.nan
        if not lowest <= value <= highest:
            cause = f"{name} is {quoted(fields[name])}, which is no number from {lowest:g} to {highest:g}"
            raise row_error(path, row, cause)
        return value

    if missing := [name for name in _NEEDED if fields.get(name) in (None, "")]:
        raise row_error(path, row, f"the OMM has no {missing[0]}")
    try:
        days = _sgp4_days(_epoch(str(fields["EPOCH"]).strip()))
    except (ValueError, OverflowError):
        cause = f"EPOCH is {quoted(fields['EPOCH'])}; write it like 2026-04-01T10:05:09 or 2026-091T10:05:09"
        raise row_error(path, row, cause) from None
    periapsis, inclination, anomaly, node = (math.radians(number(name, -360, 360)) for name in _ANGLES)
    motion = number("MEAN_MOTION", 0.01, 20) * 2 * math.pi / _MINUTES_PER_DAY
    drag, eccentricity = number("BSTAR", -100, 100), number("ECCENTRICITY", 0, 1)
    orbit = Satrec()
    orbit.sgp4init(
        WGS72, "i", 0, days, drag, 0, 0, eccentricity, periapsis, inclination, anomaly, motion, node
    )
    return orbit
