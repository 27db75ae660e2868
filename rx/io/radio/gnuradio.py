"""Samples from GNU Radio or a virtual radio over ZeroMQ, with or without tags, as a stream of chunks."""

import logging
import math
from collections import deque
from contextlib import suppress

import numpy as np

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.sockets import warn_now_and_then
from ntnfix.rx.io.base import Chunk
from ntnfix.rx.io.datatypes import SampleScale, component_dtype
from ntnfix.rx.io.overrides import warn_of_overrides
from ntnfix.rx.io.radio import gnuradio_tags
from ntnfix.rx.io.radio.gnuradio_tags import Tag, Tagged, hertz_in, time_ns_in
from ntnfix.rx.io.radio.senders import Sender
from ntnfix.rx.io.settings import MAX_SAMPLE_RATE_HZ, InputSettings
from ntnfix.rx.io.timebase import Timebase
from ntnfix.rx.io.tuning import Mixer, can_follow, retune_hz, stream_info, tuning_for

_log = logging.getLogger(__name__)

# Design choice: long enough that NumPy's overhead is small, and short enough to stay in the cache.
_CHUNK_S = 0.004
_LOOK_AHEAD_S = 1.0  # design choice: a flowgraph that runs sends many messages in this time


class GnuRadioStream:
    """Takes over a sink that has been heard."""

    def __init__(self, sender: Sender, settings: InputSettings) -> None:
        self.bad_messages = 0
        self._sender = sender
        self._settings = settings
        self._dtype = component_dtype(settings.datatype or "cf32_le")
        self._sample_bytes = 2 * self._dtype.itemsize
        self._items = _ItemSize(sender.endpoint, settings.gnuradio.item_bytes, self._dtype.itemsize)
        first = sender.receive(0.0) or memoryview(b"")
        self._tagged = _passes_tags(first, settings.gnuradio.tags, sender.endpoint)
        tags = gnuradio_tags.parse(first).tags if self._tagged else ()
        self._tagged_rate_hz, self._first_hz = _stated(tags, "rx_rate"), _stated(tags, "rx_freq")
        rate_hz = settings.sample_rate_hz or self._tagged_rate_hz
        if rate_hz is None or rate_hz > MAX_SAMPLE_RATE_HZ:
            raise InputError(f"{sender.endpoint} does not say its sample rate; give it with --sample-rate")
        warn_of_overrides(sender.endpoint, settings, self._tagged_rate_hz, self._first_hz)
        given_hz = settings.center_frequency_hz
        self._tuning = tuning_for(self._first_hz if given_hz is None else given_hz, settings)
        self.info = stream_info(rate_hz, self._tuning, 1, settings, real_time=sender.is_publisher)
        self._timebase = Timebase(rate_hz)
        self._scale: SampleScale | None = None
        self._mixer, self._shift_hz, self._retunes = Mixer(), 0.0, 0
        self._chunks: deque[Chunk] = deque()
        self._previous: Tagged | None = None
        self._pending: list[memoryview] = []  # an unbroken run that is not yet a chunk
        self._pending_bytes = 0
        self._pending_ns: int | None = None
        self._skip = 0  # the rest of a sample whose beginning was lost
        second = self._look_ahead(gnuradio_tags.parse(first)) if self._tagged else None
        self._take(first)
        if second is not None:
            self._take(second)

    def next_chunk(self, timeout_s: float) -> Chunk | None:
        enough = _CHUNK_S * self.info.sample_rate_hz * self._sample_bytes
        while not self._chunks and self._pending_bytes < enough:
            has_samples = self._pending_bytes >= self._sample_bytes
            message = self._sender.receive(min(timeout_s, _CHUNK_S) if has_samples else timeout_s)
            if message is None:
                if self._sender.has_disconnected() and not self._tagged:
                    self._break_run(None)
                break
            self._take(message)
        if not self._chunks:
            self._flush()
        return self._chunks.popleft() if self._chunks else None

    def time_ns(self, sample: int) -> int | None:
        return self._timebase.time_ns(sample)

    def close(self) -> None:
        self._sender.close()

    def _look_ahead(self, first: Tagged) -> memoryview | None:
        """Return the second message, if a tag inside the first cannot be placed without the item's size."""
        if self._settings.gnuradio.item_bytes or all(tag.item == first.first_item for tag in first.tags):
            return None
        second = self._sender.receive(_LOOK_AHEAD_S)
        if second is not None:
            with suppress(InputError):  # it is counted when it is taken
                self._items.learn(
                    gnuradio_tags.parse(second).first_item - first.first_item, len(first.payload)
                )
        return second

    def _take(self, message: memoryview) -> None:
        if not self._tagged:
            self._append(message)
            return
        try:
            tagged = gnuradio_tags.parse(message)
        except InputError as error:
            self._skipped(str(error))
            return
        self._join(tagged)
        done = 0
        for tag in sorted(tagged.tags, key=lambda tag: tag.item):
            cut = (tag.item - tagged.first_item) * self._items.bytes
            if done <= cut <= len(tagged.payload) and tag.key in ("rx_time", "rx_freq", "rx_rate"):
                self._append(tagged.payload[done:cut])
                self._flush()
                self._obey(tag)
                done = cut
        self._append(tagged.payload[done:] if done else tagged.payload)

    def _join(self, tagged: Tagged) -> None:
        """Bridge what ZeroMQ dropped. A count that runs backwards is a flowgraph that started again."""
        previous, self._previous = self._previous, tagged
        if previous is not None:
            if self._items.learn(tagged.first_item - previous.first_item, len(previous.payload)):
                self._break_run(None)
            first_byte = tagged.first_item * self._items.bytes
            due_byte = previous.first_item * self._items.bytes + len(previous.payload)
            if first_byte == due_byte:
                return
            lost = -(-first_byte // self._sample_bytes) - due_byte // self._sample_bytes
            self._break_run(lost if first_byte > due_byte else None)
        self._skip = -tagged.first_item * self._items.bytes % self._sample_bytes

    def _obey(self, tag: Tag) -> None:
        if tag.key == "rx_time" and (time_ns := time_ns_in(tag.value)) is not None:
            # The radio tags its time at the start and after each overflow. One who joined late has no
            # earlier tag by which to measure the first gap.
            if self._timebase.time_ns(0) is None:
                self._timebase.overflow()
            self._pending_ns = time_ns
        elif tag.key == "rx_freq" and (frequency_hz := hertz_in(tag.value)) is not None:
            self._retune(frequency_hz)
        elif tag.key == "rx_rate" and (rate_hz := hertz_in(tag.value)) is not None:
            if self._tagged_rate_hz is None:
                self._tagged_rate_hz = rate_hz
                warn_of_overrides(self._sender.endpoint, self._settings, rate_hz, None)
            elif not math.isclose(rate_hz, self._tagged_rate_hz):
                raise InputError(
                    f"the sample rate of {self._sender.endpoint} changed to {rate_hz / 1e6:g} MS/s"
                )

    def _retune(self, frequency_hz: float) -> None:
        rate_hz, name = self.info.sample_rate_hz, self._sender.endpoint
        if self._first_hz is None:
            # Joined late. The tag is measured against the user's frequency, unless that is far from it.
            given = (hz for hz in (self._tuning.radio_hz, self._tuning.rf_hz) if hz)
            self._first_hz = next((hz for hz in given if can_follow(frequency_hz - hz, rate_hz)), None)
            if self._first_hz is None:
                self._first_hz = frequency_hz
                warn_of_overrides(name, self._settings, None, frequency_hz)
        shift_hz = retune_hz(self._first_hz, frequency_hz, self._tuning, self._settings)
        if shift_hz == self._shift_hz:
            return
        self._shift_hz = shift_hz
        self._mixer = self._mixer.retuned(self._timebase.position, shift_hz, rate_hz)
        if not can_follow(shift_hz, rate_hz):
            self._retunes += 1
            text = f"{name} was retuned by {shift_hz / 1e6:+g} MHz, which is too far to follow"
            warn_now_and_then(self._retunes, f"{text}; its samples are left out until it is tuned back")
        elif self._retunes == 0 and self._mixer.cycles_per_sample:
            self._retunes += 1
            _log.info("%s was retuned by %+g kHz. This and later retunes are followed.", name, shift_hz / 1e3)

    def _append(self, data: memoryview) -> None:
        if self._skip:
            data, self._skip = data[self._skip :], max(0, self._skip - len(data))
        if len(data):
            self._pending.append(data)
            self._pending_bytes += len(data)

    def _break_run(self, lost_samples: int | None) -> None:
        self._flush()
        self._pending, self._pending_bytes = [], 0
        self._timebase.skip(lost_samples)

    def _flush(self) -> None:
        count, rest = divmod(self._pending_bytes, self._sample_bytes)
        if count == 0:
            return
        whole = bytearray().join(self._pending)
        self._pending, self._pending_bytes = [memoryview(whole[len(whole) - rest :])], rest
        start, discontinuity = self._timebase.place(count, self._pending_ns)
        self._pending_ns = None
        samples = self._converted(np.frombuffer(whole, self._dtype, 2 * count).reshape(count, 1, 2))
        self._mixer.apply(samples.T, start)
        self._chunks.append(Chunk(start, samples, discontinuity))

    def _converted(self, values: np.ndarray) -> np.ndarray:
        """Return complex64 (count, 1); no samples at all if they cannot be used."""
        nothing = np.empty((0, 1), np.complex64)
        if not can_follow(self._shift_hz, self.info.sample_rate_hz):
            return nothing
        if self._dtype.kind == "f" or self._scale is None:
            lowest, highest = float(values.min()), float(values.max())
            if not math.isfinite(highest - lowest):
                self._skipped("samples that are NaN or infinite; is the datatype right?")
                return nothing
            if self._scale is None and (lowest or highest):
                middle = np.iinfo(self._dtype).max / 2 if self._dtype.kind == "u" else 0.0
                self._scale = SampleScale(middle, -math.frexp(max(highest - middle, middle - lowest))[1])
        samples = (self._scale or SampleScale()).to_complex(values, in_place=True)
        return np.conjugate(samples, out=samples) if self._tuning.mirrored else samples

    def _skipped(self, cause: str) -> None:
        self.bad_messages += 1
        warn_now_and_then(self.bad_messages, f"Skipped on {self._sender.endpoint}: {cause}")


class _ItemSize:
    """The size of the items that a sink counts: a sample, a vector of samples, or one of I and Q.

    No message states it, but two that follow one another show it.
    """

    def __init__(self, name: str, given_bytes: int | None, component_bytes: int) -> None:
        self.bytes = given_bytes or 2 * component_bytes
        self._name = name
        self._given = given_bytes is not None
        self._component_bytes = component_bytes
        self._confirmed = self._changed = False

    def learn(self, items: int, size: int) -> bool:
        """Take a message's size and the items counted up to the next. Return whether a loss was missed."""
        if self._confirmed or items <= 0 or size == 0 or size % (items * self._component_bytes):
            return False
        shown = size // items
        self._confirmed = shown == self.bytes
        if self._given and shown > self.bytes:
            raise InputError(f"{self._name} sends items of {shown} bytes, against input.gnuradio.item_bytes")
        if self._confirmed or self._given:
            return False
        _log.info("%s sends items of %d bytes.", self._name, shown)
        missed, self._changed, self.bytes = self._changed, True, shown
        return missed


def _passes_tags(first: memoryview, told: bool | None, endpoint: str) -> bool:
    found = False
    with suppress(InputError):
        found = gnuradio_tags.parse(first) is not None
    if told is not None and told != found:
        raise InputError(
            f"{endpoint} {'passes' if found else 'does not pass'} tags, against input.gnuradio.tags"
        )
    return found


def _stated(tags: tuple[Tag, ...], key: str) -> float | None:
    return next(filter(None, (hertz_in(tag.value) for tag in tags if tag.key == key)), None)
