"""The outputs of a service. They continue an earlier run's files, and no failure to write stops them."""

import errno
import fcntl
import os
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Event, Fix, Record
from ntnfix.tools.outputs.freshness import Clock
from ntnfix.tools.outputs.nmea_ports import DevicePort, FilePort, Port
from ntnfix.tools.outputs.opening import (
    CONFIGURATION_FILE,
    is_device,
    nmea_sink,
    open_nmea_sockets,
    refuse_impossible_paths,
)
from ntnfix.tools.outputs.parts import Cap
from ntnfix.tools.outputs.position import PositionSink
from ntnfix.tools.outputs.run_log import LOG_FILES, RunLog
from ntnfix.tools.outputs.settings import OutputSettings
from ntnfix.tools.outputs.tracks import TRACK_FILES, TrackSink
from ntnfix.tools.outputs.whole_files import replace_file, writing

# On a nearly full disk a short line may fit where a long one did not, so one success proves nothing.
_SETTLED_S = 3.0


class ContinuingOutputs:
    """Only its constructor raises InputError. A later failure, and its end, become events."""

    def __init__(
        self, settings: OutputSettings, configuration_toml: str, clock: Clock = time.monotonic
    ) -> None:
        refuse_impossible_paths(settings)
        self._directory, nmea_path = settings.directory, settings.nmea_file
        self._configuration_toml = configuration_toml
        self._configured = False
        self._clock = clock
        self._events: list[Event] = []
        self._failed_s: float | None = None
        self._time_s = 0.0
        self._cap: Cap | None = None
        self._files: list[RunLog | TrackSink | Port] = []  # each opens again at its next write
        with ExitStack() as stack:
            self._sinks = open_nmea_sockets(settings, stack)
            if nmea_path is not None:
                port = DevicePort(nmea_path) if is_device(nmea_path) else FilePort(nmea_path)
                self._sinks.append(nmea_sink(port, settings))
                self._files += [port] if isinstance(port, FilePort) else []
            if (directory := self._directory) is not None:
                _claim(directory, stack)
                logs = RunLog(directory, clock, continued=True), TrackSink(directory)
                self._sinks += [PositionSink(directory, clock), *logs]
                self._files += logs
                growing = [*LOG_FILES, *TRACK_FILES]
                if nmea_path is not None and nmea_path.parent.resolve() == directory.resolve():
                    growing.append(nmea_path.name)
                self._cap = Cap(directory, growing, [CONFIGURATION_FILE], settings.max_mb)
            self._stack = stack.pop_all()

    def feed(self, record: Record) -> None:
        self._time_s = getattr(record, "time_s", None) or self._time_s
        for sink in self._sinks:
            self._attempt(sink.feed, record)
        if not isinstance(record, Fix):
            return
        self._attempt(self._tend_folder)
        if self._failed_s is not None and self._clock() - self._failed_s > _SETTLED_S:
            self._failed_s = None
            self._events.append(Event(self._time_s, EventCode.OUTPUT_RESTORED, "Every output works again."))

    def tick(self) -> None:
        for sink in self._sinks:
            self._attempt(sink.tick)
        self._attempt(self._keep_under_cap)

    def reopen(self) -> None:
        """Let go of the files, which logrotate may have renamed."""
        for file in self._files:
            file.close()

    def take_events(self) -> list[Event]:
        events, self._events = self._events, []
        return events

    def close(self) -> None:
        for sink in self._sinks:
            self._attempt(sink.close)
        self._stack.close()

    def _attempt(self, action: Callable[..., None], *arguments: object) -> None:
        try:
            action(*arguments)
        except InputError as error:
            if self._failed_s is None:
                text = f"An output is lost until it can be written again: {error}."
                self._events.append(Event(self._time_s, EventCode.OUTPUT_FAILED, text, warning=True))
            self._failed_s = self._clock()

    def _tend_folder(self) -> None:
        if (directory := self._directory) is None:
            return
        if not directory.is_dir():  # somebody has made room by deleting it
            self._configured = False
            self.reopen()
            with writing(directory):
                directory.mkdir(parents=True, exist_ok=True)
        if not self._configured:
            replace_file(directory / CONFIGURATION_FILE, self._configuration_toml)
            self._configured = True
        self._keep_under_cap()

    def _keep_under_cap(self) -> None:
        if self._cap is not None and self._cap.is_due():
            self.reopen()
            self._cap.move_aside()


def _claim(directory: Path, stack: ExitStack) -> None:
    """Refuse a folder that will never be writable, or that another service is using. A full disk may pass."""
    with writing(directory):
        try:
            directory.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                return
            raise
        descriptor = os.open(directory, os.O_RDONLY)
    stack.callback(os.close, descriptor)
    with suppress(OSError):  # some network file systems have no locks
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another ntnfix service is writing to {directory}") from None
