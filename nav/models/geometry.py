"""The geometry of each measurement, and the analytic Jacobian (Appendices A and C).

An angle's residual is an arc on the sky, along or across the measured direction's circle of elevation.
To first order that is the paper's azimuth and elevation, and it has no singularity at the zenith.
"""

import math

import numpy as np

from ntnfix.nav.models.measurements import (
    AZIMUTH,
    ELEVATION,
    GEOMETRY,
    KINDS,
    PAPER_KINDS,
    POSITION,
    RANGE,
    RATE,
    ROUND_TRIP,
    SATELLITE_KINDS,
    SATELLITE_TERMS,
    SIDESLIP,
    SPEED,
    TERMINAL_TERMS,
)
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
    to_local,
    vector,
)
from ntnfix.nav.models.state import (
    ARRAY_ERROR,
    CLIMB,
    CORE_STATES,
    CURRENT,
    DRIFT,
    EAST,
    FEEDER,
    FIRST_SLOT,
    HEIGHT,
    LAG,
    LEEWAY,
    MOUNT,
    NO_SLOT,
    NORTH,
    ORBIT,
    SKY_SHIFT,
    SLOT_STATES,
    SPEED_SCALE,
    SQUINT,
    TERRAIN,
    VELOCITY_EAST,
    VELOCITY_NORTH,
    Struct,
    slot_start,
)
from ntnfix.ntn_core.constants import EARTH_RADIUS_M, EARTH_ROTATION_RAD_PER_S, SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.kernels.jit import kernel, subroutine

_SMALL_ANGLE_RAD = 1e-5
_TINY = 1e-12
_LEAST_STEERED_SINE = 0.2  # no flat array steers below 12° of elevation
_LEAST_STEERAGE_MPS = 1.0  # a slower terminal's course does not say which way a measured speed points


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


@subroutine
def orbit_axes(row: Struct) -> tuple[Vector, Vector, Vector]:
    """Return the satellite's radial, along-track and cross-track directions, in ECEF."""
    position_m = vector(row.position_m)
    radial = scaled(position_m, 1 / math.sqrt(dot(position_m, position_m)))
    across = cross(radial, vector(row.velocity_mps))
    if dot(across, across) < 1:  # no velocity is given, or the orbit is geostationary
        across = cross(radial, (0.6, 0.0, 0.8))
    across = scaled(across, 1 / math.sqrt(max(dot(across, across), _TINY)))
    return radial, cross(across, radial), across


@subroutine
def _add_orbit(site: Site, direction: Vector, row: Struct, jacobian: np.ndarray) -> None:
    """Fill in the columns of the orbit's error. The position's must be in local axes."""
    start, axes = slot_start(row.slot), orbit_axes(row)
    local = to_local(site, axes[0]), to_local(site, axes[1]), to_local(site, axes[2])
    for kind in range(PAPER_KINDS):
        for axis in range(3):
            jacobian[kind, start + ORBIT + axis] = -dot(vector(jacobian[kind]), local[axis])
    # The error turns with the orbit, which gives it a velocity.
    turn_per_s = dot(vector(row.velocity_mps), axes[1]) / dot(vector(row.position_m), axes[0])
    jacobian[RATE, start + ORBIT] += turn_per_s * dot(direction, local[1])
    jacobian[RATE, start + ORBIT + 1] -= turn_per_s * dot(direction, local[0])


@subroutine
def _add_array_errors(
    state: Struct, direction: Vector, arcs: tuple[Vector, Vector], row: Struct, jacobian: np.ndarray
) -> None:
    """Fill in the columns of the array's errors. `arcs` are the directions in which the two angles grow.

    A fixed array errs in its direction cosines, whose axes do not swing round as a satellite passes overhead.
    Those of a platform that turns, and the offset of a reflection, are held along the arcs.
    """
    slot, altitude_m = (
        row.slot,
        math.sqrt(dot(vector(row.position_m), vector(row.position_m))) - EARTH_RADIUS_M,
    )
    first, sine = slot_start(slot) + ARRAY_ERROR, max(direction[2], _LEAST_STEERED_SINE)
    for kind in range(RATE):
        for axis in range(2):
            jacobian[kind, SKY_SHIFT + axis] = altitude_m * jacobian[kind, EAST + axis]
        jacobian[kind, first + kind] = 1.0
        if state.array_fixed and not state.reflected[slot]:
            for axis in range(2):
                jacobian[kind, first + axis] = arcs[kind][axis] - arcs[kind][2] * direction[axis] / sine
    jacobian[ELEVATION, SQUINT] = -math.hypot(direction[0], direction[1]) / sine


