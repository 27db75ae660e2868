"""The loop that drains a radio into the ring, through short reads, timeouts and overflows."""

import threading
import time
from collections.abc import Callable
from ctypes import byref, c_int, c_longlong, c_void_p
from queue import LifoQueue

import numpy as np

from ntnfix.rx.io.radio.soapy.library import HAS_TIME, Device, RadioError
from ntnfix.rx.io.radio.soapy.setup import ReadBack
from ntnfix.rx.io.settings import RadioSettings
from ntnfix.rx.io.timebase import Timebase

_TIMEOUT, _CORRUPTION, _OVERFLOW, _TIME_ERROR = -1, -3, -4, -6
_END_ABRUPT = 8
_READ_TIMEOUT_US = 100_000  # SoapySDR's own default
_MAX_ERRORS_IN_A_ROW = 10  # design choice: a driver may fail a few reads while it recovers
# These never report an overflow, so a full ring is the only sign of one.
_SILENT_DRIVERS = ("plutosdr",)


class StreamReader:
    """`deliver` is told of each filled slot, and `free` takes them back; None there ends a wait."""

    def __init__(
        self,
        device: Device,
        stream: int,
        state: ReadBack,
        settings: RadioSettings,
        ring: np.ndarray,
        deliver: Callable[..., None],
        mirrored: bool,
    ) -> None:
        self.free: LifoQueue[int | None] = LifoQueue()  # the slot used last is likeliest to be in the cache
        for slot in range(2, len(ring)):
            self.free.put(slot)
        self._device = device
        self._stream = stream
        self._settings = settings
        self._ring = ring
        self._deliver = deliver
        self._mirrored = mirrored
        self._hides_overflow = state.driver.lower() in _SILENT_DRIVERS
        self._timebase = Timebase(state.sample_rate_hz)
        self._trusts_time = settings.timestamps
        self._previous_ns: int | None = None
        self._read_stream = device.method("readStream")
        self._buffers = (c_void_p * ring.shape[1])()
        self._address = ring.ctypes.data
        self._flags, self._time_ns = c_int(), c_longlong()
        self._slot, self._following = 0, 1
        self._filled = self._start = 0
        self._start_ns: int | None = None
        self._discontinuity = False

    def run(self, stop: threading.Event, delay_s: float = 0.0) -> None:
        """Read until told to stop. Raises RadioError when the radio is gone."""
        errors, heard_s = 0, time.monotonic() + delay_s
        while not stop.is_set():
            count = self._read()
            if count > 0:
                self._take(count)
                errors, heard_s = 0, time.monotonic()
                continue
            cause = self._device.library.last_error() or f"error {count}"
            if count < 0:
                self._flush()
            if count not in (0, _TIMEOUT) or self._flags.value & _END_ABRUPT:
                self._timebase.overflow()
            errors += count not in (0, _TIMEOUT, _OVERFLOW, _CORRUPTION, _TIME_ERROR)
            if errors >= _MAX_ERRORS_IN_A_ROW:
                raise RadioError(f"the radio stopped ({cause}); was it unplugged?")
            if time.monotonic() - heard_s > self._settings.timeout_s:
                raise RadioError(
                    f"the radio gave no samples for {self._settings.timeout_s:g} s; was it unplugged?"
                )
            if count == _TIMEOUT:
                stop.wait(0.0002)  # some drivers return at once instead of waiting

    def _read(self) -> int:
        slot_stride, channel_stride, sample_stride = self._ring.strides
        address = self._address + self._slot * slot_stride + self._filled * sample_stride
        for channel in range(len(self._buffers)):
            self._buffers[channel] = address + channel * channel_stride
        self._flags.value = 0  # some drivers read it, and some only add to it
        return self._read_stream(
            self._device.handle,
            self._stream,
            self._buffers,
            self._ring.shape[2] - self._filled,
            byref(self._flags),
            byref(self._time_ns),
            _READ_TIMEOUT_US,
        )

    def _timestamp_ns(self) -> int | None:
        if not (self._flags.value & HAS_TIME and self._trusts_time):
            return None
        previous_ns, self._previous_ns = self._previous_ns, self._time_ns.value
        if previous_ns == self._previous_ns:
            # With two channels a bladeRF reports neither times nor overflows, yet it sets the flag.
            self._trusts_time, self._hides_overflow, self._start_ns = False, True, None
            self._timebase.stamp(0, None)
            return None
        return self._previous_ns

    def _take(self, count: int) -> None:
        start, discontinuity = self._timebase.place(count, self._timestamp_ns())
        if self._filled and (discontinuity or start != self._start + self._filled):
            # A slot holds one unbroken run, so this read moves to the next.
            read = self._ring[self._slot, :, self._filled : self._filled + count]
            self._ring[self._following, :, :count] = read
            self._flush()
        if self._filled == 0:
            self._start, self._discontinuity = start, discontinuity
            self._start_ns = self._timebase.time_ns(start)
        self._filled += count
        if self._flags.value & _END_ABRUPT:
            self._timebase.overflow()
        if self._filled >= self._ring.shape[2]:
            self._flush()

    def _flush(self) -> None:
        if self._filled == 0:
            return
        if self._mirrored:
            _mirror(self._ring[self._slot, :, : self._filled])
        self._deliver(
            slot=self._slot,
            start=self._start,
            count=self._filled,
            discontinuity=self._discontinuity,
            time_ns=self._start_ns,
        )
        self._slot, self._filled = self._following, 0
        if self._hides_overflow and self.free.empty():
            self._timebase.overflow()
        following = self.free.get()  # while this waits the radio overflows, and then says so
        if following is None:
            self.free.put(None)
        else:
            self._following = following


def _mirror(samples: np.ndarray) -> None:
    if samples.dtype == np.complex64:
        np.conjugate(samples, out=samples)
    else:  # swapping I and Q conjugates too, and cannot overflow as negating -32768 does
        np.bitwise_or(samples << 16, samples >> 16, out=samples)
