"""Cuts a continuous stream into the windows that plans ask for."""

import math
from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ntnfix.ntn_core.messages.dwells import DWELL, Batch, Plan, Purpose, clipped
from ntnfix.rx.io.base import BeamController, Chunk, ChunkStream, FrontEnd

# Design choices. Planning runs this far beyond the antenna's own lead. It is the longest stall of the host
# that loses nothing, and also the time that the beam takes to answer what the receiver has seen.
_MARGIN_S, _PATIENT_MARGIN_S = 0.06, 0.24
# A receiver that falls further behind than this skips ahead instead of queueing.
_MAX_BACKLOG_S = 0.3
_WAIT_S = 0.1
_CACHED_SAMPLES = 16_384  # of four channels, 256 kB: with their transpose they fit a core's own cache


def as_complex(samples: np.ndarray) -> np.ndarray:
    """Return a chunk's samples as complex64 (channels, count)."""
    return _joined([samples], samples.shape[1])


def _joined(pieces: list[np.ndarray], channels: int) -> np.ndarray:
    """Return pieces of chunks end to end as complex64 (channels, count), in one pass over memory."""
    joined = np.empty((channels, sum(map(len, pieces))), np.complex64)
    components, done = joined.view(np.float32), 0
    for block in _cached_blocks(pieces):
        if block.dtype == np.int16:
            # Transposing whole samples while they are small is five times as fast.
            rows = np.ascontiguousarray(block.view(np.int32)[..., 0].T)
            components[:, 2 * done : 2 * (done + len(block))] = rows.view(np.int16)
        else:
            joined[:, done : done + len(block)] = block.T
        done += len(block)
    return joined


def _cached_blocks(pieces: list[np.ndarray]) -> Iterator[np.ndarray]:
    """Join short pieces, since a call of NumPy costs as much as a thousand samples, and split long ones."""
    short: list[np.ndarray] = []
    count = 0
    for piece in pieces:
        if short and count + len(piece) > _CACHED_SAMPLES:
            yield short[0] if len(short) == 1 else np.concatenate(short)
            short, count = [], 0
        if len(piece) > _CACHED_SAMPLES:
            yield from (
                piece[first : first + _CACHED_SAMPLES] for first in range(0, len(piece), _CACHED_SAMPLES)
            )
        else:
            short.append(piece)
            count += len(piece)
    if short:
        yield np.concatenate(short)


@dataclass
class _Pending:
    """A plan, and the parts of the stream that have fallen inside it."""

    plan: Plan
    chunks: list[Chunk] = field(default_factory=list)
    discontinuity: bool = False
    handed_until: int = 0  # ahead of the batch


