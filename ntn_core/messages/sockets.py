"""ZeroMQ sockets for records. Whoever produces binds; whoever consumes connects, and reconnects."""

import logging
import math
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any, TypeVar

import zmq
from pydantic import Field
from zmq.utils.monitor import recv_monitor_message

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages import wire
from ntnfix.ntn_core.messages.records import Record
from ntnfix.ntn_core.settings import Section

_LOG = logging.getLogger(__name__)
_QUEUE_MESSAGES = 4000
_PARTING_MS = 200  # for the last words of a publisher that is stopped
_LINGER_MS = 5000
# Further sets of default ports lie this far apart. Design choice: not where users put a second set by hand.
_SET_SPACING, _SETS = 64, 16
# A host that vanishes closes nothing. Design choice: TCP finds that out within this, and ZeroMQ then redials.
_DEAD_PEER_S = 6
_CONNECTION_EVENTS = zmq.EVENT_CONNECTED | zmq.EVENT_DISCONNECTED
_ANY_PORT = "tcp://127.0.0.1:*"
_MOVED = "%s is taken, so %s is used for %s."

_Opened = TypeVar("_Opened")


class PortTakenError(InputError):
    def __init__(self, endpoint: str) -> None:
        super().__init__(f"cannot listen on {endpoint}: address already in use")
        self.endpoint = endpoint


class Endpoints(Section):
    """Where the processes meet when they are started one by one."""

    iq: str = Field("tcp://127.0.0.1:29100", description="The source binds: dwells in, IQ out.")
    sib19: str = Field("tcp://127.0.0.1:29101", description="The source publishes SIB19, as a modem would.")
    truth: str = Field("tcp://127.0.0.1:29102", description="The source publishes the truth.")
    observables: str = Field("tcp://127.0.0.1:29103", description="The receiver publishes its epochs.")
    aid: str = Field("tcp://127.0.0.1:29104", description="The navigator publishes pointing aid.")
    fixes: str = Field("tcp://127.0.0.1:29105", description="The navigator publishes its fixes.")

    def in_set(self, number: int) -> "Endpoints":
        """Return these with each that the user did not name moved to another set of default ports."""
        moved = {}
        for name in Endpoints.model_fields.keys() - self.model_fields_set:
            host, _, port = Endpoints.model_fields[name].default.rpartition(":")
            moved[name] = f"{host}:{int(port) + number * _SET_SPACING}"
        return Endpoints.model_construct(self.model_fields_set, **(dict(self) | moved))

    def beside(self, name: str, endpoint: str) -> "Endpoints":
        """Return the set to which a peer's endpoint belongs, so that two chains on one host never mix."""
        endpoint = endpoint.replace("//localhost:", "//127.0.0.1:")
        number = next((n for n in range(_SETS) if dict(Endpoints().in_set(n))[name] == endpoint), 0)
        return self.in_set(number)

    def is_named(self, endpoint: str) -> bool:
        return any(dict(self)[name] == endpoint for name in self.model_fields_set)


def open_in_free_set(
    endpoints: Endpoints, open_all: Callable[[Endpoints, ExitStack], _Opened], stack: ExitStack
) -> _Opened:
    """Call `open_all` with the first set of endpoints whose default ports it finds free."""
    taken: list[PortTakenError] = []
    for candidate in (endpoints, *map(endpoints.in_set, range(1, _SETS))):
        try:
            with ExitStack() as attempt:
                opened = open_all(candidate, attempt)
                stack.push(attempt.pop_all())
        except PortTakenError as error:
            if candidate.is_named(error.endpoint):
                raise
            taken.append(error)
            continue
        if taken:
            name = next(name for name, endpoint in endpoints if endpoint == taken[0].endpoint)
            _LOG.warning(_MOVED, taken[0].endpoint, dict(candidate)[name], name)
        return opened
    raise taken[0]


def is_endpoint(name: str) -> bool:
    return name.startswith(("tcp://", "ipc://"))


def open_socket(
    kind: int,
    endpoint: str,
    *,
    bind: bool,
    queue: int = _QUEUE_MESSAGES,
    max_bytes: int | None = None,
    watched: bool = False,
) -> zmq.Socket:
    """Return a socket with bounded queues. A peer that sends a frame past `max_bytes` is cut off.

    A socket that is `watched` must be given to a `Redial`.
    """
    socket: zmq.Socket = zmq.Context.instance().socket(kind)
    socket.hwm = queue
    socket.maxmsgsize = max_bytes or wire.MAX_MAP_BYTES
    socket.linger = 0
    # Trying a local socket costs nothing, and each wait for one would delay the start.
    socket.reconnect_ivl, socket.reconnect_ivl_max = (5, 0) if endpoint.startswith("ipc://") else (25, 200)
    socket.tcp_keepalive, socket.tcp_keepalive_cnt = 1, _DEAD_PEER_S // 2
    socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl = _DEAD_PEER_S // 2, 1
    if watched:
        socket.get_monitor_socket(_CONNECTION_EVENTS)  # before there is a connection to miss
    try:
        if bind:
            socket.bind(endpoint)
        else:
            socket.connect(endpoint)
    except zmq.ZMQError as error:
        if watched:
            socket.get_monitor_socket().close(0)
        socket.close()
        if error.errno == zmq.EADDRINUSE:
            raise PortTakenError(endpoint) from None
        verb = "listen on" if bind else "connect to"
        raise InputError(f"cannot {verb} {endpoint}: {zmq.strerror(error.errno or 0).lower()}") from None
    return socket


