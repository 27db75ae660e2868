"""Observables as the paper simulates them: geometry and errors, with no waveform in between."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ntnfix.ntn_core.constants import FRAME_S, SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.geometry.attitude import rotated
from ntnfix.ntn_core.geometry.geodesy import ecef_to_geodetic
from ntnfix.ntn_core.messages.records import Epoch, Observable, Truth
from ntnfix.ntn_core.nr.numerology import SSB_SUBCARRIERS
from ntnfix.ntn_core.sensors.suite import EPOCH_REACH_S, SensorSuite
from ntnfix.sim_source.channel.error_budget import angles_rad, unit_vectors
from ntnfix.sim_source.channel.link_budget import bandwidth_db
from ntnfix.sim_source.channel.propagation import Echoes
from ntnfix.sim_source.gnb import common_delay
from ntnfix.sim_source.modelled_noise import is_heard, jammed_db, noise_scales
from ntnfix.sim_source.scenario import MIDDLE, STRETCH_S, Scenario, Stretch, range_error_m, rate_error_mps
from ntnfix.sim_source.settings import SimSettings
from ntnfix.sim_source.truth import loop_error_m, true_satellites
from ntnfix.sim_source.world.true_orbits import propagate_each

# Table 3's thermal noise, which the paper holds at its value for 2 dB.
AZIMUTH_NOISE_DEG = 0.2
ELEVATION_NOISE_DEG = 0.07
RANGE_NOISE_M = 0.3
RATE_NOISE_MPS = 0.1

# A round trip is measured in steps, 9.8 m one way at 120 kHz, by a terminal with a timing error of its own.
_ROUND_TRIP_NOISE_M, _STEP_NOISE_M = 5.0, 2.8  # the whole at 120 kHz, and the steps' part of it
_FIRST_ROUND_TRIP_S = 5
# Between commands a modem extrapolates its advance. One that is some hundred metres off does so this badly.
_OPEN_LOOP_MPS = 2.0

_STATE_FIELDS = ("sat_x_m", "sat_y_m", "sat_z_m", "sat_vx_mps", "sat_vy_mps", "sat_vz_mps")


def simulate_observables(settings: SimSettings, duration_s: float) -> Iterator[tuple[Epoch, Truth]]:
    """Yield each whole second below `duration_s`, with the serving satellite first.

    `idle_keys` names the keys and faults that have no effect here.
    """
    scenario, suite = Scenario(settings), SensorSuite(settings.motion)
    while (stretch := scenario.next_stretch()).first_second < duration_s:
        sightings = stretch.sightings
        links = scenario.links(stretch, sightings[sightings["serving"] | sightings["lit"]])
        links = links[np.argsort(~links["serving"], kind="stable")]
        heard = links[is_heard(settings, links)]
        observables, satellites = defaultdict(list), defaultdict(list)
        for observable in _observables(scenario, stretch, heard):
            observables[observable.time_s].append(observable)
        for time_s, satellite in zip(links["time_s"].tolist(), true_satellites(scenario, links), strict=True):
            satellites[time_s].append(satellite)
        for step, position_m in enumerate(stretch.terminal_ecef_m[MIDDLE::2][:STRETCH_S].tolist()):
            if (time_s := float(stretch.first_second + step)) < duration_s:
                lat_rad, lon_rad, height_m = ecef_to_geodetic(position_m)
                lat_deg, lon_deg = math.degrees(lat_rad), math.degrees(lon_rad)
                truth = Truth(time_s, lat_deg, lon_deg, height_m, tuple(satellites[time_s]))
                suite.take(scenario.sensors.readings(time_s + EPOCH_REACH_S), time_s + EPOCH_REACH_S)
                seen = tuple(observables[time_s])
                sensors, scs_hz = suite.at_epoch(time_s), 1e3 * settings.signal.scs_khz
                yield Epoch(time_s, seen, settings.carrier_hz, sensors, ssb_scs_hz=scs_hz), truth


def _observables(scenario: Scenario, stretch: Stretch, links: np.ndarray) -> list[Observable]:
    settings = scenario.settings
    noise = scenario.draws.normal("thermal", links["pass_id"], links["second"], np.arange(5)[:, None])
    *angle_noise, range_noise, rate_noise, round_trip_noise = noise * settings.front_end.noise
    # Whole frames of the clock's bias are left out: unlike the truth's, this pseudorange never wraps.
    bias_m = links["clock_bias_m"] + SPEED_OF_LIGHT_MPS * (-scenario.network_start_s % FRAME_S)
    echo_m = _echo_error_m(scenario, links)
    range_m = links["range_m"] + links["feeder_range_m"] + bias_m + range_error_m(links) + echo_m
    rate_mps = links["rate_mps"] + links["clock_drift_mps"] + rate_error_mps(links)
    scales = noise_scales(settings, scenario.altitude_m, links)
    columns = {
        "time_s": links["time_s"],
        "sat_id": links["pci"],
        "beam_id": links["ssb_index"],
        **(_angles(scenario, links, scales.direction, *angle_noise) if settings.steers else {}),
        "pseudorange_m": range_m + RANGE_NOISE_M * scales.delay * range_noise,
        "pseudorange_rate_mps": rate_mps + RATE_NOISE_MPS * scales.delay * rate_noise,
        "cn0_dbhz": links["snr_db"] - jammed_db(settings, links["time_s"]) + bandwidth_db(settings),
        "serving": links["serving"],
        **dict(zip(_STATE_FIELDS, _believed_states(scenario, stretch, links).T, strict=True)),
    }
    if (scales.delay != 1).any():
        columns["pseudorange_sigma_m"] = _unless_the_papers(RANGE_NOISE_M * scales.delay, scales.delay)
        columns["pseudorange_rate_sigma_mps"] = _unless_the_papers(
            RATE_NOISE_MPS * scales.delay, scales.delay
        )
    if settings.network.payload == "transparent":
        columns["feeder_range_m"] = _believed_feeder_m(scenario, stretch, links)
        if settings.network.sib19_period_s == 1:
            columns["feeder_rate_mps"] = links["feeder_rate_mps"]
    if scenario.lnb_drift.bound:
        columns["free_carrier"] = np.ones(len(links), bool)
        offset_mps = SPEED_OF_LIGHT_MPS * settings.front_end.lnb_offset_hz / settings.carrier_hz
        columns["pseudorange_rate_mps"] -= offset_mps
    if period_s := settings.network.round_trip_period_s:
        path_m = links["range_m"] + loop_error_m(scenario, links) + links["fault_m"] + echo_m
        path_m += (
            _modem_error_m(scenario, links) + links["feeder_range_m"] - columns.get("feeder_range_m", 0.0)
        )
        since_s = links["second"] - _FIRST_ROUND_TRIP_S
        due = links["serving"] & (since_s >= 0) & (since_s % period_s == 0)
        longer_m2 = _STEP_NOISE_M**2 * (max(120 / settings.signal.scs_khz, 1) ** 2 - 1)
        noise_m = math.sqrt(_ROUND_TRIP_NOISE_M**2 + longer_m2)
        columns["range_m"] = np.where(due, path_m + noise_m * round_trip_noise, np.array(None))
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [Observable(**dict(zip(columns, row, strict=True))) for row in rows]


def _unless_the_papers(sigmas: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Noise that is not the paper's is stated, as the receiver states it."""
    return np.where(scales == 1, np.array(None), sigmas)


