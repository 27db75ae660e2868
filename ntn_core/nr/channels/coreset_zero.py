"""Where the MIB says that SIB1 is scheduled: CORESET 0 and search space zero (TS 38.213, 13)."""

import math
from dataclasses import dataclass
from functools import lru_cache

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.nr.channels.pdcch import Coreset
from ntnfix.ntn_core.nr.numerology import (
    RB_SUBCARRIERS,
    SSB_CENTER_SUBCARRIER,
    SSB_SUBCARRIERS,
    slots_per_frame,
)

CANDIDATES = {4: 4, 8: 2, 16: 1}  # of search space zero, by aggregation level (Table 10.1-1)


def _rows(rbs: int, symbols: tuple[int, ...], offsets: tuple[int, ...]) -> list[tuple[int, int, int]]:
    return [(rbs, count, offset) for count in symbols for offset in offsets]


# Tables 13-1 to 13-4 and 13-7 to 13-10, by the spacings in kHz of SSB and PDCCH: the rows of multiplexing
# pattern 1 as (RBs, symbols, offset in RBs), and then the pattern of the next four rows, if there are any.
_TABLES = {
    (15, 15): (
        _rows(24, (2, 3), (0, 2, 4)) + _rows(48, (1, 2, 3), (12, 16)) + _rows(96, (1, 2, 3), (38,)),
        0,
    ),
    (15, 30): (_rows(24, (2, 3), (5, 6, 7, 8)) + _rows(48, (1, 2, 3), (18, 20)), 0),
    (30, 15): (_rows(48, (1, 2, 3), (2, 6)) + _rows(96, (1, 2, 3), (28,)), 0),
    (30, 30): (_rows(24, (2, 3), (0, 1, 2, 3, 4)) + _rows(48, (1, 2), (12, 14, 16)), 0),
    (120, 60): (_rows(48, (1, 2, 3), (0, 8)) + _rows(96, (1, 2), (28,)), 2),
    (120, 120): (_rows(24, (2,), (0, 4)) + _rows(48, (1, 2), (14,)), 3),
    (240, 60): (_rows(96, (1, 2), (0, 16)), 0),
    (240, 120): (_rows(48, (1, 2), (0, 8)), 2),
}
# Tables 13-5 and 13-6, which replace those of a 30 kHz SSB in bands n79 and n104.
_WIDE_BANDS_HZ = ((4.4e9, 5e9), (6.425e9, 7.125e9))
_WIDE_TABLES = {
    (30, 15): (_rows(48, (1, 2, 3), (4,)) + _rows(96, (1, 2, 3), (0, 56)), 0),
    (30, 30): (_rows(24, (2, 3), (0, 4)) + _rows(48, (1, 2, 3), (0, 28)), 0),
}
# Tables 13-11 and 13-12, as (O, M, first symbol). Where M is 1/2 that symbol is for odd SSB indices, and
# even ones start at 0.
_NEXT = -1  # the symbol after the even index's CORESET
_OCCASIONS_FR1 = ((0, 1, 0), (0, 0.5, _NEXT), (2, 1, 0), (2, 0.5, _NEXT), (5, 1, 0), (5, 0.5, _NEXT),
                  (7, 1, 0), (7, 0.5, _NEXT), (0, 2, 0), (5, 2, 0), (0, 1, 1), (0, 1, 2), (2, 1, 1),
                  (2, 1, 2), (5, 1, 1), (5, 1, 2))  # fmt: skip
_OCCASIONS_FR2 = ((0, 1, 0), (0, 0.5, 7), (2.5, 1, 0), (2.5, 0.5, 7), (5, 1, 0), (5, 0.5, 7), (0, 0.5, _NEXT),
                  (2.5, 0.5, _NEXT), (5, 0.5, _NEXT), (7.5, 1, 0), (7.5, 0.5, 7), (7.5, 0.5, _NEXT),
                  (0, 2, 0), (5, 2, 0))  # fmt: skip


class NoSib1Error(InputError):
    """The MIB says that this SSB has no CORESET 0."""


