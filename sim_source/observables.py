"""Observables as the paper simulates them: geometry and Table 3's errors, with no waveform in between."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ntnfix.ntn_core.constants import FRAME_S, SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.geometry.geodesy import ecef_to_geodetic
from ntnfix.ntn_core.messages.records import Epoch, Observable, Truth
from ntnfix.sim_source.channel.error_budget import angles_rad, unit_vectors
from ntnfix.sim_source.channel.link_budget import bandwidth_db
from ntnfix.sim_source.scenario import MIDDLE, STRETCH_S, Scenario, range_error_m, rate_error_mps
from ntnfix.sim_source.settings import SimSettings
from ntnfix.sim_source.truth import true_satellites

# Table 3's thermal noise, which the paper holds at its value for 2 dB.
AZIMUTH_NOISE_DEG = 0.2
ELEVATION_NOISE_DEG = 0.07
RANGE_NOISE_M = 0.3
RATE_NOISE_MPS = 0.1

_WEAKEST_SNR_DB = -15.0  # per resource element: no receiver holds its lock below this
_STATE_FIELDS = ("sat_x_m", "sat_y_m", "sat_z_m", "sat_vx_mps", "sat_vy_mps", "sat_vz_mps")


def simulate_observables(settings: SimSettings, duration_s: float) -> Iterator[tuple[Epoch, Truth]]:
    """Yield each whole second below `duration_s`, with the serving satellite first.

    Of the faults, those that act on samples or on SIB19 have no effect here.
    """
    scenario = Scenario(settings)
    while (stretch := scenario.next_stretch()).first_second < duration_s:
        sightings = stretch.sightings
        links = scenario.links(stretch, sightings[sightings["serving"] | sightings["lit"]])
        links = links[np.argsort(~links["serving"], kind="stable")]
        heard = links[~links["blocked"] & (links["snr_db"] > _WEAKEST_SNR_DB)]
        observables, satellites = defaultdict(list), defaultdict(list)
        for observable in _observables(scenario, heard):
            observables[observable.time_s].append(observable)
        for time_s, satellite in zip(links["time_s"].tolist(), true_satellites(scenario, links), strict=True):
            satellites[time_s].append(satellite)
        for step, position_m in enumerate(stretch.terminal_ecef_m[MIDDLE::2][:STRETCH_S].tolist()):
            if (time_s := float(stretch.first_second + step)) < duration_s:
                lat_rad, lon_rad, height_m = ecef_to_geodetic(position_m)
                lat_deg, lon_deg = math.degrees(lat_rad), math.degrees(lon_rad)
                truth = Truth(time_s, lat_deg, lon_deg, height_m, tuple(satellites[time_s]))
                yield Epoch(time_s, tuple(observables[time_s]), settings.carrier_hz), truth


def _observables(scenario: Scenario, links: np.ndarray) -> list[Observable]:
    settings = scenario.settings
    noise = scenario.draws.normal("thermal", links["pass_id"], links["second"], np.arange(4)[:, None])
    azimuth_noise, elevation_noise, range_noise, rate_noise = noise * settings.front_end.noise
    azimuth_rad = (
        links["seen_azimuth_rad"] + np.radians(AZIMUTH_NOISE_DEG) * settings.aoa_scale * azimuth_noise
    )
    elevation_rad = (
        links["seen_elevation_rad"] + np.radians(ELEVATION_NOISE_DEG) * settings.aoa_scale * elevation_noise
    )
    # By way of the unit vector, so that noise which passes the zenith comes down on the other side.
    azimuth_deg, elevation_deg = np.degrees(angles_rad(unit_vectors(azimuth_rad, elevation_rad)))
    # Whole frames of the clock's bias are left out: unlike the truth's, this pseudorange never wraps.
    bias_m = links["clock_bias_m"] + SPEED_OF_LIGHT_MPS * (-scenario.network_start_s % FRAME_S)
    range_m = links["range_m"] + links["feeder_range_m"] + bias_m + range_error_m(links)
    rate_mps = links["rate_mps"] + links["clock_drift_mps"] + rate_error_mps(links)
    columns = {
        "time_s": links["time_s"],
        "sat_id": links["pci"],
        "beam_id": links["ssb_index"],
        "azimuth_deg": azimuth_deg,
        "elevation_deg": elevation_deg,
        "pseudorange_m": range_m + RANGE_NOISE_M * range_noise,
        "pseudorange_rate_mps": rate_mps + RATE_NOISE_MPS * rate_noise,
        "cn0_dbhz": links["snr_db"] + bandwidth_db(settings),
        "serving": links["serving"],
        **dict(zip(_STATE_FIELDS, (links["state"] + links["ephemeris_error"]).T, strict=True)),
    }
    if settings.network.payload == "transparent":
        columns["feeder_range_m"] = links["feeder_range_m"]
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [Observable(**dict(zip(columns, row, strict=True))) for row in rows]
