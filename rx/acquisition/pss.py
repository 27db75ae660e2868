"""The search for the PSS over time, frequency and its three sequences: nearly all of a search's cost.

Overlap-save, with a stretch of signal in each SIMD lane. One forward transform serves every
hypothesis; each inverse one has only the PSS's 128 subcarriers, moved by a whole number of them. That grid
is as coarse as can be, and would lose up to 7.8 dB. The points half way between, in time, in frequency and
in both, are sums of neighbours, which leaves a loss of 1.5 dB on average for no further transform.

The inverse transforms have 16 bits. Each stretch is scaled so that no correlation can overflow, and the
rounding then lies 40 dB under its mean power.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ntnfix.ntn_core.kernels.fft import gather, input_order, no_weights, transform, twiddles
from ntnfix.ntn_core.kernels.jit import kernel
from ntnfix.ntn_core.kernels.lanes import LANES, empty_rows, load, load_real, maximum, power, spread, store
from ntnfix.ntn_core.nr.channels.ssb import SYNC_FIRST
from ntnfix.ntn_core.nr.sequences import pss_sequence
from ntnfix.rx.acquisition.baseband import BLOCK, BODY, PREFIX, SYMBOL, Baseband
from ntnfix.rx.acquisition.shorts import (
    SHORTS,
    UNIT,
    as_weights,
    empty_shorts,
    first_butterfly,
    loud_lanes,
    second_butterfly,
    store_level,
    store_shorts,
    third_butterfly,
)
from ntnfix.rx.acquisition.thresholds import share_of, threshold

# `start` counts baseband samples, and `half_row` halves of a subcarrier from DC.
HIT = np.dtype([("start", "<i8"), ("half_row", "<i8"), ("n_id_2", "<i8"), ("share", "<f8")])
EDGE = PREFIX // 2  # samples by which a block may overhang the window

_TEMPLATE = SYMBOL // 2  # samples of the PSS at the correlator's rate
_SIZE = 8**3  # of an inverse transform: three passes, on rows that just fit the nearest cache
_HOP = _SIZE - _TEMPLATE - 1  # the lags that each stretch adds
_BINS_PER_ROW = _SIZE // 128
# Design choices: at these rates the SSS stage costs about a tenth, and four tenths, of this one.
_NOISE_HITS_PER_CELL = 5e-5
_NOISE_HITS_PER_CELL_FOR_TRAINS = 2e-4
_FEWEST_NOISE_HITS = 64  # four rows of the SSS stage, which cost next to nothing
_HITS_PER_BATCH = 64 * SHORTS  # 15 times what noise gives in nine rows, for the side peaks of strong blocks
_REACH = 4  # rows to either side of the one in whose band the energy is measured
_BINS = _SIZE + 2 * _REACH * _BINS_PER_ROW  # that those rows read
_LOWEST_BIN = -_BINS // 2 - _BINS_PER_ROW  # the PSS is centred one subcarrier below DC
_FULL_SCALE = 0.95 * UNIT  # of a PSS that holds all of a stretch's energy; the rest is room for rounding
_ROUNDING = np.float32(0.4 * _SIZE * _TEMPLATE)  # its energy under the template: five errors of 1/12 in a bin


class _Tables(NamedTuple):
    forward_order: np.ndarray
    forward_turns: np.ndarray
    ones: np.ndarray
    turns: np.ndarray
    short_turns: np.ndarray  # eight for each butterfly of the last pass
    orders: np.ndarray  # (rows, size): the bin, from `_LOWEST_BIN` up, that each step reads
    templates: np.ndarray  # (sequences, rows, size)


class _Scratch(NamedTuple):
    spectra: np.ndarray  # (2, channels, 2 size) float rows: each half of the lanes
    work: np.ndarray
    energies: np.ndarray  # (2, size) real float rows
    gains: np.ndarray  # (2,) likewise
    bins: np.ndarray  # (channels, bins) short rows
    outputs: np.ndarray  # (2, channels, size) short rows: this row of frequency and the one below, by turns
    levels: np.ndarray  # a short row for each lag


def sync_symbol(sequence: np.ndarray) -> np.ndarray:
    """Return the baseband symbol, prefix included, that carries a PSS or an SSS, or each of several."""
    bins = np.zeros((*sequence.shape[:-1], BODY), complex)
    bins[..., SYNC_FIRST - 120 + np.arange(sequence.shape[-1])] = sequence
    body = np.fft.ifft(bins)
    return np.concatenate([body[..., -PREFIX:], body], axis=-1)


@cache
def _tables() -> tuple[_Tables, float]:
    """Also return what the templates were divided by, from a mean power of 1.

    A row's output is left at its own frequency, which keeps it in phase with the row below at every lag.
    Neighbouring lags are then out of phase by 11° at most, which costs 0.04 dB.
    """
    rows = np.arange(-_REACH, _REACH + 1)[:, None]
    bins = (_SIZE // 2 - input_order(_SIZE) - rows * _BINS_PER_ROW) % _SIZE - _SIZE // 2 - _BINS_PER_ROW
    spectra = np.array([np.fft.fft(sync_symbol(pss_sequence(n)), 2 * _SIZE)[bins] for n in range(3)])
    spectra /= np.sqrt(np.mean(abs(spectra) ** 2, axis=2, keepdims=True))
    peak = float(abs(spectra).max())
    tables = _Tables(
        input_order(2 * _SIZE),
        twiddles(2 * _SIZE),
        no_weights(2 * _SIZE),
        twiddles(_SIZE),
        as_weights(twiddles(_SIZE)[np.outer(np.arange(_SIZE // 8), np.arange(8))]),
        np.ascontiguousarray(bins + rows * _BINS_PER_ROW - _LOWEST_BIN),
        as_weights(spectra.conj() / peak * np.exp(2j * np.pi * rows * (SYMBOL - 1) / 4 / 128)),
    )
    return tables, peak


def cell_count(length: int, rows: int, sequences: int) -> int:
    """Return how many places a search of `length` baseband samples tests."""
    return max(1, length - BLOCK + 2 * EDGE) * (2 * rows - 1) * sequences


def hit_share(cells: int, channels: int, for_trains: bool = False) -> float:
    """Return the share of energy that makes a hit: the next stage is cheap, so noise may often pass."""
    usual = _NOISE_HITS_PER_CELL_FOR_TRAINS if for_trains else _NOISE_HITS_PER_CELL
    probability = min(0.5, max(usual, _FEWEST_NOISE_HITS / cells))
    return share_of(threshold(probability, channels), _TEMPLATE * channels)


def find_pss(
    band: Baseband, n_id_2: range, for_trains: bool = False, near: np.ndarray | None = None
) -> np.ndarray:
    """Return the places that look like a PSS, as HIT records. Most of them are noise.

    With `near`, only the stretches that hold one of those starts are searched.
    """
    channels, length = band.samples.shape
    lags = (length - BLOCK + 2 * EDGE) // 2 + 1
    count = -(-lags // _HOP)
    stretches = np.arange(count) if near is None else np.unique((near + EDGE) // (2 * _HOP))
    stretches = np.append(stretches, np.full(-len(stretches) % SHORTS, count + 1))  # which holds nothing
    share = np.float32(hit_share(cell_count(length, len(band.rows), len(n_id_2)), channels, for_trains))
    scratch = _Scratch(
        empty_rows(2, channels, 2 * _SIZE),
        empty_rows(2 * _SIZE),
        empty_rows(_SIZE).reshape(2, _SIZE, LANES),
        empty_rows(1)[0],
        empty_shorts(channels, _BINS),
        empty_shorts(2, channels, _SIZE),
        empty_shorts(_HOP + 1),
    )
    batches, (tables, peak) = (2 * (_HOP * stretches - 1) - EDGE).reshape(-1, SHORTS), _tables()
    hits = np.empty(len(batches) * _HITS_PER_BATCH, HIT)
    spans = band.rows.start, band.rows.stop, n_id_2.start, n_id_2.stop
    every = hits[: _search_batches(band.samples, batches, spans, share, peak, tables, scratch, hits)]
    return every.compress(every["start"] <= length - BLOCK + EDGE)


@kernel()
def _search_batches(
    samples: np.ndarray,
    batches: np.ndarray,
    spans: tuple[int, int, int, int],
    share: np.float32,
    peak: float,
    tables: _Tables,
    scratch: _Scratch,
    hits: np.ndarray,
) -> int:
    """One call for them all, since after each a thread would queue for the interpreter's lock."""
    count = 0
    for batch in range(len(batches)):
        room = hits[count : count + _HITS_PER_BATCH]
        count += _search_batch(samples, batches[batch], spans, share, peak, tables, scratch, room)
    return count


