"""Observables as the rows that the kernels read, with what changed since each satellite's last one."""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ntnfix.nav.models.aiding import PositionMeasurement
from ntnfix.nav.models.measurements import (
    DEGREE,
    KINDS,
    MEASUREMENTS,
    POSITION,
    ROUND_TRIP,
    SATELLITE_KINDS,
    SIDESLIP,
    SPEED,
    has_velocity,
)
from ntnfix.nav.models.noise import MULTIPATH_RATE_MPS, PROPAGATION_MPS
from ntnfix.nav.models.scales import LEFT_AFTER_S, SLOT_LIFE_S
from ntnfix.nav.models.site import Vector
from ntnfix.nav.models.state import NO_SLOT, SLOTS
from ntnfix.ntn_core.constants import EARTH_RADIUS_M
from ntnfix.ntn_core.geometry.geodesy import geodetic_to_ecef_m
from ntnfix.ntn_core.messages.records import Label, Observable, SensorReading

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

# A ta-Common that states no sigma is taken for a parabola through 20 s of a low pass, or to err by half of
# the step at its renewal. That sigma fades while no renewal makes a step.
_FEEDER_M, _FEEDER_STEP_SIGMAS = 15.0, 2.0

# One observable, in SI units. NaN marks what was not measured or not stated. An epoch's first row also
# holds what the platform's sensors measured.
ROW = np.dtype(
    [
        ("time_s", "f8"),
        ("position_m", "f8", (3,)),
        ("velocity_mps", "f8", (3,)),
        ("measured", "f8", (KINDS,)),  # the range is without the feeder link; POSITION is ECEF
        ("sigma", "f8", (KINDS,)),
        ("path_rate_mps", "f8"),  # the sigma of what multipath adds to the rate for some seconds
        ("stated_orbit_m", "f8"),
        ("serving", "?"),
        ("free_carrier", "?"),
        ("unnamed_beam", "?"),
        ("new_clock", "?"),
        ("new_carrier", "?"),
        ("new_satellite", "?"),
        ("new_beam", "?"),
        ("slot", "i8"),
        ("renewal_m", "f8", (3,)),  # how far a new ephemeris has moved the satellite
        ("feeder_step_m", "f8"),  # how far a new ta-Common has moved the feeder range
        ("feeder_sigma_m", "f8"),
        ("feeder_rate_mps", "f8"),
        ("attitude_rad", "f8", (3,)),  # heading, pitch and roll, as in `SensorReading`
        # These two are the same for every hypothesis and in every pass over the row.
        ("speed_mps", "f8"),  # see STATE
        ("noise_scale", "f8", (KINDS,)),  # how much larger the white noise's variance has been found to be
    ],
    align=True,
)

# What one filter found in one row.
NOTE = np.dtype(
    [
        ("innovation", "f8", (KINDS,)),  # NaN where there was nothing to compare
        ("state_variance", "f8", (KINDS,)),  # the two parts of the innovation's variance
        ("noise_variance", "f8", (KINDS,)),
        ("slope", "f8", (KINDS,)),  # how much a metre's move changes the measurement, at most
        ("used", "u1", (KINDS,)),
        ("conflicts", "i8"),  # a bit for each kind whose innovation, or trend, is beyond the gate
    ],
    align=True,
)

# A row's numbers end to end. NumPy takes several times as long to fill a record from a tuple.
_PACKED = struct.Struct(
    "".join(f"{math.prod(ROW[name].shape)}{ROW[name].base.char}" for name in ROW.names or ()) + "0d"
)
_NOT_AIDED = [math.nan] * (KINDS - SATELLITE_KINDS)
_NO_JUMP = (0.0, 0.0, 0.0)
_SATELLITE_UNKNOWN = (False, False, False, False, NO_SLOT, *_NO_JUMP, 0.0, 0.0, 0.0)
_PLATFORM_UNKNOWN = (math.nan,) * 3 + (0.0,) + (1.0,) * KINDS


