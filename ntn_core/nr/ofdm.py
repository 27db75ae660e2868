"""Between samples and a grid of resource elements, at any sample rate and any fractional start.

This is the OFDM of TS 38.211, 5.3.1. Times are in samples, and frequencies in subcarrier spacings from DC. A
symbol's *body* is the part after its cyclic prefix. An element is the amplitude of its tone, with the
phase that the tone has when the body starts.

Tracking has a quicker demodulator of its own, compiled into its loop.
"""

import math
import threading
from functools import lru_cache

import numpy as np

from ntnfix.ntn_core.kernels import fft
from ntnfix.ntn_core.kernels.fft import gather, transform
from ntnfix.ntn_core.kernels.jit import kernel
from ntnfix.ntn_core.kernels.lanes import LANES, TILE, empty_rows, load, load_real, maximum, spread, store
from ntnfix.ntn_core.kernels.tones import phasor
from ntnfix.ntn_core.nr.numerology import PREFIX_SHARE

# The window's edges slope across part of the prefix, which keeps the subcarriers orthogonal when a body is
# not a whole number of samples. These shares of a body are a design choice: they let a path come a fifth of
# the prefix early, or half of it late.
_EARLY = 0.35 * PREFIX_SHARE  # the middle of the rising edge, before the prefix ends
_SLOPE = 0.3 * PREFIX_SHARE
_WHOLE = 1e-6  # samples: a body this near a whole number takes a plain FFT


def demodulate(
    samples: np.ndarray,
    body_starts: np.ndarray,
    phases_cycles: np.ndarray,
    body: float,
    lowest: float,
    count: int,
    moments: int = 1,
) -> np.ndarray:
    """Return complex64 (moments, channels, symbols, count): the subcarriers from `lowest` up.

    `samples` is complex64 (channels, n), with zeros taken beyond its ends. Each symbol is turned back by
    its entry of `phases_cycles`. A second moment holds the grid of the samples times their time from the
    symbol's middle, in bodies, which shows a frequency error within the symbol.
    """
    whole = abs(body - round(body)) < _WHOLE
    length = round(body) if whole else math.ceil((1 + _SLOPE) * body) + 1
    if whole and count <= length and length >= fft.MIN_SIZE and not length & (length - 1):
        grid = np.empty((moments, len(samples), len(body_starts), count), np.complex64)
        _in_lanes(samples, body_starts, phases_cycles, lowest, plan(length), grid)
        return grid
    symbols = np.zeros((moments, len(samples), len(body_starts), length), np.complex64)
    turns = np.empty((len(body_starts), count), np.complex64)
    for channel, series in enumerate(samples):
        plain, timed = symbols[0, channel], symbols[-1, channel]
        _cut(series, body_starts, phases_cycles, body, lowest, plain, timed, moments > 1, turns)
    if not whole:
        before, spectrum, after = _chirps(body, length, count)
        return _convolved(symbols * before, spectrum)[..., :count] * (after * turns)
    bins = np.fft.fft(symbols, norm="forward") * length
    return (bins[..., :count] if count <= length else bins.take(range(count), -1, mode="wrap")) * turns


def plan(size: int) -> tuple[np.ndarray, ...]:
    """Return the tables of `fft.transform`, then this thread's three sets of rows, and lanes' starts."""
    return _plan(size, threading.get_ident())