class StreamFrontEnd(FrontEnd):
    """With a beam controller, plans run ahead of the stream; without one, the stream waits for them."""

    live = True

    def __init__(self, stream: ChunkStream, controller: BeamController | None = None) -> None:
        self.info = stream.info
        self.stream = stream
        self.controller = controller
        self._pending: deque[_Pending] = deque()
        self._newest: Chunk | None = None
        self._planned_end: int | None = None
        self._margin_s = _MARGIN_S
        self._served_end: int | None = None
        self._unreported_gap = False
        self._ended = False
        self._first_start: int | None = None
        self._wanted = math.inf  # samples
        self._kept: deque[Chunk] | None = None

    @property
    def _position(self) -> int:
        return 0 if self._newest is None else self._newest.start + len(self._newest.samples)

    def _samples(self, span_s: float) -> int:
        return round(span_s * self.info.sample_rate_hz)

    def next_plan_start(self) -> int | None:
        if self.controller is None:
            if self._pending or self._newest is None:
                return None
            return max(self._planned_end or 0, self._newest.start)
        backlog_end = self._position + self._samples(_MAX_BACKLOG_S)
        while self._position < backlog_end and self._pull(0.0):
            pass
        if self._newest is None or self._ended:
            return None
        if self._pending and self._position - self._pending[0].plan.end > self._samples(_MAX_BACKLOG_S):
            return None
        earliest = self._position + self._samples(self.controller.lead_s)
        if self._planned_end is None or self._planned_end < self._position:
            return earliest + self._samples(_MARGIN_S)
        if self._planned_end >= earliest + self._samples(self._margin_s):
            return None
        return max(self._planned_end, earliest)

    def submit(self, plan: Plan) -> None:
        self._first_start = plan.start if self._first_start is None else self._first_start
        pending = _Pending(plan)
        self._pending.append(pending)
        self._planned_end = plan.end
        self._margin_s = _PATIENT_MARGIN_S if plan.patient else _MARGIN_S
        if self.controller is not None:
            self.controller.point(plan)
        if self._newest is not None:
            self._offer(pending, self._newest)

    def read(self) -> Batch | None:
        if not self._oldest_is_complete() and not self._pull(_WAIT_S) and self._first_start is not None:
            # The last plan reaches past what is wanted, and the rest of it may never come.
            self._ended |= self._position - self._first_start >= self._wanted
        if self._oldest_is_complete() or (self._ended and self._pending):
            return self._cut(self._pending.popleft())
        if self._ended:
            raise EOFError
        return None

    def limit_to(self, duration_s: float) -> None:
        self._wanted = self._samples(duration_s)

    def keep_chunks(self) -> deque[Chunk]:
        self._kept = deque()
        return self._kept

    def close(self) -> None:
        if self.controller is not None:
            self.controller.close()
        self.stream.close()

    def _oldest_is_complete(self) -> bool:
        return bool(self._pending) and self._position >= self._pending[0].plan.end

    def _next_chunk(self, timeout_s: float) -> Chunk | None:
        return self.stream.next_chunk(timeout_s)

    def _pull(self, timeout_s: float) -> bool:
        try:
            chunk = None if self._ended else self._next_chunk(timeout_s)
        except EOFError:
            self._ended = True
            return False
        if chunk is None:
            return False
        self._newest = chunk
        if self._kept is not None:
            self._kept.append(chunk)
        self._unreported_gap |= chunk.discontinuity
        for pending in self._pending:
            self._offer(pending, chunk)
        return True

    def _offer(self, pending: _Pending, chunk: Chunk) -> None:
        if chunk.start >= pending.plan.end or chunk.start + len(chunk.samples) <= pending.plan.start:
            return
        if self._unreported_gap:
            # What came before the gap is on another time base, and a batch holds only one.
            pending.chunks.clear()
            pending.discontinuity, self._unreported_gap = True, False
        pending.chunks.append(chunk)

    def _newest_part(self) -> Batch | None:
        """Return what has come of the oldest plan since the last call, if the link waits for any of it."""
        if not self._pending or not (pending := self._pending[0]).plan.answers or pending.discontinuity:
            return None
        start, end = max(pending.plan.start, pending.handed_until), min(pending.plan.end, self._position)
        dwells = clipped(pending.plan.dwells, start, end)
        if not (dwells["purpose"] == Purpose.LINK).any():
            return None
        pending.handed_until = end
        return Batch(start, end, *self._windows(dwells, pending.chunks))

    def _windows(self, dwells: np.ndarray, chunks: list[Chunk]) -> tuple[np.ndarray, np.ndarray]:
        windows: list[list] = []
        pieces = []
        spans = [(chunk.start, chunk.start + len(chunk.samples), chunk.samples) for chunk in chunks]
        starts = [span[0] for span in spans]
        for first, length, *rest in dwells.tolist():
            reached = None
            low, high = max(0, bisect_right(starts, first) - 1), bisect_left(starts, first + length)
            for chunk_start, chunk_end, samples in spans[low:high]:
                start, end = max(first, chunk_start), min(first + length, chunk_end)
                if start >= end:
                    continue
                pieces.append(samples[start - chunk_start : end - chunk_start])
                if start == reached:
                    windows[-1][1] += end - start
                else:
                    windows.append([start, end - start, *rest])
                reached = end
        return np.array([tuple(window) for window in windows], DWELL), _joined(pieces, self.info.channels)

    def _cut(self, pending: _Pending) -> Batch:
        plan = pending.plan
        spans = [(chunk.start, chunk.start + len(chunk.samples)) for chunk in pending.chunks]
        received = sum(min(end, plan.end) - max(start, plan.start) for start, end in spans)
        due = plan.end - (plan.start if self._served_end is None else self._served_end)
        self._served_end = plan.end
        return Batch(
            plan.start,
            plan.end,
            *self._windows(plan.dwells, pending.chunks),
            lost_samples=0 if self._ended or pending.discontinuity else due - received,
            discontinuity=pending.discontinuity,
        )