@dataclass(slots=True)
class _Track:
    """A satellite as it was last heard."""

    last: Observable
    heard_s: float
    number: int = 0  # how many satellites came before it
    feeder: list[tuple[float, float]] = field(default_factory=list)  # the last times and ranges of one fit

    def feeder_step_m(self, time_s: float, feeder_m: float) -> float:
        """Return how far the feeder range is from the parabola through its last three."""
        step_m, known = 0.0, self.feeder
        if len(known) == 3:
            step_m = feeder_m - sum(
                range_m
                * math.prod((time_s - other_s) / (at_s - other_s) for other_s, _ in known if other_s != at_s)
                for at_s, range_m in known
            )
            # After a gap the parabola says nothing, and a new gateway is no error of the fit.
            if time_s - known[2][0] > 2 * (known[2][0] - known[1][0]) or not abs(step_m) < _SAME_ORBIT_M / 50:
                step_m, known = 0.0, []
        renewed = abs(step_m) > 1.0  # more than the true path's jerk explains
        self.feeder = [*(pair for pair in known[-2:] if pair[0] < time_s and not renewed), (time_s, feeder_m)]
        return step_m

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


def has_usable_feeder(o: Observable) -> bool:
    return abs(o.feeder_range_m or 0.0) < _LARGEST_VALUE


def has_measurement(o: Observable) -> bool:
    """Most have an azimuth, which spares the loop."""
    return o.azimuth_deg is not None or any(each.read(o)[0] is not None for each in MEASUREMENTS)


def _number(value: float | None, unit: float = 1.0) -> float:
    return math.nan if value is None or not abs(value) < _LARGEST_VALUE else value * unit