@lru_cache(maxsize=16)
def _plan(size: int, _thread: int) -> tuple[np.ndarray, ...]:
    scratch = empty_rows(3, size + size // 4), np.empty(LANES, np.int64)
    return fft.input_order(size), fft.no_weights(size), fft.twiddles(size), *scratch


@kernel()
def _in_lanes(
    samples: np.ndarray,
    body_starts: np.ndarray,
    phases_cycles: np.ndarray,
    lowest: float,
    plan: tuple[np.ndarray, ...],
    grid: np.ndarray,
) -> None:
    """Do the whole of `demodulate` with a symbol in each lane, for a body that is a power of two."""
    order, ones, twiddles, rows, firsts = plan
    body, raw, folded, bins = len(order), rows[0], rows[1], rows[2]
    length = (int((1 + _SLOPE) * body) // TILE + 1) * TILE
    step, per_sample = phasor(-lowest / body), np.float32(1 / body)
    for low in range(0, len(body_starts), LANES):
        for lane in range(LANES):
            middle = body_starts[min(low + lane, len(body_starts) - 1)] + (0.5 - _EARLY) * body
            firsts[lane] = math.ceil(middle - (1 + _SLOPE) / 2 * body)
            bins[0, 0, lane] = (firsts[lane] - middle) / body
        first_time = load_real(bins, 0)
        for channel in range(len(samples)):
            gather(samples[channel], firsts, raw[:length])
            for moment in range(len(grid)):
                mixer = complex(1 / body)
                for n in range(length):
                    time = first_time + spread(np.float32(n) * per_sample)
                    fall = (maximum(time, spread(0.0) - time) - spread(0.5 - _SLOPE / 2)) * np.float32(
                        1 / _SLOPE
                    )
                    weight = maximum(spread(1.0) - maximum(fall, spread(0.0)), spread(0.0))
                    value = load(raw, n) * np.complex64(mixer) * (weight * time if moment else weight)
                    store(folded, n & body - 1, value if n < body else value + load(folded, n - body))
                    mixer *= step
                transform(folded[:body], order, 0, ones, twiddles, bins)
                for lane in range(min(LANES, len(body_starts) - low)):
                    lead, out = (
                        (body_starts[low + lane] - firsts[lane]) / body,
                        grid[moment, channel, low + lane],
                    )
                    turn, turn_step = phasor(lowest * lead - phases_cycles[low + lane]), phasor(lead)
                    for k in range(len(out)):
                        out[k] = complex(bins[k, 0, lane], bins[k, 1, lane]) * turn
                        turn *= turn_step


def modulate(
    grid: np.ndarray,
    prefix_starts: np.ndarray,
    body_starts: np.ndarray,
    body: float,
    lowest: float,
    count: int,
) -> np.ndarray:
    """Return `count` samples of a grid (symbols, subcarriers), exactly. The times may be fractional.

    A symbol lasts from its entry of `prefix_starts` to the next one, and the last until its body ends.
    """
    samples = np.zeros(count, np.complex64)
    edges = np.ceil(np.append(prefix_starts, body_starts[-1] + body) - 1e-6).clip(0, count).astype(int)
    longest = math.ceil(max(np.diff(edges).max(), 1) / 16) * 16
    before, spectrum, after = _chirps(-body, grid.shape[1], longest)
    since = (edges[:-1] - body_starts)[:, None] / body
    tones = grid * np.exp(2j * np.pi * since * (lowest + np.arange(grid.shape[1])))
    symbols = _convolved(tones * before, spectrum)[:, :longest] * after
    symbols *= np.exp(2j * np.pi * lowest / body * np.arange(longest))
    for first, end, symbol in zip(edges[:-1], edges[1:], symbols, strict=True):
        samples[first:end] = symbol[: end - first]
    return samples


def _convolved(rows: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
    """NumPy takes a transform without a norm in double precision, which is many times slower."""
    return np.fft.ifft(np.fft.fft(rows, len(spectrum), norm="ortho") * spectrum, norm="ortho")


@lru_cache(maxsize=16)
def _chirps(period: float, inputs: int, outputs: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the three factors by which Bluestein's algorithm sums x[n]·exp(−2πj·n·k / period)."""
    size = 1 << (inputs + outputs - 2).bit_length()
    lags = np.arange(size)
    chirp = np.exp(-1j * np.pi * lags**2 / period)
    spectrum = np.fft.fft(chirp[np.where(lags < outputs, lags, size - lags)].conj())
    return (
        chirp[:inputs].astype(np.complex64),
        spectrum.astype(np.complex64),
        chirp[:outputs].astype(np.complex64),
    )


@kernel(fastmath=True)
def _cut(
    samples: np.ndarray,
    body_starts: np.ndarray,
    phases_cycles: np.ndarray,
    body: float,
    lowest: float,
    plain: np.ndarray,
    timed: np.ndarray,
    with_timed: bool,
    turns: np.ndarray,
) -> None:
    """Add each symbol's windowed samples, moved down by `lowest`, to its row, wrapping at the row's end.

    `turns` gets what refers each bin of the row's transform to the start of the body.
    """
    step = phasor(-lowest / body)
    for symbol in range(len(body_starts)):
        middle = body_starts[symbol] + (0.5 - _EARLY) * body
        first = max(math.ceil(middle - (1 + _SLOPE) / 2 * body), 0)
        last = min(math.floor(middle + (1 + _SLOPE) / 2 * body), len(samples) - 1)
        mixer, place = complex(1 / body), 0
        for n in range(first, last + 1):
            time = (n - middle) / body
            value = samples[n] * mixer * min(1.0, 0.5 + (0.5 - abs(time)) / _SLOPE)
            plain[symbol, place] += value
            if with_timed:
                timed[symbol, place] += value * time
            mixer *= step
            place = place + 1 if place + 1 < plain.shape[1] else 0
        lead = (body_starts[symbol] - first) / body
        turn = phasor(lowest * lead - phases_cycles[symbol])
        turn_step = phasor(lead)
        for k in range(turns.shape[1]):
            turns[symbol, k] = turn
            turn *= turn_step
