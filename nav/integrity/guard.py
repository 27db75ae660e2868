"""The last guard: whatever the cause, does the likeliest hypothesis fit what is being measured?"""

import math
from collections import deque
from itertools import takewhile

import numpy as np

from ntnfix.nav.filter.hypothesis import Hypothesis
from ntnfix.nav.models.measurements import AZIMUTH, RANGE, RATE, SATELLITE_KINDS
from ntnfix.nav.models.scales import FADING_S, GATE_SIGMAS, LEFT_AFTER_S
from ntnfix.ntn_core.constants import EARTH_RADIUS_M
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Event

# A kind of measurement misfits when its last four were all beyond the gate, which gives a jump two epochs to
# take the lead; or when the mean square of its last sixteen, each capped at the gate, is above seven. With
# one outlier in ten, either happens about once in 10,000 epochs.
_REFUSED_RUN, _RECENT, _MEAN_SQUARE = 4, 16, 7.0
_MANY_JUMPS = 8  # in `LEFT_AFTER_S`, where even the highest rate gives one: it chases what it has no model of
SURE_M = 1500.0  # a position this good comes from range and rate, and is finer than any angle

_TRIPPED = (
    "No model fits the measurements, and the cause is unknown. The radius is widened, and no PRACH format "
    "is offered."
)


def _misfit_m(recent: deque[tuple[float, float, float]]) -> float:
    """Return the move that one kind's recent innovations amount to, or zero if they fit."""
    run = list(takewhile(lambda each: each[1] > GATE_SIGMAS**2, reversed(recent)))
    if (
        len(run) < _REFUSED_RUN
        and sum(min(each[1], GATE_SIGMAS**2) for each in recent) <= _MEAN_SQUARE * _RECENT
    ):
        return 0.0
    counted = run if len(run) >= _REFUSED_RUN else recent
    return math.sqrt(sum(each[2] ** 2 for each in counted) / len(counted))


class Guard:
    def __init__(self, events: list[Event]) -> None:
        self.tripped = False
        self.slack_m = 0.0  # to add to the horizontal error, as one sigma
        self._events = events
        self._alarm, self._alarm_s = False, -math.inf
        self._misfit_m = 0.0
        self.forget()

    def forget(self) -> None:
        self.lost_epochs = 0  # for how many running nothing has fitted, or only by jump after jump
        # Of each innovation: its time, its square in sigmas, and the move that it amounts to.
        self._recent = [deque[tuple[float, float, float]](maxlen=_RECENT) for _ in range(SATELLITE_KINDS)]
        self._strained_s = [-math.inf] * SATELLITE_KINDS

    def check(self, best: Hypothesis, notes: np.ndarray, *, vague: bool) -> None:
        """Judge the likeliest hypothesis by its notes on the last epoch."""
        time_s, refused_m = best.window.time_s, self._take(best.window.time_s, notes)
        history = best.history
        chases = len(history) >= _MANY_JUMPS and time_s - history[-_MANY_JUMPS].time_s < LEFT_AFTER_S
        # Until the position is sure, a fresh start loses little.
        self.lost_epochs = self.lost_epochs + 1 if refused_m or (chases and best.sigma_m > SURE_M) else 0
        misfit_m = 0.0
        # Once range and rate have converged, bad angles cost nothing.
        for kind in range(RATE if best.sigma_m < SURE_M else AZIMUTH, SATELLITE_KINDS):
            recent = self._recent[kind]
            while recent and recent[0][0] < time_s - LEFT_AFTER_S:
                recent.popleft()
            if recent and self._strained_s[kind] >= recent[0][0]:
                misfit_m = max(misfit_m, _misfit_m(recent))
        if chases:
            misfit_m = max(misfit_m, 3 * best.sigma_m)
        misfits = misfit_m > 0 and not vague
        if misfits:
            self._misfit_m = misfit_m
        # Several satellites can misfit within one epoch, before a jump has taken the lead. That epoch is not
        # trusted, but only a second one raises the alarm.
        if misfits and (self.tripped or len(notes) == 1):
            self._alarm_s = time_s
        alarm = time_s - self._alarm_s < FADING_S
        if alarm and not self._alarm:
            self._events.append(Event(time_s, EventCode.NO_MODEL_FITS, _TRIPPED, warning=True))
        elif self._alarm and not alarm:
            self._events.append(Event(time_s, EventCode.MODEL_FITS, "The measurements fit a model again."))
        self._alarm, self.tripped = alarm, alarm or misfits
        self.slack_m = max(self._misfit_m * self.tripped, refused_m)

    def _take(self, time_s: float, notes: np.ndarray) -> float:
        """Return the least move that explains the epoch, if it had every rate refused and no range used."""
        least_m, fits = math.inf, False
        columns = (
            notes[name].tolist()
            for name in ("innovation", "state_variance", "noise_variance", "slope", "used")
        )
        for innovation, state_variance, noise_variance, slope, used in zip(*columns, strict=True):
            fits = fits or used[RATE] or used[RANGE]
            for kind in range(SATELLITE_KINDS):
                if not math.isnan(size := abs(innovation[kind])):
                    squared = size * size / (state_variance[kind] + noise_variance[kind])
                    move_m = size / slope[kind] if size < slope[kind] * EARTH_RADIUS_M else EARTH_RADIUS_M
                    self._recent[kind].append((time_s, squared, move_m))
                    if squared > _MEAN_SQUARE:
                        self._strained_s[kind] = time_s
                    if kind == RATE:
                        least_m = min(least_m, move_m)
        return 0.0 if fits or least_m == math.inf else least_m
