"""Everything that `--sensors` names, as one stream of readings in receiver time."""

import time
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.files.textfile import quoted
from ntnfix.ntn_core.messages.arrivals import ArrivalClock, Inbox
from ntnfix.ntn_core.messages.records import Epoch, Event, SensorReading
from ntnfix.ntn_core.sensors.dating import nearest_day_s
from ntnfix.ntn_core.sensors.logs import Arrival, SensorLog, read_sensor_log, time_of_day_s
from ntnfix.ntn_core.sensors.streams import LineDecoder, SensorLink, TimedLine, is_stream
from ntnfix.ntn_core.sensors.suite import EPOCH_REACH_S, SensorSuite


class SensorFeed:
    """NMEA logs share one time of day, `start_utc` at the input's first sample; unset, their own start."""

    def __init__(
        self, names: Sequence[str], start_utc: str | None = None, readings: Iterable[SensorReading] = ()
    ) -> None:
        names = list(dict.fromkeys(names))
        self._logs = _read_logs([name for name in names if not is_stream(name)])
        self._logs.append(SensorLog([Arrival(reading.time_s, reading) for reading in readings], None))
        self._start_utc_s = None if start_utc is None else time_of_day_s(start_utc)
        if start_utc is not None and self._start_utc_s is None:
            raise InputError(f"--sensors-start is {quoted(start_utc)}, not a time such as 12:00:00.5")
        self._due: deque[Arrival] | None = None
        self._live: list[tuple[Inbox[TimedLine], LineDecoder]] = []
        with ExitStack() as stack:
            for name in filter(is_stream, names):
                link = stack.enter_context(closing(SensorLink(name)))
                self._live.append(
                    (stack.enter_context(closing(Inbox(name, link.receive))), LineDecoder(name))
                )
            self._open = stack.pop_all()

    @property
    def bad_messages(self) -> int:
        return sum(decoder.damaged for _, decoder in self._live)

    def poll(self, start_s: float, clock: ArrivalClock) -> list[SensorReading]:
        """Return what has arrived by `clock.now_s`. The first call's `start_s` is the input's beginning."""
        if self._due is None:
            self._due = deque(sorted(self._aligned(start_s), key=lambda arrival: arrival.time_s))
            self._logs.clear()
        readings = []
        while self._due and self._due[0].time_s <= clock.now_s:
            readings.append(self._due.popleft().reading)
        for inbox, decoder in self._live:
            for arrival_s, line in inbox.take(clock):
                readings += decoder.readings(arrival_s, line)
        return readings

    def close(self) -> None:
        self._open.close()

    def _aligned(self, start_s: float) -> Iterator[Arrival]:
        starts_s = [log.start_utc_s for log in self._logs if log.start_utc_s is not None]
        utc_s = self._start_utc_s
        if utc_s is None:
            utc_s = min((nearest_day_s(one, starts_s[0]) for one in starts_s), default=0.0)
        for arrivals, own_start_s in self._logs:
            if own_start_s is None:
                yield from arrivals
                continue
            shift_s = start_s - nearest_day_s(utc_s, (own_start_s + arrivals[-1].time_s) / 2)
            for time_s, reading in arrivals:
                yield Arrival(time_s + shift_s, replace(reading, time_s=round(reading.time_s + shift_s, 4)))


def _read_logs(paths: list[str]) -> list[SensorLog]:
    """A sensor is named after its file, with the folder where two files have one name."""
    names = [Path(path).name for path in paths]
    return [read_sensor_log(p, p if names.count(n) > 1 else n) for p, n in zip(paths, names, strict=True)]


class EpochSensors:
    """Adds a feed's values to epochs, for a navigator whose receiver has not done so."""

    def __init__(self, feed: SensorFeed, motion: str, *, live: bool = False) -> None:
        self._feed, self._motion, self._live = feed, motion, live
        self._begin()

    def _begin(self) -> None:
        self._suite = SensorSuite(self._motion)
        self._clock = ArrivalClock(live=self._live, real_time=False)
        self._last_s: float | None = None

    def add_to(self, epoch: Epoch) -> tuple[Epoch, list[Event]]:
        """Return the epoch, and an event for each sensor dropped or restored."""
        if self._last_s is not None and epoch.time_s < self._last_s:
            self._begin()
        start_s = epoch.time_s if self._last_s is None else self._last_s
        self._last_s, now_s = epoch.time_s, epoch.time_s + EPOCH_REACH_S
        self._clock.advance(start_s + EPOCH_REACH_S, now_s, time.monotonic())
        events = self._suite.take(self._feed.poll(epoch.time_s, self._clock), now_s)
        sensors = self._suite.at_epoch(epoch.time_s) or epoch.sensors
        return replace(epoch, sensors=sensors), [replace(event, time_s=epoch.time_s) for event in events]
