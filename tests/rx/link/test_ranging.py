"""The clock that a connected terminal keeps from its round trips."""

import pytest

from ntnfix.ntn_core.messages.uplink import UplinkAid
from ntnfix.rx.link.ranging import ClockTracker, RoundTrip
from ntnfix.rx.link.timing import ClockOffset, OpenLoop

DRIFT_MPS, SIGMA_M = 320.0, 11.0


def tracker_told(wrong_mps):
    """Return a tracker with two exact round trips, which then takes a surer but wrong drift."""
    tracker = ClockTracker(RoundTrip(ClockOffset(0.0, 0.0, DRIFT_MPS), SIGMA_M, 1000.0), 15.0)
    tracker.measure(0.2, 0.2 * DRIFT_MPS, SIGMA_M)
    aid = UplinkAid(1, True, 8000.0, 1.0, 0.0, 28.0, 0.0, 0.0)
    tracker.consider(OpenLoop(aid, ClockOffset(0.6, 0.0, DRIFT_MPS + wrong_mps), ()), 0.6)
    assert tracker.clock.drift_mps == DRIFT_MPS + wrong_mps
    return tracker


def test_the_navigators_drift_turns_the_line_about_the_round_trips():
    assert tracker_told(50.0).clock.at(0.1).bias_m == pytest.approx(0.1 * DRIFT_MPS, abs=0.1)


@pytest.mark.parametrize("wrong_mps", [-50.0, 50.0])
def test_the_next_round_trip_corrects_it_as_least_squares_would(wrong_mps):
    tracker = tracker_told(wrong_mps)

    tracker.measure(0.7, 0.7 * DRIFT_MPS, SIGMA_M)

    # Against the mean of the first two, it measures the drift over 0.6 s.
    measured_m2_per_s2 = 1.5 * SIGMA_M**2 / 0.6**2
    left = measured_m2_per_s2 / (measured_m2_per_s2 + 28.0**2)
    assert tracker.clock.drift_mps - DRIFT_MPS == pytest.approx(left * wrong_mps, rel=0.01)
