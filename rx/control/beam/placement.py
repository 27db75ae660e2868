"""Where in time and on the sky each kind of dwell lies, before the dwells compete for the beam."""

import math
from collections.abc import Iterator

from ntnfix.ntn_core.messages.dwells import Purpose
from ntnfix.rx.control.beam.clients import DwellClient, Reservation
from ntnfix.rx.control.cells.cell import Cell
from ntnfix.rx.control.cells.forecast import Forecast
from ntnfix.rx.control.search.sky_grid import GOLDEN_ANGLE_RAD
from ntnfix.rx.dwell_requests import DwellKind, DwellRequest
from ntnfix.rx.tracking.block_tracker import DITHERED_SURVEY_HALVES, GATE_SIGMAS
from ntnfix.rx.tracking.demodulator import BINS
from ntnfix.rx.tracking.loops import DLL, value_at, variance_at
from ntnfix.rx.tracking.monopulse import width_wavelengths
from ntnfix.rx.tracking.ssb_geometry import SsbGeometry

# Each side of a block: the least, and the most that keeps out the block beside it, whose PSS and SSS match.
_MARGIN_CHIPS = (24.0, 800.0)
# The rest are design choices.
_VISIT_INTERVAL_S = 0.04  # for a neighbour or a long silent cell: 25 blocks an epoch cost 6 dB against 100
_LONG_SILENT_S = 1.0
_SEARCH_SIGMAS = 4.0  # of a forecast's range
_LONGEST_SEARCH_HALVES = 4  # the 20 ms for which the searcher's thresholds are set

_TRACK, _PROBE, _LINK = int(Purpose.TRACK), int(Purpose.PROBE), int(Purpose.LINK)


def _delay_samples(cell: Cell, sample: float) -> float:
    """Return the cell's delay in samples, for a block that arrives near `sample`."""
    return (
        value_at(cell.channel.loops[DLL], sample / cell.geometry.info.sample_rate_hz)
        * cell.geometry.samples_per_m
    )


def _margin(cell: Cell, sample: float) -> float:
    """Return the samples by which a window must be longer at each end than what it is to hold."""
    geometry = cell.geometry
    sigma_m = math.sqrt(variance_at(cell.channel.loops[DLL], sample / geometry.info.sample_rate_hz))
    least, most = (chips * geometry.body_samples / BINS for chips in _MARGIN_CHIPS)
    return min(max(GATE_SIGMAS * sigma_m * geometry.samples_per_m, least), most)


def _reach(cell: Cell, sample: float) -> float:
    """Return the samples that a window needs on each side of a block's middle."""
    return cell.geometry.block_samples / 2 + _margin(cell, sample)


def _next_half(geometry: SsbGeometry, sent: float, anchor: int, period: int) -> int:
    """Return the first half frame, of those `period` apart from `anchor`, that begins at `sent` or later."""
    return anchor + period * math.ceil((sent / geometry.half_samples - anchor) / period)


