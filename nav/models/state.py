"""The filter's state, and the layouts of what its kernels read and write.

Horizontal position is an offset in metres east and north of `origin`, a unit normal of the ellipsoid, so
the date line and the poles are ordinary places. A state that a configuration leaves out has no variance.

To add a measurement, give it a kind here, a value in `rows`, an equation in `measurements` and a noise in
`noise`. To add a state, give it an index here, its first variance in `filter.start` and its `dynamics`.
"""

from typing import Any

import numpy as np

from ntnfix.ntn_core.kernels.jit import subroutine

Struct = Any  # one element of a structured array; kernels reach its fields as attributes

# The first twelve states are in the order of `Belief.covariance`.
EAST, NORTH, HEIGHT = 0, 1, 2
VELOCITY_EAST, VELOCITY_NORTH, CLIMB = 3, 4, 5
BIAS, DRIFT, CARRIER = 6, 7, 8
MOUNT = 9  # the tilts about east and north, then the turn about up
TERRAIN = 12  # a moving terminal's rise above HEIGHT, which is constant
CORE_STATES = 13  # all that the paper's estimators use; the states beyond enter every equation linearly
THERMAL, THERMAL_STATES = 13, 3  # the first three derivatives of the drift, as the oscillator warms or cools
CARRIER_RATE = 16
SQUINT = 17  # the share by which the array overstates direction cosines
# In a round trip: the terminal's own delay, that of the beam's uplink, and whole repeats of the preamble.
TERMINAL_DELAY, UPLINK_BIAS, RANGE_SLIP = 18, 19, 20
CURRENT = 21  # east and north: the water's velocity, or the wind
LEEWAY, SPEED_SCALE = 23, 24
SKY_SHIFT = 25  # east and north: the part of the array's errors that looks like a shift of the terminal
FIRST_SLOT = 27

# Each satellite in view has a slot of states.
SATELLITE_TIME, SATELLITE_FREQUENCY = 0, 1  # in code and carrier alike
TRANSPONDER, TRANSPONDER_RATE = 2, 3  # in the carrier alone
ORBIT = 4  # the true position minus the broadcast one: radial, along the track and across it
CHAIN_BIAS, MULTIPATH = 7, 8
PATH_RATE = 9  # in units of the row's `path_rate_mps`
ARRAY_ERROR = 10  # what the array adds to the direction, on two axes, in this satellite's part of the sky
SLOT_STATES = 12
SLOTS = 12
MAX_STATES = FIRST_SLOT + SLOTS * SLOT_STATES
NO_SLOT = -1
SLOT_LIFE_S = 120.0  # a satellite unheard for this long is a new one; a design choice, about half a pass

# The kinds of measurement, in the order in which the stages bring them in. Angles are arcs on the sky.
AZIMUTH, ELEVATION, RATE, RANGE = 0, 1, 2, 3
PAPER_KINDS = 4
ROUND_TRIP = 4
SATELLITE_KINDS = 5
SPEED, SIDESLIP = 5, 6  # the velocity through the water or the air, along the heading and across it
POSITION = 7  # east, north and up
KINDS = 10

STATE = np.dtype(
    [
        ("time_s", "f8"),
        ("origin", "f8", (3,)),
        ("x", "f8", (MAX_STATES,)),
        ("size", "i8"),  # states beyond this are not in use
        ("waiting", "i8"),  # updates that the covariance has yet to take; none between rows
        ("score", "f8"),  # the log-likelihood of all that was measured
        ("heard_s", "f8", (SLOTS,)),  # minus infinity for a slot that is not in use
        ("fault_m", "f8", (SLOTS,)),  # the size of an excluded satellite's errors; zero for a sound one
        ("stated_orbit_m", "f8", (SLOTS,)),
        # The sigma of the orbit's drift since the last round trip. Pseudoranges lay it on the satellite's
        # time, which does the position no harm, but the timing advance is off by it.
        ("unseen_orbit_m", "f8", (SLOTS,)),
        ("echo_mps", "f8", (SLOTS,)),  # what echoes that fade within an epoch or two add to the rate
        ("echo_path_rate", "f8", (SLOTS,)),  # what slower ones add to the sigma of PATH_RATE
        ("serving_slot", "i8"),
        ("serving_sight", "f8", (3,)),  # the direction to that satellite, in the axes of ORBIT
        ("speed_mps", "f8"),  # the sigma of a moving terminal's velocity
        ("turn_rad", "f8"),  # the mean of the prior on the mount's heading
        ("attitude_rad", "f8", (3,)),  # the platform's, when it was last measured
        ("dropped_kinds", "i8"),  # a bit for each kind of measurement whose sensor is held to be faulty
        ("time_known", "u1", (SLOTS,)),
        ("reflected", "u1", (SLOTS,)),
        ("doppler_removed", "?"),  # the carrier does not show the satellite's own motion
        ("array_fixed", "?"),  # the terminal is declared static, so its array keeps its axes
        ("turned", "?"),
        ("bias_known", "?"),
        ("drift_known", "?"),
        ("driving", "?"),
        ("cruising", "?"),  # driving, at a steady velocity
        ("covariance", "f8", (MAX_STATES, MAX_STATES)),
    ],
    align=True,
)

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
        ("attitude_rad", "f8", (3,)),  # heading, pitch and roll, as in `SensorReading`
        ("speed_mps", "f8"),  # see STATE; it is the same for every hypothesis and in every pass
    ],
    align=True,
)

UNCHANGED, DRIVING, CRUISING, AT_REST = range(4)

# One filter's notes on one row.
NOTE = np.dtype(
    [
        # Where it linearises the row.
        ("origin", "f8", (3,)),
        ("height_m", "f8"),
        ("mount_rad", "f8", (3,)),
        ("driving", "?"),
        ("cruising", "?"),
        ("detached", "?"),  # after a move so long that the estimate says nothing of where earlier rows were
        # The effects of the incidents that it supposes just before the row. `filter.effects` applies them.
        ("supposed", "?"),
        ("outlier", "?"),
        ("restart_bias", "?"),
        ("restart_drift", "?"),
        ("turned", "?"),
        ("reflected", "?"),
        ("recovered", "?"),
        ("restart_slip", "?"),
        ("motion", "i8"),
        ("drop_kinds", "i8"),
        ("move_m", "f8"),
        ("turn_rad", "f8"),
        ("array_rad", "f8"),
        ("echo_mps", "f8"),
        ("slow_echo_mps", "f8"),
        ("fault_m", "f8"),
        ("slip_m", "f8"),
        # What it found.
        ("innovation", "f8", (KINDS,)),  # NaN where there was nothing to compare
        ("state_variance", "f8", (KINDS,)),  # the two parts of the innovation's variance
        ("noise_variance", "f8", (KINDS,)),
        ("used", "u1", (KINDS,)),
    ],
    align=True,
)

_FIELDS = NOTE.names or ()
EFFECTS = _FIELDS[_FIELDS.index("detached") : _FIELDS.index("innovation")]


def new_struct(dtype: np.dtype) -> Struct:
    """Return one zeroed element, which kernels change in place."""
    return np.zeros(1, dtype)[0]


def copy_records(source: np.ndarray, target: np.ndarray) -> None:
    """Copy to the start of `target`. NumPy would go field by field, which takes ten times as long."""
    target.view(np.uint8)[: source.nbytes] = source.view(np.uint8)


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


@subroutine
def slots_in_use(state: Struct) -> int:
    return (state.size - FIRST_SLOT) // SLOT_STATES
