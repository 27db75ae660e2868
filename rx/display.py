"""The two curves in the receiver's status."""

import numpy as np

from ntnfix.rx.tracking.demodulator import BINS, TONES

SPECTRUM_BINS = 64
SPECTRUM_SAMPLES = 16 * SPECTRUM_BINS
CORRELATION_STEP_CHIPS = 0.25

_TAPER = np.hanning(SPECTRUM_BINS + 2)[1:-1].astype(np.float32) * (-1) ** np.arange(
    SPECTRUM_BINS, dtype=np.int8
)
_LAGS = np.exp(2j * np.pi * np.outer(np.arange(-16, 17) * CORRELATION_STEP_CHIPS, TONES) / BINS).astype(
    np.complex64
)


def spectrum_db(samples: np.ndarray) -> tuple[float, ...]:
    """Return the spectrum of one channel, lowest frequency first, in dB over its median."""
    rows = min(len(samples), SPECTRUM_SAMPLES) // SPECTRUM_BINS
    part = samples[: rows * SPECTRUM_BINS]
    if not rows or not np.isfinite(part).all():
        return ()
    transforms = np.fft.fft(part.reshape(rows, -1) * _TAPER)
    levels_db = 20 * np.log10(np.abs(transforms).sum(axis=0, dtype=np.float64) + 1e-30)
    return tuple((levels_db - np.sort(levels_db)[SPECTRUM_BINS // 2]).round(1).tolist())


def correlation_magnitudes(products: np.ndarray) -> tuple[float, ...]:
    """Return the correlation around the predicted delay, peak 1, from `Cell.last_correlation`."""
    magnitudes = np.abs((_LAGS * products).sum(axis=1)).astype(np.float64)
    peak = magnitudes.max()
    return tuple((magnitudes / peak).round(3).tolist()) if peak > 0 else ()
