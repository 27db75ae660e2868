"""The paper's estimators j0 to j3: configurations of the LMKF, with the staged start of section 4.2."""

import math

import numpy as np

from ntnfix.nav.estimators.estimate import Estimate, stage_of
from ntnfix.nav.filter.lmkf import absorb, minimise, new_scratch
from ntnfix.nav.filter.mixture import ASSUMPTION, Mixture, new_work, weigh
from ntnfix.nav.filter.start import angle_solutions, first_state, footprint, may_fit_twice, with_angles
from ntnfix.nav.integrity.pruning import PRUNING_GAP
from ntnfix.nav.models.dynamics import predict, rebase
from ntnfix.nav.models.geometry import line_of_sight, linearise
from ntnfix.nav.models.measurements import PAPER_KINDS, RANGE, RATE
from ntnfix.nav.models.noise import POINTING_RAD, UNKNOWN_DRIFT_MPS, error_budget
from ntnfix.nav.models.rows import NOTE
from ntnfix.nav.models.scales import GROSS_SIGMAS
from ntnfix.nav.models.site import distance_m, normal_at, site_at, vector
from ntnfix.nav.models.state import BIAS, DRIFT, EAST, NORTH, Struct, reset
from ntnfix.nav.settings import NavSettings
from ntnfix.ntn_core.kernels.jit import kernel

_LAST_KIND = {"j0": RATE, "j1": RATE, "j2": RANGE, "j3": PAPER_KINDS}  # one past it
J1_EPOCHS = 5  # of angles alone, before the drift is started; the bias follows an epoch later
_SAME_PLACE_M = 1e3  # two filters that are this close have met
_OWN_ERROR_M = 100e3  # five times j0's mean error in Table 4


@kernel(allocates=True)
def _clock_stepped(state: Struct, rows: np.ndarray) -> bool:
    """Say whether a range is further from its prediction than the position and the clock can explain."""
    scratch, covariance = new_scratch(), state.covariance
    sigma_m = math.sqrt(covariance[EAST, EAST] + covariance[NORTH, NORTH]) + math.sqrt(covariance[BIAS, BIAS])
    linearise(state, state.x[:], rows[0], scratch.residual, scratch.jacobian)
    return abs(scratch.residual[RANGE]) > GROSS_SIGMAS * sigma_m


@kernel(allocates=True)
def step(
    states: np.ndarray, time_s: float, rows: np.ndarray, notes: np.ndarray, kinds: int, budgets: np.ndarray
) -> float:
    """Run one epoch on the first `kinds` of measurement, and move the origin to the estimate.

    Return the range to the first satellite, or zero if there is none.
    """
    state, budget = states[0], budgets[0]
    predict(state, time_s, budget)
    if len(rows) == 0:
        return 0.0
    for index in range(len(rows)):
        state.bias_known &= not rows[index].new_clock
        state.drift_known &= not rows[index].new_carrier
    if state.bias_known and _clock_stepped(state, rows):
        state.bias_known = False
    if kinds > RANGE and state.covariance[DRIFT, DRIFT] == 0:
        reset(state, DRIFT, 0.0, UNKNOWN_DRIFT_MPS**2)

    # A clock state that has yet to be started would take up its measurement whole.
    fitted = min(kinds, RATE if not state.drift_known else PAPER_KINDS if state.bias_known else RANGE)
    scratch = new_scratch()
    minimise(state, rows, fitted, budget, scratch)
    for index in range(len(rows)):
        absorb(state, rows[index], notes[index], kinds, False, budget, scratch)
    rebase(state, normal_at(state.origin, state.x[EAST], state.x[NORTH]))
    return line_of_sight(site_at(vector(state.origin), 0.0), rows[0])[1]


class PaperEstimator:
    """j0 is memoryless; j1 filters the angles; j2 adds the rate, and j3 the range.

    Near a pole the first angles may fit two positions. A filter then runs from each until one fails.
    """

    def __init__(self, settings: NavSettings, start: np.ndarray | None = None) -> None:
        self._settings = settings
        self._height_m = settings.height_m or 0.0
        self._start = start
        self._budgets = error_budget(settings).base
        self._mixture, self._work, self._assumptions = Mixture(), new_work(), np.zeros(0, ASSUMPTION)
        self._states: list[np.ndarray] = []  # arrays of one, the likeliest first
        self._epochs = 0
        lasting = settings.errors == "field" and settings.estimator != "j0"
        self._mount_rad = POINTING_RAD * settings.aoa_scale * lasting
        self._slack_m = 0.0

    def update(self, time_s: float, rows: np.ndarray) -> Estimate | None:
        memoryless = self._settings.estimator == "j0"
        if memoryless or not self._states:
            self._begin(time_s, rows)
        if not self._states:
            return None
        self._epochs += len(rows) > 0
        kinds = min(_LAST_KIND[self._settings.estimator], RATE + max(self._epochs - J1_EPOCHS, 0))
        notes = np.zeros(len(rows), NOTE)
        for state in reversed(self._states):
            range_m = step(state, time_s, rows, notes, kinds, self._budgets)
        cover_m = self._choose() if len(self._states) > 1 else None
        state = self._states[0][0]
        weigh(self._states[0], self._assumptions, self._work, self._mixture.bests, self._mixture.parts)
        if not math.isfinite(state["score"]):
            self._states, self._epochs = [], 0
            return None
        # Filtering cannot average away an error of the mount, and the covariance does not know of it.
        self._slack_m = self._mount_rad * range_m or self._slack_m
        stage = "J0" if memoryless else stage_of(state)
        return Estimate(
            state, self._mixture.best, [self._mixture.parts[:1]], notes, stage, self._slack_m, cover_m
        )

    def _begin(self, time_s: float, rows: np.ndarray) -> None:
        angles = with_angles(rows)
        if len(angles) == 0:
            return
        if self._start is not None:
            starts = [self._start]
        elif may_fit_twice(angles[0]):
            starts = angle_solutions(angles, self._budgets[0], self._height_m)
        else:
            starts = [footprint(angles[0]).centre]
        self._states = [first_state(time_s, start, self._height_m).base for start in starts]

    def _choose(self) -> float | None:
        """Drop the filters that fit badly or have met the best; return the radius that covers the rest."""
        best, *others = sorted(self._states, key=lambda state: -state[0]["score"])
        apart_m = [distance_m(best[0]["origin"], other[0]["origin"]) for other in others]
        kept = [
            (other, away_m)
            for other, away_m in zip(others, apart_m, strict=True)
            if best[0]["score"] - other[0]["score"] < PRUNING_GAP and away_m > _SAME_PLACE_M
        ]
        self._states = [best, *(other for other, _ in kept)]
        return max((away_m + _OWN_ERROR_M * self._settings.aoa_scale for _, away_m in kept), default=None)
