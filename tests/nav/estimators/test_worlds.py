"""The errors of real arrays, clocks and networks, on independent and on real observables."""

import json
from dataclasses import replace

import numpy as np
import pytest

from ntnfix.nav.estimators.full import FullEstimator
from ntnfix.nav.filter.hypothesis import Hypothesis
from ntnfix.nav.models.rows import RowMaker
from ntnfix.nav.outputs.uplink import TE_NTN_ROOM_US, round_trip_us
from ntnfix.nav.settings import NavSettings
from ntnfix.nav.solver import Solver
from ntnfix.ntn_core.files.observables_file import read_epochs
from ntnfix.ntn_core.messages.records import Truth
from ntnfix.tools.study.experiments.worlds.catalogue import WORLDS, World
from ntnfix.tools.study.experiments.worlds.runs import modelled_seconds, site_config
from tests.support.navigation import KNOWN, navigate, shifted, simulated

REPEAT_M = 1249.0  # of a short preamble at 120 kHz


@pytest.fixture(scope="module")
def world(shared):
    truths = json.loads((shared / "worlds/truth.json").read_text())

    def load(name):
        truth = truths[f"{name}.csv"]
        site = Truth(0.0, truth["lat_deg"], truth["lon_deg"], truth["height_m"])
        return [(epoch, site) for epoch in read_epochs(shared / f"worlds/{name}.csv")], truth

    return load


@pytest.mark.parametrize(
    ("name", "codes"),
    [
        ("radome-1", []),
        ("clock-temperature-1", []),
        ("time-5ms-1", ["network_loose"]),
        ("frequency-50ppb-1", ["network_loose"]),
        ("orbit-jumps-1", []),
        ("precompensated-fixed-1", ["doppler_precompensated"]),
        ("sea-level-height-1", []),
        ("cell-per-beam-1", []),
        ("unchanged-pci-2", []),
        ("round-trips-2", ["network_loose"]),
    ],
)
def test_an_ordinary_error_is_learnt_and_blamed_on_no_incident(world, name, codes):
    epochs, truth = world(name)

    run = navigate(epochs)

    assert np.median(run.error_m[600:]) < 1.5 * truth["goal_m"]  # the goal is for the median of many sites
    assert np.median(run.radius_m[600:]) < 6 * truth["goal_m"]
    assert np.mean(run.error_m > run.radius_m) < 0.1
    assert run.codes == codes
    claims = [
        (fix, range_m) for fix, range_m in zip(run.fixes, truth["range_m"], strict=True) if fix.meets_te_ntn
    ]
    false = sum(
        abs(fix.timing_advance_us - round_trip_us(range_m)) > TE_NTN_ROOM_US for fix, range_m in claims
    )
    assert false <= 0.05 * len(claims)


def test_calibrated_round_trips_give_a_hundred_metres_in_a_minute(world):
    errors_m = [
        navigate(world(f"round-trips-{site}")[0][:66], round_trip_sigma_m=10).error_m[65] for site in (1, 2)
    ]

    assert np.mean(errors_m) < 100


@pytest.mark.parametrize(("start_s", "end_s"), [(0, 10), (0, 20), (0, 40), (120, 150), (0, np.inf)])
def test_round_trips_that_are_a_repeat_off_are_found_out(world, start_s, end_s):
    def slipped(o):
        return o if o.range_m is None else shifted(start_s, end_s, range_m=REPEAT_M)(o)

    run = navigate(world("round-trips-1")[0][:420], slipped)

    assert run.error_m[-1] < 30  # the world's goal
    assert not {"moved", "satellite_excluded", "height_rejected"} & set(run.codes)
    # A slip that never ends shows at the second round trip after the handover, which is at 96 s.
    shown_s = 116 if end_s == np.inf else end_s + 30
    assert np.all(run.error_m[shown_s:] < 3 * run.radius_m[shown_s:])


def test_a_carrier_that_is_precompensated_for_moving_beams_is_named():
    run = navigate(simulated(700, seed=2, network={"precompensation": "moving"}))

    assert run.codes == ["doppler_precompensated"]
    assert run.error_m[-1] < run.radius_m[-1] < 400


def study_site(name, number, duration_s, seed=0):
    return modelled_seconds(WORLDS[name], site_config(WORLDS[name], seed, number), duration_s)


@pytest.mark.parametrize(("name", "number"), [("lnb-undeclared", 13), ("sync-tcxo-steps-swing", 7)])
def test_a_kind_that_was_lost_early_filters_the_first_pass_again(name, number):
    run = navigate(study_site(name, number, 600, seed=304))

    assert run.codes == [] and run.confidently_wrong == 0
    assert run.error_m[-1] < 50


