"""Sample types in SigMF's spelling, and their conversion to complex64 of a harmless size."""

import math
import re
from dataclasses import dataclass

import numpy as np

from ntnfix.ntn_core.errors import InputError

_SPELLING = re.compile(r"([cr])(f32|f64|[iu](?:8|16|32))(?:_(le|be))?")
# Other programs' names for the same types.
_ALIASES = {
    "cs8": "ci8", "cs16": "ci16", "cs32": "ci32", "sc8": "ci8", "sc16": "ci16", "fc32": "cf32",
    "fc64": "cf64", "cfile": "cf32", "complex64": "cf32", "complex128": "cf64",
    "u8": "cu8", "s8": "ci8", "s16": "ci16", "s32": "ci32", "f32": "cf32",  # SatDump's
}  # fmt: skip


def is_datatype(name: str) -> bool:
    return _SPELLING.fullmatch(_ALIASES.get(name.lower(), name.lower())) is not None


def component_dtype(datatype: str) -> np.dtype:
    """Return the type of I and of Q. Without `_le` or `_be` it is little-endian."""
    name = datatype.strip().lower()
    match = _SPELLING.fullmatch(_ALIASES.get(name, name))
    if match is None:
        raise InputError(
            f"{datatype[:40]!r} is not a datatype; use cu8, ci8, ci16_le, cf32_le, cf64_le or the like"
        )
    if match[1] == "r":
        raise InputError(f"the samples are real ({name}), and an SSB can be found only in complex IQ")
    return np.dtype(f"{'>' if match[3] == 'be' else '<'}{match[2][0]}{int(match[2][1:]) // 8}")


@dataclass(frozen=True, slots=True)
class SampleScale:
    """What brings stored values to a zero mean and a peak near 1, whose powers fit in float32."""

    offset: float = 0.0
    exponent: int = 0  # a power of two scales without rounding

    @classmethod
    def of(cls, lowest: float, highest: float, mean: float) -> "SampleScale":
        # IQ that is never negative is unsigned, whatever its type and however many of its bits are used.
        offset = mean if lowest >= 0 and highest > lowest else 0.0
        return cls(offset, -math.frexp(max(highest - offset, offset - lowest))[1])

    def to_complex(self, values: np.ndarray, *, in_place: bool = False) -> np.ndarray:
        """Return values (..., 2), I before Q, as complex64 (...). `in_place` may spoil `values`."""
        narrow = values.itemsize <= 2 or (values.dtype.kind == "f" and values.itemsize == 4)
        work: np.ndarray = values.astype(np.float32 if narrow else np.float64, order="C", copy=not in_place)
        if self.offset:
            work -= self.offset
        with np.errstate(over="ignore", invalid="ignore"):
            # In two steps where the factor itself would not fit the type.
            halves = (self.exponent // 2, self.exponent - self.exponent // 2)
            for exponent in halves if abs(self.exponent) > 100 else (self.exponent,):
                work *= 2.0**exponent
            return work.astype(np.float32, copy=False).view(np.complex64)[..., 0]
