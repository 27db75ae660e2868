"""Finds where a satellite may be from the power of its traffic, which is there far more often than its SSB.

A wide beam steps across the sky, a slot at a time, and a dwell stands out if it holds more power than those
around it in time. A narrower beam then refines that direction. The result is only a cue: anything may raise
the power, so the SSB search must confirm it.
"""

import math
from collections import deque
from collections.abc import Iterator
from itertools import count, islice
from typing import NamedTuple

import numpy as np

from ntnfix.ntn_core.geometry.almanac import Almanac
from ntnfix.ntn_core.messages.dwells import ArrayInfo, Purpose, window_offsets
from ntnfix.rx.control.search.sky_grid import GOLDEN_ANGLE_RAD, almanac_sweep, hexagon, sky_radius, spiral
from ntnfix.rx.dwell_requests import DwellKind, DwellRequest
from ntnfix.rx.settings import RxSettings
from ntnfix.rx.tracking.monopulse import width_wavelengths

LONGEST_PERIOD_S = 0.16  # of an SSB, and of beam hopping
# The first sweep goes outwards from the zenith with the longest slot for a dwell, so that under steady
# traffic it finds the highest satellite. Later ones take the shortest, since a hopping cell is lit for 5 ms.
_FIRST_DWELL_S, _SURVEY_DWELL_S, _REFINE_DWELL_S = 1e-3, 125e-6, 62.5e-6
LONGEST_SWITCH_S = _SURVEY_DWELL_S / 4  # an antenna that turns more slowly would hardly ever listen
# Noise passes this many sigmas about once a minute, at 8000 dwells a second. In one slot at 30.72 MS/s that
# is a signal at -11 dB.
_THRESHOLD = 4.7
_SIGMAS_PER_MEDIAN = 1.48  # of a normal variable's magnitude
_FEWEST_DWELLS = 9  # whose median is the noise
# A narrower beam hears a weaker satellite, and a wider one sees more sky. By the radiometer equation at 30 %
# load, this one finds satellites of -3 to 0 dB per resource element at 90 % of the best rate or more.
_APERTURE = 0.625
# The rest are design choices.
_STEP = 1.2  # between pointings, in distances to the first null
_LOW_EVERY = 7  # sweeps: one goes below the elevation of handover
_REFINE_APERTURE = 1.0
_REFINE_PERIODS = 2
_ROUND_S = 0.01
# A direction that was refined or searched this often in vain is left alone for a while.
_MOST_FAILURES, _FAILURE_MEMORY_S, _FAILURE_RADIUS = 3, 10.0, 0.15
_ALMANAC_SHARE = 0.75


class _PowerPointing(NamedTuple):
    u: float
    v: float
    aperture: float
    dwell_s: float


