"""The part `worlds`: its jobs, and its tables."""

from collections.abc import Mapping, Sequence

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.files.textfile import quoted
from ntnfix.tools.study.content import VERDICT, Cell, Chapter, Experiment, Table, verdict
from ntnfix.tools.study.history import chain_cost_s
from ntnfix.tools.study.jobs import Job
from ntnfix.tools.study.scoring import Summary
from ntnfix.tools.study.settings import StudySettings
from ntnfix.tools.study.worlds.catalogue import WORLDS, World
from ntnfix.tools.study.worlds.measures import Measures
from ntnfix.tools.study.worlds.runs import DURATION_S, cold_start_in

_SITES = 20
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
    "False C2, % (≤ 5)",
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
    "cause that the world does not have."
)


def experiments(settings: StudySettings) -> list[Experiment]:
    if unknown := [name for name in settings.worlds if name not in WORLDS]:
        raise InputError(f"there is no world {quoted(unknown[0])}; the worlds are {', '.join(WORLDS)}")
    return [Experiment({name: _jobs(settings, WORLDS[name]) for name in settings.worlds or WORLDS}, _write)]


def _jobs(settings: StudySettings, world: World) -> list[Job]:
    sites = settings.sites or (1 if settings.quick else _SITES * settings.runs)
    duration_s = _QUICK_DURATION_S if settings.quick else DURATION_S
    cost_s = chain_cost_s(duration_s) if world.from_iq else duration_s / 2000
    run = {"name": world.name, "seed": settings.seed, "duration_s": duration_s}
    return [Job(cold_start_in, run | {"number": number}, cost_s) for number in range(sites)]


def _write(results: Mapping[str, Sequence[Summary]]) -> list[Chapter]:
    tables = []
    for name, title, from_iq in (("worlds_iq", "From IQ", True), ("worlds", "From observables", False)):
        if rows := [_row(WORLDS[n], runs) for n, runs in results.items() if WORLDS[n].from_iq == from_iq]:
            tables.append(Table(name, title, _COLUMNS, rows))
    return [Chapter("Real arrays, clocks and networks", _TEXT, tables)]


def _row(world: World, runs: Sequence[Summary]) -> list[Cell]:
    found = Measures.of(world, runs)
    misses = found.misses(world.goal_m)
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
        found.false_c2_percent,
        found.false_te_percent,
        found.late_c2_percent,
        found.c2_safe_s,
        found.advance_outside_percent,
        ", ".join(f"{code} {count}" for code, count in sorted(found.misdiagnosed.items())),
        found.epoch_ms,
        ", ".join(misses),
        verdict(not misses),
    ]
