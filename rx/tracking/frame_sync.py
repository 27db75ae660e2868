"""Where a cell's blocks lie in the network's count of frames, and how often they come."""

import math
from enum import Enum, auto

import numpy as np

from ntnfix.ntn_core.nr.channels.pbch import Pbch
from ntnfix.ntn_core.nr.numerology import HALF_FRAME_S
from ntnfix.rx.tracking.ssb_geometry import LONGEST_PERIOD_HALVES
from ntnfix.rx.tracking.tracking_channel import TrackingChannel

# A design choice: a decode costs as much as hundreds of tracked blocks, so failures space the attempts out.
_DECODE_INTERVAL_S = (0.05, 1.0)
_DECODE_BACKOFF = 1.2
_PERIOD_HITS = 4  # with half the blocks missed, four hits give a multiple of the period once in 81 times
_PERIOD_PATIENCE_S = 0.4  # two hits serve after this, which holds two of the longest periods


class FrameState(Enum):
    UNFRAMED = auto()  # no PBCH has been decoded, so the pilot is the PSS and SSS, and there is no range
    DECODED = auto()  # the frame count is the network's, and the pilot is the whole block
    STALE = (
        auto()
    )  # the PBCH is no longer the one predicted, and its data are left out until it is read again


class FrameSync:
    def __init__(self, channel: TrackingChannel, pbch: Pbch | None) -> None:
        self._channel = channel
        self._state = FrameState.UNFRAMED if pbch is None else FrameState.DECODED
        self._pbch = pbch
        self._decode_due_s = channel.started_s
        self._attempts = 0

    @property
    def state(self) -> FrameState:
        return self._state

    @property
    def framed(self) -> bool:
        """Whether its SSB index and its count of half frames came from a PBCH."""
        return self._state is not FrameState.UNFRAMED

    @property
    def pbch(self) -> Pbch | None:
        """The last one decoded."""
        return self._pbch

    def update(self) -> None:
        """Take the outcome of a batch."""
        if self._channel.pbch_has_changed:
            self._channel.use_pbch(None)
            self._state = FrameState.STALE
            self._decode_due_s, self._attempts = self._channel.heard_s, 0

    def confirm(self, pbch: Pbch) -> None:
        """Take a PBCH that agrees with the frame count in use."""
        self._channel.use_pbch(pbch)
        self._state, self._pbch = FrameState.DECODED, pbch

    def recheck(self, time_s: float) -> None:
        """The delay has jumped, perhaps by whole frames as well."""
        self._decode_due_s = time_s

    def decode_is_due(self, time_s: float) -> bool:
        """A pilot that holds the PBCH checks the frame count on every block, and needs no decoding."""
        checked = self._state is FrameState.DECODED and not self._channel.sync_only
        return not checked and time_s >= self._decode_due_s

    def note_decode(self, time_s: float) -> None:
        soonest_s, latest_s = _DECODE_INTERVAL_S
        wait_s = min(soonest_s * _DECODE_BACKOFF**self._attempts, latest_s)
        self._decode_due_s = time_s + (latest_s if self._state is FrameState.DECODED else wait_s)
        self._attempts = min(self._attempts + 1, 100)


class BurstPeriod:
    """The cell sends in every `halves`-th half frame, counted from `anchor_half`."""

    def __init__(self, anchor_half: int, halves: int) -> None:
        self.anchor_half = anchor_half
        self._halves = halves

    @property
    def halves(self) -> int:
        """0 until it has been measured."""
        return self._halves

    @property
    def known(self) -> bool:
        return self._halves > 0

    @property
    def seconds(self) -> float:
        """The period, or the longest that is allowed while it is not known."""
        return (self._halves or LONGEST_PERIOD_HALVES) * HALF_FRAME_S

    def measure(self, blocks: np.ndarray, waited_s: float) -> None:
        """Take the blocks of a cell that has been looked for in every half frame."""
        halves = blocks["half"][blocks["hit"] & (blocks["half"] != self.anchor_half)]
        if len(halves) >= _PERIOD_HITS or (len(halves) >= 2 and waited_s > _PERIOD_PATIENCE_S):
            self._halves = math.gcd(LONGEST_PERIOD_HALVES, *(halves - self.anchor_half).tolist())
