"""The part `faults`."""

from operator import itemgetter

from ntnfix.tools.study.experiments import passes
from ntnfix.tools.study.experiments.faults.campaign import SCENES
from ntnfix.tools.study.experiments.history import History, Tables, chain_cost_s, chain_records
from ntnfix.tools.study.framework import plots
from ntnfix.tools.study.framework.content import (
    VERDICT,
    Chapter,
    Experiment,
    Figure,
    Item,
    Row,
    Table,
    Target,
    target_table,
    verdict,
)
from ntnfix.tools.study.framework.jobs import Job
from ntnfix.tools.study.framework.scoring import Summary, share_percent
from ntnfix.tools.study.settings import StudySettings

_SITES = 3
_COSTLY = "long outage"  # minutes of sky search: one site is enough
MOST_FAR_OUTSIDE_PERCENT = 0.2


def play(scene: str, tables: Tables) -> Summary:
    history = History.of(chain_records(tables, SCENES[scene].duration_s + 1))
    score = history.score()
    trials = {
        trial.name: history.score(trial.span.start_s, trial.span.judged_until_s).summary()
        | trial.check(history, trial.span)._asdict()
        for trial in SCENES[scene].trials
    }
    return score.summary() | score.series() | {"trials": trials}


def experiments(settings: StudySettings) -> list[Experiment]:
    jobs = {}
    for name, scene in list(SCENES.items())[: 1 if settings.quick else None]:
        sites = [
            passes.site(settings, n)
            for n in range(passes.site_count(settings, 1 if name == _COSTLY else _SITES))
        ]
        jobs[name] = [
            Job(play, {"scene": name, "tables": scene.tables(s)}, chain_cost_s(scene.duration_s))
            for s in sites
        ]
    return [Experiment(jobs, lambda results: [_chapter(results)])]


def _chapter(results: dict[str, list[Summary]]) -> Chapter:
    rows: list[Row] = []
    every: list[Row] = []
    for name, runs in results.items():
        for trial in SCENES[name].trials:
            outcomes = [run["trials"][trial.name] for run in runs]
            worst, passed = min(outcomes, key=itemgetter("met")), sum(each["met"] for each in outcomes)
            counts = share_percent(outcomes, count="far_outside"), passed, len(runs)
            rows.append((trial.name, trial.must, worst["seen"], *counts, verdict(worst["met"])))
            every += [
                (name, n, trial.name, verdict(each["met"]), each["seen"]) for n, each in enumerate(outcomes)
            ]
    runs = [run for each in results.values() for run in each]
    label = f"Error beyond three radii, in {sum(run['position']['epochs'] for run in runs)} epochs"
    overall = Target(label, share_percent(runs, count="far_outside"), "%", MOST_FAR_OUTSIDE_PERCENT)
    note = "What happened is that of the first site, or of the first at which the trial failed."
    items: list[Item] = [
        target_table("campaign", "Over the whole campaign", [overall]),
        Table(
            "faults",
            "Fault by fault",
            (
                "Fault",
                "What must happen",
                "What happened",
                "Beyond three radii (%)",
                "Passed",
                "Sites",
                VERDICT,
            ),
            rows,
            note,
        ),
        *(_figure(name, each[0]) for name, each in results.items()),
        Table(
            "faults-runs", "Every trial", ("scene", "site", "fault", "outcome", "seen"), every, shown=False
        ),
    ]
    text = (
        "The whole chain from IQ, static, with field errors. The faults follow one another within a few runs."
    )
    return Chapter("Faults", text, items)


def _figure(name: str, run: Summary) -> Figure:
    plot = plots.error_and_radius(run)
    spans = [trial.span for trial in SCENES[name].trials if trial.span.start_s > 0]
    plot["layout"]["shapes"] = [plots.band(span.start_s, max(span.end_s, span.start_s + 1)) for span in spans]
    return Figure(f"{name.capitalize()}, at the first site", plot, "Faults are shaded." if spans else "")
