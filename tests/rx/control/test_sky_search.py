import itertools
import math

import numpy as np
import pytest
from scipy.spatial import KDTree

from ntnfix.nav.settings import NavSettings
from ntnfix.ntn_core.messages.dwells import DWELL, ArrayInfo, Batch, StreamInfo
from ntnfix.ntn_core.messages.records import Event
from ntnfix.rx.control.search.sky_search import SkySearch, sky_pointings
from ntnfix.rx.dwell_requests import DwellKind
from ntnfix.rx.settings import RxSettings
from ntnfix.sim_source.scenario import simulate_links
from ntnfix.sim_source.settings import SimSettings
from ntnfix.tools.runtime.chain import run_chain
from ntnfix.tools.study.experiments.passes import rough_almanac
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


def first_lock_s(sim, duration_s, almanac=None):
    records = run_chain(sim, RxSettings(ssb_offset_hz=0.0), NavSettings(), duration_s, almanac)
    return next((one.time_s for one in records if isinstance(one, Event) and one.code == "lock"), None)


@pytest.mark.parametrize("array", ["analog", "hybrid"])
def test_traffic_points_to_a_cell_whose_ssb_would_take_minutes_to_find(array):
    sim = SimSettings(seed=7, snr_db=2.0, array=array, signal={"ssb_period_ms": 160})

    assert first_lock_s(sim, 1.5) is not None


def test_an_almanac_points_to_a_hopping_cell():
    sim = SimSettings(seed=7, snr_db=2.0, signal={"beam_hopping_ms": 160})

    assert first_lock_s(sim, 2.0, rough_almanac(sim)) is not None


def test_a_wrong_almanac_only_delays_the_lock():
    assert first_lock_s(SimSettings(seed=7, snr_db=2.0), 3.0, rough_almanac(SimSettings(seed=8))) is not None


def test_the_almanac_s_patches_hold_the_true_satellites_ten_minutes_on():
    sim = SimSettings(seed=7, neighbours=True)
    links = simulate_links(sim, 601)
    links = links[links["second"] == 600][:3]
    truly = np.column_stack(direction_cosines_of(links))

    patches = rough_almanac(sim).patches(599.0, 5)

    for uv in truly:
        assert any(math.dist(uv, patch[:2]) < patch.radius < 0.13 for patch in patches)


def direction_cosines_of(links):
    flat = np.cos(links["elevation_rad"])
    return flat * np.sin(links["azimuth_rad"]), flat * np.cos(links["azimuth_rad"])


def searched(power_at, duration_s):
    """Return the dwells of a search in which `power_at(dwell)` is added to noise of unit power."""
    info, rng = StreamInfo(1e6, 20e9, array=ArrayInfo()), np.random.default_rng(0)
    search, start, dwells = SkySearch(info, RxSettings(), 36), 0, []
    while start < duration_s * 1e6:
        part, due = search.next_dwells(start, aided=False)
        levels = np.repeat([1 + power_at(one) for one in part], [one.length for one in part])
        noise = rng.standard_normal(2 * len(levels)).view(complex) * np.sqrt(levels / 2)
        search.take(Batch(start, due, np.array(part, DWELL), noise[None].astype(np.complex64)))
        start, dwells = due, dwells + part
    return dwells


def share_of(dwells, wanted):
    return sum(one.length for one in dwells if wanted(one)) / sum(one.length for one in dwells)


def test_a_steady_source_that_is_no_cell_is_tried_a_few_times_and_then_left():
    def near(dwell):
        return math.dist((dwell.u, dwell.v), (0.3, -0.2)) < 0.03

    dwells = searched(lambda dwell: 20.0 * near(dwell), 8.0)

    cued_s = 1e-6 * sum(one.length for one in dwells if one.tag == DwellKind.SKY and near(one))
    assert 0.16 <= cued_s < 0.6
    assert share_of(dwells, lambda one: one.tag == DwellKind.SKY and not near(one)) > 0.5


def test_pulses_from_everywhere_leave_the_spiral_its_time():
    dwells = searched(lambda dwell: 50.0 * (dwell.start % 1030 < 50), 6.0)

    assert share_of(dwells, lambda one: one.tag == DwellKind.SKY and one.aperture == 0.75) > 0.4
