"""The procedure against a network of a few rules, with a satellite that recedes at a steady 3 km/s."""

import random
from dataclasses import dataclass, field, replace

import pytest

from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS as C
from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Event, Observable
from ntnfix.ntn_core.messages.uplink import AccessAttempt, ModemAdvance, UplinkAid, UplinkPlace
from ntnfix.ntn_core.nr import mac
from ntnfix.ntn_core.nr.cell_profile import CellProfile
from ntnfix.ntn_core.nr.rrc.cell_config import Carrier, RachConfig, Sib1, Uplink
from ntnfix.rx.control.cells.published import DownlinkTiming
from ntnfix.rx.decoding.schedule import Pattern
from ntnfix.rx.link.cell_rules import CellRules
from ntnfix.rx.link.random_access import Connected, Procedure
from ntnfix.rx.link.ranging import modem_round_trip
from ntnfix.rx.link.timing import OpenLoop
from ntnfix.rx.link.uplink import aimed

RANGE_M, RATE_MPS, BIAS_M, DRIFT_MPS = 1.5e6, 3000.0, 7e8, 300.0
REPEAT_S, STEP_S, PLAN_S = 1 / 120e3, 1 / 15.36e6, 0.02
C2, A1 = (
    RachConfig(200, scs_hz=120e3),
    RachConfig(25, zero_correlation_zone=12, scs_hz=120e3, max_attempts=10),
)


def cell(rach):
    band = Carrier(120e3, 0, 32)
    uplink = Uplink((band,), band, 512, 29e9, rach)
    return Sib1((), 0, band=512, bwp=band, ssb_indices=tuple(range(64)), uplink=uplink, barred_for_ntn=False)


def rules_of(sib1, vsat=None, slots=(1, 0), **profile):
    """`slots` are the search space's period and offset."""
    known = {"uplink_hz": sib1.uplink_hz, "uplink": sib1.uplink, "k_offset_ms": 20, "pci": 7}
    patterns = [Pattern(slots[0], [(slots[1], None)])]
    return CellRules.from_sib1(
        sib1, CellProfile(120e3, 120e3, 120e3, **known | profile), lambda: patterns, vsat
    )


def range_m(time_s):
    return RANGE_M + RATE_MPS * time_s


def downlink(time_s):
    return DownlinkTiming(
        7, 5, time_s, range_m(time_s) + BIAS_M + DRIFT_MPS * time_s, RATE_MPS + DRIFT_MPS, 0, 0, 0
    )


