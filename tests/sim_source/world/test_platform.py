"""The ship and the airliner, and what their sensors say."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ntnfix.ntn_core.geometry.attitude import local_from_body
from ntnfix.ntn_core.geometry.geodesy import ecef_to_geodetic, horizontal_distance_m
from ntnfix.sim_source.scenario import Scenario
from ntnfix.sim_source.settings import SimSettings
from ntnfix.sim_source.world.trajectory import Terminal
from tests.support.sentences import SHIP_LOG


def test_the_rotation_is_the_aerospace_one():
    """Yaw, pitch and roll about north-east-down, with the first two axes swapped and the third reversed."""
    angles_deg, swap = (218.0, -6.0, 25.0), np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
    expected = swap @ Rotation.from_euler("ZYX", angles_deg, degrees=True).as_matrix() @ swap
    assert local_from_body(angles_deg) == pytest.approx(expected)


def test_the_airliner_banks_into_its_turn_and_its_circuit_closes():
    terminal, time_s = Terminal(SimSettings(motion="aircraft")), np.arange(0.0, 2000.0, 0.5)
    position_m, velocity_mps = terminal.state(time_s)
    assert np.linalg.norm(velocity_mps, axis=1) == pytest.approx(250, abs=0.5)
    assert np.linalg.norm(np.diff(position_m, axis=0), axis=1) == pytest.approx(125, abs=0.3)
    assert ecef_to_geodetic(position_m[1000])[2] == pytest.approx(11_000)
    heading_deg, _, roll_deg = terminal.angles_deg(np.array([100.0, 165.0, 260.0])).T
    assert roll_deg == pytest.approx([0, 25, 0], abs=0.5)
    assert heading_deg[2] - heading_deg[0] == pytest.approx(90, abs=12)  # the wind takes its share


def test_the_ship_moves_as_its_log_says_but_only_when_asked(shared):
    track, time_s = shared / SHIP_LOG.format("seap"), np.array([0.0, 1.0])
    ship = Terminal(SimSettings(track=track, motion="ship", height_m=0))
    assert ship.angles_deg(time_s) == pytest.approx(np.array([[218.83, -1.09, 0.58], [218.65, 0.19, 0.50]]))
    assert [ecef_to_geodetic(one)[2] for one in ship.state(time_s)[0]] == pytest.approx(
        [-0.78, -0.76], abs=1e-3
    )
    assert not Terminal(SimSettings(track=track)).tilts_antenna


def test_sensors_have_their_rate_latency_and_faults():
    faults = [
        {"kind": "gnss_spoofed", "start_s": 10, "north_m": 1000, "north_mps": 2},
        {"kind": "gnss_jammed", "start_s": 20},
        {"kind": "sensor", "sensor": "compass", "start_s": 20},
    ]
    exact = {"attitude_bias_deg": 0, "attitude_latency_s": 0.25}
    scenario = Scenario(SimSettings(motion="ship", sensors=exact, faults=faults))
    readings = scenario.sensors.readings(12.3) + scenario.sensors.readings(30.25)
    by_source = {
        name: [one for one in readings if one.source == name] for name in ("attitude", "compass", "gnss")
    }
    assert (len(by_source["attitude"]), len(by_source["compass"])) == (600, 100)
    time_s, pitch_deg = np.array([(one.time_s, one.pitch_deg) for one in by_source["attitude"]]).T
    assert np.std(pitch_deg - scenario.terminal.angles_deg(time_s - 0.25)[:, 1]) == pytest.approx(
        0.02, rel=0.2
    )
    for fix in by_source["gnss"]:
        if fix.time_s >= 20:
            assert fix.has_gnss and fix.gnss_lat_deg is None
            continue
        true_deg = np.degrees(ecef_to_geodetic(scenario.terminal.state(np.array([fix.time_s]))[0][0])[:2])
        off_m = horizontal_distance_m(*true_deg, fix.gnss_lat_deg, fix.gnss_lon_deg)
        assert off_m == pytest.approx((fix.time_s >= 10) * (980 + 2 * fix.time_s), abs=7)
