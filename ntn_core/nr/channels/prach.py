"""Random-access preambles: their formats, sequences and waveform (TS 38.211, 6.3.3 and 5.3.2)."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ntnfix.ntn_core.nr.channels import prach_tables

PREAMBLES_PER_OCCASION = 64
SHORT_LENGTH, LONG_LENGTH = 139, 839
KAPPA_TC_S = 1 / 30.72e6  # the standard's unit of time, κ·Tc (4.1)
_SPACINGS_HZ = (1250.0, 5000.0, 15e3, 30e3, 60e3, 120e3)
_MOST_REPEATS = 12  # of format B4
_BODY_UNITS = 2048  # one repeat at 15 kHz


class Format(NamedTuple):
    """One row of Table 6.3.3.1-1 or -2."""

    prefix_units: int  # in κ·Tc, and for a short format at 15 kHz
    repeats: int
    symbols: int = 0  # that the occasion of a short format lasts
    scs_hz: float | None = None  # a short format's spacing is configured

    @property
    def length(self) -> int:
        return SHORT_LENGTH if self.scs_hz is None else LONG_LENGTH

    def prefix_s(self, scs_hz: float) -> float:
        return self.prefix_units * (KAPPA_TC_S if self.scs_hz else 1 / (_BODY_UNITS * scs_hz))


FORMATS = {
    "0": Format(3168, 1, scs_hz=1250.0),
    "1": Format(21024, 2, scs_hz=1250.0),
    "2": Format(4688, 4, scs_hz=1250.0),
    "3": Format(3168, 4, scs_hz=5000.0),
    "A1": Format(288, 2, 2),
    "A2": Format(576, 4, 4),
    "A3": Format(864, 6, 6),
    "B1": Format(216, 2, 2),
    "B2": Format(360, 4, 4),
    "B3": Format(504, 6, 6),
    "B4": Format(936, 12, 12),
    "C0": Format(1240, 1, 2),
    "C2": Format(2048, 4, 6),
}


def formats_in(fr2: bool) -> tuple[str, ...]:
    """Return the formats of a frequency range. Only FR1 has the long ones."""
    return tuple(name for name, form in FORMATS.items() if not (fr2 and form.scs_hz))


@dataclass(frozen=True, slots=True)
class Shape:
    """What all the preambles of one occasion share."""

    length: int
    scs_hz: float
    prefix_s: float
    repeats: int
    first_subcarrier_hz: float  # from the centre of the uplink carrier

    def __post_init__(self) -> None:
        """A shape may come from a socket or a recording."""
        known = self.length in (SHORT_LENGTH, LONG_LENGTH) and self.scs_hz in _SPACINGS_HZ
        if not (known and 1 <= self.repeats <= _MOST_REPEATS and 0 < self.prefix_s <= 2 / self.scs_hz):
            raise ValueError("no preamble has this shape")

    @property
    def repeat_s(self) -> float:
        return 1 / self.scs_hz

    @property
    def duration_s(self) -> float:
        return self.prefix_s + self.repeats / self.scs_hz

    @property
    def centre_hz(self) -> float:
        return self.first_subcarrier_hz + self.length // 2 * self.scs_hz


@dataclass(frozen=True, slots=True)
class Preamble:
    shape: Shape
    root: int  # the sequence number u
    shift: int  # C_v

    def __post_init__(self) -> None:
        if not (0 < self.root < self.shape.length and 0 <= self.shift < self.shape.length):
            raise ValueError("no preamble has this root or shift")


@dataclass(frozen=True, slots=True)
class PreambleSet:
    """A cell's 64 preambles: every cyclic shift of one root, and then those of the next (6.3.3.1)."""

    length: int
    first_logical_root: int
    shift_step: int  # N_CS; 0 means that each preamble has a root of its own

    @classmethod
    def configured(cls, form: Format, first_logical_root: int, zero_correlation_zone: int) -> "PreambleSet":
        steps = {1250.0: prach_tables.SHIFTS_1250_HZ, 5000.0: prach_tables.SHIFTS_5000_HZ}
        table = prach_tables.SHIFTS_SHORT if form.scs_hz is None else steps[form.scs_hz]
        return cls(form.length, first_logical_root, table[zero_correlation_zone])

    @property
    def per_root(self) -> int:
        return self.length // self.shift_step if self.shift_step else 1

    @property
    def zone_share(self) -> float:
        """The share of one repeat by which a preamble can be late before it looks like another."""
        return (self.shift_step or self.length) / self.length

    def root(self, index: int) -> int:
        return prach_tables.physical_root(self.length, self.first_logical_root + index // self.per_root)

    def shift(self, index: int) -> int:
        return index % self.per_root * self.shift_step

    def preamble(self, index: int, shape: Shape) -> Preamble:
        return Preamble(shape, self.root(index), self.shift(index))


@lru_cache(maxsize=256)
def spectrum(length: int, root: int, shift: int = 0) -> np.ndarray:
    """Return y_u,v(k) of 6.3.3.1, scaled to a magnitude of 1. Do not write to it."""
    n = (np.arange(length) + shift) % length
    return np.fft.fft(np.exp(-1j * np.pi * (root * n * (n + 1) % (2 * length)) / length)) / math.sqrt(length)


def waveform(
    preamble: Preamble, sample_rate_hz: float, count: int, start_s: float = 0.0, centre_hz: float = 0.0
) -> np.ndarray:
    """Return `count` samples in which the prefix begins `start_s` after the first, at a mean power of 1.

    `centre_hz` is the frequency at DC, from the centre of the uplink carrier. The sample rate must be a
    multiple of the preamble's spacing, and hold its bandwidth.
    """
    shape = preamble.shape
    size = round(sample_rate_hz / shape.scs_hz)
    ramp = np.exp(-2j * np.pi * np.arange(shape.length) * shape.scs_hz * (start_s + shape.prefix_s))
    one_repeat = np.fft.ifft(
        spectrum(shape.length, preamble.root, preamble.shift) * ramp, size, norm="forward"
    )
    since_s = np.arange(count) / sample_rate_hz - start_s
    carrier = np.exp(2j * np.pi * (shape.first_subcarrier_hz - centre_hz) * (since_s - shape.prefix_s))
    rounding_s = 1e-3 / sample_rate_hz
    inside = (since_s > -rounding_s) & (since_s < shape.duration_s - rounding_s)
    return np.resize(one_repeat, count) * carrier * inside / math.sqrt(shape.length)


def baseband_rate_hz(shape: Shape) -> float:
    """Return the lowest power of two times the spacing that holds the preamble."""
    return shape.scs_hz * 2 ** math.ceil(math.log2(shape.length))
