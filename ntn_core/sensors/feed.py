"""Everything that `--sensors` names, as one stream of readings in receiver time."""

import logging
import math
import time
from collections import deque
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.files.textfile import quoted
from ntnfix.ntn_core.messages.arrivals import ArrivalClock, Inbox
from ntnfix.ntn_core.messages.records import Epoch, Event, SensorReading
from ntnfix.ntn_core.sensors.stamps import DAY_S, Stamp, nearest_day_s, read_stamp
from ntnfix.ntn_core.sensors.streams import ReceivedLine, SensorLink, is_stream
from ntnfix.ntn_core.sensors.suite import EPOCH_REACH_S, SensorSuite

if TYPE_CHECKING:  # the readers are loaded only by a run that has sensors
    from ntnfix.ntn_core.sensors.live import LineDecoder
    from ntnfix.ntn_core.sensors.logs import SensorLog

_LOG = logging.getLogger(__name__)
_OLDEST_S = 300.0  # of the readings that are handed on; a sensor's history is shorter
_LATE_START_S = 3600.0  # a log that begins later is told of at once, and not when the run has ended


class _PlayedLog:
    """A log on the receiver's time scale. It says once if it does not overlap the run."""

    def __init__(self, log: "SensorLog", shift_s: float, start_s: float) -> None:
        self._log, self._shift_s, self._start_s = log, shift_s, start_s
        self._last_s, self._settled = -math.inf, False
        if log.start_s + shift_s > start_s + _LATE_START_S:
            self.tell_if_unused()

    def poll(self, now_s: float) -> list[tuple[float, SensorReading]]:
        from ntnfix.ntn_core.sensors.logs import shifted

        due = []
        for time_s, fields in self._log.until(round(now_s - self._shift_s, 6)):
            self._last_s = time_s + self._shift_s
            if self._last_s > now_s - _OLDEST_S:
                due.append((self._last_s, shifted(fields, self._shift_s)))
        self._settled |= self._last_s >= self._start_s - EPOCH_REACH_S
        if self._log.next is None:
            self.tell_if_unused()
        return due

    def tell_if_unused(self) -> None:
        log, ended = self._log, self._log.next is None
        if not self._settled:
            self._settled = True
            _LOG.warning(
                "%s: the readings do not overlap the run%s: they %s at %.1f s, and it begins at %.1f s. %s",
                log.path,
                "" if ended else " so far",
                "end" if ended else "begin",
                self._last_s if log.next is None else log.next[0] + self._shift_s,
                self._start_s,
                "Check --sensors-start." if log.is_nmea else "time_s must be the receiver's time.",
            )


class SensorFeed:
    """NMEA logs share one clock, which reads `start_utc` at the input's first sample; unset, their own start.

    If `patient`, a link that is absent at the start is tried until it is there.
    """

    def __init__(
        self,
        names: Sequence[str],
        start_utc: str | None = None,
        readings: Iterable[SensorReading] = (),
        *,
        patient: bool = False,
    ) -> None:
        self._start = None if start_utc is None else read_stamp(start_utc)
        if start_utc is not None and self._start is None:
            raise InputError(f"--sensors-start is {quoted(start_utc)}, not a time such as 12:00:00.5")
        self._given = deque(sorted(readings, key=lambda reading: reading.time_s))
        self._logs: list[SensorLog] = []
        self._played: list[_PlayedLog] | None = None
        self._live: list[tuple[Inbox[ReceivedLine], LineDecoder]] = []
        with ExitStack() as stack:
            if names:
                self._open_sources(list(dict.fromkeys(names)), patient, stack)
            self._open = stack.pop_all()
        if self._start is not None and not any(log.is_nmea for log in self._logs):
            _LOG.warning("--sensors-start is not used: it applies only to files of NMEA 0183.")

    @property
    def bad_messages(self) -> int:
        return sum(decoder.damaged for _, decoder in self._live)

    def poll(self, start_s: float, clock: ArrivalClock) -> list[SensorReading]:
        """Return what has arrived by `clock.now_s`. The first call's `start_s` is the input's beginning."""
        if self._played is None:
            self._played = [_PlayedLog(log, self._shift_s(log, start_s), start_s) for log in self._logs]
        due = [arrival for log in self._played for arrival in log.poll(clock.now_s)]
        readings = [reading for _, reading in sorted(due, key=lambda arrival: arrival[0])]
        while self._given and self._given[0].time_s <= clock.now_s:
            readings.append(self._given.popleft())
        for inbox, decoder in self._live:
            for arrival_s, line in inbox.take(clock):
                readings += decoder.readings(arrival_s, line)
        return readings

    def close(self) -> None:
        for log in self._played or ():
            log.tell_if_unused()
        self._open.close()

    def _open_sources(self, names: list[str], patient: bool, stack: ExitStack) -> None:
        from ntnfix.ntn_core.sensors.live import LineDecoder
        from ntnfix.ntn_core.sensors.logs import SensorLog

        paths = [name for name in names if not is_stream(name)]
        stems = [Path(path).name for path in paths]
        for path, stem in zip(paths, stems, strict=True):
            # A sensor is named after its file, with the folder where two files have one name.
            self._logs.append(
                stack.enter_context(closing(SensorLog(path, path if stems.count(stem) > 1 else stem)))
            )
        for name in filter(is_stream, names):
            link = stack.enter_context(closing(SensorLink(name, patient=patient)))
            self._live.append((stack.enter_context(closing(Inbox(name, link.receive))), LineDecoder(name)))

    def _shift_s(self, log: "SensorLog", start_s: float) -> float:
        """Return what takes a log's times to the receiver's."""
        if not log.is_nmea:
            return 0.0
        starts = [Stamp(one.start_s, one.day) for one in self._logs if one.is_nmea]
        start = self._start or min(starts, key=lambda stamp: _since_midnight_s(stamp, *starts[0]))
        # A time of day is taken to lie within the log. Of a long one, that means within its first 23 hours.
        middle_s = log.start_s + 11 * 3600 if log.end_s is None else (log.start_s + log.end_s) / 2
        return start_s - _since_midnight_s(start, min(middle_s, log.start_s + 11 * 3600), log.day)


def _since_midnight_s(stamp: Stamp, near_s: float, day: int | None) -> float:
    if stamp.day is None or day is None:
        return nearest_day_s(stamp.time_of_day_s, near_s)
    return stamp.time_of_day_s + (stamp.day - day) * DAY_S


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
        suite = self._suite
        events = suite.take(self._feed.poll(epoch.time_s, self._clock), now_s)
        observables = suite.pedestal.with_angles(epoch.observables, suite.local_from_platform)
        epoch = replace(epoch, observables=observables, sensors=suite.at_epoch(epoch.time_s) or epoch.sensors)
        return epoch, [replace(event, time_s=epoch.time_s) for event in events]
