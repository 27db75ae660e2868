"""The simulator's truth at one instant, from the same polynomials that make the signal."""

import math

import numpy as np

from ntnfix.ntn_core.constants import SFN_PERIOD_S, SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.geodesy import ecef_to_geodetic
from ntnfix.ntn_core.records import TrueSatellite, Truth
from ntnfix.sim_source.carriers import Second, evaluate, parabola, range_polynomial_m
from ntnfix.sim_source.clock import TICKS_PER_S
from ntnfix.sim_source.error_budget import angles_rad, unit_vectors
from ntnfix.sim_source.link_budget import bandwidth_db
from ntnfix.sim_source.scenario import MIDDLE, Scenario, range_error_m, rate_error_mps


def truth_at(scenario: Scenario, second: Second, time_s: float, slip_s: float) -> Truth:
    """Return the truth at a receiver time that lags the oscillator's own by `slip_s`."""
    within_s = time_s - second.index + slip_s
    weights = evaluate(parabola(np.eye(3)), within_s)  # of the START, MIDDLE and END
    lat_rad, lon_rad, height_m = ecef_to_geodetic(weights @ second.stretch.terminal_ecef_m[second.nodes])

    links = second.links[:, second.links["serving"][MIDDLE] | second.links["lit"][MIDDLE]]
    middle = links[MIDDLE]
    path_m = evaluate(range_polynomial_m(links), within_s) + weights @ links["feeder_range_m"]
    error_m = weights @ (range_error_m(links) - links["chain_bias_m"]) + middle["chain_bias_m"]
    bias_s = second.ticks_s[round((within_s + 0.5) * TICKS_PER_S)] - slip_s - scenario.network_start_s
    pseudorange_m = (path_m + error_m + SPEED_OF_LIGHT_MPS * bias_s) % (SPEED_OF_LIGHT_MPS * SFN_PERIOD_S)
    rate_mps = weights @ (links["rate_mps"] + links["clock_drift_mps"] + rate_error_mps(links))
    directions = unit_vectors(links["azimuth_rad"], links["elevation_rad"])
    azimuth_deg, elevation_deg = np.degrees(angles_rad(np.einsum("p,psx->sx", weights, directions)))
    cn0_dbhz = weights @ links["snr_db"] + bandwidth_db(scenario.settings)
    advance_us = 2e6 * path_m / SPEED_OF_LIGHT_MPS
    labels = middle["pci"], middle["serving"], middle["ssb_index"]
    columns = *labels, azimuth_deg, elevation_deg, pseudorange_m, rate_mps, cn0_dbhz, advance_us
    satellites = tuple(map(TrueSatellite, *(column.tolist() for column in columns)))
    return Truth(time_s, math.degrees(lat_rad), math.degrees(lon_rad), height_m, satellites)
