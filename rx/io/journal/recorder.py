"""Writes a run's batches as SigMF that is whole after each one, so that a kill loses only the last."""

import json
import logging
import os
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.codec import to_map
from ntnfix.ntn_core.messages.dwells import Batch, StreamInfo, window_offsets
from ntnfix.rx.io.base import Chunk, FrontEnd
from ntnfix.rx.io.files.sigmf import EXTENSION, EXTENSION_VERSION, STREAM_KEY
from ntnfix.rx.io.journal import extension
from ntnfix.rx.io.sigmf_names import pair_paths
from ntnfix.rx.io.stream import as_complex

_log = logging.getLogger(__name__)

_SIGMF_VERSION = "1.2.0"
_OPENING = b'{"global": {"core:datatype": "'
# Of one length, so that the first samples can settle which it is.
_FLOATS, _INTEGERS = b"cf32_le", b"ci16_le"
_CLOSING = b'\n], "annotations": []}\n'

# Samples from one index of the stream, (count, channels) or int16 (count, channels, 2), and their dwell.
_Piece = tuple[int, np.ndarray, tuple[object, ...] | None]


def recording_paths(stem: str | Path, overwrite: bool = False) -> tuple[Path, Path]:
    """Return the metadata's and the data's path. Raises InputError if writing would destroy either."""
    paths = pair_paths(stem)
    for path in paths:
        if os.path.lexists(path) and not overwrite:
            raise InputError(f"{path} exists; choose another name, or add --overwrite")
    return paths