@dataclass(frozen=True, slots=True)
class CoresetZero:
    """What the MIB says of the common channels. Their grid starts at this CORESET's lowest subcarrier."""

    scs_hz: float
    rb_count: int
    symbols: int
    offset_rbs: int  # up to the common RB that holds the SSB's lowest subcarrier
    lowest_hz: float  # of the grid's first subcarrier, from the SSB's centre
    ssb_scs_hz: float
    dmrs_position: int  # dmrs-TypeA-Position
    search_space: int  # the row of Table 13-11 or 13-12

    def coreset(self, pci: int) -> Coreset:
        return Coreset(tuple(range(self.rb_count)), self.symbols, pci, pci)

    def occasion(self, ssb_index: int) -> tuple[int, int]:
        """Return slot n0, counted from the start of an even frame, and the CORESET's first symbol.

        SIB1 may be scheduled in that slot or in the next, every 20 ms.
        """
        o, m, symbol = (_OCCASIONS_FR1 if self.scs_hz < 60e3 else _OCCASIONS_FR2)[self.search_space]
        slot = (int(o * self.scs_hz / 15e3) + int(ssb_index * m)) % (2 * slots_per_frame(self.scs_hz))
        if m < 1 and ssb_index % 2 == 0:
            return slot, 0
        return slot, self.symbols if symbol == _NEXT else symbol

    def first_crb(self, offset_to_point_a: int) -> int:
        """Return the common RB at which the grid starts, given SIB1's offsetToPointA (TS 38.211, 4.4.4.2)."""
        unit_hz = 15e3 if self.scs_hz < 60e3 else 60e3
        return int(offset_to_point_a * unit_hz // self.scs_hz) - self.offset_rbs

    @property
    def ssb_rbs(self) -> range:
        """Return the RBs of the grid that the SSB touches."""
        low = round((-SSB_CENTER_SUBCARRIER * self.ssb_scs_hz - self.lowest_hz) / self.scs_hz, 3)
        high = low + SSB_SUBCARRIERS * self.ssb_scs_hz / self.scs_hz
        return range(int(low // RB_SUBCARRIERS), math.ceil(high / RB_SUBCARRIERS))


@lru_cache(maxsize=64)
def coreset_zero(
    mib: int, k_ssb: int, ssb_scs_hz: float, ssb_frequency_hz: float | None = None
) -> CoresetZero:
    """Return what a MIB's 24 bits say, or raise InputError with the reason why SIB1 cannot be read."""
    fr1 = ssb_scs_hz < 60e3
    if k_ssb >= (24 if fr1 else 12):
        raise NoSib1Error(f"The cell has no SIB1: its MIB announces no CORESET 0 (k_SSB is {k_ssb}).")
    scs_hz = (15e3 if fr1 else 60e3) * (1 + (mib >> 16 & 1))
    row, search_space = mib >> 7 & 15, mib >> 3 & 15
    key = round(ssb_scs_hz / 1e3), round(scs_hz / 1e3)
    wide = key in _WIDE_TABLES and any(low <= (ssb_frequency_hz or 0) <= high for low, high in _WIDE_BANDS_HZ)
    rows, other_pattern = (_WIDE_TABLES if wide else _TABLES)[key]
    if other_pattern and len(rows) <= row < len(rows) + 4:
        raise InputError(
            f"The cell sends CORESET 0 beside its SSB, in multiplexing pattern {other_pattern}, "
            "and only pattern 1 can be read."
        )
    if row >= len(rows) or (not fr1 and search_space >= len(_OCCASIONS_FR2)):
        raise InputError(
            f"The cell's MIB names a reserved configuration (controlResourceSetZero {row}, "
            f"searchSpaceZero {search_space})."
        )
    rb_count, symbols, offset_rbs = rows[row]
    rb_hz = RB_SUBCARRIERS * scs_hz
    below_ssb_hz = k_ssb * (15e3 if fr1 else scs_hz) % rb_hz + offset_rbs * rb_hz
    lowest_hz = -SSB_CENTER_SUBCARRIER * ssb_scs_hz - below_ssb_hz
    dmrs_position = 2 + (mib >> 11 & 1)
    return CoresetZero(
        scs_hz, rb_count, symbols, offset_rbs, lowest_hz, ssb_scs_hz, dmrs_position, search_space
    )
