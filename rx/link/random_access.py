"""Four-step random access to one cell (TS 38.321, 5.1), as a state machine without slots or samples.

    Waiting --preamble--> Listening --own answer--> Resolving --own identity in Msg4--> Connected
       ^                      |                         |                                   |
       '---- any other answer, a release, or a timer that runs out -------------------------'

It chooses each signal's timing and learns from what follows. `next_preamble` and `aim` only read the state.
"""

import math
import random
from dataclasses import dataclass, field, replace
from typing import Literal

from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Event
from ntnfix.ntn_core.messages.uplink import AccessAttempt, AttemptOutcome, UplinkSignal
from ntnfix.ntn_core.nr import mac
from ntnfix.ntn_core.nr.cell_profile import TC_S
from ntnfix.ntn_core.nr.numerology import is_fr2
from ntnfix.rx.control.cells.published import DownlinkTiming
from ntnfix.rx.link.cell_rules import CellRules
from ntnfix.rx.link.lit_occasions import LitOccasions
from ntnfix.rx.link.ranging import ClockTracker, RoundTrip
from ntnfix.rx.link.timing import METRES_PER_ROUND_TRIP_S, ClockOffset, OpenLoop, Place, TimingCandidate
from ntnfix.rx.link.uplink import PROCESSING_S, aimed
from ntnfix.rx.link.window_search import PastAttempt, best_candidate, within_reach

Policy = Literal["search", "wait"]

_MAX_AID_AGE_S = 2.75  # aid comes each second, half a second after its epoch: so one may be lost
# The pause after preambleTransMax doubles, from T300 at its longest, so that a deaf cell is soon left alone.
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 2.0, 64.0
_LONGEST_ADVANCE_S = 0.6  # through a transparent geostationary satellite
_SILENCE_S = 3.2  # three of the commands that gNBs send each second, beyond two round trips
_KEPT_ATTEMPTS, _MEMORY_S = 40, 30.0  # beyond which the oscillator has wandered too far
_COVERINGS = 4  # of a place, before it is left alone: with half the answers lost, a right one is in 6 %
_DRIFT_GATE_SIGMAS = 5.0  # beyond which two answers differ by more than a drift
# A decoded Msg3 is off by about a tenth of a subcarrier at most, beyond which three DM-RS symbols alias.
_DECODED_TOLERANCES = 3.0
# An acknowledgement is summed over each hop, so a long one bears less: its peak halves at 0.6 cycles a hop.
# Its repeats step by these cycles, which is to either side of Msg3's frequency, and then back to it.
_ACK_STEPS_CYCLES = (0.5, -1.0, 0.5)
_SEARCH_BACK_S = 0.005  # more than a preamble's aim moves it from its occasion
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2  # whose multiples fill a step most evenly
# Terrestrial FR2's N_TA,offset, which OpenAirInterface keeps in Ka band, and how near a measured one must be.
_FR2_OFFSET_TC, _OFFSET_MATCH_US = 13792, 1.5


@dataclass(slots=True, eq=False)
class Waiting:
    until_s: float = -math.inf


@dataclass(slots=True, eq=False)
class Listening:
    preamble: UplinkSignal
    slots: range  # of the response's window
    until_s: float
    late: bool = False  # the transmitter got it after its time


@dataclass(slots=True, eq=False)
class Resolving:
    tried: PastAttempt
    first: TimingCandidate
    rnti: int
    until_s: float
    msg3s: list[UplinkSignal] = field(default_factory=list)  # those that made their slots


@dataclass(slots=True, eq=False)
class Connected:
    rnti: int
    tracker: ClockTracker
    until_s: float  # unless more is heard
    commands: int = 0
    missed_acks: int = 0  # of Msg4