def block_dwells(cell: Cell, start: int, end: int, serving: bool) -> Iterator[DwellRequest]:
    """Yield a dwell for each of the cell's blocks that is wanted, and begins between `start` and `end`."""
    geometry, rate_hz = cell.geometry, cell.geometry.info.sample_rate_hz
    period = cell.period.halves or 1
    silent_s = start / rate_hz - cell.channel.heard_s if not cell.lock.heard else 0.0
    if cell.pointing.tracking and (not serving or silent_s > _LONG_SILENT_S):
        period *= math.ceil(_VISIT_INTERVAL_S / cell.period.seconds - 1e-9)
    block_middle, reach = geometry.block_middles[cell.channel.ssb_index], _reach(cell, end)
    delay, anchor, heard = _delay_samples(cell, start), cell.period.anchor_half, cell.lock.heard
    half = _next_half(geometry, start - delay - block_middle + geometry.block_samples / 2, anchor, period)
    while True:
        middle = half * geometry.half_samples + block_middle
        middle += _delay_samples(cell, middle + delay)
        first = max(int(middle - reach), start)
        if first >= end:
            return
        u, v, aperture, tag = cell.pointing.aim((half - anchor) // period, middle / rate_hz, heard)
        yield DwellRequest(first, int(middle + reach) + 1 - first, u, v, aperture, _TRACK, cell.pci, tag)
        half += period


def survey_dwells(cell: Cell, start: int) -> list[DwellRequest]:
    """Return the dwells that cover every SSB index in the cell's next burst."""
    geometry, delay = cell.geometry, _delay_samples(cell, start)
    reach = _reach(cell, start)
    sent = start - delay - geometry.block_middles[0] + reach + 1
    half = _next_half(geometry, sent, cell.period.anchor_half, cell.period.halves)
    begins = half * geometry.half_samples
    begins += _delay_samples(cell, begins + delay + geometry.half_samples / 2)
    time_s = begins / geometry.info.sample_rate_hz
    u, v = cell.channel.direction(time_s)
    if cell.period.halves >= DITHERED_SURVEY_HALVES and cell.lock.heard and geometry.info.array is not None:
        u, v, *_ = cell.pointing.aim((half - cell.period.anchor_half) // cell.period.halves, time_s, True)
    spans: list[list[int]] = []
    for middle in geometry.block_middles[: cell.channel.l_max]:
        first, last = max(int(begins + middle - reach), start), int(begins + middle + reach) + 1
        if spans and first <= spans[-1][1] + geometry.block_samples / 4:
            spans[-1][1] = last
        else:
            spans.append([first, last])
    return [
        DwellRequest(first, last - first, u, v, 1.0, _PROBE, cell.pci, DwellKind.BEAM_SURVEY)
        for first, last in spans
    ]


def client_dwells(cell: Cell, client: DwellClient, start: int, end: int, switch: int) -> list[DwellRequest]:
    """Return the dwells for what a client wants between `start` and `end`, joined where they nearly touch."""
    rate_hz = cell.geometry.info.sample_rate_hz
    dwells: list[DwellRequest] = []
    for from_s, to_s in sorted(
        client.spans_s(cell, cell.sent_s(start / rate_hz), cell.sent_s(end / rate_hz))
    ):
        margin, time_s = _margin(cell, end), cell.arrival_s(from_s)
        first, last = (
            max(int(time_s * rate_hz - margin), start),
            int(cell.arrival_s(to_s) * rate_hz + margin) + 1,
        )
        u, v = cell.channel.direction(time_s)
        _append(dwells, DwellRequest(first, last - first, u, v, 1.0, _PROBE, cell.pci, client.kind), switch)
    return dwells


def reserved_dwells(cell: Cell, reservation: Reservation, start: int, end: int) -> list[DwellRequest]:
    """Return the dwells for what the link wants, cut to the samples from `start` up to `end`."""
    rate_hz = cell.geometry.info.sample_rate_hz
    runs_s: list[list[float]] = []
    for from_s, to_s in reservation.spans_s(cell.sent_s(start / rate_hz), cell.sent_s(end / rate_hz)):
        if runs_s and from_s <= runs_s[-1][1]:
            runs_s[-1][1] = to_s
        else:
            runs_s.append([from_s, to_s])
    dwells, margin = [], _margin(cell, end) if runs_s else 0.0
    for from_s, to_s in runs_s:
        first = max(int(cell.arrival_s(from_s) * rate_hz - margin), start)
        last = min(int(cell.arrival_s(to_s) * rate_hz + margin) + 1, end)
        if first < last:
            u, v = cell.channel.direction(first / rate_hz)
            dwells.append(DwellRequest(first, last - first, u, v, 1.0, _LINK, cell.pci, DwellKind.LINK))
    return dwells


def with_blocks(dwells: list[DwellRequest], blocks: list[DwellRequest], switch: int) -> list[DwellRequest]:
    """Lengthen each of the clients' dwells over any block that it would displace, so that it is tracked."""
    joined: list[DwellRequest] = []
    for dwell in dwells:
        for block in blocks:
            if block.start < dwell.end + switch and dwell.start < block.end + switch:
                dwell = _covering(dwell, block)
        _append(joined, dwell, switch)
    return joined


def _append(dwells: list[DwellRequest], dwell: DwellRequest, switch: int) -> None:
    if dwells and dwells[-1].tag == dwell.tag and dwell.start < dwells[-1].end + switch:
        dwell = _covering(dwells.pop(), dwell)
    dwells.append(dwell)


def _covering(dwell: DwellRequest, other: DwellRequest) -> DwellRequest:
    start = min(dwell.start, other.start)
    return dwell._replace(start=start, length=max(dwell.end, other.end) - start)


def reacquisition_dwell(cell: Cell, start: int, attempt: int) -> DwellRequest:
    """Return a dwell that finds the cell wherever in its period it now lies; a long period takes several."""
    geometry, period = cell.geometry, cell.period.halves or _LONGEST_SEARCH_HALVES
    halves = min(period, _LONGEST_SEARCH_HALVES)
    if halves < period:
        start = math.ceil(_next_half(geometry, start, attempt * halves, period) * geometry.half_samples)
    length = int(halves * geometry.half_samples + 2 * geometry.block_samples)
    u, v = cell.channel.direction(start / geometry.info.sample_rate_hz)
    return DwellRequest(start, length, u, v, 1.0, _PROBE, cell.pci, DwellKind.AIDED_SEARCH)


def forecast_dwells(forecast: Forecast, template: Cell, start: int, attempt: int) -> list[DwellRequest]:
    """Return the dwells that hold one burst of a predicted satellite, whose SSB index is not known.

    Even attempts suppose that it sends in the same half frames as `template`. Satellites that hop their
    beams or keep their own time do not, so odd attempts listen for a whole period.
    """
    geometry, time_s = template.geometry, start / template.geometry.info.sample_rate_hz
    period, anchor = template.period.halves or 2, template.period.anchor_half
    unsure = min(
        _SEARCH_SIGMAS * forecast.range_sigma_m(time_s) * geometry.samples_per_m, geometry.half_samples / 2
    )
    reach = unsure + geometry.block_samples
    offset = forecast.range_m(time_s) * geometry.samples_per_m + geometry.block_middles[0] - reach
    first = math.ceil(_next_half(geometry, start - offset, anchor, period) * geometry.half_samples + offset)
    length = int(geometry.block_middles[template.channel.l_max - 1] - geometry.block_middles[0] + 2 * reach)
    (u, v), aperture = forecast.direction(time_s), 1.0
    if geometry.info.array is not None:
        sigma = forecast.direction_sigma(time_s)
        blur = sigma * width_wavelengths(geometry.info.array)
        if blur > 0.3:
            # The beam may miss: widen it a little, and walk a spiral over the uncertainty.
            aperture = 1.0 if geometry.info.array.subarrays_per_side > 1 else 0.7
            distance = 0.5 * sigma * math.sqrt(attempt % 20)
            u += distance * math.sin(attempt * GOLDEN_ANGLE_RAD)
            v += distance * math.cos(attempt * GOLDEN_ANGLE_RAD)
    spans = [(max(first, start), length)]
    if attempt % 2:
        # Each part begins just before a forecast burst, and reaches into the next part.
        half = _next_half(geometry, start - offset, 0, 1)
        last_half = max(length, geometry.half_samples + geometry.block_samples)
        length = math.ceil((min(period, _LONGEST_SEARCH_HALVES) - 1) * geometry.half_samples + last_half)
        parts = range(half, half + period, _LONGEST_SEARCH_HALVES)
        spans = [(math.ceil(part * geometry.half_samples + offset), length) for part in parts]
    pci = forecast.prediction.pci
    return [DwellRequest(*span, u, v, aperture, _PROBE, pci, DwellKind.AIDED_SEARCH) for span in spans]
