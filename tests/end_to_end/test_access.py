"""Random access through the whole chain: with every step as IQ."""

import json
from dataclasses import fields, replace

import numpy as np
import pytest
from sigmf import sigmffile

from ntnfix.nav import navigator as live
from ntnfix.nav.models.aiding import Prior
from ntnfix.nav.navigator import Navigator
from ntnfix.nav.settings import NavSettings
from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.messages.records import Event, Fix, Observable, Truth
from ntnfix.ntn_core.messages.uplink import AccessAttempt, ModemAdvance, UplinkLog
from ntnfix.ntn_core.nr.channels import prach
from ntnfix.ntn_core.nr.channels.pusch import Pusch
from ntnfix.rx.loop import ReceiverLoop
from ntnfix.rx.settings import RxSettings
from ntnfix.sim_source.gnb.uplink import pucch
from ntnfix.sim_source.gnb.uplink.prach import PrachDetector
from ntnfix.sim_source.gnb.uplink.pusch import receive_pusch
from ntnfix.sim_source.settings import SimSettings
from ntnfix.tools.runtime.chain import run_chain
from ntnfix.tools.runtime.simulation import configured
from ntnfix.tools.study.experiments.access import CASES, case_jobs
from ntnfix.tools.study.experiments.passes import numbered_site, under
from ntnfix.tools.study.settings import StudySettings
from tests.support.processes import json_lines

METRES_PER_US = SPEED_OF_LIGHT_MPS * 1e-6 / 2


class Run:
    """With a dish, unless an array is named. The navigator's advance is the true one plus an error."""

    def __init__(
        self, monkeypatch, error_us, duration_s, policy="search", network=None, rx=None, spoil=replace, **sim
    ):
        self.truths, self.records = {}, []
        real_aid = live.uplink_aid

        def told(fix, *rest):
            aid, now, before = (
                real_aid(fix, *rest),
                self.advance_us(fix.time_s),
                self.advance_us(fix.time_s - 1),
            )
            # Without angles, the first fix is too rough to give the range's acceleration.
            if aid is None or fix.time_s < 2 or abs(now - before) > 100:
                return None
            rate_mps = (now - before) * METRES_PER_US - aid.feeder_rate_mps + aid.range_acceleration_mps2 / 2
            bound_us = 1.0 if policy == "wait" else 20.0
            known = {"range_rate_mps": rate_mps, "range_rate_sigma_mps": 5.0, "may_transmit": True}
            known |= {"places": (), "ambiguous": False}
            known |= {"timing_advance_us": now + error_us, "timing_advance_95_us": bound_us}
            return spoil(replace(aid, **known))

        monkeypatch.setattr(live, "uplink_aid", told)
        settings = SimSettings(network={"ephemeris": "air", **(network or {})}, **{"array": "dish"} | sim)
        receiver = RxSettings(access=True, access_policy=policy, ssb_offset_hz=0.0, **rx or {})
        for record in run_chain(settings, receiver, NavSettings(height_m=0.0), duration_s):
            self.records.append(record)
            if isinstance(record, Truth):
                self.truths[record.time_s] = record

    def advance_us(self, time_s):
        satellites = self.truths[time_s].satellites if time_s in self.truths else ()
        return next((one.timing_advance_us for one in satellites if one.serving), None)

    def of(self, kind):
        return [record for record in self.records if isinstance(record, kind)]

    @property
    def outcomes(self):
        return [attempt.outcome for attempt in self.of(AccessAttempt)]

    @property
    def warnings(self):
        return [event.text for event in self.of(Event) if event.warning]

    def range_errors_m(self):
        return [
            seen.range_m + (seen.feeder_range_m or 0.0) - METRES_PER_US * self.advance_us(seen.time_s)
            for seen in self.of(Observable)
            if seen.range_m is not None
        ]


def test_the_right_advance_connects_at_once(monkeypatch):
    run = Run(monkeypatch, 0.0, 4, "wait")

    assert run.outcomes == ["connected"]
    assert (run.of(Fix)[-1].access, run.of(Fix)[-1].access_attempts) == ("connected", 1)
    assert (run.of(Truth)[-1].preambles, run.of(Truth)[-1].stray_preambles) == (1, 0)


