"""Cold starts of the whole chain from IQ, which the parts `receiver` and `neighbours` share."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from ntnfix.tools.study.experiments.drives import Drive, drives, median_height_m
from ntnfix.tools.study.experiments.history import History, Tables, chain_cost_s, chain_records
from ntnfix.tools.study.experiments.told import BOTH
from ntnfix.tools.study.framework import plots
from ntnfix.tools.study.framework.jobs import Job, seed_for
from ntnfix.tools.study.framework.scoring import Summary
from ntnfix.tools.study.framework.sites import numbered_site
from ntnfix.tools.study.settings import StudySettings

DURATION_S = 900
_QUICK_DURATION_S = 60
_DRIVE_S, _DRIVE_SEEDS = 360, 3
_SLIP_M = 1000.0
_LONGEST_SEARCH_S = 120


def site(settings: StudySettings, number: int) -> dict[str, Any]:
    return numbered_site(settings.seed, number)


def site_count(settings: StudySettings, usual: int) -> int:
    return 1 if settings.quick else usual * settings.runs


def static_job(
    settings: StudySettings,
    number: int,
    sim: dict[str, Any],
    rx: dict[str, Any],
    duration_s: int,
    told: dict[str, Any] = BOTH,
) -> Job:
    duration_s = min(duration_s, _QUICK_DURATION_S) if settings.quick else duration_s
    tables = {"sim": site(settings, number) | sim, "rx": rx, "nav": {"height_m": 0.0} | told}
    return Job(cold_start, {"tables": tables, "duration_s": duration_s}, chain_cost_s(duration_s))


def plain_jobs(settings: StudySettings, array: str, sites: int) -> list[Job]:
    return [
        static_job(settings, n, {"array": array}, {}, DURATION_S) for n in range(site_count(settings, sites))
    ]


def vehicle_jobs(settings: StudySettings, neighbours: bool) -> dict[str, list[Job]]:
    """Return the first minutes of the drawn drive, and of each real one, by name."""
    routes = list(drives(settings.tracks, settings.seed).items())
    jobs = {}
    for number, (name, drive) in enumerate(routes[1:]):
        duration_s = _QUICK_DURATION_S + 30 if settings.quick else min(_DRIVE_S, len(drive) - 1)
        drive = drive[: duration_s + 1]
        nav = {"motion": "vehicle", "height_m": median_height_m(drive)}
        repeats = range(site_count(settings, _DRIVE_SEEDS))
        seeds = [seed_for(settings.seed, "drive", number, run) for run in repeats]
        runs = [
            {"sim": {"neighbours": neighbours, "seed": s}, "rx": {"neighbours": neighbours}, "nav": nav}
            for s in seeds
        ]
        arguments = [{"tables": tables, "duration_s": duration_s, "drive": drive} for tables in runs]
        jobs[name] = [Job(cold_start, each, chain_cost_s(duration_s)) for each in arguments]
    return jobs


def cold_start(tables: Tables, duration_s: float, drive: Drive | None = None) -> Summary:
    # A second's fix comes half a second later.
    history = History.of(chain_records(tables, duration_s + 1, drive))
    score = history.score()
    first_lock_s = min(history.event_times_s(["lock"]), default=math.inf)
    served_s = {
        seen.time_s for seen in history.observables if seen.serving and seen.time_s > first_lock_s + 1
    }
    return (
        score.summary()
        | score.series()
        | {
            "search_s": first_lock_s,
            "tracked_share": len(served_s) / max(1, int(np.sum(score.time_s > first_lock_s + 1))),
            "relock_s": _relock_times_s(history, score.first_s(np.isfinite(score.error_m))),
            "slipped_epochs": sum(abs(error_m) > _SLIP_M for error_m in history.range_errors_m()),
            "serving_blocks": _serving_blocks(history),
        }
    )


def search_time_s(tables: Tables) -> float:
    """Return the signal time until the first lock, and simulate no further."""
    history = History()
    for record in chain_records(tables, _LONGEST_SEARCH_S):
        history.add(record)
        if locks_s := history.event_times_s(["lock"]):
            return locks_s[0]
    return math.inf


def _relock_times_s(history: History, first_fix_s: float) -> list[float]:
    since_s = {s.serving_since_s for truth in history.truths.values() for s in truth.satellites if s.serving}
    last_s = max(history.truths, default=0) - 2
    handovers_s = sorted(time_s for time_s in since_s if time_s is not None and first_fix_s < time_s < last_s)
    return [min(history.event_times_s(["handover", "lock"], t), default=math.inf) - t for t in handovers_s]


def _serving_blocks(history: History) -> tuple[int, int]:
    """Return how many of the serving cells' blocks were received, and how many were sent."""
    cells = (cell for status in history.statuses for cell in status.cells if cell.serving)
    steps = [(b.blocks - a.blocks, b.blocks_due - a.blocks_due) for a, b in pairwise(cells) if a.pci == b.pci]
    return sum(got for got, due in steps if due > 0), sum(due for _, due in steps if due > 0)


def errors_after_first_fix_m(runs: Sequence[Summary], elapsed_s: Sequence[float]) -> np.ndarray:
    """Return the error of each run (rows) so long after its first fix, or at its end if that is sooner."""
    errors_m = np.full((len(runs), len(elapsed_s)), math.inf)
    for row, run in enumerate(runs):
        if math.isfinite(run["first_fix_s"]):
            latest = np.searchsorted(run["time_s"], run["first_fix_s"] + np.array(elapsed_s), "right") - 1
            errors_m[row] = np.take(run["error_m"], latest)
    return errors_m


def median_error_trace(name: str, runs: Sequence[Summary], colour: str, dash: str = "solid") -> plots.Trace:
    longest_s = np.median([max(run["time_s"], default=0) - run["first_fix_s"] for run in runs])
    elapsed_s = np.unique(np.geomspace(1, max(2, longest_s), 60).round()).tolist()
    return plots.line(
        name, elapsed_s, np.median(errors_after_first_fix_m(runs, elapsed_s), axis=0), colour, dash
    )


def later_error_m(runs: Sequence[Summary], after_s: float = 60) -> float:
    """Return the median error of all the fixes that come this long after the first."""
    later = [np.compress(np.greater(r["time_s"], r["first_fix_s"] + after_s), r["error_m"]) for r in runs]
    return float(np.median(np.concatenate(later))) if any(map(len, later)) else math.inf
