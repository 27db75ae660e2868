import numpy as np
import pytest

from ntnfix.rx.interference.detector import JammerDetector
from ntnfix.rx.interference.excision import Cleaned
from ntnfix.rx.interference.noise_floor import Readings

NOTHING = Cleaned(np.empty((1, 0)), (), 0)


@pytest.mark.parametrize("per_batch", [1, 10])
@pytest.mark.parametrize(
    ("jammer", "cleaned", "raised_every"),
    [
        ("tone", NOTHING._replace(tones=(0.1,)), 0),
        ("pulsed", NOTHING._replace(pulses=2), 0),
        ("pulsed", NOTHING, 13),
        ("wideband", NOTHING, 1),
        (None, NOTHING, 0),
    ],
)
def test_the_detector_names_a_jammer_while_it_lasts_and_nothing_else(
    jammer, cleaned, raised_every, per_batch
):
    detector, rng, said = JammerDetector(), np.random.default_rng(0), []
    for first in range(0, 900, per_batch):
        blocks = np.arange(first, first + per_batch)
        on = (blocks >= 305) & (blocks < 605)
        raised = on & (blocks % raised_every == 0) if raised_every else False
        powers = rng.gamma(800, size=per_batch) * np.where(raised, 30, 1)
        said += [
            detector.update(first / 100, cleaned if on.any() else NOTHING, Readings(powers, 800 / powers))
        ] * per_batch

    assert set(said[:300]) == set(said[720:]) == {None}
    assert set(said[420:600]) == {jammer}
    assert set(said) <= {None, jammer}


def test_the_traffic_of_the_satellite_that_takes_over_is_no_jammer():
    detector, rng, said = JammerDetector(), np.random.default_rng(0), set()
    for first in range(0, 200, 5):
        heard = np.arange(first, first + 5) < 152
        powers = rng.gamma(800, size=5) * np.where(~heard & (rng.random(5) < 0.3), 20, 1)
        said.add(detector.update(first / 50, NOTHING, Readings(powers, 10.0 * heard)))

    assert said == {None}
