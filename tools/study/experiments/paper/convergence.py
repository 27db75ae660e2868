"""Single terminals: the start from far away (Figure 7), the error in time (12), and awkward places."""

from itertools import product
from typing import Any

import numpy as np

from ntnfix.ntn_core.geometry.geodesy import ecef_to_geodetic
from ntnfix.sim_source.observables import simulate_observables
from ntnfix.sim_source.settings import SimSettings
from ntnfix.tools.study.experiments.paper import published
from ntnfix.tools.study.experiments.paper.solving import (
    FULL_FIELD,
    PAPER_SOLVERS,
    SOLVERS,
    Solved,
    SolverCase,
    experiment_of,
    solve,
)
from ntnfix.tools.study.framework import plots
from ntnfix.tools.study.framework.content import VERDICT, Chapter, Experiment, Figure, Item, Table, verdict
from ntnfix.tools.study.framework.jobs import Job, seed_for
from ntnfix.tools.study.settings import StudySettings

_FAR_TERMINAL_DEG, _FAR_START_DEG = (60.0, 0.0), (0.0, 60.0)
_FAR_DURATION_S = 60
_GUESSES_DEG = list(product((-75.0, -45.0, -15.0, 15.0, 45.0, 75.0), map(float, range(-165, 180, 30))))
_GUESS_DURATION_S = 10
_GUESSING_SOLVERS = (PAPER_SOLVERS[0], PAPER_SOLVERS[-1])
_FOUND_M = 100e3
_FIGURE_12_DEG = (60.0, 60.0)
_AWKWARD_DEG = {
    "On the date line": (-17.0, 180.0),
    "Just east of the date line": (52.0, -179.9999),
    "1 km from the North Pole": (89.99, 30.0),
    "At the South Pole": (-90.0, 0.0),
}
_ZENITH_NEAR_DEG, _ZENITH_AFTER_S = (35.0, 20.0), 20
_AWKWARD_SOLVERS = (PAPER_SOLVERS[-1], FULL_FIELD)
_AWKWARD_MOST_M = 100
_J3_MOST_M = 1e3 * published.GRID_ERROR_KM["Nominal"]["Maximum"][-1]


def experiments(settings: StudySettings) -> list[Experiment]:
    duration_s = 60 if settings.quick else published.GRID_DURATION_S
    seed = seed_for(settings.seed, "convergence")

    def at(place_deg: tuple[float, float]) -> dict[str, Any]:
        return {"lat_deg": place_deg[0], "lon_deg": place_deg[1], "height_m": 0.0, "seed": seed}

    places = _AWKWARD_DEG | {"Under the satellite": _under_the_satellite(SimSettings(**at(_ZENITH_NEAR_DEG)))}
    cases = {
        "far": [
            SolverCase(
                at(_FAR_TERMINAL_DEG), _FAR_DURATION_S, options={"detail": True, "start_deg": _FAR_START_DEG}
            )
        ],
        "in time": [SolverCase(at(_FIGURE_12_DEG), duration_s, options={"detail": True})],
        "awkward": [SolverCase(at(place_deg), duration_s, _AWKWARD_SOLVERS) for place_deg in places.values()],
    }

    def write(results: dict[str, list[Solved]]) -> list[Chapter]:
        awkward = _awkward_table(dict(zip(places, results["awkward"], strict=True)))
        items: list[Item] = [_figure7(results["far"][0]), *_figure12(results["in time"][0]), awkward]
        return [Chapter("Single terminals", "Nominal, static, with the height known.", items)]

    guesses = Job(first_guesses, {"sim": at(_FAR_TERMINAL_DEG) | {"errors": "paper"}}, 2.0)
    return [experiment_of(cases, write), Experiment({"guesses": [guesses]}, _guesses_chapter)]


def _under_the_satellite(near: SimSettings) -> tuple[float, float]:
    *_, (epoch, _) = simulate_observables(near, _ZENITH_AFTER_S)
    seen = epoch.observables[0]
    lat_rad, lon_rad, _ = ecef_to_geodetic(np.array([seen.sat_x_m, seen.sat_y_m, seen.sat_z_m]))
    return float(np.degrees(lat_rad)), float(np.degrees(lon_rad))


