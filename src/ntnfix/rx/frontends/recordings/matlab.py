"""MATLAB files: which variable holds the samples, and which their rate and frequency."""

import logging
import math
import re
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import islice
from typing import Any

import numpy as np

from ntnfix.ntn_core.errors import InputError
from ntnfix.rx.frontends.recordings import matlab5
from ntnfix.rx.frontends.recordings.contents import Contents, Reader, Region, from_matrix, matrix_shape
from ntnfix.rx.frontends.recordings.matlab5 import Variable
from ntnfix.rx.frontends.settings import InputSettings

_log = logging.getLogger(__name__)

MAGIC = b"MATLAB"
HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_HDF5_OFFSETS = (0, 512)

_SAMPLE_NAMES = re.compile(r"(rx|tx)?(waveform|wave|iq|iqdata|samples|signal)")
_UNIT = r"(?:in)?(?P<unit>[kmg]?)(?:hz|sps)"
_RATE_NAMES = re.compile(rf"(fs|sr|samprate|samplerate|sampling(rate|freq|frequency))({_UNIT})?")
_FREQUENCY_NAMES = re.compile(rf"(fc|(input)?(center|centre|carrier)(freq|frequency)?)({_UNIT})?")
_PREFIXES = {"k": 1e3, "m": 1e6, "g": 1e9}
# A smaller figure with no unit in its name is in some unit that we cannot know.
_LEAST_HZ = 1e4


def is_hdf5(region: Region) -> bool:
    return any(region.take(offset, len(HDF5_MAGIC)) == HDF5_MAGIC for offset in _HDF5_OFFSETS)


def open_matlab(region: Region, settings: InputSettings, files: ExitStack) -> Contents:
    found = _hdf5_variables(region, files) if is_hdf5(region) else list(matlab5.variables(region, files))
    chosen = _samples_among(found, settings.variable)
    contents = from_matrix(chosen.rows, chosen.shape, datatype_given=settings.datatype is not None)
    contents.sample_rate_hz = _stated_hz(found, _RATE_NAMES)
    contents.center_frequency_hz = _stated_hz(found, _FREQUENCY_NAMES)
    return contents


def _plain_name(variable: Variable) -> str:
    return variable.name.rpartition(".")[2].replace("_", "").lower()


def _samples_among(found: list[Variable], wanted: str | None) -> Variable:
    arrays = [variable for variable in found if math.prod(variable.shape) > 1]
    if wanted is not None:
        for variable in arrays:
            if variable.name == wanted:
                return variable
        names = ", ".join(variable.name for variable in arrays[:12])
        raise InputError(f"it has no array named {wanted}; it has {names or 'none'}")
    if not arrays:
        raise InputError("it holds no array of numbers")

    def merit(variable: Variable) -> tuple[bool, bool, int]:
        return variable.is_complex, bool(_SAMPLE_NAMES.fullmatch(_plain_name(variable))), max(variable.shape)

    chosen = max(arrays, key=merit)
    if sum(merit(variable)[:2] == merit(chosen)[:2] for variable in arrays) > 1:
        _log.warning("Reading the variable %s; input.variable chooses another.", chosen.name)
    return chosen


def _stated_hz(found: list[Variable], names: re.Pattern[str]) -> float | None:
    for variable in found:
        match = names.fullmatch(_plain_name(variable))
        if match and math.prod(variable.shape) == 1 and not variable.is_complex:
            value_hz = float(variable.rows(0, 1)[0, 0]) * _PREFIXES.get(match["unit"], 1.0)
            if value_hz >= _LEAST_HZ:
                return value_hz
    return None


def _hdf5_variables(region: Region, files: ExitStack) -> list[Variable]:
    import h5py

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


def _dataset_rows(dataset: Any) -> Reader:
    def rows(first: int, count: int) -> np.ndarray:
        total, series, time_first = matrix_shape(dataset.shape)
        place = [slice(None)] * dataset.ndim
        if total > 1:
            place[dataset.shape.index(total)] = slice(first, first + count)
        values = np.asarray(dataset[tuple(place)])
        values = values.reshape(count, series) if time_first else values.reshape(series, count).T
        return matlab5.joined(values["real"], values["imag"]) if values.dtype.names else values

    return rows