def _angles(
    scenario: Scenario,
    links: np.ndarray,
    scales: np.ndarray,
    azimuth_noise: np.ndarray,
    elevation_noise: np.ndarray,
) -> dict[str, np.ndarray]:
    """Return the columns of direction."""
    if on_sky_deg := scenario.sizes.angle_noise_deg:
        sigmas_deg = (
            np.minimum(on_sky_deg * scales / np.cos(links["seen_elevation_rad"]), 90.0),
            on_sky_deg * scales,
        )
        stated = sigmas_deg
    else:
        scaled = scenario.settings.aoa_scale * scales
        sigmas_deg = np.minimum(AZIMUTH_NOISE_DEG * scaled, 90.0), ELEVATION_NOISE_DEG * scaled
        stated = _unless_the_papers(sigmas_deg[0], scales), _unless_the_papers(sigmas_deg[1], scales)
    azimuth_rad = links["seen_azimuth_rad"] + np.radians(sigmas_deg[0]) * azimuth_noise
    elevation_rad = links["seen_elevation_rad"] + np.radians(sigmas_deg[1]) * elevation_noise
    # By way of the unit vector, so that noise which passes the zenith comes down on the other side.
    direction, terminal = unit_vectors(azimuth_rad, elevation_rad), scenario.terminal
    if terminal.tilts_antenna:
        believed_deg = scenario.sensors.believed_angles_deg(links["time_s"])
        direction = rotated(terminal.local_from_antenna(believed_deg), direction)
    azimuth_deg, elevation_deg = np.degrees(angles_rad(direction))
    names = "azimuth_deg", "elevation_deg", "azimuth_sigma_deg", "elevation_sigma_deg"
    return dict(zip(names, (azimuth_deg, elevation_deg, *stated), strict=True))


