"""The receiver against an independent generator's recording, and against the simulator."""

import itertools
import json
import math
from dataclasses import replace

import numpy as np
import pytest

from ntnfix.ntn_core.constants import FRAME_S, SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.messages.dwells import DWELL, ArrayInfo, Batch, StreamInfo
from ntnfix.ntn_core.messages.records import Aid, Epoch, ReceiverStatus
from ntnfix.rx.receiver import Receiver
from ntnfix.rx.settings import RxSettings
from ntnfix.tools.study.experiments.tracking import errors, tracking_noise
from tests.support.reception import Bench, clean_signal, codes, of_type, receive, rms

RATE_HZ = 30.72e6
CARRIER_HZ = 20004.96e6


def receive_pass(shared, center_hz=CARRIER_HZ, first_sample=0, **settings):
    """Serve each plan with the parts of its dwells that the recording holds."""
    captures = json.loads((shared / "ka-band/pass.sigmf-meta").read_text())["captures"]
    starts = np.array([capture["core:global_index"] for capture in captures]) + first_sample
    held = np.fromfile(shared / "ka-band/pass.sigmf-data", "<i2").astype(np.float32).view(np.complex64)
    receiver, start, records = (
        Receiver(StreamInfo(RATE_HZ, center_hz), RxSettings(**settings)),
        first_sample,
        [],
    )
    while start < starts[-1]:
        plan, windows, pieces = receiver.plan(start), [], [held[:0]]
        for first, length, *rest in plan.dwells.tolist():
            for number in np.flatnonzero((starts < first + length) & (starts + 2048 > first)):
                begin, end = max(first, starts[number]), min(first + length, starts[number] + 2048)
                windows.append((begin, end - begin, *rest))
                pieces.append(held[2048 * number + begin - starts[number] :][: end - begin])
        records += receiver.process(
            Batch(start, plan.end, np.array(windows, DWELL), np.concatenate(pieces)[None])
        ).records
        start = plan.end
    observables = [one for epoch in of_type(records, Epoch) for one in epoch.observables]
    truth = np.loadtxt(shared / "ka-band/pass-truth.csv", delimiter=",", skiprows=1)
    rows = [truth[round(10 * (one.time_s - first_sample / RATE_HZ))] for one in observables]
    frame_m = SPEED_OF_LIGHT_MPS * FRAME_S
    pairs = list(zip(observables, rows, strict=True))
    ranges_m = [math.remainder(one.pseudorange_m - row[1], frame_m) for one, row in pairs]
    return observables, ranges_m, [one.pseudorange_rate_mps - row[2] for one, row in pairs]


def test_the_independent_pass_is_tracked_at_the_bound(shared):
    observables, ranges_m, rates_mps = receive_pass(shared)

    assert [(one.time_s, one.sat_id, one.beam_id) for one in observables] == [
        (t, 952, 43) for t in range(1, 6)
    ]
    assert rms(ranges_m) < 0.035 and abs(np.mean(ranges_m)) < 0.02
    assert rms(rates_mps) < 0.005
    assert observables[0].cn0_dbhz == pytest.approx(2 + 10 * math.log10(28.8e6), abs=0.3)
    assert observables[0].azimuth_deg is None
    sent_s = (observables[0].time_s - observables[0].pseudorange_m / SPEED_OF_LIGHT_MPS) % 10.24
    assert sent_s == pytest.approx(6.40 + 1 - 0.0065, abs=1e-3)  # SFN 640, a second on, less the light time


@pytest.mark.parametrize(
    "case",
    [
        {"pilot": "pss_sss"},
        {"center_hz": None, "scs_khz": 120, "max_doppler_hz": 480e3},
        {"first_sample": 86400 * 30_720_000},
    ],
    ids=["pss_sss", "unknown centre", "after a day"],
)
def test_the_independent_pass_is_tracked_under_other_conditions(shared, case):
    observables, ranges_m, rates_mps = receive_pass(shared, **case)

    assert len(observables) == 5
    assert rms(ranges_m) < (0.1 if "pilot" in case else 0.035)
    assert rms(rates_mps) < 0.08
    # PSS and SSS alone take two epochs to resolve the two-SSB ambiguity. It needs the carrier's frequency.
    assert "center_hz" in case or rms(rates_mps[1:]) < 0.005


