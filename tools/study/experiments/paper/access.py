"""Figure 14, and how soon random access can succeed."""

import math

import numpy as np

from ntnfix.nav.outputs.uplink import PRACH_HALF_WINDOW_US, TE_NTN_US
from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS
from ntnfix.tools.study.experiments.paper import published
from ntnfix.tools.study.experiments.paper.solving import (
    FULL_FIELD,
    FULL_PAPER,
    PAPER_SOLVERS,
    SOLVERS,
    Solver,
)
from ntnfix.tools.study.framework import plots
from ntnfix.tools.study.framework.content import Chapter, Figure, Item, Row, Table
from ntnfix.tools.study.framework.scoring import Summary, mean_of, median_of

_ELEVATIONS_DEG = np.arange(30, 89.6, 0.5)
_HANDOVER_ELEVATION_DEG = 40.0


def round_trip_error_us(radius_m: float, elevation_deg: np.ndarray | float) -> np.ndarray:
    """Return the largest timing error that a horizontal error of this size can cause."""
    return 2e6 * radius_m * np.cos(np.radians(elevation_deg)) / SPEED_OF_LIGHT_MPS


def lowest_elevation_deg(radius_m: float) -> float:
    """Return the elevation above which that error fits format C2."""
    return math.degrees(math.acos(min(1.0, PRACH_HALF_WINDOW_US["C2"] / round_trip_error_us(radius_m, 0))))


def chapter(grid: dict[str, dict[Solver, list[Summary]]]) -> Chapter:
    delays: list[Row] = []
    times: list[Row] = []
    for scenario, runs in grid.items():
        theirs_m = dict(
            zip(PAPER_SOLVERS, 1e3 * np.array(published.GRID_ERROR_KM[scenario]["Mean"]), strict=True)
        )
        for solver, summaries in runs.items():
            label, ours = f"{scenario}: {solver.name}", _delay_cells(mean_of(summaries, "p95_m"))
            theirs = _delay_cells(theirs_m[solver]) if solver in theirs_m else (None, None)
            delays.append((label, theirs[0], ours[0], theirs[1], ours[1]))
            waits_s = (median_of(summaries, key) for key in ("prach_s", "c2_safe_s", "te_ntn_s"))
            times.append((label, *waits_s, 100 * mean_of(summaries, "c2_arrivals")))
    delay_columns = (
        "Estimator",
        "At 40°, paper (µs)",
        "At 40°, ours (µs)",
        "C2 above, paper (°)",
        "C2 above, ours (°)",
    )
    time_columns = ("Estimator", "First PRACH (s)", "C2 safe (s)", "Te_NTN met (s)", "Epochs that fit C2 (%)")
    delay_note = "The paper's columns are worked out from its Table 4, by the formula above."
    time_note = (
        "Medians over the sites; ∞ is never within the run. The first successful PRACH is the first fix "
        "that calls format C2 safe and whose true timing error does fit its window. The last column "
        "ignores what the fix claims."
    )
    items: list[Item] = [
        *(_figure14(scenario, grid[scenario]) for scenario in ("Nominal", "Best", "Worst")),
        Table(
            "differential-delay",
            "Round-trip error from Table 4's mean errors",
            delay_columns,
            delays,
            delay_note,
        ),
        *(
            _waiting_figure(grid["Nominal"], *each)
            for each in (("prach_s", "the first PRACH"), ("te_ntn_s", "Te_NTN is met"))
        ),
        Table("random-access", "Time until the terminal may transmit", time_columns, times, time_note),
    ]
    text = (
        "A horizontal error r costs at most 2·r·cos(elevation)/c of timing advance. A preamble is heard if "
        "that fits half of its format's window; Te_NTN is the standard's much tighter limit on uplink "
        "timing."
    )
    return Chapter("Random access", text, items)


def _delay_cells(radius_m: float) -> tuple[float, float]:
    return float(round_trip_error_us(radius_m, _HANDOVER_ELEVATION_DEG)), lowest_elevation_deg(radius_m)


def _figure14(scenario: str, runs: dict[Solver, list[Summary]]) -> Figure:
    def curve(name: str, solver: Solver, key: str, dash: str) -> plots.Trace:
        error_us = round_trip_error_us(mean_of(runs[solver], key), _ELEVATIONS_DEG)
        return plots.line(name, _ELEVATIONS_DEG, error_us, solver.colour, dash)

    traces = [curve(solver.name, solver, "p95_m", "solid") for solver in SOLVERS]
    traces += [curve("", solver, "late_p95_m", "dot") for solver in (FULL_PAPER, FULL_FIELD)]
    traces.append(plots.level("C2", _ELEVATIONS_DEG, PRACH_HALF_WINDOW_US["C2"]))
    traces.append(plots.level("Te_NTN", _ELEVATIONS_DEG, TE_NTN_US, "dashdot"))
    axes = plots.axis("Elevation (°)"), plots.axis("Round-trip error (µs)", log=True, range=[-2, 2.7])
    note = "Dotted: full over the second half of the run."
    return Figure(
        f"Figure 14: {scenario}",
        plots.plot(traces, *axes, height=420),
        note,
        1 if scenario == "Nominal" else 2,
    )


def _waiting_figure(runs: dict[Solver, list[Summary]], key: str, goal: str) -> Figure:
    traces = [
        plots.share_below(v.name, [each[key] for each in runs[v]], v.colour) for v in (FULL_PAPER, FULL_FIELD)
    ]
    axes = plots.axis("Time (s)", rangemode="tozero"), plots.axis("Sites (%)", range=[0, 102])
    return Figure(f"Nominal: time until {goal}", plots.plot(traces, *axes, height=280))
