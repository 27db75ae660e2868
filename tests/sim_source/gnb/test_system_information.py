"""SIB19: when the modem gets it, and that it leads a terminal to the true range."""

import numpy as np
import pytest

from ntnfix.ntn_core.constants import SFN_PERIOD_S
from ntnfix.ntn_core.geometry.geodesy import geodetic_to_ecef_m
from ntnfix.ntn_core.geometry.orbits import light_path, propagate
from ntnfix.ntn_core.messages.records import Sib19Message
from ntnfix.ntn_core.nr.rrc import sib19
from ntnfix.sim_source.scenario import Scenario, simulate_links
from ntnfix.sim_source.simulator import Simulator
from tests.support.simulated_iq import C, clean, dwell, look, serving, truths, uv_of

RATE_HZ = 1_000_000


def narrow(**given):
    return clean(
        **{"sample_rate_hz": RATE_HZ, "signal": {"ssb_period_ms": 160, "adjacent_beams": False}} | given
    )


def listen(settings, seconds, aim=lambda truth: uv_of(serving(truth))):
    """Point the beam for a burst's period after each whole second, and return SIB19 by its time."""
    simulator, all_truths, messages = Simulator(settings), truths(settings, seconds), {}
    for second in range(seconds):
        look(simulator, dwell(second * RATE_HZ, 170_000, aim(all_truths[second])))
        records = simulator.advance((second + 1) * RATE_HZ)
        messages |= {record.time_s: record for record in records if isinstance(record, Sib19Message)}
    return messages, all_truths


def range_error_m(config, truth, satellite):
    """Return the path that a terminal which knows its position works out, less the true one."""
    sent_s = truth.time_s - satellite.pseudorange_m / C
    since_epoch_s = -((config.epoch.seconds - sent_s) % SFN_PERIOD_S)
    feeder_s = config.common_delay.one_way_s(since_epoch_s) if config.common_delay else 0.0
    terminal_m = geodetic_to_ecef_m(np.radians(truth.lat_deg), np.radians(truth.lon_deg), truth.height_m)
    range_m = light_path(propagate(config.state(), since_epoch_s), terminal_m, np.zeros(3))[0]
    # The round trip is twice the path of the instant at which the frame passes the reference point.
    return range_m + C * feeder_s - (C * satellite.timing_advance_us / 2e6 if feeder_s else satellite.path_m)


def errors_m(settings, seconds):
    messages, all_truths = listen(settings, seconds)
    return {
        second: range_error_m(
            sib19.decode(message.uper).config, all_truths[int(second)], serving(all_truths[int(second)])
        )
        for second, message in messages.items()
    }


@pytest.mark.parametrize(
    ("network", "tolerance_m"),
    [
        ({}, 1.3),
        ({"ephemeris_form": "elements"}, 0.3),
        ({"payload": "transparent", "ta_common_fit": "epoch"}, 1.8),
    ],
    ids=str,
)
def test_the_broadcast_orbit_gives_the_true_range_to_its_quantisation(network, tolerance_m):
    errors = errors_m(narrow(network=network), 12)
    assert list(errors) == list(range(1, 13))
    assert 0.01 < np.max(np.abs(list(errors.values()))) < tolerance_m


def test_the_ephemeris_error_is_in_the_broadcast():
    settings = narrow(error_budget={"ephemeris_m": 100.0})
    link = simulate_links(settings, 2)[1]
    sight = (link["state"][:3] - link["terminal_ecef_m"]) / link["range_m"]
    assert errors_m(settings, 1)[1] == pytest.approx(link["ephemeris_error"][:3] @ sight, abs=1.3)
    assert abs(link["ephemeris_error"][:3] @ sight) > 5


def test_it_comes_only_while_the_beam_receives_the_cell():
    assert listen(narrow(), 2, lambda truth: uv_of(serving(truth)) + 0.2)[0] == {}
    assert listen(narrow(snr_db=-12.0), 2)[0] == {}
    assert list(listen(narrow(faults=[{"kind": "blockage", "start_s": 1, "duration_s": 1}]), 3)[0]) == [1, 3]


