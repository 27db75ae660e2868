"""Turns the four symbols of one block into their subcarriers, at any sample rate.

At 256 samples a symbol this is one constant-geometry FFT over all four symbols, whose every pass is a single
SIMD loop. It leaves the subcarriers in digit-reversed order, `TONES`, and the correlator works in that
order throughout. A multiple of that rate takes one such FFT for each phase of the samples. Any other rate,
whole or not, takes a dense matrix that gives the same order.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from ntnfix.ntn_core.kernels.jit import kernel, subroutine
from ntnfix.ntn_core.nr.numerology import SSB_SYMBOLS

BINS = 256  # the smallest power of two that holds a block's 240 subcarriers
ELEMENTS = SSB_SYMBOLS * BINS  # a spectrum holds this many real parts, then as many imaginary ones
_PASSES = 4  # of radix 4
_RAMP_SAMPLES = 2  # of the trapezoid in `dft_matrix`; a design choice, which uses little of the prefix

_F = np.float32


def _tones() -> np.ndarray:
    bins = np.arange(BINS).reshape((4,) * _PASSES).T.ravel()
    return ((bins + BINS // 2) % BINS - BINS // 2).astype(np.float32)


def _twiddles() -> np.ndarray:
    """Return, for each pass, the real and then the imaginary factors of its outputs 1, 2 and 3."""
    passes = 4 ** np.arange(_PASSES)[:, None, None]
    cycles = np.arange(1, 4)[:, None] * (np.arange(BINS) // (SSB_SYMBOLS * passes)) * passes / BINS
    turned = np.exp(-2j * np.pi * cycles)
    return np.concatenate([turned.real, turned.imag], axis=1).reshape(_PASSES, -1).astype(np.float32)


TONES = _tones()  # each bin's subcarrier, counted from the SSB's centre
_TWIDDLES = _twiddles()
_PACKED_FIRSTS = BINS * np.arange(SSB_SYMBOLS)


@lru_cache(maxsize=4)
def dft_matrix(body_samples: float) -> np.ndarray:
    """Return float32 (2, BINS, samples read per symbol), or an empty one where the FFT serves.

    A symbol that is no whole number of samples long is read through a trapezoid of exactly its length,
    which keeps the subcarriers orthogonal.
    """
    if abs(body_samples - (whole := BINS * round(body_samples / BINS))) < 1e-4:
        return np.empty((2, 0, whole), np.float32)
    n = np.arange(math.ceil(body_samples) + _RAMP_SAMPLES)
    taper = np.clip(np.minimum(n + 0.5, body_samples + _RAMP_SAMPLES - n - 0.5) / _RAMP_SAMPLES, 0, 1)
    matrix = taper * np.exp(-2j * np.pi * np.outer(TONES, n / body_samples))
    return np.array([matrix.real, matrix.imag], np.float32)


@kernel(fastmath=True)
def phasor(cycles: Any) -> tuple[Any, Any]:
    """Return cos and sin of 2π × `cycles` in float32, to 1e-5, by a polynomial that SIMD can run."""
    x = _F(math.pi) * (cycles - np.rint(cycles))
    y = x * x
    sin = x * (_F(1) + y * (_F(-1 / 6) + y * (_F(1 / 120) + y * (_F(-1 / 5040) + y * _F(2.7e-6)))))
    cos = _F(1) + y * (_F(-1 / 2) + y * (_F(1 / 24) + y * (_F(-1 / 720) + y * _F(2.413e-5))))
    return cos * cos - sin * sin, _F(2) * sin * cos


@kernel(fastmath=True)
def _radix4(source: np.ndarray, target: np.ndarray, stage: int) -> None:
    w = _TWIDDLES[stage]
    for i in range(BINS):
        ar, br, cr, dr = source[i], source[i + BINS], source[i + 2 * BINS], source[i + 3 * BINS]
        j = i + ELEMENTS
        ai, bi, ci, di = source[j], source[j + BINS], source[j + 2 * BINS], source[j + 3 * BINS]
        r1, i1 = ar - cr + (bi - di), ai - ci - (br - dr)
        r2, i2 = ar + cr - (br + dr), ai + ci - (bi + di)
        r3, i3 = ar - cr - (bi - di), ai - ci + (br - dr)
        c1, c2, c3 = w[i], w[i + BINS], w[i + 2 * BINS]
        s1, s2, s3 = w[i + 3 * BINS], w[i + 4 * BINS], w[i + 5 * BINS]
        target[4 * i] = ar + cr + (br + dr)
        target[4 * i + 1] = r1 * c1 - i1 * s1
        target[4 * i + 2] = r2 * c2 - i2 * s2
        target[4 * i + 3] = r3 * c3 - i3 * s3
        target[ELEMENTS + 4 * i] = ai + ci + (bi + di)
        target[ELEMENTS + 4 * i + 1] = r1 * s1 + i1 * c1
        target[ELEMENTS + 4 * i + 2] = r2 * s2 + i2 * c2
        target[ELEMENTS + 4 * i + 3] = r3 * s3 + i3 * c3


@kernel(fastmath=True)
def _by_fft(
    iq: np.ndarray, firsts: np.ndarray, shift: float, spectrum: np.ndarray, spare: np.ndarray
) -> None:
    a, b, c, d = iq[2 * firsts[0] :], iq[2 * firsts[1] :], iq[2 * firsts[2] :], iq[2 * firsts[3] :]
    step = _F(shift)
    for n in range(BINS):
        cos, sin = phasor(step * _F(np.int32(n)))
        ar, ai, br, bi = a[2 * n], a[2 * n + 1], b[2 * n], b[2 * n + 1]
        cr, ci, dr, di = c[2 * n], c[2 * n + 1], d[2 * n], d[2 * n + 1]
        spectrum[4 * n] = ar * cos + ai * sin
        spectrum[4 * n + 1] = br * cos + bi * sin
        spectrum[4 * n + 2] = cr * cos + ci * sin
        spectrum[4 * n + 3] = dr * cos + di * sin
        spectrum[ELEMENTS + 4 * n] = ai * cos - ar * sin
        spectrum[ELEMENTS + 4 * n + 1] = bi * cos - br * sin
        spectrum[ELEMENTS + 4 * n + 2] = ci * cos - cr * sin
        spectrum[ELEMENTS + 4 * n + 3] = di * cos - dr * sin
    for stage in range(0, _PASSES, 2):
        _radix4(spectrum, spare, stage)
        _radix4(spare, spectrum, stage + 1)


@kernel(fastmath=True, allocates=True)
def _by_phases(
    iq: np.ndarray, firsts: np.ndarray, shift: float, spectrum: np.ndarray, spare: np.ndarray, phases: int
) -> None:
    """Decimation in time: transform every `phases`-th sample from each offset, and add up the results."""
    picked, part = np.empty(2 * ELEMENTS, np.float32), np.empty(2 * ELEMENTS, np.float32)
    for i in range(2 * ELEMENTS):
        spectrum[i] = 0
    for phase in range(phases):
        for symbol in range(SSB_SYMBOLS):
            line = iq[2 * (firsts[symbol] + phase) :]
            for n in range(BINS):
                i = 2 * (symbol * BINS + n)
                picked[i], picked[i + 1] = line[2 * phases * n], line[2 * phases * n + 1]
        _by_fft(picked, _PACKED_FIRSTS.copy(), shift * phases, part, spare)
        turn, slope = _F(shift * phase), _F(phase / (phases * BINS))
        for symbol in range(SSB_SYMBOLS):
            for tone in range(BINS):
                i = symbol * BINS + tone
                cos, sin = phasor(turn + slope * TONES[tone])
                spectrum[i] += part[i] * cos + part[ELEMENTS + i] * sin
                spectrum[ELEMENTS + i] += part[ELEMENTS + i] * cos - part[i] * sin


@kernel(fastmath=True, allocates=True)
def _by_matrix(
    iq: np.ndarray, firsts: np.ndarray, shift: float, spectrum: np.ndarray, matrix: np.ndarray
) -> None:
    count = matrix.shape[2]
    mixed = np.empty((2, SSB_SYMBOLS, count), np.float32)
    for symbol in range(SSB_SYMBOLS):
        line = iq[2 * firsts[symbol] :]
        for n in range(count):
            cos, sin = phasor(_F(shift) * _F(np.int32(n)))
            mixed[0, symbol, n] = line[2 * n] * cos + line[2 * n + 1] * sin
            mixed[1, symbol, n] = line[2 * n + 1] * cos - line[2 * n] * sin
    for tone in range(BINS):
        for symbol in range(SSB_SYMBOLS):
            real = imag = _F(0)
            for n in range(count):
                real += mixed[0, symbol, n] * matrix[0, tone, n] - mixed[1, symbol, n] * matrix[1, tone, n]
                imag += mixed[0, symbol, n] * matrix[1, tone, n] + mixed[1, symbol, n] * matrix[0, tone, n]
            spectrum[symbol * BINS + tone] = real
            spectrum[ELEMENTS + symbol * BINS + tone] = imag


@subroutine
def demodulate(
    iq: np.ndarray,
    firsts: np.ndarray,
    shift: float,
    matrix: np.ndarray,
    spectrum: np.ndarray,
    spare: np.ndarray,
) -> None:
    """Write the spectra of the symbols that begin at samples `firsts` of `iq` (float32, I and Q in turn).

    Each is first moved down by `shift` cycles a sample, from zero phase at its own first sample.
    """
    if matrix.shape[1]:
        _by_matrix(iq, firsts, shift, spectrum, matrix)
    elif matrix.shape[2] > BINS:
        _by_phases(iq, firsts, shift, spectrum, spare, matrix.shape[2] // BINS)
    else:
        _by_fft(iq, firsts, shift, spectrum, spare)
