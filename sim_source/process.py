"""The source process: serves the simulator over ZeroMQ, in real time or in lockstep."""

import gc
import logging
import math
import time
import uuid
from collections import deque
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
import zmq

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages import wire
from ntnfix.ntn_core.messages.codec import to_map
from ntnfix.ntn_core.messages.dwells import DWELL, Plan, Purpose
from ntnfix.ntn_core.messages.records import Truth
from ntnfix.ntn_core.messages.sockets import (
    Endpoints,
    Publisher,
    next_frames,
    open_in_free_set,
    open_socket,
    warn_now_and_then,
)
from ntnfix.ntn_core.messages.uplink import Transmission
from ntnfix.sim_source.settings import SimSettings
from ntnfix.sim_source.simulator import Simulator, warm_up

_LOG = logging.getLogger(__name__)

_CHUNK_S, _LINK_CHUNK_S = 0.01, 0.002
_MAX_WAITING_PLANS = 16
_QUEUE_MESSAGES = 32
_MAX_LAG_S = 1.0  # further behind the wall clock than this, samples are given up
_MAX_PLAN_AHEAD_S = 30.0
_GOODBYE_MS = 5000


@dataclass(frozen=True)
class SourceJob:
    settings: SimSettings
    endpoints: Endpoints
    speed: Literal["1", "max"] = "1"
    duration_s: float | None = None


class _Server:
    """The source's sockets, and the one receiver that it serves at a time."""

    def __init__(
        self, simulator: Simulator, real_time: bool, supervised: bool, endpoints: Endpoints, stack: ExitStack
    ) -> None:
        self.simulator = simulator
        self.endpoints = endpoints
        self.info = replace(simulator.info, real_time=real_time)
        self.next_sample = 0
        self.receiver: bytes | None = None
        self.waiting: deque[Plan] = deque()  # in lockstep, the plans that have not been served to their ends
        # In real time, the host's time at sample 0, as the last chunk puts it. The time that it took to
        # render is the simulator's own, and does not count against the receiver.
        self.origin_s: float | None = None
        self._run = uuid.uuid4().hex
        self._bad_messages = 0
        self._iq = stack.enter_context(
            open_socket(zmq.ROUTER, endpoints.iq, bind=True, queue=_QUEUE_MESSAGES)
        )
        self._iq.router_mandatory = 1
        self._iq.sndtimeo = _GOODBYE_MS
        self._sib19 = stack.enter_context(closing(Publisher(endpoints.sib19)))
        self.truth = stack.enter_context(
            closing(Publisher(endpoints.truth, lossless=supervised and not real_time))
        )

    def next_plan(self, timeout_s: float) -> Plan | None:
        """Answer one message, and return it if it is a plan that can be served."""
        if (frames := next_frames(self._iq, timeout_s)) is None:
            return None
        sender, frame = frames[0].bytes, frames[1].bytes
        if not frame:  # a receiver that does not yet know us asks once as it would ask a virtual radio
            return None
        message: dict[str, Any] = {}
        try:
            message = wire.unpack(frame)
            current = message.get("run") == self._run
            if message["kind"] == "hello":
                greeting = {"info": to_map(self.info), "run": self._run, "next_sample": self.next_sample}
                self._send_to(sender, [wire.pack("info", **greeting)])
                if current and message.get("ready"):
                    self.receiver = sender
            elif message["kind"] == "plan" and current:
                return self._accepted(wire.plan_in(message), sender)
            elif message["kind"] == "transmission" and current:
                self._transmit(wire.transmission_in(message))
            elif message["kind"] == "heard" and current:
                self.simulator.heard(wire.count_in(message, "until"))
        except InputError as error:
            if message.get("kind") in ("plan", "transmission") and not self.info.real_time:
                self._send_to(sender, [wire.pack("refused", reason=str(error))])  # or it would wait for ever
            self._bad_messages += 1
            warn_now_and_then(self._bad_messages, f"The source skipped a message: {error}")
        return None

    def _accepted(self, plan: Plan, sender: bytes) -> Plan:
        self._check(plan, () if sender != self.receiver else self.waiting)
        if sender != self.receiver:  # the last one may have gone without answering
            self.waiting.clear()
            self.simulator.heard(math.inf)
        self.receiver = sender
        for sent in plan.uplink:
            if sent.preamble is not None:
                self._transmit(Transmission.of_preamble(sent))
        return plan

    def _transmit(self, sent: Transmission) -> None:
        """As a radio does, drop what comes after its time, and say so."""
        if sent.time_s > self.next_sample / self.info.sample_rate_hz + _MAX_PLAN_AHEAD_S:
            raise InputError(f"a transmission lies more than {_MAX_PLAN_AHEAD_S:g} s ahead")
        late = self.origin_s is not None and self.origin_s + sent.time_s < time.monotonic()
        if late or not self.simulator.transmit(sent):
            self._send_to(self.receiver, [wire.pack("late", time_s=sent.time_s)])

    def _check(self, plan: Plan, before: Sequence[Plan]) -> None:
        if plan.end > self.next_sample + _MAX_PLAN_AHEAD_S * self.info.sample_rate_hz:
            raise InputError(f"a plan reaches more than {_MAX_PLAN_AHEAD_S:g} s ahead")
        if not self.info.real_time:
            if plan.start < (before[-1].end if before else self.next_sample):
                raise InputError("a plan begins in the past")
            if len(before) >= _MAX_WAITING_PLANS:
                raise InputError("too many plans wait for an answer that was promised")
            if int(plan.dwells["length"].sum()) * self.info.channels * 4 > wire.MAX_IQ_BYTES:
                raise InputError("a plan asks for more IQ than one message holds")

    def advance(self, sample: int) -> None:
        self.next_sample = sample
        if readings := self.simulator.sensor_readings(sample):
            self._send_to(self.receiver, [wire.pack("readings", readings=list(map(to_map, readings)))])
        for record in self.simulator.advance(sample):
            if isinstance(record, Truth):
                self.truth.send(record)
            else:
                self._sib19.send(record)
                # In line with the IQ as well, where its place among the samples is always the same.
                self._send_to(self.receiver, [wire.pack_record(record)])

    def send_iq(self, kind: str, samples: np.ndarray, **fields: Any) -> None:
        self._send_to(self.receiver, [wire.pack(kind, **fields), samples])

    def finish(self) -> None:
        self._send_to(self.receiver, [wire.pack(wire.END)], flags=0)
        self._iq.linger = _GOODBYE_MS
        self.truth.finish()

    def _send_to(self, peer: bytes | None, frames: list[Any], flags: int = zmq.DONTWAIT) -> None:
        if peer is None:
            return
        if peer == self.receiver and not self.info.real_time:
            flags = 0  # in lockstep, the receiver would wait for ever for a batch that was dropped
        try:
            self._iq.send_multipart([peer, *frames], flags, copy=False)
        except zmq.Again:
            pass  # the receiver is behind; it will see the jump in the sample counter
        except zmq.ZMQError as error:
            if error.errno != zmq.EHOSTUNREACH:
                raise
            if peer == self.receiver:
                self.receiver = None


