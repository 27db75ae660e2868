"""A client of the rfsimulator, the virtual radio of OpenAirInterface, as it is in 2025.w36.

One TCP connection carries blocks of samples both ways, each after a header. Timestamps count samples on one
clock for both directions, from the start of SFN 0. The gNB waits for the uplink, and sends the downlink a few
slots beyond what it has read. A gap in the timestamps stands for silence.
"""

import select
import socket
import struct
from collections.abc import Callable

import numpy as np

from ntnfix.ntn_core.errors import InputError
from ntnfix.sim_source.gnb.external.address import GnbAddress

HEADER = struct.Struct("<IIQII")  # samples for each antenna, antennas, timestamp, and two options
PATIENCE_S = 30.0  # a design choice: a gNB on a busy host has been seen to pause for a few seconds
_SAMPLE_BYTES = 4
_GNB_RING = 460_800  # samples; what it holds of the uplink, and so also the longest block
_LEAD = _GNB_RING // 4  # of the uplink over the downlink, which is itself ahead of what the gNB has read
_MOST_ANTENNAS = 64
_OTHER_VERSION = "does not speak the rfsimulator protocol of OpenAirInterface 2025.w36"

# Gives the uplink from one timestamp on, as int16 (samples, 2): at least one sample, and at most so many.
Uplink = Callable[[int, int], np.ndarray]


class RfsimClient:
    """`ring` holds the downlink from `first` to `end`, each sample at its timestamp modulo its length."""

    def __init__(self, address: GnbAddress, history: int) -> None:
        self.address = address
        self.ring = np.zeros((1 << (history + _GNB_RING).bit_length(), 2), np.int16)
        self.end = self.sent = self._start = 0
        self.block_samples = 0  # of the latest block
        self._ring_bytes = self.ring.data.cast("B")
        self._outgoing = memoryview(b"")
        try:
            self._socket = socket.create_connection((address.host, address.port), PATIENCE_S)
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(
                f"No gNB answers at {address} ({cause}). Start it first, with its rfsimulator as the server, "
                "in the same network namespace."
            ) from None
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.setblocking(False)
        try:
            self._take_greeting()
        except BaseException:
            self.close()
            raise

    @property
    def first(self) -> int:
        return max(self._start, self.end - len(self.ring))

    def exchange(self, until: int, uplink: Uplink) -> None:
        """Send the uplink, and receive the downlink, up to a timestamp."""
        while min(self.end, self.sent) < until:
            limit = min(until, self.end + _LEAD)
            if not self._outgoing and self.sent < limit:
                samples = uplink(self.sent, limit - self.sent)
                self._outgoing = memoryview(HEADER.pack(len(samples), 1, self.sent, 0, 0) + samples.tobytes())
                self.sent += len(samples)
            if self._wait(to_read=self.end < until):
                self._take_block()

    def downlink(self, first: int, end: int) -> np.ndarray:
        """Return complex samples that the ring still holds."""
        samples = self.ring[np.arange(first, end) % len(self.ring)]
        return samples.astype(np.float32).view(np.complex64)[:, 0]

    def close(self) -> None:
        self._socket.close()

    def _take_greeting(self) -> None:
        """The first block tells the gNB's time, and its one sample means nothing."""
        count, timestamp = self._take_header()
        if count != 1:
            raise self._error(_OTHER_VERSION)
        self._read(memoryview(bytearray(_SAMPLE_BYTES)))
        self.end = self.sent = self._start = timestamp

    def _take_header(self) -> tuple[int, int]:
        self._read(memoryview(header := bytearray(HEADER.size)))
        count, antennas, timestamp, *options = HEADER.unpack(header)
        if not (0 < count <= _GNB_RING and 0 < antennas <= _MOST_ANTENNAS) or any(options):
            raise self._error(_OTHER_VERSION)
        if antennas > 1:
            raise self._error(f"sends on {antennas} antennas. Set its nb_tx and nb_rx to 1")
        return count, timestamp

    def _take_block(self) -> None:
        count, timestamp = self._take_header()
        if timestamp > self.end + len(self.ring):
            raise self._error(f"jumps {timestamp - self.end:,} samples ahead, so it {_OTHER_VERSION}")
        if timestamp < self.end:  # dropped whole, as its own terminal would
            self._read(memoryview(bytearray(count * _SAMPLE_BYTES)))
            return
        for part in self._parts(self.end, timestamp):
            part[:] = bytes(len(part))
        for part in self._parts(timestamp, timestamp + count):
            self._read(part)
        self.end, self.block_samples = timestamp + count, count

    def _parts(self, first: int, end: int) -> tuple[memoryview, memoryview]:
        """Return the bytes of a span of timestamps, before and after the ring wraps."""
        at, size = first % len(self.ring) * _SAMPLE_BYTES, (end - first) * _SAMPLE_BYTES
        before = self._ring_bytes[at : at + size]
        return before, self._ring_bytes[: size - len(before)]

    def _read(self, into: memoryview) -> None:
        while into:
            try:
                count = self._socket.recv_into(into)
            except BlockingIOError:
                self._wait(to_read=True)
                continue
            except OSError:
                count = 0
            if count == 0:
                raise self._gone()
            into = into[count:]

    def _wait(self, to_read: bool) -> bool:
        """Send what the socket takes, and say whether there is something to read.

        Both go on at once, since the gNB stops reading while it cannot write.
        """
        if not (to_read or self._outgoing):
            return False
        own = [self._socket]
        readable, writable, _ = select.select(own, own if self._outgoing else [], [], PATIENCE_S)
        if not (readable or writable):
            raise self._error(
                f"has sent nothing for {PATIENCE_S:g} s. It hangs, waits for another terminal that is "
                f"connected to it, or {_OTHER_VERSION}"
            )
        if writable:
            try:
                self._outgoing = self._outgoing[self._socket.send(self._outgoing) :]
            except OSError:
                raise self._gone() from None
        return bool(readable)

    def _gone(self) -> InputError:
        return self._error("has closed the connection. Its own log should say why")

    def _error(self, trouble: str) -> InputError:
        return InputError(f"The gNB at {self.address} {trouble}.")
