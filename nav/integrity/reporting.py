"""Events for the operator. A cause is named only once it is nearly certain."""

import math
from functools import partial

import numpy as np

from ntnfix.nav.filter.hypothesis import Hypothesis, Jumped
from ntnfix.nav.integrity.pruning import probability
from ntnfix.nav.models.jumps import RESTORE
from ntnfix.nav.models.scales import FADING_S, LEFT_AFTER_S, RECURRENCE_S, TAIL
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Event

# A wrong cause in under one warning in twenty. A jump that doubts the position, where the bank's coarse
# kinds matter most, needs the square of those odds.
_CERTAIN, _BEYOND_DOUBT = 1 - TAIL, 1 - TAIL**2
_DELAY_S = 2.0  # for the next measurements to speak
_DISPUTED_S = 2 * FADING_S  # so long without certainty, and the cause is reported as unknown
_SAME_S = LEFT_AFTER_S  # jumps that are this close are told as one

_FINDINGS = {
    EventCode.DOPPLER_PRECOMPENSATED: "The carrier's Doppler does not follow the code's, as when the "
    "satellite takes it out for a beam's centre; the position now rests on the code.",
    EventCode.NETWORK_LOOSE: "The satellites do not share their time or frequency, so the position "
    "converges more slowly.",
    EventCode.NOISE_MODEL: "The clock is less steady than an OCXO; taking it for a TCXO.",
}
_GOOD_NEWS = (EventCode.SATELLITE_RESTORED, EventCode.STOPPED)


def _unknown_cause(time_s: float, causes: set[str]) -> Event:
    if len(causes) == 1:
        causes = causes | {"larger ordinary errors than usual"}
    text = f"The measurements conflict, and the cause is unknown: perhaps {' or '.join(sorted(causes))}."
    return Event(time_s, EventCode.CAUSE_UNKNOWN, text, warning=True)


def _supposes(jumped: Jumped, hypothesis: Hypothesis) -> bool:
    """Say whether the hypothesis holds a jump that would be reported in the same way."""
    jump = jumped.jump
    return any(
        other.jump.event == jump.event
        and (other.satellite == jumped.satellite or not jump.satellite)
        and abs(other.time_s - jumped.time_s) < (RECURRENCE_S if jump.witnesses else _SAME_S)
        for other in hypothesis.history
    )


def _has(code: EventCode, hypothesis: Hypothesis) -> bool:
    return any(kind.event == code for kind in hypothesis.window.bank.of(hypothesis.model))


class Reporter:
    def __init__(self, events: list[Event]) -> None:
        self._events = events
        self._led_s: dict[Jumped, float] = {}  # when each first led; infinite once it is told
        self._told_s: dict[tuple[EventCode, int | None], float] = {}
        self._certain_s: dict[EventCode, float] = {}  # since when each finding has held; infinite once told
        self._height_s, self._height_told = math.inf, False  # since when the given height is in dispute

    def report_jumps(self, hypotheses: list[Hypothesis]) -> None:
        best, time_s = hypotheses[0], hypotheses[0].window.time_s
        self._led_s = {
            each: at_s for each, at_s in self._led_s.items() if time_s - each.time_s < 4 * RECURRENCE_S
        }
        static = best.window.settings.motion == "static"
        for jumped in best.history:
            if jumped.jump.event is not None and (static or jumped.jump.event != EventCode.MOVED):
                self._report_jump(jumped, hypotheses, time_s)

    def report_findings(self, hypotheses: list[Hypothesis], sources: list[int], parts: np.ndarray) -> None:
        """Tell once what has been learnt of these sources of error, and of the given height."""
        best, time_s = hypotheses[0], hypotheses[0].window.time_s
        kinds = best.window.bank.of(best.model)
        held = {kinds[source].event for source in sources}
        for code, text in _FINDINGS.items():
            since_s = self._certain_s.get(code, time_s)
            if since_s == math.inf:
                continue
            if code not in held or probability(hypotheses, partial(_has, code)) < _CERTAIN:
                self._certain_s.pop(code, None)
            elif time_s - since_s < 2 * _DELAY_S:
                self._certain_s[code] = since_s
            else:
                self._certain_s[code] = math.inf
                self._events.append(Event(time_s, code, text))
        if best.window.settings.height_m is not None and EventCode.HEIGHT_REJECTED not in self._certain_s:
            self._report_height(best.window.settings.height_m, parts, time_s)

    def _report_jump(self, jumped: Jumped, hypotheses: list[Hypothesis], time_s: float) -> None:
        jump, age_s = jumped.jump, time_s - self._led_s.setdefault(jumped, time_s)
        if age_s < _DELAY_S or jump.event is None:
            return
        warning = jump.event not in _GOOD_NEWS
        if probability(hypotheses, partial(_supposes, jumped)) > (
            _BEYOND_DOUBT if jump.witnesses else _CERTAIN
        ):
            self._led_s[jumped] = math.inf
            event = Event(time_s, jump.event, jump.text.format(jumped.label), warning)
            self._tell(event, jumped.satellite if jump.satellite or jump.effects & RESTORE else None)
        elif (
            warning
            and age_s >= _DISPUTED_S
            and self._told_s.get((EventCode.CAUSE_UNKNOWN, None), -math.inf) < jumped.time_s
        ):
            rivals = (
                each for h in hypotheses for each in h.history if abs(each.time_s - jumped.time_s) < _SAME_S
            )
            self._tell(_unknown_cause(time_s, {each.jump.cause for each in rivals} - {""}), None)

    def _tell(self, event: Event, satellite: int | None) -> None:
        told_s = self._told_s.get((event.code, satellite), -math.inf)
        if event.code == EventCode.CLOCK_STEP or event.time_s - told_s > _SAME_S:
            self._events.append(event)
        self._told_s = {key: at_s for key, at_s in self._told_s.items() if key[1] in (None, satellite)}
        self._told_s[event.code, satellite] = event.time_s

    def _report_height(self, given_m: float, parts: np.ndarray, time_s: float) -> None:
        """A height is in dispute while it is more likely wrong than not."""
        wrong = 0.0
        if parts["wrong_height"].any():
            weights = np.exp(parts["log_weight"] - parts["log_weight"].max())
            wrong = weights @ parts["wrong_height"] / weights.sum()
        self._height_s = min(self._height_s, time_s) if wrong > 1 / 2 else math.inf
        if time_s - self._height_s < _DISPUTED_S:
            return
        if wrong > _CERTAIN:
            self._certain_s[EventCode.HEIGHT_REJECTED] = math.inf
            text = f"The given height of {given_m:.0f} m contradicts the measurements; estimating it instead."
            self._events.append(Event(time_s, EventCode.HEIGHT_REJECTED, text, warning=True))
        elif not self._height_told:
            self._height_told = True
            self._events.append(_unknown_cause(time_s, {f"an error in the given height of {given_m:.0f} m"}))
