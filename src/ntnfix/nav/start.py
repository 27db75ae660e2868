"""Step 1 of section 4.2: a first position from nothing but the satellite's."""

import math

import numpy as np

from ntnfix.nav.lmkf import minimise, new_scratch
from ntnfix.nav.site import normal_at
from ntnfix.nav.state import (
    AZIMUTH,
    EAST,
    ELEVATION,
    FIRST_SLOT,
    HEIGHT,
    NO_SLOT,
    NORTH,
    RATE,
    STATE,
    Struct,
    new_struct,
)
from ntnfix.ntn_core.constants import EARTH_RADIUS_M
from ntnfix.ntn_core.jit import kernel

ADMISSIBLE_M = math.radians(20) * EARTH_RADIUS_M  # about the sub-satellite point (Appendix C, IV)


def sub_satellite_normal(row: Struct) -> np.ndarray:
    return row["position_m"] / np.linalg.norm(row["position_m"])


def with_angles(rows: np.ndarray) -> np.ndarray:
    """Return the rows that hold both angles."""
    return rows[~np.isnan(rows["measured"][:, AZIMUTH] + rows["measured"][:, ELEVATION])]


def first_state(time_s: float, normal: np.ndarray, height_m: float) -> Struct:
    """Return a state that knows only that the terminal is in the admissible region about `normal`."""
    state = new_struct(STATE)
    state["time_s"], state["origin"], state["size"], state["faulty_slot"] = (
        time_s,
        normal,
        FIRST_SLOT,
        NO_SLOT,
    )
    state["x"][HEIGHT] = height_m
    state["covariance"][EAST, EAST] = state["covariance"][NORTH, NORTH] = ADMISSIBLE_M**2
    return state


@kernel()
def _fit_angles(state: Struct, rows: np.ndarray, budget: Struct) -> tuple[float, float, float]:
    scratch = new_scratch()
    cost = minimise(state, rows, RATE, budget, scratch)
    return scratch.point[EAST], scratch.point[NORTH], cost


def fit_angles(
    rows: np.ndarray, budget: Struct, start: np.ndarray, height_m: float
) -> tuple[np.ndarray, float]:
    """Return the normal of the position that best fits one epoch's angles from `start`, and the cost there."""
    rows = rows.copy()
    rows["slot"] = NO_SLOT
    east_m, north_m, cost = _fit_angles(first_state(0.0, start, height_m), rows, budget)
    return np.array(normal_at(start, east_m, north_m)), cost
