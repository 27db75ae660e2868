"""One filter's belief as a sum of Gaussians, one for each set of assumptions about its constant states.

The filter runs with loose priors on the height, the mount and its lean, and the loop's delay and lag. Each
narrower prior is applied afterwards, which for a constant is exact, and is weighed by its Bayes factor. So
a wrong height or a long cable widens the bounds, and the filter never has to unlearn it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ntnfix.nav.filter.belief import SIZE
from ntnfix.nav.models.aiding import LoopDelay
from ntnfix.nav.models.bank import PLAUSIBLE, RARE, USUAL
from ntnfix.nav.models.noise import POINTING_RAD
from ntnfix.nav.models.platforms import PLATFORMS
from ntnfix.nav.models.state import (
    BIAS,
    CARRIER,
    DRIFT,
    EAST,
    FEEDER,
    HEIGHT,
    LAG,
    LEAN,
    LOOP_DELAY,
    MAX_STATES,
    MOUNT,
    NO_SLOT,
    NORTH,
    ORBIT,
    RANGE_SLIP,
    SATELLITE_DELAY,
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

LOOSE_MOUNT_RAD = (math.radians(3), math.radians(3), math.radians(10))  # levelled and aimed by eye
LOOSE_LEAN_RAD_PER_S = math.radians(2) / 3600  # a mast in the sun, or a tripod on soft ground
LOOSE_DELAY_M = 1000.0  # 6.7 µs; srsRAN 4G corrects a USRP B200 by 5 to 7 µs
LOOSE_LAG_S = 0.03  # three frames
_USUAL_DELAY_M = 150.0  # 1 µs; srsRAN's issue 190 reports 2 µs left in a laboratory
_EXACT_M, _SEA_LEVEL_M = 0.5, 35.0  # a survey; the geoid is 31 m RMS from the ellipsoid
# On a ship or an aircraft, the attitude sensor's bias looks like more of the mount's error: a modest motion
# sensor's tilt, and a gyrocompass at middle latitudes.
_ATTITUDE_SENSOR_RAD = (math.radians(0.2), math.radians(0.2), math.radians(0.6))
NEGLIGIBLE_GAP = 7.0  # in natural logarithms of weight: a fiftieth of the bounds' tail
_MOST_PARTS = 24

# A component has the states of `Belief`; then what the path to the serving satellite, and the loop, add to
# the range that the advance needs; and then the constants that are assumed.
PATH, DELAY, _HEIGHT, LOOP, _LAG, _MOUNT = range(SIZE, SIZE + 6)
_LEAN = _MOUNT + 3
_STATES = _LEAN + 3
_MEAN, _WIDTH = _STATES, _STATES + 1  # a row below the covariance, in a block that SIMD lanes divide
# A part is the little of a component that the bounds need.
_IN_PART = np.array([EAST, NORTH, HEIGHT, PATH, DELAY])
PART_PATH, PART_DELAY = 3, 4

# The sums that make a component of a state: (its state, the filter's). The clock is the one that the serving
# satellite shows, with that satellite's own offsets. `_reduce` sets the weights of the first few.
_WEIGHED = (*((_MOUNT + n, LEAN + n) for n in range(3)), (DELAY, RANGE_SLIP))
_OF_SATELLITE = (
    *((PATH, ORBIT + n) for n in range(3)),
    (PATH, FEEDER),
    (BIAS, SATELLITE_TIME),
    (DRIFT, SATELLITE_FREQUENCY),
    (CARRIER, TRANSPONDER),
)
_OF_TERMINAL = (
    *((n, n) for n in range(SIZE)),
    *((_MOUNT + n, MOUNT + n) for n in range(3)),
    *((_LEAN + n, LEAN + n) for n in range(3)),
    (HEIGHT, TERRAIN),
    (_HEIGHT, HEIGHT),
    (DELAY, LOOP_DELAY),
    (DELAY, SATELLITE_DELAY),
    (LOOP, LOOP_DELAY),
    (_LAG, LAG),
)
_TERMS = np.array([*_WEIGHED, *_OF_SATELLITE, *_OF_TERMINAL])
_SATELLITE_FROM, _SATELLITE_TO = len(_WEIGHED), len(_WEIGHED) + len(_OF_SATELLITE)

ASSUMPTION = np.dtype(
    [
        ("first", "i8"),  # of up to three states
        ("variance", "f8", (3,)),  # of a pseudo-measurement that narrows the loose prior; infinite for none
        ("value", "f8"),
        ("loose_variance", "f8", (3,)),
        ("loose_mean", "f8"),
        ("log_prior", "f8", (2,)),  # the second holds after a turn of the mount
        ("wrong_height", "?"),
        ("last", "?"),  # of the assumptions about these states
    ],
    align=True,
)


def _belief_dtype(states: int) -> np.dtype:
    shapes = (
        ("log_weight", ()),
        ("wrong_height", ()),
        ("origin", 3),
        ("x", states),
        ("covariance", (states,) * 2),
    )
    return np.dtype([*((name, "f8", shape) for name, shape in shapes), ("serving_slot", "i8")], align=True)


COMPONENT, PART = _belief_dtype(_STATES), _belief_dtype(len(_IN_PART))


class _Option(NamedTuple):
    sigmas: Sequence[float]  # infinite leaves the loose prior as it is
    weight: float
    mean: float = 0.0
    wrong_height: bool = False


def _options(first: int, loose: Sequence[float], options: Sequence[_Option], loose_mean: float = 0.0) -> list:
    rows, total = [], sum(option.weight for option in options)
    for option in options:
        pairs = zip(option.sigmas, loose, strict=True)
        variances = [1 / (sigma**-2 - wide**-2) if sigma < wide else math.inf for sigma, wide in pairs]
        value = loose_mean + (option.mean and option.mean * variances[0] / option.sigmas[0] ** 2)
        # Whoever turns an antenna leaves it as likely crooked as not.
        priors = option.weight / total, 1 / len(options) if first == _MOUNT else option.weight / total
        padding = [math.inf] * (3 - len(loose))
        narrowing = variances + padding, value, [wide**2 for wide in loose] + padding, loose_mean
        rows.append((first, *narrowing, np.log(priors), option.wrong_height, option is options[-1]))
    return rows


def prior_height_m(settings: NavSettings) -> float:
    return PLATFORMS[settings.motion].height_m if settings.height_m is None else settings.height_m


def _heights(settings: NavSettings) -> list[_Option]:
    """A given height is as likely above sea level as not."""
    wrong = [_Option([sigma_m], RARE / 2, wrong_height=True) for sigma_m in (6 * _SEA_LEVEL_M, math.inf)]
    if settings.height_m is None:
        return [_Option([_SEA_LEVEL_M], USUAL), *wrong] if settings.motion == "ship" else []
    if settings.height_sigma_m is not None or settings.errors == "paper":
        return [_Option([settings.height_sigma_m or _EXACT_M], USUAL), *wrong]
    return [_Option([_EXACT_M], USUAL), _Option([_SEA_LEVEL_M], USUAL * 2 / 3), *wrong]


def _mounts(settings: NavSettings) -> list[_Option]:
    rolls, options = settings.motion in ROLLING_MOTIONS, []
    # In the paper the pointing error is white, and none of it lasts.
    sizes = ((1e-4, USUAL), (1, RARE**2)) if settings.errors == "paper" else ((1, USUAL), (3, RARE))
    for times, weight in sizes:
        mount_rad = times * POINTING_RAD * settings.aoa_scale
        options.append(_Option([math.hypot(mount_rad, rolls * rad) for rad in _ATTITUDE_SENSOR_RAD], weight))
    return [*options, _Option([math.inf] * 3, options[-1].weight / 2)]


def _delays(settings: NavSettings, stored: LoopDelay | None, round_trips: bool) -> list[_Option]:
    """A long delay costs a listener one preamble. In round trips it shifts the position, so is bounded."""
    options = [_Option([_USUAL_DELAY_M], USUAL), _Option([math.inf], PLAUSIBLE if round_trips else 2 * RARE)]
    known = []
    if settings.round_trip_sigma_m is not None or settings.errors == "paper":
        known.append(_Option([settings.round_trip_sigma_m or _EXACT_M], USUAL / RARE))
    if stored is not None and stored.sigma_m < _USUAL_DELAY_M:
        known.append(_Option([stored.sigma_m], USUAL / RARE, stored.mean_m))
    return known + options


def assumptions(settings: NavSettings, stored: LoopDelay | None, *, round_trips: bool) -> np.ndarray:
    """Return what each constant may be. Those that the measurements decide soonest come first."""
    height_m, loose_m = prior_height_m(settings), PLATFORMS[settings.motion].height_sigma_m
    rows = _options(_MOUNT, LOOSE_MOUNT_RAD, _mounts(settings))
    rows += _options(_HEIGHT, [loose_m], _heights(settings), height_m)
    if settings.motion == "static":
        leaning = RARE**2 if settings.errors == "paper" else PLAUSIBLE / 2
        options = [_Option([LOOSE_LEAN_RAD_PER_S / 1e3] * 3, USUAL), _Option([math.inf] * 3, leaning)]
        rows += _options(_LEAN, [LOOSE_LEAN_RAD_PER_S] * 3, options)
    if round_trips:
        lags = ((LOOSE_LAG_S / 1e3, USUAL), (LOOSE_LAG_S / 3, 2 * PLAUSIBLE), (math.inf, RARE))
        rows += _options(_LAG, [LOOSE_LAG_S], [_Option([sigma_s], weight) for sigma_s, weight in lags])
    return np.array(
        rows + _options(LOOP, [LOOSE_DELAY_M], _delays(settings, stored, round_trips)), ASSUMPTION
    )


def new_work() -> np.ndarray:
    """Return room for two generations of components. The last column holds each one's weight and flag."""
    return np.zeros((2, _MOST_PARTS + 1, _WIDTH, _WIDTH))