@dataclass
class Run:
    """The navigator is off by `error_m` and `error_mps`, and claims `sigma_m` and `sigma_mps`."""

    error_m: float
    sigma_m: float = 3000.0
    error_mps: float = 0.0
    sigma_mps: float = 2.0
    rach: RachConfig = C2
    policy: str = "search"
    may_transmit: bool = True
    lost: float = 0.0
    backoff_ms: int = 0
    grants: int = 1  # of each Msg3
    trouble: str = ""  # with every attempt: "deaf", "late preamble" or "late msg3"
    gnb_offset_s: float = 0.0
    places: tuple = ()  # of an ambiguous position: the probability, error and sigma of each
    profile: dict = field(default_factory=dict)
    sent: list = field(default_factory=list)
    ranges: list = field(default_factory=list)

    def until(self, end_s, stop_when_connected=True):
        self.procedure = procedure = Procedure(rules_of(cell(self.rach), **self.profile), self.policy)
        self._random = random.Random(1)
        for step in range(round(end_s / PLAN_S)):
            now_s = step * PLAN_S
            if step % 50 == 0:
                procedure.take_prior(OpenLoop.from_aid(self._aid(now_s), now_s, downlink(now_s)), now_s)
            if (sent := procedure.next_preamble(downlink(now_s), now_s, now_s + PLAN_S)) is not None:
                self.sent.append(sent)
                procedure.note_preamble(sent, downlink(now_s), len(self.sent))
                self._answer(sent, now_s + PLAN_S)
            if self.connected and step % 50 == 49:
                data = self._scheduled("data", now_s)
                procedure.take_command(data, round(self._errors(data)[0] / STEP_S))
                procedure.note_heard(now_s)
            procedure.advance(now_s + PLAN_S)
            if procedure.round_trip is not None:
                seen = Observable(round(now_s), 7, pseudorange_m=downlink(round(now_s)).pseudorange_m)
                self.ranges.append(procedure.round_trip.applied_to(seen))
                procedure.round_trip = None
            if self.connected and stop_when_connected:
                break
        self.ended_s = now_s
        return self

    @property
    def connected(self):
        return isinstance(self.procedure.state, Connected)

    @property
    def outcomes(self):
        return [one.outcome for one in self.procedure.records if isinstance(one, AccessAttempt)]

    def _aid(self, time_s):
        advance_us = 2e6 * (range_m(time_s) + self.error_m + self.error_mps * time_s) / C
        bound_us, rate_mps = 2e6 * 1.96 * self.sigma_m / C, RATE_MPS + self.error_mps
        aid = UplinkAid(7, self.may_transmit, advance_us, bound_us, rate_mps, self.sigma_mps, 0.0, 0.0)
        places = tuple(
            UplinkPlace(
                share, 2e6 * (range_m(time_s) + error_m) / C, 2e6 * 1.96 * sigma_m / C, RATE_MPS, 5.0, 0.0
            )
            for share, error_m, sigma_m in self.places
        )
        return replace(aid, places=places, ambiguous=bool(places))

    def _scheduled(self, kind, now_s):
        procedure, now = self.procedure, downlink(now_s)
        place = now.sent_s(now_s) + 0.02, procedure.aim(), procedure.prior, now, procedure.rules.cell
        self.sent.append(aimed(kind, 99, *place))
        return self.sent[-1]

    def _errors(self, sent):
        true_s = sent.time_s - (BIAS_M + DRIFT_MPS * sent.time_s) / C + self.gnb_offset_s
        late_s = true_s + range_m(sent.time_s + 2 * range_m(sent.time_s) / C) / C - sent.network_s
        return late_s, sent.frequency_offset_hz + sent.carrier_hz * (DRIFT_MPS - RATE_MPS) / C

    def _answer(self, sent, now_s):
        procedure, (late_s, error_hz), shape = self.procedure, self._errors(sent), sent.preamble.shape
        procedure.note_slot(read=self.trouble != "deaf")
        if self.trouble == "late preamble":
            procedure.note_late(sent.time_s)
        heard = -shape.repeats * REPEAT_S * 0.9 < late_s < shape.duration_s * 0.9
        if not heard or self.trouble in ("deaf", "late preamble") or self._random.random() < self.lost:
            return
        zone = 139 if self.rach is C2 else 27
        per_root, peak = 139 // zone, late_s / REPEAT_S * 139 - sent.preamble.shift
        peak += round(error_hz * REPEAT_S) * pow(sent.preamble.root, -1, 139)
        for shift in range(per_root):
            if (chips := (peak + shift * zone) % 139) < zone:
                index = sent.preamble_index // per_root * per_root + shift
                answer = mac.Answer(index, round(chips / 139 * REPEAT_S / STEP_S), 99)
                if procedure.take_response(mac.Response((answer,), self.backoff_ms), now_s, now_s):
                    self._grant(now_s)

    def _grant(self, now_s):
        for grant in range(self.grants):
            msg3 = self._scheduled("msg3", now_s + 1e-3 * grant)
            self.procedure.note_msg3(msg3, 0.01, now_s + 0.064)
            self.procedure.note_slot(read=True)
            late_s, error_hz = self._errors(msg3)
            if self.trouble == "late msg3":
                self.procedure.note_late(msg3.time_s)
            elif abs(late_s) < 0.29e-6 and abs(error_hz) < 2900:
                return self.procedure.connect(now_s)


def assert_ranges_are_true(run):
    for seen in run.ranges:
        assert abs(seen.timing_advance_us * 1e-6 * C / 2 - range_m(seen.time_s)) < 3 * seen.range_sigma_m


