"""Noise, the LNB, the mixer, the ADC and jammers, measured from the IQ."""

import numpy as np
import pytest
from scipy import stats

from ntnfix.sim_source.simulator import Simulator
from tests.support.simulated_iq import Probe, clean, dwell, look, uv_of

COUNT = 2**18
NOISE_RMS = 3276.8  # -20 dBFS


def noise(*faults, array="analog", start=0, **front_end):
    settings = clean(
        snr_db=None,
        array=array,
        faults=[{"kind": "blockage"}, *faults],
        front_end={"noise": True} | front_end,
    )
    return look(Simulator(settings), dwell(start, COUNT)) / NOISE_RMS


def test_noise_is_white_gaussian_and_apart_in_each_channel():
    channels = noise(array="hybrid")
    assert np.cov(channels) == pytest.approx(np.eye(4), abs=0.01)
    assert stats.kstest(channels[0].real * np.sqrt(2), "norm").pvalue > 0.01
    assert np.sum(abs(channels) ** 2 > 9) == pytest.approx(channels.size * np.exp(-9), rel=0.3)
    correlation = np.fft.ifft(abs(np.fft.fft(channels[0])) ** 2)
    assert abs(correlation[1:]).max() < 0.01 * abs(correlation[0])
    assert abs(np.mean(channels**2)) < 0.005


@pytest.mark.parametrize(("array", "rate_hz"), [("analog", 30.72e6), ("hybrid", 30.72e6), ("dish", 61.44e6)])
def test_the_pinned_snr_is_that_of_a_resource_element(array, rate_hz):
    probe = Probe(clean(snr_db=10.0, array=array, sample_rate_hz=rate_hz, front_end={"noise": True}))
    gain = np.mean([abs(probe.measure(0, burst).gain) for burst in range(4)])
    floor = look(probe.simulator, dwell(round(rate_hz), 50_000, (0.9, 0.3))).sum(axis=0)
    assert 10 * np.log10(gain**2 * rate_hz / 120e3 / np.var(floor)) == pytest.approx(10, abs=0.15)


def test_dc_offset():
    assert abs(noise(dc_offset=0.3).mean()) == pytest.approx(0.3, abs=0.01)


def test_iq_imbalance():
    samples = noise(iq_gain_db=1.0, iq_phase_deg=10.0)[0]
    assert 20 * np.log10(samples.imag.std() / samples.real.std()) == pytest.approx(1.0, abs=0.05)
    assert np.degrees(np.arcsin(np.corrcoef(samples.real, samples.imag)[0, 1])) == pytest.approx(10, abs=0.4)


def test_the_adc_rounds_and_clips():
    coarse, exact = noise(adc_bits=5) * NOISE_RMS, noise() * NOISE_RMS
    assert np.var((coarse - exact).real) == pytest.approx(2048**2 / 12, rel=0.02)
    loud = noise(adc_bits=4, level_dbfs=3.0) * NOISE_RMS
    assert np.unique(np.round(loud.imag)).tolist() == list(range(-32768, 32768, 4096))


def traffic(**front_end):
    settings = clean(signal={"traffic_load": 1.0}, array="dish", sample_rate_hz=8e6, front_end=front_end)
    return look(Simulator(settings), dwell(0, COUNT))[0]


def test_an_inverting_lnb_mirrors_the_spectrum():
    assert traffic(inverted=True) == pytest.approx(traffic().conj(), abs=1)


def test_the_lnb_has_the_phase_noise_of_its_mask():
    turned = traffic(lnb_phase_noise=((1e3, -60.0), (1e4, -70.0))) * traffic().conj()
    phase_rad = np.angle(turned.reshape(-1, 16).sum(axis=1)).reshape(16, -1)  # at 500 kS/s
    window = np.hanning(phase_rad.shape[1])
    density = np.mean(abs(np.fft.rfft(phase_rad * window)) ** 2, axis=0) / (500e3 * np.sum(window**2))
    frequency_hz = np.fft.rfftfreq(len(window), 1 / 500e3)
    for offset_hz, level_dbc in ((4e3, -66.0), (40e3, -82.0)):
        near = abs(frequency_hz / offset_hz - 1) < 0.25
        assert 10 * np.log10(density[near].mean()) == pytest.approx(level_dbc, abs=1.2)


def test_a_free_running_lnb_is_declared_without_its_error():
    info = Simulator(clean(front_end={"lnb_offset_hz": -1.3e6})).info
    assert (info.free_carrier, info.carrier_error_hz) == (True, 2e6)
    assert not Simulator(clean()).info.free_carrier


def test_a_tone_has_its_power_and_frequency_and_keeps_its_phase():
    start = 2 * 30_720_000 - COUNT // 2
    samples = noise({"kind": "tone", "power_db": 10.0, "offset_hz": -3.3e6}, start=start)[0]
    tone = np.mean(samples * np.exp(2j * np.pi * 3.3e6 / 30.72e6 * np.arange(COUNT)))
    assert abs(tone) ** 2 == pytest.approx(10 * 28.8 / 30.72, rel=0.01)


def test_a_wideband_jammer_is_on_for_its_time_only():
    fault = {"kind": "wideband", "power_db": 6.0, "start_s": 0.002, "duration_s": 0.003}
    added = (noise(fault) - noise())[0]
    assert np.flatnonzero(added)[[0, -1]].tolist() == [61_440, 153_599]
    assert np.var(added[61_440:153_600]) == pytest.approx(10**0.6, rel=0.02)


def test_a_pulsed_jammer_has_its_period_and_duty():
    added = (noise({"kind": "pulsed", "power_db": 6.0, "period_s": 1e-3, "duty": 0.1}) - noise())[0]
    assert np.array_equal(added != 0, np.arange(COUNT) % 30_720 < 3072)


def test_a_beam_pointed_away_hears_only_noise():
    settings = clean(snr_db=10.0, signal={"traffic_load": 1.0}, front_end={"noise": True})
    aim = uv_of(Probe(settings).satellite(0))
    on, off = look(Simulator(settings), dwell(0, 20_000, aim), dwell(30_000, 20_000, aim + 0.2)).reshape(
        2, -1
    )
    assert np.var(on) / np.var(off) == pytest.approx(10.6, rel=0.1)