def _fields(time_s: float, o: Observable) -> tuple:
    """Return the leading numbers of a row: those that the observable alone decides."""
    measured, sigma = [], []
    for each in MEASUREMENTS:
        value, stated = each.read(o)
        measured.append(math.nan if value is None else _number(value, each.unit))
        sigma.append(math.nan if stated is None else _number(stated, each.unit))
    stated_m = o.sat_position_sigma_m or 0.0
    return (
        time_s,
        *_position_m(o),
        *_velocity_mps(o),
        *measured,
        *_NOT_AIDED,
        *sigma,
        *_NOT_AIDED,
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
        self.feeder_rate_mps: float | None = None  # of the serving satellite's feeder range, if it is known
        self._serving: _Track | None = None
        self._with_slots = with_slots
        self._free_carrier: bool | None = None
        self._tracks: list[_Track] = []
        self._arrivals = 0
        self._feeder_error: tuple[float, float] | None = None  # the sigma that a step last showed, and when

    def satellite(self, slot: int) -> tuple[int, Label]:
        """Return how many satellites came before the one in a slot, and its label."""
        return self._tracks[slot].number, self._tracks[slot].last.sat_id

    def rows(self, time_s: float, observables: Sequence[Observable]) -> np.ndarray:
        """Return the rows of one epoch. It may hold at most `SLOTS` satellites."""
        packed = bytearray(len(observables) * _PACKED.size)
        rows = np.frombuffer(packed, ROW)
        for index, o in enumerate(observables):
            satellite: tuple = _SATELLITE_UNKNOWN[2:]
            if self._with_slots:
                new, new_beam, slot, jump_m = self._satellite_changes(time_s, o)
                satellite = new, new_beam, slot, *jump_m, *self._feeder_changes(time_s, o, self._tracks[slot])
            rest = self._clock_changes(o) + satellite + _PLATFORM_UNKNOWN
            _PACKED.pack_into(packed, index * _PACKED.size, *_fields(time_s, o), *rest)
            if o.feeder_range_m and self.feeder_rate_mps is None:  # so a modem's lag cannot be allowed for
                rows[index]["measured"][ROUND_TRIP] = math.nan
        return rows

    def follow_feeder(self, time_s: float, serving: Observable) -> None:
        last, self._serving = self._serving, _Track(serving, time_s)
        if abs(_number(serving.feeder_rate_mps)) < _FASTEST_ORBIT_MPS:
            self.feeder_rate_mps = serving.feeder_rate_mps or 0.0
        elif last is None or last.last.feeder_range_m is None or last.jump_m(time_s, serving) is None:
            self.feeder_rate_mps = None
        elif serving.feeder_range_m is not None and time_s > last.heard_s:
            rate_mps = (serving.feeder_range_m - last.last.feeder_range_m) / (time_s - last.heard_s)
            if abs(rate_mps) < _FASTEST_ORBIT_MPS:  # else the gateway has changed
                self.feeder_rate_mps = rate_mps

    def orbit_row(self, time_s: float, observable: Observable) -> np.ndarray:
        """Return one row that only says where the satellite is."""
        rows = np.empty(1, ROW)
        _PACKED.pack_into(rows.data, 0, *_fields(time_s, observable), *_SATELLITE_UNKNOWN, *_PLATFORM_UNKNOWN)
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
            self._arrivals += 1
            return True, True, self._admit(_Track(o, time_s, self._arrivals - 1)), jump_m
        track = self._tracks[slot]
        same_beam = track.last.sat_id == o.sat_id and track.last.beam_id == o.beam_id
        new_beam = not same_beam or time_s - track.heard_s > LEFT_AFTER_S
        track.last, track.heard_s = o, time_s
        return False, new_beam, slot, jump_m

    def _feeder_changes(self, time_s: float, o: Observable, track: _Track) -> tuple[float, float, float]:
        """Return the step of the feeder range, the sigma of its error, and its rate."""
        if not o.feeder_range_m or not has_usable_feeder(o):
            return 0.0, 0.0, 0.0
        rate_mps = (self.feeder_rate_mps or 0.0) * o.serving
        if 0 <= (stated_m := _number(o.feeder_sigma_m)) < EARTH_RADIUS_M:
            return 0.0, stated_m, rate_mps
        sigma_m, shown_s = self._feeder_error or (_FEEDER_M, time_s)
        sigma_m *= math.exp((shown_s - time_s) / SLOT_LIFE_S)
        step_m = track.feeder_step_m(time_s, o.feeder_range_m)
        if abs(step_m) > 1.0:
            sigma_m = max(sigma_m, _FEEDER_M, abs(step_m) / _FEEDER_STEP_SIGMAS)
        self._feeder_error = sigma_m, time_s
        return step_m * (abs(step_m) > 1.0), sigma_m, rate_mps

    def _admit(self, track: _Track) -> int:
        """Return the lowest slot that is free, which keeps the filter small, or else the longest unheard."""
        unheard_s = [track.heard_s - other.heard_s for other in self._tracks]
        slot = next((slot for slot, age_s in enumerate(unheard_s) if age_s >= LEFT_AFTER_S), len(unheard_s))
        if slot == SLOTS:
            slot = unheard_s.index(max(unheard_s))
        self._tracks[slot : slot + 1] = [track]
        return slot


def platform_row(time_s: float, last: np.ndarray) -> np.ndarray:
    """Return a row for an epoch in which only the platform's sensors measured. `last` lends it an orbit."""
    rows = np.zeros(1, ROW)
    rows["time_s"], rows["slot"], rows["position_m"] = time_s, NO_SLOT, last["position_m"][0]
    rows["noise_scale"] = 1.0
    rows["measured"] = rows["sigma"] = rows["attitude_rad"] = math.nan
    return rows


def add_sensors(rows: np.ndarray, reading: SensorReading) -> None:
    heading_rad = _number(reading.heading_deg, DEGREE)
    tilts_rad = (_number(reading.pitch_deg or 0.0, DEGREE), _number(reading.roll_deg or 0.0, DEGREE))
    rows["attitude_rad"][0] = heading_rad, *tilts_rad
    # A platform goes where it points, but for leeway.
    rows["measured"][0, SPEED : SIDESLIP + 1] = _number(reading.speed_mps), 0.0 * heading_rad


def add_position(rows: np.ndarray, position: PositionMeasurement, usual_height_m: float) -> None:
    height_m, sigma_m = _number(position.height_m), position.sigma_m
    level = math.isnan(height_m)
    lat_rad, lon_rad = position.lat_deg * DEGREE, position.lon_deg * DEGREE
    rows["measured"][0, POSITION:] = geodetic_to_ecef_m(
        lat_rad, lon_rad, usual_height_m if level else height_m
    )
    rows["sigma"][0, POSITION:] = sigma_m, sigma_m, math.nan if level else _VERTICAL_DILUTION * sigma_m
