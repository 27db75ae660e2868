"""Where the satellites really are: two-body motion with J2, and any thrust."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ntnfix.ntn_core.constants import EARTH_ROTATION_RAD_PER_S
from ntnfix.ntn_core.geometry.orbits import propagate
from ntnfix.ntn_core.kernels.jit import kernel
from ntnfix.sim_source.channel.real_errors import RealErrors
from ntnfix.sim_source.draws import Draws

_SPIN_RAD_PER_S = np.array((0.0, 0.0, EARTH_ROTATION_RAD_PER_S))


class TrueOrbits(Protocol):
    def __len__(self) -> int:
        """Return the number of satellites."""

    def states_at(self, satellites: np.ndarray, time_s: np.ndarray) -> np.ndarray:
        """Return each of these satellites' ECEF state at its own true time, shape (rows, 6)."""

    def advanced(self, time_s: float) -> "TrueOrbits":
        """Return the same orbits, prepared for times near this one."""


class Thrust:
    """A steady push along or against each satellite's track."""

    def __init__(self, sizes: RealErrors, draws: Draws) -> None:
        self._size_mps2, self._draws = sizes.thrust_mps2, draws
        self._burn_s = sizes.thrust_start_s, sizes.thrust_start_s + sizes.thrust_duration_s

    def displacement(
        self, satellites: np.ndarray, states: np.ndarray, since_s: np.ndarray | float, time_s: np.ndarray
    ) -> np.ndarray:
        """Return what the thrust between the two times has added to `states`, which are at `time_s`."""
        if not self._size_mps2:
            return np.zeros_like(states)
        turn_rad_per_s = _orbit_axes(states)[1]
        began, ended = (
            _step_response(turn_rad_per_s, time_s - np.clip(edge_s, *self._burn_s))
            for edge_s in (since_s, time_s)
        )
        sign = np.sign(self._draws.uniform("thrust", satellites) - 0.5)
        offset_m, rate_mps = self._size_mps2 * sign[:, None] * (began - ended)
        return state_offsets(states, offset_m, rate_mps)


@dataclass(frozen=True, slots=True)
class IntegratedOrbits:
    states: np.ndarray  # of every satellite
    time_s: float
    thrust: Thrust

    def __len__(self) -> int:
        return len(self.states)

    def states_at(self, satellites: np.ndarray, time_s: np.ndarray) -> np.ndarray:
        coasted = propagate_each(self.states[satellites], time_s - self.time_s)
        return coasted + self.thrust.displacement(satellites, coasted, self.time_s, time_s)

    def advanced(self, time_s: float) -> "IntegratedOrbits":
        return IntegratedOrbits(all_states(self, time_s), time_s, self.thrust)


def all_states(orbits: TrueOrbits, time_s: float) -> np.ndarray:
    return orbits.states_at(np.arange(len(orbits)), np.full(len(orbits), time_s))


@kernel(allocates=True)
def propagate_each(states: np.ndarray, elapsed_s: np.ndarray) -> np.ndarray:
    later = np.empty_like(states)
    for row in range(len(states)):
        state = propagate(states[row], elapsed_s[row])
        for axis in range(6):
            later[row, axis] = state[axis]
    return later


def state_offsets(states: np.ndarray, offset_m: np.ndarray, rate_mps: np.ndarray) -> np.ndarray:
    """Turn offsets on the radial, along-track and cross-track axes, and their rates, into ECEF ones."""
    axes, turn_rad_per_s = _orbit_axes(states)
    position_m = np.einsum("ri,rij->rj", offset_m, axes)
    axes_spin = turn_rad_per_s[:, None] * axes[:, 2] - _SPIN_RAD_PER_S
    return np.hstack((position_m, np.einsum("ri,rij->rj", rate_mps, axes) + np.cross(axes_spin, position_m)))


def _orbit_axes(states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the radial, along-track and cross-track unit vectors, (rows, 3, 3), and how fast they turn."""
    position_m = states[:, :3]
    momentum = np.cross(position_m, states[:, 3:] + np.cross(_SPIN_RAD_PER_S, position_m))
    radius_m, size = np.linalg.norm(position_m, axis=1), np.linalg.norm(momentum, axis=1)
    radial, cross = position_m / radius_m[:, None], momentum / size[:, None]
    return np.stack((radial, np.cross(cross, radial), cross), axis=1), size / radius_m**2


def _step_response(n: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Solve Hill's equations for 1 m/s² along the track since time 0: offsets and rates, (2, rows, 3)."""
    sin, versine, none = np.sin(n * t), 1 - np.cos(n * t), np.zeros(len(n))
    offset_m = (2 * (n * t - sin) / n**2, 4 * versine / n**2 - 1.5 * t**2, none)
    rate_mps = (2 * versine / n, 4 * sin / n - 3 * t, none)
    return np.array((offset_m, rate_mps)).transpose(0, 2, 1)