def _modem_error_m(scenario: Scenario, links: np.ndarray) -> np.ndarray:
    """The advance in use is late, and drifts from the right one until the gNB's dead band is used up."""
    error_m = -scenario.sizes.modem_lag_s * (links["rate_mps"] + links["feeder_rate_mps"])
    if band_m := SPEED_OF_LIGHT_MPS * scenario.sizes.modem_dead_band_s / 2:
        drift_mps = _OPEN_LOOP_MPS * scenario.draws.normal("open loop", links["pass_id"])
        error_m += np.fmod(drift_mps * (links["time_s"] - links["handover_s"]), band_m)
    return error_m


def _echo_error_m(scenario: Scenario, links: np.ndarray) -> np.ndarray | float:
    if not scenario.sizes.delay_spread_s:
        return 0.0
    echoes = Echoes.of(scenario.sizes, scenario.draws, links["pass_id"])
    bandwidth_hz = SSB_SUBCARRIERS * scenario.case.scs_hz
    return SPEED_OF_LIGHT_MPS * echoes.code_error_s(links["time_s"], bandwidth_hz)


def _believed_states(scenario: Scenario, stretch: Stretch, links: np.ndarray) -> np.ndarray:
    """Return each satellite at transmission, as a terminal works it out from the latest SIB19."""
    network = scenario.settings.network
    if network.sib19_period_s == 1:
        return links["state"] + links["ephemeris_error"]
    epoch_s, age_s = _latest_epoch_s(scenario, links)
    return propagate_each(scenario.broadcast_states(stretch, links, epoch_s), age_s)


def _believed_feeder_m(scenario: Scenario, stretch: Stretch, links: np.ndarray) -> np.ndarray:
    """Return the feeder's range from the latest SIB19's polynomial alone."""
    network = scenario.settings.network
    if network.sib19_period_s == 1:
        return links["feeder_range_m"]
    epoch_s, age_s = _latest_epoch_s(scenario, links)
    fit_s = common_delay.fit_times_s(network)
    states = [stretch.satellite_states(links["satellite"], epoch_s + ahead_s) for ahead_s in fit_s]
    terms = common_delay.fitted(fit_s, np.column_stack([*map(scenario.feeder_range_m, states)]))
    return np.vecdot(terms, np.vander(age_s, 3, increasing=True))


def _latest_epoch_s(scenario: Scenario, links: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the epoch of the latest SIB19, and the time from then until each signal left its satellite."""
    network = scenario.settings.network
    epoch_s = links["second"] - links["second"] % network.sib19_period_s + network.sib19_lead_s
    sent_s = links["time_s"] - (links["clock_bias_m"] + links["range_m"]) / SPEED_OF_LIGHT_MPS
    return epoch_s, sent_s - epoch_s
