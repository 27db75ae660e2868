"""The part `soak`: a day of signal, to show flat memory and no loss of precision as the counters grow."""

import math
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ntnfix.ntn_core.messages.records import Fix
from ntnfix.tools.study.experiments import passes
from ntnfix.tools.study.experiments.history import History, Tables, chain_cost_s, chain_records
from ntnfix.tools.study.framework import plots
from ntnfix.tools.study.framework.content import Chapter, Experiment, Figure, Table, Target, target_table
from ntnfix.tools.study.framework.jobs import Job
from ntnfix.tools.study.framework.scoring import Summary, share_percent
from ntnfix.tools.study.settings import StudySettings

_DURATION_S, _QUICK_DURATION_S = 86_400, 480
_SPANS = 48
_QUICK_SPANS = 8
_MOST_MEMORY_MB, _MOST_GROWTH_MB = 400, 10
_MOST_NOISE_GROWTH = 1.25
_COLUMNS = (
    "end_s",
    "memory_mb",
    "range_noise_m",
    "rate_noise_mps",
    "median_m",
    "p95_m",
    "radius_m",
    "fixed_share",
)


def soak(tables: Tables, duration_s: int, spans: int) -> list[Summary]:
    """Return one summary for each span of the run. No more than a span's records are held."""
    summaries: list[Summary] = []
    history = History()
    for record in chain_records(tables, duration_s + 1):
        history.add(record)
        if isinstance(record, Fix) and record.time_s >= duration_s * (len(summaries) + 1) / spans:
            summaries.append(_span_summary(history))
            history = History(truths={t: truth for t, truth in history.truths.items() if t > record.time_s})
    return summaries


def _span_summary(history: History) -> Summary:
    score = history.score()
    rate_errors_mps = [
        seen.pseudorange_rate_mps - true.pseudorange_rate_mps
        for seen, true in history.against_truth()
        if seen.pseudorange_rate_mps is not None
    ]
    return score.summary() | {
        "end_s": history.fixes[-1].time_s,
        "memory_mb": _resident_mb(),
        "range_noise_m": _median_size(history.range_errors_m()),
        "rate_noise_mps": _median_size(rate_errors_mps),
        "radius_m": _median_size(score.radius_m[np.isfinite(score.radius_m)].tolist()),
        "fixed_share": float(np.mean([fix.status == "fix" for fix in history.fixes])),
    }


def _median_size(values: Sequence[float]) -> float:
    return float(np.median(np.abs(values))) if values else math.inf


def _resident_mb() -> float:
    """Return this process's memory; NaN on a system that does not tell it this way."""
    statm = Path("/proc/self/statm")
    return (
        int(statm.read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6 if statm.exists() else math.nan
    )


def experiments(settings: StudySettings) -> list[Experiment]:
    duration_s, spans = (_QUICK_DURATION_S, _QUICK_SPANS) if settings.quick else (_DURATION_S, _SPANS)
    tables = {"sim": passes.site(settings, 0), "nav": {"height_m": 0.0}}
    job = Job(soak, {"tables": tables, "duration_s": duration_s, "spans": spans}, chain_cost_s(duration_s))
    return [Experiment({"day": [job]}, lambda results: [_chapter(results["day"][0])])]


def _chapter(spans: list[Summary]) -> Chapter:
    hours = [span["end_s"] / 3600 for span in spans]
    columns = {key: np.array([span[key] for span in spans]) for key in _COLUMNS}
    # The first span holds the search and the convergence.
    early, late = slice(1, 1 + len(spans) // 4), slice(-(len(spans) // 4), None)

    def growth(key: str) -> float:
        return float(np.median(columns[key][late]) / np.median(columns[key][early]))

    def figure(title: str, unit: str, names: dict[str, str], log: bool = False) -> Figure:
        curves = zip(names.items(), plots.PALETTE, strict=False)
        traces = [plots.line(name, hours, columns[key], colour, dots=True) for (key, name), colour in curves]
        return Figure(
            title, plots.plot(traces, plots.axis("Time (h)"), plots.axis(unit, log, rangemode="tozero"), 260)
        )

    memory_mb = columns["memory_mb"]
    targets = [
        Target(
            "Most memory, source, receiver and navigator together", memory_mb.max(), "MB", _MOST_MEMORY_MB
        ),
        Target(
            "Its growth, last quarter against first",
            memory_mb[late].max() - memory_mb[early].max(),
            "MB",
            _MOST_GROWTH_MB,
        ),
        Target("Range noise, last quarter over first", growth("range_noise_m"), "×", _MOST_NOISE_GROWTH),
        Target("Rate noise, likewise", growth("rate_noise_mps"), "×", _MOST_NOISE_GROWTH),
        Target("Median error in the last quarter", float(np.median(columns["median_m"][late])), "m", 50),
        Target(
            "Epochs with a fix, after the first span",
            100 * columns["fixed_share"][1:].mean(),
            "%",
            at_least=99,
        ),
        Target("Truth inside the radius", share_percent(spans), "% of epochs", at_least=90),
    ]
    items: list[Table | Figure] = [
        target_table("soak", "Over the whole run", targets),
        figure("Memory", "MB", {"memory_mb": ""}),
        figure(
            "Horizontal error",
            "m",
            {"median_m": "Median", "p95_m": "95th percentile", "radius_m": "Median radius"},
            True,
        ),
        figure("The receiver's median error of range", "m", {"range_noise_m": ""}),
        figure("The receiver's median error of rate", "m/s", {"rate_noise_mps": ""}),
        Table("soak-spans", "Span by span", _COLUMNS, list(zip(*columns.values(), strict=True)), shown=False),
    ]
    text = f"One static terminal from IQ for {hours[-1]:.3g} hours of signal: field errors, height known."
    return Chapter("Soak", text, items)
