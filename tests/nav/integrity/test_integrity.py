"""Faults in the observables: the navigator may lose accuracy, but is never confidently wrong."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS
from ntnfix.sim_source.scenario import simulate_links
from ntnfix.sim_source.settings import SimSettings
from tests.support.navigation import KNOWN, navigate, shifted, simulated

SITE = {"lat_deg": 40, "lon_deg": 60, "seed": 4}


def faulty(run_s=1000, neighbours=False, **fault):
    return simulated(run_s, neighbours=neighbours, faults=[fault], **SITE)


def handovers_s(epochs):
    serving = [epoch.observables[0].sat_id for epoch, _ in epochs]
    return [second for second in range(1, len(serving)) if serving[second] != serving[second - 1]]


def assert_recovers(run, wrong_epochs=0):
    assert run.confidently_wrong <= wrong_epochs
    assert run.fixes[-1].status == "fix"
    assert run.error_m[-1] < 100


@pytest.fixture(scope="module")
def clean():
    return simulated(1000, **SITE)


def test_a_blockage_means_coasting_then_none_then_a_fix_at_once():
    run = navigate(faulty(kind="blockage", start_s=600, duration_s=300))

    assert {fix.status for fix in run.fixes[601:719]} == {"coasting"}
    assert np.all(np.diff(run.radius_m[610:719]) > 0)
    assert {(fix.status, fix.lat_deg, fix.prach_formats) for fix in run.fixes[721:899]} == {
        ("none", None, ())
    }
    assert run.fixes[901].status == "fix"
    assert_recovers(run)


@pytest.mark.parametrize("step_m", [9.76, -400.0, 0.01 * SPEED_OF_LIGHT_MPS, -10.24 * SPEED_OF_LIGHT_MPS])
@pytest.mark.parametrize("flagged", [False, True])
def test_a_clock_step_is_never_movement(clean, step_m, flagged):
    start_s = next(
        s for s in range(700, 800) if len({e.observables[0].beam_id for e, _ in clean[s - 3 : s + 4]}) == 1
    )

    def stepped(o):
        return replace(
            shifted(start_s, pseudorange_m=step_m)(o), clock_epoch=int(flagged and o.time_s >= start_s)
        )

    run, plain = navigate(clean[: start_s + 30], stepped, **KNOWN), navigate(clean[: start_s + 30], **KNOWN)

    assert run.codes == ["clock_step"] * (flagged or abs(step_m) > 20)  # a beam steps by as much as 20 m
    assert run.error_m == pytest.approx(plain.error_m, abs=5)
    assert np.all(run.radius_m < 1.5 * plain.radius_m)


def test_a_clock_step_does_not_bring_the_mirror_to_life(clean):
    def blind(o):
        return replace(shifted(50, pseudorange_m=3e6)(o), azimuth_deg=None, elevation_deg=None)

    assert_recovers(navigate(clean, blind))


@pytest.mark.parametrize(("range_m", "angle_deg"), [(20, 0.4), (100, 1), (5000, 5)])
def test_outliers_are_refused(range_m, angle_deg):
    assert_recovers(navigate(faulty(kind="outliers", range_m=range_m, angle_deg=angle_deg)))


@pytest.mark.parametrize("field", ["pseudorange_m", "pseudorange_rate_mps", "elevation_deg"])
def test_an_outlier_that_nothing_can_check_is_taken_back(clean, field):
    amount = {"pseudorange_m": 500.0, "pseudorange_rate_mps": 8.0, "elevation_deg": -3.0}[field]
    for second in (0, handovers_s(clean)[0]):
        run = navigate(clean, shifted(second, second + 1, **{field: amount}), **KNOWN)

        assert_recovers(run, wrong_epochs=2)


@pytest.mark.parametrize(("start_s", "end_s"), [(0, 3), (0, 10), (60, 90), (600, 660)])
def test_a_side_lobe_is_lived_through(clean, start_s, end_s):
    assert_recovers(navigate(clean, shifted(start_s, end_s, elevation_deg=-3.0), **KNOWN), wrong_epochs=2)


@pytest.mark.parametrize("start_s", [100, 650])
@pytest.mark.parametrize("flagged", [False, True])
def test_a_reflection_is_named_and_lived_through(start_s, flagged):
    def as_clock_steps(o):
        return replace(o, clock_epoch=(o.time_s >= start_s) + (o.time_s >= start_s + 60))

    epochs = faulty(kind="reflection", start_s=start_s, duration_s=60, range_m=200)

    run = navigate(epochs, as_clock_steps if flagged else None)

    # While the position is vague and a flagged step hides the range, it may pass for the radome's error.
    assert "reflection" in run.codes or (flagged and start_s == 100)
    assert run.codes.count("clock_step") == 2 * flagged
    assert flagged or not any(fix.prach_formats for fix in run.fixes[start_s + 5 : start_s + 60])
    assert_recovers(run)


def test_a_wrong_ephemeris_is_excluded_and_nothing_is_offered_as_safe(clean):
    start_s = handovers_s(clean)[2] + 20

    run = navigate(clean, shifted(start_s, start_s + 40, sat_x_m=3e3, sat_z_m=4e3))

    assert run.codes == ["satellite_excluded", "satellite_restored"]
    assert {(fix.status, fix.prach_formats) for fix in run.fixes[start_s + 5 : start_s + 40]} == {
        ("coasting", ())
    }
    assert run.error_m[start_s:].max() < 100


@pytest.mark.parametrize("along_track", [False, True])
def test_two_satellites_running_may_share_an_error_of_ephemeris(along_track):
    epochs = simulated(1400, **SITE)
    start_s, _, end_s = handovers_s(epochs)[1:4]

    def misplaced(o):
        velocity_mps = np.array([o.sat_vx_mps, o.sat_vy_mps, o.sat_vz_mps])
        x_m, y_m, z_m = 0.7 * velocity_mps if along_track else (3e3, 0.0, 4e3)
        return shifted(start_s + 20, end_s, sat_x_m=x_m, sat_y_m=y_m, sat_z_m=z_m)(o)

    run = navigate(epochs, misplaced)

    assert run.codes.count("clock_step") <= 1
    assert_recovers(run)


def test_a_lasting_conflict_does_not_hide_a_new_one(clean):
    def swinging(o):  # in a way that no jump explains
        return shifted(600, elevation_deg=3 * np.sin(o.time_s))(shifted(636, pseudorange_m=-900)(o))

    run = navigate(clean[:700], swinging)

    (reported_s,) = (event.time_s for event in run.events if event.code == "clock_step")
    assert 636 < reported_s < 644


@pytest.mark.parametrize(
    ("start_s", "range_m", "rate_mps"), [(0, 300, 0), (0, 0, 2), (100, 300, 0), (100, 300, 2)]
)
def test_a_faulty_neighbour_is_named_and_excluded(start_s, range_m, rate_mps):
    fault = {"start_s": start_s, "which": "neighbour", "range_m": range_m, "rate_mps": rate_mps}
    epochs = faulty(200, True, kind="faulty_satellite", **fault)
    sound = simulated(200, neighbours=True, **SITE)
    pairs = zip(epochs[start_s + 5][0].observables, sound[start_s + 5][0].observables, strict=True)
    culprit = next(o.sat_id for o, other in pairs if o.pseudorange_m != other.pseudorange_m)

    run = navigate(epochs, network="synchronised" if start_s == 0 else "auto")

    assert [event.text.split()[1] for event in run.events if event.code == "satellite_excluded"] == [
        str(culprit)
    ]
    assert_recovers(run, wrong_epochs=3 if range_m else 10)  # a conflict takes so long to show


def test_a_neighbours_step_of_frequency_costs_nothing():
    run = navigate(
        faulty(200, True, kind="faulty_satellite", start_s=100, which="neighbour", range_m=0, rate_mps=2)
    )

    assert all(fix.may_transmit for fix in run.fixes[4:])
    assert_recovers(run)


def test_a_move_of_500_m_is_nearly_always_covered_and_reported():
    move = {"kind": "moved", "start_s": 500, "duration_s": 30, "east_m": 500}

    runs = [navigate(simulated(1000, lat_deg=10 * seed, seed=seed, faults=[move])) for seed in range(8)]

    assert sum(run.confidently_wrong <= 2 for run in runs) >= 7
    assert sum(bool({"moved", "cause_unknown"} & set(run.codes)) for run in runs) >= 6
    assert sum(run.error_m[-1] < run.radius_m[-1] for run in runs) >= 7


def test_a_move_shows_at_a_handover_whose_second_holds_both_satellites():
    move = {"kind": "moved", "start_s": 400, "duration_s": 30, "east_m": 500}
    named = 0
    for seed in range(6, 12):
        epochs = simulated(950, lat_deg=5 * seed, seed=seed, neighbours=True, faults=[move])
        one_by_one = []
        for (epoch, truth), (following, _) in pairwise(epochs):
            wanted = epoch.observables[0].sat_id, following.observables[0].sat_id
            heard = tuple(o for o in epoch.observables if o.sat_id in wanted)
            one_by_one.append((replace(epoch, observables=heard), truth))
        assert any(len(epoch.observables) == 2 for epoch, _ in one_by_one[430:])

        named += "moved" in navigate(one_by_one).codes

    assert named >= 3  # elsewhere it may pass for a loose network


def test_an_excluded_satellite_does_not_rule_a_move_out():
    move = {"kind": "moved", "start_s": 500, "duration_s": 30, "east_m": 500}
    for seed in range(4):
        epochs = simulated(800, lat_deg=10 * seed, seed=seed, faults=[move])
        next_s = next(second for second in handovers_s(epochs) if second > 530)

        run = navigate(epochs[: next_s + 60], shifted(next_s, elevation_deg=-3.0))

        assert "reflection" in run.codes
        assert run.error_m[-1] < run.radius_m[-1]


@pytest.mark.parametrize(("duration_s", "east_m"), [(1, 2000), (1, 50_000)])
def test_a_static_terminal_that_is_moved_is_noticed(duration_s, east_m):
    run = navigate(faulty(1100, kind="moved", start_s=500, duration_s=duration_s, east_m=east_m))

    assert "moved" in run.codes
    assert run.radius_m[500:540].max() > 3 * run.radius_m[499]
    assert_recovers(run, wrong_epochs=2)


def test_a_slow_move_is_covered_from_the_first_handover_after_it():
    epochs = faulty(1200, kind="moved", start_s=500, duration_s=200, east_m=300)
    shown_s = next(second for second in handovers_s(epochs) if second > 700) + 2

    run = navigate(epochs)

    assert np.all(run.error_m[shown_s:] < 3 * run.radius_m[shown_s:])


@pytest.mark.parametrize("start_s", [0, 500])
def test_a_static_terminal_that_cruises_is_followed(tmp_path, start_s):
    speed_mps = 25 * np.clip((np.arange(1202) - start_s + 40) / 40, 0, 1)
    rows = (f"{t},{40 + north_m / 111e3:.9f},60,0\n" for t, north_m in enumerate(np.cumsum(speed_mps)))
    (track := tmp_path / "train.csv").write_text("time_s,lat_deg,lon_deg,height_m\n" + "".join(rows))

    run = navigate(simulated(1200, track=track, seed=4), network="synchronised")

    assert "moved" in run.codes
    assert run.confidently_wrong <= 10
    assert run.fixes[-1].velocity_north_mps == pytest.approx(25, abs=2)
    assert run.error_m[-1] < run.radius_m[-1] < 500


def test_a_real_drive_that_was_declared_static_is_noticed(shared):
    run = navigate(simulated(1200, track=shared / "tracks/nagoya-reference.csv", seed=1002), height_m=40.0)

    assert "moved" in run.codes
    assert run.confidently_wrong == 0


@pytest.mark.parametrize("start_s", [30, 600])
@pytest.mark.parametrize("heading_deg", [5, 90])
def test_a_turned_antenna_is_noticed(start_s, heading_deg):
    run = navigate(faulty(kind="turned", start_s=start_s, heading_deg=heading_deg), **KNOWN)

    assert "turned" in run.codes
    assert_recovers(run)


def turned_by_5_deg(run_s, start_s, turn_s, **site):
    """Navigate with angles as fine as those from IQ, which show every second of the turn."""
    sim = {"faults": [{"kind": "turned", "start_s": start_s, "duration_s": turn_s, "heading_deg": 5}], **site}
    seen = {link["time_s"]: link for link in simulate_links(SimSettings(**sim), run_s)}

    def fine(o):
        azimuth_deg, elevation_deg = (
            np.degrees(seen[o.time_s][f"seen_{k}_rad"]) for k in ("azimuth", "elevation")
        )
        sigmas = {"azimuth_sigma_deg": 0.02, "elevation_sigma_deg": 0.01}
        return replace(o, azimuth_deg=azimuth_deg, elevation_deg=elevation_deg, **sigmas)

    return navigate(simulated(run_s, **sim), fine)


@pytest.mark.parametrize(("seed", "turn_s"), [(0, 5), (1, 20), (2, 5), (3, 20), (4, 20), (5, 5)])
def test_a_turn_that_takes_its_time_is_not_taken_for_a_move(seed, turn_s):
    run = turned_by_5_deg(800, 510, turn_s, lat_deg=15 * seed - 40, lon_deg=60, seed=seed)

    assert "turned" in run.codes
    assert not {"moved", "restart", "satellite_excluded"} & set(run.codes)
    assert_recovers(run)


def test_a_turn_under_a_high_satellite_is_not_taken_for_an_error_of_the_array():
    named = []
    for seed in range(12):
        site = {"lat_deg": 8 * seed - 44, "lon_deg": 60, "seed": seed}
        elevations_deg = [epoch.observables[0].elevation_deg for epoch, _ in simulated(600, **site)]
        start_s = 150 + int(np.argmin(np.abs(np.array(elevations_deg[150:]) - 79)))
        named.append(turned_by_5_deg(start_s + 30, start_s, 5, **site).codes == ["turned"])

    assert sum(named) >= 11


@pytest.mark.parametrize("heading_deg", [20.0, 90.0, 180.0, -135.0])
def test_an_antenna_that_never_faced_north_is_found_out(clean, heading_deg):
    run = navigate(clean, shifted(0, azimuth_deg=heading_deg), **KNOWN)

    assert set(run.codes) <= {"turned"}
    assert_recovers(run, wrong_epochs=10)


def test_a_height_that_a_loose_network_would_explain_as_well_is_said_to_be_in_doubt():
    run = navigate(simulated(700, height_m=500, **SITE), height_m=0.0)

    (event,) = (event for event in run.events if event.warning)
    assert event.code == "cause_unknown" and "the given height of 0 m" in event.text
    assert run.error_m[-1] < run.radius_m[-1]


def test_a_wrong_height_is_given_up():
    run = navigate(simulated(1000, height_m=1600, **SITE), height_m=0.0)

    assert [code for code in run.codes if code != "cause_unknown"] == ["height_rejected"]
    assert run.fixes[-1].height_m == pytest.approx(1600, abs=100)
    assert_recovers(run)


@pytest.mark.parametrize(
    ("sim", "nav", "revisions"),
    [
        ({"errors": "paper"}, {}, 0),
        ({"errors": "paper", "aoa_scale": 3}, {}, 0),
        ({"aoa_scale": 3}, {}, 0),
        ({}, {"errors": "paper"}, 1),
        ({}, {"clock": "ocxo"}, 1),
    ],
)
def test_a_wrong_noise_model_is_put_right(sim, nav, revisions):
    runs = [
        navigate(simulated(700, lat_deg=10 * seed, seed=seed, **sim), **KNOWN, **nav) for seed in range(4)
    ]

    assert np.mean([run.error_m < run.radius_m for run in runs]) > 0.9
    assert np.median([run.error_m[-1] for run in runs]) < 50
    assert [run.codes.count("noise_model") for run in runs] == [revisions] * len(runs)


def test_a_reflection_may_outlast_a_handover(clean):
    start_s = handovers_s(clean)[2] - 10

    run = navigate(faulty(kind="reflection", start_s=start_s, duration_s=30))

    assert_recovers(run)
    assert not {"moved", "turned", "satellite_excluded"} & set(run.codes)
