"""The frequencies of the satellite bands (TS 38.101-5, 5.2)."""

from typing import NamedTuple


class SatelliteBand(NamedTuple):
    downlink_mhz: tuple[float, float]
    uplink_mhz: tuple[float, float]

    @property
    def uplink_middle_hz(self) -> float:
        return sum(self.uplink_mhz) / 2 * 1e6


# Of bands that share a downlink, the widest comes first.
SATELLITE_BANDS = {
    248: SatelliteBand((10700.0, 12750.0), (14000.0, 14500.0)),
    247: SatelliteBand((10700.0, 12750.0), (13750.0, 14000.0)),
    254: SatelliteBand((2483.5, 2500.0), (1610.0, 1626.5)),
    255: SatelliteBand((1525.0, 1559.0), (1626.5, 1660.5)),
    256: SatelliteBand((2170.0, 2200.0), (1980.0, 2010.0)),
    512: SatelliteBand((17300.0, 20200.0), (27500.0, 30000.0)),
    511: SatelliteBand((17300.0, 20200.0), (28350.0, 30000.0)),
    510: SatelliteBand((17300.0, 20200.0), (27500.0, 28350.0)),
}


def band_of_downlink(frequency_hz: float) -> int | None:
    for number, band in SATELLITE_BANDS.items():
        if band.downlink_mhz[0] <= frequency_hz / 1e6 <= band.downlink_mhz[1]:
            return number
    return None
