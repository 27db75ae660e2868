"""What is measured of a satellite. Each measurement is a quantity of the geometry plus some of the states.

A new one is a class here, listed in `MEASUREMENTS`. Its place in that list is its *kind*, by which the
rows, the noise, the robust loss, the test for jumps and the guard all take it up.
"""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from ntnfix.nav.models import state as x
from ntnfix.ntn_core.messages.records import Observable

# The quantities that `geometry` works out. They are also the first four kinds, which are the paper's.
AZIMUTH, ELEVATION, RATE, RANGE, PAPER_KINDS = range(5)
DEGREE = math.pi / 180


class Measurement:
    geometry: ClassVar[int]
    sigma: ClassVar[float]  # of its white noise where the observable states none, in SI units
    unit: ClassVar[float] = 1.0  # the observable's, in SI units
    # The coefficients of the terminal's states and of the satellite's. LAG's is multiplied by the range rate.
    terminal: ClassVar[Mapping[int, float]] = {}
    satellite: ClassVar[Mapping[int, float]] = {}

    @staticmethod
    def read(o: Observable) -> tuple[float | None, float | None]:
        """Return the value and its stated sigma."""
        raise NotImplementedError


class Azimuth(Measurement):
    geometry, unit, sigma = AZIMUTH, DEGREE, 0.2 * DEGREE  # Table 3

    @staticmethod
    def read(o: Observable) -> tuple[float | None, float | None]:
        return o.azimuth_deg, o.azimuth_sigma_deg


class Elevation(Measurement):
    geometry, unit, sigma = ELEVATION, DEGREE, 0.07 * DEGREE  # Table 3

    @staticmethod
    def read(o: Observable) -> tuple[float | None, float | None]:
        return o.elevation_deg, o.elevation_sigma_deg


class PseudorangeRate(Measurement):
    geometry, sigma = RATE, 0.1  # Table 3
    terminal: ClassVar = {x.DRIFT: 1, x.CARRIER: 1}
    satellite: ClassVar = {x.SATELLITE_FREQUENCY: 1, x.TRANSPONDER: 1, x.PATH_RATE: 1}

    @staticmethod
    def read(o: Observable) -> tuple[float | None, float | None]:
        return o.pseudorange_rate_mps if has_velocity(o) else None, o.pseudorange_rate_sigma_mps


class Pseudorange(Measurement):
    geometry, sigma = RANGE, 0.3  # Table 3
    terminal: ClassVar = {x.BIAS: 1}
    satellite: ClassVar = {x.SATELLITE_TIME: 1, x.FEEDER: 1, x.CHAIN_BIAS: 1, x.MULTIPATH: 1}

    @staticmethod
    def read(o: Observable) -> tuple[float | None, float | None]:
        if o.pseudorange_m is None:
            return None, None
        return o.pseudorange_m - (o.feeder_range_m or 0.0), o.pseudorange_sigma_m


class RoundTrip(Measurement):
    """Half of a round trip. Both ways have the echoes, and only one has the downlink's chain bias."""

    geometry, sigma = RANGE, 5.0  # half the finest step of an advance, which is 9.8 m at 120 kHz
    terminal: ClassVar = {
        x.LOOP_DELAY: 1,
        x.SATELLITE_DELAY: 1,
        x.COMMAND_ERROR: 1,
        x.RANGE_SLIP: 1,
        x.LAG: -1,
    }
    satellite: ClassVar = {x.FEEDER: 1, x.CHAIN_BIAS: 1 / 2, x.MULTIPATH: 1}

    @staticmethod
    def read(o: Observable) -> tuple[float | None, float | None]:
        return o.range_m, o.range_sigma_m


MEASUREMENTS = (Azimuth, Elevation, PseudorangeRate, Pseudorange, RoundTrip)
ROUND_TRIP, SATELLITE_KINDS = MEASUREMENTS.index(RoundTrip), len(MEASUREMENTS)
# The platform's own sensors follow: its velocity through the water or the air, along the heading and across
# it, and a position, east, north and up.
SPEED, SIDESLIP, POSITION = range(SATELLITE_KINDS, SATELLITE_KINDS + 3)
KINDS = POSITION + 3

# The same for the kernels.
GEOMETRY = np.array([each.geometry for each in MEASUREMENTS])
TERMINAL_TERMS = np.array([[m.terminal.get(n, 0) for n in range(x.FIRST_SLOT)] for m in MEASUREMENTS], float)
SATELLITE_TERMS = np.array(
    [[m.satellite.get(n, 0) for n in range(x.SLOT_STATES)] for m in MEASUREMENTS], float
)


def has_velocity(o: Observable) -> bool:
    return not (o.sat_vx_mps is None or o.sat_vy_mps is None or o.sat_vz_mps is None)
