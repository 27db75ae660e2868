"""The simulator's truth, for the monitor and for scoring."""

import math

import numpy as np

from ntnfix.ntn_core.constants import SFN_PERIOD_S, SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.geometry.geodesy import ecef_to_geodetic
from ntnfix.ntn_core.messages.records import TrueSatellite, Truth
from ntnfix.sim_source.band_defaults import paired_uplink
from ntnfix.sim_source.channel.carriers import Second, evaluate, parabola, range_polynomial_m
from ntnfix.sim_source.channel.error_budget import angles_rad, unit_vectors
from ntnfix.sim_source.channel.link_budget import bandwidth_db
from ntnfix.sim_source.scenario import LINK, MIDDLE, Scenario, path_error_m, range_error_m, rate_error_mps
from ntnfix.sim_source.terminal.clock import TICKS_PER_S


def loop_error_m(scenario: Scenario, links: np.ndarray) -> np.ndarray:
    """Return what the air, the beam's two chains and the radios add to half a round trip."""
    chains_m = links["chain_bias_m"] + scenario.errors.uplink_chain_bias_m(links["pass_id"], links["beam"])
    downlink_hz = scenario.settings.carrier_hz
    paths_m = path_error_m(links) + path_error_m(links, paired_uplink(downlink_hz)[1] / downlink_hz)
    return (paths_m + chains_m + links["loop_delay_m"]) / 2


def true_satellites(scenario: Scenario, links: np.ndarray) -> list[TrueSatellite]:
    path_m = links["range_m"] + links["feeder_range_m"]
    bias_m = links["clock_bias_m"] - SPEED_OF_LIGHT_MPS * scenario.network_start_s
    # An uplink frame passes the satellite two feeder delays before the downlink frame of the same number.
    earlier_m = (links["rate_mps"] + links["feeder_rate_mps"]) * links["feeder_range_m"] / SPEED_OF_LIGHT_MPS
    columns = (
        links["pci"],
        links["serving"],
        links["ssb_index"],
        np.degrees(links["azimuth_rad"]),
        np.degrees(links["elevation_rad"]),
        (path_m + bias_m + range_error_m(links)) % (SPEED_OF_LIGHT_MPS * SFN_PERIOD_S),
        links["rate_mps"] + links["clock_drift_mps"] + rate_error_mps(links),
        links["snr_db"] + bandwidth_db(scenario.settings),
        2e6 * (path_m - earlier_m + loop_error_m(scenario, links)) / SPEED_OF_LIGHT_MPS,
    )
    since_s = [time_s if serving else None for serving, time_s in links[["serving", "handover_s"]].tolist()]
    return list(map(TrueSatellite, *(column.tolist() for column in columns), since_s, path_m.tolist()))


def truth_at(scenario: Scenario, second: Second, time_s: float, slip_s: float) -> Truth:
    """Return the truth at a whole second of a sample counter that lags the oscillator by `slip_s`."""
    links, positions_m = second.links[MIDDLE], second.stretch.terminal_ecef_m[second.nodes]
    position_m = positions_m[MIDDLE]
    if slip_s:
        within_s = time_s - second.index + slip_s
        weights = evaluate(parabola(np.eye(len(positions_m))), within_s)
        links, position_m = _interpolated(second, within_s, weights), weights @ positions_m
        links["clock_bias_m"] -= SPEED_OF_LIGHT_MPS * slip_s
        links["handover_s"] -= slip_s
    lat_rad, lon_rad, height_m = ecef_to_geodetic(position_m)
    satellites = true_satellites(scenario, links[links["serving"] | links["lit"]])
    return Truth(time_s, math.degrees(lat_rad), math.degrees(lon_rad), height_m, tuple(satellites))


def _interpolated(second: Second, within_s: float, weights: np.ndarray) -> np.ndarray:
    """Return the links between their START, MIDDLE and END, which have these weights."""
    nodes, links = second.links, second.links[MIDDLE].copy()
    for name in LINK.names or ():
        if LINK[name] == np.float64 and name != "chain_bias_m":
            links[name] = weights @ nodes[name]
    links["range_m"] = evaluate(range_polynomial_m(nodes), within_s)
    links["clock_bias_m"] = SPEED_OF_LIGHT_MPS * second.ticks_s[round((within_s + 0.5) * TICKS_PER_S)]
    directions = np.tensordot(weights, unit_vectors(nodes["azimuth_rad"], nodes["elevation_rad"]), 1)
    links["azimuth_rad"], links["elevation_rad"] = angles_rad(directions)
    return links
