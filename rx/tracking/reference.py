"""The correlator in plain NumPy: the baseline of its benchmark, and the reference of its tests."""

import numpy as np

from ntnfix.ntn_core.nr.numerology import PREFIX_SHARE, SSB_CENTER_SUBCARRIER, SSB_SUBCARRIERS, SSB_SYMBOLS
from ntnfix.rx.tracking.correlator import Guess
from ntnfix.rx.tracking.demodulator import BINS

_TONES = np.arange(SSB_SUBCARRIERS) - SSB_CENTER_SUBCARRIER
_SYMBOLS = np.arange(SSB_SYMBOLS)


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
    tones, symbols = (np.broadcast_to(axis, grid.shape)[used] for axis in (_TONES, _SYMBOLS[:, None]))
    lag_cycles = _peak_slope(products.sum(axis=0), _TONES, tones.var())
    per_symbol = products @ np.exp(-2j * np.pi * lag_cycles * _TONES)
    unexplained = np.sum(np.abs(products) ** 2) - np.sum(
        np.abs(per_symbol) ** 2 / np.maximum(used.sum(axis=1), 1)
    )
    energy = abs(per_symbol.sum()) ** 2 / used.sum() / (unexplained / (used.sum() - SSB_SYMBOLS))
    return -BINS * lag_cycles, _peak_slope(per_symbol, _SYMBOLS, symbols.var()), float(energy)


def _peak_slope(values: np.ndarray, places: np.ndarray, variance: float) -> float:
    """Return the slope of the values' phase, in cycles a place."""
    slope_rad = 0.0
    for _ in range(3):
        turned = values * np.exp(-1j * slope_rad * places)
        slope_rad += (turned @ places / turned.sum()).imag / variance
    return slope_rad / (2 * np.pi)
