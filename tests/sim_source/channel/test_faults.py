"""Scheduled faults, measured from the IQ. Those of jammers and of SIB19 are tested with their subjects."""

import numpy as np
import pytest

from ntnfix.ntn_core.geometry.geodesy import azimuth_elevation_rad, horizontal_distance_m
from ntnfix.ntn_core.messages.dwells import DWELL, Plan
from ntnfix.sim_source.scenario import simulate_links
from ntnfix.sim_source.simulator import Simulator
from tests.support.simulated_iq import C, Probe, clean, dwell, look, measured_uv, truths, uv_of

RATE_HZ = 30_720_000


def with_fault(kind, given=None, **fault):
    return clean(**given or {}, faults=[{"kind": kind, **fault}])


def busy():
    return {"array": "dish", "signal": {"traffic_load": 1.0}}


def test_a_blockage_begins_and_ends_on_the_sample():
    settings = with_fault("blockage", busy(), start_s=1.0005, duration_s=0.001)
    silent = np.flatnonzero(look(Simulator(settings), dwell(RATE_HZ, 60_000))[0] == 0)
    assert len(silent) == pytest.approx(30_720, abs=2)
    assert silent[0] == pytest.approx(15_360, abs=1)


def test_rain_sets_in_and_passes():
    probe = Probe(with_fault("rain", start_s=1, duration_s=6, loss_db=20.0), 9)
    power_db = np.array([probe.measure(second).power_db for second in (0, 2, 4, 8)])
    assert power_db - power_db[0] == pytest.approx([0, -10, -20, 0], abs=0.2)


@pytest.mark.parametrize("lost", [1, 1000, 3 * 307_200, 40 * RATE_HZ + 11_000_000])
def test_samples_lost_unflagged_are_cut_out_of_the_stream(lost):
    settings, at = with_fault("lost_samples", start_s=0.75, samples=lost), RATE_HZ * 3 // 4
    damaged = look(
        Simulator(with_fault("lost_samples", busy(), start_s=0.75, samples=lost)), dwell(at - 500, 1000)
    )
    whole = look(Simulator(clean(**busy())), dwell(at - 500, 500), dwell(at + lost, 500))
    assert damaged == pytest.approx(whole, abs=3)

    block = Probe(settings).measure(1)
    assert abs(block.range_error_m) < 0.002
    assert block.misfit < 1e-6


@pytest.mark.parametrize("step_s", [1e-7, -3.3e-6, 0.5])
def test_a_clock_step_shifts_every_pseudorange(step_s):
    probe, steady = Probe(with_fault("clock_step", start_s=0.6, step_s=step_s)), Probe(clean())
    assert probe.truths[0] == steady.truths[0]
    assert probe.measure(0, 50).misfit < 1e-5
    assert abs(probe.measure(1).range_error_m) < 0.002
    stepped_m = probe.satellite(1).pseudorange_m - steady.satellite(1).pseudorange_m
    assert stepped_m == pytest.approx(C * step_s, rel=3e-5)


def test_flagged_samples_go_missing_and_the_counter_bridges_them():
    settings = with_fault("lost_samples", start_s=0.001, samples=100, flagged=True)
    dwells = np.concatenate([dwell(start, 720) for start in (30_000, 30_720, 31_500)])
    windows, samples = Simulator(settings).render(Plan(0, 40_000, dwells))
    assert windows["start"].tolist() == [30_000, 31_500]
    assert samples.shape == (1440, 1, 2)
    simulator = Simulator(settings)
    lost = [simulator.stream(start, 20_000, np.empty(0, DWELL)) is None for start in (0, 20_000, 40_000)]
    assert lost == [False, True, False]
    assert truths(settings, 2) == truths(clean(), 2)


def test_outliers_hit_their_share_of_ranges_and_angles():
    links = simulate_links(with_fault("outliers", {"neighbours": True}), 900)
    assert np.mean(links["fault_m"] != 0) == pytest.approx(0.02, abs=0.006)
    assert np.mean(abs(links["seen_elevation_rad"] - links["elevation_rad"]) > 1e-9) == pytest.approx(
        0.02, abs=0.006
    )

    settings = with_fault("outliers", {"array": "hybrid"}, share=1.0, angle_deg=0.5)
    probe, plain = Probe(settings), Probe(clean(array="hybrid"))
    assert 50 < abs(probe.measure(0).pseudorange_m - plain.measure(0).pseudorange_m) < 150
    assert 0.15 < np.degrees(np.linalg.norm(measured_uv(probe, 1) - uv_of(probe.satellite(1)))) < 0.75


def test_a_reflection_is_late_weak_and_from_elsewhere():
    probe, plain = (
        Probe(with_fault("reflection", {"array": "hybrid"}, start_s=1)),
        Probe(clean(array="hybrid")),
    )
    seen_uv = measured_uv(probe, 1)
    satellite = probe.satellite(1)
    expected_deg = satellite.azimuth_deg + 0.5, satellite.elevation_deg - 0.5
    assert np.degrees(azimuth_elevation_rad(*seen_uv)) == pytest.approx(expected_deg, abs=0.02)
    reflected, direct = probe.measure(1, 1, uv=seen_uv), plain.measure(1, 1)
    assert reflected.pseudorange_m - direct.pseudorange_m == pytest.approx(60, abs=0.01)
    assert reflected.power_db - direct.power_db == pytest.approx(-6, abs=0.05)


@pytest.mark.parametrize(("which", "place"), [("serving", 0), ("neighbour", 1)])
def test_one_satellite_is_faulty(which, place):
    settings = with_fault("faulty_satellite", {"neighbours": True}, start_s=1, which=which, rate_mps=2.0)
    added_m = []
    for satellite in truths(settings, 0)[0].satellites[:3]:
        faulty, sound = (
            Probe(one).measure(2, pci=satellite.pci) for one in (settings, clean(neighbours=True))
        )
        added_m.append(faulty.pseudorange_m - sound.pseudorange_m)
    assert added_m == pytest.approx(302 * np.eye(3)[place], abs=0.1)


def test_a_moved_terminal_is_elsewhere():
    probe = Probe(with_fault("moved", start_s=1, duration_s=20, east_m=300.0, north_m=-400.0), 23)
    start, end = probe.truths[0], probe.truths[22]
    assert horizontal_distance_m(start.lat_deg, start.lon_deg, end.lat_deg, end.lon_deg) == pytest.approx(
        500, abs=0.01
    )
    assert end.lat_deg < start.lat_deg
    assert abs(probe.measure(10).doppler_error_hz) < 3
    moved_m = probe.measure(22).pseudorange_m - Probe(clean(), 23).measure(22).pseudorange_m
    assert moved_m == pytest.approx(-uv_of(probe.satellite(22)) @ (300, -400), abs=0.2)


def test_a_turned_array_sees_the_sky_turn_the_other_way():
    probe = Probe(with_fault("turned", {"array": "hybrid"}, duration_s=1, heading_deg=1.0))
    azimuth_rad = azimuth_elevation_rad(*measured_uv(probe, 2))[0]
    assert np.degrees(azimuth_rad) - probe.satellite(2).azimuth_deg == pytest.approx(-1, abs=0.02)
