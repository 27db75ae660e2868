"""The network's side of random access.

A preamble is turned into the IQ of each occasion that it touches, and the detector sees only that. Msg3,
contention resolution and later timing advance commands have no waveform, and follow rules.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ntnfix.ntn_core.constants import SFN_PERIOD_S
from ntnfix.ntn_core.messages.uplink import Acknowledgement, UplinkSignal
from ntnfix.ntn_core.nr import mac
from ntnfix.ntn_core.nr.channels import prach
from ntnfix.ntn_core.nr.channels.prach_occasions import PrachConfig, PrachOccasion, PrachSchedule
from ntnfix.ntn_core.nr.numerology import prefix_s
from ntnfix.ntn_core.nr.rrc.cell_config import Sib1
from ntnfix.sim_source.access_settings import AccessSettings
from ntnfix.sim_source.channel.uplink_channel import BeamArrival
from ntnfix.sim_source.draws import Draws
from ntnfix.sim_source.gnb.uplink.prach import PrachDetector

# Sends a transport block in the arrival's beam, under an RNTI, in the first of some slots that is free.
Send = Callable[[BeamArrival, range, int, bytes], None]

_PROCESSING_SLOTS = 2
_REPLY_S = 2e-3  # from a Msg3 to the message that resolves contention
# A real grant names one slot, K_offset ahead. The receiver's plans run further ahead than that.
_GRANT_OPEN_S = 0.5
_FIRST_RNTI, _RNTIS = 0x4601, 0x8000  # above every RA-RNTI
_MSG3_SUBCARRIERS = 24  # which need 0 dB
_EARLY_COMMAND_PREFIXES = 0.25  # an error of this much is corrected at once, before the link suffers
_KEPT_TERMINALS = 256
_MSG3_GRANT = 0b0_00000000100000_0000_0000_011_0  # two RBs, the first time row, MCS 0, 0 dB (TS 38.213, 8.2)


@dataclass(slots=True)
class _Terminal:
    cell: tuple[int, int]  # the pass and the PCI
    granted_s: float
    commanded_s: float | None = None  # None until its Msg3 has come


class RandomAccessGnb:
    """Serves every cell, since all have the same configuration."""

    def __init__(self, sib1: Sib1, settings: AccessSettings, draws: Draws, send: Send) -> None:
        assert sib1.uplink_hz is not None and sib1.bwp is not None and sib1.rach is not None
        self.schedule = PrachSchedule(PrachConfig.from_sib1(sib1))
        self._settings, self._send = settings, send
        self._detector = PrachDetector(self.schedule.preambles)
        self._random = draws.generator("uplink noise")
        self._ta_offset_s, self._slot_s = sib1.ta_offset_s, 15 / sib1.bwp.scs_hz
        self._window_slots = sib1.rach.response_window_slots
        self._scs_hz = self.schedule.config.uplink_scs_hz
        self._step_s = mac.advance_step_s(self._scs_hz)
        self._tolerance_hz = mac.MAX_FREQUENCY_ERROR * sib1.uplink_hz
        self._terminals: dict[int, _Terminal] = {}
        self._count = itertools.count()

    def lateness_s(self, sent: UplinkSignal, arrival: BeamArrival) -> float:
        """Return how long after the start of its own slot or occasion a transmission arrives."""
        return math.remainder(arrival.network_s + self._ta_offset_s - sent.network_s, SFN_PERIOD_S)

    def hear_preamble(self, preamble: prach.Preamble, arrival: BeamArrival) -> None:
        start_s = arrival.network_s + self._ta_offset_s  # the uplink's frames lead by N_TA,offset
        for occasion in self.schedule.occasions(arrival.ssb_index, start_s):
            if occasion.start_s >= start_s + preamble.shape.duration_s:
                break
            samples = self._samples(preamble, arrival, occasion, start_s - occasion.start_s)
            rate_hz = prach.baseband_rate_hz(occasion.shape)
            found = self._detector.detect(samples, rate_hz, occasion.shape, occasion.shape.centre_hz)
            answers = tuple(self._answer(arrival, index, delay_s) for index, delay_s, _ in found[:2])
            if answers and self._random.random() >= self._settings.lost_responses:
                block = mac.encode_response(mac.Response(answers, self._settings.backoff_ms))
                first = self.schedule.first_response_slot(occasion, self._slot_s)
                slots = range(first + _PROCESSING_SLOTS, first + self._window_slots)
                self._send(arrival, slots, occasion.ra_rnti, block)

    def hear_scheduled(self, sent: UplinkSignal, arrival: BeamArrival) -> Acknowledgement | None:
        """Return the reply to a Msg3 or to later data, if that is received."""
        terminal = self._terminals.get(sent.rnti)
        audible = arrival.cn0_dbhz >= 10 * math.log10(_MSG3_SUBCARRIERS * self._scs_hz)
        if terminal is None or terminal.cell != (arrival.pass_id, arrival.pci) or not audible:
            return None
        late_s, steps = self.lateness_s(sent, arrival), None
        if terminal.commanded_s is None:
            # The gNB's FFT window lies in the middle of the prefix.
            punctual = abs(late_s) <= prefix_s(self._scs_hz) / 2
            in_tune = abs(arrival.frequency_error_hz) <= self._tolerance_hz
            granted = sent.kind == "msg3" and arrival.network_s < terminal.granted_s + _GRANT_OPEN_S
            if not (granted and punctual and in_tune):
                return None
            terminal.commanded_s = arrival.network_s
        elif abs(late_s) > mac.MAX_COMMAND_STEPS * self._step_s:
            return None
        elif arrival.network_s + _REPLY_S >= terminal.commanded_s + self._settings.command_interval_s or abs(
            late_s
        ) > _EARLY_COMMAND_PREFIXES * prefix_s(self._scs_hz):
            terminal.commanded_s, steps = arrival.network_s, round(late_s / self._step_s)
        return Acknowledgement(
            sent.time_s + arrival.round_trip_s + _REPLY_S, sent.rnti, sent.network_s, steps
        )

    def _samples(
        self, preamble: prach.Preamble, arrival: BeamArrival, occasion: PrachOccasion, late_s: float
    ) -> np.ndarray:
        """Return an occasion's IQ, centred on its subcarriers, with noise of unit power."""
        shape, rate_hz = occasion.shape, prach.baseband_rate_hz(occasion.shape)
        count = math.ceil(shape.duration_s * rate_hz) + 1
        samples = self._random.normal(scale=math.sqrt(0.5), size=2 * count).view(complex)
        centre_hz = shape.centre_hz - arrival.frequency_error_hz
        alike = (preamble.shape.length, preamble.shape.scs_hz) == (shape.length, shape.scs_hz)
        if alike and abs(preamble.shape.centre_hz - centre_hz) < (rate_hz - shape.length * shape.scs_hz) / 2:
            amplitude = math.sqrt(10 ** (arrival.cn0_dbhz / 10) / rate_hz)
            samples += amplitude * prach.waveform(preamble, rate_hz, count, late_s, centre_hz)
        return samples

    def _answer(self, arrival: BeamArrival, preamble_index: int, delay_s: float) -> mac.Answer:
        rnti = _FIRST_RNTI + next(self._count) % _RNTIS
        self._terminals[rnti] = _Terminal((arrival.pass_id, arrival.pci), arrival.network_s)
        if len(self._terminals) > _KEPT_TERMINALS:
            del self._terminals[next(iter(self._terminals))]
        steps = min(round(delay_s / self._step_s), mac.MAX_ADVANCE_STEPS)
        return mac.Answer(preamble_index, steps, rnti, _MSG3_GRANT)
