"""The warnings that stand until their cause has gone, as against events, which only happen."""

import re
from dataclasses import dataclass, replace

from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Event, Fix, ReceiverStatus, Record, SensorReading

_MAX_STANDING = 32
_SUBJECT = re.compile(r"(['\"]).*\1")  # a sensor's name, which an event holds nowhere but in its text


@dataclass(frozen=True, slots=True)
class _Kind:
    title: str
    cleared_by: tuple[EventCode, ...] = ()
    lapses_s: float | None = None  # of receiver time without a reminder, where no event tells of the end
    has_subject: bool = False
    grave: bool = False  # the position itself is under threat


_AFRESH = EventCode.RESTART
_KINDS = {
    EventCode.GNSS_CONFLICTS: _Kind("GNSS may be spoofed", (EventCode.GNSS_AGREES, _AFRESH), grave=True),
    EventCode.NOT_A_SATELLITE: _Kind("Not a satellite", (EventCode.MODEL_FITS,), grave=True),
    EventCode.NO_MODEL_FITS: _Kind("Measurements unexplained", (EventCode.MODEL_FITS, _AFRESH), grave=True),
    EventCode.NO_ATTITUDE: _Kind("No attitude", lapses_s=65.0, grave=True),  # it is repeated every minute
    EventCode.JAMMER: _Kind("Jammer", (EventCode.JAMMER_GONE,), grave=True),
    EventCode.SENSOR_DROPPED: _Kind("Sensor dropped", (EventCode.SENSOR_RESTORED,), has_subject=True),
    EventCode.GNSS_LOST: _Kind("GNSS lost", (EventCode.GNSS_AGREES, EventCode.GNSS_CONFLICTS)),
    EventCode.HEIGHT_REJECTED: _Kind("Given height set aside", (_AFRESH,)),
    EventCode.WRONG_FREQUENCY: _Kind("Wrong frequency"),
    EventCode.WRONG_SAMPLE_RATE: _Kind("Wrong sample rate"),
    EventCode.TOO_SLOW: _Kind("Host too slow", lapses_s=20.0),  # it is repeated every 15 s
    EventCode.ACCESS_UNAVAILABLE: _Kind("No random access", (EventCode.CONNECTED,)),
    EventCode.UPLINK_OFFSET: _Kind("Uplink offset unexplained"),
    EventCode.OUTPUT_FAILED: _Kind("Logs are being lost", (EventCode.OUTPUT_RESTORED,)),
}
# A page that joins late has missed the event, but each fix and status says this much again.
_CONFLICT = "The GNSS position contradicts the satellites' measurements, and is not used."


@dataclass(frozen=True, slots=True)
class StandingWarning:
    code: str
    title: str
    text: str
    since_s: float
    reminded_s: float
    grave: bool
    cleared_s: float | None = None  # unknown if a restart cleared it


class StandingWarnings:
    def __init__(self) -> None:
        self._standing: dict[tuple[EventCode, str], StandingWarning] = {}
        self._has_attitude = False

    @property
    def all(self) -> list[StandingWarning]:
        """The gravest first."""
        return [one for code in _KINDS for one in self._standing.values() if one.code == code]

    def start_again(self) -> list[StandingWarning]:
        """Clear what the receiver and the navigator said, since they have started afresh."""
        return self._clear([key for key in self._standing if key[0] != EventCode.OUTPUT_FAILED], None)

    def feed(self, record: Record) -> list[StandingWarning]:
        """Return the warnings that this record clears."""
        over: set[EventCode] = set()
        match record:
            case Event():
                return self._take_event(record)
            case Fix():
                if record.gnss == "conflicts":
                    self._imply(Event(record.time_s, EventCode.GNSS_CONFLICTS, _CONFLICT))
                elif record.gnss in ("agrees", "unchecked"):
                    over.add(EventCode.GNSS_LOST)
                    over |= {EventCode.GNSS_CONFLICTS} if record.gnss == "agrees" else set()
                if record.access == "probing":
                    over.add(EventCode.ACCESS_UNAVAILABLE)
            case ReceiverStatus() if record.jammer:
                self._imply(
                    Event(record.time_s, EventCode.JAMMER, f"A {record.jammer} jammer is interfering.")
                )
            case ReceiverStatus() if jammer := self._standing.get((EventCode.JAMMER, "")):
                if (
                    record.time_s > jammer.reminded_s + 1
                ):  # a receiver that has restarted never reports its end
                    over.add(EventCode.JAMMER)
            case SensorReading():
                had_attitude = self._has_attitude
                self._has_attitude = None not in (record.heading_deg, record.pitch_deg, record.roll_deg)
                if self._has_attitude and not had_attitude:
                    over.add(EventCode.NO_ATTITUDE)
        if not self._standing or not isinstance(record, Fix | ReceiverStatus | SensorReading):
            return []
        for (code, _), warning in self._standing.items():
            if record.time_s - warning.reminded_s > (_KINDS[code].lapses_s or float("inf")):
                over.add(code)
        return self._clear([key for key in self._standing if key[0] in over], record.time_s)

    def _take_event(self, event: Event) -> list[StandingWarning]:
        if event.code in _KINDS:
            self._raise(event)
        keys = [
            (code, _subject(code, event)) for code, kind in _KINDS.items() if event.code in kind.cleared_by
        ]
        return self._clear([key for key in keys if key in self._standing], event.time_s)

    def _imply(self, event: Event) -> None:
        if (event.code, "") not in self._standing:
            self._raise(event)

    def _raise(self, event: Event) -> None:
        key = event.code, _subject(event.code, event)
        earlier = self._standing.get(key)
        if earlier is not None or len(self._standing) < _MAX_STANDING:
            since_s = event.time_s if earlier is None else earlier.since_s
            kind = _KINDS[event.code]
            self._standing[key] = StandingWarning(
                event.code, kind.title, event.text, since_s, event.time_s, kind.grave
            )

    def _clear(self, keys: list[tuple[EventCode, str]], time_s: float | None) -> list[StandingWarning]:
        return [replace(self._standing.pop(key), cleared_s=time_s) for key in keys]


def _subject(code: EventCode, event: Event) -> str:
    found = _SUBJECT.search(event.text) if _KINDS[code].has_subject else None
    return found[0] if found else ""
