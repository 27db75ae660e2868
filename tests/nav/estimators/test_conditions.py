"""Real round trips, flawed oscillators and false signals, on observables from an independent generator."""

import csv
import shutil
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ntnfix.nav.navigator import Navigator
from ntnfix.nav.outputs.uplink import PRACH_HALF_WINDOW_US, round_trip_us
from ntnfix.nav.settings import NavSettings
from ntnfix.nav.solver import Solver
from ntnfix.nav.witness.state_file import StateFile
from ntnfix.nav.witness.witnessed import WitnessedNavigator
from ntnfix.ntn_core.files.observables_file import read_epochs
from ntnfix.ntn_core.geometry.geodesy import horizontal_distance_m
from ntnfix.ntn_core.messages.records import SensorReading, TrueSatellite, Truth
from tests.support.navigation import navigate, simulated, without


def table(path):
    with path.open(newline="") as file:
        return [{name: float(cell) for name, cell in row.items()} for row in csv.DictReader(file)]


@pytest.fixture(scope="module")
def condition(shared):
    def load(name):
        truths = []
        for row in table(shared / f"conditions/{name}-truth.csv"):
            serving = TrueSatellite(0, True, 0, 0.0, 0.0, 0.0, 0.0, 0.0, row.pop("timing_advance_us"))
            truths.append(Truth(**row, satellites=(serving,)))
        return list(zip(read_epochs(shared / f"conditions/{name}.csv"), truths, strict=True))

    return load


@pytest.mark.parametrize(
    ("name", "goal_m"),
    [
        ("rt-cable-300", 30),
        ("rt-gnb-300", 60),
        ("rt-modem-lag-10", 60),
        ("sync-ta-common-20s", 60),
        ("sync-tcxo-steps", 50),
        ("sync-sat-frequency-ramp", 400),
    ],
)
def test_a_condition_meets_its_goal_with_honest_bounds_and_offers(condition, name, goal_m):
    run = navigate(condition(name)[:900])

    assert np.median(run.error_m[600:]) < goal_m
    assert np.median(run.radius_m[600:]) < 6 * goal_m
    assert np.mean(run.error_m < run.radius_m) >= 0.9
    assert run.confidently_wrong == 0
    true = [
        error_us < PRACH_HALF_WINDOW_US[name]
        for fix, error_us in zip(run.fixes, run.advance_error_us, strict=True)
        for name in fix.prach_formats
    ]
    assert len(true) > 100 and np.mean(true) >= 0.95
    assert not any(event.warning for event in run.events)


def test_the_advances_bound_covers_an_unknown_delay_and_then_follows_the_round_trip(condition):
    epochs = condition("rt-cable-300")[:420]

    run = navigate(epochs, lambda o: o if o.time_s > 400 else replace(o, range_m=None))

    assert run.advance_95_us[:405].min() > round_trip_us(300)
    assert run.advance_error_us[400] > 1.5 > 0.3 > run.advance_error_us[406:].max()
    assert run.advance_95_us[406] < 0.5


def test_the_advances_bound_does_not_grow_while_coarse_round_trips_come():
    for seed in range(4):
        epochs = simulated(
            110, errors="real", lat_deg=10 * seed, seed=seed, network={"round_trip_period_s": 1}
        )

        run = navigate(epochs, lambda o: replace(o, range_sigma_m=23.0))  # as at 15 kHz

        assert run.advance_95_us[15:].max() < 1.5 * run.advance_95_us[15]
        assert np.all(run.advance_error_us[15:] < run.advance_95_us[15:])


@pytest.mark.parametrize("told", [False, True])
def test_a_terminal_that_only_listens_claims_te_ntn_only_if_the_loop_is_calibrated(told):
    declared = {"network": "synchronised", "height_sigma_m": 0.5, "round_trip_sigma_m": 1.0 if told else None}

    fix = navigate(simulated(40, neighbours=True), **declared).fixes[-1]

    assert fix.meets_te_ntn == told
    assert told or {"C2"} <= set(fix.prach_formats) <= {"C0", "C2"}


