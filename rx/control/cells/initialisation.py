"""Turns a block that the searcher found into the first state of a cell's loops."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.nr import numerology
from ntnfix.rx.acquisition.searcher import Detection
from ntnfix.rx.control.cells.cell import Cell
from ntnfix.rx.control.cells.forecast import Forecast
from ntnfix.rx.tracking.dynamics import UNKNOWN_ORBIT, Dynamics
from ntnfix.rx.tracking.loops import DLL, EAST, NORTH, Loop, rate_at, value_at, variance_at
from ntnfix.rx.tracking.ssb_geometry import HALVES_PER_WRAP, WRAP_M, SsbGeometry
from ntnfix.rx.tracking.tracking_channel import InitialState

# The random walks of each loop's value, rate and acceleration. They allow for a low-grade TCXO and for a
# vehicle, and cost nothing otherwise: the loops only predict, and the observables come from the blocks.
_RANGE_WALK = (0.25, 0.1, 10.0)  # m²/s, m²/s³, m²/s⁵
_CARRIER_WALK = (1.0, 10.0)  # m²/s³ and m²/s⁵, as the carrier shows the range
_DIRECTION_WALK = (5e-4**2, 2e-5**2)  # and for the acceleration, what the orbit gives in a minute
_TURN_WALK_S = 60.0

# What the searcher may be off by, at the weakest signal that it finds.
_FOUND_SIGMA_CHIPS = 1.0
_FOUND_SIGMA_SPACINGS = 0.05
# What any orbit can do, and a design choice of what is left once it has been tracked or predicted.
_RATE_SIGMA_MPS = 3000.0  # a feeder link may add 7 km/s to the delay's slope
_KNOWN_RATE_SIGMA_MPS = 100.0
_AIDED_DIRECTION_RATE_SIGMA_PER_S = 3e-4
_NOMINAL_CARRIER_SPACINGS = 1.7e5  # about so in S and Ka band alike; it sizes the FLL of an unknown carrier


class BlockTiming(NamedTuple):
    half: int
    ssb_index: int
    range_m: float


@dataclass(frozen=True, slots=True)
class FoundBlock:
    detection: Detection
    geometry: SsbGeometry
    window_start: int
    direction: tuple[float, float]
    aperture: float
    blind_sigma: float | None  # of the direction; None if the beam was pointed by a prediction
    sought_pci: int | None = None  # the cell or forecast at which the beam was pointed

    @property
    def time_s(self) -> float:
        """When the block's middle arrived."""
        middle = self.window_start + self.detection.start_sample + self.geometry.block_samples / 2
        return middle / self.geometry.info.sample_rate_hz

    def timing(self, near_m: float) -> BlockTiming:
        """The pseudorange is known modulo 10.24 s, and is given nearest to `near_m`."""
        geometry, pbch = self.geometry, self.detection.pbch
        half = 2 * pbch.sfn + pbch.half_frame if pbch else int(self.window_start / geometry.half_samples)
        ssb_index = pbch.ssb_index if pbch else 0
        in_window = (
            self.detection.start_sample + geometry.block_samples / 2 - geometry.block_middles[ssb_index]
        )

        def range_m(half: int) -> float:
            return (self.window_start - half * geometry.half_samples + in_window) / geometry.samples_per_m

        if pbch is not None:
            half += HALVES_PER_WRAP * round((range_m(half) - near_m) / WRAP_M)
        return BlockTiming(half, ssb_index, range_m(half))


