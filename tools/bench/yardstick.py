"""The unit in which machines are compared."""

import statistics
import time
import timeit
from collections.abc import Callable

import numpy as np
import scipy.fft

_TIMINGS = 30


def fft_pass_s() -> float:
    """Return the CPU time of one FFT pass: 20 ms of signal at 30.72 MS/s, as 600 transforms of 1024.

    It is the fastest of 30 timings, so that a busy host cannot flatter what is measured by it.
    """
    samples = np.random.default_rng(0).standard_normal((600, 2048), np.float32).view(np.complex64)
    return min(
        timeit.repeat(lambda: scipy.fft.fft(samples), timer=time.thread_time, repeat=_TIMINGS, number=1)
    )


def in_fft_passes(measure_cpu_s: Callable[[], float], rounds: int) -> float:
    """Return the median of a cost over the fastest yardstick, which is read before and after each round."""
    pass_s, costs_s = fft_pass_s(), []
    for _ in range(rounds):
        costs_s.append(measure_cpu_s())
        pass_s = min(pass_s, fft_pass_s())
    return statistics.median(costs_s) / pass_s
