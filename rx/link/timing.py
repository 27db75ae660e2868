"""From the downlink's timing to the uplink's.

The receiver measures the pseudorange to a metre, so all that it does not know of the timing advance is the
bias of its clock against the satellite's:

    timing advance = 2 × (pseudorange − bias) / c

The bias changes slowly, and does not jump when the navigator changes its mind. So attempts are remembered
by the bias that they assumed.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.messages.uplink import UplinkAid, UplinkPlace
from ntnfix.rx.control.cells.published import DownlinkTiming

METRES_PER_ROUND_TRIP_S = SPEED_OF_LIGHT_MPS / 2
SIGMAS_IN_BOUND = 1.96  # a normal error's 95 % bound
# One round trip as a range: 2.8 m from the command's step at 120 kHz, and 4 m from the paper's ±10 m of
# chain bias in each direction.
ROUND_TRIP_SIGMA_M = 5.0
# No preamble is aimed further from the navigator's advance than this many of its 95 % bounds, and a delay
# that it cannot know of: a gNB's own N_TA,offset is up to 7 µs off, and so is an uncalibrated radio.
_REACH_BOUNDS, _REACH_DELAY_S = 3.0, 8e-6


class ClockOffset(NamedTuple):
    """The receiver's clock less the satellite's, times c, at `time_s`."""

    time_s: float
    bias_m: float
    drift_mps: float

    def at(self, time_s: float) -> "ClockOffset":
        return ClockOffset(time_s, self.bias_m + self.drift_mps * (time_s - self.time_s), self.drift_mps)


class TimingCandidate(NamedTuple):
    clock: ClockOffset
    drift_sigma_mps: float


class Place(NamedTuple):
    """An `UplinkPlace`, restated as a clock offset."""

    probability: float
    clock: ClockOffset
    bound_m: float
    drift_sigma_mps: float
    correlation: float

    @property
    def bias_sigma_m(self) -> float:
        return math.hypot(self.bound_m / SIGMAS_IN_BOUND, ROUND_TRIP_SIGMA_M)

    @property
    def reach_m(self) -> float:
        return _REACH_BOUNDS * self.bound_m + METRES_PER_ROUND_TRIP_S * _REACH_DELAY_S


@dataclass(frozen=True, slots=True)
class OpenLoop:
    """The navigator's aid, restated as a clock offset."""

    aid: UplinkAid
    clock: ClockOffset
    places: tuple[Place, ...]

    @classmethod
    def from_aid(cls, aid: UplinkAid, time_s: float, downlink: DownlinkTiming) -> "OpenLoop":
        def place(probability: float, path: UplinkAid | UplinkPlace) -> Place:
            bias_m = (
                downlink.pseudorange_at_m(time_s) - METRES_PER_ROUND_TRIP_S * path.timing_advance_us * 1e-6
            )
            drift_mps = downlink.rate_at_mps(time_s) - path.range_rate_mps - aid.feeder_rate_mps
            bound_m = METRES_PER_ROUND_TRIP_S * path.timing_advance_95_us * 1e-6
            clock = ClockOffset(time_s, bias_m, drift_mps)
            return Place(probability, clock, bound_m, path.range_rate_sigma_mps, path.correlation)

        own = place(1.0, aid)
        return cls(aid, own.clock, tuple(place(one.probability, one) for one in aid.places) or (own,))

    def feeder_lead_m(self, downlink: DownlinkTiming) -> float:
        """Return by how much half the true round trip is shorter than the downlink's own path.

        A frame's uplink passes a transparent satellite two feeder delays before its downlink does.
        """
        return (downlink.rate_mps - self.clock.drift_mps) * self.aid.feeder_range_m / SPEED_OF_LIGHT_MPS

    def transmit_time_s(self, network_s: float, clock: ClockOffset, downlink: DownlinkTiming) -> float:
        """Return when to send what should pass the reference point at `network_s`, without N_TA,offset."""
        arrival_s = downlink.arrival_s(network_s)
        path_m = downlink.pseudorange_at_m(arrival_s) - clock.at(arrival_s).bias_m
        advance_s = (path_m - self.feeder_lead_m(downlink)) / METRES_PER_ROUND_TRIP_S
        return arrival_s - advance_s * (1 + clock.drift_mps / SPEED_OF_LIGHT_MPS)

    def frequency_offset(self, time_s: float, clock: ClockOffset) -> float:
        """Return the share of the carrier to add at `time_s`: the Doppler, less the oscillator's error."""
        aid = self.aid
        # The signal reaches the satellite one service-link delay later, and the aid is for one earlier.
        since_s = time_s - self.clock.time_s + aid.timing_advance_us * 1e-6
        since_s -= aid.feeder_range_m / METRES_PER_ROUND_TRIP_S
        rate_mps = aid.range_rate_mps + aid.range_acceleration_mps2 * since_s
        rate_mps -= clock.drift_mps - self.clock.drift_mps
        return 1 / ((1 - rate_mps / SPEED_OF_LIGHT_MPS) * (1 + clock.drift_mps / SPEED_OF_LIGHT_MPS)) - 1
