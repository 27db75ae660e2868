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


# Fitted to two public drives, in Nagoya and Mountain View.
_VEHICLE = Platform(
    first_speed_mps=12.0,
    least_speed_mps=6.0,
    acceleration_m2_per_s3=2.0,
    grade=0.012,
    climb_time_s=10.0,
    relief_m=3.0,
    heave_m=0.0,
    heave_mps=0.0,
    current_mps=0.0,
    current_walk_m2_per_s3=0.0,
    leeway_rad=math.radians(2),
    speed_scale=0.02,
    sensor_noise_mps=0.3,
    height_m=500.0,
    height_sigma_m=2000.0,
)
# It changes its velocity by 3 m/s in 90 s, in a current of a knot that takes an hour to change. The heave is
# that of the research ship Nathaniel B. Palmer at sea. The geoid is within 100 m of the ellipsoid.
_SHIP = Platform(
    first_speed_mps=6.0,
    least_speed_mps=3.0,
    acceleration_m2_per_s3=0.1,
    grade=0.0,
    climb_time_s=10.0,
    relief_m=0.0,
    heave_m=1.1,
    heave_mps=0.8,
    current_mps=0.5,
    current_walk_m2_per_s3=1e-4,
    leeway_rad=math.radians(2),
    speed_scale=0.03,
    sensor_noise_mps=0.2,
    height_m=15.0,
    height_sigma_m=2000.0,
)
# A turn at 25° of bank is 4.6 m/s², which is one sigma over ten seconds. The wind may be a jet stream's.
_AIRCRAFT = Platform(
    first_speed_mps=180.0,
    least_speed_mps=50.0,
    acceleration_m2_per_s3=200.0,
    grade=0.025,
    climb_time_s=60.0,
    relief_m=300.0,
    heave_m=0.0,
    heave_mps=0.0,
    current_mps=25.0,
    current_walk_m2_per_s3=0.3,
    leeway_rad=math.radians(1),
    speed_scale=0.02,
    sensor_noise_mps=1.0,
    height_m=7e3,
    height_sigma_m=5e3,
)

# A static terminal that turns out to move is taken for a vehicle.
PLATFORMS = {"static": _VEHICLE, "vehicle": _VEHICLE, "ship": _SHIP, "aircraft": _AIRCRAFT}
