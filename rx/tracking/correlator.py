"""Measures one block against its pilot: delay, frequency, phase and signal-to-noise ratio.

Delays are in *chips* of 1/256 of a symbol's body, which is one sample at 256 samples a symbol. A block's
*energy* is Es/N0 summed over the pilot's elements; noise alone gives 1 on average, exponentially spread.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ntnfix.ntn_core.kernels.jit import kernel, subroutine
from ntnfix.ntn_core.nr.numerology import PREFIX_SHARE, SSB_SYMBOLS
from ntnfix.rx.tracking.demodulator import BINS, ELEMENTS, TONES, demodulate, phasor
from ntnfix.rx.tracking.structs import BANDS, PilotLayout

REACH_CHIPS = 7.0  # how far a block may lie from where it was demodulated: within half a prefix
_SCAN_STEP_CHIPS = 0.5  # the peak is then at most a quarter of a chip away, which costs 0.8 dB
_SETTLED_CHIPS = 0.02  # Fisher scoring converges so fast that a step this small leaves almost no error
_MAX_STEPS = 5  # of at most 0.3 chips, which covers the main peak
_LEAST_SHARE_OF_REFERENCE = 0.8  # another codeword differs in more than a tenth of its bits
_LEAST_SHARE_OF_SYNC = 0.3  # allows for a stronger PSS, and for filters that dim the band's edges
_MIN_NOISE_SHARE = 1e-5  # float32 resolves no more

_F = np.float32


class CorrelatorBuffers(NamedTuple):
    grid: np.ndarray  # the pilot of the block in hand
    pilot: np.ndarray  # the same memory, as float32
    spectrum: np.ndarray
    products: np.ndarray  # each element times the conjugate of what was expected there
    folded: np.ndarray  # the products, summed over the symbols
    last_hit: np.ndarray  # `folded` of the last block received, for display
    firsts: np.ndarray
    symbols: np.ndarray  # each symbol's correlation, band by band


def make_scratch() -> CorrelatorBuffers:
    grid = np.zeros((SSB_SYMBOLS, BINS), np.complex64)
    spectrum, products, folded = (np.zeros(2 * size, np.float32) for size in (ELEMENTS, ELEMENTS, BINS))
    firsts, symbols = np.zeros(SSB_SYMBOLS, np.int64), np.zeros((BANDS, SSB_SYMBOLS), np.complex128)
    return CorrelatorBuffers(
        grid, grid.view(np.float32).ravel(), spectrum, products, folded, folded.copy(), firsts, symbols
    )


class Guess(NamedTuple):
    """Where a block is expected."""

    middle: float  # the sample at which its third symbol's prefix begins
    body_samples: float  # the sample rate over the subcarrier spacing
    dilation: float  # the delay's rate of change
    shift: float  # its centre's frequency, in cycles a sample
    turn_cycles: float  # from one symbol to the next, by the transmitter's upconversion


class Measurement(NamedTuple):
    lag_chips: float  # positive when the block is later than guessed
    turn_cycles: float  # the frequency left over, in cycles a symbol
    amplitude: complex  # of one element, with its phase at the guessed middle
    noise: float  # the power in one element
    floor: float  # the same without the signal's own echoes
    energy: float
    agreement: float  # in sigmas; negative when the PBCH's data are not those of the pilot


@subroutine
def _body_start(guess: Guess, symbol: int) -> float:
    center = guess.body_samples * ((symbol - 2) * (1 + PREFIX_SHARE) + PREFIX_SHARE + 0.5)
    return guess.middle + center * (1 + guess.dilation) - 0.5 * guess.body_samples


@kernel(fastmath=True)
def despread(
    iq: np.ndarray, guess: Guess, matrix: np.ndarray, layout: PilotLayout, scratch: CorrelatorBuffers
) -> bool:
    """Fill `scratch.products` and `scratch.folded`. Return False if the block is not wholly inside `iq`."""
    firsts, spectrum, products, folded = scratch.firsts, scratch.spectrum, scratch.products, scratch.folded
    for symbol in range(SSB_SYMBOLS):
        firsts[symbol] = math.floor(_body_start(guess, symbol) - 0.5 * PREFIX_SHARE * guess.body_samples)
    if firsts[0] < 0 or 2 * (firsts[SSB_SYMBOLS - 1] + matrix.shape[2]) > len(iq):
        return False
    demodulate(iq, firsts, guess.shift, matrix, spectrum, products)
    pilot, used = scratch.pilot, layout.used
    for symbol in range(SSB_SYMBOLS):
        slope = _F((_body_start(guess, symbol) - firsts[symbol]) / guess.body_samples)
        cycles = symbol * guess.turn_cycles - guess.shift * (firsts[symbol] - guess.middle)
        turn = _F(cycles - math.floor(cycles))
        for tone in range(BINS):
            i = symbol * BINS + tone
            cos, sin = phasor(turn + slope * TONES[tone])
            real = spectrum[i] * pilot[2 * i] + spectrum[ELEMENTS + i] * pilot[2 * i + 1]
            imag = spectrum[ELEMENTS + i] * pilot[2 * i] - spectrum[i] * pilot[2 * i + 1]
            products[i] = used[i] * (real * cos - imag * sin)
            products[ELEMENTS + i] = used[i] * (real * sin + imag * cos)
    for part in range(2):
        for tone in range(BINS):
            i = part * ELEMENTS + tone
            first_half = products[i] + products[i + BINS]
            folded[part * BINS + tone] = first_half + products[i + 2 * BINS] + products[i + 3 * BINS]
    return True


@kernel(fastmath=True)
def correlation(folded: np.ndarray, lag_chips: float) -> tuple[complex, complex]:
    """Return the correlation at a lag, and its first moment over the subcarriers."""
    slope = _F(lag_chips / BINS)
    real = imag = real_moment = imag_moment = _F(0)
    for tone in range(BINS):
        cos, sin = phasor(slope * TONES[tone])
        x, y = folded[tone] * cos - folded[BINS + tone] * sin, folded[tone] * sin + folded[BINS + tone] * cos
        real += x
        imag += y
        real_moment += x * TONES[tone]
        imag_moment += y * TONES[tone]
    return complex(np.float64(real), imag), complex(np.float64(real_moment), imag_moment)


@subroutine
def power(value: complex) -> float:
    return value.real**2 + value.imag**2


@kernel()
def strongest_lag(folded: np.ndarray, reach_chips: float) -> tuple[float, float]:
    """Return the lag on a coarse grid where the correlation is greatest, and its power there."""
    best_chips = best_power = 0.0
    steps = int(reach_chips / _SCAN_STEP_CHIPS)
    for step in range(-steps, steps + 1):
        found = power(correlation(folded, step * _SCAN_STEP_CHIPS)[0])
        if found > best_power:
            best_chips, best_power = step * _SCAN_STEP_CHIPS, found
    return best_chips, best_power


@subroutine
def _peak_lag(folded: np.ndarray, layout: PilotLayout, lag_chips: float) -> float:
    """The delay discriminator: climb the correlation's peak by Fisher scoring."""
    for _ in range(_MAX_STEPS):
        total, moment = correlation(folded, lag_chips)
        slope = (moment * total.conjugate()).imag / (power(total) + 1e-300)
        step = min(max(-slope * BINS / (2 * math.pi * layout.tone_variance), -0.3), 0.3)
        lag_chips += step
        if abs(step) < _SETTLED_CHIPS:
            break
    return lag_chips


