"""The cells' own SIB1 and SIB19, read back by the decoder that reads OpenAirInterface's recordings."""

import math

import numpy as np
import pytest

from ntnfix.ntn_core.constants import FRAME_S
from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.dwells import DWELL
from ntnfix.ntn_core.messages.records import Sib19Message
from ntnfix.ntn_core.nr.channels.pbch import Pbch
from ntnfix.ntn_core.nr.rrc import sib19
from ntnfix.ntn_core.nr.satellite_bands import SATELLITE_BANDS
from ntnfix.rx.acquisition.searcher import Searcher
from ntnfix.rx.decoding.cell_timing import CellTiming
from ntnfix.rx.decoding.reader import SiReader
from ntnfix.sim_source.channel.carriers import Seconds
from ntnfix.sim_source.gnb.common_channels import Message, assignment
from ntnfix.sim_source.scenario import Scenario
from ntnfix.sim_source.settings import SimSettings
from ntnfix.sim_source.simulator import Simulator
from tests.sim_source.gnb.test_system_information import range_error_m
from tests.support.simulated_iq import C, as_complex, dwell, look, serving, truths, uv_of


def on_air(**given):
    network = {"ephemeris": "air"} | given.pop("network", {})
    errors = {"satellite_clock_m": 0, "ephemeris_m": 0, "ephemeris_mps": 0, "mount_deg": 0}
    defaults = {"seed": 3, "snr_db": 3.0, "error_budget": errors, "signal": {"traffic_load": 1.0}}
    return SimSettings(**defaults | given, network=network)


class Listener:
    """Finds the MIB in the samples, and takes the direction and the timing from the truth at 1 s."""

    def __init__(self, settings):
        self.simulator, self.truth = Simulator(settings), truths(settings, 1)[1]
        self.satellite, info = serving(self.truth), self.simulator.info
        rate_hz, self.scs_hz = info.sample_rate_hz, settings.signal.scs_khz * 1e3
        self.now = round(rate_hz)
        burst = self.look(self.now, round(1.1e-3 * settings.signal.ssb_period_ms * rate_hz)).sum(axis=0)
        offset_hz = settings.signal.ssb_offset_hz
        speed = self.satellite.pseudorange_rate_mps / C
        searcher = Searcher(
            rate_hz, info.center_frequency_hz, self.scs_hz, offset_hz, 25e-6 * settings.carrier_hz
        )
        self.pbch: Pbch = next(
            found.pbch
            for found in searcher.search(
                burst, pci=self.satellite.pci, cfo_hz=-speed * settings.carrier_hz, cfo_span_hz=2e3
            )
            if found.pbch and found.pbch.ssb_index == self.satellite.ssb_index
        )
        sent_s = (1 - self.satellite.pseudorange_m / C) % (1024 * FRAME_S)
        frame = math.floor(sent_s / FRAME_S)
        frame_sample = rate_hz * (1 - (sent_s - frame * FRAME_S) * (1 + speed))
        self.timing = CellTiming(
            rate_hz,
            info.center_frequency_hz,
            offset_hz,
            frame,
            frame_sample,
            speed,
            -speed * settings.carrier_hz,
        )
        self.reader = SiReader(self.satellite.pci, self.pbch, self.scs_hz, self.timing)

    def look(self, start, length):
        self.now = start + length
        return look(self.simulator, dwell(start, length, uv_of(self.satellite)))

    def read_next(self):
        """Return the first transmission in the occasions of the message that is wanted next."""
        for occasion in self.reader.occasions(
            self.timing, self.now, self.now + round(0.17 * self.timing.sample_rate_hz)
        ):
            samples = self.look(occasion.start, occasion.length)
            if read := self.reader.read(self.timing, occasion, samples, occasion.start):
                return read[0]
        return None