def initial_state(
    found_block: FoundBlock,
    near_m: float,
    before: Cell | None,
    forecast: Forecast | None,
    dynamics: Dynamics = UNKNOWN_ORBIT,
) -> InitialState:
    """`before` is what was tracked of the same cell until now."""
    found, geometry, time_s = found_block.detection, found_block.geometry, found_block.time_s
    half, ssb_index, range_m = found_block.timing(near_m)
    rate_mps, rate_sigma_mps, acceleration_mps2 = 0.0, 1.5 * _RATE_SIGMA_MPS, 0.0
    if geometry.wavelength_m is not None and not geometry.info.free_carrier:
        rate_mps, rate_sigma_mps = -geometry.wavelength_m * found.cfo_hz, _RATE_SIGMA_MPS
    if before is not None and before.period.known:
        rate_mps, acceleration_mps2 = (
            rate_at(before.channel.loops[DLL], time_s),
            before.channel.loops[DLL].acceleration,
        )
        rate_sigma_mps = _KNOWN_RATE_SIGMA_MPS + 5 * (time_s - before.channel.heard_s)
    elif forecast is not None and forecast.is_close and not geometry.info.free_carrier:
        rate_mps += forecast.prediction.feeder_rate_mps
        rate_sigma_mps = 5 * _KNOWN_RATE_SIGMA_MPS
    variances = (
        (_FOUND_SIGMA_CHIPS * geometry.chip_m) ** 2,
        rate_sigma_mps**2,
        dynamics.acceleration_mps2**2,
    )
    dll = Loop(time_s, range_m, rate_mps, acceleration_mps2, *variances, *_RANGE_WALK)

    hz2 = ((geometry.carrier_hz or _NOMINAL_CARRIER_SPACINGS * geometry.scs_hz) / SPEED_OF_LIGHT_MPS) ** 2
    variances = ((_FOUND_SIGMA_SPACINGS * geometry.scs_hz) ** 2, hz2 * dynamics.acceleration_mps2**2, 0.0)
    walk = (hz2 * _CARRIER_WALK[0], hz2 * _CARRIER_WALK[1], 0.0)
    fll = Loop(time_s, found.cfo_hz, 0.0, 0.0, *variances, *walk)

    east, north = (_direction_loop(found_block, axis, before, forecast, dynamics) for axis in (EAST, NORTH))
    period_halves = before.period.halves if before else 0
    snr = 10 ** (found.snr_db / 10)
    loops = (dll, fll, east, north)
    return InitialState(
        found.pci,
        found.pbch,
        half,
        ssb_index,
        snr,
        found.turn_cycles,
        loops,
        found_block.aperture,
        period_halves,
    )


def moved_in_band(cell: Cell, geometry: SsbGeometry) -> InitialState:
    """Return the state with which a cell goes on once its SSB turns out to lie elsewhere in the band."""
    channel, shift_hz = cell.channel, geometry.ssb_offset_hz - cell.geometry.ssb_offset_hz
    dll, fll, east, north = channel.loops
    # Under the wrong place, part of the step from symbol to symbol was taken for frequency.
    fll = fll._replace(value=fll.value - shift_hz, p00=(2 * _FOUND_SIGMA_SPACINGS * geometry.scs_hz) ** 2)
    turn_cycles = numerology.symbol_turn_cycles(geometry.scs_hz, geometry.info.center_frequency_hz or 0.0)
    return InitialState(
        cell.pci,
        cell.frame.pbch,
        cell.period.anchor_half,
        channel.ssb_index,
        channel.snr,
        turn_cycles,
        (dll, fll, east, north),
        1.0,
        cell.period.halves,
    )


def aided_direction_loop(forecast: Forecast, axis: int, time_s: float) -> Loop:
    told = forecast.prediction
    rate_per_s = told.u_rate_per_s if axis == EAST else told.v_rate_per_s
    sigmas = (forecast.direction_sigma(time_s), _AIDED_DIRECTION_RATE_SIGMA_PER_S)
    return _direction(time_s, forecast.direction(time_s)[axis - EAST], rate_per_s, sigmas, forecast.dynamics)


def _direction(
    time_s: float, value: float, rate_per_s: float, sigmas: tuple[float, float], dynamics: Dynamics
) -> Loop:
    """`sigmas` are those of the value and the rate. On one axis, half the orbit's peak is a sigma."""
    curving = (dynamics.turn_per_s2 / 2) ** 2
    variances = (sigmas[0] ** 2, sigmas[1] ** 2, curving)
    return Loop(time_s, value, rate_per_s, 0.0, *variances, *_DIRECTION_WALK, curving / _TURN_WALK_S)


def _direction_loop(
    found_block: FoundBlock, axis: int, before: Cell | None, forecast: Forecast | None, dynamics: Dynamics
) -> Loop:
    time_s, seen = found_block.time_s, found_block.direction[axis - EAST]
    if found_block.blind_sigma is None and before is not None:
        loop = before.channel.loops[axis]
        sigmas = (math.sqrt(variance_at(loop, time_s)), math.sqrt(loop.p11))
        return _direction(time_s, value_at(loop, time_s), rate_at(loop, time_s), sigmas, dynamics)
    if found_block.blind_sigma is None and forecast is not None:
        return aided_direction_loop(forecast, axis, time_s)._replace(value=seen)
    return _direction(
        time_s, seen, 0.0, (found_block.blind_sigma or 0.0, 0.7 * dynamics.turn_per_s), dynamics
    )
