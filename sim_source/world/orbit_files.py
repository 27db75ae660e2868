"""Real orbits: TLE files, and OMM as JSON, CSV, XML or KVN (CCSDS 502.0), started by SGP4."""

import logging
import math
import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from sgp4.api import WGS72, Satrec, SatrecArray
from sgp4.io import compute_checksum
from sgp4.propagation import gstime

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.files.textfile import Line, first_content, json_values, quoted, read_lines, row_error
from ntnfix.ntn_core.files.texttable import column_key, headed_table

_LOG = logging.getLogger(__name__)

MAX_SATELLITES = 100_000
_MAX_LINES = 50 * MAX_SATELLITES
_DAY = timedelta(days=1)
_MINUTES_PER_DAY = 1440
_SGP4_ZERO, _SGP4_ZERO_JD = datetime(1949, 12, 31, tzinfo=UTC), 2433281.5
_LOW_ORBIT_KM = (250.0, 3000.0)
_TLE_LENGTH = 69
_TLE_LINE = re.compile(r"[12] [ \dA-Z][ \d]{3}\d[ A-Z] ")
_KEYWORD = re.compile(r"<(?:\w+:)?(\w+)[^<>]{0,200}>([^<>]+)<|^\s*(\w+)\s*=\s*([^\s\[]+)")
_ANGLES = ("ARG_OF_PERICENTER", "INCLINATION", "MEAN_ANOMALY", "RA_OF_ASC_NODE")
_NEEDED = ("EPOCH", "MEAN_MOTION", "ECCENTRICITY", *_ANGLES)
_NAMES = {column_key(name): name for name in (*_NEEDED, "BSTAR", "NORAD_CAT_ID")}

_Omm = tuple[int, dict[str, Any]]  # its row, and its fields by their standard names


def load_orbits(path: Path, start: datetime | float) -> tuple[np.ndarray, np.ndarray]:
    """Return each low satellite's position (m) and inertial velocity (m/s), on the ECEF axes of the start.

    `start` is a date, in UTC unless it says otherwise, or days after the file's median epoch.
    """
    orbits = list(islice(_read(path), MAX_SATELLITES + 1))
    if not orbits:
        raise InputError(f"{path} holds no orbit: it is neither a TLE nor an OMM file")
    if len(orbits) > MAX_SATELLITES:
        raise InputError(f"{path} holds more than the limit of {MAX_SATELLITES} orbits")
    if isinstance(start, datetime):
        days = _sgp4_days(start)
    else:
        days = float(np.median([_epoch_days(orbit) for _, orbit in orbits])) + start

    # A file may hold a satellite's history: the element set nearest to the start counts.
    nearest_last = sorted(orbits, key=lambda entry: -abs(_epoch_days(entry[1]) - days))
    latest = dict(nearest_last)
    chosen = [latest[name] for name in dict(orbits)]
    failed, position_km, velocity_kmps = SatrecArray(chosen).sgp4(np.array([_SGP4_ZERO_JD]), np.array([days]))
    altitudes_km = np.array([(orbit.altp, orbit.alta) for orbit in chosen]) * chosen[0].radiusearthkm
    low = (altitudes_km[:, 0] > _LOW_ORBIT_KM[0]) & (altitudes_km[:, 1] < _LOW_ORBIT_KM[1])
    usable = low & (failed[:, 0] == 0) & np.isfinite(position_km[:, 0]).all(axis=1)
    between = "between {:g} and {:g} km".format(*_LOW_ORBIT_KM)
    if not usable.any():
        raise InputError(f"{path} holds no satellite that orbits {between} at the start")
    if not usable.all():
        _LOG.warning("%s: %d satellites do not orbit %s, and are left out.", path, np.sum(~usable), between)

    sidereal_rad = gstime(_SGP4_ZERO_JD + days)
    cos, sin = math.cos(sidereal_rad), math.sin(sidereal_rad)
    to_ecef_m = 1e3 * np.array(((cos, -sin, 0.0), (sin, cos, 0.0), (0.0, 0.0, 1.0)))
    return position_km[usable, 0] @ to_ecef_m, velocity_kmps[usable, 0] @ to_ecef_m


def _sgp4_days(date: datetime) -> float:
    return (date.replace(tzinfo=date.tzinfo or UTC) - _SGP4_ZERO) / _DAY


