"""The paper's estimators j0 to j3: configurations of the LMKF, with the staged start of section 4.2."""

import math

import numpy as np

from ntnfix.nav.budget import POINTING_RAD, error_budget
from ntnfix.nav.dynamics import predict, rebase
from ntnfix.nav.estimate import Estimate, Stage
from ntnfix.nav.lmkf import ACCEPT, absorb, minimise, new_scratch
from ntnfix.nav.measurements import direction_from, linearise
from ntnfix.nav.mixture import COMPONENT, no_assumption, weigh
from ntnfix.nav.settings import NavSettings
from ntnfix.nav.site import normal_at
from ntnfix.nav.start import first_state, sub_satellite_normal, with_angles
from ntnfix.nav.state import (
    BIAS,
    DRIFT,
    EAST,
    KINDS,
    NO_SLOT,
    NORTH,
    NOTE,
    RANGE,
    RATE,
    Struct,
    reset,
)
from ntnfix.ntn_core.constants import EARTH_RADIUS_M
from ntnfix.ntn_core.jit import kernel

_LAST_KIND = {"j0": RATE, "j1": RATE, "j2": RANGE, "j3": KINDS}  # one past it
_J1_EPOCHS = 5  # of angles alone, before the drift is started; the bias follows an epoch later
_UNKNOWN_DRIFT_MPS = 3e4
_STEP_SIGMAS = 6.0


@kernel()
def _clock_stepped(state: Struct, rows: np.ndarray) -> bool:
    """Say whether a range is further from its prediction than the position and the clock can explain."""
    scratch, covariance = new_scratch(), state.covariance
    sigma_m = math.sqrt(covariance[EAST, EAST] + covariance[NORTH, NORTH]) + math.sqrt(covariance[BIAS, BIAS])
    linearise(state, state.x[:], rows[0], scratch.residual, scratch.jacobian)
    return abs(scratch.residual[RANGE]) > _STEP_SIGMAS * sigma_m


@kernel()
def step(
    state: Struct, time_s: float, rows: np.ndarray, notes: np.ndarray, kinds: int, budget: Struct
) -> None:
    """Run one epoch of the filter on the first `kinds` of measurement, and move the origin to the estimate."""
    predict(state, time_s, budget)
    if len(rows) == 0:
        return
    for index in range(len(rows)):
        rows[index].slot = NO_SLOT
        state.bias_known &= not rows[index].new_clock
        state.drift_known &= not rows[index].new_carrier
    if state.bias_known and _clock_stepped(state, rows):
        state.bias_known = False
    if kinds > RANGE and state.covariance[DRIFT, DRIFT] == 0:
        reset(state, DRIFT, 0.0, _UNKNOWN_DRIFT_MPS**2)

    # A clock state that has yet to be started would take up its measurement whole.
    fitted = min(kinds, KINDS if state.bias_known else RANGE if state.drift_known else RATE)
    scratch = new_scratch()
    minimise(state, rows, fitted, budget, scratch)
    for index in range(len(rows)):
        absorb(state, rows[index], notes[index], kinds, ACCEPT, budget, scratch)
    rebase(state, normal_at(state.origin, state.x[EAST], state.x[NORTH]))


class PaperEstimator:
    """j0 is memoryless; j1 filters the angles; j2 adds the rate, and j3 the range."""

    def __init__(self, settings: NavSettings, start: np.ndarray | None = None) -> None:
        self._settings = settings
        self._start = start
        self._budget = error_budget(settings)
        self._assumption = no_assumption()
        self._components = np.zeros(1, COMPONENT)
        self._state: Struct | None = None
        self._epochs = 0
        self._slack_m = 0.0

    def update(self, time_s: float, rows: np.ndarray) -> Estimate | None:
        if self._state is None or self._settings.estimator == "j0":
            self._begin(time_s, with_angles(rows))
        if self._state is None:
            return None
        self._epochs += len(rows) > 0
        kinds = min(_LAST_KIND[self._settings.estimator], RATE + max(self._epochs - _J1_EPOCHS, 0))
        notes = np.zeros(len(rows), NOTE)
        step(self._state, time_s, rows, notes, kinds, self._budget)
        weigh(self._state, 0.0, self._assumption, self._components)
        if self._settings.errors == "field" and len(rows):
            self._slack_m = _mount_slack_m(self._state, rows[0]) * self._settings.aoa_scale
        return Estimate(self._state, self._components, notes, self._stage(), self._slack_m)

    def _begin(self, time_s: float, rows: np.ndarray) -> None:
        if len(rows):
            start = sub_satellite_normal(rows[0]) if self._start is None else self._start
            self._state = first_state(time_s, start, self._settings.height_m or 0.0)

    def _stage(self) -> Stage:
        assert self._state is not None
        if self._settings.estimator == "j0":
            return "J0"
        return "J3" if self._state["bias_known"] else "J2" if self._state["drift_known"] else "J1"


@kernel()
def _mount_slack_m(state: Struct, row: Struct) -> float:
    """Return what a fixed pointing error does to the position. Filtering cannot average it away."""
    height_m = (
        math.sqrt(row.position_m[0] ** 2 + row.position_m[1] ** 2 + row.position_m[2] ** 2) - EARTH_RADIUS_M
    )
    return POINTING_RAD * height_m / max(direction_from(state.origin, row)[2], 0.2)