class Procedure:
    def __init__(self, rules: CellRules, policy: Policy) -> None:
        self.rules = rules
        self.state: Waiting | Listening | Resolving | Connected = Waiting()
        self.prior: OpenLoop | None = None
        self.records: list[AccessAttempt | Event] = []  # whoever reads them, clears them
        self.round_trip: RoundTrip | None = None  # likewise
        self._policy = policy
        self._lit = LitOccasions(rules)
        self._past: list[PastAttempt] = []
        self._attempt: AccessAttempt | None = None
        self._attention = 0  # slots read less slots unread, since the last preamble or Msg3
        self._failures = 0  # since the last pause
        self._preambles = 0  # since the last connection
        self._backoff_s, self._pause_s = 0.0, _FIRST_PAUSE_S
        self._told: set[EventCode] = set()
        self._aim: tuple[object, TimingCandidate] | None = None  # with what it was computed for

    def take_prior(self, prior: OpenLoop | None, now_s: float) -> None:
        self.prior = prior
        if prior is None or not prior.aid.may_transmit:
            return
        if isinstance(self.state, Connected):
            self.state.tracker.consider(prior, now_s)
        elif not self._has_time(prior):
            self.note_short_k_offset(self.rules.msg3_delay_s - _advance_s(prior), now_s)

    def may_transmit(self, time_s: float) -> bool:
        prior = self.prior
        if prior is None or not prior.aid.may_transmit or time_s - prior.clock.time_s > _MAX_AID_AGE_S:
            return False
        if not isinstance(self.state, Waiting):
            return True
        error_s = prior.aid.timing_advance_95_us * 1e-6 + self.rules.cell.terminal_error_s
        fits = METRES_PER_ROUND_TRIP_S * error_s < self.rules.limits.window_m / 2
        return self._has_time(prior) and (fits or self._policy == "search") and bool(self._places(prior))

    def aim(self) -> TimingCandidate:
        """Return the timing of the next signal.

        A first Msg3 follows the answer, as the standard has it. Each later one tries the next likeliest
        repeat. That takes a few milliseconds to find, so call this before the grant comes.
        """
        state, prior = self.state, self.prior
        assert prior is not None
        if isinstance(state, Connected):
            # At a steady timing each command would be rounded alike, and their errors would not average out.
            dither_m = self.rules.step_m * math.remainder(state.commands * _GOLDEN_RATIO, 1.0)
            clock = state.tracker.aimed
            return TimingCandidate(
                clock._replace(bias_m=clock.bias_m + dither_m), state.tracker.drift_sigma_mps
            )
        past = self._past if self._policy == "search" else []
        if isinstance(state, Resolving):
            if not state.msg3s or self._policy != "search":
                return state.first
            past = [*past, state.tried._replace(msg3s=tuple(map(_assumed, state.msg3s)))]
        if self._aim is None or self._aim[0] != (prior, past):
            self._aim = (
                (prior, list(past)),
                best_candidate(self._places(prior) or prior.places, past, self.rules.limits),
            )
        return self._aim[1]

    def accepted_timing(self) -> TimingCandidate:
        """Return the timing at which the gNB last heard us."""
        if isinstance(state := self.state, Resolving) and state.msg3s:
            return TimingCandidate(_assumed(state.msg3s[-1]), self._drift_sigma_mps(state.msg3s[-1]))
        return self.aim()

    def next_preamble(self, downlink: DownlinkTiming, start_s: float, end_s: float) -> UplinkSignal | None:
        """Return the first preamble that can go from `start_s` up to `end_s`, if one is due."""
        state, rules, prior = self.state, self.rules, self.prior
        if not isinstance(state, Waiting) or state.until_s >= end_s or not self.may_transmit(start_s):
            return None
        assert prior is not None
        start_s = max(start_s, state.until_s)
        candidate = within_reach(self.aim(), self._places(prior))
        # An answer can only add advance, so the preamble is aimed at the middle of its window.
        late_s = rules.limits.window_m / 2 / METRES_PER_ROUND_TRIP_S
        from_s = downlink.sent_s(start_s) + _advance_s(prior) - _SEARCH_BACK_S
        for occasion in rules.schedule.occasions(downlink.ssb_index, from_s):
            place = "preamble", occasion.ra_rnti, occasion.start_s
            sent = aimed(*place, candidate, prior, downlink, rules.cell, late_s)  # type: ignore[arg-type]
            if sent.time_s >= end_s:
                break
            if sent.time_s >= start_s and self._lit.answerable(occasion, downlink):
                index = random.Random(sent.time_s).choice(rules.schedule.preamble_indices(downlink.ssb_index))
                preamble = rules.schedule.preambles.preamble(index, occasion.shape)
                return replace(sent, preamble_index=index, preamble=preamble)
        return None

    def note_preamble(self, sent: UplinkSignal, downlink: DownlinkTiming, number: int) -> None:
        """`number` counts the receiver's preambles, to any cell."""
        rules = self.rules
        same_time_base = abs(sent.network_s - downlink.sent_s(sent.time_s)) < _LONGEST_ADVANCE_S
        occasion = next(rules.schedule.occasions(sent.ssb_index, sent.network_s + 1e-9), None)
        if occasion is None or not same_time_base or isinstance(self.state, Connected):
            return  # a recording's, from before the cell was found afresh
        self.abandon()
        slots = rules.response_slots(occasion)
        closes_s = downlink.arrival_s((slots.stop + rules.slots_per_block) * rules.cell.downlink_slot_s)
        self.state, self._attention = Listening(sent, slots, closes_s), 0
        self._preambles += 1
        self._attempt = AccessAttempt(
            time_s=sent.time_s,
            number=number,
            pci=sent.pci,
            format=rules.format,
            preamble_index=sent.preamble_index or 0,
            offset_us=self._offset_us(_assumed(sent)),
            window_us=1e6 * rules.limits.window_m / METRES_PER_ROUND_TRIP_S,
            bound_us=self.prior.aid.timing_advance_95_us if self.prior else 0.0,
            outcome="abandoned",
        )

    def note_slot(self, read: bool) -> None:
        """Count a slot in which an answer could have come. Silence means nothing if most went unread."""
        self._attention += 1 if read else -1

    def take_response(self, response: mac.Response, now_s: float, until_s: float) -> mac.Answer | None:
        """Take what came under the preamble's RA-RNTI, and return the answer whose grant is ours."""
        state, rules = self.state, self.rules
        if not isinstance(state, Listening):
            return None
        self._backoff_s = response.backoff_ms * 1e-3
        preambles, own = rules.schedule.preambles, state.preamble.preamble_index or 0
        # A preamble that misses its zone is answered under another shift of the same root.
        related = [a for a in response.answers if preambles.root(a.preamble_index) == preambles.root(own)]
        if not related or self.prior is None:
            return None
        answer = min(related, key=lambda answer: answer.preamble_index != own)
        chips = preambles.shift(own) - preambles.shift(answer.preamble_index)
        late_m = answer.advance_steps * rules.step_m + chips / preambles.length * rules.limits.repeat_m
        ambiguity_m = (
            pow(preambles.root(own), -1, preambles.length) / preambles.length * rules.limits.repeat_m
        )
        tried = PastAttempt(self._with_lateness(state.preamble), late_m, ambiguity_m)
        if answer.preamble_index != own:  # that grant may be another terminal's, so only its timing is used
            self._fail(tried, "other_index", now_s)
            return None
        first = self._as_answered(state.preamble, late_m - rules.limits.window_m / 2)
        self.state = Resolving(tried, first, answer.temporary_rnti, until_s)
        return answer

    def note_msg3(self, sent: UplinkSignal | None, margin_s: float | None, until_s: float) -> None:
        """Note a Msg3, or with None that its slot was missed. `until_s` ends the wait for what follows."""
        state, attempt = self.state, self._attempt
        if not isinstance(state, Resolving) or attempt is None:
            return
        state.until_s, self._attention = until_s, 0
        state.msg3s += [sent] if sent else []
        self._attempt = replace(
            attempt,
            msg3_grants=attempt.msg3_grants + 1,
            missed_slots=attempt.missed_slots + (sent is None),
            margin_ms=attempt.margin_ms if attempt.msg3_grants or margin_s is None else 1e3 * margin_s,
        )

    def note_late(self, time_s: float) -> None:
        """Take back a signal that reached the transmitter after its time."""
        state, attempt = self.state, self._attempt
        if isinstance(state, Listening):
            state.late |= state.preamble.time_s == time_s
        elif isinstance(state, Resolving) and attempt and any(one.time_s == time_s for one in state.msg3s):
            state.msg3s = [one for one in state.msg3s if one.time_s != time_s]
            self._attempt = replace(attempt, missed_slots=attempt.missed_slots + 1)

    def note_short_k_offset(self, margin_s: float, now_s: float) -> None:
        left = f"leaves {1e3 * margin_s:.1f} ms" if margin_s > 0 else "is shorter than the round trip"
        text = (
            f"PCI {self.rules.cell.pci}'s grants cannot be met: its K_offset of "
            f"{self.rules.cell.k_offset_ms} ms {left}, and an answer takes {1e3 * PROCESSING_S:g} ms."
        )
        self._tell_once(EventCode.ACCESS_UNAVAILABLE, text, now_s)

    def connect(self, now_s: float) -> None:
        """Msg4 has named us, so the last Msg3 had the right timing."""
        state = self.state
        if not isinstance(state, Resolving) or not state.msg3s:
            return
        clock, drift_sigma_mps = self.accepted_timing()
        limits = self.rules.limits
        drift_sigma_mps = min(drift_sigma_mps, _DECODED_TOLERANCES * limits.msg3_drift_mps)
        self.round_trip = RoundTrip(clock, limits.answer_sigma_m, drift_sigma_mps)
        self.state = Connected(state.rnti, ClockTracker(self.round_trip, limits.msg3_drift_mps), now_s)
        self.note_heard(now_s)
        if (attempt := self._report("connected", self._offset_us(clock))) is not None:
            text = f"Connected to PCI {attempt.pci} after {self._count_text()}."
            self.records.append(Event(now_s, EventCode.CONNECTED, text))
            self._check_ta_offset(self._offset_us(clock), attempt.bound_us, now_s)
        self._past, self._failures, self._preambles = [], 0, 0
        self._pause_s = _FIRST_PAUSE_S

    def note_missed_ack(self, hop_s: float) -> None:
        """Msg4 has come again. The frequency at which the gNB at last hears its acknowledgement is kept."""
        if not isinstance(state := self.state, Connected):
            return
        cycle_mps = METRES_PER_ROUND_TRIP_S / (hop_s * (self.rules.cell.uplink_hz or math.nan))
        if cycle_mps / 2 < _DECODED_TOLERANCES * self.rules.limits.msg3_drift_mps:  # or Msg3 rules that out
            step_cycles = _ACK_STEPS_CYCLES[state.missed_acks % len(_ACK_STEPS_CYCLES)]
            state.tracker.shift_tuning(step_cycles * cycle_mps)
        state.missed_acks += 1

    def give_up(self, outcome: AttemptOutcome, now_s: float) -> None:
        """End an attempt whose Msg4 has come, but has not connected us."""
        if isinstance(state := self.state, Resolving):
            # The answer may have measured the other terminal. A refusal says that the cell is full.
            self._failures += self.rules.max_attempts * (outcome == "rejected")
            self._fail(None if outcome == "contention_lost" else state.tried, outcome, now_s)

    def note_heard(self, now_s: float) -> None:
        if isinstance(self.state, Connected):
            self.state.until_s = now_s + _SILENCE_S + 2e-3 * self.rules.cell.k_offset_ms

    def take_command(self, measured: UplinkSignal, steps: int) -> None:
        """Take a timing advance command, which says how late the signal `measured` was."""
        if isinstance(self.state, Connected):
            bias_m, sigma_m = measured.bias_m - steps * self.rules.step_m, self.rules.limits.answer_sigma_m
            self.state.commands += 1
            trip = self.state.tracker.measure(measured.time_s, bias_m, sigma_m)
            # A command at its limit says only that more is needed.
            self.round_trip = trip if abs(steps) < mac.MAX_COMMAND_STEPS else None

    def restart(self, cause: str, now_s: float) -> None:
        text = f"{cause}, so random access starts again."
        self.records.append(Event(now_s, EventCode.UPLINK_LOST, text, warning=True))
        self.state = Waiting()

    def advance(self, now_s: float) -> None:
        """Run the timers. A slot that we missed, in either direction, says nothing about the timing."""
        state, attentive = self.state, self._attention > 0
        if isinstance(state, Waiting) or now_s < state.until_s:
            return
        if isinstance(state, Connected):
            self.restart("The gNB has not addressed the terminal for 3 s", now_s)
        elif isinstance(state, Listening) and attentive and not state.late:
            self._fail(PastAttempt(self._with_lateness(state.preamble), None), "no_answer", now_s)
        elif isinstance(state, Listening):
            self._fail(None, "missed_slot", now_s)
        else:
            failed = tuple(map(_assumed, state.msg3s if attentive else state.msg3s[:-1]))
            self._fail(state.tried._replace(msg3s=failed), "msg3_failed" if failed else "missed_slot", now_s)

    def abandon(self) -> None:
        """Close the record of an attempt that a handover or a loss of lock has cut short."""
        self._report("abandoned")

    def _as_answered(self, preamble: UplinkSignal, miss_m: float) -> TimingCandidate:
        """Return a preamble's timing less its miss. After an earlier answer, the miss gives the drift."""
        clock, sigma_mps = _assumed(preamble), self._drift_sigma_mps(preamble)
        earlier_s = [tried.preamble.time_s for tried in self._past if tried.late_m is not None]
        if earlier_s and self._policy == "search":
            span_s = preamble.time_s - earlier_s[-1]
            drifted_m2, noise_m2 = (sigma_mps * span_s) ** 2, 2 * self.rules.limits.answer_sigma_m**2
            if miss_m**2 < _DRIFT_GATE_SIGMAS**2 * (drifted_m2 + noise_m2):
                gain = drifted_m2 / (drifted_m2 + noise_m2)
                clock = clock._replace(drift_mps=clock.drift_mps - gain * miss_m / span_s)
                sigma_mps *= math.sqrt(1 - gain)
        return TimingCandidate(clock._replace(bias_m=clock.bias_m - miss_m), sigma_mps)

    def _count_text(self) -> str:
        return f"{self._preambles} preamble{'s' * (self._preambles != 1)}"

    def _places(self, prior: OpenLoop) -> list[Place]:
        """Of an ambiguous position, only the places whose bounds preambleTransMax preambles can cover.

        One covers the timings at which a whole repeat reaches the detector. A place that has been covered
        in vain is left alone for a while, or a spoofed GNSS would use up the preambles.
        """
        if not prior.aid.ambiguous:
            return list(prior.places)
        limits = self.rules.limits
        span_m = limits.prefix_m + 2 * (limits.repeats - 1) * limits.repeat_m
        recent = [old.preamble for old in self._past if prior.clock.time_s - old.preamble.time_s < _MEMORY_S]

        def is_open(place: Place) -> bool:
            misses_m = (abs(old.bias_m - place.clock.at(old.time_s).bias_m) for old in recent)
            tries = sum(miss_m < place.reach_m + limits.window_m for miss_m in misses_m)
            return tries < _COVERINGS * math.ceil(2 * place.reach_m / span_m)

        return [
            one
            for one in prior.places
            if 2 * one.bound_m <= self.rules.max_attempts * span_m and is_open(one)
        ]

    def _has_time(self, prior: OpenLoop) -> bool:
        return self.rules.msg3_delay_s - _advance_s(prior) >= PROCESSING_S

    def _fail(self, tried: PastAttempt | None, outcome: AttemptOutcome, now_s: float) -> None:
        self._report(outcome)
        if tried is not None:
            recent = [old for old in self._past if now_s - old.preamble.time_s < _MEMORY_S]
            self._past = [*recent[1 - _KEPT_ATTEMPTS :], tried]
        self._failures += 1
        until_s = now_s + random.Random(now_s).uniform(0.0, self._backoff_s)
        if self._failures >= self.rules.max_attempts:
            cause = _LAST_CAUSES.get(outcome, "")
            text = f"{self._count_text()} did not connect{cause}; trying again in {self._pause_s:g} s."
            self.records.append(Event(now_s, EventCode.ACCESS_FAILED, text, warning=True))
            until_s, self._failures, self._backoff_s = now_s + self._pause_s, 0, 0.0
            self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S)
        self.state = Waiting(
            max(until_s, self._drift_measurable_s()) if outcome == "msg3_failed" else until_s
        )

    def _drift_measurable_s(self) -> float:
        """Return when a second answer can tell the frequency, if that is in doubt.

        Until then a failed Msg3 could mean either a wrong repeat or a wrong frequency, and be wasted.
        """
        limits, prior = self.rules.limits, self.prior
        first = next((tried for tried in self._past if tried.late_m is not None), None)
        if first is None or prior is None:
            return -math.inf
        if min((one.drift_sigma_mps for one in self._places(prior)), default=0) < limits.msg3_drift_mps / 2:
            return -math.inf
        return first.preamble.time_s + math.sqrt(2) * limits.answer_sigma_m / (limits.msg3_drift_mps / 2)

    def _drift_sigma_mps(self, sent: UplinkSignal) -> float:
        """Recordings of extension 1.1.0 do not hold it."""
        return sent.drift_sigma_mps or self.rules.limits.msg3_drift_mps

    def _check_ta_offset(self, measured_us: float, bound_us: float, now_s: float) -> None:
        cell, offset_us = self.rules.cell, 1e6 * _FR2_OFFSET_TC * TC_S
        explained = abs(measured_us - offset_us) < _OFFSET_MATCH_US and bound_us < measured_us
        if explained and is_fr2(cell.uplink_scs_hz) and not cell.ta_offset_s:
            text = (
                f"PCI {cell.pci} wants {measured_us:.1f} µs more advance than the position explains. Its gNB "
                f"may use the N_TA,offset of terrestrial FR2; then set [rx] ta_offset_tc = {_FR2_OFFSET_TC}."
            )
            self._tell_once(EventCode.UPLINK_OFFSET, text, now_s)

    def _tell_once(self, code: EventCode, text: str, now_s: float) -> None:
        if code not in self._told:
            self._told.add(code)
            self.records.append(Event(now_s, code, text, warning=True))

    def _report(self, outcome: AttemptOutcome, measured_us: float | None = None) -> AccessAttempt | None:
        attempt, self._attempt = self._attempt, None
        if attempt is not None:
            self.records.append(replace(attempt, outcome=outcome, measured_us=measured_us))
        return attempt

    def _offset_us(self, clock: ClockOffset) -> float:
        """Return the advance that a clock offset stands for, less the navigator's."""
        expected_m = self.prior.clock.at(clock.time_s).bias_m if self.prior else clock.bias_m
        return 1e6 * (expected_m - clock.bias_m) / METRES_PER_ROUND_TRIP_S

    def _with_lateness(self, preamble: UplinkSignal) -> ClockOffset:
        return _assumed(preamble)._replace(bias_m=preamble.bias_m + self.rules.limits.window_m / 2)


_LAST_CAUSES = {
    "missed_slot": ", the last because its slots were missed",
    "rejected": ", the last because the gNB rejected it",
}


def _advance_s(prior: OpenLoop) -> float:
    return prior.aid.timing_advance_us * 1e-6


def _assumed(sent: UplinkSignal) -> ClockOffset:
    return ClockOffset(sent.time_s, sent.bias_m, sent.drift_mps)
