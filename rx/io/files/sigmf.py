"""SigMF's metadata: where each capture's samples lie in the file and in the stream."""

import logging
import math
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.files.textfile import quoted
from ntnfix.ntn_core.messages.codec import from_map
from ntnfix.ntn_core.messages.dwells import StreamInfo
from ntnfix.rx.io.datatypes import component_dtype
from ntnfix.rx.io.files import json_stream
from ntnfix.rx.io.files.contents import SEGMENT, Contents, between_headers
from ntnfix.rx.io.files.raw import check_label, warn_of_other_datatype, warn_of_partial_sample
from ntnfix.rx.io.files.sigmf_files import SigmfFiles
from ntnfix.rx.io.settings import MAX_CHANNELS

_log = logging.getLogger(__name__)

EXTENSION = "ntnfix"
EXTENSION_VERSION = "1.2.0"
STREAM_KEY = "ntnfix:stream"
MAX_SAMPLE_INDEX = 1 << 62  # the sum of two still fits 64 bits
# Dates are too coarse to bridge a gap, and some writers give whole seconds, but they show a longer pause.
_PAUSE_S = 1.0


def whole_number(fields: dict[str, Any], key: str, default: int | None = None) -> int:
    value = default if fields.get(key) is None else fields[key]
    if isinstance(value, str) and value.isdecimal() and len(value) < 20:
        value = int(value)
    if not isinstance(value, int | float) or not 0 <= value < MAX_SAMPLE_INDEX or value != int(value):
        raise InputError(f"{key} in its metadata must be a whole number, not {quoted(value)}")
    return int(value)


def _number(fields: dict[str, Any], key: str) -> float | None:
    try:
        return None if fields.get(key) is None else float(fields[key])
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{key} in its metadata must be a number, not {quoted(fields[key])}") from None


