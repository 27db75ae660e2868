"""The filter's state vector, and the record that holds it with its covariance.

Horizontal position is an offset in metres east and north of `origin`, a unit normal of the ellipsoid, so
the date line and the poles are ordinary places. A state that a configuration leaves out has no variance.
"""

from typing import Any

import numpy as np

from ntnfix.ntn_core.kernels.jit import subroutine

Struct = Any  # one element of a structured array; kernels reach its fields as attributes

# The first twelve states are in the order of `Belief.covariance`.
EAST, NORTH, HEIGHT, VELOCITY_EAST, VELOCITY_NORTH, CLIMB, BIAS, DRIFT, CARRIER = range(9)
MOUNT = CARRIER + 1  # the tilts about east and north, then the turn about up
TERRAIN = MOUNT + 3  # a moving terminal's rise above HEIGHT, which is constant
CORE_STATES = TERRAIN + 1  # all that the paper's estimators use; the others enter every equation linearly
THERMAL = CORE_STATES  # the first three derivatives of the drift, as the oscillator warms or cools
LEAN = THERMAL + 3  # the rates of the mount's three angles
CURRENT = LEAN + 3  # east and north: the water's velocity, or the wind
SKY_SHIFT = CURRENT + 2  # east and north: the part of the array's errors that looks like a shift of position
(
    CARRIER_RATE,
    DIP,  # how fast a dip is changing the frequency of the receiver, or of the satellite in `dip_slot`
    FEEDER_SHARE,  # ta-Common's mean error, over the step that its renewal makes
    SQUINT,  # the share by which the array overstates direction cosines
    LEEWAY,
    SPEED_SCALE,
    LOOP_DELAY,  # what cables, radios and the gNB add to every round trip, in metres one way
    SATELLITE_DELAY,  # what the serving satellite adds to that
    COMMAND_ERROR,  # what the timing commands' steps and dead band leave
    COMMAND_RATE,  # how fast a modem's own reckoning drifts between commands
    LAG,  # by how many seconds a modem's advance is older than it says
    RANGE_SLIP,  # whole repeats of the preamble
    FIRST_SLOT,
) = range(SKY_SHIFT + 2, SKY_SHIFT + 15)

# Each satellite in view has a slot of states.
(
    SATELLITE_TIME,  # this and the next two are in code and carrier alike
    SATELLITE_FREQUENCY,
    SATELLITE_RAMP,
    TRANSPONDER,  # this and the next are in the carrier alone
    TRANSPONDER_RATE,
    FEEDER,  # the feeder link's true length minus ta-Common's
    CHAIN_BIAS,
    MULTIPATH,
    PATH_RATE,
    ORBIT,  # the true position minus the broadcast one: radial, along the track and across it
) = range(10)
ARRAY_ERROR = ORBIT + 3  # what the array adds to the direction, on two axes, in this part of the sky
SLOT_STATES = ARRAY_ERROR + 2
SLOTS = 12
MAX_STATES = FIRST_SLOT + SLOTS * SLOT_STATES
NO_SLOT = -1

# Noise that a jump brings, and that then dies away: the sigma of DIP, a walk of the heading, and what echoes
# add to the rate, afresh each epoch or for several.
DIPPING, HEADING_WALK, FAST_ECHO, SLOW_ECHO, BURSTS = range(5)
_KIND_BITS = 16  # in a mask of the kinds of measurement

STATE = np.dtype(
    [
        ("time_s", "f8"),
        ("origin", "f8", (3,)),
        ("x", "f8", (MAX_STATES,)),
        ("size", "i8"),  # states beyond this are not in use
        ("waiting", "i8"),  # updates that the covariance has yet to take; none between rows
        ("score", "f8"),  # the log-likelihood of all that was measured
        ("trend", "f8", (SLOTS, _KIND_BITS)),  # a fading sum of each kind's normalised innovations
        ("heard_s", "f8", (SLOTS,)),  # minus infinity for a slot that is not in use
        ("fault_m", "f8", (SLOTS,)),  # the size of an excluded satellite's errors; zero for a sound one
        ("stated_orbit_m", "f8", (SLOTS,)),
        # The sigma of the orbit's drift since the last round trip. Pseudoranges lay it on the satellite's
        # time, which does the position no harm, but the timing advance is off by it.
        ("unseen_orbit_m", "f8", (SLOTS,)),
        # What the last row said of the sigmas of PATH_RATE and FEEDER, and of the pace across the sky.
        ("path_rate_mps", "f8", (SLOTS,)),
        ("feeder_m", "f8", (SLOTS,)),
        ("feeder_step_m", "f8", (SLOTS,)),  # the last that was made
        ("sweep_rad_per_s", "f8", (SLOTS,)),
        ("command_m", "f8"),  # the sigma of COMMAND_ERROR; zero until this satellite's first round trip
        ("burst", "f8", (BURSTS,)),
        ("dip_s", "f8"),  # when the last dip began
        ("dip_slot", "i8"),
        ("serving_slot", "i8"),
        ("serving_sight", "f8", (3,)),  # the direction to that satellite, in the axes of ORBIT
        ("serving_slopes", "f8", (2, 2)),  # of its range and its rate, to east and north
        ("speed_mps", "f8"),  # the sigma of a moving terminal's velocity
        ("mounted_s", "f8"),  # when the mount's states were started
        ("turn_rad", "f8"),  # the mean of the prior on the mount's heading
        ("attitude_rad", "f8", (3,)),  # the platform's, when it was last measured
        ("dropped_kinds", "i8"),  # a bit for each kind of measurement whose sensor is held to be faulty
        ("time_known", "u1", (SLOTS,)),
        ("reflected", "u1", (SLOTS,)),
        ("doppler_removed", "?"),  # the carrier does not show the satellite's own motion
        ("service_link_only", "?"),  # round trips hold neither the feeder link's error nor its rate
        ("array_fixed", "?"),  # the terminal is declared static, so its array keeps its axes
        ("turned", "?"),
        ("bias_known", "?"),
        ("stepped", "?"),  # the bias is unknown because a jump says so, and not because the receiver does
        ("drift_known", "?"),
        ("driving", "?"),
        ("cruising", "?"),  # driving, at a steady velocity
        ("covariance", "f8", (MAX_STATES, MAX_STATES)),
    ],
    align=True,
)
_HEAD_WORDS = STATE.itemsize // 8 - MAX_STATES**2


def new_struct(dtype: np.dtype) -> Struct:
    """Return one zeroed element, which kernels change in place.

    Where time matters, Python hands a kernel the element's `base`, an array of one. Numba takes ten times as
    long over the element itself.
    """
    return np.zeros(1, dtype)[0]


def copy_records(source: np.ndarray, target: np.ndarray) -> None:
    """Copy to the start of `target`. NumPy would go field by field, which takes ten times as long."""
    np.frombuffer(target, np.uint8)[: source.nbytes] = np.frombuffer(source, np.uint8)


@subroutine
def copy_state(source: np.ndarray, target: np.ndarray) -> None:
    """Copy the part that is in use, between the first elements of two arrays of STATE."""
    source_words, target_words = source.view(np.int64), target.view(np.int64)
    for word in range(_HEAD_WORDS):
        target_words[word] = source_words[word]
    one, other = source[0], target[0]
    for row in range(one.size):
        for column in range(one.size):
            other.covariance[row, column] = one.covariance[row, column]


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
