"""The vehicle: Figure 13 and Table 5, and the same on the user's real drives."""

from itertools import product
from typing import Any

import numpy as np

from ntnfix.ntn_core.geometry.geodesy import enu_from_ecef, geodetic_to_ecef_m
from ntnfix.tools.study.experiments.drives import MILAN, TUNING_NOTE, Drive, drives, median_height_m
from ntnfix.tools.study.experiments.paper import published
from ntnfix.tools.study.experiments.paper.convergence import error_figure
from ntnfix.tools.study.experiments.paper.solving import (
    FULL_FIELD,
    FULL_PAPER,
    SOLVERS,
    Solved,
    SolverCase,
    experiment_of,
)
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
from ntnfix.tools.study.framework.scoring import Summary, honesty_table, mean_of
from ntnfix.tools.study.settings import StudySettings

# One drive says little about a 95th percentile, so each is driven with several seeds.
_SEEDS_PER_RUN = 4
_TARGET_KM = 3
_EVERY_NTH_FIX_SHOWN = 5


def experiment(settings: StudySettings) -> Experiment:
    routes = drives(settings.tracks, settings.seed)
    repeats = 1 if settings.quick else _SEEDS_PER_RUN * settings.runs
    cases: dict[str, list[SolverCase]] = {name: [] for name in routes}
    for (number, (name, drive)), run in product(enumerate(routes.items()), range(repeats)):
        sim = {
            "aoa_scale": published.AOA_SCALES["Worst"],
            "seed": seed_for(settings.seed, "vehicle", number, run),
        }
        nav = {"motion": "vehicle", "height_m": median_height_m(drive)}
        duration_s = min(len(drive) - 1, 60) if settings.quick else len(drive) - 1
        options = {"drive": drive, "detail": name == MILAN and run == 0}
        cases[name].append(SolverCase(sim, duration_s, nav=nav, options=options))

    def write(runs: dict[str, list[Solved]]) -> list[Chapter]:
        items: list[Item] = [*_tables(runs), *_figure13(runs[MILAN][0], routes[MILAN])]
        text = (
            "Worst scenario, with the height known. The paper's drive is not public, so ours is invented "
            f"to match: 50 minutes near Milan at up to 100 km/h. Errors are means over {repeats} seeds; "
            "--track adds real drives. The array is taken to know its attitude, as from an inertial "
            f"sensor, to within the mount error. {TUNING_NOTE}"
        )
        return [Chapter("The vehicle", text, items)]

    return experiment_of(cases, write)


def _tables(runs: dict[str, list[Solved]]) -> list[Table]:
    rows: list[Row] = [("The paper", *published.VEHICLE_ERROR_KM, None, None)]
    groups: dict[str, list[Summary]] = {}
    for name, outcomes in runs.items():
        rows.append((name, *(mean_of([each[v] for each in outcomes], "p95_m") / 1e3 for v in SOLVERS)))
        groups |= {
            f"{name}, {v.errors} errors": [each[v] for each in outcomes] for v in (FULL_PAPER, FULL_FIELD)
        }
    error_km = mean_of([each[FULL_PAPER] for each in runs[MILAN]], "p95_m") / 1e3
    reference = f"{published.VEHICLE_ERROR_KM[-1]:.2f}"
    targets = [
        Target(f"{MILAN}: error of {FULL_PAPER.name}", error_km, "km", _TARGET_KM, reference=reference)
    ]
    table5 = Table(
        "table5",
        "Table 5: the 95th percentile of the error (km)",
        ("Drive", *(v.name for v in SOLVERS)),
        rows,
    )
    return [
        table5,
        target_table("vehicle", "Accuracy of full on the road", targets),
        honesty_table("vehicle-honesty", groups),
    ]


def _figure13(run: Solved, drive: Drive) -> list[Figure]:
    road_deg = [(lat_deg, lon_deg) for _, lat_deg, lon_deg, _ in drive]
    road_east_km, road_north_km = _east_north_km(road_deg, road_deg[0])
    road = plots.line("", road_east_km, road_north_km, plots.RED)
    figures = []
    for solver in SOLVERS:
        shown = slice(None, None, _EVERY_NTH_FIX_SHOWN)
        east_km, north_km = _east_north_km(run[solver]["places_deg"][shown], road_deg[0])
        fixes = plots.points(
            "", east_km, north_km, run[solver]["time_s"][shown], colorscale="Viridis", opacity=0.8
        )
        plot = plots.plot(
            [fixes, road], plots.axis("East (km)"), plots.axis("North (km)"), 280, to_scale=True
        )
        figures.append(Figure(f"Figure 13: {solver.name}", plot, per_row=3))
    note = "Above, the road is red and the fixes run from violet at the start to yellow at the end."
    return [*figures, error_figure("The error along the drive", run, note)]


def _east_north_km(places_deg: list[Any], origin_deg: tuple[float, float]) -> np.ndarray:
    lat_rad, lon_rad = np.radians(origin_deg)
    places_m = [geodetic_to_ecef_m(lat, lon, 0.0) for lat, lon in np.radians(np.array(places_deg, float))]
    offsets_m = places_m - geodetic_to_ecef_m(lat_rad, lon_rad, 0.0)
    return enu_from_ecef(lat_rad, lon_rad)[:2] @ offsets_m.T / 1e3