class Recorder:
    """`settings` are stored for the replay: the tables that shaped the run, by name."""

    def __init__(
        self,
        stem: str | Path,
        info: StreamInfo,
        *,
        settings: Mapping[str, object] | None = None,
        overwrite: bool = False,
    ) -> None:
        self.meta_path, data_path = recording_paths(stem, overwrite)
        self.failure: str | None = None  # why the recording stopped early
        self._info = info
        self._chunks: deque[Chunk] | None = None
        self._integers: bool | None = None
        self._samples = self._data_bytes = self._captures = self._streamed_end = 0
        head = _head(info, settings or {})
        self._meta_bytes = len(head)
        self._files: list[int] = []
        try:
            self.meta_path.parent.mkdir(parents=True, exist_ok=True)
            for path in (self.meta_path, data_path):
                if overwrite:
                    path.unlink(missing_ok=True)  # whoever is reading the old file keeps it
                self._files.append(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666))
            self._meta, self._data = self._files
            _write_at(self._meta, head + _CLOSING, 0)
        except OSError as error:
            for path in (self.meta_path, data_path)[: len(self._files)]:
                path.unlink()
            self.close()
            raise InputError(
                f"cannot record to {error.filename or self.meta_path}: {error.strerror}"
            ) from None

    def keep_whole_stream(self, front_end: FrontEnd) -> None:
        """Record the samples between the windows too. Call it before the first read."""
        self._chunks = front_end.keep_chunks()

    def write(self, batch: Batch, keep: np.ndarray | Sequence[bool] | None = None) -> None:
        """Add a batch with the windows marked in `keep` (None: all). A full disk ends the recording only."""
        pieces = list(self._pieces(batch, keep))
        if self.failure is not None:
            return
        try:
            self._append(batch, pieces)
        except OSError as error:
            self.failure = f"The recording {self.meta_path} ends here: {str(error.strerror).lower()}."
            _log.warning("%s", self.failure)
            with suppress(OSError):
                os.ftruncate(self._data, self._data_bytes)
                os.ftruncate(self._meta, self._meta_bytes + len(_CLOSING))
                _write_at(self._meta, _CLOSING, self._meta_bytes)

    def close(self) -> None:
        while self._files:
            os.close(self._files.pop())

    def _pieces(self, batch: Batch, keep: np.ndarray | Sequence[bool] | None) -> Iterator[_Piece]:
        offsets = window_offsets(batch.windows).tolist()
        for index, window in enumerate(batch.windows.tolist()):
            if keep is None or keep[index]:
                start, length = window[:2]
                yield from self._streamed_before(start)
                yield start, batch.samples[:, offsets[index] : offsets[index + 1]].T, window
                self._streamed_end = start + length
        yield from self._streamed_before(batch.end)

    def _streamed_before(self, end: int) -> Iterator[_Piece]:
        while self._chunks and self._chunks[0].start < end:
            chunk = self._chunks[0]
            first = max(chunk.start, self._streamed_end)
            samples = chunk.samples[first - chunk.start : end - chunk.start]
            if len(samples):
                yield first, samples, None
                self._streamed_end = first + len(samples)
            if chunk.start + len(chunk.samples) > end:
                return
            self._chunks.popleft()

    def _append(self, batch: Batch, pieces: list[_Piece]) -> None:
        captures, samples, data_bytes, reached = [], self._samples, self._data_bytes, None
        for start, values, window in pieces:
            if window is not None or start != reached:
                dwell = {} if window is None else {extension.DWELL_KEY: extension.dwell_fields(window)}
                captures.append(self._capture(samples, start) | dwell)
            data_bytes += _write_at(self._data, self._encoded(values), data_bytes)
            samples, reached = samples + len(values), start + len(values) if window is None else None
        captures = captures or [self._capture(samples, batch.start)]
        windows = sum(window is not None for *_, window in pieces)
        captures[0][extension.BATCH_KEY] = extension.header_fields(batch, windows)
        if self._captures == 0:
            captures[0]["core:datetime"] = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        lines = ",\n".join(json.dumps(capture, separators=(",", ":")) for capture in captures)
        text = (",\n" if self._captures else "\n").encode() + lines.encode()
        _write_at(self._meta, text + _CLOSING, self._meta_bytes)
        self._meta_bytes += len(text)
        self._samples, self._data_bytes = samples, data_bytes
        self._captures += len(captures)

    def _capture(self, file_start: int, start: int) -> dict[str, object]:
        capture: dict[str, object] = {"core:sample_start": file_start, "core:global_index": int(start)}
        if self._info.center_frequency_hz is not None:
            capture["core:frequency"] = self._info.center_frequency_hz
        return capture

    def _encoded(self, samples: np.ndarray) -> memoryview:
        if samples.dtype != np.int16 or self._integers is False:
            samples = as_complex(samples).T
            samples = np.ascontiguousarray(samples).view(np.float32)
        if self._integers is None:
            self._integers = samples.dtype == np.int16 or (bool(samples.any()) and _fits_int16(samples))
            if self._integers:
                _write_at(self._meta, _INTEGERS, len(_OPENING))
        elif self._integers and samples.dtype != np.int16 and not _fits_int16(samples):
            raise OSError(0, "The input began as 16-bit integers and is so no longer")
        return np.ascontiguousarray(samples, "<i2" if self._integers else "<f4").reshape(-1).view("u1").data


def _head(info: StreamInfo, settings: Mapping[str, object]) -> bytes:
    fields = {
        "core:version": _SIGMF_VERSION,
        "core:sample_rate": info.sample_rate_hz,
        "core:num_channels": info.channels,
        "core:recorder": "ntnfix",
        "core:extensions": [{"name": EXTENSION, "version": EXTENSION_VERSION, "optional": True}],
        STREAM_KEY: to_map(replace(info, real_time=False)),
        extension.SETTINGS_KEY: settings,
    }
    return _OPENING + _FLOATS + b'", ' + json.dumps(fields)[1:].encode() + b',\n"captures": ['


def _fits_int16(values: np.ndarray) -> bool:
    with np.errstate(invalid="ignore"):
        return np.array_equal(values.astype(np.int16), values)


def _write_at(file: int, data: bytes | memoryview, offset: int) -> int:
    done = 0
    while done < len(data):
        done += os.pwrite(file, data[done:], offset + done)
    return done
