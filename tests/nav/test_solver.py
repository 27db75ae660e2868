"""The navigator's promises to its callers, whatever it is given."""

import math
from dataclasses import astuple, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ntnfix.nav.filter import belief as parts
from ntnfix.nav.outputs import uplink
from ntnfix.nav.settings import NavSettings
from ntnfix.nav.solver import Solver
from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.geometry.geodesy import geodetic_to_ecef_m
from ntnfix.ntn_core.geometry.orbits import light_path
from tests.support.navigation import KNOWN, navigate, simulated, without

MEASUREMENTS = ("azimuth_deg", "elevation_deg", "pseudorange_m", "pseudorange_rate_mps")
SIGMAS = ("azimuth_sigma_deg", "elevation_sigma_deg", "pseudorange_sigma_m", "pseudorange_rate_sigma_mps")
ORBIT = ("sat_x_m", "sat_y_m", "sat_z_m", "sat_vx_mps", "sat_vy_mps", "sat_vz_mps")


def settled(**nav):
    navigator, epochs = Solver(NavSettings(**KNOWN, **nav)), simulated(61, neighbours=True)
    fixes = [navigator.update(epoch.time_s, epoch.observables) for epoch, _ in epochs[:60]]
    return navigator, fixes[-1], epochs[59][0].observables[0], epochs[60][0].observables[0]


def path_of(observable):
    here_m = geodetic_to_ecef_m(math.radians(45.8), math.radians(8.6), 0.0)
    return light_path(np.array([getattr(observable, name) for name in ORBIT]), here_m, np.zeros(3))


def test_the_windows_are_those_that_the_paper_quotes():
    assert 2 * uplink.PRACH_HALF_WINDOW_US["C2"] == pytest.approx(8.11, abs=0.006)
    assert 2 * uplink.PRACH_HALF_WINDOW_US["B1"] == pytest.approx(0.65, abs=0.006)
    assert pytest.approx(0.244, abs=5e-4) == uplink.TE_NTN_US


@pytest.mark.parametrize(("bound_us", "formats"), [(4.1, ()), (4.0, ("C2",)), (1.7, ("B4", "C0", "C2"))])
def test_a_format_is_safe_when_its_half_window_exceeds_the_bound(bound_us, formats):
    assert uplink.safe_prach_formats(bound_us) == formats


def test_the_uplink_figures_are_those_of_the_serving_satellite():
    _, fix, serving, _ = settled(uplink_frequency_hz=28e9)
    range_m, rate_mps, _ = path_of(serving)

    assert fix.sat_id == serving.sat_id
    assert fix.timing_advance_us == pytest.approx(
        2e6 * range_m / SPEED_OF_LIGHT_MPS, abs=fix.timing_advance_95_us
    )
    arriving_hz = (28e9 + fix.uplink_doppler_hz) * (1 - rate_mps / SPEED_OF_LIGHT_MPS)
    assert arriving_hz == pytest.approx(28e9, abs=50)
    assert fix.meets_te_ntn
    assert set(fix.prach_formats) == set(uplink.PRACH_HALF_WINDOW_US)


def test_coasting_has_a_timing_advance_only_when_told_where_the_satellite_is():
    navigator, _, _, later = settled()

    blind, told = navigator.update(60.0), navigator.update(60.0, [without(*MEASUREMENTS)(later)])

    assert (blind.status, blind.timing_advance_us, blind.prach_formats) == ("coasting", None, ())
    assert told.status == "coasting"
    assert told.timing_advance_us == pytest.approx(2e6 * path_of(later)[0] / SPEED_OF_LIGHT_MPS, abs=0.2)


def test_the_belief_predicts_what_is_measured():
    navigator, _, serving, _ = settled()
    belief = navigator.belief()
    state = np.array([getattr(serving, name) for name in ORBIT])
    range_m, rate_mps, _ = light_path(state, belief.position_ecef_m, belief.velocity_ecef_mps)

    assert range_m + belief.clock_bias_m == pytest.approx(serving.pseudorange_m, abs=30)
    assert rate_mps + belief.clock_drift_mps == pytest.approx(serving.pseudorange_rate_mps, abs=0.7)
    assert belief.covariance.shape == (parts.SIZE, parts.SIZE)
    assert np.linalg.eigvalsh(belief.covariance).min() > -1e-6


def test_the_ellipse_allows_for_all_that_the_radius_does():
    fixes = navigate(simulated(330, seed=1)).fixes

    assert all(1.95 < fix.radius95_m / fix.sigma_major_m < 2.46 for fix in fixes)


def test_there_is_nothing_to_say_before_the_first_satellite():
    navigator, observable = Solver(), simulated(1)[0][0].observables[0]

    fixes = [navigator.update(0.0), navigator.update(1.0, [without(*ORBIT)(observable)])]

    assert [(fix.status, fix.lat_deg) for fix in fixes] == [("none", None)] * 2
    assert navigator.belief() is None


@pytest.mark.parametrize(("time_s", "words"), [(4.0, "backwards"), (math.nan, "not a number")])
def test_time_must_run_forwards(time_s, words):
    navigator = Solver()
    navigator.update(5.0)

    with pytest.raises(InputError, match=words):
        navigator.update(time_s)


def test_after_hours_of_silence_it_starts_again():
    navigator, _, _, later = settled()

    fix = navigator.update(1e9, [later])

    assert [event.code for event in navigator.take_events()] == ["restart"]
    assert (fix.stage, fix.radius95_m > 5e3) == ("J1", True)


def test_the_same_observables_give_the_same_fixes_and_none_uses_a_later_one():
    epochs = simulated(300, seed=3)

    assert navigate(epochs).fixes[:150] == navigate(epochs[:150]).fixes


def test_more_satellites_than_slots_are_borne():
    def crowd(epoch):
        return replace(
            epoch, observables=[replace(epoch.observables[0], sat_id=n + epoch.time_s) for n in range(40)]
        )

    run = navigate([(crowd(epoch), truth) for epoch, truth in simulated(5)])

    assert run.error_m[-1] < min(30e3, run.radius_m[-1])


damages = st.lists(
    st.tuples(
        st.integers(0, 39),
        st.integers(1, 40),
        st.sampled_from([*MEASUREMENTS, *SIGMAS, *ORBIT, "feeder_range_m"]),
        st.sampled_from([None, 0.0, -1.0, 90.0, 1e4, -7e6, 1e15, 1e300, math.nan, math.inf]),
    ),
    max_size=4,
)


@settings(max_examples=40)
@given(damages, st.sampled_from(["j0", "j3", "full"]), st.sampled_from(["static", "vehicle"]))
def test_whatever_is_measured_a_fix_is_well_formed(damages, estimator, motion):
    def damage(o):
        return replace(
            o, **{name: value for start, span, name, value in damages if 0 <= o.time_s - start < span}
        )

    for fix in navigate(simulated(40), damage, estimator=estimator, motion=motion).fixes:
        assert all(math.isfinite(value) for value in astuple(fix) if isinstance(value, float))
        assert (fix.lat_deg is None) == (fix.status == "none")
        if fix.lat_deg is not None:
            assert abs(fix.lat_deg) <= 90
            assert fix.radius95_m > fix.sigma_major_m >= fix.sigma_minor_m or fix.radius95_m > 1e7
        if fix.status in ("none", "ambiguous"):
            assert (fix.prach_formats, fix.meets_te_ntn) == ((), False)
