"""A dish on a rotator, through Hamlib's rotctld. Too slow to search or measure angles, it follows."""

import math
import socket
import threading
from contextlib import suppress
from typing import IO
from urllib.parse import urlsplit

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.geometry.geodesy import azimuth_elevation_rad
from ntnfix.ntn_core.messages.records import Aid
from ntnfix.ntn_core.messages.sockets import warn_now_and_then
from ntnfix.rx.frontends.settings import AntennaSettings

_DEFAULT_HOST, _DEFAULT_PORT = "127.0.0.1", 4533
_MAX_LINE_BYTES = 256
# A prediction less sure than this (about 1°) would more likely take a dish off its satellite than keep it on.
_MAX_DIRECTION_SIGMA = 0.02


class Rotator:
    """Commands go out from a thread, newest only, so that a slow rotator never holds the receiver up."""

    def __init__(self, settings: AntennaSettings) -> None:
        self._settings = settings
        self._address = _host_and_port(settings.address or "")
        self._name = "rotctld at {}:{}".format(*self._address)
        self._pci: int | None = None
        self._target_deg: tuple[float, float] | None = None
        self._wake = threading.Event()
        self._closed = False
        self.failures = 0
        try:
            self._link: IO[bytes] | None = self._connect()
        except OSError as error:
            raise InputError(f"cannot reach {self._name}: {str(error.strerror or error).lower()}") from None
        threading.Thread(target=self._serve, name="rotctld", daemon=True).start()

    def follow(self, aid: Aid, pci: int | None = None) -> None:
        """Point at the cell `pci`; failing that at the one followed so far, and then at the highest."""
        usable = {p.pci: p for p in aid.predictions if p.direction_sigma <= _MAX_DIRECTION_SIGMA}
        self._pci = next((cell for cell in (pci, self._pci, *usable) if cell in usable), None)
        if self._pci is None or (pci is not None and pci != self._pci):
            return
        prediction, lag_s = usable[self._pci], self._settings.rotator_lag_s
        azimuth_rad, elevation_rad = azimuth_elevation_rad(
            prediction.u + prediction.u_rate_per_s * lag_s, prediction.v + prediction.v_rate_per_s * lag_s
        )
        self._target_deg = math.degrees(azimuth_rad), math.degrees(elevation_rad)
        self._wake.set()

    def close(self) -> None:
        self._closed = True
        self._wake.set()

    def _connect(self) -> IO[bytes]:
        with socket.create_connection(self._address, self._settings.timeout_s) as connection:
            return connection.makefile("rwb")  # type: ignore[return-value]

    def _serve(self) -> None:
        while self._wake.wait() and not self._closed:
            self._wake.clear()
            assert self._target_deg is not None
            if cause := self._command(*self._target_deg):
                self.failures += 1
                warn_now_and_then(self.failures, f"The dish was not moved: {self._name} {cause}")
        self._disconnect()

    def _command(self, azimuth_deg: float, elevation_deg: float) -> str | None:
        """Return what went wrong, if anything did."""
        try:
            self._link = self._link or self._connect()
            self._link.write(f"P {azimuth_deg:.2f} {elevation_deg:.2f}\n".encode())
            self._link.flush()
            reply = self._link.readline(_MAX_LINE_BYTES).strip()
        except OSError:
            reply = b""
        if not reply.startswith(b"RPRT "):
            self._disconnect()
            return "does not answer"
        return (
            None
            if reply == b"RPRT 0"
            else f"refused azimuth {azimuth_deg:.1f}°, elevation {elevation_deg:.1f}°"
        )

    def _disconnect(self) -> None:
        link, self._link = self._link, None
        if link is not None:
            with suppress(OSError):
                link.close()


def _host_and_port(address: str) -> tuple[str, int]:
    try:
        parts = urlsplit("//" + address.removeprefix("tcp://"))
        return parts.hostname or _DEFAULT_HOST, parts.port or _DEFAULT_PORT
    except ValueError:
        raise InputError(f"input.antenna.address must be rotctld's HOST:PORT, not {address[:60]!r}") from None
