"""A satellite's 547 beams (the paper's Table 2; TR 38.811, 6.4.1), which move with it or stay on the ground.

Moving beams lie on a hexagonal lattice of direction cosines about the nadir: u along the track, v across it.
Fixed beams point at the same lattice, laid out on the ground.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import j1

BEAM_SPACING = 0.0667  # √3 × sin(4.41° / 2): three beams meet at their half-power points
RINGS = 14  # the central beam is the first
_APERTURE_RAD = 41.92  # 2π × radius / wavelength: 0.1 m at 20 GHz, and scaled with the wavelength
_LATTICE_HEIGHT_M = 1200e3  # fixed cells are as far apart as the nadir's beams from this height: 80 km

_Q, _R = np.array(
    sorted(
        (max(abs(q), abs(r), abs(q + r)), q, r)
        for q in range(1 - RINGS, RINGS)
        for r in range(1 - RINGS, RINGS)
        if abs(q + r) < RINGS
    )
).T[1:]
BEAM_RINGS = 1 + np.max(np.abs((_Q, _R, _Q + _R)), axis=0)
BEAM_CENTRES_UV = BEAM_SPACING * np.column_stack((_Q + _R / 2, _R * np.sqrt(3) / 2))


def airy_gain_db(x: np.ndarray) -> np.ndarray:
    """Return the gain of a round aperture, 4·|J1(x)/x|², where x is 2π × radius / wavelength × sin(angle)."""
    x = np.maximum(x, 1e-9)
    return 20 * np.log10(np.abs(2 * j1(x) / x) + 1e-12)


def beam_gain_db(beam: np.ndarray, terminal_uv: np.ndarray) -> np.ndarray:
    return airy_gain_db(_APERTURE_RAD * np.linalg.norm(terminal_uv - BEAM_CENTRES_UV[beam], axis=-1))


def terminal_uv(satellite_states: np.ndarray, terminal_ecef_m: np.ndarray) -> np.ndarray:
    """Return where each satellite sees the terminal, along a last axis of two."""
    up = _unit(satellite_states[..., :3])
    across = _unit(np.cross(up, satellite_states[..., 3:]))
    sight = _unit(terminal_ecef_m - satellite_states[..., :3])
    return np.stack((np.vecdot(sight, np.cross(across, up)), np.vecdot(sight, across)), axis=-1)


def nearest_beams(uv: np.ndarray, count: int) -> np.ndarray:
    """Return the nearest beams to each direction, nearest first, shape (rows, count)."""
    distance = np.sum(BEAM_CENTRES_UV**2, axis=1) - 2 * uv @ BEAM_CENTRES_UV.T
    return distance.argmin(axis=1, keepdims=True) if count == 1 else np.argsort(distance, axis=1)[:, :count]


def beam_colour(beam: np.ndarray, l_max: int) -> np.ndarray:
    """Return a number below `l_max` (8 or 64) that no two beams near one another share."""
    return _Q[beam] % 8 + 8 * (_R[beam] % 8) if l_max == 64 else (_Q[beam] + 3 * _R[beam]) % 7


class MovingBeams:
    """`states` are the satellites' as they transmit."""

    def nearest(self, states: np.ndarray, terminal_ecef_m: np.ndarray, count: int) -> np.ndarray:
        """Return the terminal's own beam and then the next ones, shape (rows, count)."""
        return nearest_beams(terminal_uv(states, terminal_ecef_m), count)

    def gain_db(self, beam: np.ndarray, states: np.ndarray, terminal_ecef_m: np.ndarray) -> np.ndarray:
        return beam_gain_db(beam, terminal_uv(states, terminal_ecef_m))


class FixedBeams:
    """The same for Earth-fixed cells, at whose centres every satellite points."""

    def __init__(self, beside_start_ecef_m: Callable[[float, float], np.ndarray], shift: np.ndarray) -> None:
        """`shift`, two numbers from 0 to 1, places the terminal's start within its cell."""
        origin_uv = BEAM_SPACING * np.array((shift[0] + shift[1] / 2, shift[1] * np.sqrt(3) / 2))
        places_m = _LATTICE_HEIGHT_M * (BEAM_CENTRES_UV - origin_uv)
        self._centres_ecef_m = np.array([beside_start_ecef_m(*place_m) for place_m in places_m])

    def nearest(self, states: np.ndarray, terminal_ecef_m: np.ndarray, count: int) -> np.ndarray:
        distance_m = np.linalg.norm(terminal_ecef_m[:, None] - self._centres_ecef_m, axis=-1)
        return np.argsort(distance_m, axis=1)[:, :count]

    def gain_db(self, beam: np.ndarray, states: np.ndarray, terminal_ecef_m: np.ndarray) -> np.ndarray:
        axis, sight = (
            _unit(point_m - states[..., :3]) for point_m in (self._centres_ecef_m[beam], terminal_ecef_m)
        )
        return airy_gain_db(_APERTURE_RAD * np.linalg.norm(np.cross(axis, sight), axis=-1))


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
