"""The synchronisation raster: the frequencies on which an SSB may be centred (TS 38.104, 5.4.3.1)."""

import math

from ntnfix.ntn_core.nr.numerology import CASES, Case, cases_for
from ntnfix.ntn_core.nr.satellite_bands import SATELLITE_BANDS

_MIDDLE_FROM_HZ, _UPPER_FROM_HZ = 3e9, 24.25e9
# Bands n510 to n512 use every twelfth point at 120 kHz, from GSCN 17448, and every 24th at 240 kHz, from
# 17472 (TS 38.101-5, 5.4.3).
_KA_DOWNLINK_HZ = (17.3e9, 20.2e9)
_KA_STEPS = {120e3: 12, 240e3: 24}
_MIDDLE_FIRST_GSCN = 7499


def ssb_case(scs_hz: float, frequency_hz: float) -> Case:
    """Return the pattern that a satellite band has at this spacing (TS 38.101-5, 5.4.3); elsewhere, not B."""
    for band in SATELLITE_BANDS.values():
        lowest_mhz, highest_mhz = band.downlink_mhz
        if lowest_mhz <= frequency_hz / 1e6 <= highest_mhz and (name := band.ssb_case(scs_hz)):
            return CASES[name]
    return cases_for(scs_hz)[-1]


def raster_points_hz(lowest_hz: float, highest_hz: float, scs_hz: float) -> list[float]:
    """Return, in ascending order, the points between two frequencies that an SSB of this spacing may use."""

    def steps(origin_hz: float, step_hz: float, end_hz: float) -> list[tuple[int, float]]:
        first = max(0, math.ceil((lowest_hz - origin_hz) / step_hz))
        last = math.floor((min(highest_hz, end_hz - 1) - origin_hz) / step_hz)
        return [(n, origin_hz + n * step_hz) for n in range(first, last + 1)]

    points_hz = [hz for m in (1, 3, 5) for _, hz in steps(1.2e6 + m * 50e3, 1.2e6, _MIDDLE_FROM_HZ)]
    for n, hz in steps(_MIDDLE_FROM_HZ, 1.44e6, _UPPER_FROM_HZ):
        in_ka_band = _KA_DOWNLINK_HZ[0] <= hz <= _KA_DOWNLINK_HZ[1]
        if not in_ka_band or (_MIDDLE_FIRST_GSCN + n) % _KA_STEPS.get(scs_hz, 1) == 0:
            points_hz.append(hz)
    return sorted(points_hz + [hz for _, hz in steps(24250.08e6, 17.28e6, math.inf)])