@subroutine
def _peak_turn(symbols: np.ndarray, layout: PilotLayout) -> float:
    """The one-block frequency discriminator: the turn from symbol to symbol, in cycles.

    Each band has a phase of its own. The symbols do not all fill the same subcarriers, so with one phase for
    both, an echo would pass for hundreds of hertz. This costs 3 % more noise.
    """
    turn_rad = 0.0
    for _ in range(2):
        step, slope, curvature = cmath.rect(1.0, -turn_rad), 0.0, 1e-300
        for band in range(BANDS):
            back, total, moment = 1 + 0j, 0j, 0j
            for symbol in range(SSB_SYMBOLS):
                total += symbols[band, symbol] * back
                moment += symbol * symbols[band, symbol] * back
                back *= step
            weight = 1 / max(layout.per_band[band], 1.0)
            slope += weight * (moment * total.conjugate()).imag
            curvature += weight * layout.band_symbol_variance[band] * power(total)
        turn_rad += min(max(slope / curvature, -0.7), 0.7)
    return turn_rad / (2 * math.pi)


@kernel(fastmath=True)
def measure(scratch: CorrelatorBuffers, layout: PilotLayout, near_chips: float) -> Measurement:
    """Measure the peak that lies within half a chip of `near_chips`, after `despread`."""
    lag_chips = _peak_lag(scratch.folded, layout, near_chips)
    products, reference, data, central = scratch.products, layout.reference, layout.data, layout.central
    slope = _F(lag_chips / BINS)
    total = reference_sum = data_sum = 0j
    received = unexplained = 0.0
    for symbol in range(SSB_SYMBOLS):
        real = imag = squares = reference_real = reference_imag = data_real = data_imag = _F(0)
        central_real = central_imag = _F(0)
        for tone in range(BINS):
            i = symbol * BINS + tone
            cos, sin = phasor(slope * TONES[tone])
            x, y = (
                products[i] * cos - products[ELEMENTS + i] * sin,
                products[i] * sin + products[ELEMENTS + i] * cos,
            )
            real += x
            imag += y
            squares += x * x + y * y
            reference_real += x * reference[i]
            reference_imag += y * reference[i]
            data_real += x * data[i]
            data_imag += y * data[i]
            central_real += x * central[tone]
            central_imag += y * central[tone]
        found, middle = complex(np.float64(real), imag), complex(np.float64(central_real), central_imag)
        scratch.symbols[0, symbol], scratch.symbols[1, symbol] = middle, found - middle
        total += found
        reference_sum += complex(reference_real, reference_imag)
        data_sum += complex(data_real, data_imag)
        received += float(squares)
        # Each symbol has its own gain here, so that neither a stronger PSS nor phase noise counts as noise.
        unexplained += float(squares) - power(found) / max(layout.per_symbol[symbol], 1.0)
    noise = max(unexplained, _MIN_NOISE_SHARE * received, 1e-300) / (layout.elements - SSB_SYMBOLS)
    energy = power(total) / (layout.elements * noise)
    agreement = _agreement(layout, reference_sum, data_sum, total, noise)
    turn_cycles = _peak_turn(scratch.symbols, layout)
    floor = min(noise, _noise_beside_echoes(scratch.folded, layout, received))
    return Measurement(lag_chips, turn_cycles, total * (1 / layout.elements), noise, floor, energy, agreement)


