"""The unit in which machines are compared."""

import numpy as np
import scipy.fft

from ntnfix.tools.bench.result import cpu_time_s


def fft_pass_s() -> float:
    """Return the CPU time of one FFT pass: 20 ms of signal at 30.72 MS/s, as 600 transforms of 1024."""
    samples = np.random.default_rng(0).standard_normal((600, 2048), np.float32).view(np.complex64)
    return cpu_time_s(lambda: scipy.fft.fft(samples), repeats=101)
