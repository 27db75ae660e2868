"""A quick way into a kernel for one element of a structured array.

Numba asks such a record for a buffer, and NumPy then writes out the format of every field: 7 µs for the
filter's state. Only the address is needed, and NumPy's C API says where `PyVoidScalarObject` keeps it.
"""

import ctypes
import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba import types
from numba.core import cgutils, pythonapi

_ADDRESS_OFFSET = object.__basicsize__ + ctypes.sizeof(ctypes.c_ssize_t)  # just after PyObject_VAR_HEAD


def _unbox(kind: Any, record: Any, unboxing: Any) -> Any:
    builder, address = unboxing.builder, unboxing.context.get_value_type(kind)
    return pythonapi.NativeValue(
        builder.load(cgutils.pointer_add(builder, record, _ADDRESS_OFFSET, address.as_pointer()))
    )


@contextmanager
def records_by_address() -> Iterator[None]:
    """Hold for what is compiled meanwhile, so that other users of Numba are left alone."""
    importlib.import_module("numba.core.boxing")  # which registers the usual way
    unboxers = pythonapi._unboxers.functions  # type: ignore[attr-defined]
    usual, unboxers[types.Record] = unboxers[types.Record], _unbox
    try:
        yield
    finally:
        unboxers[types.Record] = usual
