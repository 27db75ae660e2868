"""A channel's delay, response and noise, from its reference signal.

*Products* are received DM-RS elements times the conjugates of those sent: (channels, symbols, pilots).
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

# Design choices. Noise exceeds 9 times its median power once in 500 elements. QPSK at the highest code rate
# needs 4 dB, so 10 dB loses nothing, and keeps an error of the model from making a soft bit certain.
_LOUD = 9.0
_MAX_SNR = 10.0
_OVERSAMPLING = 4  # of the delay, which leaves the band's edges within 23° and costs under 0.25 dB
_SMOOTHING_RBS = (1e4, 4.0, 1.5, 0.5)  # from a flat response to one that each RB has for itself
_TINY = 1e-30


class ChannelEstimate(NamedTuple):
    response: np.ndarray  # (channels, RBs)
    noise: float  # the power in one element of one channel
    snr: float  # per element, with the channels combined


def energy(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


def limited(elements: np.ndarray) -> np.ndarray:
    """Return elements at about unit power, with the few that a tone or a pulse has hit cut down to size."""
    sizes = np.abs(elements)
    heard = sizes[sizes > 0]
    if not len(heard):
        return elements
    usual = max(np.partition(heard, len(heard) // 2)[len(heard) // 2], _TINY)
    return elements * (1 / np.maximum(usual, sizes / np.float32(math.sqrt(_LOUD))))


def delay_profile(comb: np.ndarray) -> np.ndarray:
    """Return the power by delay, summed over the channels and symbols of (..., channels, symbols, pilots).

    The pilots are evenly spaced, with zeros for those not sent. The symbols may have any phases.
    """
    size = 1 << (_OVERSAMPLING * comb.shape[-1] * 3 // 4).bit_length()
    return energy(np.fft.ifft(comb, size, norm="forward")).sum(axis=(-3, -2))


def peak_delay(profile: np.ndarray, spacing: int, reach: float = 1.0) -> float:
    """Return the strongest path's delay in bodies, up to `reach`. Pilots are `spacing` subcarriers apart."""
    size = len(profile)
    steps = min(size // 2, math.ceil(reach * spacing * size))
    peak = int(np.concatenate([profile[-steps:], profile[: steps + 1]]).argmax()) - steps
    before, top, after = float(profile[peak - 1]), float(profile[peak]), float(profile[(peak + 1) % size])
    bend = 2 * top - before - after
    return (peak + (max(-0.5, min(0.5, (after - before) / (2 * bend))) if bend > 0 else 0.0)) / (
        spacing * size
    )


def undelay(delay: float, subcarriers: np.ndarray) -> np.ndarray:
    """Return the phasors that take a delay, in bodies, out of these subcarriers."""
    return np.exp(2j * np.pi * delay * subcarriers).astype(np.complex64)


def symbol_phasors(products: np.ndarray) -> np.ndarray:
    """Return each symbol's phase against the strongest symbol's, once the delay is out, or 0 if silent."""
    sums = products.sum(axis=2)
    against = sums[:, energy(sums).sum(axis=0).argmax()].conj() @ sums
    return against / (np.abs(against) + np.float32(_TINY))


def estimate_channel(products: np.ndarray, rbs: tuple[int, ...]) -> ChannelEstimate:
    """Return the response at each RB, given products whose delay and symbol phases are out.

    The response is smoothed as far as the products allow: Stein's unbiased estimate of the error picks the
    width. On a satellite's line of sight that is the whole band.
    """
    by_rb = products.reshape(*products.shape[:2], len(rbs), -1)
    count = by_rb.shape[1] * by_rb.shape[3]
    means = by_rb.sum(axis=(1, 3)) / count
    scatter = by_rb - means[:, None, :, None]
    noise = float(np.vdot(scatter, scatter).real) / (means.size * (count - 1))
    smoothers, freedoms = _smoothers(rbs)
    smooth = means @ smoothers
    risks = energy(smooth - means).sum(axis=(1, 2)) + 2 * noise / count * len(means) * freedoms
    best = int(risks.argmin())
    power = float(np.vdot(smooth[best], smooth[best]).real) / len(rbs)
    snr = power / (noise + _TINY) - len(means) * freedoms[best] / (count * len(rbs))
    return ChannelEstimate(smooth[best], max(noise, power / _MAX_SNR, _TINY), float(snr))


@lru_cache(maxsize=64)
def _smoothers(rbs: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return a matrix for each width, and its degrees of freedom."""
    apart = np.subtract.outer(rbs, rbs) / np.array(_SMOOTHING_RBS)[:, None, None]
    weights = np.exp(-0.5 * np.minimum(apart**2, 60))
    weights /= weights.sum(axis=1, keepdims=True)
    return weights.astype(np.complex64), np.trace(weights, axis1=1, axis2=2)
