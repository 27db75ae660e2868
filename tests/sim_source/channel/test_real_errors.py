"""Each real error has the size that its key states, in the modelled observables and in the IQ."""

import tomllib

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from ntnfix.ntn_core.geometry.orbits import acceleration_mps2, propagate
from ntnfix.sim_source.channel.array_errors import ArrayErrors
from ntnfix.sim_source.channel.error_budget import unit_vectors
from ntnfix.sim_source.channel.propagation import Echoes
from ntnfix.sim_source.channel.real_errors import RealErrors
from ntnfix.sim_source.draws import Draws
from ntnfix.sim_source.observables import simulate_observables
from ntnfix.sim_source.scenario import Scenario, simulate_links
from ntnfix.tools.runtime.config import informed, validated
from tests.support.simulated_iq import C, Probe, clean, measured_uv, uv_of

STATE = ("sat_x_m", "sat_y_m", "sat_z_m", "sat_vx_mps", "sat_vy_mps", "sat_vz_mps")


def observed(duration_s, *names, **given):
    epochs = simulate_observables(clean(**given), duration_s)
    return np.array([[getattr(epoch.observables[0], name) for name in names] for epoch, _ in epochs], float).T


def added(duration_s, **given):
    """Return what these settings add to the code and to the rate."""
    names = "pseudorange_m", "pseudorange_rate_mps"
    return observed(duration_s, *names, **given) - observed(duration_s, *names)


def test_squint_scales_the_direction_cosines_that_the_array_measures():
    probe = Probe(clean(array="hybrid", real_errors={"squint_percent": 0.5}))

    assert measured_uv(probe, 1) == pytest.approx(1.005 * uv_of(probe.satellite(1)), abs=2e-5)


@pytest.mark.parametrize("key", ["radome_deg", "calibration_deg"])
def test_an_arrays_error_has_its_rms_and_changes_little_within_a_beam(key):
    random = np.random.default_rng(0)
    azimuth_rad, elevation_rad = random.uniform((0, 0.6), (6.28, 1.5), (100, 2)).T
    here, beside = unit_vectors(azimuth_rad, elevation_rad), unit_vectors(azimuth_rad, elevation_rad + 0.005)
    arrays = [ArrayErrors(RealErrors(**{key: 0.05}), Draws(seed)) for seed in range(100)]
    errors, nearby = (np.array([(a.distort(at) - at)[:, :2] for a in arrays]) for at in (here, beside))

    assert np.degrees(errors.std()) == pytest.approx(0.05, rel=0.1)
    assert 0 < (errors - nearby).std() < 0.1 * errors.std()


def test_a_warming_clock_moves_code_and_carrier_together():
    code_m, rate_mps = added(100, real_errors={"clock_warm_up_ppm": 1.0, "warm_up_time_s": 50.0})

    assert rate_mps[50] == pytest.approx(1e-6 * C * (1 - np.exp(-1)), abs=0.01)
    assert np.diff(code_m) == pytest.approx((rate_mps[1:] + rate_mps[:-1]) / 2, abs=0.02)


def test_the_temperature_swings_the_clock_either_way():
    code_m, rate_mps = added(121, real_errors={"clock_temperature_ppm": 0.2, "temperature_period_s": 120.0})

    assert (rate_mps.min(), rate_mps.max()) == pytest.approx((-0.2e-6 * C, 0.2e-6 * C), rel=1e-3)
    assert np.diff(code_m) == pytest.approx((rate_mps[1:] + rate_mps[:-1]) / 2, abs=0.03)


@pytest.mark.parametrize(
    ("sizes", "in_code"),
    [
        ({"lnb_warm_up_ppm": 1.0}, False),
        ({"transponder_ppm": 0.05}, False),
        ({"satellite_frequency_ppm": 0.05}, True),
    ],
    ids=str,
)
def test_an_oscillator_is_in_the_code_only_if_it_times_the_frames(sizes, in_code):
    code_m, rate_mps = added(30, real_errors=sizes)

    assert abs(rate_mps[-1]) > 1
    assert np.diff(code_m) == pytest.approx(rate_mps[1:] * in_code, abs=1e-3)


