"""Carries the terminal's transmissions to the simulated network, in the order of their time."""

from collections import deque
from collections.abc import Callable, Iterable

import numpy as np

from ntnfix.ntn_core.constants import SFN_PERIOD_S
from ntnfix.ntn_core.messages.uplink import Acknowledgement, UplinkSignal
from ntnfix.sim_source.channel.carriers import CARRIER, Second
from ntnfix.sim_source.channel.uplink_channel import BeamArrival, UplinkChannel
from ntnfix.sim_source.gnb.common_channels import CommonChannels
from ntnfix.sim_source.gnb.random_access import RandomAccessGnb
from ntnfix.sim_source.scenario import Scenario

_MAX_QUEUED = 256


class UplinkSimulator:
    """`locate` gives the second that holds a receiver time, and the time from that second's middle."""

    def __init__(
        self, scenario: Scenario, common: CommonChannels, locate: Callable[[float], tuple[Second, float]]
    ) -> None:
        sib1 = common.sib1(0, 0)
        assert sib1.uplink_hz is not None
        self.preambles = self.stray_preambles = 0
        self._channel = UplinkChannel(scenario, sib1.uplink_hz)
        self._gnb = RandomAccessGnb(sib1, scenario.settings.access, scenario.draws, self._respond)
        self._common, self._locate = common, locate
        self._queued: deque[UplinkSignal] = deque(maxlen=_MAX_QUEUED)
        self._replies: deque[Acknowledgement] = deque(maxlen=_MAX_QUEUED)

    def submit(self, transmissions: Iterable[UplinkSignal]) -> None:
        self._queued.extend(transmissions)

    def run(self, start_s: float, end_s: float) -> None:
        """Send what falls in this span, before its downlink is rendered. What is older came too late."""
        for sent in [sent for sent in self._queued if sent.time_s < end_s]:
            self._queued.remove(sent)
            if sent.time_s < start_s:
                continue
            arrivals = self._channel.arrivals(sent, *self._locate(sent.time_s), sent.preamble is not None)
            if sent.preamble is not None:
                self.preambles += 1
                self.stray_preambles += bool(arrivals) and self._strays(sent, arrivals[0])
                for arrival in arrivals:
                    self._gnb.hear_preamble(sent.preamble, arrival)
            else:
                self._replies.extend(filter(None, (self._gnb.hear_scheduled(sent, one) for one in arrivals)))

    def take_replies(self, time_s: float) -> list[Acknowledgement]:
        due = []
        while self._replies and self._replies[0].time_s <= time_s:
            due.append(self._replies.popleft())
        return due

    def _respond(self, arrival: BeamArrival, slots: range, rnti: int, block: bytes) -> None:
        cell = np.zeros(1, CARRIER)[0]
        cell["pass_id"], cell["pci"] = arrival.pass_id, arrival.pci
        self._common.schedule(cell, arrival.ssb_index, slots, rnti, block)

    def _strays(self, sent: UplinkSignal, arrival: BeamArrival) -> bool:
        """Tell whether a preamble is early, or later than both its prefix and its guard allow."""
        occasion = next(self._gnb.schedule.occasions(arrival.ssb_index, sent.network_s % SFN_PERIOD_S + 1e-9))
        guard_s = occasion.end_s - occasion.start_s - occasion.shape.duration_s
        return not 0 <= self._gnb.lateness_s(sent, arrival) <= max(occasion.shape.prefix_s, guard_s)
