"""What a terminal should measure of a satellite, and the analytic Jacobian (Appendices A and C).

An angle's residual is an arc on the sky, along or across the measured direction's circle of elevation.
To first order that is the paper's azimuth and elevation, and it has no singularity at the zenith.
"""

import math

import numpy as np

from ntnfix.nav.models.site import (
    Site,
    Vector,
    cross,
    displaced,
    dot,
    offset_jacobian,
    plus,
    scaled,
    site_at,
    to_ecef,
    to_local,
    vector,
)
from ntnfix.nav.models.state import (
    AZIMUTH,
    BIAS,
    CARRIER,
    CHAIN_BIAS,
    DRIFT,
    EAST,
    ELEVATION,
    FAULT_ARC,
    FAULT_POSITION,
    FAULT_RANGE,
    FAULT_RATE,
    FAULT_VELOCITY,
    HEIGHT,
    KINDS,
    MOUNT,
    MULTIPATH,
    NO_SLOT,
    NORTH,
    PATH_RATE,
    RANGE,
    RATE,
    SATELLITE_RANGE,
    SATELLITE_RATE,
    TERRAIN,
    VELOCITY_EAST,
    Struct,
    slot_start,
    subroutine,
)
from ntnfix.ntn_core.constants import EARTH_ROTATION_RAD_PER_S, SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.kernels.jit import kernel

_SMALL_ANGLE_RAD = 1e-5
_TINY = 1e-12


@subroutine
def line_of_sight(site: Site, row: Struct) -> tuple[Vector, float, Vector]:
    """Return the satellite's direction, range and velocity in the site's axes at the time of reception."""
    position_m, velocity_mps = vector(row.position_m), vector(row.velocity_mps)
    apart_m = plus(position_m, -1.0, site.position_m)
    turn = (0.0, 0.0, EARTH_ROTATION_RAD_PER_S * math.sqrt(dot(apart_m, apart_m)) / SPEED_OF_LIGHT_MPS)
    apart_m = to_local(site, plus(apart_m, -1.0, cross(turn, position_m)))
    range_m = math.sqrt(dot(apart_m, apart_m))
    velocity_mps = to_local(site, plus(velocity_mps, -1.0, cross(turn, velocity_mps)))
    return scaled(apart_m, 1 / range_m), range_m, velocity_mps


@kernel()
def direction_from(normal: np.ndarray, row: Struct) -> Vector:
    """Return the satellite's east-north-up direction from a point on the ellipsoid."""
    return line_of_sight(site_at(vector(normal), 0.0), row)[0]


@subroutine
def _rotation_terms(rotation_rad: Vector) -> Vector:
    """Return sin a / a, (1 − cos a) / a² and (a − sin a) / a³ for the angle a of a rotation vector."""
    angle_rad = math.sqrt(dot(rotation_rad, rotation_rad))
    if angle_rad < _SMALL_ANGLE_RAD:
        return 1.0, 1 / 2, 1 / 6
    sine = math.sin(angle_rad)
    return sine / angle_rad, (1 - math.cos(angle_rad)) / angle_rad**2, (angle_rad - sine) / angle_rad**3


@subroutine
def _series(rotation_rad: Vector, first: float, second: float, a: Vector) -> Vector:
    once = cross(rotation_rad, a)
    return plus(plus(a, first, once), second, cross(rotation_rad, once))


@subroutine
def _put(jacobian: np.ndarray, kind: int, first: int, gradient: Vector) -> None:
    for axis in range(3):
        jacobian[kind, first + axis] = gradient[axis]


@subroutine
def _arcs(row: Struct, seen: Vector) -> tuple[tuple[float, float], tuple[Vector, Vector]]:
    """Return the two angle residuals for the direction `seen`, and the gradients of their models."""
    azimuth_rad, elevation_rad = row.measured[AZIMUTH], row.measured[ELEVATION]
    if math.isnan(azimuth_rad):
        azimuth_rad = math.atan2(seen[0], seen[1])
    if math.isnan(elevation_rad):
        elevation_rad = 0.0
    sin_az, cos_az = math.sin(azimuth_rad), math.cos(azimuth_rad)
    sin_el, cos_el = math.sin(elevation_rad), math.cos(elevation_rad)
    ahead = (cos_el * sin_az, cos_el * cos_az, sin_el)
    right = (cos_az, -sin_az, 0.0)
    above = cross(right, ahead)
    forward, sideways, upward = dot(ahead, seen), dot(right, seen), dot(above, seen)
    in_plane = max(forward**2 + upward**2, _TINY)
    residuals = -math.atan2(sideways, math.sqrt(in_plane)), -math.atan2(upward, forward)
    along = scaled(plus(scaled(above, forward), -upward, ahead), 1 / in_plane)
    return residuals, (scaled(right, 1 / math.sqrt(in_plane)), along)


