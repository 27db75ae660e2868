"""Serves a receiver's plans from a recording, reading only the windows that it asks for."""

import logging
from bisect import bisect_right
from dataclasses import replace

import numpy as np

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.dwells import DWELL, Batch, Plan, window_offsets
from ntnfix.rx.io.base import FrontEnd
from ntnfix.rx.io.files import Recording
from ntnfix.rx.io.tuning import Mixer, can_follow

_log = logging.getLogger(__name__)

# Design choice. A shorter gap is planned through, so that the receiver coasts as it would have live.
_SKIP_GAP_S = 2.0
# The receiver reports on every second, even of a gap.
MAX_GAP_S = 86_400.0


class FileFrontEnd(FrontEnd):
    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self.info = replace(recording.info, array=None, real_time=False)
        segments = recording.segments
        self._retunes, self._mixers = _mixers(recording)
        self._starts = segments["start"].copy()
        self._ends = self._starts + segments["length"]
        self._breaks = self._starts[segments["discontinuity"]]
        if (self._starts[1:] - self._ends[:-1] > MAX_GAP_S * self.info.sample_rate_hz).any():
            recording.close()
            raise InputError(f"{recording.name} has a gap of more than a day between two captures")
        self._totals = np.cumsum(segments["length"])
        self._position = int(self._starts[0])
        self._plan: Plan | None = None

    @property
    def progress(self) -> float:
        """The share of the file's samples that lie behind, from 0 to 1."""
        run = min(self._next_run(), len(self._ends) - 1)
        left = np.clip(self._ends[run] - self._position, 0, self._ends[run] - self._starts[run])
        return float((self._totals[run] - left) / self._totals[-1])

    def next_plan_start(self) -> int | None:
        if self._plan is not None or self._position >= self._ends[-1]:
            return None
        resumes = int(self._starts[self._next_run()])
        return (
            resumes if resumes - self._position > _SKIP_GAP_S * self.info.sample_rate_hz else self._position
        )

    def submit(self, plan: Plan) -> None:
        self._plan = plan

    def read(self) -> Batch | None:
        if self._plan is None:
            if self._position >= self._ends[-1]:
                raise EOFError
            return None
        plan, self._plan = self._plan, None
        # What came before a break is on another time base, and a batch holds only one.
        low, high = self._breaks.searchsorted([self._position, plan.end])
        earliest = int(self._breaks[high - 1]) if high > low else 0
        self._position = plan.end
        served: list[tuple[object, ...]] = []
        reads = []
        for first, length, *rest in plan.dwells.tolist():
            for start, count, file_start in self._recording.present(max(first, earliest), first + length):
                mixer = self._mixers[bisect_right(self._retunes, start) - 1]
                if mixer is not None:
                    served.append((start, count, *rest))
                    reads.append((start, file_start, mixer))
        windows = np.array(served, DWELL)
        offsets = window_offsets(windows)
        samples = np.empty((self.info.channels, offsets[-1]), np.complex64)
        for index, (start, file_start, mixer) in enumerate(reads):
            window = samples[:, offsets[index] : offsets[index + 1]]
            self._recording.read_into(window, file_start)
            mixer.apply(window, start)
        return Batch(plan.start, plan.end, windows, samples, discontinuity=bool(high > low))

    def close(self) -> None:
        self._recording.close()

    def _next_run(self) -> int:
        return int(self._ends.searchsorted(self._position, "right"))


def _mixers(recording: Recording) -> tuple[list[int], list[Mixer | None]]:
    """Return the first sample of each tuning, and what brings it back to the first; None if nothing can."""
    shifts_hz, rate_hz = recording.retunes_hz(), recording.info.sample_rate_hz
    changes = np.flatnonzero(np.diff(shifts_hz, prepend=np.inf))
    starts = recording.segments["start"][changes].tolist()
    mixers: list[Mixer | None] = []
    mixer = Mixer()
    for start, shift_hz in zip(starts, shifts_hz[changes].tolist(), strict=True):
        mixer = mixer.retuned(start, shift_hz, rate_hz)
        mixers.append(mixer if can_follow(shift_hz, rate_hz) else None)
    if None in mixers:
        _log.warning(
            "%s was retuned by half its sample rate or more; the captures at such frequencies are left out.",
            recording.name,
        )
    elif len(mixers) > 1:
        _log.info("%s was retuned %d times, which is followed.", recording.name, len(mixers) - 1)
    return starts, mixers
