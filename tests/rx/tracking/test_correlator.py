import numpy as np
import pytest

from ntnfix.ntn_core.nr import numerology
from ntnfix.ntn_core.nr.channels import pbch, ssb
from ntnfix.rx.tracking import correlator
from ntnfix.rx.tracking.demodulator import BINS, dft_matrix, phasor
from ntnfix.rx.tracking.pilot import make_pilot
from ntnfix.rx.tracking.reference import measure_block

PCI, MIB, SFN, SLOT = 321, 0x550004, 677, 43
SCS_HZ = 120e3
GRID = ssb.ssb_grid(PCI, MIB, SFN, 0, SLOT, 64)
START_SAMPLES = 40.0


def block(rate_hz, late_chips=0.0, cfo_hz=0.0, dilation=0.0, grid=GRID):
    """Return a block made by the exact slow synthesis, less what the sample rate cannot hold."""
    count = int(rate_hz * numerology.block_s(SCS_HZ) + 2 * START_SAMPLES)
    half_s = numerology.block_s(SCS_HZ) / 2
    from_middle_s = (np.arange(count) - START_SAMPLES) / rate_hz - half_s - late_chips / (BINS * SCS_HZ)
    in_band = np.abs(np.arange(240) - 120) * SCS_HZ < 0.49 * rate_hz
    samples = ssb.ssb_waveform(grid * in_band, SCS_HZ, from_middle_s / (1 + dilation) + half_s)
    return samples * np.exp(2j * np.pi * cfo_hz * from_middle_s)


def guess_for(rate_hz, cfo_hz=0.0, dilation=0.0):
    middle = START_SAMPLES + rate_hz * numerology.block_s(SCS_HZ) / 2
    return correlator.Guess(middle, rate_hz / SCS_HZ, dilation, cfo_hz / rate_hz, 0.0)


def measure(samples, guess, extent="block", sfn=SFN):
    pilot, scratch = make_pilot(PCI, 64, extent, guess.body_samples, 0.0), correlator.make_scratch()
    payload = pbch.pack_payload(MIB, sfn, 0, SLOT, 64, 0)
    ssb.fill_grid(pilot.code, pilot.known, pilot.data_places, payload, SLOT, 64, scratch.grid)
    iq = samples.astype(np.complex64).view(np.float32)
    assert correlator.despread(iq, guess, dft_matrix(guess.body_samples), pilot.layout[0], scratch)
    return correlator.measure(scratch, pilot.layout[0], 0.0), pilot.layout.view(np.recarray)[0]


def noisy(samples, snr_db, random):
    return samples + random.standard_normal(2 * len(samples)).view(complex) * np.sqrt(
        128 / 10 ** (snr_db / 10)
    )


def test_the_polynomial_phasor_is_a_phasor():
    cycles = np.linspace(-3, 3, 4001, dtype=np.float32)
    cos, sin = phasor.py_func(cycles)
    assert np.abs(cos + 1j * sin - np.exp(2j * np.pi * cycles.astype(float))).max() < 2e-5


@pytest.mark.parametrize("rate_hz", [20e6, 30.72e6, 40e6, 61.44e6, 122.88e6])
def test_delay_and_frequency_are_free_of_bias_at_any_rate(rate_hz):
    guess, found = guess_for(rate_hz, cfo_hz=100e3, dilation=2e-5), []
    for sfn in range(12):
        samples = block(rate_hz, 0.21, 101e3, 2e-5, ssb.ssb_grid(PCI, MIB, sfn, 0, SLOT, 64))
        found.append(measure(samples, guess, sfn=sfn)[0])

    assert np.mean([one.lag_chips for one in found]) == pytest.approx(0.21, abs=2e-3)  # 2 cm
    turn_cycles = np.mean([one.turn_cycles for one in found])
    assert turn_cycles / numerology.symbol_s(SCS_HZ) == pytest.approx(1e3, abs=15)


