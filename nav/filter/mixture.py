"""One filter's belief as a weighted sum of Gaussians, one for each assumption about the height and the mount.

The filter runs with loose priors on both. What the terminal was told about them is applied afterwards,
which for constants is exact, and is weighed against looser assumptions by its Bayes factor. So a wrong
height or a crooked mount widens the radius, and the filter never has to unlearn it.
"""

import math

import numpy as np

from ntnfix.nav.filter.belief import SIZE
from ntnfix.nav.models.noise import POINTING_RAD
from ntnfix.nav.models.platforms import PLATFORMS
from ntnfix.nav.models.state import (
    BIAS,
    CARRIER,
    CORE_STATES,
    DRIFT,
    EAST,
    HEIGHT,
    MOUNT,
    NO_SLOT,
    NORTH,
    ORBIT,
    SATELLITE_FREQUENCY,
    SATELLITE_TIME,
    TERRAIN,
    TRANSPONDER,
    Struct,
    slot_start,
)
from ntnfix.nav.settings import NavSettings
from ntnfix.ntn_core.kernels.jit import kernel, subroutine
from ntnfix.ntn_core.sensors.settings import ROLLING_MOTIONS

ASSUMED = (HEIGHT, MOUNT, MOUNT + 1, MOUNT + 2)
LOOSE_MOUNT_RAD = (math.radians(3), math.radians(3), math.radians(10))  # levelled and aimed by eye

# (sigma, prior probability); an infinite sigma leaves the loose prior as it is. The probabilities are design
# choices. A given height is as likely above sea level as not, and the geoid is 31 m RMS from the ellipsoid.
_EXACT_M, SEA_LEVEL_M = 0.5, 35.0
_WRONG_HEIGHT_M = ((200.0, 0.005), (math.inf, 0.01))
_GIVEN_HEIGHT_M = ((_EXACT_M, 0.55), (SEA_LEVEL_M, 0.435))
# The mount's sigma is in units of Table 3's pointing error. The third figure holds after a turn.
_MOUNTS = {
    "field": ((1.0, 0.97, 0.4), (3.0, 0.02, 0.1), (math.inf, 0.01, 0.5)),
    "paper": ((1e-4, 0.997, 0.4), (1.0, 0.002, 0.1), (math.inf, 0.001, 0.5)),
}
# On a ship or an aircraft, the attitude sensor's bias looks like more of the mount's error. Design choices: a
# modest motion sensor's tilt, and a gyrocompass at middle latitudes.
_ATTITUDE_SENSOR_RAD = (math.radians(0.2), math.radians(0.2), math.radians(0.6))

# A component has the states of `Belief`, then the serving satellite's error of orbit along the line of sight.
ORBIT_ALONG_SIGHT = SIZE
_WORK_ORBIT, _WORK_STATES = CORE_STATES, CORE_STATES + 1

ASSUMPTION = np.dtype(
    [
        ("variance", "f8", (len(ASSUMED),)),  # of a pseudo-measurement that narrows the loose prior
        ("loose_variance", "f8", (len(ASSUMED),)),
        ("log_prior", "f8", (2,)),
        ("height_m", "f8"),
        ("wrong_height", "?"),
        ("new_mount", "?"),  # else it assumes the same of the mount as the one before it
    ],
    align=True,
)
COMPONENT = np.dtype(
    [
        ("log_weight", "f8"),
        ("origin", "f8", (3,)),
        ("x", "f8", (SIZE + 1,)),
        ("covariance", "f8", (SIZE + 1, SIZE + 1)),
        ("serving_slot", "i8"),
        ("wrong_height", "?"),
    ],
    align=True,
)


def no_assumption() -> np.ndarray:
    return np.array([(math.inf, math.inf, 0.0, 0.0, False, True)], ASSUMPTION)


def prior_height_m(settings: NavSettings) -> float:
    return PLATFORMS[settings.motion].height_m if settings.height_m is None else settings.height_m


def _heights(settings: NavSettings) -> tuple[tuple[float, float], ...]:
    believed = 1 - sum(prior for _, prior in _WRONG_HEIGHT_M)
    if settings.height_m is None:
        return (
            ((SEA_LEVEL_M, believed), *_WRONG_HEIGHT_M) if settings.motion == "ship" else ((math.inf, 1.0),)
        )
    if settings.height_sigma_m is not None or settings.errors == "paper":
        return (settings.height_sigma_m or _EXACT_M, believed), *_WRONG_HEIGHT_M
    return *_GIVEN_HEIGHT_M, *_WRONG_HEIGHT_M


def assumptions(settings: NavSettings) -> np.ndarray:
    """Return every pairing of what the height and the mount may be."""

    def narrowing(sigma: float, loose: float) -> float:
        return 1 / (sigma**-2 - loose**-2) if sigma < loose else math.inf

    loose, table = (PLATFORMS[settings.motion].height_sigma_m, *LOOSE_MOUNT_RAD), []
    rolls = settings.motion in ROLLING_MOTIONS
    for mount, *mount_priors in _MOUNTS[settings.errors]:
        for number, height in enumerate(_heights(settings)):
            mount_rad = mount * POINTING_RAD * settings.aoa_scale
            sigmas = (height[0], *(math.hypot(mount_rad, rolls * sensor) for sensor in _ATTITUDE_SENSOR_RAD))
            variances = [narrowing(*pair) for pair in zip(sigmas, loose, strict=True)]
            log_priors = np.log(mount_priors) + math.log(height[1])
            wrong = height in _WRONG_HEIGHT_M
            table.append(
                (variances, np.square(loose), log_priors, prior_height_m(settings), wrong, not number)
            )
    return np.array(table, ASSUMPTION)


