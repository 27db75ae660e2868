"""The constellation, the beams, the link budget and the handovers."""

import numpy as np
import pymap3d
import pytest
from pydantic import ValidationError

from ntnfix.ntn_core.constants import EARTH_RADIUS_M, EARTH_ROTATION_RAD_PER_S
from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.geometry.orbits import elements_from_state
from ntnfix.sim_source.channel import link_budget
from ntnfix.sim_source.draws import Draws
from ntnfix.sim_source.gnb import beams
from ntnfix.sim_source.scenario import MIDDLE, Scenario, simulate_links
from ntnfix.sim_source.settings import ConstellationSettings, SimSettings
from ntnfix.sim_source.world.constellation import starting_states
from ntnfix.sim_source.world.true_orbits import propagate_each
from tests.support.simulated_iq import C, clean


@pytest.fixture(scope="module")
def sky():
    return simulate_links(clean(neighbours=True, snr_db=None, height_m=300.0), 1200)


def test_the_default_shells_are_those_of_table_1():
    elements = [elements_from_state(state) for state in starting_states(ConstellationSettings(), Draws(0))]
    assert (
        np.round(np.degrees([orbit.inclination_rad for orbit in elements])).tolist() == [55] * 264 + [85] * 45
    )
    assert [orbit.semi_major_axis_m for orbit in elements] == pytest.approx([7578.17e3] * 309, abs=13e3)
    nodes_deg = np.degrees([orbit.node_longitude_rad for orbit in elements])
    assert np.diff(nodes_deg[:264:12]) % 360 == pytest.approx(16.36, abs=0.01)
    assert np.diff(nodes_deg[264::15]) % 360 == pytest.approx(30)


def test_a_plane_keeps_its_spacing_for_a_day():
    states = propagate_each(starting_states(ConstellationSettings(), Draws(0))[:12], np.full(12, 86400.0))
    gaps_m = np.linalg.norm(np.diff(states[:, :3], axis=0), axis=1)
    assert gaps_m == pytest.approx(2 * 7578.17e3 * np.sin(np.radians(15)), rel=0.01)


def test_a_shell_too_fast_for_sib19_is_refused():
    with pytest.raises(InputError, match="retrograde"):
        Scenario(SimSettings(constellation={"shells": [{"altitude_m": 300e3, "inclination_deg": 170.0}]}))


def test_angles_and_range_agree_with_pymap3d(sky):
    x, y, z = sky["state"][:, :3].T
    turn_rad = EARTH_ROTATION_RAD_PER_S * sky["range_m"] / C
    azimuth_deg, elevation_deg, range_m = pymap3d.ecef2aer(
        x + y * turn_rad, y - x * turn_rad, z, 45.8, 8.6, 300.0
    )
    assert sky["range_m"] == pytest.approx(range_m, abs=1e-3)
    assert np.degrees(sky["elevation_rad"]) == pytest.approx(elevation_deg, abs=1e-6)
    assert np.degrees(sky["azimuth_rad"]) == pytest.approx(azimuth_deg, abs=1e-5)


def test_the_rate_is_the_slope_of_the_range_through_every_stretch(sky):
    one = sky[sky["pass_id"] == sky["pass_id"][0]]
    assert len(one) > 100
    simpson_m = (one["rate_mps"][:-2] + 4 * one["rate_mps"][1:-1] + one["rate_mps"][2:]) / 3
    assert one["range_m"][2:] - one["range_m"][:-2] == pytest.approx(simpson_m, abs=1e-3)


def test_the_highest_satellite_takes_over_at_40_degrees(sky):
    served = sky[sky["serving"]]
    assert served["second"].tolist() == list(range(1200))
    changes = np.flatnonzero(np.diff(served["pass_id"])) + 1
    assert 2 <= len(changes) <= 10
    assert np.degrees(served["elevation_rad"][changes - 1]) == pytest.approx(40.1, abs=0.12)
    for change in changes:
        assert served["elevation_rad"][change] == sky["elevation_rad"][sky["second"] == change].max()
        assert change - 0.5 <= served["handover_s"][change] <= change


def test_handovers_can_be_at_fixed_times():
    links = simulate_links(SimSettings(network={"handover_times_s": [20, 45]}), 60)
    assert (np.flatnonzero(np.diff(links["pci"])) + 1).tolist() == [20, 45]


