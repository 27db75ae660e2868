"""All of a platform's sensors: which are sound, which is used for what, and what they say at an epoch."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from statistics import fmean

import numpy as np

from ntnfix.ntn_core.geometry.attitude import ANGLES, local_from_body
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Event, SensorReading
from ntnfix.ntn_core.sensors.notices import Notices
from ntnfix.ntn_core.sensors.pedestal import Pedestal
from ntnfix.ntn_core.sensors.positions import MAX_SOURCES, Positions
from ntnfix.ntn_core.sensors.series import Limits, SensorFailure, Series
from ntnfix.ntn_core.sensors.settings import ROLLING_MOTIONS
from ntnfix.ntn_core.sensors.voting import Vote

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
_REFUTED_S = 600.0  # after which it is tried again
_MOST_AHEAD_S = 5.0  # readings may overtake queued samples; one from further ahead would block its sensor
# A sensor's own error, and that of a straight line between its readings of a swell of 3° and 7 s.
_ATTITUDE_SIGMA_DEG, _SWELL_DEG_PER_S2 = 0.1, 0.4
_NAVIGATED = ("heading_deg", "speed_mps")  # the quantities that the navigator takes
_STEERING_RANKS = {None: 0, "aided": 1, "derived": 2}
_CAUSES: dict[SensorFailure, str] = {
    "stopped": "has stopped",
    "frozen": "has frozen at one value",
    "jumped": "has jumped faster than the platform can move",
    "outvoted": "disagrees with the other sensors",
    "disputed": "disagrees with another sensor, and either may be wrong",
    "mixed": "alternates between values that disagree, as when two devices share one talker",
    "refuted": "steadies the beam less than no sensor would (is a sign reversed, or [rx.mount] wrong?)",
}


class SensorSuite:
    """Its answers depend on the readings alone, so a replay gives the same ones."""

    def __init__(self, motion: str = "static") -> None:
        self._limits = _SHIP if motion == "ship" else _ANY_PLATFORM
        self._series: dict[str, dict[str, Series]] = {quantity: {} for quantity in self._limits}
        self._faults: dict[Series, SensorFailure | None] = {}
        self._votes = {quantity: Vote() for quantity in self._limits}
        self._refuted_until_s: dict[Series, float] = {}
        self._in_use: dict[str, Series] = {}
        self._motion, self._notices = motion, Notices("--sensors")
        self._positions = Positions(self._notices)
        self.pedestal = Pedestal()

    @property
    def is_empty(self) -> bool:
        return not (self._faults or self._positions)

    def take(self, readings: Iterable[SensorReading], now_s: float) -> list[Event]:
        """Take what has arrived by `now_s`, and return an event for each sensor dropped or restored."""
        for reading in readings:
            if reading.time_s <= now_s + _MOST_AHEAD_S:
                self._add(reading)
            else:
                self._notices.pass_over(f"a reading of {reading.source!r}", "its time lies in the future")
        changes: dict[tuple[str, SensorFailure | None], list[str]] = defaultdict(list)
        for quantity, by_source in self._series.items():
            if not by_source:
                continue
            faults = {series: series.fault(now_s) for series in by_source.values()}
            faults |= {one: "refuted" for one in faults if self._refuted_until_s.get(one, now_s) > now_s}
            sound = [series for series, fault in faults.items() if fault is None]
            faults |= self._votes[quantity].faults(sound, {one for one in sound if self._faults[one]}, now_s)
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
        sound = self._witnesses()
        values = {name: series.at(time_s) for name, series in sound.items()}
        if "heading_deg" in values:
            values["heading_deg"] %= 360.0
        if speed := sound.get("speed_mps"):
            readings = zip(speed.times_s, speed.values, strict=True)
            if near := [value for at_s, value in readings if abs(at_s - time_s) <= EPOCH_REACH_S]:
                values["speed_mps"] = fmean(near)
        steering = sound["heading_deg"].steering if "heading_deg" in sound else None
        return replace(self._positions.at(time_s), gnss_steering=steering, **values)  # type: ignore[arg-type]

    @property
    def heading_is_from_gnss(self) -> bool:
        return "heading_deg" in self._in_use and self._in_use["heading_deg"].steering == "derived"

    def local_from_platform(self, time_s: np.ndarray) -> tuple[np.ndarray, float] | None:
        """Return the attitude as a `Pedestal` takes it. A static base is level and to north."""
        sound = self._witnesses()
        needed = ANGLES if self._motion in ROLLING_MOTIONS else ANGLES[: self._motion != "static"]
        if not sound.keys() >= set(needed):
            return None
        angles_deg = [[sound[name].at(at_s) if name in sound else 0.0 for name in ANGLES] for at_s in time_s]
        sigmas_deg = (
            _ATTITUDE_SIGMA_DEG + _SWELL_DEG_PER_S2 * sound[name].interval_s ** 2 for name in needed
        )
        return local_from_body(np.array(angles_deg)), max(sigmas_deg, default=0.0)

    def _witnesses(self) -> dict[str, Series]:
        """Return the sound sensors in use, without a heading or speed that is only GNSS in another form."""
        sound = {name: series for name, series in self._in_use.items() if self._faults[series] is None}
        for name in _NAVIGATED:
            if name in sound and (series := sound[name]).steering is not None:
                what = f"for the independent position, the {name.partition('_')[0]} from {series.source!r}"
                self._notices.pass_over(what, "GNSS can steer it, and so can a spoofer")
                if series.steering == "derived" or name == "speed_mps":
                    del sound[name]
        return sound

    def _add(self, reading: SensorReading) -> None:
        for quantity, by_source in self._series.items():
            if (value := getattr(reading, quantity)) is None:
                continue
            limits = self._limits[quantity]
            if not abs(value) <= limits.largest:
                what = f"a {quantity.partition('_')[0]} from {reading.source!r}"
                self._notices.pass_over(what, f"it lies beyond ±{limits.largest:g}")
                continue
            if reading.source not in by_source and len(by_source) < MAX_SOURCES:
                series = Series(reading.source, quantity, limits, reading.device, reading.gnss_steering)
                by_source[reading.source], self._faults[series] = series, None
            if reading.source in by_source:
                by_source[reading.source].add(reading.time_s, value)
        if reading.has_gnss or reading.gnss_lat_deg is not None:
            self._positions.add(reading)
        self.pedestal.add(reading)

    def _choose(self, quantity: str) -> None:
        """Keep the sensor in use, since each has its own bias, unless another is sound and much faster."""
        sound = [series for series in self._series[quantity].values() if self._faults[series] is None]
        if quantity in _NAVIGATED:
            least = min((_STEERING_RANKS[series.steering] for series in sound), default=0)
            sound = [series for series in sound if _STEERING_RANKS[series.steering] == least]
        current = self._in_use.get(quantity)
        if not sound or sound == [current]:
            return
        fastest = min(sound, key=lambda series: round(series.interval_s, 2))
        if current is None or current not in sound or 2 * fastest.interval_s < current.interval_s:
            self._in_use[quantity] = fastest


def _event(time_s: float, source: str, fault: SensorFailure | None, names: list[str]) -> Event:
    what = " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))
    if fault is None:
        return Event(time_s, EventCode.SENSOR_RESTORED, f"The sensor {source!r} is sound again ({what}).")
    text = f"The sensor {source!r} {_CAUSES[fault]}, so it is no longer used for {what}."
    return Event(time_s, EventCode.SENSOR_DROPPED, text, warning=True)
