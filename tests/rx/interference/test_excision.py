import numpy as np
import pytest

from ntnfix.ntn_core.nr.channels.pbch import Pbch
from ntnfix.rx.interference.excision import clean
from ntnfix.tools.study.experiments.detection import SentBlock, add_block, is_right, ka_band_searcher, noise

SENT = SentBlock(321, Pbch(0x550004, 677, 1, 43, 64), 60.3, 123e3, 2.0)


def window(length, seed=0):
    samples = noise(np.random.default_rng(seed), length)
    add_block(samples, SENT)
    return samples


def tone(length, cycles, power_db):
    return (10 ** (power_db / 20) * np.exp(2j * np.pi * cycles * np.arange(length))).astype(np.complex64)


@pytest.mark.parametrize("length", [1200, 60000])
@pytest.mark.parametrize("cycles", [0.0313, -0.21, 0.4371])
@pytest.mark.parametrize("power_db", [0, 22, 40])
def test_a_tone_is_notched_at_a_small_fraction_of_a_decibel(length, cycles, power_db):
    samples = window(length)

    cleaned = clean((samples + tone(length, cycles, power_db))[None], 256)

    assert cleaned.tones[0] == pytest.approx(cycles, abs=2e-4)
    assert np.mean(np.abs(cleaned.samples[0] - samples) ** 2) < 0.03  # of the noise: 0.13 dB


def test_a_tone_is_taken_out_of_every_window_of_a_batch():
    offsets = np.array([0, 1200, 1200, 2500, 3700])
    samples = np.array([window(3700, seed) for seed in range(2)])
    jammer = np.concatenate([tone(length, 0.1, 22) * 1j**n for n, length in enumerate(np.diff(offsets))])

    cleaned = clean((samples + jammer).astype(np.complex64), 256, offsets)

    assert np.mean(np.abs(cleaned.samples - samples) ** 2) < 0.01


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("wild", [np.nan, np.inf, 1e30])
def test_a_sample_without_a_finite_power_is_no_tone_and_raises_no_warning(wild):
    samples = window(5000)
    samples[500] = wild

    assert clean(samples[None], 256).tones == ()


def test_a_dc_offset_is_removed_and_is_no_jammer():
    samples = window(5000)

    cleaned = clean(samples[None] + 3, 256)

    assert cleaned.tones == ()
    assert abs(cleaned.samples.mean()) < 0.05


@pytest.mark.parametrize("snr_db", [-10, 10, 40])
def test_a_clean_signal_is_left_untouched(snr_db):
    for seed in range(30):
        samples = noise(np.random.default_rng(seed), 1200 + 300 * seed)[None]
        add_block(samples[0], SentBlock(33 * seed, SENT.pbch, 40 + seed / 3, 16e3 * seed, snr_db))

        assert clean(samples, 256).samples is samples


def test_loud_margins_of_two_windows_are_no_pulse():
    samples = noise(np.random.default_rng(0), 2400)[None]
    samples[:, 1176:1224] *= 10

    assert clean(samples, 256, np.array([0, 1200, 2400])).pulses == 0
    assert clean(samples, 256).pulses > 0


@pytest.mark.parametrize("jammer", ["tones", "short pulses", "one long pulse"])
def test_the_search_sees_through_a_jammer(jammer):
    samples, bursts = window(20000), 30 * noise(np.random.default_rng(1), 20000)
    if jammer == "tones":
        samples += tone(20000, 0.05, 22) + tone(20000, -0.11, 15)
    elif jammer == "short pulses":
        samples += bursts * (np.arange(20000) % 400 > 370)
    else:
        samples[900:1130] += bursts[900:1130]
    before = samples.copy()

    (found,) = ka_band_searcher().search(samples)

    assert is_right(found, [SENT])
    assert jammer != "tones" or found.snr_db > SENT.snr_db - 0.5
    np.testing.assert_array_equal(samples, before)
