"""The gNB's samples as they reach the terminal by one path: delayed, stretched, shifted and scaled."""

import math
from typing import NamedTuple

import numpy as np

from ntnfix.ntn_core.kernels.jit import kernel
from ntnfix.ntn_core.kernels.tones import ZERO, phasor
from ntnfix.sim_source.gnb.downlink import Downlink
from ntnfix.sim_source.gnb.waveform import Tile, mix, phase_at, sent_at, value_at

# A windowed sinc, whose error is below -60 dB for a carrier that fills up to 83 % of the sampled band.
TAPS, _KAISER_BETA = 24, 6.2
_PHASES = 1024  # steps of the delay within a sample: 4 cm at 7.68 MS/s
_RUN = 256  # samples that share one delay, which under a low orbit changes by 0.006 of a sample meanwhile


class Relayed(NamedTuple):
    """What the gNB has sent from timestamp `first` to `end`."""

    ring: np.ndarray  # int16 (a power of two, 2), by timestamp
    first: int
    end: int
    origin: float  # the timestamp at which the transmit times of this second's carriers are zero
    scale: float  # makes a resource element of its SSB a tone of amplitude 1
    taps: np.ndarray


def interpolation_taps() -> np.ndarray:
    """Return a row for each phase. Row p gives the signal p / _PHASES after the sample under tap 11."""
    distance = np.arange(TAPS) - (TAPS // 2 - 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (2 * distance / TAPS) ** 2)) / np.i0(_KAISER_BETA)
    return (np.sinc(distance) * window).astype(np.float32)


@kernel()
def add_relayed(
    link: Downlink,
    carrier: np.void,
    relayed: Relayed,
    ticks_s: np.ndarray,
    tile: Tile,
    gains: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add the gNB's signal, in the satellite's best beam, to each channel of `out`."""
    rate_hz = link.sample_rate_hz
    amplitude = value_at(carrier["amplitude"][0], tile.start_s)[0]
    if amplitude * tile.gain < link.floor:
        return
    for first in range(tile.first, tile.end, _RUN):
        count = min(_RUN, tile.end - first)
        half = (count - 1) / 2
        middle_s = tile.start_s + (first + half) / rate_hz
        sent_s = sent_at(carrier, ticks_s, middle_s)[0] - carrier["beam_delay_s"][0]
        if _interpolate(relayed, relayed.origin + sent_s * rate_hz - half, count, work[0], work[1]):
            cycles, frequency_hz = phase_at(link, carrier, ticks_s, middle_s)
            cycles += carrier["beam_cycles"][0] - frequency_hz * half / rate_hz
            factor = amplitude * relayed.scale * phasor(cycles)
            mix(link, tile, work[1], ZERO, factor, frequency_hz / rate_hz, first, count, gains, work[0], out)


@kernel(fastmath=True)
def _interpolate(relayed: Relayed, timestamp: float, count: int, held: np.ndarray, out: np.ndarray) -> bool:
    """Write the signal from a fractional timestamp on. Return False instead for silence, which is usual."""
    whole = math.floor(timestamp)
    oldest, length, ring = whole - (TAPS // 2 - 1), count + TAPS - 1, relayed.ring
    if oldest < relayed.first or oldest + length > relayed.end:
        return False
    bits = 0
    for n in range(length):
        place = np.uint64(oldest + n & len(ring) - 1)
        held[0, n], held[1, n] = ring[place, 0], ring[place, 1]
        bits |= ring[place, 0] | ring[place, 1]
    if bits == 0:
        return False
    taps = relayed.taps[round((timestamp - whole) * _PHASES)]
    for part in range(2):
        summed = out[part]
        for n in range(count):
            summed[n] = 0.0
        for tap in range(TAPS):
            weight, samples = taps[tap], held[part][tap:]
            for n in range(count):
                summed[n] += weight * samples[n]
    return True
