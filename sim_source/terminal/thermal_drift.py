"""What warm-up and a swinging temperature add to an oscillator's frequency, from time 0."""

from dataclasses import dataclass

import numpy as np

from ntnfix.sim_source.channel.real_errors import RealErrors
from ntnfix.sim_source.draws import Draws


@dataclass(frozen=True, slots=True)
class ThermalDrift:
    warm_up: float  # fractions of the frequency
    swing: float
    warm_up_time_s: float
    swing_rad_per_s: float
    swing_phase_rad: float

    @classmethod
    def of_clock(cls, sizes: RealErrors, draws: Draws) -> "ThermalDrift":
        phase = float(draws.uniform("clock temperature", 0))
        return cls._of(sizes, sizes.clock_warm_up_ppm, sizes.clock_temperature_ppm, phase)

    @classmethod
    def of_lnb(cls, sizes: RealErrors, draws: Draws) -> "ThermalDrift":
        phase = float(draws.uniform("lnb temperature", 0))
        return cls._of(sizes, sizes.lnb_warm_up_ppm, sizes.lnb_temperature_ppm, phase)

    @classmethod
    def _of(cls, sizes: RealErrors, warm_up_ppm: float, swing_ppm: float, phase: float) -> "ThermalDrift":
        turn_rad_per_s = 2 * np.pi / sizes.temperature_period_s
        return cls(
            1e-6 * warm_up_ppm, 1e-6 * swing_ppm, sizes.warm_up_time_s, turn_rad_per_s, 2 * np.pi * phase
        )

    @property
    def bound(self) -> float:
        return abs(self.warm_up) + self.swing

    def frequency_offset(self, time_s: np.ndarray) -> np.ndarray:
        swing = self.swing * np.sin(self.swing_rad_per_s * time_s + self.swing_phase_rad)
        return swing - self.warm_up * np.expm1(-time_s / self.warm_up_time_s)

    def time_offset_s(self, time_s: np.ndarray) -> np.ndarray:
        """Return the integral of `frequency_offset`."""
        turned = np.cos(self.swing_phase_rad) - np.cos(self.swing_rad_per_s * time_s + self.swing_phase_rad)
        settled_s = time_s + self.warm_up_time_s * np.expm1(-time_s / self.warm_up_time_s)
        return self.swing * turned / self.swing_rad_per_s + self.warm_up * settled_s
