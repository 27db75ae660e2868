"""All of a platform's sensors: which are sound, which is used for what, and what they say at an epoch."""

import math
from collections import defaultdict, deque
from collections.abc import Iterable
from dataclasses import replace
from statistics import fmean, median

from ntnfix.ntn_core.constants import EARTH_RADIUS_M
from ntnfix.ntn_core.geometry.attitude import wrapped_deg
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Event, SensorReading
from ntnfix.ntn_core.sensors.series import Limits, SensorFailure, Series

EPOCH_REACH_S = 0.5  # an epoch's values rest on the readings up to this long after it

# Design choices: several times the hardest manoeuvre of each kind of platform.
_ANY_PLATFORM = {
    "heading_deg": Limits(720.0, 90.0, 5.0),
    "pitch_deg": Limits(90.0, 45.0, 3.0),
    "roll_deg": Limits(180.0, 90.0, 3.0),
    "heave_m": Limits(50.0, 20.0, 3.0),
    "speed_mps": Limits(1000.0, 12.0, 2.0),
}
_SHIP = _ANY_PLATFORM | {
    "heading_deg": Limits(720.0, 20.0, 5.0),
    "pitch_deg": Limits(90.0, 25.0, 3.0),
    "roll_deg": Limits(180.0, 40.0, 3.0),
    "speed_mps": Limits(100.0, 2.0, 2.0),
}
_DISPUTE_S = 5.0  # two sensors of different latency disagree for a moment in every sharp turn
_REFUTED_S = 600.0  # after which it is tried again
_MAX_SOURCES = 32
_MOST_AHEAD_S = 5.0  # readings may overtake queued samples; one from further ahead would block its sensor
_GNSS_REACH_S = 1.5  # a position is carried this far to an epoch, so one lost message costs nothing
_FASTEST_MPS = 400.0
_CAUSES: dict[SensorFailure, str] = {
    "stopped": "has stopped",
    "frozen": "has frozen at one value",
    "jumped": "has jumped faster than the platform can move",
    "outvoted": "disagrees with the other sensors",
    "disputed": "disagrees with another sensor, and either may be wrong",
    "refuted": "steadies the beam less than no sensor would (is a sign reversed?)",
}


class SensorSuite:
    """Its answers depend on the readings alone, so a replay gives the same ones."""

    def __init__(self, motion: str = "static") -> None:
        self._limits = _SHIP if motion == "ship" else _ANY_PLATFORM
        self._series: dict[str, dict[str, Series]] = {quantity: {} for quantity in self._limits}
        self._faults: dict[Series, SensorFailure | None] = {}
        self._odd_since_s: dict[Series, float] = {}
        self._refuted_until_s: dict[Series, float] = {}
        self._in_use: dict[str, Series] = {}
        self._fixes: dict[str, deque[SensorReading]] = {}

    @property
    def is_empty(self) -> bool:
        return not (self._faults or self._fixes)

    def take(self, readings: Iterable[SensorReading], now_s: float) -> list[Event]:
        """Take what has arrived by `now_s`, and return an event for each sensor dropped or restored."""
        for reading in readings:
            if reading.time_s <= now_s + _MOST_AHEAD_S:
                self._add(reading)
        changes: dict[tuple[str, SensorFailure | None], list[str]] = defaultdict(list)
        for quantity, by_source in self._series.items():
            faults = {series: series.fault(now_s) for series in by_source.values()}
            faults |= {one: "refuted" for one in faults if self._refuted_until_s.get(one, now_s) > now_s}
            faults |= self._vote([series for series, fault in faults.items() if fault is None], now_s)
            for series, fault in faults.items():
                if (fault is None) != (self._faults[series] is None):
                    changes[series.source, fault].append(quantity.partition("_")[0])
            self._faults |= faults
            self._choose(quantity)
        return [_event(now_s, source, fault, names) for (source, fault), names in changes.items()]

    def refute(self, quantities: Iterable[str], now_s: float) -> None:
        """Drop the sensors that are in use for these, since the beam contradicts them."""
        for series in filter(None, map(self._in_use.get, quantities)):
            self._refuted_until_s[series] = now_s + _REFUTED_S

    def for_steering(self, quantity: str) -> Series | None:
        """Return the series to steer by. A disputed one will do: the beam's own loop takes up a drift."""
        series = self._in_use.get(quantity)
        return series if series is not None and self._faults[series] in (None, "disputed") else None

    def at_epoch(self, time_s: float) -> SensorReading | None:
        """Return the sound sensors' values at an epoch, or None if there has never been a sensor."""
        if self.is_empty:
            return None
        sound = {name: series for name, series in self._in_use.items() if self._faults[series] is None}
        values = {name: series.at(time_s) for name, series in sound.items()}
        if "heading_deg" in values:
            values["heading_deg"] %= 360.0
        if speed := sound.get("speed_mps"):
            readings = zip(speed.times_s, speed.values, strict=True)
            if near := [value for at_s, value in readings if abs(at_s - time_s) <= EPOCH_REACH_S]:
                values["speed_mps"] = fmean(near)
        positions = (_position_at(fixes, time_s) for fixes in self._fixes.values())
        reading = next(filter(None, positions), SensorReading(time_s, has_gnss=bool(self._fixes)))
        return replace(reading, **values)  # type: ignore[arg-type]

    def _add(self, reading: SensorReading) -> None:
        for quantity, by_source in self._series.items():
            value = getattr(reading, quantity)
            if value is None or not abs(value) <= self._limits[quantity].largest:
                continue
            if reading.source not in by_source and len(by_source) < _MAX_SOURCES:
                by_source[reading.source] = Series(reading.source, quantity, self._limits[quantity])
                self._faults[by_source[reading.source]] = None
            if reading.source in by_source:
                by_source[reading.source].add(reading.time_s, value)
        if (reading.has_gnss or reading.gnss_lat_deg is not None) and (
            reading.source in self._fixes or len(self._fixes) < _MAX_SOURCES
        ):
            _add_fix(self._fixes.setdefault(reading.source, deque(maxlen=32)), reading)

    def _vote(self, voters: list[Series], now_s: float) -> dict[Series, SensorFailure]:
        """Return the faults of those that have long been away from the rest."""
        if len(voters) < 2:
            return {}
        time_s = min(series.times_s[-1] for series in voters)
        reference, limits = voters[0].at(time_s), voters[0].limits
        offsets = {series: series.difference(series.at(time_s), reference) for series in voters}
        # Two sensors are each half their difference from the middle.
        middle, tolerance = median(offsets.values()), limits.tolerance / (2 if len(voters) == 2 else 1)
        odd = [series for series in voters if abs(offsets[series] - middle) > tolerance]
        for series in voters:
            if series not in odd:
                self._odd_since_s.pop(series, None)
        if len(odd) == len(voters):  # no majority, so blame the one that has a record
            odd = [series for series in odd if abs(series.jump) > limits.tolerance] or odd
        fault: SensorFailure = "disputed" if len(odd) == len(voters) else "outvoted"
        return {
            series: fault
            for series in odd
            if now_s - self._odd_since_s.setdefault(series, now_s) >= _DISPUTE_S or self._faults[series]
        }

    def _choose(self, quantity: str) -> None:
        """Keep the sensor in use, since each has its own bias, unless another is sound and much faster."""
        sound = [series for series in self._series[quantity].values() if self._faults[series] is None]
        current = self._in_use.get(quantity)
        if not sound or sound == [current]:
            return
        fastest = min(sound, key=lambda series: round(series.interval_s, 2))
        if current is None or current not in sound or 2 * fastest.interval_s < current.interval_s:
            self._in_use[quantity] = fastest


