"""The link against OpenAirInterface's recorded answers. The recordings say when each signal had to leave."""

from dataclasses import replace
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest

from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS as C
from ntnfix.ntn_core.messages.dwells import DWELL, Batch, StreamInfo, clipped
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.uplink import UplinkAid
from ntnfix.ntn_core.nr import mac
from ntnfix.ntn_core.nr.cell_profile import TC_S
from ntnfix.ntn_core.nr.channels.dci import PdcchOrder
from ntnfix.ntn_core.nr.rrc import setup
from ntnfix.rx.control.cells.published import DownlinkTiming
from ntnfix.rx.decoding.reader import SlotContent
from ntnfix.rx.link.cell_rules import CellRules
from ntnfix.rx.link.downlink import SlotGatherer
from ntnfix.rx.link.grants import GrantFollower
from ntnfix.rx.link.random_access import Connected, Procedure, Waiting
from ntnfix.rx.link.timing import OpenLoop, TimingCandidate
from ntnfix.rx.link.uplink import aimed
from tests.support.accesses import NAMES, recorded_access


class Terminal:
    """It has sent the recorded preamble, as late as that was, and draws the recorded identity."""

    def __init__(self, access, monkeypatch, **profile):
        self.access, (prach,) = access, access.events("prach")
        offset_s = 13792 * TC_S if access.scs_hz > 30e3 else access.cell.ta_offset_s
        cell = replace(access.cell, ta_offset_s=offset_s, **profile)
        self.rules = rules = CellRules.from_sib1(access.reader.sib1, cell, access.reader.link_pattern)
        self.procedure = Procedure(rules, "wait")
        self.grants = GrantFollower(self.procedure)
        self.delay_s = access.truth["one_way_delay_samples"] / access.rate_hz
        late_s, now = prach["late_samples"] / access.rate_hz, self.downlink(prach)
        # The procedure takes a preamble to be half a window late on purpose.
        advance_s = 2 * self.delay_s - late_s + rules.limits.window_m / C
        aid = UplinkAid(cell.pci, True, 1e6 * advance_s, 1.0, 0.0, 1.0, 0.0, 0.0)
        self.procedure.prior = prior = OpenLoop.from_aid(aid, now.time_s, now)
        occasions = rules.schedule.occasions(0, access.slot(prach) * cell.uplink_slot_s)
        start_s = next(one for one in occasions if one.ra_rnti == prach["ra_rnti"]).start_s
        sent = aimed(
            "preamble", prach["ra_rnti"], start_s, TimingCandidate(prior.clock, 1.0), prior, now, cell
        )
        self.procedure.note_preamble(replace(sent, preamble_index=prach["preamble_index"]), now, 1)
        identity = bytes.fromhex(access.events("msg3")[0]["mac"][0]["hex"])
        monkeypatch.setattr(setup, "setup_request", lambda _: identity)

    def downlink(self, event):
        end_s = (self.access.slot(event) + 1) * self.rules.cell.downlink_slot_s + self.delay_s
        return DownlinkTiming(self.access.truth["pci"], 0, end_s, C * self.delay_s, 0.0, 0.0, 0.0, 0.0)

    def hear(self, *kinds, change=lambda content: content):
        for event in self.access.events(*kinds):
            self.grants.take(self.access.slot(event), change(self.access.read(event)), self.downlink(event))
        return self


def with_pdu(pdu):
    return lambda content: content._replace(
        blocks=[content.blocks[0]._replace(data=mac.encode_downlink(pdu))]
    )


@pytest.fixture
def granted(shared, monkeypatch):
    return Terminal(recorded_access(shared, "n254_15k"), monkeypatch).hear("rar")


@pytest.mark.parametrize("name", NAMES)
def test_msg3_and_its_acknowledgement_leave_when_the_gnb_expects_them(shared, monkeypatch, name):
    access = recorded_access(shared, name)
    terminal = Terminal(access, monkeypatch).hear("rar", "msg3_retransmission_grant", "msg4")

    assert isinstance(terminal.procedure.state, Connected)
    for burst, event in zip(terminal.grants.bursts, access.events("msg3", "msg4_ack"), strict=True):
        # The gNB's own estimate from format 0 was two steps too large.
        due_s, step_s = event["slot_global_index"] / access.rate_hz, access.cell.advance_step_s
        assert burst.signal.time_s == pytest.approx(due_s, abs=2.5 * step_s)


