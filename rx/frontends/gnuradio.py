"""GNU Radio's ZeroMQ PUB and PUSH sinks, with or without tags, as a stream of chunks."""

import math
from collections import deque
from contextlib import suppress

import numpy as np
import zmq

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.sockets import next_frames, open_socket, warn_now_and_then
from ntnfix.rx.frontends import gnuradio_tags
from ntnfix.rx.frontends.base import Chunk
from ntnfix.rx.frontends.datatypes import Level, component_dtype
from ntnfix.rx.frontends.gnuradio_tags import Tag
from ntnfix.rx.frontends.settings import MAX_FREQUENCY_HZ, MAX_SAMPLE_RATE_HZ, InputSettings
from ntnfix.rx.frontends.timebase import NS_PER_S, Timebase
from ntnfix.rx.frontends.tuning import stream_info, tuning_for

MAX_MESSAGE_BYTES = 64 << 20
# GNU Radio's messages are 32 kB or so, which makes this about a tenth of a second.
_QUEUE_MESSAGES = 1000
_CHUNK_S = 0.004
_MAX_RADIO_TIME_S = 1 << 33


class Sink:
    """Connects as both SUB and PULL, since nothing tells beforehand which one the sink will accept."""

    def __init__(self, endpoint: str) -> None:
        self.endpoint = endpoint
        self._sockets = [
            open_socket(kind, endpoint, bind=False, queue=_QUEUE_MESSAGES, max_bytes=MAX_MESSAGE_BYTES)
            for kind in (zmq.SUB, zmq.PULL)
        ]
        self._sockets[0].subscribe(b"")
        self._monitor: zmq.Socket | None = None

    @property
    def is_publisher(self) -> bool:
        return self._sockets[0].type == zmq.SUB

    def is_heard(self, timeout_s: float) -> bool:
        """Wait for the first message, and keep only the socket on which it came."""
        ready = zmq.select(self._sockets, [], [], timeout_s)[0]
        if ready and self._monitor is None:
            for socket in self._sockets:
                if socket is not ready[0]:
                    socket.close()
            self._sockets = ready[:1]
            self._monitor = ready[0].get_monitor_socket(zmq.EVENT_DISCONNECTED)
        return bool(ready)

    def receive(self, timeout_s: float) -> memoryview | None:
        frames = next_frames(self._sockets[0], timeout_s)
        return None if frames is None else frames[-1].buffer  # a publisher's key comes first

    def has_disconnected(self) -> bool:
        """Return whether the sink has gone away since this was last asked."""
        gone = False
        while self._monitor is not None and self._monitor.poll(0):
            gone = bool(self._monitor.recv_multipart())
        return gone

    def close(self) -> None:
        if self._monitor is not None and not self._monitor.closed:
            self._sockets[0].disable_monitor()
            self._monitor.close(0)
        for socket in self._sockets:
            socket.close()


