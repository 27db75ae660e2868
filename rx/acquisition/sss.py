"""The second look at each hit: its PSS on the exact grid point, and the best of its 336 SSS.

Each SIMD lane holds a hit. An SSS is one of three m-sequences times a shift of a fourth, and the
correlations with all shifts of an m-sequence are one Hadamard transform.
"""

from functools import cache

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
from ntnfix.ntn_core.nr.channels.ssb import PSS_SYMBOL, SSS_SYMBOL, SYNC_FIRST
from ntnfix.ntn_core.nr.sequences import CELL_GROUPS, SYNC_LENGTH, m_sequence, pss_sequence, sss_sequences
from ntnfix.rx.acquisition.baseband import BODY, PREFIX, SYMBOL, Baseband

# `start` counts baseband samples, and `row` subcarriers from DC.
CANDIDATE = np.dtype([("start", "<i8"), ("row", "<f8"), ("pci", "<i8"), ("score", "<f8")])

_SHIFTS = 112  # of x1, for each of the three shifts of x0
_EARLY = PREFIX // 2  # the transform starts this far inside the prefix
_FIRST_BIN = SYNC_FIRST - 120
# The PSS is measured again only for the best hits. The others keep the coarse grid's value, which is at most
# 3 dB low: too little to lift any of them among the few that are examined.
_EXACT_SHARE, _FEWEST_EXACT = 0.1, 1024
_HADAMARD = SYNC_LENGTH + 1


@cache
def _hadamard_places() -> tuple[np.ndarray, np.ndarray]:
    """Return the transform's input for each element of x1, and its output for each shift."""
    bits = (m_sequence(1) < 0).astype(np.int64)
    states = sum(np.roll(bits, -i) << i for i in range(7))
    # Bit i of a shift's mask is the sequence's value that far after the state with bit i alone set.
    units = [int(np.flatnonzero(states == 1 << i)[0]) for i in range(7)]
    masks = sum(np.roll(bits, -unit) << i for i, unit in enumerate(units))
    return np.asarray(states), np.asarray(masks)


@cache
def _weights(n_id_2: int) -> np.ndarray:
    """Return (4, 127): what undoes the early start and the PSS, then each of the three x0."""
    x0 = sss_sequences(n_id_2)[::_SHIFTS] * m_sequence(1)
    early = np.exp(2j * np.pi * (_FIRST_BIN + np.arange(SYNC_LENGTH)) * _EARLY / BODY)
    return (np.vstack([pss_sequence(n_id_2), x0]) * early).astype(np.complex64)


@cache
def _mixers() -> np.ndarray:
    """Return, end to end, the phasors that bring each of the 512 half rows to DC, in `input_order`."""
    return twiddles(2 * BODY)[np.outer(np.arange(2 * BODY), input_order(BODY)).ravel() % (2 * BODY)]


