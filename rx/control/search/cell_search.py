"""Puts the searcher to work on a batch's windows, and says where each cell that it finds was seen."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ntnfix.ntn_core.geometry.attitude import local_from_body
from ntnfix.ntn_core.messages.dwells import StreamInfo
from ntnfix.ntn_core.messages.records import SUCCESSOR_PCI
from ntnfix.ntn_core.nr import numerology
from ntnfix.ntn_core.nr.channels import ssb
from ntnfix.rx.acquisition.bands import SYNC_WIDTH, candidate_spacings_hz, is_on_air
from ntnfix.rx.acquisition.radiometer import Radiometer
from ntnfix.rx.acquisition.searcher import Coverage, Detection, Searcher, make_searchers
from ntnfix.rx.control.cells.cell import Cell
from ntnfix.rx.control.cells.cell_table import CellTable
from ntnfix.rx.control.cells.initialisation import FoundBlock
from ntnfix.rx.dwell_requests import DwellKind, DwellRequest
from ntnfix.rx.settings import RxSettings
from ntnfix.rx.tracking.block_tracker import GATE_SIGMAS
from ntnfix.rx.tracking.loops import FLL, value_at, variance_at
from ntnfix.rx.tracking.monopulse import subarray_offsets, sum_beam, width_wavelengths
from ntnfix.rx.tracking.ssb_geometry import SsbGeometry

_CONVERTED_BELOW_HZ = 10e9  # a lower frequency may be an LNB's output, and so hold any spacing
_GRATING_APERTURE = 0.5  # of each sub-array, which moves its null off the sum's grating lobe
_LEAST_SPAN_SPACINGS = 0.1  # an aided search covers at least this much frequency each side
_BEAM_STEP_SPACINGS = 0.35  # a pre-compensated carrier steps by up to 0.27 from one beam to the next
_ANY_CELL_FOR_S = 1.5  # after a loss; by then the sky search, which takes any cell, has begun
# A search of the whole band costs tens of times more than one of the raster. It is spent on the scraps of a
# sparse recording, and otherwise on one window in this span, which slides through the longest SSB period.
_SHORT_WINDOW_BLOCKS = 16
_THOROUGH_INTERVAL_S = 1.02


class CellSearch:
    def __init__(self, info: StreamInfo, settings: RxSettings) -> None:
        self._info, self._offset_is_given = info, settings.ssb_offset_hz is not None
        offset_hz = settings.ssb_offset_hz or 0.0
        spacings_khz = [settings.scs_khz] if settings.scs_khz else _spacings_khz(info, offset_hz)

        def searchers(spacings_khz: Sequence[float], coverage: Coverage = Coverage.RASTER) -> list[Searcher]:
            where = settings.ssb_offset_hz, settings.max_doppler_hz, coverage
            return [make_searchers(info, scs_khz, *where)[0] for scs_khz in spacings_khz]

        self._searchers = {searcher.scs_hz: searcher for searcher in searchers(spacings_khz)}
        self._thorough: list[Searcher] = []
        if info.array is None and not info.real_time:
            self._thorough = searchers(spacings_khz, Coverage.BAND)
            holds_240 = info.sample_rate_hz >= SYNC_WIDTH * 240e3 + 2 * abs(offset_hz)
            if holds_240 and not settings.scs_khz and 240 not in spacings_khz:
                # Which is also how the usual spacing looks if the stated sample rate is twice the true one.
                self._thorough += searchers([240])
        self._radiometer = None if info.array is None else Radiometer()
        self._placed: dict[SsbGeometry, Searcher] = {}
        self.geometries = [SsbGeometry(info, scs_hz, offset_hz) for scs_hz in self._searchers]
        self.longest_block_s = numerology.block_s(min(self._searchers))
        self.body_samples = [geometry.body_samples for geometry in self.geometries]
        self.array_heading_deg = 0.0  # a search window's sub-arrays lie along the array's own axes
        self._hybrid = info.array is not None and info.array.subarrays_per_side > 1

    def warm_up(self) -> None:
        """Search a made-up block under a tone, so that the kernels behind a detection are loaded too."""
        geometry, rate_hz = self.geometries[0], self._info.sample_rate_hz
        n = np.arange(round(4 * geometry.block_samples))
        grid = ssb.ssb_grid(0, 0, 0, 0, 0, geometry.case.l_max_choices[0])
        times_s = (n - geometry.block_samples) / rate_hz
        block = ssb.ssb_waveform(grid, geometry.scs_hz, times_s, geometry.ssb_offset_hz)
        noise = np.random.default_rng(0).standard_normal(2 * len(n)).view(complex)
        searcher = self._searchers[geometry.scs_hz]
        searcher.search(block + 10 * noise + 100 * np.exp(0.5j * n))
        searcher.search(noise, cfo_hz=geometry.scs_hz, cfo_span_hz=0.0)  # an aided search resamples otherwise

    def search_sky(
        self, window: DwellRequest, samples: np.ndarray, last: SsbGeometry | None
    ) -> FoundBlock | None:
        """Look for any cell. `last` is where in the band the last one lay."""
        side_by_side = self._hybrid and window.tag == DwellKind.SKY
        stream = samples if side_by_side else sum_beam(samples, self._info.array)
        if self._radiometer is not None:
            self._radiometer.direction = window.u, window.v
        for searcher in self._blind_searchers(window, last):
            if (found := _best(searcher.search(stream, radiometer=self._radiometer))) is None:
                continue
            geometry = SsbGeometry(self._info, searcher.scs_hz, found.ssb_offset_hz)
            array, (u, v), sigma = self._info.array, (window.u, window.v), 0.0
            aperture = window.aperture
            if array is not None:
                sigma = 0.5 / (window.aperture * width_wavelengths(array))
            if array is not None and side_by_side:
                offsets = subarray_offsets(np.array(found.gains), array)
                east, north = (local_from_body((self.array_heading_deg, 0, 0))[:2, :2] @ offsets).tolist()
                # That may be a grating lobe, which lies in the null of a whole sub-array.
                u, v, aperture = u + east, v + north, _GRATING_APERTURE
            return FoundBlock(found, geometry, window.start, (u, v), aperture, sigma)
        return None

    def search_tracked(self, window: DwellRequest, samples: np.ndarray, cell: Cell) -> FoundBlock | None:
        """Look for a cell near the frequency that its own loop predicts."""
        fll, time_s = cell.channel.loops[FLL], window.start / self._info.sample_rate_hz
        span_hz = GATE_SIGMAS * math.sqrt(variance_at(fll, time_s))
        return self._search_near(window, samples, cell.geometry, cell.pci, value_at(fll, time_s), span_hz)

    def search_aided(self, window: DwellRequest, samples: np.ndarray, table: CellTable) -> FoundBlock | None:
        """Look for the cell that a window was aimed at, and just after a loss for any other in its place."""
        serving, cell = table.serving, table.cells.get(window.pci)
        time_s = window.start / self._info.sample_rate_hz
        just_lost = serving is not None and table.searching and serving.lock.silent_s < _ANY_CELL_FOR_S
        if cell is not None:
            fading = cell is serving and cell.lock.heard and cell.frame.framed
            found = None if fading else self.search_tracked(window, samples, cell)
            if found is not None or not (cell is serving and (fading or just_lost)):
                return found
            geometry, cfo_hz = cell.geometry, value_at(cell.channel.loops[FLL], time_s)
            span_hz = _BEAM_STEP_SPACINGS * geometry.scs_hz
            if just_lost and self._info.array is None:  # the same window holds any successor
                cfo_hz, span_hz = 0.0, self._at(geometry).max_doppler_hz
            return self._search_near(window, samples, geometry, None, cfo_hz, span_hz)
        if table.template is None or (wavelength_m := table.template.geometry.wavelength_m) is None:
            return None
        geometry, forecast = table.template.geometry, table.forecasts[window.pci]
        cfo_hz = -forecast.carrier_rate_mps(time_s) / wavelength_m
        span_hz = GATE_SIGMAS * forecast.prediction.pseudorange_rate_sigma_mps / wavelength_m
        pci = serving.pci if window.pci == SUCCESSOR_PCI and serving is not None else window.pci
        found = self._search_near(window, samples, geometry, pci, cfo_hz, span_hz) if pci >= 0 else None
        if found is None and just_lost:
            return self._search_near(window, samples, geometry, None, cfo_hz, span_hz)
        return found

    def _blind_searchers(self, window: DwellRequest, last: SsbGeometry | None) -> Iterator[Searcher]:
        if last is not None and last.ssb_offset_hz and not self._offset_is_given and self._info.array is None:
            yield self._at(last)  # which may lie off the raster
        rate_hz = self._info.sample_rate_hz
        short = window.length < _SHORT_WINDOW_BLOCKS * self.longest_block_s * rate_hz
        interval = round(_THOROUGH_INTERVAL_S * rate_hz)
        if self._thorough and (short or window.start // interval != window.end // interval):
            yield from self._thorough
        elif last is not None and last.scs_hz in self._searchers and self._info.array is not None:
            yield self._searchers[last.scs_hz]  # a sweep of the sky is dear, and a network keeps its spacing
        else:
            yield from self._searchers.values()

    def _at(self, geometry: SsbGeometry) -> Searcher:
        if geometry not in self._placed:
            searchers = (*self._searchers.values(), *self._thorough)
            searcher = next(one for one in searchers if one.scs_hz == geometry.scs_hz)
            self._placed[geometry] = searcher.at(geometry.ssb_offset_hz)
        return self._placed[geometry]

    def _search_near(
        self,
        window: DwellRequest,
        samples: np.ndarray,
        geometry: SsbGeometry,
        pci: int | None,
        cfo_hz: float,
        span_hz: float,
    ) -> FoundBlock | None:
        """Without a `pci` any cell will do, if its PBCH is decoded."""
        span_hz = max(span_hz, _LEAST_SPAN_SPACINGS * geometry.scs_hz)
        stream = sum_beam(samples, self._info.array)
        found = _best(self._at(geometry).search(stream, pci=pci, cfo_hz=cfo_hz, cfo_span_hz=span_hz))
        if found is None or (pci is None and found.pbch is None):
            return None
        return FoundBlock(
            found, geometry, window.start, (window.u, window.v), window.aperture, None, window.pci
        )


def _spacings_khz(info: StreamInfo, offset_hz: float) -> list[float]:
    """Return the spacings to search for all the time, likeliest first."""
    center_hz = info.center_frequency_hz or 0.0
    fitting_hz = candidate_spacings_hz(info.sample_rate_hz, center_hz, offset_hz)
    if center_hz < _CONVERTED_BELOW_HZ and info.array is None:
        return [scs_hz / 1e3 for scs_hz in fitting_hz]
    on_air = [scs_hz / 1e3 for scs_hz in fitting_hz if scs_hz < 240e3 and is_on_air(center_hz, scs_hz)]
    if info.array is not None:  # a sweep of the sky is dear, so it spares those whose block is cut off
        on_air = [k for k in on_air if numerology.SSB_SUBCARRIERS * k * 1e3 <= info.sample_rate_hz] or on_air
    # With none, the searcher says what the rate lacks.
    return on_air or ([120] if center_hz >= _CONVERTED_BELOW_HZ else [scs_hz / 1e3 for scs_hz in fitting_hz])


def _best(found: list[Detection]) -> Detection | None:
    return max(found, key=lambda detection: (detection.pbch is not None, detection.snr_db), default=None)
