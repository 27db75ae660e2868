"""Table 3's errors and the fades: their statistics, and that the IQ carries them."""

import numpy as np
import pytest

from ntnfix.ntn_core.geometry.geodesy import direction_cosines
from ntnfix.sim_source.channel.error_budget import unit_vectors
from ntnfix.sim_source.draws import Draws
from ntnfix.sim_source.scenario import Scenario, simulate_links
from ntnfix.sim_source.settings import SimSettings
from ntnfix.sim_source.terminal.clock import Clock
from tests.support.simulated_iq import C, Probe, clean, measured_uv, uv_of


@pytest.fixture(scope="module")
def paper():
    return simulate_links(SimSettings(errors="paper", neighbours=True), 600)


@pytest.fixture(scope="module")
def field():
    return simulate_links(SimSettings(neighbours=True), 3000)


def lagged(links, name, lag):
    """Return a field's values, and those of the same pass `lag` seconds later."""
    links = links[np.lexsort((links["second"], links["pass_id"]))]
    same = links["pass_id"][lag:] == links["pass_id"][:-lag]
    return links[name][:-lag][same], links[name][lag:][same]


def test_paper_errors_have_the_sizes_of_table_3(paper):
    sine = np.sin(paper["elevation_rad"])
    azimuth_rad = np.angle(np.exp(1j * (paper["seen_azimuth_rad"] - paper["azimuth_rad"])))[sine < 0.99]
    assert np.degrees(azimuth_rad.std()) == pytest.approx(0.3, rel=0.05)
    assert np.degrees(np.std(paper["seen_elevation_rad"] - paper["elevation_rad"])) == pytest.approx(
        0.3, rel=0.05
    )
    assert paper["satellite_clock_m"].std() == pytest.approx(6.5, rel=0.05)
    assert paper["ephemeris_error"].std(axis=0) == pytest.approx([1.5] * 3 + [0.1] * 3, rel=0.05)
    assert np.std(paper["multipath_m"] * sine) == pytest.approx(2 * np.sin(np.radians(40)), rel=0.05)
    assert np.std(paper["troposphere_m"] * sine) == pytest.approx(0.078, rel=0.05)
    assert paper["path_rate_mps"].std() == pytest.approx(0.1, rel=0.05)
    assert 9 < abs(paper["chain_bias_m"]).max() <= 10


@pytest.mark.parametrize("name", ["satellite_clock_m", "troposphere_m", "multipath_m", "path_rate_mps"])
def test_paper_errors_are_drawn_afresh(paper, name):
    assert abs(np.corrcoef(*lagged(paper, name, 1))[0, 1]) < 0.06


def test_field_errors_last(field):
    for name in ("satellite_clock_m", "ephemeris_error"):
        assert np.array_equal(*lagged(field, name, 1))
    assert np.unique(field["satellite_clock_m"]).std() == pytest.approx(6.5, rel=0.3)
    assert np.corrcoef(*lagged(field, "multipath_m", 10))[0, 1] == pytest.approx(1 / np.e, abs=0.07)
    same_beam = np.equal(*lagged(field, "beam", 1))
    assert np.array_equal(np.equal(*lagged(field, "chain_bias_m", 1)), same_beam)


def test_the_mount_is_one_rotation_scaled_by_aoa_scale():
    settings = SimSettings(aoa_scale=3.0, neighbours=True)
    links, rotation_rad = simulate_links(settings, 30), Scenario(settings).errors.mount_rotation_rad
    true = unit_vectors(links["azimuth_rad"], links["elevation_rad"])
    seen = unit_vectors(links["seen_azimuth_rad"], links["seen_elevation_rad"])
    assert seen - true == pytest.approx(np.cross(rotation_rad, true), abs=rotation_rad @ rotation_rad)
    rotations_rad = [
        Scenario(SimSettings(aoa_scale=3.0, seed=n)).errors.mount_rotation_rad for n in range(60)
    ]
    assert np.degrees(np.std(rotations_rad)) == pytest.approx(0.9, rel=0.15)


