"""The unit in which machines are compared."""

import statistics
import time
from collections.abc import Callable

import numpy as np
import scipy.fft


def fft_pass_s(repeats: int = 101) -> float:
    """Return the CPU time of one FFT pass: 20 ms of signal at 30.72 MS/s, as 600 transforms of 1024.

    They are made in place. A fresh result takes 1200 page faults, or none, as the allocator's state has it,
    and that can double the time.
    """
    samples = np.random.default_rng(0).standard_normal((600, 2048), np.float32).view(np.complex64)
    work, times_s = samples.copy(), []
    for _ in range(repeats):
        work[:] = samples
        before_s = time.thread_time()
        scipy.fft.fft(work, overwrite_x=True)
        times_s.append(time.thread_time() - before_s)
    return statistics.median(times_s)


def in_fft_passes(measure_cpu_s: Callable[[], float], rounds: int) -> float:
    """Return the median of a cost over the yardstick, which is read just before and after each round."""
    passes_s, ratios = [fft_pass_s(21)], []
    for _ in range(rounds):
        cpu_s = measure_cpu_s()
        passes_s.append(fft_pass_s(21))
        ratios.append(cpu_s / statistics.mean(passes_s[-2:]))
    return statistics.median(ratios)
