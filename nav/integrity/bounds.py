"""The position that a mixture of Gaussians stands for, and its 95 % bounds."""

import math
from typing import NamedTuple

import numpy as np

from ntnfix.nav.filter.mixture import ORBIT_ALONG_SIGHT, ellipse
from ntnfix.nav.models.measurements import line_of_sight
from ntnfix.nav.models.site import Site, Vector, displaced, dot, plus, site_at, vector
from ntnfix.nav.models.state import (
    EAST,
    HEIGHT,
    NO_SLOT,
    NORTH,
    VELOCITY_EAST,
    VELOCITY_NORTH,
    Struct,
)
from ntnfix.ntn_core.kernels.jit import kernel, subroutine

# A real terminal's errors are never quite the model's, and 95 % must hold all the same. Both margins are
# design choices, which the study's grid checks.
_RADIUS_MARGIN, _RANGE_MARGIN = 1.15, 1.07
_TAIL = 0.05
_LINE_95, _CIRCLE_95 = 1.96, 2.448  # in sigmas: for an error along a line, and in a circle
_NEGLIGIBLE_LOG_WEIGHT = -7.0  # a fiftieth of the tail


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
    wrong_height_share: float  # the probability that the given height is wrong

    def blurred(self, sigma_m: float) -> "Summary":
        """Return it with a horizontal error added to every sigma and bound, in full and not in quadrature."""
        return self._replace(
            radius95_m=self.radius95_m + _CIRCLE_95 * sigma_m,
            sigma_major_m=self.sigma_major_m + sigma_m,
            sigma_minor_m=self.sigma_minor_m + sigma_m,
            range95_m=self.range95_m + _LINE_95 * sigma_m,
        )


@subroutine
def _site(component: Struct) -> Site:
    x = component.x
    return displaced(site_at(vector(component.origin), 0.0), x[EAST], x[NORTH], x[HEIGHT])


@subroutine
def _bound95(weight: np.ndarray, offset: np.ndarray, own95: np.ndarray, count: int) -> float:
    """Return the 95 % bound of a mixture, each part of which has its own about a point `offset` away."""
    if count == 1:
        return own95[0]
    low, high, total = own95[0] / 2, 0.0, 0.0
    for index in range(count):
        high = max(high, offset[index] + own95[index])
        total += weight[index]
    while high > 1.005 * low:
        middle, outside = math.sqrt(low * high), 0.0
        for index in range(count):
            # Half of a part lies on its far side, and half on its near side.
            for sign in (-1.0, 1.0):
                sigmas = _LINE_95 * (middle + sign * offset[index]) / own95[index]
                outside += weight[index] * math.erfc(sigmas / math.sqrt(2)) / 2
        low, high = (middle, high) if outside > _TAIL * total else (low, middle)
    return high


@subroutine
def _with_margin(
    margin: float, weight: np.ndarray, offset: np.ndarray, own95: np.ndarray, count: int, learns_network: bool
) -> float:
    """The other components are a margin too, so the two are stacked only if the network must be learnt."""
    mixed = _bound95(weight, offset, own95, count)
    return margin * mixed if learns_network else max(margin * own95[0], mixed)


@subroutine
def _range(component: Struct, site: Site, row: Struct, orbit_m: float) -> tuple[Vector, float, float]:
    """Return the direction to the row's satellite, the true range to it, and that range's variance."""
    toward, range_m, _ = line_of_sight(site, row)
    covariance, variance = component.covariance, 0.0
    for axis in range(3):
        variance += toward[axis] * dot(vector(covariance[axis]), toward)
    own = covariance[ORBIT_ALONG_SIGHT, ORBIT_ALONG_SIGHT]
    if row.slot == NO_SLOT or row.slot != component.serving_slot or own == 0:
        return toward, range_m, variance + orbit_m**2
    variance += own - 2 * dot(vector(covariance[ORBIT_ALONG_SIGHT]), toward)
    return toward, range_m + component.x[ORBIT_ALONG_SIGHT], variance


@kernel(allocates=True)
def summarise(
    components: np.ndarray, rows: np.ndarray, slack_m: float, orbit_m: float, learns_network: bool
) -> tuple:
    """Return the fields of a `Summary` of the first component, with bounds that allow for the others.

    The range is to the first row's satellite. Unless the components hold the error of its ephemeris along
    the line of sight, that has the sigma `orbit_m`.
    """
    row, best, site = rows[0], components[0], _site(components[0])
    direction, range_m, _ = _range(best, site, row, orbit_m)
    work = np.empty((5, len(components)))
    weight, distance_m, radius_m, farther_m, along_m = work[0], work[1], work[2], work[3], work[4]
    count, total, wrong_height = 0, 0.0, 0.0
    for index in range(len(components)):
        component = components[index]
        if index > 0 and not component.log_weight - best.log_weight > _NEGLIGIBLE_LOG_WEIGHT:
            continue
        weight[count] = math.exp(component.log_weight - best.log_weight)
        total += weight[count]
        wrong_height += weight[count] * component.wrong_height
        other = _site(component)
        apart_m, rise_m = plus(other.position_m, -1.0, site.position_m), component.x[HEIGHT] - best.x[HEIGHT]
        distance_m[count] = math.sqrt(max(dot(apart_m, apart_m) - rise_m**2, 0.0))
        major_m, minor_m, _ = ellipse(component, slack_m)
        radius_m[count] = major_m * (_LINE_95 + (_CIRCLE_95 - _LINE_95) * (minor_m / major_m) ** 3)
        toward, other_range_m, variance = _range(component, other, row, orbit_m)
        variance += slack_m**2 * (1 - toward[2] ** 2) + (major_m**2 / range_m) ** 2 / 2
        farther_m[count], along_m[count] = (
            abs(other_range_m - range_m),
            _LINE_95 * math.sqrt(max(variance, 0.0)),
        )
        count += 1

    major_m, minor_m, azimuth_rad = ellipse(best, slack_m)
    # A vehicle's model already allows for more acceleration along the line of sight than most drives have.
    # Among several satellites the position takes up part of this one's ephemeris error, which then cancels.
    ample = best.covariance[VELOCITY_EAST, VELOCITY_EAST] > 0 or len(rows) > 1
    range_margin = 1.0 if ample else _RANGE_MARGIN
    radius95_m = _with_margin(_RADIUS_MARGIN, weight, distance_m, radius_m, count, learns_network)
    range95_m = _with_margin(range_margin, weight, farther_m, along_m, count, learns_network)
    return (
        math.atan2(site.up[2], site.north[2]),
        math.atan2(site.up[1], site.up[0]),
        best.x[HEIGHT],
        radius95_m,
        major_m,
        minor_m,
        azimuth_rad,
        math.sqrt(max(best.covariance[HEIGHT, HEIGHT], 0.0)),
        best.x[VELOCITY_EAST],
        best.x[VELOCITY_NORTH],
        range_m,
        range95_m,
        dot(direction, plus(line_of_sight(site, row)[2], -1.0, vector(best.x[VELOCITY_EAST:]))),
        wrong_height / total,
    )
