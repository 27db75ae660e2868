"""The rate that is made of a cell's slope and carrier. The true rate is zero throughout."""

import numpy as np
import pytest

from ntnfix.rx.observables.code_carrier_gap import CodeCarrierGap
from ntnfix.rx.observables.scalar_estimate import ScalarEstimate

SLOPE_MPS, CARRIER_MPS = 0.05, 0.6  # their noise at 2 dB
SECONDS = np.arange(300)


def joined(swings_mps=0.0, offsets_mps=0.0, gap=None):
    gap, noise = gap or CodeCarrierGap(), np.random.default_rng(0).standard_normal((2, len(SECONDS)))
    return [
        gap.join(ScalarEstimate(slope, SLOPE_MPS**2), ScalarEstimate(carrier, CARRIER_MPS**2), 0.0)
        for slope, carrier in zip(
            swings_mps + SLOPE_MPS * noise[0], offsets_mps + CARRIER_MPS * noise[1], strict=True
        )
    ]


def errors_and_sigmas(found):
    return np.array([(one.rate_mps.value, one.rate_mps.sigma) for one in found]).T


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_noise_alone_leaves_the_slopes_precision():
    found = joined()

    errors_mps, sigmas_mps = errors_and_sigmas(found)
    assert rms(errors_mps[10:]) < 1.2 * SLOPE_MPS and np.median(sigmas_mps) < SLOPE_MPS
    assert np.all(np.abs(errors_mps) < 4 * sigmas_mps)
    assert all(one.is_carriers and not one.swing_mps for one in found[10:])


def test_one_glitch_is_soon_forgotten():
    found = joined(swings_mps=30.0 * (SECONDS == 50))

    assert all(one.is_carriers and one.rate_mps.sigma < 2 * SLOPE_MPS for one in found[70:])


@pytest.mark.parametrize(("offset_mps", "ramp_mps2"), [(3.0, 0.0), (-15.0, 0.0), (-40.0, 0.3)])
def test_the_carriers_offset_stays_out_of_the_rate(offset_mps, ramp_mps2):
    found = joined(offsets_mps=offset_mps + ramp_mps2 * SECONDS)

    errors_mps, sigmas_mps = errors_and_sigmas(found)
    assert rms(errors_mps[15:]) < 0.3 and np.all(np.abs(errors_mps[:15]) < 4 * sigmas_mps[:15])
    assert not any(one.is_carriers for one in found[15:])


@pytest.mark.parametrize("offset_mps", [0.0, 12.0])
@pytest.mark.parametrize(("swing_mps", "fading_hz"), [(1.5, 0.45), (6.0, 0.37), (3.0, 0.2)])
def test_under_echoes_the_rate_is_as_good_as_the_carriers_and_says_so(swing_mps, fading_hz, offset_mps):
    found = joined(swing_mps * np.sin(2 * np.pi * fading_hz * SECONDS), offset_mps)[15:]

    errors_mps, sigmas_mps = errors_and_sigmas(found)
    assert rms(errors_mps) < 1.2 * CARRIER_MPS
    assert 0.5 < rms(errors_mps) / rms(sigmas_mps) < 1.5
    assert swing_mps / 4 < np.median([one.swing_mps for one in found]) < 2 * swing_mps


def test_a_new_cell_expects_the_echoes_of_the_last():
    swings_mps, last, new = 1.5 * np.cos(2 * SECONDS), CodeCarrierGap(), CodeCarrierGap()
    joined(swings_mps, gap=last)

    new.expect_echoes_of(last)

    errors_mps, sigmas_mps = errors_and_sigmas(joined(swings_mps, gap=new)[:5])
    assert np.all(sigmas_mps > 0.3) and np.all(np.abs(errors_mps) < 3 * sigmas_mps)


@pytest.mark.parametrize("offsets_mps", [25.0 * (SECONDS - 150), 400.0 * (1 + SECONDS // 16)])
def test_a_precompensated_carrier_is_never_joined_though_its_gap_passes_through_zero(offsets_mps):
    assert not any(joined(offsets_mps=offsets_mps))