@pytest.mark.parametrize("error_mps", [-30.0, 30.0])
def test_a_frequency_that_msg3_bears_and_its_acknowledgement_does_not_is_corrected(monkeypatch, error_mps):
    def mistuned(aid):  # by 2.8 kHz, at a spacing of 30 kHz
        return replace(aid, range_rate_mps=aid.range_rate_mps + error_mps, range_rate_sigma_mps=30.0)

    monkeypatch.setattr(pucch, "FALSE_ACKS", 1e-12)  # a stricter gNB widens that narrow gap
    run = Run(monkeypatch, 0.0, 7, "wait", spoil=mistuned, carrier_hz=11700.48e6)

    assert (run.outcomes, run.warnings) == (["connected"], [])
    assert len(run.range_errors_m()) >= 3


@pytest.mark.parametrize(("error_us", "outcome"), [(8.33, "msg3_failed"), (70.0, "no_answer")])
def test_with_a_wrong_advance_and_no_search_the_terminal_does_not_connect(monkeypatch, error_us, outcome):
    run = Run(monkeypatch, error_us, 3.6, "wait")

    assert set(run.outcomes) == {outcome}
    assert "connected" not in {fix.access for fix in run.of(Fix)}
    assert run.range_errors_m() == []
    assert run.of(Truth)[-1].stray_preambles == run.of(Truth)[-1].preambles > 0


def test_the_search_connects_through_a_transparent_payload_and_again_after_a_handover(monkeypatch):
    network = {"payload": "transparent", "handover_times_s": (6.2,)}
    run = Run(monkeypatch, -15.0, 12, network=network, errors="real")

    connected = [attempt for attempt in run.of(AccessAttempt) if attempt.outcome == "connected"]
    assert len({attempt.pci for attempt in connected}) == len(connected) == 2
    assert run.of(AccessAttempt)[0].msg3_grants > 2
    assert len(run.range_errors_m()) >= 5
    assert np.abs(run.range_errors_m()).max() < 30


def test_cyclic_shifts_answer_under_another_index(monkeypatch):
    run = Run(monkeypatch, -2.0, 5, access={"format": "A1", "zero_correlation_zone": 12, "max_attempts": 10})

    assert (run.outcomes[0], run.outcomes[-1]) == ("other_index", "connected")


def test_format_0_connects_in_s_band(monkeypatch):
    band = {
        "carrier_hz": 2185e6,
        "sample_rate_hz": 7.68e6,
        "signal": {"scs_khz": 15, "ssb_period_ms": 20},
        "snr_db": 8.0,
    }
    run = Run(monkeypatch, 30.0, 5, **band)

    assert {attempt.format for attempt in run.of(AccessAttempt)} == {"0"}
    assert run.outcomes == ["connected"]
    assert np.abs(run.range_errors_m()).max() < 60  # a command's step is 78 m


@pytest.mark.parametrize(
    ("access", "cause"),
    [
        ({"barred": True}, "bars satellite access"),
        ({"k_offset_ms": 5}, "5 ms is shorter than the round trip"),
    ],
)
def test_nothing_is_sent_to_a_cell_that_is_barred_or_too_hasty(monkeypatch, access, cause):
    run = Run(monkeypatch, 0.0, 3.6, access=access)

    assert sum(cause in text for text in run.warnings) == 1
    assert {(fix.access, fix.access_attempts) for fix in run.of(Fix)} == {("idle", 0)}


def test_it_accesses_again_after_each_release_and_takes_no_range_from_a_rival(monkeypatch):
    run = Run(monkeypatch, 0.0, 7, access={"collisions": 0.7, "release_after_s": 0.1})

    assert run.outcomes.count("connected") >= 3
    assert "contention_lost" in run.outcomes
    assert any("released" in text for text in run.warnings)
    assert np.abs(run.range_errors_m()).max() < 20


def test_a_steered_beam_hears_a_gnb_that_may_send_in_any_slot_and_has_its_own_offset(monkeypatch):
    access, s_band = (
        {"response_window_slots": 4, "ta_offset_tc": 39936},
        {"carrier_hz": 2185.25e6, "snr_db": 8.0},
    )
    signal, rx = {"ssb_period_ms": 20}, {"ta_offset_tc": 39936}
    run = Run(monkeypatch, 0.0, 5.6, access=access, array="analog", signal=signal, rx=rx, **s_band)

    assert run.outcomes[-1] == "connected"
    assert len(run.range_errors_m()) >= 2
    assert np.abs(run.range_errors_m()).max() < 60
    assert run.of(Observable)[-1].azimuth_deg is not None


