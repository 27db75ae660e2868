"""Following a weak candidate through the other frames of a long window.

No dense map is accumulated. At the levels in question, one block in two is still among the candidates,
with the right cell and frequency, and two of them that agree stand out. From each of the best, the PSS and
SSS of that one cell are summed along every line in time that a period and a drift allow.
"""

import math
from typing import NamedTuple

import numpy as np

from ntnfix.ntn_core.nr.channels.ssb import SSS_SYMBOL
from ntnfix.ntn_core.nr.sequences import pss_sequence, sss_sequence
from ntnfix.rx.acquisition.baseband import BLOCK, BODY, SYMBOL, Baseband
from ntnfix.rx.acquisition.pss import sync_symbol
from ntnfix.rx.acquisition.thresholds import threshold

MAX_FRAMES = 16  # to either side of the candidate
LINES = 10_000  # a bound on the periods and drifts tried from one candidate
_MAX_DRIFT = 60e-6  # a low orbit's service and feeder links together, and the sampler's error
_PERIODS = (1, 2, 4, 8)  # in frames. Blocks 5 ms apart make two trains
_PROBABILITY = 1e-2  # that noise makes a line worth the last stage
_NEIGHBOURS = 4
_PARTNER_COST = 11.0  # the score that the best of some 10,000 places for a partner has by chance
_SSS_LAG = SSS_SYMBOL * SYMBOL


class Train(NamedTuple):
    """Blocks on one line. Both arrays count from the middle block, so that most share its SFN's top bits."""

    start: float  # in baseband samples, as are the delays
    delays: np.ndarray
    frames: np.ndarray


def rank_seeds(candidates: np.ndarray, frame: float) -> np.ndarray:
    """Return the candidates, best first, now counting the best that agrees with each in another frame."""
    ordered = candidates[np.argsort(candidates["pci"] + candidates["start"] / frame % 1)]
    support = np.zeros(len(ordered))
    for gap in range(1, _NEIGHBOURS + 1):
        a, b = ordered[:-gap], ordered[gap:]
        frames = np.abs(a["start"] - b["start"]) / frame
        in_step = (np.abs(frames - np.rint(frames)) < _MAX_DRIFT * frames) & (frames > 0.5)
        pairs = np.flatnonzero(in_step & (a["pci"] == b["pci"]) & (np.abs(a["row"] - b["row"]) <= 0.5))
        for one, other in ((pairs, pairs + gap), (pairs + gap, pairs)):
            support[one] = np.maximum(support[one], ordered["score"][other] - _PARTNER_COST)
    return ordered[np.argsort(-ordered["score"] - support)]


def follow(band: Baseband, candidate: np.void, frame: float) -> Train | None:
    """Return the train to which a candidate belongs, if any; `frame` is 10 ms in baseband samples."""
    start, (channels, length) = int(candidate["start"]), band.samples.shape
    first, last = -min(int(start / frame), MAX_FRAMES), min(int((length - BLOCK - start) / frame), MAX_FRAMES)
    frames = np.arange(first, last + 1)
    if len(frames) < 2:
        return None
    farthest = max(-first, last)
    reach = math.ceil(_MAX_DRIFT * frame * farthest) + 1
    nominal = start + np.rint(frames * frame).astype(np.int64)
    powers = _sync_powers(band, nominal - reach, 2 * reach + 1, candidate)

    drifts = np.arange(-2 * reach + 2, 2 * reach - 1) / (2 * farthest)  # samples a frame
    lags = np.rint(np.outer(drifts, frames) + np.array([-0.7, 0, 0.7])[:, None, None]).astype(np.int64)
    along = powers[np.arange(len(frames)), reach + lags.reshape(-1, len(frames))]
    best, margin = None, 0.0
    for period in _PERIODS:
        # The candidate was picked for being strong, so it is no evidence.
        others = (frames % period == 0) & (frames != 0)
        if not others.any():
            continue
        sums = along[:, others].sum(axis=1)
        needed = threshold(_PROBABILITY / (len(along) * len(_PERIODS)), 2 * channels * int(others.sum()))
        if sums.max() - needed > margin:
            best, margin = (period, int(sums.argmax())), sums.max() - needed
    if best is None:
        return None
    period, line = best
    members = frames[frames % period == 0]
    spacing, middle = frame + drifts[line % len(drifts)], members[len(members) // 2]
    shift = 0.7 * (line // len(drifts) - 1)
    return Train(start + shift + middle * spacing, (members - middle) * spacing, members - middle)


def _sync_powers(band: Baseband, firsts: np.ndarray, lags: int, candidate: np.void) -> np.ndarray:
    """Return (frames, lags): the PSS's and SSS's correlation powers, each in units of its own noise."""
    size = 1 << (lags + SYMBOL).bit_length()
    pci, times = int(candidate["pci"]), np.arange(SYMBOL)
    symbols = np.array([sync_symbol(pss_sequence(pci % 3)), sync_symbol(sss_sequence(pci))])
    templates = np.fft.fft(symbols * np.exp(2j * np.pi * candidate["row"] * times / BODY), size)
    places = firsts[:, None, None] + np.array([0, _SSS_LAG])[:, None] + np.arange(size)
    products = np.fft.fft(band.samples.take(places, axis=1, mode="clip")) * templates.conj().astype(
        np.complex64
    )
    powers = np.abs(np.fft.ifft(products)) ** 2
    return (powers[..., :lags] / (powers.mean(axis=-1, keepdims=True) + 1e-30)).sum(axis=(0, 2))
