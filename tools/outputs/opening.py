"""Opens the outputs that the settings ask for."""

import logging
import os
from contextlib import ExitStack, closing
from pathlib import Path

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.records import Record
from ntnfix.tools.outputs.nmea_ports import DevicePort, FilePort, TcpPort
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


class Outputs:
    """One sink for them all. Any of its methods may raise InputError.

    Ports open at once. Files wait for the first record, so that a run whose input is refused neither
    replaces an earlier one nor leaves files in the way of the next try.
    """

    def __init__(self, settings: OutputSettings, configuration_toml: str) -> None:
        _refuse_to_overwrite(settings)
        self._settings = settings
        self._configuration_toml = configuration_toml
        self._sinks: list[Sink] = []
        self._stack = ExitStack()
        self._begun = False
        path = settings.nmea_file
        self._nmea_is_device = path is not None and (path.is_fifo() or path.is_char_device())
        with self._stack:
            if settings.nmea_port is not None:
                server = TcpPort(settings.nmea_host, settings.nmea_port)
                self._add(NmeaSink(server, settings.nmea_gga))
                _log.info("NMEA is served at %s", server.url)
            if path is not None and self._nmea_is_device:
                self._add(NmeaSink(DevicePort(path), settings.nmea_gga))
            opened = self._stack.pop_all()
        self._stack = opened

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
        directory, nmea_file = self._settings.directory, self._settings.nmea_file
        _refuse_to_overwrite(self._settings)  # another run may have begun there meanwhile
        if directory is not None:
            with writing(directory):
                directory.mkdir(parents=True, exist_ok=True)
        if nmea_file is not None and not self._nmea_is_device:
            self._add(NmeaSink(FilePort(nmea_file), self._settings.nmea_gga))
        if directory is not None:
            replace_file(directory / CONFIGURATION_FILE, self._configuration_toml)
            with writing(directory):
                for name in POSITION_FILES:
                    (directory / name).unlink(missing_ok=True)
            for kind in (PositionSink, RunLog, TrackSink):
                self._add(kind(directory))


def _refuse_to_overwrite(settings: OutputSettings) -> None:
    directory = settings.directory
    if directory is not None and directory.exists() and not directory.is_dir():
        raise InputError(f"{directory} is a file, and the outputs need a folder")
    paths = output_paths(settings)
    if len({os.path.realpath(path) for path in paths}) < len(paths):
        raise InputError(f"{settings.nmea_file} is one of the run's own files; give NMEA another")
    for path in paths:
        with writing(path):
            taken = path.is_file() and path.stat().st_size > 0
        if taken and not settings.overwrite:
            raise InputError(f"{path} exists; choose another place, or add --overwrite")
