import dataclasses
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from sgp4.api import Satrec
from sgp4.ext import rv2coe

from ntnfix.ntn_core.constants import EARTH_GM_M3_PER_S2 as GM
from ntnfix.ntn_core.constants import EARTH_J2, EARTH_RADIUS_M
from ntnfix.ntn_core.constants import EARTH_ROTATION_RAD_PER_S as SPIN
from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS as C
from ntnfix.ntn_core.geometry import orbits

ELEMENTS = orbits.Elements(7_578_000.0, 0.004, 1.0, 0.2, 0.9, 5.9)
STATE = orbits.state_from_elements(ELEMENTS)


def turned(vector, angle_rad):
    cos, sin = math.cos(angle_rad), math.sin(angle_rad)
    return np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]) @ vector


def inertial(state):
    return np.concatenate((state[:3], state[3:] + np.cross([0, 0, SPIN], state[:3])))


def earth_fixed(state, elapsed_s):
    position_m = turned(state[:3], -SPIN * elapsed_s)
    return np.concatenate(
        (position_m, turned(state[3:], -SPIN * elapsed_s) - np.cross([0, 0, SPIN], position_m))
    )


def potential(position_m):
    radius_m = np.sqrt(np.sum(position_m**2))
    legendre = 1.5 * (position_m[2] / radius_m) ** 2 - 0.5
    return GM / radius_m * (1 - EARTH_J2 * (EARTH_RADIUS_M / radius_m) ** 2 * legendre)


@pytest.mark.parametrize("elapsed_s", [0.0, 0.004, -10.24, 900.0])
def test_propagation_equals_the_potential_integrated_in_an_inertial_frame(elapsed_s):
    def slope(_, state):
        return [*state[3:], *(potential(state[:3] + 1j * axis).imag for axis in np.eye(3))]

    solved = solve_ivp(slope, (0, elapsed_s), inertial(STATE), "DOP853", rtol=1e-13, atol=1e-9).y[:, -1]

    error = orbits.propagate(STATE, elapsed_s) - earth_fixed(solved, elapsed_s)

    assert np.abs(error[:3]).max() < 1e-3
    assert np.abs(error[3:]).max() < 1e-5


def test_propagation_follows_a_real_orbit_for_half_a_minute(shared):
    _, first, second = (shared / "orbits/oneweb.tle").read_text().splitlines()[:3]
    satellite = Satrec.twoline2rv(first, second)

    def state(elapsed_s):
        return earth_fixed(1e3 * np.concatenate(satellite.sgp4_tsince(elapsed_s / 60)[1:]), elapsed_s)

    assert np.linalg.norm(orbits.propagate(state(0.0), 30.0)[:3] - state(30.0)[:3]) < 1.0


def test_elements_are_those_of_an_independent_library():
    state_km = inertial(STATE) / 1e3
    _, axis_km, eccentricity, inclination, node, periapsis, _, mean, *_ = rv2coe(
        state_km[:3], state_km[3:], GM / 1e9
    )

    theirs = (axis_km * 1e3, eccentricity, periapsis, node, inclination, mean)
    assert theirs == pytest.approx(dataclasses.astuple(ELEMENTS), rel=1e-9)


angles = st.floats(0, math.tau)


@given(st.floats(6.6e6, 4.3e7), st.floats(0, 0.8), angles, angles, st.floats(0, math.pi), angles)
def test_state_survives_the_trip_through_elements(axis_m, eccentricity, periapsis, node, tilt, mean):
    state = orbits.state_from_elements(orbits.Elements(axis_m, eccentricity, periapsis, node, tilt, mean))

    assert orbits.state_from_elements(orbits.elements_from_state(state)) == pytest.approx(state, abs=1e-4)


def test_light_path_solves_the_light_cone_in_an_inertial_frame():
    start_m, velocity_mps = np.array([5.2e6, 3.0e6, 2.1e6]), np.array([10.0, -20.0, 5.0])

    def cone_m(time_s):
        receiver_m = turned(start_m + velocity_mps * time_s, SPIN * time_s)

        def excess_m(range_m):
            sent_s = time_s - range_m / C
            sender_m = turned(orbits.propagate(STATE, sent_s)[:3], SPIN * sent_s)
            return np.linalg.norm(sender_m - receiver_m) - range_m

        return brentq(excess_m, 1e5, 2e7, xtol=1e-9)

    sent = orbits.state_at_transmission(STATE, start_m)
    range_m, rate_mps, direction = orbits.light_path(sent, start_m, velocity_mps)

    assert range_m == pytest.approx(cone_m(0.0), abs=1e-6)
    assert rate_mps == pytest.approx((cone_m(0.01) - cone_m(-0.01)) / 0.02, abs=1e-4)
    assert start_m + range_m * direction == pytest.approx(turned(sent[:3], -SPIN * range_m / C), abs=1e-5)
