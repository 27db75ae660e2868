"""What the receiver does when the signal, the samples or the antenna misbehave."""

import dataclasses

import numpy as np
import pytest

from ntnfix.ntn_core.messages.records import Epoch, Event, ReceiverStatus
from ntnfix.tools.study.experiments.tracking import errors
from tests.support.reception import Bench, clean_signal, codes, of_type, receive, rms

FRAME_SAMPLES = 307_200


def fault(kind, **fields):
    return [{"kind": kind, "start_s": 2.7, **fields}]


def assert_one_clock_step(records):
    found = errors(records)
    assert codes(records).count("clock_step") == 1
    assert [error.observable.clock_epoch for error in found if error.observable.time_s <= 2] == [0, 0]
    assert found[-1].observable.clock_epoch == 1 and found[-1].observable.time_s == 5
    assert max(abs(error.range_m) for error in found) < 0.2
    assert max(abs(error.rate_mps) for error in found) < 0.2


@pytest.mark.parametrize("samples", [1, 12, 5000, FRAME_SAMPLES, 3 * FRAME_SAMPLES + 1])
def test_an_unflagged_loss_is_a_clock_step(samples):
    records = receive(5.6, faults=fault("lost_samples", samples=samples))

    assert_one_clock_step(records)
    assert all(error.observable.clock_epoch == 1 for error in errors(records) if error.observable.time_s > 2)


def test_a_lost_frame_shows_with_pss_and_sss_alone():
    records = receive(5.6, {"pilot": "pss_sss"}, faults=fault("lost_samples", samples=FRAME_SAMPLES))

    assert "clock_step" in codes(records)
    ranges_m = {error.observable.time_s: error.range_m for error in errors(records)}
    assert {1, 2, 5} <= {time_s for time_s, range_m in ranges_m.items() if range_m is not None}
    assert all(abs(range_m) < 0.5 for range_m in ranges_m.values() if range_m is not None)


@pytest.mark.parametrize("step_s", [5e-8, 1e-6, -0.0123])
def test_a_clock_step_is_never_fitted_across(step_s):
    assert_one_clock_step(receive(5.6, faults=fault("clock_step", step_s=step_s)))


def test_a_discontinuity_begins_one_new_clock_epoch():
    bench = Bench(clean_signal(faults=fault("lost_samples", samples=123_456)))
    bench.run(2.7)

    bench.run(2.71, lambda batch: dataclasses.replace(batch, discontinuity=True))

    assert_one_clock_step(bench.run(5.6))


def test_a_counted_loss_leaves_the_time_base_alone():
    records = Bench(clean_signal(faults=fault("lost_samples", samples=3_000_000, flagged=True))).run(5.6)

    assert codes(records) == ["lock", "samples_lost"]
    assert [error.observable.clock_epoch for error in errors(records)] == [0] * 5
    assert rms([error.range_m for error in errors(records)]) < 0.05


def test_outliers_of_a_second_are_no_clock_steps():
    records = receive(20, faults=fault("outliers", share=0.15))

    assert set(codes(records)) <= {"lock", "beam_change", "side_lobe"}
    assert len(errors(records)) == 19


def test_lock_returns_within_a_second_after_30_s_without_aid():
    bench = Bench(
        clean_signal(seed=1, clock={"kind": "tcxo"}, faults=fault("blockage", start_s=6, duration_s=30))
    )

    bench.run(1)
    bench.serves_searches = False

    records = bench.run(38.6)

    events = [event for event in of_type(records, Event) if event.code != "beam_change"]
    assert [event.code for event in events] == ["lock", "lock_lost", "lock"]
    assert 36 < events[-1].time_s < 37
    assert "reacquiring" in {status.state for status in of_type(records, ReceiverStatus)}
    assert [epoch.time_s for epoch in of_type(records, Epoch) if not epoch.observables][1:] == list(
        range(7, 37)
    )
    first, second = errors(records)[-2:]  # the second falls on a change of beam, and has no range
    assert first.observable.time_s == 37 and abs(first.range_m) < 0.2
    assert first.observable.clock_epoch == second.observable.clock_epoch == 0


def test_after_a_longer_outage_the_sky_is_searched_again():
    bench = Bench(clean_signal(antenna={"elements_per_side": 12}, faults=fault("blockage", duration_s=37)))
    bench.run(1)
    bench.serves_searches = False
    assert of_type(bench.run(39.7), ReceiverStatus)[-1].state == "searching"

    bench.serves_searches = True
    while codes(bench.records).count("lock") < 2:
        assert bench.now_s < 45
        bench.run(bench.now_s + 1)

    last = errors(bench.run(bench.now_s + 2))[-1]
    assert last.observable.time_s > 40 and last.observable.clock_epoch == 0 and last.angle_deg < 0.2


def test_a_tone_20_db_above_the_signal_is_reported_and_costs_under_1_db():
    records = receive(5.6, faults=fault("tone", power_db=22.0))

    assert codes(records) == ["lock", "jammer"] and of_type(records, ReceiverStatus)[-1].jammer == "tone"
    last = errors(records)[-1]
    assert last.observable.cn0_dbhz > last.truth.cn0_dbhz - 1 and abs(last.range_m) < 0.1


