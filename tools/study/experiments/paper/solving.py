"""One simulated terminal, solved by several estimators from the same observables."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ntnfix.nav import solver as navigation
from ntnfix.nav.outputs.uplink import PRACH_HALF_WINDOW_US
from ntnfix.nav.settings import NavSettings
from ntnfix.ntn_core.messages.records import Epoch, Fix
from ntnfix.sim_source.observables import simulate_observables
from ntnfix.sim_source.settings import SimSettings
from ntnfix.tools.study.experiments.drives import Drive, track_file
from ntnfix.tools.study.experiments.paper.published import ESTIMATORS
from ntnfix.tools.study.experiments.told import EXACT_HEIGHT, SYNCHRONISED
from ntnfix.tools.study.framework import plots
from ntnfix.tools.study.framework.content import Chapter, Experiment
from ntnfix.tools.study.framework.jobs import Job
from ntnfix.tools.study.framework.scoring import ScoredFixes, Summary


@dataclass(frozen=True)
class Solver:
    """An estimator, and how the errors that it meets are drawn."""

    estimator: str
    errors: str
    colour: str

    @property
    def name(self) -> str:
        return f"full, {self.errors} errors" if self.estimator == "full" else self.estimator.upper()


SOLVERS = (
    *(Solver(name, "paper", colour) for name, colour in zip(ESTIMATORS, plots.PALETTE[:1:-1], strict=True)),
    Solver("full", "paper", plots.ORANGE),
    Solver("full", "field", plots.BLUE),
)
PAPER_SOLVERS, (FULL_PAPER, FULL_FIELD) = SOLVERS[:4], SOLVERS[4:]

Solved = dict[Solver, Summary]

_COST_S_PER_EPOCH = {"full": 1e-3}
_LIGHT_COST_S_PER_EPOCH = 2e-4
_CHECKPOINTS_S = (
    1,
    2,
    3,
    5,
    7,
    10,
    15,
    20,
    30,
    45,
    60,
    80,
    100,
    130,
    160,
    200,
    250,
    300,
    400,
    500,
    600,
    900,
    1200,
)


def solve(
    sim: dict[str, Any],
    nav: dict[str, Any],
    estimators: Sequence[str],
    duration_s: int,
    drive: Drive | None = None,
    start_deg: tuple[float, float] | None = None,
    detail: bool = False,
) -> dict[str, Summary]:
    """Return each estimator's summary; with `detail`, its errors and positions second by second too."""
    with track_file(drive) as track:
        settings = SimSettings(**sim, track=track)
        epochs, truths = zip(*simulate_observables(settings, duration_s), strict=True)
    told: dict[str, Any] = {
        "errors": settings.errors,
        "aoa_scale": settings.aoa_scale,
        "height_m": settings.height_m,
    }
    told |= SYNCHRONISED | nav  # as the paper's network is
    if told["height_m"] is not None:
        told = EXACT_HEIGHT | told  # and as its height is
    summaries = {}
    for estimator in estimators:
        navigator = navigation.Solver(
            NavSettings.model_validate(told | {"estimator": estimator}), start_deg=start_deg
        )
        fixes = _fixes(navigator, epochs)
        score = ScoredFixes.of(zip(fixes, truths, strict=True))
        summary = score.summary() | score.c2_arrivals(PRACH_HALF_WINDOW_US["C2"])
        summary |= {
            "checkpoints_m": [score.error_at_m(time_s) for time_s in checkpoints_s(duration_s)],
            "top_elevation_deg": max((s.elevation_deg for t in truths for s in t.satellites), default=0.0),
        }
        if detail:
            summary |= score.series() | {"places_deg": [(fix.lat_deg, fix.lon_deg) for fix in fixes]}
        summaries[estimator] = summary
    return summaries


def _fixes(navigator: navigation.Solver, epochs: Iterable[Epoch]) -> list[Fix]:
    return [navigator.update(epoch.time_s, epoch.observables) for epoch in epochs]


def checkpoints_s(duration_s: int) -> list[int]:
    return [time_s for time_s in _CHECKPOINTS_S if time_s <= duration_s]


@dataclass(frozen=True)
class SolverCase:
    """A terminal and who solves it. Its jobs are one for each way to draw the errors."""

    sim: dict[str, Any]
    duration_s: int
    solvers: Sequence[Solver] = SOLVERS
    nav: dict[str, Any] | None = None
    options: dict[str, Any] | None = None  # further arguments of `solve`

    @property
    def draws(self) -> list[str]:
        return list(dict.fromkeys(solver.errors for solver in self.solvers))

    def job(self, errors: str) -> Job:
        estimators = [solver.estimator for solver in self.solvers if solver.errors == errors]
        arguments = {"sim": self.sim | {"errors": errors}, "nav": self.nav or {}, "estimators": estimators}
        cost_s = self.duration_s * sum(_COST_S_PER_EPOCH.get(e, _LIGHT_COST_S_PER_EPOCH) for e in estimators)
        return Job(solve, arguments | {"duration_s": self.duration_s} | (self.options or {}), cost_s)


def experiment_of(
    cases: Mapping[str, Sequence[SolverCase]], write: Callable[[dict[str, list[Solved]]], list[Chapter]]
) -> Experiment:
    """Return the experiment that solves groups of cases, and writes from them in the same groups."""

    def sort_out(group: Sequence[SolverCase], results: Iterator[dict[str, Summary]]) -> Iterator[Solved]:
        for case in group:
            by_draw = {errors: next(results) for errors in case.draws}
            yield {solver: by_draw[solver.errors][solver.estimator] for solver in case.solvers}

    jobs = {
        name: [case.job(errors) for case in group for errors in case.draws] for name, group in cases.items()
    }
    return Experiment(
        jobs,
        lambda results: write({name: list(sort_out(cases[name], iter(results[name]))) for name in cases}),
    )
