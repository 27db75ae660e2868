import csv
import math

import numpy as np
import pytest

from ntnfix.ntn_core.constants import EARTH_ROTATION_RAD_PER_S, SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.geometry.geodesy import enu_from_ecef, geodetic_to_ecef_m
from ntnfix.ntn_core.messages.records import Observable
from ntnfix.sim_source.observables import simulate_observables
from ntnfix.sim_source.settings import SimSettings

LAT_DEG, LON_DEG = 45.8, 8.6


def observed(duration_s=600, **settings):
    run = simulate_observables(SimSettings(lat_deg=LAT_DEG, lon_deg=LON_DEG, **settings), duration_s)
    return [epoch.observables[0] for epoch, _ in run]


def residuals(observables):
    """Measured minus geometric azimuth, elevation, range and rate, by formulas of the test's own."""
    lat_rad, lon_rad = math.radians(LAT_DEG), math.radians(LON_DEG)
    here_m, axes = geodetic_to_ecef_m(lat_rad, lon_rad, 0.0), enu_from_ecef(lat_rad, lon_rad)
    rows = []
    for o in observables:
        sight_m = np.array([o.sat_x_m, o.sat_y_m, o.sat_z_m]) - here_m
        distance_m = np.linalg.norm(sight_m)
        sagnac_m = (
            EARTH_ROTATION_RAD_PER_S * (o.sat_x_m * here_m[1] - o.sat_y_m * here_m[0]) / SPEED_OF_LIGHT_MPS
        )
        rate_mps = sight_m @ [o.sat_vx_mps, o.sat_vy_mps, o.sat_vz_mps] / distance_m
        east, north, up = axes @ sight_m / distance_m
        rows.append(
            (
                (o.azimuth_deg - math.degrees(math.atan2(east, north)) + 180) % 360 - 180,
                o.elevation_deg - math.degrees(math.asin(up)),
                o.pseudorange_m - distance_m - sagnac_m,
                o.pseudorange_rate_mps - rate_mps / (1 + rate_mps / SPEED_OF_LIGHT_MPS),
            )
        )
    return np.array(rows)


def white_sigmas(observables):
    """The spread from one second to the next within a beam, which lasting errors do not reach."""
    # Near the zenith, noise in elevation can turn the azimuth round.
    beams = [(o.sat_id, o.beam_id) if o.elevation_deg < 85 else o for o in observables]
    same_beam = [len(set(beams[n : n + 3])) == 1 for n in range(len(beams) - 2)]
    return np.diff(residuals(observables), 2, axis=0)[same_beam].std(axis=0) / math.sqrt(6)


def test_without_errors_the_observables_are_the_geometry():
    quiet = {"impairments": False, "clock": {"kind": "ideal"}, "front_end": {"noise": False}}

    azimuth_deg, elevation_deg, range_m, rate_mps = residuals(observed(**quiet)).T

    assert np.abs(azimuth_deg).max() < 0.01
    assert np.abs(elevation_deg).max() < 0.001
    assert np.ptp(range_m) < 0.01  # one constant across handovers
    assert np.abs(rate_mps).max() < 0.02


@pytest.mark.parametrize("scale", [1 / 3, 3.0])
def test_paper_errors_add_up_to_table_3(scale):
    sigmas = white_sigmas(observed(1200, errors="paper", aoa_scale=scale, clock={"kind": "ideal"}))

    angles_deg = [scale * math.hypot(0.3, 0.2), scale * math.hypot(0.3, 0.07)]
    assert sigmas == pytest.approx(
        [*angles_deg, math.hypot(0.3, 1.5, 6.5, 1.6), math.hypot(0.1, 0.1, 0.1)], rel=0.1
    )


def test_field_errors_are_as_rough_as_the_independent_generators(shared):
    with (shared / "ka-band" / "observables.csv").open() as file:
        theirs = [
            Observable(**{key: float(text) for key, text in row.items()}) for row in csv.DictReader(file)
        ]

    their_sigmas, our_sigmas = white_sigmas(theirs), white_sigmas(observed())

    assert our_sigmas[:2] == pytest.approx(their_sigmas[:2], rel=0.15)
    # Our multipath is smooth, where theirs has a step each second.
    assert np.all((our_sigmas[2:] > 0.4 * their_sigmas[2:]) & (our_sigmas[2:] < 1.15 * their_sigmas[2:]))


def test_the_mount_error_lasts_in_the_field_and_averages_out_in_the_paper():
    def spread_of_means_deg(errors):
        return np.std([residuals(observed(30, errors=errors, seed=seed))[:, 1].mean() for seed in range(25)])

    assert spread_of_means_deg("field") == pytest.approx(0.3, rel=0.35)
    assert spread_of_means_deg("paper") == pytest.approx(0.31 / math.sqrt(30), rel=0.35)


def test_neighbours_follow_the_serving_satellite_and_a_blockage_leaves_only_the_truth():
    settings = SimSettings(neighbours=True, faults=[{"kind": "blockage", "start_s": 33, "duration_s": 4}])

    epochs, truths = zip(*simulate_observables(settings, 40), strict=True)

    assert [epoch.time_s for epoch in epochs] == [truth.time_s for truth in truths] == list(range(40))
    assert [epoch.time_s for epoch in epochs if not epoch.observables] == [33, 34, 35, 36]
    assert all(truth.satellites for truth in truths)
    first, *others = epochs[0].observables
    assert first.serving and others and not any(other.serving for other in others)


def modelled(duration_s=60, **settings):
    run = simulate_observables(
        SimSettings(impairments=False, clock={"kind": "ideal"}, **settings), duration_s
    )
    return [(seen, truth.satellites[0]) for epoch, truth in run for seen in epoch.observables]


@pytest.mark.parametrize("array", ["dish", "omni"])
def test_an_antenna_that_is_not_steered_gives_no_angles(array):
    rows = modelled(5, array=array, neighbours=True)

    assert all(seen.azimuth_deg is seen.elevation_deg is None for seen, _ in rows)
    assert all(seen.serving for seen, _ in rows) == (array == "dish")


@pytest.mark.parametrize(
    ("given", "rate_times", "angle_times"),
    [
        ({"snr_db": -4.0}, 2, 2),
        ({"antenna": {"elements_per_side": 8}}, 1, 8),
        ({"snr_db": 2.0, "signal": {"scs_khz": 30, "ssb_period_ms": 40}}, 8, 2),
        ({"faults": [{"kind": "wideband", "power_db": 4.77}]}, 2, 2),
    ],
)
def test_the_noise_follows_the_link_the_signal_the_array_and_a_jammer(given, rate_times, angle_times):
    def errors(rows):
        rates_mps = [seen.pseudorange_rate_mps - true.pseudorange_rate_mps for seen, true in rows]
        return np.std(rates_mps), np.std([seen.elevation_deg - true.elevation_deg for seen, true in rows])

    rows = modelled(**given)

    assert np.divide(errors(rows), errors(modelled())) == pytest.approx((rate_times, angle_times), rel=0.01)
    assert rows[0][0].elevation_sigma_deg == pytest.approx(0.07 * angle_times, rel=0.01)


def test_nothing_is_heard_under_a_strong_jammer():
    jammer = {"kind": "wideband", "power_db": 60, "start_s": 2, "duration_s": 2}

    assert [seen.time_s for seen, _ in modelled(6, faults=[jammer])] == [0, 1, 4, 5]
