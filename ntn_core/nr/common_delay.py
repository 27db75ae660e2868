"""How far ta-Common's polynomial may lie from the feeder link that it describes (TS 38.213, 4.2).

A feeder's range has a cubic term, which the polynomial lacks. A gNB may drop that term, and is then right
near the epoch only. Or it keeps the constant and fits the rest across the validity, as OCUDU does. The
drift at the epoch is then wrong by tens of metres a second.
"""

import math

import numpy as np

from ntnfix.ntn_core.constants import EARTH_RADIUS_M, SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.nr.rrc.sib19 import CommonDelay

# A step of 4.072 ns in the round trip, and one of 0.2 ns/s, as one-way sigmas.
ROUNDING_M, ROUNDING_MPS = (SPEED_OF_LIGHT_MPS / 2 * step / math.sqrt(12) for step in (4.072e-9, 0.2e-9))
# From 0 to 1, the least-squares fit of a t + b t² to t³.
CUBIC_FIT = (-2 / 5, 4 / 3)
# In a straight flight the cubic term peaks at v³ / (3√3 D²). Half of that serves as its sigma.
_CUBIC_SHARE = 1 / (6 * math.sqrt(3))


def feeder_distance_m(delay: CommonDelay, state: np.ndarray) -> float:
    """Return the range at the epoch, or the satellite's height if ta-Common covers only part of the link."""
    height_m = abs(math.hypot(*state[:3].tolist()) - EARTH_RADIUS_M)
    return max(SPEED_OF_LIGHT_MPS * delay.one_way_s(0.0), height_m, 1.0)


def cubic_sigma_mps3(delay: CommonDelay, state: np.ndarray) -> float:
    if not (delay.drift_s_per_s or delay.drift_variant_s_per_s2):
        return 0.0
    return _CUBIC_SHARE * math.hypot(*state[3:].tolist()) ** 3 / feeder_distance_m(delay, state) ** 2


def polynomial_sigmas(cubic_mps3: float, validity_s: float, since_s: float) -> tuple[float, float]:
    """Return the sigmas of one polynomial's one-way range and rate, whichever way the gNB made it."""
    drift_s2, square_s = CUBIC_FIT[0] * validity_s**2, CUBIC_FIT[1] * validity_s
    range_s2 = max(since_s**2, abs(since_s**2 - square_s * since_s - drift_s2))
    rate_s2 = max(3 * since_s**2, abs(3 * since_s**2 - 2 * square_s * since_s - drift_s2))
    return ROUNDING_M + (ROUNDING_MPS + cubic_mps3 * range_s2) * abs(
        since_s
    ), ROUNDING_MPS + cubic_mps3 * rate_s2
