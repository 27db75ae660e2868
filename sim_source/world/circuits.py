"""The built-in ship and airliner: a closed square with four turns to starboard, followed without end."""

import math
from typing import NamedTuple

import numpy as np

from ntnfix.ntn_core.constants import EARTH_RADIUS_M
from ntnfix.ntn_core.geometry.geodesy import enu_from_ecef
from ntnfix.sim_source.world.track import Track

GRAVITY_MPS2 = 9.80665
CRUISING_HEIGHT_M = 11_000.0


class Circuit(NamedTuple):
    speed_mps: float
    turn_rad_per_s: float
    easing_s: float  # in which the rate of turn builds up, and in which it dies away
    first_turn_s: int
    leg_s: int  # from one turn to the next


CIRCUITS = {
    # Twelve knots, and a gentle turn of 30° a minute.
    "ship": Circuit(6.17, math.radians(0.5), 20.0, 420, 1500),
    # A coordinated turn at 25° of bank, rolled into at a peak of about 5° a second.
    "aircraft": Circuit(250.0, GRAVITY_MPS2 * math.tan(math.radians(25.0)) / 250.0, 8.0, 120, 420),
}


def circuit_track(
    circuit: Circuit, lat_rad: float, lon_rad: float, height_m: float, course_rad: float
) -> Track:
    period_s = 4 * circuit.leg_s
    # The spline's coefficient k belongs to second k - 1, and the last ones repeat the first.
    steps_s = np.arange(-1, period_s + 3) + 0.5
    turning_s = math.pi / 2 / circuit.turn_rad_per_s
    legs, into_s = np.divmod(steps_s - circuit.first_turn_s, circuit.leg_s)
    turned_s = _eased_s(into_s, circuit.easing_s) - _eased_s(into_s - turning_s, circuit.easing_s)
    courses_rad = course_rad + legs * math.pi / 2 + circuit.turn_rad_per_s * turned_s
    steps_m = circuit.speed_mps * np.column_stack((np.sin(courses_rad), np.cos(courses_rad)))
    places_m = np.cumsum(steps_m, axis=0) - steps_m - steps_m[0]
    east, north, up = enu_from_ecef(lat_rad, lon_rad)
    normals = up + places_m @ np.array((east, north)) / (EARTH_RADIUS_M + height_m)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    coefficients = np.column_stack((EARTH_RADIUS_M * normals, np.full(len(normals), height_m)))
    return Track(coefficients, 0.0, period_s, repeats=True)


def _eased_s(time_s: np.ndarray, easing_s: float) -> np.ndarray:
    """Return the integral of a smooth step from 0 to 1 that begins at time 0."""
    share = np.clip(time_s / easing_s, 0, 1)
    return easing_s * share**3 * (1 - share / 2) + np.maximum(time_s - easing_s, 0)