@subroutine
def _speed_and_heading(
    state: Struct, x: np.ndarray, row: Struct, residual: np.ndarray, jacobian: np.ndarray
) -> None:
    """Velocity = current + speed × ((1 + scale) × ahead + leeway × starboard), ahead and to starboard."""
    east_mps = state.x[VELOCITY_EAST] - state.x[CURRENT]
    north_mps = state.x[VELOCITY_NORTH] - state.x[CURRENT + 1]
    heading_rad, speed_mps = row.attitude_rad[0], row.measured[SPEED]
    if math.isnan(heading_rad):
        if math.hypot(east_mps, north_mps) < _LEAST_STEERAGE_MPS:
            return
        heading_rad = math.atan2(east_mps, north_mps)
    sine, cosine = math.sin(heading_rad), math.cos(heading_rad)
    if math.isnan(speed_mps):
        speed_mps = sine * east_mps + cosine * north_mps
    for kind, east, north in ((SPEED, sine, cosine), (SIDESLIP, cosine, -sine)):
        residual[kind] = row.measured[kind] - east * x[VELOCITY_EAST] - north * x[VELOCITY_NORTH]
        jacobian[kind, VELOCITY_EAST], jacobian[kind, VELOCITY_NORTH] = east, north
        jacobian[kind, CURRENT], jacobian[kind, CURRENT + 1] = -east, -north
    jacobian[SPEED, SPEED_SCALE] = jacobian[SIDESLIP, LEEWAY] = -speed_mps


@subroutine
def _platform(
    state: Struct, x: np.ndarray, site: Site, row: Struct, residual: np.ndarray, jacobian: np.ndarray
) -> None:
    """Fill in what the platform's own sensors measure."""
    steered = state.driving and not (math.isnan(row.measured[SPEED]) and math.isnan(row.attitude_rad[0]))
    located = not math.isnan(row.measured[POSITION])
    for kind in range(SATELLITE_KINDS, KINDS):
        residual[kind] = math.nan
        for index in range(state.size if steered or located else 0):
            jacobian[kind, index] = 0.0
    if steered:
        _speed_and_heading(state, x, row, residual, jacobian)
    if located:
        apart_m = to_local(site, plus(vector(row.measured[POSITION:]), -1.0, site.position_m))
        for axis in range(3):
            residual[POSITION + axis] = math.nan if math.isnan(row.sigma[POSITION + axis]) else apart_m[axis]
            jacobian[POSITION + axis, EAST + axis] = 1.0
        jacobian[POSITION + HEIGHT, TERRAIN] = 1.0


@subroutine
def _add_states(
    state: Struct,
    x: np.ndarray,
    row: Struct,
    expected: tuple[float, float, float, float],
    path_mps: float,
    residual: np.ndarray,
    jacobian: np.ndarray,
) -> None:
    """Make each measurement of its geometry and its states. The first four rows hold the geometry alone."""
    for kind in range(SATELLITE_KINDS - 1, -1, -1):
        residual[kind] = row.measured[kind] - expected[GEOMETRY[kind]]
        if kind >= PAPER_KINDS and math.isnan(residual[kind]):
            continue
        for index in range(state.size if kind >= PAPER_KINDS else 0):
            jacobian[kind, index] = jacobian[GEOMETRY[kind], index]
        for index in range(min(state.size, FIRST_SLOT)):
            jacobian[kind, index] += TERMINAL_TERMS[kind, index] * (path_mps if index == LAG else 1.0)
            residual[kind] -= TERMINAL_TERMS[kind, index] * x[index] if index < CORE_STATES else 0.0
        for offset in range(0 if row.slot == NO_SLOT else SLOT_STATES):
            jacobian[kind, slot_start(row.slot) + offset] += SATELLITE_TERMS[kind, offset]


