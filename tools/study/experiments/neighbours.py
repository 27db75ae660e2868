"""The part `neighbours`: one satellite against glances at the others, from IQ."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ntnfix.tools.study.experiments import passes
from ntnfix.tools.study.experiments.told import BOTH, EXACT_HEIGHT, SYNCHRONISED, Measures, cost_table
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
from ntnfix.tools.study.framework.jobs import Job
from ntnfix.tools.study.framework.report import as_text
from ntnfix.tools.study.framework.scoring import Summary, honesty_table, median_slack, share_percent
from ntnfix.tools.study.settings import StudySettings

Runs = Sequence[Summary]

_WITH_NEIGHBOURS_S = 100
_SILENT_SITES, _SILENT_S = 8, 300
_AS_GOOD = 1.1  # two runs differ by their thermal noise
_ONE_SATELLITE = "One satellite, ours"
_TOLD_LESS = {"auto": EXACT_HEIGHT, "No height sigma": SYNCHRONISED, "Told neither": {}}


def experiments(settings: StudySettings) -> list[Experiment]:
    def static_jobs(told: dict[str, Any], keys: passes.Keys, *size: int) -> list[Job]:
        return passes.at_sites(settings, {"sim.neighbours": True} | keys | passes.under("nav", told), *size)

    static = {
        "one": passes.plain_jobs(settings, "analog"),
        "silent": static_jobs(BOTH, {"sim.network.neighbour_share": 0.0}, _SILENT_S, _SILENT_SITES),
        **{
            name: static_jobs(told, {}, _WITH_NEIGHBOURS_S)
            for name, told in ({"many": BOTH} | _TOLD_LESS).items()
        },
    }
    one, many = (passes.vehicle_jobs(settings, neighbours) for neighbours in (False, True))
    driven = {
        f"{mode} {name}": jobs for mode, each in (("one", one), ("many", many)) for name, jobs in each.items()
    }
    return [Experiment(static | driven, lambda results: [_chapter(results, list(one))])]


def _chapter(results: dict[str, list[Summary]], drives: list[str]) -> Chapter:
    one, many, silent = results["one"], results["many"], results["silent"]

    def compared(
        label: str, measure: Callable[[Runs], float], unit: str, of: str = "", **limit: Any
    ) -> Target:
        alone, together = (measure(results[mode + of]) for mode in ("one", "many"))
        return Target(label, together, unit, reference=as_text(alone), **limit)

    targets = [
        compared("Median error 10 s after the first fix", _early_error_m, "m", at_most=50),
        compared(
            "Median time from the first fix until C2 is safe", partial(_wait_s, "c2_safe_s"), "s", at_most=5
        ),
        compared("The same until Te_NTN is met", partial(_wait_s, "te_ntn_s"), "s", at_most=30),
        compared("The serving cell's blocks received", _received_percent, "%", at_least=95),
    ]
    for name in drives:
        label = f"Vehicle, {name}: median error after the first minute"
        targets.append(compared(label, passes.later_error_m, "m", f" {name}", at_most=100))
    groups = {"one satellite": one, "neighbours": many, "no neighbour audible": silent}
    groups["vehicles with neighbours"] = [run for name in drives for run in results[f"many {name}"]]
    traces = [
        passes.median_error_trace("One satellite", one, plots.BLUE),
        passes.median_error_trace("Neighbours", many, plots.GREEN),
        passes.median_error_trace(f"None audible ({len(silent)} of the sites)", silent, plots.ORANGE, "dot"),
    ]
    axes = plots.axis("Time since the first fix (s)", log=True), plots.axis("Median error (m)", log=True)
    silent_note = (
        "Each run against the same site and seed without the flag, over the same seconds; medians over the "
        "sites."
    )
    items: list[Item] = [
        target_table("neighbours", "With neighbours", targets, reference=_ONE_SATELLITE),
        Figure("The median over the sites", plots.plot(traces, *axes), per_row=1),
        target_table(
            "neighbours-silent",
            "With no neighbour audible",
            _silent_targets(one, silent),
            silent_note,
            _ONE_SATELLITE,
        ),
        honesty_table("neighbours-honesty", groups),
        _untold_table({"Told both": many} | {name: results[name] for name in _TOLD_LESS}),
    ]
    text = (
        f"{len(many)} sites from cold: analog array, field errors. These figures assume that every "
        "satellite above 30° lights the terminal's area and shares the network's time. A static terminal "
        "is told so, and that its height is exact. The paper does not try this."
    )
    return Chapter("Glancing at the neighbours", text, items)


def _untold_table(cases: dict[str, list[Summary]]) -> Table:
    measures: Measures = {
        "Median error 10 s after the first fix (m)": _early_error_m,
        "Median time from the first fix until C2 is safe (s)": partial(_wait_s, "c2_safe_s"),
        "The same until Te_NTN is met (s)": partial(_wait_s, "te_ntn_s"),
        "Truth inside the radius (%)": share_percent,
        "Median of radius over error": median_slack,
        "Truth inside the timing advance's bound (%)": lambda runs: share_percent(runs, "advance"),
        "Median of that bound over its error": lambda runs: median_slack(runs, "advance"),
    }
    return cost_table("neighbours-untold", "What it costs not to be told", measures, cases)


def _early_error_m(runs: Runs) -> float:
    return float(np.median(passes.errors_after_m(runs, [10])))


def _wait_s(key: str, runs: Runs) -> float:
    return float(np.median(passes.waits_s(runs, "first_fix_s", key)))


def _received_percent(runs: Runs) -> float:
    received, sent = np.sum([run["serving_blocks"] for run in runs], axis=0)
    return float(100 * received / max(sent, 1))


def _silent_targets(one: Runs, silent: Runs) -> list[Target]:
    def ratio(key: str) -> float:
        ratios = []
        for plain, flagged in zip(one, silent, strict=False):
            _, at_plain, at_flagged = np.intersect1d(plain["time_s"], flagged["time_s"], return_indices=True)
            pairs = np.array([np.take(flagged[key], at_flagged), np.take(plain[key], at_plain)])
            pairs = pairs[:, np.isfinite(pairs[1])]
            ratios.append(
                np.median(np.nan_to_num(pairs[0], nan=math.inf) / pairs[1]) if pairs.size else math.inf
            )
        return float(np.median(ratios))

    alone = as_text(_received_percent(one))
    return [
        Target("Error, over that without the flag", ratio("error_m"), "×", _AS_GOOD, reference="1"),
        Target("Radius, likewise", ratio("radius_m"), "×", _AS_GOOD, reference="1"),
        Target(
            "The serving cell's blocks received", _received_percent(silent), "%", at_least=95, reference=alone
        ),
    ]
