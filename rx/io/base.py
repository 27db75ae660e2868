"""The one interface that stands before the simulator, radios, streams and recordings."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.dwells import Batch, Plan, StreamInfo
from ntnfix.ntn_core.messages.records import Aid
from ntnfix.ntn_core.messages.uplink import Transmission

# Reads a batch, or the part of one that has come so far, and returns what to transmit.
Answerer = Callable[[Batch], Sequence[Transmission]]


class SourceRestartedError(Exception):
    """The source began again, on a new time base. The input must be opened afresh."""


@dataclass(frozen=True, slots=True)
class Chunk:
    """Consecutive samples of a stream. A jump in `start` is a loss of known size."""

    start: int
    samples: np.ndarray  # complex64 (count, channels), or int16 (count, channels, 2); never written again
    discontinuity: bool = False  # a loss of unknown size came before it


class FrontEnd(ABC):
    """Serves plans in the order in which they were submitted. It is all that the receiver process knows."""

    info: StreamInfo
    live = False  # the samples come as a stream that may be keeping to the host's clock
    replays_aid = False  # the batches already hold the navigator's aid, so fresh aid must stay out of them

    @abstractmethod
    def next_plan_start(self) -> int | None:
        """Return the sample at which a new plan should begin, or None while enough plans are in flight."""

    @abstractmethod
    def submit(self, plan: Plan) -> None: ...

    @abstractmethod
    def read(self) -> Batch | None:
        """Return the oldest plan's batch, or None if it has not come within a moment.

        Raises EOFError at the end of the input.
        """

    @abstractmethod
    def close(self) -> None: ...

    @property
    def progress(self) -> float | None:
        """The share of the input that has been read, from 0 to 1; None if it has no known end."""
        return None

    @property
    def bad_messages(self) -> int:
        """How many of the source's messages were skipped as damaged."""
        return 0

    def answer_with(self, answerer: Answerer) -> None:
        """If there is a transmitter, let `read` hand over samples as they come, and send the answers at once.

        That is only for plans that ask for it, and only for the oldest of them.
        """
        return

    def transmit(self, transmissions: Sequence[Transmission]) -> None:
        """Send these at their times, if there is a transmitter. Only the simulator has one."""
        return

    def follow(self, aid: Aid, pci: int | None = None) -> None:
        """Turn an antenna that is too slow for plans towards the cell `pci`, if there is such an antenna."""
        return

    def limit_to(self, duration_s: float) -> None:
        """Take note that no more than this much is wanted, so that a source may stop there."""
        return

    def keep_chunks(self) -> deque[Chunk]:
        """Return a queue to which every chunk of the stream is added from now on. The caller empties it."""
        raise InputError("only a live stream can be recorded whole; this input gives windows alone")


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