def test_each_satellite_keeps_its_own_time_within_the_bound():
    links = simulate_links(clean(neighbours=True, real_errors={"satellite_time_s": 1e-3}), 900)
    offsets_s = np.unique(links["satellite_clock_m"]) / C

    assert len(offsets_s) == len(np.unique(links["pass_id"])) > 8
    assert 0.5e-3 < abs(offsets_s).max() < 1e-3


def test_a_satellite_whose_time_is_set_at_the_handover_drifts_from_there():
    sizes = {"satellite_frequency_ppm": 0.05, "time_set_at_handover": True}
    links = simulate_links(clean(real_errors=sizes, network={"handover_times_s": [20]}), 70)[20:]

    assert links["satellite_clock_m"] == pytest.approx(links["oscillators_mps"] * np.arange(50), abs=0.1)


def test_an_orbit_error_grows_as_its_velocity_says_and_jumps_at_renewal():
    sizes = {"orbit_along_m": 20.0, "orbit_cross_m": 9.0, "orbit_growth_per_s": 0.01, "orbit_renewal_s": 20.0}
    error = simulate_links(clean(real_errors=sizes), 61)["ephemeris_error"]
    unexplained_m = np.linalg.norm(np.diff(error[:, :3], axis=0) - error[1:, 3:], axis=1)

    assert np.diff(np.flatnonzero(unexplained_m > 1)).tolist() == [20, 20]
    assert np.sum(unexplained_m > 1e-3) == 3


def test_thrust_moves_the_satellite_as_an_integrator_says_and_the_broadcast_does_not_know():
    sizes = {"thrust_mps2": 1e-3, "thrust_start_s": 20.0, "thrust_duration_s": 70.0}
    links = simulate_links(clean(real_errors=sizes, network={"handover_times_s": [999]}), 131)
    first, last = links[0], links[-1]
    elapsed_s = 130 - (last["range_m"] - first["range_m"]) / C

    def slope(time_s, state, push_mps2):
        inertial_mps = state[3:] + np.cross((0, 0, 7.292115e-5), state[:3])
        push = push_mps2 * (20 < time_s < 90) * inertial_mps / np.linalg.norm(inertial_mps)
        return np.concatenate((state[3:], acceleration_mps2(*state[:5]) + push))

    ends = [
        solve_ivp(slope, (0, elapsed_s), first["state"], args=(push,), rtol=1e-12, atol=1e-9).y[:3, -1]
        for push in (-1e-3, 1e-3)
    ]
    coasted = propagate(first["state"], elapsed_s)
    assert min(np.linalg.norm(ends - last["state"][:3], axis=1)) < 0.02
    assert np.linalg.norm(last["ephemeris_error"][:3]) == pytest.approx(5.25, rel=0.02)
    assert last["state"] + last["ephemeris_error"] == pytest.approx(coasted, abs=0.02)


def test_the_whole_troposphere_delays_code_and_carrier_and_lifts_the_satellite():
    given = {"real_errors": {"troposphere_zenith_m": 2.4}}
    code_m, rate_mps = added(40, **given)
    (true_deg,), (seen_deg,) = observed(40, "elevation_deg"), observed(40, "elevation_deg", **given)

    assert code_m == pytest.approx(2.4 / np.sin(np.radians(true_deg)), rel=0.005)
    assert np.diff(code_m) == pytest.approx((rate_mps[1:] + rate_mps[:-1]) / 2, rel=0.01, abs=1e-6)
    bennett_deg = 1 / np.tan(np.radians(true_deg)) / 60  # for light; radio waves bend a sixth more
    assert seen_deg - true_deg == pytest.approx(1.15 * bennett_deg, rel=0.1)


def test_precompensation_for_the_terminals_own_place_leaves_no_doppler_and_the_code_as_it_was():
    network = {"precompensation": "fixed", "cell_centre_m": 0.0}

    assert abs(observed(30, "pseudorange_rate_mps", network=network)).max() < 0.2
    assert not added(30, network=network)[0].any()


def test_moving_beams_leave_a_sawtooth_of_doppler_that_jumps_with_the_beam():
    rate_mps, beam = observed(90, "pseudorange_rate_mps", "beam_id", network={"precompensation": "moving"})

    assert 100 < abs(rate_mps).max() < 0.0667 / np.sqrt(3) * 7250
    assert ((abs(np.diff(rate_mps)) > 50) <= (np.diff(beam) != 0)).all()


