"""Which of the reports about one satellite to believe.

Reports that agree form a `Broadcast`. The network renews its orbit solution now and then, so a small jump is
followed once it is confirmed. A satellite cannot jump far, so after a large one both sides cannot be right.
One satellite's measurements fit a shifted orbit as well as the true one, from a shifted position. So without
a second source only a clear majority decides, and until then neither side is used.
"""

import dataclasses
from collections.abc import Callable

from ntnfix.nav.ephemeris.reports import RECENT_S, OrbitReport
from ntnfix.nav.ephemeris.satellite import Broadcast

# Whether the measurements confirm an orbit (True), contradict it (False), or cannot tell (None).
Verdict = Callable[[Broadcast], bool | None]

# Times the other side's reports. Two could be a damaged message and its repeat, so three is the least.
# So many contradictions in a row also keep an orbit out, even if the geometry later hides its error.
_MAJORITY = 3
_MEASUREMENTS = -2  # as a source, beside the senders of reports


class EphemerisVoter:
    def __init__(self, report: OrbitReport) -> None:
        self.held = Broadcast(report)
        self.used = False  # the filter rests on `held`
        self.misled = False  # it rests on an orbit that is no longer believed
        self._rival: Broadcast | None = None
        self._renewal: Broadcast | None = None  # a small jump that waits for a second report
        self._contradictions = 0

    @property
    def disputed(self) -> bool:
        rival = self._rival
        return (
            rival is not None and not self.held.corroborated and _MAJORITY * rival.support > self.held.support
        )

    def reopen(self) -> None:
        """Let fresh reports win easily, since the held one's epoch may be whole turns out."""
        self.held.support, self._rival, self._renewal = 1, None, None
        self.held.sources.clear()

    def weigh(self, readings: list[OrbitReport], now_s: float) -> OrbitReport | None:
        """Count one report, given with each epoch that it may mean. Return the reading, unless rejected."""
        held, likeliest = self.held, readings[0]
        if _is_repeat(likeliest, held):
            return self._repeated(likeliest)
        for report in readings:
            if held.absorb(report):
                self._rival = self._renewal = None
                return report
        if (renewed := next(filter(held.is_renewed_by, readings), None)) is not None:
            self._weigh_renewal(renewed)
            return renewed
        rival = self._rival
        if rival is None or not (_is_repeat(likeliest, rival) or any(map(rival.absorb, readings))):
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
        if found is False or self._contradictions >= _MAJORITY:
            self._contradictions += 1
            return False
        if found:
            self.held.sources.add(_MEASUREMENTS)
        return True

    def _weigh_renewal(self, report: OrbitReport) -> None:
        """A jump in one message alone is likelier to be a damaged bit."""
        waiting, self._rival = self._renewal, None
        confirmed = waiting is not None and (_is_repeat(report, waiting) or waiting.absorb(report))
        if confirmed or report.epoch_s - self.held.latest.epoch_s > RECENT_S:  # too rare to wait for
            self.held.renew(report)
            self._renewal = None
        else:
            self._renewal = Broadcast(report)

    def _repeated(self, report: OrbitReport) -> OrbitReport:
        """The same words keep their epoch, so that a stuck sender's expire.

        But a first epoch that seemed just past, and is still being sent, was really 10.24 s ahead.
        """
        first = self.held.latest
        if first.doubtful and self.held.support == 1 and report.epoch_s > first.epoch_s + 1:
            self._replace(Broadcast(dataclasses.replace(report, doubtful=False)), misled=self.used)
        return self.held.latest

    def _replace(self, broadcast: Broadcast, *, misled: bool) -> None:
        self.held, self._rival, self._renewal = broadcast, None, None
        self.used, self._contradictions = False, 0
        self.misled |= misled


def _is_repeat(report: OrbitReport, broadcast: Broadcast) -> bool:
    """Words with no epoch are a new report each time, if the end of their SI window is known."""
    from_window = report.config.epoch is None and not report.epoch_sigma_s
    return report.config == broadcast.latest.config and not from_window
