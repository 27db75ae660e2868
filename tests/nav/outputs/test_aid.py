import dataclasses
import math

import numpy as np
import pymap3d
import pytest

from ntnfix.nav.ephemeris.store import EphemerisStore
from ntnfix.nav.filter import belief as layout
from ntnfix.nav.filter.belief import Belief
from ntnfix.nav.outputs.aid import Sky
from ntnfix.ntn_core.constants import SFN_PERIOD_S
from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS as C
from tests.support.broadcasts import DRIFT, SITE, SITE_M, Satellite, network_s

SERVING = Satellite(11, node_rad=0.05, transparent=True)
HIGH, LOW = Satellite(22, node_rad=0.15, anomaly_rad=0.75), Satellite(33, node_rad=0.7)
NOW_S = 5.0


@pytest.fixture(scope="module")
def store():
    store = EphemerisStore()
    for t in np.arange(NOW_S + 1):
        store.take(SERVING.message(t, neighbours=[LOW, HIGH]))
        store.advance(t, [SERVING.observable(t)])
    return store


def believed(error=None, sigmas=None, time_s=NOW_S, **changes):
    """The truth, plus an error laid out as the covariance is."""
    error = np.zeros(layout.SIZE) if error is None else error
    return dataclasses.replace(
        Belief(
            time_s,
            SITE_M + pymap3d.enu2uvw(*error[layout.POSITION], *SITE[:2]),
            np.array(pymap3d.enu2uvw(*error[layout.VELOCITY], *SITE[:2])),
            C * (time_s - network_s(time_s) + SFN_PERIOD_S) + error[layout.CLOCK_BIAS],
            C * DRIFT + error[layout.CLOCK_DRIFT],
            error[layout.CARRIER_OFFSET],
            error[layout.MOUNT],
            np.diag(np.zeros(layout.SIZE) if sigmas is None else np.square(sigmas)),
        ),
        **changes,
    )


def seen(satellite, time_s):
    true = satellite.observable(time_s)
    u, v, _ = pymap3d.aer2enu(true.azimuth_deg, true.elevation_deg, 1.0)
    return np.array((u, v, true.pseudorange_m, true.pseudorange_rate_mps))


def values(prediction):
    return np.array((prediction.u, prediction.v, prediction.pseudorange_m, prediction.pseudorange_rate_mps))


def sigmas_of(prediction):
    return np.array(
        (
            *[prediction.direction_sigma] * 2,
            prediction.pseudorange_sigma_m,
            prediction.pseudorange_rate_sigma_mps,
        )
    )


def test_a_true_belief_predicts_what_is_measured_highest_first(store):
    predictions = Sky(believed(), store, NOW_S, 0).predictions(())

    assert 0 < LOW.observable(NOW_S).elevation_deg < 20
    assert [prediction.pci for prediction in predictions] == [22, 11]
    for prediction, satellite in zip(predictions, (HIGH, SERVING), strict=True):
        rates = seen(satellite, NOW_S + 0.5) - seen(satellite, NOW_S - 0.5)
        assert np.all(np.abs(values(prediction) - seen(satellite, NOW_S)) < [2e-6, 2e-6, 1.5, 0.04])
        assert (prediction.u_rate_per_s, prediction.v_rate_per_s) == pytest.approx(rates[:2], abs=1e-6)
        assert prediction.pseudorange_acceleration_mps2 == pytest.approx(rates[3], abs=0.01)
        assert prediction.pseudorange_rate_mps + prediction.feeder_rate_mps == pytest.approx(
            rates[2], abs=0.3
        )


def test_the_mounts_rotation_turns_the_predicted_direction(store):
    error = np.zeros(layout.SIZE)
    error[layout.MOUNT] = 0, 0, 0.01

    prediction = Sky(believed(error), store, NOW_S, 0).predictions(())[1]

    turned = complex(*seen(SERVING, NOW_S)[:2]) * np.exp(0.01j)
    assert (prediction.u, prediction.v) == pytest.approx((turned.real, turned.imag), abs=5e-5)


@pytest.mark.parametrize("clock_known", [True, False])
def test_the_sigmas_are_the_scatter_that_the_covariance_causes(store, clock_known):
    sigmas = np.array([4e3, 1e3, 300, 3, 1, 0.1, 2e3, 5, 2, 0.004, 0.002, 0.005])
    if not clock_known:
        sigmas[layout.CLOCK_BIAS], sigmas[layout.CLOCK_DRIFT] = 1e8, 3e3
    measured = [SERVING.observable(NOW_S)]
    errors = np.random.default_rng(1).normal(0, sigmas, (400, layout.SIZE))

    predictions = [Sky(believed(error, sigmas), store, NOW_S, 0).predictions(measured)[0] for error in errors]

    misses = np.array([values(prediction) for prediction in predictions]) - seen(HIGH, NOW_S)
    ratios = np.sqrt(np.mean(misses**2, axis=0)) / sigmas_of(predictions[0])
    assert [max(ratios[:2]), *ratios[2:]] == pytest.approx([1, 1, 1], abs=0.12)
    assert predictions[0].pseudorange_sigma_m < 5e3


@pytest.mark.parametrize("later_s", [30.0, 120.0])
def test_stale_orbits_and_feeder_delays_stay_within_their_sigmas(store, later_s):
    time_s = NOW_S + later_s

    predictions = {one.pci: one for one in Sky(believed(), store, time_s, 0).predictions(())}

    for satellite in (SERVING, HIGH):
        prediction = predictions[satellite.pci]
        assert np.all(np.abs(values(prediction) - seen(satellite, time_s)) < 2 * sigmas_of(prediction))
    assert predictions[HIGH.pci].pseudorange_sigma_m < 20


def test_a_clock_step_leaves_the_direction_and_takes_the_range(store):
    prediction = Sky(believed(), store, NOW_S, clock_epoch=1).predictions(())[0]

    assert math.dist((prediction.u, prediction.v), seen(HIGH, NOW_S)[:2]) < prediction.direction_sigma < 2e-3
    assert prediction.pseudorange_sigma_m > 1e9


def test_between_mirror_positions_no_direction_is_claimed(store):
    (prediction,) = Sky(believed(ambiguous=True), store, NOW_S, 0).predictions(())

    assert (prediction.pci, prediction.direction_sigma) == (11, 1.0)
