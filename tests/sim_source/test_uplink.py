"""The uplink's path against a light-time solution in an inertial frame, and our gNB's MAC."""

import math
from dataclasses import replace

import numpy as np
import pytest

from ntnfix.ntn_core.constants import EARTH_ROTATION_RAD_PER_S
from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS as C
from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages import wire
from ntnfix.ntn_core.messages.dwells import DWELL, Plan
from ntnfix.ntn_core.messages.uplink import Transmission, UplinkSignal
from ntnfix.ntn_core.nr import mac
from ntnfix.ntn_core.nr.cell_profile import CellProfile
from ntnfix.ntn_core.nr.channels import prach
from ntnfix.ntn_core.nr.channels.dci import UplinkDci
from ntnfix.ntn_core.nr.channels.prach import Preamble, Shape
from ntnfix.ntn_core.nr.channels.pucch import ack_pucch
from ntnfix.ntn_core.nr.channels.pusch import granted_pusch, msg3_pusch
from ntnfix.ntn_core.nr.rrc.sib19 import NtnConfig
from ntnfix.sim_source.channel.carriers import Seconds
from ntnfix.sim_source.channel.uplink_air import UplinkAir, resampled
from ntnfix.sim_source.channel.uplink_channel import BeamArrival, UplinkChannel
from ntnfix.sim_source.draws import Draws
from ntnfix.sim_source.gnb import beams
from ntnfix.sim_source.gnb.cell import UPLINK_RBS, cell_layout
from ntnfix.sim_source.gnb.mac import CellMac
from ntnfix.sim_source.gnb.uplink.prach import PrachDetector
from ntnfix.sim_source.scenario import MIDDLE, Scenario
from ntnfix.sim_source.settings import SimSettings

CARRIER_HZ = 30e9
SIGNAL = Transmission(0.0, 15.36e6, CARRIER_HZ, 0.0, 0.0, np.ones(4, np.complex64))
IDENTITY = b"ntnfix"


def world(**settings):
    """Return a scenario without errors, its second 3, the serving link, and a signal aimed along that."""
    scenario = Scenario(SimSettings(seed=5, impairments=False, clock={"kind": "ideal"}, **settings))
    second = Seconds(scenario)[3]
    link = next(link for link in second.links[MIDDLE] if link["serving"])
    level = math.cos(link["elevation_rad"])
    u, v = level * math.sin(link["azimuth_rad"]), level * math.cos(link["azimuth_rad"])
    return scenario, second, link, replace(SIGNAL, u=u, v=v)


@pytest.mark.parametrize("payload", ["regenerative", "transparent"])
def test_the_delay_and_the_doppler_are_those_of_light_in_an_inertial_frame(payload):
    scenario, second, link, signal = world(network={"payload": payload})

    def flight(sent_s):
        """Return the time to the satellite, in the inertial frame that is ECEF at `sent_s`, and its state."""
        flight_s = 0.0
        for _ in range(5):
            state = second.stretch.satellite_states(link["satellite"][None], np.array([sent_s + flight_s]))
            turned = complex(*state[0, :2]) * np.exp(1j * EARTH_ROTATION_RAD_PER_S * flight_s)
            flight_s = math.dist((turned.real, turned.imag, state[0, 2]), link["terminal_ecef_m"]) / C
        return flight_s, state

    (arrival,) = UplinkChannel(scenario, CARRIER_HZ).arrivals(signal, second, 0.0, all_beams=False)

    flight_s, state = flight(3.0)
    expected_s = scenario.network_start_s + 3.0 + flight_s + scenario.feeder_range_m(state)[0] / C
    assert arrival.network_s == pytest.approx(expected_s, abs=0.3 / C)
    stretch = (flight(3.05)[0] - flight(2.95)[0]) / 0.1
    assert arrival.frequency_error_hz == pytest.approx(-CARRIER_HZ * stretch / (1 + stretch), abs=10)


