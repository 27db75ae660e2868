"""Holds the carrier's Doppler shift against the slope of the delay.

Both measure the range rate, but only the Doppler shift depends on the frequencies that the receiver was told.
They may differ for three good reasons: a feeder link is in the delay alone, a free-running LNB is in the
carrier alone, and a network that pre-compensates takes most of the Doppler shift out.
"""

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.messages.dwells import StreamInfo
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Event, Observable
from ntnfix.rx.control.cells.cell import Cell
from ntnfix.rx.control.cells.cell_manager import CellManager
from ntnfix.rx.control.cells.system_information import SystemInformation
from ntnfix.rx.observables.code_carrier_gap import NARROW_MPS
from ntnfix.rx.observables.scalar_estimate import ScalarEstimate
from ntnfix.rx.tracking.block_tracker import GATE_SIGMAS
from ntnfix.rx.tracking.loops import DLL, FLL, rate_at, value_at

# What pre-compensation leaves at the edge of the widest beam of TR 38.821, Set-2, is 570 m/s.
# The terminal's own oscillator, 2 ppm off, adds as much again.
_PRECOMPENSATED_MPS = 1200.0
# The rest are design choices.
_PRECOMPENSATED_SHARE = 0.3  # of the slope's change. It leaves a few per cent, and no wrong label gives this
_DRIFT_MPS2 = 1.0  # of an LNB as it warms up: 0.2 ppm a minute
_FASTEST_MPS2 = 200.0  # the change of the range rate under the lowest orbit that lasts, at 300 km
_PRECOMPENSATED_S = 60.0  # a sign of it holds for this long: a few beams
_INTERVAL_S = 0.25
_SPAN_S = 10.0  # over which the two changes are compared
_ECHO_MPS = 60.0  # the most that echoes swing the slope by: 3 m of delay, three times a second
_SWING_S, _SWINGS = 2.0, 1.5  # an echo that fades more slowly than this adds too little to matter
_DOUBTS = 4  # a deep fade throws the slope for less than this second
_AGREEMENT_S = 2.0  # in which a wrong frequency shows, if it is wrong enough to look like a step
_SETTLED_SIGMA_MPS = 30.0  # of the slope, before which the loops say too little
_NEW_BEAM_S = 1.5  # for the FLL to follow the step of a pre-compensated carrier
_SIB19_WAIT_S = 3.0  # for it to declare a feeder link, even in a sparse recording


class Rates(NamedTuple):
    """The range rate at one instant, in two ways."""

    time_s: float
    slope_mps: float  # less any feeder link that is declared
    carrier_mps: float
    tolerance_mps: float  # for noise, and for the age of ta-CommonDrift

    @property
    def gap_mps(self) -> float:
        return self.carrier_mps - self.slope_mps


def _change_ratio(first: Rates, last: Rates) -> float | None:
    """Return the carrier's change over the slope's, if the two differ and the slope's can be measured."""
    slope_change_mps, change_mps = last.slope_mps - first.slope_mps, last.carrier_mps - first.carrier_mps
    drift_mps = _DRIFT_MPS2 * (last.time_s - first.time_s)
    allowed_mps = math.hypot(first.tolerance_mps, last.tolerance_mps) + drift_mps
    if min(abs(change_mps - slope_change_mps), abs(slope_change_mps)) <= allowed_mps:
        return None
    return change_mps / slope_change_mps


def stands_still(first: Rates, last: Rates) -> bool:
    """Say whether the carrier hardly follows the slope, as under a beam that is fixed to the Earth."""
    ratio = _change_ratio(first, last)
    return ratio is not None and abs(ratio) < _PRECOMPENSATED_SHARE


def steps(before: Rates, after: Rates) -> bool:
    """Say whether the carrier alone has stepped from one beam to the next, as it does if the beams move."""
    step_s, tolerance_mps = after.time_s - before.time_s, before.tolerance_mps + after.tolerance_mps
    slope_went_on = abs(after.slope_mps - before.slope_mps) < _FASTEST_MPS2 * step_s + tolerance_mps
    stepped = abs(after.gap_mps - before.gap_mps) > NARROW_MPS + tolerance_mps
    return step_s < _SPAN_S and slope_went_on and stepped