@pytest.mark.parametrize("array", ["analog", "hybrid"])
def test_noise_at_2_db_is_near_its_bounds_and_the_sigmas_say_so(array):
    found = tracking_noise(2.0, array=array, duration_s=40)

    assert found["lock_share"] == 1
    assert found["range_m"] < 0.05 and found["rate_mps"] < 0.02 and found["angle_deg"] < 0.02
    assert 0.8 < found["range_m"] / found["bounds"]["range_m"] < 2.5  # a fitted parabola alone costs 1.5
    assert 0.7 < found["angle_deg"] / found["bounds"]["angle_deg"] < 1.6
    assert 0.6 < found["range_m"] / found["range_sigma_m"] < 1.5
    assert 0.6 < found["angle_deg"] / found["angle_sigma_deg"] < 1.5


def test_lock_holds_at_minus_15_db_through_beam_changes():
    found = tracking_noise(-15.0, clock="tcxo", duration_s=50)

    assert found["lock_share"] == 1
    assert 0.6 < found["range_m"] / found["range_sigma_m"] < 1.5


@pytest.mark.parametrize(("clock", "rate_mps"), [("tcxo", 0.16), ("tcxo_high", 0.07)])
def test_the_rate_suits_the_oscillator(clock, rate_mps):
    assert tracking_noise(2.0, clock=clock, duration_s=30)["rate_mps"] < rate_mps


@pytest.mark.parametrize("seed", range(6))
def test_strong_echoes_leave_the_rate_unbiased_and_its_sigma_honest(seed):
    records = receive(
        25, seed=seed, snr_db=10.0, clock={"kind": "tcxo"}, real_errors={"delay_spread_s": 30e-9}
    )

    found = errors(records)[5:]
    rates_mps = [error.rate_mps for error in found]
    assert len(found) >= 18 and not {"clock_step", "jammer", "wrong_frequency"} & set(codes(records))
    assert rms(rates_mps) < 0.8 and abs(np.mean(rates_mps)) < 0.4
    # The oscillator's own 0.1 m/s, and 0.3 of slow multipath, are left to the navigator.
    assert rms(rates_mps) < 1.5 * math.hypot(
        rms([e.observable.pseudorange_rate_sigma_mps for e in found]), 0.3
    )


@pytest.mark.parametrize(
    "sim",
    [
        {"sample_rate_hz": 20e6},
        {"sample_rate_hz": 122.88e6, "signal": {"ssb_offset_hz": -31e6}},
        {"signal": {"ssb_period_ms": 5}},
        {"signal": {"ssb_period_ms": 40}},
        {"signal": {"ssb_period_ms": 160}, "array": "dish"},
        {"signal": {"scs_khz": 240}, "sample_rate_hz": 61.44e6},
        {"signal": {"scs_khz": 15}, "sample_rate_hz": 3.84e6, "carrier_hz": 2.185e9, "array": "dish"},
        {"network": {"payload": "transparent"}},
        {"front_end": {"lnb_offset_hz": 7e5}},
    ],
    ids=str,
)
def test_other_signals_give_honest_observables(sim):
    signal = sim.get("signal", {})
    rx = {"ssb_offset_hz": signal.get("ssb_offset_hz", 0.0), "scs_khz": signal.get("scs_khz", 120)}
    found = errors(receive(8, rx, **sim))
    lnb_mps = -sim.get("front_end", {}).get("lnb_offset_hz", 0) * SPEED_OF_LIGHT_MPS / CARRIER_HZ

    assert len(found) >= 5
    for error in found:
        assert abs(error.range_m) < 4 * error.observable.pseudorange_sigma_m + 0.005
        assert abs(error.rate_mps - lnb_mps) < 4 * error.observable.pseudorange_rate_sigma_mps + 0.02
        assert error.observable.free_carrier == bool(lnb_mps)


@pytest.mark.parametrize("adjacent_beams", [True, False])
def test_beam_changes_cost_no_epoch(adjacent_beams):
    records = receive(40, signal={"adjacent_beams": adjacent_beams}, error_budget={"chain_bias_m": 10.0})

    assert len({error.observable.beam_id for error in errors(records)}) >= 3
    assert codes(records) == ["lock", "beam_change"]
    assert all(epoch.observables for epoch in of_type(records, Epoch)[1:])
    assert rms([error.range_m for error in errors(records)]) < 0.06


def test_errors_drawn_afresh_each_second_are_followed_and_are_no_clock_steps():
    records = receive(40, errors="paper", impairments=True, aoa_scale=1.0)

    assert "clock_step" not in codes(records) and "lock_lost" not in codes(records)
    assert all(epoch.observables for epoch in of_type(records, Epoch)[1:])
    assert rms([error.range_m for error in errors(records)]) < 0.15


def test_a_cold_search_finds_a_high_satellite_and_shows_its_progress():
    records = receive(3.6, cued=False, seed=4)

    searching = [status for status in of_type(records, ReceiverStatus) if status.state == "searching"]
    progress = [status.search_progress for status in searching]
    assert progress == sorted(progress) and sum(len(status.searched_uv) for status in searching) > 20
    assert errors(records)[-1].angle_deg < 0.05
    assert [epoch.time_s for epoch in of_type(records, Epoch)] == [0, 1, 2, 3]