def _serve_in_lockstep(server: _Server, end: float) -> None:
    done = 0
    while done < end:
        part = server.simulator.serve(server.waiting[0]) if server.waiting else None
        if part is None:
            if (plan := server.next_plan(0.5)) is not None:
                server.waiting.append(plan)
            continue
        server.next_sample = part.end
        if part.end == server.waiting[0].end:
            server.advance(done := server.waiting.popleft().end)
        served = wire.plan_fields(Plan(part.start, part.end, part.windows))
        server.send_iq("batch", part.samples, lost_samples=part.lost_samples, **served)


def _chunk_samples(start: int, dwells: np.ndarray, rate_hz: float) -> int:
    """Return the length of the next chunk, which ends with a slot that the link is waiting for."""
    count = round(_CHUNK_S * rate_hz)
    for first, length in dwells[["start", "length"]][dwells["purpose"] == Purpose.LINK].tolist():
        if first + length > start:
            return min(count, first + length - start, max(first - start, 0) + round(_LINK_CHUNK_S * rate_hz))
    return count


def _serve_in_real_time(server: _Server, end: float) -> None:
    rate_hz = server.info.sample_rate_hz
    dwells, planned_end, lapses = np.empty(0, DWELL), 0, 0
    server.simulator.prepare()
    gc.freeze()  # a full collection of all that has been loaded would hold up a chunk
    origin_s = time.monotonic()
    while (start := server.next_sample) < end:
        # A chunk leaves when its last sample would have been taken.
        count = _chunk_samples(start, dwells, rate_hz)
        due_s = origin_s + (start + count) / rate_hz
        while (plan := server.next_plan(max(0.0, due_s - time.monotonic()))) or time.monotonic() < due_s:
            if plan is not None:
                earlier = dwells[dwells["start"] + dwells["length"] <= plan.start]
                dwells, planned_end = np.concatenate([earlier, plan.dwells]), plan.end
        if (lag_s := time.monotonic() - due_s) > _MAX_LAG_S:
            lapses += 1
            advice = "use --speed max, or close other programs"
            warn_now_and_then(lapses, f"This host is too slow to simulate in real time: {advice}")
            server.advance(start + round(lag_s / _CHUNK_S) * round(_CHUNK_S * rate_hz))
            continue
        dwells = dwells[dwells["start"] + dwells["length"] > start]
        if server.receiver is not None:
            samples = server.simulator.stream(start, count, dwells[dwells["start"] < start + count])
            if samples is not None:
                server.send_iq("chunk", samples, start=start, count=count, planned_end=planned_end)
                server.origin_s = time.monotonic() - (start + count) / rate_hz
        server.advance(start + count)


def run_source(job: SourceJob, *, supervised: bool = False) -> None:
    """Serve until the job's duration has passed. Supervised, time starts once all are listening."""
    with ExitStack() as stack:
        open_server = partial(
            _Server, stack.enter_context(closing(Simulator(job.settings))), job.speed == "1", supervised
        )
        server = open_in_free_set(job.endpoints, open_server, stack)
        end = math.inf if job.duration_s is None else job.duration_s * server.info.sample_rate_hz
        if supervised:
            server.next_plan(1.0)  # the receiver needs the greeting to load its own kernels meanwhile
        warm_up(job.settings)
        if supervised:
            server.truth.await_subscribers(1)
        else:
            _LOG.info("Serving IQ on %s.", server.endpoints.iq)
        if job.speed == "max":
            _serve_in_lockstep(server, end)
        else:
            while supervised and server.receiver is None:
                server.next_plan(0.5)
            _serve_in_real_time(server, end)
        server.finish()
