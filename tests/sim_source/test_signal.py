"""The waveform, measured against the truth with the slow reference."""

import tracemalloc

import numpy as np
import pytest

from ntnfix.ntn_core.messages.dwells import DWELL, Plan
from ntnfix.ntn_core.nr import numerology
from ntnfix.sim_source.scenario import Scenario, simulate_links
from ntnfix.sim_source.settings import SimSettings
from ntnfix.sim_source.simulator import Simulator
from tests.support.simulated_iq import C, Probe, as_complex, clean, dwell, look, serving, truths, uv_of

NO_DWELLS = np.empty(0, DWELL)


@pytest.mark.parametrize(
    "given",
    [
        {},
        {"array": "hybrid", "lat_deg": -33.0, "lon_deg": 180.0},
        {"array": "dish", "sample_rate_hz": 20e6},
        {"sample_rate_hz": 61.44e6, "clock": {"kind": "ideal", "offset_ppm": -40.0}},
        {"sample_rate_hz": 122.88e6, "signal": {"ssb_offset_hz": 17.28e6}},
        {"sample_rate_hz": 61.44e6, "signal": {"scs_khz": 240, "ssb_period_ms": 5}, "lat_deg": 90.0},
        {"sample_rate_hz": 15.36e6, "carrier_hz": 11.7e9, "signal": {"scs_khz": 30}},
        {"front_end": {"lnb_offset_hz": 2.5e6}},
    ],
    ids=str,
)
def test_blocks_are_the_standard_waveform_at_the_true_delay_and_doppler(given):
    probe = Probe(clean(**given))
    for second, burst in ((0, 0), (1, 3)):
        block = probe.measure(second, burst)
        assert abs(block.range_error_m) < 0.002
        assert abs(block.doppler_error_hz) < 2
        assert block.misfit < 1e-6


def test_subcarriers_beyond_the_band_are_filtered_and_the_rest_keep_their_power():
    wide, narrow = (Probe(clean(sample_rate_hz=rate_hz)).measure(0) for rate_hz in (30.72e6, 20e6))
    per_symbol = [
        np.mean(abs(block.samples[0, 160:-160]) ** 2) / abs(block.gain) ** 2 for block in (wide, narrow)
    ]
    assert per_symbol[1] < 0.8 * per_symbol[0]
    assert per_symbol[1] == pytest.approx(150, rel=0.1)


@pytest.mark.parametrize("period_ms", [5, 20, 160])
def test_a_dish_hears_one_block_in_each_period(period_ms):
    settings = clean(
        array="dish", sample_rate_hz=2e6, signal={"ssb_period_ms": period_ms, "adjacent_beams": False}
    )
    heard = np.flatnonzero(as_complex(Simulator(settings).stream(0, 900_000, NO_DWELLS))[0])
    starts = heard[np.diff(heard, prepend=-1000) > 100]
    pace = 1 - serving(truths(settings, 0)[0]).pseudorange_rate_mps / C
    assert len(starts) >= 450 // period_ms
    assert np.diff(starts[1:]) == pytest.approx(2e3 * period_ms / pace, abs=1.5)


def test_the_carrier_phase_follows_the_range_across_a_change_of_second():
    settings = clean()
    probe = Probe(settings)
    blocks = [probe.measure(0, burst) for burst in range(46, 54)]
    centres_s = [block.time_s for block in blocks]
    assert centres_s[0] < 0.5 < centres_s[-1]
    ranges_m = np.polyval(
        np.polyfit(range(4), [serving(t).pseudorange_m - blocks[0].pseudorange_m for t in probe.truths], 3),
        centres_s,
    )
    turned = np.array([block.gain for block in blocks]) * np.exp(
        2j * np.pi * ranges_m * settings.carrier_hz / C
    )
    steps_rad = np.angle(turned[1:] / turned[:-1])
    assert abs(steps_rad).max() < 0.1