def next_frames(socket: zmq.Socket, timeout_s: float) -> list[zmq.Frame] | None:
    """Return a message's frames, uncopied, or None if none comes in time. Polling first would cost more."""
    socket.set(zmq.RCVTIMEO, math.ceil(timeout_s * 1000))
    try:
        frames = [socket.recv(copy=False)]
    except zmq.Again:
        return None
    while frames[-1].more:
        frames.append(socket.recv(copy=False))
    return frames


class Redial:
    """Connects a socket again, since ZeroMQ gives up for good on a peer that has sent too large a frame.

    With `patience_s`, it also does so whenever nothing has been `heard` for that long.
    """

    def __init__(self, socket: zmq.Socket, endpoint: str, patience_s: float = math.inf) -> None:
        self._socket = socket
        self._endpoint = endpoint
        self._patience_s = patience_s
        self._monitor = socket.get_monitor_socket(_CONNECTION_EVENTS)
        self._cut_off = False
        self._heard_s = time.monotonic()

    def heard(self) -> None:
        self._heard_s = time.monotonic()

    def check(self) -> bool:
        """Call this when nothing has come. Return whether the connection has broken since the last call."""
        now_s, broke = time.monotonic(), False
        while self._monitor.poll(0):
            self._cut_off = recv_monitor_message(self._monitor)["event"] == zmq.EVENT_DISCONNECTED
            broke |= self._cut_off
        # Disconnecting would discard whatever is still queued.
        if (self._cut_off or now_s - self._heard_s > self._patience_s) and not self._socket.poll(0):
            with suppress(zmq.ZMQError):
                self._socket.disconnect(self._endpoint)
            self._socket.connect(self._endpoint)
            self._cut_off, self._heard_s, broke = False, now_s, True
        return broke

    def close(self) -> None:
        if not self._monitor.closed:
            self._socket.disable_monitor()
            self._monitor.close(0)


class Publisher:
    """Sends numbered records, so that a subscriber can count those it missed.

    A stalled subscriber loses records and delays nobody, unless `lossless` asks to wait for it.
    """

    def __init__(self, endpoint: str, *, lossless: bool = False) -> None:
        self._socket = open_socket(zmq.XPUB, endpoint, bind=True)
        self._socket.linger = _PARTING_MS
        self._socket.xpub_verbose = 1
        self._socket.xpub_nodrop = int(lossless)
        self._sent = 0

    @property
    def endpoint(self) -> str:
        return self._socket.get_string(zmq.LAST_ENDPOINT)

    def await_subscribers(self, count: int) -> None:
        while count > 0:
            count -= self._socket.recv() == b"\x01"

    def send(self, record: Record) -> None:
        self._socket.send(wire.pack_record(record, seq=self._sent))
        self._sent += 1
        if self._sent % 64 == 0:
            while self._socket.poll(0):  # notices of subscription would pile up otherwise
                self._socket.recv()

    def finish(self) -> None:
        """Tell subscribers that the input has ended, and make `close` wait a moment for them."""
        self._socket.send(wire.pack(wire.END, seq=self._sent))
        self._socket.linger = _LINGER_MS

    def close(self) -> None:
        self._socket.close()


def publisher_for(endpoints: Endpoints, name: str, *, lossless: bool = False) -> Publisher:
    """Publish on an endpoint, or on any free port if it is a default one that is taken."""
    try:
        return Publisher(dict(endpoints)[name], lossless=lossless)
    except PortTakenError:
        if name in endpoints.model_fields_set:
            raise
        return Publisher(_ANY_PORT, lossless=lossless)


def tell_if_moved(endpoints: Endpoints, name: str, publisher: Publisher) -> None:
    if name not in endpoints.model_fields_set and publisher.endpoint != dict(endpoints)[name]:
        _LOG.warning(_MOVED, dict(endpoints)[name], publisher.endpoint, name)


class Subscriber:
    """Receives one publisher's records. A bad message is counted and skipped."""

    def __init__(self, endpoint: str, patience_s: float = math.inf) -> None:
        self.socket = open_socket(zmq.SUB, endpoint, bind=False, watched=True)
        self.redial = Redial(self.socket, endpoint, patience_s)
        self.socket.subscribe(b"")
        self.ended = False
        self.bad_messages = 0
        self.lost_messages = 0
        self._endpoint = endpoint
        self._expected: int | None = None

    def receive(self, timeout_s: float = 0.0) -> Record | None:
        """Return the next record, or None if none comes in time or the publisher has finished."""
        while frames := next_frames(self.socket, timeout_s):
            self.redial.heard()
            try:
                message = wire.unpack(frames[0].bytes)
                record = wire.record_in(message)
            except InputError as error:
                self.bad_messages += 1
                warn_now_and_then(self.bad_messages, f"Skipped on {self._endpoint}: {error}")
                continue
            self._count_losses(message)
            self.ended = message["kind"] == wire.END
            if record is not None or self.ended:
                return record
        self.redial.check()
        return None

    def _count_losses(self, message: dict[str, Any]) -> None:
        number = message.get("seq")
        if type(number) is not int:
            return
        if self._expected is not None and number > self._expected:
            self.lost_messages += number - self._expected
            _LOG.warning("Lost messages from %s: %d so far.", self._endpoint, self.lost_messages)
        self._expected = number + 1

    def close(self) -> None:
        self.redial.close()
        self.socket.close()


def warn_now_and_then(count: int, text: str) -> None:
    """Log the 1st, 2nd, 4th, 8th... occurrence, so that a flood stays readable."""
    if count & (count - 1) == 0:
        _LOG.warning("%s (%d so far).", text, count)
