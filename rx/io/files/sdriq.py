"""SDRangel's .sdriq: a header of 32 bytes, then I and Q of 16 bits, or of 24 bits in 32."""

import logging
import struct
import zlib

import numpy as np

from ntnfix.rx.io.files.contents import ByteRange, Contents, interleaved
from ntnfix.rx.io.files.raw import warn_of_partial_sample

_log = logging.getLogger(__name__)

_HEADER = struct.Struct("<IQ8xI4xI")  # rate, frequency, (time), bits, (filler), CRC-32 of what precedes
_DTYPES: dict[int, np.dtype] = {16: np.dtype("<i2"), 24: np.dtype("<i4")}


def open_sdriq(region: ByteRange, *, named: bool) -> Contents | None:
    """Return None for another kind of file. The checksum may be wrong only if the file is `named` .sdriq."""
    header = region.take(0, _HEADER.size).ljust(_HEADER.size, b"\0")
    rate_hz, frequency_hz, bits, checksum = _HEADER.unpack(header)
    is_whole = checksum == zlib.crc32(header[:-4])
    if bits not in _DTYPES or not (is_whole or named):
        return None
    if not is_whole:
        _log.warning("The header's checksum is wrong, so check the sample rate and frequency that it gives.")
    data = region.part(_HEADER.size, region.size - _HEADER.size)
    warn_of_partial_sample(data.size, 2 * _DTYPES[bits].itemsize)
    contents = interleaved(data, _DTYPES[bits])
    contents.sample_rate_hz, contents.center_frequency_hz = float(rate_hz) or None, float(frequency_hz)
    return contents
