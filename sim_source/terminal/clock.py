"""The terminal's oscillator, from the h-parameters of its spectrum h0 + h₋₁/f + h₋₂/f².

Its bias is receiver time minus true time, as a function of receiver time.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS
from ntnfix.sim_source.channel.oscillator_flaws import OscillatorFlaws
from ntnfix.sim_source.draws import Draws
from ntnfix.sim_source.settings import SimSettings
from ntnfix.sim_source.terminal.thermal_drift import ThermalDrift

STEP_S = 0.5
TICKS_PER_S = 1000  # white frequency noise is resolved this finely; between ticks the phase runs straight


class Oscillator(NamedTuple):
    h0: float
    h_minus_1: float
    h_minus_2: float
    field_offset: float  # of frequency, at the start


# Brown and Hwang, Introduction to Random Signals and Applied Kalman Filtering, 4th edition, section 9.3.
OSCILLATORS = {
    "tcxo": Oscillator(2e-19, 7e-21, 2e-20, 1e-6),
    "tcxo_high": Oscillator(2e-21, 1e-22, 2e-20, 1e-6),
    "ocxo": Oscillator(2e-25, 7e-25, 6e-25, 1e-8),
    "ideal": Oscillator(0.0, 0.0, 0.0, 0.0),
}
_PAPER_OFFSET = 10.0 / SPEED_OF_LIGHT_MPS
_FLICKER_RATIO = 4.0  # Gauss-Markov processes whose time constants lie this far apart add up to 1/f
_FLICKER_TIMES_S = 0.25 * _FLICKER_RATIO ** np.arange(7)


@dataclass(frozen=True, slots=True)
class ClockPath:
    """The clock at every half second of a stretch, both ends included."""

    bias_s: np.ndarray
    drift: np.ndarray  # without the white noise, which has no value at an instant


class Clock:
    """Gives the clock's path stretch after stretch, from receiver time -0.5 s."""

    def __init__(self, settings: SimSettings, draws: Draws) -> None:
        given = settings.clock.model_dump(include=set(Oscillator._fields), exclude_none=True)
        self._oscillator = OSCILLATORS[settings.clock.kind]._replace(**given)
        self._draws = draws
        self._random = draws.generator("clock")
        self._thermal = ThermalDrift.of_clock(settings.error_sizes, draws)
        self._flaws = OscillatorFlaws.of_clock(settings.error_sizes, draws)
        self._time_s = -STEP_S
        self._bias_s = 0.0
        self._flicker = np.zeros(len(_FLICKER_TIMES_S))
        typical = self._oscillator.field_offset
        if settings.clock.offset_ppm is not None:
            self._walk = settings.clock.offset_ppm * 1e-6
        elif settings.errors == "paper":
            self._walk = min(typical, _PAPER_OFFSET) * self._random.standard_normal()
        else:
            self._walk = typical * self._random.choice((-1, 1)) * self._random.uniform(0.7, 1.3)

    def next_path(self, seconds: int) -> ClockPath:
        h0, h_minus_1, h_minus_2, _ = self._oscillator
        steps = round(seconds / STEP_S)
        walk_per_s = 2 * math.pi**2 * h_minus_2
        walk = self._walk + _running_sum(self._random.normal(0, math.sqrt(walk_per_s * STEP_S), steps))

        kept = np.exp(-STEP_S / _FLICKER_TIMES_S)
        kick = np.sqrt(h_minus_1 * math.log(_FLICKER_RATIO) * (1 - kept**2))
        flicker = np.vstack((self._flicker, kick * self._random.standard_normal((steps, len(kept)))))
        for step in range(steps):
            flicker[step + 1] += kept * flicker[step]

        drift = walk + flicker.sum(axis=1)
        # The second term is what the trapezoid misses of the random walk's integral.
        jitter_s = self._random.normal(0, math.sqrt(h0 / 2 * STEP_S + walk_per_s * STEP_S**3 / 12), steps)
        bias_s = self._bias_s + _running_sum((drift[:-1] + drift[1:]) / 2 * STEP_S + jitter_s)
        self._bias_s, self._walk, self._flicker = bias_s[-1], walk[-1], flicker[-1]

        time_s = self._time_s + STEP_S * np.arange(steps + 1)
        self._time_s += seconds
        flaw, flaw_s = self._flaws.offsets(np.zeros(len(time_s)), time_s)
        bias_s = bias_s + flaw_s + self._thermal.time_offset_s(time_s)
        return ClockPath(bias_s, drift + flaw + self._thermal.frequency_offset(time_s))

    def ticks_s(self, second: int, bias_s: np.ndarray, drift: np.ndarray) -> np.ndarray:
        """Return the bias at each tick of one second, given the path at its start, middle and end."""
        count = round(TICKS_PER_S * STEP_S)
        share = np.arange(count) / count
        sigma_s = math.sqrt(self._oscillator.h0 / 2 / TICKS_PER_S)
        steps_s = self._draws.generator("clock ticks", second).normal(0, sigma_s, (2, count))
        bridges_s = np.cumsum(steps_s, axis=1) - steps_s - share * steps_s.sum(axis=1, keepdims=True)
        bends_s = np.diff(drift)[:, None] * STEP_S * share * (share - 1) / 2
        lines_s = bias_s[:2, None] + np.diff(bias_s)[:, None] * share
        return np.append(lines_s + bends_s + bridges_s, bias_s[2])


def _running_sum(steps: np.ndarray) -> np.ndarray:
    return np.concatenate(((0.0,), np.cumsum(steps)))
