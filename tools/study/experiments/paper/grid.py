"""The static grid: Table 4, Figures 8 to 11 and 15 to 22, and what `full` has to reach on it."""

from collections.abc import Callable, Iterator
from itertools import pairwise, product
from typing import Any

import numpy as np

from ntnfix.tools.study.experiments.paper import access, published
from ntnfix.tools.study.experiments.paper.solving import (
    FULL_FIELD,
    FULL_PAPER,
    PAPER_SOLVERS,
    SOLVERS,
    Solved,
    Solver,
    SolverCase,
    checkpoints_s,
    experiment_of,
)
from ntnfix.tools.study.experiments.told import Measures, cost_table
from ntnfix.tools.study.framework import plots
from ntnfix.tools.study.framework.content import (
    Chapter,
    Experiment,
    Figure,
    Item,
    Row,
    Table,
    Target,
    target_table,
)
from ntnfix.tools.study.framework.jobs import seed_for
from ntnfix.tools.study.framework.scoring import (
    Summary,
    honesty_table,
    mean_of,
    median_of,
    median_slack,
    share_percent,
)
from ntnfix.tools.study.settings import StudySettings

Site = tuple[int, int]
Runs = dict[Solver, list[Summary]]  # of one scenario: site by site, and run by run within a site

_HIGH_SITE_M = 1600.0
_J0_TOLERANCE = 0.25
_STATISTICS: dict[str, Callable[[np.ndarray], Any]] = {
    "Mean": np.mean,
    "Median": np.median,
    "Standard deviation": np.std,
    "Maximum": np.max,
    "Minimum": np.min,
}
_LOG10_KM_SHOWN = (-1.0, 2.0)
_SHADES = ((0, "#6cb8e6"), (0.3, "#cfe8f3"), (0.5, "#fdf6d3"), (0.75, "#f8c37d"), (1, "#ec7d5c"))


def experiment(settings: StudySettings) -> Experiment:
    sites = list(product(published.GRID_LATITUDES_DEG, published.GRID_LONGITUDES_DEG))
    sites, duration_s = (sites[::22], 60) if settings.quick else (sites, published.GRID_DURATION_S)
    terminals = [
        {
            "lat_deg": lat,
            "lon_deg": lon,
            "height_m": 0.0,
            "seed": seed_for(settings.seed, "grid", lat, lon, run),
        }
        for (lat, lon), run in product(sites, range(settings.runs))
    ]
    cases = {
        scenario: [SolverCase(terminal | {"aoa_scale": scale}, duration_s) for terminal in terminals]
        for scenario, scale in published.AOA_SCALES.items()
    }
    cases["high"] = [
        SolverCase(t | {"height_m": _HIGH_SITE_M}, duration_s, [FULL_FIELD], {"height_m": None})
        for t in terminals
    ]
    for name, untold in (("auto", {"network": "auto"}), ("sea level", {"height_sigma_m": None})):
        cases[name] = [SolverCase(t, duration_s, [FULL_FIELD], untold) for t in terminals]

    def write(results: dict[str, list[Solved]]) -> list[Chapter]:
        grid = {s: {v: [each[v] for each in results[s]] for v in SOLVERS} for s in published.AOA_SCALES}
        high, *untold = ([each[FULL_FIELD] for each in results[n]] for n in ("high", "auto", "sea level"))
        return [
            _targets_chapter(grid, high, len(sites), duration_s),
            _auto_chapter(grid["Nominal"][FULL_FIELD], *untold),
            _grid_chapter(grid, sites),
            _time_chapter(grid["Nominal"], duration_s),
            access.chapter(grid),
        ]

    return experiment_of(cases, write)


