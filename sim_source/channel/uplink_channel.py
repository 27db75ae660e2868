"""The uplink's path: when, at what frequency and how strongly a transmission reaches each beam's receiver."""

import math
from typing import NamedTuple

import numpy as np

from ntnfix.ntn_core.constants import BOLTZMANN_J_PER_K, EARTH_ROTATION_RAD_PER_S, SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.messages.uplink import Transmission
from ntnfix.sim_source.channel.carriers import HEARD_BEAMS, Second, evaluate, parabola, range_polynomial_m
from ntnfix.sim_source.channel.error_budget import unit_vectors
from ntnfix.sim_source.scenario import END, MIDDLE, START, Scenario, path_error_m, range_error_m

_LEAST_ARRAY_GAIN_DB = -30.0  # a satellite further down the side lobes than this hears nothing


class BeamArrival(NamedTuple):
    """A transmission in one beam of one satellite."""

    pass_id: int
    pci: int
    ssb_index: int
    network_s: float  # when its first sample passes the reference point, on that satellite's time
    frequency_error_hz: float  # where its samples' DC lands, from the centre of the uplink carrier
    cn0_dbhz: float
    round_trip_s: float


class UplinkChannel:
    def __init__(self, scenario: Scenario, carrier_hz: float) -> None:
        self._scenario, self._carrier_hz = scenario, carrier_hz

    def arrivals(
        self, sent: Transmission, second: Second, within_s: float, all_beams: bool
    ) -> list[BeamArrival]:
        """Return the arrivals of what leaves `within_s` after the middle of a second, best beam first."""
        found = []
        for row, link in enumerate(second.links[MIDDLE]):
            handed_over = within_s >= link["handover_s"] - second.index
            lit = link["lit"] or (link["leaving"] and not handed_over)
            if (lit or (link["serving"] and (handed_over or second.index == 0))) and not link["blocked"]:
                found += self._at_satellite(sent, second, second.links[:, row : row + 1], within_s, all_beams)
        return sorted(found, key=lambda arrival: -arrival.cn0_dbhz)

    def _at_satellite(
        self, sent: Transmission, second: Second, links: np.ndarray, within_s: float, all_beams: bool
    ) -> list[BeamArrival]:
        scenario, link = self._scenario, links[MIDDLE, 0]
        array_db = self._array_gain_db(sent, links, within_s)
        if array_db < _LEAST_ARRAY_GAIN_DB:
            return []
        network_s, speed_ratio, round_trip_s = self._timing(second, links, within_s)
        error_hz = sent.frequency_hz * speed_ratio - self._carrier_hz

        access = scenario.settings.access
        free_space_db = 20 * math.log10(4 * math.pi * link["range_m"] * self._carrier_hz / SPEED_OF_LIGHT_MPS)
        gas_db = scenario.settings.link.gas_db / math.sin(link["elevation_rad"])
        # Shadowing, rain and the array's scan loss are taken to be the downlink's.
        eirp_dbw = access.power_dbm - 30 + access.gain_dbi + array_db + link["snr_db"] - link["clear_snr_db"]
        cn0_dbhz = eirp_dbw - free_space_db - gas_db + access.gain_over_temperature_db
        cn0_dbhz -= 10 * math.log10(BOLTZMANN_J_PER_K)

        ends = link["state"][None], link["terminal_ecef_m"][None]
        heard = scenario.beams.nearest(*ends, HEARD_BEAMS if all_beams else 1)[0]
        pass_ids = np.full(len(heard), link["pass_id"])
        chain_m = scenario.errors.uplink_chain_bias_m(pass_ids, heard)
        columns = (
            scenario.beam_pci(np.full(len(heard), link["pci"]), heard),
            scenario.ssb_index(pass_ids, heard),
            network_s + chain_m / SPEED_OF_LIGHT_MPS,
            cn0_dbhz + scenario.beams.gain_db(heard, *ends),
        )
        return [
            BeamArrival(int(link["pass_id"]), pci, ssb_index, time_s, error_hz, cn0, round_trip_s)
            for pci, ssb_index, time_s, cn0 in zip(*(column.tolist() for column in columns), strict=True)
        ]

    def _timing(self, second: Second, links: np.ndarray, within_s: float) -> tuple[float, float, float]:
        """Return the network time of arrival, the frequency heard over that sent, and the round trip."""
        c = SPEED_OF_LIGHT_MPS
        air_m = path_error_m(links, self._carrier_hz / self._scenario.settings.carrier_hz)
        ranges_m = range_polynomial_m(links)[0]
        # The scenario traces the downlink. What leaves the satellite as this signal arrives is received here:
        echo_s = within_s + 2 * evaluate(ranges_m, within_s) / c
        range_m = float(evaluate(ranges_m, echo_s))
        feeder_m = float(evaluate(parabola(links["feeder_range_m"])[0], echo_s))
        # The two paths differ since the Earth turns, and the terminal moves, while the light is under way.
        satellite_m, terminal_m = links["state"][MIDDLE, 0, :3], links["terminal_ecef_m"][:, 0]
        turn_m2 = satellite_m[0] * terminal_m[MIDDLE, 1] - satellite_m[1] * terminal_m[MIDDLE, 0]
        closing_mps = (terminal_m[END] - terminal_m[START]) @ (satellite_m - terminal_m[MIDDLE]) / range_m
        up_m = range_m - 2 * EARTH_ROTATION_RAD_PER_S * turn_m2 / c + closing_mps * (echo_s - within_s)
        path_m = up_m + feeder_m + float(evaluate(parabola(air_m)[0], echo_s))

        # How far the satellite's frames lag true time, and the terminal's clock leads it.
        lag_m = parabola(range_error_m(links) - path_error_m(links) - links["chain_bias_m"])[0]
        bias_s = float(np.interp(within_s, np.linspace(-0.5, 0.5, len(second.ticks_s)), second.ticks_s))
        true_s = second.index + within_s - bias_s + (path_m + float(links["loop_delay_m"][MIDDLE, 0])) / c
        network_s = self._scenario.network_start_s + true_s - float(evaluate(lag_m, echo_s)) / c

        drift_mps = float(evaluate(parabola(links["clock_drift_mps"])[0], within_s)) + lag_m[1]
        rate_mps = float(evaluate(ranges_m[1:] * (1, 2, 3), echo_s))
        return network_s, (1 + drift_mps / c) * (1 - rate_mps / c), 2 * path_m / c

    def _array_gain_db(self, sent: Transmission, links: np.ndarray, within_s: float) -> float:
        """The transmitting array has as many elements as the receiving one, and so a beam as wide."""
        settings = self._scenario.settings
        if settings.array == "omni":
            return 0.0
        if settings.array == "dish":
            return 0.0 if links["serving"][MIDDLE, 0] or links["leaving"][MIDDLE, 0] else -math.inf
        seen = unit_vectors(links["seen_azimuth_rad"][:, 0], links["seen_elevation_rad"][:, 0])
        miss = evaluate(parabola(seen[:, :2]), within_s) - (sent.u, sent.v)
        factor = np.prod(np.sinc(settings.antenna.elements_per_side * miss / 2) / np.sinc(miss / 2))
        return 20 * math.log10(abs(factor) + 1e-12)
