"""What is believed, as a weighted sum of Gaussians, and the position and 95 % bounds that follow.

The filter runs with loose priors on the height and the mount. What the terminal was told about them is
applied afterwards, which for constants is exact, and is weighed against looser assumptions by its Bayes
factor. So a wrong height or a crooked mount widens the radius, and the filter never has to unlearn it.
"""

import math
from typing import NamedTuple

import numpy as np

from ntnfix.nav.filter.belief import SIZE
from ntnfix.nav.models.measurements import line_of_sight
from ntnfix.nav.models.noise import POINTING_RAD
from ntnfix.nav.models.site import Site, displaced, dot, plus, site_at, vector
from ntnfix.nav.models.state import (
    EAST,
    HEIGHT,
    MOUNT,
    NORTH,
    TERMINAL_STATES,
    TERRAIN,
    VELOCITY_EAST,
    VELOCITY_NORTH,
    Struct,
    subroutine,
)
from ntnfix.nav.settings import NavSettings
from ntnfix.ntn_core.kernels.jit import kernel

ASSUMED = (HEIGHT, MOUNT, MOUNT + 1, MOUNT + 2)
LOOSE_SIGMAS = (2000.0, math.radians(3), math.radians(3), math.radians(10))
_TYPICAL_HEIGHT_M = 500.0

# (sigma, prior probability); an infinite sigma leaves the loose prior as it is.
_GIVEN_HEIGHT_M = ((0.5, 0.985), (200.0, 0.005), (math.inf, 0.01))
# The mount's sigma is in units of Table 3's pointing error. The third figure holds after a turn.
_MOUNTS = {
    "field": ((1.0, 0.97, 0.4), (3.0, 0.02, 0.1), (math.inf, 0.01, 0.5)),
    "paper": ((1e-4, 0.997, 0.4), (1.0, 0.002, 0.1), (math.inf, 0.001, 0.5)),
}

# A real terminal's errors are never quite the model's, and 95 % must hold all the same.
_RADIUS_MARGIN, _RANGE_MARGIN = 1.15, 1.07
_TAIL = 0.05
_LINE_95, _CIRCLE_95 = 1.96, 2.448  # in sigmas: for an error along a line, and in a circle

ASSUMPTION = np.dtype([("variance", "f8", (len(ASSUMED),)), ("log_prior", "f8", (2,)), ("height_m", "f8")])
COMPONENT = np.dtype(
    [("log_weight", "f8"), ("origin", "f8", (3,)), ("x", "f8", (SIZE,)), ("covariance", "f8", (SIZE, SIZE))]
)


class Summary(NamedTuple):
    lat_rad: float
    lon_rad: float
    height_m: float
    radius95_m: float
    sigma_major_m: float
    sigma_minor_m: float
    major_azimuth_rad: float
    height_sigma_m: float
    velocity_east_mps: float
    velocity_north_mps: float
    range_m: float  # to the satellite
    range95_m: float
    range_rate_mps: float


def prior_height_m(settings: NavSettings) -> float:
    return _TYPICAL_HEIGHT_M if settings.height_m is None else settings.height_m


def no_assumption() -> np.ndarray:
    return np.array([(math.inf, 0.0, 0.0)], ASSUMPTION)


def assumptions(settings: NavSettings) -> np.ndarray:
    """Return every pairing of what the height and the mount may be."""

    def narrowing(sigma: float, loose: float) -> float:
        """Return the variance of the pseudo-measurement that narrows a prior of `loose` to `sigma`."""
        return 1 / (sigma**-2 - loose**-2) if sigma < loose else math.inf

    table = []
    for height_m, height_prior in ((math.inf, 1.0),) if settings.height_m is None else _GIVEN_HEIGHT_M:
        for mount, *mount_priors in _MOUNTS[settings.errors]:
            sigmas = (height_m, *[mount * POINTING_RAD * settings.aoa_scale] * 3)
            variances = [narrowing(*pair) for pair in zip(sigmas, LOOSE_SIGMAS, strict=True)]
            table.append((variances, np.log(mount_priors) + math.log(height_prior), prior_height_m(settings)))
    return np.array(table, ASSUMPTION)


@subroutine
def _log_density(error: float, variance: float) -> float:
    return -(error**2 / variance + math.log(variance)) / 2


@subroutine
def _assume(state: Struct, assumption: Struct, work: np.ndarray, component: Struct) -> None:
    """Condition the state on one assumption. `work` holds the covariance, then the mean, then one column."""
    mean, column = work[TERMINAL_STATES], work[TERMINAL_STATES + 1]
    for row in range(TERMINAL_STATES):
        mean[row] = state.x[row]
        for other in range(TERMINAL_STATES):
            work[row, other] = state.covariance[row, other]
    component.log_weight = state.score + assumption.log_prior[1 if state.turned else 0]
    for which in range(len(ASSUMED)):
        index, noise = ASSUMED[which], assumption.variance[which]
        if math.isinf(noise):
            continue
        error, variance = (
            (assumption.height_m if index == HEIGHT else 0.0) - mean[index],
            work[index, index] + noise,
        )
        prior_error = state.turn_rad if index == MOUNT + 2 else 0.0
        component.log_weight += _log_density(error, variance) - _log_density(
            prior_error, LOOSE_SIGMAS[which] ** 2 + noise
        )
        for row in range(TERMINAL_STATES):
            column[row] = work[index, row]
        for row in range(TERMINAL_STATES):
            gain = column[row] / variance
            mean[row] += gain * error
            for other in range(TERMINAL_STATES):
                work[row, other] -= gain * column[other]

    mean[HEIGHT] += mean[TERRAIN]
    for other in range(TERMINAL_STATES):
        work[HEIGHT, other] += work[TERRAIN, other]
    for row in range(SIZE):
        work[row, HEIGHT] += work[row, TERRAIN]
        component.x[row] = mean[row]
        for other in range(SIZE):
            component.covariance[row, other] = work[row, other]
    for axis in range(3):
        component.origin[axis] = state.origin[axis]


