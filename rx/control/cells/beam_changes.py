"""Keeps changes of beam, which a low orbit brings every few seconds, from crowding out other events."""

import math
from dataclasses import replace

from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Event

_INTERVAL_S = 300.0  # about one pass, so that they are no more frequent than handovers


class BeamChangeDigest:
    """Every change still shows in the observables' `beam_id`."""

    def __init__(self) -> None:
        self._due_s, self._skipped = -math.inf, 0

    def thinned(self, events: list[Event]) -> list[Event]:
        kept = []
        for event in events:
            if event.code != EventCode.BEAM_CHANGE:
                kept.append(event)
            elif event.time_s < self._due_s:
                self._skipped += 1
            else:
                more = f"Changes of beam since the last report: {self._skipped + 1}."
                rule = f"Changes of beam are reported once in {_INTERVAL_S / 60:g} minutes."
                kept.append(replace(event, text=f"{event.text} {more if self._skipped else rule}"))
                self._due_s, self._skipped = event.time_s + _INTERVAL_S, 0
        return kept
