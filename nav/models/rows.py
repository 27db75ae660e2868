"""Observables as the rows that the kernels read, with what changed since each satellite's last one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ntnfix.nav.models.noise import MULTIPATH_RATE_MPS, PROPAGATION_MPS
from ntnfix.nav.models.state import ROW, SLOTS
from ntnfix.ntn_core.constants import EARTH_RADIUS_M
from ntnfix.ntn_core.messages.records import Label, Observable

_DEGREE = math.pi / 180
_LEFT_AFTER_S = 45.0  # a satellite unheard for this long has changed beam, and gives up its slot to a new one
_LOWEST_ORBIT_M, _HIGHEST_ORBIT_M = EARTH_RADIUS_M + 10e3, 1e8  # from the Earth's centre
_FASTEST_MPS = 2e4
_LARGEST_VALUE = 1e18  # the pseudorange of a clock that is a century off


@dataclass(slots=True)
class _Seat:
    sat_id: Label
    beam_id: Label | None
    heard_s: float


def has_orbit(o: Observable) -> bool:
    """Say whether the observable places its satellite somewhere that a satellite can be."""
    if o.sat_x_m is None or o.sat_y_m is None or o.sat_z_m is None:
        return False
    speed_mps = math.hypot(o.sat_vx_mps or 0.0, o.sat_vy_mps or 0.0, o.sat_vz_mps or 0.0)
    return (
        _LOWEST_ORBIT_M < math.hypot(o.sat_x_m, o.sat_y_m, o.sat_z_m) < _HIGHEST_ORBIT_M
        and speed_mps < _FASTEST_MPS
    )


def has_velocity(o: Observable) -> bool:
    return not (o.sat_vx_mps is None or o.sat_vy_mps is None or o.sat_vz_mps is None)


def has_measurement(o: Observable) -> bool:
    return (o.azimuth_deg, o.elevation_deg, o.pseudorange_m, o.pseudorange_rate_mps).count(None) < 4


def _number(value: float | None, unit: float = 1.0) -> float:
    return math.nan if value is None or not abs(value) < _LARGEST_VALUE else value * unit


def _fields(time_s: float, o: Observable) -> tuple:
    """Return the leading fields of a row: those that the observable alone decides."""
    position_m = o.sat_x_m, o.sat_y_m, o.sat_z_m
    velocity_mps = o.sat_vx_mps or 0.0, o.sat_vy_mps or 0.0, o.sat_vz_mps or 0.0
    range_m = _number(o.pseudorange_m) - (o.feeder_range_m or 0.0)
    measured = (
        _number(o.azimuth_deg, _DEGREE),
        _number(o.elevation_deg, _DEGREE),
        _number(o.pseudorange_rate_mps) if has_velocity(o) else math.nan,
        range_m,
    )
    sigma = (
        _number(o.azimuth_sigma_deg, _DEGREE),
        _number(o.elevation_sigma_deg, _DEGREE),
        _number(o.pseudorange_rate_sigma_mps),
        _number(o.pseudorange_sigma_m),
    )
    path_rate_mps = PROPAGATION_MPS if o.pseudorange_rate_sigma_mps is None else MULTIPATH_RATE_MPS
    return time_s, position_m, velocity_mps, measured, sigma, path_rate_mps


class RowMaker:
    """Gives each satellite a slot of states, and notices new satellites, beams and clocks."""

    def __init__(self) -> None:
        self.clock_epoch: int | None = None
        self._free_carrier: bool | None = None
        self._seats: list[_Seat] = []
        self._slots: dict[Label, int] = {}

    def sat_id(self, slot: int) -> Label:
        return self._seats[slot].sat_id

    def slot(self, sat_id: Label) -> int | None:
        return self._slots.get(sat_id)

    def rows(self, time_s: float, observables: Sequence[Observable]) -> np.ndarray:
        """Return the rows of one epoch. It may hold at most `SLOTS` satellites."""
        rows = np.empty(len(observables), ROW)
        for index, observable in enumerate(observables):
            rows[index] = _fields(time_s, observable) + self._changes(time_s, observable) + (0.0, math.inf)
        return rows

    def _changes(self, time_s: float, o: Observable) -> tuple:
        slot = self._slots.get(o.sat_id)
        new_satellite = slot is None
        if slot is None:
            slot = self._admit(time_s, o)
        seat = self._seats[slot]
        new_beam = seat.beam_id != o.beam_id or time_s - seat.heard_s > _LEFT_AFTER_S
        seat.beam_id, seat.heard_s = o.beam_id, time_s
        new_clock = self.clock_epoch not in (None, o.clock_epoch)
        self.clock_epoch = o.clock_epoch
        new_carrier = o.pseudorange_rate_mps is not None and self._free_carrier != o.free_carrier
        if new_carrier:
            self._free_carrier = o.free_carrier
        return slot, new_satellite, new_beam, o.beam_id is None, new_clock, new_carrier, o.free_carrier

    def _admit(self, time_s: float, o: Observable) -> int:
        seat = _Seat(o.sat_id, o.beam_id, time_s)
        slot = min(range(len(self._seats)), key=lambda slot: self._seats[slot].heard_s, default=None)
        if slot is None or (len(self._seats) < SLOTS and time_s - self._seats[slot].heard_s < _LEFT_AFTER_S):
            slot = len(self._seats)
            self._seats.append(seat)
        else:
            del self._slots[self._seats[slot].sat_id]
            self._seats[slot] = seat
        self._slots[o.sat_id] = slot
        return slot


def orbit_row(time_s: float, observable: Observable) -> np.ndarray:
    """Return one row that only says where the satellite is."""
    rows = np.zeros(1, ROW)
    _, rows["position_m"], rows["velocity_mps"], *_ = _fields(time_s, observable)
    return rows