@pytest.mark.parametrize("errors", ["paper", "field"])
@pytest.mark.parametrize("name", ["satellite_clock_m", "troposphere_m", "multipath_m", "chain_bias_m"])
def test_each_range_error_is_in_the_iq(name, errors):
    settings = clean(errors=errors, error_budget={name: 10.0})
    without, probe, links = Probe(clean()), Probe(settings), simulate_links(settings, 3)
    for second in (0, 2):
        added_m = probe.measure(second).pseudorange_m - without.measure(second).pseudorange_m
        assert added_m == pytest.approx(links[name][second], abs=0.03)
        assert abs(added_m) > 0.05


def test_the_rate_error_is_in_the_carrier():
    settings = clean(errors="paper", error_budget={"path_rate_mps": 5.0})
    probe, without = Probe(settings), Probe(clean())
    assert abs(probe.measure(1).doppler_error_hz) < 2
    added_mps = probe.satellite(1).pseudorange_rate_mps - without.satellite(1).pseudorange_rate_mps
    assert abs(added_mps) * settings.carrier_hz / C > 20


@pytest.mark.parametrize("errors", ["paper", "field"])
def test_the_mount_error_is_in_the_iq(errors):
    settings = clean(errors=errors, array="hybrid", error_budget={"mount_deg": 0.3})
    probe, link = Probe(settings), simulate_links(settings, 2)[1]
    seen = measured_uv(probe, 1)
    assert seen == pytest.approx(
        direction_cosines(link["seen_azimuth_rad"], link["seen_elevation_rad"]), abs=1e-4
    )
    assert np.linalg.norm(seen - uv_of(probe.satellite(1))) > 1e-3


@pytest.mark.parametrize(
    "link", [{"shadowing_scale": 1.0}, {"scintillation_scale": 30.0}, {"rain_db": 5.0}], ids=str
)
def test_fading_is_in_the_iq(link):
    faded, clear = Probe(clean(snr_db=None, link=link), 31), Probe(clean(snr_db=None), 31)
    seconds = range(0, 31, 10)
    measured_db = [faded.measure(k).power_db - clear.measure(k).power_db for k in seconds]
    told_db = [faded.satellite(k).cn0_dbhz - clear.satellite(k).cn0_dbhz for k in seconds]
    assert measured_db == pytest.approx(told_db, abs=0.05)
    assert np.max(np.abs(measured_db)) > 1


def test_fading_has_the_sizes_of_tr_38811():
    def loss_db(**link):
        links = simulate_links(clean(snr_db=None, neighbours=True, link=link), 900)
        low = links[abs(np.degrees(links["elevation_rad"]) - 40) < 4]
        return low["clear_snr_db"] - low["snr_db"]

    assert loss_db(shadowing_scale=1.0, shadowing_time_s=2.0).std() == pytest.approx(2.3, rel=0.12)
    assert np.percentile(loss_db(scintillation_scale=1.0), 99) == pytest.approx(0.22, rel=0.2)
    assert loss_db(rain_db=3.0).mean() == pytest.approx(3 / np.sin(np.radians(40)), rel=0.03)


@pytest.mark.parametrize("kind", ["tcxo", "tcxo_high", "ocxo"])
def test_the_clock_has_the_allan_deviation_of_its_h_parameters(kind):
    h0, h1, h2 = {
        "tcxo": (2e-19, 7e-21, 2e-20),
        "tcxo_high": (2e-21, 1e-22, 2e-20),
        "ocxo": (2e-25, 7e-25, 6e-25),
    }[kind]
    assert_allan_variance({"kind": kind}, h0, h1, h2)


def test_flicker_noise_alone_has_a_flat_allan_deviation():
    assert_allan_variance({"kind": "ideal", "h_minus_1": 1e-20}, 0.0, 1e-20, 0.0)


def assert_allan_variance(clock, h0, h1, h2):
    bias_s = Clock(SimSettings(clock=clock), Draws(1)).next_path(6000).bias_s[::2]
    for tau in (1, 10):
        variance = np.mean((bias_s[2 * tau :] - 2 * bias_s[tau:-tau] + bias_s[: -2 * tau]) ** 2) / (
            2 * tau**2
        )
        expected = h0 / (2 * tau) + 2 * np.log(2) * h1 + 2 * np.pi**2 / 3 * h2 * tau
        assert variance / expected == pytest.approx(1, abs=0.2)
