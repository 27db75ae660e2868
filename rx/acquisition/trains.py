"""Following a weak candidate through the other frames of a long window.

No dense map is accumulated. At the levels in question, one block in two is still among the candidates,
with the right cell and frequency, and two of them that agree stand out. From each of the best, the PSS and
SSS of that one cell are summed along every line in time that a period and a drift allow.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from ntnfix.ntn_core.kernels.jit import kernel
from ntnfix.ntn_core.nr.channels.ssb import SSS_SYMBOL
from ntnfix.ntn_core.nr.sequences import pss_sequence, sss_sequence
from ntnfix.rx.acquisition.baseband import BLOCK, BODY, SYMBOL, Baseband
from ntnfix.rx.acquisition.pss import sync_symbol
from ntnfix.rx.acquisition.thresholds import threshold

MAX_FRAMES = 16  # to either side of the candidate
LINES = 10_000  # a bound on the periods and drifts tried from one candidate
_MAX_DRIFT = 60e-6  # a low orbit's service and feeder links together, and the sampler's error
_PERIODS = (1, 2, 4, 8)  # in frames. Blocks 5 ms apart make two trains
_SHIFTS = (-0.7, 0.0, 0.7)  # samples: the candidate's own start is good to about one
_PROBABILITY = 1e-2  # that noise makes a line worth the last stage
_NEIGHBOURS = 4  # in order of cell and time within the frame; one block gives up to four candidates
_PARTNER_COST = 11.0  # the score that the best of some 10,000 places for a partner has by chance
_SSS_LAG = SSS_SYMBOL * SYMBOL


class Train(NamedTuple):
    """Blocks on one line. Both arrays count from the middle block, so that most share its SFN's top bits."""

    start: float  # in baseband samples, as are the delays
    delays: np.ndarray
    frames: np.ndarray


def rank_seeds(candidates: np.ndarray, frame: float, most: int) -> np.ndarray:
    """Return the best candidates in order, counting also the best that agrees with each in another frame."""
    order = np.argsort(candidates["pci"] + candidates["start"] / frame % 1)
    starts, scores = candidates["start"][order], candidates["score"][order]
    support = np.zeros(len(order))
    for gap in range(1, _NEIGHBOURS + 1):
        frames = np.abs(starts[gap:] - starts[:-gap]) / frame
        pairs = np.flatnonzero((np.abs(frames - np.rint(frames)) < _MAX_DRIFT * frames) & (frames > 0.5))
        a, b = candidates.take(order[pairs]), candidates.take(order[pairs + gap])
        pairs = pairs[(a["pci"] == b["pci"]) & (np.abs(a["row"] - b["row"]) <= 0.5)]
        for one, other in ((pairs, pairs + gap), (pairs + gap, pairs)):
            support[one] = np.maximum(support[one], scores[other] - _PARTNER_COST)
    ranks = -scores - support
    best = np.argpartition(ranks, most)[:most] if most < len(ranks) else np.arange(len(ranks))
    return candidates.take(order[best[np.argsort(ranks[best])]])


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
    sums = np.zeros((len(_PERIODS), len(_SHIFTS) * len(drifts)), np.float32)
    _sum_lines(powers, first, drifts, sums)
    best, margin = None, 0.0
    for period, along in zip(_PERIODS, sums, strict=True):
        if not (others := last // period + -first // period):
            continue
        needed = threshold(_PROBABILITY / sums.size, 2 * channels * others)
        if along.max() - needed > margin:
            best, margin = (period, int(along.argmax())), along.max() - needed
    if best is None:
        return None
    period, line = best
    members = frames[frames % period == 0]
    spacing, middle = frame + drifts[line % len(drifts)], members[len(members) // 2]
    shift = _SHIFTS[line // len(drifts)]
    return Train(start + shift + middle * spacing, (members - middle) * spacing, members - middle)


@kernel()
def _sum_lines(powers: np.ndarray, first_frame: int, drifts: np.ndarray, sums: np.ndarray) -> None:
    """Sum the powers along each line for each period, without the candidate, which was picked as strong."""
    reach = powers.shape[1] // 2
    for row in range(len(powers)):
        frame = first_frame + row
        for period in range(len(_PERIODS)):
            for shift in range(len(_SHIFTS) if frame and frame % _PERIODS[period] == 0 else 0):
                middle, lines = reach + _SHIFTS[shift] + 0.5, sums[period, shift * len(drifts) :]
                for line in range(len(drifts)):
                    lines[line] += powers[row, np.uint64(middle + drifts[line] * frame)]


def _sync_powers(band: Baseband, firsts: np.ndarray, lags: int, candidate: np.void) -> np.ndarray:
    """Return (frames, lags): the PSS's and SSS's correlation powers, each in units of its own noise."""
    size = 1 << (lags + SYMBOL).bit_length()
    pci = int(candidate["pci"])
    symbols = sync_symbol(np.array([pss_sequence(pci % 3), sss_sequence(pci)]))
    templates = np.fft.fft(symbols * np.exp(2j * np.pi * candidate["row"] / BODY * np.arange(SYMBOL)), size)
    stretches = np.zeros((len(firsts), len(band.samples), 2, size), np.complex64)
    for (frame, first), symbol in product(enumerate(firsts.tolist()), range(2)):
        start = first + symbol * _SSS_LAG
        held, skip = band.samples[:, max(start, 0) : max(start + size, 0)], max(-start, 0)
        stretches[frame, :, symbol, skip : skip + held.shape[1]] = held
    spectra = np.fft.fft(stretches, norm="ortho")  # without a norm, NumPy works in double precision
    matched = np.fft.ifft(spectra * templates.conj().astype(np.complex64), norm="ortho")
    noise = np.vecdot(matched, matched).real / size + np.float32(1e-30)
    return (np.abs(matched[..., :lags]) ** 2 / noise[..., None]).sum(axis=(1, 2))
