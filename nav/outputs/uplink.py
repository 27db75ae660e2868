"""From a position and its error to random access: timing advance, Doppler and the formats that fit."""

from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS

_KAPPA_TC_US = 1 / 30.72  # TS 38.211, 4.1
_SPACING_FACTOR = 8  # 2^μ at 120 kHz

# Cyclic prefixes of the short preambles, in κTc × 2^−μ (TS 38.211, Table 6.3.3.1-2).
_PREFIXES = {
    "A1": 288,
    "A2": 576,
    "A3": 864,
    "B1": 216,
    "B2": 360,
    "B3": 504,
    "B4": 936,
    "C0": 1240,
    "C2": 2048,
}
_TERMINAL_ERROR_US = 7 * _KAPPA_TC_US  # the terminal's own timing error, 3.5 κTc either way

# The round-trip error that each format bears either way, when it is aimed at the middle of its window.
PRACH_HALF_WINDOW_US = {
    name: (prefix * _KAPPA_TC_US / _SPACING_FACTOR - _TERMINAL_ERROR_US) / 2
    for name, prefix in _PREFIXES.items()
}
TE_NTN_US = 7.5 * _KAPPA_TC_US  # TS 38.133, Table 7.1C.2-2, at 120 kHz
# Te_NTN covers the terminal's own timing error too. This is what remains for the position and the orbit.
TE_NTN_ROOM_US = TE_NTN_US - _TERMINAL_ERROR_US / 2


def round_trip_us(one_way_m: float) -> float:
    return 2e6 * one_way_m / SPEED_OF_LIGHT_MPS


def doppler_precompensation_hz(range_rate_mps: float, uplink_frequency_hz: float) -> float:
    """Return what to add to the uplink carrier so that it arrives true: positive while the range grows."""
    return uplink_frequency_hz * range_rate_mps / (SPEED_OF_LIGHT_MPS - range_rate_mps)


def safe_prach_formats(timing_advance_95_us: float) -> tuple[str, ...]:
    return tuple([name for name, half_us in PRACH_HALF_WINDOW_US.items() if half_us > timing_advance_95_us])
