"""How often the blind search finds a cell, how often it could, and how often it invents one.

The functions take and return plain numbers, one point of a curve at a time. SNR is per resource element.
"""

import math
from dataclasses import dataclass

import numpy as np

from ntnfix.ntn_core.constants import FRAME_S
from ntnfix.ntn_core.nr import numerology
from ntnfix.ntn_core.nr.channels.pbch import PAYLOAD_BITS, Pbch
from ntnfix.ntn_core.nr.channels.ssb import USED_ELEMENTS, ssb_grid, ssb_waveform
from ntnfix.ntn_core.nr.sequences import CELLS
from ntnfix.rx.acquisition.searcher import FALSE_ALARM_PROBABILITY, Detection, Searcher
from ntnfix.rx.decoding.mib import advanced

SAMPLE_RATE_HZ = 30.72e6
CARRIER_HZ = 20004.96e6
MAX_DOPPLER_HZ = 480e3
PERIOD_S = 0.02
_CASE = numerology.CASES["D"]
_LTE_BODY, _LTE_SUBCARRIERS = 2048, 1200


@dataclass(frozen=True, slots=True)
class SentBlock:
    """One block as it arrives."""

    pci: int
    pbch: Pbch
    start_sample: float
    cfo_hz: float
    snr_db: float  # against noise of unit power


def noise(rng: np.random.Generator, count: int) -> np.ndarray:
    """Return white complex64 noise of unit power."""
    return (rng.standard_normal(2 * count, np.float32) * np.float32(math.sqrt(0.5))).view(np.complex64)


def add_block(
    samples: np.ndarray,
    block: SentBlock,
    case: numerology.Case = _CASE,
    sample_rate_hz: float = SAMPLE_RATE_HZ,
    center_frequency_hz: float = CARRIER_HZ,
    ssb_offset_hz: float = 0.0,
    gain: complex = 1.0,
) -> None:
    """Add a block's exact waveform, less the subcarriers that an ideal anti-alias filter would stop."""
    first = max(0, math.ceil(block.start_sample))
    end = min(len(samples), math.ceil(block.start_sample + numerology.block_s(case.scs_hz) * sample_rate_hz))
    times_s = (np.arange(first, end) - block.start_sample) / sample_rate_hz
    subcarriers = np.arange(numerology.SSB_SUBCARRIERS) - numerology.SSB_CENTER_SUBCARRIER
    passed = np.abs(subcarriers * case.scs_hz + ssb_offset_hz + block.cfo_hz) < sample_rate_hz / 2
    phasors = numerology.upconversion_phasors(case, block.pbch.ssb_index, center_frequency_hz)
    grid = ssb_grid(block.pci, *block.pbch) * passed * phasors[:, None]
    amplitude = gain * math.sqrt(10 ** (block.snr_db / 10) * case.scs_hz / sample_rate_hz)
    waveform = ssb_waveform(grid, case.scs_hz, times_s, ssb_offset_hz)
    samples[first:end] += amplitude * waveform * np.exp(2j * np.pi * block.cfo_hz * times_s)


def draw_scene(
    rng: np.random.Generator, snr_db: float, duration_s: float
) -> tuple[np.ndarray, list[SentBlock]]:
    """Return noise holding one block every 20 ms, of any cell, at any time and any Doppler shift."""
    samples = noise(rng, round(duration_s * SAMPLE_RATE_HZ))
    pci, mib, sfn, half_frame, ssb_index = rng.integers([CELLS, 2**23, 1024, 2, 64]).tolist()
    cfo_hz = rng.uniform(-MAX_DOPPLER_HZ, MAX_DOPPLER_HZ)
    spacing = PERIOD_S * SAMPLE_RATE_HZ * (1 - cfo_hz / CARRIER_HZ)
    first = rng.uniform(0, (PERIOD_S - 1.2 * numerology.block_s(_CASE.scs_hz)) * SAMPLE_RATE_HZ)
    said, frames = Pbch(mib, sfn, half_frame, ssb_index, 64), round(PERIOD_S / FRAME_S)
    blocks = [
        SentBlock(pci, advanced(said, n * frames), first + n * spacing, cfo_hz, snr_db)
        for n in range(round(duration_s / PERIOD_S))
    ]
    for block in blocks:
        add_block(samples, block, gain=np.exp(2j * np.pi * rng.random()))
    return samples, blocks


