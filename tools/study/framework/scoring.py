"""Fixes held against the truth."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ntnfix.nav.outputs.uplink import PRACH_HALF_WINDOW_US
from ntnfix.ntn_core.geometry.geodesy import horizontal_distance_m
from ntnfix.ntn_core.messages.records import Fix, Truth
from ntnfix.tools.study.framework.content import VERDICT, Table, verdict

Summary = dict[str, Any]

_QUANTILES = (np.arange(50) + 0.5) / 50
CONFIDENTLY_WRONG_RADII = 3
_LEAST_INSIDE_PERCENT = 93
_MOST_SLACK = 4


@dataclass(frozen=True)
class Score:
    """One entry per fix. Without a position the error is infinite and the rest NaN."""

    time_s: np.ndarray
    error_m: np.ndarray
    radius_m: np.ndarray
    advance_error_us: np.ndarray
    advance_bound_us: np.ndarray
    c2_safe: np.ndarray
    meets_te_ntn: np.ndarray

    @classmethod
    def of(cls, pairs: Iterable[tuple[Fix, Truth]]) -> "Score":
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
        arrives_in_c2 = self.advance_error_us < PRACH_HALF_WINDOW_US["C2"]
        return {
            "p95_m": percentile(self.error_m, 95),
            "late_p95_m": percentile(self.error_m[len(self.error_m) // 2 :], 95),
            "median_m": percentile(self.error_m, 50),
            "final_m": self.error_at_m(math.inf),
            "first_fix_s": self.first_s(np.isfinite(self.error_m)),
            "c2_safe_s": self.first_s(self.c2_safe),
            "prach_s": self.first_s(self.c2_safe & arrives_in_c2),
            "te_ntn_s": self.first_s(self.meets_te_ntn),
            "c2_arrivals": float(arrives_in_c2.mean()) if len(arrives_in_c2) else 0.0,
            "position": _tally(self.error_m, self.radius_m),
            "advance": _tally(self.advance_error_us, self.advance_bound_us),
        }

    def series(self) -> Summary:
        return {
            "time_s": self.time_s.round(3),
            "error_m": self.error_m.round(2),
            "radius_m": self.radius_m.round(2),
        }


def _row(fix: Fix, truth: Truth) -> tuple[float | None, ...]:
    error_m, advance_error_us = math.inf, None
    if fix.lat_deg is not None and fix.lon_deg is not None:
        error_m = horizontal_distance_m(fix.lat_deg, fix.lon_deg, truth.lat_deg, truth.lon_deg)
    for satellite in truth.satellites:
        if satellite.pci == fix.sat_id and fix.timing_advance_us is not None:
            advance_error_us = abs(fix.timing_advance_us - satellite.timing_advance_us)
    advance = advance_error_us, fix.timing_advance_95_us
    return fix.time_s, error_m, fix.radius95_m, *advance, "C2" in fix.prach_formats, fix.meets_te_ntn


def percentile(errors: np.ndarray, percent: float) -> float:
    """Return a percentile that is one of the values, so that infinite ones do no harm."""
    return float(np.percentile(errors, percent, method="inverted_cdf")) if len(errors) else math.inf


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
    epochs = sum(each[bound]["epochs"] for each in summaries)
    return 100 * sum(each[bound][count] for each in summaries) / epochs if epochs else math.nan


def median_slack(summaries: Sequence[Summary], bound: str = "position") -> float:
    """Return the median of bound over error across runs of like length."""
    slack = [ratio for each in summaries for ratio in each[bound]["slack"]]
    return float(np.median(slack)) if slack else math.nan


def median_of(summaries: Sequence[Summary], key: str) -> float:
    return float(np.median([each[key] for each in summaries]))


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
