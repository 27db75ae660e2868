"""A satellite's 547 Earth-moving beams (the paper's Table 2; TR 38.811, 6.4.1).

They lie on a hexagonal lattice of direction cosines about the nadir: u along the track, v across it.
"""

import numpy as np
from scipy.special import j1

BEAM_SPACING = 0.0667
RINGS = 14  # the central beam is the first
_APERTURE_RAD = 41.92  # 2π × radius / wavelength: 0.1 m at 20 GHz, and scaled with the wavelength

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
    """Return where each satellite sees the terminal, shape (rows, 2)."""
    up = _unit(satellite_states[:, :3])
    across = _unit(np.cross(up, satellite_states[:, 3:]))
    sight = _unit(terminal_ecef_m - satellite_states[:, :3])
    return np.column_stack((np.vecdot(sight, np.cross(across, up)), np.vecdot(sight, across)))


def nearest_beams(uv: np.ndarray, count: int) -> np.ndarray:
    """Return the nearest beams to each direction, nearest first, shape (rows, count)."""
    distance = np.sum(BEAM_CENTRES_UV**2, axis=1) - 2 * uv @ BEAM_CENTRES_UV.T
    return distance.argmin(axis=1, keepdims=True) if count == 1 else np.argsort(distance, axis=1)[:, :count]


def beam_colour(beam: np.ndarray, l_max: int) -> np.ndarray:
    """Return a number below `l_max` (8 or 64) that no two beams near one another share."""
    return _Q[beam] % 8 + 8 * (_R[beam] % 8) if l_max == 64 else (_Q[beam] + 3 * _R[beam]) % 7


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