@subroutine
def _log_density(error: float, variance: float) -> float:
    return -(error**2 / variance + math.log(variance)) / 2


@subroutine
def _reduce(state: Struct, block: np.ndarray, terms: np.ndarray) -> None:
    """Fill in a component with no assumption. `terms` is room for each term's state and weight."""
    for term in range(len(_TERMS)):
        index, weight = _TERMS[term, 1], 1.0
        if term < 3:
            weight = state.mounted_s - state.time_s
        elif term < _SATELLITE_FROM:
            # Of the round trips before a slip and after it, those that need the shorter delay are right.
            weight = 1.0 if abs(state.x[LOOP_DELAY] + state.x[RANGE_SLIP]) < abs(state.x[LOOP_DELAY]) else 0.0
        elif term < _SATELLITE_TO:
            index = MAX_STATES if state.serving_slot == NO_SLOT else index + slot_start(state.serving_slot)
            weight = state.serving_sight[term - _SATELLITE_FROM] if term < _SATELLITE_FROM + 3 else 1.0
        terms[2 * term], terms[2 * term + 1] = (index, weight) if index < state.size else (0, 0.0)
    for row in range(_WIDTH):
        for column in range(_WIDTH):
            block[row, column] = 0.0
    for term in range(len(_TERMS)):
        row, index, weight = _TERMS[term, 0], int(terms[2 * term]), terms[2 * term + 1]
        block[_MEAN, row] += weight * state.x[index]
        for other in range(len(_TERMS) if weight else 0):
            covariance = state.covariance[index, int(terms[2 * other])]
            block[row, _TERMS[other, 0]] += weight * terms[2 * other + 1] * covariance
    if state.serving_slot != NO_SLOT:
        block[PATH, PATH] += state.unseen_orbit_m[state.serving_slot] ** 2


