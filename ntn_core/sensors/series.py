"""One quantity from one sensor: its recent values, and the faults that show in them alone."""

import math
from collections import deque
from itertools import groupby, islice, pairwise
from statistics import median
from typing import Literal, NamedTuple

import numpy as np

from ntnfix.ntn_core.geometry.attitude import wrapped_deg

SensorFailure = Literal["stopped", "frozen", "jumped", "outvoted", "disputed", "mixed", "refuted"]

# Design choices. A faster sensor is thinned, since a hull or an airframe does nothing above 10 Hz.
_SHORTEST_INTERVAL_S = 0.039
_KEPT = 256
_STOPPED_S, _STOPPED_INTERVALS = 2.5, 3.5  # two lost messages are no fault
# A sensor is frozen if it has been lively, and now repeats itself for much longer than it ever did.
_FROZEN_S, _FROZEN_HOLDS = 2.0, 6.0
_LIVELY_VALUES, _LIVELY_REVERSALS = 8, 4
_JUMP_READINGS = 3  # fewer are a spike, and are left out without a word
# Two devices at 1 Hz alternate twice a second, and the shortest swell turns back every three seconds.
_MIXED_STEPS, _MIXED_WITHIN_S = 8, 10.0
_QUARANTINE_S = 60.0  # after which a lasting jump is taken for a correction


class Limits(NamedTuple):
    """What a platform can do, in the quantity's own unit."""

    largest: float
    fastest_per_s: float
    tolerance: float  # for noise, and for the difference between two sound sensors


class Series:
    """A heading is kept without its wrap at north, so that it can be interpolated."""

    def __init__(
        self,
        source: str,
        quantity: str,
        limits: Limits,
        device: str | None = None,
        steering: str | None = None,
    ) -> None:
        self.source, self.quantity, self.limits = source, quantity, limits
        self.device, self.steering = device, steering  # as in a SensorReading
        self._given: float | None = None  # the last value, whether or not it was kept
        self._large_step = 0.0
        self._reversals_s: deque[float] = deque(maxlen=_MIXED_STEPS)  # of steps beyond the tolerance
        self.times_s: deque[float] = deque(maxlen=_KEPT)
        self.values: deque[float] = deque(maxlen=_KEPT)
        self.jump = 0.0  # the sum of its impossible steps
        self._jumped_s = -math.inf
        self._spikes = 0
        self._changed_s = -math.inf
        self._frozen_after_s: float | None = None

    @property
    def interval_s(self) -> float:
        latest = list(islice(reversed(self.times_s), 6))
        return median(later - earlier for later, earlier in pairwise(latest)) if len(latest) > 1 else 1.0

    def add(self, time_s: float, value: float) -> None:
        if (
            self._given is not None
            and abs(step := self.difference(value, self._given)) > self.limits.tolerance
        ):
            if step * self._large_step > 0:
                self._reversals_s.clear()
            self._reversals_s.append(time_s)
            self._large_step = step
        self._given = value
        if self.values:
            elapsed_s, step = time_s - self.times_s[-1], self.difference(value, self.values[-1])
            if elapsed_s < _SHORTEST_INTERVAL_S or not self._admits(time_s, elapsed_s, step):
                return
            value = self.values[-1] + step
        if not self.values or abs(value - self.values[-1]) > 1e-9:
            self._changed_s, self._frozen_after_s = time_s, None
        self.times_s.append(time_s)
        self.values.append(value)

    def difference(self, value: float, other: float) -> float:
        return wrapped_deg(value - other) if self.quantity == "heading_deg" else value - other

    def at(self, time_s: float) -> float:
        return float(np.interp(time_s, self.times_s, self.values))

    def fault(self, now_s: float) -> SensorFailure | None:
        silent_s = now_s - self.times_s[-1]
        if silent_s > _STOPPED_S and silent_s > _STOPPED_INTERVALS * self.interval_s:
            return "stopped"
        if len(self._reversals_s) == _MIXED_STEPS and now_s - self._reversals_s[0] < _MIXED_WITHIN_S:
            return "mixed"
        if abs(self.jump) > self.limits.tolerance and now_s - self._jumped_s < _QUARANTINE_S:
            return "jumped"
        held_s = self.times_s[-1] - self._changed_s
        if held_s > _FROZEN_S and self._frozen_after_s is None:
            self._frozen_after_s = self._longest_likely_hold_s()
        return "frozen" if held_s > max(_FROZEN_S, self._frozen_after_s or 0.0) else None

    def _admits(self, time_s: float, elapsed_s: float, step: float) -> bool:
        # A frozen sensor that thaws has the whole time since its last change to make up.
        moving_s = time_s - self._changed_s if self.fault(self.times_s[-1]) == "frozen" else elapsed_s
        possible = abs(step) <= self.limits.tolerance + self.limits.fastest_per_s * moving_s / (
            self._spikes + 1
        )
        self._spikes = 0 if possible else self._spikes + 1
        if self._spikes == _JUMP_READINGS:
            self.jump, self._jumped_s, self._spikes = self.jump + step, time_s, 0
            # The values from before the jump would bend every curve that is fitted across it.
            self.values = deque((value + step for value in self.values), _KEPT)
            self._changed_s = time_s
            return False
        return possible

    def _longest_likely_hold_s(self) -> float:
        holds = [(value, len(list(run))) for value, run in groupby(np.round(self.values, 6).tolist())][:-1]
        levels = [value for value, _ in holds]
        reversals = np.count_nonzero(np.diff(np.sign(np.diff(levels))))
        at_rest = self.quantity == "speed_mps" and abs(self.values[-1]) < 1e-6
        if at_rest or len(set(levels)) < _LIVELY_VALUES or reversals < _LIVELY_REVERSALS:
            return math.inf
        return _FROZEN_HOLDS * self.interval_s * max(count for _, count in holds)
