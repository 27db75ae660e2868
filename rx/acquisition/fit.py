"""Fitting a block's delay, frequency and channel to demodulated grids.

Grids are complex64 (looks, 4, 240). A look is one channel of one block: the looks share delay and frequency,
and each has a gain and phase of its own. `sent` is (4, 240): the elements that are known, and zero elsewhere.
"""

import math
from typing import NamedTuple

import numpy as np

from ntnfix.ntn_core.kernels.jit import kernel
from ntnfix.ntn_core.nr.channels.ssb import SYNC_FIRST
from ntnfix.ntn_core.nr.numerology import SSB_CENTER_SUBCARRIER, SSB_SUBCARRIERS, SSB_SYMBOLS
from ntnfix.ntn_core.nr.ofdm import phasor
from ntnfix.ntn_core.nr.sequences import SYNC_LENGTH
from ntnfix.rx.acquisition.sampling import SUBCARRIERS, SYMBOL_BODIES, Alignment
from ntnfix.rx.acquisition.thresholds import score_of

_DELAYS = np.linspace(-1.6, 1.6, 9) / 256  # in bodies: the first stages are good to about a sample
_TURNS = np.arange(24) / 24  # the worst of these loses 0.1 dB over four symbols
_DELAY_PHASORS = np.exp(2j * np.pi * np.outer(SUBCARRIERS, _DELAYS)).astype(np.complex64)
_TURN_PHASORS = np.exp(2j * np.pi * np.outer(_TURNS, np.arange(SSB_SYMBOLS))).astype(np.complex64)
_SMOOTHING = 8  # subcarriers to either side: a path at the prefix's end turns by half a cycle across them
_TRIANGLE = np.bartlett(2 * _SMOOTHING + 1).astype(np.float32)
_TRIANGLE_SQUARED = _TRIANGLE**2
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
    response: np.ndarray  # (looks, 240)
    snr: float  # per resource element and look


@kernel(fastmath=True)
def _power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


def quieten(both: np.ndarray) -> None:
    """Turn down any symbol that a pulse has hit, in both halves of what `demodulate` returned."""
    sync = both[0, :, :, SYNC_FIRST : SYNC_FIRST + SYNC_LENGTH]
    powers = np.vecdot(sync, sync).real + _TINY
    usual = np.sort(powers)[:, 1:2]
    if (loud := powers > _LOUD_SYMBOL * usual).any():
        both *= np.where(loud, usual / powers, 1)[:, :, None]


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


def compare(every: np.ndarray, sent: np.ndarray, pilots: np.ndarray) -> Comparison:
    """Find and undo the delay that remains in each block, whose elements and turn are known.

    `every` is (blocks, 2, looks, 4, 240), and `sent` (blocks, 4, 240). `pilots` is any block's.
    """
    blocks, _, looks = every.shape[:3]
    products = every[:, 0] * sent.conj()[:, None]
    whole, known = products.sum(axis=2), (products * (pilots != 0)).sum(axis=2)
    by_delay = (whole.reshape(-1, SSB_SUBCARRIERS) @ _DELAY_PHASORS).reshape(blocks, looks, -1)
    best = (abs(by_delay) ** 2).sum(axis=1).argmax(axis=1)
    phasors = _DELAY_PHASORS.T[best]
    every *= phasors[:, None, None, None]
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
def undo(both: np.ndarray, delay: float, turn: float) -> None:
    """Make the grids as if they had been demodulated that much later, and with that much more turn."""
    step = phasor(delay)
    for symbol in range(SSB_SYMBOLS):
        value = phasor(turn * symbol - delay * SSB_CENTER_SUBCARRIER)
        for k in range(SSB_SUBCARRIERS):
            for look in range(both.shape[1]):
                both[0, look, symbol, k] *= value
                both[1, look, symbol, k] *= value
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
    response = np.empty((len(grids), SSB_SUBCARRIERS), np.complex64)
    work = np.zeros((7, SSB_SUBCARRIERS + 2 * _SMOOTHING), np.float32)
    snr = _estimate(grids, sent, work, np.empty(len(grids), np.complex128), response)
    return Channel(response, min(max(snr, 1e-3), _MAX_SNR))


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
    grids: np.ndarray, sent: np.ndarray, work: np.ndarray, flats: np.ndarray, out: np.ndarray
) -> float:
    width = grids.shape[2]  # as a constant, it would unroll every loop, and take seconds to compile
    looks, counts, reach, leak = len(grids), work[0, _SMOOTHING:], work[3], work[4]
    for symbol in range(1, SSB_SYMBOLS):
        for k in range(width):
            counts[k] += _power(sent[symbol, k])
    _smooth(work[0], _TRIANGLE, reach)
    _smooth(work[0], _TRIANGLE_SQUARED, leak)
    total = freedom = leaked = residue = ripple = level = 0.0
    for k in range(width):
        reach[k] = 1 / max(reach[k], 1e-3)
        leak[k] *= reach[k] * reach[k]  # the share of the noise's power that is left after smoothing
        total, leaked = total + counts[k], leaked + counts[k] * leak[k]
        freedom += looks * counts[k] * (1 - 2 * reach[k] + leak[k])
    for look in range(looks):
        flat = 0j
        for k in range(width):
            summed = np.complex64(0)
            for symbol in range(1, SSB_SYMBOLS):
                summed += grids[look, symbol, k] * sent[symbol, k].conjugate()
            work[1, _SMOOTHING + k], work[2, _SMOOTHING + k] = summed.real, summed.imag
            flat += complex(summed)
        flats[look] = flat = flat * (1 / (total + _TINY))
        level += _power(flat) / looks
        _smooth(work[1], _TRIANGLE, work[5])
        _smooth(work[2], _TRIANGLE, work[6])
        for k in range(width):
            out[look, k] = smooth = complex(work[5, k] * reach[k], work[6, k] * reach[k])
            ripple += _power(smooth - flat) * counts[k] / looks
            for symbol in range(1, SSB_SYMBOLS):
                known = sent[symbol, k]
                residue += _power(grids[look, symbol, k] * known.conjugate() - smooth) * _power(known)
    noise = residue / freedom + _TINY
    trust = max(0.0, 1 - noise * leaked / (ripple + _TINY))
    for look in range(looks):
        for k in range(width):
            out[look, k] = flats[look] + trust * (out[look, k] - flats[look])
    return (level + trust * ripple / total) / noise


