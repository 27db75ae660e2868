"""A channel's delay, response and noise, from its reference signal.

*Products* are received DM-RS elements times the conjugates of those sent: (channels, symbols, pilots).
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ntnfix.ntn_core.kernels.fft import transform
from ntnfix.ntn_core.kernels.jit import kernel
from ntnfix.ntn_core.kernels.lanes import LANES, spread, store
from ntnfix.ntn_core.kernels.tones import phasor
from ntnfix.ntn_core.nr import ofdm
from ntnfix.ntn_core.nr.numerology import RB_SUBCARRIERS

# Design choices. Noise exceeds 9 times its median power once in 500 elements. QPSK at the highest code rate
# needs 4 dB, so 10 dB loses nothing, and keeps an error of the model from making a soft bit certain.
_LOUD = 9.0
_MAX_SNR = 10.0
_MEDIAN_STEPS = 12  # which find a power within ±190 dB to 0.1 dB
_OVERSAMPLING = 4  # of the delay, which leaves the band's edges within 23° and costs under 0.25 dB
_SMOOTHING_RBS = (1e4, 4.0, 1.5, 0.5)  # from a flat response to one that each RB has for itself
_TINY = 1e-30


class ChannelEstimate(NamedTuple):
    response: np.ndarray  # (channels, RBs)
    noise: float  # the power in one element of one channel
    snr: float  # per element, with the channels combined
    turns: np.ndarray  # each symbol's phasor against the strongest one's, or 0 if it is silent


def energy(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


def limited(elements: np.ndarray) -> np.ndarray:
    """Return elements at about unit power, with the few that a tone or a pulse has hit cut down to size."""
    copy = np.array(elements, np.complex64, order="C")
    _limit(copy.ravel().view(np.float32))
    return copy


@kernel(fastmath=True)
def _limit(parts: np.ndarray) -> None:
    count, heard, usual, factor = len(parts) // 2, 0, np.float32(0), np.float32(2.0**32)
    for step in range(_MEDIAN_STEPS):  # a bisection of the median power's logarithm
        above = 0
        for n in range(count):
            above += parts[2 * n] * parts[2 * n] + parts[2 * n + 1] * parts[2 * n + 1] > usual
        if step == 0:
            heard, usual = above, np.float32(1)
        else:
            usual, factor = usual * factor if 2 * above > heard else usual / factor, np.sqrt(factor)
    for n in range(count):
        power = parts[2 * n] * parts[2 * n] + parts[2 * n + 1] * parts[2 * n + 1]
        scale = np.float32(1) / np.sqrt(max(usual, power * np.float32(1 / _LOUD)))
        parts[2 * n], parts[2 * n + 1] = parts[2 * n] * scale, parts[2 * n + 1] * scale


def delay_profiles(comb: np.ndarray, masks: np.ndarray) -> tuple[np.ndarray, list[float]]:
    """Return, for each mask of the products' pilots, the power by delay, and its peak over its mean.

    The pilots are evenly spaced. The channels and symbols are summed, and may have any phases.
    """
    size = 1 << (_OVERSAMPLING * comb.shape[-1] * 3 // 4).bit_length()
    profiles, peaks = np.zeros((len(masks), size), np.float32), np.empty(len(masks))
    _profiles(comb, masks, ofdm.plan(size), profiles, peaks)
    return profiles, peaks.tolist()


@kernel(fastmath=True)
def _profiles(
    comb: np.ndarray, masks: np.ndarray, plan: tuple[np.ndarray, ...], profiles: np.ndarray, peaks: np.ndarray
) -> None:
    (order, ones, twiddles, rows, _), (channels, symbols, _) = plan, comb.shape
    size, looks = len(order), channels * symbols
    masked, spectra = rows[0, :size], rows[1]
    for first in range(0, len(masks) * looks, LANES):
        lanes = min(LANES, len(masks) * looks - first)
        for row in range(2 * size):
            store(masked, row, spread(0.0))
        for lane in range(lanes):
            mask, look = masks[(first + lane) // looks], (first + lane) % looks
            for k, value in enumerate(comb[look // symbols, look % symbols]):
                # Conjugates turn the transform into its inverse.
                masked[k, 0, lane], masked[k, 1, lane] = value.real * mask[k], -value.imag * mask[k]
        transform(masked, order, 0, ones, twiddles, spectra)
        for lane in range(lanes):
            profile = profiles[(first + lane) // looks]
            for k in range(size):
                profile[k] += (
                    spectra[k, 0, lane] * spectra[k, 0, lane] + spectra[k, 1, lane] * spectra[k, 1, lane]
                )
    for index in range(len(masks)):
        peak = total = np.float32(0)
        for k in range(size):
            peak, total = max(peak, profiles[index, k]), total + profiles[index, k]
        peaks[index] = peak / (total / size + _TINY)


def peak_delay(profile: np.ndarray, spacing: int) -> float:
    """Return the strongest path's delay in bodies. Pilots are `spacing` subcarriers apart."""
    size = len(profile)
    return _refined(profile, (int(profile.argmax()) + size // 2) % size - size // 2) / (spacing * size)


def nearby_delay(products: np.ndarray, rbs: tuple[int, ...], reach: float) -> float:
    """Return the strongest path's delay, up to `reach` bodies. The pilots fill the RBs evenly."""
    phasors, step = _delay_phasors(rbs, products.shape[2] // len(rbs), reach)
    sums = (products.reshape(-1, len(phasors)) @ phasors).T
    profile = np.vecdot(sums, sums).real
    return (_refined(profile, int(profile[1:-1].argmax()) + 1) - len(profile) // 2) * step


@lru_cache(maxsize=16)
def _delay_phasors(rbs: tuple[int, ...], per_rb: int, reach: float) -> tuple[np.ndarray, float]:
    """Return (pilots, delays), with a spare delay at each end, and the step between those."""
    subcarriers = RB_SUBCARRIERS * np.add.outer(rbs, np.arange(per_rb) / per_rb).ravel()
    step = 1 / (_OVERSAMPLING * RB_SUBCARRIERS * (max(rbs) + 1 - min(rbs)))
    steps = math.ceil(reach / step) + 1
    return np.exp(2j * np.pi * step * np.outer(subcarriers, range(-steps, steps + 1))).astype(
        np.complex64
    ), step


def _refined(profile: np.ndarray, peak: int) -> float:
    before, top, after = (
        float(profile[peak - 1]),
        float(profile[peak]),
        float(profile[(peak + 1) % len(profile)]),
    )
    bend = 2 * top - before - after
    return peak + (max(-0.5, min(0.5, (after - before) / (2 * bend))) if bend > 0 else 0.0)


def estimate_channel(
    products: np.ndarray, subcarriers: np.ndarray, delay: float, rbs: tuple[int, ...]
) -> ChannelEstimate:
    """Return the response at each RB, given the products on some subcarriers and their delay in bodies.

    Each symbol may have a phase of its own. The response is smoothed as far as the products allow: Stein's
    unbiased estimate of the error picks the width. On a satellite's line of sight that is the whole band.
    """
    channels, symbols, pilots = products.shape
    aligned, sums = np.array(products, np.complex64, order="C"), np.zeros((channels, symbols), np.complex64)
    turns, means = np.zeros(symbols, np.complex64), np.zeros((channels, len(rbs)), np.complex64)
    count = symbols * pilots // len(rbs)
    noise = _align(aligned, subcarriers, delay, sums, turns, means) / (means.size * (count - 1))
    smoothers, freedoms = _smoothers(rbs)
    smooth = np.empty((len(freedoms), *means.shape), np.complex64)
    best, power = _smooth(means, smoothers, freedoms, 2 * noise / count * channels, smooth)
    response = smooth[best]
    snr = power / (noise + _TINY) - channels * float(freedoms[best]) / (count * len(rbs))
    return ChannelEstimate(response, max(noise, power / _MAX_SNR, _TINY), snr, turns)


def matched(grid: np.ndarray, subcarriers: np.ndarray, delay: float, response: np.ndarray) -> np.ndarray:
    """Return (symbols, subcarriers): elements times the channel's conjugate, with the channels summed.

    `grid` is (channels, symbols, subcarriers), with equally many subcarriers in each RB of `response`.
    """
    out = np.zeros(grid.shape[1:], np.complex64)
    _match(np.ascontiguousarray(grid), subcarriers, delay, response, out)
    return out


@kernel(fastmath=True)
def _align(
    products: np.ndarray,
    subcarriers: np.ndarray,
    delay: float,
    sums: np.ndarray,
    turns: np.ndarray,
    means: np.ndarray,
) -> float:
    """Find each symbol's phase against the strongest's, and each RB's mean. Return the scatter about it."""
    channels, symbols, pilots = products.shape
    for k in range(pilots):
        ramp = phasor(delay * subcarriers[k])
        for row in range(channels * symbols):
            products[row // symbols, row % symbols, k] *= ramp
            sums[row // symbols, row % symbols] += products[row // symbols, row % symbols, k]
    strongest, most = 0, 0.0
    for symbol in range(symbols):
        power = 0.0
        for channel in range(channels):
            power += abs(sums[channel, symbol]) ** 2
        if power > most:
            strongest, most = symbol, power
    for symbol in range(symbols):
        against = 0j
        for channel in range(channels):
            against += sums[channel, strongest].conjugate() * sums[channel, symbol]
        turns[symbol] = against * (1 / (abs(against) + _TINY))
    per_rb, scatter = pilots // means.shape[1], 0.0
    for channel in range(channels):
        for rb in range(means.shape[1]):
            total, power = 0j, 0.0
            for n in range(symbols * per_rb):
                value = (
                    products[channel, n // per_rb, rb * per_rb + n % per_rb] * turns[n // per_rb].conjugate()
                )
                total, power = total + value, power + float(value.real) ** 2 + float(value.imag) ** 2
            means[channel, rb] = total * (1 / (symbols * per_rb))
            scatter += max(power - abs(total) ** 2 / (symbols * per_rb), 0.0)
    return scatter


@kernel(fastmath=True)
def _smooth(
    means: np.ndarray, smoothers: np.ndarray, freedoms: np.ndarray, cost: float, out: np.ndarray
) -> tuple[int, float]:
    """Write the means as smoothed to each width. Return the best at this cost of a freedom, and its power."""
    best, least, best_power, rbs = 0, math.inf, 0.0, means.shape[1]
    for width in range(len(smoothers)):
        risk, power = cost * freedoms[width], 0.0
        for channel in range(len(means)):
            for rb in range(rbs):
                real = imag = np.float32(0)
                for other in range(rbs):
                    mean, weight = means[channel, other], smoothers[width, rb, other]
                    real, imag = real + weight * mean.real, imag + weight * mean.imag
                out[width, channel, rb] = value = complex(real, imag)
                error = value - means[channel, rb]
                risk += error.real * error.real + error.imag * error.imag
                power += real * real + imag * imag  # type: ignore[assignment]
        if risk < least:
            best, least, best_power = width, risk, power / rbs
    return best, best_power


@kernel(fastmath=True)
def _match(
    grid: np.ndarray, subcarriers: np.ndarray, delay: float, response: np.ndarray, out: np.ndarray
) -> None:
    per_rb = len(subcarriers) // response.shape[1]
    for k in range(len(subcarriers)):
        ramp = phasor(delay * subcarriers[k])
        for channel in range(len(grid)):
            weight = ramp * response[channel, k // per_rb].conjugate()
            for symbol in range(len(out)):
                out[symbol, k] += grid[channel, symbol, k] * weight


@lru_cache(maxsize=64)
def _smoothers(rbs: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return a matrix for each width, and its degrees of freedom."""
    apart = np.subtract.outer(rbs, rbs) / np.array(_SMOOTHING_RBS)[:, None, None]
    weights = np.exp(-0.5 * np.minimum(apart**2, 60))
    weights /= weights.sum(axis=2, keepdims=True)
    return weights.astype(np.float32), np.trace(weights, axis1=1, axis2=2)
