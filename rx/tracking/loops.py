"""One Kalman-form loop of third order, which serves as DLL, FLL and the two loops that point the beam.

A loop is a record of dtype `LOOP` inside kernels, and a `Loop` copied from it in Python.
"""

from typing import Any, NamedTuple

import numpy as np

from ntnfix.ntn_core.kernels.jit import kernel, subroutine


class Loop(NamedTuple):
    """A value and its two derivatives at `time_s`, their covariance, and their random walks' densities."""

    time_s: float
    value: float
    rate: float
    acceleration: float
    p00: float
    p11: float
    p22: float
    q0: float
    q1: float
    q2: float
    p01: float = 0.0
    p02: float = 0.0
    p12: float = 0.0


LOOP = np.dtype([(name, "f8") for name in Loop._fields])

# A cell's loops: pseudorange in metres, carrier offset in hertz, and the east and north direction cosines.
DLL, FLL, EAST, NORTH = range(4)


@subroutine
def value_at(loop: Loop, time_s: float) -> float:
    dt = time_s - loop.time_s
    return loop.value + dt * (loop.rate + 0.5 * dt * loop.acceleration)


@subroutine
def rate_at(loop: Loop, time_s: float) -> float:
    return loop.rate + (time_s - loop.time_s) * loop.acceleration


@subroutine
def variance_at(loop: Loop, time_s: float) -> float:
    dt = max(time_s - loop.time_s, 0.0)
    half = 0.5 * dt * dt
    carried = loop.p00 + dt * (2 * loop.p01 + dt * loop.p11) + half * (2 * loop.p02 + 2 * dt * loop.p12)
    return (
        carried + half * half * loop.p22 + dt * (loop.q0 + dt * dt * (loop.q1 / 3 + dt * dt * loop.q2 / 20))
    )


@kernel()
def update(loop: Any, time_s: float, measured: float, variance: float) -> None:
    """Carry the loop forward to `time_s`, and take in one measurement of its value."""
    dt = max(time_s - loop.time_s, 0.0)
    half = 0.5 * dt * dt
    p00 = variance_at(loop, time_s)
    p01 = loop.p01 + dt * (loop.p11 + loop.p02) + half * (3 * loop.p12 + dt * loop.p22)
    p01 += half * (loop.q1 + 0.5 * half * loop.q2)
    p02 = loop.p02 + dt * loop.p12 + half * (loop.p22 + dt * loop.q2 / 3)
    p11 = loop.p11 + dt * (2 * loop.p12 + dt * loop.p22 + loop.q1 + dt * dt * loop.q2 / 3)
    p12 = loop.p12 + dt * loop.p22 + half * loop.q2
    p22 = loop.p22 + dt * loop.q2

    predicted = value_at(loop, time_s)
    weight = 1 / (p00 + variance)
    pull = weight * (measured - predicted)
    loop.value = predicted + p00 * pull
    loop.rate = rate_at(loop, time_s) + p01 * pull
    loop.acceleration += p02 * pull
    loop.time_s = time_s
    kept = variance * weight
    loop.p00, loop.p01, loop.p02 = p00 * kept, p01 * kept, p02 * kept
    loop.p11 = p11 - p01 * p01 * weight
    loop.p12 = p12 - p01 * p02 * weight
    loop.p22 = p22 - p02 * p02 * weight
