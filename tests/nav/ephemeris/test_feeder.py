"""The feeder's range against straight geometry, under the two ways in which gNBs make ta-Common."""

import numpy as np
import pytest

from ntnfix.nav.ephemeris.feeder import Feeder
from ntnfix.nav.ephemeris.reports import OWN_CELL, OrbitReport
from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS as C
from ntnfix.ntn_core.nr.rrc import sib19

EARTH_M, SPIN = 6.378e6, 7.292e-5
STEPS = np.array((4.072e-9, 0.2e-9, 0.02e-9))  # TS 38.331, TA-Info


def position_m(time_s, height_m):
    """A circular polar orbit that crosses the equator at time 0, seen from the turning Earth."""
    radius_m = EARTH_M + height_m
    angle, turned = np.sqrt(3.986e14 / radius_m**3) * time_s, -SPIN * time_s
    return radius_m * np.array(
        (np.cos(angle) * np.cos(turned), np.cos(angle) * np.sin(turned), np.sin(angle))
    )


def distance_m(time_s, height_m):
    return np.linalg.norm(position_m(time_s, height_m) - EARTH_M * np.array((np.cos(0.05), np.sin(0.05), 0)))


def errors(height_m=1200e3, validity_s=60, fit_s=60, period_s=1, offset_m=0.0):
    """Return the error of range and of rate, and the stated sigma, in each second of a pass."""
    feeder, rows = None, []
    for time_s in range(-200, 200):
        if feeder is None or time_s % period_s == 0:
            epoch_s, ahead_s = time_s + 2.0, np.linspace(0, fit_s, 6)
            delays_s = np.array([2 * (distance_m(epoch_s + t, height_m) + offset_m) / C for t in ahead_s])
            drift, square = np.polynomial.polynomial.polyfit(ahead_s, delays_s - delays_s[0], (1, 2))[1:]
            terms = np.round((delays_s[0], drift, max(square, 0)) / STEPS) * STEPS
            before, now, after = (position_m(epoch_s + t, height_m) for t in (-0.5, 0, 0.5))
            config = sib19.NtnConfig(common_delay=sib19.CommonDelay(*terms))
            report = OrbitReport(config, np.append(now, after - before), OWN_CELL, epoch_s, validity_s)
            feeder.take(report) if feeder else (feeder := Feeder(report))
            assert not feeder.in_doubt
        found = feeder.at(time_s)
        before, now, after = (distance_m(time_s + t, height_m) + offset_m for t in (-0.01, 0, 0.01))
        rows.append((found.range_m - now, found.rate_mps - (after - before) / 0.02, found.sigma_m))
    return np.abs(rows).T


@pytest.mark.parametrize("height_m", [600e3, 1200e3])
@pytest.mark.parametrize(("validity_s", "fit_s"), [(5, 5), (60, 60), (60, 0.1), (900, 900)])
def test_frequent_messages_give_the_range_to_its_rounding_whatever_the_validity(height_m, validity_s, fit_s):
    range_m, rate_mps, sigma_m = errors(height_m, validity_s, fit_s)

    assert range_m[5:].max() < 0.5 and rate_mps[8:].max() < 0.2
    assert np.all(range_m < 4 * sigma_m) and np.median(sigma_m) < 0.2


@pytest.mark.parametrize("fit_s", [20, 0.1])
def test_rare_messages_give_more_than_each_polynomial_does(fit_s):
    """Alone, the polynomials are up to 10 m and 140 m off."""
    range_m, _, sigma_m = errors(validity_s=20, fit_s=fit_s, period_s=20)

    assert range_m[60:].max() < 5
    assert np.all(range_m < 3 * sigma_m)


@pytest.mark.parametrize("offset_m", [100e3, -1100e3])
def test_an_offset_that_the_network_has_chosen_does_no_harm(offset_m):
    assert errors(offset_m=offset_m)[0][5:].max() < 1