def test_the_state_file_keeps_the_loops_delay_for_the_next_start(condition, tmp_path):
    epochs, settings = condition("rt-cable-300"), NavSettings(height_m=0.0)
    with closing(Navigator(settings, state_path=tmp_path / "state")) as navigator:
        for epoch, _ in epochs[:600]:
            navigator.step(epoch)

    stored = StateFile(tmp_path / "state").load().loop_delay

    def error_after_a_minute_m(loop_delay):
        solver = Solver(settings, loop_delay=loop_delay)
        fix = [solver.update(epoch.time_s, epoch.observables) for epoch, _ in epochs[:66]][-1]
        return horizontal_distance_m(fix.lat_deg, fix.lon_deg, 47.6, -122.3)

    assert stored.mean_m == pytest.approx(300, abs=20) and stored.sigma_m < 20
    assert error_after_a_minute_m(stored) < 100 < error_after_a_minute_m(None)


def test_a_state_file_of_version_1_still_opens(tmp_path):
    path = shutil.copy(Path(__file__).parents[2] / "data/state_1.json", tmp_path)

    prior = StateFile(Path(path)).load()

    assert (prior.lat_deg, prior.lon_deg, prior.height_m, prior.loop_delay) == (45.8, 8.6, 12.5, None)
    assert np.degrees(prior.mount_rotation_rad) == pytest.approx([0.2, -0.1, 0.4])
    assert prior.clock_drift_mps == pytest.approx(140.9, abs=0.1)


@pytest.mark.parametrize("name", ["repeater", "repeater-crash"])
def test_a_repeater_is_named_gives_no_position_and_is_not_transmitted_to(shared, name):
    solver = Solver(NavSettings(height_m=0.0))

    fixes = [solver.update(e.time_s, e.observables) for e in read_epochs(shared / f"conditions/{name}.csv")]

    (named_s,) = (event.time_s for event in solver.take_events() if event.code == "not_a_satellite")
    assert named_s < 60
    assert {fix.status for fix in fixes if fix.time_s >= named_s} == {"none"}
    assert not any(fix.may_transmit for fix in fixes)


def test_a_restart_does_not_forget_a_repeater(shared):
    epochs = list(read_epochs(shared / "conditions/repeater.csv"))
    navigator = WitnessedNavigator(NavSettings(height_m=0.0))
    for epoch in epochs[:60]:
        navigator.update(epoch.time_s, epoch.observables)

    navigator = navigator.afresh()

    assert {navigator.update(e.time_s, e.observables).status for e in epochs[60:90]} == {"none"}


@pytest.mark.parametrize("standing", [False, True])
def test_a_high_signal_is_transmitted_to_only_once_it_has_been_seen_to_move(condition, standing):
    epochs = condition("sync-tcxo-steps")[:40]
    noise_deg = np.random.default_rng(0).normal(0, 0.01, (len(epochs), 2))

    def from_a_roof(o):
        azimuth_deg, elevation_deg = (200.0, 35.0) + noise_deg[round(o.time_s)]
        return replace(o, azimuth_deg=azimuth_deg, elevation_deg=elevation_deg)

    run = navigate(epochs, from_a_roof if standing else None)

    assert [fix.may_transmit for fix in run.fixes] == [False] + [not standing] * 39
    assert ("not_a_satellite" in run.codes) == standing


@pytest.mark.parametrize(
    ("first", "later"),
    [((1.4, 2.1), (3.2, 0.1)), ((37.0, 0.1), (3.2, 0.1)), ((21.7, 0.2), (21.8, 0.02))],
)
def test_a_coarse_first_angle_or_a_side_lobe_is_no_motion_of_a_repeater(condition, first, later):
    epochs = condition("sync-tcxo-steps")[:40]

    def from_a_mast(o):
        elevation_deg, stated_deg = first if o.time_s == epochs[0][0].time_s else later
        return replace(o, azimuth_deg=200.0, elevation_deg=elevation_deg, elevation_sigma_deg=stated_deg)

    run = navigate(epochs, from_a_mast)

    assert "not_a_satellite" in run.codes and not any(fix.may_transmit for fix in run.fixes)


