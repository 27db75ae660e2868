"""The handover policy, with the network's handover at the default 40°."""

import pytest

from ntnfix.rx.control.cells.handover import HandoverPolicy
from ntnfix.rx.settings import RxSettings
from tests.support.cells import make_cell, make_table, silence


def policy_for(table, steered=True, **settings):
    return HandoverPolicy(table, RxSettings(**settings), steered)


@pytest.mark.parametrize(
    ("serving_deg", "other_deg", "neighbours", "changes"),
    [
        (45, 80, True, False),  # it has not sunk
        (39.5, 80, True, True),
        (39.5, 80, False, False),  # the network may yet hand over by itself
        (38, 80, False, True),
        (38, 39.5, False, False),  # the other is hardly higher
    ],
)
def test_a_satellite_that_is_heard_is_left_only_once_it_has_sunk(serving_deg, other_deg, neighbours, changes):
    best = make_cell(3, other_deg)
    table = make_table(make_cell(1, serving_deg), make_cell(2, 30), best)

    assert policy_for(table, neighbours=neighbours).choose_serving() is (best if changes else None)


@pytest.mark.parametrize(
    ("serving_deg", "silent_s", "changes"), [(60, 0.1, False), (60, 0.5, True), (40.5, 0, True)]
)
def test_a_high_satellite_that_falls_silent_gets_time_to_change_its_beam(serving_deg, silent_s, changes):
    table = make_table(make_cell(1, serving_deg), other := make_cell(2, 35))
    silence(table.serving, silent_s)

    assert policy_for(table).choose_serving() is (other if changes else None)


def test_a_silent_cell_never_takes_over():
    table = make_table(make_cell(1, 30), other := make_cell(2, 80))
    silence(other, 0.1)

    assert policy_for(table, neighbours=True).choose_serving() is None


def test_after_an_early_handover_the_next_is_expected_at_any_elevation():
    table = make_table(make_cell(1, 70), make_cell(2, 60), forecasts_deg={3: 50})
    policy = policy_for(table)
    assert not policy.is_likely

    silence(table.serving, 1.0)
    table.serving = policy.choose_serving()

    assert table.serving.pci == 2 and policy.is_likely


def test_others_are_sought_highest_first_and_only_when_they_are_of_use():
    forecasts_deg = {1: 38, 2: 10, 3: 30, 4: 70, 5: 50}
    high, sunk = (make_table(make_cell(1, deg), forecasts_deg=forecasts_deg) for deg in (60, 38))

    assert policy_for(high).successors() == [4, 5, 3]
    assert not policy_for(high).seeks_others and not policy_for(high).admits(4)
    assert policy_for(high, neighbours=True).others_to_seek() == [4, 5, 3]
    assert policy_for(sunk).others_to_seek() == [4, 5] and policy_for(sunk).admits(4)
    assert not policy_for(sunk).admits(6)


def test_an_antenna_that_does_not_steer_goes_by_the_forecast():
    assert policy_for(make_table(make_cell(1, 90), forecasts_deg={1: 38}), steered=False).is_overdue
    assert not policy_for(make_table(make_cell(1, 10)), steered=False).is_due


def test_the_serving_cell_outlasts_a_blockage_and_a_neighbour_does_not():
    table = make_table(serving := make_cell(1, 60), blocked := make_cell(2, 50), low := make_cell(3, 23))
    policy = policy_for(table, neighbours=True)
    assert policy.keeps(blocked) and not policy.keeps(low) and not policy_for(table).keeps(blocked)

    silence(serving, 30)
    silence(blocked, 3)
    assert policy.keeps(serving) and not policy.keeps(blocked)

    silence(serving, 40)
    assert not policy.keeps(serving)
