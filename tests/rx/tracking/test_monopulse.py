import math

import numpy as np
import pytest

from ntnfix.rx.tracking.cross_scan import CrossScan
from ntnfix.rx.tracking.monopulse import DITHER, dither_error
from tests.support.cells import amplitude

WIDTH = 32.0


@pytest.mark.parametrize("error", [-0.015, -0.004, 0.0, 0.001, 0.012])
def test_two_dithered_amplitudes_give_the_offset(error):
    step = DITHER / WIDTH
    log_ratio = math.log(amplitude(error - step) / amplitude(error + step))

    assert dither_error(log_ratio, -step, step, WIDTH)[0] == pytest.approx(error, abs=2e-5)


@pytest.mark.parametrize("offset", [(0.01, -0.02), (0.064, 0.0), (-0.005, -0.066), (0.11, 0.02)])
def test_the_cross_finds_the_main_lobe_from_a_side_lobe(offset):
    cross = CrossScan(1, (0.3, -0.2), 44 / 64, 1 / 22, 5)
    beams, source = np.array(cross.points), np.add(cross.center, offset)
    energies = 1 + np.array([1e3 * (amplitude(du, 44) * amplitude(dv, 44)) ** 2 for du, dv in source - beams])

    peak, final = cross.peak(beams, energies)

    assert peak == pytest.approx(source, abs=0.002)
    assert final == (max(offset) < 0.109)
