"""Short arcs of an orbit, Keplerian elements, and the path of light from a satellite to the ground.

A `state` is a float64 array of six: ECEF position (m), then velocity (m/s) relative to the turning Earth.
"""

import math
from dataclasses import dataclass

import numpy as np

from ntnfix.ntn_core.constants import (
    EARTH_GM_M3_PER_S2,
    EARTH_J2,
    EARTH_RADIUS_M,
    EARTH_ROTATION_RAD_PER_S,
    SPEED_OF_LIGHT_MPS,
)
from ntnfix.ntn_core.kernels.jit import kernel

MAX_STEP_S = 10.0  # Runge-Kutta then errs by under a millimetre in 15 minutes of low orbit
_TURN_RAD = 2 * math.pi


@kernel()
def acceleration_mps2(x: float, y: float, z: float, vx: float, vy: float) -> tuple[float, float, float]:
    """Return the ECEF acceleration: two-body, J2, centrifugal and Coriolis."""
    radius_squared = x * x + y * y + z * z
    central = -EARTH_GM_M3_PER_S2 / (radius_squared * math.sqrt(radius_squared))
    oblate = 1.5 * EARTH_J2 * EARTH_RADIUS_M * EARTH_RADIUS_M / radius_squared
    polar = 5 * z * z / radius_squared
    spin = EARTH_ROTATION_RAD_PER_S
    equatorial = central * (1 + oblate * (1 - polar)) + spin * spin
    return (
        equatorial * x + 2 * spin * vy,
        equatorial * y - 2 * spin * vx,
        central * (1 + oblate * (3 - polar)) * z,
    )


@kernel(allocates=True)
def propagate(state: np.ndarray, elapsed_s: float) -> np.ndarray:
    """Return the state `elapsed_s` later (earlier if negative), in the ECEF frame of that instant."""
    x, y, z, vx, vy, vz = state[0], state[1], state[2], state[3], state[4], state[5]
    steps = int(abs(elapsed_s) / MAX_STEP_S) + 1
    step_s = elapsed_s / steps
    for _ in range(steps):
        # Classical Runge-Kutta: each stage's slope is weighted 1, 2, 2, 1 and leads to the next stage.
        x0, y0, z0, vx0, vy0, vz0 = x, y, z, vx, vy, vz
        px, py, pz, ux, uy, uz = x, y, z, vx, vy, vz
        for stage in range(4):
            ax, ay, az = acceleration_mps2(px, py, pz, ux, uy)
            weight_s = step_s / 3 if 0 < stage < 3 else step_s / 6
            x, y, z = x + weight_s * ux, y + weight_s * uy, z + weight_s * uz
            vx, vy, vz = vx + weight_s * ax, vy + weight_s * ay, vz + weight_s * az
            lead_s = step_s / 2 if stage < 2 else step_s
            px, py, pz = x0 + lead_s * ux, y0 + lead_s * uy, z0 + lead_s * uz
            ux, uy, uz = vx0 + lead_s * ax, vy0 + lead_s * ay, vz0 + lead_s * az
    later = np.empty(6)
    later[0], later[1], later[2], later[3], later[4], later[5] = x, y, z, vx, vy, vz
    return later


@kernel(allocates=True)
def light_path(
    transmit_state: np.ndarray, receiver_ecef_m: np.ndarray, receiver_velocity_mps: np.ndarray
) -> tuple[float, float, np.ndarray]:
    """Return the length (m), its rate per second of reception (m/s), and the unit vector to the sender.

    The satellite's state is in the ECEF frame of transmission; the receiver and the unit vector are in
    that of reception. The Earth turns in between.
    """
    x, y, z = transmit_state[0], transmit_state[1], transmit_state[2]
    direction = np.empty(3)
    range_m, cos_turn, sin_turn = 0.0, 1.0, 0.0
    for _ in range(3):
        turn_rad = EARTH_ROTATION_RAD_PER_S * range_m / SPEED_OF_LIGHT_MPS
        cos_turn, sin_turn = math.cos(turn_rad), math.sin(turn_rad)
        direction[0] = cos_turn * x + sin_turn * y - receiver_ecef_m[0]
        direction[1] = cos_turn * y - sin_turn * x - receiver_ecef_m[1]
        direction[2] = z - receiver_ecef_m[2]
        range_m = math.sqrt(direction[0] ** 2 + direction[1] ** 2 + direction[2] ** 2)
    receiver_mps = 0.0
    for axis in range(3):
        direction[axis] /= range_m
        receiver_mps += direction[axis] * receiver_velocity_mps[axis]
    along_x = cos_turn * direction[0] - sin_turn * direction[1]
    along_y = sin_turn * direction[0] + cos_turn * direction[1]
    sender_mps = along_x * transmit_state[3] + along_y * transmit_state[4] + direction[2] * transmit_state[5]
    inertial_mps = sender_mps + EARTH_ROTATION_RAD_PER_S * (along_y * x - along_x * y)
    return range_m, (sender_mps - receiver_mps) / (1 + inertial_mps / SPEED_OF_LIGHT_MPS), direction