def test_the_kernel_agrees_with_plain_numpy():
    samples = noisy(block(30.72e6, late_chips=-0.1, cfo_hz=-300.5e3), 2.0, np.random.default_rng(1))
    guess = guess_for(30.72e6, cfo_hz=-300e3)

    found, _ = measure(samples, guess)

    assert (found.lag_chips, found.turn_cycles) == pytest.approx(
        measure_block(samples, guess, GRID)[:2], abs=1e-4
    )
    assert found.energy == pytest.approx(measure_block(samples, guess, GRID)[2], rel=1e-3)


@pytest.mark.parametrize(
    ("extent", "range_m", "frequency_hz"), [("block", 0.12, 330), ("pss_sss", 0.38, 630)]
)
def test_one_block_at_2_db_reaches_the_published_bounds(extent, range_m, frequency_hz):
    random, clean = np.random.default_rng(2), block(30.72e6)
    found, layouts = zip(
        *(measure(noisy(clean, 2.0, random), guess_for(30.72e6), extent) for _ in range(400)), strict=True
    )

    lags = np.array([one.lag_chips for one in found])
    assert lags.std() * 9.759 == pytest.approx(range_m, rel=0.12)
    assert np.std([one.turn_cycles for one in found]) / 8.919e-6 == pytest.approx(frequency_hz, rel=0.12)
    energy = np.mean([one.energy for one in found])
    assert energy / layouts[0]["elements"] == pytest.approx(10**0.2, rel=0.03)
    assert lags.var() == pytest.approx(correlator.lag_variance_chips2(layouts[0], energy), rel=0.2)


def test_a_stronger_pss_biases_nothing():
    found, _ = measure(block(30.72e6, grid=GRID * np.sqrt([[2], [1], [1], [1]])), guess_for(30.72e6))

    assert abs(found.lag_chips) < 1e-4 and abs(found.turn_cycles) < 1e-5
    assert found.agreement > 0


@pytest.mark.parametrize("late_chips", [0.5, 1.3, 6.8])
@pytest.mark.parametrize("extent", ["block", "pss_sss"])
def test_an_echo_does_not_pass_for_a_doppler_shift(late_chips, extent):
    for phase in np.exp(2j * np.pi * np.arange(4) / 4):
        samples = block(30.72e6, cfo_hz=1e3) + 0.4 * phase * block(30.72e6, late_chips, cfo_hz=1e3)

        found, _ = measure(samples, guess_for(30.72e6), extent)

        assert found.turn_cycles / numerology.symbol_s(SCS_HZ) == pytest.approx(1e3, abs=40)


def test_a_strong_signals_echo_does_not_raise_the_noise_floor():
    direct, echo = block(30.72e6), 0.5 * block(30.72e6, late_chips=3.0)

    alone, echoed = (
        measure(noisy(samples, 15.0, np.random.default_rng(5)), guess_for(30.72e6))[0]
        for samples in (direct, direct + echo)
    )

    assert echoed.noise > 5 * alone.noise
    assert (alone.floor, echoed.floor) == pytest.approx((alone.noise, alone.noise), rel=0.1)


def test_another_frames_pbch_disagrees():
    random = np.random.default_rng(3)
    other = block(30.72e6, grid=ssb.ssb_grid(PCI, MIB, SFN + 1, 0, SLOT, 64))

    assert measure(noisy(other, 0.0, random), guess_for(30.72e6))[0].agreement < -3
    assert measure(noisy(block(30.72e6), 0.0, random), guess_for(30.72e6))[0].agreement > 0


def test_the_block_of_another_beam_disagrees_though_its_pss_and_sss_match():
    other = block(30.72e6, grid=ssb.ssb_grid(PCI, MIB, SFN, 0, SLOT + 1, 64))

    assert measure(noisy(other, 2.0, np.random.default_rng(4)), guess_for(30.72e6))[0].agreement < -3
