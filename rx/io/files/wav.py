"""WAV and RF64 files with I on the left channel and Q on the right.

soundfile finds no samples if the recorder was stopped before it wrote the size.
"""

import struct
from collections.abc import Iterator

import numpy as np

from ntnfix.ntn_core.errors import InputError
from ntnfix.rx.io.datatypes import component_dtype
from ntnfix.rx.io.files.contents import ByteRange, Contents, interleaved
from ntnfix.rx.io.files.raw import check_label, warn_of_other_datatype

MAGICS = (b"RIFF", b"RF64", b"BW64")

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_DTYPES = {
    (_PCM, 8): "cu8",
    (_PCM, 16): "ci16",
    (_PCM, 32): "ci32",
    (_FLOAT, 32): "cf32",
    (_FLOAT, 64): "cf64",
}
_FORMAT = struct.Struct("<HHI6xH8xH")  # tag, channels, rate, bits, and an extensible format's true tag
_AUXI = struct.Struct("<32xI")  # two dates, then the centre frequency
_DS64 = struct.Struct("<8xQ")
_MAX_CHUNKS = 1000  # far above any real one, and it bounds what a damaged input can cost
# What a recorder leaves as the size when it is stopped before it can go back and write it.
_UNFINISHED_SIZES = (0, 0x7FFFFFFF, 0xFFFFFFFF)


def open_wav(region: ByteRange, datatype: str | None) -> Contents:
    """`datatype` replaces a type of the same width: some programs put signed bytes under a WAV header."""
    chunks = dict(_chunks(region))
    if b"fmt " not in chunks or b"data" not in chunks:
        raise InputError("it lacks the format or the data of a WAV file")
    tag, channels, rate_hz, bits, true_tag = _unpack(_FORMAT, chunks[b"fmt "])
    tag = true_tag if tag == _EXTENSIBLE else tag
    if channels == 0 or channels % 2:
        raise InputError(f"it has {channels} audio channel{'s' * (channels != 1)}, and IQ needs two")
    if (tag, bits) == (_PCM, 24):
        contents = _packed_24(chunks[b"data"], channels // 2)
    elif (tag, bits) in _DTYPES:
        chosen = _DTYPES[tag, bits]
        if datatype is not None and component_dtype(datatype).itemsize * 8 == bits:
            warn_of_other_datatype(chosen, datatype)
            chosen = datatype
        if bits == 8:
            check_label(chunks[b"data"], chosen)
        contents = interleaved(chunks[b"data"], component_dtype(chosen), channels // 2)
    else:
        raise InputError(f"its audio is compressed (format {tag}, {bits} bits), and IQ must be PCM or float")
    contents.sample_rate_hz = float(rate_hz)
    if b"auxi" in chunks and chunks[b"auxi"].take(0, 2) not in (b"<?", b"<\0", b"\xff\xfe"):  # some hold XML
        contents.center_frequency_hz = float(_unpack(_AUXI, chunks[b"auxi"])[0])
    return contents


def _unpack(layout: struct.Struct, chunk: ByteRange) -> tuple[int, ...]:
    return layout.unpack(chunk.take(0, layout.size).ljust(layout.size, b"\0"))


def _chunks(region: ByteRange) -> Iterator[tuple[bytes, ByteRange]]:
    offset, long_size = 12, 0
    for _ in range(_MAX_CHUNKS):
        head = region.take(offset, 8)
        if len(head) < 8:
            return
        name, size = struct.unpack("<4sI", head)
        offset += 8
        rest = region.size - offset
        if name == b"data":
            # Past 4 GiB a plain WAV file's size has wrapped around.
            unfinished = size in _UNFINISHED_SIZES or rest >= 1 << 32
            yield name, region.part(offset, long_size or (rest if unfinished else size))
            return
        chunk = region.part(offset, size)
        if name == b"ds64":
            (long_size,) = _unpack(_DS64, chunk)
        yield name, chunk
        offset += size + size % 2


def _packed_24(region: ByteRange, channels: int) -> Contents:
    sample_bytes = 6 * channels

    def read(first: int, count: int) -> np.ndarray:
        widened = np.zeros((count, channels, 2, 4), np.uint8)
        stored = region.values(first * sample_bytes, np.dtype("u1"), count * sample_bytes)
        widened[..., 1:] = stored.reshape(count, channels, 2, 3)
        return widened.view("<i4")[..., 0]

    return Contents(read, region.size // sample_bytes, channels)