def test_the_budget_is_set_2s_and_a_beam_that_points_elsewhere_is_not_heard():
    scenario, second, link, signal = world()
    channel = UplinkChannel(scenario, CARRIER_HZ)

    best, *others = channel.arrivals(signal, second, 0.0, all_beams=True)

    free_space_db = 92.45 + 20 * math.log10(30 * link["range_m"] / 1e3)
    losses_db = free_space_db + 0.25 / math.sin(link["elevation_rad"])
    losses_db -= beams.beam_gain_db(link["beam"], link["beam_uv"])
    assert best.cn0_dbhz == pytest.approx(3 + 43.2 - losses_db + 5 + 228.6, abs=0.05)
    assert len({one.ssb_index for one in (best, *others)}) == 7
    assert channel.arrivals(replace(signal, u=signal.u + 1 / 32), second, 0.0, False) == []  # the first null


@pytest.mark.parametrize(
    ("part", "change"), [("shape", {"scs_hz": 0}), ("shape", {"repeats": 10**9}), (None, {"root": 2**62})]
)
def test_a_plan_with_an_impossible_preamble_is_refused(part, change):
    preamble = Preamble(Shape(139, 120e3, 1e-6, 2, 0.0), 1, 0)
    sent = UplinkSignal("preamble", 0.0, CARRIER_HZ, 0.0, 0.0, 0.0, 0, 0, 0.0, 0, 0.0, 0.0, 0, preamble)
    plan = Plan(0, 1, np.empty(0, DWELL), uplink=(sent,))
    message = wire.unpack(wire.pack("plan", **wire.plan_fields(plan)))
    assert wire.plan_in(message).uplink == plan.uplink

    fields = message["uplink"][0]["preamble"]
    (fields[part] if part else fields).update(change)

    with pytest.raises(InputError, match="no preamble has"):
        wire.plan_in(message)


@pytest.mark.parametrize(
    "change", [{"samples": b"123"}, {"sample_rate_hz": 1234.5}, {"time_s": None}, {"samples": b"\xff" * 8}]
)
def test_a_transmission_crosses_the_wire_unless_it_is_damaged(change):
    message = wire.unpack(wire.pack("transmission", **wire.transmission_fields(replace(SIGNAL, v=0.5))))
    assert (wire.transmission_in(message).v, wire.transmission_in(message).samples.tolist()) == (0.5, [1] * 4)

    with pytest.raises(InputError):
        wire.transmission_in(message | change)


@pytest.mark.parametrize("rate_hz", [1.28e6, 7.68e6])
def test_a_resampled_preamble_is_the_one_that_is_made_at_that_time_and_frequency(rate_hz):
    preamble = Preamble(shape := Shape(839, 1250.0, 103.125e-6, 1, -419 * 1250.0), 129, 0)
    sent = replace(SIGNAL, sample_rate_hz=1.28e6, samples=prach.waveform(preamble, 1.28e6, 1156))
    count = round(shape.duration_s * rate_hz)

    ours = resampled(sent, rate_hz, count, 12.345e-6, 31e3)

    direct = prach.waveform(preamble, rate_hz, count, 12.345e-6, -31e3)
    assert abs(np.vdot(ours, direct)) == pytest.approx(np.vdot(direct, direct).real, rel=0.005)


