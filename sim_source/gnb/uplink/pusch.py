"""The gNB's PUSCH receiver.

Like a real one it has a single FFT window for the slot, so a signal outside its prefix or off its frequency
interferes with itself. The channel is taken as one path, as a satellite's is, with its own gain in each hop.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.special

from ntnfix.ntn_core.nr.channels.pusch import Pusch
from ntnfix.ntn_core.nr.numerology import PREFIX_SHARE
from ntnfix.ntn_core.nr.sequences import qam_levels

_FALSE_ALARMS = 1e-3  # in empty slots. A false one only adds noise to the soft buffer.
_OVERSAMPLING = 8  # of delay and frequency: a parabola then finds the peak to under a thousandth of its width
_TRIALS_PER_CELL = 4  # a search between the cells of delay and frequency is worth about this many
_MAX_SNR = 1e3  # keeps the soft bits of a noiseless signal finite
_MAX_SOFT = 30.0  # well under the certainty of a filler bit


class HeardPusch(NamedTuple):
    block: bytes | None  # None unless the CRC holds
    present: bool  # its DM-RS stood out from the noise; if not, the next three are zero
    delay_s: float  # positive if late; it is found within a quarter of a symbol
    frequency_hz: float  # zero if each hop has only one DM-RS symbol
    snr: float  # of a data element
    soft: np.ndarray | None  # of this transmission and the earlier ones, to pass on as `earlier`


def receive_pusch(
    pusch: Pusch,
    samples: np.ndarray,
    sample_rate_hz: float,
    start_s: float = 0.0,
    centre_hz: float = 0.0,
    earlier: np.ndarray | None = None,
) -> HeardPusch:
    """Return what a grant's slot holds. The arguments mean what they do for `pusch.waveform`."""
    elements = pusch.demodulate(samples, sample_rate_hz, start_s, centre_hz)
    rows, sent = np.array(pusch.dmrs_rows), pusch.pilots().conj() / pusch.pilot_amplitude
    hops = [(hop, (rows >= hop.start) & (rows < hop.stop)) for hop, _ in pusch.hops]
    delay, turn, present = _find(elements[rows, ::2] * sent, rows, [own for _, own in hops])
    if not present:
        return HeardPusch(None, False, 0.0, 0.0, 0.0, earlier)

    symbols, subcarriers = np.arange(len(elements))[:, None], np.arange(elements.shape[1])
    elements = elements * np.exp(2j * np.pi * delay * subcarriers) * np.exp(-2j * np.pi * turn * symbols)
    products, gains = elements[rows, ::2] * sent, np.zeros((len(elements), 1), complex)
    for hop, own in hops:
        gains[hop] = products[own].mean()
    scatter, powers = products - gains[rows], np.abs(gains) ** 2
    noise = np.vdot(scatter, scatter).real / (scatter.size - len(hops)) * pusch.pilot_amplitude**2
    noise = max(noise, powers.mean() / _MAX_SNR)

    matched, mask = elements * gains.conj() / noise, pusch.data_mask()
    if pusch.transform_precoding:
        matched = scipy.fft.ifft(matched, norm="ortho")
    bits = _soft_bits(matched[mask], np.broadcast_to(powers / noise, mask.shape)[mask], pusch.order)
    soft = pusch.code.soft_buffer(np.where(pusch.scrambling(len(bits)), -bits, bits), pusch.rv, pusch.order)
    # An earlier transmission may have been another terminal's, so this one is also tried alone.
    block = pusch.code.decode(soft)
    if earlier is not None:
        soft = soft + earlier
        block = block or pusch.code.decode(soft)
    frequency_hz = turn * pusch.scs_hz / (1 + PREFIX_SHARE)
    return HeardPusch(block, True, delay / pusch.scs_hz, frequency_hz, float(powers.mean() / noise), soft)


def _find(products: np.ndarray, rows: np.ndarray, hops: list[np.ndarray]) -> tuple[float, float, bool]:
    """Return the likeliest delay in bodies and turn in cycles a symbol, and whether there is a signal."""
    energy = np.vdot(products, products).real
    gap = max(np.diff(rows[own]).max(initial=0) for own in hops)
    cells = max(np.count_nonzero(own) for own in hops)
    turns = scipy.fft.fftfreq(_OVERSAMPLING * cells, gap) if gap else np.zeros(1)
    by_delay = scipy.fft.ifft(products, _OVERSAMPLING * products.shape[1], norm="forward")
    surface = np.zeros((len(turns), by_delay.shape[1]))
    for own in hops:
        sums = np.exp(-2j * np.pi * np.outer(turns, rows[own])) @ by_delay[own]
        surface += (sums.real**2 + sums.imag**2) / products[own].size
    i, j = divmod(int(surface.argmax()), surface.shape[1])
    # At one delay and frequency, noise gives a share of the energy that follows a beta distribution.
    chance = _FALSE_ALARMS / (_TRIALS_PER_CELL * cells * products.shape[1])
    needed = 1 - scipy.special.betaincinv(products.size - len(hops), len(hops), chance)
    turn = _peak(surface[:, j], i) / gap if gap else 0.0
    return _peak(surface[i], j) / 2, float(turn), bool(surface[i, j] > needed * energy)


def _peak(circle: np.ndarray, index: int) -> float:
    """Return where a parabola puts a periodic function's peak, from −1/2 to 1/2 of the period."""
    before, top, after = circle.take([index - 1, index, index + 1], mode="wrap").tolist()
    bend = 2 * top - before - after
    return math.remainder((index + ((after - before) / (2 * bend) if bend > 0 else 0.0)) / len(circle), 1)


def _soft_bits(matched: np.ndarray, snrs: np.ndarray, order: int) -> np.ndarray:
    """Return max-log ratios, given each symbol times its SNR. A symbol's bits alternate between its axes."""
    levels, per_axis = qam_levels(order), order // 2
    axes = np.stack([matched.real, matched.imag], axis=1)
    scores = 2 * levels[:, None, None] * axes - (levels**2)[:, None, None] * snrs[:, None]
    ones = [(np.arange(len(levels)) >> bit & 1).astype(bool) for bit in reversed(range(per_axis))]
    ratios = np.stack([scores[~one].max(axis=0) - scores[one].max(axis=0) for one in ones], axis=1)
    return ratios.ravel().clip(-_MAX_SOFT, _MAX_SOFT)
