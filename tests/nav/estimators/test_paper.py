"""The estimators j0 to j3, against the paper's Table 4 and a literal implementation."""

import numpy as np
import pytest

from ntnfix.nav.estimators.reference import ReferenceJ3
from ntnfix.ntn_core.geometry.geodesy import horizontal_distance_m
from tests.support.navigation import navigate, shifted, simulated, without

PAPER = {"errors": "paper"}
SITES = [
    {"lat_deg": lat, "lon_deg": lon, "seed": lat} for lat, lon in ((10, 0), (30, 60), (50, 120), (70, 180))
]


def test_j3_equals_the_literal_filter():
    epochs, reference = simulated(300, **PAPER, **SITES[1]), ReferenceJ3(0.0)

    run = navigate(epochs, estimator="j3", **PAPER)

    for (epoch, _), fix in zip(epochs, run.fixes, strict=True):
        apart_m = horizontal_distance_m(fix.lat_deg, fix.lon_deg, *reference.update(epoch.observables[0]))
        # Near the zenith, azimuth and the arcs that stand for it differ in the second order.
        assert apart_m < (0.1 if epoch.observables[0].elevation_deg < 75 else 0.5) * fix.sigma_major_m


def test_table_4_is_met_and_in_order():
    errors_km = [
        np.mean(
            [
                np.percentile(navigate(simulated(1200, **PAPER, **site), estimator=name, **PAPER).error_m, 95)
                for site in SITES
            ]
        )
        / 1e3
        for name in ("j0", "j1", "j2", "j3")
    ]

    assert errors_km[0] == pytest.approx(21.23, rel=0.25)
    assert np.all(np.array(errors_km[1:]) < [5.92, 4.01, 2.83])
    assert errors_km == sorted(errors_km, reverse=True)


@pytest.mark.parametrize(
    ("estimator", "stages"), [("j0", "0"), ("j1", "1"), ("j2", "12"), ("j3", "123"), ("full", "123")]
)
def test_the_stages_start_in_turn(estimator, stages):
    run = navigate(simulated(10), estimator=estimator)

    assert list(dict.fromkeys(fix.stage for fix in run.fixes)) == [f"J{digit}" for digit in stages]


@pytest.mark.parametrize("estimator", ["j1", "j3"])
def test_it_converges_from_far_away_as_in_figure_7(estimator):
    epochs = simulated(60, lat_deg=60, lon_deg=0, **PAPER)

    assert navigate(epochs, start_deg=(0.0, 60.0), estimator=estimator, **PAPER).error_m[-1] < 5e3


def test_j3_survives_lost_frames():
    run = navigate(simulated(300, **PAPER), shifted(200, pseudorange_m=3e6), estimator="j3", **PAPER)

    assert run.error_m[200:].max() < 5e3


@pytest.mark.parametrize(("lat_deg", "lon_deg", "seed"), [(87, -50, 2), (88.5, 179.99, 3), (89.5, 20, 4)])
def test_near_a_pole_j3_finds_the_right_one_of_two_positions(lat_deg, lon_deg, seed):
    run = navigate(
        simulated(300, lat_deg=lat_deg, lon_deg=lon_deg, seed=seed, **PAPER), estimator="j3", **PAPER
    )

    assert run.error_m[-1] < 5e3
    assert run.confidently_wrong == 0


def test_without_angles_the_papers_estimators_cannot_start():
    run = navigate(simulated(10), without("azimuth_deg", "elevation_deg"), estimator="j3")

    assert {fix.status for fix in run.fixes} == {"none"}
