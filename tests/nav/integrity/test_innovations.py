"""Telling noise from outliers, where the clock's own wander hides the range's noise."""

import numpy as np
import pytest

from ntnfix.nav.integrity.innovations import noise_factor
from ntnfix.nav.models.state import NOTE, RANGE, ROW


def factor_of(innovations_m):
    rows, notes = np.zeros(len(innovations_m), ROW), np.zeros(len(innovations_m), NOTE)
    notes["innovation"][:, RANGE] = innovations_m
    notes["state_variance"], notes["noise_variance"] = 1.0, 0.01
    return noise_factor(rows, notes, RANGE)


def test_a_few_outliers_are_not_taken_for_noise():
    innovations_m = np.random.default_rng(0).normal(size=300)
    innovations_m[::25] += 300

    assert factor_of(innovations_m) == 1


def test_noise_that_stands_above_the_clock_is_measured():
    assert factor_of(np.random.default_rng(0).normal(0, 3, 300)) == pytest.approx((9 - 1) / 0.01, rel=0.3)