@pytest.mark.parametrize(
    "given",
    [
        {},
        {"array": "hybrid", "signal": {"ssb_period_ms": 5, "ssb_offset_hz": -2.88e6}, "seed": 4},
        {"array": "dish", "signal": {"ssb_period_ms": 20}, "sample_rate_hz": 50e6, "seed": 5},
        {"signal": {"scs_khz": 15, "ssb_period_ms": 20}, "carrier_hz": 2185.05e6, "sample_rate_hz": 7.68e6},
        {"signal": {"scs_khz": 30}, "carrier_hz": 2490.15e6, "sample_rate_hz": 15.36e6},
        {"signal": {"beam_hopping_ms": 40}},
    ],
    ids=["analog", "hybrid", "dish", "15 kHz", "30 kHz", "hopping"],
)
def test_sib1_leads_to_a_sib19_that_gives_the_true_range(given):
    listener = Listener(on_air(**given))

    first, second = listener.read_next(), listener.read_next()

    assert (first.kind, second.kind) == ("sib1", "sib19")
    assert second.time_s < 1.2
    content = sib19.decode(second.block)
    assert abs(range_error_m(content.config, listener.truth, listener.satellite)) < 1.5
    assert len(content.neighbours) == 2
    cell = listener.reader.sib1
    assert listener.satellite.ssb_index in cell.ssb_indices
    assert cell.uplink_hz == pytest.approx(SATELLITE_BANDS[cell.band].uplink_middle_hz, rel=0.05)
    assert not any(
        isinstance(record, Sib19Message) for record in listener.simulator.advance(3 * listener.now)
    )


def test_the_default_rate_holds_coreset_zero_and_a_given_one_is_kept():
    assert (on_air().sample_rate_hz, SimSettings().sample_rate_hz) == (61.44e6, 30.72e6)
    with pytest.raises(InputError, match="too narrow"):
        Listener(on_air(sample_rate_hz=30.72e6))


@pytest.mark.parametrize(("scs_khz", "cause"), [(15, "leave no room"), (240, "240 kHz")])
def test_a_signal_without_room_for_them_is_refused(scs_khz, cause):
    with pytest.raises(InputError, match=cause):
        Simulator(on_air(signal={"scs_khz": scs_khz}))


def test_a_missing_sib19_is_not_sent():
    listener = Listener(on_air(faults=[{"kind": "missing_sib19", "start_s": 0}]))

    assert listener.read_next().kind == "sib1"
    assert listener.read_next() is None


def test_a_message_is_sent_in_its_slot_under_its_rnti():
    settings = on_air()
    listener = Listener(settings)
    now = listener.timing.slot_at(120e3, listener.read_next().time_s * settings.sample_rate_hz)
    carrier, reader = Seconds(Scenario(settings))[1].carriers[0], listener.reader
    slot = next(reader.link_pattern()[0].slots(now + 10, now + 1000))

    message = Message(assignment(8, reader.zero)[0], 77, b"8 octets")
    listener.simulator.common.send(slot, carrier["pass_id"], carrier["pci"], reader.ssb_index, message)

    start, length = reader.span(listener.timing, slot)
    samples = listener.look(start, length)
    assert reader.read_response(listener.timing, slot, 77, samples, start)[0][1][:8] == b"8 octets"
    assert reader.read_response(listener.timing, slot, 78, samples, start) == []


def test_a_stream_holds_the_samples_that_a_dwell_gets():
    settings = on_air(signal={"traffic_load": 0.0})
    listener = Listener(settings)
    (occasion,) = listener.reader.occasions(listener.timing, listener.now, listener.now + 1_228_800)[:1]
    start, length, lead = occasion.start, occasion.length, 100_000
    aim = dwell(start - lead, lead + length, uv_of(listener.satellite))

    simulator = Simulator(settings)
    parts = [
        simulator.stream(start - lead, lead + 3000, aim),
        simulator.stream(start + 3000, length - 3000, np.empty(0, DWELL)),
    ]

    streamed = as_complex(np.concatenate(parts))[:, lead:]
    assert np.std(streamed - listener.look(start, length)) < 0.02 * np.std(streamed)
    assert listener.reader.read(listener.timing, occasion, streamed, start)[0].kind == "sib1"
