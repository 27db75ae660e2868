"""The satellite bands: their frequencies (TS 38.101-5, 5.2) and their SSB patterns (5.4.3)."""

from typing import NamedTuple

from ntnfix.ntn_core.nr.channels.prach import formats_in
from ntnfix.ntn_core.nr.numerology import CASES, is_fr2


class SatelliteBand(NamedTuple):
    downlink_mhz: tuple[float, float]
    uplink_mhz: tuple[float, float]
    ssb_cases: tuple[str, ...] = ("A",)  # the usual one first

    @property
    def uplink_middle_hz(self) -> float:
        return sum(self.uplink_mhz) / 2 * 1e6

    @property
    def ssb_spacings_hz(self) -> tuple[float, ...]:
        return tuple(CASES[name].scs_hz for name in self.ssb_cases)

    @property
    def prach_formats(self) -> tuple[str, ...]:
        return formats_in(is_fr2(self.ssb_spacings_hz[0]))

    def ssb_case(self, scs_hz: float) -> str | None:
        """Return the pattern that the band has at this spacing, if it has any."""
        return next((name for name in self.ssb_cases if CASES[name].scs_hz == scs_hz), None)


# Of bands that share a downlink, the one to assume comes first.
SATELLITE_BANDS = {
    248: SatelliteBand((10700.0, 12750.0), (14000.0, 14500.0), ("C", "A")),
    247: SatelliteBand((10700.0, 12750.0), (13750.0, 14000.0), ("C", "A")),
    254: SatelliteBand((2483.5, 2500.0), (1610.0, 1626.5), ("A", "C")),
    255: SatelliteBand((1525.0, 1559.0), (1626.5, 1660.5), ("A", "B")),
    256: SatelliteBand((2170.0, 2200.0), (1980.0, 2010.0), ("A", "B")),
    253: SatelliteBand((1518.0, 1525.0), (1668.0, 1675.0)),
    252: SatelliteBand((2180.0, 2200.0), (2000.0, 2020.0)),
    251: SatelliteBand((1518.0, 1559.0), (1626.5, 1660.5), ("A", "B")),
    250: SatelliteBand((1518.0, 1559.0), (1668.0, 1675.0)),
    512: SatelliteBand((17300.0, 20200.0), (27500.0, 30000.0), ("D", "E")),
    511: SatelliteBand((17300.0, 20200.0), (28350.0, 30000.0), ("D", "E")),
    510: SatelliteBand((17300.0, 20200.0), (27500.0, 28350.0), ("D", "E")),
}


def band_of_downlink(frequency_hz: float) -> int | None:
    for number, band in SATELLITE_BANDS.items():
        if band.downlink_mhz[0] <= frequency_hz / 1e6 <= band.downlink_mhz[1]:
            return number
    return None
