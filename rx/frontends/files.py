"""Serves a receiver's plans from a recording, reading only the windows that it asks for."""

import logging
from dataclasses import replace

import numpy as np

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.dwells import DWELL, Batch, Plan, window_offsets
from ntnfix.rx.frontends.base import FrontEnd
from ntnfix.rx.frontends.recordings import Recording

_log = logging.getLogger(__name__)

# A shorter gap is planned through, so that the receiver coasts as it would have live.
_SKIP_GAP_S = 2.0
# The receiver reports on every second, even of a gap.
MAX_GAP_S = 86_400.0


class FileFrontEnd(FrontEnd):
    def __init__(self, recording: Recording) -> None:
        self._recording, *others = recording.tunings()
        if others:
            _log.warning("%s was retuned; only the captures at its first frequency are used.", recording.name)
        self.info = replace(self._recording.info, array=None, real_time=False)
        segments = self._recording.segments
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
        served, file_starts = [], []
        for first, length, *rest in plan.dwells.tolist():
            for start, count, file_start in self._recording.present(max(first, earliest), first + length):
                served.append((start, count, *rest))
                file_starts.append(file_start)
        windows = np.array(served, DWELL)
        offsets = window_offsets(windows)
        samples = np.empty((self.info.channels, offsets[-1]), np.complex64)
        for index, file_start in enumerate(file_starts):
            self._recording.read_into(samples[:, offsets[index] : offsets[index + 1]], file_start)
        return Batch(plan.start, plan.end, windows, samples, discontinuity=bool(high > low))

    def close(self) -> None:
        self._recording.close()

    def _next_run(self) -> int:
        return int(self._ends.searchsorted(self._position, "right"))
