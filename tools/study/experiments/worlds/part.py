"""The part `worlds`: its jobs, and its tables."""

import statistics
from collections.abc import Mapping, Sequence

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.files.textfile import quoted
from ntnfix.tools.study.experiments.history import chain_cost_s
from ntnfix.tools.study.experiments.worlds import limit
from ntnfix.tools.study.experiments.worlds.catalogue import WORLDS
from ntnfix.tools.study.experiments.worlds.measures import Measures
from ntnfix.tools.study.experiments.worlds.runs import DURATION_S, cold_start_in
from ntnfix.tools.study.experiments.worlds.world import World
from ntnfix.tools.study.framework.content import VERDICT, Cell, Chapter, Experiment, Table, verdict
from ntnfix.tools.study.framework.jobs import Job
from ntnfix.tools.study.framework.scoring import Summary
from ntnfix.tools.study.settings import StudySettings

_QUICK_DURATION_S = 120

_COLUMNS = (
    "World",
    "What is added",
    "Sites",
    "Goal, m",
    "Median, m",
    "95th percentile, m",
    "Radius, m (< 6 × goal)",
    "Outside, % (≤ 10)",
    "Beyond three radii, % (≤ 0.5)",
    "False offers, % (≤ 5)",
    "False Te_NTN, % (≤ 5)",
    "C2 offered, % (≥ 80)",
    "First C2, s",
    "Advance outside its bound, %",
    "Wrong warnings, runs",
    "CPU per epoch, ms (≤ 1)",
    "Missed",
    VERDICT,
)
_TEXT = (
    "Each world adds one ordinary error to the paper's budget, and the navigator is not told which. A static "
    "terminal of known height starts cold and runs for 20 minutes. The errors, the radius and the offers of "
    "C2 are those of the second half; the other shares count every epoch. A warning is wrong if it names a "
    "cause that the world does not have. An offer is false if the advance misses the window of any format "
    "that was offered. A signal from the ground must be named within a minute, give no position after that, "
    "and never be transmitted to."
)
_LIMIT = "limit"
_LIMIT_COLUMNS = {"least_m": "Median, m", "without_radome_m": "The same without the radome, m"}
_LIMIT_NOTE = (
    "A Cramér-Rao bound for the same sites. It is given the clock's temperature, the orbits and the "
    "troposphere exactly, and the true statistics of everything else."
)


def experiments(settings: StudySettings) -> list[Experiment]:
    if unknown := [name for name in settings.worlds if name not in WORLDS]:
        raise InputError(f"there is no world {quoted(unknown[0])}; the worlds are {', '.join(WORLDS)}")
    jobs = {name: _jobs(settings, WORLDS[name]) for name in settings.worlds or WORLDS}
    if limit.WORLD in jobs:
        # Three quarters through a run is the middle of the half that is scored.
        until_s = 3 * _duration_s(settings) // 4
        runs = (
            {"seed": settings.seed, "number": n, "until_s": until_s} for n in range(len(jobs[limit.WORLD]))
        )
        jobs[_LIMIT] = [Job(limit.least_errors, run, until_s / 2000) for run in runs]
    return [Experiment(jobs, _write)]


def _duration_s(settings: StudySettings) -> int:
    return _QUICK_DURATION_S if settings.quick else DURATION_S


def _jobs(settings: StudySettings, world: World) -> list[Job]:
    sites = settings.sites or (1 if settings.quick else world.sites * settings.runs)
    duration_s = _duration_s(settings)
    cost_s = chain_cost_s(duration_s) if world.from_iq else duration_s / 2000
    run = {"name": world.name, "seed": settings.seed, "duration_s": duration_s}
    return [Job(cold_start_in, run | {"number": number}, cost_s) for number in range(sites)]


def _write(results: Mapping[str, Sequence[Summary]]) -> list[Chapter]:
    tables, worlds = [], {name: runs for name, runs in results.items() if name != _LIMIT}
    for name, title, from_iq in (("worlds_iq", "From IQ", True), ("worlds", "From observables", False)):
        if rows := [_row(WORLDS[n], runs) for n, runs in worlds.items() if WORLDS[n].from_iq == from_iq]:
            tables.append(Table(name, title, _COLUMNS, rows))
    if _LIMIT in results:
        medians = [statistics.median(site[key] for site in results[_LIMIT]) for key in _LIMIT_COLUMNS]
        title = f"The least error that any navigator can have in `{limit.WORLD}`"
        tables.append(Table("worlds_limit", title, [*_LIMIT_COLUMNS.values()], [medians], _LIMIT_NOTE))
    return [Chapter("Real arrays, clocks and networks", _TEXT, tables)]


def _row(world: World, runs: Sequence[Summary]) -> list[Cell]:
    found = Measures.of(world, runs)
    misses = found.misses(world)
    return [
        world.name,
        world.text,
        found.sites,
        world.goal_m,
        found.median_m,
        found.p95_m,
        found.radius_m,
        found.outside_percent,
        found.far_outside_percent,
        found.false_offer_percent,
        found.false_te_percent,
        found.late_c2_percent,
        found.c2_safe_s,
        found.advance_outside_percent,
        ", ".join(f"{code} {count}" for code, count in sorted(found.misdiagnosed.items())),
        found.epoch_ms,
        ", ".join(misses),
        verdict(not misses),
    ]
