import numpy as np
import pytest

from ntnfix.rx.tracking.loops import LOOP, Loop, update


def test_the_loop_is_the_textbook_kalman_filter():
    walks = (0.3, 0.2, 5.0)
    loops = np.array([Loop(0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, *walks)], LOOP)
    state, covariance, time_s = np.array([1.0, 2.0, 3.0]), np.diag([4.0, 5.0, 6.0]), 0.0

    def transition(dt):
        return np.array([[1, dt, dt * dt / 2], [0, 1, dt], [0, 0, 1]])

    for dt, measured in [(0.5, 2.0), (0.1, 3.5), (2.0, 9.0)]:
        steps = (np.arange(2000) + 0.5) * dt / 2000
        noise = sum(transition(step) @ np.diag(walks) @ transition(step).T for step in steps) * dt / 2000
        state, covariance = transition(dt) @ state, transition(dt) @ covariance @ transition(dt).T + noise
        gain = covariance[0] / (covariance[0, 0] + 0.7)
        state, covariance = state + gain * (measured - state[0]), covariance - np.outer(gain, covariance[0])
        time_s += dt
        update(loops[0], time_s, measured, 0.7)

    loop = Loop._make(loops[0].item())
    assert (loop.value, loop.rate, loop.acceleration) == pytest.approx(state, rel=1e-5)
    found = (loop.p00, loop.p01, loop.p02, loop.p11, loop.p12, loop.p22)
    assert found == pytest.approx(covariance[np.triu_indices(3)], rel=1e-5)
