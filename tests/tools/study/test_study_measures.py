import math

import numpy as np
import pytest

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.records import Fix, TrueSatellite, Truth
from ntnfix.sim_source.world.track import load_track
from ntnfix.tools.study.experiments.drives import drawn_drive, drives, milan_drive, track_file
from ntnfix.tools.study.experiments.paper.access import lowest_elevation_deg
from ntnfix.tools.study.experiments.paper.bounds import bounds, monte_carlo
from ntnfix.tools.study.experiments.paper.iridium import read_measurements
from ntnfix.tools.study.framework.scoring import ScoredFixes, median_slack, share_percent

METRES_PER_DEGREE = 111_319.49  # along the equator


def pair(time_s, error_m, radius_m=None, advance_error_us=0.0, formats=()):
    truth = Truth(time_s, 0.0, 0.0, 0.0, (TrueSatellite(7, True, 0, 0.0, 60.0, 0.0, 0.0, 70.0, 9000.0),))
    if error_m is None:
        return Fix(time_s, "none", "J0"), truth
    place = 0.0, error_m / METRES_PER_DEGREE, 0.0
    return Fix(
        time_s, "fix", "J3", *place, radius_m, 9000 + advance_error_us, 4.0, 0.0, formats, sat_id=7
    ), truth


def test_a_summary_can_be_checked_by_hand():
    summary = ScoredFixes.of(pair(t, error_m=100 - t, radius_m=30.5) for t in range(100)).summary()

    assert (summary["p95_m"], summary["late_p95_m"], summary["final_m"]) == pytest.approx((95.05, 47.55, 1))
    assert share_percent([summary]) == 30
    assert share_percent([summary], count="far_outside") == 9
    assert median_slack([summary]) == pytest.approx(30.5 / 50.5, rel=0.02)
    assert summary["c2_safe_s"] == math.inf


def test_a_missing_position_counts_as_an_infinite_error():
    summary = ScoredFixes.of(pair(t, None if t < 10 else 1.0, 5.0) for t in range(100)).summary()

    assert (summary["p95_m"], summary["first_fix_s"], share_percent([summary])) == (math.inf, 10, 100)


def test_a_prach_succeeds_only_when_it_is_both_allowed_and_in_time():
    pairs = [pair(0, 1, 5, 0.1), pair(1, 1, 5, 4.2, ("C2",)), pair(2, 1, 5, -3.9, ("C2",))]

    summary = ScoredFixes.of(pairs).summary() | ScoredFixes.of(pairs).c2_arrivals(4.05)

    assert (summary["c2_safe_s"], summary["prach_s"]) == (1, 2)
    assert share_percent([summary], "advance") == pytest.approx(200 / 3)


def test_the_bounds_agree_with_the_paper_and_with_a_monte_carlo_run():
    azimuth_deg, elevation_deg, _, range_m = bounds(2)

    assert (azimuth_deg, elevation_deg, range_m) == pytest.approx((0.2, 0.07, 0.38), rel=0.06)
    assert monte_carlo(2, trials=1500, seed=1) == pytest.approx(bounds(2), rel=0.07)


def test_the_papers_best_case_allows_c2_just_below_60_degrees():
    assert lowest_elevation_deg(1100) == pytest.approx(56.5, abs=0.1)
    assert lowest_elevation_deg(100) == 0


def test_the_invented_drive_lasts_50_minutes_and_reaches_100_kmh():
    with track_file(milan_drive()) as path:
        track = load_track(path)

    speeds_kmh = 3.6 * np.linalg.norm(track.state(np.arange(3000.0))[1], axis=1)
    assert track.duration_s == 3000
    assert (speeds_kmh.min(), speeds_kmh.max()) == pytest.approx((0, 100), abs=1)


def test_each_seed_draws_another_drive_that_a_car_could_make():
    grades = []
    for seed in range(4):
        with track_file(drawn_drive(seed)) as path:
            _, velocities_mps = load_track(path).state(np.arange(1200.0))
        speeds_mps = np.linalg.norm(velocities_mps, axis=1)
        climbs_mps = np.diff([row[3] for row in drawn_drive(seed)])
        grades.append(np.sqrt(np.sum(climbs_mps**2) / np.sum(speeds_mps**2)))
        assert 20 < speeds_mps.max() < 35

    assert len(set(grades)) == 4 and 0.003 < min(grades) < max(grades) < 0.06


def test_a_real_drive_and_the_iridium_file_are_read(shared):
    nagoya = drives([shared / "tracks" / "nagoya-reference.csv"])["nagoya-reference.csv (tuned on)"]
    iridium = read_measurements(shared / "doppler" / "Iridium_Doppler_measurements.csv")

    assert len(nagoya) == 1231
    assert nagoya[0][1:3] == pytest.approx([35.165, 136.881], abs=0.002)
    assert len(iridium["rows"]) == 436
    assert iridium["place"] == [22.3045966, 114.180121, 61.384]


def test_a_track_whose_heights_are_no_metres_is_refused(tmp_path):
    path = tmp_path / "millimetres.csv"
    path.write_text("time_s,lat_deg,lon_deg,height_m\n" + "".join(f"{t},45,9,165000\n" for t in range(130)))

    with pytest.raises(InputError, match="165000"):
        drives([path])