def _epoch_days(orbit: Satrec) -> float:
    return float(orbit.jdsatepoch - _SGP4_ZERO_JD + orbit.jdsatepochF)


def _lines(path: Path) -> Iterator[Line]:
    for row, text in read_lines(path):
        if row > _MAX_LINES:
            raise InputError(f"{path} is longer than the limit of {_MAX_LINES} lines")
        yield row, text.replace("\xa0", " ")


def _read(path: Path) -> Iterator[tuple[str, Satrec]]:
    """Yield each orbit with the satellite's number, or failing that a name of its own."""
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
    for count, (row, fields) in enumerate(messages):
        yield str(fields.get("NORAD_CAT_ID") or f"entry {count}"), _omm_orbit(path, row, fields)


def _tle_orbits(path: Path) -> Iterator[tuple[str, Satrec]]:
    first: Line | None = None
    for row, text in _lines(path):
        text = text.strip()
        if not _TLE_LINE.match(text):
            continue
        if len(text) < _TLE_LENGTH - 1 or not text.isascii():
            raise row_error(path, row, f"a line of a TLE has {_TLE_LENGTH} plain characters, spaces included")
        if text[_TLE_LENGTH - 1 : _TLE_LENGTH] not in ("", str(compute_checksum(text))):
            raise row_error(path, row, "the TLE's checksum is wrong")
        if first is None and text[0] == "1":
            first = row, text
        elif first is None or text[0] == "1" or text[2:7] != first[1][2:7]:
            raise row_error(path, first[0] if first else row, "this line of a TLE lacks its other line")
        else:
            yield text[2:7], Satrec.twoline2rv(first[1][:_TLE_LENGTH], text[:_TLE_LENGTH])
            first = None
    if first:
        raise row_error(path, first[0], "this line of a TLE lacks its other line")


def _json_messages(path: Path, lines: Iterator[Line]) -> Iterator[_Omm]:
    for row, value in json_values(path, lines):
        if not isinstance(value, dict):
            raise row_error(path, row, f"{quoted(value)} is no OMM")
        yield row, {_NAMES.get(column_key(key), ""): field for key, field in value.items()}


def _keyword_messages(lines: Iterator[Line]) -> Iterator[_Omm]:
    """Read XML and KVN alike: a message ends where one of its keywords comes again."""
    first_row, fields = 0, dict[str, Any]()
    for row, text in lines:
        for tag, content, keyword, value in _KEYWORD.findall(text):
            if (name := _NAMES.get(column_key(tag or keyword))) is None:
                continue
            if name in fields:
                yield first_row, fields
                fields = {}
            first_row, fields[name] = first_row if fields else row, content or value
    if fields:
        yield first_row, fields


def _omm_orbit(path: Path, row: int, fields: dict[str, Any]) -> Satrec:
    def number(name: str, lowest: float, highest: float) -> float:
        try:
            value = float(str(fields.get(name) or 0).replace(",", ".").replace("−", "-"))
        except ValueError:
            value = math.nan
        if not lowest <= value <= highest:
            cause = f"{name} is {quoted(fields[name])}, which is no number from {lowest:g} to {highest:g}"
            raise row_error(path, row, cause)
        return value

    if missing := [name for name in _NEEDED if fields.get(name) in (None, "")]:
        raise row_error(path, row, f"the OMM has no {missing[0]}")
    try:
        days = _sgp4_days(datetime.fromisoformat(str(fields["EPOCH"]).strip()))
    except ValueError:
        cause = f"EPOCH is {quoted(fields['EPOCH'])}; write it like 2026-04-01T10:05:09.662"
        raise row_error(path, row, cause) from None
    periapsis, inclination, anomaly, node = (math.radians(number(name, -360, 360)) for name in _ANGLES)
    motion = number("MEAN_MOTION", 0.01, 20) * 2 * math.pi / _MINUTES_PER_DAY
    drag, eccentricity = number("BSTAR", -100, 100), number("ECCENTRICITY", 0, 1)
    orbit = Satrec()
    orbit.sgp4init(
        WGS72, "i", 0, days, drag, 0, 0, eccentricity, periapsis, inclination, anomaly, motion, node
    )
    return orbit
