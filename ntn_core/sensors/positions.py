"""The positions of a platform's GNSS receivers, carried to an epoch."""

import math
from collections import deque
from typing import NamedTuple

from ntnfix.ntn_core.constants import EARTH_RADIUS_M
from ntnfix.ntn_core.geometry.attitude import wrapped_deg
from ntnfix.ntn_core.messages.records import SensorReading
from ntnfix.ntn_core.sensors.notices import Notices

MAX_SOURCES = 32

_REACH_S = 1.5  # a position is carried this far to an epoch, so one lost message costs nothing
_SAME_INSTANT_S = 0.03
_FASTEST_MPS = 400.0
# Design choices: two antennas on one ship, and an instrument's late repeat of a position.
_APART_M, _LATE_S = 400.0, 3.0
_M_PER_DEG = math.radians(EARTH_RADIUS_M)


class _Fix(NamedTuple):
    time_s: float
    lat_deg: float
    lon_deg: float
    height_m: float | None
    east_mps: float | None
    north_mps: float | None

    @property
    def east_m_per_deg(self) -> float:
        return _M_PER_DEG * max(math.cos(math.radians(self.lat_deg)), 1e-3)

    def from_m(self, other: "_Fix") -> tuple[float, float]:
        east_m = wrapped_deg(self.lon_deg - other.lon_deg) * self.east_m_per_deg
        return east_m, (self.lat_deg - other.lat_deg) * _M_PER_DEG


class Positions:
    """The first receiver that has a position is used. Instruments that repeat one come after receivers."""

    def __init__(self, notices: Notices) -> None:
        self._notices = notices
        self._fixes: dict[str, deque[_Fix]] = {}

    def __bool__(self) -> bool:
        return bool(self._fixes)

    def add(self, reading: SensorReading) -> None:
        """Join the sentences of one instant, of which one has the height and another the velocity."""
        if (fixes := self._fixes.get(reading.source)) is None:
            if len(self._fixes) == MAX_SOURCES:
                return
            fixes = self._fixes[reading.source] = deque(maxlen=32)
        lat_deg, lon_deg = _within(reading.gnss_lat_deg, 90.0), _within(reading.gnss_lon_deg, 360.0)
        east_mps, north_mps = (
            _within(one, 10 * _FASTEST_MPS) for one in (reading.gnss_east_mps, reading.gnss_north_mps)
        )
        given = lat_deg, lon_deg, _within(reading.gnss_height_m, 1e5), east_mps, north_mps
        if fixes and abs(reading.time_s - fixes[-1].time_s) < _SAME_INSTANT_S:
            last = fixes[-1]
            parts = [old if new is None else new for old, new in zip(last[1:], given, strict=True)]
            joined = _Fix(last.time_s, *parts)  # type: ignore[arg-type]
            if math.hypot(*joined.from_m(last)) < _APART_M:
                fixes[-1] = joined
            else:
                why = "two receivers that disagree share its talker; tell them apart by tag blocks"
                self._notices.pass_over(f"a second position from {reading.source!r}", why)
        elif lat_deg is not None and lon_deg is not None:
            fixes.append(_Fix(reading.time_s, lat_deg, lon_deg, *given[2:]))
        elif reading.gnss_lat_deg is not None and reading.gnss_lon_deg is not None:
            self._notices.pass_over(f"a position from {reading.source!r}", "it is no latitude and longitude")

    def at(self, time_s: float) -> SensorReading:
        sources = sorted(self._fixes, key=lambda source: source.endswith(" position)"))
        found = [(source, fix) for source in sources if (fix := _carried(self._fixes[source], time_s))]
        if not found:
            return SensorReading(time_s, has_gnss=bool(self._fixes))
        (used, fix), height_m = found[0], found[0][1].height_m
        for source, other in found[1:]:
            speed_mps = math.hypot(fix.east_mps or 0.0, fix.north_mps or 0.0)
            if math.hypot(*other.from_m(fix)) > _APART_M + _LATE_S * speed_mps:
                self._notices.pass_over(f"the position from {source!r}", f"it disagrees with {used!r}")
            elif height_m is None:  # one receiver may send its GGA and its RMC under two talkers
                height_m = other.height_m
        return SensorReading(
            time_s,
            gnss_lat_deg=fix.lat_deg,
            gnss_lon_deg=fix.lon_deg,
            gnss_height_m=height_m,
            gnss_east_mps=fix.east_mps,
            gnss_north_mps=fix.north_mps,
            has_gnss=True,
        )


def _within(value: float | None, limit: float) -> float | None:
    return value if value is not None and abs(value) <= limit else None


def _carried(fixes: deque[_Fix], time_s: float) -> _Fix | None:
    if not fixes:
        return None
    index = min(range(len(fixes)), key=lambda index: abs(fixes[index].time_s - time_s))
    fix = fixes[index]
    if abs(time_s - fix.time_s) > _REACH_S:
        return None
    east_mps, north_mps = fix.east_mps, fix.north_mps
    if east_mps is None or north_mps is None:
        before = fixes[max(index - 1, 0)]
        east_mps, north_mps = (
            part_m / (fix.time_s - before.time_s or math.inf) for part_m in fix.from_m(before)
        )
    carried_s = time_s - fix.time_s if math.hypot(east_mps, north_mps) < _FASTEST_MPS else 0.0
    return fix._replace(
        lat_deg=min(max(fix.lat_deg + north_mps * carried_s / _M_PER_DEG, -90.0), 90.0),
        lon_deg=wrapped_deg(fix.lon_deg + east_mps * carried_s / fix.east_m_per_deg),
    )