def _targets_chapter(grid: dict[str, Runs], high: list[Summary], sites: int, duration_s: int) -> Chapter:
    paper, field = grid["Nominal"][FULL_PAPER], grid["Nominal"][FULL_FIELD]
    headline, only_best = f"{published.HEADLINE_ERROR_M:.0f}", "only in Best, above 60°"
    high_label = f"Height unknown (terminal at {_HIGH_SITE_M:.0f} m), field errors: median error at the end"
    targets = [
        Target(
            "Error over the whole run, paper errors", mean_of(paper, "p95_m"), "m", 900, reference=headline
        ),
        Target("Error over the second half, paper errors", mean_of(paper, "late_p95_m"), "m", 21),
        Target("Error over the second half, field errors", mean_of(field, "late_p95_m"), "m", 35),
        Target(high_label, median_of(high, "final_m"), "m", 100, reference="not attempted"),
    ]
    for label, key, limits_s, reference in (
        ("format C2 is safe", "c2_safe_s", (60, 240), only_best),
        ("Te_NTN is met", "te_ntn_s", (300, 400), "never"),
    ):
        for draw, runs, limit_s in zip(("paper", "field"), (paper, field), limits_s, strict=True):
            name = f"Median time until {label}, {draw} errors"
            targets.append(Target(name, median_of(runs, key), "s", limit_s, reference=reference))
    groups = {"paper errors": paper, "field errors": field, "height unknown": high}
    groups |= {
        f"{s}, {v.errors} errors": grid[s][v] for s in ("Best", "Worst") for v in (FULL_PAPER, FULL_FIELD)
    }
    text = (
        f"Static terminals at {sites} sites for {duration_s} s, in the Nominal scenario with the height "
        "known unless a row says otherwise. “Error” is the 95th percentile of the horizontal error over "
        "the run, averaged over the sites. Paper errors are drawn afresh each second; field errors last as "
        "they do in hardware. The navigator is told that the network is synchronised and the height exact."
    )
    tables = [target_table("full", "Accuracy of full", targets), honesty_table("honesty", groups)]
    return Chapter("Our estimator against its targets", text, tables)


def _auto_chapter(told: list[Summary], auto: list[Summary], sea_level: list[Summary]) -> Chapter:
    measures: Measures = {
        "Error over the second half (m)": lambda runs: mean_of(runs, "late_p95_m"),
        "Median time until format C2 is safe (s)": lambda runs: median_of(runs, "c2_safe_s"),
        "Median time until Te_NTN is met (s)": lambda runs: median_of(runs, "te_ntn_s"),
        "Truth inside the radius (%)": share_percent,
        "Median of radius over error": median_slack,
    }
    cases = {"Told both": told, "auto": auto, "No height sigma": sea_level}
    table = cost_table("auto", "Field errors, Nominal", measures, cases)
    text = (
        "With --network auto, the navigator has to find out for itself that the network is synchronised. "
        "Without --height-sigma, it must allow for a height that was given above sea level."
    )
    return Chapter("What it costs not to be told", text, [table])


def _site_errors_km(runs: list[Summary], sites: int) -> np.ndarray:
    return np.reshape([each["p95_m"] for each in runs], (sites, -1)).mean(axis=1) / 1e3


def _grid_chapter(grid: dict[str, Runs], sites: list[Site]) -> Chapter:
    errors_km = {s: {v: _site_errors_km(runs[v], len(sites)) for v in SOLVERS} for s, runs in grid.items()}
    items: list[Item] = [target_table("reproduction", "J0 to J3 against Table 4", _reproduction(errors_km))]
    for scenario in ("Nominal", "Worst", "Best"):
        items.append(_table4(scenario, errors_km[scenario]))
        items += [_map(f"{scenario}: {v.name} (km)", sites, errors_km[scenario][v]) for v in SOLVERS]
    keys = ("p95_m", "late_p95_m", "median_m", "final_m", "c2_safe_s", "prach_s", "te_ntn_s")
    rows: list[Row] = []
    for (scenario, runs), solver in product(grid.items(), SOLVERS):
        repeats = len(runs[solver]) // len(sites)
        for (site, run), each in zip(product(sites, range(repeats)), runs[solver], strict=True):
            rows.append((scenario, solver.estimator, solver.errors, *site, run, *(each[key] for key in keys)))
    columns = ("scenario", "estimator", "errors", "lat_deg", "lon_deg", "run", *keys)
    items.append(Table("grid", "Every run", columns, rows, shown=False))
    text = (
        "Table 4, and Figures 8 to 11 (Nominal), 15 to 18 (Worst) and 19 to 22 (Best). The paper does not "
        "say what a site's error is; its figures behave as the 95th percentile over the run, so that is "
        "what we show. With field errors that percentile falls in the first minutes, before the mount's "
        "error is known."
    )
    return Chapter("The static grid", text, items)


