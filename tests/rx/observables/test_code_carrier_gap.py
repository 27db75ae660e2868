"""When the delay's slope may be joined to the carrier's rate, and how much echoes add to both."""

import numpy as np
import pytest

from ntnfix.rx.observables.code_carrier_gap import CodeCarrierGap
from ntnfix.rx.observables.scalar_estimate import ScalarEstimate

SIGMA_MPS = 0.8
SECONDS = np.arange(300)


def watched(gaps_mps, gap=None):
    """Return the watcher, and by epoch whether it was closed and what swing it saw."""
    gap, random, seen = gap or CodeCarrierGap(), np.random.default_rng(0), []
    for gap_mps in gaps_mps:
        gap.update(ScalarEstimate(gap_mps, 0.01), ScalarEstimate(random.normal(0, SIGMA_MPS), SIGMA_MPS**2))
        seen.append((gap.closed, gap.swing_mps))
    return gap, *np.array(seen).T


def test_noise_alone_leaves_the_rates_joined():
    _, closed, swing_mps = watched(np.zeros(5000))

    assert closed.mean() > 0.99 and np.count_nonzero(swing_mps) < 5


def test_one_glitch_is_soon_forgotten():
    assert watched(30.0 * (SECONDS == 50))[1][150:].all()


def test_a_transponders_offset_is_expected_of_the_next_satellite_too():
    first, closed, _ = watched(np.full(200, 5.0))
    second = CodeCarrierGap()
    second.continue_from(first)

    assert not closed[3:].any()
    assert not watched(np.zeros(300), second)[1].any()


def test_echoes_part_the_rates_and_their_swing_is_measured():
    _, closed, swing_mps = watched(4.0 * np.sin(2 * np.pi * 0.37 * SECONDS))

    assert not closed[15:].any()
    assert np.median(swing_mps[15:]) == pytest.approx(4.0, rel=0.7)


def test_a_precompensated_carriers_ramps_and_steps_are_no_echo():
    assert not watched(25.0 * SECONDS + 400.0 * (SECONDS // 16))[2].any()
