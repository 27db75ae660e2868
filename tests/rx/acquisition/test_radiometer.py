import numpy as np
import pytest

from ntnfix.ntn_core.nr.channels.pbch import Pbch
from ntnfix.rx.acquisition.baseband import Baseband
from ntnfix.rx.acquisition.radiometer import Radiometer
from ntnfix.tools.study.experiments.detection import SentBlock, add_block, ka_band_searcher, noise

LENGTH = 150_000


def band_of(samples):
    return Baseband(samples[None], 1.0, 0.0, range(-4, 5))


def after_noise(rng, directions=8, gain=1.0):
    radiometer = Radiometer()
    for number in range(directions):
        radiometer.direction = number / 100, 0.5
        radiometer.loud_starts(band_of(gain * noise(rng, LENGTH)))
    radiometer.direction = 0.0, 0.0
    return radiometer


def test_every_weak_block_is_loud_and_little_of_the_noise():
    rng = np.random.default_rng(1)
    radiometer, samples = after_noise(rng), noise(rng, 4 * LENGTH)
    assert len(radiometer.loud_starts(band_of(samples))) / 2 < 0.05 * len(samples) / 64
    starts = 2900 * np.arange(200) + rng.uniform(0, 300, 200)
    for start in starts:
        add_block(samples, SentBlock(5, Pbch(0, 0, 0, 0, 64), start, rng.uniform(-480e3, 480e3), -6.0))

    loud = radiometer.loud_starts(band_of(samples))

    assert all(abs(loud - start).min() <= 64 for start in starts)


@pytest.mark.parametrize(("directions", "gain", "load"), [(8, 1.0, 0), (8, 3.0, 0), (8, 1.0, 1), (0, 1.0, 1)])
def test_a_block_is_found_as_without_it_after_a_fall_of_the_gain_and_in_a_loaded_cell(directions, gain, load):
    rng, searcher = np.random.default_rng(2), ka_band_searcher()
    samples, traffic = noise(rng, LENGTH), load * noise(rng, LENGTH)
    traffic[70_000:71_096] = 0
    samples += traffic
    add_block(samples, SentBlock(5, Pbch(0, 0, 0, 0, 64), 70_000.0, 100e3, -3.0))

    found = searcher.search(samples, radiometer=after_noise(rng, directions, gain))

    assert [block.pci for block in found] == [5]
    assert found == searcher.search(samples)