def test_the_first_preamble_goes_at_the_navigators_advance_and_gives_the_range():
    run = Run(error_m=400.0).until(1.0)

    assert run.outcomes == ["connected"]
    assert run.procedure.records[0].offset_us == pytest.approx(0, abs=1e-3)
    assert run.procedure.records[0].measured_us == pytest.approx(-2e6 * 400 / C, abs=0.04)
    assert len(run.ranges) == 1
    assert_ranges_are_true(run)


@pytest.mark.parametrize("repeats", [-2, 1, 3])
def test_an_answer_that_is_whole_repeats_off_gives_no_range_until_msg3_succeeds(repeats):
    run = Run(error_m=repeats * C * REPEAT_S / 2 + 100).until(3.0)

    assert run.connected
    assert run.outcomes[0] == "msg3_failed"
    assert len(run.outcomes) <= 2 * abs(repeats) + 1  # the nearest candidates come first
    assert len(run.ranges) == 1
    assert_ranges_are_true(run)


def test_each_retransmission_of_msg3_tries_the_next_repeat():
    run = Run(error_m=-2 * C * REPEAT_S / 2 + 100, grants=5).until(1.0)

    assert run.outcomes == ["connected"]
    assert run.procedure.records[0].msg3_grants in (4, 5)
    assert_ranges_are_true(run)


@pytest.mark.parametrize("trouble", ["deaf", "late preamble", "late msg3"])
def test_a_missed_slot_is_its_own_outcome_and_never_moves_the_search(trouble):
    run = Run(error_m=0.0, trouble=trouble, grants=3).until(0.9)

    assert len(run.outcomes) > 5
    assert set(run.outcomes) == {"missed_slot"}
    assert max(abs(sent.bias_m - BIAS_M - DRIFT_MPS * sent.time_s) for sent in run.sent) < 10


def test_no_preamble_goes_far_outside_the_bound():
    run = Run(error_m=0.0, sigma_m=42.0, lost=1.0).until(4.0)

    offsets_us = [abs(one.offset_us) for one in run.procedure.records if isinstance(one, AccessAttempt)]
    assert len(offsets_us) > 30
    assert 5 < max(offsets_us) < 3 * 0.55 + 8.01


@pytest.mark.parametrize(("offset_s", "named"), [(7.015e-6, True), (4e-6, False), (-7e-6, False)])
def test_a_delay_in_the_loop_is_overcome_and_fr2s_terrestrial_offset_is_named(offset_s, named):
    run = Run(error_m=30.0, sigma_m=42.0, gnb_offset_s=offset_s, grants=4).until(1.0)

    assert run.outcomes == ["connected"]
    warnings = [one.text for one in run.procedure.records if isinstance(one, Event) and one.warning]
    assert ["ta_offset_tc = 13792" in text for text in warnings] == [True] * named


def test_only_an_occasion_whose_window_holds_a_monitored_slot_is_used():
    run = Run(error_m=0.0, trouble="deaf", profile={"slots": (640, 30)}).until(0.9)

    rules = run.procedure.rules
    windows = [rules.response_slots(next(rules.schedule.occasions(5, one.network_s))) for one in run.sent]
    assert len(windows) > 3
    assert all(30 in {slot % 640 for slot in window} for window in windows)


def test_places_are_tried_in_turn_and_nothing_between_them():
    run = Run(0.0, 1e5, places=((0.6, 90e3, 50.0), (0.2, -40e3, 3e3), (0.2, 2e3, 3e3)), grants=5).until(1.0)

    errors_km = [(BIAS_M - sent.bias_m) / 1e3 for sent in run.sent if sent.kind == "preamble"]
    assert run.connected
    assert errors_km[0] == pytest.approx(90, abs=0.1)
    assert len(errors_km) <= 5
    assert all(min(abs(error_km - place_km) for place_km in (90, -40, 2)) < 6 for error_km in errors_km)