@subroutine
def _log_density(error: float, variance: float) -> float:
    return -(error**2 / variance + math.log(variance)) / 2


@subroutine
def _reduce(state: Struct, reduced: np.ndarray) -> None:
    """Fill in the covariance of the core states and of the orbit along the sight, and then their mean.

    The clock is the one that the serving satellite shows: it includes that satellite's own offsets.
    """
    for row in range(CORE_STATES):
        reduced[_WORK_STATES, row] = state.x[row]
        for other in range(CORE_STATES):
            reduced[row, other] = state.covariance[row, other]
    if state.serving_slot == NO_SLOT:
        return
    start, sight = slot_start(state.serving_slot), state.serving_sight
    terms = (
        (BIAS, start + SATELLITE_TIME, 1.0),
        (DRIFT, start + SATELLITE_FREQUENCY, 1.0),
        (CARRIER, start + TRANSPONDER, 1.0),
        (_WORK_ORBIT, start + ORBIT, sight[0]),
        (_WORK_ORBIT, start + ORBIT + 1, sight[1]),
        (_WORK_ORBIT, start + ORBIT + 2, sight[2]),
    )
    for row, index, weight in terms:
        reduced[_WORK_STATES, row] += weight * state.x[index]
        for other in range(CORE_STATES):
            reduced[row, other] += weight * state.covariance[index, other]
            reduced[other, row] += weight * state.covariance[index, other]
        for other, other_index, other_weight in terms:
            reduced[row, other] += weight * other_weight * state.covariance[index, other_index]
    reduced[_WORK_ORBIT, _WORK_ORBIT] += state.unseen_orbit_m[state.serving_slot] ** 2


@subroutine
def _condition(
    state: Struct, assumption: Struct, first: int, end: int, source: np.ndarray, work: np.ndarray
) -> float:
    """Condition a reduced state on some of `ASSUMED`, and return the log of their Bayes factor.

    `work` has room for the result, and for one row more.
    """
    mean, column, log_factor = _WORK_STATES, _WORK_STATES + 1, 0.0
    for row in range(_WORK_STATES + 1):
        for other in range(_WORK_STATES):
            work[row, other] = source[row, other]
    for which in range(first, end):
        index, noise = ASSUMED[which], assumption.variance[which]
        if math.isinf(noise):
            continue
        error = (assumption.height_m if index == HEIGHT else 0.0) - work[mean, index]
        variance = work[index, index] + noise
        prior_error = state.turn_rad if index == MOUNT + 2 else 0.0
        log_factor += _log_density(error, variance)
        log_factor -= _log_density(prior_error, assumption.loose_variance[which] + noise)
        for row in range(_WORK_STATES):
            work[column, row] = work[index, row]
        for row in range(_WORK_STATES):
            gain = work[column, row] / variance
            work[mean, row] += gain * error
            for other in range(_WORK_STATES if gain != 0 else 0):
                work[row, other] -= gain * work[column, other]
    return log_factor


@subroutine
def _fill(state: Struct, work: np.ndarray, component: Struct) -> None:
    # The terrain goes into the height, and the orbit takes its place.
    for other in range(_WORK_STATES):
        work[HEIGHT, other] += work[TERRAIN, other]
        work[TERRAIN, other] = work[_WORK_ORBIT, other]
    for row in range(_WORK_STATES + 1):
        work[row, HEIGHT] += work[row, TERRAIN]
        work[row, TERRAIN] = work[row, _WORK_ORBIT]
    for row in range(SIZE + 1):
        component.x[row] = work[_WORK_STATES, row]
        for other in range(SIZE + 1):
            component.covariance[row, other] = work[row, other]
    for axis in range(3):
        component.origin[axis] = state.origin[axis]
    component.serving_slot = state.serving_slot


@subroutine
def _swap(one: np.ndarray, other: np.ndarray) -> None:
    for index in range(len(one)):
        one[index], other[index] = other[index], one[index]


@kernel(allocates=True)
def weigh(state: Struct, log_prior: float, table: np.ndarray, components: np.ndarray) -> float:
    """Fill in a component for each assumption, the likeliest first, and return their total log weight."""
    block = np.zeros((3, _WORK_STATES + 2, _WORK_STATES))
    reduced, mounted, work, log_weight = block[0], block[1], block[2], 0.0
    _reduce(state, reduced)
    for index in range(len(table)):
        assumption, component = table[index], components[index]
        if assumption.new_mount:
            log_weight = state.score + _condition(state, assumption, 1, len(ASSUMED), reduced, mounted)
        component.log_weight = log_weight + _condition(state, assumption, 0, 1, mounted, work)
        component.log_weight += assumption.log_prior[1 if state.turned else 0]
        component.wrong_height = assumption.wrong_height
        _fill(state, work, component)
        if component.log_weight > components[0].log_weight:
            _swap(components[:1].view(np.int64), components[index : index + 1].view(np.int64))
    total = 0.0
    for index in range(len(table)):
        components[index].log_weight += log_prior
        total += math.exp(components[index].log_weight - components[0].log_weight)
    return components[0].log_weight + math.log(total)


@kernel()
def ellipse(component: Struct, slack_m: float) -> tuple[float, float, float]:
    """Return the one-sigma semi-axes, with `slack_m` added in quadrature, and the major one's azimuth."""
    covariance = component.covariance
    east, north, both = covariance[EAST, EAST], covariance[NORTH, NORTH], covariance[EAST, NORTH]
    mean, half = (east + north) / 2 + slack_m**2, math.hypot((east - north) / 2, both)
    azimuth_rad = math.atan2(2 * both, north - east) / 2 % math.pi
    return math.sqrt(max(mean + half, 0.0)), math.sqrt(max(mean - half, 0.0)), azimuth_rad
