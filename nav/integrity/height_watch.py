"""Tells the operator when the measurements speak against the height that was given."""

import math

from ntnfix.nav.integrity.bounds import Summary
from ntnfix.nav.integrity.reporting import DISPUTED_S, unknown_cause
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Event

# A height is in dispute while it is more likely wrong than not. A new satellite can make it seem so for some
# seconds, until looser networks have been tried, so only the strongest evidence is reported at once.
# The shares are those of the radius, which counts the evidence against a loose network only by half.
_DISPUTED, _CERTAIN, _BEYOND_DOUBT = 0.5, 0.9, 0.99
_RANGED_M = 400.0  # only ranges give such a sigma of height: angles give kilometres at best


class HeightWatch:
    def __init__(self, given_m: float | None, events: list[Event]) -> None:
        self._given_m, self._events = given_m, events
        self._doubted_s = math.inf  # since when the height has been in dispute
        self._dispute_reported = self._rejected = False

    def check(self, time_s: float, summary: Summary) -> None:
        if self._given_m is None or self._rejected:
            return
        wrong = summary.wrong_height_share if summary.height_sigma_m < _RANGED_M else 0.0
        self._doubted_s = min(self._doubted_s, time_s) if wrong > _DISPUTED else math.inf
        lasting = time_s - self._doubted_s >= DISPUTED_S
        if wrong > (_CERTAIN if lasting else _BEYOND_DOUBT):
            self._rejected = True
            given = f"The given height of {self._given_m:.0f} m"
            text = f"{given} contradicts the measurements; estimating it instead."
            self._events.append(Event(time_s, EventCode.HEIGHT_REJECTED, text, warning=True))
        elif lasting and not self._dispute_reported:
            self._dispute_reported = True
            self._events.append(
                unknown_cause(time_s, {f"an error in the given height of {self._given_m:.0f} m"})
            )