@pytest.mark.parametrize(("kind", "power_db"), [("pulsed", 20.0), ("wideband", 10.0)])
def test_other_jammers_are_reported_and_tracked_through(kind, power_db):
    records = receive(5.6, faults=fault(kind, power_db=power_db))

    assert of_type(records, ReceiverStatus)[-1].jammer == kind
    assert len(errors(records)) == 5 and rms([error.range_m for error in errors(records)]) < 0.15


def test_a_strong_clean_signal_is_no_jammer():
    assert "jammer" not in codes(receive(12, snr_db=12.0, impairments=True))


@pytest.mark.parametrize("array", ["analog", "hybrid"])
def test_a_lock_on_a_side_lobe_is_found_and_left(array):
    bench = Bench(clean_signal(array=array))
    bench.run(2.6)
    bench.pointing_error = 1.43 / 32  # the first side lobe

    records = bench.run(5.6)

    assert "side_lobe" in codes(records)
    # Each direction is right for the jolted antenna or withheld, never the side lobe's.
    after = [error.angle_deg for error in errors(records) if error.observable.time_s > 2]
    assert all(angle_deg is None or angle_deg == pytest.approx(2.57, abs=0.1) for angle_deg in after)
    assert after[-1] is not None


def test_noise_with_nan_and_infinity_in_it_spoils_no_observable():
    def spoil(batch):
        samples = batch.samples.copy()
        samples[:, 500:503] = np.nan, np.inf, 1e30
        return dataclasses.replace(batch, samples=samples)

    bench = Bench(clean_signal())
    bench.run(1.2)

    found = errors(bench.run(4.6, spoil))

    assert len(found) == 4 and rms([error.range_m for error in found]) < 0.06


def test_a_changed_mib_is_read_again_and_is_no_clock_step():
    bench = Bench(clean_signal())
    bench.run(2.2)
    channel = bench.receiver._table.serving.channel._state
    sent = int(channel["mib"])
    channel["mib"] ^= 0b100  # to the receiver, the same as a cell that has just been barred

    records = bench.run(4.6)

    assert codes(records) == ["lock"] and (int(channel["mib"]) ^ sent) & 0xFFFF == 0
    assert [abs(error.range_m) < 0.1 for error in errors(records)] == [True] * 4


def test_the_end_of_a_gap_filled_with_zeros_is_no_jammer():
    bench = Bench(clean_signal())
    bench.run(1.6)
    bench.run(2.6, lambda batch: dataclasses.replace(batch, samples=np.zeros_like(batch.samples)))

    records = bench.run(5.6)

    assert codes(records) == ["lock", "lock_lost", "lock"]


@pytest.mark.parametrize("range_m", [58.55, 700.0])  # six samples, and beyond the tracker's reach
def test_a_reflection_and_its_end_are_no_clock_steps(range_m):
    records = receive(8.6, faults=fault("reflection", range_m=range_m, duration_s=3))

    assert codes(records).count("reflection") == 2 and "clock_step" not in codes(records)
    assert errors(records)[-1].observable.clock_epoch == 0 and errors(records)[-1].observable.time_s == 8


@pytest.mark.parametrize("gain_db", [12, -12])
def test_a_step_of_the_gain_is_no_jammer_and_hides_none(gain_db):
    bench = Bench(clean_signal(faults=fault("wideband", start_s=4, power_db=10.0)))
    bench.run(1.6)

    records = bench.run(
        5.6, lambda batch: dataclasses.replace(batch, samples=batch.samples * 10 ** (gain_db / 20))
    )

    _, gain, jammer = of_type(records, Event)
    assert gain.code == "gain_step" and f"{gain_db:+} dB" in gain.text
    assert jammer.code == "jammer" and jammer.time_s > 4


@pytest.mark.parametrize(
    ("kind", "power_db"), [("tone", 22.0), ("pulsed", 20.0), ("wideband", 8.0), ("wideband", 30.0)]
)
def test_a_jammer_that_is_on_from_the_start_is_reported(kind, power_db):
    """White noise needs the floor that a quiet run shows. At 30 dB it allows no lock."""
    sim = {"array": "dish", "snr_db": 6.0}
    quiet_db = of_type(receive(0.6, **sim), ReceiverStatus)[-1].noise_floor_db
    rx = {"noise_floor_db": quiet_db if kind == "wideband" else None}

    records = receive(1.3, rx, faults=fault(kind, start_s=0, power_db=power_db), **sim)

    assert codes(records).count("jammer") == 1 and ("lock" in codes(records)) == (power_db < 30)


def test_without_a_known_floor_such_a_jammer_is_reported_when_it_stops():
    records = receive(3.6, snr_db=6.0, faults=fault("wideband", start_s=0, duration_s=2, power_db=8.0))

    assert codes(records) == ["lock", "jammer_gone"]