def _reproduction(errors_km: dict[str, dict[Solver, np.ndarray]]) -> Iterator[Target]:
    for scenario, by_solver in errors_km.items():
        means_km = [float(by_solver[solver].mean()) for solver in PAPER_SOLVERS]
        for solver, ours, theirs in zip(
            PAPER_SOLVERS, means_km, published.GRID_ERROR_KM[scenario]["Mean"], strict=True
        ):
            label, reference = f"{scenario}: mean error of {solver.name}", f"{theirs:.2f}"
            if solver.estimator == "j0":
                low, high = (round(theirs * (1 + sign * _J0_TOLERANCE), 4) for sign in (-1, 1))
                yield Target(label, ours, "km", high, low, reference)
            else:
                yield Target(label, ours, "km", theirs, reference=reference)
        in_order = sum(later < earlier for earlier, later in pairwise(means_km))
        yield Target(
            f"{scenario}: steps from J0 to J3 that improve", in_order, "of 3", at_least=3, reference="3"
        )


def _table4(scenario: str, errors_km: dict[Solver, np.ndarray]) -> Table:
    columns = ["Error (km)", *(f"{v.name}, {who}" for v in PAPER_SOLVERS for who in ("paper", "ours"))]
    rows: list[Row] = []
    for name, statistic in _STATISTICS.items():
        ours = [float(statistic(errors_km[solver])) for solver in SOLVERS]
        pairs = zip(published.GRID_ERROR_KM[scenario][name], ours, strict=False)
        rows.append((name, *(cell for pair in pairs for cell in pair), *ours[len(PAPER_SOLVERS) :]))
    return Table(
        f"table4-{scenario.lower()}",
        f"Table 4, {scenario}",
        [*columns, FULL_PAPER.name, FULL_FIELD.name],
        rows,
    )


def _map(title: str, sites: list[Site], errors_km: np.ndarray) -> Figure:
    lats_deg, lons_deg = zip(*sites, strict=True)
    cells = {
        "type": "heatmap",
        "x": lons_deg,
        "y": lats_deg,
        "z": plots.values(np.log10(errors_km)),
        "text": [f"{error:.3g}" if error < 100 else f"{error:.0f}" for error in errors_km],
        "texttemplate": "%{text}",
        "textfont": {"size": 11, "color": "#1c2330"},
        "hoverinfo": "skip",
        "colorscale": _SHADES,
        "showscale": False,
        "xgap": 2,
        "ygap": 2,
    } | dict(zip(("zmin", "zmax"), _LOG10_KM_SHOWN, strict=True))
    x = plots.axis("Longitude (°)", tickvals=published.GRID_LONGITUDES_DEG, showgrid=False)
    y = plots.axis("Latitude (°)", tickvals=published.GRID_LATITUDES_DEG, showgrid=False)
    return Figure(title, plots.plot([cells], x, y, height=240), per_row=3)


def _time_chapter(runs: Runs, duration_s: int) -> Chapter:
    times_s = checkpoints_s(duration_s)
    medians_m = {v: np.median([each["checkpoints_m"] for each in runs[v]], axis=0) for v in SOLVERS}
    traces = [plots.line(v.name, times_s, medians_m[v], v.colour) for v in SOLVERS]
    traces.append(plots.level("The paper's J3 (95th percentile)", times_s, published.HEADLINE_ERROR_M))
    axes = plots.axis("Time (s)", log=True), plots.axis("Median error (m)", log=True)
    figure = Figure("The median over all sites", plots.plot(traces, *axes, height=380), per_row=1)
    rows = [(time_s, *(medians_m[v][at] for v in SOLVERS)) for at, time_s in enumerate(times_s)]
    table = Table(
        "convergence", "The curves (m)", ("Time (s)", *(v.name for v in SOLVERS)), rows, shown=False
    )
    text = (
        "Nominal. The first handover gives a range difference between two satellites, and the steepest fall."
    )
    return Chapter("Convergence over the grid", text, [figure, table])