@kernel()
def _prepare(middle: int, share: np.float32, peak: float, tables: _Tables, scratch: _Scratch) -> None:
    """Round the bins around a row to shorts, and set the energy and the level to pass at each lag."""
    spectra, work, energies, gains, bins, _, levels = scratch
    channels, lowest, wrap = len(bins), middle * _BINS_PER_ROW + _LOWEST_BIN, 2 * _SIZE - 1
    for half in range(2):
        energy, loudest = energies[half], spread(1e-25)
        for lag in range(_SIZE):
            store(energy, lag, spread(0.0))
        for channel in range(channels):
            spectrum, running = spectra[half, channel], spread(0.0)
            for n in range(_BINS):
                running = running + power(load(spectrum, lowest + n & wrap))
            loudest, running = maximum(loudest, running), spread(0.0)
            transform(spectrum, tables.orders[_REACH], lowest, tables.ones, tables.turns, work)
            for lag in range(_SIZE):
                store(energy, lag, load_real(energy, lag) + running)
                running = running + power(load(work, lag))
        store(gains, half, loudest)
        for lane in range(LANES):
            gains[half, lane] = _FULL_SCALE / math.sqrt(_SIZE * np.float64(gains[half, lane]))
        gain, floor = load_real(gains, half), spread(_ROUNDING * channels)
        for lag in range(_HOP + 1):
            store(
                energy,
                lag,
                (load_real(energy, lag + _TEMPLATE) - load_real(energy, lag)) * gain * gain + floor,
            )
    low, high = load_real(gains, 0) * np.float32(peak), load_real(gains, 1) * np.float32(peak)
    for channel in range(channels):
        one, other, target = spectra[0, channel], spectra[1, channel], bins[channel]
        for n in range(2 * _BINS):
            row = 2 * lowest + n & 2 * wrap + 1
            store_shorts(target, n, load_real(one, row) * low, load_real(other, row) * high)
    for lag in range(_HOP + 1):
        store_level(levels, lag, load_real(energies, lag), load_real(energies, _SIZE + lag), spread(share))