class PowerSearch:
    """Apertures are the whole array's. Sub-arrays are heard side by side, as an array of their own width."""

    def __init__(
        self, array: ArrayInfo, rate_hz: float, settings: RxSettings, almanac: Almanac | None
    ) -> None:
        self._array, self._rate_hz, self._settings, self._almanac = array, rate_hz, settings, almanac
        self._switch = math.ceil(array.switch_time_s * rate_hz) + 1
        self._time_s = 0.0
        self._survey = self._surveys()
        self._refinement: Iterator[_PowerPointing] | None = None
        self._tried: deque[tuple[float, float, float]] = deque(maxlen=100)  # time, u and v
        self._cue: tuple[float, float] | None = None

    @property
    def refining(self) -> bool:
        return self._refinement is not None

    def take_cue(self) -> tuple[float, float] | None:
        cue, self._cue = self._cue, None
        return cue

    def next_round(self, start: int) -> list[DwellRequest]:
        self._time_s = start / self._rate_hz
        if self._refinement is not None:
            if dwells := self._round(start, self._refinement, DwellKind.POWER_REFINE):
                return dwells
            self._refinement = None
        return self._round(start, self._survey, DwellKind.POWER_SURVEY)

    def take(self, windows: np.ndarray, samples: np.ndarray, busy: bool) -> None:
        """Take a batch. While the SSB search is `busy` with a cue, no other is raised."""
        if busy or self._cue is not None:
            return
        if len(loud := _loud_dwells(windows, samples, DwellKind.POWER_REFINE)):
            # The points on the main lobe, weighted by their power.
            _, best_u, best_v = loud[0]
            near = np.hypot(loud[:, 1] - best_u, loud[:, 2] - best_v) < 1.1 * self._null(_REFINE_APERTURE)
            u, v = np.average(loud[near, 1:], axis=0, weights=loud[near, 0]).tolist()
            self._cue, self._refinement = (u, v), None
        elif self._refinement is None:
            for _, u, v in _loud_dwells(windows, samples, DwellKind.POWER_SURVEY).tolist():
                if not self._has_failed(u, v):
                    self._tried.append((self._time_s, u, v))
                    self._refinement = self._refine(u, v)
                    return

    def _has_failed(self, u: float, v: float) -> bool:
        recent = (place for time_s, *place in self._tried if time_s > self._time_s - _FAILURE_MEMORY_S)
        return sum(math.dist(place, (u, v)) < _FAILURE_RADIUS for place in recent) >= _MOST_FAILURES

    def _null(self, aperture: float) -> float:
        return 1 / (min(aperture, 1 / self._array.subarrays_per_side) * width_wavelengths(self._array))

    def _round(self, start: int, pointings: Iterator[_PowerPointing], kind: DwellKind) -> list[DwellRequest]:
        dwells: list[DwellRequest] = []
        end = start + _ROUND_S * self._rate_hz
        for u, v, aperture, dwell_s in pointings:
            length, aperture = (
                round(dwell_s * self._rate_hz),
                min(aperture * self._array.subarrays_per_side, 1.0),
            )
            dwells.append(DwellRequest(start, length, u, v, aperture, Purpose.SEARCH, -1, kind))
            start += length + self._switch
            if start >= end:
                break
        return dwells

    def _refine(self, u: float, v: float) -> Iterator[_PowerPointing]:
        step, radius = 0.9 * self._null(_REFINE_APERTURE), 0.8 * self._null(_APERTURE)
        pointings = (
            _PowerPointing(u + east, v + north, _REFINE_APERTURE, _REFINE_DWELL_S)
            for turn in count()
            for east, north in hexagon(step, max(radius, 1.5 * step), turn * GOLDEN_ANGLE_RAD)
        )
        return islice(pointings, round(_REFINE_PERIODS * LONGEST_PERIOD_S / _REFINE_DWELL_S))

    def _surveys(self) -> Iterator[_PowerPointing]:
        sky, numbers = self._sky_sweeps(), count()
        while True:
            pointings = [] if self._almanac is None else self._almanac_sweep(self._almanac, next(numbers))
            yield from pointings
            owed_s = max(
                sum(pointing.dwell_s for pointing in pointings) * (1 / _ALMANAC_SHARE - 1),
                0 if pointings else _ROUND_S,
            )
            while owed_s > 0:
                pointing = next(sky)
                owed_s -= pointing.dwell_s
                yield pointing

    def _almanac_sweep(self, almanac: Almanac, number: int) -> list[_PowerPointing]:
        points = almanac_sweep(almanac, self._settings, number, self._time_s, _STEP * self._null(_APERTURE))
        return [_PowerPointing(u, v, _APERTURE, _SURVEY_DWELL_S) for u, v in points]

    def _sky_sweeps(self) -> Iterator[_PowerPointing]:
        # In a fixed order, a sweep could fall into step with a cell's period and keep missing it.
        order = np.random.default_rng(0)
        for number in count():
            radius = sky_radius(self._settings, low=number % _LOW_EVERY == _LOW_EVERY - 1)
            points = list(spiral(_STEP * self._null(_APERTURE), radius, number * GOLDEN_ANGLE_RAD))
            for index in order.permutation(len(points)) if number else range(len(points)):
                yield _PowerPointing(
                    *points[index][:2], _APERTURE, _SURVEY_DWELL_S if number else _FIRST_DWELL_S
                )


def _loud_dwells(windows: np.ndarray, samples: np.ndarray, kind: DwellKind) -> np.ndarray:
    """Return the power above the noise, u and v of each dwell of a kind that stands out, loudest first."""
    rows = np.flatnonzero(windows["tag"] == kind)
    if len(rows) < _FEWEST_DWELLS:
        return np.empty((0, 3))
    starts, counts = window_offsets(windows)[rows], windows["length"][rows]
    spans = zip(starts.tolist(), (starts + counts).tolist(), strict=True)
    power = np.array([sum(np.vdot(x, x).real for x in samples[:, a:b]) for a, b in spans], float) / counts
    if not (noise := np.median(power)) > 0:
        return np.empty((0, 3))
    excess = power / noise - 1
    sigmas = excess * np.sqrt(counts * len(samples))
    # Noise that is not white, or not steady, scatters more than the count of samples says.
    loud = sigmas > _THRESHOLD * max(1.0, _SIGMAS_PER_MEDIAN * float(np.median(abs(sigmas))))
    found = np.column_stack((excess, windows["u"][rows], windows["v"][rows]))[loud]
    return found[np.argsort(-found[:, 0])]
