"""NumPy's .npy and .npz files.

NumPy's own reader loads each array whole, or maps it so that resident memory grows.
"""

import io
import tokenize
from contextlib import ExitStack, suppress

from numpy.lib import format as npy_format

from ntnfix.ntn_core.errors import InputError
from ntnfix.rx.io.files.archives import members_of
from ntnfix.rx.io.files.contents import ByteRange, Contents, from_matrix, stored_matrix
from ntnfix.rx.io.files.variables import Variable, from_variables
from ntnfix.rx.io.settings import InputSettings

MAGIC = npy_format.MAGIC_PREFIX
_MAX_HEADER_BYTES = 1 << 16  # the most that version 1 of the format allows


def open_npy(region: ByteRange, settings: InputSettings) -> Contents:
    array = _variable("", region)
    return from_matrix(array.rows, array.shape, datatype_given=settings.datatype is not None)


def open_npz(region: ByteRange, settings: InputSettings, files: ExitStack) -> Contents:
    found = []
    for name, member in members_of(region, files).items():
        with suppress(InputError):  # text, objects and images may lie beside the samples
            found.append(_variable(name.stem, member))
    return from_variables(found, settings)


def _variable(name: str, region: ByteRange) -> Variable:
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
    return Variable(name, shape, dtype.kind == "c", rows)
