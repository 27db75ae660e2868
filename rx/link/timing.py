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
from ntnfix.ntn_core.messages.uplink import UplinkAid

METRES_PER_ROUND_TRIP_S = SPEED_OF_LIGHT_MPS / 2
SIGMAS_IN_BOUND = 1.96  # a normal error's 95 % bound
# One round trip as a range: 2.8 m from the command's step at 120 kHz, and 4 m from the paper's ±10 m of
# chain bias in each direction.
ROUND_TRIP_SIGMA_M = 5.0


class DownlinkTiming(NamedTuple):
    """The serving cell as the tracking loops have it at `time_s`."""

    pci: int
    ssb_index: int
    time_s: float
    pseudorange_m: float
    rate_mps: float  # of the code, so with the feeder link's
    acceleration_mps2: float
    u: float
    v: float
    burst_half: int = 0  # a half frame that holds one of its bursts
    period_halves: int = 1

    def pseudorange_at_m(self, time_s: float) -> float:
        since_s = time_s - self.time_s
        return self.pseudorange_m + (self.rate_mps + self.acceleration_mps2 * since_s / 2) * since_s

    def rate_at_mps(self, time_s: float) -> float:
        return self.rate_mps + self.acceleration_mps2 * (time_s - self.time_s)

    def sent_s(self, time_s: float) -> float:
        """Return the network time of the frame that arrives at `time_s`."""
        return time_s - self.pseudorange_at_m(time_s) / SPEED_OF_LIGHT_MPS

    def arrival_s(self, network_s: float) -> float:
        time_s = self.time_s
        for _ in range(3):  # each step shrinks the error by the delay's slope, below 1e-4
            time_s = network_s + self.pseudorange_at_m(time_s) / SPEED_OF_LIGHT_MPS
        return time_s


class ClockOffset(NamedTuple):
    """The receiver's clock less the satellite's, times c, at `time_s`."""

    time_s: float
    bias_m: float
    drift_mps: float

    def at(self, time_s: float) -> "ClockOffset":
        return ClockOffset(time_s, self.bias_m + self.drift_mps * (time_s - self.time_s), self.drift_mps)


@dataclass(frozen=True, slots=True)
class OpenLoop:
    """The navigator's aid, restated as a clock offset."""

    aid: UplinkAid
    clock: ClockOffset

    @classmethod
    def from_aid(cls, aid: UplinkAid, time_s: float, downlink: DownlinkTiming) -> "OpenLoop":
        bias_m = downlink.pseudorange_at_m(time_s) - METRES_PER_ROUND_TRIP_S * aid.timing_advance_us * 1e-6
        drift_mps = downlink.rate_at_mps(time_s) - aid.range_rate_mps - aid.feeder_rate_mps
        return cls(aid, ClockOffset(time_s, bias_m, drift_mps))

    @property
    def bias_sigma_m(self) -> float:
        bound_m = METRES_PER_ROUND_TRIP_S * self.aid.timing_advance_95_us * 1e-6
        return math.hypot(bound_m / SIGMAS_IN_BOUND, ROUND_TRIP_SIGMA_M)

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
