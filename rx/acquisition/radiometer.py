"""Says where in a window of a sky search a block may start, from the power alone.

A block at -6 dB an element raises the power over its own length by 6.7 sigmas of the noise. Within one window
that proves nothing, since a loaded cell is as loud all the time. A steered beam, however, has just heard the
bare noise in other directions.
"""

import math
from collections import OrderedDict, defaultdict

import numpy as np

from ntnfix.rx.acquisition.baseband import BLOCK, Baseband

_CHUNK = 64  # baseband samples: half of one costs 3 % of a block's power
# One block in 20,000 at -6 dB stays under this, and one in 500 at -7 dB. Noise passes in a tenth of a window.
_SIGMAS = 2.0
_FEWEST_DIRECTIONS = 8  # more than one satellite's main lobe holds
_MOST_DIRECTIONS = 64  # so that the floor follows a rise of the gain within a second


class Radiometer:
    """The noise floor is the lowest power of the latest directions. Too low a floor costs only time."""

    def __init__(self) -> None:
        self.direction = (0.0, 0.0)  # of the next window
        self._levels: defaultdict[object, OrderedDict[tuple[float, float], float]] = defaultdict(OrderedDict)

    def loud_starts(self, band: Baseband) -> np.ndarray | None:
        """Return the edges of the short spans in which a block may start, or None if it may anywhere."""
        channels, length = band.samples.shape
        chunks = (
            band.samples[:, : length - length % _CHUNK].view(np.float32).reshape(channels, -1, 2 * _CHUNK)
        )
        running = np.einsum("ijk,ijk->j", chunks, chunks).cumsum(dtype=np.float64)
        levels = self._levels[band.step, band.center, channels]
        levels.pop(self.direction, None)
        levels[self.direction] = running[-1] / len(running)
        if len(levels) > _MOST_DIRECTIONS:
            levels.popitem(last=False)
        if len(levels) < _FEWEST_DIRECTIONS:
            return None
        span = BLOCK // _CHUNK
        level = span * min(levels.values()) * (1 + _SIGMAS / math.sqrt(span * _CHUNK * channels))
        loud = np.flatnonzero(running[span - 1 :] - np.append(0, running[:-span]) > level) * _CHUNK
        return np.append(loud - _CHUNK, loud + _CHUNK).clip(0)
