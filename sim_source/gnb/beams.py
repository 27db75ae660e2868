"""A satellite's beams (TR 38.811, 6.4.1), which move with it or stay on the ground.

Moving beams lie on a hexagonal lattice of direction cosines about the nadir: u along the track, v across it.
Fixed beams point at the same lattice, laid out on the ground. The constants are the paper's Table 2.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import j1

from ntnfix.ntn_core.constants import EARTH_RADIUS_M
from ntnfix.ntn_core.errors import InputError

BEAMWIDTH_DEG = 4.41
BEAM_SPACING = 0.0667  # √3 × sin(4.41° / 2): three beams meet at their half-power points
RINGS = 14  # the central beam is the first, and there are 547 in all
_APERTURE_RAD = 41.92  # 2π × radius / wavelength: 0.1 m at 20 GHz, and scaled with the wavelength
_MOST_RINGS = 80  # 19,000 beams; TR 38.821's narrowest need 67 to fill the Earth's disc
_STATIONARY_MPS = (
    200.0  # over the ground; such a satellite has no track, and its beams are laid out eastwards
)


@cache
def _lattice(rings: int) -> np.ndarray:
    """Return each beam's ring and its two axial coordinates, shape (3, beams), from the centre outwards."""
    span = range(1 - rings, rings)
    places = [(1 + max(abs(q), abs(r), abs(q + r)), q, r) for q in span for r in span if abs(q + r) < rings]
    return np.array(sorted(places)).T


def _centres(rings: int) -> np.ndarray:
    _, q, r = _lattice(rings)
    return np.column_stack((q + r / 2, r * np.sqrt(3) / 2))


BEAM_RINGS = _lattice(RINGS)[0]
BEAM_CENTRES_UV = BEAM_SPACING * _centres(RINGS)


def airy_gain_db(x: np.ndarray) -> np.ndarray:
    """Return the gain of a round aperture, 4·|J1(x)/x|², where x is 2π × radius / wavelength × sin(angle)."""
    x = np.maximum(x, 1e-9)
    return 20 * np.log10(np.abs(2 * j1(x) / x) + 1e-12)


def beam_gain_db(beam: np.ndarray, terminal_uv: np.ndarray) -> np.ndarray:
    return airy_gain_db(_APERTURE_RAD * np.linalg.norm(terminal_uv - BEAM_CENTRES_UV[beam], axis=-1))


def terminal_uv(satellite_states: np.ndarray, terminal_ecef_m: np.ndarray) -> np.ndarray:
    """Return where each satellite sees the terminal, along a last axis of two."""
    up, forward = _unit(satellite_states[..., :3]), satellite_states[..., 3:]
    if (stationary := np.vecdot(forward, forward) < _STATIONARY_MPS**2).any():
        forward = np.where(stationary[..., None], np.cross((0.0, 0.0, 1.0), up), forward)
    across = _unit(_cross(up, forward))
    sight = _unit(terminal_ecef_m - satellite_states[..., :3])
    return np.stack((np.vecdot(sight, _cross(across, up)), np.vecdot(sight, across)), axis=-1)


def nearest_beams(uv: np.ndarray, count: int, centres_uv: np.ndarray = BEAM_CENTRES_UV) -> np.ndarray:
    """Return the nearest beams to each direction, nearest first, shape (rows, count)."""
    distance = np.sum(centres_uv**2, axis=1) - 2 * uv @ centres_uv.T
    return distance.argmin(axis=1, keepdims=True) if count == 1 else np.argsort(distance, axis=1)[:, :count]


def beam_colour(beam: np.ndarray, count: int, rings: int = RINGS) -> np.ndarray:
    """Return a number below `count` (4, 8 or 64) that no two adjacent beams share."""
    _, q, r = _lattice(rings)[:, beam]
    side = math.isqrt(count)
    return q % side + side * (r % side) if side * side == count else (q + 3 * r) % 7


class MovingBeams:
    """`states` are the satellites' as they transmit."""

    def __init__(self, beamwidth_deg: float, altitude_m: float) -> None:
        """The beams fill as wide a cone as the paper's, or else the Earth's disc."""
        self._scale = beamwidth_deg / BEAMWIDTH_DEG
        limb = EARTH_RADIUS_M / (EARTH_RADIUS_M + altitude_m)
        steps = min(RINGS - 1, limb / (BEAM_SPACING * math.sqrt(3) / 2))
        self.rings = max(RINGS, 1 + math.ceil(steps / self._scale))
        if self.rings > _MOST_RINGS:
            raise InputError(
                f"Beams {beamwidth_deg:g}° wide are too many to move with a satellite at "
                f'{altitude_m / 1e3:.0f} km; set sim.network.beams = "fixed".'
            )
        self.centres_uv = self._scale * BEAM_SPACING * _centres(self.rings)

    def nearest(self, states: np.ndarray, terminal_ecef_m: np.ndarray, count: int) -> np.ndarray:
        """Return the terminal's own beam and then the next ones, shape (rows, count)."""
        return nearest_beams(terminal_uv(states, terminal_ecef_m), count, self.centres_uv)

    def gain_db(self, beam: np.ndarray, states: np.ndarray, terminal_ecef_m: np.ndarray) -> np.ndarray:
        off_axis = np.linalg.norm(terminal_uv(states, terminal_ecef_m) - self.centres_uv[beam], axis=-1)
        return airy_gain_db(_APERTURE_RAD / self._scale * off_axis)


class FixedBeams:
    """The same for Earth-fixed cells, at whose centres every satellite points."""

    rings = RINGS

    def __init__(
        self,
        beamwidth_deg: float,
        altitude_m: float,
        beside_start_ecef_m: Callable[[float, float], np.ndarray],
        shift: np.ndarray,
    ) -> None:
        """The cells are as large as a beam at the nadir. `shift`, from 0 to 1, places the start in one."""
        self._scale = beamwidth_deg / BEAMWIDTH_DEG
        spacing_m = altitude_m * self._scale * BEAM_SPACING
        self.radius_m = spacing_m / math.sqrt(3)  # to a cell's corners
        origin = (shift[0] + shift[1] / 2, shift[1] * np.sqrt(3) / 2)
        places_m = spacing_m * (_centres(RINGS) - origin)
        self.centres_ecef_m = np.array([beside_start_ecef_m(*place_m) for place_m in places_m])

    def nearest(self, states: np.ndarray, terminal_ecef_m: np.ndarray, count: int) -> np.ndarray:
        distance_m = np.linalg.norm(terminal_ecef_m[:, None] - self.centres_ecef_m, axis=-1)
        return np.argsort(distance_m, axis=1)[:, :count]

    def gain_db(self, beam: np.ndarray, states: np.ndarray, terminal_ecef_m: np.ndarray) -> np.ndarray:
        axis, sight = (
            _unit(point_m - states[..., :3]) for point_m in (self.centres_ecef_m[beam], terminal_ecef_m)
        )
        return airy_gain_db(_APERTURE_RAD / self._scale * np.linalg.norm(_cross(axis, sight), axis=-1))


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """As `np.cross`, which spends most of its time on its arguments."""
    return a.take((1, 2, 0), -1) * b.take((2, 0, 1), -1) - a.take((2, 0, 1), -1) * b.take((1, 2, 0), -1)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
