"""The receiver's status, for the terminal and the page."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from ntnfix.ntn_core.messages.dwells import Batch, StreamInfo
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import CellStatus, Event, ReceiverStatus
from ntnfix.rx.control.cells.cell_manager import CellManager
from ntnfix.rx.control.cells.system_information import SystemInformation
from ntnfix.rx.control.search.sky_search import SkySearch
from ntnfix.rx.dwell_requests import DwellRequest
from ntnfix.rx.interference.canceller import InterferenceCanceller
from ntnfix.rx.tracking.demodulator import BINS, TONES

# These suit the eye and the page.
_INTERVAL_S = 0.3
_UNPACED_INTERVAL_S = 0.95  # while a cell is followed faster than anyone can watch
_FIRST_EXPLANATION_S = 20.0  # of a search, by when an ordinary cell has been found; then 4 times as long
SPECTRUM_BINS = 64
SPECTRUM_SAMPLES = 16 * SPECTRUM_BINS
CORRELATION_STEP_CHIPS = 0.25

_TAPER = np.hanning(SPECTRUM_BINS + 2)[1:-1].astype(np.float32) * (-1) ** np.arange(
    SPECTRUM_BINS, dtype=np.int8
)
_LAGS = np.exp(2j * np.pi * np.outer(np.arange(-16, 17) * CORRELATION_STEP_CHIPS, TONES) / BINS).astype(
    np.complex64
)


class StatusReporter:
    def __init__(
        self, info: StreamInfo, cells: CellManager, broadcasts: SystemInformation, sky: SkySearch
    ) -> None:
        self._info, self._cells, self._broadcasts, self._sky = info, cells, broadcasts, sky
        self._due_s = -math.inf
        self._searched: list[tuple[float, float]] = []
        self._fruitless_s, self._explanation_due_s = 0.0, _FIRST_EXPLANATION_S

    def note_searched(self, window: DwellRequest) -> None:
        if self._info.array is not None:
            self._searched.append((round(window.u, 4), round(window.v, 4)))

    def explain_search(self, start_s: float, end_s: float) -> list[Event]:
        """Say, ever more seldom, that a search goes on in vain, and what the reason may be."""
        if self._cells.table.cells:
            self._fruitless_s, self._explanation_due_s = 0.0, _FIRST_EXPLANATION_S
            return []
        self._fruitless_s += end_s - start_s
        if self._fruitless_s < self._explanation_due_s:
            return []
        self._explanation_due_s *= 4
        center_hz = self._info.center_frequency_hz
        where = f" near {center_hz / 1e6:.2f} MHz" if center_hz else ""
        rare = " An idle cell with a rare SSB can take minutes without --orbits." if self._info.array else ""
        text = (
            f"No cell has been found{where} in {self._fruitless_s:.0f} s. Either no satellite is in view, or "
            f"its signal is too weak or on another frequency.{rare} The search goes on."
        )
        return [Event(end_s, EventCode.NO_CELL, text)]

    def is_due(self, batch: Batch) -> bool:
        """A batch without samples has no spectrum to show, so it waits a little for one that has."""
        return batch.end / self._info.sample_rate_hz >= self._due_s + (
            0 if len(batch.windows) else _INTERVAL_S
        )

    def report(self, batch: Batch, canceller: InterferenceCanceller) -> ReceiverStatus:
        table = self._cells.table
        serving, unpaced = table.serving, not self._info.real_time and table.settled
        self._due_s = table.time_s + (_UNPACED_INTERVAL_S if unpaced else _INTERVAL_S)
        last = DwellRequest._make(batch.windows[-1].item()) if len(batch.windows) else None
        state: Literal["searching", "tracking", "reacquiring"] = "reacquiring" if serving else "searching"
        beam_uv, step_s = last and (last.u, last.v), None
        correlation: tuple[float, ...] = ()
        if serving is not None and serving.lock.heard:
            state, beam_uv = "tracking", serving.channel.direction(table.time_s)
            correlation = correlation_magnitudes(serving.channel.last_correlation)
            step_s = CORRELATION_STEP_CHIPS / (BINS * serving.geometry.scs_hz)
        searched, self._searched = tuple(self._searched), []
        return ReceiverStatus(
            table.time_s,
            state,
            tuple(map(self._with_broadcasts, self._cells.statuses())),
            beam_uv=beam_uv if self._info.array else None,
            search_progress=self._sky.progress if table.searching else None,
            searched_uv=searched,
            spectrum_db=spectrum_db(batch.samples[0, -last.length :]) if last else (),
            correlation=correlation,
            correlation_step_s=step_s,
            jammer=canceller.jammer,
            noise_floor_db=canceller.noise_floor_db,
        )

    def _with_broadcasts(self, status: CellStatus) -> CellStatus:
        if (sib1 := self._broadcasts.sib1(status.pci)) is not None:
            network = str(sib1.plmns[0]) if sib1.plmns else None
            status = replace(status, network=network, cell_identity=sib1.cell_identity, band=sib1.band)
        if (ephemeris := self._broadcasts.ephemeris(status.pci)) is not None:
            status = replace(status, ephemeris_age_s=max(self._cells.table.time_s - ephemeris.time_s, 0.0))
        return status


def spectrum_db(samples: np.ndarray) -> tuple[float, ...]:
    """Return the spectrum of one channel, lowest frequency first, in dB over its median."""
    rows = min(len(samples), SPECTRUM_SAMPLES) // SPECTRUM_BINS
    part = samples[: rows * SPECTRUM_BINS]
    if not rows or not np.isfinite(part).all():
        return ()
    transforms = np.fft.fft(part.reshape(rows, -1) * _TAPER, norm="ortho")
    levels_db = 20 * np.log10(np.abs(transforms).sum(axis=0, dtype=np.float64) + 1e-30)
    return tuple((levels_db - np.sort(levels_db)[SPECTRUM_BINS // 2]).round(1).tolist())


def correlation_magnitudes(products: np.ndarray) -> tuple[float, ...]:
    """Return the correlation around the predicted delay, peak 1, from `TrackingChannel.last_correlation`."""
    magnitudes = np.abs((_LAGS * products).sum(axis=1)).astype(np.float64)
    peak = magnitudes.max()
    return tuple((magnitudes / peak).round(3).tolist()) if peak > 0 else ()
