"""A SoapySDR radio as a stream of chunks."""

import logging
import re
from dataclasses import replace

import numpy as np

from ntnfix.ntn_core.errors import InputError
from ntnfix.rx.frontends.base import Chunk
from ntnfix.rx.frontends.settings import InputSettings
from ntnfix.rx.frontends.soapy.process import RadioProcess
from ntnfix.rx.frontends.soapy.ring import map_ring
from ntnfix.rx.frontends.soapy.setup import ReadBack
from ntnfix.rx.frontends.timebase import LossLog, Timebase
from ntnfix.rx.frontends.tuning import stream_info, tuning_for

_log = logging.getLogger(__name__)

_DRIVER = re.compile(r"(^|,)\s*driver\s*=\s*[^\s,]")


class RadioStream:
    """Opens and sets up the radio at once, and starts it at the first read, so that no sample waits."""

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
        asked = tuning_for(settings.center_frequency_hz or state.frequency_hz, settings)
        assert asked.rf_hz is not None and asked.radio_hz is not None
        inverted = asked.mirrored != settings.swap_iq
        error_hz = (state.frequency_hz - asked.radio_hz) * (-1 if inverted else 1)
        tuning = replace(asked, rf_hz=asked.rf_hz + error_hz)
        self.info = stream_info(state.sample_rate_hz, tuning, len(state.channels), settings, real_time=True)
        self._clock = Timebase(state.sample_rate_hz)
        self._losses = LossLog("The radio")
        self._started = False
        self._slot = 0
        _log.info(
            "Radio %s: %s.", state.driver, ", ".join(f"{key} {value}" for key, value in state.values.items())
        )
        for warning in state.warnings:
            _log.warning("%s", warning)

    def next_chunk(self, timeout_s: float) -> Chunk | None:
        if not self._started:
            self._radio.send("start")
            self._started = True
        slot = self._radio.receive(timeout_s)
        if slot is None:
            return None
        samples = self._ring[self._slot, :, : slot["count"]].T.copy()
        self._radio.send("free")
        self._slot = (self._slot + 1) % len(self._ring)
        self._clock.stamp(slot["start"], slot["time_ns"])
        self._losses.note(slot["start"], slot["count"], slot["discontinuity"])
        if samples.dtype != np.complex64:
            samples = samples[..., None].view(np.int16)
        return Chunk(slot["start"], samples, slot["discontinuity"])

    def time_ns(self, sample: int) -> int | None:
        """Return the radio's own time at a sample, if it gives timestamps."""
        return self._clock.time_ns(sample)

    def close(self) -> None:
        self._radio.close()
