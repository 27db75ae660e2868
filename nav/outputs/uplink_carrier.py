"""The uplink frequency for which a live fix gives its Doppler pre-compensation."""

from dataclasses import replace

from ntnfix.nav.settings import USUAL_UPLINK_HZ
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Epoch, Event, Fix
from ntnfix.ntn_core.nr.satellite_bands import SATELLITE_BANDS, band_of_downlink

_UNTOLD_KA_BAND = 512


class UplinkCarrier:
    """The user's setting comes first, then SIB1's frequencyInfoUL, and then the band."""

    def __init__(self, given_hz: float | None) -> None:
        self._is_given = given_hz is not None
        self._last_told: Epoch | None = None
        self._assumed_hz: float | None = None

    def apply(self, fix: Fix, epoch: Epoch) -> tuple[Fix, list[Event]]:
        """Return the fix for the right frequency, and a warning when that has to be assumed."""
        # After a handover, the last cell's SIB1 stands until the new one's has been read.
        self._last_told = self._last_told if epoch.band is None else epoch
        told = self._last_told or epoch
        if self._is_given or fix.uplink_doppler_hz is None:
            return fix, []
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
        return replace(
            fix, uplink_doppler_hz=fix.uplink_doppler_hz * (frequency_hz / USUAL_UPLINK_HZ)
        ), events


def _assume(epoch: Epoch) -> tuple[float, str]:
    number = epoch.band if epoch.band in SATELLITE_BANDS else band_of_downlink(epoch.carrier_hz or 0.0)
    if number is None or (number == _UNTOLD_KA_BAND and epoch.band is None):
        return USUAL_UPLINK_HZ, "as usual in Ka band"
    return SATELLITE_BANDS[number].uplink_middle_hz, f"the middle of band n{number}"
