"""Searching a whole recording, piece by piece, in bounded memory."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TYPE_CHECKING

import numpy as np

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.dwells import StreamInfo
from ntnfix.ntn_core.messages.records import Block
from ntnfix.rx.acquisition import bands
from ntnfix.rx.acquisition.searcher import Coverage, Detection, Searcher, make_searchers
from ntnfix.rx.io.settings import MAX_CHANNELS

if TYPE_CHECKING:
    from ntnfix.rx.io.files.recording import Recording

Progress = Callable[[float], object]  # told the share that is done, from 0 to 1

_PIECE_S = 0.16  # the longest SSB period, and the span over which weak blocks are accumulated
_THREADS = 2  # each holds a piece, and a third is being read: more would pass 400 MB
_PIECE_VALUES = 6_000_000  # samples times channels: 48 MB
# While nothing is heard, the raster and the whole band are searched in one such span of this many. They cost
# up to 70 times as much as the centre, and would otherwise decide how long an empty recording takes.
_RASTER_EVERY, _BAND_EVERY = 8, 64


def scan_recording(
    recording: "Recording",
    scs_khz: float | None = None,
    ssb_offset_hz: float | None = None,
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
    ssb_offset_hz: float | None = None,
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


class _Scanner:
    """Searches ever more of the band until it finds a cell, and then keeps to that spacing and place."""

    def __init__(
        self,
        info: StreamInfo,
        scs_khz: float | None,
        ssb_offset_hz: float | None,
        max_doppler_hz: float | None,
    ) -> None:
        wanted = info, scs_khz, ssb_offset_hz, max_doppler_hz
        self._centers = make_searchers(*wanted, Coverage.CENTER)
        self._rasters, self._bands = (
            make_searchers(*wanted, kind) for kind in (Coverage.RASTER, Coverage.BAND)
        )
        self._center_hz = info.center_frequency_hz
        self._block = max(searcher.block_samples for searcher in self._centers)
        self._overlap = self._block + 2
        longest = min(round(_PIECE_S * info.sample_rate_hz), _PIECE_VALUES // info.channels)
        self._piece = max(longest, 2 * self._overlap)
        self._period = _PIECE_S * info.sample_rate_hz
        self._searched = 0  # samples
        self._settled: Searcher | None = None  # for the places at which cells were last found
        self._offsets_hz: set[float] = set()

    def pieces(
        self, read: Callable[[int, int], np.ndarray], start: int, length: int
    ) -> Iterator[tuple[list[Block], int]]:
        """Yield the blocks of each piece of a run of samples, and the piece's length."""
        end = start + length
        firsts = range(start, end, self._piece)
        windows = (read(first, min(self._piece + self._overlap, end - first)) for first in firsts)
        before: list[Block] = []
        for first, found in zip(firsts, self._searched_ahead(windows, len(firsts) > 2), strict=True):
            blocks = [detection.block(first) for detection in found]
            yield (
                [block for block in blocks if not self._repeats(block, before)],
                min(self._piece, end - first),
            )
            before = [block for block in blocks if block.start_sample > first + self._piece - self._overlap]

    def _repeats(self, block: Block, before: list[Block]) -> bool:
        near = (self._settled.block_samples if self._settled else self._block) / 2
        return any(
            other.pci == block.pci and abs(other.start_sample - block.start_sample) < near for other in before
        )

    def _searched_ahead(self, windows: Iterator[np.ndarray], in_parallel: bool) -> Iterator[list[Detection]]:
        """Yield the blocks of each window, while threads try the next ones with the likeliest searcher."""
        if not in_parallel:
            yield from map(self._search, windows)
            return
        yield self._search(next(windows))
        waiting: deque[tuple[np.ndarray, dict[Searcher, Future[list[Detection]]]]] = deque()
        with ThreadPoolExecutor(_THREADS) as pool:
            for samples in windows:
                likeliest = self._centers if self._settled is None else [self._settled]
                waiting.append((samples, {one: pool.submit(one.search, samples) for one in likeliest}))
                if len(waiting) > _THREADS:
                    yield self._search(*waiting.popleft())
            while waiting:
                yield self._search(*waiting.popleft())

    def _search(
        self, samples: np.ndarray, begun: Mapping[Searcher, Future[list[Detection]]] | None = None
    ) -> list[Detection]:
        period = int(self._searched / self._period)
        self._searched += min(samples.shape[1], self._piece)
        for searcher in [*([self._settled] if self._settled else []), *self._due(period)]:
            found = begun[searcher].result() if begun and searcher in begun else searcher.search(samples)
            if found and searcher is not self._settled:
                same = self._settled is not None and self._settled.scs_hz == searcher.scs_hz
                offsets_hz = {block.ssb_offset_hz for block in found}
                self._offsets_hz = offsets_hz | self._offsets_hz if same else offsets_hz
                self._settled = searcher.around(self._offsets_hz)
            if found:
                return found
        return []

    def _due(self, period: int) -> list[Searcher]:
        """Return the searches to make, likeliest first, in a piece where no known cell is heard."""
        if period % _RASTER_EVERY:
            return self._centers if self._settled is None else []
        due = [
            raster if bands.is_on_air(self._center_hz, raster.scs_hz) else center
            for center, raster in zip(self._centers, self._rasters, strict=True)
        ]
        if period % _BAND_EVERY == 0 or not self._center_hz:
            due += self._bands
        return list({(searcher.scs_hz, searcher.rows): searcher for searcher in due}.values())