@kernel(allocates=True)
def state_at_transmission(reception_state: np.ndarray, receiver_ecef_m: np.ndarray) -> np.ndarray:
    """Given where the satellite is when a signal arrives, return where it was when it sent that signal."""
    at_rest_mps = np.zeros(3)
    state = reception_state
    for _ in range(3):
        range_m = light_path(state, receiver_ecef_m, at_rest_mps)[0]
        state = propagate(reception_state, -range_m / SPEED_OF_LIGHT_MPS)
    return state


@dataclass(frozen=True, slots=True)
class Elements:
    """Osculating elements in the inertial frame that coincides with ECEF at their epoch (TS 38.331)."""

    semi_major_axis_m: float
    eccentricity: float
    periapsis_rad: float  # from the ascending node
    node_longitude_rad: float
    inclination_rad: float  # from 0 to π
    mean_anomaly_rad: float


def state_from_elements(elements: Elements) -> np.ndarray:
    """Return the state at the elements' epoch."""
    axis_m, eccentricity = elements.semi_major_axis_m, elements.eccentricity
    anomaly_rad = _eccentric_anomaly_rad(elements.mean_anomaly_rad, eccentricity)
    cos_anomaly, sin_anomaly = math.cos(anomaly_rad), math.sin(anomaly_rad)
    squash = math.sqrt(1 - eccentricity**2)
    speed_mps = math.sqrt(EARTH_GM_M3_PER_S2 / axis_m) / (1 - eccentricity * cos_anomaly)
    # In the orbit's plane as complex numbers, with the real axis through the ascending node.
    periapsis = complex(math.cos(elements.periapsis_rad), math.sin(elements.periapsis_rad))
    position = periapsis * axis_m * complex(cos_anomaly - eccentricity, squash * sin_anomaly)
    velocity = periapsis * speed_mps * complex(-sin_anomaly, squash * cos_anomaly)
    node, ahead = _plane_axes(elements.node_longitude_rad, elements.inclination_rad)
    position_m = position.real * node + position.imag * ahead
    inertial_mps = velocity.real * node + velocity.imag * ahead
    return np.concatenate((position_m, inertial_mps - _frame_velocity_mps(position_m)))


def elements_from_state(state: np.ndarray) -> Elements:
    """Invert `state_from_elements` for a closed orbit, which may be circular or equatorial."""
    position_m = state[:3]
    inertial_mps = state[3:] + _frame_velocity_mps(position_m)
    radius_m = math.hypot(*position_m)
    axis_m = 1 / (2 / radius_m - float(inertial_mps @ inertial_mps) / EARTH_GM_M3_PER_S2)
    normal_x, normal_y, normal_z = np.cross(position_m, inertial_mps)
    inclination_rad = math.atan2(math.hypot(normal_x, normal_y), normal_z)
    node_rad = math.atan2(normal_x, -normal_y)
    node, ahead = _plane_axes(node_rad, inclination_rad)

    e_cos = 1 - radius_m / axis_m
    e_sin = float(position_m @ inertial_mps) / math.sqrt(EARTH_GM_M3_PER_S2 * axis_m)
    eccentricity, anomaly_rad = math.hypot(e_cos, e_sin), math.atan2(e_sin, e_cos)
    true_anomaly_rad = math.atan2(
        math.sqrt(1 - eccentricity**2) * math.sin(anomaly_rad), math.cos(anomaly_rad) - eccentricity
    )
    from_node_rad = math.atan2(position_m @ ahead, position_m @ node)
    return Elements(
        semi_major_axis_m=axis_m,
        eccentricity=eccentricity,
        periapsis_rad=(from_node_rad - true_anomaly_rad) % _TURN_RAD,
        node_longitude_rad=node_rad % _TURN_RAD,
        inclination_rad=inclination_rad,
        mean_anomaly_rad=(anomaly_rad - e_sin) % _TURN_RAD,
    )


def _eccentric_anomaly_rad(mean_rad: float, eccentricity: float) -> float:
    """Solve Kepler's equation by Newton's method, which always converges from π."""
    mean_rad %= _TURN_RAD
    anomaly_rad, step_rad = math.pi, math.inf
    while abs(step_rad) > 1e-10:
        excess_rad = anomaly_rad - eccentricity * math.sin(anomaly_rad) - mean_rad
        step_rad = excess_rad / (1 - eccentricity * math.cos(anomaly_rad))
        anomaly_rad -= step_rad
    return anomaly_rad


def _plane_axes(node_rad: float, inclination_rad: float) -> tuple[np.ndarray, np.ndarray]:
    """Return unit vectors to the ascending node, and to the point a quarter of an orbit past it."""
    cos_node, sin_node, cos_tilt = math.cos(node_rad), math.sin(node_rad), math.cos(inclination_rad)
    return (
        np.array((cos_node, sin_node, 0.0)),
        np.array((-sin_node * cos_tilt, cos_node * cos_tilt, math.sin(inclination_rad))),
    )


def _frame_velocity_mps(position_m: np.ndarray) -> np.ndarray:
    """Return the inertial velocity of a point that is fixed to the Earth."""
    x_m, y_m, _ = position_m
    return np.array((-EARTH_ROTATION_RAD_PER_S * y_m, EARTH_ROTATION_RAD_PER_S * x_m, 0.0))
