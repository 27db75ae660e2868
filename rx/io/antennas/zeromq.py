"""Steers a phased array through its own driver, by the JSON protocol of docs/radios.md."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import zmq

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.files.textfile import parse_json
from ntnfix.ntn_core.messages.codec import from_map
from ntnfix.ntn_core.messages.dwells import ArrayInfo, Plan, StreamInfo
from ntnfix.ntn_core.messages.sockets import Redial, is_endpoint, open_socket, warn_now_and_then
from ntnfix.rx.io.settings import PointingSettings
from ntnfix.rx.io.timebase import NS_PER_S

PROTOCOL_VERSION = 1

_QUEUE_MESSAGES = 64  # design choice: more than a second of plans, after which the driver counts as stalled
_MAX_REPLY_BYTES = 1 << 16  # far above any real one, and it bounds what a damaged input can cost
_MAX_LEAD_S = 0.2  # with the planning margin, it must stay within the backlog that a stream allows
_MAX_ELEMENTS_PER_SIDE = 1024  # an array 7.7 m wide at 20 GHz


@dataclass(frozen=True, slots=True)
class _Greeting:
    version: int
    elements_per_side: int
    spacing_wavelengths: float = 0.5
    subarrays_per_side: int = 1
    switch_time_s: float = 5e-6
    lead_s: float = 0.02


class ZeroMqController:
    """`radio_time_ns` gives the radio's own time at a sample, or None if the radio has no timestamps."""

    def __init__(
        self, settings: PointingSettings, info: StreamInfo, radio_time_ns: Callable[[int], int | None]
    ) -> None:
        if settings.address is None or not is_endpoint(settings.address):
            raise InputError(
                "input.antenna.address must be the array driver's endpoint, as in tcp://HOST:PORT"
            )
        self._address = settings.address
        self._info = info
        self._radio_time_ns = radio_time_ns
        self._socket = open_socket(
            zmq.DEALER,
            self._address,
            bind=False,
            queue=_QUEUE_MESSAGES,
            max_bytes=_MAX_REPLY_BYTES,
            watched=True,
        )
        self._redial = Redial(self._socket, self._address)
        self.failures = 0
        try:
            greeting = self._greet(settings.timeout_s)
        except BaseException:
            self.close()
            raise
        self.lead_s = greeting.lead_s
        self.array = ArrayInfo(
            greeting.elements_per_side,
            greeting.spacing_wavelengths,
            greeting.subarrays_per_side,
            greeting.switch_time_s,
        )

    def point(self, plan: Plan) -> None:
        """Send a plan and, without waiting, look at the answers to earlier ones."""
        self._redial.check()
        while self._socket.poll(0):
            try:
                self._reply()
            except InputError as error:
                self._failed(str(error))
        dwells = [
            {
                "sample": start,
                "length": length,
                "time_ns": self._radio_time_ns(start),
                "duration_ns": round(length * NS_PER_S / self._info.sample_rate_hz),
                "u": u,
                "v": v,
                "aperture": aperture,
            }
            for start, length, u, v, aperture, *_ in plan.dwells.tolist()
        ]
        span = {
            "start": int(plan.start),
            "end": int(plan.end),
            "time_ns": self._radio_time_ns(int(plan.start)),
        }
        if not self._send("plan", **span, dwells=dwells):
            self._failed(f"the array's driver at {self._address} takes no more plans")

    def close(self) -> None:
        self._redial.close()
        self._socket.close()

    def _greet(self, timeout_s: float) -> _Greeting:
        info = self._info
        self._send(
            "hello",
            sample_rate_hz=info.sample_rate_hz,
            frequency_hz=info.center_frequency_hz,
            channels=info.channels,
        )
        if not self._socket.poll(round(timeout_s * 1000)):
            raise InputError(f"no array driver answers at {self._address}")
        reply = self._reply()
        try:
            greeting = from_map(_Greeting, reply)
            _check(greeting, info.channels)
        except InputError as error:
            raise InputError(f"the array's driver at {self._address} cannot be used: {error}") from None
        return greeting

    def _send(self, kind: str, **fields: object) -> bool:
        message = json.dumps({"version": PROTOCOL_VERSION, "kind": kind, **fields}).encode()
        try:
            self._socket.send_multipart([b"", message], zmq.NOBLOCK)  # framed as a REP socket expects
        except zmq.Again:
            return False
        return True

    def _reply(self) -> dict[str, Any]:
        try:
            reply = parse_json(self._socket.recv_multipart()[-1].decode("utf-8", "replace"))
        except InputError:
            reply = None
        if not isinstance(reply, dict):
            raise InputError(f"the array's driver at {self._address} does not answer with a JSON object")
        if reply.get("error"):
            raise InputError(f"the array's driver says {str(reply['error'])[:200]!r}")
        return reply

    def _failed(self, cause: str) -> None:
        self.failures += 1
        warn_now_and_then(self.failures, f"The beam may not be where it should: {cause}")


def _check(greeting: _Greeting, channels: int) -> None:
    if greeting.version != PROTOCOL_VERSION:
        raise InputError(f"it speaks version {greeting.version}, and ntnfix version {PROTOCOL_VERSION}")
    limits = {
        "elements_per_side": (2, _MAX_ELEMENTS_PER_SIDE),
        "spacing_wavelengths": (0.1, 2.0),
        "subarrays_per_side": (1, greeting.elements_per_side),
        "switch_time_s": (0.0, 1e-3),
        "lead_s": (0.0, _MAX_LEAD_S),
    }
    for name, (low, high) in limits.items():
        if not low <= getattr(greeting, name) <= high:
            raise InputError(f"{name} must be from {low:g} to {high:g}")
    if greeting.subarrays_per_side**2 != channels:
        raise InputError(
            f"it has {greeting.subarrays_per_side**2} outputs, and input.channels names {channels}"
        )