def error_figure(title: str, run: Solved, note: str = "") -> Figure:
    traces = [plots.line(v.name, run[v]["time_s"], run[v]["error_m"], v.colour, width=1.1) for v in SOLVERS]
    radius = run[FULL_FIELD]["time_s"], run[FULL_FIELD]["radius_m"]
    traces.append(plots.line("its 95 % radius", *radius, FULL_FIELD.colour, "dot"))
    axes = plots.axis("Time (s)"), plots.axis("Horizontal error (m)", log=True)
    return Figure(title, plots.plot(traces, *axes, height=380), note, per_row=1)


def first_guesses(sim: dict[str, Any]) -> dict[str, list[float]]:
    """Return the error that J0 and J3 are left with after a few seconds, from each of `_GUESSES_DEG`."""
    estimators = [solver.estimator for solver in _GUESSING_SOLVERS]
    runs = [solve(sim, {}, estimators, _GUESS_DURATION_S, start_deg=guess) for guess in _GUESSES_DEG]
    return {estimator: [run[estimator]["final_m"] for run in runs] for estimator in estimators}


def _guesses_chapter(results: dict[str, list[Any]]) -> list[Chapter]:
    (errors_m,), figures = results["guesses"], []
    lats_deg, lons_deg = np.transpose(_GUESSES_DEG)
    for solver in _GUESSING_SOLVERS:
        found = np.less(errors_m[solver.estimator], _FOUND_M)
        traces = [
            plots.points("Converges", lons_deg[found], lats_deg[found], plots.BLUE, 8),
            plots.points("Does not", lons_deg[~found], lats_deg[~found], plots.RED, 8, symbol="x"),
            plots.points(
                "Terminal", _FAR_TERMINAL_DEG[1:], _FAR_TERMINAL_DEG[:1], plots.ORANGE, 15, symbol="star"
            ),
        ]
        plot = plots.plot(
            traces, plots.axis("Longitude (°)", dtick=60), plots.axis("Latitude (°)", dtick=30), 300
        )
        figures.append(
            Figure(f"Figure 7: {solver.name} converges from {found.sum()} of {len(found)} places", plot)
        )
    text = (
        "Each dot is a first guess in place of the sub-satellite point. To converge is to be within "
        f"{_FOUND_M / 1e3:.0f} km after {_GUESS_DURATION_S} s. The paper finds J0 unstable from far away. "
        "Our own estimator takes no guess."
    )
    return [Chapter("Starting far away", text, figures)]


def _figure7(run: Solved) -> Figure:
    note = "The terminal is at 60° N, 0° E. J0 starts from the first guess again every second."
    return error_figure("Figure 7: the error from the paper's first guess, 0° N, 60° E", run, note)


def _figure12(run: Solved) -> list[Item]:
    rows = list(zip(run[FULL_FIELD]["time_s"], *(run[v]["error_m"] for v in SOLVERS), strict=True))
    table = Table("figure12", "The errors (m)", ("Time (s)", *(v.name for v in SOLVERS)), rows, shown=False)
    return [error_figure("Figure 12: the error in time at 60° N, 60° E", run), table]


def _awkward_table(runs: dict[str, Solved]) -> Table:
    rows = []
    for place, run in runs.items():
        j3, full = (run[solver] for solver in _AWKWARD_SOLVERS)
        met = j3["late_p95_m"] <= _J3_MOST_M and full["final_m"] <= _AWKWARD_MOST_M
        rows.append((place, full["top_elevation_deg"], j3["late_p95_m"], full["final_m"], verdict(met)))
    j3_title = f"J3, second half (m; the paper's worst site: {_J3_MOST_M:.0f})"
    full_title = f"{FULL_FIELD.name}, at the end (m; target ≤ {_AWKWARD_MOST_M})"
    columns = ("Place", "Highest elevation (°)", j3_title, full_title, VERDICT)
    return Table("awkward-places", "Where latitude, longitude or azimuth are singular", columns, rows)
