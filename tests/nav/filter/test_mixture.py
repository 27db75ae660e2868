"""Priors that are applied afterwards, against plain matrix algebra."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from ntnfix.nav.filter.mixture import DELAY, LOOSE_DELAY_M, Mixture, assumptions, new_work, weigh
from ntnfix.nav.filter.start import first_state, set_priors
from ntnfix.nav.models.aiding import LoopDelay
from ntnfix.nav.models.noise import error_budget
from ntnfix.nav.models.state import EAST, LOOP_DELAY
from ntnfix.nav.settings import NavSettings


def test_a_stored_delay_acts_as_if_the_filter_had_started_with_it():
    settings, both = NavSettings(), np.ix_([EAST, LOOP_DELAY], [EAST, LOOP_DELAY])
    # One round trip of east + delay, and one measurement of east.
    slopes, noise, measured = (
        np.array([[1.0, 1.0], [1.0, 0.0]]),
        np.diag([25.0, 900.0]),
        np.array([420.0, 100.0]),
    )

    def filtered(mean_m, sigma_m):
        mean, prior = np.array([0.0, mean_m]), np.diag([5e3**2, sigma_m**2])
        spread = slopes @ prior @ slopes.T + noise
        gain = prior @ slopes.T @ np.linalg.inv(spread)
        score = multivariate_normal(slopes @ mean, spread).logpdf(measured)
        return mean + gain @ (measured - slopes @ mean), prior - gain @ slopes @ prior, score

    state = first_state(0.0, np.array([1.0, 0, 0]), 0.0)
    set_priors(state, 0.0, 5e3, error_budget(settings), settings, None)
    state["x"][[EAST, LOOP_DELAY]], state["covariance"][both], loose_score = filtered(0.0, LOOSE_DELAY_M)
    mixture, table = Mixture(), assumptions(settings, LoopDelay(300.0, 10.0), round_trips=False)

    log_weight, _ = weigh(state.base, table, new_work(), mixture.bests, mixture.parts)

    mean, covariance, score = filtered(300.0, 10.0)
    assert mixture.best["x"][[EAST, DELAY]] == pytest.approx(mean)
    assert mixture.best["covariance"][np.ix_([EAST, DELAY], [EAST, DELAY])] == pytest.approx(covariance)
    assert loose_score + log_weight == pytest.approx(score, abs=0.03)  # the other priors have 2 % in all
