import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree

from ntnfix.ntn_core.messages.dwells import ArrayInfo
from ntnfix.rx.control.sky_search import sky_looks
from ntnfix.rx.control.timeline import DwellRequest, Timeline
from ntnfix.rx.settings import RxSettings
from ntnfix.rx.tracking.cross_scan import Cross
from ntnfix.rx.tracking.monopulse import DITHER, dither_error

WIDTH = 32.0


def amplitude(offset, elements=64):
    """Return the pattern of a row of elements, summed one by one."""
    places = (np.arange(elements) - (elements - 1) / 2) / 2
    return abs(np.exp(2j * np.pi * places * offset).mean())


@pytest.mark.parametrize("error", [-0.015, -0.004, 0.0, 0.001, 0.012])
def test_two_dithered_amplitudes_give_the_offset(error):
    step = DITHER / WIDTH
    log_ratio = math.log(amplitude(error - step) / amplitude(error + step))

    assert dither_error(log_ratio, -step, step, WIDTH)[0] == pytest.approx(error, abs=2e-5)


@pytest.mark.parametrize("offset", [(0.01, -0.02), (0.064, 0.0), (-0.005, -0.066), (0.11, 0.02)])
def test_the_cross_finds_the_main_lobe_from_a_side_lobe(offset):
    cross = Cross(1, (0.3, -0.2), 44 / 64, 1 / 22, 5)
    beams, source = np.array(cross.points), np.add(cross.center, offset)
    energies = 1 + np.array([1e3 * (amplitude(du, 44) * amplitude(dv, 44)) ** 2 for du, dv in source - beams])

    peak, final = cross.peak(beams, energies)

    assert peak == pytest.approx(source, abs=0.002)
    assert final == (max(offset) < 0.109)


def test_the_first_sweep_leaves_no_hole_above_40_degrees_and_passes_them_within_10_s():
    looks = sky_looks(ArrayInfo(), RxSettings(), False)
    sweep = [next(looks), *itertools.takewhile(lambda look: look.progress > 0, looks)]
    sky = np.random.default_rng(0).uniform(-1, 1, (20000, 2))
    sky = sky[np.hypot(*sky.T) < math.cos(math.radians(40))]

    distances, _ = KDTree([(look.u, look.v) for look in sweep]).query(sky)

    assert sum(look.dwell_s for look in sweep if math.hypot(look.u, look.v) < math.cos(math.radians(40))) < 10
    hexagonal_reach = math.dist(sweep[500][:2], sweep[501][:2]) / math.sqrt(3)
    assert distances.max() < 1.2 * hexagonal_reach
    assert 20 * math.log10(amplitude(np.median(distances), round(64 * sweep[0].aperture))) > -3


def test_later_sweeps_go_lower_and_dwell_longer():
    looks = list(itertools.islice(sky_looks(ArrayInfo(), RxSettings(), False), 40000))

    assert max(math.hypot(look.u, look.v) for look in looks) == pytest.approx(
        math.cos(math.radians(12)), abs=0.01
    )
    assert max(look.dwell_s for look in looks) >= 0.08


@given(st.lists(st.tuples(st.integers(0, 2000), st.integers(1, 600), st.booleans()), max_size=30))
def test_a_timeline_always_leaves_time_to_turn(requests):
    timeline, whole = Timeline(15), []
    for number, (start, length, divisible) in enumerate(requests):
        wish = DwellRequest(start, length, 0.0, 0.0, 1.0, 0, -1, number)
        if timeline.grant(wish):
            whole.append(wish)
        elif divisible:
            timeline.grant_parts(wish, 20)

    dwells = timeline.dwells()
    assert np.all(dwells["start"][1:] - (dwells["start"] + dwells["length"])[:-1] >= 15)
    assert set(whole) <= set(dwells.tolist())
    for start, length, *_, number in dwells.tolist():
        assert requests[number][0] <= start and start + length <= sum(requests[number][:2])
