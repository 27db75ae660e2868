"""How squint, a radome, poor calibration and a leaning mount displace the direction that an array sees."""

import math

import numpy as np

from ntnfix.sim_source.channel.real_errors import RealErrors
from ntnfix.sim_source.draws import Draws

_WAVES = 24  # enough random plane waves for their sum to be nearly Gaussian
# In radians of phase per unit of direction cosine. These are design choices: a radome's error changes sign
# a few times across the sky, and the calibration's ripple changes within a few beamwidths.
RADOME_WAVENUMBER = 5.0
_RIPPLE_WAVENUMBER = 30.0
_OFFSET_SHARE = 0.8  # of the calibration error's variance; the ripple has the rest


class ArrayErrors:
    def __init__(self, sizes: RealErrors, draws: Draws) -> None:
        self._scale = 1 + sizes.squint_percent / 100
        calibration_rad = math.radians(sizes.calibration_deg)
        self._offset_uv = calibration_rad * math.sqrt(_OFFSET_SHARE) * draws.normal("beam offset", range(2))
        fields = (
            ("radome", math.radians(sizes.radome_deg), RADOME_WAVENUMBER),
            ("ripple", calibration_rad * math.sqrt(1 - _OFFSET_SHARE), _RIPPLE_WAVENUMBER),
        )
        self._fields = [_SkyField(draws.generator(name), rms, k) for name, rms, k in fields if rms]
        bearing_rad = 2 * math.pi * float(draws.uniform("lean", 0))
        lean_rad_per_s = math.radians(sizes.mount_lean_deg_per_h) / 3600
        self._lean_per_s = lean_rad_per_s * np.array((math.sin(bearing_rad), math.cos(bearing_rad)))

    def distort(self, direction: np.ndarray, time_s: np.ndarray | float = 0.0) -> np.ndarray:
        """Return where the array sees unit vectors that are given on its own axes, the boresight last."""
        if self._scale == 1 and not self._fields and not self._lean_per_s.any():
            return direction
        true_uv = direction[:, :2] - np.outer(time_s * direction[:, 2], self._lean_per_s)
        uv = self._scale * true_uv + self._offset_uv + sum(field.at(true_uv) for field in self._fields)
        boresight = np.sqrt(np.maximum(1 - np.vecdot(uv, uv), 0.0))
        return np.column_stack((uv, np.copysign(boresight, direction[:, 2])))


class _SkyField:
    """An error in each of the two direction cosines that is a smooth random function of both."""

    def __init__(self, random: np.random.Generator, rms: float, wavenumber: float) -> None:
        self._wave_vectors = wavenumber * random.standard_normal((2, 2 * _WAVES))
        self._phases_rad = random.uniform(0, 2 * np.pi, 2 * _WAVES)
        self._amplitude = rms * math.sqrt(2 / _WAVES)

    def at(self, uv: np.ndarray) -> np.ndarray:
        waves = np.cos(uv @ self._wave_vectors + self._phases_rad)
        return self._amplitude * waves.reshape(len(uv), 2, _WAVES).sum(axis=2)
