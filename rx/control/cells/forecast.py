"""The navigator's aid, carried forward to any instant."""

import math
from dataclasses import dataclass

from ntnfix.ntn_core.messages.records import Prediction
from ntnfix.rx.tracking.dynamics import UNKNOWN_ORBIT, Dynamics
from ntnfix.rx.tracking.pointing import elevation_deg

_CLOSE_RATE_SIGMA_MPS = 60.0  # a design choice: what a position 5 to 10 km off gives in a low orbit


@dataclass(frozen=True, slots=True)
class Forecast:
    prediction: Prediction
    time_s: float
    offset_m: float  # the tracked range of the serving cell minus its predicted one
    dynamics: Dynamics = UNKNOWN_ORBIT  # bounds the terms that the prediction leaves out

    @property
    def is_close(self) -> bool:
        """Whether the position behind it is good enough for its rates to start a loop."""
        return self.prediction.pseudorange_rate_sigma_mps < _CLOSE_RATE_SIGMA_MPS

    def direction(self, time_s: float) -> tuple[float, float]:
        told, dt_s = self.prediction, time_s - self.time_s
        return told.u + told.u_rate_per_s * dt_s, told.v + told.v_rate_per_s * dt_s

    def direction_sigma(self, time_s: float) -> float:
        return math.hypot(
            self.prediction.direction_sigma, self.dynamics.turn_per_s2 / 2 * (time_s - self.time_s) ** 2
        )

    def elevation_deg(self, time_s: float) -> float:
        return elevation_deg(*self.direction(time_s))

    def carrier_rate_mps(self, time_s: float) -> float:
        told = self.prediction
        return told.pseudorange_rate_mps + told.pseudorange_acceleration_mps2 * (time_s - self.time_s)

    def range_m(self, time_s: float) -> float:
        told, dt_s = self.prediction, time_s - self.time_s
        mean_rate_mps = self.carrier_rate_mps(self.time_s + dt_s / 2) + told.feeder_rate_mps
        return told.pseudorange_m + self.offset_m + mean_rate_mps * dt_s

    def range_sigma_m(self, time_s: float) -> float:
        told, dt_s = self.prediction, abs(time_s - self.time_s)
        drifted_m = told.pseudorange_rate_sigma_mps * dt_s + self.dynamics.jerk_mps3 / 6 * dt_s**3
        return told.pseudorange_sigma_m + drifted_m
