"""The filter's state, and the layouts of what its kernels read and write.

Horizontal position is an offset in metres east and north of `origin`, a unit normal of the ellipsoid, so
the date line and the poles are ordinary places. A state that a configuration leaves out has no variance.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable

# For what only kernels call: it is compiled into them, which takes half as long as a kernel of its own.
subroutine = register_jitable(error_model="numpy")

Struct = Any  # one element of a structured array; kernels reach its fields as attributes

# The first twelve states are in the order of `Belief.covariance`.
EAST, NORTH, HEIGHT = 0, 1, 2
VELOCITY_EAST, VELOCITY_NORTH, CLIMB = 3, 4, 5
BIAS, DRIFT, CARRIER = 6, 7, 8
MOUNT = 9  # the tilts about east and north, then the turn about up
TERRAIN = 12  # a vehicle's rise above HEIGHT, which is constant
TERMINAL_STATES = 13
# The errors of the one satellite that is held to be faulty; the vectors are in ECEF.
FAULT_POSITION, FAULT_VELOCITY, FAULT_RANGE = 13, 16, 19
FAULT_RATE = 20  # each new ephemeris moves the satellite afresh, which its rate does not show
FAULT_ARC = 21  # what a reflection adds to the two angles
FIRST_SLOT = 23
# Each satellite in view has a slot of states. PATH_RATE is in units of its row's `path_rate_mps`.
SATELLITE_RANGE, SATELLITE_RATE, CHAIN_BIAS, MULTIPATH, PATH_RATE = range(5)
SLOT_STATES = 5
SLOTS = 12
MAX_STATES = FIRST_SLOT + SLOTS * SLOT_STATES
NO_SLOT = -1

# The kinds of measurement, in the order in which the stages bring them in. Angles are arcs on the sky.
AZIMUTH, ELEVATION, RATE, RANGE = 0, 1, 2, 3
KINDS = 4

STATE = np.dtype(
    [
        ("time_s", "f8"),
        ("origin", "f8", (3,)),
        ("x", "f8", (MAX_STATES,)),
        ("covariance", "f8", (MAX_STATES, MAX_STATES)),
        ("size", "i8"),  # states beyond this have never been used
        ("score", "f8"),  # the log-likelihood of all that was measured
        ("faulty_slot", "i8"),
        ("fault_m", "f8"),
        ("speed_mps", "f8"),  # the sigma of a vehicle's velocity
        ("relief_m", "f8"),  # the sigma of its rise above a given height; infinite if none is given
        ("turn_rad", "f8"),  # the mean of the prior on the mount's heading
        ("turned", "?"),
        ("bias_known", "?"),
        ("drift_known", "?"),
        ("driving", "?"),
        ("cruising", "?"),  # driving, at a steady velocity
    ],
    align=True,
)

# One observable, in SI units. NaN marks what was not measured or not stated.
ROW = np.dtype(
    [
        ("time_s", "f8"),
        ("position_m", "f8", (3,)),
        ("velocity_mps", "f8", (3,)),
        ("measured", "f8", (KINDS,)),  # the range is without the feeder link
        ("sigma", "f8", (KINDS,)),
        ("path_rate_mps", "f8"),  # the sigma of what multipath adds to the rate for some seconds
        ("slot", "i8"),
        ("new_satellite", "?"),
        ("new_beam", "?"),
        ("unnamed_beam", "?"),
        ("new_clock", "?"),
        ("new_carrier", "?"),
        ("free_carrier", "?"),
        ("speed_mps", "f8"),  # see STATE; these two are the same for every hypothesis and in every pass
        ("relief_m", "f8"),
    ],
    align=True,
)

# What may be supposed to have happened just before a row.
NOTHING, CLOCK_STEP, DRIFT_STEP, OUTLIER, MOVED, DROVE_OFF, CRUISING, PARKED, TURNED = range(9)
FAULTY, REFLECTED, HEALED = range(9, 12)  # these befall the row's satellite alone

# One filter's notes on one row: where it linearises it, what it supposes, and what it found.
NOTE = np.dtype(
    [
        ("origin", "f8", (3,)),
        ("height_m", "f8"),
        ("mount_rad", "f8", (3,)),
        ("driving", "?"),
        ("cruising", "?"),
        ("detached", "?"),  # after a move so long that the estimate says nothing of where earlier rows were
        ("incident", "i8"),
        ("incident_size", "f8"),  # metres of a move or a fault; radians of a turn
        ("innovation", "f8", (KINDS,)),  # NaN where there was nothing to compare
        ("state_variance", "f8", (KINDS,)),  # the two parts of the innovation's variance
        ("noise_variance", "f8", (KINDS,)),
        ("used", "u1", (KINDS,)),
    ],
    align=True,
)


def new_struct(dtype: np.dtype) -> Struct:
    """Return one zeroed element, which kernels change in place."""
    return np.zeros(1, dtype)[0]


@subroutine
def reset(state: Struct, index: int, value: float, variance: float) -> None:
    """Forget all about one state, and start it again."""
    for other in range(state.size):
        state.covariance[index, other] = 0.0
        state.covariance[other, index] = 0.0
    state.x[index] = value
    state.covariance[index, index] = variance


@subroutine
def slot_start(slot: int) -> int:
    return FIRST_SLOT + SLOT_STATES * slot
