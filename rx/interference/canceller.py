"""Keeps tones and pulses from the trackers, and reports a jammer. The searcher looks after itself."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from ntnfix.ntn_core.messages.dwells import window_offsets
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Event
from ntnfix.rx.dwell_requests import KIND_BITS, DwellKind
from ntnfix.rx.interference import excision
from ntnfix.rx.interference.detector import Jammer, JammerDetector
from ntnfix.rx.interference.excision import Cleaned
from ntnfix.rx.interference.noise_floor import Readings, StepCause

# Design choices: cleaning costs more than tracking, and a jammer should be named within a second.
_CHECK_INTERVAL_S = 0.45  # while nothing is found and the cell is heard
_ALERT_S = 2.0  # every batch is cleaned for this long after something was found
_FINDS = 3  # within that time, before a jammer is reported
_INSPECTED_BODIES = 64  # of a search window
_IDLE_READINGS = 10  # for which an inspection counts, so that two of them name a jammer
_NAMES = {"tone": "A tone", "pulsed": "A pulsed jammer", "wideband": "A wideband jammer"}
_NOTHING = Cleaned(np.empty((0, 0), np.complex64), (), 0)
NO_READINGS = Readings(np.empty(0), np.empty(0))


class InterferenceCanceller:
    def __init__(self, body_samples: Sequence[float], noise_floor_db: float | None = None) -> None:
        """`body_samples` is a symbol's length at each spacing that is searched for."""
        self._shortest_body, self._longest_body = min(body_samples), max(body_samples)
        self._detector = JammerDetector(None if noise_floor_db is None else 10 ** (noise_floor_db / 10))
        self._floor_is_known = noise_floor_db is not None
        self._idle = NO_READINGS
        self._check_due_s = self._inspection_due_s = self._alert_until_s = -math.inf
        self._found = _NOTHING
        self._finds_s: deque[float] = deque(maxlen=_FINDS)

    @property
    def jammer(self) -> Jammer | None:
        return self._detector.jammer

    @property
    def noise_floor_db(self) -> float | None:
        power = self._detector.floor.power
        return 10 * math.log10(power) if math.isfinite(power) else None

    def clean(
        self, windows: np.ndarray, samples: np.ndarray, body: float | None, time_s: float, alarmed: bool
    ) -> np.ndarray:
        """Return the samples of tracking windows, cleaned. To save time, a calm band is looked at seldom."""
        if not len(windows) or not (alarmed or time_s < self._alert_until_s or time_s >= self._check_due_s):
            return samples
        self._check_due_s = time_s + _CHECK_INTERVAL_S
        cleaned = excision.clean(samples, body or self._shortest_body, window_offsets(windows))
        # Among the empty symbols of a longer dwell, the edges of a strong block pass for tones and pulses.
        if not (windows["tag"] % (1 << KIND_BITS) >= DwellKind.BEAM_SURVEY.value).any():
            self._found = cleaned
            if cleaned.samples is not samples:
                self._alert_until_s = time_s + _ALERT_S
        return cleaned.samples

    def inspect(self, samples: np.ndarray, time_s: float) -> None:
        """Look at a search window, for the report alone."""
        if time_s >= max(self._inspection_due_s, self._check_due_s):
            self._inspection_due_s = time_s + _CHECK_INTERVAL_S
            part = np.ascontiguousarray(samples[:, : round(_INSPECTED_BODIES * self._longest_body)])
            self._found = excision.clean(part, self._shortest_body)
            # With no signal to compare, only a known floor tells a jammer from a change of gain.
            if self._floor_is_known and part.shape[1] >= _INSPECTED_BODIES:
                pieces = np.array_split(np.abs(self._found.samples[0]) ** 2, _INSPECTED_BODIES)
                quiet = np.quantile([piece.mean() for piece in pieces], 0.1)  # between any traffic
                self._idle = Readings(np.full(_IDLE_READINGS, quiet), np.zeros(_IDLE_READINGS))

    def report(self, time_s: float, readings: Readings) -> list[Event]:
        """Take the noise under a batch's blocks, and report any change of jammer or gain."""
        before, found, self._found = self._detector.jammer, self._found, _NOTHING
        if found.tones or found.pulses:
            self._finds_s.append(time_s)
        lasting = len(self._finds_s) == _FINDS and time_s - self._finds_s[0] < _ALERT_S
        readings, self._idle = readings if len(readings.snrs) else self._idle, NO_READINGS
        jammer = self._detector.update(time_s, found if lasting else _NOTHING, readings)
        events = [_step_event(time_s, *change) for change in self._detector.floor.take_changes()]
        if jammer is None and before is not None:
            events.append(Event(time_s, EventCode.JAMMER_GONE, "The jammer has stopped."))
        elif jammer is not None and jammer != before:
            text = f"{_NAMES[jammer]} is interfering.{' It is notched out.' if jammer == 'tone' else ''}"
            events.append(Event(time_s, EventCode.JAMMER, text, warning=True))
        return events


def _step_event(time_s: float, cause: StepCause, step_db: float) -> Event:
    if cause is StepCause.GAIN:
        return Event(time_s, EventCode.GAIN_STEP, f"The radio's gain has changed by {step_db:+.0f} dB.")
    text = f"The noise has fallen by {-step_db:.0f} dB: a jammer that was on from the start has stopped."
    return Event(time_s, EventCode.JAMMER_GONE, text)