@kernel()
def weigh(state: Struct, log_prior: float, table: np.ndarray, components: np.ndarray) -> float:
    """Fill in a component for each assumption, the likeliest first, and return their total log weight."""
    work = np.empty((TERMINAL_STATES + 2, TERMINAL_STATES))
    best = 0
    for index in range(len(table)):
        _assume(state, table[index], work, components[index])
        if components[index].log_weight > components[best].log_weight:
            best = index
    if best:
        _assume(state, table[0], work, components[best])
        _assume(state, table[best], work, components[0])
    total = 0.0
    for index in range(len(table)):
        components[index].log_weight += log_prior
        total += math.exp(components[index].log_weight - components[0].log_weight)
    return components[0].log_weight + math.log(total)


@subroutine
def _site(component: Struct) -> Site:
    x = component.x
    return displaced(site_at(vector(component.origin), 0.0), x[EAST], x[NORTH], x[HEIGHT])


@kernel()
def ellipse(component: Struct, slack_m: float) -> tuple[float, float, float]:
    """Return the one-sigma semi-axes, with `slack_m` added in quadrature, and the major one's azimuth."""
    covariance = component.covariance
    east, north, both = covariance[EAST, EAST], covariance[NORTH, NORTH], covariance[EAST, NORTH]
    mean, half = (east + north) / 2 + slack_m**2, math.hypot((east - north) / 2, both)
    azimuth_rad = math.atan2(2 * both, north - east) / 2 % math.pi
    return math.sqrt(max(mean + half, 0.0)), math.sqrt(max(mean - half, 0.0)), azimuth_rad


@subroutine
def _bound95(weight: np.ndarray, offset: np.ndarray, own95: np.ndarray) -> float:
    """Return the 95 % bound of a mixture, each part of which has its own about a point `offset` away."""
    if len(weight) == 1:
        return own95[0]
    low, high, total = own95[0] / 2, 0.0, 0.0
    for index in range(len(weight)):
        high = max(high, offset[index] + own95[index])
        total += weight[index]
    while high > 1.002 * low:
        middle, outside = math.sqrt(low * high), 0.0
        for index in range(len(weight)):
            outside += weight[index] * _TAIL ** ((max(middle - offset[index], 0.0) / own95[index]) ** 2)
        low, high = (middle, high) if outside > _TAIL * total else (low, middle)
    return high


@kernel()
def summarise(components: np.ndarray, rows: np.ndarray, slack_m: float, orbit_m: float) -> tuple:
    """Return the fields of a `Summary` of the first component, with bounds that allow for the others.

    The range is to the first row's satellite, whose ephemeris errs by `orbit_m` along the line of sight.
    """
    row = rows[0]
    best, site = components[0], _site(components[0])
    direction, range_m, satellite_mps = line_of_sight(site, row)
    work = np.empty((5, len(components)))
    weight, distance_m, radius_m, farther_m, along_m = work[0], work[1], work[2], work[3], work[4]
    for index in range(len(components)):
        component, other = components[index], _site(components[index])
        weight[index] = math.exp(component.log_weight - best.log_weight)
        apart_m = plus(other.position_m, -1.0, site.position_m)
        distance_m[index] = math.sqrt(
            max(dot(apart_m, apart_m) - (component.x[HEIGHT] - best.x[HEIGHT]) ** 2, 0.0)
        )
        major_m, minor_m, _ = ellipse(component, slack_m)
        radius_m[index] = major_m * (_LINE_95 + (_CIRCLE_95 - _LINE_95) * (minor_m / major_m) ** 3)
        toward, other_range_m, _ = line_of_sight(other, row)
        variance = slack_m**2 * (1 - toward[2] ** 2) + (major_m**2 / range_m) ** 2 / 2
        for axis in range(3):
            variance += toward[axis] * dot(vector(component.covariance[axis]), toward)
        farther_m[index] = abs(other_range_m - range_m)
        along_m[index] = _LINE_95 * math.sqrt(max(variance, 0.0) + orbit_m**2)

    major_m, minor_m, azimuth_rad = ellipse(best, slack_m)
    # A vehicle's model already allows for more acceleration along the line of sight than most drives have.
    # Among several satellites the position takes up part of this one's ephemeris error, which then cancels.
    ample = best.covariance[VELOCITY_EAST, VELOCITY_EAST] > 0 or len(rows) > 1
    range_margin = 1.0 if ample else _RANGE_MARGIN
    return (
        math.atan2(site.up[2], site.north[2]),
        math.atan2(site.up[1], site.up[0]),
        best.x[HEIGHT],
        _RADIUS_MARGIN * _bound95(weight, distance_m, radius_m),
        major_m,
        minor_m,
        azimuth_rad,
        math.sqrt(max(best.covariance[HEIGHT, HEIGHT], 0.0)),
        best.x[VELOCITY_EAST],
        best.x[VELOCITY_NORTH],
        range_m,
        # The other components are a margin too, so the two are not stacked.
        max(range_margin * along_m[0], _bound95(weight, farther_m, along_m)),
        dot(direction, plus(satellite_mps, -1.0, vector(best.x[VELOCITY_EAST:]))),
    )
