"""The uplink's path: when, at what frequency and how strongly a transmission reaches each beam's receiver."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ntnfix.ntn_core.constants import BOLTZMANN_J_PER_K, EARTH_ROTATION_RAD_PER_S, SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.messages.uplink import Transmission
from ntnfix.sim_source.channel.carriers import HEARD_BEAMS, Second, parabola, range_polynomial_m
from ntnfix.sim_source.channel.error_budget import unit_vectors
from ntnfix.sim_source.scenario import END, MIDDLE, START, Scenario, path_error_m, range_error_m
from ntnfix.sim_source.terminal.clock import TICKS_PER_S

_LEAST_ARRAY_GAIN_DB = -30.0  # a satellite further down the side lobes than this hears nothing
_TICK_TIMES_S = np.linspace(-0.5, 0.5, TICKS_PER_S + 1)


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
        self._second: Second | None = None
        self._paths: dict[int, _Path] = {}  # in that second, by the row of its links

    def arrivals(
        self, sent: Transmission, second: Second, within_s: float, all_beams: bool
    ) -> list[BeamArrival]:
        """Return the arrivals of what leaves `within_s` after the middle of a second, best beam first."""
        if second is not self._second:
            self._second, self._paths = second, {}
        found = []
        flags = second.links[MIDDLE][["handover_s", "lit", "leaving", "serving", "blocked"]].tolist()
        for row, (handover_s, lit, leaving, serving, blocked) in enumerate(flags):
            handed_over = within_s >= handover_s - second.index
            if (
                lit or (leaving and not handed_over) or (serving and (handed_over or second.index == 0))
            ) and not blocked:
                if row not in self._paths:
                    self._paths[row] = _Path(self._scenario, self._carrier_hz, second, row)
                found += self._paths[row].arrivals(sent, within_s)[: HEARD_BEAMS if all_beams else 1]
        return sorted(found, key=lambda arrival: -arrival.cn0_dbhz)


class _Path:
    """To one satellite, during one second. Its polynomials are in the time from that second's middle."""

    def __init__(self, scenario: Scenario, carrier_hz: float, second: Second, row: int) -> None:
        self._scenario, self._carrier_hz, self._second = scenario, carrier_hz, second
        links = second.links[:, row : row + 1]
        link = self._link = links[MIDDLE, 0]
        air_m = path_error_m(links, carrier_hz / scenario.settings.carrier_hz)
        # How far the satellite's frames lag true time.
        lag_m = range_error_m(links) - path_error_m(links) - links["chain_bias_m"]
        beyond_m = links["feeder_range_m"] + air_m
        seen = unit_vectors(links["seen_azimuth_rad"], links["seen_elevation_rad"])
        columns = np.hstack((beyond_m, lag_m, links["clock_drift_mps"], seen[:, 0, :2]))
        self._beyond_m, self._lag_m, self._drift_mps, self._u, self._v = parabola(columns).tolist()
        self._range_m = range_polynomial_m(links)[0].tolist()
        # The two paths differ since the Earth turns, and the terminal moves, while the light is under way.
        satellite_m, terminal_m = link["state"][:3], links["terminal_ecef_m"][:, 0]
        turn_m2 = satellite_m[0] * terminal_m[MIDDLE, 1] - satellite_m[1] * terminal_m[MIDDLE, 0]
        self._turn_m = float(2 * EARTH_ROTATION_RAD_PER_S * turn_m2 / SPEED_OF_LIGHT_MPS)
        closing = (terminal_m[END] - terminal_m[START]) @ (satellite_m - terminal_m[MIDDLE])
        self._closing_mps = float(closing / link["range_m"])

    def arrivals(self, sent: Transmission, within_s: float) -> list[BeamArrival]:
        if (array_db := self._array_gain_db(sent, within_s)) < _LEAST_ARRAY_GAIN_DB:
            return []
        network_s, speed_ratio, round_trip_s = self._timing(within_s)
        error_hz, pass_id = sent.frequency_hz * speed_ratio - self._carrier_hz, int(self._link["pass_id"])
        return [
            BeamArrival(
                pass_id, pci, ssb_index, network_s + chain_s, error_hz, cn0_dbhz + array_db, round_trip_s
            )
            for pci, ssb_index, chain_s, cn0_dbhz in self._beams
        ]

    @cached_property
    def _beams(self) -> list[tuple[int, int, float, float]]:
        """The PCI, SSB index, chain delay and C/N0 of the nearest beams, for a terminal that aims well."""
        scenario, link, access = self._scenario, self._link, self._scenario.settings.access
        free_space_db = 20 * math.log10(4 * math.pi * link["range_m"] * self._carrier_hz / SPEED_OF_LIGHT_MPS)
        gas_db = scenario.settings.link.gas_db / math.sin(link["elevation_rad"])
        # Shadowing, rain and the array's scan loss are taken to be the downlink's.
        eirp_dbw = access.power_dbm - 30 + access.gain_dbi + link["snr_db"] - link["clear_snr_db"]
        cn0_dbhz = eirp_dbw - free_space_db - gas_db + access.gain_over_temperature_db
        cn0_dbhz -= 10 * math.log10(BOLTZMANN_J_PER_K)
        ends = link["state"][None], link["terminal_ecef_m"][None]
        heard = scenario.beams.nearest(*ends, HEARD_BEAMS)[0]
        pass_ids = np.full(len(heard), link["pass_id"])
        columns = (
            scenario.beam_pci(np.full(len(heard), link["pci"]), heard),
            scenario.ssb_index(pass_ids, heard),
            scenario.errors.uplink_chain_bias_m(pass_ids, heard) / SPEED_OF_LIGHT_MPS,
            cn0_dbhz + scenario.beams.gain_db(heard, *ends),
        )
        return list(zip(*(column.tolist() for column in columns), strict=True))

    def _timing(self, within_s: float) -> tuple[float, float, float]:
        """Return the network time of arrival, the frequency heard over that sent, and the round trip."""
        c, second = SPEED_OF_LIGHT_MPS, self._second
        # The scenario traces the downlink. What leaves the satellite as this signal arrives is received here:
        echo_s = within_s + 2 * _at(self._range_m, within_s) / c
        up_m = _at(self._range_m, echo_s) - self._turn_m + self._closing_mps * (echo_s - within_s)
        path_m = up_m + _at(self._beyond_m, echo_s)
        bias_s = float(np.interp(within_s, _TICK_TIMES_S, second.ticks_s))
        true_s = second.index + within_s - bias_s + (path_m + float(self._link["loop_delay_m"])) / c
        network_s = self._scenario.network_start_s + true_s - _at(self._lag_m, echo_s) / c
        drift_mps = _at(self._drift_mps, within_s) + self._lag_m[1]
        rate_mps = _at([power * term for power, term in enumerate(self._range_m)][1:], echo_s)
        return network_s, (1 + drift_mps / c) * (1 - rate_mps / c), 2 * path_m / c

    def _array_gain_db(self, sent: Transmission, within_s: float) -> float:
        """The transmitting array has as many elements as the receiving one, and so a beam as wide."""
        settings = self._scenario.settings
        if settings.array == "omni":
            return 0.0
        if settings.array == "dish":
            return 0.0 if self._link["serving"] or self._link["leaving"] else -math.inf
        misses = _at(self._u, within_s) - sent.u, _at(self._v, within_s) - sent.v
        count = settings.antenna.elements_per_side
        factor = math.prod(_sinc(count * miss / 2) / _sinc(miss / 2) for miss in misses)
        return 20 * math.log10(abs(factor) + 1e-12)


def _sinc(x: float) -> float:
    return math.sin(math.pi * x) / (math.pi * x) if x else 1.0


def _at(terms: list[float], time_s: float) -> float:
    return sum(term * time_s**power for power, term in enumerate(terms))
