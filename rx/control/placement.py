"""The dwells that serve each purpose, before they compete for the beam."""

import math
from collections.abc import Iterator

from ntnfix.ntn_core.messages.dwells import Purpose
from ntnfix.rx.control.cell import GUARD_APERTURE, Cell, Stage
from ntnfix.rx.control.forecast import Forecast
from ntnfix.rx.control.timeline import DwellRequest
from ntnfix.rx.dwell_requests import KIND_BITS, DwellKind
from ntnfix.rx.tracking.block_tracker import GATE_SIGMAS
from ntnfix.rx.tracking.demodulator import BINS
from ntnfix.rx.tracking.loops import DLL, value_at, variance_at
from ntnfix.rx.tracking.monopulse import DITHER, DITHER_CYCLE, width_wavelengths
from ntnfix.rx.tracking.ssb_geometry import SsbGeometry

# Each side of a block: the least, and the most that keeps out the block beside it, whose PSS and SSS match.
_MARGIN_CHIPS = (24.0, 800.0)
_VISIT_INTERVAL_S = 0.04  # between the blocks of a neighbour, or of a cell that has long been silent
_LONG_SILENT_S = 1.0
_GUARD_EVERY = 49  # blocks; one more than a whole number of dither cycles
_SILENT_GUARD_EVERY = 5
_FIND_SIGMAS = 4.0
_LONGEST_FIND_HALVES = 4
_GOLDEN_ANGLE_RAD = math.pi * (3 - math.sqrt(5))

_TRACK, _PROBE = int(Purpose.TRACK), int(Purpose.PROBE)


def _arrival(cell: Cell, sample: float) -> float:
    """Return the cell's delay in samples, for a block that arrives near `sample`."""
    return value_at(cell.loops[DLL], sample / cell.geometry.info.sample_rate_hz) * cell.geometry.samples_per_m


def _reach(cell: Cell, sample: float) -> float:
    """Return the samples that a window needs on each side of a block's middle."""
    geometry = cell.geometry
    sigma_m = math.sqrt(variance_at(cell.loops[DLL], sample / geometry.info.sample_rate_hz))
    least, most = (chips * geometry.body_samples / BINS for chips in _MARGIN_CHIPS)
    return geometry.block_samples / 2 + min(max(GATE_SIGMAS * sigma_m * geometry.samples_per_m, least), most)


def _next_half(geometry: SsbGeometry, sent: float, anchor: int, period: int) -> int:
    """Return the first half frame, of those `period` apart from `anchor`, that begins at `sent` or later."""
    return anchor + period * math.ceil((sent / geometry.half_samples - anchor) / period)