@kernel()
def linearise(state: Struct, x: np.ndarray, row: Struct, residual: np.ndarray, jacobian: np.ndarray) -> None:
    """Fill in the row's measurements minus the model at `x`, and the model's Jacobian there.

    `x` is about `state.origin`. A faulty satellite's errors are taken as zero in it: they enter linearly.
    """
    for kind in range(KINDS):
        for index in range(state.size):
            jacobian[kind, index] = 0.0
    origin = site_at(vector(state.origin), 0.0)
    site = displaced(origin, x[EAST], x[NORTH], x[HEIGHT] + x[TERRAIN])
    direction, range_m, satellite_mps = line_of_sight(site, row)
    faulty = row.slot != NO_SLOT and row.slot == state.faulty_slot

    residual[RANGE] = row.measured[RANGE] - x[BIAS] - range_m
    _put(jacobian, RANGE, EAST, scaled(direction, -1.0))
    jacobian[RANGE, BIAS] = 1.0

    relative_mps = plus(satellite_mps, -1.0, vector(x[VELOCITY_EAST:]))
    closing_mps = dot(direction, relative_mps)
    spin_mps = to_local(site, cross((0.0, 0.0, EARTH_ROTATION_RAD_PER_S), site.position_m))
    # The time of transmission runs at its own pace, and so does the receiver's clock.
    pace = 1 - (dot(direction, plus(satellite_mps, 1.0, spin_mps)) + x[DRIFT]) / SPEED_OF_LIGHT_MPS
    residual[RATE] = row.measured[RATE] - x[DRIFT] - pace * closing_mps
    _put(jacobian, RATE, EAST, scaled(plus(relative_mps, -closing_mps, direction), -1 / range_m))
    _put(jacobian, RATE, VELOCITY_EAST, scaled(direction, -1.0))
    jacobian[RATE, DRIFT] = 1.0
    if row.free_carrier:
        residual[RATE] -= x[CARRIER]
        jacobian[RATE, CARRIER] = 1.0

    mount_rad = vector(x[MOUNT:])
    first, second, third = _rotation_terms(mount_rad)
    seen = _series(mount_rad, first, second, direction)
    arcs_rad, gradients = _arcs(row, seen)
    for kind in range(RATE):
        residual[kind] = math.nan if math.isnan(row.measured[kind]) else arcs_rad[kind]
        _put(jacobian, kind, MOUNT, _series(mount_rad, -second, third, cross(seen, gradients[kind])))
        gradient = _series(mount_rad, -first, second, gradients[kind])
        _put(jacobian, kind, EAST, scaled(plus(gradient, -dot(gradient, direction), direction), -1 / range_m))

    if faulty:
        for kind in range(KINDS):
            _put(jacobian, kind, FAULT_POSITION, scaled(to_ecef(site, vector(jacobian[kind])), -1.0))
        _put(jacobian, RATE, FAULT_VELOCITY, to_ecef(site, direction))
        jacobian[RANGE, FAULT_RANGE] = jacobian[RATE, FAULT_RATE] = 1.0
        jacobian[AZIMUTH, FAULT_ARC] = jacobian[ELEVATION, FAULT_ARC + 1] = 1.0

    # The local axes turn as the terminal moves, which the angles show.
    # An elevation alone feels the heading only through the tilts, so it is spared the pole's singularity.
    tan_lat = 0.0 if math.isnan(row.measured[AZIMUTH]) else site.up[2] / max(site.north[2], _TINY)
    for kind in range(RATE):
        lever = cross(direction, _series(mount_rad, -first, second, gradients[kind]))
        jacobian[kind, EAST] -= (lever[1] + lever[2] * tan_lat) / site.east_radius_m
        jacobian[kind, NORTH] += lever[0] / site.north_radius_m

    east_east, east_north, north_east, north_north = offset_jacobian(origin, site)
    for kind in range(KINDS):
        per_east, per_north = jacobian[kind, EAST], jacobian[kind, NORTH]
        jacobian[kind, EAST] = per_east * east_east + per_north * north_east
        jacobian[kind, NORTH] = per_east * east_north + per_north * north_north
        jacobian[kind, TERRAIN] = jacobian[kind, HEIGHT]

    if row.slot != NO_SLOT:
        start = slot_start(row.slot)
        for index in (start + SATELLITE_RANGE, start + CHAIN_BIAS, start + MULTIPATH):
            residual[RANGE] -= x[index]
            jacobian[RANGE, index] = 1.0
        residual[RATE] -= x[start + SATELLITE_RATE] + row.path_rate_mps * x[start + PATH_RATE]
        jacobian[RATE, start + PATH_RATE] = row.path_rate_mps
        jacobian[RATE, start + SATELLITE_RATE] = 1.0