@pytest.mark.parametrize(("kind", "wander_rad"), [("tcxo", 3.97), ("tcxo_high", 0.397), ("ocxo", 0.00397)])
def test_the_carrier_wanders_from_block_to_block_as_h0_says(kind, wander_rad):
    # At a tenth of 20 GHz, where even the low grade's phase can be followed.
    settings = clean(carrier_hz=2e9, array="dish", clock={"kind": kind, "h_minus_2": 0.0}, sample_rate_hz=4e6)
    steady = clean(carrier_hz=2e9, array="dish", clock={"kind": "ideal"}, sample_rate_hz=4e6)
    steady = steady.model_copy(update={"clock": steady.clock.model_copy(update={"offset_ppm": 0.0})})
    settings = settings.model_copy(update={"clock": settings.clock.model_copy(update={"offset_ppm": 0.0})})
    first = Probe(steady).measure(0)
    starts = np.round((first.time_s + 0.01 * np.arange(140)) * 4e6).astype(int) - 200
    windows = [dwell(start, 400) for start in starts]
    noisy, ideal = (look(Simulator(one), *windows)[0].reshape(140, -1) for one in (settings, steady))
    turns = np.sum(noisy * ideal.conj(), axis=1)
    assert np.std(np.angle(turns[1:] / turns[:-1])) == pytest.approx(wander_rad / 10, rel=0.2)


def test_one_clock_drives_the_carrier_and_the_sampling():
    exact, fast = (Probe(clean(clock={"kind": "ideal", "offset_ppm": ppm})) for ppm in (0.0, 2.0))
    rates_mps, gained_m = [], []
    for probe in (exact, fast):
        early, late = probe.measure(0), probe.measure(2)
        rates_mps.append(probe.satellite(0).pseudorange_rate_mps - early.doppler_error_hz * C / 20e9)
        gained_m.append(
            probe.satellite(2).pseudorange_m
            + late.range_error_m
            - probe.satellite(0).pseudorange_m
            - early.range_error_m
        )
    assert rates_mps[1] - rates_mps[0] == pytest.approx(2e-6 * C, abs=0.05)
    assert gained_m[1] - gained_m[0] == pytest.approx(2 * 2e-6 * C, abs=0.05)


def test_adjacent_beams_are_heard_at_their_own_index_with_their_own_bias():
    settings = clean(error_budget={"chain_bias_m": 10.0}, seed=5)
    links = simulate_links(settings, 40)
    change = int(np.flatnonzero(np.diff(links["beam"]))[0]) + 1
    old, new = links[change - 1], links[change]
    own = Probe(settings, change + 1).measure(change)
    left = Probe(settings, change + 1).measure(change, ssb_index=int(old["ssb_index"]))
    assert old["ssb_index"] != new["ssb_index"]
    assert -1.5 < left.power_db - own.power_db <= 0
    assert left.range_error_m == pytest.approx(old["chain_bias_m"] - new["chain_bias_m"], abs=0.01)
    assert abs(left.range_error_m) > 0.5

    alone = settings.model_copy(
        update={"signal": settings.signal.model_copy(update={"adjacent_beams": False})}
    )
    assert Probe(alone, change + 1).measure(change, ssb_index=int(old["ssb_index"])).power_db < -60


def test_traffic_fills_its_share_of_slots_and_leaves_the_block_alone():
    given = {"array": "dish", "sample_rate_hz": 61.44e6, "signal": {"traffic_load": 0.4}}
    samples = as_complex(Simulator(clean(**given)).stream(0, 2_000_000, NO_DWELLS))[0]
    busy = samples[samples != 0]
    assert len(busy) / len(samples) == pytest.approx(0.4, abs=0.08)
    block = Probe(clean(array="dish", sample_rate_hz=61.44e6)).measure(0)
    assert np.mean(abs(busy) ** 2) / abs(block.gain) ** 2 == pytest.approx(500, rel=0.2)

    full = Probe(clean(array="dish", signal={"traffic_load": 1.0}))
    blocks = [full.measure(0, burst) for burst in range(5)]
    assert max(abs(block.range_error_m) for block in blocks) < 0.02
    assert max(block.misfit for block in blocks) < 0.04  # the few subcarriers of data beside the block


