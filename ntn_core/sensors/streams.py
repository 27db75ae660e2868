"""Live sensors: lines from a serial port or the network. A link that breaks or is silent is opened again."""

import ipaddress
import json
import logging
import os
import re
import select
import socket
import stat
import termios
import time
import tty
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.sensors.stamps import DAY_S

SILENCE_S = 10.0  # design choice: sensors speak each second, and a gateway that restarts closes nothing

_LOG = logging.getLogger(__name__)
_DEFAULT_PORTS = {"tcp": 10110, "udp": 10110, "gpsd": 2947, "rotctld": 4533}  # 10110 is NMEA 0183's own
_DEFAULT_BAUD = "4800"  # likewise
_GPSD_GREETING = b'{"class":"VERSION"'
# The sentences as well, since gpsd 3.22 makes no report of a compass, a log or most attitude sensors.
_GPSD_WATCH = b'?WATCH={"enable":true,"json":true,"nmea":true};\n'
_SERIAL_PORT = re.compile(r"/dev/.*|.*@\d+")
_POSITION = re.compile(r"get_pos:;Azimuth: (\S+);Elevation: (\S+);RPRT 0")
# Design choices, for a sensor on the local network.
_CONNECT_TIMEOUT_S = 2.0
_RETRY_S = 1.0
_POLL_S = 0.2  # a rotator on a serial line takes about half of this to answer
_MAX_LINE_BYTES = 1 << 16


class ReceivedLine(NamedTuple):
    utc_s: float  # the host's time of day at its arrival
    text: str
    sender: str = ""  # of a datagram


def is_stream(name: str) -> bool:
    """Say whether `--sensors` names an address or a serial port, which may be unplugged, and no file."""
    if "://" in name or name == "gpsd":
        return True
    try:
        return stat.S_ISCHR(os.stat(name.partition("@")[0]).st_mode)
    except (OSError, ValueError):
        return not os.path.exists(name) and _SERIAL_PORT.fullmatch(name) is not None


class SensorLink:
    """It sends nothing but gpsd's WATCH and rotctld's query. If `patient`, it may be absent at the start."""

    def __init__(self, name: str, *, patient: bool = False) -> None:
        self._name = name
        self._address = (
            _Address.of("gpsd://" if name == "gpsd" else name) if name == "gpsd" or "://" in name else None
        )
        self._socket: socket.socket | None = None
        self._file: int | None = None
        self._pending = b""
        self._heard_s = self._retry_s = self._poll_s = 0.0
        self._lost = False
        try:
            self._open()
        except OSError as error:
            cause = str(error.strerror or error).lower()
            if not patient:
                raise InputError(f"cannot read the sensors at {name}: {cause}") from None
            self._lose(f"cannot be opened ({cause})")

    def receive(self, timeout_s: float) -> list[ReceivedLine]:
        """Return the lines that are completed within this time."""
        if self._file is None:
            self._reopen(timeout_s)
            return []
        try:
            data, sender = self._read(self._file, timeout_s)
        except BlockingIOError:
            if time.monotonic() - self._heard_s > SILENCE_S:
                self._lose(f"has been silent for {SILENCE_S:g} s")
            return []
        except OSError:
            data, sender = b"", ""
        if not data:
            self._lose("has closed")
            return []
        if self._lost:
            _LOG.info("The link to the sensors at %s is back.", self._name)
        self._heard_s, self._lost = time.monotonic(), False
        *lines, rest = (self._pending + data).replace(b"\r", b"\n").split(b"\n")
        self._pending = rest[-_MAX_LINE_BYTES:]
        texts = (line.decode(errors="replace") for line in lines if line)
        return [ReceivedLine(time.time() % DAY_S, self._translated(text), sender) for text in texts]

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()
        elif self._file is not None:
            os.close(self._file)
        self._socket, self._file, self._pending = None, None, b""

    def _read(self, file: int, timeout_s: float) -> tuple[bytes, str]:
        scheme = self._address and self._address.scheme
        if scheme == "rotctld" and time.monotonic() >= self._poll_s:
            os.write(file, b";p\n")  # the answer comes on one line
            self._poll_s = float("inf")
        if not select.select([file], [], [], timeout_s)[0]:
            raise BlockingIOError
        if scheme == "udp" and self._socket is not None:
            data, sender = self._socket.recvfrom(_MAX_LINE_BYTES)
            return data + b"\n", sender[0]
        data, self._poll_s = os.read(file, _MAX_LINE_BYTES), time.monotonic() + _POLL_S
        if self._socket is not None and data.startswith(_GPSD_GREETING):
            os.write(file, _GPSD_WATCH)
        return data, ""

    def _translated(self, text: str) -> str:
        if self._address is None or self._address.scheme != "rotctld" or not (said := _POSITION.match(text)):
            return text
        angles = {"antenna_azimuth_deg": said[1], "antenna_elevation_deg": said[2]}
        return json.dumps(angles | {"antenna_tracking": 1, "antenna_sigma_deg": self._address.sigma_deg})

    def _lose(self, how: str) -> None:
        if not self._lost:
            _LOG.warning("The link to the sensors at %s %s; trying again until it is back.", self._name, how)
        self._lost = True
        self.close()

    def _reopen(self, timeout_s: float) -> None:
        time.sleep(timeout_s)
        if time.monotonic() >= self._retry_s:
            self._retry_s = time.monotonic() + _RETRY_S
            try:
                self._open()
            except (OSError, InputError):
                return

    def _open(self) -> None:
        if self._address is None:
            device, _, baud = self._name.partition("@")
            self._file = _open_serial_port(device, baud or _DEFAULT_BAUD)
        else:
            self._socket = self._address.open()
            self._file = self._socket.fileno()
        self._heard_s, self._poll_s = time.monotonic(), 0.0


class _Address(NamedTuple):
    scheme: str
    host: str
    port: int
    sigma_deg: float | None = None

    @classmethod
    def of(cls, name: str) -> "_Address":
        try:
            parts = urlsplit(name)
            options, default_port = dict(parse_qsl(parts.query)), _DEFAULT_PORTS[parts.scheme]
            host = (parts.hostname or "127.0.0.1").encode("idna").decode()
            sigma_deg = float(options["sigma"]) if "sigma" in options else None
            address = cls(parts.scheme, host, parts.port or default_port, sigma_deg)
        except (ValueError, KeyError):
            schemes = ", ".join(f"{scheme}://" for scheme in _DEFAULT_PORTS)
            raise InputError(
                f"{name} is no sensor's address, which is HOST:PORT after one of {schemes}"
            ) from None
        if address.scheme == "rotctld" and options.get("tracks") != "signal":
            raise InputError(
                f"{name}: a dish that is pointed by a prediction or from GNSS measures nothing. "
                "If it follows the signal by itself, say so with ?tracks=signal"
            )
        return address

    def open(self) -> socket.socket:
        if self.scheme != "udp":
            return socket.create_connection((self.host, self.port), _CONNECT_TIMEOUT_S)
        family, kind, _, _, place = socket.getaddrinfo(self.host, self.port, type=socket.SOCK_DGRAM)[0]
        listener = socket.socket(family, kind)
        try:
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # a plotter may listen too
            listener.bind(place)
            if family == socket.AF_INET and (group := ipaddress.ip_address(place[0])).is_multicast:
                listener.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, group.packed + bytes(4))
        except OSError:
            listener.close()
            raise
        return listener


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
