"""The stream in which the PSS and SSS are sought: 256 samples to a symbol's body, near the SSB's centre."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ntnfix.ntn_core.kernels.jit import kernel
from ntnfix.ntn_core.kernels.lanes import TILE, load_floats, spread, total
from ntnfix.ntn_core.nr.numerology import SSB_SYMBOLS

BODY = 256  # the smallest power of two that holds the block's 240 subcarriers
PREFIX = 18  # 144/2048 of the body
SYMBOL = BODY + PREFIX
BLOCK = SSB_SYMBOLS * SYMBOL

_SLICE_ROWS = 48  # subcarriers of frequency offset that the filter's pass band leaves room for
_UNFILTERED_REACH = 64  # and how far from DC the PSS may lie in a stream that is used as it is
_FILTER_SPAN = 10  # samples at the lower of the two rates
_KAISER_BETA = 5.0  # a stop band of 54 dB, by Kaiser's formula
_PHASES = 128  # the timing is then rounded by at most 1/256 of a sample


@dataclass(frozen=True, slots=True)
class Baseband:
    """One slice of the frequency offsets to be searched."""

    samples: np.ndarray  # complex64 (channels, length)
    step: float  # input samples to one of these
    center: float  # the frequency offset that lies at DC, in subcarriers
    rows: range  # the offsets to try, in whole subcarriers from DC


@dataclass(frozen=True, slots=True)
class Slice:
    """How to get one `Baseband` from the input."""

    step: float
    mix: float  # cycles per input sample
    center: float
    rows: range

    def cut(self, samples: np.ndarray) -> Baseband:
        if self.step == 1 and self.mix == 0:
            return Baseband(samples, self.step, self.center, self.rows)
        out = np.empty((len(samples), int(samples.shape[1] / self.step)), np.complex64)
        for source, target in zip(samples, out, strict=True):
            _resample(source, self.step, self.mix, _taps(self.step, self.mix), target)
        return Baseband(out, self.step, self.center, self.rows)


def plan_slices(body: float, offset: float, lowest: float, highest: float) -> list[Slice]:
    """Cover the frequency offsets from `lowest` to `highest`.

    `body` is the sample rate and `offset` the SSB's nominal place; all four are in subcarriers.
    """
    # A row also covers a quarter of a subcarrier beyond itself.
    first, last = math.floor(offset + lowest + 0.25), math.ceil(offset + highest - 0.25)
    if body == BODY and max(-first, last) <= _UNFILTERED_REACH:
        return [Slice(1.0, 0.0, -offset, range(first, max(first, last) + 1))]
    slices = []
    for low in range(first, max(last, first + 1), _SLICE_ROWS):
        high = max(low, min(low + _SLICE_ROWS, last))
        middle = (low + high) // 2
        slices.append(
            Slice(body / BODY, middle / body, middle - offset, range(low - middle, high - middle + 1))
        )
    return slices


@lru_cache(maxsize=8)
def _taps(step: float, mix: float) -> np.ndarray:
    """Return (phases, 2, taps): dotted as floats with the samples, they give the real and imaginary part."""
    width = max(step, 1.0)
    count = TILE * math.ceil(_FILTER_SPAN * width / TILE)
    delay = np.arange(count) - (count // 2 - 1) - (np.arange(_PHASES)[:, None] + 0.5) / _PHASES
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (2 * delay / count) ** 2)) / np.i0(_KAISER_BETA)
    taps = np.sinc(delay / width) / width * window * np.exp(2j * np.pi * mix * delay)
    return np.stack([taps, 1j * taps], axis=1).astype(np.complex64)


@kernel(fastmath=True)
def _resample(samples: np.ndarray, step: float, mix: float, taps: np.ndarray, out: np.ndarray) -> None:
    count = taps.shape[2]
    angle = -2 * math.pi * mix * step
    turn, phasor = complex(math.cos(angle), math.sin(angle)), 1.0 + 0j
    for m in range(len(out)):
        fine = int(m * step * _PHASES)
        first, row = fine // _PHASES - (count // 2 - 1), 2 * count * (fine % _PHASES)
        real = imag = spread(0.0)
        if 0 <= first <= len(samples) - count:
            for tile in range(count // TILE):
                values = load_floats(samples, first + TILE * tile)
                real = real + values * load_floats(taps, row + TILE * tile)
                imag = imag + values * load_floats(taps, row + count + TILE * tile)
        out[m] = complex(total(real), total(imag)) * phasor
        phasor *= turn
