"""Downlink control information of formats 1_0 and 0_0, in a common search space (TS 38.212, 7.3.1).

`pack_dci` serves the SI-RNTI, and takes any other as an RA-RNTI. `pack_terminal_dci` serves a terminal's own
TC-RNTI or C-RNTI, which share their layouts. `band_rbs` is the width of CORESET 0, and `uplink_rbs` that of
the initial uplink bandwidth part.
"""

from dataclasses import dataclass

import numpy as np

from ntnfix.ntn_core.nr.coding.crc import bits_of, value_of

SI_RNTI = 0xFFFF

Layout = tuple[tuple[str, int], ...]  # names and widths, first field first; "" is a field that is not used

_COMMON = (("time_row", 4), ("interleaved", 1), ("mcs", 5))
_HARQ = (("ndi", 1), ("rv", 2), ("harq_process", 4))
# What follows the frequency allocation.
_SI = (*_COMMON, ("rv", 2), ("si_indicator", 1), ("", 15))
_RESPONSE = (*_COMMON, ("scaling", 2), ("sfn_bits", 2), ("", 14))
_ASSIGNMENT = (*_COMMON, *_HARQ, ("", 4), ("pucch_resource", 3), ("feedback_timing", 3))
_ORDER = (("preamble_index", 6), ("", 1), ("ssb_index", 6), ("mask_index", 4), ("", 10))
_GRANT = (("time_row", 4), ("hopping", 1), ("mcs", 5), *_HARQ, ("tpc", 2))
_FIXED_BITS, _ASSIGNMENT_BITS, _GRANT_BITS = 28, 27, 19
_STEADY_POWER = 1  # the TPC command of 0 dB
_TWO_HOP_BITS_FROM_RBS = 50  # TS 38.213, Table 8.3-1


@dataclass(frozen=True, slots=True)
class Dci:
    """Format 1_0, which schedules a PDSCH."""

    first_rb: int  # virtual RBs, counted from the CORESET's lowest
    rb_count: int
    time_row: int = 0  # counted from 0
    interleaved: int = 0
    mcs: int = 0
    rv: int = 0  # the redundancy version
    si_indicator: int = 0  # SI-RNTI: 0 for SIB1, and 1 for an SI message
    scaling: int = 0  # RA-RNTI: the block is halved this many times
    sfn_bits: int = 0  # RA-RNTI: reserved, but in shared spectrum the SFN's low bits at the preamble
    ndi: int = 0  # it toggles when a HARQ process gets a new block
    harq_process: int = 0
    pucch_resource: int = 0
    feedback_timing: int = 0  # the acknowledgement comes one slot more than this later, and K_offset


@dataclass(frozen=True, slots=True)
class UplinkDci:
    """Format 0_0, or the grant of a random-access response. Either schedules a PUSCH."""

    first_rb: int  # within the initial uplink bandwidth part
    rb_count: int
    time_row: int = 0
    mcs: int = 0
    rv: int = 0
    ndi: int = 0
    harq_process: int = 0
    hop: int | None = None  # with frequency hopping, the row of TS 38.213, Table 8.3-1


@dataclass(frozen=True, slots=True)
class PdcchOrder:
    """The gNB's demand for a preamble. Index 0 leaves the choice to the terminal."""

    preamble_index: int = 0
    ssb_index: int = 0
    mask_index: int = 0


TerminalDci = Dci | UplinkDci | PdcchOrder


def dci_size(band_rbs: int) -> int:
    """Return the payload's bits. Format 0_0 is padded or truncated to the same (7.3.1.0)."""
    return allocation_bits(band_rbs) + _FIXED_BITS


def pack_dci(dci: Dci, rnti: int, band_rbs: int) -> np.ndarray:
    value = _indication(dci.first_rb, dci.rb_count, band_rbs)
    return bits_of(append_fields(value, _SI if rnti == SI_RNTI else _RESPONSE, dci), dci_size(band_rbs))


def unpack_dci(payload: np.ndarray, rnti: int, band_rbs: int) -> Dci | None:
    """Return the fields, or None if the allocation is one that no gNB can send."""
    value, fields = split_fields(value_of(payload), _SI if rnti == SI_RNTI else _RESPONSE)
    rbs = _allocation(value, band_rbs)
    return rbs and Dci(*rbs, **fields)


