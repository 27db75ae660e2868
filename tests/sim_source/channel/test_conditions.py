"""The timing loop's delays, flawed oscillators, a leaning mount, a GNSS antenna, and masts on the ground."""

import math
from types import SimpleNamespace

import numpy as np
import pymap3d
import pytest

from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS as C
from ntnfix.sim_source.channel.carriers import Seconds
from ntnfix.sim_source.channel.uplink_channel import UplinkChannel
from ntnfix.sim_source.observables import simulate_observables
from ntnfix.sim_source.scenario import Scenario, simulate_links
from ntnfix.sim_source.settings import SimSettings
from ntnfix.sim_source.truth import truth_at

SITE = (45.8, 8.6, 0.0)


def clean(**given):
    return SimSettings(impairments=False, clock={"kind": "ideal"}, front_end={"noise": False}, **given)


def observed(duration_s, field, **given):
    epochs = simulate_observables(clean(**given), duration_s)
    return np.array([getattr(epoch.observables[0], field) for epoch, _ in epochs], float)


def round_trips_m(**real_errors):
    """Return what is added to each round trip and to the true advance, one way, and the rate."""
    settings = clean(
        real_errors=real_errors, network={"round_trip_period_s": 1, "handover_times_s": (40, 80)}
    )
    rows = [
        (epoch.observables[0], truth.satellites[0]) for epoch, truth in simulate_observables(settings, 120)
    ]
    return np.array(
        [
            (
                seen.range_m - true.path_m,
                true.timing_advance_us * C / 2e6 - true.path_m,
                seen.pseudorange_rate_mps,
            )
            for seen, true in rows[5:]
        ]
    ).T


def test_the_loop_and_the_cable_delay_round_trips_and_the_true_advance_alike():
    measured_m, needed_m, _ = round_trips_m(loop_delay_s=1e-6, cable_delay_s=300 / C)
    assert measured_m == pytest.approx(449.9, abs=0.01) and needed_m == pytest.approx(measured_m)

    measured_m, needed_m, _ = round_trips_m(satellite_loop_delay_s=2e-6)
    assert len(set(measured_m.round(2))) > 1 and 30 < np.abs(measured_m).max() < 300
    assert needed_m == pytest.approx(measured_m)


@pytest.mark.parametrize("payload", ["regenerative", "transparent"])
def test_what_is_sent_with_the_true_advance_arrives_on_time(payload):
    errors = {
        "satellite_loop_delay_s": 2e-6,
        "cable_delay_s": 1e-6,
        "clock_warm_up_ppm": 0,
        "clock_temperature_ppm": 0,
    }
    scenario = Scenario(
        SimSettings(
            seed=5,
            array="dish",
            clock={"kind": "ideal"},
            errors="real",
            real_errors=errors,
            network={"payload": payload},
        )
    )
    seconds, channel = Seconds(scenario), UplinkChannel(scenario, 30e9)
    for time_s in range(3, 200, 40):
        true = truth_at(scenario, seconds[time_s], time_s, 0.0).satellites[0]
        signal = SimpleNamespace(frequency_hz=30e9)  # a dish needs no more of it

        (arrival,) = channel.arrivals(
            signal, seconds[time_s], -1e-6 * true.timing_advance_us, all_beams=False
        )

        late_s = math.remainder(arrival.network_s - (time_s - true.pseudorange_m / C), 10.24)
        assert abs(late_s) < 18e-9  # the truth leaves out the Earth's rotation, which adds at most this


def test_a_modems_lag_and_dead_band_leave_the_true_advance_alone():
    measured_m, needed_m, rate_mps = round_trips_m(modem_lag_s=0.01)
    assert measured_m == pytest.approx(-0.01 * rate_mps, abs=0.01) and np.abs(needed_m).max() < 1e-6

    measured_m, needed_m, _ = round_trips_m(modem_dead_band_s=20 / C)
    assert 8 < np.abs(measured_m).max() < 10 and np.abs(needed_m).max() < 1e-6


