"""Observables as the rows that the kernels read, with what changed since each satellite's last one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ntnfix.nav.models.aiding import PositionMeasurement
from ntnfix.nav.models.noise import MULTIPATH_RATE_MPS, PROPAGATION_MPS
from ntnfix.nav.models.site import Vector
from ntnfix.nav.models.state import (
    KINDS,
    NO_SLOT,
    POSITION,
    ROW,
    SATELLITE_KINDS,
    SIDESLIP,
    SLOT_LIFE_S,
    SLOTS,
    SPEED,
)
from ntnfix.ntn_core.constants import EARTH_RADIUS_M
from ntnfix.ntn_core.geometry.geodesy import geodetic_to_ecef_m
from ntnfix.ntn_core.messages.records import Label, Observable, SensorReading

_DEGREE = math.pi / 180
_LEFT_AFTER_S = 45.0  # a satellite unheard for three beams' time has changed beam, and gives up its slot
_LOWEST_ORBIT_M, _HIGHEST_ORBIT_M = EARTH_RADIUS_M + 10e3, 1e8  # from the Earth's centre
_FASTEST_MPS = 2e4  # well beyond the escape velocity
_FASTEST_ORBIT_MPS = 8e3  # of the lowest circular orbit
_LARGEST_VALUE = 1e18  # the pseudorange of a clock that is a century off

# No usable ephemeris errs by this much. Satellites that pass as close are on crossing orbits.
_SAME_ORBIT_M, _SAME_ORBIT_MPS = 50e3, 200.0
_GRAVITY_MPS2 = 11.0  # with the Coriolis term of the Earth's frame
# The trapezoid rule misses the jerk of a low orbit, 0.01 m/s³, times a twelfth of the step cubed.
_TRAPEZOID_M_PER_S3 = 1e-3
# A smaller jump is no new solution for the orbit, but a fresh SIB19 that undoes the last one's ageing. Two
# ephemerides with Table 3's errors differ by this much, and by a few sigmas of its error of velocity.
_RENEWAL_M, _RENEWAL_MPS = 3.5, 0.5
_VERTICAL_DILUTION = 2.0  # a GNSS receiver's height is about half as good as its latitude

_NOT_AIDED = (math.nan,) * (KINDS - SATELLITE_KINDS)
_NO_JUMP = (0.0, 0.0, 0.0)
_SATELLITE_UNKNOWN = (False, False, False, False, NO_SLOT, _NO_JUMP)
_PLATFORM_UNKNOWN = ((math.nan,) * 3, 0.0)


@dataclass(slots=True)
class _Track:
    """A satellite as it was last heard."""

    last: Observable
    heard_s: float

    def jump_m(self, time_s: float, o: Observable) -> Vector | None:
        """Return how far the observable's satellite is from this one's orbit, or None if it is another."""
        last, step_s = self.last, time_s - self.heard_s
        reach_m = _SAME_ORBIT_M + 2 * _FASTEST_MPS * step_s
        if step_s > SLOT_LIFE_S or abs((o.sat_x_m or 0.0) - (last.sat_x_m or 0.0)) > reach_m:
            return None  # as most are, at little cost
        (x, y, z), (x0, y0, z0) = _position_m(o), _position_m(last)
        if not (has_velocity(o) and has_velocity(last)):
            travel_m = math.hypot(x - x0, y - y0, z - z0)
            return _NO_JUMP if travel_m < _SAME_ORBIT_M + _FASTEST_ORBIT_MPS * step_s else None
        (vx, vy, vz), (vx0, vy0, vz0), half_s = _velocity_mps(o), _velocity_mps(last), step_s / 2
        jump_m = x - x0 - half_s * (vx + vx0), y - y0 - half_s * (vy + vy0), z - z0 - half_s * (vz + vz0)
        size_m = math.hypot(*jump_m) - _TRAPEZOID_M_PER_S3 * step_s**3
        turn_mps = math.hypot(vx - vx0, vy - vy0, vz - vz0) - _GRAVITY_MPS2 * step_s
        if size_m > _SAME_ORBIT_M or turn_mps > _SAME_ORBIT_MPS:
            return None
        renewed = size_m > _RENEWAL_M + _RENEWAL_MPS * step_s and o.clock_epoch == last.clock_epoch
        return jump_m if renewed else _NO_JUMP


def _position_m(o: Observable) -> Vector:
    return o.sat_x_m or 0.0, o.sat_y_m or 0.0, o.sat_z_m or 0.0


def _velocity_mps(o: Observable) -> Vector:
    return o.sat_vx_mps or 0.0, o.sat_vy_mps or 0.0, o.sat_vz_mps or 0.0


def has_orbit(o: Observable) -> bool:
    """Say whether the observable places its satellite somewhere that a satellite can be."""
    if o.sat_x_m is None or o.sat_y_m is None or o.sat_z_m is None:
        return False
    return (
        _LOWEST_ORBIT_M < math.hypot(o.sat_x_m, o.sat_y_m, o.sat_z_m) < _HIGHEST_ORBIT_M
        and math.hypot(*_velocity_mps(o)) < _FASTEST_MPS
    )


def has_velocity(o: Observable) -> bool:
    return not (o.sat_vx_mps is None or o.sat_vy_mps is None or o.sat_vz_mps is None)


def has_usable_feeder(o: Observable) -> bool:
    return abs(o.feeder_range_m or 0.0) < _LARGEST_VALUE


def has_measurement(o: Observable) -> bool:
    values = o.azimuth_deg, o.elevation_deg, o.pseudorange_m, o.pseudorange_rate_mps, o.range_m
    return values.count(None) < len(values)


def _number(value: float | None, unit: float = 1.0) -> float:
    return math.nan if value is None or not abs(value) < _LARGEST_VALUE else value * unit


def _fields(time_s: float, o: Observable) -> tuple:
    """Return the leading fields of a row: those that the observable alone decides."""
    measured = (
        _number(o.azimuth_deg, _DEGREE),
        _number(o.elevation_deg, _DEGREE),
        _number(o.pseudorange_rate_mps) if has_velocity(o) else math.nan,
        _number(o.pseudorange_m) - (o.feeder_range_m or 0.0),
        _number(o.range_m),
    )
    sigma = (
        _number(o.azimuth_sigma_deg, _DEGREE),
        _number(o.elevation_sigma_deg, _DEGREE),
        _number(o.pseudorange_rate_sigma_mps),
        _number(o.pseudorange_sigma_m),
        _number(o.range_sigma_m),
    )
    stated_m = o.sat_position_sigma_m or 0.0
    return (
        time_s,
        _position_m(o),
        _velocity_mps(o),
        measured + _NOT_AIDED,
        sigma + _NOT_AIDED,
        PROPAGATION_MPS if o.pseudorange_rate_sigma_mps is None else MULTIPATH_RATE_MPS,
        stated_m if 0 < stated_m < EARTH_RADIUS_M else 0.0,
        o.serving,
        o.free_carrier,
        o.beam_id is None,
    )


class RowMaker:
    """Gives each satellite a slot of states, and notices new satellites, ephemerides, beams and clocks.

    A satellite is its orbit. Its label only names the cell, of which it may carry many, and which a
    network may hand from one satellite to the next.
    """

    def __init__(self, *, with_slots: bool = True) -> None:
        self.clock_epoch: int | None = None
        self.feeder_rate_mps = 0.0  # of the serving satellite's feeder range, between its last two epochs
        self._serving: _Track | None = None
        self._with_slots = with_slots
        self._free_carrier: bool | None = None
        self._tracks: list[_Track] = []

    def sat_id(self, slot: int) -> Label:
        return self._tracks[slot].last.sat_id

    def rows(self, time_s: float, observables: Sequence[Observable]) -> np.ndarray:
        """Return the rows of one epoch. It may hold at most `SLOTS` satellites."""
        rows = np.empty(len(observables), ROW)
        for index, o in enumerate(observables):
            satellite = self._satellite_changes(time_s, o) if self._with_slots else _SATELLITE_UNKNOWN[2:]
            rows[index] = _fields(time_s, o) + self._clock_changes(o) + satellite + _PLATFORM_UNKNOWN
        return rows

    def follow_feeder(self, time_s: float, serving: Observable) -> None:
        last, self._serving = self._serving, _Track(serving, time_s)
        if last is None or last.last.feeder_range_m is None or last.jump_m(time_s, serving) is None:
            self.feeder_rate_mps = 0.0
        elif serving.feeder_range_m is not None and time_s > last.heard_s:
            rate_mps = (serving.feeder_range_m - last.last.feeder_range_m) / (time_s - last.heard_s)
            if abs(rate_mps) < _FASTEST_ORBIT_MPS:  # else the gateway has changed
                self.feeder_rate_mps = rate_mps

    def orbit_row(self, time_s: float, observable: Observable) -> np.ndarray:
        """Return one row that only says where the satellite is."""
        rows = np.empty(1, ROW)
        rows[0] = _fields(time_s, observable) + _SATELLITE_UNKNOWN + _PLATFORM_UNKNOWN
        rows["slot"] = self._find(time_s, observable)[0]
        return rows

    def _clock_changes(self, o: Observable) -> tuple[bool, bool]:
        new_clock = self.clock_epoch not in (None, o.clock_epoch)
        self.clock_epoch = o.clock_epoch
        new_carrier = o.pseudorange_rate_mps is not None and self._free_carrier != o.free_carrier
        if new_carrier:
            self._free_carrier = o.free_carrier
        return new_clock, new_carrier

    def _find(self, time_s: float, o: Observable) -> tuple[int, Vector]:
        for slot, track in enumerate(self._tracks):
            if (jump_m := track.jump_m(time_s, o)) is not None:
                return slot, jump_m
        return NO_SLOT, _NO_JUMP

    def _satellite_changes(self, time_s: float, o: Observable) -> tuple[bool, bool, int, Vector]:
        slot, jump_m = self._find(time_s, o)
        if slot == NO_SLOT:
            return True, True, self._admit(_Track(o, time_s)), jump_m
        track = self._tracks[slot]
        same_beam = track.last.sat_id == o.sat_id and track.last.beam_id == o.beam_id
        new_beam = not same_beam or time_s - track.heard_s > _LEFT_AFTER_S
        track.last, track.heard_s = o, time_s
        return False, new_beam, slot, jump_m

    def _admit(self, track: _Track) -> int:
        """Return the lowest slot that is free, which keeps the filter small, or else the longest unheard."""
        unheard_s = [track.heard_s - other.heard_s for other in self._tracks]
        slot = next((slot for slot, age_s in enumerate(unheard_s) if age_s >= _LEFT_AFTER_S), len(unheard_s))
        if slot == SLOTS:
            slot = unheard_s.index(max(unheard_s))
        self._tracks[slot : slot + 1] = [track]
        return slot


def platform_row(time_s: float, last: np.ndarray) -> np.ndarray:
    """Return a row for an epoch in which only the platform's sensors measured. `last` lends it an orbit."""
    rows = np.zeros(1, ROW)
    rows["time_s"], rows["slot"], rows["position_m"] = time_s, NO_SLOT, last["position_m"][0]
    rows["measured"] = rows["sigma"] = rows["attitude_rad"] = math.nan
    return rows


def add_sensors(rows: np.ndarray, reading: SensorReading) -> None:
    heading_rad = _number(reading.heading_deg, _DEGREE)
    tilts_rad = (_number(reading.pitch_deg or 0.0, _DEGREE), _number(reading.roll_deg or 0.0, _DEGREE))
    rows["attitude_rad"][0] = heading_rad, *tilts_rad
    # A platform goes where it points, but for leeway.
    rows["measured"][0, SPEED : SIDESLIP + 1] = _number(reading.speed_mps), 0.0 * heading_rad


def add_position(rows: np.ndarray, position: PositionMeasurement, usual_height_m: float) -> None:
    height_m, sigma_m = _number(position.height_m), position.sigma_m
    level = math.isnan(height_m)
    lat_rad, lon_rad = position.lat_deg * _DEGREE, position.lon_deg * _DEGREE
    rows["measured"][0, POSITION:] = geodetic_to_ecef_m(
        lat_rad, lon_rad, usual_height_m if level else height_m
    )
    rows["sigma"][0, POSITION:] = sigma_m, sigma_m, math.nan if level else _VERTICAL_DILUTION * sigma_m
