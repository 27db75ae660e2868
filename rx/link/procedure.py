"""Four-step random access to one cell (TS 38.321, 5.1), as a state machine without sockets or samples.

    Waiting --preamble--> Listening --own answer--> Granted --Msg3--> Resolving --acknowledged--> Connected
       ^                      |                        |                  |                           |
       '---- any other answer, or a timer that runs out ----------------------------------------------'

`next_transmission` only reads the state. The state changes when a batch reports what was really sent.
"""

import math
import random
from collections import deque
from dataclasses import dataclass, replace
from typing import Literal

from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Event
from ntnfix.ntn_core.messages.uplink import AccessAttempt, Acknowledgement, AttemptOutcome, UplinkSignal
from ntnfix.ntn_core.nr import mac
from ntnfix.rx.link.cell_rules import CellRules
from ntnfix.rx.link.lit_occasions import LitOccasions
from ntnfix.rx.link.ranging import ClockTracker, RoundTrip
from ntnfix.rx.link.timing import METRES_PER_ROUND_TRIP_S, ClockOffset, DownlinkTiming, OpenLoop
from ntnfix.rx.link.window_search import PastAttempt, TimingCandidate, best_candidate

Policy = Literal["search", "wait"]

_MAX_AID_AGE_S = 2.75  # aid comes each second, half a second after its epoch: so one may be lost
# The pause after preambleTransMax doubles, from T300 at its longest, so that a deaf cell is soon left alone.
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 2.0, 64.0
_LONGEST_ADVANCE_S = 0.6  # through a transparent geostationary satellite
_GRANT_S = 0.4  # the longest wait for a slot for Msg3, which is more than plans run ahead in real time
_LINK_TIMEOUT_S = 3.2  # three transmissions in a row
_TERMINAL_ERROR_M = METRES_PER_ROUND_TRIP_S * 3.5 / 30.72e6  # Te in FR2 (TS 38.133, Table 7.1.2-1)
_KEPT_ATTEMPTS, _MEMORY_S = 40, 30.0  # beyond which the oscillator has wandered too far
# While the drift is in doubt a connected terminal sends more often, so that a command comes in time.
_DATA_INTERVALS_S, _SURE_DRIFT_MPS = (0.25, 1.0), 5.0
_MARGIN_S = 0.005  # for the gNB's scheduling, and for the aim of a preamble whose occasion is being sought


@dataclass(frozen=True, slots=True, eq=False)
class Waiting:
    until_s: float = -math.inf


@dataclass(frozen=True, slots=True, eq=False)
class Listening:
    preamble: UplinkSignal
    until_s: float


@dataclass(frozen=True, slots=True, eq=False)
class Granted:
    tried: PastAttempt
    candidate: TimingCandidate
    rnti: int
    until_s: float


@dataclass(frozen=True, slots=True, eq=False)
class Resolving:
    grant: Granted
    until_s: float


@dataclass(frozen=True, slots=True, eq=False)
class Connected:
    rnti: int
    tracker: ClockTracker
    until_s: float  # unless more is acknowledged


