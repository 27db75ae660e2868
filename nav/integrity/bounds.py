"""The position that a mixture of Gaussians stands for, and its 95 % bounds."""

import math
from typing import NamedTuple

import numpy as np

from ntnfix.nav.filter.mixture import NEGLIGIBLE_GAP, PART_DELAY, PART_PATH, ellipse
from ntnfix.nav.models.geometry import line_of_sight
from ntnfix.nav.models.scales import CIRCLE_95, LINE_95, TAIL
from ntnfix.nav.models.site import Site, Vector, displaced, dot, plus, site_at, vector
from ntnfix.nav.models.state import EAST, HEIGHT, NO_SLOT, NORTH, Struct
from ntnfix.ntn_core.kernels.jit import kernel, subroutine


@subroutine
def _radius95_m(major_m: float, minor_m: float) -> float:
    return major_m * (LINE_95 + (CIRCLE_95 - LINE_95) * (minor_m / major_m) ** 3)


class Summary(NamedTuple):
    lat_rad: float
    lon_rad: float
    height_m: float
    radius95_m: float
    sigma_major_m: float
    sigma_minor_m: float
    major_azimuth_rad: float
    height_sigma_m: float
    range_m: float  # what the advance needs, one way: the range to the satellite with the loop's delay
    range95_m: float
    range_rate_mps: float

    @property
    def ellipse_radius95_m(self) -> float:
        return self.sigma_major_m and _radius95_m(self.sigma_major_m, self.sigma_minor_m)

    def with_bounds(self, radius95_m: float, range95_m: float) -> "Summary":
        """As `_replace`, but quicker."""
        return Summary(*self[:3], radius95_m, *self[4:9], range95_m, self.range_rate_mps)

    def with_ellipse_of_radius(self) -> "Summary":
        """Return it with the ellipse scaled to the radius, so that both allow for the same doubts."""
        if not self.sigma_major_m > 0:
            return self
        scale = self.radius95_m / self.ellipse_radius95_m
        return self._replace(
            sigma_major_m=scale * self.sigma_major_m, sigma_minor_m=scale * self.sigma_minor_m
        )

    def blurred(self, sigma_m: float) -> "Summary":
        """Return it with a horizontal error added to every sigma and bound, in full and not in quadrature."""
        return self._replace(
            radius95_m=self.radius95_m + CIRCLE_95 * sigma_m,
            sigma_major_m=self.sigma_major_m + sigma_m,
            sigma_minor_m=self.sigma_minor_m + sigma_m,
            range95_m=self.range95_m + LINE_95 * sigma_m,
        )


@subroutine
def _site(part: Struct) -> Site:
    x = part.x
    return displaced(site_at(vector(part.origin), 0.0), x[EAST], x[NORTH], x[HEIGHT])


@subroutine
def _bound95(weight: np.ndarray, offset: np.ndarray, own95: np.ndarray, count: int) -> float:
    """Return the 95 % bound of a mixture, each part of which has its own about a point `offset` away."""
    if count == 1:
        return own95[0]
    low, high, total, bound = own95[0] / 2, 0.0, 0.0, 0.0
    for index in range(count):
        high = max(high, offset[index] + own95[index])
        total += weight[index]
        bound += weight[index] * (offset[index] + own95[index])
    bound = float(bound / total)
    while high > low:  # Newton's method, kept within a bracket
        outside = density = 0.0
        for index in range(count):
            # Half of a part lies on its far side, and half on its near side.
            for sign in (-1.0, 1.0):
                scale = LINE_95 / own95[index] / math.sqrt(2)
                z = scale * (bound + sign * offset[index])
                if z < 3:
                    outside += weight[index] * math.erfc(z) / 2
                    density += weight[index] * scale * math.exp(-z * z) / math.sqrt(math.pi)
        low, high = (bound, high) if outside > TAIL * total else (low, bound)
        step = math.log(outside / (TAIL * total)) * outside / density
        if not low < bound + step < high:
            step = math.sqrt(low * high) - bound
        bound += step
        if not abs(step) > bound / 200:
            break
    return bound


@subroutine
def _range(part: Struct, site: Site, row: Struct, orbit_m: float) -> tuple[Vector, float, float]:
    """Return the direction to the row's satellite, the range that the advance needs, and its variance."""
    toward, range_m, _ = line_of_sight(site, row)
    held = row.slot != NO_SLOT and row.slot == part.serving_slot and part.covariance[PART_PATH, PART_PATH] > 0
    slopes = (-toward[0], -toward[1], -toward[2], 1.0 if held else 0.0, 1.0)
    variance = 0.0 if held else orbit_m**2
    for one in range(len(slopes)):
        for other in range(len(slopes)):
            variance += slopes[one] * part.covariance[one, other] * slopes[other]
    return toward, range_m + held * part.x[PART_PATH] + part.x[PART_DELAY], variance


@subroutine
def _ellipse(part: Struct, slack_m: float) -> tuple[float, float, float]:
    covariance = part.covariance
    return ellipse(covariance[EAST, EAST], covariance[NORTH, NORTH], covariance[EAST, NORTH], slack_m)


@kernel(allocates=True)
def summarise(
    parts: np.ndarray, velocity_mps: np.ndarray, rows: np.ndarray, slack_m: float, orbit_m: float
) -> tuple:
    """Return the fields of a `Summary` of the first part, with bounds that allow for the others.

    The range is to the first row's satellite. Unless the parts hold the error of its ephemeris along the
    line of sight, that has the sigma `orbit_m`.
    """
    row, best, site = rows[0], parts[0], _site(parts[0])
    direction, range_m, _ = _range(best, site, row, orbit_m)
    work, count = np.empty((5, len(parts))), 0
    weight, distance_m, radius_m, farther_m, along_m = work[0], work[1], work[2], work[3], work[4]
    for index in range(len(parts)):
        part = parts[index]
        if index > 0 and not best.log_weight - part.log_weight < NEGLIGIBLE_GAP:
            continue
        weight[count], other = math.exp(part.log_weight - best.log_weight), _site(part)
        apart_m, rise_m = plus(other.position_m, -1.0, site.position_m), part.x[HEIGHT] - best.x[HEIGHT]
        distance_m[count] = math.sqrt(max(dot(apart_m, apart_m) - rise_m**2, 0.0))
        major_m, minor_m, _ = _ellipse(part, slack_m)
        radius_m[count] = _radius95_m(major_m, minor_m)
        toward, other_range_m, variance = _range(part, other, row, orbit_m)
        variance += slack_m**2 * (1 - toward[2] ** 2) + (major_m**2 / range_m) ** 2 / 2
        farther_m[count], along_m[count] = (
            abs(other_range_m - range_m),
            LINE_95 * math.sqrt(max(variance, 0.0)),
        )
        count += 1
    major_m, minor_m, azimuth_rad = _ellipse(best, slack_m)
    return (
        math.atan2(site.up[2], site.north[2]),
        math.atan2(site.up[1], site.up[0]),
        best.x[HEIGHT],
        _bound95(weight, distance_m, radius_m, count),
        major_m,
        minor_m,
        azimuth_rad,
        math.sqrt(max(best.covariance[HEIGHT, HEIGHT], 0.0)),
        range_m,
        _bound95(weight, farther_m, along_m, count),
        dot(direction, plus(line_of_sight(site, row)[2], -1.0, vector(velocity_mps))),
    )
