"""Events for the operator. A cause is named only once it is nearly certain."""

import math
from collections.abc import Callable

from ntnfix.nav.filter.hypothesis import Hypothesis, Supposition
from ntnfix.nav.integrity.ranking import share
from ntnfix.nav.models import error_model as models
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Event, Label

# Design choices: a wrong cause in under one warning in twenty, and no warning more than once a minute.
_CERTAIN = 0.95
# Ordinary errors are modelled coarsely, so an account that needs no such incident must be this far behind.
_ORDINARY_GAP = 6.0  # in natural logarithms: the odds of `_CERTAIN`, squared
_DELAY_S = 2.0  # for the next measurements to speak
DISPUTED_S = 20.0  # after this long without certainty, the cause is reported as unknown
_REPEAT_S = 60.0
_SAME_INCIDENT_S = 60.0  # two hypotheses that date an incident this close mean the same one
_MODEL_DELAY_S = 5.0
_LOOSE_LEVEL = 2  # from here on, the network's time or frequency no longer gives tens of metres

_PRECOMPENSATED = (
    "The carrier's Doppler does not follow the code's, as when the satellite takes it out for a beam's "
    "centre; the position now rests on the code."
)
_LOOSE = "The satellites do not share their time or frequency, so the position converges more slowly."
_FINDINGS: tuple[tuple[EventCode, str, Callable[[Hypothesis], bool]], ...] = (
    (
        EventCode.DOPPLER_PRECOMPENSATED,
        _PRECOMPENSATED,
        lambda h: h.model[models.TRANSPONDER] in models.PRECOMPENSATED,
    ),
    (
        EventCode.NETWORK_LOOSE,
        _LOOSE,
        lambda h: (
            h.window.settings.network == "auto"
            and max(h.model[models.TIME], h.model[models.FREQUENCY]) >= _LOOSE_LEVEL
        ),
    ),
)


def unknown_cause(time_s: float, causes: set[str]) -> Event:
    if len(causes) == 1:
        causes = causes | {"larger ordinary errors than usual"}
    text = f"The measurements conflict, and the cause is unknown: perhaps {' or '.join(sorted(causes))}."
    return Event(time_s, EventCode.CAUSE_UNKNOWN, text, warning=True)


def _supposes(hypothesis: Hypothesis, incident: Supposition) -> bool:
    """Say whether the hypothesis holds an incident that would be reported in the same way."""
    kind = incident.kind
    return any(
        other.kind.code == kind.code
        and (not kind.of_one_satellite or other.slot == incident.slot)
        and (kind.shifts_position or abs(other.onset_s - incident.onset_s) < _SAME_INCIDENT_S)
        for other in hypothesis.incidents
    )


def _is_certain(incident: Supposition, hypotheses: list[Hypothesis]) -> bool:
    best, doubters = hypotheses[0], [h for h in hypotheses if not _supposes(h, incident)]
    ordinary = (h for h in doubters if all(i.kind.code is None or _supposes(best, i) for i in h.incidents))
    return share(hypotheses, doubters.__contains__) < 1 - _CERTAIN and all(
        best.log_weight - other.log_weight > _ORDINARY_GAP for other in ordinary
    )


class Reporter:
    def __init__(self, sat_id: Callable[[int], Label], events: list[Event]) -> None:
        self._sat_id, self._events = sat_id, events
        self._reported: set[Supposition] = set()
        # When each first led, and its satellite, whose slot may pass to another meanwhile.
        self._pending: dict[Supposition, tuple[float, Label]] = {}
        self._reported_s: dict[tuple[EventCode, int | None], float] = {}
        self._certain_s: dict[EventCode, float] = {}  # since when each finding has held; infinite once told

    def report(self, hypotheses: list[Hypothesis]) -> None:
        best, time_s = hypotheses[0], hypotheses[0].window.time_s
        for incident in best.incidents:
            if incident.kind.code is not None and incident not in self._reported:
                self._report_incident(incident, hypotheses, time_s)
        for code, text, holds in _FINDINGS:
            since_s = self._certain_s.get(code, time_s)
            if since_s == math.inf:
                continue
            if not (holds(best) and share(hypotheses, holds) > _CERTAIN):
                self._certain_s.pop(code, None)
            elif time_s - since_s < _MODEL_DELAY_S:
                self._certain_s[code] = since_s
            else:
                self._certain_s[code] = math.inf
                self._events.append(Event(time_s, code, text))

    def _report_incident(self, incident: Supposition, hypotheses: list[Hypothesis], time_s: float) -> None:
        led_s, label = self._pending.setdefault(incident, (time_s, self._sat_id(incident.slot)))
        kind, age_s = incident.kind, time_s - led_s
        if age_s < _DELAY_S:
            return
        if _is_certain(incident, hypotheses):
            self._reported.add(incident)
            del self._pending[incident]
            event = Event(time_s, kind.code, kind.text.format(label), kind.warning)
            self._emit(event, incident.slot if kind.of_one_satellite else None)
        elif age_s >= DISPUTED_S and kind.warning and self._is_new_dispute(incident):
            causes = {i.kind.cause for h in hypotheses for i in h.incidents[-1:] if i.kind.cause}
            self._emit(unknown_cause(time_s, causes), None)

    def _is_new_dispute(self, incident: Supposition) -> bool:
        return self._reported_s.get((EventCode.CAUSE_UNKNOWN, None), -math.inf) < incident.noticed_s

    def _emit(self, event: Event, slot: int | None) -> None:
        reported_s = self._reported_s.get((event.code, slot), -math.inf)
        if event.code == EventCode.CLOCK_STEP or event.time_s - reported_s > _REPEAT_S:
            self._events.append(event)
        self._reported_s[event.code, slot] = event.time_s
