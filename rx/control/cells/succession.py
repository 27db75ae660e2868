"""What a found block is to a tracked cell: the next beam of its satellite, or another satellite altogether.

A PCI does not say. One satellite may have a cell in each beam, and a cell may move to the next satellite.
"""

import math
from dataclasses import replace

from ntnfix.ntn_core.messages.records import Prediction
from ntnfix.rx.control.cells.cell import Cell
from ntnfix.rx.control.cells.initialisation import FoundBlock
from ntnfix.rx.tracking.loops import DLL, FLL, rate_at, value_at

# Design choices. Between two beams, a pre-compensated carrier steps by up to 480 m/s, and the delay by 20 m.
_SAME_DELAY_M = 1000.0
_SAME_RATE_MPS = 600.0
_SAME_DIRECTION = 0.15  # in direction cosines: five beamwidths
_STRONGER_DB = 3.0  # the searcher's SNR of one block is good to about 1 dB
_DIVERGED_MPS = 1000.0  # a quarter of the range rate at a handover, and over 3 ppm of any oscillator
_PRECOMPENSATED_SIGMA_MPS = 150.0  # what is left of two satellites' Doppler differs by up to _SAME_RATE_MPS
_UNKNOWN_SLOPE_M = 1e4  # what the delay moves by in the 1.5 s for which a prediction is carried forward


def is_other_satellite(found: FoundBlock, cell: Cell) -> bool:
    """Another satellite has another Doppler shift or direction.

    The delay cannot decide: a clock step moves it, and two satellites at one elevation are equally far.
    """
    if found.detection.pbch is None or not cell.frame.framed:
        return False
    geometry, time_s = cell.geometry, found.time_s
    shift_hz = found.detection.cfo_hz - value_at(cell.channel.loops[FLL], time_s)
    turned = math.dist(found.direction, cell.channel.direction(time_s)) > _SAME_DIRECTION
    shifted = found.geometry == geometry and abs(shift_hz) * (geometry.wavelength_m or 0.0) > _SAME_RATE_MPS
    # A blind search may catch the same satellite in a side lobe.
    side_lobe = found.blind_sigma is not None and _has_same_delay(found, cell)
    return shifted or (turned and geometry.info.array is not None and not side_lobe)


def is_next_beam(found: FoundBlock, cell: Cell) -> bool:
    """Say whether the block is of a better beam of the same satellite, whatever its PCI and frequency."""
    pbch = found.detection.pbch
    if (
        pbch is None
        or not cell.frame.framed
        or not _has_same_delay(found, cell)
        or is_other_satellite(found, cell)
    ):
        return False
    if not cell.lock.heard:
        return found.detection.pci != cell.pci
    other = (found.detection.pci, pbch.ssb_index) != (cell.pci, cell.channel.ssb_index)
    return other and found.detection.snr_db > 10 * math.log10(max(cell.channel.snr, 1e-6)) + _STRONGER_DB


def precompensated_rate_mps(cell: Cell, feeder_rate_mps: float, time_s: float, known: bool) -> float | None:
    """Return the rate that a cell's carrier shows, if its Doppler is `known` or seen to be taken out."""
    wavelength_m = cell.geometry.wavelength_m
    if wavelength_m is None or not cell.period.known:
        return None
    carrier_mps = -wavelength_m * value_at(cell.channel.loops[FLL], time_s)
    gap_mps = rate_at(cell.channel.loops[DLL], time_s) - feeder_rate_mps - carrier_mps
    seen = abs(gap_mps) > max(_DIVERGED_MPS, 2 * abs(carrier_mps)) and not cell.geometry.info.free_carrier
    return carrier_mps if known or seen else None


def as_precompensated(prediction: Prediction, carrier_mps: float) -> Prediction:
    """Expect another satellite of the network to take its Doppler out too."""
    return replace(
        prediction,
        pseudorange_sigma_m=math.hypot(prediction.pseudorange_sigma_m, _UNKNOWN_SLOPE_M),
        pseudorange_rate_mps=carrier_mps,
        pseudorange_rate_sigma_mps=_PRECOMPENSATED_SIGMA_MPS,
        pseudorange_acceleration_mps2=0.0,
    )


def _has_same_delay(found: FoundBlock, cell: Cell) -> bool:
    dll = cell.channel.loops[DLL]
    return abs(found.timing(dll.value).range_m - value_at(dll, found.time_s)) < _SAME_DELAY_M
