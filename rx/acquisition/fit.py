"""Fitting a block's delay, frequency and channel to demodulated grids.

Grids are complex64 (looks, 4, 240). A look is one channel of one block: the looks share delay and frequency,
and each has a gain and phase of its own. `sent` is (4, 240): the elements that are known, and zero elsewhere.
`both` has the two moments of `Sampling.demodulate`: (2, blocks, looks, 4, 240). Each of those blocks is
fitted by itself, and has its own row of `sent` and of the results.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ntnfix.ntn_core.kernels.jit import kernel
from ntnfix.ntn_core.kernels.tones import phasor
from ntnfix.ntn_core.nr.channels.ssb import SYNC_FIRST
from ntnfix.ntn_core.nr.numerology import SSB_CENTER_SUBCARRIER, SSB_SUBCARRIERS, SSB_SYMBOLS
from ntnfix.ntn_core.nr.sequences import SYNC_LENGTH
from ntnfix.rx.acquisition.sampling import SUBCARRIERS, SYMBOL_BODIES, Alignment
from ntnfix.rx.acquisition.thresholds import score_of

_DELAYS = np.linspace(-1.6, 1.6, 9) / 256  # in bodies: the first stages are good to about a sample
_TURNS = np.arange(24) / 24  # the worst of these loses 0.1 dB over four symbols
_DELAY_PHASORS = np.exp(2j * np.pi * np.outer(SUBCARRIERS, _DELAYS)).astype(np.complex64)
_TURN_PHASORS = np.exp(2j * np.pi * np.outer(_TURNS, np.arange(SSB_SYMBOLS))).astype(np.complex64)
_SMOOTHING = 8  # subcarriers to either side: a path at the prefix's end turns by half a cycle across them
_TRIANGLES = (np.bartlett(2 * _SMOOTHING + 1) ** [[1], [2]]).astype(np.float32)  # and its square
_LOUD_SYMBOL = 3.0  # above the block's usual power; a PSS boosted by 3 dB stays under it
_MAX_SNR = 1e8  # float32 shows no more
_TINY = 1e-30


class Match(NamedTuple):
    """How well the known elements explain the grids."""

    score: float
    pss_share: float  # of the energy of the PSS's elements
    rest_share: float  # of that of the others
    rest_score: float


class Channel(NamedTuple):
    response: np.ndarray  # (blocks, looks, 240)
    snr: np.ndarray  # per resource element and look


@kernel(fastmath=True)
def _power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


def quieten(both: np.ndarray) -> None:
    """Turn down any symbol that a pulse has hit, in both halves of what `demodulate` returned."""
    sync = both[0, ..., SYNC_FIRST : SYNC_FIRST + SYNC_LENGTH]
    powers = np.vecdot(sync, sync).real + _TINY
    usual = np.sort(powers)[..., 1:2]
    if (loud := powers > _LOUD_SYMBOL * usual).any():
        both *= np.where(loud, usual / powers, 1)[..., None]


def coarse_fit(grids: np.ndarray, pilots: np.ndarray) -> tuple[int, float, float]:
    """Return the best of several pilot grids, with the delay (bodies) and turn that remain."""
    products = grids * pilots.conj()[:, None]
    by_delay = (products.reshape(-1, SSB_SUBCARRIERS) @ _DELAY_PHASORS).reshape(*products.shape[:3], -1)
    index, turn, delay = _strongest(by_delay, _TURN_PHASORS)
    return index, float(_DELAYS[delay]), float(_TURNS[turn])


class Comparison(NamedTuple):
    """Blocks against what they should hold. Each array has an entry for each."""

    delays: np.ndarray  # in bodies
    scores: np.ndarray  # as `Match.score`
    agreements: np.ndarray  # the gain of the PBCH's data over the pilots': 1 if it is right, and 0 if not


def compare(both: np.ndarray, sent: np.ndarray, pilots: np.ndarray) -> Comparison:
    """Find and undo the delay that remains in each block, whose elements and turn are known.

    `pilots` is any block's.
    """
    blocks, looks = both.shape[1:3]
    products = both[0] * sent.conj()[:, None]
    whole, known = products.sum(axis=2), (products * (pilots != 0)).sum(axis=2)
    by_delay = (whole.reshape(-1, SSB_SUBCARRIERS) @ _DELAY_PHASORS).reshape(blocks, looks, -1)
    best = (abs(by_delay) ** 2).sum(axis=1).argmax(axis=1)
    phasors = _DELAY_PHASORS.T[best]
    both *= phasors[:, None, None]
    whole, known = ((sums * phasors[:, None]).sum(axis=2, dtype=complex) for sums in (whole, known))
    known_count, count, flat = (
        np.count_nonzero(pilots),
        np.count_nonzero(sent[0]),
        products.reshape(blocks, -1),
    )
    shares = np.vecdot(whole, whole).real / (count * np.vecdot(flat, flat).real.astype(float) + _TINY)
    agreed = np.vecdot(known, whole - known).real / (np.vecdot(known, known).real + _TINY)
    scores = np.array([score_of(share, looks * count) for share in shares.tolist()])
    return Comparison(_DELAYS[best], scores, agreed * known_count / (count - known_count + _TINY))


@kernel(fastmath=True)
def _strongest(by_delay: np.ndarray, turn_phasors: np.ndarray) -> tuple[int, int, int]:
    best, highest = (0, 0, 0), -1.0
    for index in range(len(by_delay)):
        for delay in range(by_delay.shape[3]):
            for turn in range(len(turn_phasors)):
                power = 0.0
                for look in range(by_delay.shape[1]):
                    summed = np.complex64(0)
                    for symbol in range(SSB_SYMBOLS):
                        summed += by_delay[index, look, symbol, delay] * turn_phasors[turn, symbol]
                    power += _power(summed)  # type: ignore[arg-type]
                if power > highest:
                    best, highest = (index, turn, delay), power
    return best


@kernel(fastmath=True)
def undo(both: np.ndarray, delays: np.ndarray, turns: np.ndarray) -> None:
    """Make the grids as if they had been demodulated that much later, and with that much more turn."""
    for block in range(len(delays)):
        step = phasor(delays[block])
        for symbol in range(SSB_SYMBOLS):
            first = phasor(turns[block] * symbol - delays[block] * SSB_CENTER_SUBCARRIER)
            for look in range(both.shape[2]):
                plain, timed, value = both[0, block, look, symbol], both[1, block, look, symbol], first
                for k in range(len(plain)):
                    plain[k] *= np.complex64(value)
                    timed[k] *= np.complex64(value)
                    value *= step


def match(grids: np.ndarray, sent: np.ndarray) -> Match:
    """`sent` may also hold a grid for each look, all with the same elements known."""
    pss, rest, whole, pss_count, rest_count = _shares(grids, sent.reshape(-1, SSB_SYMBOLS, SSB_SUBCARRIERS))
    looks = len(grids)
    return Match(
        score_of(whole, looks * (pss_count + rest_count)), pss, rest, score_of(rest, looks * rest_count)
    )


@kernel(fastmath=True)
def _shares(grids: np.ndarray, sent: np.ndarray) -> tuple[float, float, float, float, float]:
    """Return the shares of energy that are explained of the PSS, the rest and both, and the two counts."""
    pss_fit = rest_fit = whole_fit = pss_energy = rest_energy = pss_count = rest_count = 0.0
    for look in range(len(grids)):
        pss_sum = rest_sum = 0j
        for symbol in range(SSB_SYMBOLS):
            summed, energy, count = 0j, 0.0, 0.0
            for k in range(SSB_SUBCARRIERS):
                value, known = grids[look, symbol, k], sent[look % len(sent), symbol, k]
                summed += value * known.conjugate()
                energy, count = energy + _power(value) * _power(known), count + _power(known)
            if symbol == 0:
                pss_sum, pss_energy, pss_count = summed, pss_energy + energy, count
                rest_count = 0.0
            else:
                rest_sum, rest_energy, rest_count = (
                    rest_sum + summed,
                    rest_energy + energy,
                    rest_count + count,
                )
        pss_fit, rest_fit = pss_fit + _power(pss_sum), rest_fit + _power(rest_sum)
        whole_fit += _power(pss_sum + rest_sum)
    whole = whole_fit / ((pss_count + rest_count) * (pss_energy + rest_energy) + _TINY)
    pss, rest = pss_fit / (pss_count * pss_energy + _TINY), rest_fit / (rest_count * rest_energy + _TINY)
    return pss, rest, whole, pss_count, rest_count


def estimate_channel(grids: np.ndarray, sent: np.ndarray) -> Channel:
    """Return a response that is flat unless the grids show otherwise. The PSS, maybe boosted, is left out."""
    blocks, looks = grids.shape[:2]
    response, snrs = np.empty((blocks, looks, SSB_SUBCARRIERS), np.complex64), np.empty(blocks)
    work = np.zeros((blocks, 7, SSB_SUBCARRIERS + 2 * _SMOOTHING), np.float32)
    _estimate_each(grids, sent, _TRIANGLES, work, np.empty(looks, np.complex64), response, snrs)
    return Channel(response, snrs)


@kernel()
def _estimate_each(
    grids: np.ndarray,
    sent: np.ndarray,
    weights: np.ndarray,
    work: np.ndarray,
    flats: np.ndarray,
    out: np.ndarray,
    snrs: np.ndarray,
) -> None:
    for block in range(len(grids)):
        snr = _estimate(grids[block], sent[block], weights, work[block], flats, out[block])
        snrs[block] = min(max(snr, 1e-3), _MAX_SNR)


@kernel(fastmath=True)
def _smooth(padded: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """Write the sums under a set of weights about each subcarrier."""
    width = len(out) - 2 * _SMOOTHING
    for k in range(width):
        out[k] = 0
    for lag in range(len(weights)):
        weight, shifted = weights[lag], padded[lag:]
        for k in range(width):
            out[k] += weight * shifted[k]


@kernel(fastmath=True)
def _estimate(
    grids: np.ndarray,
    sent: np.ndarray,
    weights: np.ndarray,
    work: np.ndarray,
    flats: np.ndarray,
    out: np.ndarray,
) -> float:
    looks, symbols, width = grids.shape  # as constants, they would unroll loops, and take seconds to compile
    counts, real, imag = work[0, _SMOOTHING:], work[1, _SMOOTHING:], work[2, _SMOOTHING:]
    reach, leak, one = work[3], work[4], np.float32(1)
    for symbol in range(1, symbols):
        for k in range(width):
            counts[k] += _power(sent[symbol, k])
    _smooth(work[0], weights[0], reach)
    _smooth(work[0], weights[1], leak)
    total = freedom = leaked = residue = ripple = np.float32(0)
    for k in range(width):
        reach[k] = one / max(reach[k], np.float32(1e-3))
        leak[k] *= reach[k] * reach[k]  # the share of the noise's power that is left after smoothing
        total, leaked = total + counts[k], leaked + counts[k] * leak[k]
        freedom += counts[k] * (one - reach[k] - reach[k] + leak[k])
    level = 0.0
    for look in range(looks):
        for k in range(width):
            real[k] = imag[k] = 0
        summed = np.complex64(0)
        for symbol in range(1, symbols):
            for k in range(width):
                product = grids[look, symbol, k] * sent[symbol, k].conjugate()
                real[k], imag[k], summed = real[k] + product.real, imag[k] + product.imag, summed + product
        flats[look] = summed * (1 / (total + _TINY))
        flat, smooth = flats[look], out[look]
        level += _power(flat)
        _smooth(work[1], weights[0], work[5])
        _smooth(work[2], weights[0], work[6])
        for k in range(width):
            smooth[k] = complex(work[5, k] * reach[k], work[6, k] * reach[k])
            ripple += _power(smooth[k] - flat) * counts[k]
        for symbol in range(1, symbols):
            for k in range(width):
                known = sent[symbol, k]
                residue += _power(grids[look, symbol, k] * known.conjugate() - smooth[k]) * _power(known)
    noise = residue / (looks * freedom) + _TINY
    trust = np.float32(max(0.0, 1 - noise * leaked / (ripple / looks + _TINY)))
    for look in range(looks):
        flat = flats[look]
        for k in range(width):
            out[look, k] = flat + trust * (out[look, k] - flat)
    return (level + trust * ripple / total) / (looks * noise)


def improve(
    at: Alignment, both: np.ndarray, sent: np.ndarray, response: np.ndarray, body: float
) -> Alignment:
    """Return the alignment after one Newton step; `both` is what `demodulate` gave at `at`."""
    delay, cfo, step = steps = np.empty((3, len(sent)))
    _newton_steps(both, sent, response, np.empty((2, SSB_SUBCARRIERS), np.float32), steps)
    return Alignment(at.start + delay * body, at.cfo + cfo, at.turn - step + cfo * SYMBOL_BODIES)


@kernel(fastmath=True)
def _newton_steps(
    both: np.ndarray, sent: np.ndarray, response: np.ndarray, work: np.ndarray, out: np.ndarray
) -> None:
    """Write the delay in bodies, the frequency within the symbols, and the phase step between them."""
    _, blocks, looks, symbols, width = both.shape
    for block in range(blocks):
        counts, centres = work[0], work[1]  # of each subcarrier: its known symbols, and their mean place
        for k in range(width):
            counts[k] = centres[k] = 0
        for symbol in range(symbols):
            for k in range(width):
                known = _power(sent[block, symbol, k])
                counts[k], centres[k] = counts[k] + known, centres[k] + known * np.float32(symbol)
        total = moment = spread = 0.0
        for k in range(width):
            centres[k] /= max(counts[k], np.float32(1))
            total, moment, spread = total + counts[k], moment + counts[k] * k, spread + counts[k] * k * k
        middle, expected, curvature, gradient = moment / total, 0.0, 0.0, 0.0
        rotation = inertia = np.float32(0)
        matched = timed = np.complex64(0)
        for look in range(looks):
            level = slope = bend = np.complex64(0)
            for symbol in range(symbols):
                for k in range(width):
                    sent_back, gain = sent[block, symbol, k].conjugate(), response[block, look, k].conjugate()
                    arm, lag = np.float32(np.int32(k)) - np.float32(middle), np.float32(symbol) - centres[k]
                    product = both[0, block, look, symbol, k] * sent_back
                    # The delay is that of the strongest path, so it is fitted with a flat response.
                    level, slope, bend = level + product, slope + product * arm, bend + product * (arm * arm)
                    rotation += (product * gain).imag * lag
                    inertia += _power(gain) * _power(sent_back) * lag * lag
                    matched += product * gain
                    timed += both[1, block, look, symbol, k] * sent_back * gain
            back = np.complex128(level).conjugate()
            expected += _power(back) * (spread / total - middle * middle)
            curvature += (bend * back).real - _power(np.complex128(slope))
            gradient += (slope * back).imag
        within = (timed * np.complex128(matched).conjugate()).imag / (_power(np.complex128(matched)) + 1e-200)
        out[0, block] = -gradient / (max(curvature, 0.5 * expected) + _TINY) / (2 * math.pi)
        out[1, block] = min(
            max(12 * within / (2 * math.pi), -0.5), 0.5
        )  # 1/12: time's variance across a body
        out[2, block] = rotation / (inertia + _TINY) / (2 * math.pi)


def frequency_error(at: Alignment, turn: float) -> float:
    """Return how far, in subcarriers, the phase across symbols puts the frequency from `at.cfo`."""
    return ((turn - at.turn + 0.5) % 1 - 0.5) / SYMBOL_BODIES


def frequency_sigma(total_snr: Any) -> Any:
    """Return the Cramér-Rao bound, in subcarriers, on a frequency measured within the symbols."""
    return (6 / total_snr) ** 0.5 / (2 * math.pi)


def is_explained(error: float, sigma: float) -> bool:
    """Allow five sigmas, and a hundredth of a subcarrier for phase noise and the channel."""
    return abs(error) < 5 * sigma + 0.01


def with_known_turn(at: Alignment, turn: float, total_snr: float) -> Alignment:
    """Return the finer frequency that the phase across symbols gives, where the turn is known.

    If the frequency within the symbols contradicts it, the stated centre frequency was not the true one,
    and the alignment stays as it is.
    """
    error = frequency_error(at, turn)
    return (
        Alignment(at.start, at.cfo + error, turn) if is_explained(error, frequency_sigma(total_snr)) else at
    )
