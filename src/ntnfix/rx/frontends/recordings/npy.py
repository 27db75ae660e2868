"""NumPy's .npy files."""

import io
import tokenize

from numpy.lib import format as npy_format

from ntnfix.ntn_core.errors import InputError
from ntnfix.rx.frontends.recordings.contents import Contents, Region, from_matrix, stored_matrix

MAGIC = npy_format.MAGIC_PREFIX
_MAX_HEADER_BYTES = 1 << 16


def open_npy(region: Region, *, datatype_given: bool) -> Contents:
    header = io.BytesIO(region.take(0, _MAX_HEADER_BYTES))
    try:
        first_version = npy_format.read_magic(header) == (1, 0)
        read_header = npy_format.read_array_header_1_0 if first_version else npy_format.read_array_header_2_0
        shape, fortran_order, dtype = read_header(header)
    except (ValueError, TypeError, SyntaxError, tokenize.TokenError):
        raise InputError("its NumPy header is damaged or cut short") from None
    shape = shape[::-1] if fortran_order else shape
    if len(dtype.names or ()) == 2 and dtype[0] == dtype[1] and dtype.itemsize == 2 * dtype[0].itemsize:
        dtype, shape = dtype[0], (*shape, 2)  # records of I and Q, as UHD's Python API makes them
    if dtype.kind not in "cfiu":
        raise InputError(f"it holds values of type {dtype}, and samples must be numbers")
    rows = stored_matrix(region.part(header.tell(), region.size - header.tell()), dtype, shape)
    return from_matrix(rows, shape, datatype_given=datatype_given)