def test_a_command_measures_the_last_pusch_and_counts_once(granted):
    access, procedure = granted.access, granted.procedure
    (command,) = access.events("timing_advance_command")
    granted.hear("msg4")
    for event in access.events("ul_grant"):
        if access.slot(event) < access.slot(command):
            granted.grants.take(access.slot(event), access.read(event), granted.downlink(event))
    last = [one.signal for one in granted.grants.bursts if one.channel.slot < access.slot(command)][-1]

    granted.hear("timing_advance_command")

    assert last.kind == "data"
    steps = command["t_a"] - 31
    assert procedure.round_trip.clock.bias_m == pytest.approx(last.bias_m - steps * granted.rules.step_m)
    procedure.round_trip = None
    assert granted.hear("timing_advance_command").procedure.round_trip is None


@pytest.mark.parametrize(
    ("identity", "sdus", "outcome", "sent"),
    [(bytes(6), (), "contention_lost", ["msg3"]), (None, ((0, b"\0"),), "rejected", ["msg3", "ack"])],
)
def test_a_msg4_may_name_another_terminal_or_refuse(granted, identity, sdus, outcome, sent):
    granted.hear("msg4", change=with_pdu(mac.DownlinkPdu(identity or setup.setup_request(0), sdus=sdus)))

    assert isinstance(granted.procedure.state, Waiting)
    assert granted.procedure.records[0].outcome == outcome
    assert [burst.signal.kind for burst in granted.grants.bursts] == sent


@pytest.mark.parametrize(
    "change",
    [with_pdu(mac.DownlinkPdu(sdus=(setup.RELEASE,))), lambda _: SlotContent([], [], [PdcchOrder()])],
)
def test_a_release_or_an_order_starts_the_access_again_and_other_data_does_not(granted, change):
    assert isinstance(granted.hear("msg4", "dl_data").procedure.state, Connected)

    granted.hear("timing_advance_command", change=change)

    assert isinstance(granted.procedure.state, Waiting)
    assert granted.procedure.records[-1].code is EventCode.UPLINK_LOST


def test_a_slot_that_cannot_be_met_is_missed_and_k_offset_is_named(shared, monkeypatch):
    terminal = Terminal(recorded_access(shared, "n254_15k"), monkeypatch, k_offset_ms=9).hear("rar")
    terminal.procedure.advance(1e3)

    warning, attempt = terminal.procedure.records
    assert terminal.grants.bursts == []
    assert "K_offset of 9 ms leaves 1.3 ms" in warning.text  # the recording's 32.3 ms, less 31
    assert (attempt.outcome, attempt.msg3_grants, attempt.missed_slots) == ("missed_slot", 1, 1)


def test_slots_are_the_same_however_the_stream_is_cut(granted):
    cell = SimpleNamespace(pci=1, sent_s=lambda time_s: time_s - 0.0103, arrival_s=lambda s: s + 0.0103)
    info, stream = StreamInfo(1e5), np.arange(1.0, 3001.0).astype(np.complex64)
    spans = (1000, 170), (1175, 625), (1900, 600)
    dwells = np.array([(*span, 0, 0, 1, 3, 1, -3) for span in spans], DWELL)

    def gathered(*cuts):
        slots, gatherer = [], SlotGatherer(info, cell, granted.rules)
        for start, end in pairwise(cuts):
            windows = clipped(dwells, start, end)
            pieces = [
                stream[first : first + length] for first, length in windows[["start", "length"]].tolist()
            ]
            slots += gatherer.completed(
                Batch(start, end, windows, np.concatenate([[], *pieces])[None]), start
            )
        return [(slot.number, None if slot.samples is None else slot.samples.tolist()) for slot in slots]

    whole = gathered(1000, 2500)
    assert gathered(1000, 1001, 1130, 1172, 1555, 1850, 1851, 2499, 2500) == whole
    assert [number for number, samples in whole if samples is None] == [8]  # which the gap mostly fills
    assert whole[1][1] == [[*range(1131, 1171), *[0] * 5, *range(1176, 1231)]]
