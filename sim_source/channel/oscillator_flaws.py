"""Steps, dips and a ramp in an oscillator's frequency, in the terminal or in a satellite."""

from dataclasses import dataclass

import numpy as np

from ntnfix.sim_source.channel.real_errors import RealErrors
from ntnfix.sim_source.draws import Draws


@dataclass(frozen=True, slots=True)
class OscillatorFlaws:
    """One step and one dip fall at a random instant of each interval. Sizes are fractions."""

    name: str
    draws: Draws
    sizes: RealErrors
    step: float
    dip: float
    ramp_per_s: float

    @classmethod
    def of_clock(cls, sizes: RealErrors, draws: Draws) -> "OscillatorFlaws":
        ppm = sizes.clock_step_ppm, sizes.clock_dip_ppm, sizes.clock_ramp_ppm_per_s
        return cls("clock", draws, sizes, *(1e-6 * size for size in ppm))

    @classmethod
    def of_satellites(cls, sizes: RealErrors, draws: Draws) -> "OscillatorFlaws":
        ppm = sizes.satellite_step_ppm, sizes.satellite_dip_ppm, sizes.satellite_ramp_ppm_per_s
        return cls("satellite", draws, sizes, *(1e-6 * size for size in ppm))

    def offsets(self, label: np.ndarray, age_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the frequency offset of each labelled oscillator at an age, and its integral in seconds."""
        frequency, time_s = np.zeros((2, len(age_s)))
        if self.ramp_per_s:
            ramp_per_s = self.ramp_per_s * (2 * self.draws.uniform(f"{self.name} ramp", label) - 1)
            frequency += ramp_per_s * age_s
            time_s += ramp_per_s * age_s**2 / 2
        if self.step:
            since_s, signs = self._events("step", label, age_s, self.sizes.step_interval_s)
            frequency += self.step * np.vecdot(signs, since_s > 0)
            time_s += self.step * np.vecdot(signs, since_s)
        if self.dip:
            since_s, signs = self._events("dip", label, age_s, self.sizes.dip_interval_s)
            turn_rad_per_s = 2 * np.pi / self.sizes.dip_duration_s
            turned_rad = np.minimum(turn_rad_per_s * since_s, 2 * np.pi)
            frequency += self.dip / 2 * np.vecdot(signs, 1 - np.cos(turned_rad))
            time_s += self.dip / 2 * np.vecdot(signs, turned_rad - np.sin(turned_rad)) / turn_rad_per_s
        return frequency, time_s

    def _events(
        self, kind: str, label: np.ndarray, age_s: np.ndarray, interval_s: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return how long ago each event began, or zero, and its sign. Both have the shape (ages, events)."""
        numbers = np.arange(age_s.max(initial=0.0) // interval_s + 1)
        when, sign = self.draws.uniform(f"{self.name} {kind}", label[:, None], numbers, [[[0]], [[1]]])
        return np.maximum(age_s[:, None] - (numbers + when) * interval_s, 0.0), np.sign(sign - 0.5)
