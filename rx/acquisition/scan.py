"""Searching a whole recording, piece by piece, in bounded memory."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.dwells import StreamInfo
from ntnfix.ntn_core.messages.records import Block
from ntnfix.rx.acquisition import bands
from ntnfix.rx.acquisition.searcher import Detection, Searcher
from ntnfix.rx.frontends.settings import MAX_CHANNELS

if TYPE_CHECKING:
    from ntnfix.rx.frontends.recordings.recording import Recording

Progress = Callable[[float], object]  # told the share that is done, from 0 to 1

_PIECE_S = 0.16  # the longest SSB period, and the span over which weak blocks are accumulated
_PIECE_VALUES = 6_000_000  # samples times channels: 48 MB
_TRY_ALL_EVERY = 8  # pieces


def scan_recording(
    recording: "Recording",
    scs_khz: float | None = None,
    ssb_offset_hz: float = 0.0,
    max_doppler_hz: float | None = None,
    progress: Progress | None = None,
    duration_s: float | None = None,
) -> Iterator[Block]:
    """Yield the blocks of a recording, or of its first seconds, in time order for each centre frequency."""
    done, total = 0, int(recording.segments["length"].sum())
    if duration_s is not None:
        total = min(total, round(duration_s * recording.info.sample_rate_hz))
    for tuning in recording.tunings():
        scanner = _Scanner(tuning.info, scs_khz, ssb_offset_hz, max_doppler_hz)
        for start, length in tuning.segments[["start", "length"]].tolist():
            for blocks, count in scanner.pieces(tuning.read, start, min(length, total - done)):
                yield from blocks
                done += count
                if progress:
                    progress(done / total)


def scan_samples(
    samples: np.ndarray,
    sample_rate_hz: float,
    center_frequency_hz: float | None = None,
    scs_khz: float | None = None,
    ssb_offset_hz: float = 0.0,
    max_doppler_hz: float | None = None,
    progress: Progress | None = None,
) -> Iterator[Block]:
    """Yield the blocks in complex samples, shaped (n,) or (channels, n), in time order."""
    samples = _as_channels(samples)
    info = StreamInfo(sample_rate_hz, center_frequency_hz, len(samples))

    def read(start: int, count: int) -> np.ndarray:
        piece = samples[:, start : start + count]
        peak = max(np.abs(piece.real).max(), np.abs(piece.imag).max())
        if not (np.isfinite(peak) and np.isfinite(piece.imag).all()):
            raise InputError(f"Sample {start + np.argwhere(~np.isfinite(piece.T))[0, 0]} is NaN or infinite.")
        return piece / (peak or 1)

    done = 0
    for blocks, count in _Scanner(info, scs_khz, ssb_offset_hz, max_doppler_hz).pieces(
        read, 0, samples.shape[1]
    ):
        yield from blocks
        done += count
        if progress:
            progress(done / samples.shape[1])


def _as_channels(samples: np.ndarray) -> np.ndarray:
    """Return a user's array as (channels, n), or raise InputError."""
    samples = np.asarray(samples)
    if samples.dtype.kind != "c" or samples.ndim not in (1, 2):
        raise InputError(
            f"Samples must be complex, shaped (n,) or (channels, n), not {samples.dtype} {samples.shape}."
        )
    if not samples.size:
        raise InputError("There are no samples.")
    samples = np.atleast_2d(samples)
    samples = samples.T if len(samples) > samples.shape[1] else samples
    if len(samples) > MAX_CHANNELS:
        raise InputError(f"The samples have {len(samples)} channels, and the limit is {MAX_CHANNELS}.")
    return samples


def make_searchers(
    info: StreamInfo, scs_khz: float | None, ssb_offset_hz: float, max_doppler_hz: float | None
) -> list[Searcher]:
    """Return a searcher for the given spacing, or for each one that fits, likeliest first."""
    rate_hz, center_hz = info.sample_rate_hz, info.center_frequency_hz
    spacings_hz = (
        bands.candidate_spacings_hz(rate_hz, center_hz, ssb_offset_hz) if scs_khz is None else [scs_khz * 1e3]
    )

    def reach_hz(scs_hz: float) -> float:
        doppler_hz = (
            bands.default_max_doppler_hz(center_hz, scs_hz) if max_doppler_hz is None else max_doppler_hz
        )
        return doppler_hz + info.carrier_error_hz

    return [Searcher(rate_hz, center_hz, scs_hz, ssb_offset_hz, reach_hz(scs_hz)) for scs_hz in spacings_hz]


class _Scanner:
    """Tries every spacing until one finds a cell. The others are then tried only now and again."""

    def __init__(
        self, info: StreamInfo, scs_khz: float | None, ssb_offset_hz: float, max_doppler_hz: float | None
    ) -> None:
        self._searchers = make_searchers(info, scs_khz, ssb_offset_hz, max_doppler_hz)
        self._overlap = max(searcher.block_samples for searcher in self._searchers) + 2
        longest = min(round(_PIECE_S * info.sample_rate_hz), _PIECE_VALUES // info.channels)
        self._piece = max(longest, 2 * self._overlap)
        self._misses: int | None = None  # pieces without a cell since the last with one

    def pieces(
        self, read: Callable[[int, int], np.ndarray], start: int, length: int
    ) -> Iterator[tuple[list[Block], int]]:
        """Yield the blocks of each piece of a run of samples, and the piece's length."""
        end = start + length
        before: list[Block] = []
        for first in range(start, end, self._piece):
            found = self._search(read(first, min(self._piece + self._overlap, end - first)))
            blocks = [detection.block(first) for detection in found]
            yield (
                [block for block in blocks if not self._repeats(block, before)],
                min(self._piece, end - first),
            )
            before = [block for block in blocks if block.start_sample > first + self._piece - self._overlap]

    def _repeats(self, block: Block, before: list[Block]) -> bool:
        near = self._searchers[0].block_samples / 2
        return any(
            other.pci == block.pci and abs(other.start_sample - block.start_sample) < near for other in before
        )

    def _search(self, samples: np.ndarray) -> list[Detection]:
        try_all = self._misses is None or self._misses % _TRY_ALL_EVERY == _TRY_ALL_EVERY - 1
        for place, searcher in enumerate(self._searchers[: None if try_all else 1]):
            if found := searcher.search(samples):
                self._searchers.insert(0, self._searchers.pop(place))
                self._misses = 0
                return found
        if self._misses is not None:
            self._misses += 1
        return []
