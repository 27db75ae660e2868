"""Watches a service from outside: its fixes on ZeroMQ, what its other outputs claim, its disk and memory."""

import json
import math
import socket
import sys
import time
import urllib.request
from collections.abc import Callable
from contextlib import suppress
from itertools import compress

import msgpack
import psutil
import zmq

from ntnfix.ntn_core.messages.sockets import next_frames, open_socket
from ntnfix.tools.bench.result import require
from ntnfix.tools.bench.soak.installation import Installation

_OUTPUTS = ("/health", "/api/fix", "current.json", "oai-position.conf", "NMEA")
_LOOK_EVERY_S = 0.25
_STALE_S = 3.0  # the outputs promise to withdraw a position within this
_FIX_ON_ITS_WAY_S = 0.5  # an output may have a new fix this long before the watcher does
_PATIENCE_S = 600.0  # a cold cache on a busy host


class Watch:
    def __init__(self, site: Installation, nmea: socket.socket) -> None:
        self._site, self._nmea = site, nmea
        self._records = open_socket(zmq.SUB, f"ipc://{site.folder}/fixes", bind=False)
        self._records.subscribe(b"")
        self._http = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        self._looked_s = self._fixed_s = time.monotonic()
        self._suspects: list[tuple[float, str]] = []
        self.epochs = self.fixes = 0  # all answers, and those with the status "fix"
        self.has_speed = False
        self.stale_claims = self.looks_while_stale = 0
        self.disk_mb: list[tuple[int, float]] = []  # each after the count of epochs
        self.memory_mb: list[tuple[int, float]] = []

    def until(
        self,
        condition: Callable[[], object],
        meanwhile: Callable[[], None] = lambda: None,
        limit_s: float = math.inf,
    ) -> float:
        """Keep watching, and return the seconds that it took."""
        began_s = time.monotonic()
        progress = self.epochs, began_s
        while not condition() and time.monotonic() - began_s < limit_s:
            meanwhile()
            self._step()
            progress = progress if progress[0] == self.epochs else (self.epochs, time.monotonic())
            require(time.monotonic() - progress[1] < _PATIENCE_S, "the service gives no more fixes")
        return time.monotonic() - began_s

    def wait(self, duration_s: float, meanwhile: Callable[[], None] = lambda: None) -> float:
        return self.until(lambda: False, meanwhile, duration_s)

    def _step(self) -> None:
        if frames := next_frames(self._records, 0.05):
            self._take(msgpack.unpackb(frames[0].bytes))
        if time.monotonic() - self._looked_s >= _LOOK_EVERY_S and not self._records.poll(0):
            self._looked_s = time.monotonic()
            self._look_for_stale_claims()
            self._weigh()

    def _take(self, message: dict) -> None:
        if message["kind"] == "sensors":
            self.has_speed = message["speed_mps"] is not None
        elif message["kind"] == "fix":
            self.epochs += 1
            self.fixes += message["status"] == "fix"
            if message["lat_deg"] is not None:  # an ambiguous position is offered too, as such
                self._fixed_s, self._suspects = time.monotonic(), []

    def _look_for_stale_claims(self) -> None:
        now_s, sentences = time.monotonic(), []
        with suppress(BlockingIOError):
            while True:
                sentences.append(self._nmea.recv(100).split(b","))
        while self._suspects and now_s - self._suspects[0][0] > _FIX_ON_ITS_WAY_S:
            at_s, name = self._suspects.pop(0)
            self.stale_claims += 1
            print(f"{name} offered a position {at_s - self._fixed_s:.1f} s old.", file=sys.stderr)
        if now_s - self._fixed_s > _STALE_S:
            self.looks_while_stale += 1
            claims = [*self.claims(), any(one[0] == b"$INRMC" and one[2] == b"A" for one in sentences)]
            self._suspects += [(time.monotonic(), name) for name in compress(_OUTPUTS, claims)]

    def claims(self) -> list[bool]:
        """Return whether each of the outputs that can be asked offers a position."""
        current = {}
        with suppress(OSError, ValueError):
            current = json.loads((self._site.out / "current.json").read_text())
        return [
            self._get("health") is not None,
            json.loads(self._get("api/fix") or "{}").get("lat_deg") is not None,
            current.get("lat_deg") is not None,
            (self._site.out / "oai-position.conf").exists(),
        ]

    def _get(self, route: str) -> bytes | None:
        with (
            suppress(OSError),
            self._http.open(f"http://127.0.0.1:{self._site.port}/{route}", timeout=2) as answer,
        ):
            return answer.read()
        return None

    def _weigh(self) -> None:
        if self.disk_mb and self.epochs - self.disk_mb[-1][0] < 20:
            return
        with suppress(OSError, psutil.Error):  # a file or a process has just gone
            size = sum(path.stat().st_size for path in self._site.out.rglob("*"))
            self.disk_mb.append((self.epochs, size / 1e6))
            if len(self.disk_mb) % 5 == 0:
                family = (self._site.service, *self._site.service.children())
                self.memory_mb.append((self.epochs, math.fsum(one.memory_info().rss for one in family) / 1e6))