@kernel()
def linearise(state: Struct, x: np.ndarray, row: Struct, residual: np.ndarray, jacobian: np.ndarray) -> None:
    """Fill in the row's measurements minus the model at `x`, and the model's Jacobian there.

    `x` is about `state.origin`. It must be zero in the states beyond the core, all of which enter linearly.
    """
    for kind in range(PAPER_KINDS):
        for index in range(state.size):
            jacobian[kind, index] = 0.0
    origin = site_at(vector(state.origin), 0.0)
    site = displaced(origin, x[EAST], x[NORTH], x[HEIGHT] + x[TERRAIN])
    direction, range_m, satellite_mps = line_of_sight(site, row)

    _put(jacobian, RANGE, EAST, scaled(direction, -1.0))

    # The state's velocity is that of the point below on the ellipsoid; at 11 km the true one is 0.17 % more.
    lift = site.east_radius_m / origin.east_radius_m
    shown_mps = scaled(satellite_mps, 0.0 if state.doppler_removed else 1.0)
    relative_mps = plus(shown_mps, -1.0, (lift * x[VELOCITY_EAST], lift * x[VELOCITY_NORTH], x[CLIMB]))
    closing_mps = dot(direction, relative_mps)
    spin_mps = to_local(site, cross((0.0, 0.0, EARTH_ROTATION_RAD_PER_S), site.position_m))
    # The time of transmission runs at its own pace, and so does the receiver's clock.
    pace = 1 - (dot(direction, plus(satellite_mps, 1.0, spin_mps)) + x[DRIFT]) / SPEED_OF_LIGHT_MPS
    _put(jacobian, RATE, EAST, scaled(plus(relative_mps, -closing_mps, direction), -1 / range_m))
    _put(jacobian, RATE, VELOCITY_EAST, (-lift * direction[0], -lift * direction[1], -direction[2]))

    mount_rad = vector(x[MOUNT:])
    first, second, third = _rotation_terms(mount_rad)
    seen = _series(mount_rad, first, second, direction)
    arcs_rad, gradients = _arcs(row, seen)
    for kind in range(RATE):
        _put(jacobian, kind, MOUNT, _series(mount_rad, -second, third, cross(seen, gradients[kind])))
        gradient = _series(mount_rad, -first, second, gradients[kind])
        _put(jacobian, kind, EAST, scaled(plus(gradient, -dot(gradient, direction), direction), -1 / range_m))

    if row.slot != NO_SLOT:
        _add_orbit(site, direction, row, jacobian)
        _add_array_errors(state, direction, gradients, row, jacobian)

    towards_mps = direction[0] * x[VELOCITY_EAST] + direction[1] * x[VELOCITY_NORTH]
    jacobian[RATE, HEIGHT] -= towards_mps / origin.east_radius_m

    # The local axes turn as the terminal moves, which the angles show.
    # An elevation alone feels the heading only through the tilts, so it is spared the pole's singularity.
    tan_lat = 0.0 if math.isnan(row.measured[AZIMUTH]) else site.up[2] / max(site.north[2], _TINY)
    for kind in range(RATE):
        lever = cross(direction, _series(mount_rad, -first, second, gradients[kind]))
        jacobian[kind, EAST] -= (lever[1] + lever[2] * tan_lat) / site.east_radius_m
        jacobian[kind, NORTH] += lever[0] / site.north_radius_m

    east_east, east_north, north_east, north_north = offset_jacobian(origin, site)
    for kind in range(PAPER_KINDS):
        per_east, per_north = jacobian[kind, EAST], jacobian[kind, NORTH]
        jacobian[kind, EAST] = per_east * east_east + per_north * north_east
        jacobian[kind, NORTH] = per_east * east_north + per_north * north_north
        jacobian[kind, TERRAIN] = jacobian[kind, HEIGHT]
    expected = (
        row.measured[AZIMUTH] - arcs_rad[AZIMUTH],
        row.measured[ELEVATION] - arcs_rad[ELEVATION],
        pace * closing_mps,
        range_m,
    )
    path_mps = dot(direction, satellite_mps) + (0.0 if state.service_link_only else row.feeder_rate_mps)
    _add_states(state, x, row, expected, path_mps, residual, jacobian)
    if state.service_link_only and row.slot != NO_SLOT:
        jacobian[ROUND_TRIP, slot_start(row.slot) + FEEDER] = 0.0
    _platform(state, x, site, row, residual, jacobian)
