"""Where the satellites are when a run begins. From there they follow `ntn_core.orbits.propagate`."""

import math

import numpy as np

from ntnfix.ntn_core.constants import EARTH_GM_M3_PER_S2, EARTH_J2, EARTH_RADIUS_M, EARTH_ROTATION_RAD_PER_S
from ntnfix.ntn_core.errors import InputError
from ntnfix.sim_source.draws import Draws
from ntnfix.sim_source.settings import ConstellationSettings, Shell

_FASTEST_MPS = 7850.0


def starting_states(settings: ConstellationSettings, draws: Draws) -> np.ndarray:
    """Return each satellite's ECEF position and velocity, shape (satellites, 6)."""
    if settings.orbits is not None:
        from ntnfix.ntn_core.files.orbit_files import load_orbits

        start = settings.start_utc or float(draws.uniform("start of the day", 0))
        return earth_fixed_states(*load_orbits(settings.orbits, start))
    phases_rad = 2 * np.pi * draws.uniform("shell phase", np.arange(len(settings.shells))[:, None], (0, 1))
    return np.concatenate(
        [walker_states(shell, *phase) for shell, phase in zip(settings.shells, phases_rad, strict=True)]
    )


def walker_states(shell: Shell, first_node_rad: float, first_anomaly_rad: float) -> np.ndarray:
    """Return a shell's states, plane by plane, given the node and argument of latitude of its first."""
    count = shell.planes * shell.satellites_per_plane
    plane, slot = np.divmod(np.arange(count), shell.satellites_per_plane)
    node_rad = first_node_rad + plane * math.radians(shell.plane_spacing_deg or 360 / shell.planes)
    along_rad = first_anomaly_rad + 2 * np.pi * (slot * shell.planes + plane * shell.phasing) / count
    tilt_rad = math.radians(shell.inclination_deg)
    node = np.column_stack((np.cos(node_rad), np.sin(node_rad), np.zeros(count)))
    ahead = math.cos(tilt_rad) * np.cross((0.0, 0.0, 1.0), node) + (0.0, 0.0, math.sin(tilt_rad))
    outward = np.cos(along_rad)[:, None] * node + np.sin(along_rad)[:, None] * ahead
    forward = np.cos(along_rad)[:, None] * ahead - np.sin(along_rad)[:, None] * node

    # The same energy for all, J2's share included, gives the same period, so the pattern lasts.
    radius_m = EARTH_RADIUS_M + shell.altitude_m
    oblate = EARTH_J2 * (EARTH_RADIUS_M / radius_m) ** 2 * (3 * outward[:, 2] ** 2 - 1)
    speed_mps = np.sqrt(EARTH_GM_M3_PER_S2 / radius_m * (1 - oblate))
    states = earth_fixed_states(radius_m * outward, speed_mps[:, None] * forward)
    if np.linalg.norm(states[:, 3:], axis=1).max() > _FASTEST_MPS:
        raise InputError("A shell is so low and retrograde that SIB19 cannot hold its satellites' speed.")
    return states


def earth_fixed_states(position_m: np.ndarray, inertial_mps: np.ndarray) -> np.ndarray:
    """Return ECEF states, given inertial ones on the ECEF axes of that instant."""
    return np.hstack((position_m, inertial_mps - np.cross((0.0, 0.0, EARTH_ROTATION_RAD_PER_S), position_m)))
