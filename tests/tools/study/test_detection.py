import pytest

from ntnfix.tools.study.experiments.detection import detection_bound, detection_rate, false_cells


def test_one_block_is_found_at_minus_six_decibels():
    assert detection_rate(-6, 0.02, trials=30, seed=1) >= 0.9


def test_eight_blocks_are_found_at_minus_ten_decibels():
    assert detection_rate(-10, 0.16, trials=10, seed=1) >= 0.9


def test_nothing_is_found_where_the_bound_says_that_nothing_can_be():
    assert detection_bound(-15, 0.02) < 1e-3 < 0.99 < detection_bound(-8, 0.02)
    assert detection_rate(-15, 0.02, trials=5, seed=1) == 0


@pytest.mark.parametrize("kind", ["noise", "lte", "tone"])
def test_no_cell_is_invented(kind):
    assert false_cells(kind, 0.48, seed=2) == 0