def diagnose(first: Rates, last: Rates, carrier_hz: float, carrier_error_hz: float) -> str | None:
    """Return the likely cause if the two rates disagree, at `last` or in their change since `first`."""
    wavelength_m = SPEED_OF_LIGHT_MPS / carrier_hz
    if not carrier_error_hz and abs(last.carrier_mps) < _PRECOMPENSATED_MPS:
        return None  # however the carrier changes: in a moving beam it may even outpace the slope
    if stands_still(first, last):
        return None
    if (ratio := _change_ratio(first, last)) is not None and ratio > 0:
        cause = "the side of the LNB's oscillator (--lnb-high-side, in place of --swap-iq) and its frequency"
        return (
            f"The carrier behaves like one at roughly {ratio * carrier_hz / 1e9:.2g} GHz, and not "
            f"{carrier_hz / 1e9:.5g} GHz. Check "
            f"{cause if carrier_error_hz else 'the centre frequency, and give any LNB with --lnb-lo'}."
        )
    lnb_mps = wavelength_m * carrier_error_hz
    if abs(last.gap_mps) < NARROW_MPS + lnb_mps + last.tolerance_mps:
        return None
    if abs(last.carrier_mps) < _PRECOMPENSATED_MPS + lnb_mps:
        return None
    return (
        f"The carrier lies {-last.gap_mps / wavelength_m / 1e3:+.1f} kHz from where it should. Check the "
        "centre frequency and --ssb-offset, and give any LNB with --lnb-lo."
    )


