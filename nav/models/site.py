"""Points on the ellipsoid by their unit normal, and offsets about them. Vectors are tuples, for speed."""

import math
from typing import NamedTuple

import numpy as np

from ntnfix.ntn_core.constants import EARTH_ECCENTRICITY_SQUARED, EARTH_RADIUS_M
from ntnfix.ntn_core.geometry.geodesy import ecef_to_geodetic, enu_from_ecef
from ntnfix.ntn_core.kernels.jit import kernel, subroutine

Vector = tuple[float, float, float]

_LEAST_COSINE = 1e-9


class Site(NamedTuple):
    """A point and its local axes, in ECEF."""

    position_m: Vector
    east: Vector
    north: Vector
    up: Vector
    east_radius_m: float  # of curvature, at the point's height
    north_radius_m: float


@subroutine
def vector(array: np.ndarray) -> Vector:
    return array[0], array[1], array[2]


@subroutine
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@subroutine
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@subroutine
def scaled(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@subroutine
def plus(a: Vector, factor: float, b: Vector) -> Vector:
    """Return a + factor × b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@subroutine
def site_at(normal: Vector, height_m: float) -> Site:
    """Return the site whose vertical is `normal`, of any length."""
    up = scaled(normal, 1 / math.sqrt(dot(normal, normal)))
    cos_lat = math.sqrt(up[0] ** 2 + up[1] ** 2)
    east = (-up[1] / cos_lat, up[0] / cos_lat, 0.0) if cos_lat > _LEAST_COSINE else (0.0, 1.0, 0.0)
    shrink = 1 - EARTH_ECCENTRICITY_SQUARED * up[2] ** 2
    prime_m = EARTH_RADIUS_M / math.sqrt(shrink)
    meridian_m = prime_m * (1 - EARTH_ECCENTRICITY_SQUARED) / shrink
    position_m = plus(
        scaled(up, prime_m + height_m), -EARTH_ECCENTRICITY_SQUARED * prime_m, (0.0, 0.0, up[2])
    )
    return Site(position_m, east, cross(up, east), up, prime_m + height_m, meridian_m + height_m)


@subroutine
def displaced(origin: Site, east_m: float, north_m: float, height_m: float) -> Site:
    """Return the site at an offset in the origin's tangent plane (a gnomonic projection)."""
    normal = plus(origin.up, east_m / origin.east_radius_m, origin.east)
    return site_at(plus(normal, north_m / origin.north_radius_m, origin.north), height_m)


@subroutine
def offset_m(origin: Site, site: Site) -> tuple[float, float]:
    """Invert `displaced`."""
    cosine = max(dot(site.up, origin.up), _LEAST_COSINE)
    return (
        origin.east_radius_m * dot(site.up, origin.east) / cosine,
        origin.north_radius_m * dot(site.up, origin.north) / cosine,
    )


@subroutine
def offset_jacobian(origin: Site, site: Site) -> tuple[float, float, float, float]:
    """Return, row by row, the metres that a site goes east and north for a metre more of each offset."""
    cosine = dot(site.up, origin.up)
    per_east = scaled(origin.east, cosine / origin.east_radius_m)
    per_north = scaled(origin.north, cosine / origin.north_radius_m)
    return (
        site.east_radius_m * dot(site.east, per_east),
        site.east_radius_m * dot(site.east, per_north),
        site.north_radius_m * dot(site.north, per_east),
        site.north_radius_m * dot(site.north, per_north),
    )


@subroutine
def to_local(site: Site, ecef: Vector) -> Vector:
    return dot(site.east, ecef), dot(site.north, ecef), dot(site.up, ecef)


@kernel()
def normal_at(origin: np.ndarray, east_m: float, north_m: float) -> Vector:
    """Return the unit normal at an offset from the point whose normal is `origin`."""
    return displaced(site_at(vector(origin), 0.0), east_m, north_m, 0.0).up


def normal_of(position_ecef_m: np.ndarray) -> np.ndarray:
    return enu_from_ecef(*ecef_to_geodetic(position_ecef_m)[:2])[2]


def distance_m(normal: np.ndarray | Vector, other: np.ndarray | Vector) -> float:
    """Return the distance over the ground between two points, to within the Earth's flattening."""
    return 2 * EARTH_RADIUS_M * math.asin(min(math.dist(normal, other) / 2, 1.0))