def test_a_beam_on_a_neighbour_brings_that_cell_s_sib19():
    messages, all_truths = listen(narrow(neighbours=True), 1, lambda truth: uv_of(truth.satellites[1]))
    neighbour, content = all_truths[1].satellites[1], sib19.decode(messages[1].uper)
    assert messages[1].pci == neighbour.pci
    assert abs(range_error_m(content.config, all_truths[1], neighbour)) < 1.3


def test_it_lists_the_neighbours_and_the_next_to_serve_even_when_they_are_silent():
    messages, all_truths = listen(narrow(network={"handover_times_s": [20]}), 1)
    listed = {neighbour.pci: neighbour.config for neighbour in sib19.decode(messages[1].uper).neighbours}
    assert len(all_truths[1].satellites) == 1
    assert serving(truths(narrow(network={"handover_times_s": [20]}), 20)[20]).pci in listed
    lit = truths(narrow(neighbours=True), 1)[1]
    for satellite in lit.satellites[1:]:
        assert abs(range_error_m(listed[satellite.pci], lit, satellite)) < 1.3


def test_the_epoch_lies_ahead():
    settings = narrow()
    epoch = sib19.decode(listen(settings, 1)[0][1].uper).config.epoch
    assert (epoch.seconds - Scenario(settings).network_start_s - 1) % SFN_PERIOD_S == pytest.approx(
        2, abs=0.002
    )


def faulty(kind):
    return narrow(faults=[{"kind": kind, "start_s": 2, "duration_s": 2}])


def test_a_missing_or_expired_sib19():
    assert list(listen(faulty("missing_sib19"), 4)[0]) == [1, 4]
    octets = [message.uper for message in listen(faulty("expired_sib19"), 4)[0].values()]
    assert octets[0] == octets[1] == octets[2] != octets[3]


def test_a_corrupt_sib19_differs_in_a_few_bits():
    good, bad = listen(narrow(), 4)[0], listen(faulty("corrupt_sib19"), 4)[0]
    flips = [(int.from_bytes(good[k].uper) ^ int.from_bytes(bad[k].uper)).bit_count() for k in good]
    assert flips == [0, 8, 8, 0]


def test_a_wrong_sib19_is_well_formed_and_misplaces_the_satellite():
    good, bad = listen(narrow(), 2)[0], listen(faulty("wrong_sib19"), 2)[0]
    states = [sib19.decode(messages[2].uper).config.state() for messages in (good, bad)]
    assert np.linalg.norm(states[1] - states[0]) == pytest.approx(5000, abs=2)


def test_the_epoch_is_on_the_satellites_own_frame_timing():
    settings = narrow(real_errors={"satellite_time_s": 0.05})
    link = simulate_links(settings, 2)[1]

    assert abs(link["satellite_clock_m"] / C * link["rate_mps"]) > 10  # what the network's timing would cost
    assert abs(errors_m(settings, 1)[1]) < 1.3


def test_a_modem_reads_seldom_but_at_once_in_a_new_cell():
    messages, _ = listen(narrow(network={"sib19_period_s": 4, "handover_times_s": [5.7]}), 12)

    assert list(messages) == [1, 5, 7, 11]


def test_an_announced_switch_names_its_time_and_the_satellite_that_then_serves_under_the_same_pci():
    network = {"cells": "unchanged", "announce_switch": True, "handover_times_s": [2.75, 60.75]}
    messages, all_truths = listen(narrow(network=network), 4)
    before, after = sib19.decode(messages[2].uper), sib19.decode(messages[4].uper)

    assert messages[2].pci == messages[4].pci
    assert abs(range_error_m(before.switch.config, all_truths[3], serving(all_truths[3]))) < 1.3
    assert abs(range_error_m(before.config, all_truths[3], serving(all_truths[3]))) > 1e3
    assert after.service_end_s - before.service_end_s == pytest.approx(58, abs=0.011)
