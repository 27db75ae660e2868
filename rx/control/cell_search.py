"""Puts the searcher to work on a batch's windows, and says where each cell that it finds was seen."""

import math

import numpy as np

from ntnfix.ntn_core.messages.dwells import StreamInfo
from ntnfix.ntn_core.nr import numerology
from ntnfix.ntn_core.nr.channels import ssb
from ntnfix.rx.acquisition.bands import candidate_spacings_hz, default_max_doppler_hz
from ntnfix.rx.acquisition.searcher import Detection, Searcher
from ntnfix.rx.control.cell import Cell
from ntnfix.rx.control.forecast import Forecast
from ntnfix.rx.control.initialisation import FoundBlock
from ntnfix.rx.dwell_requests import DwellKind, DwellRequest
from ntnfix.rx.settings import RxSettings
from ntnfix.rx.tracking.block_tracker import GATE_SIGMAS
from ntnfix.rx.tracking.loops import FLL, value_at, variance_at
from ntnfix.rx.tracking.monopulse import subarray_offsets, sum_beam, width_wavelengths
from ntnfix.rx.tracking.ssb_geometry import SsbGeometry

_KA_SPACING_FROM_HZ = 10e9  # TS 38.101-5 has no FR1 band above this
_GRATING_APERTURE = 0.5  # of each sub-array, which moves its null off the sum's grating lobe
_LEAST_SPAN_SPACINGS = 0.1  # an aided search covers at least this much frequency each side


class CellSearch:
    def __init__(self, info: StreamInfo, settings: RxSettings) -> None:
        self._info = info
        self.carrier_hz = _carrier_hz(info, settings)
        spacings_hz = _spacings_hz(info, settings)
        self.geometries = [SsbGeometry(info, scs_hz, settings.ssb_offset_hz) for scs_hz in spacings_hz]
        self._searchers = {scs_hz: _make_searcher(info, settings, scs_hz) for scs_hz in spacings_hz}
        self.longest_block_s = numerology.block_s(min(spacings_hz))
        self._hybrid = info.array is not None and info.array.subarrays_per_side > 1

    def warm_up(self) -> None:
        """Search a made-up block under a tone, so that the kernels behind a detection are loaded too."""
        geometry, rate_hz = self.geometries[0], self._info.sample_rate_hz
        n = np.arange(round(4 * geometry.block_samples))
        grid = ssb.ssb_grid(0, 0, 0, 0, 0, geometry.case.l_max_choices[0])
        times_s = (n - geometry.block_samples) / rate_hz
        block = ssb.ssb_waveform(grid, geometry.scs_hz, times_s, geometry.ssb_offset_hz)
        noise = np.random.default_rng(0).standard_normal(2 * len(n)).view(complex)
        self._searchers[geometry.scs_hz].search(block + 10 * noise + 100 * np.exp(0.5j * n))

    def search_sky(self, window: DwellRequest, samples: np.ndarray) -> FoundBlock | None:
        side_by_side = self._hybrid and window.tag == DwellKind.SKY
        stream = samples if side_by_side else sum_beam(samples, self._info.array)
        for geometry in self.geometries:
            if (found := _best(self._searchers[geometry.scs_hz].search(stream))) is None:
                continue
            array, (u, v), sigma = self._info.array, (window.u, window.v), 0.0
            aperture = window.aperture
            if array is not None:
                sigma = 0.5 / (window.aperture * width_wavelengths(array))
            if array is not None and side_by_side:
                east, north = subarray_offsets(np.array(found.gains), array)
                # That may be a grating lobe, which lies in the null of a whole sub-array.
                u, v, aperture = u + east, v + north, _GRATING_APERTURE
            return FoundBlock(found, geometry, window.start, (u, v), aperture, sigma)
        return None

    def search_tracked(self, window: DwellRequest, samples: np.ndarray, cell: Cell) -> FoundBlock | None:
        """DwellKind for a cell near the frequency that its own loop predicts."""
        fll, time_s = cell.channel.loops[FLL], window.start / self._info.sample_rate_hz
        span_hz = GATE_SIGMAS * math.sqrt(variance_at(fll, time_s))
        return self._search_near(window, samples, cell.geometry, value_at(fll, time_s), span_hz)

    def search_predicted(
        self, window: DwellRequest, samples: np.ndarray, forecast: Forecast, geometry: SsbGeometry
    ) -> FoundBlock | None:
        if geometry.wavelength_m is None:
            return None
        rate_mps = forecast.carrier_rate_mps(window.start / self._info.sample_rate_hz)
        span_hz = GATE_SIGMAS * forecast.prediction.pseudorange_rate_sigma_mps / geometry.wavelength_m
        return self._search_near(window, samples, geometry, -rate_mps / geometry.wavelength_m, span_hz)

    def _search_near(
        self, window: DwellRequest, samples: np.ndarray, geometry: SsbGeometry, cfo_hz: float, span_hz: float
    ) -> FoundBlock | None:
        span_hz = max(span_hz, _LEAST_SPAN_SPACINGS * geometry.scs_hz)
        searcher = self._searchers[geometry.scs_hz]
        found = _best(
            searcher.search(
                sum_beam(samples, self._info.array), pci=window.pci, cfo_hz=cfo_hz, cfo_span_hz=span_hz
            )
        )
        if found is None:
            return None
        return FoundBlock(found, geometry, window.start, (window.u, window.v), window.aperture, None)


def _carrier_hz(info: StreamInfo, settings: RxSettings) -> float | None:
    return info.center_frequency_hz + settings.ssb_offset_hz if info.center_frequency_hz else None


def _spacings_hz(info: StreamInfo, settings: RxSettings) -> tuple[float, ...]:
    if settings.scs_khz is not None:
        return (settings.scs_khz * 1e3,)
    center_hz = _carrier_hz(info, settings)
    if center_hz is not None and center_hz > _KA_SPACING_FROM_HZ:
        return (120e3,)
    return candidate_spacings_hz(info.sample_rate_hz, center_hz, settings.ssb_offset_hz)


def _make_searcher(info: StreamInfo, settings: RxSettings, scs_hz: float) -> Searcher:
    doppler_hz = settings.max_doppler_hz
    if doppler_hz is None:
        doppler_hz = default_max_doppler_hz(_carrier_hz(info, settings), scs_hz)
    reach_hz = doppler_hz + info.carrier_error_hz
    return Searcher(
        info.sample_rate_hz, info.center_frequency_hz or None, scs_hz, settings.ssb_offset_hz, reach_hz
    )


def _best(found: list[Detection]) -> Detection | None:
    return max(found, key=lambda detection: (detection.pbch is not None, detection.snr_db), default=None)
