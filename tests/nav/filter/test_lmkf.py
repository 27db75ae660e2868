"""The model and the filter's steps, against finite differences, plain matrix algebra and their invariants."""

import math
from dataclasses import replace

import numpy as np
import pymap3d
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import least_squares

from ntnfix.nav.filter.lmkf import absorb, minimise, new_scratch
from ntnfix.nav.filter.start import first_state, set_priors
from ntnfix.nav.models import measurements as kinds
from ntnfix.nav.models import state as layout
from ntnfix.nav.models.bank import Bank
from ntnfix.nav.models.dynamics import predict, rebase
from ntnfix.nav.models.geometry import linearise
from ntnfix.nav.models.noise import error_budget, noise_variance
from ntnfix.nav.models.rows import NOTE, RowMaker
from ntnfix.nav.models.site import normal_at
from ntnfix.nav.settings import NavSettings
from ntnfix.ntn_core.geometry.geodesy import enu_from_ecef, geodetic_to_ecef_m
from ntnfix.ntn_core.geometry.orbits import light_path
from ntnfix.ntn_core.messages.records import Observable

SIZE = layout.FIRST_SLOT + layout.SLOT_STATES
BUDGET = error_budget(
    NavSettings(motion="ship"),
    {"time_m": 260.0, "ramp_mps2": 0.03, "transponder_rate_mps2": 1.0, "orbit_m": (20.0, 120.0, 40.0)}
    | {"thermal_mps2": 2.0, "thermal_time_s": 200.0},
)
CORE, KINDS = layout.CORE_STATES, kinds.SATELLITE_KINDS
# A size for each state, in its own unit.
SIGMAS = np.concatenate(
    [
        [3e3, 3e3, 100, 10, 10, 0.3, 1e3, 30, 30, 0.005, 0.005, 0.005, 10],
        [1, 0.01, 1e-4, 1e-5, 1e-5, 1e-5, 0.5, 0.5, 1e-3, 1e-3],
        [1, 1, 0.25, 0.003, 0.03, 0.03, 300, 100, 5, 1, 0.01, 100],
        [6, 1, 0.03, 1, 0.1, 15, 6, 2, 0.1, 5, 20, 10, 0.001, 0.001],
    ]
)

scenes = st.tuples(
    st.floats(-88, 88), st.floats(-180, 180), st.floats(0, 360), st.floats(15, 90), st.integers(0, 999)
)
few = settings(max_examples=30)


def scene(lat_deg, lon_deg, azimuth_deg, elevation_deg, seed):
    """Return a state with every part alive and correlated, and a row that roughly agrees with it."""
    random = np.random.default_rng(seed)
    axes = enu_from_ecef(math.radians(lat_deg), math.radians(lon_deg))
    state = first_state(0.0, axes[2], 0.0)
    mixing = np.eye(SIZE) + 0.1 * random.standard_normal((SIZE, SIZE))
    state["covariance"][:SIZE, :SIZE] = mixing @ mixing.T * np.outer(SIGMAS, SIGMAS)
    state["x"][:SIZE] = 0.3 * SIGMAS * random.standard_normal(SIZE)
    state["size"], state["speed_mps"] = SIZE, 10.0
    state["command_m"], state["feeder_m"], state["path_rate_mps"] = 5.0, 15.0, 0.1
    state["sweep_rad_per_s"] = 5e-3
    state["heard_s"][0], state["time_known"][0] = 0.0, True
    state["bias_known"] = state["drift_known"] = state["driving"] = True

    position_m = np.array(pymap3d.aer2ecef(azimuth_deg, elevation_deg, 1.4e6, lat_deg, lon_deg, 0.0))
    velocity_mps = np.cross(position_m, random.standard_normal(3))
    velocity_mps *= 7e3 / np.linalg.norm(velocity_mps)
    here_m = geodetic_to_ecef_m(math.radians(lat_deg), math.radians(lon_deg), 0.0)
    range_m, rate_mps, _ = light_path(np.r_[position_m, velocity_mps], here_m, np.zeros(3))
    measured = azimuth_deg, elevation_deg, range_m, rate_mps
    observable = Observable(0.0, 1, 1, *measured, *[None] * 5, *position_m, *velocity_mps, free_carrier=True)
    return state, RowMaker().rows(0.0, [replace(observable, range_m=range_m)])


def model(state, x, row):
    scratch = new_scratch()
    scratch.point[:SIZE] = x
    linearise(state, scratch.point, row, scratch.residual, scratch.jacobian)
    return scratch.residual[:KINDS].copy(), scratch.jacobian[:KINDS, :SIZE].copy()


def correlation(state):
    return state["covariance"][:SIZE, :SIZE] / np.outer(SIGMAS, SIGMAS)


