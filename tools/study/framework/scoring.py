"""What the study adds to `runtime/measures.py`: each fix's errors, and the honesty of its bounds."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ntnfix.ntn_core.messages.records import Fix, Truth
from ntnfix.tools.runtime.measures import percentiles, share
from ntnfix.tools.runtime.scorer import with_error
from ntnfix.tools.study.framework.content import VERDICT, Table, verdict

Summary = dict[str, Any]

_QUANTILES = (np.arange(50) + 0.5) / 50
CONFIDENTLY_WRONG_RADII = 3
_LEAST_INSIDE_PERCENT = 93
_MOST_SLACK = 4


@dataclass(frozen=True)
class ScoredFixes:
    """One entry per fix. Without a position the error is infinite and the rest NaN."""

    time_s: np.ndarray
    error_m: np.ndarray
    radius_m: np.ndarray
    advance_error_us: np.ndarray
    advance_bound_us: np.ndarray
    c2_safe: np.ndarray
    meets_te_ntn: np.ndarray

    @classmethod
    def of(cls, pairs: Iterable[tuple[Fix, Truth]]) -> "ScoredFixes":
        *numbers, c2_safe, meets_te_ntn = np.array([_row(*pair) for pair in pairs], float).reshape(-1, 7).T
        time_s, error_m, radius_m, advance_error_us, advance_bound_us = numbers
        return cls(
            time_s, error_m, radius_m, advance_error_us, advance_bound_us, c2_safe > 0, meets_te_ntn > 0
        )

    def first_s(self, holds: np.ndarray) -> float:
        """Return the time of the first fix for which a condition holds; infinite if there is none."""
        return float(self.time_s[holds][0]) if holds.any() else math.inf

    def error_at_m(self, time_s: float) -> float:
        """Return the error of the latest fix at that time."""
        earlier = self.error_m[self.time_s <= time_s + 1e-6]
        return float(earlier[-1]) if len(earlier) else math.inf

    def summary(self) -> Summary:
        return {
            "p95_m": percentile(self.error_m, 95),
            "late_p95_m": percentile(self.error_m[len(self.error_m) // 2 :], 95),
            "median_m": percentile(self.error_m, 50),
            "final_m": self.error_at_m(math.inf),
            "first_fix_s": self.first_s(np.isfinite(self.error_m)),
            "c2_safe_s": self.first_s(self.c2_safe),
            "te_ntn_s": self.first_s(self.meets_te_ntn),
            "position": _tally(self.error_m, self.radius_m),
            "advance": _tally(self.advance_error_us, self.advance_bound_us),
        }

    def c2_arrivals(self, half_window_us: float) -> Summary:
        arrives = self.advance_error_us < half_window_us
        in_time = float(arrives.mean()) if len(arrives) else 0.0
        return {"prach_s": self.first_s(self.c2_safe & arrives), "c2_arrivals": in_time}

    def series(self) -> Summary:
        return {
            "time_s": self.time_s.round(3),
            "error_m": self.error_m.round(2),
            "radius_m": self.radius_m.round(2),
        }


def _row(fix: Fix, truth: Truth) -> tuple[float | None, ...]:
    error_m, advance_error_us = math.inf if fix.lat_deg is None else with_error(fix, truth).error_m, None
    for satellite in truth.satellites:
        if satellite.pci == fix.sat_id and fix.timing_advance_us is not None:
            advance_error_us = abs(fix.timing_advance_us - satellite.timing_advance_us)
    advance = advance_error_us, fix.timing_advance_95_us
    return fix.time_s, error_m, fix.radius95_m, *advance, "C2" in fix.prach_formats, fix.meets_te_ntn


def percentile(errors: ArrayLike, percent: float) -> float:
    """Where nothing was measured, the error is infinite."""
    return percentiles(errors, (percent,))[0] if np.size(errors) else math.inf


def _tally(errors: np.ndarray, bounds: np.ndarray) -> Summary:
    claimed = np.isfinite(errors) & np.isfinite(bounds)
    errors, bounds = errors[claimed], bounds[claimed]
    return {
        "epochs": len(errors),
        "inside": int(np.sum(errors <= bounds)),
        "far_outside": int(np.sum(errors > CONFIDENTLY_WRONG_RADII * bounds)),
        "slack": np.quantile(bounds / np.maximum(errors, 1e-9), _QUANTILES).round(3) if len(errors) else [],
    }


def share_percent(summaries: Sequence[Summary], bound: str = "position", count: str = "inside") -> float:
    """Return the share of all the epochs with a 95 % bound whose error is `inside` it or `far_outside`."""
    return 100 * share(*(sum(each[bound][key] for each in summaries) for key in (count, "epochs")))


def median_slack(summaries: Sequence[Summary], bound: str = "position") -> float:
    """Return the median of bound over error across runs of like length."""
    slack = [ratio for each in summaries for ratio in each[bound]["slack"]]
    return float(np.median(slack)) if slack else math.nan


def median_of(summaries: Sequence[Summary], key: str) -> float:
    return percentile([each[key] for each in summaries], 50)


def mean_of(summaries: Sequence[Summary], key: str) -> float:
    return float(np.mean([each[key] for each in summaries]))


def honesty_table(name: str, groups: Mapping[str, Sequence[Summary]]) -> Table:
    """Hold the position's and the timing advance's 95 % bounds against their errors, over every epoch."""
    rows = []
    for label, summaries in groups.items():
        for bound, bound_name in (("position", "Radius"), ("advance", "Timing advance")):
            inside, slack = share_percent(summaries, bound), median_slack(summaries, bound)
            met = inside >= _LEAST_INSIDE_PERCENT and slack < _MOST_SLACK
            rows.append((f"{bound_name}: {label}", inside, slack, verdict(met)))
    inside_title = f"Truth inside, % of epochs (target ≥ {_LEAST_INSIDE_PERCENT})"
    columns = ("95 % bound", inside_title, f"Median of bound over error (target < {_MOST_SLACK})", VERDICT)
    return Table(
        name, "Are the bounds honest?", columns, rows, "Early epochs count too. The paper gives no bounds."
    )
