"""What to assume of a signal from its frequency and sample rate alone."""

import math

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.nr.numerology import SPACINGS_HZ
from ntnfix.ntn_core.nr.raster import raster_points_hz
from ntnfix.rx.io.settings import MAX_SAMPLE_RATE_HZ

SYNC_WIDTH = 128  # subcarriers that a recording must hold: those of the PSS and SSS
_FR2_FROM_HZ = 10e9  # the satellite bands with wide spacings lie above this (TS 38.101-5, 5.1)
_FR1_HZ = (410e6, 14.5e9)  # with the Ku bands n247 and n248, which use FR1's spacings
_FR2_DOPPLER_HZ = 480e3  # 24 ppm of 20 GHz
_LEO_DOPPLER_SHARE = 24e-6  # at 600 km (TR 38.821, Table 6.1.1.1-8)
_FOUR_BLOCKS_UP_TO_HZ = 3e9  # TS 38.213, 4.1
_MIN_DOPPLER_SUBCARRIERS = 4  # a design choice: room for a radio's crystal, 15 ppm at 4 GHz
# An input this narrow is most likely an RTL-SDR's, whose crystal may be off by up to about 100 ppm.
_RTL_SDR_RATE_HZ, _RTL_SDR_SHARE = 3.2e6, 100e-6


def require_room(sample_rate_hz: float, scs_hz: float, ssb_offset_hz: float = 0.0) -> None:
    """Raise InputError unless this is an SSB's spacing and the PSS fits in the sampled band."""
    if scs_hz not in SPACINGS_HZ:
        raise InputError(f"An SSB's subcarrier spacing is 15, 30, 120 or 240 kHz, not {scs_hz / 1e3:g} kHz.")
    if not sample_rate_hz <= MAX_SAMPLE_RATE_HZ:
        raise InputError(f"The sample rate must be a number up to {MAX_SAMPLE_RATE_HZ / 1e6:g} MS/s.")
    needed_hz = SYNC_WIDTH * scs_hz + 2 * abs(ssb_offset_hz)
    if not sample_rate_hz >= needed_hz:
        where = f" {ssb_offset_hz / 1e6:+g} MHz from the centre" if ssb_offset_hz else ""
        raise InputError(
            f"The sample rate of {sample_rate_hz / 1e6:g} MS/s is too low to hold an SSB{where} "
            f"at {scs_hz / 1e3:g} kHz spacing, which needs {needed_hz / 1e6:g} MS/s."
        )


def candidate_spacings_hz(
    sample_rate_hz: float, center_frequency_hz: float | None, ssb_offset_hz: float = 0.0
) -> tuple[float, ...]:
    """Return the spacings that fit in the band, likeliest first, or raise InputError if none does."""
    if not center_frequency_hz:
        likeliest = (30e3, 15e3, 120e3, 240e3)
    elif center_frequency_hz > _FR2_FROM_HZ:
        likeliest = (120e3, 240e3, 30e3, 15e3)
    elif center_frequency_hz > _FOUR_BLOCKS_UP_TO_HZ:
        likeliest = (30e3, 15e3, 120e3, 240e3)
    else:  # The wide spacings stay in, since this may be an LNB's output.
        likeliest = (15e3, 30e3, 120e3, 240e3)
    require_room(sample_rate_hz, min(likeliest), ssb_offset_hz)
    return tuple(scs for scs in likeliest if SYNC_WIDTH * scs + 2 * abs(ssb_offset_hz) <= sample_rate_hz)


def default_max_doppler_hz(
    center_frequency_hz: float | None, scs_hz: float, sample_rate_hz: float = math.inf
) -> float:
    """Return a range of frequency offsets that holds a low orbit's Doppler shift, or a crystal's error."""
    if (center_frequency_hz or 0) > _FR2_FROM_HZ or scs_hz >= 120e3:
        return _FR2_DOPPLER_HZ
    share = _RTL_SDR_SHARE if sample_rate_hz <= _RTL_SDR_RATE_HZ else _LEO_DOPPLER_SHARE
    return max(_MIN_DOPPLER_SUBCARRIERS * scs_hz, share * (center_frequency_hz or 0))


def is_on_air(center_frequency_hz: float | None, scs_hz: float) -> bool:
    """Say whether this spacing is used at this frequency. If not, the input has been converted."""
    if not center_frequency_hz:
        return False
    return (
        center_frequency_hz > _FR2_FROM_HZ
        if scs_hz >= 120e3
        else _FR1_HZ[0] < center_frequency_hz < _FR1_HZ[1]
    )


def raster_offsets_hz(sample_rate_hz: float, center_frequency_hz: float, scs_hz: float) -> list[float]:
    """Return the raster points whose PSS the input holds, counted from its centre."""
    room_hz = (sample_rate_hz - SYNC_WIDTH * scs_hz) / 2
    points_hz = raster_points_hz(center_frequency_hz - room_hz, center_frequency_hz + room_hz, scs_hz)
    return [point_hz - center_frequency_hz for point_hz in points_hz]


def l_max_choices(center_frequency_hz: float | None, scs_hz: float) -> tuple[int, ...]:
    """Return the burst sizes to try, likeliest first. Blocks 0 to 3 of half frame 0 fit both 4 and 8."""
    if scs_hz >= 120e3:
        return (64,)
    return (4, 8) if center_frequency_hz and center_frequency_hz <= _FOUR_BLOCKS_UP_TO_HZ else (8, 4)