def test_the_status_shows_the_peak_and_the_spectrum():
    status = of_type(receive(2), ReceiverStatus)[-1]

    assert status.state == "tracking" and status.cells[0].serving and status.cells[0].locked
    assert status.correlation.index(1.0) == len(status.correlation) // 2
    assert max(status.correlation[:8]) < 0.4
    assert len(status.spectrum_db) == 64


def test_without_samples_there_is_still_an_epoch_each_second():
    receiver, nothing = (
        Receiver(StreamInfo(RATE_HZ, CARRIER_HZ), RxSettings()),
        np.empty((1, 0), np.complex64),
    )
    edges = [round(time_s * RATE_HZ) for time_s in (7.2, 8.49, 8.5, 12.0)]

    reports = [
        receiver.process(Batch(a, b, np.empty(0, DWELL), nothing)) for a, b in itertools.pairwise(edges)
    ]

    assert [[epoch.time_s for epoch in of_type(report.records, Epoch)] for report in reports] == [
        [],
        [8],
        [9, 10, 11],
    ]


def test_a_leap_of_a_year_in_the_input_ends_in_a_new_search():
    bench = Bench(clean_signal())
    bench.run(1)
    start, nothing = round(3e7 * RATE_HZ), np.empty((1, 0), np.complex64)

    plan = bench.receiver.plan(start)
    records = bench.receiver.process(Batch(plan.start, plan.end, plan.dwells[:0], nothing)).records

    assert len(of_type(records, Epoch)) == 3600 and of_type(records, ReceiverStatus)[-1].state == "searching"
    assert len(bench.receiver.plan(plan.end).dwells) > 0


def test_a_vehicle_that_brakes_and_turns_keeps_lock_and_its_rate(tmp_path):
    time_s = np.arange(0, 16, 0.1)
    east_m, north_m = 15 * time_s + 12 * np.sin(0.6 * time_s), 20 * np.cos(0.45 * time_s)  # up to 6 m/s²
    rows = np.column_stack([time_s, 45.8 + north_m / 111.1e3, 8.6 + east_m / 77.7e3])
    np.savetxt(tmp_path / "drive.csv", rows, "%.10f", ",", header="time_s,lat_deg,lon_deg", comments="")

    found = errors(receive(14, seed=203, track=tmp_path / "drive.csv"))

    assert len(found) == 13
    assert rms([error.range_m for error in found]) < 0.05 and rms([error.rate_mps for error in found]) < 0.05


@pytest.mark.parametrize("error", [(0.045, 0.0), (0.031, 0.01), (-0.04, 0.04)])
def test_sub_arrays_that_find_a_grating_lobe_go_on_to_the_main_one(error):
    bench = Bench(clean_signal(array="hybrid", snr_db=14.0))
    told = bench.aid.predictions[0]
    bench.aid = Aid(0.0, (replace(told, u=told.u + error[0], v=told.v + error[1]),))

    records = bench.run(1.6)

    assert codes(records) == ["lock"] and errors(records)[-1].angle_deg < 0.02


def test_in_real_time_the_sky_search_slows_down_while_samples_are_lost():
    receiver = Receiver(StreamInfo(RATE_HZ, CARRIER_HZ, array=ArrayInfo(), real_time=True), RxSettings())
    start, shares = 0, []
    for lost_samples, span_s in ((0, 1), (1000, 3), (0, 1), (0, 30), (0, 1)):
        first, searched = start, 0
        while start < first + span_s * RATE_HZ:
            plan = receiver.plan(start)
            receiver.process(
                Batch(start, plan.end, plan.dwells[:0], np.empty((1, 0), np.complex64), lost_samples)
            )
            start, searched = plan.end, searched + plan.dwells["length"].sum()
        shares.append(searched / (start - first))

    assert (shares[0], shares[2], shares[4]) == pytest.approx((0.7, 0.17, 0.7), abs=0.03)


def test_at_the_longest_period_a_survey_of_the_beams_costs_no_angles():
    records = receive(24, signal={"ssb_period_ms": 160}, snr_db=5.0)

    # The cross scan gives no angles, and two blocks of different beams cannot be compared.
    seen = [error.observable for error in errors(records)]
    changes_s = {
        after.time_s for before, after in itertools.pairwise(seen) if before.beam_id != after.beam_id
    }
    steady = [one for one in errors(records) if one.observable.time_s in set(range(6, 24)) - changes_s]
    assert len(steady) >= 16 and all(error.angle_deg is not None for error in steady)
