"""The gNB behind the simulated satellites: it serves under each in turn, in lockstep with the terminal."""

import math
from dataclasses import replace

import numpy as np

from ntnfix.ntn_core.constants import FRAME_S, SFN_PERIOD_S, SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.uplink import Transmission
from ntnfix.ntn_core.nr.numerology import HALF_FRAME_S
from ntnfix.sim_source.channel.carriers import Second, evaluate
from ntnfix.sim_source.channel.uplink_channel import UplinkChannel
from ntnfix.sim_source.draws import Draws
from ntnfix.sim_source.gnb.external.address import GnbAddress
from ntnfix.sim_source.gnb.external.downlink import TAPS, Relayed, interpolation_taps
from ntnfix.sim_source.gnb.external.rfsim import RfsimClient
from ntnfix.sim_source.gnb.external.survey import survey
from ntnfix.sim_source.gnb.external.uplink import UplinkFeed
from ntnfix.sim_source.gnb.interface import Locate
from ntnfix.sim_source.scenario import MIDDLE, Scenario
from ntnfix.sim_source.settings import SimSettings

LONGEST_SPAN_S = 0.02  # that is rendered at a time
_PATH_SPREAD_S = 0.05  # between two satellites' delays; in geostationary orbit they differ by up to 40 ms
_MARGIN_S = 20e-6  # for the beam's own delay, and for how the clock wanders within a second
_LEAST_STEP_S = 1e-3
_DOPPLER_SHARE = 1e-4  # of the carrier: more than any terminal's correction


class Relay:
    """A `Gnb`. It connects at once, and its `scenario` has the cell and the time that it found."""

    def __init__(self, address: GnbAddress, settings: SimSettings, locate: Locate) -> None:
        if settings.neighbours or settings.signal.beam_hopping_ms:
            raise InputError("A gNB is one cell that is always lit, so it has no neighbours or beam hopping.")
        self._address, self._locate, self._rate_hz = address, locate, address.sample_rate_hz
        history_s = LONGEST_SPAN_S + _PATH_SPREAD_S + 2 * settings.error_sizes.satellite_time_s
        self._client = RfsimClient(address, math.ceil(history_s * self._rate_hz))
        self._feed = UplinkFeed(self._rate_hz, self._client.sent, Draws(settings.seed).generator("gnb noise"))
        try:
            block = survey(self._client, self._feed.take)
        except BaseException:
            self.close()
            raise
        self._scale, self._taps = 1 / block.amplitude, interpolation_taps()
        found = {
            "signal": settings.signal.model_copy(update={"scs_khz": round(block.scs_hz / 1e3)}),
            "network": settings.network.model_copy(update={"pci": block.pci}),
        }
        self.scenario = Scenario(settings.model_copy(update=found))
        # The run begins at the gNB's present time. The seed decides only where in a frame that is.
        now_s = FRAME_S * math.ceil(self._client.end / self._rate_hz / FRAME_S)
        start_s = now_s + self.scenario.network_start_s % FRAME_S
        self.scenario.network_start_s = start_s % SFN_PERIOD_S
        self._wrapped_s = start_s - self.scenario.network_start_s  # the gNB's time at network time 0
        self._channel = UplinkChannel(self.scenario, address.uplink_hz)
        self._waiting: list[Transmission] = []

    def receive(self, sent: Transmission) -> None:
        uplink_hz = self._address.uplink_hz
        if abs(sent.frequency_hz - uplink_hz) > self._rate_hz / 2 + _DOPPLER_SHARE * uplink_hz:
            raise InputError(
                f"The gNB's SIB1 has the terminal transmit at {sent.frequency_hz / 1e6:.1f} MHz, so its "
                f"uplink is not centred on {uplink_hz / 1e6:.10g} MHz."
            )
        self._waiting.append(sent)

    def run(self, until_s: float, known_s: float) -> float:
        """The gNB itself runs only when `downlink` needs it to."""
        due = [sent for sent in self._waiting if sent.time_s < until_s]
        self._waiting = [sent for sent in self._waiting if sent.time_s >= until_s]
        for sent in due:
            self._carry(sent)
        return until_s if known_s >= until_s else min(until_s, known_s + self._answer_time_s(known_s))

    def downlink(self, second: Second, end_s: float) -> Relayed:
        """Return what has reached the terminal by a time from the middle of that second."""
        start_s = self.scenario.network_start_s
        origin = (self._wrapped_s + start_s // HALF_FRAME_S * HALF_FRAME_S + second.index) * self._rate_hz
        delay_s = min(evaluate(second.carriers["delay_s"], end_s), default=0.0)
        bias_s = np.interp(end_s, np.linspace(-0.5, 0.5, len(second.ticks_s)), second.ticks_s)
        sent_s = end_s - delay_s - bias_s + _MARGIN_S
        client = self._client
        client.exchange(math.ceil(origin + sent_s * self._rate_hz) + TAPS, self._feed.take)
        return Relayed(client.ring, client.first, client.end, origin, self._scale, self._taps)

    def close(self) -> None:
        self._client.close()

    def _carry(self, sent: Transmission) -> None:
        """It gets the delay and the Doppler shift of its middle. Those of its ends differ by about 10 ns."""
        half_s = sent.duration_s / 2
        middle = replace(sent, time_s=sent.time_s + half_s)
        for heard in self._channel.arrivals(middle, *self._locate(middle.time_s), all_beams=False)[:1]:
            timestamp = (self._wrapped_s + heard.network_s - half_s) * self._rate_hz
            self._feed.add(sent, timestamp, heard.frequency_error_hz, heard.cn0_dbhz)

    def _answer_time_s(self, time_s: float) -> float:
        """Return how long the downlink at the terminal stays independent of what the terminal sends now."""
        second, within_s = self._locate(time_s)
        if len(second.carriers) == 0:
            return math.inf
        links, delays_s = second.links[MIDDLE], evaluate(second.carriers["delay_s"], within_s)
        round_trip_s = 2 * (links["range_m"] + links["feeder_range_m"]).min() / SPEED_OF_LIGHT_MPS
        # A range changes by up to 13 µs in half a second. At a handover, two delays count.
        return max(float(round_trip_s - np.ptp(delays_s)) - 4 * _MARGIN_S, _LEAST_STEP_S)
