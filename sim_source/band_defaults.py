"""What the keys of [sim] default to in each band. docs/simulator.md gives the figures' sources."""

import math
from typing import Any

import numpy as np

from ntnfix.ntn_core.nr.satellite_bands import SATELLITE_BANDS, band_of_downlink

S_BAND_BELOW_HZ = 7.125e9  # the top of terrestrial FR1 (TS 38.104, 5.1), so with L and C band
KA_BAND_FROM_HZ = 14.5e9  # bands n247 and n248 end here

_LNB_MASK = ((1e2, -71.0), (1e3, -76.0), (1e4, -86.0), (1e5, -100.0))  # at 20 GHz


def _mask(quieter_db: float) -> tuple[tuple[float, float], ...]:
    """Phase noise falls with the square of the oscillator's frequency."""
    return tuple((offset_hz, level_dbc - quieter_db) for offset_hz, level_dbc in _LNB_MASK)


# TR 38.821: Set-1 at 1200 km, and the handheld's receiver and antenna.
_S_BAND = {
    "signal.scs_khz": 15,
    "link.eirp_dbw_per_mhz": 40.0,
    "link.gain_over_temperature_db": -31.6,
    "link.gas_db": 0.04,
    "link.scintillation_scale": 0.0,  # the troposphere's is negligible below 6 GHz (TR 38.811, 6.6.6)
    "access.gain_dbi": 0.0,
    "access.gain_over_temperature_db": 1.1,
    "front_end.lnb_phase_noise": _mask(19.0),
}
# The Ka band's satellites, and its VSAT's 60 cm at 11.7 GHz down and 14.25 GHz up.
_KU_BAND = {
    "signal.scs_khz": 30,
    "link.gain_over_temperature_db": 11.2,
    "link.gas_db": 0.06,
    "link.scintillation_scale": 0.73,  # grows as the frequency to the power 7/12 (ITU-R P.618)
    "access.gain_dbi": 36.7,
    "front_end.lnb_phase_noise": _mask(4.0),
}


def band_defaults(carrier_hz: float) -> dict[str, Any]:
    """Return, by dotted key, the band's spacing, and the defaults that differ from those of Ka band."""
    defaults = _S_BAND if carrier_hz < S_BAND_BELOW_HZ else _KU_BAND if carrier_hz < KA_BAND_FROM_HZ else {}
    if (number := band_of_downlink(carrier_hz)) is None:
        return defaults
    return defaults | {"signal.scs_khz": round(SATELLITE_BANDS[number].ssb_spacings_hz[0] / 1e3)}


def default_sample_rate_hz(carrier_hz: float, scs_khz: int, ssb_offset_hz: float, with_sib1: bool) -> float:
    """Return a usual rate that holds the SSB and, `with_sib1`, the 24 RBs of CORESET 0."""
    if scs_khz >= 120 or carrier_hz >= KA_BAND_FROM_HZ:
        return 61.44e6 if with_sib1 and scs_khz == 120 else 30.72e6
    rate_hz, reach_hz = 512e3 * scs_khz, 200e3 * scs_khz  # CORESET 0 ends 168 subcarriers above the centre
    while rate_hz / 2 < min(abs(ssb_offset_hz) + reach_hz, 15e6):
        rate_hz *= 2
    return rate_hz


def paired_uplink(downlink_hz: float) -> tuple[int, float]:
    """Return the satellite band, or the nearest one, and the uplink that lies in it as this downlink does."""
    middles_hz = {number: 0.5e6 * sum(band.downlink_mhz) for number, band in SATELLITE_BANDS.items()}
    nearest = min(middles_hz, key=lambda number: abs(math.log(downlink_hz / middles_hz[number])))
    number = band_of_downlink(downlink_hz) or nearest
    band = SATELLITE_BANDS[number]
    return number, 1e6 * float(np.interp(downlink_hz / 1e6, band.downlink_mhz, band.uplink_mhz))