def identify(band: Baseband, hits: np.ndarray, pci: int | None) -> np.ndarray:
    """Return each hit as a CANDIDATE with its likeliest cell (or the given one), in the same order."""
    groups = (0, CELL_GROUPS) if pci is None else (pci // 3, pci // 3 + 1)
    channels = len(band.samples)
    fixed = input_order(BODY), twiddles(BODY), no_weights(BODY), _mixers(), *_hadamard_places()
    scratch = empty_rows(4, BODY), empty_rows(CELL_GROUPS // 2 + 1)

    def correlate(chosen: np.ndarray, symbol: int) -> tuple[np.ndarray, np.ndarray]:
        shares, best = np.empty(len(chosen), np.float32), np.empty(len(chosen), np.int64)
        rows = (chosen["half_row"] & 2 * BODY - 1).astype(np.int16)  # which NumPy sorts in linear time
        for n_id_2 in range(3):
            if not len(own := np.flatnonzero(chosen["n_id_2"] == n_id_2)):
                continue
            own = own[np.argsort(rows[own], kind="stable")]
            filled = own.take(np.arange(-(-len(own) // LANES) * LANES), mode="clip")
            places = chosen["start"][filled], BODY * rows[filled].astype(np.int64)
            results = np.empty(len(filled), np.float32), np.zeros(len(filled), np.int64)
            _correlate(band.samples, places, symbol, groups, _weights(n_id_2), fixed, scratch, *results)
            shares[filled], best[filled] = results
        return _scores(shares, channels), best

    found = np.empty(len(hits), CANDIDATE)
    sss_scores, best = correlate(hits, SSS_SYMBOL)
    scores = sss_scores + _scores(hits["share"], channels)
    again = max(_FEWEST_EXACT, round(_EXACT_SHARE * len(hits)))
    exact = np.argpartition(-scores, again)[:again] if again < len(hits) else np.arange(len(hits))
    scores[exact] = sss_scores[exact] + correlate(hits.take(exact), PSS_SYMBOL)[0]
    found["start"], found["row"] = hits["start"], hits["half_row"] / 2
    found["pci"], found["score"] = 3 * best + hits["n_id_2"], scores
    return found


def _scores(shares: np.ndarray, channels: int) -> np.ndarray:
    return -SYNC_LENGTH * channels * np.log1p(-np.minimum(shares, 0.999))


@kernel()
def _add_sss_powers(
    spectrum: np.ndarray,
    groups: tuple[int, int],
    weights: np.ndarray,
    places: tuple[np.ndarray, np.ndarray],
    work: np.ndarray,
    powers: np.ndarray,
) -> None:
    states, masks = places
    for third in range(groups[0] // _SHIFTS, (groups[1] - 1) // _SHIFTS + 1):
        store(work, 0, load(spectrum, 0) * np.float32(0))
        for n in range(SYNC_LENGTH):
            store(work, states[n], load(spectrum, (_FIRST_BIN + n) % BODY) * weights[1 + third, n])
        # Seven stages: three pairs of them in place, and the last as the outputs are read.
        for stage in range(0, 6, 2):
            step = 1 << stage
            for quad in range(_HADAMARD // 4):
                row = quad + 3 * (quad >> stage << stage)
                a, b = load(work, row), load(work, row + step)
                c, d = load(work, row + 2 * step), load(work, row + 3 * step)
                a, b, c, d = a + b, a - b, c + d, c - d
                store(work, row, a + c)
                store(work, row + step, b + d)
                store(work, row + 2 * step, a - c)
                store(work, row + 3 * step, b - d)
        for shift in range(_SHIFTS):
            group, row = third * _SHIFTS + shift, masks[shift] & 63
            output = load(work, row) + load(work, row + 64) * np.float32(1 - 2 * (masks[shift] >> 6))
            store(powers, group, load_real(powers, group) + power(output))


@kernel()
def _correlate(
    samples: np.ndarray,
    places: tuple[np.ndarray, np.ndarray],
    symbol: int,
    groups: tuple[int, int],
    weights: np.ndarray,
    fixed: tuple[np.ndarray, ...],
    scratch: tuple[np.ndarray, np.ndarray],
    shares: np.ndarray,
    best: np.ndarray,
) -> None:
    """Write the share of its symbol's energy that each hit's PSS explains, or its best SSS and that N_ID1.

    The hits are sorted by frequency. Where all lanes share one, the transform mixes them at no cost.
    """
    starts, mixer_starts = places
    order, turns, ones, mixers, states, masks = fixed
    rows, powers = scratch
    mixer, body, spectrum, work = rows[0], rows[1], rows[2], rows[3]
    for first in range(0, len(starts), LANES):
        lanes = starts[first : first + LANES]
        shared = mixer_starts[first] == mixer_starts[first + LANES - 1]
        if not shared:
            gather(mixers, mixer_starts[first : first + LANES], mixer)
        for group in range(CELL_GROUPS):
            store(powers, group, spread(0.0))
        energy, peak = spread(1e-30), spread(0.0)
        for channel in range(len(samples)):
            gather(samples[channel, PREFIX - _EARLY + symbol * SYMBOL :], lanes, body)
            for n in range(0 if shared else BODY):
                store(body, order[n], load(body, order[n]) * load(mixer, n))
            phasors = mixers[mixer_starts[first] :] if shared else ones
            transform(body, order, np.int64(0), phasors, turns, spectrum)
            match = load(spectrum, 0) * np.float32(0)
            for n in range(SYNC_LENGTH):
                element = load(spectrum, (_FIRST_BIN + n) % BODY)
                energy, match = energy + power(element), match + element * weights[0, n]
            if symbol == PSS_SYMBOL:
                peak = peak + power(match)
            else:
                _add_sss_powers(spectrum, groups, weights, (states, masks), work, powers)
        if symbol == SSS_SYMBOL:
            for group in range(groups[0], groups[1]):
                peak = maximum(peak, load_real(powers, group))
            for group in range(groups[0], groups[1]):
                tied = ~greater(peak, load_real(powers, group)) & (1 << LANES) - 1
                for lane in range(LANES if tied else 0):
                    if tied >> lane & 1:
                        best[first + lane] = group
        store(work, 0, peak)
        store(work, 1, energy)
        for lane in range(LANES):
            shares[first + lane] = work[0, 0, lane] / (SYNC_LENGTH * work[0, 1, lane])
