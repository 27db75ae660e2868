"""What the navigator makes of a platform's heading and speed, of a known position, and of a prior."""

from dataclasses import replace

import numpy as np

from ntnfix.nav.models.aiding import PositionMeasurement, Prior
from ntnfix.nav.settings import NavSettings
from ntnfix.nav.solver import Solver
from ntnfix.ntn_core.geometry.geodesy import horizontal_distance_m
from tests.support.navigation import KNOWN, simulated, without


def error_m(fix, truth):
    return horizontal_distance_m(fix.lat_deg, fix.lon_deg, truth.lat_deg, truth.lon_deg)


def test_a_compass_and_a_log_shrink_a_ships_radius():
    def late_radius_m(sensed):
        navigator = Solver(NavSettings(motion="ship", **KNOWN))
        epochs = simulated(500, motion="ship", seed=3)
        fixes = [navigator.update(epoch.time_s, epoch.observables, sensed(epoch)) for epoch, _ in epochs]
        assert error_m(fixes[-1], epochs[-1][1]) < fixes[-1].radius95_m
        return np.median([fix.radius95_m for fix in fixes[-100:]])

    assert late_radius_m(lambda epoch: epoch.sensors) < 0.8 * late_radius_m(lambda _: None)


def test_a_prior_places_the_first_fix_even_without_angles():
    epoch, truth = simulated(1)[0]
    navigator = Solver(NavSettings(**KNOWN), prior=Prior(truth.lat_deg, truth.lon_deg, 0.0, 20.0))

    fix = navigator.update(0.0, map(without("azimuth_deg", "elevation_deg"), epoch.observables))

    assert fix.status == "fix"
    assert error_m(fix, truth) < fix.radius95_m < 100


def test_a_measured_position_carries_the_fix_through_a_blockage():
    navigator, epochs = Solver(NavSettings(**KNOWN)), simulated(20)
    truth = epochs[0][1]
    position = PositionMeasurement(truth.lat_deg, truth.lon_deg)

    for epoch, _ in [*epochs[:10], *((replace(epoch, observables=()), None) for epoch, _ in epochs[10:])]:
        fix = navigator.update(
            epoch.time_s, epoch.observables, position=position if epoch.time_s > 14 else None
        )

    assert fix.status == "fix"
    assert error_m(fix, truth) < 5
