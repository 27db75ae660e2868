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
_PIECE = 1024  # outputs of the half-band filter that stay in the nearest cache
# The same filter at half the rate. Its even taps are zero, apart from the middle one.
_ODD = np.arange(1 - _FILTER_SPAN, _FILTER_SPAN, 2)
_HALF_BAND = (np.sinc(_ODD / 2) / 2 * np.kaiser(2 * _FILTER_SPAN + 1, _KAISER_BETA)[1::2]).astype(np.float32)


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
            if self.mix == 0 and self.step == 2:  # 61.44 MS/s at 120 kHz, which reading SIB1 takes
                work = np.empty((2, _PIECE + _FILTER_SPAN), np.complex64)
                _halve(
                    source.view(np.int64), work.view(np.int64), work.view(np.float32), target.view(np.float32)
                )
            else:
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


@kernel(fastmath=True)
def _halve(samples: np.ndarray, phases: np.ndarray, parts: np.ndarray, out: np.ndarray) -> None:
    """Filter and keep every other sample. Samples move as int64, and `parts` is `phases` as floats."""
    lead = _FILTER_SPAN // 2
    for first in range(0, len(out) // 2, _PIECE):
        low, high = max(lead - first, 0), min(len(samples) // 2 - first + lead, phases.shape[1])
        pairs, evens, odds = samples[2 * (first + low - lead) :], phases[0][low:], phases[1][low:]
        for n in range(phases.shape[1] if high - low < phases.shape[1] else 0):
            phases[0, n] = phases[1, n] = 0
        for n in range(high - low):
            evens[n], odds[n] = pairs[np.uint64(2 * n)], pairs[np.uint64(2 * n + 1)]
        target = out[2 * first : 2 * (first + _PIECE)]
        for n in range(len(target)):
            summed = np.float32(0.5) * parts[0, np.uint64(n + 2 * lead)]
            for tap in range(_FILTER_SPAN):
                summed += _HALF_BAND[tap] * parts[1, np.uint64(n + 2 * tap)]
            target[n] = summed