def test_a_start_that_needs_jump_after_jump_is_given_up(monkeypatch):
    monkeypatch.setattr(FullEstimator, "_reopen_bank", lambda self: None)  # so that the right kind stays lost

    run = navigate(study_site("lnb-undeclared", 13, 600, seed=304))

    assert run.codes.count("restart") == 1
    assert run.error_m[-1] < 50


@pytest.mark.parametrize(("number", "duration_s"), [(9, 400), (15, 100)])
def test_a_fixed_beams_carrier_does_not_pass_for_a_drifting_lnb_on_a_slow_pass(number, duration_s):
    run = navigate(study_site("precompensated-fixed", number, duration_s))

    assert run.codes == ["doppler_precompensated"]
    assert run.error_m[-1] < run.radius_m[-1] < 3000


def test_a_satellite_behind_a_bad_patch_of_the_radome_is_no_move():
    run = navigate(study_site("everything", 2, 1200))

    assert run.codes == ["network_loose"]
    assert run.error_m[-1] < 2000


def test_satellites_whose_frequencies_agree_by_chance_leave_the_loose_model_in_the_radius():
    runs = [navigate(study_site("frequency-50ppb", number, 600)) for number in (3, 8, 12)]

    # The three worst of 20 sites. At the first, the offsets agree at two handovers running.
    assert runs[0].confidently_wrong < 20 and runs[1].confidently_wrong == runs[2].confidently_wrong == 0


@pytest.mark.parametrize("number", [0, 14])
def test_poor_orbits_stay_in_the_radius_when_loose_clocks_take_the_lead(number):
    sizes = WORLDS["orbit-100m"].real_errors | {"satellite_frequency_ppm": 0.05}
    world = replace(WORLDS["neighbours-1500ns"], real_errors=sizes)

    run = navigate(modelled_seconds(world, site_config(world, 0, number), 520))

    assert run.confidently_wrong == 0


@pytest.mark.parametrize(("end_s", "fading_rad_per_s"), [(8, 2.3), (18, 1.0), (np.inf, 1.0)])
def test_rates_that_an_echo_swings_by_more_than_their_stated_sigma_are_no_drive(end_s, fading_rad_per_s):
    def echoed(o):
        rate_mps = o.pseudorange_rate_mps + 5 * np.sin(fading_rad_per_s * o.time_s) * (o.time_s < end_s)
        return replace(o, pseudorange_rate_mps=rate_mps, pseudorange_rate_sigma_mps=0.1)

    run = navigate(simulated(80, seed=2), echoed)

    assert run.codes == [] and run.confidently_wrong == 0


@pytest.mark.parametrize(("swing_mps", "fading_hz"), [(1.0, 0.45), (2.5, 0.3), (1.2, 0.1), (6.0, 0.7)])
def test_echoes_in_one_pass_are_no_move(swing_mps, fading_hz):
    epochs = simulated(900, seed=4)
    echoed_id = epochs[600][0].observables[0].sat_id

    def echoed(o):
        error_mps = swing_mps * np.sin(2 * np.pi * fading_hz * o.time_s) * (o.sat_id == echoed_id)
        return replace(o, pseudorange_rate_mps=o.pseudorange_rate_mps + error_mps)

    run = navigate(epochs, echoed)

    assert run.codes == [] and run.confidently_wrong == 0
    assert run.error_m[-1] < 60


@pytest.mark.parametrize("seed", [12, 49, 58])
def test_echoes_too_weak_for_a_conflict_are_no_drive(seed):
    random = np.random.default_rng(seed)
    fading_hz, swing_mps = random.uniform(0.1, 0.4), random.uniform(0.5, 1.3)

    def echoed(o):
        rate_mps = o.pseudorange_rate_mps + swing_mps * np.sin(2 * np.pi * fading_hz * o.time_s)
        return replace(o, pseudorange_rate_mps=rate_mps, pseudorange_rate_sigma_mps=0.3)

    assert navigate(simulated(200, seed=seed), echoed).codes == []


def combined(number, duration_s, real_errors, network=None, **sim):
    world = World("combined", "", 250, real_errors, network or {}, sim)
    return modelled_seconds(world, site_config(world, 0, number), duration_s)


@pytest.mark.parametrize(
    ("number", "real_errors", "network"),
    [(3, WORLDS["thrust"].real_errors, {}), (11, {}, {"sib19_period_s": 30})],
)
def test_the_advances_bound_allows_for_an_orbit_that_drifts_among_neighbours(number, real_errors, network):
    run = navigate(combined(number, 1100, real_errors, network, neighbours=True), round_trip_sigma_m=0.5)

    claimed = np.array([fix.meets_te_ntn for fix in run.fixes])
    assert run.advance_error_us.max(initial=0, where=np.arange(1100) > 300) > TE_NTN_ROOM_US
    assert np.sum(run.advance_error_us[claimed] > TE_NTN_ROOM_US) <= 0.05 * claimed.sum()


