"""Which of a cell's SIB19s to believe.

A satellite cannot jump, so reports that disagree cannot both be right. Those that agree form a `Broadcast`.
One satellite's measurements fit a shifted orbit as well as the true one, from a shifted position; so
without a second witness, only a clear majority decides, and until then neither side is used.
"""

import dataclasses
from collections.abc import Callable

from ntnfix.nav.ephemeris.satellite import Broadcast, Report

# Whether the measurements bear an orbit out (True), contradict it (False), or cannot tell (None).
Verdict = Callable[[Broadcast], bool | None]

_MAJORITY = 3  # times the other side's reports
_STRIKES = 3  # contradictions in a row, after which a lull as the geometry turns is no acquittal
_MEASUREMENTS = "measurements"


class Ballot:
    def __init__(self, report: Report) -> None:
        self.held = Broadcast(report)
        self.used = False  # the filter rests on `held`
        self.misled = False  # it rests on an orbit that is no longer believed
        self._rival: Broadcast | None = None
        self._strikes = 0

    @property
    def disputed(self) -> bool:
        rival = self._rival
        return (
            rival is not None and not self.held.corroborated and _MAJORITY * rival.support > self.held.support
        )

    def reopen(self) -> None:
        """Let fresh reports win easily, since the held one's epoch may be whole turns out."""
        self.held.support, self._rival = 1, None
        self.held.witnesses.clear()

    def weigh(self, readings: list[Report], now_s: float) -> Report | None:
        """Count one report, given with each epoch that it may mean. If believed, return the reading taken."""
        held, likeliest = self.held, readings[0]
        if likeliest.config == held.latest.config:
            return self._repeated(likeliest)
        for report in readings:
            if held.absorb(report):
                self._rival = None
                return report
        rival = self._rival
        if rival is None or not (likeliest.config == rival.latest.config or any(map(rival.absorb, readings))):
            self._rival = rival = Broadcast(likeliest)
        outvoted = rival.support >= _MAJORITY * held.support and not held.corroborated
        if outvoted or (held.support == 1 and held.overdue_s(now_s) > 0):
            self._replace(rival, misled=self.used)
            return rival.latest
        self.misled |= self.used and self.disputed and rival.support > 1
        return None

    def fits(self, verdict: Verdict) -> bool:
        """Hold the orbit against the measurements before its first use, and whenever it has a firm rival."""
        rival = self._rival
        if (
            rival is not None
            and rival.support > 1
            and verdict(self.held) is False
            and verdict(rival) is not False
        ):
            self._replace(rival, misled=False)
        if self.used or self.held.corroborated:
            return True
        found = verdict(self.held)
        if found is False or self._strikes >= _STRIKES:
            self._strikes += 1
            return False
        if found:
            self.held.witnesses.add(_MEASUREMENTS)
        return True

    def _repeated(self, report: Report) -> Report:
        """The same words keep their epoch, so that a stuck sender's expire.

        But a first epoch that seemed just past, and is still being sent, was really 10.24 s ahead.
        """
        first = self.held.latest
        if first.doubtful and self.held.support == 1 and report.epoch_s > first.epoch_s + 1:
            self._replace(Broadcast(dataclasses.replace(report, doubtful=False)), misled=self.used)
        return self.held.latest

    def _replace(self, broadcast: Broadcast, *, misled: bool) -> None:
        self.held, self._rival, self.used, self._strikes = broadcast, None, False, 0
        self.misled |= misled