@pytest.mark.parametrize("whose", ["clock", "satellite"])
@pytest.mark.parametrize(("flaw", "size"), [("step_ppm", 0.02), ("dip_ppm", 0.02), ("ramp_ppm_per_s", 1e-4)])
def test_a_flaw_of_frequency_is_in_the_rate_and_its_integral_in_the_range(whose, flaw, size):
    errors = {
        f"{whose}_{flaw}": size,
        "step_interval_s": 30,
        "dip_interval_s": 60,
        "time_set_at_handover": True,
    }
    plain, flawed = (
        simulate_links(clean(real_errors=one, network={"handover_times_s": (900,)}), 120)
        for one in ({}, errors)
    )

    assert not plain["oscillators_mps"].any()
    rate_mps = flawed["clock_drift_mps"] + flawed["oscillators_mps"]
    range_m = flawed["clock_bias_m"] + flawed["satellite_clock_m"]
    changes = np.abs(np.diff(rate_mps)) / (1e-6 * size * C)
    assert np.diff(range_m) == pytest.approx(
        (rate_mps[1:] + rate_mps[:-1]) / 2, abs=3 if flaw == "step_ppm" else 0.02
    )
    if flaw == "step_ppm":
        assert changes[changes > 1e-9] == pytest.approx([1] * 4)
    elif flaw == "dip_ppm":
        assert np.abs(rate_mps).max() == pytest.approx(6, abs=0.05) and np.sum(np.abs(rate_mps) < 1e-9) > 55
    else:
        assert changes == pytest.approx(changes[0], rel=1e-3) and 0 < changes[0] < 1


def test_a_leaning_mount_turns_the_direction_in_proportion_to_time():
    plain, leaning = (
        simulate_links(clean(real_errors={"mount_lean_deg_per_h": rate}), 600) for rate in (0, 6)
    )

    ends = [
        np.array(pymap3d.aer2enu(one["seen_azimuth_rad"], one["seen_elevation_rad"], 1.0, deg=False))
        for one in (plain, leaning)
    ]
    shares = np.degrees(np.linalg.norm(ends[0] - ends[1], axis=0))[1:] / (6 * plain["time_s"][1:] / 3600)
    assert 0.6 < shares.min() < 0.95 < shares.max() < 1.02  # the sine of the angle from the axis


def test_the_gnss_antenna_stands_beside_the_array():
    sensors = {
        "gnss": True,
        "gnss_forward_m": 40,
        "gnss_starboard_m": 10,
        "gnss_bias_m": 0,
        "gnss_noise_m": 0,
    }
    reading = list(simulate_observables(clean(sensors=sensors), 5))[-1][0].sensors

    assert pymap3d.geodetic2enu(reading.gnss_lat_deg, reading.gnss_lon_deg, 0, *SITE)[:2] == pytest.approx(
        (10, 40), abs=0.1
    )


def test_a_repeater_adds_its_detour_and_a_false_cell_has_no_doppler():
    place = {"distance_m": 2000, "azimuth_deg": 100, "elevation_deg": 20}
    repeater, false_cell = ({"faults": [{"kind": kind, **place}]} for kind in ("repeater", "false_cell"))
    mast_m = np.array(pymap3d.aer2ecef(100, 20, 2000, *SITE))
    plain = simulate_links(clean(), 20)

    detour_m = np.linalg.norm(plain["state"][:, :3] - mast_m, axis=1) + 2000 - plain["range_m"]
    added_m = observed(20, "pseudorange_m", **repeater) - observed(20, "pseudorange_m")
    assert added_m == pytest.approx(detour_m, abs=3)
    assert np.abs(observed(20, "pseudorange_rate_mps", **false_cell)).max() < 1e-6
    for mast in (repeater, false_cell):
        assert observed(20, "azimuth_deg", **mast) == pytest.approx(100)
        assert observed(20, "elevation_deg", **mast) == pytest.approx(20)
