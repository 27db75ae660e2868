import numpy as np

from ntnfix.nav.navigator import Navigator
from ntnfix.nav.outputs.uplink import round_trip_us
from ntnfix.sim_source.observables import simulate_observables
from ntnfix.tools.runtime.simulation import configured
from ntnfix.tools.study.experiments.access_limit import least_times, range_sigmas_m
from ntnfix.tools.study.experiments.history import History
from ntnfix.tools.study.experiments.passes import numbered_site, under


def dish(number):
    return under("sim", numbered_site(0, number)) | {"sim.array": "dish"}


def test_the_navigators_advance_comes_near_the_bound_and_does_not_beat_it():
    ratios = []
    for number in range(10):
        config = configured(dish(number), "ka-leo-1200")
        navigator, seconds = Navigator(config.nav), simulate_observables(config.sim, 31)
        history = History.of(one for epoch, truth in seconds for one in (truth, *navigator.step(epoch)))
        ratios.append(
            history.score().advance_error_us[-1] / round_trip_us(range_sigmas_m(config.sim, 31)[-1])
        )

    assert 0.6 < np.sqrt(np.mean(np.square(ratios))) < 2


def test_a_dish_has_a_least_time_in_low_orbit_and_none_in_the_geostationary():
    low, high = (least_times(dish(0), scenario) for scenario in ("ka-leo-1200", "ka-geo"))

    assert 0 < low["soonest_s"] < low["one_round_s"] < 60
    assert high["one_round_s"] == np.inf
