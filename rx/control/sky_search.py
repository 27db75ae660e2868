"""The order in which a blind search visits the sky.

Each sweep is a spiral from the zenith outwards: the serving satellite is more often high than low, and it
cannot slip between two turns that follow one another so closely. The quick sweeps spend the link's spare
SNR on a wide beam and wide steps. If they fail, they share the time with more patient ones.
"""

import math
from collections.abc import Iterator
from itertools import chain, cycle, repeat
from typing import NamedTuple

from ntnfix.ntn_core.messages.dwells import ArrayInfo, Purpose, StreamInfo
from ntnfix.rx.control.forecast import Forecast
from ntnfix.rx.dwell_requests import DwellKind, DwellRequest
from ntnfix.rx.settings import RxSettings
from ntnfix.rx.tracking.monopulse import width_wavelengths

GOLDEN_ANGLE_RAD = math.pi * (3 - math.sqrt(5))  # turning by this never repeats a direction

# The rest are design choices.
_FIXED_DWELLS_S = (0.02, 0.08)  # of an antenna that does not steer: the usual period, and four to accumulate
_FIXED_QUICK_DWELLS = 10  # of the shorter kind come first, which covers the longest period
_CUED_DWELL_S = 0.02
_EDGE_MARGIN_DEG = 1.0  # below the elevation of handover, for the mount's error
_AIDED_SHARE = 0.25  # of the time, while forecasts offer a quicker way back
# In real time the search takes a share of the signal. It gives some up each time that samples are lost,
# and slowly wins it back.
_REAL_TIME_SHARE = (0.15, 0.7)
_SHARE_FACTOR, _SHARE_HOLD_S, _SHARE_GAIN_PER_S = 0.75, 0.3, 0.02


class Sweep(NamedTuple):
    aperture: float
    step: float  # between pointings, in distances to the full array's first null
    dwell_s: float
    low: bool  # whether it goes below the elevation of handover


class SkyPointing(NamedTuple):
    u: float
    v: float
    aperture: float
    dwell_s: float
    progress: float | None  # of the quick sweep


# A wider beam loses gain but needs fewer dwells. docs/results.md has the times to lock that these give.
_QUICK = (Sweep(0.75, 1.5, 0.01, True), Sweep(0.875, 1.15, 0.01, False))
_PATIENT = (Sweep(1.0, 1.1, 0.01, True), Sweep(1.0, 0.95, 0.02, True), Sweep(1.0, 0.95, 0.08, False))
# Sub-arrays that are searched side by side see as much as an array of half the width.
_QUICK_HYBRID = (Sweep(1.0, 2.4, 0.01, True), Sweep(1.0, 1.6, 0.01, False))


