import dataclasses

import numpy as np
import pytest

from ntnfix.nav.ephemeris.cells import MAX_SATELLITES
from ntnfix.nav.ephemeris.store import EphemerisStore
from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS as C
from ntnfix.ntn_core.messages.records import Sib19Message
from ntnfix.ntn_core.nr.rrc import sib19
from tests.support.broadcasts import Satellite, network_s

SERVING, OTHER = Satellite(11), Satellite(22, node_rad=0.3, anomaly_rad=0.75)


def completed(store, observable, *messages):
    for message in messages:
        store.take(message)
    store.advance(observable.time_s, [observable])
    return store.complete(observable)


def misses_m(store, seconds, message_at, satellite=SERVING):
    """Return each second's error in the satellite's position; None where it was given no state."""
    return [
        satellite.miss_m(
            completed(store, satellite.observable(float(t)), *filter(None, [message_at(t - 0.3)]))
        )
        for t in seconds
    ]


def texts(store):
    return " ".join(f"{event.code}: {event.text}" for event in store.take_events())


@pytest.mark.parametrize("elements", [False, True])
@pytest.mark.parametrize("lead_s", [-0.01, 2.0, 9.5])
def test_the_satellite_is_placed_through_wraps_of_the_frame_number(lead_s, elements):
    store = EphemerisStore()

    found = misses_m(store, range(25), lambda t: SERVING.message(t, lead_s=lead_s, elements=elements))

    assert max(found) < 1.3
    assert texts(store) == ""


def test_rounding_is_averaged_instead_of_passed_on_as_jumps():
    store = EphemerisStore()
    errors_m = [
        completed(store, SERVING.observable(t), SERVING.message(t)).sat_x_m
        - SERVING.state(SERVING.sent(t)[0])[0]
        for t in np.arange(60.0)
    ]

    assert np.std(np.diff(errors_m[10:])) < 0.1  # each message alone would give 0.53 m


def test_feeder_range_follows_ta_common():
    store, satellite = EphemerisStore(), Satellite(11, transparent=True)
    for t in np.arange(30.0):
        observable = completed(store, satellite.observable(t), satellite.message(t, lead_s=6.0))

        sent_s = satellite.sent(t)[0]
        error_m = observable.feeder_range_m - C * satellite.feeder_s(sent_s)
        assert abs(error_m) < (0.4 if t > 6 else 2 * observable.pseudorange_sigma_m if t < 3 else 2)
        assert satellite.miss_m(observable) < 1.3


def test_one_bad_ta_common_is_passed_over_but_a_new_gateway_is_followed():
    store, satellite = EphemerisStore(), Satellite(11, transparent=True)
    jumps_km = []
    for t in np.arange(12.0):
        config = satellite.config(network_s(t))
        delay = config.common_delay
        if t == 4 or t >= 8:
            delay = dataclasses.replace(delay, round_trip_s=delay.round_trip_s + 2e5 / C)
        message = Sib19Message(
            sib19.encode(sib19.Sib19(dataclasses.replace(config, common_delay=delay))), 11, t
        )
        feeder_m = completed(store, satellite.observable(t), message).feeder_range_m
        jumps_km.append(round((feeder_m - C * satellite.feeder_s(network_s(t))) / 1e3))

    assert jumps_km == [0] * 9 + [100] * 3
    assert "ta-Common breaks" in texts(store)


def test_a_message_from_long_before_the_first_lock_is_placed_by_when_it_came():
    store = EphemerisStore()
    store.take(dataclasses.replace(SERVING.message(0.0), pci=None))
    for t in range(1, 25):
        store.advance(float(t), [])

    assert SERVING.miss_m(completed(store, SERVING.observable(25.0))) < 2


def test_an_epoch_fixed_at_frame_zero_is_understood_even_if_first_heard_just_after_it():
    store = EphemerisStore()

    found = misses_m(store, np.arange(3.7, 30), lambda t: SERVING.message(t, lead_s=-network_s(t) % 10.24))

    assert found[0] > 70e3 and store.take_misled()  # one message cannot tell
    assert max(found[1:]) < 1.5


def test_a_message_with_no_epoch_is_used_with_a_warning_and_a_wide_sigma():
    store = EphemerisStore()
    config = dataclasses.replace(SERVING.config(network_s(-0.02)), epoch=None)

    observable = completed(store, SERVING.observable(0.0), Sib19Message(sib19.encode(sib19.Sib19(config))))

    assert SERVING.miss_m(observable) < observable.sat_position_sigma_m < 500
    assert "states no epoch" in texts(store)