def test_an_ambiguous_place_is_searched_only_once_the_preambles_allowed_can_cover_it():
    wide, narrow = (Run(0.0, 1e5, places=((1.0, 0.0, sigma_m),)).until(0.1) for sigma_m in (47e3, 42e3))

    assert (len(wide.sent), narrow.connected) == (0, True)


@pytest.mark.parametrize("error_m", [3e3, 50e3])  # answered whole repeats off, or not at all
def test_a_false_place_is_left_alone_for_half_a_minute_and_earns_no_pause(error_m):
    run = Run(0.0, 1e5, places=((1.0, error_m, 200.0),)).until(45.0)

    assert [round(sent.time_s, -1) for sent in run.sent if sent.kind == "preamble"] == [0] * 4 + [30] * 4
    assert not [one for one in run.procedure.records if isinstance(one, Event)]


def test_an_answer_under_another_index_gives_the_timing_but_its_grant_is_left_alone():
    run = Run(error_m=500.0, sigma_m=300.0, rach=A1).until(1.0)

    assert run.outcomes == ["other_index", "connected"]
    assert [sent.kind for sent in run.sent] == ["preamble", "preamble", "msg3"]


def test_two_answers_give_the_frequency():
    run = Run(error_m=100.0, sigma_m=200.0, error_mps=60.0, sigma_mps=30.0).until(3.0)

    assert run.outcomes == ["msg3_failed", "connected"]


def test_a_navigator_that_is_five_sigmas_off_is_overcome():
    run = Run(error_m=15e3, error_mps=80.0, sigma_mps=20.0).until(20.0)

    assert run.connected
    assert_ranges_are_true(run)


def test_answers_that_a_wrong_frequency_has_moved_are_understood():
    run = Run(error_m=1000.0, error_mps=500.0, sigma_mps=40.0).until(8.0)  # 97 kHz off

    assert run.connected
    assert_ranges_are_true(run)


def test_lost_answers_only_delay_it():
    run = Run(error_m=1500.0, lost=0.6).until(10.0)

    assert run.connected
    assert "no_answer" in run.outcomes


def test_it_pauses_after_preamble_trans_max():
    run = Run(error_m=0.0, lost=1.0, rach=A1).until(6.0)

    assert len(run.sent) == 20  # and pauses of 2 s and 4 s
    assert run.sent[10].time_s - run.sent[9].time_s > 2.0
    assert [one.code for one in run.procedure.records if isinstance(one, Event)] == [
        EventCode.ACCESS_FAILED
    ] * 2


def test_it_backs_off_when_told_to():
    prompt, slow = (Run(error_m=3800.0, backoff_ms=ms).until(9.0) for ms in (0, 1920))

    assert slow.ended_s > prompt.ended_s + 1.0


def test_nothing_is_sent_without_the_navigators_leave():
    assert Run(error_m=0.0, may_transmit=False).until(1.0).sent == []


def test_waiting_sends_only_when_the_bound_fits_and_never_searches():
    assert Run(error_m=0.0, sigma_m=400.0, policy="wait").until(1.0).sent == []
    assert Run(error_m=300.0, sigma_m=250.0, policy="wait").until(1.0).outcomes == ["connected"]
    assert set(Run(error_m=900.0, sigma_m=250.0, policy="wait").until(3.0).outcomes) == {"msg3_failed"}


def test_commands_keep_the_timing_although_the_navigator_stays_wrong():
    run = Run(error_m=0.0, sigma_m=200.0, error_mps=12.0, sigma_mps=7.0).until(
        30.0, stop_when_connected=False
    )

    assert run.connected
    assert run.outcomes == ["connected"]
    assert len(run.ranges) == 31
    assert_ranges_are_true(run)


def test_the_answers_window_opens_after_the_occasion_and_k_mac():
    near, far = (rules_of(cell(C2), k_mac_ms=k_mac_ms) for k_mac_ms in (0, 6))
    occasion = next(near.schedule.occasions(1, 0.0))  # symbols 6 to 11 of slot 3

    assert near.response_slots(occasion) == range(4, 24)
    assert far.response_slots(occasion) == range(4 + 48, 24 + 48)