class SkySearch:
    """Hands out the dwells of the blind search, and says what share of the time they may take."""

    def __init__(self, info: StreamInfo, settings: RxSettings, block_samples: int) -> None:
        self._info, self._settings, self._block_samples = info, settings, block_samples
        # Searching sub-arrays side by side covers more sky, at more than a core in real time.
        self._side_by_side = (
            info.array is not None and info.array.subarrays_per_side > 1 and not info.real_time
        )
        self._pointings: Iterator[SkyPointing] | None = None
        self._slowed_s, self._slowed_share = -math.inf, _REAL_TIME_SHARE[1]
        self.progress: float | None = None

    def next_dwell(self, start: int) -> DwellRequest:
        self._pointings = self._pointings or sky_pointings(
            self._info.array, self._settings, self._side_by_side
        )
        pointing = next(self._pointings)
        self.progress = pointing.progress
        return self._dwell(start, pointing)

    def cued_dwell(self, start: int, forecast: Forecast) -> DwellRequest:
        """Return a dwell that searches for any cell in the direction of a forecast."""
        u, v = forecast.direction(start / self._info.sample_rate_hz)
        return self._dwell(start, SkyPointing(u, v, 1.0, _CUED_DWELL_S, None))

    def stop(self) -> None:
        """The next search begins at the zenith again."""
        self._pointings, self.progress = None, None

    def share(self, time_s: float, aided: bool) -> float:
        share = _AIDED_SHARE if aided else 1.0
        return min(share, self._affordable_share(time_s)) if self._info.real_time else share

    def slow_down(self, time_s: float) -> None:
        """Samples were lost, perhaps because the search is more than the host can do."""
        if self._pointings is not None and time_s > self._slowed_s + _SHARE_HOLD_S:
            self._slowed_share = max(_SHARE_FACTOR * self._affordable_share(time_s), _REAL_TIME_SHARE[0])
            self._slowed_s = time_s

    def _affordable_share(self, time_s: float) -> float:
        return min(self._slowed_share + _SHARE_GAIN_PER_S * (time_s - self._slowed_s), _REAL_TIME_SHARE[1])

    def _dwell(self, start: int, pointing: SkyPointing) -> DwellRequest:
        kind = DwellKind.SKY if self._side_by_side or self._info.channels == 1 else DwellKind.SKY_SUMMED
        length = round(pointing.dwell_s * self._info.sample_rate_hz) + 2 * self._block_samples
        return DwellRequest(
            start, length, pointing.u, pointing.v, pointing.aperture, Purpose.SEARCH, -1, kind
        )


def spiral(step: float, radius: float, turn_rad: float) -> Iterator[tuple[float, float, float]]:
    """Yield points as dense as a hexagonal grid of this step, each with the share of the disc before it."""
    pitch = step * math.sqrt(3) / 2
    count = math.ceil(math.pi * radius**2 / (step * pitch))
    for index in range(count):
        distance = radius * math.sqrt(index / count)
        angle_rad = turn_rad + 2 * math.pi * distance / pitch
        yield distance * math.sin(angle_rad), distance * math.cos(angle_rad), index / count


def sky_pointings(array: ArrayInfo | None, settings: RxSettings, side_by_side: bool) -> Iterator[SkyPointing]:
    """Yield pointings for ever."""
    return _fixed_pointings() if array is None else _steered_pointings(array, settings, side_by_side)


def _fixed_pointings() -> Iterator[SkyPointing]:
    dwells_s = chain(repeat(_FIXED_DWELLS_S[0], _FIXED_QUICK_DWELLS), cycle(_FIXED_DWELLS_S))
    return (SkyPointing(0.0, 0.0, 1.0, dwell_s, None) for dwell_s in dwells_s)


def _steered_pointings(array: ArrayInfo, settings: RxSettings, side_by_side: bool) -> Iterator[SkyPointing]:

    def sweeps(kinds: Iterator[Sweep]) -> Iterator[SkyPointing]:
        for number, sweep in enumerate(kinds):
            high_deg = max(settings.serving_elevation_deg - _EDGE_MARGIN_DEG, settings.min_elevation_deg)
            radius = math.cos(math.radians(settings.min_elevation_deg if sweep.low else high_deg))
            for u, v, done in spiral(
                sweep.step / width_wavelengths(array), radius, number * GOLDEN_ANGLE_RAD
            ):
                yield SkyPointing(u, v, sweep.aperture, sweep.dwell_s, done)

    kinds = _QUICK_HYBRID if side_by_side else _QUICK
    quick = sweeps(chain(kinds, cycle(kind._replace(low=False) for kind in kinds)))
    patient = sweeps(cycle(_PATIENT))
    begun = 0
    for pointing in quick:
        begun += pointing.progress == 0
        yield pointing
        if begun > len(_QUICK):
            break
    owed_s = 0.0
    for pointing in quick:
        yield pointing
        owed_s += pointing.dwell_s
        while owed_s > 0:
            slow = next(patient)
            owed_s -= slow.dwell_s
            yield slow._replace(progress=pointing.progress)
