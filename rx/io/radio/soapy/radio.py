"""A SoapySDR radio as a stream of chunks."""

import logging
import re
import weakref
from collections import deque
from dataclasses import replace

import numpy as np

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.dwells import StreamInfo
from ntnfix.rx.io.base import Chunk
from ntnfix.rx.io.radio.soapy.radio_process import RadioProcess
from ntnfix.rx.io.radio.soapy.ring import map_ring
from ntnfix.rx.io.radio.soapy.setup import ReadBack
from ntnfix.rx.io.settings import InputSettings
from ntnfix.rx.io.timebase import Timebase
from ntnfix.rx.io.tuning import stream_info, tuning_for

_log = logging.getLogger(__name__)

_DRIVER = re.compile(r"(^|,)\s*driver\s*=\s*[^\s,]")
_HARMLESS_MISS_HZ = 2.0  # 0.03 m/s at 20 GHz


class RadioStream:
    """Opens and sets up the radio at once, and starts it at the first read, so that no sample waits."""

    bad_messages = 0  # a driver hands over samples, not messages

    def __init__(self, args: str, settings: InputSettings) -> None:
        if not _DRIVER.search(args):
            raise InputError("name the radio's driver, as in soapy:driver=uhd; `ntnfix devices` lists them")
        self._radio = RadioProcess()
        try:
            self.state = state = ReadBack(
                **self._radio.ask("open", args=args, settings=settings.model_dump())["state"]
            )
        except BaseException:
            self._radio.close()
            raise
        self._ring = map_ring(
            self._radio.ring_file, state.sample_rate_hz, len(state.channels), state.sample_format
        )
        self.info = _describe(state, settings)
        self._clock = Timebase(state.sample_rate_hz)
        self._started = False
        self._lent = 0
        self._returned: deque[int] = deque()
        _log.info(
            "Radio %s: %s.", state.driver, ", ".join(f"{key} {value}" for key, value in state.values.items())
        )
        for warning in state.warnings:
            _log.warning("%s", warning)

    def next_chunk(self, timeout_s: float) -> Chunk | None:
        if not self._started:
            self._radio.send("start")
            self._started = True
        while self._returned:
            self._radio.send("free", slot=self._returned.popleft())
            self._lent -= 1
        filled = self._radio.receive(timeout_s)
        if filled is None:
            return None
        self._clock.stamp(filled["start"], filled["time_ns"])
        return Chunk(filled["start"], self._lend(filled["slot"], filled["count"]), filled["discontinuity"])

    def _lend(self, slot: int, count: int) -> np.ndarray:
        """Return a slot's samples uncopied; the radio has it back when the last view of them is gone."""
        owner = np.frombuffer(self._ring[slot].data, self._ring.dtype)
        weakref.finalize(owner, self._returned.append, slot)
        self._lent += 1
        samples = owner.reshape(self._ring.shape[1:])[:, :count].T
        if self._lent > len(self._ring) // 2:  # a reader that hoards chunks must not starve the radio
            samples = samples.copy()
        return samples if samples.dtype == np.complex64 else samples[..., None].view(np.int16)

    def time_ns(self, sample: int) -> int | None:
        """Return the radio's own time at a sample, if it gives timestamps."""
        return self._clock.time_ns(sample)

    def close(self) -> None:
        self._radio.close()


def _describe(state: ReadBack, settings: InputSettings) -> StreamInfo:
    asked = tuning_for(settings.center_frequency_hz or state.frequency_hz, settings)
    assert asked.rf_hz is not None and asked.radio_hz is not None
    inverted = asked.mirrored != settings.swap_iq
    miss_hz = (state.frequency_hz - asked.radio_hz) * (-1 if inverted else 1)
    tuning = replace(asked, rf_hz=asked.rf_hz + miss_hz)
    info = stream_info(state.sample_rate_hz, tuning, len(state.channels), settings, real_time=True)
    if abs(miss_hz) <= _HARMLESS_MISS_HZ:
        return info
    # The SSB now lies off the place that the user named. As with an LNB's error, that is not Doppler.
    return replace(info, free_carrier=True, carrier_error_hz=info.carrier_error_hz + abs(miss_hz))
