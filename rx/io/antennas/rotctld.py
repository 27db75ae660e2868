"""A dish on a rotator, through Hamlib's rotctld. Too slow to search or measure angles, it follows."""

import logging
import math
import socket
import threading
from contextlib import suppress
from typing import IO, NamedTuple
from urllib.parse import urlsplit

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.geometry.geodesy import azimuth_elevation_rad
from ntnfix.ntn_core.messages.records import Aid
from ntnfix.ntn_core.messages.sockets import warn_now_and_then
from ntnfix.rx.io.settings import PointingSettings

_log = logging.getLogger(__name__)

_DEFAULT_HOST, _DEFAULT_PORT = "127.0.0.1", 4533
_MAX_LINE_BYTES = 256  # far above any real one, and it bounds what a damaged input can cost
# Design choice: about 1°, the beam of a 1 m dish at 20 GHz. A prediction that is less sure would more likely
# take a dish off its satellite than keep it on.
_MAX_DIRECTION_SIGMA = 0.02
_OUT_OF_RANGE = (b"RPRT -1", b"RPRT -21")  # as older and newer versions say it
_STATE_TIMEOUT_S = 2.0  # design choice: rotctld answers from memory, and an imitation may not answer at all


class RotatorLimits(NamedTuple):
    """In degrees. Rotators count azimuth from 0 or from -180, and some turn further than a circle."""

    min_azimuth: float = 0.0
    max_azimuth: float = 360.0
    min_elevation: float = 0.0
    max_elevation: float = 90.0
    south_zero: bool = False  # rotctld turns each azimuth by half a circle before it checks these
    # Hamlib 4 adds its offsets to the limits that it tells, where they should be subtracted, and does not
    # tell the offsets. So it is left to judge the settings beyond them.
    judges: bool = False

    def settings_for(self, azimuth: float, elevation: float, present: float) -> list[tuple[float, float]]:
        """Return the angles that may point in a direction, likeliest first and then by the least turn.

        Those that come last only point as near to its elevation as the limits allow.
        """
        bearing = azimuth + 180 * self.south_zero
        upright = min(max(elevation, self.min_elevation), self.max_elevation)
        ways = (
            (bearing, elevation),
            (bearing + 180, 180 - elevation),
            (bearing, upright),
        )  # or over the zenith
        ranked = []
        for way, (towards, tilt) in enumerate(ways):
            for turn in (round(towards % 360 + 360 * turns, 2) for turns in (0, -1, 1)):
                within = self.min_azimuth <= turn <= self.max_azimuth
                within &= self.min_elevation <= tilt <= self.max_elevation
                if within or self.judges:
                    ranked.append((way == 2, not within, way, abs(turn - present), (turn, tilt)))
        return list(dict.fromkeys(setting for *_, setting in sorted(ranked)))

    def command(self, azimuth: float, elevation: float) -> bytes:
        if self.south_zero:
            azimuth += 180 if azimuth >= 0 else -180
        return f"P {azimuth:.2f} {elevation:.2f}\n".encode()


class Rotator:
    """Commands go out from a thread, newest only, so that a slow rotator never holds the receiver up."""

    def __init__(self, settings: PointingSettings) -> None:
        self._settings = settings
        self._address = _host_and_port(settings.address or "")
        self._name = "rotctld at {}:{}".format(*self._address)
        self._pci: int | None = None
        self._target_deg: tuple[float, float] | None = None
        self._wake = threading.Event()
        self._closed = False
        self.failures = 0
        self.limits = RotatorLimits()
        self._azimuth_deg: float | None = None  # as last commanded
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
        self._read_limits()
        with socket.create_connection(self._address, self._settings.timeout_s) as connection:
            return connection.makefile("rwb")  # type: ignore[return-value]

    def _read_limits(self) -> None:
        """Ask on a connection of its own, since each version of Hamlib ends its answer differently."""
        with socket.create_connection(self._address, self._settings.timeout_s) as connection:
            connection.settimeout(_STATE_TIMEOUT_S)
            with suppress(OSError, ValueError), connection.makefile("rwb") as link:
                link.write(b"\\dump_state\n")
                link.flush()
                # The protocol's version and the model, then the limits: bare, or as in min_az=0.
                values = [float(link.readline(_MAX_LINE_BYTES).rpartition(b"=")[2]) for _ in range(6)]
                if values[2] < values[3] and values[4] <= values[5]:
                    self.limits = RotatorLimits(*values[2:])  # type: ignore[arg-type]
                    if values[0] >= 1 and (line := link.readline(_MAX_LINE_BYTES)).startswith(b"south_zero="):
                        self.limits = self.limits._replace(south_zero=b"=1" in line, judges=True)
                    return
        _log.warning("%s does not tell its limits, so it is taken to count from 0° to 360°.", self._name)

    def _serve(self) -> None:
        while self._wake.wait() and not self._closed:
            self._wake.clear()
            assert self._target_deg is not None
            if cause := self._command(*self._target_deg):
                self.failures += 1
                warn_now_and_then(self.failures, f"The dish is not on the satellite: {self._name} {cause}")
        self._disconnect()

    def _command(self, azimuth_deg: float, elevation_deg: float) -> str | None:
        """Return what went wrong, if anything did."""
        try:
            self._link = self._link or self._connect()
            present_deg = azimuth_deg if self._azimuth_deg is None else self._azimuth_deg
            settings_deg = self.limits.settings_for(azimuth_deg, elevation_deg, present_deg)
            if not settings_deg:
                return f"cannot turn to azimuth {azimuth_deg:.1f}°"
            for setting_deg in settings_deg:
                self._link.write(self.limits.command(*setting_deg))
                self._link.flush()
                reply = self._link.readline(_MAX_LINE_BYTES).strip()
                if not (self.limits.judges and reply in _OUT_OF_RANGE):
                    break
        except OSError:
            reply = b""
        if not reply.startswith(b"RPRT "):
            self._disconnect()
            return "does not answer"
        if reply != b"RPRT 0":
            return f"refused azimuth {azimuth_deg:.1f}°, elevation {elevation_deg:.1f}°"
        self._azimuth_deg = setting_deg[0]
        if setting_deg[1] not in (elevation_deg, 180 - elevation_deg):
            return f"cannot reach elevation {elevation_deg:.1f}°"
        return None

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
