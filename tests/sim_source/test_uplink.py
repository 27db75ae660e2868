"""The uplink's path against a light-time solution in an inertial frame, and the gNB's rules."""

import math
from dataclasses import replace

import numpy as np
import pytest

from ntnfix.ntn_core.constants import EARTH_ROTATION_RAD_PER_S
from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS as C
from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages import wire
from ntnfix.ntn_core.messages.dwells import DWELL, Plan
from ntnfix.ntn_core.messages.uplink import UplinkSignal
from ntnfix.ntn_core.nr import mac
from ntnfix.ntn_core.nr.channels.prach import Preamble, Shape
from ntnfix.sim_source.channel.carriers import Seconds
from ntnfix.sim_source.channel.uplink_channel import BeamArrival, UplinkChannel
from ntnfix.sim_source.draws import Draws
from ntnfix.sim_source.gnb import beams
from ntnfix.sim_source.gnb.cell import cell_layout
from ntnfix.sim_source.gnb.random_access import RandomAccessGnb
from ntnfix.sim_source.scenario import MIDDLE, Scenario
from ntnfix.sim_source.settings import SimSettings

CARRIER_HZ = 30e9
SIGNAL = UplinkSignal("data", 0.0, CARRIER_HZ, 0.0, 0.0, 0.0, 0, 0, 0.0, 0, 0.0, 0.0)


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
    plan = Plan(0, 1, np.empty(0, DWELL), uplink=(replace(SIGNAL, kind="preamble", preamble=preamble),))
    message = wire.unpack(wire.pack("plan", **wire.plan_fields(plan)))
    assert wire.plan_in(message).uplink == plan.uplink

    fields = message["uplink"][0]["preamble"]
    (fields[part] if part else fields).update(change)

    with pytest.raises(InputError, match="no preamble has"):
        wire.plan_in(message)


class Cell:
    """A gNB that has been sent one punctual preamble."""

    def __init__(self, **access):
        settings = SimSettings(network={"ephemeris": "air"}, access=access)
        self.blocks = []
        sib1 = cell_layout(settings, 0).sib1
        self.gnb = RandomAccessGnb(
            sib1, settings.access, Draws(0), lambda *sent: self.blocks.append(sent[-1])
        )
        occasion = next(self.gnb.schedule.occasions(2, 0.0))
        self.arrival = BeamArrival(0, 7, 2, occasion.start_s + 1e-6, 0.0, 90.0, 0.01)
        self.gnb.hear_preamble(self.gnb.schedule.preambles.preamble(11, occasion.shape), self.arrival)

    def reply(self, kind, slot_s, late_s=0.0, **change):
        rnti = mac.decode_response(self.blocks[0]).answers[0].temporary_rnti
        arrival = self.arrival._replace(network_s=slot_s + late_s, **change)
        return self.gnb.hear_scheduled(replace(SIGNAL, kind=kind, rnti=rnti, network_s=slot_s), arrival)


def test_the_response_holds_the_index_the_delay_and_the_back_off():
    response = mac.decode_response(Cell(backoff_ms=40).blocks[0])

    assert [(one.preamble_index, one.advance_steps) for one in response.answers] == [(11, 15)]  # 1 µs
    assert response.backoff_ms == 40
    assert Cell(lost_responses=1.0).blocks == []


@pytest.mark.parametrize(
    "wrong",
    [{"late_s": 0.31e-6}, {"late_s": -0.31e-6}, {"frequency_error_hz": 3100.0}, {"pci": 8}, {"cn0_dbhz": 60}],
)
def test_msg3_must_arrive_in_the_prefix_in_tune_and_in_its_own_cell(wrong):
    cell = Cell()

    assert cell.reply("msg3", 0.1, **wrong) is None
    assert cell.reply("msg3", 0.1, late_s=0.28e-6, frequency_error_hz=2900.0) is not None


def test_commands_come_every_ten_seconds_and_sooner_if_the_timing_slips():
    cell = Cell()
    cell.reply("msg3", 0.1)

    steps = [cell.reply("data", 0.1 + second, 0.1e-6).advance_steps for second in range(1, 21)]

    assert steps == ([None] * 9 + [2]) * 2
    assert cell.reply("data", 21.0, -0.2e-6).advance_steps == -3
    assert cell.reply("data", 22.0, 2.1e-6) is None
