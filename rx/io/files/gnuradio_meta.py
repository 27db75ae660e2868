"""The files of GNU Radio's File Meta Sink: segments of samples, each described by a header of tags.

The headers stand inline, each before its segment, or detached in a file whose name ends in .hdr.
"""

import logging
from array import array
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ntnfix.ntn_core.errors import InputError
from ntnfix.rx.io.datatypes import component_dtype
from ntnfix.rx.io.files.contents import SEGMENT, ByteRange, Contents, between_headers
from ntnfix.rx.io.radio.gnuradio_tags import PmtReader, dictionary, hertz_in, time_ns_in
from ntnfix.rx.io.timebase import NS_PER_S, Timebase

_log = logging.getLogger(__name__)

DETACHED_SUFFIX = ".hdr"

_FIXED_BYTES = 149  # the header proper; further tags follow it, up to `strt`
_MAX_HEADER_BYTES = 1 << 20  # far above any real one, and it bounds what a damaged input can cost
_TYPES = {0: "ci8", 1: "ci16", 2: "ci32", 5: "cf32", 6: "cf64"}  # by the numbers of gr_file_types


@dataclass(frozen=True, slots=True)
class _Header:
    size: int  # in bytes, with the further tags
    data_bytes: int
    datatype: str | None  # None: real samples, or a type that IQ never has
    rate_hz: float | None
    frequency_hz: float | None
    time_ns: int | None


def begins_with_header(region: ByteRange) -> bool:
    return _header_at(region, 0) is not None


def open_gnuradio_meta(headers: ByteRange, detached_data: ByteRange | None, datatype: str | None) -> Contents:
    first = _header_at(headers, 0)
    if first is None:
        raise InputError("its GNU Radio header is damaged")
    if (datatype := first.datatype or datatype) is None:
        raise InputError(
            "its header says that the samples are real; if they are I and Q in turn, give --datatype"
        )
    dtype = component_dtype(datatype)
    clock = _Clock(first.rate_hz or 1.0)
    runs: list[tuple[int, int, int, float, bool]] = []
    starts, skipped, total = array("q", [0]), array("q", [0]), 0
    for header, data_bytes in _segments(headers, detached_data):
        count = data_bytes // (2 * dtype.itemsize)
        if detached_data is None:
            starts.append(total)
            skipped.append(skipped[-1] + header.size + data_bytes * (count == 0))
        if count == 0:
            continue
        if runs and header.rate_hz != clock.rate_hz:
            _log.warning("The sample rate changes at sample %d; the file is read up to there.", total)
            break
        if not runs:  # tags at the very first sample replace what the sink was told
            first, clock = header, _Clock(header.rate_hz or 1.0)
        start, broken = clock.place(count, header.time_ns)
        frequency_hz = header.frequency_hz or 0.0
        if runs and not broken and (start, frequency_hz) == (runs[-1][0] + runs[-1][1], runs[-1][3]):
            runs[-1] = (runs[-1][0], runs[-1][1] + count, *runs[-1][2:])
        else:
            runs.append((start, count, total, frequency_hz, broken))
        total += count
    contents = Contents(between_headers(detached_data or headers, dtype, 1, starts, skipped), total)
    contents.sample_rate_hz, contents.segments = first.rate_hz, np.array(runs, SEGMENT)
    # A frequency that is first tagged later held from the start, for all that the file shows.
    stated_hz = contents.segments["frequency_hz"]
    stated_hz[stated_hz == 0] = next((hz for hz in stated_hz if hz), np.nan)
    return contents


class _Clock:
    """Places segments by `rx_time`, but only where the radio set it.

    The sink itself counts the time on after a full segment, and repeats the old one after any other tag.
    """

    def __init__(self, rate_hz: float) -> None:
        self.rate_hz = rate_hz
        self._timebase = Timebase(rate_hz)
        self._sinks_own_ns: tuple[int, ...] = ()

    def place(self, count: int, time_ns: int | None) -> tuple[int, bool]:
        is_tagged = time_ns is not None and all(abs(time_ns - own) > 1 for own in self._sinks_own_ns)
        if time_ns is not None:
            self._sinks_own_ns = time_ns, time_ns + round(count * NS_PER_S / self.rate_hz)
        return self._timebase.place(count, time_ns if is_tagged else None)


def _segments(headers: ByteRange, detached_data: ByteRange | None) -> Iterator[tuple[_Header, int]]:
    """Yield each header with the bytes that its segment really has."""
    offset, used = 0, 0
    header = _header_at(headers, 0)
    while header is not None:
        offset += header.size
        left = headers.size - offset if detached_data is None else detached_data.size - used
        size = min(header.data_bytes, left)
        offset += size if detached_data is None else 0
        following = _header_at(headers, offset)
        if following is None and size == 0:
            size = left  # a flowgraph that was killed never wrote the last segment's size
        elif following is None and header.data_bytes != left:
            _log.warning("The file is cut off or damaged; it is read as far as its headers go.")
        yield header, size
        header, used = following, used + size


def _header_at(region: ByteRange, offset: int) -> _Header | None:
    with suppress(InputError):
        fields = dictionary(PmtReader(memoryview(region.take(offset, _FIXED_BYTES))).value())
        size, data_bytes, kind = (fields.get(key) for key in ("strt", "bytes", "type"))
        if not (isinstance(size, int) and isinstance(data_bytes, int) and isinstance(kind, int)):
            return None
        if not (_FIXED_BYTES <= size <= min(_MAX_HEADER_BYTES, region.size - offset) and data_bytes >= 0):
            return None
        with suppress(InputError):
            further = region.take(offset + _FIXED_BYTES, size - _FIXED_BYTES)
            fields = dictionary(PmtReader(memoryview(further)).value()) | fields
        datatype = _TYPES.get(kind) if fields.get("cplx") else None
        rate_hz, frequency_hz = (hertz_in(fields.get(key)) for key in ("rx_rate", "rx_freq"))
        return _Header(size, data_bytes, datatype, rate_hz, frequency_hz, time_ns_in(fields.get("rx_time")))
    return None
