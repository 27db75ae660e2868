"""Keeps tones and pulses from the trackers, and reports a jammer. The searcher looks after itself."""

import math
from collections import deque

import numpy as np

from ntnfix.ntn_core.messages.dwells import window_offsets
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Event
from ntnfix.rx.dwell_requests import DwellKind
from ntnfix.rx.interference import excision
from ntnfix.rx.interference.excision import Cleaned, Jammer, JammerWatch

_CHECK_INTERVAL_S = 0.45  # while nothing is found and the cell is heard
_WARY_S = 2.0  # every batch is cleaned for this long after something was found
_FINDS = 3  # within that time, before a jammer is reported
_GLANCE_BODIES = 64  # of a search window
_NAMES = {"tone": "A tone", "pulsed": "A pulsed jammer", "wideband": "A wideband jammer"}
_NOTHING = Cleaned(np.empty((0, 0), np.complex64), (), 0)


class InterferenceCanceller:
    def __init__(self, body_samples: float) -> None:
        self._body_samples = body_samples
        self._watch = JammerWatch()
        self._check_due_s = self._glance_due_s = self._wary_until_s = -math.inf
        self._found = _NOTHING
        self._finds_s: deque[float] = deque(maxlen=_FINDS)

    @property
    def jammer(self) -> Jammer | None:
        return self._watch.jammer

    def clean(self, windows: np.ndarray, samples: np.ndarray, time_s: float, alarmed: bool) -> np.ndarray:
        """Return the samples of tracking windows, cleaned. To save time, a calm band is looked at seldom."""
        if not len(windows) or not (alarmed or time_s < self._wary_until_s or time_s >= self._check_due_s):
            return samples
        self._check_due_s = time_s + _CHECK_INTERVAL_S
        cleaned = excision.clean(samples, self._body_samples, window_offsets(windows))
        # Among a survey's empty slots, the edges of a strong block pass for tones and pulses.
        if not (windows["tag"] == DwellKind.SURVEY).any():
            self._found = cleaned
            if cleaned.samples is not samples:
                self._wary_until_s = time_s + _WARY_S
        return cleaned.samples

    def glance(self, samples: np.ndarray, time_s: float) -> None:
        """Look at a search window, for the report alone."""
        if time_s >= max(self._glance_due_s, self._check_due_s):
            self._glance_due_s = time_s + _CHECK_INTERVAL_S
            part = np.ascontiguousarray(samples[:, : round(_GLANCE_BODIES * self._body_samples)])
            self._found = excision.clean(part, self._body_samples)

    def report(self, time_s: float, noise_powers: np.ndarray) -> list[Event]:
        """Take the noise under a batch's blocks, and say if a jammer has come or gone."""
        before, found, self._found = self._watch.jammer, self._found, _NOTHING
        if found.tones or found.pulses:
            self._finds_s.append(time_s)
        lasting = len(self._finds_s) == _FINDS and time_s - self._finds_s[0] < _WARY_S
        jammer = self._watch.update(time_s, found if lasting else _NOTHING, noise_powers)
        if jammer == before:
            return []
        if jammer is None:
            return [Event(time_s, EventCode.JAMMER_GONE, "The jammer has stopped.")]
        remedy = " It is notched out." if jammer == "tone" else ""
        return [Event(time_s, EventCode.JAMMER, f"{_NAMES[jammer]} is interfering.{remedy}", warning=True)]