class GnuRadioStream:
    """Takes over a sink that has been heard."""

    def __init__(self, sink: Sink, settings: InputSettings) -> None:
        self.bad_messages = 0
        self._sink = sink
        self._dtype = component_dtype(settings.datatype or "cf32_le")
        self._sample_bytes = 2 * self._dtype.itemsize
        self._item_bytes = settings.gnuradio.item_bytes or self._sample_bytes
        first = sink.receive(0.0) or memoryview(b"")
        self._tagged = _passes_tags(first, settings.gnuradio.tags, sink.endpoint)
        tags = gnuradio_tags.parse(first).tags if self._tagged else ()
        rate_hz = settings.sample_rate_hz or _stated(tags, "rx_rate", MAX_SAMPLE_RATE_HZ)
        if rate_hz is None:
            raise InputError(f"{sink.endpoint} does not say its sample rate; give it with --sample-rate")
        frequency_hz = settings.center_frequency_hz
        tuning = tuning_for(
            _stated(tags, "rx_freq", MAX_FREQUENCY_HZ) if frequency_hz is None else frequency_hz, settings
        )
        self.info = stream_info(rate_hz, tuning, 1, settings, real_time=sink.is_publisher)
        self._mirrored = tuning.mirrored
        self._timebase = Timebase(rate_hz)
        self._level: Level | None = None
        self._chunks: deque[Chunk] = deque()
        self._next_byte: int | None = None  # where the next message should begin, by the sink's own count
        self._pending = bytearray()  # an unbroken run that is not yet a chunk
        self._pending_ns: int | None = None
        self._skip = 0  # the rest of a sample whose beginning was lost
        self._take(first)

    def next_chunk(self, timeout_s: float) -> Chunk | None:
        enough = _CHUNK_S * self.info.sample_rate_hz * self._sample_bytes
        while not self._chunks and len(self._pending) < enough:
            has_samples = len(self._pending) >= self._sample_bytes
            message = self._sink.receive(min(timeout_s, _CHUNK_S) if has_samples else timeout_s)
            if message is None:
                if self._sink.has_disconnected() and not self._tagged:
                    self._break_run(None)
                break
            self._take(message)
        if not self._chunks:
            self._flush()
        return self._chunks.popleft() if self._chunks else None

    def time_ns(self, sample: int) -> int | None:
        return self._timebase.time_ns(sample)

    def close(self) -> None:
        self._sink.close()

    def _take(self, message: memoryview) -> None:
        if not self._tagged:
            self._append(message)
            return
        try:
            tagged = gnuradio_tags.parse(message)
        except InputError as error:
            self._skipped(str(error))
            return
        first_byte, payload = tagged.first_item * self._item_bytes, tagged.payload
        if first_byte != self._next_byte:
            self._resume_at(first_byte)
        self._next_byte = first_byte + len(payload)
        done = 0
        for offset, time_ns in sorted(_times_ns(tagged.tags)):
            cut = offset * self._item_bytes - first_byte
            if done <= cut <= len(payload):
                self._append(payload[done:cut])
                self._flush()
                done, self._pending_ns = cut, time_ns
        self._append(payload[done:])

    def _append(self, data: memoryview) -> None:
        self._pending += data[self._skip :]
        self._skip = max(0, self._skip - len(data))

    def _resume_at(self, first_byte: int) -> None:
        """Bridge what ZeroMQ dropped. A count that runs backwards is a flowgraph that started again."""
        if self._next_byte is not None:
            first_whole, next_whole = (
                -(-first_byte // self._sample_bytes),
                self._next_byte // self._sample_bytes,
            )
            self._break_run(first_whole - next_whole if first_byte > self._next_byte else None)
        self._skip = -first_byte % self._sample_bytes

    def _break_run(self, lost_samples: int | None) -> None:
        self._flush()
        self._pending.clear()
        self._timebase.skip(lost_samples)

    def _flush(self) -> None:
        count = len(self._pending) // self._sample_bytes
        if count == 0:
            return
        whole, self._pending = self._pending, self._pending[count * self._sample_bytes :]
        start, discontinuity = self._timebase.place(count, self._pending_ns)
        self._pending_ns = None
        samples = self._converted(np.frombuffer(whole, self._dtype, 2 * count).reshape(count, 1, 2))
        self._chunks.append(Chunk(start, samples, discontinuity))

    def _converted(self, values: np.ndarray) -> np.ndarray:
        """Return complex64 (count, 1); no samples at all if any is not finite."""
        lowest, highest = float(values.min()), float(values.max())
        if not math.isfinite(highest - lowest):
            self._skipped("samples that are NaN or infinite; is the datatype right?")
            return np.empty((0, 1), np.complex64)
        if self._level is None and (lowest or highest):
            unsigned = self._dtype.kind == "u"
            middle = np.iinfo(self._dtype).max / 2 if unsigned else 0.0
            self._level = Level(middle, -math.frexp(max(highest - middle, middle - lowest))[1])
        samples = (self._level or Level()).to_complex(values, in_place=True)
        return np.conjugate(samples, out=samples) if self._mirrored else samples

    def _skipped(self, cause: str) -> None:
        self.bad_messages += 1
        warn_now_and_then(self.bad_messages, f"Skipped on {self._sink.endpoint}: {cause}")


def _passes_tags(first: memoryview, told: bool | None, endpoint: str) -> bool:
    found = False
    with suppress(InputError):
        found = gnuradio_tags.parse(first) is not None
    if told is not None and told != found:
        raise InputError(
            f"{endpoint} {'passes' if found else 'does not pass'} tags, against input.gnuradio.tags"
        )
    return found


def _stated(tags: tuple[Tag, ...], key: str, limit: float) -> float | None:
    values = (tag.value for tag in tags if tag.key == key and isinstance(tag.value, int | float))
    return next((float(value) for value in values if 1 <= value <= limit), None)


def _times_ns(tags: tuple[Tag, ...]) -> list[tuple[int, int]]:
    """Return (item, time) for each `rx_time`, by whose jumps alone a loss in the radio shows."""
    times = []
    for tag in tags:
        match tag:
            case Tag(item, "rx_time", (int(seconds), float(fraction))):
                if 0 <= seconds < _MAX_RADIO_TIME_S and abs(fraction) <= 1:
                    times.append((item, seconds * NS_PER_S + round(fraction * NS_PER_S)))
    return times