class Cell:
    """A gNB that has been sent one preamble, 1 µs late. It gets nothing but IQ."""

    def __init__(self, **access):
        settings = SimSettings(network={"ephemeris": "air"}, access=access)
        layout, self.air, self.messages = cell_layout(settings, 0), UplinkAir(Draws(0), 0.0), []
        self.cell = CellProfile.from_broadcast(7, layout.zero, layout.sib1, NtnConfig(k_offset_ms=31))
        parts = settings.access, self.air, Draws(0), PrachDetector(layout.prach.preambles)
        self.mac = CellMac((0, 7), self.cell, layout, *parts, lambda *sent: self.messages.append(sent))
        occasions = layout.prach.occasions(2, 0.07)
        occasion = next(one for one in occasions if layout.link_slots[1] in layout.response_slots(one))
        preamble, centre_hz = layout.prach.preambles.preamble(11, occasion.shape), occasion.shape.centre_hz
        samples = prach.waveform(preamble, 30.72e6, 1300, 0.0, centre_hz)
        self._arrive(samples, 30.72e6, occasion.start_s + 1e-6, centre_hz)
        self.mac.hear_occasion(2, occasion)

    def _arrive(self, samples, rate_hz, network_s, centre_hz, **change):
        arrival = BeamArrival(0, 7, 2, network_s, centre_hz, 85.0, 0.01)._replace(**change)
        self.air.add(replace(SIGNAL, sample_rate_hz=rate_hz, samples=samples), [arrival])

    def reply(self, late_s=0.0, off_hz=0.0, **change):
        """Answer the last message, and return the next one; None if the gNB has given up."""
        slot, _, (dci, rnti, block, own) = self.messages[-1]
        if not own:
            (answer,) = mac.decode_response(block).answers
            grant = mac.unpack_grant(answer.uplink_grant, UPLINK_RBS)
            channel = msg3_pusch(self.cell, slot, grant, answer.temporary_rnti)
        else:
            channel = (
                ack_pucch(self.cell, slot, dci, 0, 8) if block else granted_pusch(self.cell, slot, dci, rnti)
            )
        content = bool(own and block) or mac.encode_uplink(mac.UplinkPdu(IDENTITY), channel.size_bits // 8)
        rate_hz, centre_hz = channel.baseband_rate_hz, channel.centre_hz
        samples = channel.modulate(
            channel.elements(content), rate_hz, channel.slot_samples(rate_hz), 0, centre_hz
        )
        self._arrive(samples, rate_hz, channel.slot_start_s + late_s, centre_hz + off_hz, **change)
        count = len(self.messages)
        while len(self.messages) == count and (slot := self.mac.next_slot()) is not None:
            self.mac.serve(slot)
        return self.messages[-1][2] if len(self.messages) > count else None


def test_the_response_holds_the_index_the_delay_and_the_back_off():
    response = mac.decode_response(Cell(backoff_ms=40).messages[0][2].block)

    assert [(one.preamble_index, one.advance_steps) for one in response.answers] == [(11, 15)]  # 1 µs
    assert response.backoff_ms == 40
    assert Cell(lost_responses=1.0).messages == []


@pytest.mark.parametrize(
    "wrong", [{"late_s": 8.33e-6}, {"late_s": -8.33e-6}, {"off_hz": 60e3}, {"pci": 8}, {"cn0_dbhz": 55}]
)
def test_a_msg3_that_is_mistimed_out_of_tune_or_weak_is_granted_again(wrong):
    cell = Cell()

    assert isinstance(cell.reply(**wrong).dci, UplinkDci)
    assert mac.decode_downlink(cell.reply(late_s=0.2e-6).block) == mac.DownlinkPdu(IDENTITY, 3)


def test_the_gnb_gives_up_on_a_msg3_or_an_acknowledgement_that_never_comes():
    deaf, mute = Cell(), Cell()
    msg4 = mute.reply()

    assert [deaf.reply(pci=8) is None for _ in range(5)] == [False] * 4 + [True]
    assert [mute.reply(pci=8) for _ in range(4)] == [msg4] * 3 + [None]


@pytest.mark.parametrize(("interval_s", "count"), [(1.0, 10), (5.0, 2)])
def test_commands_say_how_late_a_pusch_was_and_follow_the_terminal_to_another_beam(interval_s, count):
    cell = Cell(command_interval_s=interval_s)
    while cell.messages[-1][0] < 13 * 8000:
        cell.reply(-0.13e-6, ssb_index=4)

    settled = [(beam, one.block) for slot, beam, one in cell.messages if 3 * 8000 <= slot < 13 * 8000]
    assert [(beam, mac.decode_downlink(block).advance_steps) for beam, block in settled if block] == [
        (4, -2)
    ] * count


@pytest.mark.parametrize(
    ("settings", "period_slots"),
    [
        ({}, 640),
        ({"carrier_hz": 2185.25e6, "signal": {"ssb_period_ms": 20}}, 80),
        ({"signal": {"beam_hopping_ms": 160, "ssb_period_ms": 160}}, 1280),
        ({"access": {"response_window_slots": 4}}, 1),
    ],
)
def test_the_search_space_is_sparse_if_that_serves_every_ssb(settings, period_slots):
    layouts = (
        cell_layout(SimSettings(network={"ephemeris": "air"}, **settings), phase) for phase in range(4)
    )
    sib1 = next(filter(None, layouts)).sib1

    assert sib1.search_space(sib1.ra_search_space_id).period_slots == period_slots