def _event(time_s: float, source: str, fault: SensorFailure | None, names: list[str]) -> Event:
    what = " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))
    if fault is None:
        return Event(time_s, EventCode.SENSOR_RESTORED, f"The sensor '{source}' is sound again ({what}).")
    text = f"The sensor '{source}' {_CAUSES[fault]}, so it is no longer used for {what}."
    return Event(time_s, EventCode.SENSOR_DROPPED, text, warning=True)


def _add_fix(fixes: deque[SensorReading], reading: SensorReading) -> None:
    """Join the sentences of one instant, of which one has the height and another the velocity."""
    names = ("gnss_lat_deg", "gnss_lon_deg", "gnss_height_m", "gnss_east_mps", "gnss_north_mps")
    limits = (90.0, 360.0, 1e5, 10 * _FASTEST_MPS, 10 * _FASTEST_MPS)
    given = {
        name: value
        for name, limit in zip(names, limits, strict=True)
        if (value := getattr(reading, name)) is not None and abs(value) <= limit
    }
    if fixes and abs(reading.time_s - fixes[-1].time_s) < 0.03:
        fixes[-1] = replace(fixes[-1], **given)
    elif "gnss_lat_deg" in given and "gnss_lon_deg" in given:
        fixes.append(SensorReading(reading.time_s, has_gnss=True, **given))


def _position_at(fixes: deque[SensorReading], time_s: float) -> SensorReading | None:
    if not fixes:
        return None
    index = min(range(len(fixes)), key=lambda index: abs(fixes[index].time_s - time_s))
    fix = fixes[index]
    if abs(time_s - fix.time_s) > _GNSS_REACH_S:
        return None
    assert fix.gnss_lat_deg is not None and fix.gnss_lon_deg is not None
    north_m_per_deg = math.radians(EARTH_RADIUS_M)
    east_m_per_deg = north_m_per_deg * max(math.cos(math.radians(fix.gnss_lat_deg)), 1e-3)
    east_mps, north_mps = fix.gnss_east_mps, fix.gnss_north_mps
    if east_mps is None or north_mps is None:
        before = fixes[max(index - 1, 0)]
        span_s = fix.time_s - before.time_s or math.inf
        east_mps = wrapped_deg(fix.gnss_lon_deg - (before.gnss_lon_deg or 0.0)) * east_m_per_deg / span_s
        north_mps = (fix.gnss_lat_deg - (before.gnss_lat_deg or 0.0)) * north_m_per_deg / span_s
    carried_s = time_s - fix.time_s if math.hypot(east_mps, north_mps) < _FASTEST_MPS else 0.0
    return replace(
        fix,
        time_s=time_s,
        gnss_lat_deg=min(max(fix.gnss_lat_deg + north_mps * carried_s / north_m_per_deg, -90.0), 90.0),
        gnss_lon_deg=wrapped_deg(fix.gnss_lon_deg + east_mps * carried_s / east_m_per_deg),
    )
