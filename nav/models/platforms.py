"""How each kind of platform moves, and how well its compass and speed sensor describe that."""

import math
from typing import NamedTuple


class Platform(NamedTuple):
    """All are one sigma. The velocity on each axis and the rate of climb are Gauss-Markov processes."""

    first_speed_mps: float
    least_speed_mps: float
    acceleration_m2_per_s3: float
    grade: float  # the rate of climb over the speed
    climb_time_s: float
    relief_m: float  # the rise above a given height
    heave_m: float  # quick motion that no state holds, and so is noise
    heave_mps: float
    current_mps: float  # or the wind
    current_walk_m2_per_s3: float
    leeway_rad: float  # with the compass's own error
    speed_scale: float
    sensor_noise_mps: float
    height_m: float  # where none is given
    height_sigma_m: float


# Design choices, with which the radius is honest on two public drives, in Nagoya and Mountain View.
_VEHICLE = Platform(
    12.0, 6.0, 2.0, 0.012, 10.0, 3.0, 0.0, 0.0, 0.0, 0.0, math.radians(2), 0.02, 0.3, 500.0, 2000.0
)
# It changes its velocity by 3 m/s in 90 s, in a current of a knot that takes an hour to change. The heave is
# that of the research ship Nathaniel B. Palmer at sea. The geoid is within 100 m of the ellipsoid.
_SHIP = Platform(6.0, 3.0, 0.1, 0.0, 10.0, 0.0, 1.1, 0.8, 0.5, 1e-4, math.radians(2), 0.03, 0.2, 15.0, 2000.0)
# A turn at 25° of bank is 4.6 m/s², which is one sigma over ten seconds. The wind may be a jet stream's.
_AIRCRAFT = Platform(
    180.0, 50.0, 200.0, 0.025, 60.0, 300.0, 0.0, 0.0, 25.0, 0.3, math.radians(1), 0.02, 1.0, 7e3, 5e3
)

# A static terminal that turns out to move is taken for a vehicle.
PLATFORMS = {"static": _VEHICLE, "vehicle": _VEHICLE, "ship": _SHIP, "aircraft": _AIRCRAFT}