@kernel(fastmath=True)
def _noise_beside_echoes(folded: np.ndarray, layout: PilotLayout, received: float) -> float:
    """Return the power in one element that is left when each subcarrier has its own gain."""
    explained = _F(0)
    for tone in range(BINS):
        real, imag = folded[tone], folded[BINS + tone]
        explained += (real * real + imag * imag) * layout.tone_share[tone]
    left = max(received - float(explained), _MIN_NOISE_SHARE * received, 1e-300)
    return left / (layout.elements - layout.tones)


@subroutine
def _agreement(
    layout: PilotLayout, reference_sum: complex, data_sum: complex, total: complex, noise: float
) -> float:
    """Hold the data against what needs no MIB.

    The reference signal shares their subcarriers, and shows up another frame or MIB. PSS and SSS show up
    another SSB index, for which the reference signal fails too.
    """
    if layout.data_elements == 0:
        return 0.0
    sync_elements = layout.elements - layout.data_elements - layout.reference_elements
    least = np.inf
    for witness, elements, share in (
        (reference_sum, layout.reference_elements, _LEAST_SHARE_OF_REFERENCE),
        (total - reference_sum - data_sum, sync_elements, _LEAST_SHARE_OF_SYNC),
    ):
        surplus = data_sum * (1 / layout.data_elements) - witness * (share / elements)
        variance = 0.5 * noise * (1 / layout.data_elements + share**2 / elements)
        least = min(least, (surplus * total.conjugate()).real / math.sqrt(power(total) * variance + 1e-300))
    return least


@subroutine
def lag_variance_chips2(layout: PilotLayout, energy: float) -> float:
    """Return the Cramér-Rao bound on one block's delay."""
    return (BINS / (2 * math.pi)) ** 2 / (2 * max(energy, 1.0) * layout.tone_variance)


@subroutine
def turn_variance_cycles2(layout: PilotLayout, energy: float) -> float:
    """Return the Cramér-Rao bound on one block's turn from symbol to symbol."""
    return 1 / ((2 * math.pi) ** 2 * 2 * max(energy, 1.0) * layout.symbol_variance)
