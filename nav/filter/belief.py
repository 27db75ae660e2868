"""What the navigator knows at one instant, in the form that predicting a satellite's signal needs."""

from dataclasses import dataclass

import numpy as np

from ntnfix.nav.models.aiding import LoopDelay

# Rows and columns of `Belief.covariance`. Position, velocity and mount are along east, north and up.
POSITION = slice(0, 3)
VELOCITY = slice(3, 6)
CLOCK_BIAS = 6
CLOCK_DRIFT = 7
CARRIER_OFFSET = 8
MOUNT = slice(9, 12)
SIZE = 12


@dataclass(frozen=True, slots=True)
class Belief:
    """The terminal's state at `time_s`. The receiver should measure:

    - pseudorange = light-time range + feeder range + `clock_bias_m`
    - pseudorange rate = range rate + `clock_drift_mps` + `carrier_offset_mps`
    - direction = d + `mount_rotation_rad` × d (to first order), d being the true east-north-up unit vector

    A quantity that is not known yet, such as the clock before the first range, has a very large variance.
    One that is held fixed, as a static terminal's velocity is, has none. The clock's states include the
    serving satellite's offsets of time and frequency, but not its ephemeris error or its beam's chain bias.
    """

    time_s: float
    position_ecef_m: np.ndarray
    velocity_ecef_mps: np.ndarray
    clock_bias_m: float
    clock_drift_mps: float
    carrier_offset_mps: float
    mount_rotation_rad: np.ndarray  # a rotation vector
    covariance: np.ndarray  # (SIZE, SIZE)
    clock_epoch: int = 0  # the bias holds for observables of this epoch only
    ambiguous: bool = False  # a mirror position fits too; the covariance describes only this one
    # How far another satellite's pseudorange and rate may differ from the serving one's, as one sigma.
    network_spread_m: float = 0.0
    network_spread_mps: float = 0.0
    serving_position_ecef_m: np.ndarray | None = None  # where that satellite was last seen
    loop_delay: LoopDelay | None = None  # None until a round trip, now or in an earlier run, has shown it
