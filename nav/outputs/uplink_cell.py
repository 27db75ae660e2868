"""A fix's uplink figures for the serving cell: its frequency, its PRACH formats and its Te_NTN."""

import math
from dataclasses import replace
from functools import lru_cache

from ntnfix.nav.outputs.uplink import USUAL_CELL, timing_limits
from ntnfix.nav.settings import USUAL_UPLINK_HZ
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Epoch, Event, Fix
from ntnfix.ntn_core.nr.cell_profile import CellProfile
from ntnfix.ntn_core.nr.numerology import SPACINGS_HZ
from ntnfix.ntn_core.nr.satellite_bands import SATELLITE_BANDS, band_of_downlink

_UNTOLD_KA_BAND = 512
_UPLINK_SPACINGS_HZ = (15e3, 30e3, 60e3, 120e3)


class UplinkCell:
    """For the frequency, the user's setting comes first, then SIB1's frequencyInfoUL, and then the band."""

    def __init__(self, given_hz: float | None) -> None:
        self._is_given = given_hz is not None
        self._last_told: Epoch | None = None
        self._assumed_hz: float | None = None

    def apply(self, fix: Fix, epoch: Epoch) -> tuple[Fix, list[Event]]:
        """Return the fix for this cell, and a warning when its frequency has to be assumed."""
        # After a handover, the last cell's SIB1 stands until the new one's has been read.
        self._last_told = self._last_told if epoch.band is None else epoch
        told = self._last_told or epoch
        if self._is_given or fix.uplink_doppler_hz is None:
            return _judged(fix, profile_of(told), fix.uplink_doppler_hz), []
        events = []
        if (frequency_hz := told.uplink_carrier_hz) is None:
            frequency_hz, reason = _assume(told)
            if frequency_hz != self._assumed_hz and epoch.carrier_hz is not None:
                self._assumed_hz = frequency_hz
                text = (
                    f"No SIB1 has given the uplink's frequency, so its Doppler shift is for "
                    f"{frequency_hz / 1e6:g} MHz, {reason}. Set uplink_frequency_hz in [nav] to change it."
                )
                events.append(Event(epoch.time_s, EventCode.UPLINK_ASSUMED, text, warning=True))
        # The navigator has worked with the usual frequency, and the shift is in proportion.
        return _judged(
            fix, profile_of(told), fix.uplink_doppler_hz * (frequency_hz / USUAL_UPLINK_HZ)
        ), events


def profile_of(epoch: Epoch) -> CellProfile:
    """Return the spacings that an epoch gives. The band's usual ones stand in for any that cannot be."""
    return _profile(_band(epoch), epoch.ssb_scs_hz, epoch.uplink_scs_hz, epoch.prach_scs_hz)


@lru_cache(maxsize=1)
def _profile(
    band: int | None, ssb_hz: float | None, uplink_hz: float | None, prach_hz: float | None
) -> CellProfile:
    usual_hz = USUAL_CELL.ssb_scs_hz if band is None else SATELLITE_BANDS[band].ssb_spacings_hz[0]
    cell = CellProfile.assumed(None, _one_of(SPACINGS_HZ, ssb_hz, usual_hz))
    uplink_hz = _one_of(_UPLINK_SPACINGS_HZ, uplink_hz, cell.uplink_scs_hz)
    return replace(
        cell, uplink_scs_hz=uplink_hz, prach_scs_hz=_one_of(_UPLINK_SPACINGS_HZ, prach_hz, uplink_hz)
    )


def _one_of(choices_hz: tuple[float, ...], given_hz: float | None, usual_hz: float) -> float:
    return given_hz if given_hz is not None and given_hz in choices_hz else usual_hz


def _judged(fix: Fix, cell: CellProfile, doppler_hz: float | None) -> Fix:
    if fix.timing_advance_95_us is None:
        return replace(fix, uplink_doppler_hz=doppler_hz)
    limits, bound_us = timing_limits(cell), fix.timing_advance_95_us if fix.may_transmit else math.inf
    return replace(
        fix,
        uplink_doppler_hz=doppler_hz,
        prach_formats=limits.safe_formats(bound_us),
        meets_te_ntn=bound_us < limits.te_ntn_room_us,
        prach_windows_us=limits.half_windows_us,
        te_ntn_us=limits.te_ntn_us,
    )


def _band(epoch: Epoch) -> int | None:
    return epoch.band if epoch.band in SATELLITE_BANDS else band_of_downlink(epoch.carrier_hz or 0.0)


def _assume(epoch: Epoch) -> tuple[float, str]:
    number = _band(epoch)
    if number is None or (number == _UNTOLD_KA_BAND and epoch.band is None):
        return USUAL_UPLINK_HZ, "as usual in Ka band"
    return SATELLITE_BANDS[number].uplink_middle_hz, f"the middle of band n{number}"
