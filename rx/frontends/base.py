"""The one interface that stands before the simulator, radios, streams and recordings."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ntnfix.ntn_core.messages.dwells import Batch, Plan, StreamInfo


class SourceRestartedError(Exception):
    """The source began again, on a new time base. The input must be opened afresh."""


class FrontEnd(Protocol):
    """Serves plans in the order in which they were submitted."""

    info: StreamInfo

    def next_plan_start(self) -> int | None:
        """Return the sample at which a new plan should begin, or None while enough plans are in flight."""

    def submit(self, plan: Plan) -> None: ...

    def read(self) -> Batch | None:
        """Return the oldest plan's batch, or None if it has not come within a moment.

        Raises EOFError at the end of the input.
        """

    def close(self) -> None: ...


@dataclass(frozen=True, slots=True)
class Chunk:
    """Consecutive samples of a stream. A jump in `start` is a loss of known size."""

    start: int
    samples: np.ndarray  # complex64 (count, channels), or int16 (count, channels, 2); never written again
    discontinuity: bool = False  # a loss of unknown size came before it


class ChunkStream(Protocol):
    """A continuous stream, which `stream.StreamFrontEnd` cuts into the windows that plans ask for."""

    info: StreamInfo

    def next_chunk(self, timeout_s: float) -> Chunk | None:
        """Return the next chunk, or None if none came in time. Raises EOFError at the end."""

    def close(self) -> None: ...


class BeamController(Protocol):
    """Points a real antenna."""

    lead_s: float  # how long before a dwell it must be told

    def point(self, plan: Plan) -> None: ...

    def close(self) -> None: ...