def test_a_message_with_no_epoch_from_the_air_has_it_at_the_end_of_its_window():
    store, end_s = EphemerisStore(), round(network_s(0.04), 2)
    uper = sib19.encode(sib19.Sib19(dataclasses.replace(SERVING.config(end_s), epoch=None)))

    observable = completed(store, SERVING.observable(0.0), Sib19Message(uper, 11, 0.0, end_s))

    assert SERVING.miss_m(observable) < 1.3 and observable.sat_position_sigma_m is None
    assert texts(store) == ""


def test_a_geostationary_cell_that_repeats_its_words_with_no_epoch_renews_them_with_each_window():
    store = EphemerisStore()
    uper = sib19.encode(sib19.Sib19(sib19.NtnConfig(None, 5, sib19.StateVector((42_164e3, 0, 0), (0, 0, 0)))))

    for t in np.arange(0.0, 30, 2):
        observable = completed(store, SERVING.observable(t), Sib19Message(uper, 11, t, network_s(t) % 10.24))
        assert observable.sat_x_m == pytest.approx(42_164e3, abs=1)


def test_a_message_lasts_as_long_as_it_is_valid_and_its_age_is_passed_on():
    store = EphemerisStore()
    store.take(SERVING.message(0.0, validity_s=240))

    found = [completed(store, SERVING.observable(t)) for t in (1.0, 60.0, 240.0, 243.0)]

    assert [one.sat_position_sigma_m for one in found[:3]] == pytest.approx([None, 6, 27], abs=0.5)
    assert all(SERVING.miss_m(one) < one.sat_position_sigma_m for one in found[1:3])
    assert found[3].sat_x_m is None


@pytest.mark.parametrize("period_s", [1, 15])
@pytest.mark.parametrize("jump_m", [25.0, 600.0])
def test_a_renewed_orbit_is_followed_in_one_step_and_widens_the_sigma(jump_m, period_s):
    store = EphemerisStore()

    def message_at(t):
        return None if round(t) % period_s else SERVING.message(t, offset_m=jump_m * (t > 29))

    found = np.array(misses_m(store, range(46), message_at))

    assert found[:30].max() < 2 and abs(found[31:] - jump_m).max() < 3
    assert completed(store, SERVING.observable(46.0)).sat_position_sigma_m == pytest.approx(
        0.7 * jump_m, rel=0.1
    )
    assert texts(store) == "" and not store.take_misled()


def test_a_neighbours_entry_serves_at_the_handover():
    store = EphemerisStore()
    misses_m(store, range(8), lambda t: SERVING.message(t, neighbours=[OTHER]))
    late = dataclasses.replace(SERVING.message(7.7), pci=None)

    assert OTHER.miss_m(completed(store, OTHER.observable(8.0), late)) < 1.3
    assert texts(store) == ""


@pytest.mark.parametrize(("lost_s", "wrong_for"), [(0.0137, 0), (6.0, 0), (23.0, 2)])
def test_lost_samples_of_unknown_number(lost_s, wrong_for):
    store = EphemerisStore()
    misses_m(store, range(10), lambda t: SERVING.message(t, validity_s=60))
    found = []
    for t in np.arange(10.0, 15.0):
        true = SERVING.observable(t + lost_s)
        observable = dataclasses.replace(
            true, time_s=t, pseudorange_m=true.pseudorange_m - C * lost_s, clock_epoch=1
        )
        message = dataclasses.replace(SERVING.message(t + lost_s), time_s=t)
        found.append(SERVING.miss_m(completed(store, observable, message), t + lost_s))

    assert found[:wrong_for] == [None] * wrong_for
    assert max(found[wrong_for:]) < 1.3


@pytest.mark.parametrize("stuck", [False, True])
@pytest.mark.parametrize("lead_s", [-0.01, 2.0])
def test_an_expired_message_is_not_used_even_if_it_is_sent_again(stuck, lead_s):
    store, last = EphemerisStore(), SERVING.message(4.7, lead_s=lead_s, validity_s=10)

    def message_at(t):
        if 4 < t < 30:
            return dataclasses.replace(last, time_s=t) if stuck or t < 5 else None
        return SERVING.message(t, lead_s=lead_s, validity_s=10)

    found = misses_m(store, range(35), message_at)

    assert [t for t, miss in enumerate(found) if miss is None] == list(range(15 + round(lead_s), 31))
    assert max(miss for miss in found if miss is not None) < 1.5
    assert "sib19_expired" in texts(store)


