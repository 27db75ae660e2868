"""Takes tones and pulses out of a window.

Samples are complex64 (channels, length). `body` is their rate over the subcarrier spacing.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ntnfix.ntn_core.kernels.jit import kernel
from ntnfix.ntn_core.kernels.lanes import TILE, load_floats, spread, total

# These are design choices, unless they say otherwise.
MAX_TONES = 4  # each costs a pass over the samples
_TONE_RATIO = 12.0  # of a bin to those around it. A weaker tone costs at most 0.3 dB
_TONE_GUARD_BINS, _TONE_SIDE_BINS = 3, 12  # a Hann window's main lobe, and enough bins for a steady floor
_SMALLEST_SURVEY = 64  # points in a transform, so that both sides' bins fit
_STRETCHES = 8  # that are transformed. A tone must be in most of them
_NOTCH_BODIES = 16  # the tone's amplitude and its slope are fitted over this many symbols
_PULSE_RATIO = np.float32(10)  # noise in 16 samples never comes near it
_LONGEST_PULSE_BODIES = 0.75  # no NR transmission is this short
_SMALLEST_CHUNK = 16  # samples: whole SIMD tiles


class Cleaned(NamedTuple):
    samples: np.ndarray  # the very input, if nothing was found
    tones: tuple[float, ...]  # in cycles per sample; a DC offset is taken out but not listed
    pulses: int  # stretches of about a sixteenth of a symbol that were blanked


def clean(samples: np.ndarray, body: float, offsets: np.ndarray | None = None) -> Cleaned:
    """Notch steady tones and blank pulses shorter than a symbol, in a copy.

    `offsets` are those of `window_offsets`, where the samples are several windows end to end. Tones are
    sought in the longest of them and taken out of all.
    """
    bounds = np.array([0, samples.shape[1]]) if offsets is None else offsets
    if not samples.size:
        return Cleaned(samples, (), 0)
    longest = int(np.diff(bounds).argmax())
    out, tones = samples, []
    for _ in range(MAX_TONES):
        tone = _strongest_tone(out[:, bounds[longest] : bounds[longest + 1]], body)
        if tone is None:
            break
        before, out = np.ascontiguousarray(out), np.empty(samples.shape, np.complex64)
        waves = _waves(tone, round(_NOTCH_BODIES * body))
        for series, target in zip(before.view(np.float32), out.view(np.float32), strict=True):
            _notch(series, bounds, waves, target)
        if abs(tone) * body > 0.25:
            tones.append(tone)
    chunk = _SMALLEST_CHUNK * max(1, round(body / 16 / _SMALLEST_CHUNK))
    struck = _find_pulses(out, bounds, chunk, max(2, round(_LONGEST_PULSE_BODIES * body / chunk)))
    if len(struck):
        out = samples.copy() if out is samples else out
        out[:, struck[:, None] + np.arange(chunk)] = 0
    return Cleaned(out, tuple(tones), len(struck))


@cache
def _hann(size: int) -> np.ndarray:
    return (np.sin(np.pi * np.arange(size) / size) ** 2).astype(np.float32)


def _strongest_tone(samples: np.ndarray, body: float) -> float | None:
    """Return the frequency of the line that stands out most in stretches spread over the window."""
    length = samples.shape[1]
    size = 1 << (int(min(4 * body, length / 4)).bit_length() - 1) if length >= 4 * _SMALLEST_SURVEY else 0
    if not size:
        return None
    starts = (n * (length - size) // (_STRETCHES - 1) for n in range(_STRETCHES))
    stretches = np.array([samples[:, start : start + size] for start in starts])
    if not math.isfinite(np.vdot(stretches, stretches).real):  # one such sample spoils every bin
        return None
    spectra = np.fft.fft(stretches * _hann(size), norm="ortho")
    powers = (spectra.real**2 + spectra.imag**2).sum(axis=1).T
    means = powers.sum(axis=1) / _STRETCHES + 1e-30
    reach = _TONE_GUARD_BINS + _TONE_SIDE_BINS
    logs = np.log(means, dtype=np.float64)
    running = np.concatenate([[0], logs[-reach:], logs, logs[:reach]]).cumsum()
    sides = (running[_TONE_SIDE_BINS:] - running[:-_TONE_SIDE_BINS]) / _TONE_SIDE_BINS
    standing = np.flatnonzero(logs - np.maximum(sides[:size], sides[-size:]) > math.log(_TONE_RATIO))
    if not len(standing):
        return None
    steady = standing[np.sort(powers[standing], axis=1)[:, _STRETCHES // 4] > 0.3 * means[standing]]
    if not len(steady):
        return None
    peak = int(steady[means[steady].argmax()])
    below, on, above = np.sqrt(means.take([peak - 1, peak, peak + 1], mode="wrap")).tolist()
    # This ratio is exact for a tone under a Hann window.
    return ((peak + 2 * (above - below) / (below + 2 * on + above)) / size + 0.5) % 1 - 0.5


def _waves(tone: float, count: int) -> np.ndarray:
    """Return, as floats, a tone and the same tone a quarter of a cycle ahead."""
    side = math.isqrt(count) + 1
    fine, coarse = np.exp(2j * np.pi * tone * np.outer((1, side), np.arange(side))).astype(np.complex64)
    phasors = np.outer(coarse, fine).ravel()[:count]
    return np.array([phasors, 1j * phasors]).view(np.float32)


@kernel(fastmath=True)
def _notch(parts: np.ndarray, bounds: np.ndarray, waves: np.ndarray, out: np.ndarray) -> None:
    """Write each stretch less the tone, with a linear trend, that fits it best. I and Q alternate."""
    for window in range(len(bounds) - 1):
        length = bounds[window + 1] - bounds[window]
        pieces = -(-2 * length // waves.shape[1])
        for piece in range(pieces):
            first = bounds[window] + length * piece // pieces
            count = bounds[window] + length * (piece + 1) // pieces - first
            source, target, middle = parts[2 * first :], out[2 * first :], np.float32((count - 1) / 2)
            a = b = c = d = np.float32(0)
            for n in range(2 * count):
                real, imag = source[n] * waves[0, n], source[n] * waves[1, n]
                time = np.float32(np.int32(n >> 1)) - middle
                a, b, c, d = a + real, b + imag, c + real * time, d + imag * time
            level, trend = np.float32(1 / count), np.float32(12 / max(count**3 - count, 1))
            a, b, c, d = a * level, b * level, c * trend, d * trend
            for n in range(2 * count):
                time = np.float32(np.int32(n >> 1)) - middle
                target[n] = source[n] - (a + c * time) * waves[0, n] - (b + d * time) * waves[1, n]


@kernel()
def _flag_pulses(powers: np.ndarray, longest: int, struck: np.ndarray) -> None:
    """Flag each loud run that has much quieter chunks at both ends, at most `longest` apart."""
    quietest = np.float32(np.inf)
    for index in range(len(powers)):
        quietest = min(quietest, powers[index])
        struck[index] = False
    for index in range(len(powers)):
        quiet = powers[index] / _PULSE_RATIO
        if quiet <= quietest:
            continue
        first, end = index, index + 1
        while first > 0 and end - first <= longest and powers[first - 1] > quiet:
            first -= 1
        while end < len(powers) and end - first <= longest and powers[end] > quiet:
            end += 1
        if first > 0 and end < len(powers) and end - first <= longest:
            around = max(powers[first - 1], powers[end])
            for loud in range(first, end):
                struck[loud] |= powers[loud] > 2 * around


@kernel(allocates=True)
def _find_pulses(samples: np.ndarray, bounds: np.ndarray, chunk: int, longest: int) -> np.ndarray:
    """Return the first sample of each chunk that a pulse has struck. No run spans two windows."""
    channels, length = samples.shape
    powers, struck = np.empty(length // chunk, np.float32), np.empty(length // chunk, np.bool_)
    firsts, found = np.empty(length // chunk, np.int64), 0
    for window in range(len(bounds) - 1):
        count = (bounds[window + 1] - bounds[window]) // chunk
        for index in range(count):
            squares = spread(0.0)
            for channel in range(channels):
                for tile in range(chunk // TILE):
                    values = load_floats(
                        samples, channel * length + bounds[window] + index * chunk + tile * TILE
                    )
                    squares = squares + values * values
            powers[index] = total(squares)
        _flag_pulses(powers[:count], longest, struck)
        for index in range(count):
            if struck[index]:
                firsts[found] = bounds[window] + index * chunk
                found += 1
    return firsts[:found]
