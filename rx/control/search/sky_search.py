"""The order in which a blind search visits the sky.

The SSB is searched for along spirals from the zenith outwards: the serving satellite is more often high than
low, and it cannot slip between two turns that follow one another so closely. The quick sweeps spend the
link's spare SNR on a wide beam and wide steps. If they fail, they share the time with more patient ones.

That takes long where the SSB is rare. So a share of the time goes to `power_search`, whose cues are searched
at once, and most of the rest to where an `almanac` expects the satellites.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, count, cycle, repeat
from typing import NamedTuple

from ntnfix.ntn_core.geometry.almanac import Almanac
from ntnfix.ntn_core.messages.dwells import ArrayInfo, Batch, Purpose, StreamInfo
from ntnfix.rx.control.cells.forecast import Forecast
from ntnfix.rx.control.search.power_search import LONGEST_PERIOD_S, LONGEST_SWITCH_S, PowerSearch
from ntnfix.rx.control.search.sky_grid import GOLDEN_ANGLE_RAD, almanac_sweep, sky_radius, spiral
from ntnfix.rx.dwell_requests import DwellKind, DwellRequest
from ntnfix.rx.settings import RxSettings
from ntnfix.rx.tracking.monopulse import width_wavelengths

# These are design choices.
_FIXED_DWELLS_S = (0.02, 0.08)  # of an antenna that does not steer: the usual period, and four to accumulate
_FIXED_QUICK_DWELLS = 10  # of the shorter kind come first, which covers the longest period
_CUED_DWELL_S = 0.02
_DWELL_S = 0.01
_CUE_APERTURE = 0.875
_POWER_FIRST_S = 0.65  # the power search's first sweep comes before all else
# Its share of the time afterwards: small until the first spiral would have found an SSB that comes often.
_POWER_SHARES, _FIRST_SPIRAL_S = (0.2, 0.7), 10.0
_BLIND_SHARE = 0.2  # of the SSB search, when there is an almanac: it may be wrong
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
    """Hands out the dwells of the blind search, and says when the next ones may begin."""

    def __init__(
        self, info: StreamInfo, settings: RxSettings, block_samples: int, almanac: Almanac | None = None
    ) -> None:
        self._info, self._settings, self._block_samples = info, settings, block_samples
        self._hybrid = info.array is not None and info.array.subarrays_per_side > 1
        self._slowed_s, self._slowed_share = -math.inf, _REAL_TIME_SHARE[1]
        self._time_s = 0.0
        self.stop()
        self._almanac: Almanac | None = almanac

    def stop(self) -> None:
        """The next search begins at the zenith again. By then the navigator knows more than an almanac."""
        self._almanac = None
        self._pointings: Iterator[SkyPointing] | None = None
        self._power: PowerSearch | None = None
        self._period_dwells: list[DwellRequest] = []  # what is left of a whole period in one direction
        self._on_cue = False  # and whether the power search gave that direction
        self._spiral_s, self._power_owed_s = 0.0, _POWER_FIRST_S
        self.progress: float | None = None

    def next_dwells(self, start: int, aided: bool) -> tuple[list[DwellRequest], int]:
        """Return some dwells from `start` on, and the sample at which the next ones are due."""
        rate_hz = self._info.sample_rate_hz
        self._time_s = start / rate_hz
        pointings, power, share = self._pointings or self._begin(), self._power, self._share(aided)
        if power is not None and (cue := power.take_cue()) is not None:
            # Sub-arrays are searched side by side, since their cue is as wide as they see.
            aperture = 1.0 if self._hybrid else _CUE_APERTURE
            self._listen_for_a_period(SkyPointing(*cue, aperture, LONGEST_PERIOD_S, None), on_cue=True)
            self._power_owed_s -= LONGEST_PERIOD_S
        if not self._period_dwells:
            if power is not None and (power.refining or self._power_owed_s > 0):
                dwells = power.next_round(start)
                self._power_owed_s -= (dwells[-1].end - start) / rate_hz
                return dwells, start + int((dwells[-1].end - start) / share)
            self._account_for(pointing := next(pointings))
            if pointing.dwell_s < LONGEST_PERIOD_S:
                dwell = self._dwell(start, pointing, self._side_by_side)
                return [dwell], start + int(dwell.length / share)
            self._listen_for_a_period(pointing, on_cue=False)
        # With an odd number of dwells' lengths from one to the next, sixteen still cover the whole period.
        dwell = self._period_dwells.pop()._replace(start=start)
        cost = self._info.channels if self._info.real_time and dwell.tag == DwellKind.SKY else 1
        return [dwell], start + round((math.ceil(cost / share) | 1) * _DWELL_S * rate_hz)

    def take(self, batch: Batch) -> None:
        """Let the power search see its windows. They decide where to look next, and nothing else."""
        if self._power is not None:
            self._power.take(batch.windows, batch.samples, busy=self._on_cue and bool(self._period_dwells))

    def cued_dwell(self, start: int, forecast: Forecast) -> DwellRequest:
        """Return a dwell that searches for any cell in the direction of a forecast."""
        u, v = forecast.direction(start / self._info.sample_rate_hz)
        return self._dwell(start, SkyPointing(u, v, 1.0, _CUED_DWELL_S, None), self._side_by_side)

    def slow_down(self, time_s: float) -> None:
        """Samples were lost, perhaps because the search is more than the host can do."""
        if self._pointings is not None and time_s > self._slowed_s + _SHARE_HOLD_S:
            self._slowed_share = max(_SHARE_FACTOR * self._affordable_share(time_s), _REAL_TIME_SHARE[0])
            self._slowed_s = time_s

    @property
    def _side_by_side(self) -> bool:
        """Searching sub-arrays side by side covers more sky, at more than a core in real time."""
        return self._hybrid and not self._info.real_time

    def _begin(self) -> Iterator[SkyPointing]:
        array, almanac = self._info.array, self._almanac
        self._pointings = sky_pointings(array, self._settings, self._side_by_side)
        if array is not None:
            self.progress = 0.0
            if almanac is not None:
                almanac = replace(almanac, time_s=self._time_s) if almanac.time_s is None else almanac
                self._pointings = self._guided(array, almanac, self._pointings)
            if array.switch_time_s <= LONGEST_SWITCH_S:
                self._power = PowerSearch(array, self._info.sample_rate_hz, self._settings, almanac)
        return self._pointings

    def _guided(
        self, array: ArrayInfo, almanac: Almanac, blind: Iterator[SkyPointing]
    ) -> Iterator[SkyPointing]:
        """Sweep the almanac's patches, twice quickly and twice with a whole period for each pointing."""
        quick = (_QUICK_HYBRID if self._side_by_side else _QUICK)[0]
        step, owed_s = quick.step / width_wavelengths(array), 0.0
        for number in count():
            dwell_s = LONGEST_PERIOD_S if number // 2 % 2 else quick.dwell_s
            for index in count():
                # Laid out afresh for each pointing, since a slow sweep must follow its satellites.
                points = almanac_sweep(almanac, self._settings, number, self._time_s, step)[index:]
                yield from (SkyPointing(u, v, quick.aperture, dwell_s, None) for u, v in points[:1])
                owed_s += dwell_s * _BLIND_SHARE / (1 - _BLIND_SHARE)
                while owed_s > 0:
                    owed_s -= (pointing := next(blind)).dwell_s
                    yield pointing
                if len(points) <= 1:
                    break

    def _account_for(self, pointing: SkyPointing) -> None:
        self.progress = self.progress if pointing.progress is None else pointing.progress
        self._spiral_s += pointing.dwell_s
        power_share = _POWER_SHARES[self._spiral_s > _FIRST_SPIRAL_S]
        owed_s = max(self._power_owed_s, -_POWER_FIRST_S)
        self._power_owed_s = owed_s + pointing.dwell_s * power_share / (1 - power_share)

    def _listen_for_a_period(self, pointing: SkyPointing, on_cue: bool) -> None:
        dwell = self._dwell(0, pointing._replace(dwell_s=_DWELL_S), on_cue or self._side_by_side)
        self._period_dwells, self._on_cue = [dwell] * round(LONGEST_PERIOD_S / _DWELL_S), on_cue

    def _share(self, aided: bool) -> float:
        share = _AIDED_SHARE if aided else 1.0
        return min(share, self._affordable_share(self._time_s)) if self._info.real_time else share

    def _affordable_share(self, time_s: float) -> float:
        return min(
            self._slowed_share + _SHARE_GAIN_PER_S * max(time_s - self._slowed_s, 0), _REAL_TIME_SHARE[1]
        )

    def _dwell(self, start: int, pointing: SkyPointing, side_by_side: bool) -> DwellRequest:
        kind = DwellKind.SKY if side_by_side or self._info.channels == 1 else DwellKind.SKY_SUMMED
        length = round(pointing.dwell_s * self._info.sample_rate_hz) + 2 * self._block_samples
        return DwellRequest(
            start, length, pointing.u, pointing.v, pointing.aperture, Purpose.SEARCH, -1, kind
        )


def sky_pointings(array: ArrayInfo | None, settings: RxSettings, side_by_side: bool) -> Iterator[SkyPointing]:
    """Yield pointings for ever."""
    return _fixed_pointings() if array is None else _steered_pointings(array, settings, side_by_side)


def _fixed_pointings() -> Iterator[SkyPointing]:
    dwells_s = chain(repeat(_FIXED_DWELLS_S[0], _FIXED_QUICK_DWELLS), cycle(_FIXED_DWELLS_S))
    return (SkyPointing(0.0, 0.0, 1.0, dwell_s, None) for dwell_s in dwells_s)


def _steered_pointings(array: ArrayInfo, settings: RxSettings, side_by_side: bool) -> Iterator[SkyPointing]:

    def sweeps(kinds: Iterator[Sweep]) -> Iterator[SkyPointing]:
        for number, sweep in enumerate(kinds):
            radius = sky_radius(settings, sweep.low)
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