def block_wishes(cell: Cell, start: int, end: int, serving: bool) -> Iterator[DwellRequest]:
    """Yield a dwell for each of the cell's blocks that is wanted, and begins between `start` and `end`."""
    geometry, rate_hz = cell.geometry, cell.geometry.info.sample_rate_hz
    period = cell.period_halves or 1
    silent_s = start / rate_hz - cell.heard_s if cell.missing else 0.0
    if cell.stage is Stage.FOLLOW and (not serving or silent_s > _LONG_SILENT_S):
        period *= math.ceil(_VISIT_INTERVAL_S / cell.period_s - 1e-9)
    slot_middle, reach = geometry.slot_middles[cell.slot], _reach(cell, end)
    sent = start - _arrival(cell, start) - slot_middle + geometry.block_samples / 2
    half = _next_half(geometry, sent, cell.anchor_half, period)
    while True:
        middle = half * geometry.half_samples + slot_middle
        middle += _arrival(cell, middle + _arrival(cell, start))
        first = max(int(middle - reach), start)
        if first >= end:
            return
        u, v, aperture, tag = _aim(cell, (half - cell.anchor_half) // period, middle / rate_hz)
        yield DwellRequest(first, int(middle + reach) + 1 - first, u, v, aperture, _TRACK, cell.pci, tag)
        half += period


def _aim(cell: Cell, count: int, time_s: float) -> tuple[float, float, float, int]:
    """Return the direction, aperture and tag for a cell's block number `count`."""
    array = cell.geometry.info.array
    if array is None:
        return 0.0, 0.0, 1.0, DwellKind.PERIOD if cell.stage is Stage.PERIOD else DwellKind.FOLLOW
    if cell.cross is not None:
        u, v = cell.cross.points[count % len(cell.cross.points)]
        return u, v, cell.cross.aperture, DwellKind.CLIMB | cell.cross.number << KIND_BITS
    u, v = cell.direction(time_s)
    if cell.stage is Stage.PERIOD:
        return u, v, cell.aperture, DwellKind.PERIOD
    guard_every = _SILENT_GUARD_EVERY if cell.missing or cell.dimmed else _GUARD_EVERY
    if count % guard_every == 0:
        return u, v, GUARD_APERTURE, DwellKind.GUARD
    if array.subarrays_per_side > 1:
        return u, v, 1.0, DwellKind.FOLLOW
    east, north = DITHER_CYCLE[(count % guard_every - 1) % len(DITHER_CYCLE)]
    step = DITHER / width_wavelengths(array)
    return u + east * step, v + north * step, 1.0, DwellKind.FOLLOW


def survey_wishes(cell: Cell, start: int) -> list[DwellRequest]:
    """Return the dwells that cover every SSB index in the cell's next burst."""
    geometry, delay = cell.geometry, _arrival(cell, start)
    reach = _reach(cell, start)
    sent = start - delay - geometry.slot_middles[0] + reach + 1
    begins = _next_half(geometry, sent, cell.anchor_half, cell.period_halves) * geometry.half_samples
    begins += _arrival(cell, begins + delay + geometry.half_samples / 2)
    u, v = cell.direction(begins / geometry.info.sample_rate_hz)
    spans: list[list[int]] = []
    for middle in geometry.slot_middles[: cell.slots]:
        first, last = max(int(begins + middle - reach), start), int(begins + middle + reach) + 1
        if spans and first <= spans[-1][1] + geometry.block_samples / 4:
            spans[-1][1] = last
        else:
            spans.append([first, last])
    return [
        DwellRequest(first, last - first, u, v, 1.0, _PROBE, cell.pci, DwellKind.SURVEY)
        for first, last in spans
    ]


def refind_wish(cell: Cell, start: int, attempt: int) -> DwellRequest:
    """Return a dwell that finds the cell wherever in its period it now lies; a long period takes several."""
    geometry, period = cell.geometry, cell.period_halves or _LONGEST_FIND_HALVES
    halves = min(period, _LONGEST_FIND_HALVES)
    if halves < period:
        start = math.ceil(_next_half(geometry, start, attempt * halves, period) * geometry.half_samples)
    length = int(halves * geometry.half_samples + 2 * geometry.block_samples)
    u, v = cell.direction(start / geometry.info.sample_rate_hz)
    return DwellRequest(start, length, u, v, 1.0, _PROBE, cell.pci, DwellKind.FIND)


def find_wish(forecast: Forecast, model: Cell, start: int, attempt: int) -> DwellRequest:
    """Return a dwell on one burst of a predicted satellite, whose SSB index is not known.

    Most attempts suppose that it sends in the same half frames as `model`; each third tries the others.
    """
    geometry, time_s = model.geometry, start / model.geometry.info.sample_rate_hz
    period = model.period_halves or 2
    anchor = model.anchor_half + (1 + attempt // 3 % max(period - 1, 1) if attempt % 3 == 2 else 0)
    unsure = min(
        _FIND_SIGMAS * forecast.range_sigma_m(time_s) * geometry.samples_per_m, geometry.half_samples / 2
    )
    reach = unsure + geometry.block_samples
    offset = forecast.range_m(time_s) * geometry.samples_per_m + geometry.slot_middles[0] - reach
    first = math.ceil(_next_half(geometry, start - offset, anchor, period) * geometry.half_samples + offset)
    length = int(geometry.slot_middles[model.slots - 1] - geometry.slot_middles[0] + 2 * reach)
    (u, v), aperture = forecast.direction(time_s), 1.0
    if geometry.info.array is not None:
        sigma = forecast.direction_sigma(time_s)
        blur = sigma * width_wavelengths(geometry.info.array)
        if blur > 0.3:
            # The beam may miss: widen it a little, and walk a spiral over the uncertainty.
            aperture = 1.0 if geometry.info.array.subarrays_per_side > 1 else 0.7
            distance = 0.5 * sigma * math.sqrt(attempt % 20)
            u += distance * math.sin(attempt * _GOLDEN_ANGLE_RAD)
            v += distance * math.cos(attempt * _GOLDEN_ANGLE_RAD)
    return DwellRequest(
        max(first, start), length, u, v, aperture, _PROBE, forecast.prediction.pci, DwellKind.FIND
    )
