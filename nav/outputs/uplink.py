"""From a position and its error to random access: timing advance, Doppler and the formats that fit."""

from functools import lru_cache
from typing import NamedTuple

from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.nr.cell_profile import CellProfile


class TimingLimits(NamedTuple):
    """The round-trip errors that a cell bears, either way."""

    half_windows_us: tuple[tuple[str, float], ...]  # of each format, when it is aimed at its window's middle
    te_ntn_us: float
    te_ntn_room_us: float  # what the terminal's own timing error leaves for the position and the orbit

    def safe_formats(self, timing_advance_95_us: float) -> tuple[str, ...]:
        return tuple([name for name, half_us in self.half_windows_us if half_us > timing_advance_95_us])


@lru_cache(maxsize=16)
def timing_limits(cell: CellProfile) -> TimingLimits:
    halves_us = tuple((name, round(0.5e6 * window_s, 4)) for name, window_s in cell.prach_windows_s.items())
    return TimingLimits(
        halves_us, round(1e6 * cell.te_ntn_s, 4), 1e6 * (cell.te_ntn_s - cell.terminal_error_s)
    )


# The paper's Ka-band cell, which stands in while nothing is known of the real one.
USUAL_CELL = CellProfile.assumed(None, 120e3)
_USUAL_LIMITS = timing_limits(USUAL_CELL)
PRACH_HALF_WINDOW_US = dict(_USUAL_LIMITS.half_windows_us)
TE_NTN_US, TE_NTN_ROOM_US = _USUAL_LIMITS.te_ntn_us, _USUAL_LIMITS.te_ntn_room_us
safe_prach_formats = _USUAL_LIMITS.safe_formats


def round_trip_us(one_way_m: float) -> float:
    return 2e6 * one_way_m / SPEED_OF_LIGHT_MPS


def doppler_precompensation_hz(range_rate_mps: float, uplink_frequency_hz: float) -> float:
    """Return what to add to the uplink carrier so that it arrives true: positive while the range grows."""
    return uplink_frequency_hz * range_rate_mps / (SPEED_OF_LIGHT_MPS - range_rate_mps)
