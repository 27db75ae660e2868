"""Where NMEA goes: TCP clients, UDP, a file, a serial port or a named pipe. None of them is waited for."""

import contextlib
import errno
import os
import socket
from pathlib import Path
from typing import Protocol
from urllib.parse import urlsplit

from ntnfix.ntn_core.errors import InputError
from ntnfix.tools.outputs.listener import listen, url_of
from ntnfix.tools.outputs.whole_files import LineFile, writing

_NMEA_PORT = 10110  # registered for NMEA 0183
MAX_CLIENTS = 32  # design choice: more than the programs of one vessel
_SEND_BUFFER_BYTES = 32_768  # design choice: a client that is some minutes behind is dropped


class Port(Protocol):
    def send(self, sentences: str) -> None: ...

    def close(self) -> None: ...


class TcpPort:
    """A server. A client that stops reading is dropped, since it would later read old positions."""

    def __init__(self, host: str, port: int) -> None:
        self._listener = listen(host, port, "NMEA")
        self._clients: list[socket.socket] = []
        self.url = url_of("tcp", self._listener)

    def send(self, sentences: str) -> None:
        self._accept()
        data = sentences.encode()
        for client in [client for client in self._clients if not _delivered(client, data)]:
            self._clients.remove(client)
            client.close()

    def _accept(self) -> None:
        for _ in range(MAX_CLIENTS):
            try:
                client, _address = self._listener.accept()
            except OSError:
                return
            if len(self._clients) == MAX_CLIENTS:
                client.close()
                continue
            client.setblocking(False)
            client.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._clients.append(client)

    def close(self) -> None:
        for connection in (self._listener, *self._clients):
            connection.close()
        self._clients.clear()


def _delivered(client: socket.socket, data: bytes) -> bool:
    try:
        with contextlib.suppress(BlockingIOError):
            client.recv(4096)  # gpsd probes its sources; unread, that would reset the connection at close
        return client.send(data) == len(data)
    except OSError:
        return False


class UdpPort:
    """One sentence a datagram, to `udp://HOST:PORT`, which may be a broadcast address."""

    def __init__(self, address: str) -> None:
        try:
            parts = urlsplit(address)
            if parts.scheme != "udp" or not parts.hostname or parts.port == 0 or parts.path.strip("/"):
                raise ValueError("it is not of the form udp://HOST:PORT")
            found = socket.getaddrinfo(parts.hostname, parts.port or _NMEA_PORT, type=socket.SOCK_DGRAM)
        except (OSError, ValueError) as error:
            cause = str(getattr(error, "strerror", None) or error)
            raise InputError(f"cannot send NMEA to {address}: {cause[0].lower()}{cause[1:]}") from None
        chosen = min(found, key=lambda one: one[0] != socket.AF_INET)  # plotters listen on IPv4
        family, self._address = chosen[0], chosen[4]
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)

    def send(self, sentences: str) -> None:
        for sentence in sentences.splitlines(keepends=True):
            with contextlib.suppress(OSError):  # the network is down, and UDP promises no delivery
                self._socket.sendto(sentence.encode(), self._address)

    def close(self) -> None:
        self._socket.close()


class FilePort:
    """A regular file."""

    def __init__(self, path: Path) -> None:
        self._file = LineFile(path)

    def send(self, sentences: str) -> None:
        self._file.append(sentences)

    def close(self) -> None:
        self._file.close()


class DevicePort:
    """A serial port or a named pipe. What it cannot take at once, or has no reader for, is dropped."""

    _NOT_NOW = (errno.ENXIO, errno.EPIPE, errno.EAGAIN)

    def __init__(self, path: Path) -> None:
        self._path = path
        self._descriptor: int | None = None

    def send(self, sentences: str) -> None:
        with writing(self._path):
            try:
                if self._descriptor is None:
                    self._descriptor = os.open(self._path, os.O_WRONLY | os.O_NONBLOCK | os.O_NOCTTY)
                if sentences:
                    os.write(self._descriptor, sentences.encode())
            except OSError as error:
                if error.errno != errno.EAGAIN:
                    self.close()  # a pipe's next reader finds nothing old, and an adapter can come back
                if error.errno not in self._NOT_NOW:
                    raise

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None
