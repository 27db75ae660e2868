"""Where a block lies in the input's samples, and the way from those samples to its grid and back.

Frequencies are in subcarriers and times in input samples. Nothing is resampled.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ntnfix.ntn_core.kernels.jit import kernel
from ntnfix.ntn_core.nr import ofdm
from ntnfix.ntn_core.nr.numerology import PREFIX_SHARE, SSB_CENTER_SUBCARRIER, SSB_SUBCARRIERS, SSB_SYMBOLS
from ntnfix.ntn_core.nr.ofdm import phasor

SYMBOL_BODIES = 1 + PREFIX_SHARE
SUBCARRIERS = np.arange(SSB_SUBCARRIERS) - SSB_CENTER_SUBCARRIER
_SYMBOLS = np.arange(SSB_SYMBOLS)
_BODY_STARTS = _SYMBOLS * SYMBOL_BODIES + PREFIX_SHARE  # in bodies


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

    def erased(self, grids: np.ndarray, cfo: float) -> np.ndarray:
        """Return the grids with zero for each subcarrier that was not sampled."""
        if abs(self.offset + cfo) + SSB_CENTER_SUBCARRIER < self.body / 2:
            return grids
        return grids * (np.abs(SUBCARRIERS + (self.offset + cfo)) < self.body / 2)

    def demodulate(self, samples: np.ndarray, at: Alignment, delays: np.ndarray | None = None) -> np.ndarray:
        """Return complex64 (2, blocks × channels, 4, 240) for the block at `at`, or those `delays` after it.

        The halves are the two moments of `ofdm.demodulate`.
        """
        starts = at.start + self.body * _BODY_STARTS
        phases = at.cfo * _BODY_STARTS - at.turn * _SYMBOLS
        if delays is not None:
            starts, phases = np.add.outer(delays, starts).ravel(), np.tile(phases, len(delays))
        lowest = self.offset + at.cfo - SSB_CENTER_SUBCARRIER
        grids = ofdm.demodulate(samples, starts, phases, self.body, lowest, SSB_SUBCARRIERS, moments=2)
        if delays is not None:
            grids = grids.reshape(2, len(samples), len(delays), -1).swapaxes(1, 2)
        return self.erased(np.ascontiguousarray(grids).reshape(2, -1, SSB_SYMBOLS, SSB_SUBCARRIERS), at.cfo)

    def subtract(self, samples: np.ndarray, at: Alignment, grids: np.ndarray) -> None:
        """Take a block out of the samples, in place; `grids` has one grid for each channel."""
        for series, grid in zip(samples, grids, strict=True):
            _subtract(series, self.body, self.offset, at.start, at.cfo, at.turn, grid)


@kernel()
def _fill_ramp(first: float, step: float, real: np.ndarray, imag: np.ndarray) -> None:
    """Write exp(2πj·(first + k·step)) for each subcarrier, k being 0 at the SSB's centre."""
    value, turn = phasor(first - SSB_CENTER_SUBCARRIER * step), phasor(step)
    for k in range(len(real)):
        real[k], imag[k] = value.real, value.imag
        value *= turn


@kernel(fastmath=True, allocates=True)
def _subtract(
    samples: np.ndarray, body: float, offset: float, start: float, cfo: float, turn: float, grid: np.ndarray
) -> None:
    work = np.empty((4, SSB_SUBCARRIERS), np.float32)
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
