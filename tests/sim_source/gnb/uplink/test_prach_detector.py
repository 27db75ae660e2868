import numpy as np
import pytest

from ntnfix.ntn_core.nr.channels import prach
from ntnfix.sim_source.gnb.uplink.prach import PrachDetector
from tests.support.preambles import recorded_preamble

RATE_HZ = 30.72e6
C2 = prach.Shape(139, 120e3, 1 / 120e3, 4, -69 * 120e3)
COUNT = 6 * 274


def noise(random, count):
    return random.normal(scale=0.5**0.5, size=(count, 2)) @ (1, 1j)


@pytest.mark.parametrize(("name", "overlong"), [("prach_short", 0), ("prach_long", 4)])
def test_it_finds_the_index_and_delay_of_openairinterfaces_preambles_under_noise(shared, name, overlong):
    facts, samples, schedule, occasion, start = recorded_preamble(shared, name)
    random, rate_hz, detector = np.random.default_rng(1), 7.68e6, PrachDetector(schedule.preambles)
    samples /= np.sqrt(np.mean(abs(samples[start : start + 1000]) ** 2))
    for late in (0, 17, 60):
        heard = samples[start - late :] + 10 ** (8 / 20) * noise(random, len(samples) - start + late)

        (found,) = detector.detect(heard, rate_hz, occasion.shape)

        assert found.preamble_index == facts["preamble_index"]
        assert found.delay_s == pytest.approx((late + overlong) / rate_hz, abs=0.26e-6)  # half a step


def test_noise_raises_false_alarms_as_often_as_the_threshold_says():
    random, preambles = np.random.default_rng(2), prach.PreambleSet(139, 0, 27)
    loose, usual = PrachDetector(preambles, 0.1), PrachDetector(preambles)
    occasions = [noise(random, COUNT) for _ in range(1000)]

    assert 50 < sum(bool(loose.detect(iq, RATE_HZ, C2)) for iq in occasions) < 120
    assert sum(bool(usual.detect(iq, RATE_HZ, C2)) for iq in occasions) <= 1


def test_it_detects_c2_far_below_the_link_budget():
    random, preambles = np.random.default_rng(3), prach.PreambleSet(139, 0, 0)
    detector, amplitude = (
        PrachDetector(preambles),
        (10 ** (-10 / 10) * 139 / 256) ** 0.5,
    )  # -10 dB per element
    for index in range(64):
        delay_s = random.uniform(0.2e-6, 8e-6)
        sent = prach.waveform(preambles.preamble(index, C2), RATE_HZ, COUNT, delay_s)

        found = detector.detect(amplitude * sent + noise(random, COUNT), RATE_HZ, C2)

        assert [(f.preamble_index, pytest.approx(delay_s, abs=20e-9)) for f in found] == [(index, delay_s)]


def test_a_preamble_that_is_a_subcarrier_high_looks_late_by_the_inverse_of_its_root():
    preambles = prach.PreambleSet(139, 0, 0)
    sent = prach.waveform(preambles.preamble(4, C2), RATE_HZ, COUNT, 1e-6, centre_hz=-120e3)

    (found,) = PrachDetector(preambles).detect(sent, RATE_HZ, C2)

    assert preambles.root(4) * 93 % 139 == 1
    assert found.delay_s == pytest.approx(1e-6 + 93 / 139 * C2.repeat_s, abs=10e-9)


def test_a_late_preamble_passes_for_a_punctual_one_or_for_another():
    preambles = prach.PreambleSet(139, 0, 27)
    zone_s, detector = 27 / 139 / 120e3, PrachDetector(preambles)
    for late_s, index in [(C2.repeat_s, 7), (-2 * C2.repeat_s, 7), (zone_s, 6), (-zone_s, 8)]:
        sent = prach.waveform(preambles.preamble(7, C2), RATE_HZ, COUNT, late_s + 1e-6)

        (found,) = detector.detect(sent, RATE_HZ, C2)

        assert found.preamble_index == index
        assert found.delay_s == pytest.approx(1e-6, abs=10e-9)