@few
@given(scenes)
def test_the_model_agrees_with_independent_geometry(values):
    state, rows = scene(*values)

    residual, _ = model(state, np.zeros(SIZE), rows[0])

    assert np.abs(residual[: kinds.RATE]).max() < 3e-6  # pymap3d leaves out the Earth's turn, 2 m in 1400 km
    assert residual[kinds.RATE] == pytest.approx(0, abs=1e-3)
    assert residual[kinds.RANGE :] == pytest.approx(0, abs=1e-3)


@few
@given(scenes, st.sampled_from([None, kinds.AZIMUTH, kinds.ELEVATION]), st.floats(0, 0.1))
def test_the_jacobian_equals_finite_differences(values, missing, tilt_rad):
    state, rows = scene(*values[:3], min(values[3], 75.0) if missing is not None else values[3], values[4])
    x = state["x"][:SIZE].copy()
    x[layout.MOUNT] += tilt_rad * (missing != kinds.AZIMUTH)
    if missing is not None:
        rows["measured"][0, missing] = math.nan
    present = np.arange(KINDS) != missing

    _, jacobian = model(state, x, rows[0])

    steps = np.diag(SIGMAS / 1000)[:CORE]
    changes = np.array(
        [model(state, x - step, rows[0])[0] - model(state, x + step, rows[0])[0] for step in steps]
    )
    expected, found = 500 * changes.T[present], (jacobian * SIGMAS)[present, :CORE]
    assert np.abs((found - expected) / np.abs(expected).max(axis=1, keepdims=True)).max() < 5e-3


def test_an_aircrafts_velocity_changes_the_rate_as_much_as_it_moves_the_range():
    state, rows = scene(45.0, 10.0, 90.0, 30.0, 0)
    parked, flying, moved = np.zeros((3, SIZE))
    parked[layout.HEIGHT] = flying[layout.HEIGHT] = moved[layout.HEIGHT] = 11e3
    flying[layout.VELOCITY_EAST], moved[layout.EAST] = 250.0, 2.5

    still, fast, later = (model(state, x, rows[0])[0] for x in (parked, flying, moved))

    slope_mps = (later - still)[kinds.RANGE] / 0.01
    assert (fast - still)[kinds.RATE] == pytest.approx(slope_mps, abs=0.02)  # the height alone makes 0.37


def test_the_orbits_states_act_as_an_error_of_the_ephemeris_that_turns_with_the_orbit():
    state, rows = scene(45.0, 10.0, 100.0, 50.0, 0)
    position_m, velocity_mps, error_m = (
        rows["position_m"][0],
        rows["velocity_mps"][0],
        np.array([30.0, -50.0, 20.0]),
    )
    radial, along = (vector / np.linalg.norm(vector) for vector in (position_m, velocity_mps))
    shift_m = error_m @ [radial, along, np.cross(radial, along)]
    turn_per_s = np.cross(position_m, velocity_mps) / (position_m @ position_m)
    residual, jacobian = model(state, np.zeros(SIZE), rows[0])

    rows["position_m"] += shift_m
    rows["velocity_mps"] += np.cross(turn_per_s, shift_m)

    first = layout.FIRST_SLOT + layout.ORBIT
    assert residual - model(state, np.zeros(SIZE), rows[0])[0] == pytest.approx(
        jacobian[:, first : first + 3] @ error_m, rel=1e-3
    )


def test_the_squint_scales_the_direction_cosines():
    state, rows = scene(45.0, 10.0, 100.0, 50.0, 0)
    before = model(state, np.zeros(SIZE), rows[0])[0]
    rows["measured"][0, kinds.ELEVATION] = math.acos(1.002 * math.cos(math.radians(50)))

    after, jacobian = model(state, np.zeros(SIZE), rows[0])

    assert after - before == pytest.approx(0.002 * jacobian[:, layout.SQUINT], abs=1e-5)


@pytest.mark.parametrize(("azimuth_deg", "elevation_deg"), [(100.0, 42.0), (215.0, 60.0), (340.0, 85.0)])
def test_a_fixed_arrays_error_shifts_the_direction_cosines(azimuth_deg, elevation_deg):
    state, rows = scene(45.0, 10.0, azimuth_deg, elevation_deg, 0)
    state["array_fixed"], shift = True, np.array([2e-5, -3e-5])
    before = model(state, np.zeros(SIZE), rows[0])[0]
    east, north = pymap3d.aer2enu(azimuth_deg, elevation_deg, 1.0)[:2] + shift
    rows["measured"][0, :2] = math.atan2(east, north), math.acos(math.hypot(east, north))

    after, jacobian = model(state, np.zeros(SIZE), rows[0])

    first = layout.FIRST_SLOT + layout.ARRAY_ERROR
    assert after - before == pytest.approx(jacobian[:, first : first + 2] @ shift, abs=1e-7)