@subroutine
def _log_factor(state: Struct, assumption: Struct, offset: int, block: np.ndarray) -> float:
    """Return the log of the Bayes factor of narrowing one of an assumption's states."""
    index, noise = assumption.first + offset, assumption.variance[offset]
    if math.isinf(noise):
        return 0.0
    loose_error = assumption.value - (state.turn_rad if index == _MOUNT + 2 else assumption.loose_mean)
    narrow = _log_density(assumption.value - block[_MEAN, index], block[index, index] + noise)
    return narrow - _log_density(loose_error, assumption.loose_variance[offset] + noise)


@subroutine
def _condition(
    source: np.ndarray, block: np.ndarray, index: int, value: float, noise: float, gain: np.ndarray
) -> None:
    """Update a component with a pseudo-measurement of one state, into `block`. Infinite noise copies it."""
    error, weight = value - source[_MEAN, index], 1 / (source[index, index] + noise)
    for other in range(_WIDTH):
        gain[other] = weight * source[index, other]
    gain[_STATES] = 0.0
    for row in range(_WIDTH):
        share = source[row, index] if row < _STATES else -error
        for other in range(_WIDTH):
            block[row, other] = source[row, other] - share * gain[other]


@kernel(allocates=True)
def weigh(
    states: np.ndarray, table: np.ndarray, work: np.ndarray, bests: np.ndarray, parts: np.ndarray
) -> tuple[float, int]:
    """Fill in the likeliest component, and the parts that matter with that one's first.

    Return the log of their total weight, without the filter's own score, and their number.
    """
    state, best, spare = states[0], bests[0], np.empty(2 * len(_TERMS))
    _reduce(state, work[0, 0], spare)
    old, count, made, likeliest, top, new_top = 0, 1, 0, 0, 0.0, -np.inf
    for assumption in table:
        for index in range(count):
            source = work[old, index]
            if source[0, _STATES] < top - NEGLIGIBLE_GAP:
                continue
            log_weight = source[0, _STATES] + assumption.log_prior[1 if state.turned else 0]
            block, weakest = work[1 - old, made], made
            for offset in range(3 if assumption.variance[1] < np.inf else 1):
                log_weight += _log_factor(state, assumption, offset, source)
                if (
                    log_weight
                    < new_top - (3 - offset if assumption.variance[1] < np.inf else 1) * NEGLIGIBLE_GAP
                ):
                    break
                # Two blocks take turns, since SIMD needs a source that is not the target.
                target = work[old, _MOST_PARTS] if offset == 1 else block
                _condition(
                    source,
                    target,
                    assumption.first + offset,
                    assumption.value,
                    assumption.variance[offset],
                    spare,
                )
                source = target
            if log_weight < new_top - NEGLIGIBLE_GAP:
                continue
            block[0, _STATES] = log_weight
            block[1, _STATES] += assumption.wrong_height
            if made < _MOST_PARTS:
                made += 1
            else:  # it takes the place of the least likely
                for other in range(made):
                    if work[1 - old, other, 0, _STATES] < work[1 - old, weakest, 0, _STATES]:
                        weakest = other
                _condition(block, work[1 - old, weakest], 0, 0.0, np.inf, spare)
            if log_weight > new_top:
                likeliest, new_top = weakest, log_weight
        if assumption.last:
            old, count, made, top, new_top = 1 - old, made, 0, new_top, -np.inf
    total, kept = 0.0, 0
    for turn in range(count):
        block, part = work[old, (likeliest + turn) % count], parts[kept]
        if turn and not block[0, _STATES] >= top - NEGLIGIBLE_GAP:
            continue
        part.log_weight, part.wrong_height = block[0, _STATES], block[1, _STATES]
        part.serving_slot = state.serving_slot
        for row in range(len(_IN_PART)):
            part.x[row] = block[_MEAN, _IN_PART[row]]
            for column in range(len(_IN_PART)):
                part.covariance[row, column] = block[_IN_PART[row], _IN_PART[column]]
        for axis in range(3):
            part.origin[axis] = best.origin[axis] = state.origin[axis]
        total, kept = total + math.exp(part.log_weight - top), kept + 1
    for row in range(_STATES):
        best.x[row] = work[old, likeliest, _MEAN, row]
        for column in range(_STATES):
            best.covariance[row, column] = work[old, likeliest, row, column]
    return top + math.log(total), kept


class Mixture:
    """Room for what `weigh` finds."""

    def __init__(self) -> None:
        self.bests, self.parts = np.zeros(1, COMPONENT), np.zeros(_MOST_PARTS, PART)

    @property
    def best(self) -> Struct:
        return self.bests[0]


@subroutine
def ellipse(east: float, north: float, both: float, slack_m: float) -> tuple[float, float, float]:
    """Return a covariance's semi-axes, with `slack_m` added in quadrature, and the major one's azimuth."""
    mean, half = (east + north) / 2 + slack_m**2, math.hypot((east - north) / 2, both)
    azimuth_rad = math.atan2(2 * both, north - east) / 2 % math.pi
    return math.sqrt(max(mean + half, 0.0)), math.sqrt(max(mean - half, 0.0)), azimuth_rad
