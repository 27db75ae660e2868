"""The correlator in plain NumPy: the baseline of its benchmark, and the reference of its tests."""

import numpy as np

from ntnfix.ntn_core.nr.channels.ssb import SYNC_SUBCARRIERS
from ntnfix.ntn_core.nr.numerology import PREFIX_SHARE, SSB_CENTER_SUBCARRIER, SSB_SUBCARRIERS, SSB_SYMBOLS
from ntnfix.rx.tracking.correlator import Guess
from ntnfix.rx.tracking.demodulator import BINS

_TONES = np.arange(SSB_SUBCARRIERS) - SSB_CENTER_SUBCARRIER
_SYMBOLS = np.arange(SSB_SYMBOLS)
_CENTRAL = np.isin(_TONES, _TONES[SYNC_SUBCARRIERS])
_BANDS = np.array([_CENTRAL, ~_CENTRAL], float)


def measure_block(samples: np.ndarray, guess: Guess, grid: np.ndarray) -> tuple[float, float, float]:
    """Return the lag in chips, the turn in cycles a symbol, and the energy of a block near the guess.

    A symbol must be a whole number of samples long.
    """
    body = round(guess.body_samples)
    centers = body * ((_SYMBOLS - 2) * (1 + PREFIX_SHARE) + PREFIX_SHARE + 0.5)
    starts = guess.middle + centers * (1 + guess.dilation) - body / 2
    firsts = np.floor(starts - PREFIX_SHARE * body / 2).astype(int)
    indices = firsts[:, None] + np.arange(body)
    mixed = samples[indices] * np.exp(-2j * np.pi * guess.shift * (indices - guess.middle))
    cycles = np.outer(starts - firsts, _TONES) / body + guess.turn_cycles * _SYMBOLS[:, None]
    products = np.fft.fft(mixed)[:, _TONES] * grid.conj() * np.exp(2j * np.pi * cycles)

    used = grid != 0
    lag_cycles = _peak_slope(products.sum(axis=0)[None], used.sum(axis=0)[None], _TONES)
    per_band = (_BANDS * np.exp(-2j * np.pi * lag_cycles * _TONES)) @ products.T
    per_symbol = per_band.sum(axis=0)
    unexplained = np.sum(np.abs(products) ** 2) - np.sum(
        np.abs(per_symbol) ** 2 / np.maximum(used.sum(axis=1), 1)
    )
    energy = abs(per_symbol.sum()) ** 2 / used.sum() / (unexplained / (used.sum() - SSB_SYMBOLS))
    return -BINS * lag_cycles, _peak_slope(per_band, _BANDS @ used.T, _SYMBOLS), float(energy)


def _peak_slope(values: np.ndarray, counts: np.ndarray, places: np.ndarray) -> float:
    """Return the slope of phase that the rows share, in cycles a place. Each value sums `counts` elements."""
    sizes, slope_rad = counts.sum(axis=1), 0.0
    variances = counts @ places**2 / sizes - (counts @ places / sizes) ** 2
    for _ in range(3):
        turned = values * np.exp(-1j * slope_rad * places)
        matched = turned.sum(axis=1).conj() / sizes
        slope_rad += (matched @ turned @ places).imag / (np.abs(matched) ** 2 @ (sizes * variances))
    return slope_rad / (2 * np.pi)
