"""The part `receiver`: the whole chain from IQ, cold, with every impairment."""

from typing import Any

import numpy as np

from ntnfix.tools.study.experiments import passes
from ntnfix.tools.study.experiments.detection import false_cells
from ntnfix.tools.study.experiments.paper.published import HEADLINE_ERROR_M, VEHICLE_ERROR_KM
from ntnfix.tools.study.framework import plots
from ntnfix.tools.study.framework.content import (
    Chapter,
    Experiment,
    Figure,
    Item,
    Table,
    Target,
    target_table,
)
from ntnfix.tools.study.framework.jobs import Job, seed_for
from ntnfix.tools.study.framework.scoring import Summary, median_of, percentile, share_percent
from ntnfix.tools.study.settings import StudySettings

_HYBRID_SITES, _LONGEST_SEARCH_S = 10, 120
_PAPER_VEHICLE_M = 1e3 * VEHICLE_ERROR_KM[-1]
_EMPTY_SIGNALS = {"noise": "noise", "lte": "LTE", "tone": "a tone"}
_EMPTY_PIECES, _EMPTY_PIECE_S = 6, 10.0
_COLOURS = {"analog": plots.BLUE, "hybrid": plots.ORANGE}


def experiments(settings: StudySettings) -> list[Experiment]:
    analog, hybrid = (
        passes.plain_jobs(settings, "analog"),
        passes.plain_jobs(settings, "hybrid", _HYBRID_SITES),
    )
    sites = [passes.site(settings, number) for number in range(len(analog))]
    searches = passes.at_sites(settings, {"sim.array": "hybrid"}, _LONGEST_SEARCH_S, until=("lock_s", 0))

    def write(results: dict[str, list[Any]]) -> list[Chapter]:
        runs = {array: results[array] for array in _COLOURS}
        searches_s = {array: [run["lock_s"] for run in runs[array]] for array in runs}
        searches_s["hybrid"] += [run["lock_s"] for run in results["searches"]]
        return [_search_chapter(searches_s, runs), _position_chapter(runs, sites)]

    static = Experiment({"analog": analog, "hybrid": hybrid, "searches": searches[len(hybrid) :]}, write)
    vehicle = Experiment(passes.vehicle_jobs(settings, neighbours=False), _vehicle_chapters)
    return [_false_cells(settings), static, vehicle]


def _false_cells(settings: StudySettings) -> Experiment:
    pieces, piece_s = (1, 0.1) if settings.quick else (_EMPTY_PIECES * settings.runs, _EMPTY_PIECE_S)
    seeds = [seed_for(settings.seed, "false cells", piece) for piece in range(pieces)]
    jobs = {
        kind: [
            Job(false_cells, {"kind": kind, "duration_s": piece_s, "seed": seed}, 1.6 * piece_s)
            for seed in seeds
        ]
        for kind in _EMPTY_SIGNALS
    }

    def write(counts: dict[str, list[int]]) -> list[Chapter]:
        targets = [
            Target(f"Cells in {pieces * piece_s:g} s of {name}", sum(counts[kind]), "", 0)
            for kind, name in _EMPTY_SIGNALS.items()
        ]
        text = (
            "The blind search on signals that hold no NR cell, with the thresholds of the detection curves."
        )
        return [Chapter("False alarms", text, [target_table("false-cells", "Cells reported", targets)])]

    return Experiment(jobs, write)


