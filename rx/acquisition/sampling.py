"""Where a block lies in the input's samples, and the way from those samples to its grid and back.

Frequencies are in subcarriers and times in input samples. Nothing is resampled.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ntnfix.ntn_core.kernels.jit import kernel
from ntnfix.ntn_core.kernels.tones import PADDING, fill_tone, phasor, sum_tones
from ntnfix.ntn_core.nr import ofdm
from ntnfix.ntn_core.nr.numerology import PREFIX_SHARE, SSB_CENTER_SUBCARRIER, SSB_SUBCARRIERS, SSB_SYMBOLS

SYMBOL_BODIES = 1 + PREFIX_SHARE
SUBCARRIERS = np.arange(SSB_SUBCARRIERS) - SSB_CENTER_SUBCARRIER
_SYMBOLS = np.arange(SSB_SYMBOLS)
_BODY_STARTS = _SYMBOLS * SYMBOL_BODIES + PREFIX_SHARE  # in bodies


class Alignment(NamedTuple):
    """Where a block is thought to be. For several blocks, a field may hold an array."""

    start: Any
    cfo: Any
    turn: Any  # cycles by which each symbol lags the one before, beyond what `cfo` explains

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

    def demodulate(self, samples: np.ndarray, at: Alignment, moments: int = 2) -> np.ndarray:
        """Return complex64 (moments, blocks, channels, 4, 240) for one block, or several of one `cfo`.

        The moments are those of `ofdm.demodulate`.
        """
        starts = np.add.outer(at.start, self.body * _BODY_STARTS)
        phases = np.empty_like(starts)
        phases[:] = at.cfo * _BODY_STARTS - np.multiply.outer(at.turn, _SYMBOLS)
        lowest = self.offset + at.cfo - SSB_CENTER_SUBCARRIER
        grids = ofdm.demodulate(
            samples, starts.ravel(), phases.ravel(), self.body, lowest, SSB_SUBCARRIERS, moments
        )
        grids = grids.reshape(moments, len(samples), -1, SSB_SYMBOLS, SSB_SUBCARRIERS).swapaxes(1, 2)
        return self.erased(np.ascontiguousarray(grids), at.cfo)

    def subtract(self, samples: np.ndarray, at: Alignment, grids: np.ndarray) -> None:
        """Take blocks of one `cfo` out of the samples, in place; `grids` is (blocks, channels, 4, 240)."""
        work = np.empty(
            (3, 2, max(math.ceil(SYMBOL_BODIES * self.body), SSB_SUBCARRIERS) + 2 * PADDING), np.float32
        )
        _subtract(samples, self.body, self.offset, at.start, at.cfo, at.turn, grids, work)


@kernel(fastmath=True)
def _subtract(
    samples: np.ndarray,
    body: float,
    offset: float,
    starts: np.ndarray,
    cfo: float,
    turns: np.ndarray,
    grids: np.ndarray,
    work: np.ndarray,
) -> None:
    lowest = offset - SSB_CENTER_SUBCARRIER
    for row in range(SSB_SYMBOLS * len(starts)):
        block, symbol = row // SSB_SYMBOLS, row % SSB_SYMBOLS
        begins = starts[block] + symbol * SYMBOL_BODIES * body
        # An estimated start may fall just after a sample that is the symbol's first.
        first = max(math.ceil(begins - 0.05), 0)
        count = min(math.ceil(begins - 0.05 + SYMBOL_BODIES * body), samples.shape[1]) - first
        since = (first - begins) / body - PREFIX_SHARE
        cycles = lowest * since + cfo * (first - starts[block]) / body - turns[block] * symbol
        for channel in range(len(samples)):
            fill_tone(phasor(since), 1 / body, count, work[0])
            sum_tones(grids[block, channel, symbol], count, work)
            fill_tone(phasor(cycles), (lowest + cfo) / body, count, work[0])
            series = samples[channel, first:]
            for n in range(count):
                series[n] -= complex(work[0, 0, n], work[0, 1, n]) * complex(work[1, 0, n], work[1, 1, n])