def test_no_two_satellites_in_view_share_a_pci_even_among_thousands():
    scenario = Scenario(SimSettings(constellation={"shells": [{"planes": 50, "satellites_per_plane": 50}]}))
    for _ in range(3):
        rows = scenario.next_stretch().sightings
        assert len(np.unique(rows["pci"])) == len(np.unique(rows["satellite"])) > 80


def test_only_the_set_share_of_neighbours_lights_the_terminal(sky):
    def passes(share):
        links = simulate_links(clean(neighbours=True, network={"neighbour_share": share}), 1200)
        return len(np.unique(links["pass_id"][~links["serving"]]))

    assert passes(0.0) == 0
    assert 0.25 < passes(0.5) / len(np.unique(sky["pass_id"][~sky["serving"]])) < 0.75


def test_the_beams_are_those_of_table_2():
    assert np.bincount(beams.BEAM_RINGS).tolist() == [0, 1, *range(6, 79, 6)]
    half_width = np.array([[np.sin(np.radians(4.4127 / 2)), 0.0]])
    assert beams.beam_gain_db(np.array([0]), half_width) == pytest.approx(-3.01, abs=0.02)
    for l_max in (8, 64):
        colours = beams.beam_colour(
            beams.nearest_beams(beams.BEAM_CENTRES_UV[beams.BEAM_RINGS < 14], 7), l_max
        )
        assert all(len(set(row)) == 7 and max(row) < l_max for row in colours.tolist())


def test_the_power_ripples_by_3_db_with_a_new_beam_about_every_16_s(sky):
    served = sky[sky["serving"]]
    ripple_db = served["clear_snr_db"] - link_budget.clear_sky_snr_db(
        SimSettings(), served["range_m"], served["elevation_rad"]
    )
    assert -3.1 < ripple_db.min() < -2.6
    assert -0.1 < ripple_db.max() <= 0
    assert 11 < 1200 / np.count_nonzero(np.diff(served["beam"])) < 20


def test_one_beam_s_ssb_index_says_nothing_of_the_next(sky):
    steps = np.diff(sky[sky["serving"]]["ssb_index"]) % 64
    assert len(np.unique(steps)) > 30


def test_the_link_budget_is_that_of_tr_38821():
    range_m, elevation_rad = np.array([1999e3, 1200e3]), np.radians([30, 90])
    before_scintillation_db = np.array([1.2 + 0.3, 6.1 + 0.12])
    ka_db = link_budget.clear_sky_snr_db(SimSettings(), range_m, elevation_rad)
    assert ka_db == pytest.approx(before_scintillation_db, abs=0.06)
    # Study case 9: 6.6 dB at 30° from 600 km, after a margin of 3 dB and 2.2 dB of scintillation.
    handheld = SimSettings(carrier_hz=2e9, link={"eirp_dbw_per_mhz": 34})
    s_band_db = link_budget.clear_sky_snr_db(handheld, np.array([1075e3]), np.radians([30]))
    assert s_band_db == pytest.approx(6.6 + 3 + 2.2, abs=0.1)


def test_the_terminal_is_where_it_was_put():
    stretch = Scenario(SimSettings(lat_deg=0.0, lon_deg=90.0, height_m=100.0)).next_stretch()
    assert stretch.terminal_ecef_m[MIDDLE] == pytest.approx([0, EARTH_RADIUS_M + 100, 0], abs=1e-6)


def test_without_impairments_only_those_that_are_named_remain():
    settings = SimSettings(impairments=False, error_budget={"multipath_m": 3.0})
    assert (settings.error_budget.multipath_m, settings.error_budget.mount_deg) == (3.0, 0.0)
    assert SimSettings.model_validate(settings.model_dump(mode="json")) == settings


@pytest.mark.parametrize(
    "given",
    [
        {"lat_deg": 123},
        {"faults": [{"kind": "locusts"}]},
        {"faults": [{"kind": "rain", "samples": 3}]},
        {"impairments": False, "link": 3},
    ],
    ids=str,
)
def test_impossible_settings_are_refused(given):
    with pytest.raises(ValidationError):
        SimSettings(**given)
