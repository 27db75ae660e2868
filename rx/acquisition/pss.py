"""The search for the PSS over time, frequency and its three sequences: nearly all of a search's cost.

Overlap-save, with a stretch of signal in each SIMD lane. One forward transform serves every
hypothesis; each inverse one has only the PSS's 128 subcarriers, moved by a whole number of them. That grid
is as coarse as can be, and would lose up to 7.8 dB. The points half way between, in time, in frequency and
in both, are sums of neighbours, which leaves a loss of 1.5 dB on average for no further transform.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ntnfix.ntn_core.kernels.fft import gather, input_order, no_weights, transform, twiddles
from ntnfix.ntn_core.kernels.jit import kernel
from ntnfix.ntn_core.kernels.lanes import (
    LANES,
    empty_rows,
    greater,
    load,
    load_real,
    maximum,
    power,
    spread,
    store,
)
from ntnfix.ntn_core.nr.channels.ssb import SYNC_FIRST
from ntnfix.ntn_core.nr.sequences import pss_sequence
from ntnfix.rx.acquisition.baseband import BLOCK, BODY, PREFIX, SYMBOL, Baseband
from ntnfix.rx.acquisition.thresholds import share_of, threshold

# `start` counts baseband samples, and `half_row` halves of a subcarrier from DC.
HIT = np.dtype([("start", "<i8"), ("half_row", "<i8"), ("n_id_2", "<i8"), ("share", "<f8")])
EDGE = PREFIX // 2  # samples by which a block may overhang the window

_TEMPLATE = SYMBOL // 2  # samples of the PSS at the correlator's rate
_SIZES = (256, 512, 1024)  # measured: 256 is a third slower than 512 on long windows, and 2048 no faster
# Design choices: at these rates the SSS stage costs about a tenth, and four tenths, of this one.
_NOISE_HITS_PER_CELL = 5e-5
_NOISE_HITS_PER_CELL_FOR_TRAINS = 2e-4
_FEWEST_NOISE_HITS = 64  # four rows of the SSS stage, which cost next to nothing
_HITS_PER_BATCH = 1024  # four times what noise gives, for the side peaks of strong blocks
_ROWS_PER_LEVEL = 8  # the band's energy is measured anew after this many subcarriers
_SILENCE = np.float32(1e-6)  # of a stretch's energy: under it, rounding passes for signal
_HALF = np.float32(0.5)
_SPARE = np.float32(1.1)  # beside a peak, its neighbours also hold their own noise


class _Tables(NamedTuple):
    forward_order: np.ndarray
    forward_turns: np.ndarray
    ones: np.ndarray
    order: np.ndarray
    turns: np.ndarray
    templates: np.ndarray
    row_phasors: np.ndarray  # what lines a row's output up with that of the row below, at each lag


def sync_symbol(sequence: np.ndarray) -> np.ndarray:
    """Return the baseband symbol, prefix included, that carries a PSS or an SSS, or each of several."""
    bins = np.zeros((*sequence.shape[:-1], BODY), complex)
    bins[..., SYNC_FIRST - 120 + np.arange(sequence.shape[-1])] = sequence
    body = np.fft.ifft(bins)
    return np.concatenate([body[..., -PREFIX:], body], axis=-1)


@cache
def _tables(size: int) -> _Tables:
    # The PSS is centred one subcarrier below DC; neighbouring lags are in phase only if the band is too.
    bins = (size // 2 - input_order(size)) % size - size // 2 - size // 128
    spectra = np.array([np.fft.fft(sync_symbol(pss_sequence(n)), 2 * size)[bins] for n in range(3)])
    spectra /= np.sqrt(np.mean(abs(spectra) ** 2, axis=1, keepdims=True))
    phasors = np.exp(2j * np.pi * (np.arange(size) + (SYMBOL - 1) / 4) / 128)
    return _Tables(
        input_order(2 * size),
        twiddles(2 * size),
        no_weights(2 * size),
        bins,
        twiddles(size),
        np.ascontiguousarray(spectra.conj(), np.complex64),
        phasors.astype(np.complex64),
    )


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
    size = next((n for n in _SIZES if 2 * LANES * (n - _TEMPLATE - 1) >= lags), _SIZES[-1])
    size = size if near is None else _SIZES[1]
    hop = size - _TEMPLATE - 1
    stretches = np.arange(-(-lags // hop)) if near is None else np.unique((near + EDGE) // (2 * hop))
    share = np.float32(hit_share(cell_count(length, len(band.rows), len(n_id_2)), channels, for_trains))
    rows = empty_rows(channels, 2 * size), empty_rows(2, channels, size), empty_rows(2 * size)
    scratch = *rows, np.empty(hop + 1, np.int64)
    hits, found = np.empty(_HITS_PER_BATCH, HIT), list[bytes]()
    spans = band.rows.start, band.rows.stop, n_id_2.start, n_id_2.stop
    stretches = np.append(stretches, lags // hop + 1 + np.arange(-len(stretches) % LANES))
    for starts in (2 * (hop * stretches - 1) - EDGE).reshape(-1, LANES):
        count = _search_batch(band.samples, starts, spans, share, tuple(_tables(size)), scratch, hits)
        found.append(hits[:count].tobytes())  # NumPy joins records slowly
    every = np.frombuffer(b"".join(found), HIT)
    return every.compress(every["start"] <= length - BLOCK + EDGE)


@kernel()
def _measure_energy(series: np.ndarray, energy: np.ndarray) -> None:
    """Write, as real rows, the energy of all channels under the template at each lag."""
    channels, size = series.shape[:2]
    running = spread(0.0)
    for lag in range(size):
        store(energy, lag, running)
        for channel in range(channels):
            running = running + power(load(series, channel * size + lag))
    floor = running * _SILENCE + spread(1e-30)
    for lag in range(size - _TEMPLATE):
        store(energy, lag, load_real(energy, lag + _TEMPLATE) - load_real(energy, lag) + floor)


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
def _shortlist(
    here: np.ndarray, below: np.ndarray, energy: np.ndarray, share: np.float32, lags: np.ndarray
) -> int:
    """List the lags worth testing, without a branch, and return their number.

    No sum of four neighbours can pass unless their powers together do. With one channel, those seldom do.
    """
    count, level = 0, share * (_SPARE if len(here) == 1 else np.float32(-1))
    powers = power(load(here, 0)) + power(load(below, 0))
    for lag in range(1, len(lags)):
        before, powers = powers, power(load(here, lag)) + power(load(below, lag))
        lags[np.uint64(count)] = lag
        count += greater(before + powers, load_real(energy, lag) * level) != 0
    return count


@kernel()
def _pick(
    here: np.ndarray,
    below: np.ndarray,
    phasors: np.ndarray,
    energy: np.ndarray,
    share: np.float32,
    starts: np.ndarray,
    lags: np.ndarray,
    hypothesis: tuple[int, int, bool],
    hits: np.ndarray,
    count: int,
) -> int:
    """Test one row of correlations, and the points half way to the lag before and to the row below."""
    row, n_id_2, has_below = hypothesis
    channels, size = here.shape[:2]
    between = _HALF if has_below else np.float32(0)
    for place in range(_shortlist(here, below, energy, share, lags)):
        lag = lags[place]
        on = earlier = lower = both = spread(0.0)
        for channel in range(channels):
            at = channel * size + lag
            point, under = load(here, at), load(below, at)
            pair = point + load(here, at - 1)
            on = on + power(point)
            earlier = earlier + power(pair)
            lower = lower + power(under + point * phasors[np.uint64(lag)])
            both = both + power(under + load(below, at - 1) + pair * phasors[np.uint64(lag)])
        earlier, lower, both = earlier * _HALF, lower * between, both * (between * _HALF)
        best = maximum(maximum(on, earlier), maximum(lower, both))
        passed = greater(best, load_real(energy, lag) * share)
        if passed:
            is_lower = greater(maximum(lower, both), maximum(on, earlier))
            is_earlier = greater(maximum(earlier, both), maximum(on, lower))
            store(energy, size, best)  # a spare row, from which single lanes can be read
            for lane in range(LANES):
                if passed >> lane & 1:
                    start = starts[lane] + 2 * lag - (is_earlier >> lane & 1)
                    found = energy[size // 2, 0, lane] / energy[lag // 2, lag % 2, lane]
                    count = _keep(hits, count, start, 2 * row - (is_lower >> lane & 1), n_id_2, found)
    return count


@kernel()
def _search_batch(
    samples: np.ndarray,
    starts: np.ndarray,
    spans: tuple[int, int, int, int],
    share: np.float32,
    tables: tuple[np.ndarray, ...],
    scratch: tuple[np.ndarray, ...],
    hits: np.ndarray,
) -> int:
    first_row, end_row, first_id, end_id = spans
    forward_order, forward_turns, ones, order, turns, templates, phasors = tables
    spectra, outputs, work, lags = scratch
    per_row = len(turns) // 128
    count: Any = np.int64(0)  # a literal would compile each callee twice
    for channel in range(len(samples)):
        gather(samples[channel], starts, work)
        transform(work, forward_order, np.int64(0), ones, forward_turns, spectra[channel])
    for low in range(first_row, max(end_row - 1, first_row + 1), _ROWS_PER_LEVEL):
        end = min(low + _ROWS_PER_LEVEL + 1, end_row)
        for channel in range(len(samples)):
            transform(spectra[channel], order, (low + end) // 2 * per_row, ones, turns, outputs[0, channel])
        _measure_energy(outputs[0], work)
        for n_id_2 in range(first_id, end_id):
            for row in range(low, end):
                here, below = outputs[row & 1], outputs[(row - (row > low)) & 1]
                for channel in range(len(samples)):
                    transform(spectra[channel], order, row * per_row, templates[n_id_2], turns, here[channel])
                hypothesis = row, n_id_2, row > low
                count = _pick(here, below, phasors, work, share, starts, lags, hypothesis, hits, count)
    return min(count, len(hits))