def test_a_modems_advance_is_placed_by_its_frame_number():
    frame_s = round(downlink(99.9).sent_s(99.9), 2)
    arrival_s = downlink(100.0).arrival_s(frame_s)
    advance = ModemAdvance(2e6 * range_m(arrival_s) / C, sfn=round(frame_s * 100) % 1024, time_s=100.0)

    tagged = modem_round_trip(advance, downlink(100.0), None)
    untagged = modem_round_trip(replace(advance, sfn=None), downlink(100.0), None)

    assert tagged.clock.bias_m == pytest.approx(BIAS_M + DRIFT_MPS * arrival_s, abs=0.01)
    assert abs(untagged.clock.bias_m - BIAS_M - DRIFT_MPS * 100.0) < 3 * untagged.bias_sigma_m


@pytest.mark.parametrize(
    ("sib1", "cause"),
    [
        (replace(cell(C2), barred_for_ntn=True), "cellBarredNTN"),
        (replace(cell(C2), barred_for_fixed_vsat=False), "mobile VSAT"),
        (cell(None), "no random access"),
        (replace(cell(C2), tdd=True), "TDD"),
        (cell(replace(C2, restricted_set="A")), "restricted set"),
        (cell(replace(C2, sequence_length=571)), "length 571"),
    ],
)
def test_a_cell_that_is_barred_or_not_supported_is_refused_with_the_cause(sib1, cause):
    with pytest.raises(InputError, match=cause):
        rules_of(sib1, "mobile")


def test_the_rounding_of_commands_averages_out():
    means = []
    for error_m in (0.0, 2.5, 5.0, 7.5):  # across one step
        ranges = Run(error_m, sigma_m=200.0).until(30.0, stop_when_connected=False).ranges
        errors = [(one.timing_advance_us * 1e-6 - 2 * range_m(one.time_s) / C) / STEP_S for one in ranges]
        means.append(sum(errors) / len(errors))

    assert max(means) - min(means) < 0.25  # five sigmas of a mean; at a steady timing it is 0.75


@pytest.mark.parametrize("ambiguous", [False, True])
def test_the_first_commands_do_not_spoil_the_frequency_at_which_msg3_was_decoded(ambiguous):
    """So soon after Msg3, a step's rounding is a large drift. A mirror may be sure of a wrong one."""
    worst_hz = 0.0
    for error_m in range(10):  # across one step
        run = Run(error_m, sigma_m=200.0, error_mps=8.0, sigma_mps=500.0).until(1.0)
        for since_s in (0.1, 0.35, 0.85, 1.85, 2.85):
            data = run._scheduled("data", now_s := run.ended_s + since_s)
            late_s, error_hz = run._errors(data)
            worst_hz = max(worst_hz, abs(error_hz))
            run.procedure.take_command(data, round(late_s / STEP_S))
            aid = run._aid(now_s)
            if ambiguous:
                aid = replace(aid, ambiguous=True, range_rate_mps=RATE_MPS - 40, range_rate_sigma_mps=3.0)
            run.procedure.take_prior(OpenLoop.from_aid(aid, now_s, downlink(now_s)), now_s)

    assert worst_hz < 2900


@pytest.mark.parametrize(
    ("symbols", "sigma_mps", "shifts_khz"), [(7, 50.0, [-8, 0, 8]), (1, 50.0, [0] * 3), (7, 2.0, [0] * 3)]
)
def test_a_missed_acknowledgement_is_retuned_only_if_the_frequency_can_be_the_cause(
    symbols, sigma_mps, shifts_khz
):
    run, errors_khz = Run(0.0, sigma_m=200.0, sigma_mps=sigma_mps).until(1.0), []
    for _ in range(3):
        run.procedure.note_missed_ack(symbols * 125e-6 / 14)
        errors_khz.append(run._errors(run._scheduled("ack", run.ended_s))[1] / 1e3)

    assert sorted(errors_khz) == pytest.approx(shifts_khz, abs=0.1)
    assert errors_khz[-1] == pytest.approx(0, abs=0.1)