class Sigmf:
    """An open recording. Captures are parsed as they are needed, since hours of them would fill memory."""

    def __init__(self, found: SigmfFiles, datatype: str | None) -> None:
        self._meta = found.meta
        self._last_capture_start = 0
        members = json_stream.members(found.meta.pieces())
        fields = next((value for key, value in members if key == "global"), None)
        if not isinstance(fields, dict):
            raise InputError("its metadata has no global object")
        self.fields: dict[str, Any] = fields
        stated = fields.get("core:datatype")
        if datatype is not None and isinstance(stated, str):
            warn_of_other_datatype(stated, datatype)
        datatype = datatype or stated
        if not isinstance(datatype, str):
            raise InputError("its metadata has no core:datatype; give it with --datatype")
        self._datatype, self._dtype = datatype, component_dtype(datatype)
        self.channels = whole_number(fields, "core:num_channels", 1)
        if not 0 < self.channels <= MAX_CHANNELS:
            raise InputError(f"it has {self.channels} channels, and must have 1 to {MAX_CHANNELS}")
        self._sample_bytes = 2 * self.channels * self._dtype.itemsize
        self.recorded_info = self._recorded_info()
        dataset = fields.get("core:dataset")
        data = found.open_data(dataset if isinstance(dataset, str) else None)
        self._data = data.part(0, data.size - whole_number(fields, "core:trailing_bytes", 0))

    def _recorded_info(self) -> StreamInfo | None:
        if STREAM_KEY not in self.fields:
            return None
        listed = self.fields.get("core:extensions")
        for extension in listed if isinstance(listed, list) else ():
            if isinstance(extension, dict) and extension.get("name") == EXTENSION:
                version = str(extension.get("version"))
                if version.partition(".")[0] != EXTENSION_VERSION.partition(".")[0]:
                    raise InputError(
                        f"it is in version {version[:20]} of the format and needs a newer ntnfix"
                    )
        return from_map(StreamInfo, self.fields[STREAM_KEY])

    def captures(self) -> Iterator[dict[str, Any]]:
        seen = False
        try:
            for key, capture in json_stream.members(self._meta.pieces()):
                if key == "captures" and not isinstance(capture, dict):
                    raise InputError("a capture in its metadata is not an object")
                if key == "captures":
                    seen = True
                    yield capture
                elif seen:
                    return
        except json_stream.CutShortError as error:
            if self.recorded_info is None:
                raise
            _log.warning("The recording was cut off (%s); reading what came before.", error)

    def unindexed(self) -> Contents:
        """Return the data as one run, with no look at the captures."""
        return self._contents(self._data.size // self._sample_bytes, array("q", [0]), array("q", [0]))

    def contents(self) -> Contents:
        runs, header_starts, header_totals = self._runs()
        size = self._data.size - header_totals[-1]
        count = max(0, size) // self._sample_bytes
        if self.recorded_info is None:
            if count and self._last_capture_start > count:
                raise InputError(f"its data is cut short: {count} samples, and a capture starts after them")
            warn_of_partial_sample(size, self._sample_bytes)
            if header_totals[-1] == 0:
                check_label(self._data, self._datatype)
        runs["length"] = np.diff(np.minimum(runs["file_start"], count), append=count)
        contents = self._contents(count, header_starts, header_totals)
        contents.segments = runs[runs["length"] > 0]
        return contents

    def _contents(self, count: int, header_starts: array, header_totals: array) -> Contents:
        read = between_headers(self._data, self._dtype, self.channels, header_starts, header_totals)
        rate_hz = _number(self.fields, "core:sample_rate")
        frequency_hz = self.recorded_info.center_frequency_hz if self.recorded_info else None
        return Contents(read, count, self.channels, rate_hz, frequency_hz, recorded_info=self.recorded_info)

    def _runs(self) -> tuple[np.ndarray, array, array]:
        """Return the runs (no lengths), each sample that follows a header, and the bytes skipped by then."""
        header_starts, header_totals = array("q", [0]), array("q", [0])

        def runs() -> Iterator[tuple[int, int, int, float, bool]]:
            last = None
            for capture in self._placed_captures():
                if capture.header_bytes:
                    header_starts.append(capture.file_start)
                    header_totals.append(min(header_totals[-1] + capture.header_bytes, MAX_SAMPLE_INDEX))
                identity = (capture.start - capture.file_start, capture.frequency_hz)
                if identity != last or capture.discontinuity:
                    frequency_hz = math.nan if capture.frequency_hz is None else capture.frequency_hz
                    yield capture.start, 0, capture.file_start, frequency_hz, capture.discontinuity
                last = identity
            if last is None:
                yield 0, 0, 0, math.nan, False

        return np.fromiter(runs(), SEGMENT), header_starts, header_totals

    def _placed_captures(self) -> Iterator["_Capture"]:
        last, last_origin_s = None, math.nan
        offset = whole_number(self.fields, "core:offset", 0)
        for number, fields in enumerate(self.captures()):
            index = whole_number(fields, "core:sample_start", offset)
            if last is None and index < offset:
                offset = 0  # many writers count from the file's start all the same
            file_start = index - offset
            unbroken = index if last is None else last.start + file_start - last.file_start
            start = whole_number(fields, "core:global_index", unbroken)
            if last is not None and (file_start < last.file_start or start < unbroken):
                raise InputError(f"time runs backwards at capture {number} of its metadata")
            origin_s = self._origin_s(fields, start)
            paused = abs(origin_s - last_origin_s) > _PAUSE_S and "core:global_index" not in fields
            last_origin_s = last_origin_s if math.isnan(origin_s) else origin_s
            capture = _Capture(
                start,
                file_start,
                _number(fields, "core:frequency") or (last.frequency_hz if last else None),
                whole_number(fields, "core:header_bytes", 0),
                paused,
            )
            if last is None and 0 < file_start <= start and not capture.header_bytes:
                yield _Capture(start - file_start, 0, capture.frequency_hz, 0, False)
            self._last_capture_start = file_start
            yield (last := capture)

    def _origin_s(self, fields: dict[str, Any], start: int) -> float:
        """Return the date of the stream's sample 0 according to one capture, or NaN."""
        try:
            date = datetime.fromisoformat(fields["core:datetime"])
            return date.timestamp() - start / self.fields["core:sample_rate"]
        except (KeyError, TypeError, ValueError, ArithmeticError, OSError):
            return math.nan


@dataclass(frozen=True, slots=True)
class _Capture:
    start: int
    file_start: int
    frequency_hz: float | None
    header_bytes: int
    discontinuity: bool
