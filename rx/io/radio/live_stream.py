"""A radio's or GNU Radio's stream, joined to whatever points its antenna."""

import logging
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import Protocol

import numpy as np

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.dwells import DWELL, Batch, Plan, Purpose
from ntnfix.ntn_core.messages.records import Aid
from ntnfix.rx.io.antennas.rotctld import Rotator
from ntnfix.rx.io.antennas.zeromq import ZeroMqController
from ntnfix.rx.io.base import Chunk, ChunkStream, FrontEnd
from ntnfix.rx.io.files import Recording
from ntnfix.rx.io.files.contents import SEGMENT, interleaved, spool
from ntnfix.rx.io.settings import InputSettings, PointingSettings
from ntnfix.rx.io.stream import StreamFrontEnd
from ntnfix.rx.io.supply import RateWatch, SilenceWatch

_log = logging.getLogger(__name__)

_CAPTURE_PLAN_S = 0.02  # design choice: one usual SSB period, which is 5 MB at 30.72 MS/s


class TimedStream(ChunkStream, Protocol):
    bad_messages: int

    def time_ns(self, sample: int) -> int | None:
        """Return the radio's own time at a sample, if it gives timestamps."""


class LiveFrontEnd(StreamFrontEnd):
    """Takes the stream over, and closes it if the antenna cannot be reached."""

    def __init__(
        self, stream: TimedStream, settings: PointingSettings, silence: SilenceWatch | None = None
    ) -> None:
        self._silence = silence
        self._rate = RateWatch(stream.info.sample_rate_hz) if stream.info.real_time else None
        array = self._rotator = None
        try:
            if settings.controller == "zeromq":
                array = ZeroMqController(settings, stream.info, stream.time_ns)
                stream.info = replace(stream.info, array=array.array, real_time=True)
            elif settings.controller == "rotctld":
                self._rotator = Rotator(settings)
        except BaseException:
            stream.close()
            raise
        super().__init__(stream, array)
        self._timed = stream

    @property
    def bad_messages(self) -> int:
        return self._timed.bad_messages

    def follow(self, aid: Aid, pci: int | None = None) -> None:
        if self._rotator is not None:
            self._rotator.follow(aid, pci)

    def close(self) -> None:
        if self._rotator is not None:
            self._rotator.close()
        super().close()

    def _next_chunk(self, timeout_s: float) -> Chunk | None:
        asked_s = time.monotonic()
        chunk = self.stream.next_chunk(timeout_s)
        if self._rate is not None:
            self._rate.note(0 if chunk is None else len(chunk.samples), asked_s, time.monotonic())
        if self._silence is not None and chunk is None:
            self._silence.waited(timeout_s)
        elif self._silence is not None:
            self._silence.heard()
        return chunk


def captured(name: str, front_end: FrontEnd, duration_s: float, timeout_s: float) -> Recording:
    """Return a live input's next samples, in a temporary file, since a search is slower than they come."""
    runs: list[list] = []

    def pieces() -> Iterator[bytes]:
        count = 0
        for batch in _every_sample(front_end, duration_s, timeout_s):
            for index, (start, length, *_) in enumerate(batch.windows.tolist()):
                broken = batch.discontinuity and index == 0
                if runs and not broken and start == sum(runs[-1][:2]):
                    runs[-1][1] += length
                else:
                    runs.append([start, length, count, np.nan, broken])
                count += length
            yield batch.samples.T.tobytes()

    with ExitStack() as files:
        contents = interleaved(spool(pieces(), files), np.dtype(np.float32), front_end.info.channels)
        if not runs:
            raise InputError(f"no samples came from {name}")
        contents.segments = np.array([tuple(run) for run in runs], SEGMENT)
        contents.recorded_info = front_end.info
        contents.sample_rate_hz = front_end.info.sample_rate_hz
        contents.center_frequency_hz = front_end.info.center_frequency_hz
        return Recording(name, contents, InputSettings(), files.pop_all())


def _every_sample(front_end: FrontEnd, duration_s: float, timeout_s: float) -> Iterator[Batch]:
    rate_hz = front_end.info.sample_rate_hz
    wanted = round(duration_s * rate_hz)
    length = max(1, min(wanted, round(_CAPTURE_PLAN_S * rate_hz)))
    front_end.limit_to(duration_s)
    heard_s, stopped = time.monotonic(), False
    while wanted > 0:
        while (start := front_end.next_plan_start()) is not None:
            zenith = np.array([(start, length, 0.0, 0.0, 1.0, Purpose.SEARCH, -1, 0)], DWELL)
            front_end.submit(Plan(start, start + length, zenith))
        try:
            batch = front_end.read()
        except EOFError:
            return
        if batch is not None:
            wanted, heard_s = wanted - batch.samples.shape[1], time.monotonic()
            yield batch
        elif stopped:
            return
        elif time.monotonic() - heard_s > timeout_s:
            _log.warning("The input stopped before %g s of samples had come.", duration_s)
            front_end.limit_to(0.0)  # which hands over what it still holds
            stopped = True
