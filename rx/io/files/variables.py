"""Files of named arrays (MATLAB, HDF5, .npz): which holds the samples, and which their rate and frequency."""

import logging
import math
import re
from dataclasses import dataclass

import numpy as np

from ntnfix.ntn_core.errors import InputError
from ntnfix.rx.io.files.contents import Contents, SampleReader, from_matrix
from ntnfix.rx.io.settings import InputSettings

_log = logging.getLogger(__name__)

_SAMPLE_NAMES = re.compile(r"(rx|tx)?(waveform|wave|iq|iqdata|samples|signal)")
_PART_NAMES = (("i", "q"), ("idata", "qdata"), ("re", "im"), ("real", "imag"))
_UNIT = r"(?:in)?(?P<unit>[kmg]?)(?:hz|sps)"
_RATE_NAMES = re.compile(rf"(fs|sr|samprate|samplerate|sampling(rate|freq|frequency))({_UNIT})?")
_FREQUENCY_NAMES = re.compile(rf"(fc|(input)?(center|centre|carrier)(freq|frequency)?)({_UNIT})?")
_PREFIXES = {"k": 1e3, "m": 1e6, "g": 1e9}
# A smaller figure with no unit in its name is in some unit that we cannot know.
_LEAST_HZ = 1e4


@dataclass(frozen=True, slots=True)
class Variable:
    """A numeric array. A structure's field is named `structure.field`."""

    name: str
    shape: tuple[int, ...]  # in C order, the reverse of MATLAB's
    is_complex: bool
    rows: SampleReader  # (count, series)


def from_variables(found: list[Variable], settings: InputSettings) -> Contents:
    chosen = _samples_among(found, settings.variable)
    contents = from_matrix(chosen.rows, chosen.shape, datatype_given=settings.datatype is not None)
    contents.sample_rate_hz = _stated_hz(found, _RATE_NAMES)
    contents.center_frequency_hz = _stated_hz(found, _FREQUENCY_NAMES)
    return contents


def joined(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    samples = np.empty(real.shape, np.result_type(real, imaginary, np.complex64))
    samples.real, samples.imag = real, imaginary
    return samples


def _paired(arrays: list[Variable]) -> Variable | None:
    """Return I and Q as one variable, where they were saved apart."""
    real = {_plain_name(variable): variable for variable in arrays if not variable.is_complex}
    for names in _PART_NAMES:
        i, q = map(real.get, names)
        if i is not None and q is not None and i.shape == q.shape:
            break
    else:
        return None
    return Variable(f"{i.name}+j{q.name}", i.shape, True, lambda *span: joined(i.rows(*span), q.rows(*span)))


def _plain_name(variable: Variable) -> str:
    return variable.name.rpartition(".")[2].replace("_", "").lower()


def _samples_among(found: list[Variable], wanted: str | None) -> Variable:
    arrays = [variable for variable in found if math.prod(variable.shape) > 1]
    if (pair := _paired(arrays)) is not None:
        arrays.append(pair)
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
