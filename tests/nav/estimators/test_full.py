"""The `full` estimator's accuracy and honesty, on independent, real and simulated observables."""

import csv
from dataclasses import replace

import numpy as np
import pytest

from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.files.observables_file import read_epochs
from ntnfix.ntn_core.messages.records import Epoch, Observable, Truth
from ntnfix.tools.study.experiments.drives import track_file
from tests.support.navigation import KNOWN, assert_honest, navigate, shifted, simulated, without

ANGLES = ("azimuth_deg", "elevation_deg")
GRID = [{"lat_deg": 10 * (seed // 4), "lon_deg": 60 * (seed % 4), "seed": seed} for seed in range(32)]
IRIDIUM_HZ = 1_626_270_833


@pytest.fixture(scope="module")
def ka_band(shared):
    return [(epoch, Truth(0.0, 45.8, 8.6, 0.0)) for epoch in read_epochs(shared / "ka-band/observables.csv")]


@pytest.fixture(scope="module")
def iridium(shared):
    with (shared / "doppler/Iridium_Doppler_measurements.csv").open(newline="") as file:
        rows = [[float(cell) for cell in row[:9]] for row in list(csv.reader(file))[1:]]
    truth, epochs = Truth(0.0, 22.3045966, 114.180121, 61.384), []
    for minutes, satellite, doppler_hz, *state in rows:
        rate_mps = -doppler_hz * SPEED_OF_LIGHT_MPS / IRIDIUM_HZ
        observable = Observable(60 * minutes, int(satellite), *[None] * 4, rate_mps, *[None] * 5, *state)
        epochs.append((Epoch(observable.time_s, (observable,)), truth))
    return epochs


def test_it_matches_a_filter_linearised_at_the_truth(ka_band):
    run = navigate(ka_band)

    # That filter is off by 11 m at 300 s and at 599 s. Before the handover it leans on a perfect array
    # and a steady clock, without which the sigma is 5 km.
    assert run.error_m[100] < 5000
    assert run.error_m[[300, 599]].max() < 17
    assert np.all(run.error_m < run.radius_m)
    assert run.events == []


@pytest.mark.parametrize(
    ("missing", "stage", "within_m"),
    [
        (ANGLES, "J3", 30),
        ((*ANGLES, "pseudorange_m"), "J2", 200),
        ((*ANGLES, "pseudorange_rate_mps"), "J3", 60),
        (("pseudorange_m", "pseudorange_rate_mps"), "J1", 2500),
        (("azimuth_deg",), "J3", 30),
        (("elevation_deg",), "J3", 30),
        (("beam_id",), "J3", 60),
        (("pseudorange_rate_mps", "sat_vx_mps", "sat_vy_mps", "sat_vz_mps"), "J3", 60),
    ],
)
def test_any_subset_of_the_observables_will_do(ka_band, missing, stage, within_m):
    run = navigate(ka_band, without(*missing))

    assert (run.fixes[-1].status, run.fixes[-1].stage) == ("fix", stage)
    assert run.error_m[-1] < within_m
    assert run.confidently_wrong == 0


def test_without_angles_it_is_ambiguous_until_the_handover(ka_band):
    run = navigate(ka_band, without(*ANGLES))

    assert {fix.status for fix in run.fixes[:107]} == {"ambiguous"}
    assert not any(fix.prach_formats or fix.meets_te_ntn for fix in run.fixes[:107])
    assert np.all(run.error_m[:107] < run.radius_m[:107])
    assert run.fixes[115].status == "fix"


def test_angles_that_come_late_settle_the_mirror(ka_band):
    run = navigate(ka_band[:80], lambda o: without(*ANGLES)(o) if o.time_s < 60 else o)

    assert [run.fixes[second].status for second in (59, 62)] == ["ambiguous", "fix"]
    assert run.error_m[-1] < run.radius_m[-1] < 20e3


@pytest.mark.parametrize("bias_m", [-7e5, 10.24 * SPEED_OF_LIGHT_MPS, 3e13])
def test_neither_the_clocks_bias_nor_a_feeder_link_matters(ka_band, bias_m):
    def relayed(o):
        feeder_m = 2e6 + 3e3 * o.time_s
        return replace(
            o, pseudorange_m=o.pseudorange_m + bias_m + feeder_m, feeder_range_m=feeder_m, feeder_sigma_m=0.0
        )

    run, plain = navigate(ka_band, relayed), navigate(ka_band)

    assert run.error_m[200:] == pytest.approx(plain.error_m[200:], abs=0.5)
    extra_us = run.fixes[500].timing_advance_us - plain.fixes[500].timing_advance_us
    assert extra_us == pytest.approx(2e6 * 3.5e6 / SPEED_OF_LIGHT_MPS, abs=0.01)


def test_a_free_carrier_may_be_megahertz_off(ka_band):
    run = navigate(ka_band, lambda o: replace(shifted(0, pseudorange_rate_mps=6e4)(o), free_carrier=True))

    assert run.error_m[-1] < 30
    assert run.events == []


def test_times_may_be_uneven(ka_band):
    kept = np.random.default_rng(0).random(len(ka_band)) < 0.2

    run = navigate([pair for pair, keep in zip(ka_band, kept, strict=True) if keep])

    assert run.error_m[-1] < 60
    assert run.confidently_wrong == 0


def test_real_iridium_doppler(iridium):
    run = navigate(iridium, clock="ocxo", height_m=61.384)

    assert run.error_m[-1] < 150
    assert np.mean(run.error_m < run.radius_m) >= 0.93
    assert run.events == []


@pytest.mark.parametrize("satellite", [19, 35, 38, 59])
def test_one_real_pass_is_never_placed_at_its_mirror(iridium, satellite):
    epochs = [pair for pair in iridium if pair[0].observables[0].sat_id == satellite]

    run = navigate(epochs, clock="ocxo", height_m=61.384)

    assert run.fixes[0].status == "ambiguous"
    assert run.confidently_wrong == 0


@pytest.mark.parametrize(("errors", "late_m"), [("paper", 21), ("field", 35)])
def test_the_grid_comes_close_to_the_limit_with_honest_bounds(errors, late_m):
    runs = [navigate(simulated(1200, errors=errors, **site), errors=errors, **KNOWN) for site in GRID[::3]]

    assert np.mean([np.percentile(run.error_m[600:], 95) for run in runs]) < late_m
    assert_honest(runs)
    assert sum(len(run.events) for run in runs) <= 1  # false alarms, in nearly four hours


def test_format_c2_is_safe_soon_after_the_sky_allows_it():
    # Each site has its own sky, as in the study. A filter linearised at the truth needs a median of 82 s.
    runs = [navigate(simulated(130, errors="paper", **site), errors="paper") for site in GRID]

    waits_s = [min((f.time_s for f in run.fixes if "C2" in f.prach_formats), default=np.inf) for run in runs]
    assert np.median(waits_s) <= 1.2 * 82
    assert np.mean([run.advance_error_us < run.advance_95_us for run in runs]) > 0.93


def test_the_radius_stops_shrinking_so_that_a_lasting_error_of_metres_stays_inside_it():
    def skewed(seen):
        # As if the terminal stood 5 m to the east: no amount of averaging removes it.
        east = np.sin(np.radians(seen.azimuth_deg)) * np.cos(np.radians(seen.elevation_deg))
        return replace(seen, pseudorange_m=seen.pseudorange_m - 5 * east)

    run = navigate(simulated(4 * 3600, lat_deg=42, lon_deg=180, seed=1), skewed, **KNOWN)

    assert 8 < np.median(run.radius_m[-3600:]) < 15
    assert np.mean(run.error_m <= run.radius_m) > 0.93
    assert run.error_m[-600:].max() < 15


def test_an_unknown_height_is_found():
    runs = [navigate(simulated(1200, height_m=1600, **site), height_m=None) for site in GRID[::11]]

    assert np.median([run.error_m[-1] for run in runs]) < 100
    assert all(abs(run.fixes[-1].height_m - 1600) < 3 * run.fixes[-1].height_sigma_m < 300 for run in runs)


@pytest.mark.parametrize(
    ("lat_deg", "lon_deg"),
    [(0, 180), (-40, -179.9999), (80, 0), (87, -50), (89.5, 20), (89.999, 77), (90, 0), (-90, 0)],
)
def test_the_date_line_and_the_poles_are_ordinary_places(lat_deg, lon_deg):
    run = navigate(simulated(900, lat_deg=lat_deg, lon_deg=lon_deg, seed=7), **KNOWN)

    assert run.error_m[-1] < 100
    assert run.confidently_wrong == 0
    assert -180 <= run.fixes[-1].lon_deg <= 180


def test_the_satellite_may_pass_through_the_zenith(ka_band):
    start = max(range(len(ka_band)), key=lambda index: ka_band[index][0].observables[0].elevation_deg)

    run = navigate(ka_band[start:])

    assert ka_band[start][0].observables[0].elevation_deg > 88.5
    assert np.all(run.error_m < run.radius_m)


# With one satellite a vehicle leans on its array and its clock, so the bounds allow for ordinary ones.
HARDWARE = {"squint_percent": 0.2, "radome_deg": 0.05, "clock_temperature_ppm": 0.2}


@pytest.mark.parametrize(("track", "height_m"), [("MTV.*.nmea", -28.0), ("nagoya-reference.csv", 40.0)])
def test_a_vehicle_on_a_real_drive(shared, track, height_m):
    path = next((shared / "tracks").glob(track))
    nav = KNOWN | {"motion": "vehicle", "height_m": height_m}

    ideal = [navigate(simulated(1200, track=path, seed=seed), **nav) for seed in range(3)]
    runs = [navigate(simulated(1200, track=path, seed=s, real_errors=HARDWARE), **nav) for s in range(4)]
    helped = [navigate(simulated(360, track=path, neighbours=True, seed=seed), **nav) for seed in range(8)]

    assert np.median([run.error_m for run in ideal]) < 650
    assert_honest(runs)
    assert np.median([run.error_m[60:] for run in helped]) < 100
    assert_honest(helped)


@pytest.mark.parametrize(("rise_m", "grade", "speed_mps"), [(25, 0.03, 12), (80, 0.06, 20)])
@pytest.mark.parametrize("neighbours", [False, True])
def test_the_bounds_hold_on_a_hilly_road_whose_mean_height_is_given(rise_m, grade, speed_mps, neighbours):
    along_m = speed_mps * np.arange(401.0)
    heights_m = rise_m * np.sin(along_m * grade / rise_m)
    drive = np.column_stack((np.arange(401.0), 46 + along_m / 111e3, np.full(401, 8.0), heights_m))

    with track_file(drive.tolist()) as path:
        sim = {"track": path, "neighbours": neighbours, "real_errors": HARDWARE}
        skies = [simulated(400, seed=seed, **sim) for seed in range(4 if neighbours else 8)]
    runs = [navigate(epochs, motion="vehicle", round_trip_sigma_m=3) for epochs in skies]

    assert_honest(runs)
    assert not any(run.events for run in runs)


def test_neighbours_give_metres_in_seconds():
    runs = [navigate(simulated(40, neighbours=True, **site), **KNOWN) for site in GRID[:24:2]]

    assert np.median([run.error_m[10] for run in runs]) < 50
    assert np.median([["C2" in fix.prach_formats for fix in run.fixes].index(True) for run in runs]) <= 5
    assert sum(run.fixes[30].meets_te_ntn for run in runs) > len(runs) / 2
    assert [run.events for run in runs] == [[]] * len(runs)


def test_the_bounds_are_neither_tight_nor_wide_among_neighbours():
    # The errors last, so each run is about one draw of them, and a median needs many runs.
    sites = [site | {"seed": seed} for seed, site in enumerate(5 * GRID)]

    assert_honest([navigate(simulated(40, neighbours=True, **site), **KNOWN) for site in sites])
