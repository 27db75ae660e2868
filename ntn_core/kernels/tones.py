"""Sums of tones at any rate and delay, on split float32 samples: row 0 real, row 1 imaginary.

Loops run over a whole number of SIMD vectors, so every buffer needs PADDING samples to spare.
"""

import math
from typing import Any

import numpy as np

from ntnfix.ntn_core.kernels.jit import kernel
from ntnfix.ntn_core.kernels.lanes import LANES, load_real, spread, store

PADDING = 32
ZERO: int = np.int64(0)  # type: ignore[assignment]  # a plain 0 would make Numba compile the callee again
_GROUP = 9  # tones: one in the middle, and as many pairs around it as the registers hold


@kernel()
def phasor(cycles: float) -> complex:
    """Return exp(2πj·cycles). `cmath.rect` takes far longer to compile."""
    angle_rad = 2 * math.pi * (cycles - math.floor(cycles))
    return complex(math.cos(angle_rad), math.sin(angle_rad))


@kernel(fastmath=True)
def cos_sin(cycles: np.float32) -> tuple[np.float32, np.float32]:
    """Return the cosine and sine of -0.5 to 0.5 cycles, to 1e-6. Unlike the library's, they vectorise."""
    half_rad, one = np.float32(math.pi) * cycles, np.float32(1)
    square, cos, sin = half_rad * half_rad, one, one
    for order in range(10, 0, -2):  # Taylor's series, from its last term
        cos = one - cos * square * np.float32(1 / (order * (order - 1)))
        sin = one - sin * square * np.float32(1 / (order * (order + 1)))
    sin *= half_rad
    return cos * cos - sin * sin, (cos + cos) * sin


@kernel(fastmath=True)
def fill_tone(first: complex, step_cycles: float, count: int, out: np.ndarray) -> None:
    """Write first × exp(2πj·step·n). Doubling the run each time keeps float32's error from adding up."""
    real, imag = out[0], out[1]
    turn = phasor(step_cycles)
    for n in range(PADDING):
        real[n], imag[n] = first.real, first.imag
        first *= turn
    done = PADDING
    turn = phasor(step_cycles * PADDING)
    while done < count:
        cos, sin = np.float32(turn.real), np.float32(turn.imag)
        later_real, later_imag = real[done:], imag[done:]
        for n in range(min(done, padded(count - done))):
            later_real[n] = real[n] * cos - imag[n] * sin
            later_imag[n] = real[n] * sin + imag[n] * cos
        turn *= turn
        done *= 2


@kernel()
def padded(count: int) -> int:
    return (count + PADDING - 1) // PADDING * PADDING


@kernel()
def sum_tones(amplitudes: np.ndarray, count: int, work: np.ndarray) -> None:
    """Write Σ amplitudes[k] × z^k to work[1], given z of unit size in work[0]. work[2] is spare room.

    Unlike an inverse FFT, this is exact at any sample rate and under time dilation. Horner's rule joins
    the groups. Within one, two tones on either side of the middle share a cosine and a sine.
    """
    groups, terms = -(-len(amplitudes) // _GROUP), work[2]
    for k in range(groups * _GROUP):
        amplitude = amplitudes[k] if k < len(amplitudes) else np.complex64(0)
        terms[0, k], terms[1, k] = amplitude.real, amplitude.imag
    a, b = terms[0], terms[1]
    for middle in range(_GROUP // 2, groups * _GROUP, _GROUP):
        for apart in range(1, _GROUP // 2 + 1):
            low, high = middle - apart, middle + apart
            a[low], b[low], a[high], b[high] = (
                a[high] + a[low],
                b[high] + b[low],
                b[low] - b[high],
                a[high] - a[low],
            )
    for n in range(-(-count // LANES)):
        z1 = load_real(work[0, 0], n), load_real(work[0, 1], n)
        z2 = _times(z1, z1)
        z3, z4 = _times(z2, z1), _times(z2, z2)
        z9, total = _times(_times(z4, z4), z1), (spread(0.0), spread(0.0))
        for group in range(groups - 1, -1, -1):
            real, imag = _times(total, z9)
            total = (
                real + _group(a[group * _GROUP :], z1, z2, z3, z4),
                imag + _group(b[group * _GROUP :], z1, z2, z3, z4),
            )
        real, imag = _times(total, z4)
        store(work[1, 0], n, real)
        store(work[1, 1], n, imag)


@kernel(forceinline=True)
def _times(one: Any, other: Any) -> tuple[Any, Any]:
    return one[0] * other[0] - one[1] * other[1], one[0] * other[1] + one[1] * other[0]


@kernel(forceinline=True)
def _group(terms: np.ndarray, z1: Any, z2: Any, z3: Any, z4: Any) -> Any:
    cosines = spread(terms[4]) + z1[0] * terms[3] + z2[0] * terms[2] + z3[0] * terms[1] + z4[0] * terms[0]
    return cosines + z1[1] * terms[5] + z2[1] * terms[6] + z3[1] * terms[7] + z4[1] * terms[8]


@kernel(fastmath=True)
def add_scaled(samples: np.ndarray, gain: complex, count: int, out: np.ndarray, at: int) -> None:
    """Add gain × samples to `out`, from its sample `at`."""
    real, imag, out_real, out_imag = samples[0], samples[1], out[0][at:], out[1][at:]
    cos, sin = np.float32(gain.real), np.float32(gain.imag)
    for n in range(count):
        out_real[n] += real[n] * cos - imag[n] * sin
        out_imag[n] += real[n] * sin + imag[n] * cos
