"""Opens the outputs that the settings ask for."""

import contextlib
import logging
from pathlib import Path

from ntnfix.ntn_core.errors import InputError
from ntnfix.tools.outputs.files import replace_file, writing
from ntnfix.tools.outputs.nmea_ports import DevicePort, FilePort, TcpPort
from ntnfix.tools.outputs.nmea_sink import NmeaSink
from ntnfix.tools.outputs.position import POSITION_FILES, PositionSink
from ntnfix.tools.outputs.run_log import LOG_FILES, RunLog
from ntnfix.tools.outputs.settings import OutputSettings
from ntnfix.tools.outputs.tracks import TRACK_FILES, TrackSink
from ntnfix.tools.sink import Sink

CONFIGURATION_FILE = "config.toml"
_RUN_FILES = (*LOG_FILES, *TRACK_FILES, *POSITION_FILES, CONFIGURATION_FILE)

_log = logging.getLogger(__name__)


def open_sinks(settings: OutputSettings, configuration_toml: str) -> list[Sink]:
    _refuse_to_overwrite(settings)
    sinks: list[Sink] = []
    try:
        # The port first: if it is in use, no files are left to stand in the way of the next try.
        if settings.nmea_port is not None:
            server = TcpPort(settings.nmea_host, settings.nmea_port)
            sinks.append(NmeaSink(server, settings.nmea_gga))
            _log.info("NMEA is served at %s", server.url)
        if settings.directory is not None:
            with writing(settings.directory):
                settings.directory.mkdir(parents=True, exist_ok=True)
        if (path := settings.nmea_file) is not None:
            port = DevicePort(path) if path.is_fifo() or path.is_char_device() else FilePort(path)
            sinks.append(NmeaSink(port, settings.nmea_gga))
        if (directory := settings.directory) is not None:
            _start_run(directory, configuration_toml)
            for kind in (PositionSink, RunLog, TrackSink):
                sinks.append(kind(directory))
    except InputError:
        for sink in sinks:
            with contextlib.suppress(InputError):
                sink.close()
        raise
    return sinks


def _refuse_to_overwrite(settings: OutputSettings) -> None:
    directory, nmea_file = settings.directory, settings.nmea_file
    paths = [] if directory is None else [directory / name for name in _RUN_FILES]
    for path in paths if nmea_file is None else [*paths, nmea_file]:
        with writing(path):
            taken = path.is_file() and path.stat().st_size > 0
        if taken and not settings.overwrite:
            raise InputError(f"{path} exists; choose another place, or add --overwrite.")
    if directory is not None and directory.exists() and not directory.is_dir():
        raise InputError(f"{directory} is a file, and the outputs need a folder.")


def _start_run(directory: Path, configuration_toml: str) -> None:
    replace_file(directory / CONFIGURATION_FILE, configuration_toml)
    with writing(directory):
        for name in POSITION_FILES:
            (directory / name).unlink(missing_ok=True)
