"""The last guard: whatever the cause, does the likeliest hypothesis fit what is being measured?"""

import math

import numpy as np

from ntnfix.nav.filter.hypothesis import Hypothesis
from ntnfix.nav.filter.lmkf import GATE_SIGMAS
from ntnfix.nav.integrity.conflict import LARGEST_SIZE_M, METRES_PER_UNIT, SURE_M
from ntnfix.nav.integrity.innovations import normalised
from ntnfix.nav.models.state import AZIMUTH, RANGE, RATE, SATELLITE_KINDS
from ntnfix.ntn_core.kernels.jit import kernel, subroutine
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Event

# A kind of measurement misfits when its last four were all refused, which gives a conflict two epochs to
# find its cause; or when the mean square of its last sixteen, each capped at the gate, is above seven.
# With one outlier in ten, either happens about once in 10,000 epochs.
_REFUSED_RUN, _RECENT, _MEAN_SQUARE = 4, 16, 7.0
_LOOK_BACK_S = 45.0
# A hypothesis that needs this many incidents in this time is chasing an error that it has no model of.
_MANY_INCIDENTS, _INCIDENTS_S = 5, 120.0
_HOLD_S = 10.0  # the guard stays tripped for this long after the last misfit

_TRIPPED = (
    "No model fits the measurements, and the cause is unknown. The radius is widened, and no PRACH format "
    "is offered."
)


@subroutine
def _kind_misfit_m(rows: np.ndarray, notes: np.ndarray, kind: int) -> float:
    count = run = 0
    capped = squared = 0.0
    for index in range(len(rows) - 1, -1, -1):
        if count == _RECENT or rows[index].time_s < rows[-1].time_s - _LOOK_BACK_S:
            break
        note = notes[index]
        if not math.isnan(note.innovation[kind]):
            sigmas = abs(normalised(note, kind))
            if run == count and sigmas > GATE_SIGMAS:
                run += 1
            count += 1
            capped += min(sigmas, GATE_SIGMAS) ** 2
            squared += note.innovation[kind] ** 2
    if run < _REFUSED_RUN and capped <= _MEAN_SQUARE * _RECENT:
        return 0.0
    return min(
        math.sqrt(squared / (run if run >= _REFUSED_RUN else count)) * METRES_PER_UNIT[kind], LARGEST_SIZE_M
    )


@kernel()
def _misfit_m(rows: np.ndarray, notes: np.ndarray, first: int, first_kind: int) -> tuple[float, float]:
    """Return the move that the recent residuals amount to, or zero if they fit.

    Then the least move that would explain the last epoch, if it had every rate refused and no range used.
    """
    misfit_m = 0.0
    for kind in range(first_kind, SATELLITE_KINDS):
        misfit_m = max(misfit_m, _kind_misfit_m(rows, notes, kind))
    least_m = math.inf
    for index in range(first, len(rows)):
        note = notes[index]
        if note.used[RATE] or note.used[RANGE]:
            return misfit_m, 0.0
        if not math.isnan(note.innovation[RATE]):
            least_m = min(least_m, abs(note.innovation[RATE]) * METRES_PER_UNIT[RATE], LARGEST_SIZE_M)
    return misfit_m, least_m if math.isfinite(least_m) else 0.0


class Guard:
    def __init__(self, events: list[Event]) -> None:
        self.tripped = False
        self.slack_m = 0.0  # to add to the horizontal error, as one sigma
        self.lost_epochs = 0  # for how many running nothing has fitted at all
        self._events = events
        self._alarm, self._alarm_s = False, -math.inf
        self._misfit_m = 0.0

    def check(self, best: Hypothesis, first: int, *, vague: bool) -> None:
        """Judge the likeliest hypothesis after the epoch whose rows begin at `first`."""
        window, time_s = best.window, best.window.time_s
        # Once range and rate have converged, bad angles cost nothing.
        first_kind = RATE if best.sigma_m < SURE_M else AZIMUTH
        misfit_m, refused_m = _misfit_m(window.filled, best.notes, first, first_kind)
        self.lost_epochs = self.lost_epochs + 1 if refused_m else 0
        chased = [i for i in best.incidents if time_s - i.noticed_s < _INCIDENTS_S and i.kind.shifts_position]
        if len(chased) >= _MANY_INCIDENTS:
            misfit_m = max(misfit_m, best.sigma_m)
        misfits = misfit_m > 0 and not vague
        if misfits:
            self._misfit_m = misfit_m
        # Several satellites can misfit within one epoch, before their conflict has been looked into. That
        # epoch is not trusted, but only a second one raises the alarm.
        if misfits and (self.tripped or window.count - first == 1):
            self._alarm_s = time_s
        alarm = time_s - self._alarm_s < _HOLD_S
        if alarm and not self._alarm:
            self._events.append(Event(time_s, EventCode.NO_MODEL_FITS, _TRIPPED, warning=True))
        elif self._alarm and not alarm:
            self._events.append(Event(time_s, EventCode.MODEL_FITS, "The measurements fit a model again."))
        self._alarm, self.tripped = alarm, alarm or misfits
        self.slack_m = max(self._misfit_m * self.tripped, refused_m)
