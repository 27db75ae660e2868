"""Whether a measurement is of a given satellite.

A clock step makes the range jump, a pre-compensated beam the rate, and a turned array the direction. Only
another satellite makes them jump together. Each gate is above what those events leave of the other two, and
far below the usual difference between two satellites in view.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ntnfix.nav.models.scales import GATE_SIGMAS, TOLERANCE_MPS
from ntnfix.ntn_core.constants import SFN_PERIOD_S, SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.messages.records import Observable

_DIRECTION_RAD = math.radians(3.0)  # the first side lobe of a 64 × 64 array is 2.6° off its beam
_RATE_MPS = 3 * TOLERANCE_MPS  # two satellites differ by up to twice that
_RANGE_M = 1000.0  # a reflector 500 m away; a beam's bias is 10 m
_CLOCK_MPS2 = 5.0  # a crystal that settles by 3 ppm in 200 s
_CLOCK_MPS = 4e4  # 100 ppm, and a pre-compensated Doppler, until the code has shown its own slope
_BEAM_STEP_MPS = 1500.0  # pre-compensation leaves ±570 m/s at the edge of TR 38.821's widest beam
# Widened so many times, a gate passes about one in ten of the other satellites, and a match says nothing.
_UNINFORMATIVE = 8.0
_WRAP_M = SPEED_OF_LIGHT_MPS * SFN_PERIOD_S


@dataclass(frozen=True, slots=True)
class Viewpoint:
    """Where the navigator last put the terminal."""

    position_ecef_m: np.ndarray
    sigma_m: float
    array_axes: np.ndarray  # turns an ECEF direction into the east, north and up that the array reports


class Residuals(NamedTuple):
    """A measurement minus the geometry of one orbit. The clocks are still in it."""

    time_s: float
    clock_epoch: int
    distance_m: float
    turn_rad_per_s: float  # the fastest that the line of sight can turn
    range_m: float | None
    rate_mps: float | None
    direction: tuple[float, float, float] | None


class Votes(NamedTuple):
    confirming: int = 0
    contradicting: int = 0
    doubtful: bool = False  # the range broke off, and no direction shows that the satellite is the same
    displaced: bool = False  # the range or the direction broke off


class Measured(NamedTuple):
    """A measurement, and where one orbit puts the satellite that may have sent it."""

    observable: Observable
    state: np.ndarray
    feeder_m: float

    def residuals(self, viewpoint: Viewpoint) -> Residuals:
        seen, sight_m = self.observable, self.state[:3] - viewpoint.position_ecef_m
        distance_m = math.hypot(*sight_m.tolist())
        turn_rad_per_s = math.hypot(*self.state[3:].tolist()) / distance_m
        range_m = rate_mps = direction = None
        if seen.pseudorange_m is not None:
            range_m = seen.pseudorange_m - distance_m - self.feeder_m
        if seen.pseudorange_rate_mps is not None:
            rate_mps = seen.pseudorange_rate_mps - float(sight_m @ self.state[3:]) / distance_m
        if seen.azimuth_deg is not None and seen.elevation_deg is not None:
            east, north, up = (viewpoint.array_axes @ sight_m / distance_m).tolist()
            azimuth_rad, elevation_rad = math.radians(seen.azimuth_deg), math.radians(seen.elevation_deg)
            level = math.cos(elevation_rad)
            direction = (
                level * math.sin(azimuth_rad) - east,
                level * math.cos(azimuth_rad) - north,
                math.sin(elevation_rad) - up,
            )
        return Residuals(
            seen.time_s, seen.clock_epoch, distance_m, turn_rad_per_s, range_m, rate_mps, direction
        )


@dataclass(frozen=True, slots=True)
class Continuity:
    """A satellite's latest measurement, against which the next one is held."""

    last: Measured
    code_slope_mps: float | None = None  # of the range's residual
    range_jumped: bool = False
    seen_from_ecef_m: np.ndarray | None = None  # the position to which that slope belongs

    def extended(self, measured: Measured, viewpoint: Viewpoint | None) -> tuple[Votes, "Continuity"]:
        """Return how many of range, rate and direction go on smoothly, and the record if they are taken."""
        if viewpoint is None:
            return Votes(), Continuity(measured)
        before, now = self.last.residuals(viewpoint), measured.residuals(viewpoint)
        elapsed_s = now.time_s - before.time_s
        # What a wrong position adds to a residual changes as the line of sight turns.
        # However wrong it is, it cannot add more than the whole of that turn.
        turn_rad = min(now.turn_rad_per_s * elapsed_s, 1.0)
        shift_m = min(GATE_SIGMAS * viewpoint.sigma_m, now.distance_m) * turn_rad
        doppler_mps2 = now.distance_m * now.turn_rad_per_s**2  # which a pre-compensated carrier does not show
        rate_mps = doppler_mps2 * min(elapsed_s, 1.0) + _CLOCK_MPS2 * elapsed_s
        votes = [_direction_vote(now, before.direction, shift_m), _rate_vote(now, before, shift_m, rate_mps)]
        if _rate_vote(now, before, shift_m, doppler_mps2 * elapsed_s + _BEAM_STEP_MPS) is False:
            votes.append(False)  # it counts twice, since two satellites at one elevation are equally far
        slope_mps, jumped = self.code_slope_mps, False
        if (
            None not in (before.range_m, now.range_m)
            and before.clock_epoch == now.clock_epoch
            and elapsed_s > 0
        ):
            change_m = math.remainder((now.range_m or 0.0) - (before.range_m or 0.0), _WRAP_M)
            unknown_mps = _CLOCK_MPS if slope_mps is None else _CLOCK_MPS2 * elapsed_s / 2
            widening_m = shift_m * (1 if slope_mps is None else 2 * turn_rad) + unknown_mps * elapsed_s
            if self.seen_from_ecef_m is not None:  # a position that is still being found moves far
                widening_m += math.dist(self.seen_from_ecef_m, viewpoint.position_ecef_m) * turn_rad
            vote = _vote(abs(change_m - (slope_mps or 0.0) * elapsed_s), _RANGE_M, widening_m)
            # A clock steps once. A code that keeps running away is on another orbit.
            twice = vote is False and self.range_jumped
            votes += [vote] * (2 if twice else 1)
            jumped = vote is False and not twice
            slope_mps = None if twice else slope_mps if jumped else change_m / elapsed_s
        doubtful = (jumped or before.clock_epoch != now.clock_epoch) and not votes[0]
        displaced = jumped or votes[0] is False
        counted = Votes(votes.count(True), votes.count(False), doubtful, displaced)
        return counted, Continuity(measured, slope_mps, jumped, viewpoint.position_ecef_m)


