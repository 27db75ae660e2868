"""The polynomial with which a gNB describes its feeder link in SIB19 (TS 38.213, 4.2)."""

import numpy as np

from ntnfix.sim_source.settings import NetworkSettings

_FIT_POINTS = 6


def fit_times_s(network: NetworkSettings) -> np.ndarray:
    """Return the times from the epoch at which the gNB works the feeder's range out. The first is 0."""
    if network.ta_common_fit == "epoch":
        return np.array((0.0, -1.0, 1.0))
    return np.linspace(0.0, network.sib19_validity_s, _FIT_POINTS)


def fitted(times_s: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return three terms, lowest first, for each row of values.

    As in OCUDU, the constant is exact, the other two are fitted by least squares, and a negative square
    term, which SIB19 cannot hold, is then set to zero.
    """
    powers = np.column_stack((times_s, times_s**2))
    drift, square = np.linalg.lstsq(powers, (values - values[:, :1]).T)[0]
    return np.column_stack((values[:, 0], drift, np.maximum(square, 0.0)))