def test_a_transparent_payload_delays_the_code_and_not_the_carrier():
    direct, relayed = Probe(clean()), Probe(clean(network={"payload": "transparent"}))
    feeder_m = [relayed.satellite(k).pseudorange_m - direct.satellite(k).pseudorange_m for k in (0, 1)]
    assert 1.1e6 < feeder_m[0] < 3e6
    assert abs(feeder_m[1] - feeder_m[0]) > 100
    assert relayed.satellite(0).pseudorange_rate_mps == direct.satellite(0).pseudorange_rate_mps
    block = relayed.measure(0)
    assert abs(block.range_error_m) < 0.2
    assert abs(block.doppler_error_hz) < 2


def test_a_vehicle_is_in_the_signal(tmp_path):
    track = tmp_path / "east.csv"
    track.write_text(
        "time_s,lat_deg,lon_deg,height_m\n"
        + "".join(f"{k},0,{k * 30 / 111319.49:.9f},90\n" for k in range(60))
    )
    settings = clean(track=track)
    moving, still = Probe(settings, 21), Probe(clean(lat_deg=0.0, lon_deg=0.0, height_m=90.0), 21)
    east = uv_of(still.satellite(20))[0]
    block = moving.measure(20)
    assert moving.truths[20].lon_deg == pytest.approx(600 / 111319.49, rel=0.01)
    assert moving.satellite(20).pseudorange_rate_mps - still.satellite(
        20
    ).pseudorange_rate_mps == pytest.approx(-30 * east, abs=3)
    assert abs(block.range_error_m) < 0.01
    assert abs(block.doppler_error_hz) < 3
    assert truths(clean(track=track, height_m=500.0), 0)[0].height_m == pytest.approx(500, abs=0.01)


def test_the_old_satellite_falls_silent_when_the_new_one_takes_over():
    settings = clean(array="dish", sample_rate_hz=2e6, network={"handover_times_s": [1.7]})
    probe = Probe(settings)
    old, new = probe.satellite(1), probe.satellite(2)
    assert new.pci != old.pci
    assert new.serving_since_s == 1.7
    assert probe.measure(1, 66).misfit < 1e-3
    assert probe.measure(1, 72).power_db < 25
    assert probe.measure(2).misfit < 1e-3


def test_the_same_seed_gives_the_same_samples_however_they_are_asked_for():
    settings = SimSettings(seed=8, neighbours=True, array="hybrid")
    start, aim = 15_300_000, uv_of(serving(truths(settings, 0)[0]))
    window = dwell(start, 120_000, aim)
    rendered = Simulator(settings).render(Plan(start, start + 120_000, window))[1]
    assert np.array_equal(rendered, Simulator(settings).render(Plan(0, 2 * start, window))[1])

    simulator = Simulator(settings)
    streamed = np.concatenate(
        [simulator.stream(start + n, 40_000, window) for n in range(0, 120_000, 40_000)]
    )
    assert np.std(streamed.astype(float) - rendered) < 0.01 * np.std(rendered)
    other = Simulator(settings.model_copy(update={"seed": 9})).render(Plan(start, start + 120_000, window))[1]
    assert np.std(other.astype(float) - rendered) > np.std(rendered)


def test_the_seed_sets_the_network_time_anywhere_in_the_frame_count():
    starts_s = [Scenario(SimSettings(seed=seed)).network_start_s for seed in range(30)]
    assert np.ptp(starts_s) > 8
    assert np.ptp(np.mod(starts_s, numerology.HALF_FRAME_S)) > 4e-3


def test_an_hour_in_the_signal_is_as_exact_and_nothing_has_piled_up():
    probe = Probe(clean(clock={"kind": "ideal", "offset_ppm": 1.3}), 0)
    probe.simulator.advance(3200 * 30_720_000)
    tracemalloc.start()
    try:
        sizes = []
        for second in (3328, 3584):
            probe.simulator.advance(second * 30_720_000)
            sizes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert sizes[1] - sizes[0] < 1e6
    probe.truths = {round(truth.time_s): truth for truth in probe.simulator.advance(3601 * 30_720_000)}
    block = probe.measure(3600)
    assert abs(block.range_error_m) < 0.002
    assert block.misfit < 1e-6
