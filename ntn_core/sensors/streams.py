"""Live sensors: lines from a serial port, a TCP server or gpsd. A link that breaks is opened again."""

import logging
import os
import select
import socket
import stat
import termios
import time
import tty
from urllib.parse import urlsplit

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.records import SensorReading
from ntnfix.ntn_core.sensors import gpsd
from ntnfix.ntn_core.sensors.dating import DAY_S, SentenceDater
from ntnfix.ntn_core.sensors.sentences import SentenceReader

_LOG = logging.getLogger(__name__)
_DEFAULT_PORTS = {"tcp": 10110, "gpsd": gpsd.DEFAULT_PORT}  # 10110 is registered for NMEA 0183
_DEFAULT_BAUD = "4800"  # NMEA 0183's own
# Design choices, for a sensor on the local network.
_CONNECT_TIMEOUT_S = 2.0
_RETRY_S = 1.0
_MAX_LINE_BYTES = 1 << 16

TimedLine = tuple[float, str]  # the host's UTC time of day at its arrival, and its text


def is_stream(name: str) -> bool:
    """Say whether `--sensors` names an address or a serial port, and no file."""
    if "://" in name or name == "gpsd":
        return True
    try:
        return stat.S_ISCHR(os.stat(_device_and_baud(name)[0]).st_mode)
    except (OSError, ValueError):
        return False


def _device_and_baud(name: str) -> tuple[str, str]:
    device, _, baud = name.partition("@")
    return device, baud or _DEFAULT_BAUD


class SensorLink:
    """Reads `tcp://HOST:PORT`, `gpsd://HOST:PORT` or `DEVICE@BAUD`. It sends nothing but gpsd's WATCH."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._pending = b""
        self._retry_s = 0.0
        try:
            self._file: int | None = self._open()
        except OSError as error:
            cause = str(error.strerror or error).lower()
            raise InputError(f"cannot read the sensors at {name}: {cause}") from None

    def receive(self, timeout_s: float) -> list[TimedLine]:
        """Return the lines that are completed within this time."""
        if self._file is None:
            self._reopen(timeout_s)
            return []
        if not select.select([self._file], [], [], timeout_s)[0]:
            return []
        try:
            data = os.read(self._file, _MAX_LINE_BYTES)
            if data.startswith(gpsd.GREETING):
                os.write(self._file, gpsd.WATCH)
        except BlockingIOError:
            return []
        except OSError:
            data = b""
        if not data:
            _LOG.warning("The link to the sensors at %s has closed; trying again every second.", self._name)
            self.close()
            return []
        *lines, rest = (self._pending + data).replace(b"\r", b"\n").split(b"\n")
        self._pending = rest[-_MAX_LINE_BYTES:]
        return [(time.time() % DAY_S, line.decode(errors="replace")) for line in lines if line]

    def close(self) -> None:
        if self._file is not None:
            os.close(self._file)
        self._file, self._pending = None, b""

    def _reopen(self, timeout_s: float) -> None:
        time.sleep(timeout_s)
        if time.monotonic() >= self._retry_s:
            self._retry_s = time.monotonic() + _RETRY_S
            try:
                self._file = self._open()
            except (OSError, InputError):
                return

    def _open(self) -> int:
        name = "gpsd://" if self._name == "gpsd" else self._name
        return _connect(name) if "://" in name else _open_serial_port(*_device_and_baud(name))


def _connect(name: str) -> int:
    try:
        parts = urlsplit(name)
        address = parts.hostname or "127.0.0.1", parts.port or _DEFAULT_PORTS[parts.scheme]
        if parts.scheme not in _DEFAULT_PORTS:
            raise ValueError
        connection = socket.create_connection(address, _CONNECT_TIMEOUT_S)
    except (ValueError, KeyError):
        raise InputError(
            f"{name} is no sensor's address, which is tcp://HOST:PORT or gpsd://HOST:PORT"
        ) from None
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    return connection.detach()


def _open_serial_port(device: str, baud: str) -> int:
    speed = getattr(termios, f"B{baud}", None) if baud.isdigit() else None
    if not speed:
        raise InputError(f"{baud} is no baud rate of a serial port, such as 4800 or 38400")
    file = os.open(device, os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK)
    try:
        tty.setraw(file)  # also discards what has queued, whose age is not known
        settings = termios.tcgetattr(file)
        settings[tty.CFLAG] |= termios.CLOCAL | termios.CREAD
        settings[tty.ISPEED] = settings[tty.OSPEED] = speed
        termios.tcsetattr(file, termios.TCSANOW, settings)
    except termios.error:
        os.close(file)
        raise InputError(f"{device} is not a serial port") from None
    return file


class LineDecoder:
    """Turns one link's lines, whether NMEA 0183 or gpsd's JSON, into readings."""

    def __init__(self, name: str) -> None:
        self._sentences = SentenceReader()
        self._dater = SentenceDater(name)
        self._bad_reports = 0

    @property
    def damaged(self) -> int:
        return self._sentences.damaged + self._bad_reports

    def readings(self, arrival_s: float, line: TimedLine) -> list[SensorReading]:
        utc_s, text = line
        try:
            sentences = list(gpsd.read_report(text) if text[0] == "{" else self._sentences.read(text))
        except InputError:
            self._bad_reports += 1
            return []
        return [reading for one in sentences if (reading := self._dater.reading(one, arrival_s, utc_s))]