def test_a_run_of_false_messages_does_not_displace_a_longer_run_of_true_ones():
    store = EphemerisStore()

    found = misses_m(store, range(65), lambda t: SERVING.message(t, offset_m=2e3 * (45 < t < 60)))

    assert max(found) < 1.5 and not store.take_misled()
    assert "contradicts the orbit sent before, by 199" in texts(store)


def test_between_two_long_runs_with_no_other_witness_neither_is_used():
    store = EphemerisStore()

    found = misses_m(store, range(60), lambda t: SERVING.message(t, offset_m=5e3 * (20 < t < 55)))

    assert [t for t, miss in enumerate(found) if miss is None] == list(range(28, 56))
    assert max(filter(None, found)) < 1.5 and store.take_misled()


def test_an_orbit_that_another_cell_bore_out_is_never_outvoted():
    store = EphemerisStore()
    misses_m(store, range(2), lambda t: SERVING.message(t, neighbours=[OTHER]))

    found = misses_m(store, range(2, 30), lambda t: OTHER.message(t, offset_m=5e3 * (t > 3)), OTHER)

    assert max(found) < 2 and not store.take_misled()


def test_a_false_first_message_is_outvoted_and_the_filter_told():
    store = EphemerisStore()

    found = misses_m(store, range(6), lambda t: SERVING.message(t, offset_m=5e3 * (t < 0)))

    assert found[1:3] == [None, None] and max(found[3:]) < 1.3 and store.take_misled()


def test_no_flipped_bit_moves_the_satellite_far_or_spoils_the_next_message():
    good = [SERVING.message(float(t)) for t in range(6)]
    observables = [SERVING.observable(float(t)) for t in range(6)]
    for bit in range(8 * len(good[4].uper)):
        store, damaged = EphemerisStore(), bytearray(good[4].uper)
        damaged[bit // 8] ^= 1 << bit % 8
        messages = [*good[:4], dataclasses.replace(good[4], uper=bytes(damaged)), good[5]]

        *_, hit, after = (completed(store, *pair) for pair in zip(observables, messages, strict=True))

        assert SERVING.miss_m(hit) < 8 and SERVING.miss_m(after) < 8, bit


@pytest.mark.parametrize(
    ("uper", "cause"),
    [
        (b"\x40\xff", "ends too soon"),
        (sib19.encode(sib19.Sib19(sib19.NtnConfig(validity_s=5))), "holds no ephemeris"),
        (
            sib19.encode(sib19.Sib19(sib19.NtnConfig(ephemeris=sib19.StateVector((0, 0, 0), (0, 0, 0))))),
            "no orbit",
        ),
        (
            sib19.encode(sib19.Sib19(sib19.NtnConfig(ephemeris=sib19.StateVector((7e6, 0, 0), (0, 5e3, 0))))),
            "no orbit",
        ),
    ],
)
def test_a_useless_message_is_reported(uper, cause):
    store = EphemerisStore()

    assert completed(store, SERVING.observable(0.0), Sib19Message(uper, 11, 0.0)).sat_x_m is None
    assert cause in texts(store)


def test_a_geostationary_satellite_is_an_orbit():
    config = sib19.NtnConfig(sib19.EpochTime(800), 900, sib19.StateVector((42_164e3, 0, 0), (0, 0, 0)))

    observable = completed(
        EphemerisStore(), SERVING.observable(0.0), Sib19Message(sib19.encode(sib19.Sib19(config)))
    )

    assert observable.sat_x_m == pytest.approx(42_164e3, abs=1)


def test_the_lack_of_sib19_or_of_a_frame_number_is_explained_now_and_then():
    store = EphemerisStore()
    misses_m(store, range(45), lambda _: None)
    assert texts(store).count("no SIB19 with its orbit has come") == 2

    store = EphemerisStore()
    completed(store, SERVING.observable(0.0, pseudorange_m=None), SERVING.message(0.0))
    assert "until the PBCH of cell 11 is decoded" in texts(store)


@pytest.mark.parametrize("time_s", [-1e300, -1e12, 1e12, 1e300])
def test_a_message_from_another_age_is_never_propagated(time_s):
    store = EphemerisStore()
    stray = dataclasses.replace(SERVING.message(5.0), time_s=time_s)

    assert SERVING.miss_m(completed(store, SERVING.observable(0.0), stray, SERVING.message(0.0), stray)) < 1.3


def test_the_store_is_bounded():
    store, observable = EphemerisStore(), SERVING.observable(0.0)
    for pci in range(100, 200):
        completed(store, observable, Satellite(pci, node_rad=pci / 50).message(0.0))
    store.advance(1.0, [])
    assert len(list(store.broadcasts())) == MAX_SATELLITES

    store.advance(1000.0, [])
    assert list(store.broadcasts()) == []
