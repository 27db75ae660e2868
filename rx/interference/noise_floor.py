"""The receiver's own noise, through changes of its gain.

A change of gain moves signal and noise together. A jammer moves the noise alone.
"""

import math
from enum import Enum, auto
from itertools import compress
from typing import NamedTuple

import numpy as np

# Design choices.
MOVED_RATIO = 4.0  # 6 dB: more than rain or the Sun adds to the noise, and far more than one reading scatters
_RUN = 10  # blocks in a row that must agree on a change
_BATCH = 20  # readings, whose lower quartile is clear of pulses
_RISE_DB_PER_S = 0.01  # follows a slow drift of the gain
_SNR_GAIN = 0.2  # for each batch


class Readings(NamedTuple):
    """One entry for each block."""

    noise_powers: np.ndarray  # of one sample of one channel
    snrs: np.ndarray  # 0 where the block was missed, or the beam was not on it


class StepCause(Enum):
    GAIN = auto()
    UNSEEN_JAMMER_STOPPED = auto()  # it was on from the start, and passed for the floor


class NoiseFloor:
    """`known_power` is the floor of this installation, if its owner has measured it."""

    def __init__(self, known_power: float | None = None) -> None:
        self.power = math.inf if known_power is None else known_power
        self._snr = 0.0  # when the noise was last at the floor
        self._time_s = -math.inf
        self._pending: list[float] = []
        self._run: list[float] = []
        self._run_cause: StepCause | None = None
        self._changes: list[tuple[StepCause, float]] = []

    def take_changes(self) -> list[tuple[StepCause, float]]:
        """Return the cause and the size in dB of each step since the last call."""
        changes, self._changes = self._changes, []
        return changes

    def raised(self, time_s: float, readings: Readings) -> np.ndarray:
        """Take readings, and say of each whether a jammer has raised it. Those of a step are left out."""
        noise, snrs = readings
        level = [self.power / MOVED_RATIO < power < self.power * MOVED_RATIO for power in noise.tolist()]
        if steady := [snr for snr in compress(snrs.tolist(), level) if snr > 0]:
            self._snr += (_SNR_GAIN if self._snr else 1.0) * (sum(steady) / len(steady) - self._snr)
        if self._snr and (self._run or not all(level)):
            noise = noise[
                [not self._is_step(*one) for one in zip(noise.tolist(), snrs.tolist(), strict=True)]
            ]
        self._pending += noise.tolist()
        if len(self._pending) >= _BATCH:
            rise = 10 ** (_RISE_DB_PER_S * min(abs(time_s - self._time_s), 1.0) / 10)
            lower_quartile = sorted(self._pending)[len(self._pending) // 4]
            self.power, self._time_s, self._pending = min(self.power * rise, lower_quartile), time_s, []
        return noise > MOVED_RATIO * self.power

    def _is_step(self, noise: float, snr: float) -> bool:
        moved = math.log(noise / self.power)
        if not snr:
            return bool(self._run) or moved < -math.log(MOVED_RATIO)
        cause = None
        if abs(moved) > math.log(MOVED_RATIO):
            if abs(math.log(snr / self._snr)) < abs(moved) / 2:
                cause = StepCause.GAIN
            elif moved < 0 and snr > self._snr:
                cause = StepCause.UNSEEN_JAMMER_STOPPED
        if cause is not self._run_cause:
            self._run, self._run_cause = [], cause
        if cause is None:
            return False
        self._run.append(noise)
        if len(self._run) == _RUN:
            power = float(np.median(self._run))
            self._changes.append((cause, 10 * math.log10(power / self.power)))
            self.power, self._snr, self._run, self._pending = power, snr, [], []
        return True
