"""How fast a satellite's range and direction can change, which sizes the loops' first uncertainties.

Each figure is the peak of a pass overhead, at speed v and height h.
"""

from typing import NamedTuple

import numpy as np

from ntnfix.ntn_core.constants import EARTH_RADIUS_M

_LOWEST_HEIGHT_M = 200e3  # nothing lower stays in orbit, so such a state is damaged
_JERK_SHARE = 0.86  # of v³/h², reached when the satellite has passed by half its height


class Dynamics(NamedTuple):
    turn_per_s: float  # of a direction cosine: v/h
    acceleration_mps2: float  # v²/h
    jerk_mps3: float

    @classmethod
    def of_pass(cls, height_m: float, speed_mps: float) -> "Dynamics":
        """Under a high orbit it is the terminal's own motion that counts, so no figure is below its."""
        turn_per_s = speed_mps / height_m
        own = turn_per_s, speed_mps * turn_per_s, _JERK_SHARE * speed_mps * turn_per_s**2
        return cls(*map(max, own, _TERMINAL))

    @classmethod
    def of_state(cls, state: np.ndarray | None) -> "Dynamics | None":
        """Take SIB19's ECEF position and velocity. Return None if they are no orbit's."""
        if state is None or not (height_m := np.linalg.norm(state[:3]) - EARTH_RADIUS_M) > _LOWEST_HEIGHT_M:
            return None
        return cls.of_pass(float(height_m), float(np.linalg.norm(state[3:])))

    @property
    def turn_per_s2(self) -> float:
        return self.turn_per_s**2


# Design choices: a mount that settles, an airliner's turn, and a vehicle in ordinary traffic.
_TERMINAL = Dynamics(turn_per_s=1e-3, acceleration_mps2=5.0, jerk_mps3=0.2)
# Until a SIB19 has come: the lowest orbit of TR 38.821.
UNKNOWN_ORBIT = Dynamics.of_pass(600e3, 7560.0)