def is_right(found: Detection, sent: list[SentBlock]) -> bool:
    """Return whether a detection has a sent block's cell, PBCH and, to a sample, time."""
    return any(
        (found.pci, found.pbch) == (block.pci, block.pbch)
        and abs(found.start_sample - block.start_sample) < 1
        for block in sent
    )


def ka_band_searcher() -> Searcher:
    return Searcher(SAMPLE_RATE_HZ, CARRIER_HZ, _CASE.scs_hz, 0.0, MAX_DOPPLER_HZ)


def detection_rate(snr_db: float, duration_s: float, trials: int, seed: int) -> float:
    """Return the share of blind searches that give the right cell and PBCH, and no wrong one."""
    rng, searcher, right = np.random.default_rng(seed), ka_band_searcher(), 0
    for _ in range(trials):
        samples, sent = draw_scene(rng, snr_db, duration_s)
        decoded = [found for found in searcher.search(samples) if found.pbch]
        right += bool(decoded) and all(is_right(found, sent) for found in decoded)
    return right / trials


def detection_bound(snr_db: float, duration_s: float) -> float:
    """Return the rate of an ideal receiver at the same false-alarm probability.

    It correlates all 830 elements of every block with every cell, payload, delay and Doppler shift, loses
    nothing to a grid, and adds the blocks' powers, since no oscillator holds its phase between them.
    """
    from scipy.stats import chi2, ncx2

    blocks = round(duration_s / PERIOD_S)
    delays = PERIOD_S * numerology.SSB_SUBCARRIERS * _CASE.scs_hz
    dopplers = 2 * MAX_DOPPLER_HZ * numerology.block_s(_CASE.scs_hz)
    hypotheses = delays * dopplers * CELLS * 8 * 2.0**PAYLOAD_BITS
    level = chi2.isf(FALSE_ALARM_PROBABILITY * blocks / hypotheses, 2 * blocks)
    return float(ncx2.sf(level, 2 * blocks, 2 * blocks * USED_ELEMENTS * 10 ** (snr_db / 10)))


def false_cells(kind: str, duration_s: float, seed: int, window_s: float = 0.16) -> int:
    """Return how many blocks are reported in "noise", in "lte" or in a "tone", 20 dB above the noise."""
    rng, searcher, count = np.random.default_rng(seed), ka_band_searcher(), 0
    length = round(window_s * SAMPLE_RATE_HZ)
    for _ in range(math.ceil(duration_s / window_s)):
        samples = noise(rng, length)
        if kind != "noise":
            samples += 10 * np.resize({"lte": _lte_frame, "tone": _tone_frame}[kind](rng), length)
        count += len(searcher.search(samples))
    return count


def _tone_frame(rng: np.random.Generator) -> np.ndarray:
    count = round(FRAME_S * SAMPLE_RATE_HZ)
    cycles = rng.integers(-count // 4, count // 4)
    return np.exp(2j * np.pi * cycles * np.arange(count) / count).astype(np.complex64)


def _lte_frame(rng: np.random.Generator) -> np.ndarray:
    """Return 10 ms like a partly loaded 20 MHz LTE downlink. Repeated exactly, it is the worst case."""
    grid = np.exp(0.5j * np.pi * (rng.integers(4, size=(20, 7, _LTE_SUBCARRIERS)) + 0.5))
    used = np.repeat(rng.random((10, 1, _LTE_SUBCARRIERS // 12)) < rng.random(), 12, axis=2)
    used = np.repeat(np.repeat(used, 2, axis=0), 7, axis=1)
    used[:, 0, ::6] = used[:, 4, 3::6] = True  # the reference signal
    grid *= used
    n = np.delete(np.arange(63), 31)
    middle = slice(_LTE_SUBCARRIERS // 2 - 31, _LTE_SUBCARRIERS // 2 + 31)
    grid[::10, 6, middle] = np.exp(-1j * np.pi * rng.choice([25, 29, 34]) * n * (n + 1) / 63)
    spectra = np.zeros((20, 7, _LTE_BODY), np.complex64)
    spectra[
        ..., np.delete(np.arange(_LTE_SUBCARRIERS + 1), _LTE_SUBCARRIERS // 2) - _LTE_SUBCARRIERS // 2
    ] = grid
    bodies = np.fft.ifft(spectra, norm="ortho")
    symbols = np.concatenate([bodies[..., -144:], bodies], axis=2).reshape(20, -1)
    return np.concatenate([bodies[:, 0, -160:-144], symbols], axis=1).ravel()
