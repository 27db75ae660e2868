"""The PSS search in plain NumPy and SciPy: the benchmark's baseline, and a check on the kernels."""

import numpy as np
import scipy.fft

from ntnfix.ntn_core.nr.sequences import pss_sequence
from ntnfix.rx.acquisition.baseband import BODY, SYMBOL
from ntnfix.rx.acquisition.pss import sync_symbol


def pss_shares(samples: np.ndarray, half_rows: range, n_id_2: int) -> np.ndarray:
    """Return (half rows, starts / 2): the share of the energy in the PSS's band that it explains.

    `samples` are one channel of baseband, and a multiple of 512 long. Only even starts are tested.
    """
    length = len(samples)
    bins = np.fft.fftfreq(length // 2, 2 / length).astype(np.int64) - length // BODY
    spectrum = scipy.fft.fft(samples)
    template = scipy.fft.fft(sync_symbol(pss_sequence(n_id_2)).astype(np.complex64), length)[bins].conj()
    template /= np.sqrt(np.mean(np.abs(template) ** 2))
    running = np.cumsum(np.abs(scipy.fft.ifft(spectrum[bins])) ** 2, dtype=np.float64)
    energy = (running[SYMBOL // 2 :] - running[: -(SYMBOL // 2)]).astype(np.float32)
    shares = np.empty((len(half_rows), len(energy)), np.float32)
    for share, half_row in zip(shares, half_rows, strict=True):
        correlation = scipy.fft.ifft(spectrum[bins + half_row * length // (2 * BODY)] * template)
        share[:] = np.abs(correlation[: len(energy)]) ** 2 / energy
    return shares
