"""The NMEA output: each fix as it comes, and "no position" every second when none does."""

import time

from ntnfix.ntn_core.messages.records import Fix, Label, Observable, Record
from ntnfix.tools.outputs.freshness import STALE_AFTER_S, Clock, is_usable
from ntnfix.tools.outputs.nmea import position_sentences, void_sentences
from ntnfix.tools.outputs.nmea_ports import Port
from ntnfix.tools.outputs.settings import SAFE_RADIUS_M
from ntnfix.tools.outputs.utc import UtcStamps

_VOID_PERIOD_S = 1.0  # as often as fixes come
_MAX_GGA_SATELLITES = 99


class NmeaSink:
    """Feeds one port."""

    def __init__(
        self,
        port: Port,
        with_gga: bool = False,
        safe_radius_m: float = SAFE_RADIUS_M,
        clock: Clock = time.monotonic,
    ) -> None:
        self.port = port
        self._with_gga = with_gga
        self._safe_radius_m = safe_radius_m
        self._clock = clock
        self._stamps = UtcStamps()
        self._satellites: set[Label] = set()
        self._has_position = False
        self._void_due_s = clock() + _VOID_PERIOD_S

    def feed(self, record: Record) -> None:
        if isinstance(record, Observable) and len(self._satellites) < _MAX_GGA_SATELLITES:
            self._satellites.add(record.sat_id)
        elif isinstance(record, Fix):
            satellites, self._satellites = len(self._satellites), set()
            self._void_due_s = self._clock() + STALE_AFTER_S
            self._send_fix(record, satellites if self._with_gga else None)

    def tick(self) -> None:
        if self._clock() > self._void_due_s:
            self._void_due_s = self._clock() + _VOID_PERIOD_S
            self._send_void(void_sentences(self._stamps.now()))

    def close(self) -> None:
        try:
            self._send_void(void_sentences(self._stamps.now()))
        finally:
            self.port.close()

    def _send_fix(self, fix: Fix, satellites: int | None) -> None:
        date = self._stamps.at(fix.time_s)
        if is_usable(fix):
            self._has_position = True
            self.port.send(position_sentences(fix, date, satellites, self._safe_radius_m))
        else:
            self._send_void(void_sentences(date))

    def _send_void(self, sentences: str) -> None:
        if self._has_position:  # gpsd may leave the first epoch after a change unreported
            sentences += void_sentences(self._stamps.now())
        self._has_position = False
        self.port.send(sentences)
