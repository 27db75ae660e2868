"""What a simulated run is judged by: the same measures for `demo`, `sweep`, `study` and `ntnfix.score`."""

import math
from collections import Counter
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Event, Fix, Record, Truth


@dataclass(frozen=True)
class Score:
    """Positions held against the truth. A measure with nothing to measure is NaN."""

    availability: float  # the share of all seconds, covered or not, whose status is `fix`
    error_median_m: float  # horizontal, of every position that was given, ambiguous or coasting too
    error_p95_m: float
    outside_share: float  # of the positions with a 95 % radius, those whose error exceeds it


@dataclass
class Positions:
    """A tally of scored fixes, which can be added to that of other runs."""

    seconds: int = 0
    fixes: int = 0
    with_radius: int = 0
    outside: int = 0
    errors_m: Counter[float] = field(default_factory=Counter)

    def add(self, fix: Fix) -> None:
        if fix.error_m is None or fix.status == "none":
            return
        self.fixes += fix.status == "fix"
        self.errors_m[fix.error_m] += 1
        if fix.radius95_m is not None:
            self.with_radius += 1
            self.outside += fix.error_m > fix.radius95_m

    def score(self) -> Score:
        median_m, p95_m = percentiles(list(self.errors_m), (50, 95), list(self.errors_m.values()))
        return Score(share(self.fixes, self.seconds), median_m, p95_m, share(self.outside, self.with_radius))


@dataclass
class RunMeasures:
    """Fed every record of a run, its fixes already scored. A time is infinite until it has come."""

    lock_s: float = math.inf
    first_fix_s: float = math.inf
    connected_s: float = math.inf
    preambles: int = 0  # up to the first connection
    stray_preambles: int = 0
    warnings: dict[str, str] = field(default_factory=dict)  # the first text under each code
    positions: Positions = field(default_factory=Positions)
    _counted_s: float = -math.inf

    def add(self, record: Record) -> None:
        match record:
            case Fix():
                self.positions.seconds += 1
                self.positions.add(_rounded(record))
                if record.status != "none":
                    self.first_fix_s = min(self.first_fix_s, record.time_s)
            case Event(code=EventCode.LOCK):
                self.lock_s = min(self.lock_s, record.time_s)
            case Event(code=EventCode.CONNECTED):
                self.connected_s = min(self.connected_s, record.time_s)
            case Event(warning=True):
                self.warnings.setdefault(str(record.code), record.text)
            case Truth() if self._counted_s < self.connected_s:
                self._counted_s = record.time_s
                self.preambles, self.stray_preambles = record.preambles, record.stray_preambles

    @property
    def connect_s(self) -> float:
        """Return the time from the first lock to the first connection."""
        return self.connected_s - self.lock_s if math.isfinite(self.connected_s) else math.inf

    def tally(self) -> dict[str, Any]:
        """Return the measures as plain values, with the counts from which those of many runs are pooled."""
        names = (
            "lock_s",
            "first_fix_s",
            "connected_s",
            "connect_s",
            "preambles",
            "stray_preambles",
            "warnings",
        )
        errors_m = self.positions.errors_m
        return (
            {name: getattr(self, name) for name in names}
            | asdict(self.positions.score())
            | vars(self.positions)
            | {"errors_m": list(errors_m), "error_counts": list(errors_m.values())}
        )

    def sentences(self, with_access: bool) -> str:
        score = self.positions.score()
        text = f"There was a fix in {100 * score.availability:.0f} % of {self.positions.seconds} s."
        if self.positions.errors_m:
            text += (
                f" The error was {score.error_median_m:.0f} m in the median and {score.error_p95_m:.0f} m at"
                f" the 95th percentile, and outside the radius {100 * score.outside_share:.1f} % of the time."
            )
        sent = f"{self.preambles} preamble{'s' * (self.preambles != 1)} ({self.stray_preambles} stray)"
        sent = f", with {sent}" if self.preambles else ""  # only our own gNB counts them
        if math.isfinite(self.connected_s):
            return f"{text} The terminal connected {self.connect_s:.1f} s after its first lock{sent}."
        return f"{text} The terminal did not connect{sent}." if with_access else text


def share(count: float, total: float) -> float:
    return count / total if total else math.nan


def percentiles(
    values: ArrayLike, percents: tuple[float, ...], counts: ArrayLike | None = None
) -> list[float]:
    """Return NumPy's percentiles of values that each occur so many times, infinite ones included."""
    order = np.argsort(values, kind="stable")  # which is quick if they are sorted already
    values = np.asarray(values, float)[order]
    ends = np.cumsum(np.ones_like(order) if counts is None else np.asarray(counts)[order])
    if not len(ends) or not ends[-1]:
        return [math.nan] * len(percents)
    found = []
    for percent in percents:
        rank = (int(ends[-1]) - 1) * percent / 100
        low, high = values[np.searchsorted(ends, (math.floor(rank), math.ceil(rank)), "right")].tolist()
        found.append(low if low == high else low + (high - low) * (rank % 1))
    return found


def _rounded(fix: Fix) -> Fix:
    """Four digits bound the tally of errors, however long the run."""
    return fix if fix.error_m is None else replace(fix, error_m=float(f"{fix.error_m:.4g}"))
