import numpy as np
import pytest
import scipy.fft

from ntnfix.sim_source.draws import Draws
from ntnfix.sim_source.terminal.pooled_noise import fill_pooled_noise, noise_pool

POOL = noise_pool(Draws(1))


def noise(key, first, count):
    out = np.empty((2, count), np.float32)
    fill_pooled_noise(POOL, np.uint64(key), first, count, out)
    return out[0] + 1j * out[1]


def test_it_is_white_and_its_tails_are_gaussian_before_and_after_a_correlator():
    samples = noise(5, 0, 2**22)
    bins = abs(scipy.fft.fft(samples.reshape(-1, 512), norm="ortho")) ** 2

    assert bins.mean(axis=0) == pytest.approx(1, abs=0.06)  # five sigmas
    for power in (abs(samples) ** 2, bins):
        for level, tolerance in ((2, 0.02), (6, 0.06), (10, 0.25)):
            assert np.mean(power > level) == pytest.approx(np.exp(-level), rel=tolerance)


def test_no_lag_and_no_other_channel_is_correlated():
    one, other = (scipy.fft.fft(noise(key, 0, 2**20), norm="ortho") for key in (5, 6))

    assert abs(scipy.fft.ifft(one * one.conj())[1:]).max() < 0.006
    assert abs(scipy.fft.ifft(one * other.conj())).max() < 0.006


def test_a_sample_does_not_depend_on_where_a_window_begins():
    assert noise(5, 10**12 + 77, 900) == pytest.approx(noise(5, 10**12, 2000)[77:977], abs=1e-6)
