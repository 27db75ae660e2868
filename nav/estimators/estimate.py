"""What every estimator gives the solver."""

from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from ntnfix.nav.models.state import Struct

Stage = Literal["J0", "J1", "J2", "J3"]


@dataclass(slots=True)
class Estimate:
    state: Struct  # of the filter that gives the position
    best: Struct  # that filter's likeliest component
    places: list[np.ndarray]  # the parts of the mixture at each place that fits; `best`'s come first
    notes: np.ndarray  # one for each of the epoch's rows
    stage: Stage
    slack_m: float = 0.0  # a horizontal error, as one sigma, that the covariance does not hold
    cover_m: float | None = None  # the radius that covers the other positions that fit, if any do
    vague: bool = False  # the places do not yet describe where the terminal may be
    budget: Struct | None = None  # of the likeliest network, if each satellite's errors are modelled
    misfit: bool = False  # the last guard has tripped
    precompensated: bool = False  # the carrier does not show the satellite's whole Doppler shift
    knows_delay: bool = False  # the loop's delay has been measured, now or in an earlier run


class Estimator(Protocol):
    def update(self, time_s: float, rows: np.ndarray) -> Estimate | None:
        """Take one epoch's rows, perhaps none. The estimate is valid until the next call."""


def stage_of(state: Struct) -> Stage:
    return "J3" if state["bias_known"] else "J2" if state["drift_known"] else "J1"
