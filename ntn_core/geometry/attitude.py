"""Heading, pitch and roll as a rotation.

A platform's axes are starboard, bow and up, which are east, north and up when it is level and heads north.
"""

import numpy as np
from numpy.typing import ArrayLike

ANGLES = ("heading_deg", "pitch_deg", "roll_deg")


def local_from_body(angles_deg: ArrayLike) -> np.ndarray:
    """Return rotations (..., 3, 3) for heading, pitch and roll along the last axis, applied in that order.

    Heading is clockwise from north. A positive pitch raises the bow, and a positive roll the port side.
    """
    angles_rad = np.radians(angles_deg).T
    sin_h, sin_p, sin_r = np.sin(angles_rad)
    cos_h, cos_p, cos_r = np.cos(angles_rad)
    rows = (
        (cos_h * cos_r + sin_h * sin_p * sin_r, sin_h * cos_p, cos_h * sin_r - sin_h * sin_p * cos_r),
        (cos_h * sin_p * sin_r - sin_h * cos_r, cos_h * cos_p, -sin_h * sin_r - cos_h * sin_p * cos_r),
        (-cos_p * sin_r, sin_p, cos_p * cos_r),
    )
    return np.array(rows).T.swapaxes(-1, -2)


def rotated(rotations: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Apply each rotation to its vector."""
    return (rotations * vectors[..., None, :]).sum(axis=-1)


def unrotated(rotations: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Invert `rotated`."""
    return rotated(rotations.swapaxes(-1, -2), vectors)


def wrapped_deg(angle_deg: float) -> float:
    """Return the same angle between -180° and 180°."""
    return (angle_deg + 180.0) % 360.0 - 180.0