def test_a_cell_is_a_beams_or_the_serving_satellites():
    per_beam, beam = observed(90, "sat_id", "beam_id", network={"cells": "per_beam"})
    links = simulate_links(clean(network={"cells": "unchanged"}), 700)

    assert ((np.diff(per_beam) != 0) == (np.diff(beam) != 0)).all() and len(set(per_beam)) > 3
    assert len(set(links["pci"])) == 1 < len(set(links["pass_id"]))


def test_the_iq_holds_the_same_delay_and_doppler_as_the_truth():
    sizes = {"satellite_time_s": 5e-3, "satellite_frequency_ppm": 0.05, "clock_warm_up_ppm": 1.0}
    block = Probe(clean(real_errors=sizes | {"troposphere_zenith_m": 2.4})).measure(1)

    assert abs(block.range_error_m) < 0.002 and abs(block.doppler_error_hz) < 2 and block.misfit < 1e-6


def test_in_the_iq_each_beam_has_its_own_cell_and_its_own_doppler():
    settings = clean(network={"cells": "per_beam", "precompensation": "moving"})
    probe = Probe(settings)
    block = probe.measure(0)  # the probe expects the code to follow the carrier
    code_mps = simulate_links(settings, 1)["rate_mps"][0]
    divergence_m = (code_mps - probe.satellite(0).pseudorange_rate_mps) * block.time_s

    assert abs(block.doppler_error_hz) < 5 and block.misfit < 1e-3
    assert block.range_error_m == pytest.approx(divergence_m, abs=0.05)


def test_echoes_pull_the_measured_delay_as_far_as_the_modelled_observables_say():
    settings = clean(array="dish", real_errors={"delay_spread_s": 3e-9, "echo_loss_db": 10.0})
    probe, scenario = Probe(settings, 5), Scenario(settings)
    pulls_m = [probe.measure(second, burst).range_error_m for second in range(4) for burst in (0, 23, 57, 81)]
    echoes = Echoes.of(settings.real_errors, scenario.draws, simulate_links(settings, 1)["pass_id"])
    steady = echoes._replace(frequency_hz=0 * echoes.frequency_hz)
    phases = np.random.default_rng(0).uniform(size=(200, 2))

    modelled_m = C * steady._replace(cycles=phases).code_error_s(np.zeros(200), 28.8e6)
    assert np.std(pulls_m) == pytest.approx(modelled_m.std(), rel=0.4)


def test_a_round_trip_is_free_of_both_clocks():
    given = {"clock": {"kind": "tcxo"}, "real_errors": {"satellite_time_s": 1e-3}}
    (range_m,) = observed(30, "range_m", network={"round_trip_period_s": 10}, **given)

    assert np.flatnonzero(np.isfinite(range_m)).tolist() == [5, 15, 25]
    assert range_m[5::10] == pytest.approx(simulate_links(clean(), 30)["range_m"][5::10], abs=0.5)


def test_a_rare_sib19_ages_by_its_velocity_error():
    given = {"error_budget": {"ephemeris_mps": 0.1}, "network": {"sib19_period_s": 20}}
    error_m = np.linalg.norm((observed(41, *STATE, **given) - observed(41, *STATE))[:3], axis=0)

    assert error_m[2] < 0.01 and error_m[22] < 0.01
    assert error_m[19] == pytest.approx(17 * error_m[3], rel=0.02)


def test_real_errors_are_not_told_to_the_navigator_and_survive_a_saved_file():
    sim = {"errors": "real", "height_m": 12.0, "real_errors": {"radome_deg": 0.0}}
    config, plain = informed(validated({"sim": sim})), informed(validated({"sim": {"height_m": 12.0}}))
    saved = tomllib.loads(plain.to_toml("sim"))["sim"]

    assert config.nav == plain.nav
    assert (config.sim.error_sizes.squint_percent, config.sim.error_sizes.radome_deg) == (0.2, 0)
    assert validated({"sim": saved | {"errors": "real"}}).sim.error_sizes.radome_deg == 0.05


def test_the_owner_gives_a_height_above_the_sea():
    sim = {"height_m": 45.0, "real_errors": {"geoid_height_m": 45.0}}

    assert informed(validated({"sim": sim})).nav.height_m == 0
