import itertools
import math

import numpy as np
import pytest
from scipy.spatial import KDTree

from ntnfix.ntn_core.messages.dwells import ArrayInfo
from ntnfix.rx.control.sky_search import sky_pointings
from ntnfix.rx.settings import RxSettings
from tests.support.cells import amplitude


def test_the_first_sweep_leaves_no_hole_above_40_degrees_and_passes_them_within_10_s():
    pointings = sky_pointings(ArrayInfo(), RxSettings(), False)
    sweep = [next(pointings), *itertools.takewhile(lambda pointing: pointing.progress > 0, pointings)]
    sky = np.random.default_rng(0).uniform(-1, 1, (20000, 2))
    sky = sky[np.hypot(*sky.T) < math.cos(math.radians(40))]

    distances, _ = KDTree([(pointing.u, pointing.v) for pointing in sweep]).query(sky)

    assert (
        sum(
            pointing.dwell_s
            for pointing in sweep
            if math.hypot(pointing.u, pointing.v) < math.cos(math.radians(40))
        )
        < 10
    )
    hexagonal_reach = math.dist(sweep[500][:2], sweep[501][:2]) / math.sqrt(3)
    assert distances.max() < 1.2 * hexagonal_reach
    assert 20 * math.log10(amplitude(np.median(distances), round(64 * sweep[0].aperture))) > -3


def test_later_sweeps_go_lower_and_dwell_longer():
    pointings = list(itertools.islice(sky_pointings(ArrayInfo(), RxSettings(), False), 40000))

    assert max(math.hypot(pointing.u, pointing.v) for pointing in pointings) == pytest.approx(
        math.cos(math.radians(12)), abs=0.01
    )
    assert max(pointing.dwell_s for pointing in pointings) >= 0.08
