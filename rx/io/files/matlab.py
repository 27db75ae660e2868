"""MATLAB files, which from version 7.3 are HDF5."""

from collections.abc import Iterator
from contextlib import ExitStack
from itertools import islice
from typing import Any

import numpy as np

from ntnfix.ntn_core.errors import InputError
from ntnfix.rx.io.files import matlab5
from ntnfix.rx.io.files.contents import ByteRange, Contents, SampleReader, matrix_shape
from ntnfix.rx.io.files.variables import Variable, from_variables, joined
from ntnfix.rx.io.settings import InputSettings

MAGIC = b"MATLAB"
HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_HDF5_OFFSETS = (0, 512)


def is_hdf5(region: ByteRange) -> bool:
    return any(region.take(offset, len(HDF5_MAGIC)) == HDF5_MAGIC for offset in _HDF5_OFFSETS)


def open_matlab(region: ByteRange, settings: InputSettings, files: ExitStack) -> Contents:
    found = _hdf5_variables(region, files) if is_hdf5(region) else list(matlab5.variables(region, files))
    return from_variables(found, settings)


def _hdf5_variables(region: ByteRange, files: ExitStack) -> list[Variable]:
    try:
        import h5py
    except ImportError:
        raise InputError("a MATLAB v7.3 file needs h5py: pip install h5py, or save it with -v7") from None
    try:
        root = files.enter_context(h5py.File(region.file, "r"))
        return list(islice(_in_group(root, "", 0), matlab5.MAX_VARIABLES))
    except (OSError, KeyError, RuntimeError, TypeError, ValueError, OverflowError):
        raise InputError("its MATLAB v7.3 data is damaged or cut short") from None


def _in_group(group: Any, prefix: str, depth: int) -> Iterator[Variable]:
    import h5py

    for name in group:
        # Links and external storage could name any other file on the machine.
        if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue
        item = group[name]
        if isinstance(item, h5py.Group) and depth < matlab5.MAX_NESTING:
            yield from _in_group(item, f"{prefix}{name}.", depth + 1)
        elif isinstance(item, h5py.Dataset) and item.size and not (item.external or item.is_virtual):
            is_complex = item.dtype.kind == "c" or item.dtype.names == ("real", "imag")
            is_other = item.attrs.get("MATLAB_class") == b"char" or "MATLAB_empty" in item.attrs
            if (is_complex or item.dtype.kind in "fiu") and not is_other:
                yield Variable(prefix + name, item.shape, is_complex, _dataset_rows(item))


def _dataset_rows(dataset: Any) -> SampleReader:
    def rows(first: int, count: int) -> np.ndarray:
        total, series, time_first = matrix_shape(dataset.shape)
        place = [slice(None)] * dataset.ndim
        if total > 1:
            place[dataset.shape.index(total)] = slice(first, first + count)
        values = np.asarray(dataset[tuple(place)])
        values = values.reshape(count, series) if time_first else values.reshape(series, count).T
        return joined(values["real"], values["imag"]) if values.dtype.names else values

    return rows
