"""The ZeroMQ sockets from which other programs' samples come: PUB, PUSH, and the REP of a virtual radio."""

import threading

import zmq

from ntnfix.ntn_core.messages.sockets import Redial, next_frames, open_socket

MAX_MESSAGE_BYTES = 64 << 20  # srsRAN's largest is 3,072,000 samples, or 25 MB
# GNU Radio's messages are 32 kB or so, which makes this about a tenth of a second.
_QUEUE_MESSAGES = 1000
# srsRAN and OCUDU take one byte of any value, and GNU Radio's REP sink takes it to mean "all that you have".
_REQUEST = (b"", b"\xff")
# Design choices, at srsRAN's default of 23.04 MS/s: one subframe of silence a reply, at most a frame ahead.
_UPLINK_SAMPLES, _UPLINK_LEAD_SAMPLES = 23_040, 230_400
_CF32_BYTES = 8
_POLL_S = 0.1


class Sender:
    """Connects in all three ways, since nothing tells beforehand which one the sender will accept.

    The requests go out on a DEALER socket: a REQ socket whose reply never comes cannot ask again.
    """

    def __init__(self, endpoint: str, uplink: str | None = None) -> None:
        self.endpoint = endpoint
        self._uplink = None if uplink is None else _SilentUplink(uplink)
        self._sockets = [
            open_socket(kind, endpoint, bind=False, queue=_QUEUE_MESSAGES, max_bytes=MAX_MESSAGE_BYTES)
            for kind in (zmq.SUB, zmq.PULL, zmq.DEALER)
        ]
        self._sockets[0].subscribe(b"")
        self._requester: zmq.Socket | None = self._sockets[2]
        self._requester.send_multipart(_REQUEST)
        self._redial: Redial | None = None

    @property
    def is_publisher(self) -> bool:
        return self._sockets[0].type == zmq.SUB

    def is_heard(self, timeout_s: float) -> bool:
        """Wait for the first message, and keep only the socket on which it came."""
        ready = zmq.select(self._sockets, [], [], timeout_s)[0]
        if ready and self._redial is None:
            for socket in self._sockets:
                if socket is not ready[0]:
                    socket.close()
            self._sockets = ready[:1]
            self._requester = self._requester if ready[0] is self._requester else None
            self._redial = Redial(ready[0], self.endpoint)
        return bool(ready)

    def receive(self, timeout_s: float) -> memoryview | None:
        frames = next_frames(self._sockets[0], timeout_s)
        if frames is None:
            return None
        if self._requester is not None:
            self._requester.send_multipart(_REQUEST)
        if self._uplink is not None:
            self._uplink.allow(len(frames[-1]) // _CF32_BYTES)
        return frames[-1].buffer  # a publisher's key comes first

    def has_disconnected(self) -> bool:
        """Return whether the sender has gone away since this was last asked."""
        gone = self._redial is not None and self._redial.check()
        if gone and self._requester is not None:  # the request died with it; this one waits for the next
            self._requester.send_multipart(_REQUEST)
        if gone and self._uplink is not None:
            self._uplink.allow(_UPLINK_LEAD_SAMPLES)
        return gone

    def close(self) -> None:
        if self._redial is not None:
            self._redial.close()
        for socket in self._sockets:
            socket.close()
        if self._uplink is not None:
            self._uplink.close()


class _SilentUplink:
    """Stands in for a UE. A gNB's clock is its count of uplink samples, so without them it sends nothing."""

    def __init__(self, endpoint: str) -> None:
        self._socket = open_socket(zmq.REP, endpoint, bind=True)
        self._credit = _UPLINK_LEAD_SAMPLES
        self._closed = False
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._serve, name="uplink", daemon=True)
        self._thread.start()

    def allow(self, samples: int) -> None:
        with self._changed:
            self._credit += samples
            self._changed.notify()

    def close(self) -> None:
        self._closed = True
        self.allow(0)
        self._thread.join()
        self._socket.close()

    def _serve(self) -> None:
        silence = bytes(_UPLINK_SAMPLES * _CF32_BYTES)
        while not self._closed:
            if next_frames(self._socket, _POLL_S) is not None:
                with self._changed:
                    self._changed.wait_for(lambda: self._closed or self._credit > 0)
                    self._credit -= _UPLINK_SAMPLES
                self._socket.send(silence, copy=False)
