"""Handovers and neighbours, with the navigator closing the loop."""

import pytest

from ntnfix.nav.navigator import Navigator
from ntnfix.nav.settings import NavSettings
from ntnfix.ntn_core.messages.records import Epoch, Event, ReceiverStatus, Truth
from ntnfix.rx.receiver import Receiver
from ntnfix.rx.settings import RxSettings
from ntnfix.sim_source.settings import SimSettings
from ntnfix.tools.study.experiments.tracking import errors
from tests.support.reception import Bench, codes, of_type, rms

# Where the highest satellite soon sinks through this elevation, and the next one is rising.
SINKING_SEED, HANDOVER_DEG, HANDOVER_S = 203, 53.0, 7.0


def bench_for(rx=None, real_time=False, **sim):
    navigator = Navigator(NavSettings(height_m=0.0))
    return Bench(SimSettings.model_validate(sim), rx, navigator, real_time)


def relocks_s(records):
    since_s = sorted({one.serving_since_s for truth in of_type(records, Truth) for one in truth.satellites})[
        1:
    ]
    locked_s = [event.time_s for event in of_type(records, Event) if event.code == "handover"]
    return [after - before for before, after in zip(since_s, locked_s, strict=True)]


def assert_one_time_base(records):
    """The truth is known modulo 10.24 s, so also look for a jump of that much."""
    found = errors(records)
    ranges_m = [error.observable.pseudorange_m for error in found]
    assert max(ranges_m) - min(ranges_m) < 2e6
    assert rms([error.range_m for error in found]) < 0.2
    assert "clock_step" not in codes(records)


def test_a_handover_by_elevation_takes_under_100_ms():
    sim = {"seed": SINKING_SEED, "network": {"handover_elevation_deg": HANDOVER_DEG}}

    records = bench_for({"serving_elevation_deg": HANDOVER_DEG}, **sim).run(HANDOVER_S)

    assert [0 < time_s < 0.1 for time_s in relocks_s(records)] == [True]
    assert_one_time_base(records)


@pytest.mark.parametrize("real_time", [False, True])
def test_handovers_at_fixed_times_keep_the_time_base(real_time):
    records = bench_for(seed=6, real_time=real_time, network={"handover_times_s": [4, 7.7]}).run(9.6)

    first_s, second_s = relocks_s(records)
    assert first_s < (0.1 if real_time else 0.3) and second_s < 0.1
    assert_one_time_base(records)


@pytest.fixture(scope="module")
def neighbourhood():
    bench = bench_for({"neighbours": True}, seed=3, neighbours=True)
    bench.run(10.6)
    return bench


def test_neighbours_are_measured_within_two_seconds_of_the_first_aid(neighbourhood):
    epochs = of_type(neighbourhood.records, Epoch)
    heard = {one.pci for one in of_type(neighbourhood.records, Truth)[3].satellites}

    assert {one.sat_id for one in epochs[3].observables} == heard and len(heard) >= 4
    assert [one.serving for one in epochs[3].observables] == [True] + [False] * (len(heard) - 1)
    assert_one_time_base(neighbourhood.records)


def test_the_serving_cell_keeps_95_percent_of_its_blocks(neighbourhood):
    serving = next(cell for cell in of_type(neighbourhood.records, ReceiverStatus)[-1].cells if cell.serving)

    assert serving.blocks_due > 950 and serving.blocks > 0.95 * serving.blocks_due


def test_the_kept_windows_replay_to_the_same_epochs_without_any_plan(neighbourhood):
    receiver = Receiver(neighbourhood.info, RxSettings(neighbours=True))

    replayed = [record for batch in neighbourhood.history for record in receiver.process(batch).records]

    assert of_type(replayed, Epoch) == of_type(neighbourhood.records, Epoch)


def test_silent_neighbours_are_tried_ever_less_and_cost_nothing():
    bench, tried = bench_for({"neighbours": True}, seed=3), []

    def note(batch):
        tried.extend(
            batch.start / 30.72e6 for _ in set(batch.windows["pci"][batch.windows["length"] > 20_000])
        )
        return batch

    records = bench.run(20.6, note)

    assert sum(time_s < 5 for time_s in tried) > 3 * sum(time_s > 16 for time_s in tried) > 0
    assert all(len(epoch.observables) == 1 for epoch in of_type(records, Epoch)[1:])


@pytest.mark.parametrize("visiting", [False, True])
def test_a_satellite_that_sinks_but_goes_on_sending_is_left(visiting):
    sim = {"seed": SINKING_SEED, "neighbours": True, "network": {"handover_elevation_deg": HANDOVER_DEG}}
    rx = {"neighbours": visiting, "serving_elevation_deg": HANDOVER_DEG}

    records = bench_for(rx, **sim).run(HANDOVER_S + 11)

    assert codes(records).count("handover") == 1 and "lock_lost" not in codes(records)
    assert all(epoch.observables[0].serving for epoch in of_type(records, Epoch)[1:])
    assert_one_time_base(records)