def _search_chapter(searches_s: dict[str, list[float]], runs: dict[str, list[Summary]]) -> Chapter:
    analog_s, hybrid_s = (float(np.median(searches_s[array])) for array in _COLOURS)
    relocks_ms = {array: [1e3 * t for run in runs[array] for t in run["relock_s"]] for array in runs}
    targets = [
        Target("Cold sky search, analog: median", analog_s, "s", 15),
        Target("Cold sky search, analog: 95th percentile", percentile(searches_s["analog"], 95), "s", 40),
        Target(
            "Cold sky search, hybrid: median, against the analog array's", hybrid_s, "s", round(analog_s, 2)
        ),
    ]
    for array, times_ms in relocks_ms.items():
        label, median_ms = (
            f"Lock again after a handover, {array}",
            float(np.median(times_ms)) if times_ms else None,
        )
        targets.append(Target(f"{label}: median", median_ms, "ms", 100))
        targets.append(
            Target(f"{label}: the slowest of {len(times_ms)}", max(times_ms, default=None), "ms", 100)
        )
    slips = sum(run["slipped_epochs"] for each in runs.values() for run in each)
    targets.append(Target("Epochs with a slipped frame count", slips, "", 0))
    items: list[Item] = [
        target_table("search", "Finding the satellite, and the next one", targets),
        _distribution("Cold sky search", searches_s, "Signal time (s)", "Sites (%)"),
        _distribution("Lock after a handover", relocks_ms, "Signal time (ms)", "Handovers (%)"),
    ]
    text = (
        f"{len(searches_s['analog'])} sites, with no idea of place or time. The paper leaves this to future "
        "work."
    )
    return Chapter("Sky search and handovers", text, items)


def _distribution(title: str, samples: dict[str, list[float]], x: str, y: str) -> Figure:
    traces = [plots.share_below(array, values, _COLOURS[array]) for array, values in samples.items()]
    return Figure(
        title, plots.plot(traces, plots.axis(x, rangemode="tozero"), plots.axis(y, range=[0, 102]), 280)
    )


def _position_chapter(runs: dict[str, list[Summary]], sites: list[dict[str, Any]]) -> Chapter:
    keys = ("lock_s", "first_fix_s", "c2_safe_s", "te_ntn_s", "final_m", "tracked_percent")
    targets, rows, traces = [], [], []
    for array, each in runs.items():
        label = f"{array.capitalize()}, {len(each)} sites"
        targets.append(
            Target(
                f"{label}: median error at the end",
                median_of(each, "final_m"),
                "m",
                50,
                reference=f"{HEADLINE_ERROR_M:.0f}",
            )
        )
        targets.append(
            Target(f"{label}: truth inside the radius", share_percent(each), "% of epochs", at_least=90)
        )
        rows += [
            (array, s["lat_deg"], s["lon_deg"], s["seed"], *(r[k] for k in keys))
            for s, r in zip(sites, each, strict=False)
        ]
        traces.append(passes.median_error_trace(array, each, _COLOURS[array]))
    traces.append(plots.level("The paper's J3 (95th percentile)", traces[0]["x"], HEADLINE_ERROR_M))
    axes = plots.axis("Time since the first fix (s)", log=True), plots.axis("Median error (m)", log=True)
    items: list[Item] = [
        target_table("chain", "The position", targets),
        Figure("The median over the sites", plots.plot(traces, *axes), per_row=1),
        Table("chain-runs", "Every run", ("array", "lat_deg", "lon_deg", "seed", *keys), rows, shown=False),
    ]
    end_s = max(runs["analog"][0]["time_s"], default=0)
    text = (
        f"Source, receiver and navigator in lockstep for {end_s:.0f} s from cold, with field errors. "
        "The navigator is told that the network is synchronised and the height exact."
    )
    return Chapter("The whole chain from IQ", text, items)


def _vehicle_chapters(results: dict[str, list[Summary]]) -> list[Chapter]:
    targets, figures = [], []
    for name, runs in results.items():
        tracked = min(run["tracked_percent"] for run in runs)
        targets += [
            Target(f"{name}: seconds measured since the first lock", tracked, "%", at_least=98),
            Target(
                f"{name}: median error after the first minute",
                passes.later_error_m(runs),
                "m",
                _PAPER_VEHICLE_M,
                reference=f"{_PAPER_VEHICLE_M:.0f} (95th percentile, Worst)",
            ),
            Target(f"{name}: truth inside the radius", share_percent(runs), "% of epochs", at_least=90),
        ]
        figures.append(Figure(name, plots.error_and_radius(runs[0])))
    text = "One satellite at a time. The array is taken to know its attitude to within the mount error."
    return [
        Chapter(
            "A vehicle from IQ",
            text,
            [target_table("chain-vehicle", "Lock and fixes on the road", targets), *figures],
        )
    ]
