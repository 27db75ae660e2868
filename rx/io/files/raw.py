"""Bare interleaved IQ, and the signs that it is not of the type that it is said to be."""

import logging

import numpy as np

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.files.textfile import quoted
from ntnfix.rx.io.datatypes import component_dtype, is_datatype
from ntnfix.rx.io.files.contents import ByteRange, Contents, interleaved

_log = logging.getLogger(__name__)

_EXCERPT_BYTES = 1 << 16  # design choice: at least 4096 samples of any type, read in no time
_FEWEST_TO_JUDGE = 1024  # a share of this many values is known to 1.6 %, well inside the limits below


def open_raw(region: ByteRange, datatype: str | None) -> Contents:
    if datatype is None:
        raise InputError(
            "its sample type is unknown; give it with --datatype (cu8, ci8, ci16_le, cf32_le...)"
        )
    dtype = component_dtype(datatype)
    check_label(region, datatype)
    if region.size > 2 * dtype.itemsize:
        warn_of_partial_sample(region.size, 2 * dtype.itemsize)
    return interleaved(region, dtype)


def warn_of_other_datatype(stated: str, given: str) -> None:
    if (
        not is_datatype(stated)
        or stated.lower()[0] == "r"
        or component_dtype(stated) != component_dtype(given)
    ):
        _log.warning("The file says %s, but is read as %s, as --datatype asks.", quoted(stated), given)


def warn_of_partial_sample(size: int, sample_bytes: int) -> None:
    if size % sample_bytes:
        _log.warning("The file ends in the middle of a sample: it was cut off, or the datatype is wrong.")


def check_label(region: ByteRange, datatype: str) -> None:
    """Refuse data that is plainly of another type. Integers read as floats show later, as NaN."""
    dtype = component_dtype(datatype)
    middle = region.size // 2 // 16 * 16
    for excerpt in (region.take(middle, _EXCERPT_BYTES), region.take(0, _EXCERPT_BYTES)):
        excerpt = excerpt[: len(excerpt) // 8 * 8]
        for name, order in (("cf32_le", "<f4"), ("cf32_be", ">f4")):
            if dtype != order and _is_float_iq(np.frombuffer(excerpt, order)):
                raise InputError(f"it is read as {datatype} but holds {name}; give --datatype {name}")
        if dtype.itemsize == 1 and _has_wrong_sign(np.frombuffer(excerpt, dtype)):
            name = "ci8" if dtype.kind == "u" else "cu8"
            raise InputError(f"it is read as {datatype} but holds {name}; give --datatype {name}")
        if dtype.kind == "i" and dtype.itemsize == 2 and _has_wrong_byte_order(np.frombuffer(excerpt, dtype)):
            name = "ci16_be" if dtype == "<i2" else "ci16_le"
            raise InputError(f"it is read as {datatype} but holds {name}; give --datatype {name}")


def _has_wrong_byte_order(values: np.ndarray) -> bool:
    """Low bytes are random, so samples that are small and centred only when swapped belong that way."""
    swapped = values.byteswap().astype(float)
    if len(values) < _FEWEST_TO_JUDGE or len(np.unique(values)) < 64:
        return False
    is_centred = 0.3 < np.mean(swapped < 0) < 0.7
    return bool(is_centred and np.abs(swapped).max() < 1 << 14 and 4 * swapped.std() < values.std())


def _is_float_iq(values: np.ndarray) -> bool:
    """Other types, read as float32, have exponents all over the range in I, in Q or in both."""
    if not np.isfinite(values).all():
        return False
    for part in (values[0::2], values[1::2]):
        part = part[part != 0]
        if len(np.unique(part)) < _FEWEST_TO_JUDGE or not 0.3 < np.mean(part > 0) < 0.7:
            return False
        low, high = np.percentile(np.log2(np.abs(part)), [5, 95])
        if high - low > 16 or low < -120:
            return False
    return True


def _has_wrong_sign(values: np.ndarray) -> bool:
    """With the wrong sign, bytes shun the middle of their range. Clipped ones sit on its very ends."""
    limits = np.iinfo(values.dtype)
    from_middle = np.abs(values - (limits.min + limits.max) / 2)
    if len(values) < _FEWEST_TO_JUDGE or len(np.unique(values)) < 8:
        return False
    return bool(np.mean(from_middle < 32) < 0.02 and np.mean(from_middle > 127) < 0.5)