def recognise(measured: Measured, other: Continuity | None, viewpoint: Viewpoint) -> tuple[bool | None, ...]:
    """Say whether the direction and the rate fit an orbit: True, False, or None if they cannot tell.

    `other` is another satellite's, and shows what the terminal's oscillator adds to every rate.
    """
    now, shift_m = measured.residuals(viewpoint), GATE_SIGMAS * viewpoint.sigma_m
    direction = _direction_vote(now, (0.0, 0.0, 0.0), shift_m)
    if other is None:
        return direction, None
    before = other.last.residuals(viewpoint)
    return direction, _rate_vote(now, before, shift_m, _CLOCK_MPS2 * abs(now.time_s - before.time_s))


def _direction_vote(now: Residuals, expected: tuple[float, ...] | None, shift_m: float) -> bool | None:
    if now.direction is None or expected is None:
        return None
    return _vote(math.dist(now.direction, expected), _DIRECTION_RAD, shift_m / now.distance_m)


def _rate_vote(now: Residuals, before: Residuals, shift_m: float, extra_mps: float) -> bool | None:
    if now.rate_mps is None or before.rate_mps is None:
        return None
    return _vote(abs(now.rate_mps - before.rate_mps), _RATE_MPS, extra_mps + now.turn_rad_per_s * shift_m)


def _vote(residual: float, gate: float, widening: float) -> bool | None:
    return False if residual > gate + widening else True if widening < _UNINFORMATIVE * gate else None
