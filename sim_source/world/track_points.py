"""Which of a track file's points can be used, and an account of those that cannot."""

import logging
import math
from array import array
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.files.textfile import PathLike, row_error

MAX_POINTS = 500_000
MAX_DURATION_S = 3 * 86_400.0
HEIGHT_LIMITS_M = (-1_000.0, 30_000.0)

_LOG = logging.getLogger(__name__)
_LATEST_S = 1e12
# Design choice: with more bad points than this, the file is more likely misread than noisy.
_MAX_BAD_SHARE = 0.25
_ROWS_NAMED = 8
_BAD = "bad points"


class Point(NamedTuple):
    row: int
    time_s: float  # from any origin
    lat_deg: float
    lon_deg: float
    height_m: float  # above the ellipsoid; NaN where the file gives none

    def is_near(self, other: "Point") -> bool:
        """Say whether two differ by no more than NMEA's rounding."""
        return math.dist((self.lat_deg, self.lon_deg), (other.lat_deg, other.lon_deg)) <= 2e-6


class Omissions:
    """The rows of one file that are left out, by kind, so that each kind is reported once."""

    def __init__(self, path: PathLike) -> None:
        self._path = path
        self._counts: Counter[str] = Counter()
        self._rows: defaultdict[str, list[int]] = defaultdict(list)
        self._first_bad: tuple[int, InputError] | None = None

    def note(self, kind: str, row: int) -> None:
        """Count a row that is left out. `kind` is a plural, such as "points without a time"."""
        self._counts[kind] += 1
        self._rows[kind] = sorted({*self._rows[kind], row})[: _ROWS_NAMED + 1]

    def reject(self, row: int, error: InputError) -> None:
        """Count a point that is wrong, and not merely absent."""
        self.note(_BAD, row)
        if self._first_bad is None or row < self._first_bad[0]:
            self._first_bad = row, error
        if self._counts[_BAD] > _MAX_BAD_SHARE * MAX_POINTS:
            raise self._first_bad[1]

    def check(self, kept: int) -> None:
        """Refuse a file in which too little is left."""
        bad = self._counts[_BAD]
        if self._first_bad is not None and (kept < 2 or bad > _MAX_BAD_SHARE * (bad + kept)):
            raise self._first_bad[1]
        if kept < 2:
            raise InputError(f"{self._path} has fewer than two usable points at different times")

    def report(self, kept: int) -> None:
        self.check(kept)
        for kind, rows in self._rows.items():
            named = ", ".join(map(str, rows[:_ROWS_NAMED])) + (" and more" if len(rows) > _ROWS_NAMED else "")
            text = f"{self._counts[kind]} {kind} are left out (row{'s' * (len(rows) > 1)} {named})"
            if kind == _BAD and self._first_bad is not None:
                text += "; " + str(self._first_bad[1]).removeprefix(f"{self._path}, ")
            _LOG.warning("%s: %s.", self._path, text)


def usable_points(path: PathLike, points: Iterable[Point], omitted: Omissions) -> np.ndarray:
    """Return one row for each distinct time, in order, with the fields of `Point` as columns."""
    values, width = array("d"), len(Point._fields)
    last: Point | None = None
    for point in points:
        if cause := _objection(point):
            omitted.reject(point.row, row_error(path, point.row, cause))
            continue
        if last is not None and point.time_s == last.time_s:
            # NMEA tells each instant several times, to various precision, and only once with its height.
            if not point.is_near(last):
                omitted.note("points at the same time as their neighbour", point.row)
            if not math.isnan(last.height_m):
                continue
            del values[-width:]
        values.extend(point)
        last = point
        if len(values) > MAX_POINTS * width:
            raise InputError(f"{path} has more than the limit of {MAX_POINTS} points")
    table = np.frombuffer(values).reshape(-1, width)
    omitted.check(len(table))
    if _are_day_numbers(table[:, 1]):
        _LOG.warning("%s: the times look like a spreadsheet's day numbers, and are read as such.", path)
        table[:, 1] = np.round(table[:, 1] * 86_400, 3)
    return table[_in_time(path, table[:, 0].astype(int), table[:, 1], omitted)]


def _are_day_numbers(times: np.ndarray) -> bool:
    """Days from 1900 lie in the range of seconds of the day, but no track is logged at over 1 kHz."""
    return bool(30_000 < np.median(times) < 80_000 and 0 < np.median(np.diff(times)) < 9e-4)


def _objection(point: Point) -> str | None:
    lowest_m, highest_m = HEIGHT_LIMITS_M
    if not abs(point.time_s) <= _LATEST_S:
        return f"the time {point.time_s:g} is not a number of seconds"
    if not abs(point.lat_deg) <= 90:
        return f"latitude {point.lat_deg:g} is not between -90 and 90"
    if not -180 <= point.lon_deg <= 360:
        return f"longitude {point.lon_deg:g} is not between -180 and 360"
    if point.height_m < lowest_m or point.height_m > highest_m:
        return f"height {point.height_m:g} m is not between {lowest_m:g} and {highest_m:g}"
    return None


def _in_time(path: PathLike, rows: np.ndarray, time_s: np.ndarray, omitted: Omissions) -> np.ndarray:
    """Return the indices of the points whose times are in order, and not days from the rest."""
    too_long = InputError(
        f"{path} lasts longer than the limit of {MAX_DURATION_S / 3600:g} hours; are its times seconds?"
    )
    near = np.flatnonzero(np.abs(time_s - np.median(time_s)) <= MAX_DURATION_S)
    if len(near) < (1 - _MAX_BAD_SHARE) * len(time_s):
        raise too_long
    kept = near[_longest_rising(time_s[near].tolist())]
    if np.ptp(time_s[kept]) > MAX_DURATION_S:
        raise too_long
    for index in np.setdiff1d(np.arange(len(rows)), kept).tolist():
        step_s = time_s[index] - time_s[index - 1] if index else time_s[0] - time_s[1]
        cause = f"time runs backwards by {-step_s:g} s" if step_s < 0 else "its time is out of order"
        omitted.reject(int(rows[index]), row_error(path, rows[index], cause))
    omitted.check(len(kept))
    return kept


def _longest_rising(values: list[float]) -> list[int]:
    """Return the indices of a longest strictly rising subsequence, by patience sorting.

    It runs from the end, so that where either of two points could go, the earlier stays.
    """
    tails: list[float] = []
    heads: list[int] = []
    following = [-1] * len(values)
    for index in reversed(range(len(values))):
        length = bisect_left(tails, -values[index])
        following[index] = heads[length - 1] if length else -1
        tails[length : length + 1], heads[length : length + 1] = [-values[index]], [index]
    chosen = [heads[-1]]
    while following[chosen[-1]] >= 0:
        chosen.append(following[chosen[-1]])
    return chosen
