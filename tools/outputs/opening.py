"""Opens the outputs that the settings ask for."""

import logging
import os
from contextlib import ExitStack, closing
from pathlib import Path

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.records import Record
from ntnfix.tools.outputs.nmea_ports import DevicePort, FilePort, Port, TcpPort, UdpPort
from ntnfix.tools.outputs.nmea_sink import NmeaSink
from ntnfix.tools.outputs.position import POSITION_FILES, PositionSink
from ntnfix.tools.outputs.run_log import LOG_FILES, RunLog
from ntnfix.tools.outputs.settings import OutputSettings
from ntnfix.tools.outputs.sink import Sink
from ntnfix.tools.outputs.tracks import TRACK_FILES, TrackSink
from ntnfix.tools.outputs.whole_files import replace_file, writing

CONFIGURATION_FILE = "config.toml"
_RUN_FILES = (*LOG_FILES, *TRACK_FILES, *POSITION_FILES, CONFIGURATION_FILE)

_log = logging.getLogger(__name__)


def output_paths(settings: OutputSettings) -> list[Path]:
    """Return every file that the outputs would write."""
    paths = [] if settings.directory is None else [settings.directory / name for name in _RUN_FILES]
    return paths if settings.nmea_file is None else [*paths, settings.nmea_file]


def nmea_sink(port: Port, settings: OutputSettings) -> NmeaSink:
    return NmeaSink(port, settings.nmea_gga, settings.safe_radius_m)


def open_nmea_sockets(settings: OutputSettings, stack: ExitStack) -> list[Sink]:
    sinks: list[Sink] = []
    if settings.nmea_port is not None:
        server = TcpPort(settings.nmea_host, settings.nmea_port)
        sinks.append(stack.enter_context(closing(nmea_sink(server, settings))))
        _log.info("NMEA is served at %s", server.url)
    for address in settings.nmea_udp:
        sinks.append(stack.enter_context(closing(nmea_sink(UdpPort(address), settings))))
    return sinks


def is_device(path: Path) -> bool:
    """A serial adapter that is unplugged has no file, and a regular one must not take its place."""
    unplugged = not path.exists() and path.is_relative_to("/dev") and not path.is_relative_to("/dev/shm")
    return unplugged or path.is_fifo() or path.is_char_device()


def refuse_impossible_paths(settings: OutputSettings) -> None:
    directory = settings.directory
    if directory is not None and directory.exists() and not directory.is_dir():
        raise InputError(f"{directory} is a file, and the outputs need a folder")
    paths = output_paths(settings)
    if len({os.path.realpath(path) for path in paths}) < len(paths):
        raise InputError(f"{settings.nmea_file} is one of the run's own files; give NMEA another")


class Outputs:
    """One sink for all the outputs of a single run. Any of its methods may raise InputError.

    Ports open at once. Files wait for the first record, so that a run whose input is refused neither
    replaces an earlier one nor leaves files in the way of the next try.
    """

    def __init__(self, settings: OutputSettings, configuration_toml: str) -> None:
        _refuse_to_overwrite(settings)
        if "max_mb" in settings.model_fields_set:
            _log.warning("outputs.max_mb is not used: only --service deletes old logs.")
        self._settings = settings
        self._configuration_toml = configuration_toml
        self._begun = False
        self._nmea_file = settings.nmea_file
        with ExitStack() as self._stack:
            self._sinks = open_nmea_sockets(settings, self._stack)
            if self._nmea_file is not None and is_device(self._nmea_file):
                port, self._nmea_file = DevicePort(self._nmea_file), None
                port.send("")
                self._add(nmea_sink(port, settings))
            self._stack = self._stack.pop_all()

    def feed(self, record: Record) -> None:
        if not self._begun:
            self._begun = True
            self._open_files()
        for sink in self._sinks:
            sink.feed(record)

    def tick(self) -> None:
        for sink in self._sinks:
            sink.tick()

    def close(self) -> None:
        self._stack.close()

    def _add(self, sink: Sink) -> None:
        self._sinks.append(self._stack.enter_context(closing(sink)))

    def _open_files(self) -> None:
        directory = self._settings.directory
        _refuse_to_overwrite(self._settings)  # another run may have begun there meanwhile
        if directory is not None:
            with writing(directory):
                directory.mkdir(parents=True, exist_ok=True)
        if self._nmea_file is not None:
            _empty(self._nmea_file)
            self._add(nmea_sink(FilePort(self._nmea_file), self._settings))
        if directory is not None:
            replace_file(directory / CONFIGURATION_FILE, self._configuration_toml)
            with writing(directory):
                for name in POSITION_FILES:
                    (directory / name).unlink(missing_ok=True)
            for name in (*LOG_FILES, *TRACK_FILES):
                _empty(directory / name)
            for sink in (PositionSink(directory), RunLog(directory), tracks := TrackSink(directory)):
                self._add(sink)
            tracks.open()
            self.tick()


def _empty(path: Path) -> None:
    with writing(path):
        path.write_bytes(b"")


def _refuse_to_overwrite(settings: OutputSettings) -> None:
    refuse_impossible_paths(settings)
    for path in output_paths(settings):
        with writing(path):
            taken = path.is_file() and path.stat().st_size > 0
        if taken and not settings.overwrite:
            raise InputError(f"{path} exists; choose another place, or add --overwrite")