def improve(
    at: Alignment, both: np.ndarray, sent: np.ndarray, response: np.ndarray, body: float
) -> Alignment:
    """Return the alignment after one Newton step; `both` is what `demodulate` gave at `at`."""
    delay, cfo, step = _newton_step(both, sent, response)
    return Alignment(at.start + delay * body, at.cfo + cfo, at.turn - step + cfo * SYMBOL_BODIES)


@kernel(fastmath=True)
def _newton_step(both: np.ndarray, sent: np.ndarray, response: np.ndarray) -> tuple[float, float, float]:
    """Return the delay in bodies, the frequency within the symbols, and the phase step between them."""
    total = moment = spread = 0.0
    for symbol in range(SSB_SYMBOLS):
        for k in range(SSB_SUBCARRIERS):
            known = _power(sent[symbol, k])
            total, moment, spread = total + known, moment + known * k, spread + known * k * k
    middle = moment / total
    expected = curvature = gradient = rotation = inertia = 0.0
    matched_sum = timed_sum = 0j
    for look in range(both.shape[1]):
        level = slope = bend = 0j
        for k in range(SSB_SUBCARRIERS):
            summed = lagged = timed = 0j
            count = first = second = 0.0
            for symbol in range(SSB_SYMBOLS):
                known, product = (
                    _power(sent[symbol, k]),
                    both[0, look, symbol, k] * sent[symbol, k].conjugate(),
                )
                summed, lagged = summed + product, lagged + product * symbol
                timed += both[1, look, symbol, k] * sent[symbol, k].conjugate()
                count, first, second = count + known, first + known * symbol, second + known * symbol * symbol
            # The delay is that of the strongest path, so it is fitted with a flat response.
            arm, centre, gain = k - middle, first / max(count, 1.0), response[look, k].conjugate()
            level, slope, bend = level + summed, slope + summed * arm, bend + summed * (arm * arm)
            rotation += ((lagged - summed * centre) * gain).imag
            inertia += _power(gain) * (second - centre * first)
            matched_sum, timed_sum = matched_sum + summed * gain, timed_sum + timed * gain
        expected += _power(level) * (spread / total - middle * middle)
        curvature += (bend * level.conjugate()).real - _power(slope)
        gradient += (slope * level.conjugate()).imag
    delay = -gradient / (max(curvature, 0.5 * expected) + _TINY) / (2 * math.pi)
    within = (timed_sum * matched_sum.conjugate()).imag / (_power(matched_sum) + 1e-200)
    cfo = min(max(12 * within / (2 * math.pi), -0.5), 0.5)  # 1/12 is the variance of time across a body
    return delay, cfo, rotation / (inertia + _TINY) / (2 * math.pi)


def frequency_error(at: Alignment, turn: float) -> float:
    """Return how far, in subcarriers, the phase across symbols puts the frequency from `at.cfo`."""
    return ((turn - at.turn + 0.5) % 1 - 0.5) / SYMBOL_BODIES


def frequency_sigma(total_snr: float) -> float:
    """Return the Cramér-Rao bound, in subcarriers, on a frequency measured within the symbols."""
    return math.sqrt(6 / total_snr) / (2 * math.pi)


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
