"""Between a block's samples and its grid, at any sample rate and any fractional start.

The transforms are direct sums, so nothing is resampled. Frequencies are in subcarriers and times in input
samples. The window's edges slope across part of the prefix, which keeps the subcarriers orthogonal when a
symbol is not a whole number of samples.
"""

import cmath
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ntnfix.ntn_core.kernels.jit import kernel
from ntnfix.ntn_core.nr.numerology import PREFIX_SHARE, SSB_CENTER_SUBCARRIER, SSB_SUBCARRIERS, SSB_SYMBOLS

SYMBOL_BODIES = 1 + PREFIX_SHARE
SUBCARRIERS = np.arange(SSB_SUBCARRIERS) - SSB_CENTER_SUBCARRIER
_EARLY = 0.35 * PREFIX_SHARE  # of a body: the middle of the window's rising edge, before the prefix ends
_SLOPE = 0.3 * PREFIX_SHARE


class Alignment(NamedTuple):
    """Where a block is thought to be."""

    start: float
    cfo: float
    turn: float  # cycles by which each symbol lags the one before, beyond what `cfo` explains

    def against(self, place: float) -> "Alignment":
        """Return the same block, described against a nominal centre `place` subcarriers higher."""
        return Alignment(self.start, self.cfo - place, self.turn - place * SYMBOL_BODIES)


@dataclass(frozen=True)
class Sampling:
    """How an SSB lies in the input."""

    body: float  # samples in a symbol without its prefix; also the sample rate in subcarriers
    offset: float  # of the SSB's nominal centre from DC

    @cached_property
    def block(self) -> float:
        return SSB_SYMBOLS * SYMBOL_BODIES * self.body

    def in_band(self, cfo: float) -> np.ndarray:
        """Return 1 for each subcarrier that was sampled, and 0 for one that is erased."""
        return (np.abs(SUBCARRIERS + (self.offset + cfo)) < self.body / 2).astype(np.float32)

    def demodulate(self, samples: np.ndarray, at: Alignment, delays: np.ndarray) -> np.ndarray:
        """Return complex64 (2, blocks × channels, 4, 240) for the blocks that lie `delays` after `at`.

        The first half holds the grids. The second holds those of the samples times their time from the
        symbol's middle, in bodies, which shows a frequency error within the symbol.
        """
        grids = np.empty((2, len(delays) * len(samples), SSB_SYMBOLS, SSB_SUBCARRIERS), np.complex64)
        for block, delay in enumerate(delays.tolist()):
            for channel, series in enumerate(samples):
                look = grids[0, block * len(samples) + channel], grids[1, block * len(samples) + channel]
                _demodulate(series, self.body, self.offset, at.start + delay, at.cfo, at.turn, *look)
        grids *= self.in_band(at.cfo)
        return grids

    def subtract(self, samples: np.ndarray, at: Alignment, grids: np.ndarray) -> None:
        """Take a block out of the samples, in place; `grids` has one grid for each channel."""
        for series, grid in zip(samples, grids.astype(np.complex64), strict=True):
            _subtract(series, self.body, self.offset, at.start, at.cfo, at.turn, grid)


@kernel()
def _phasor(cycles: float) -> complex:
    return cmath.rect(1.0, 2 * math.pi * cycles)


@kernel(_nrt=False)
def _fill_ramp(first: float, step: float, real: np.ndarray, imag: np.ndarray) -> None:
    """Write exp(2πj·(first + k·step)) for each subcarrier, k being 0 at the SSB's centre."""
    value, turn = _phasor(first - SSB_CENTER_SUBCARRIER * step), _phasor(step)
    for k in range(SSB_SUBCARRIERS):
        real[k], imag[k] = value.real, value.imag
        value *= turn


@kernel(fastmath=True)
def _demodulate(
    samples: np.ndarray,
    body: float,
    offset: float,
    start: float,
    cfo: float,
    turn: float,
    grid: np.ndarray,
    timed: np.ndarray,
) -> None:
    work = np.zeros((6, SSB_SUBCARRIERS), np.float32)
    _fill_ramp(-(offset + cfo) / body, -1 / body, work[4], work[5])
    for symbol in range(SSB_SYMBOLS):
        body_start = start + (symbol * SYMBOL_BODIES + PREFIX_SHARE) * body
        middle = body_start + (0.5 - _EARLY) * body
        first = max(math.ceil(middle - (1 + _SLOPE) / 2 * body), 0)
        last = min(math.floor(middle + (1 + _SLOPE) / 2 * body), len(samples) - 1)
        for n in range(last, first - 1, -1):  # Horner's rule, with the subcarriers across the lanes
            time = (n - middle) / body
            value = samples[n] * np.float32(min(1.0, 0.5 + (0.5 - abs(time)) / _SLOPE) / body)
            weighted = value * np.float32(time)
            for k in range(SSB_SUBCARRIERS):
                cos, sin, a, b, c, d = work[4, k], work[5, k], work[0, k], work[1, k], work[2, k], work[3, k]
                work[0, k], work[1, k] = a * cos - b * sin + value.real, a * sin + b * cos + value.imag
                work[2, k], work[3, k] = c * cos - d * sin + weighted.real, c * sin + d * cos + weighted.imag
        lead = (body_start - first) / body
        cycles = (offset - SSB_CENTER_SUBCARRIER) * lead - cfo * (first - start) / body + turn * symbol
        phasor, step = _phasor(cycles), _phasor(lead)
        for k in range(SSB_SUBCARRIERS):
            grid[symbol, k] = complex(work[0, k], work[1, k]) * phasor
            timed[symbol, k] = complex(work[2, k], work[3, k]) * phasor
            work[0, k] = work[1, k] = work[2, k] = work[3, k] = 0
            phasor *= step


@kernel(fastmath=True)
def _subtract(
    samples: np.ndarray, body: float, offset: float, start: float, cfo: float, turn: float, grid: np.ndarray
) -> None:
    work = np.zeros((4, SSB_SUBCARRIERS), np.float32)
    _fill_ramp((offset + cfo) / body, 1 / body, work[2], work[3])
    for symbol in range(SSB_SYMBOLS):
        begins = start + symbol * SYMBOL_BODIES * body
        # An estimated start may fall just after a sample that is the symbol's first.
        first = max(math.ceil(begins - 0.05), 0)
        since = (first - begins) / body - PREFIX_SHARE
        _fill_ramp(offset * since + cfo * (first - start) / body - turn * symbol, since, work[0], work[1])
        for k in range(SSB_SUBCARRIERS):
            tone = grid[symbol, k] * complex(work[0, k], work[1, k])
            work[0, k], work[1, k] = tone.real, tone.imag
        for n in range(first, min(math.ceil(begins - 0.05 + SYMBOL_BODIES * body), len(samples))):
            real = imag = np.float32(0)
            for k in range(SSB_SUBCARRIERS):
                a, b, cos, sin = work[0, k], work[1, k], work[2, k], work[3, k]
                real, imag = real + a, imag + b
                work[0, k], work[1, k] = a * cos - b * sin, a * sin + b * cos
            samples[n] -= complex(real, imag)
