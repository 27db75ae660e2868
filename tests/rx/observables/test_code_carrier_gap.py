"""Which of a cell's two rates is given, and how much echoes add to both."""

import numpy as np
import pytest

from ntnfix.rx.observables.code_carrier_gap import CodeCarrierGap
from ntnfix.rx.observables.scalar_estimate import ScalarEstimate

SIGMA_MPS = 0.8
SECONDS = np.arange(300)


def watched(gaps_mps):
    """Return, by epoch, the source of the rate and the swing that was seen."""
    gap, random, sources, swings_mps = CodeCarrierGap(), np.random.default_rng(0), [], []
    for gap_mps in gaps_mps:
        gap.update(ScalarEstimate(gap_mps, 0.01), ScalarEstimate(random.normal(0, SIGMA_MPS), SIGMA_MPS**2))
        sources.append(gap.source)
        swings_mps.append(gap.swing_mps)
    return sources, np.array(swings_mps)


def test_noise_alone_leaves_the_rates_joined():
    sources, swings_mps = watched(np.zeros(5000))

    assert sources.count("both") > 0.99 * len(sources) and not swings_mps.any()


def test_one_glitch_is_soon_forgotten():
    assert set(watched(30.0 * (SECONDS == 50))[0][90:]) == {"both"}


@pytest.mark.parametrize("offset_mps", [3.0, -15.0])
def test_a_transponders_offset_never_gets_into_the_rate(offset_mps):
    sources, swings_mps = watched(np.full(200, offset_mps))

    assert "carrier" not in sources and set(sources[10:]) == {"slope"} and not swings_mps.any()


@pytest.mark.parametrize(("fading_hz", "ramp_mps2"), [(0.37, 0.0), (0.08, 0.0), (0.37, 25.0)])
def test_the_swing_of_echoes_is_measured(fading_hz, ramp_mps2):
    _, swings_mps = watched(6.0 * np.sin(2 * np.pi * fading_hz * SECONDS) + ramp_mps2 * SECONDS)

    assert 3 < np.median(swings_mps[15:]) < 10


def test_a_precompensated_carrier_is_kept_while_its_gap_passes_through_zero():
    sources, swings_mps = watched(25.0 * (SECONDS - 150))

    assert set(sources) == {"carrier"} and not swings_mps.any()


def test_the_steps_of_moving_beams_are_no_echo():
    assert not watched(400.0 * (1 + SECONDS // 16))[1].any()
