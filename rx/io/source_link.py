"""The front end for `ntnfix source`, and for anything else that speaks its protocol (docs/messages.md)."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import zmq

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages import wire
from ntnfix.ntn_core.messages.codec import from_map
from ntnfix.ntn_core.messages.dwells import Batch, Plan, StreamInfo, window_offsets
from ntnfix.ntn_core.messages.records import SensorReading, Sib19Message
from ntnfix.ntn_core.messages.sockets import next_frames, open_socket, warn_now_and_then
from ntnfix.ntn_core.messages.uplink import Transmission, UplinkLog
from ntnfix.rx.io.base import Answerer, Chunk, FrontEnd, SourceRestartedError
from ntnfix.rx.io.lockstep import Lockstep
from ntnfix.rx.io.settings import MAX_CHANNELS, MAX_SAMPLE_RATE_HZ
from ntnfix.rx.io.stream import StreamFrontEnd, as_complex
from ntnfix.rx.io.supply import SilenceWatch

_QUEUE_MESSAGES = 16  # design choice: 0.16 s of chunks, which is 79 MB for a hybrid array
_SEND_PATIENCE_MS = 5000  # design choice: a queue that stays full for so long has lost its source
_HELLO_EVERY_S = 0.25  # design choice: a source that starts again is found before anyone notices
_PATIENCE_S = 10.0  # design choice: longer than a busy host stalls a source that has begun


class _Link:
    """One conversation with one run of the source."""

    def __init__(self, endpoint: str) -> None:
        self._socket = open_socket(
            zmq.DEALER, endpoint, bind=False, queue=_QUEUE_MESSAGES, max_bytes=wire.MAX_IQ_BYTES
        )
        self._socket.sndtimeo = 0  # in real time, nothing may hold up the samples
        self._endpoint = endpoint
        self._run: object = None
        self._heard_s = -_HELLO_EVERY_S
        self._sib19: list[Sib19Message] = []
        self._late_s: list[float] = []
        self._readings: list[SensorReading] = []
        self._silence = SilenceWatch(endpoint, _PATIENCE_S)
        self.ready = False
        self.bad_messages = 0

    def greet(self, timeout_s: float) -> tuple[StreamInfo, int] | None:
        """Return what the source says of its stream, and its next sample."""
        deadline_s = time.monotonic() + timeout_s
        while time.monotonic() < deadline_s:
            heard = self.receive("info", 0.05)
            if heard is None:
                continue
            info = from_map(StreamInfo, heard[0].get("info"))
            if not (0 < info.channels <= MAX_CHANNELS and 0 < info.sample_rate_hz <= MAX_SAMPLE_RATE_HZ):
                raise InputError(f"{self._endpoint} offers an impossible sample rate or channel count")
            self._run = heard[0].get("run")
            return info, wire.count_in(heard[0], "next_sample")
        return None

    def send(self, kind: str, **fields: object) -> None:
        flags = zmq.DONTWAIT if kind == "hello" else 0
        with suppress(zmq.Again):
            self._socket.send(wire.pack(kind, run=self._run, **fields), flags)

    def wait_for_room(self) -> None:
        """In lockstep, a plan that a full queue dropped would leave both ends waiting for each other."""
        self._socket.sndtimeo = _SEND_PATIENCE_MS

    def transmit(self, transmissions: Sequence[Transmission]) -> None:
        for sent in transmissions:
            self.send("transmission", **wire.transmission_fields(sent))

    def receive(self, kind: str, timeout_s: float) -> tuple[dict[str, Any], memoryview] | None:
        """Return the next message of a kind, with its IQ. Records that come meanwhile are put aside."""
        # A source that has started again knows nothing of us until it is greeted.
        if time.monotonic() - self._heard_s > _HELLO_EVERY_S and not self._socket.poll(0):
            self.send("hello", ready=self.ready)
            self._heard_s = time.monotonic()
        while frames := next_frames(self._socket, timeout_s):
            self._heard_s = time.monotonic()
            try:
                message = wire.unpack(frames[0].bytes)
                if message["kind"] == "sib19":
                    self._sib19.append(from_map(Sib19Message, message))
                elif message["kind"] == "readings":
                    self._readings += from_map(tuple[SensorReading, ...], message.get("readings"))
                elif message["kind"] == "late":
                    self._late_s.append(from_map(float, message.get("time_s")))
            except InputError as error:
                self.skip(error)
                continue
            if message["kind"] == kind:
                if kind != "info":
                    self._silence.heard()
                return message, frames[-1].buffer
            if message["kind"] == "refused":
                raise InputError(f"{self._endpoint} refused a message: {str(message.get('reason'))[:200]}")
            if message["kind"] == wire.END:
                raise EOFError
            if message["kind"] == "info" and message.get("run") != self._run:
                raise SourceRestartedError
        self._silence.waited(timeout_s)
        return None

    def skip(self, error: InputError) -> None:
        self.bad_messages += 1
        warn_now_and_then(self.bad_messages, f"Skipped on {self._endpoint}: {error}")

    def with_records(self, batch: Batch) -> Batch:
        """Return the batch with the records that have been put aside."""
        if self._sib19:
            batch, self._sib19 = replace(batch, sib19=tuple(self._sib19)), []
        if self._readings:
            batch, self._readings = replace(batch, sensors=tuple(self._readings)), []
        if self._late_s:
            batch, self._late_s = replace(batch, uplink=UplinkLog(late_s=tuple(self._late_s))), []
        return batch

    def close(self) -> None:
        self._socket.close()


def _iq(payload: memoryview, count: int, channels: int) -> np.ndarray:
    if payload.nbytes != count * channels * 4:
        raise InputError("a message's IQ is not of the length that it states")
    return np.frombuffer(payload, "<i2").reshape(count, channels, 2)


class _LockstepFrontEnd(Lockstep):
    def __init__(self, link: _Link, info: StreamInfo, first_sample: int) -> None:
        super().__init__(first_sample)
        self.info = info
        self._link = link
        link.wait_for_room()

    @property
    def bad_messages(self) -> int:
        return self._link.bad_messages

    def transmit(self, transmissions: Sequence[Transmission]) -> None:
        self._link.transmit(transmissions)

    def submit(self, plan: Plan) -> None:
        super().submit(plan)
        self._link.send("plan", **wire.plan_fields(plan))

    def read(self) -> Batch | None:
        heard = self._link.receive("batch", 0.1)
        if heard is None:
            return None
        # A batch that is damaged ends the run, since the source would wait for ever for its answer.
        message, payload = heard
        served = wire.plan_in(message)
        samples = _iq(payload, window_offsets(served.dwells)[-1], self.info.channels)
        lost = wire.count_in(message, "lost_samples")
        batch = self._take(Batch(served.start, served.end, served.dwells, as_complex(samples), lost))
        return batch and self._link.with_records(batch)

    def _report_heard(self, sample: int) -> None:
        self._link.send("heard", until=sample)

    def close(self) -> None:
        self._link.close()


class _Stream:
    """The source at `--speed 1`: both the stream and the antenna that shapes it."""

    lead_s = 0.01

    def __init__(self, link: _Link, info: StreamInfo) -> None:
        self.info = info
        self._link = link

    def next_chunk(self, timeout_s: float) -> Chunk | None:
        if not self._link.ready:  # said only now, so that no sample waits while kernels load
            self._link.ready = True
            self._link.send("hello", ready=True)
        heard = self._link.receive("chunk", timeout_s)
        if heard is None:
            return None
        message, payload = heard
        try:
            start = wire.count_in(message, "start")
            samples = _iq(payload, wire.count_in(message, "count"), self.info.channels)
            # Past this point the plan came too late, and the beam was not where we believe.
            steered = max(0, wire.count_in(message, "planned_end") - start)
        except InputError as error:
            self._link.skip(error)
            return None
        return Chunk(start, samples[:steered])

    def point(self, plan: Plan) -> None:
        self._link.send("plan", **wire.plan_fields(plan))

    def close(self) -> None:
        self._link.close()


class _RealTimeFrontEnd(StreamFrontEnd):
    def __init__(self, link: _Link, info: StreamInfo) -> None:
        stream = _Stream(link, info)
        super().__init__(stream, stream)
        self._link = link
        self._answerer: Answerer = lambda _: ()

    @property
    def bad_messages(self) -> int:
        return self._link.bad_messages

    def answer_with(self, answerer: Answerer) -> None:
        self._answerer = answerer

    def transmit(self, transmissions: Sequence[Transmission]) -> None:
        self._link.transmit(transmissions)

    def read(self) -> Batch | None:
        if (part := self._newest_part()) is not None:
            self.transmit(self._answerer(part))
        if (batch := super().read()) is not None:
            self.transmit(self._answerer(batch))
        return None if batch is None else self._link.with_records(batch)


def connect(endpoint: str, timeout_s: float) -> FrontEnd | None:
    """Return the front end for the source at an endpoint, or None if no such source answers in time."""
    link = _Link(endpoint)
    greeting = link.greet(timeout_s)
    if greeting is None:
        link.close()
        return None
    info, first_sample = greeting
    return _RealTimeFrontEnd(link, info) if info.real_time else _LockstepFrontEnd(link, info, first_sample)
