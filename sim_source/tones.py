"""Sums of tones at any rate and delay, on split float32 samples: row 0 real, row 1 imaginary.

Loops run over a whole number of SIMD vectors, so every buffer needs PADDING samples to spare.
"""

import math

import numpy as np

from ntnfix.ntn_core.kernels.jit import kernel

PADDING = 32
ZERO: int = np.int64(0)  # type: ignore[assignment]  # a plain 0 would make Numba compile the callee again
_TONES_PER_PASS = 8


@kernel()
def phasor(cycles: float) -> complex:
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


@kernel(fastmath=True)
def sum_tones(amplitudes: np.ndarray, lowest: np.ndarray, count: int, out: np.ndarray) -> None:
    """Write Σ amplitudes[k] × lowest^k by Horner's rule, the samples side by side in the SIMD lanes.

    Unlike an inverse FFT, this is exact at any sample rate and under time dilation.
    """
    real, imag, z_real, z_imag = out[0], out[1], lowest[0], lowest[1]
    count = padded(count)
    for n in range(count):
        real[n] = imag[n] = 0.0
    for base in range((len(amplitudes) - 1) // _TONES_PER_PASS * _TONES_PER_PASS, -1, -_TONES_PER_PASS):
        a0, a1, a2, a3 = _four(amplitudes, base)
        a4, a5, a6, a7 = _four(amplitudes, base + 4)
        for n in range(count):
            x, y = z_real[n], z_imag[n]
            re, im = _step(real[n], imag[n], x, y, a7)
            re, im = _step(re, im, x, y, a6)
            re, im = _step(re, im, x, y, a5)
            re, im = _step(re, im, x, y, a4)
            re, im = _step(re, im, x, y, a3)
            re, im = _step(re, im, x, y, a2)
            re, im = _step(re, im, x, y, a1)
            real[n], imag[n] = _step(re, im, x, y, a0)


@kernel()
def _four(values: np.ndarray, first: int) -> tuple:
    spare, zero = len(values) - first, np.complex64(0)
    return (
        values[first] if spare > 0 else zero,
        values[first + 1] if spare > 1 else zero,
        values[first + 2] if spare > 2 else zero,
        values[first + 3] if spare > 3 else zero,
    )


@kernel(fastmath=True)
def _step(re: float, im: float, x: float, y: float, amplitude: complex) -> tuple[float, float]:
    return amplitude.real + re * x - im * y, amplitude.imag + re * y + im * x


@kernel(fastmath=True)
def add_scaled(samples: np.ndarray, gain: complex, count: int, out: np.ndarray, at: int) -> None:
    """Add gain × samples to `out`, from its sample `at`."""
    real, imag, out_real, out_imag = samples[0], samples[1], out[0][at:], out[1][at:]
    cos, sin = np.float32(gain.real), np.float32(gain.imag)
    for n in range(count):
        out_real[n] += real[n] * cos - imag[n] * sin
        out_imag[n] += real[n] * sin + imag[n] * cos
