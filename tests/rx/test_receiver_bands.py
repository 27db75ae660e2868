"""Every scenario from a cold start, with no setting under [rx]."""

import pytest

from ntnfix.ntn_core.messages.records import Epoch, Event, Fix, ReceiverStatus
from ntnfix.tools.runtime.simulation import configured, simulated_records
from tests.support.reception import codes, of_type

HANDOVER = {"sim.network.handover_times_s": [6.0], "rx.access": False, "sim.seed": 1, "sim.lat_deg": 20.0}


def cold_start(scenario, duration_s, keys):
    return list(simulated_records(configured(keys, scenario), duration_s))


@pytest.mark.parametrize(
    ("scenario", "keys"),
    [
        ("ka-leo-600", {}),
        ("ku-leo-1200", {}),
        ("s-leo-600-handheld", {}),
        ("ka-meo", {}),
        (None, {"sim.antenna.elements_per_side": 4}),
    ],
)
def test_it_locks_follows_a_handover_and_warns_of_nothing(scenario, keys):
    records = cold_start(scenario, 9, HANDOVER | keys)

    fix = of_type(records, Fix)[-1]
    assert [event.text for event in of_type(records, Event) if event.warning] == []
    assert codes(records).count("handover") == 1
    assert sum(bool(epoch.observables) for epoch in of_type(records, Epoch)) >= 7
    assert fix.error_m < 2 * fix.radius95_m


def test_the_neighbours_that_a_handheld_hears_are_no_jammer():
    records = cold_start("s-leo-600-handheld", 3, {"sim.neighbours": True, "sim.seed": 7, "rx.access": False})

    assert "lock" in codes(records) and "jammer" not in codes(records)


def test_an_empty_sky_is_searched_and_explained():
    records = cold_start("ka-geo", 21, {"sim.lat_deg": 85.0, "sim.array": "dish"})

    assert codes(records) == ["no_cell"]
    assert any(status.spectrum_db for status in of_type(records, ReceiverStatus))
