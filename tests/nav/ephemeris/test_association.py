"""A satellite is its orbit: the measurements say which one a cell is on, and how its frames are timed."""

from dataclasses import replace

import numpy as np
import pytest

from ntnfix.nav.ephemeris.identity import Viewpoint
from ntnfix.nav.ephemeris.store import EphemerisStore
from ntnfix.ntn_core.geometry.geodesy import enu_from_ecef
from ntnfix.ntn_core.messages.records import SUCCESSOR_PCI
from ntnfix.ntn_core.nr.rrc import bcch, sib19
from tests.support.broadcasts import SITE, SITE_M, Satellite

FIRST, SECOND = Satellite(11), Satellite(11, node_rad=0.3, anomaly_rad=0.75)
THIRD = Satellite(11, node_rad=0.1, anomaly_rad=0.85)
HERE = Viewpoint(SITE_M + 300.0, 500.0, enu_from_ecef(*np.radians(SITE[:2])))
DISH = {"azimuth_deg": None, "elevation_deg": None}
PRECOMPENSATED = {"pseudorange_rate_mps": 3.0}
UTC_S = 3.9e9


def follow(store, satellite, seconds, messages=(), **changes):
    """Return each second's error in the satellite's position; None where it was given no state."""
    misses_m = []
    for t in map(float, seconds):
        for message in messages:
            if t - 1 < message.time_s - 0.5 <= t:  # an epoch comes half a second after its time
                store.take(message)
        observable = satellite.observable(t, **changes)
        store.advance(t, [observable], HERE)
        misses_m.append(satellite.miss_m(store.complete(observable)))
    return misses_m


def served_for_ten_seconds(changes=None, **content):
    store = EphemerisStore()
    assert max(follow(store, FIRST, range(10), [FIRST.message(0.0, **content)], **changes or {})) < 2
    return store


def codes(store):
    return [event.code for event in store.take_events()]


@pytest.mark.parametrize("changes", [{}, DISH, PRECOMPENSATED], ids=["array", "dish", "precompensated"])
def test_after_an_unannounced_switch_the_old_orbit_is_not_used_and_the_next_sib19_is(changes):
    store = served_for_ten_seconds(changes)

    found = follow(store, SECOND, range(10, 20), [SECOND.message(15.0)], **changes)

    assert found[:5] == [None] * 5 and max(found[5:]) < 2
    assert codes(store) == ["no_sib19"] and not store.take_misled()


def test_a_dish_notices_a_switch_to_a_satellite_that_is_just_as_far():
    store, rate_mps = served_for_ten_seconds(DISH), FIRST.observable(10.0).pseudorange_rate_mps

    assert follow(store, FIRST, [10], **DISH, pseudorange_rate_mps=rate_mps - 6000) == [None]


def test_in_a_cell_that_announces_a_switch_a_dish_takes_no_clock_step_on_trust():
    store = served_for_ten_seconds(DISH, successor=SECOND)

    found = follow(store, FIRST, range(10, 15), [FIRST.message(13.0)], **DISH, clock_epoch=1)

    assert found[:3] == [None] * 3 and max(found[3:]) < 2 and not store.take_misled()


def test_with_neither_angles_nor_doppler_the_code_shows_a_switch_at_its_second_epoch():
    store = served_for_ten_seconds(DISH | PRECOMPENSATED)

    assert follow(store, SECOND, range(10, 14), **DISH | PRECOMPENSATED)[1:] == [None] * 3


@pytest.mark.parametrize("changes", [{}, DISH, PRECOMPENSATED], ids=["array", "dish", "precompensated"])
def test_an_announced_successor_serves_at_once(changes):
    store = served_for_ten_seconds(changes, successor=SECOND)

    assert max(follow(store, SECOND, range(10, 14), **changes)) < 2 and codes(store) == []


def test_an_announced_successor_that_is_not_the_one_measured_is_not_used():
    assert follow(served_for_ten_seconds(successor=THIRD), SECOND, range(10, 14)) == [None] * 4


def test_a_listed_neighbour_is_recognised_under_another_pci():
    store = served_for_ten_seconds(neighbours=[replace(THIRD, pci=33), replace(SECOND, pci=22)])

    assert max(follow(store, SECOND, range(10, 14))) < 2


def test_a_satellite_that_was_taken_for_another_gives_way_to_the_cells_own_word():
    store = served_for_ten_seconds(successor=SECOND)
    follow(store, SECOND, range(10, 13))
    follow(store, SECOND, range(13, 15), [THIRD.message(13.0)])

    assert store.take_misled()


