"""Places to try first, under a satellite that is 1200 km up and passes 600 km to the east."""

import math

import numpy as np
import pytest

from ntnfix.nav.outputs.places import Hint, Mode, likely_paths
from ntnfix.nav.outputs.uplink import round_trip_us
from ntnfix.ntn_core.geometry.geodesy import geodetic_to_ecef_m
from ntnfix.ntn_core.messages.records import Observable

POSITION_M, VELOCITY_MPS = np.array((7550e3, 600e3, 400e3)), np.array((-380.0, 0.0, 7200.0))
NAMES = "sat_x_m", "sat_y_m", "sat_z_m", "sat_vx_mps", "sat_vy_mps", "sat_vz_mps"
SATELLITE = Observable(0.0, 1, **dict(zip(NAMES, (*POSITION_M, *VELOCITY_MPS), strict=True)))


def path_from(lat_deg, lon_deg):
    sight_m = POSITION_M - geodetic_to_ecef_m(math.radians(lat_deg), math.radians(lon_deg), 0.0)
    return np.array((math.hypot(*sight_m), sight_m @ VELOCITY_MPS / math.hypot(*sight_m)))


def mode(lon_deg, bound_us=100.0):
    range_m, rate_mps = path_from(0.0, lon_deg)
    return Mode(0.5, 0.0, lon_deg, 4e4, round_trip_us(range_m), bound_us, rate_mps, (15e3, 3e3, math.pi / 2))


def test_a_hints_path_is_that_of_positions_drawn_around_it():
    drawn = np.array([path_from(*place) for place in np.random.default_rng(0).normal(0, 0.09, (2000, 2))])

    (path,) = likely_paths([mode(0.0, 2000.0)], [Hint(0.0, 0.0, 0.0, 10e3)], SATELLITE, 0.0)

    assert path.mean == pytest.approx(path_from(0.0, 0.0), rel=1e-4)
    assert path.covariance[1] == pytest.approx(np.cov(drawn.T)[1], rel=0.3)


def test_a_hint_comes_first_and_chooses_between_the_mirrors():
    first, *others = likely_paths([mode(0.1), mode(10.5)], [Hint(0.0, 0.0, 0.0, 30.0)], SATELLITE, 0.0)

    assert first.probability == pytest.approx(0.8)
    assert first.mean[0] == pytest.approx(path_from(0.0, 0.0)[0], abs=20)
    assert [one.probability for one in others] == pytest.approx([0.1, 0.1])


@pytest.mark.parametrize("lat_deg", [1.0, 60.0])
def test_a_hint_that_the_measurements_or_the_horizon_rule_out_is_not_tried(lat_deg):
    paths = likely_paths([mode(0.1), mode(10.5)], [Hint(lat_deg, 0.0, 0.0, 30.0)], SATELLITE, 0.0)

    assert [one.probability for one in paths] == [0.5, 0.5]
