"""Downlink control information of format 1_0, in a common search space (TS 38.212, 7.3.1.2.1).

The SI-RNTI schedules system information. Any other RNTI is taken as an RA-RNTI, which schedules a
random-access response.
"""

from dataclasses import dataclass

import numpy as np

from ntnfix.ntn_core.nr.coding.crc import bits_of, value_of

SI_RNTI = 0xFFFF

_COMMON_FIELDS = (("time_row", 4), ("interleaved", 1), ("mcs", 5))
_SI_FIELDS = (*_COMMON_FIELDS, ("rv", 2), ("si_indicator", 1))
_RESPONSE_FIELDS = (*_COMMON_FIELDS, ("scaling", 2), ("sfn_bits", 2))
_FIXED_BITS = 28  # all but the frequency allocation, reserved bits included


@dataclass(frozen=True, slots=True)
class Dci:
    first_rb: int  # virtual RBs, counted from the CORESET's lowest
    rb_count: int
    time_row: int = 0  # counted from 0
    interleaved: int = 0
    mcs: int = 0
    rv: int = 0  # SI-RNTI: the redundancy version
    si_indicator: int = 0  # SI-RNTI: 0 for SIB1, and 1 for an SI message
    scaling: int = 0  # RA-RNTI: the block is halved this many times
    sfn_bits: int = 0  # RA-RNTI: the SFN's two low bits at the preamble, if the window is over 10 ms


def dci_size(band_rbs: int) -> int:
    """Return the payload's bits. `band_rbs` is the width of CORESET 0, here and below."""
    return (band_rbs * (band_rbs + 1) // 2 - 1).bit_length() + _FIXED_BITS


def pack_dci(dci: Dci, rnti: int, band_rbs: int) -> np.ndarray:
    if not 0 <= dci.first_rb < dci.first_rb + dci.rb_count <= band_rbs:
        raise ValueError(f"{dci} does not fit in {band_rbs} RBs")
    if dci.rb_count - 1 <= band_rbs // 2:  # TS 38.214, 5.1.2.2.2
        value = band_rbs * (dci.rb_count - 1) + dci.first_rb
    else:
        value = band_rbs * (band_rbs - dci.rb_count + 1) + band_rbs - 1 - dci.first_rb
    reserved = _FIXED_BITS
    for name, width in _SI_FIELDS if rnti == SI_RNTI else _RESPONSE_FIELDS:
        value, reserved = value << width | getattr(dci, name), reserved - width
    return bits_of(value << reserved, dci_size(band_rbs))


def unpack_dci(payload: np.ndarray, rnti: int, band_rbs: int) -> Dci | None:
    """Return the fields, or None if the allocation is one that no gNB can send."""
    value, left, fields = value_of(payload), _FIXED_BITS, {}
    if value >> left >= band_rbs * (band_rbs + 1) // 2:
        return None
    extra_rbs, first_rb = divmod(value >> left, band_rbs)
    if first_rb + extra_rbs >= band_rbs:
        extra_rbs, first_rb = band_rbs - extra_rbs, band_rbs - 1 - first_rb
    for name, width in _SI_FIELDS if rnti == SI_RNTI else _RESPONSE_FIELDS:
        left -= width
        fields[name] = value >> left & (1 << width) - 1
    return Dci(first_rb, extra_rbs + 1, **fields)