def test_messages_from_either_side_of_a_switch_go_to_their_own_satellite():
    store = served_for_ten_seconds()
    follow(store, FIRST, [10], [SECOND.message(10.4)])  # heard before the next measurement shows the switch
    store.take(FIRST.message(10.2))  # and this one is late

    assert max(follow(store, SECOND, range(11, 14))) < 2 and codes(store) == []


@pytest.mark.parametrize("name", ["pseudorange_m", "pseudorange_rate_mps", "azimuth_deg"])
def test_a_jump_in_one_measurement_is_no_switch(name):
    store, step = (
        served_for_ten_seconds(),
        {"pseudorange_m": 9e5, "pseudorange_rate_mps": 470, "azimuth_deg": 30},
    )
    for t in (10.0, 11.0, 12.0):
        observable = FIRST.observable(t)
        observable = replace(observable, **{name: getattr(observable, name) + step[name]})
        store.advance(t, [observable], HERE)

        assert store.complete(observable).sat_x_m is not None


@pytest.mark.parametrize("changes", [{}, DISH], ids=["array", "dish"])
def test_the_next_cell_of_the_same_satellite_needs_no_sib19_even_if_its_pci_was_anothers(changes):
    store = served_for_ten_seconds(changes, neighbours=[replace(SECOND, pci=12)])

    assert max(follow(store, replace(FIRST, pci=12), range(10, 14), **changes)) < 2
    assert sum(np.allclose(b.state(20.0), FIRST.state(20.0), atol=5) for _, b in store.broadcasts()) == 1


@pytest.mark.parametrize(("name", "step"), [("pseudorange_m", -6e4), ("azimuth_deg", 30)])
def test_a_new_cell_is_no_beam_of_the_last_satellite_because_two_measurements_agree_by_chance(name, step):
    store = served_for_ten_seconds(PRECOMPENSATED, neighbours=[replace(SECOND, pci=12)])
    observable = replace(FIRST, pci=12).observable(10.0, **PRECOMPENSATED)
    observable = replace(observable, **{name: getattr(observable, name) + step})

    store.advance(10.0, [observable], HERE)

    assert dict(store.broadcasts())[12].state(20.0) == pytest.approx(SECOND.state(20.0), abs=5)


@pytest.mark.parametrize("ahead_s", [0.009, -3.7])
def test_a_neighbour_whose_frames_are_offset_is_placed_by_the_senders_timing(ahead_s):
    other = replace(SECOND, pci=22, ahead_s=ahead_s)
    store = served_for_ten_seconds(neighbours=[other])

    found = follow(store, other, range(10, 20), [other.message(t) for t in (14.0, 15.0, 16.0)])

    assert max(found) < 2 and codes(store) == []


def test_no_advance_is_offered_past_t_service_once_sib9_has_told_the_time():
    store, message = EphemerisStore(), FIRST.message(0.0, service_end_s=UTC_S + 11.5, successor=SECOND)
    sibs = {"sib9": {"timeInfo": {"timeInfoUTC": round(100 * UTC_S)}}}
    uper = bcch.encode(sibs | {"sib19": sib19.to_fields(sib19.decode(message.uper))})
    follow(store, FIRST, range(10), [replace(message, uper=uper)])

    store.advance(11.0, [], HERE)
    assert store.usable(11) is not None
    store.advance(12.0, [], HERE)
    assert store.usable(11) is None
    assert dict(store.broadcasts())[SUCCESSOR_PCI].state(19.0) == pytest.approx(SECOND.state(19.0), abs=2)


@pytest.mark.parametrize("service_end_s", [None, UTC_S + 9.5])
def test_without_utc_no_advance_is_offered_for_a_silent_cell_that_has_announced_its_end(service_end_s):
    store = served_for_ten_seconds(service_end_s=service_end_s)
    assert store.usable(11) is not None

    store.advance(10.0, [], HERE)

    assert (store.usable(11) is None) == (service_end_s is not None)


def test_one_announced_switch_dates_the_next():
    store = served_for_ten_seconds(service_end_s=UTC_S + 9.5, successor=SECOND)
    follow(store, SECOND, range(10, 15), [SECOND.message(12.0, service_end_s=UTC_S + 20)])

    store.advance(19.0, [], HERE)
    assert store.usable(11) is not None
    store.advance(21.0, [], HERE)
    assert store.usable(11) is None
