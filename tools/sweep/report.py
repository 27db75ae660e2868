"""A sweep's tables and plots."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

from ntnfix.tools.study.framework import plots
from ntnfix.tools.study.framework.content import Cell, Chapter, Figure, Item, Row, Table
from ntnfix.tools.study.framework.report import as_text
from ntnfix.tools.sweep.cases import Case, shown
from ntnfix.tools.sweep.summary import Estimate, Run

# Each measure's title, and the factor by which it is shown.
_MEASURES = {
    "connected_share": ("Connected, % of runs", 100),
    "connect_median_s": ("Lock to connected, median, s", 1),
    "connect_p95_s": ("Lock to connected, 95th percentile, s", 1),
    "preambles_mean": ("Preambles until connected, mean", 1),
    "availability": ("Availability, % of seconds", 100),
    "error_median_m": ("Error, median, m", 1),
    "error_p95_m": ("Error, 95th percentile, m", 1),
    "outside_share": ("Outside the 95 % radius, %", 100),
    "stray_preambles_mean": ("Stray preambles, mean", 1),
}
ACCESS_MEASURES = (
    "connected_share",
    "connect_median_s",
    "connect_p95_s",
    "preambles_mean",
    "stray_preambles_mean",
)
_RUN_COLUMNS = (
    *("lock_s", "first_fix_s", "connect_s", "preambles", "stray_preambles"),
    *("availability", "error_median_m", "error_p95_m", "outside_share"),
)
_SITE_COLUMNS = ("lat_deg", "lon_deg", "seed")
_LOG_SPAN = 30  # values that span this factor get a logarithmic axis
_NOTE = (
    "Brackets and bars are 95 % confidence intervals over the sites. A run that never connects takes an "
    "infinite time, which a plot leaves out. Errors are horizontal, over every second with a position from "
    "the cold start on. A stray preamble reaches beyond its occasion."
)


@dataclass(frozen=True)
class Outcome:
    case: Case
    sites: Sequence[dict[str, Any]]  # each run's [sim] table
    runs: Sequence[Run]
    estimates: dict[str, Estimate]

    @property
    def failed(self) -> int:
        return sum(bool(run["failure"]) for run in self.runs)

    @property
    def cells(self) -> list[Cell]:
        return [value if _is_number(value) else shown(value) for value in self.case.values.values()]


def chapters(outcomes: Sequence[Outcome]) -> list[Chapter]:
    items: list[Item] = [*_overviews(outcomes), _summary(outcomes), _runs(outcomes)]
    figures = [_figure(outcomes, name) for name in _MEASURES if outcomes[0].case.values]
    return [Chapter("Results", _NOTE, [*items, *figures, *_troubles(outcomes)])]


def _overviews(outcomes: Sequence[Outcome]) -> Iterator[Table]:
    """Two tables, since one is too wide for a slide."""
    position = [name for name in _MEASURES if name not in ACCESS_MEASURES]
    for title, names in (("Access", ACCESS_MEASURES), ("Position", position)):
        rows: list[Row] = [
            (
                *map(shown, one.case.values.values()),
                len(one.runs),
                one.failed,
                *with_intervals(one.estimates, names),
            )
            for one in outcomes
        ]
        columns = (*outcomes[0].case.values, "Runs", "Failed", *titles(names))
        yield Table(f"overview-{title.lower()}", title, columns, rows)


def titles(names: Sequence[str]) -> list[str]:
    return [_MEASURES[name][0] for name in names]


def with_intervals(estimates: dict[str, Estimate], names: Sequence[str]) -> list[str]:
    return [_with_interval(estimates[name], _MEASURES[name][1]) for name in names]


def _with_interval(estimate: Estimate, scale: float) -> str:
    value, low, high = (as_text(scale * float(number)) for number in estimate)
    return value if math.isnan(estimate.low) else f"{value}\n({low}\u00a0to\u00a0{high})"


def _summary(outcomes: Sequence[Outcome]) -> Table:
    ends = [f"{name}_{end}" for name in _MEASURES for end in ("low", "high")]
    rows = [
        (
            *outcome.cells,
            len(outcome.runs),
            *(outcome.estimates[name].value for name in _MEASURES),
            outcome.failed,
            *(end for name in _MEASURES for end in outcome.estimates[name][1:]),
        )
        for outcome in outcomes
    ]
    columns = (*outcomes[0].case.values, "runs", *_MEASURES, "failed", *ends)
    return Table("summary", "The same as numbers", columns, rows, shown=False)


def _runs(outcomes: Sequence[Outcome]) -> Table:
    rows = [
        (
            *outcome.cells,
            number,
            *(site[name] for name in _SITE_COLUMNS),
            *(run[name] for name in _RUN_COLUMNS),
            " ".join(sorted(run["warnings"])),
            run["failure"],
        )
        for outcome in outcomes
        for number, (site, run) in enumerate(zip(outcome.sites, outcome.runs, strict=True))
    ]
    columns = (*outcomes[0].case.values, "site", *_SITE_COLUMNS, *_RUN_COLUMNS, "warnings", "failure")
    return Table("runs", "Every run", columns, rows, shown=False)


def _troubles(outcomes: Sequence[Outcome]) -> list[Table]:
    rows: list[Row] = []
    for outcome in outcomes:
        texts: dict[str, list[str]] = {}
        for run in outcome.runs:
            for what, text in (run["warnings"] | {"failed": run["failure"]}).items():
                texts.setdefault(what, []).extend([text] * bool(text))
        rows += [(outcome.case.label, what, len(each), each[0]) for what, each in texts.items() if each]
    columns = "Combination", "What", "Runs", "The first of them"
    return [Table("warnings", "Warnings and failures", columns, rows)] * bool(rows)


def _figure(outcomes: Sequence[Outcome], name: str) -> Figure:
    """The first varied key runs along the axis, and each combination of the others is a line."""
    first, *others = outcomes[0].case.values
    title, scale = _MEASURES[name]
    lines: dict[str, list[Outcome]] = {}
    for outcome in outcomes:
        label = ", ".join(f"{key} = {shown(outcome.case.values[key])}" for key in others)
        lines.setdefault(label, []).append(outcome)
    along = [outcome.case.values[first] for outcome in outcomes]
    numeric = all(map(_is_number, along))
    traces = []
    for (label, line), colour in zip(lines.items(), itertools.cycle(plots.PALETTE), strict=False):
        line = sorted(line, key=lambda outcome: outcome.case.values[first]) if numeric else line
        # Plotly reads tags in its labels.
        x = [one.cells[0] if numeric else escape(shown(one.case.values[first]), False) for one in line]
        estimates = [[scale * number for number in one.estimates[name]] for one in line]
        traces.append(plots.with_intervals(escape(label, False), x, estimates, colour, joined=numeric))
    heights = [outcome.estimates[name].value for outcome in outcomes]
    x_axis = plots.axis(first, type="category")
    if numeric:
        x_axis = plots.axis(first, _is_wide(along), tickmode="array", tickvals=sorted(set(along)))
    y_axis = plots.axis(title, scale == 1 and _is_wide(heights), rangemode="tozero")
    return Figure(title, plots.for_slide(plots.plot(traces, x_axis, y_axis), name))


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _is_wide(numbers: Sequence[float]) -> bool:
    finite = [number for number in numbers if math.isfinite(number)]
    return bool(finite) and 0 < _LOG_SPAN * min(finite) < max(finite)