@kernel()
def _correlate(
    bins: np.ndarray, order: np.ndarray, template: np.ndarray, turns: np.ndarray, out: np.ndarray
) -> None:
    for first in range(0, _SIZE, 64):
        for row in range(first, first + 64, 8):
            first_butterfly(bins, order, template, out, row)
        for row in range(8):
            second_butterfly(out, first + row, turns, 64 * row)
    for row in range(64):
        third_butterfly(out, row, turns, 8 * row)


@kernel()
def _keep(hits: np.ndarray, count: int, start: int, half_row: int, n_id_2: int, share: float) -> int:
    """Add a hit and return their number. When there is no room, the weakest of a few gives way."""
    place = count
    if count >= len(hits):
        place = count % len(hits)
        for other in range(place % LANES, len(hits), LANES):
            if hits[other].share < hits[place].share:
                place = other
        if hits[place].share >= share:
            return count + 1
    hit = hits[place]
    hit.start, hit.half_row, hit.n_id_2, hit.share = start, half_row, n_id_2, share
    return count + 1


@kernel()
def _best_point(
    here: np.ndarray, below: np.ndarray, lag: int, lane: int, has_below: bool
) -> tuple[float, int]:
    """Return the power of the best of four points, and which it is: 1 for earlier, plus 2 for lower."""
    on = earlier = lower = both = 0
    for channel in range(len(here)):
        for part in range(2):
            point, under = np.int64(here[channel, lag, part, lane]), below[channel, lag, part, lane]
            pair = point + here[channel, lag - 1, part, lane]
            beside, four = point + under, pair + under + below[channel, lag - 1, part, lane]
            on, earlier, lower, both = (
                on + point * point,  # type: ignore[assignment]
                earlier + pair * pair,
                lower + beside * beside,
                both + four * four,
            )
    best, which = 4 * on, 0
    if 2 * earlier > best:
        best, which = 2 * earlier, 1
    if has_below and 2 * lower > best:
        best, which = 2 * lower, 2
    if has_below and both > best:
        best, which = both, 3
    return best / 4, which


@kernel()
def _search_batch(
    samples: np.ndarray,
    starts: np.ndarray,
    spans: tuple[int, int, int, int],
    share: np.float32,
    peak: float,
    tables: _Tables,
    scratch: _Scratch,
    hits: np.ndarray,
) -> int:
    first_row, end_row, first_id, end_id = spans
    spectra, work, energies, _, bins, outputs, levels = scratch
    for half in range(2):
        for channel in range(len(samples)):
            gather(samples[channel], starts[half * LANES :], work)
            transform(
                work, tables.forward_order, 0, tables.ones, tables.forward_turns, spectra[half, channel]
            )
    count = 0
    for low in range(first_row, max(end_row - 1, first_row + 1), 2 * _REACH):
        end = min(low + 2 * _REACH + 1, end_row)
        middle = (low + end) // 2
        _prepare(middle, share, peak, tables, scratch)
        for n_id_2 in range(first_id, end_id):
            for row in range(low, end):
                # The first row has stale values below it, which can only add to the points that are tested.
                here, below = outputs[row & 1], outputs[row + 1 & 1]
                order, template = (
                    tables.orders[row - middle + _REACH],
                    tables.templates[n_id_2, row - middle + _REACH],
                )
                for channel in range(len(samples)):
                    _correlate(bins[channel], order, template, tables.short_turns, here[channel])
                for lag in range(1, _HOP + 1):
                    loud, lane = loud_lanes(here, below, levels, lag), 0
                    while loud >> lane:
                        if loud >> lane & 1:
                            found, which = _best_point(here, below, lag, lane, row > low)
                            found /= energies[lane // LANES, lag, lane % LANES]
                            if found > share:
                                start = starts[lane] + 2 * lag - (which & 1)
                                count = _keep(hits, count, start, 2 * row - (which >> 1), n_id_2, found)
                        lane += 1
    return min(count, len(hits))
