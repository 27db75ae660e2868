"""Fitting a block's delay, frequency and channel to demodulated grids.

Grids are (looks, 4, 240). A look is one channel of one block: the looks share delay and frequency, and each
has a gain and phase of its own. `sent` holds the elements that are known, and zero elsewhere.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ntnfix.ntn_core.nr.channels.ssb import SYNC_SUBCARRIERS
from ntnfix.ntn_core.nr.numerology import SSB_SUBCARRIERS, SSB_SYMBOLS
from ntnfix.rx.acquisition.ofdm import SUBCARRIERS, SYMBOL_BODIES, Alignment
from ntnfix.rx.acquisition.thresholds import score_of

_SYMBOLS = np.arange(SSB_SYMBOLS)
_DELAYS = np.linspace(-1.6, 1.6, 9) / 256  # in bodies: the first stages are good to about a sample
_TURNS = np.arange(24) / 24
_DELAY_PHASORS = np.exp(2j * np.pi * np.outer(SUBCARRIERS, _DELAYS)).astype(np.complex64)
_TURN_PHASORS = np.exp(2j * np.pi * np.outer(_TURNS, _SYMBOLS)).astype(np.complex64)
_SMOOTHING = 8  # subcarriers, to either side
_LOUD_SYMBOL = 3.0  # above the block's usual power; a boosted PSS stays under it
_MAX_SNR = 1e8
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


def _energy(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


def quieten(grids: np.ndarray) -> None:
    """Turn down any symbol that a pulse has hit, in both halves of what `demodulate` returned."""
    powers = _energy(grids[0, :, :, SYNC_SUBCARRIERS]).sum(axis=2) + _TINY
    usual = np.sort(powers, axis=1)[:, 1:2]
    loud = powers > _LOUD_SYMBOL * usual
    if loud.any():
        grids *= np.where(loud, usual / powers, 1)[:, :, None]


def coarse_fit(grids: np.ndarray, pilots: np.ndarray) -> tuple[int, float, float]:
    """Return the best of the eight pilot grids, with the delay (bodies) and turn that remain."""
    products = grids * pilots.conj()[:, None]
    by_delay = (products.reshape(-1, SSB_SUBCARRIERS) @ _DELAY_PHASORS).reshape(*products.shape[:3], -1)
    powers = _energy(_TURN_PHASORS @ by_delay).sum(axis=1)
    index, turn, delay = np.unravel_index(powers.argmax(), powers.shape)
    return int(index), float(_DELAYS[delay]), float(_TURNS[turn])


def undo(grids: np.ndarray, delay: float, turn: float) -> np.ndarray:
    """Return the grids as if they had been demodulated that much later, and with that much more turn."""
    phasors = np.outer(np.exp(2j * np.pi * turn * _SYMBOLS), np.exp(2j * np.pi * delay * SUBCARRIERS))
    return grids * phasors.astype(np.complex64)


def match(grids: np.ndarray, sent: np.ndarray) -> Match:
    known = _energy(sent)
    sums = (grids * sent.conj()).sum(axis=2).astype(np.complex128)
    energies = (_energy(grids) * known).sum(axis=(0, 2), dtype=np.float64)
    counts = np.broadcast_to(known, grids.shape)[0].sum(axis=1)

    def share(symbols: slice) -> float:
        explained = _energy(sums[:, symbols].sum(axis=1)).sum()
        return float(explained / (counts[symbols].sum() * energies[symbols].sum() + _TINY))

    rest = share(slice(1, None))
    whole = score_of(share(slice(None)), len(grids) * float(counts.sum()))
    return Match(whole, share(slice(1)), rest, score_of(rest, len(grids) * float(counts[1:].sum())))


def data_agreement(grids: np.ndarray, pilots: np.ndarray, sent: np.ndarray) -> float:
    """Return the gain of the PBCH's data over that of the pilots: 1 if `sent` is right, and 0 if not."""
    known, data = (
        (grids * part.conj()).sum(axis=(1, 2)) / _energy(part).sum() for part in (pilots, sent - pilots)
    )
    return float(np.vdot(known, data).real / (_energy(known).sum() + _TINY))


@cache
def _smoothers() -> tuple[np.ndarray, np.ndarray]:
    weights = np.maximum(0, 1 - np.abs(SUBCARRIERS[:, None] - SUBCARRIERS) / _SMOOTHING).astype(np.float32)
    return weights, weights**2


def estimate_channel(grids: np.ndarray, sent: np.ndarray) -> Channel:
    """Return a response that is flat unless the grids show otherwise. The PSS, maybe boosted, is left out."""
    weights, squares = _smoothers()
    products = grids[:, 1:] * sent[..., 1:, :].conj()
    known = np.broadcast_to(_energy(sent), grids.shape)[0, 1:]
    counts, sums = known.sum(axis=0), products.sum(axis=1)
    reach = np.maximum(weights @ counts, 1e-3)
    smooth = (sums.real @ weights + 1j * (sums.imag @ weights)) / reach
    leak = (squares @ counts) / reach**2  # the share of the noise's power that is left in `smooth`
    freedom = len(grids) * (counts @ (1 - 2 / reach + leak))
    noise = (_energy(products - smooth[:, None]) * known).sum() / freedom + _TINY
    flat = sums.sum(axis=1, keepdims=True) / counts.sum()
    ripple = _energy(smooth - flat).mean(axis=0) @ counts + _TINY
    trust = max(0.0, 1 - noise * (leak @ counts) / ripple)
    signal = _energy(flat).mean() + trust * ripple / counts.sum()
    return Channel(flat + np.float32(trust) * (smooth - flat), float(np.clip(signal / noise, 1e-3, _MAX_SNR)))


def improve(
    at: Alignment, both: np.ndarray, sent: np.ndarray, response: np.ndarray, body: float
) -> Alignment:
    """Return the alignment after one Newton step; `both` is what `demodulate` gave at `at`."""
    known = np.broadcast_to(_energy(sent), both[0].shape)[0]
    products, timed = both * sent.conj()

    # The delay is that of the strongest path, so it is fitted with a flat response.
    counts, sums = known.sum(axis=0), products.sum(axis=1)
    arms = SUBCARRIERS - counts @ SUBCARRIERS / counts.sum()
    level, slope, bend = sums.sum(axis=1), sums @ arms, sums @ arms**2
    expected = _energy(level).sum() * (counts @ arms**2) / counts.sum()
    curvature = max((bend * level.conj()).real.sum() - _energy(slope).sum(), 0.5 * expected) + _TINY
    delay = -(slope * level.conj()).imag.sum() / curvature / (2 * np.pi)

    matched = (products * response.conj()[:, None]).sum(axis=0)
    weights = known * _energy(response).sum(axis=0)
    lags = _SYMBOLS[:, None] - _SYMBOLS @ known / np.maximum(counts, 1)
    step = (matched.imag * lags).sum() / ((weights * lags**2).sum() + _TINY) / (2 * np.pi)
    within = (timed * response.conj()[:, None]).sum() / (matched.sum() + _TINY)
    cfo = np.clip(12 * within.imag / (2 * np.pi), -0.5, 0.5)
    return Alignment(
        float(at.start + delay * body), float(at.cfo + cfo), float(at.turn - step + cfo * SYMBOL_BODIES)
    )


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