def test_a_cell_without_sib1_is_named_as_the_reason():
    records = list(run_chain(SimSettings(array="dish"), RxSettings(access=True), NavSettings(), 6))

    assert [one.text for one in records if isinstance(one, Event) and "SIB1 has not been read" in one.text]
    assert {(one.access, one.access_attempts) for one in records if isinstance(one, Fix)} == {("idle", 0)}


def test_the_realistic_demo_connects_writes_its_uplink_and_replays_exactly(tmp_path):
    flags = ("--realistic", "--height", 0, "--duration", 5, "--speed", "max", "--no-monitor")
    fixes = json_lines("demo", *flags, "--record", tmp_path / "down", "--uplink", tmp_path / "up")
    replayed = json_lines("run", tmp_path / "down", "--no-monitor")

    assert fixes[-1]["access"] == "connected"
    assert replayed == [fix | {"error_m": None} for fix in fixes]
    uplink = sigmffile.fromfile(tmp_path / "up")
    uplink.validate()
    captures = json.loads((tmp_path / "up.sigmf-meta").read_text())["captures"]
    assert len(captures) == fixes[-1]["access_attempts"]
    facts, shape = captures[0]["ntnfix_uplink:preamble"], prach.Shape(139, 120e3, 1 / 120e3, 4, -69 * 120e3)
    detector = PrachDetector(prach.PreambleSet(139, 0, 0))
    found = detector.detect(uplink.read_samples(), 30.72e6, shape, -facts["frequency_offset_hz"])
    assert [one.preamble_index for one in found] == [facts["preamble_index"]]
    assert found[0].energy_share > 0.95

    link = sigmffile.fromfile(tmp_path / "up-link")
    link.validate()
    captures = link.get_captures()
    assert sum("ntnfix_uplink:pucch" in capture for capture in captures) >= 3
    facts = captures[0]["ntnfix_uplink:pusch"]
    msg3 = Pusch(**{field.name: facts[field.name] for field in fields(Pusch)})
    rate_hz = link.get_global_field("core:sample_rate")
    start_s = facts["time_s"] - captures[0]["core:global_index"] / rate_hz
    heard = receive_pusch(
        msg3, link.read_samples_in_capture(0), rate_hz, start_s, -facts["frequency_offset_hz"]
    )
    assert (facts["kind"], heard.block.hex()) == ("msg3", facts["block"])
    assert (heard.delay_s, heard.frequency_hz) == (pytest.approx(0, abs=1e-9), pytest.approx(0, abs=10))


def test_a_modems_advance_becomes_a_range_without_any_access(monkeypatch):
    truths, ranges, process = {}, [], ReceiverLoop.process

    def with_modem(loop, batch):
        """Once a second, give the advance of the last frame that had arrived by the whole second."""
        end_s = batch.end / 30.72e6
        if (second := int(end_s)) > batch.start / 30.72e6 and second > 2:
            now, before = (truths[time_s].satellites[0] for time_s in (second, second - 1))
            frame, since_s = divmod((second - now.pseudorange_m / SPEED_OF_LIGHT_MPS) % 10.24, 0.01)
            advance_us = now.timing_advance_us - since_s * (now.timing_advance_us - before.timing_advance_us)
            advance = ModemAdvance(advance_us, sfn=int(frame), time_s=end_s)
            batch = replace(batch, uplink=UplinkLog(modem_advances=(advance,)))
        return process(loop, batch)

    monkeypatch.setattr(ReceiverLoop, "process", with_modem)
    for record in run_chain(SimSettings(array="dish"), RxSettings(), NavSettings(), 7):
        if isinstance(record, Truth):
            truths[record.time_s] = record
        elif isinstance(record, Observable) and record.range_m is not None:
            ranges.append(
                record.range_m - METRES_PER_US * truths[record.time_s].satellites[0].timing_advance_us
            )

    assert len(ranges) == 4
    assert np.abs(ranges).max() < 10


@pytest.mark.parametrize("case", ["dish-state", "handheld-centre"])
def test_without_an_array_it_connects_in_seconds_from_a_place_to_try_first(case):
    job = case_jobs(StudySettings(), CASES[case])[1]

    assert job.function(**job.arguments)["connect_s"] < 5


def test_a_wrong_stored_position_only_delays_a_handheld_terminal():
    config = configured(under("sim", numbered_site(0, 1)), "s-leo-600-handheld")
    stored = Prior(config.sim.lat_deg + 3.0, config.sim.lon_deg, 0.0, 30.0)

    records = list(run_chain(config.sim, config.rx, Navigator(config.nav, stored), 25))

    assert [one for one in records if isinstance(one, Fix)][-1].access == "connected"