class CarrierCheck:
    def __init__(self, info: StreamInfo, cells: CellManager, broadcasts: SystemInformation) -> None:
        self._info, self._cells, self._broadcasts = info, cells, broadcasts
        self._history: deque[Rates] = deque(maxlen=round(_SPAN_S / _INTERVAL_S))
        self._source: tuple[Cell, int, float] | None = None  # the cell, its beam, and its last jump
        self._new_beam_s = -math.inf
        self._before_beam: Rates | None = None  # the last of the beam before, if nothing was amiss in it
        self._agreed: Rates | None = None
        self._precompensated_s = -math.inf  # when the carrier last showed that
        self._had_feeder = False
        self._doubts = 0  # looks in a row that found a cause
        self._reported = False
        self._contradicted = False  # though SIB19 has said what the feeder link adds

    def update(self) -> list[Event]:
        """Look at the serving cell after a batch."""
        table = self._cells.table
        cell, time_s = table.serving, table.time_s
        if cell is None or not cell.settled or (carrier_hz := cell.geometry.carrier_hz) is None:
            return []
        if self._history and time_s < self._history[-1].time_s + _INTERVAL_S:
            return []
        ephemeris = self._broadcasts.ephemeris(cell.pci)
        feeder_mps = ephemeris and ephemeris.feeder_rate_mps(time_s, cell.delay_s(time_s))
        if (rates := _rates(cell, time_s, carrier_hz, feeder_mps or ScalarEstimate(0.0, 0.0))) is None:
            return []
        if self._moves_in_band(cell, rates, carrier_hz, feeder_known=ephemeris is not None):
            return []
        source = (cell, cell.channel.ssb_index, cell.channel.last_jump_s)
        if self._source is not None and source[1] != self._source[1]:
            self._new_beam_s, self._before_beam = time_s, self._agreed
        if source != self._source or (feeder_mps and feeder_mps.value and not self._had_feeder):
            self._history.clear()
        self._source, self._had_feeder = source, bool(feeder_mps and feeder_mps.value)
        if time_s < self._new_beam_s + _NEW_BEAM_S:
            return []
        self._history.append(rates)
        first = next(one for one in self._history if one.tolerance_mps <= 1.5 * rates.tolerance_mps)
        rates = rates._replace(tolerance_mps=rates.tolerance_mps + self._swing_mps())
        cause = None
        if not self._is_precompensated(first, rates):
            cause = diagnose(first, rates, carrier_hz, self._info.carrier_error_hz)
        self._agreed = rates if cause is None and time_s - first.time_s > _AGREEMENT_S else None
        self._doubts = 0 if cause is None else self._doubts + 1
        if cause is None:
            if len(self._history) == self._history.maxlen:
                self._distrust(False)
            return []
        if self._doubts < _DOUBTS:
            return []
        if ephemeris is not None:
            self._distrust(True)
        elif time_s < cell.channel.started_s + _SIB19_WAIT_S:
            return []
        if self._reported:
            return []
        self._reported = True
        text = f"The Doppler shift of PCI {cell.pci} contradicts the slope of its range. {cause}"
        doubt = " A feeder link may also explain it, since no SIB19 has come."
        outcome = doubt if ephemeris is None else " The Doppler shift is not used."
        return [Event(time_s, EventCode.WRONG_FREQUENCY, text + outcome, warning=True)]

    def vet(self, observable: Observable) -> Observable:
        """The slope stands in for a carrier that is not believed, but not if a feeder link is in it."""
        if not (self._contradicted and self._had_feeder):
            return observable
        return replace(observable, pseudorange_rate_mps=None, pseudorange_rate_sigma_mps=None)

    def _swing_mps(self) -> float:
        """Return what echoes may add to the slope: how far the gap has lately swung about a line."""
        if self._history[-1].time_s - self._history[0].time_s < _SWING_S:
            return _ECHO_MPS
        times_s, gaps_mps = [one.time_s for one in self._history], [one.gap_mps for one in self._history]
        slope_mps2 = (gaps_mps[-1] - gaps_mps[0]) / (times_s[-1] - times_s[0])
        left_mps = [gap - slope_mps2 * time_s for time_s, gap in zip(times_s, gaps_mps, strict=True)]
        return min(_SWINGS * (max(left_mps) - min(left_mps)), _ECHO_MPS)

    def _is_precompensated(self, first: Rates, rates: Rates) -> bool:
        """Behind an LNB the carrier may lie anywhere, so only its changes can show that."""
        before, self._before_beam = self._before_beam, None
        if stands_still(first, rates) or (before is not None and steps(before, rates)):
            self._precompensated_s = rates.time_s
        self._cells.precompensated = rates.time_s < self._precompensated_s + _PRECOMPENSATED_S
        return self._cells.precompensated

    def _distrust(self, contradicted: bool) -> None:
        self._contradicted = contradicted
        self._cells.use_carrier(not contradicted)

    def _moves_in_band(self, cell: Cell, rates: Rates, carrier_hz: float, feeder_known: bool) -> bool:
        """Of the places in the band that the first block allowed, take the one that the slope bears out.

        A place under which SIB1 was decoded stands until SIB19 says what the feeder link adds.
        """
        if not cell.other_offsets_hz or (not feeder_known and self._broadcasts.sib1(cell.pci) is not None):
            return False
        present_hz = cell.geometry.ssb_offset_hz
        borne_out_hz = present_hz - rates.gap_mps * carrier_hz / SPEED_OF_LIGHT_MPS
        best_hz = min((present_hz, *cell.other_offsets_hz), key=lambda hz: abs(hz - borne_out_hz))
        if best_hz != present_hz:
            self._cells.move_in_band(cell, best_hz)
        return best_hz != present_hz


def _rates(cell: Cell, time_s: float, carrier_hz: float, feeder_mps: ScalarEstimate) -> Rates | None:
    dll, fll = cell.channel.loops[DLL], cell.channel.loops[FLL]
    if dll.p11 > _SETTLED_SIGMA_MPS**2:
        return None
    wavelength_m = SPEED_OF_LIGHT_MPS / carrier_hz
    sigma_mps = math.sqrt(dll.p11 + wavelength_m**2 * fll.p00 + feeder_mps.variance)
    slope_mps = rate_at(dll, time_s) - feeder_mps.value
    return Rates(time_s, slope_mps, -wavelength_m * value_at(fll, time_s), GATE_SIGMAS * sigma_mps)
