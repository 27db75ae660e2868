"""The angle discriminators. Offsets are in direction cosines, and a *width* is an aperture in wavelengths."""

import math

import numpy as np

from ntnfix.ntn_core.kernels.jit import subroutine
from ntnfix.ntn_core.messages.dwells import ArrayInfo

# One beam is turned this share of the way to its first null, which costs 0.9 dB.
DITHER = 0.25
# East and north, block after block. Each pair straddles the satellite, and the second half runs the other way
# so that a steady fade cancels.
DITHER_CYCLE = ((1, 0), (-1, 0), (0, 1), (0, -1), (-1, 0), (1, 0), (0, -1), (0, 1))
_NEWTON_STEPS = 4  # each moves at most 0.3 of the way to the null, so together they span the main lobe
_ZETA = (1.644934, 1.082323, 1.017343, 1.004077, 1.000995, 1.000246, 1.000061, 1.000015)  # ζ(2), ζ(4), ...


def width_wavelengths(array: ArrayInfo) -> float:
    return array.elements_per_side * array.spacing_wavelengths


def sum_beam(samples: np.ndarray, array: ArrayInfo | None) -> np.ndarray:
    """Return the sum of the sub-arrays in `samples` (channels, length), or else its first channel."""
    return samples.sum(axis=0) if array is not None and array.subarrays_per_side > 1 else samples[0]


def subarray_centers_wavelengths(array: ArrayInfo) -> tuple[np.ndarray, np.ndarray]:
    """Return how far east and north of the array's centre each channel's sub-array lies."""
    side = array.subarrays_per_side
    along = (np.arange(side) - (side - 1) / 2) * width_wavelengths(array) / side
    return np.tile(along, side), np.repeat(along, side)


@subroutine
def log_gain(offset: float, width: float) -> tuple[float, float]:
    """Return the logarithm of the main lobe's amplitude along one axis, and its slope.

    This is the start of ln sinc(x) = −Σ ζ(2n)·x²ⁿ/n, which stays finite and monotonic beyond the null.
    """
    x = width * offset
    value = slope = 0.0
    for n in range(len(_ZETA), 0, -1):
        value, slope = value * x * x + _ZETA[n - 1] / n, slope * x * x + 2 * _ZETA[n - 1]
    return -value * x * x, -slope * x * width


@subroutine
def dither_error(
    log_ratio: float, first_offset: float, second_offset: float, width: float
) -> tuple[float, float]:
    """Return the error in the predicted direction, and its change with `log_ratio`.

    `log_ratio` is that of two amplitudes, received with the prediction at these offsets from the beam.
    """
    error, gain, most = 0.0, 0.0, 0.3 / width
    for _ in range(_NEWTON_STEPS):
        first, first_slope = log_gain(first_offset + error, width)
        second, second_slope = log_gain(second_offset + error, width)
        gain = 1 / (first_slope - second_slope)
        error += min(max((log_ratio - (first - second)) * gain, -most), most)
    return error, gain


@subroutine
def phase_offset(difference: complex, total: complex, spread_wavelengths: float) -> float:
    """Return the satellite's offset from the beam along one axis.

    `difference` sums the sub-arrays weighted by their places over `spread_wavelengths`, the places' RMS.
    """
    return math.atan((difference / total).imag) / (2 * math.pi * spread_wavelengths)


def subarray_offsets(gains: np.ndarray, array: ArrayInfo) -> tuple[float, float]:
    """Return the east and north offset at which sub-arrays with these gains add up.

    Unlike `phase_offset`, this holds in a null of their sum too. It may be a grating lobe's.
    """
    side = array.subarrays_per_side
    grid, per_rad = gains.reshape(side, side), side / (2 * math.pi * width_wavelengths(array))
    east, north = np.vdot(grid[:, :-1], grid[:, 1:]), np.vdot(grid[:-1], grid[1:])
    return per_rad * float(np.angle(east)), per_rad * float(np.angle(north))
