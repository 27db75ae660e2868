"""SIB1 and SIB19 from the air, in the live receiver."""

import json

import numpy as np
import pytest

from ntnfix.nav.navigator import Navigator
from ntnfix.nav.settings import NavSettings
from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.geometry.geodesy import horizontal_distance_m
from ntnfix.ntn_core.messages.records import Epoch, Event, Fix, ReceiverStatus, Sib19Message
from ntnfix.rx.dwell_requests import DwellKind
from ntnfix.rx.receiver import Receiver
from ntnfix.rx.settings import RxSettings
from ntnfix.sim_source.settings import SimSettings
from tests.support.reception import Bench, clean_signal, codes, of_type, run_file, without_modem

AIR = {"ephemeris": "air"}


@pytest.mark.parametrize(("name", "uplink_hz"), [("gnb/pass", 1612.65e6), ("ka-band/passes", None)])
def test_a_third_party_recording_gives_a_position_with_no_other_input(shared, name, uplink_hz):
    truth = json.loads((shared / f"{name}.json").read_text())

    records = run_file(shared / f"{name}.sigmf-meta", height_m=0.0)

    fix = of_type(records, Fix)[-1]
    error_m = horizontal_distance_m(fix.lat_deg, fix.lon_deg, truth["lat_deg"], truth["lon_deg"])
    assert fix.status == "fix" and error_m < min(200, fix.radius95_m)
    read = of_type(records, Sib19Message)
    assert {one.uper.hex().rstrip("0") for one in read} <= {one["uper"].rstrip("0") for one in truth["sib19"]}
    assert {one.pci for one in read} == {cell["pci"] for cell in truth["cells"]}
    assert not {"system_information_unreadable", "sib19_expired", "wrong_frequency", "uplink_assumed"} & set(
        codes(records)
    )
    assert uplink_hz is None or of_type(records, Epoch)[-1].uplink_carrier_hz == pytest.approx(
        uplink_hz, abs=3e6
    )


def test_lock_holds_on_a_delay_that_moves_in_whole_samples(shared):
    truth = np.loadtxt(shared / "gnb/leo_pass_regen.truth.csv", delimiter=",", skiprows=1)

    records = run_file(shared / "gnb/leo_pass_regen.sigmf.gz", height_m=0.0)

    assert not {"lock_lost", "clock_step", "sib19_rejected", "wrong_frequency"} & set(codes(records))
    seen = [one for epoch in of_type(records, Epoch) for one in epoch.observables]
    true_m = SPEED_OF_LIGHT_MPS * np.interp([7.68e6 * one.time_s for one in seen], truth[:, 0], truth[:, 3])
    misses_m = np.array([one.pseudorange_m for one in seen]) - true_m
    assert len(seen) == 11
    assert np.all(np.abs(misses_m - misses_m.mean()) < [4 * one.pseudorange_sigma_m for one in seen])


@pytest.fixture(scope="module", params=[False, True], ids=["in step", "real time"])
def through_a_handover(request):
    sim = SimSettings.model_validate({"seed": 6, "network": AIR | {"handover_times_s": [5]}})
    bench = Bench(sim, {"ssb_offset_hz": 0.0}, Navigator(NavSettings(height_m=0.0)), request.param)
    bench.run(7.6)
    return bench


def test_a_steered_beam_reads_each_cell_within_a_second_of_lock(through_a_handover):
    records = through_a_handover.records
    locks = [event for event in of_type(records, Event) if event.code == "lock"]
    first_read_s = {one.pci: one.time_s for one in reversed(of_type(records, Sib19Message))}

    assert len(locks) == codes(records).count("cell_identified") == 2
    assert all(
        0 < read_s - lock.time_s < 1
        for lock, read_s in zip(locks, sorted(first_read_s.values()), strict=True)
    )
    (cell,) = of_type(records, ReceiverStatus)[-1].cells
    assert cell.network == "001-01" and cell.band == 512 and 0 <= cell.ephemeris_age_s < 2.6


def test_a_replay_reads_the_same_messages_without_any_plan(through_a_handover):
    receiver = Receiver(through_a_handover.info, RxSettings(ssb_offset_hz=0.0))

    replayed = [record for batch in through_a_handover.history for record in receiver.process(batch).records]

    for kind in (Sib19Message, Epoch):
        assert of_type(replayed, kind) == of_type(through_a_handover.records, kind)


@pytest.mark.parametrize(
    ("network", "interval_s"), [({}, 10), ({"payload": "transparent"}, 2), ({"sib19_validity_s": 10}, 5)]
)
def test_sib19_is_read_as_often_as_it_ages(network, interval_s):
    sim = clean_signal(array="dish", signal={"ssb_period_ms": 80}, network=AIR | network)

    records = Bench(sim, {"ssb_offset_hz": 0.0}).run(2.6 * interval_s + 2)

    before, last = of_type(records, Sib19Message)[-2:]
    assert interval_s <= last.time_s - before.time_s < interval_s + 0.5


def test_with_a_modem_a_cell_without_sib1_is_soon_left_alone_and_nothing_is_said():
    bench = Bench(clean_signal(array="dish", sample_rate_hz=61.44e6), {"ssb_offset_hz": 0.0})

    records = bench.run(3)

    asked_s = [b.start / 61.44e6 for b in bench.history if DwellKind.SYSTEM_INFORMATION in b.windows["tag"]]
    assert codes(records) == ["lock"] and 0 < max(asked_s) < 1.5


@pytest.mark.parametrize(
    ("sim", "reason"),
    [
        ({}, "CORESET 0 needs"),
        ({"sample_rate_hz": 61.44e6}, "No SIB1 was found"),
        ({"network": AIR, "faults": [{"kind": "missing_sib19"}]}, "No SIB19 was found"),
    ],
)
def test_without_a_modem_the_reason_for_having_no_orbit_is_given_once(sim, reason):
    records = Bench(clean_signal(array="dish", **sim), {"ssb_offset_hz": 0.0}).run(2.6, without_modem)

    (event,) = [event for event in of_type(records, Event) if event.code == "system_information_unreadable"]
    assert reason in event.text and event.warning
