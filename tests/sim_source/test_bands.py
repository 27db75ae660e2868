"""Each band's defaults, the ionosphere, and Earth-fixed cells."""

import math

import numpy as np
import pytest

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.geometry.geodesy import geodetic_to_ecef_m
from ntnfix.ntn_core.messages.records import Sib19Message
from ntnfix.ntn_core.nr.rrc import sib1, sib19
from ntnfix.ntn_core.nr.satellite_bands import SATELLITE_BANDS, SatelliteBand
from ntnfix.sim_source.channel.carriers import Seconds
from ntnfix.sim_source.gnb.system_information import Sib19Source
from ntnfix.sim_source.scenario import Scenario, range_error_m, rate_error_mps, simulate_links
from ntnfix.sim_source.settings import SimSettings
from ntnfix.sim_source.simulator import Simulator
from ntnfix.sim_source.truth import loop_error_m
from ntnfix.tools.cli.flags.scenario import REALISTIC
from ntnfix.tools.runtime.config import Override, at_sea, load_config


def overrides(keys):
    return [Override(key, value, key) for key, value in keys.items()]


@pytest.mark.parametrize(
    ("carrier_hz", "scs_khz", "expected"),
    [
        (1.54e9, 30, (255, "B", 4, 839)),
        (2.17e9, None, (256, "A", 4, 839)),
        (2.49e9, 30, (254, "C", 4, 839)),
        (11.7e9, None, (248, "C", 8, 139)),
        (11.7e9, 120, (248, "D", 64, 139)),
        (20e9, None, (512, "D", 64, 139)),
    ],
)
def test_the_carrier_alone_sets_the_band_the_pattern_and_the_preamble(carrier_hz, scs_khz, expected):
    keys = {"sim.carrier_hz": carrier_hz} | ({"sim.signal.scs_khz": scs_khz} if scs_khz else {})
    sim = load_config(None, overrides(REALISTIC | keys)).sim

    scenario, sent = Scenario(sim), sib1.decode(sib1.encode(Simulator(sim).common.sib1(1, 0)))

    assert (sent.band, scenario.case.name, scenario.l_max, sent.rach.sequence_length) == expected


def test_a_new_band_gets_the_spacing_of_its_own_row(monkeypatch):
    monkeypatch.setitem(SATELLITE_BANDS, 241, SatelliteBand((3700.0, 4200.0), (5925.0, 6425.0), ("C",)))

    assert [SimSettings(carrier_hz=hz).signal.scs_khz for hz in (3.8e9, 2.17e9)] == [30, 15]


def test_a_file_wins_over_a_scenario_and_a_flag_over_both(tmp_path):
    (path := tmp_path / "mine.toml").write_text("[sim]\ncarrier_hz = 2.49e9\n[sim.link]\nrain_db = 1\n")

    from_file = load_config(path, scenario="ka-leo-600").sim
    flagged = load_config(path, overrides({"sim.carrier_hz": 12e9}), "ka-leo-600").sim

    assert (from_file.link.rain_db, from_file.link.eirp_dbw_per_mhz, from_file.signal.scs_khz) == (1, -4, 15)
    assert (flagged.signal.scs_khz, flagged.sample_rate_hz) == (30, 15.36e6)
    assert load_config(None, scenario="ka-leo-1200") == load_config(None, overrides(REALISTIC))
    with pytest.raises(InputError, match="no scenario 'ka-leo'; choose one of ka-geo"):
        load_config(None, scenario="ka-leo")


def test_a_ship_with_no_place_starts_at_sea_and_any_other_where_it_is_put():
    ship, placed = (
        load_config(None, overrides({"sim.motion": "ship"} | keys)) for keys in ({}, {"sim.lat_deg": 1})
    )

    assert (at_sea(ship).sim.lat_deg, at_sea(placed).sim.lat_deg) == (43.4, 1)


def test_the_ionosphere_delays_the_code_advances_the_carrier_and_acts_on_both_links():
    high = {"shells": [{"altitude_m": 3000e3}]}  # above all of it
    sim = SimSettings(
        carrier_hz=2.4835e9, impairments=False, real_errors={"ionosphere_tecu": 50}, constellation=high
    )
    links = simulate_links(sim, 30)
    delay_m = range_error_m(links)

    # The obliquity factor of GPS's own model (IS-GPS-200), which is good to 2 %.
    slant = 1 + 16 * (0.53 - links["elevation_rad"] / math.pi) ** 3
    assert delay_m == pytest.approx(40.3 * 50e16 / 2.4835e9**2 * slant, rel=0.03)
    assert rate_error_mps(links)[1:-1] == pytest.approx(-np.gradient(delay_m)[1:-1], rel=0.01)
    assert loop_error_m(Scenario(sim), links) == pytest.approx(delay_m * (1 + (2483.5 / 1610) ** 2) / 2)


@pytest.mark.parametrize(("scenario", "radius_m"), [("ka-leo-1200", 46e3), ("ka-geo", 55e3)])
def test_sib19_gives_a_cell_that_holds_the_terminal(scenario, radius_m):
    shares = []
    for seed in range(6):
        keys = {"sim.seed": seed, "sim.network.reference_location": True}
        world = Scenario(load_config(None, overrides(keys), scenario).sim)
        message: Sib19Message = Sib19Source(world).from_modem(Seconds(world)[0], 0.0, np.full(1008, 99))
        content = sib19.decode(message.uper)
        centre_m = geodetic_to_ecef_m(*np.radians(content.reference_location_deg), 0.0)
        assert content.distance_threshold_m == pytest.approx(radius_m, rel=0.01)
        shares.append(math.dist(centre_m, world.terminal.beside_start_ecef_m(0, 0)) / radius_m)

    assert 0.5 < max(shares) <= 1


def test_a_geostationary_satellite_stands_still_with_a_beam_on_the_terminal():
    sim = load_config(None, overrides({"sim.network.beams": "moving", "sim.lat_deg": 50}), "ka-geo").sim
    links = simulate_links(sim, 30)

    assert np.abs(links["rate_mps"]).max() < 0.1
    assert len(set(links["beam"])) == 1 and links["clear_snr_db"].min() > 8