@few
@given(scenes)
def test_the_update_is_josephs_and_never_adds_doubt(values):
    state, rows = scene(*values)
    x, prior = state["x"][:SIZE].copy(), state["covariance"][:SIZE, :SIZE].copy()
    residual, jacobian = (part[: kinds.PAPER_KINDS] for part in model(state, x, rows[0]))
    noise = np.diag([noise_variance(rows[0], kind, BUDGET) for kind in range(kinds.PAPER_KINDS)])
    gain = prior @ jacobian.T @ np.linalg.inv(jacobian @ prior @ jacobian.T + noise)
    kept = np.eye(SIZE) - gain @ jacobian
    before, scratch = correlation(state), new_scratch()
    scratch.point[:SIZE] = x

    absorb(state, rows[0], layout.new_struct(NOTE), kinds.PAPER_KINDS, False, BUDGET, scratch)

    expected = (kept @ prior @ kept.T + gain @ noise @ gain.T) / np.outer(SIGMAS, SIGMAS)
    assert correlation(state) == pytest.approx(expected, abs=1e-7)
    assert state["x"][:SIZE] / SIGMAS == pytest.approx((x + gain @ residual) / SIGMAS, abs=1e-6)
    assert correlation(state) == pytest.approx(correlation(state).T, abs=1e-12)
    assert np.linalg.eigvalsh(correlation(state)).min() > 0
    assert np.linalg.eigvalsh(before - correlation(state)).min() > -1e-9


@pytest.mark.parametrize("offset_m", [2e4, 9e5])
def test_the_iteration_ends_where_scipy_finds_the_least_cost(offset_m):
    state, rows = scene(-33.0, 179.9, 250.0, 55.0, 1)
    state = first_state(0.0, np.array(normal_at(state["origin"], offset_m, -offset_m)), 0.0)
    rows["slot"] = layout.NO_SLOT
    sigmas = np.sqrt([noise_variance(rows[0], kind, BUDGET) for kind in range(kinds.RATE)])
    prior_m, scratch = math.sqrt(state["covariance"][0, 0]), new_scratch()

    def extended(offset_km):
        residual, _ = model(state, np.pad(1e3 * offset_km, (0, SIZE - 2)), rows[0])
        return np.r_[residual[: kinds.RATE] / sigmas, 1e3 * offset_km / prior_m]

    cost = minimise(state, rows, kinds.RATE, BUDGET, scratch)

    expected = least_squares(extended, np.zeros(2), diff_step=1e-5, x_scale=100.0)
    assert cost == pytest.approx(2 * expected.cost, abs=1e-3)
    assert scratch.point[:2] == pytest.approx(1e3 * expected.x, abs=50.0)


@few
@given(scenes, st.floats(0.001, 300), st.floats(0.001, 300))
def test_two_time_updates_equal_one(values, first_s, second_s):
    state, _ = scene(*values)
    twice = state.copy()

    predict(state, first_s + second_s, BUDGET)
    predict(twice, first_s, BUDGET)
    predict(twice, first_s + second_s, BUDGET)

    assert correlation(twice) == pytest.approx(correlation(state), rel=1e-7, abs=1e-7)
    assert twice["x"] == pytest.approx(state["x"], rel=1e-9, abs=1e-9)
    assert np.linalg.eigvalsh(correlation(state)).min() > 0


def test_a_free_running_tcxo_wanders_as_tabulated():
    state = first_state(0.0, np.array([1.0, 0.0, 0.0]), 0.0)
    state["covariance"][layout.DRIFT, layout.DRIFT] = 1e-12

    predict(state, 60.0, error_budget(NavSettings()))

    assert math.sqrt(state["covariance"][layout.BIAS, layout.BIAS]) == pytest.approx(51, abs=1)


@pytest.mark.parametrize("lat_deg", [0.0, 60.0, 89.999, -90.0])
def test_a_change_of_origin_changes_no_belief(lat_deg):
    state, _ = scene(lat_deg, 180.0, 0.0, 60.0, 2)
    point, axes = normal_at(state["origin"], *state["x"][:2]), np.linalg.eigvalsh(state["covariance"][:2, :2])

    rebase(state, normal_at(state["origin"], 400.0, -300.0))

    assert normal_at(state["origin"], *state["x"][:2]) == pytest.approx(point, abs=1e-9)  # 6 mm
    assert np.linalg.eigvalsh(state["covariance"][:2, :2]) == pytest.approx(axes, rel=1e-5)


@pytest.mark.parametrize("step_s", [1.0, 30.0, 3000.0])
def test_a_vehicles_rise_keeps_the_sigma_of_its_relief_at_any_step(step_s):
    settings = NavSettings(motion="vehicle", height_m=0.0)
    budget = error_budget(settings, (bank := Bank(settings, {})).budget(bank.first))
    state = first_state(0.0, np.array([1.0, 0.0, 0.0]), 0.0)
    set_priors(state, 0.0, 5e5, budget, settings, None)
    state["speed_mps"] = 15.0

    for time_s in np.arange(step_s, 3001.0, step_s):
        predict(state, time_s, budget)

    assert np.sqrt(state["covariance"][layout.TERRAIN, layout.TERRAIN]) == pytest.approx(40.0, rel=0.02)
