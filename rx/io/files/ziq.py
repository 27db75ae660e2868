"""SatDump's .ziq: a header, a note, then I and Q that are usually compressed with Zstandard."""

import struct
from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np

from ntnfix.ntn_core.errors import InputError
from ntnfix.rx.io.files.contents import PIECE_BYTES, ByteRange, Contents, interleaved, spool

MAGICS = (b"ZIQ_", b"ZIQ2")

_HEADER = struct.Struct("<4s?BQQ")  # magic, compressed, bits, rate, length of the note
_DTYPES: dict[int, np.dtype] = {8: np.dtype("i1"), 16: np.dtype("<i2"), 32: np.dtype("<f4")}


def open_ziq(region: ByteRange, files: ExitStack) -> Contents:
    magic, compressed, bits, rate_hz, note_bytes = _HEADER.unpack(
        region.part(0, _HEADER.size).take(0, _HEADER.size)
    )
    if magic != MAGICS[0]:
        raise InputError("it is in SatDump's ZIQ2 format; record or convert it to cs16, cf32, WAV or ZIQ")
    if bits not in _DTYPES:
        raise InputError(f"its ZIQ header gives {bits} bits, and only 8, 16 and 32 exist")
    start = _HEADER.size + note_bytes
    data = region.part(start, region.size - start)
    contents = interleaved(spool(_unpacked(data), files) if compressed else data, _DTYPES[bits])
    contents.sample_rate_hz = float(rate_hz) or None
    return contents


def _unpacked(data: ByteRange) -> Iterator[bytes]:
    import zstandard

    data.file.seek(data.offset)
    reader = zstandard.ZstdDecompressor().stream_reader(data.file, read_across_frames=True, closefd=False)
    try:
        yield from iter(lambda: reader.read(PIECE_BYTES), b"")
    except zstandard.ZstdError:
        raise InputError("its compressed samples are damaged") from None
