import dataclasses
import math

import numpy as np
import pytest

from ntnfix.nav.navigator import Navigator
from ntnfix.nav.settings import NavSettings
from ntnfix.ntn_core.geometry.geodesy import horizontal_distance_m
from ntnfix.ntn_core.messages.records import Aid, Epoch, Event, Fix, Observable
from tests.support.broadcasts import SITE, Satellite

SERVING, OTHER = Satellite(11, node_rad=0.05), Satellite(22, node_rad=0.3, anomaly_rad=0.75)


def navigator():
    return Navigator(NavSettings(height_m=0.0))


def run(live, seconds, satellite=SERVING, *, heard=True, **options):
    found = []
    for t in map(float, seconds):
        if heard:
            found += live.take_sib19(satellite.message(t - 0.3, **options))
        found += live.step(Epoch(t, (satellite.observable(t),) if heard else ()))
    return found


def of(kind, found):
    return [record for record in found if isinstance(record, kind)]


def error_m(fix):
    return horizontal_distance_m(fix.lat_deg, fix.lon_deg, *SITE[:2])


def codes(found):
    return [event.code for event in of(Event, found)]


@pytest.mark.parametrize("transparent", [False, True])
def test_exact_measurements_and_sib19_give_the_site(transparent):
    live = navigator()
    first, second = (dataclasses.replace(one, transparent=transparent) for one in (SERVING, OTHER))

    found = run(live, range(40), first) + run(live, range(40, 60), second)

    assert [type(record) for record in found[-3:]] == [Observable, Fix, Aid]
    assert len(of(Fix, found)) == len(of(Aid, found)) == 60
    # A satellite's first ta-Common is trusted only to 13 m, and that is the epoch of the handover.
    assert error_m(found[-2]) < (50 if transparent else 30)
    assert not [code for code in codes(found) if "sib19" in code]


def test_a_step_that_the_receiver_has_flagged_is_not_reported_again():
    live = navigator()
    found = run(live, range(10))

    found += live.step(Epoch(10.0, (dataclasses.replace(SERVING.observable(10.0), clock_epoch=1),)))

    assert found[-2].status == "fix"
    assert "clock_step" not in codes(found)


def test_without_sib19_it_says_why_there_is_no_position():
    observable = SERVING.observable(0.0)

    passed, event, fix, aid = navigator().step(Epoch(0.0, (observable,)))

    assert (passed, fix.status, aid) == (observable, "none", Aid(0.0))
    assert event.warning and "--sib19" in event.text


def test_a_receiver_is_given_some_seconds_to_read_sib19():
    live = navigator()

    said = [codes(live.step(Epoch(t, (SERVING.observable(t),), 20e9))) for t in map(float, range(6))]

    assert [t for t, found in enumerate(said) if "no_sib19" in found] == [4]


def test_logged_observables_pass_through_to_the_same_fixes():
    live = navigator()
    found = run(live, range(20)) + run(live, range(20, 25), heard=False)

    replay = navigator()
    again = [
        record for logged in of(Observable, found) for record in replay.step(Epoch(logged.time_s, (logged,)))
    ]

    assert of(Observable, again) == of(Observable, found)
    assert of(Fix, again) == of(Fix, found)


def test_coasting_keeps_the_timing_advance_while_sib19_is_valid_and_the_aid_after_that():
    live = navigator()
    run(live, range(30), neighbours=[OTHER], validity_s=10)

    found = run(live, range(30, 75), heard=False)

    fixes, aid = of(Fix, found), found[-1]
    assert {fix.status for fix in fixes} == {"coasting"}
    assert fixes[5].timing_advance_us is not None and fixes[-1].timing_advance_us is None
    for satellite in (SERVING, OTHER):
        (expected,) = (prediction for prediction in aid.predictions if prediction.pci == satellite.pci)
        true = satellite.observable(74.0)
        assert abs(expected.pseudorange_m - true.pseudorange_m) < 2 * expected.pseudorange_sigma_m < 3e4


def test_a_new_satellite_whose_sib19_contradicts_the_measurements_is_not_used():
    live, third = navigator(), Satellite(33, node_rad=0.1, anomaly_rad=0.7)
    run(live, range(40))
    run(live, range(40, 60), OTHER)

    false = run(live, range(60, 70), third, offset_m=2e4)
    mended = run(live, range(70, 73), third)

    assert "contradicts the measurements" in of(Event, false)[0].text
    assert all(observable.sat_x_m is None for observable in of(Observable, false))
    assert third.miss_m(of(Observable, mended)[-1]) < 1.3 and "restart" not in codes(mended)
    assert max(error_m(fix) for fix in of(Fix, false + mended)) < 30


def test_a_position_that_rested_on_a_false_sib19_is_given_up():
    live = navigator()

    found = run(live, range(3), offset_m=1e5) + run(live, range(3, 20))

    assert codes(found).count("restart") == 1
    assert error_m(of(Fix, found)[-1]) < 5e3


def test_time_going_back_starts_afresh_and_keeps_the_new_streams_sib19():
    live = navigator()
    run(live, range(30, 50), OTHER)

    found = run(live, range(5))

    assert codes(found)[0] == "restart"
    assert of(Fix, found) == of(Fix, run(navigator(), range(5)))


@pytest.mark.parametrize("change", [{"elevation_deg": 123.0}, {"pseudorange_m": math.nan}, {"time_s": 1e9}])
def test_an_impossible_observable_is_skipped(change):
    live = navigator()
    run(live, range(3))

    found = live.step(Epoch(3.0, (SERVING.observable(3.0, **change),)))

    assert "bad_observable" in codes(found)
    assert np.isfinite(of(Fix, found)[0].radius95_m)