def pack_terminal_dci(dci: TerminalDci, band_rbs: int, uplink_rbs: int) -> np.ndarray:
    width = allocation_bits(band_rbs)
    if isinstance(dci, PdcchOrder):
        value = append_fields((2 << width) - 1, _ORDER, dci)
    elif isinstance(dci, Dci):
        value = append_fields(
            1 << width | _indication(dci.first_rb, dci.rb_count, band_rbs), _ASSIGNMENT, dci
        )
    else:
        width, padding = _grant_widths(band_rbs, uplink_rbs)
        value = pack_uplink_allocation(dci, uplink_rbs, width)
        value = append_fields(value, _GRANT, dci, hopping=dci.hop is not None, tpc=_STEADY_POWER) << padding
    return bits_of(value, dci_size(band_rbs))


def unpack_terminal_dci(payload: np.ndarray, band_rbs: int, uplink_rbs: int) -> TerminalDci | None:
    """Return the fields, or None if the allocation is one that no gNB can send."""
    value = value_of(payload[1:])
    if not payload[0]:
        width, padding = _grant_widths(band_rbs, uplink_rbs)
        value, fields = split_fields(value >> padding, _GRANT)
        return unpack_uplink_allocation(value, uplink_rbs, width, fields)
    if value >> _ASSIGNMENT_BITS == (1 << allocation_bits(band_rbs)) - 1:
        return PdcchOrder(**split_fields(value, _ORDER)[1])
    value, fields = split_fields(value, _ASSIGNMENT)
    rbs = _allocation(value, band_rbs)
    return rbs and Dci(*rbs, **fields)


def allocation_bits(rbs: int) -> int:
    return (rbs * (rbs + 1) // 2 - 1).bit_length()


def pack_uplink_allocation(dci: UplinkDci, uplink_rbs: int, width: int) -> int:
    """Return the frequency field. With hopping, its first bits choose the second hop (TS 38.214, 6.3)."""
    width -= 0 if dci.hop is None else _hop_bits(uplink_rbs)
    value = _indication(dci.first_rb, dci.rb_count, uplink_rbs)
    if value >> width or (dci.hop or 0) >> _hop_bits(uplink_rbs):
        raise ValueError(f"{dci} does not fit in its frequency field")
    return (dci.hop or 0) << width | value


def unpack_uplink_allocation(
    value: int, uplink_rbs: int, width: int, fields: dict[str, int]
) -> UplinkDci | None:
    """Return the grant with this frequency field, given its other fields. Power commands are not kept."""
    hop = None
    if fields["hopping"]:
        hop, value = divmod(value, 1 << max(width - _hop_bits(uplink_rbs), 0))
    rbs = _allocation(value, uplink_rbs)
    kept = {name: field for name, field in fields.items() if name not in ("hopping", "tpc")}
    return rbs and UplinkDci(*rbs, hop=hop, **kept)


def append_fields(value: int, layout: Layout, source: object, **given: int) -> int:
    """Return `value` followed by the fields, which are `given` or else attributes of `source`."""
    for name, width in layout:
        field = given[name] if name in given else getattr(source, name) if name else 0
        if field >> width:
            raise ValueError(f"{name} = {field} does not fit in {width} bits")
        value = value << width | field
    return value


def split_fields(value: int, layout: Layout) -> tuple[int, dict[str, int]]:
    """Undo `append_fields`."""
    fields = {}
    for name, width in reversed(layout):
        value, fields[name] = divmod(value, 1 << width)
    fields.pop("", None)
    return value, fields


def _hop_bits(uplink_rbs: int) -> int:
    return 1 if uplink_rbs < _TWO_HOP_BITS_FROM_RBS else 2


def _grant_widths(band_rbs: int, uplink_rbs: int) -> tuple[int, int]:
    """Return the bits of format 0_0's frequency field, and of its padding."""
    room = dci_size(band_rbs) - 1 - _GRANT_BITS
    width = min(allocation_bits(uplink_rbs), room)
    return width, room - width


def _indication(first_rb: int, rb_count: int, rbs: int) -> int:
    """Return the resource indication value (TS 38.214, 5.1.2.2.2)."""
    if not 0 <= first_rb < first_rb + rb_count <= rbs:
        raise ValueError(f"{rb_count} RBs from {first_rb} do not fit in {rbs} RBs")
    if rb_count - 1 <= rbs // 2:
        return rbs * (rb_count - 1) + first_rb
    return rbs * (rbs - rb_count + 1) + rbs - 1 - first_rb


def _allocation(value: int, rbs: int) -> tuple[int, int] | None:
    if value >= rbs * (rbs + 1) // 2:
        return None
    extra_rbs, first_rb = divmod(value, rbs)
    return (
        (first_rb, extra_rbs + 1) if first_rb + extra_rbs < rbs else (rbs - 1 - first_rb, rbs - extra_rbs + 1)
    )