def test_the_position_comes_back_when_a_repeater_has_gone():
    def repeated(o):
        return replace(o, azimuth_deg=200.0, elevation_deg=30.0) if o.time_s < 60 else o

    run = navigate(simulated(80), repeated)

    assert [run.fixes[second].status for second in (59, 79)] == ["none", "fix"]
    assert run.error_m[-1] < run.radius_m[-1]


def test_an_aircraft_under_a_high_pass_keeps_its_side_of_the_track(shared):
    solver, radii = Solver(NavSettings(motion="aircraft")), []
    readings = {
        row["time_s"]: SensorReading(**row) for row in table(shared / "conditions/aircraft-jump-sensors.csv")
    }

    for epoch in read_epochs(shared / "conditions/aircraft-jump.csv"):
        fix = solver.update(epoch.time_s, epoch.observables, readings.get(epoch.time_s))
        lon_deg = 46.7 + np.degrees(230 * epoch.time_s / (6_392_900 * np.cos(np.radians(24.7))))
        radii.append(horizontal_distance_m(fix.lat_deg, fix.lon_deg, 24.7, lon_deg) / fix.radius95_m)

    assert max(radii) < 3


def test_a_mirror_is_never_given_as_the_fix(shared):
    site = Truth(0.0, -33.9, 18.4, 0.0)

    run = navigate([(epoch, site) for epoch in read_epochs(shared / "conditions/s-band-mirror.csv")])

    assert np.all(run.error_m < 2 * run.radius_m)


def test_each_mode_of_an_ambiguous_position_has_its_own_advance():
    solver, (*epochs, (last, truth)) = (
        Solver(NavSettings(height_m=0.0, clock="ocxo")),
        simulated(100, seed=2, clock={"kind": "ocxo"}),
    )
    for epoch in [*(epoch for epoch, _ in epochs), last]:
        fix = solver.update(epoch.time_s, map(without("azimuth_deg", "elevation_deg"), epoch.observables))

    modes = solver.modes()

    assert (fix.status, len(modes)) == ("ambiguous", 2)
    assert sum(mode.probability for mode in modes) == pytest.approx(1)
    (true,) = (
        m for m in modes if horizontal_distance_m(*m[1:3], truth.lat_deg, truth.lon_deg) < m.radius95_m
    )
    assert abs(true.timing_advance_us - truth.satellites[0].timing_advance_us) < true.timing_advance_95_us


def test_a_round_trip_bounds_the_advance_though_the_place_is_unknown():
    run = navigate(simulated(12, network={"round_trip_period_s": 1}), without("azimuth_deg", "elevation_deg"))

    assert run.fixes[-1].status == "ambiguous" and run.radius_m[-1] > 1e5
    assert run.advance_error_us[-1] < run.advance_95_us[-1] < 2


@pytest.mark.parametrize("whole_advance", [True, False])
def test_a_lagging_modem_behind_a_feeder_link_is_honest_through_handovers(whole_advance):
    sim = {"seed": 3, "real_errors": {"modem_lag_s": 0.015}}
    ranged = {"round_trip_period_s": 1}
    relayed = ranged | {"payload": "transparent", "sib19_validity_s": 20, "sib19_period_s": 20}
    service_m = {e.time_s: e.observables[0].range_m for e, _ in simulated(600, network=ranged, **sim)}

    def as_reported(o):
        return o if whole_advance else replace(o, range_m=service_m[o.time_s])

    run = navigate(simulated(600, network=relayed, **sim), as_reported)

    assert np.mean(run.error_m < run.radius_m) > 0.9 and run.error_m[-1] < 60


def test_smooth_dips_are_blamed_on_no_network():
    errors = {"clock_dip_ppm": 0.07}

    runs = [navigate(simulated(900, lat_deg=15 * n, seed=n, real_errors=errors)) for n in range(4)]

    assert np.mean([run.error_m < run.radius_m for run in runs]) > 0.95
    assert np.median([run.error_m[-1] for run in runs]) < 50
    assert not any("network_loose" in run.codes for run in runs)