def test_satellites_whose_times_agree_only_at_first_do_not_keep_the_terminal_off_the_air():
    run = navigate(combined(11, 700, {"satellite_frequency_ppm": 0.05}, neighbours=True))

    assert all(fix.prach_formats for fix in run.fixes[400:])
    assert run.error_m[-1] < run.radius_m[-1] < 100


def test_a_filter_that_never_settles_is_linearised_again_ever_more_rarely(monkeypatch):
    replays, replay = [], Hypothesis.replay

    def restless(hypothesis):
        replay(hypothesis)
        hypothesis._strayed = True
        replays.append(hypothesis.window.time_s)

    solver = Solver(NavSettings(**KNOWN))
    for epoch, _ in simulated(100, seed=4):
        solver.update(epoch.time_s, epoch.observables)
    hypothesis = solver._estimator._hypotheses[0]
    monkeypatch.setattr(Hypothesis, "replay", restless)
    for hypothesis.window.time_s in range(100, 356):
        hypothesis._strayed = True
        hypothesis.settle(6)

    assert 2 < len(set(replays)) < 10


def test_several_satellites_and_a_fast_warming_clock_raise_no_alarm():
    run = navigate(simulated(30, seed=1, neighbours=True, real_errors={"clock_warm_up_ppm": 3.0}))

    assert run.codes == [] and all(fix.may_transmit for fix in run.fixes[4:])


def test_rates_may_change_from_a_precompensated_carrier_to_the_slope_of_the_delay():
    sim = {"seed": 2, "real_errors": {"lnb_warm_up_ppm": 1.0}}
    by_carrier = simulated(100, **sim, network={"precompensation": "moving"})

    run = navigate(by_carrier + simulated(400, seed=2)[100:])

    assert run.codes == ["doppler_precompensated"]
    assert run.error_m[-1] < run.radius_m[-1] < 3000


def test_real_passes_of_a_cubesat_with_a_drifting_transmitter(shared):
    site = Truth(0.0, 51.9989, 4.3733585, 95.0)
    epochs = [(epoch, site) for epoch in read_epochs(shared / "doppler/delfi-c3.csv") if epoch.time_s < 1400]

    run = navigate(epochs[::2], height_m=95.0)

    assert run.error_m[-1] < 25e3
    assert run.confidently_wrong == 0


def test_the_last_guard_withholds_every_format_while_nothing_fits():
    def garbled(o):
        # No jump and no kind of the bank makes the range swing while the rate stays true.
        return shifted(500, 560, pseudorange_m=400 * np.sin(o.time_s / 3))(o)

    run = navigate(simulated(620, seed=4), garbled, **KNOWN)

    assert [code for code in run.codes if code.endswith("model_fits")] == ["no_model_fits", "model_fits"]
    assert not any(fix.may_transmit or fix.prach_formats for fix in run.fixes[530:560])
    assert run.radius_m[530:560].min() > 3 * run.radius_m[499]
    assert run.fixes[-1].prach_formats


def test_a_satellite_is_its_orbit():
    first, second = (epoch.observables[0] for epoch, _ in simulated(2))
    relabelled = replace(second, sat_id="other")
    crossing = replace(second, sat_vx_mps=second.sat_vy_mps, sat_vy_mps=-second.sat_vx_mps)
    renewed = replace(second, sat_z_m=second.sat_z_m + 20)

    def row_after(observable):
        maker = RowMaker()
        maker.rows(0.0, [first])
        return maker.rows(1.0, [observable])[0]

    assert (row_after(relabelled)["new_satellite"], row_after(relabelled)["new_beam"]) == (False, True)
    assert row_after(crossing)["new_satellite"]
    assert not row_after(replace(second, sat_z_m=second.sat_z_m + 2))["renewal_m"].any()  # only fresher
    assert row_after(renewed)["renewal_m"] == pytest.approx([0, 0, 20], abs=0.5)


def test_the_advances_rate_carries_it_to_the_next_second():
    fixes = navigate(simulated(60, neighbours=True, network={"payload": "transparent"}), **KNOWN).fixes

    steps_us = np.diff([fix.timing_advance_us for fix in fixes[50:]])
    rates = np.array([fix.timing_advance_rate_us_per_s for fix in fixes[50:]])
    assert np.median(np.abs(steps_us - (rates[:-1] + rates[1:]) / 2)) < 0.15 < np.abs(rates).min()
