"""The whole troposphere, the ionosphere, and echoes that arrive after the direct path."""

import math
from typing import NamedTuple

import numpy as np

from ntnfix.ntn_core.constants import EARTH_RADIUS_M
from ntnfix.sim_source.channel.error_budget import slant_factor
from ntnfix.sim_source.channel.real_errors import RealErrors
from ntnfix.sim_source.draws import Draws

_SCALE_HEIGHT_M = 7350.0  # of the refractivity (ITU-R P.453)
# The ionosphere is a Chapman layer, crossed as a thin shell at its peak. 350 km is the peak of RTCA DO-229,
# and the scale height, a design choice, leaves a quarter of the electrons above 600 km.
_PEAK_HEIGHT_M, _LAYER_SCALE_M = 350e3, 100e3
_DELAY_M_HZ2_PER_TECU = 40.3e16  # ITU-R P.531

# NTN-TDL-D (TR 38.811, Table 6.9.2-4): the two late taps, against the line of sight at -0.284 dB.
_ECHO_DELAYS = np.array((0.5596, 7.334))  # times the delay spread
_ECHO_POWERS_DB = np.array((-9.887, -16.771)) + 0.284
# A reflector 3 m away turns its echo's phase this fast at 20 GHz, under a satellite that moves 0.3°/s.
_FADING_SIGMA_HZ = 1.0


class Troposphere(NamedTuple):
    delay_m: np.ndarray
    rate_mps: np.ndarray
    bending_rad: np.ndarray  # the satellite appears this much higher


def troposphere(
    sizes: RealErrors, height_m: float, elevation_rad: np.ndarray, sine_rate_per_s: np.ndarray
) -> Troposphere:
    """`sine_rate_per_s` is how fast the sine of the elevation changes."""
    zenith_m = sizes.troposphere_zenith_m * math.exp(-height_m / _SCALE_HEIGHT_M)
    slant = slant_factor(elevation_rad)
    rate_mps = -zenith_m * slant**3 * np.sin(elevation_rad) * sine_rate_per_s
    return Troposphere(zenith_m * slant, rate_mps, zenith_m / _SCALE_HEIGHT_M / np.tan(elevation_rad))


def ionosphere(
    vertical_tecu: float,
    frequency_hz: float,
    altitude_m: float,
    elevation_rad: np.ndarray,
    sine_rate_per_s: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the group delay in metres, and its rate. The carrier's phase is advanced by as much."""
    below = math.erfc(math.sqrt(math.exp((_PEAK_HEIGHT_M - altitude_m) / _LAYER_SCALE_M) / 2))
    zenith_m = _DELAY_M_HZ2_PER_TECU * vertical_tecu * below / frequency_hz**2
    shrink = (EARTH_RADIUS_M / (EARTH_RADIUS_M + _PEAK_HEIGHT_M)) ** 2
    slant = 1 / np.sqrt(1 - shrink * np.cos(elevation_rad) ** 2)
    return zenith_m * slant, -zenith_m * slant**3 * shrink * np.sin(elevation_rad) * sine_rate_per_s


class Echoes(NamedTuple):
    """Each field has the shape (rows, taps), and is relative to the direct path."""

    delay_s: np.ndarray
    amplitude: np.ndarray
    cycles: np.ndarray  # at time 0
    frequency_hz: np.ndarray

    @classmethod
    def of(cls, sizes: RealErrors, draws: Draws, pass_id: np.ndarray) -> "Echoes":
        labels = pass_id[:, None], np.arange(len(_ECHO_DELAYS))
        rayleigh = np.sqrt(-np.log(draws.uniform("echo power", *labels)))
        return cls(
            np.broadcast_to(sizes.delay_spread_s * _ECHO_DELAYS, rayleigh.shape),
            rayleigh * 10 ** ((_ECHO_POWERS_DB - sizes.echo_loss_db) / 20),
            draws.uniform("echo phase", *labels),
            _FADING_SIGMA_HZ * draws.normal("echo fading", *labels),
        )

    def code_error_s(self, time_s: np.ndarray, bandwidth_hz: float) -> np.ndarray:
        """Return how far they move the peak of a correlation sinc(Bτ), to first order, over one second."""
        x = np.pi * bandwidth_hz * self.delay_s
        pull_s = 3 * self.delay_s * (np.sin(x) - x * np.cos(x)) / x**3
        phase_rad = 2 * np.pi * (self.cycles + self.frequency_hz * time_s[:, None])
        return np.sum(self.amplitude * np.cos(phase_rad) * np.sinc(self.frequency_hz) * pull_s, axis=1)
