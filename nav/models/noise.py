"""The error budget: Table 3 of the paper, and the process noise that the paper leaves open."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ntnfix.nav.models.measurements import (
    AZIMUTH,
    ELEVATION,
    GEOMETRY,
    KINDS,
    MEASUREMENTS,
    RANGE,
    RATE,
    SATELLITE_KINDS,
    SATELLITE_TERMS,
    SIDESLIP,
    SPEED,
)
from ntnfix.nav.models.platforms import PLATFORMS, Platform
from ntnfix.nav.models.scales import LINE_95
from ntnfix.nav.models.state import FAST_ECHO, MULTIPATH, SATELLITE_TIME, Struct, new_struct
from ntnfix.nav.settings import NavSettings
from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.kernels.jit import kernel, subroutine

# Table 3, as one sigma.
POINTING_RAD = math.radians(0.3)
EPHEMERIS_M = 1.5
SATELLITE_CLOCK_M = 6.5
TROPOSPHERE_M = 0.2  # above 20° of elevation
CHAIN_BIAS_M = 20 / math.sqrt(12)
MULTIPATH_M = 2.0
EPHEMERIS_MPS = 0.1
PROPAGATION_MPS = 0.1

# The ephemeris's part in the timing advance's error, where no state holds it. Table 3's figure is for 5°
# of elevation; in the field it is kept, for SIB19's quantisation and age.
ORBIT_ALONG_SIGHT_M = {"paper": 1.2, "field": 1.6}
# The advance also holds the mean of a beam's two chain biases, and the multipath, which the range lacks.
ADVANCE_FLOOR95_M = LINE_95 * math.hypot(CHAIN_BIAS_M / math.sqrt(2), MULTIPATH_M)
# A stated `sat_position_sigma_m` is along the track. A predicted orbit's radial and cross errors are smaller.
STATED_ORBIT_SHARES = (0.15, 1.0, 0.3)

# A receiver that states its rate's sigma states the thermal part. When it takes the rate from the slope
# of the delay, the multipath's own rate comes on top: 2 m in 7 s.
MULTIPATH_RATE_MPS = 0.3
_ECHO_TIME_S = 0.4  # an echo's swing of range over its swing of rate, if it fades every 2.5 s
# Likewise a stated sigma of angle leaves out what changes with each step of the beam's phase shifters.
_BEAM_STEP_RAD = math.radians(0.025)
_LEAST_ARC_RAD = math.radians(0.01)
# An ordinary array: a radome's boresight error of 1 mrad, and phase shifters that are
# set for a frequency 60 MHz from the SSB's.
ARRAY_RAD, _SQUINT = 1e-3, 0.003
_AIRBORNE_ARRAY_RAD = 3e-3  # a streamlined radome is met at grazing angles

# (h0, h-2) of a low-grade TCXO and of an OCXO (Brown and Hwang, Introduction to Random Signals, 9.3).
_OSCILLATORS = {"tcxo": (2e-19, 2e-20), "ocxo": (2e-25, 6e-25)}
UNKNOWN_DRIFT_MPS = 3e4  # 100 ppm, until a rate starts the drift

PAPER_WALK_M2_PER_S = 300.0**2  # the position's random walk in j1 to j3, at which they meet Table 4
# Errors do not average out for ever, so `full` forgets over about two hours: its radius settles near 10 m.
_FORGETTING_M2_PER_S = 2e-3
_PAPER_VEHICLE_MPS = 100.0  # they have no velocity, and must overbound an error of rate that lasts a minute

BUDGET = np.dtype(
    [
        ("receiver_sigma", "f8", (KINDS,)),  # for an observable that states none
        ("white_variance", "f8", (KINDS,)),  # what the channel adds, afresh each time
        # The sigmas of each satellite's states.
        ("time_m", "f8"),  # infinite if every satellite keeps its own time
        ("frequency_mps", "f8"),
        ("ramp_mps2", "f8"),
        ("transponder_mps", "f8"),
        ("transponder_rate_mps2", "f8"),
        ("orbit_m", "f8", (3,)),
        ("orbit_drift_mps", "f8"),  # along the line of sight; see `unseen_orbit_m` in the state
        ("chain_bias_m", "f8"),
        ("multipath_m", "f8"),
        ("array_rad", "f8"),
        ("lasting", "f8"),  # one where Table 3's errors are states, and zero where they are white
        ("free_carrier", "?"),
        ("carrier_unused", "?"),
        ("doppler_removed", "?"),
        ("offset_per_beam", "?"),
        ("service_link_only", "?"),
        ("satellite_delay_m", "f8"),
        ("command_mps", "f8"),
        ("command_m", "f8"),  # beyond what a round trip states
        # The terminal's.
        ("squint", "f8"),
        ("thermal_mps2", "f8"),
        ("thermal_time_s", "f8"),
        ("bias_walk_m2_per_s", "f8"),
        ("drift_walk_m2_per_s3", "f8"),
        ("position_walk_m2_per_s", "f8"),
        *((name, "f8") for name in Platform._fields),
    ],
    align=True,
)


def oscillator_noise(clock: str) -> dict[str, float]:
    white_frequency, frequency_walk = _OSCILLATORS[clock]
    return {
        "bias_walk_m2_per_s": SPEED_OF_LIGHT_MPS**2 * white_frequency / 2,
        "drift_walk_m2_per_s3": SPEED_OF_LIGHT_MPS**2 * 2 * math.pi**2 * frequency_walk,
    }


def error_budget(settings: NavSettings, changes: Mapping[str, Any] | None = None) -> Struct:
    """Return the noise of the estimator that the settings name, with the `changes` that a model makes."""
    budget, platform = new_struct(BUDGET), PLATFORMS[settings.motion]
    changes = {**platform._asdict(), **oscillator_noise(settings.clock), **(changes or {})}
    receiver, white = budget["receiver_sigma"], budget["white_variance"][:SATELLITE_KINDS]
    angles, rates, ranges = GEOMETRY < RATE, GEOMETRY == RATE, GEOMETRY == RANGE
    receiver[:SATELLITE_KINDS] = np.where(angles, settings.aoa_scale, 1) * [m.sigma for m in MEASUREMENTS]
    receiver[SPEED] = receiver[SIDESLIP] = platform.sensor_noise_mps
    # A rate is a mean over a second, so it holds some of the clock's white frequency noise.
    white[rates] = PROPAGATION_MPS**2 + changes["bias_walk_m2_per_s"] + platform.heave_mps**2
    white[ranges] = TROPOSPHERE_M**2 + platform.heave_m**2

    if settings.estimator == "full" and settings.errors == "field":
        budget["lasting"], budget["time_m"], budget["orbit_m"] = 1.0, SATELLITE_CLOCK_M, EPHEMERIS_M
        budget["multipath_m"] = MULTIPATH_M
        budget["array_rad"] = _AIRBORNE_ARRAY_RAD if settings.motion == "aircraft" else ARRAY_RAD
        budget["squint"] = _SQUINT
    else:
        white[angles] = (POINTING_RAD * settings.aoa_scale) ** 2
        white[rates] += EPHEMERIS_MPS**2
        white[ranges] += EPHEMERIS_M**2
        white += (SATELLITE_TERMS[:, SATELLITE_TIME] * SATELLITE_CLOCK_M) ** 2
        white += (SATELLITE_TERMS[:, MULTIPATH] * MULTIPATH_M) ** 2
    if settings.estimator == "full":
        budget["chain_bias_m"] = CHAIN_BIAS_M
        budget["position_walk_m2_per_s"] = _FORGETTING_M2_PER_S
    else:
        white[RANGE] += CHAIN_BIAS_M**2
        white[RATE] += _PAPER_VEHICLE_MPS**2 * (settings.motion != "static")
        budget["position_walk_m2_per_s"] = PAPER_WALK_M2_PER_S
    for name, value in changes.items():
        budget[name] = value
    if settings.height_m is None:
        budget["relief_m"] = math.inf
    return budget


def first_noise_scale(settings: NavSettings) -> np.ndarray:
    """Return the scale at which every error is white, to hold until the innovations show that it is not."""
    budget, white = error_budget(settings), error_budget(settings.model_copy(update={"errors": "paper"}))
    scale = np.ones(KINDS)
    for kind in (AZIMUTH, ELEVATION, RANGE):
        receiver = budget["receiver_sigma"][kind] ** 2
        scale[kind] = (receiver + white["white_variance"][kind]) / (receiver + budget["white_variance"][kind])
    return scale


@subroutine
def _stated_variance(row: Struct, kind: int, budget: Struct) -> float:
    sigma = budget.receiver_sigma[kind] if math.isnan(row.sigma[kind]) else row.sigma[kind]
    return sigma**2 + budget.white_variance[kind]


@kernel()
def noise_variance(row: Struct, kind: int, budget: Struct) -> float:
    """Return the variance of the part of a measurement's error that no state holds."""
    variance = _stated_variance(row, kind, budget)
    if kind == AZIMUTH and not math.isnan(row.measured[ELEVATION]):
        # Towards the zenith an error of azimuth is an ever shorter arc.
        variance *= math.cos(row.measured[ELEVATION]) ** 2 + _stated_variance(row, ELEVATION, budget)
    if kind in (AZIMUTH, ELEVATION):
        variance += (_LEAST_ARC_RAD if math.isnan(row.sigma[kind]) else _BEAM_STEP_RAD) ** 2
    return variance * row.noise_scale[kind]


@subroutine
def echo_variance(state: Struct, kind: int) -> float:
    """Return what fast echoes add to `noise_variance`."""
    return (state.burst[FAST_ECHO] * (1.0 if kind == RATE else _ECHO_TIME_S if kind == RANGE else 0.0)) ** 2
