import numpy as np
import pytest

from ntnfix.ntn_core.nr import ofdm
from ntnfix.ntn_core.nr.numerology import slot_times_s


@pytest.mark.parametrize("rate_hz", [7.68e6, 5.85e6, 7e6])
def test_both_directions_equal_a_literal_sum_of_tones(rate_hz):
    grid = np.exp(2j * np.pi * np.random.default_rng(0).random((14, 288)))
    edges, bodies = (times_s * rate_hz + 10.37 for times_s in slot_times_s(15e3, 0))
    body, lowest, n = rate_hz / 15e3, -150.3, np.arange(11, int(edges[-1]), 37)
    symbol = np.searchsorted(edges, n, "right") - 1
    tones = np.exp(2j * np.pi * np.outer(n - bodies[symbol], lowest + np.arange(288)) / body)

    samples = ofdm.modulate(grid, edges[:-1], bodies, body, lowest, int(edges[-1]) + 5)
    phases = np.arange(14) / 7
    back = ofdm.demodulate(samples[None], bodies, phases, body, lowest, 288)[0, 0]

    assert np.allclose(samples[n], (grid[symbol] * tones).sum(axis=1), atol=1e-3)
    assert np.allclose(back, grid * np.exp(-2j * np.pi * phases)[:, None], atol=0.02 if body % 1 else 1e-4)


def test_the_long_prefix_comes_every_half_millisecond():
    edges_s, bodies_s = slot_times_s(120e3, 4)
    assert np.round((bodies_s - edges_s[:-1]) * 61.44e6).tolist() == [68] + [36] * 13
    assert edges_s[0] == pytest.approx(0.5e-3)