class Procedure:
    def __init__(self, rules: CellRules, policy: Policy) -> None:
        self.rules = rules
        self.state: Waiting | Listening | Granted | Resolving | Connected = Waiting()
        self.records: list[AccessAttempt | Event] = []  # whoever reads them, clears them
        self.round_trip: RoundTrip | None = None  # likewise
        self._policy = policy
        self._lit = LitOccasions(rules)
        self._prior: OpenLoop | None = None
        self._past: list[PastAttempt] = []
        self._attempt: AccessAttempt | None = None
        self._failures = 0  # since the last pause
        self._preambles = 0  # since the last connection
        self._backoff_s, self._pause_s = 0.0, _FIRST_PAUSE_S
        self._data: deque[UplinkSignal] = deque(maxlen=8)
        # The next preamble's aim, kept with the state and the prior for which it was computed.
        self._next: tuple[object, OpenLoop, TimingCandidate] | None = None

    def take_prior(self, prior: OpenLoop | None, now_s: float) -> None:
        self._prior = prior
        if prior is not None and prior.aid.may_transmit and isinstance(self.state, Connected):
            self.state.tracker.consider(prior, now_s)

    def may_transmit(self, time_s: float) -> bool:
        prior = self._prior
        if prior is None or not prior.aid.may_transmit or time_s - prior.clock.time_s > _MAX_AID_AGE_S:
            return False
        bound_m = METRES_PER_ROUND_TRIP_S * prior.aid.timing_advance_95_us * 1e-6
        fits = bound_m + _TERMINAL_ERROR_M < self.rules.limits.window_m / 2
        return fits or self._policy == "search" or not isinstance(self.state, Waiting)

    def next_transmission(
        self, downlink: DownlinkTiming, start_s: float, end_s: float
    ) -> UplinkSignal | None:
        """Return the first thing to send from `start_s` up to `end_s`, if there is any."""
        state = self.state
        if not self.may_transmit(start_s):
            return None
        if isinstance(state, Waiting) and state.until_s < end_s:
            return self._preamble(downlink, max(start_s, state.until_s), end_s)
        if isinstance(state, Granted) and start_s < state.until_s:
            return self._in_next_slot("msg3", state.rnti, state.candidate.clock, downlink, start_s)
        if isinstance(state, Connected):
            # At whole seconds, so that a command's range need not be carried far to its epoch.
            interval_s = _DATA_INTERVALS_S[state.tracker.drift_sigma_mps < _SURE_DRIFT_MPS]
            if (due_s := math.ceil(start_s / interval_s) * interval_s) < end_s:
                return self._in_next_slot("data", state.rnti, state.tracker.clock, downlink, due_s)
        return None

    def response_slots(self, preamble: UplinkSignal) -> range:
        occasions = self.rules.schedule.occasions(preamble.ssb_index, preamble.network_s + 1e-9)
        return self.rules.response_slots(next(occasions))

    def note_sent(self, sent: UplinkSignal, downlink: DownlinkTiming, number: int) -> None:
        """`number` counts the receiver's preambles, to any cell."""
        state, prior = self.state, self._prior
        same_time_base = abs(sent.network_s - downlink.sent_s(sent.time_s)) < _LONGEST_ADVANCE_S
        if not same_time_base or sent.ssb_index not in self.rules.schedule.config.ssb_indices:
            return  # it was planned before the cell was found afresh
        if sent.kind == "preamble" and isinstance(state, Waiting):
            self._preambles += 1
            closes_s = downlink.arrival_s(self.response_slots(sent).stop * self.rules.downlink_slot_s)
            self.state = Listening(sent, closes_s + _MARGIN_S)
            self._attempt = AccessAttempt(
                time_s=sent.time_s,
                number=number,
                pci=sent.pci,
                format=self.rules.format,
                preamble_index=sent.preamble_index or 0,
                offset_us=self._offset_us(_assumed(sent)),
                window_us=1e6 * self.rules.limits.window_m / METRES_PER_ROUND_TRIP_S,
                bound_us=prior.aid.timing_advance_95_us if prior else 0.0,
                outcome="abandoned",
            )
        elif sent.kind == "msg3" and isinstance(state, Granted):
            timer_s = downlink.arrival_s(sent.network_s) + self.rules.gnb_round_trip_s
            timer_s += self.rules.contention_timer_s
            self.state = Resolving(replace(state, tried=state.tried._replace(msg3=_assumed(sent))), timer_s)
        elif sent.kind == "data":
            self._data.append(sent)

    def take_response(self, response: mac.Response, now_s: float) -> None:
        """Take what came under the RA-RNTI of the preamble that is being listened for."""
        state, rules = self.state, self.rules
        if not isinstance(state, Listening):
            return
        self._backoff_s = response.backoff_ms * 1e-3
        preambles, own = rules.schedule.preambles, state.preamble.preamble_index or 0
        # A preamble that misses its zone is answered under another shift of the same root.
        related = [a for a in response.answers if preambles.root(a.preamble_index) == preambles.root(own)]
        if not related or self._prior is None:
            return
        answer = min(related, key=lambda answer: answer.preamble_index != own)
        chips = preambles.shift(own) - preambles.shift(answer.preamble_index)
        late_m = answer.advance_steps * rules.step_m + chips / preambles.length * rules.limits.repeat_m
        ambiguity_m = (
            pow(preambles.root(own), -1, preambles.length) / preambles.length * rules.limits.repeat_m
        )
        tried = PastAttempt(self._with_lateness(state.preamble), late_m, ambiguity_m)
        if answer.preamble_index != own:  # that grant may be another terminal's, so only its timing is used
            self._fail(tried, "other_index", now_s)
            return
        if self._policy == "search":
            candidate = best_candidate(self._prior, [*self._past, tried], rules.limits)
        else:
            clock = tried.preamble._replace(bias_m=tried.preamble.bias_m - late_m)
            candidate = TimingCandidate(clock, self._prior.aid.range_rate_sigma_mps)
        self.state = Granted(tried, candidate, answer.temporary_rnti, now_s + _GRANT_S)

    def take_acknowledgement(self, reply: Acknowledgement) -> None:
        state, sigma_m = self.state, self.rules.limits.answer_sigma_m
        if isinstance(state, Resolving) and reply.rnti == state.grant.rnti:
            clock, drift_sigma_mps = state.grant.candidate
            # That Msg3 arrived also shows that the frequency was within its tolerance.
            self.round_trip = RoundTrip(
                clock, sigma_m, min(drift_sigma_mps, self.rules.limits.msg3_drift_mps)
            )
            self.state = Connected(reply.rnti, ClockTracker(self.round_trip), reply.time_s + _LINK_TIMEOUT_S)
            count = self._preambles
            if (attempt := self._report("connected", self._offset_us(clock))) is not None:
                text = f"Connected to PCI {attempt.pci} after {count} preamble{'s' * (count != 1)}."
                self.records.append(Event(reply.time_s, EventCode.CONNECTED, text))
            self._past, self._failures, self._preambles = [], 0, 0
            self._pause_s = _FIRST_PAUSE_S
        elif isinstance(state, Connected) and reply.rnti == state.rnti:
            self.state = replace(state, until_s=reply.time_s + _LINK_TIMEOUT_S)
            sent = next((sent for sent in self._data if sent.network_s == reply.network_s), None)
            if sent is not None and reply.advance_steps is not None:
                bias_m = sent.bias_m - reply.advance_steps * self.rules.step_m
                self.round_trip = state.tracker.measure(sent.time_s, bias_m, sigma_m)

    def advance(self, now_s: float) -> None:
        """Run the timers."""
        state = self.state
        if isinstance(state, Waiting) or now_s < state.until_s:
            return
        if isinstance(state, Listening):
            self._fail(PastAttempt(self._with_lateness(state.preamble), None), "no_answer", now_s)
        elif isinstance(state, Granted):
            self._fail(state.tried, "abandoned", now_s)
        elif isinstance(state, Resolving):
            self._fail(state.grant.tried, "msg3_failed", now_s)
        else:
            text = "Nothing has been acknowledged for 3 s, so random access starts again."
            self.records.append(Event(now_s, EventCode.UPLINK_LOST, text, warning=True))
            self.state = Waiting()

    def abandon(self) -> None:
        """Close the record of an attempt that a handover or a loss of lock has cut short."""
        self._report("abandoned")

    def _fail(self, tried: PastAttempt, outcome: AttemptOutcome, now_s: float) -> None:
        self._report(outcome)
        recent = [old for old in self._past if now_s - old.preamble.time_s < _MEMORY_S]
        self._past = [*recent[1 - _KEPT_ATTEMPTS :], tried]
        self._failures += 1
        until_s = now_s + random.Random(tried.preamble.time_s).uniform(0.0, self._backoff_s)
        if self._failures >= self.rules.max_attempts:
            text = f"{self._failures} preambles did not connect; trying again in {self._pause_s:g} s."
            self.records.append(Event(now_s, EventCode.ACCESS_FAILED, text, warning=True))
            until_s, self._failures, self._backoff_s = now_s + self._pause_s, 0, 0.0
            self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S)
        self.state = Waiting(max(until_s, self._drift_measurable_s()))

    def _drift_measurable_s(self) -> float:
        """Return when a second answer can tell the frequency, if that is in doubt.

        Until then a failed Msg3 could mean either a wrong repeat or a wrong frequency, and be wasted.
        """
        limits, prior = self.rules.limits, self._prior
        first = next((tried for tried in self._past if tried.late_m is not None), None)
        if first is None or prior is None or prior.aid.range_rate_sigma_mps < limits.msg3_drift_mps / 2:
            return -math.inf
        return first.preamble.time_s + math.sqrt(2) * limits.answer_sigma_m / (limits.msg3_drift_mps / 2)

    def _report(self, outcome: AttemptOutcome, measured_us: float | None = None) -> AccessAttempt | None:
        attempt, self._attempt = self._attempt, None
        if attempt is not None:
            self.records.append(replace(attempt, outcome=outcome, measured_us=measured_us))
        return attempt

    def _offset_us(self, clock: ClockOffset) -> float:
        """Return the advance that a clock offset stands for, less the navigator's."""
        expected_m = self._prior.clock.at(clock.time_s).bias_m if self._prior else clock.bias_m
        return 1e6 * (expected_m - clock.bias_m) / METRES_PER_ROUND_TRIP_S

    def _with_lateness(self, preamble: UplinkSignal) -> ClockOffset:
        return _assumed(preamble)._replace(bias_m=preamble.bias_m + self.rules.limits.window_m / 2)

    def _preamble(self, downlink: DownlinkTiming, start_s: float, end_s: float) -> UplinkSignal | None:
        rules, prior = self.rules, self._prior
        assert prior is not None
        if self._next is None or self._next[0] is not self.state or self._next[1] is not prior:
            past = self._past if self._policy == "search" else []
            self._next = self.state, prior, best_candidate(prior, past, rules.limits)
        clock = self._next[2].clock
        # An answer can only add advance, so the preamble is aimed at the middle of its window.
        late_s = rules.limits.window_m / 2 / METRES_PER_ROUND_TRIP_S
        from_s = self._network_s(start_s, clock, downlink) - _MARGIN_S
        for occasion in rules.schedule.occasions(downlink.ssb_index, from_s):
            sent = self._transmission("preamble", occasion.ra_rnti, occasion.start_s, clock, downlink, late_s)
            if sent.time_s >= end_s:
                break
            if sent.time_s >= start_s and self._lit.answerable(occasion, downlink):
                index = random.Random(sent.time_s).choice(rules.schedule.preamble_indices(downlink.ssb_index))
                preamble = rules.schedule.preambles.preamble(index, occasion.shape)
                return replace(sent, preamble_index=index, preamble=preamble)
        return None

    def _in_next_slot(
        self,
        kind: Literal["msg3", "data"],
        rnti: int,
        clock: ClockOffset,
        downlink: DownlinkTiming,
        start_s: float,
    ) -> UplinkSignal:
        slot_s = self.rules.uplink_slot_s
        slot = math.ceil(self._network_s(start_s, clock, downlink) / slot_s) + 1
        return self._transmission(kind, rnti, slot * slot_s, clock, downlink)

    def _network_s(self, time_s: float, clock: ClockOffset, downlink: DownlinkTiming) -> float:
        """Return, to a microsecond or so, when what is sent at `time_s` passes the reference point."""
        path_m = downlink.pseudorange_at_m(time_s) - clock.at(time_s).bias_m
        return downlink.sent_s(time_s) + path_m / METRES_PER_ROUND_TRIP_S + self.rules.ta_offset_s

    def _transmission(
        self,
        kind: Literal["preamble", "msg3", "data"],
        rnti: int,
        network_s: float,
        clock: ClockOffset,
        downlink: DownlinkTiming,
        late_s: float = 0.0,
    ) -> UplinkSignal:
        assert self._prior is not None
        time_s = self._prior.transmit_time_s(network_s, clock, downlink) - self.rules.ta_offset_s + late_s
        return UplinkSignal(
            kind=kind,
            time_s=time_s,
            carrier_hz=self.rules.uplink_hz,
            frequency_offset_hz=self.rules.uplink_hz * self._prior.frequency_offset(time_s, clock),
            u=downlink.u,
            v=downlink.v,
            pci=downlink.pci,
            ssb_index=downlink.ssb_index,
            network_s=network_s,
            rnti=rnti,
            bias_m=clock.at(time_s).bias_m,
            drift_mps=clock.drift_mps,
        )


def _assumed(sent: UplinkSignal) -> ClockOffset:
    return ClockOffset(sent.time_s, sent.bias_m, sent.drift_mps)
