"""What each format's reader hands over, and the parts from which the readers build it."""

import math
import os
import shutil
import tempfile
from array import array
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from typing import IO

import numpy as np

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.dwells import StreamInfo
from ntnfix.rx.io.settings import MAX_CHANNELS

# A run of `length` samples that begins at sample `start` of the stream and at sample `file_start` of the
# file. `frequency_hz` is NaN where the file does not say; `discontinuity`: a loss of unknown size precedes.
SEGMENT = np.dtype(
    [
        ("start", "<i8"),
        ("length", "<i8"),
        ("file_start", "<i8"),
        ("frequency_hz", "<f8"),
        ("discontinuity", "?"),
    ]
)

PIECE_BYTES = 1 << 20  # design choice: few system calls, and little memory
_SPARE_DISK_BYTES = 200 << 20  # design choice: other programs can still work when unpacking is given up

# Gives `count` samples from the file's sample `first`, as stored: (count, channels, 2), I before Q.
SampleReader = Callable[[int, int], np.ndarray]


@dataclass(slots=True)
class Contents:
    read: SampleReader
    count: int
    channels: int = 1
    sample_rate_hz: float | None = None
    center_frequency_hz: float | None = None
    segments: np.ndarray | None = None  # None: one run of all the samples
    recorded_info: StreamInfo | None = None  # of our own recordings, which hold what the receiver was given


@dataclass(frozen=True, slots=True)
class ByteRange:
    """A stretch of an open file. It is read, never mapped, so that resident memory stays flat."""

    file: IO[bytes]
    offset: int
    size: int

    @classmethod
    def whole(cls, file: IO[bytes]) -> "ByteRange":
        return cls(file, 0, os.fstat(file.fileno()).st_size)

    def part(self, offset: int, size: int) -> "ByteRange":
        if offset < 0 or size < 0 or offset + size > self.size:
            raise InputError("the file is cut short: it holds less than its header says")
        return ByteRange(self.file, self.offset + offset, size)

    def take(self, offset: int, size: int) -> bytes:
        """Return up to `size` bytes."""
        return os.pread(self.file.fileno(), max(0, min(size, self.size - offset)), self.offset + offset)

    def values(self, offset: int, dtype: np.dtype, count: int) -> np.ndarray:
        data = self.take(offset, count * dtype.itemsize)
        if len(data) < count * dtype.itemsize:
            raise InputError("the file is cut short, or shrank while it was read")
        return np.frombuffer(data, dtype)

    def pieces(self) -> Iterable[bytes]:
        return (self.take(offset, PIECE_BYTES) for offset in range(0, self.size, PIECE_BYTES))


def spool(pieces: Iterable[bytes], files: ExitStack) -> ByteRange:
    """Write what cannot be read in place (text, or compressed data) to a temporary file without a name."""
    file = files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    room = shutil.disk_usage(tempfile.gettempdir()).free - _SPARE_DISK_BYTES
    for piece in pieces:
        room -= file.write(piece)
        if room < 0:
            raise InputError(f"there is no room to unpack it in {tempfile.gettempdir()}; set TMPDIR")
    file.flush()
    return ByteRange.whole(file)


def interleaved(region: ByteRange, dtype: np.dtype, channels: int = 1) -> Contents:
    """Return the contents of I and Q in turn, for each channel in turn."""
    sample_bytes = 2 * channels * dtype.itemsize

    def read(first: int, count: int) -> np.ndarray:
        return region.values(first * sample_bytes, dtype, count * channels * 2).reshape(count, channels, 2)

    return Contents(read, region.size // sample_bytes, channels)


def between_headers(
    region: ByteRange, dtype: np.dtype, channels: int, starts: array, skipped: array
) -> SampleReader:
    """Return a reader of interleaved samples among which headers stand.

    From sample `starts[k]` on, `skipped[k]` bytes of headers lie behind. Both begin with 0.
    """
    sample_bytes, places = 2 * channels * dtype.itemsize, np.array(starts)

    def read(first: int, count: int) -> np.ndarray:
        low, high = places.searchsorted([first, first + count - 1], "right")
        edges = [first, *places[low:high].tolist(), first + count]
        pieces = [
            region.values(start * sample_bytes + behind, dtype, (end - start) * channels * 2)
            for start, end, behind in zip(edges, edges[1:], skipped[low - 1 : high], strict=False)
        ]
        return (pieces[0] if len(pieces) == 1 else np.concatenate(pieces)).reshape(count, -1, 2)

    return read


def matrix_shape(shape: tuple[int, ...]) -> tuple[int, int, bool]:
    """Return an array's count of samples, its count of series, and whether time is its first axis."""
    sides = [side for side in shape if side != 1] or [1]
    if 0 in sides:
        raise InputError("the array is empty")
    count, time_first = max(sides[0], sides[-1]), sides[0] >= sides[-1]
    series = math.prod(sides) // count
    if series > 2 * MAX_CHANNELS:
        raise InputError(f"an array of shape {shape} is not the samples of up to {MAX_CHANNELS} channels")
    return count, series, time_first


def stored_matrix(region: ByteRange, dtype: np.dtype, shape: tuple[int, ...]) -> SampleReader:
    """Return a reader of rows (count, series) for an array stored in C order."""
    total, series, time_first = matrix_shape(shape)
    region.part(0, total * series * dtype.itemsize)

    def rows(first: int, count: int) -> np.ndarray:
        if time_first:
            return region.values(first * series * dtype.itemsize, dtype, count * series).reshape(
                count, series
            )
        starts = [(index * total + first) * dtype.itemsize for index in range(series)]
        return np.stack([region.values(start, dtype, count) for start in starts], axis=1)

    return rows


def from_matrix(rows: SampleReader, shape: tuple[int, ...], *, datatype_given: bool) -> Contents:
    """Return the contents of a matrix: a complex series is a channel, and so is a pair of real ones."""
    count, series, _ = matrix_shape(shape)
    kind = rows(0, 1).dtype.kind
    if kind == "c":
        return Contents(lambda first, n: _components(rows(first, n)), count, series)
    if kind not in "fiu":
        raise InputError("the array does not hold numbers")
    if series % 2 == 0:
        return Contents(lambda first, n: rows(first, n).reshape(n, -1, 2), count, series // 2)
    if series == 1 and datatype_given:
        return Contents(lambda first, n: rows(2 * first, 2 * n).reshape(n, 1, 2), count // 2)
    hint = "; if they are I and Q in turn, say so with --datatype" if series == 1 else ""
    raise InputError(f"the samples are real, and an SSB can be found only in complex IQ{hint}")


def _components(samples: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(samples)[..., None].view(samples.real.dtype)
