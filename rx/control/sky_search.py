"""The order in which a blind search visits the sky.

Each sweep is a spiral from the zenith outwards: the serving satellite is more often high than low, and it
cannot slip between two turns that follow one another so closely. The quick sweeps spend the link's spare
SNR on a wide beam and wide steps. If they fail, they share the time with more patient ones.
"""

import math
from collections.abc import Iterator
from itertools import chain, cycle, repeat
from typing import NamedTuple

from ntnfix.ntn_core.messages.dwells import ArrayInfo
from ntnfix.rx.settings import RxSettings
from ntnfix.rx.tracking.monopulse import width_wavelengths

_FIXED_QUICK_LOOKS = 10
_FIXED_DWELLS_S = (0.02, 0.08)  # of an antenna that does not steer
_EDGE_MARGIN_DEG = 1.0
_GOLDEN_ANGLE_RAD = math.pi * (3 - math.sqrt(5))


class Sweep(NamedTuple):
    aperture: float
    step: float  # between looks, in distances to the full array's first null
    dwell_s: float
    low: bool  # whether it goes below the elevation of handover


class SkyPointing(NamedTuple):
    u: float
    v: float
    aperture: float
    dwell_s: float
    progress: float | None  # of the quick sweep


_QUICK = (Sweep(0.75, 1.5, 0.01, True), Sweep(0.875, 1.15, 0.01, False))
_PATIENT = (Sweep(1.0, 1.1, 0.01, True), Sweep(1.0, 0.95, 0.02, True), Sweep(1.0, 0.95, 0.08, False))
# Sub-arrays that are searched side by side see as much as an array of half the width.
_QUICK_HYBRID = (Sweep(1.0, 2.4, 0.01, True), Sweep(1.0, 1.6, 0.01, False))


def spiral(step: float, radius: float, turn_rad: float) -> Iterator[tuple[float, float, float]]:
    """Yield points as dense as a hexagonal grid of this step, each with the share of the disc before it."""
    pitch = step * math.sqrt(3) / 2
    count = math.ceil(math.pi * radius**2 / (step * pitch))
    for index in range(count):
        distance = radius * math.sqrt(index / count)
        angle_rad = turn_rad + 2 * math.pi * distance / pitch
        yield distance * math.sin(angle_rad), distance * math.cos(angle_rad), index / count


def sky_looks(array: ArrayInfo | None, settings: RxSettings, side_by_side: bool) -> Iterator[SkyPointing]:
    """Yield looks for ever."""
    return _fixed_looks() if array is None else _steered_looks(array, settings, side_by_side)


def _fixed_looks() -> Iterator[SkyPointing]:
    dwells_s = chain(repeat(_FIXED_DWELLS_S[0], _FIXED_QUICK_LOOKS), cycle(_FIXED_DWELLS_S))
    return (SkyPointing(0.0, 0.0, 1.0, dwell_s, None) for dwell_s in dwells_s)


def _steered_looks(array: ArrayInfo, settings: RxSettings, side_by_side: bool) -> Iterator[SkyPointing]:

    def sweeps(kinds: Iterator[Sweep]) -> Iterator[SkyPointing]:
        for number, sweep in enumerate(kinds):
            high_deg = max(settings.serving_elevation_deg - _EDGE_MARGIN_DEG, settings.min_elevation_deg)
            radius = math.cos(math.radians(settings.min_elevation_deg if sweep.low else high_deg))
            for u, v, done in spiral(
                sweep.step / width_wavelengths(array), radius, number * _GOLDEN_ANGLE_RAD
            ):
                yield SkyPointing(u, v, sweep.aperture, sweep.dwell_s, done)

    kinds = _QUICK_HYBRID if side_by_side else _QUICK
    quick = sweeps(chain(kinds, cycle(kind._replace(low=False) for kind in kinds)))
    patient = sweeps(cycle(_PATIENT))
    begun = 0
    for look in quick:
        begun += look.progress == 0
        yield look
        if begun > len(_QUICK):
            break
    owed_s = 0.0
    for look in quick:
        yield look
        owed_s += look.dwell_s
        while owed_s > 0:
            slow = next(patient)
            owed_s -= slow.dwell_s
            yield slow._replace(progress=look.progress)
