"""Signal-to-noise ratio per resource element: the clear-sky budget, and what fades it."""

import math

import numpy as np

from ntnfix.ntn_core.constants import BOLTZMANN_J_PER_K, SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.nr.numerology import SSB_SUBCARRIERS
from ntnfix.sim_source.band_defaults import S_BAND_BELOW_HZ
from ntnfix.sim_source.channel.faults import Rain
from ntnfix.sim_source.draws import Draws
from ntnfix.sim_source.settings import SimSettings

# TR 38.811, 6.6.2 and 6.6.6: line of sight, suburban and rural. Ku band takes the figures of Ka band.
_ELEVATIONS_RAD = np.radians(np.arange(10, 91, 10))
_SHADOWING_SIGMA_DB = (1.9, 1.6, 1.9, 2.3, 2.7, 3.1, 3.0, 3.6, 0.4)
_S_BAND_SHADOWING_SIGMA_DB = (1.79, 1.14, 1.14, 0.92, 1.42, 1.56, 0.85, 0.72, 0.72)
_SCINTILLATION_DB = (1.08, 0.48, 0.30, 0.22, 0.17, 0.13, 0.12, 0.12, 0.12)
_SCINTILLATION_SIGMAS = 2.33  # the table is read as the fade that is exceeded 1 % of the time
_SCINTILLATION_TIME_S = 1.0
BEHIND_ARRAY_DB = 60.0  # design choice: nothing is heard through the ground plane


def bandwidth_db(settings: SimSettings) -> float:
    """Return C/N0 in dB-Hz minus the SNR per resource element."""
    return 10 * math.log10(SSB_SUBCARRIERS * settings.signal.scs_khz * 1e3)


def clear_sky_snr_db(settings: SimSettings, range_m: np.ndarray, elevation_rad: np.ndarray) -> np.ndarray:
    """Return the SNR at a beam's centre, for a terminal with its full gain."""
    link = settings.link
    free_space_db = 20 * np.log10(4 * np.pi * range_m * settings.carrier_hz / SPEED_OF_LIGHT_MPS)
    noise_dbw_per_mhz = 10 * math.log10(BOLTZMANN_J_PER_K * 1e6) - link.gain_over_temperature_db
    return link.eirp_dbw_per_mhz - free_space_db - link.gas_db / np.sin(elevation_rad) - noise_dbw_per_mhz


def fading_db(
    settings: SimSettings, draws: Draws, pass_id: np.ndarray, time_s: np.ndarray, elevation_rad: np.ndarray
) -> np.ndarray:
    """Return the loss to shadowing, scintillation and steady rain."""
    link = settings.link
    sigmas_db = _S_BAND_SHADOWING_SIGMA_DB if settings.carrier_hz < S_BAND_BELOW_HZ else _SHADOWING_SIGMA_DB
    shadowing_db = link.shadowing_scale * np.interp(elevation_rad, _ELEVATIONS_RAD, sigmas_db)
    twinkle_db = link.scintillation_scale * np.interp(elevation_rad, _ELEVATIONS_RAD, _SCINTILLATION_DB)
    twinkle = draws.wander("scintillation", pass_id, time_s, _SCINTILLATION_TIME_S) / _SCINTILLATION_SIGMAS
    shadow = draws.wander("shadowing", pass_id, time_s, link.shadowing_time_s)
    return shadowing_db * shadow + twinkle_db * twinkle + link.rain_db / np.sin(elevation_rad)


def shower_db(settings: SimSettings, time_s: np.ndarray) -> np.ndarray:
    """Return the loss to the rain that is scheduled as a fault."""
    loss_db = np.zeros(len(time_s))
    for rain in settings.faults_of(Rain):
        inside_s = np.minimum(time_s - rain.start_s, rain.end_s - time_s)
        loss_db += rain.loss_db * np.clip(inside_s / min(rain.ramp_s, rain.duration_s / 2), 0, 1)
    return loss_db


def steering_loss_db(settings: SimSettings, elevation_rad: np.ndarray) -> np.ndarray:
    """Return what the array loses to its elements' pattern and to mismatch when it points there."""
    exponent = settings.antenna.element_exponent + settings.antenna.scan_loss_exponent
    return -10 * exponent * settings.steers * np.log10(facing(elevation_rad))


def facing(elevation_rad: np.ndarray) -> np.ndarray:
    """Return the cosine of the angle from the array's normal, kept above zero at its rim and behind it."""
    return np.maximum(np.sin(elevation_rad), 1e-3)
