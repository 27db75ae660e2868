"""Checks every combination, runs them at each site, and writes the report."""

import logging
from collections import Counter
from collections.abc import Sequence
from html import escape

from ntnfix import __version__
from ntnfix.ntn_core.errors import InputError
from ntnfix.tools.runtime.config import Config
from ntnfix.tools.runtime.simulation import acts_in_process, idle_warnings, keys_set, prepared
from ntnfix.tools.study.framework.jobs import Job, code_digest, run_jobs
from ntnfix.tools.study.framework.meter import Meter
from ntnfix.tools.study.framework.report import REPORT_NAME, write_page
from ntnfix.tools.sweep import report
from ntnfix.tools.sweep.cases import SCENARIO_KEY, Case
from ntnfix.tools.sweep.runs import refuse_impossible, site_job
from ntnfix.tools.sweep.settings import SweepSettings
from ntnfix.tools.sweep.summary import summarise

_LOG = logging.getLogger(__name__)


def run_sweep(settings: SweepSettings, cases: Sequence[Case]) -> list[report.Outcome]:
    """After an interruption, the same call goes on where it stopped."""
    folder, work = settings.directory, settings.directory / "work" / "runs"
    for name in (REPORT_NAME, "runs.csv", "summary.csv"):
        if (folder / name).exists() and not work.is_dir():
            raise InputError(f"{folder / name} is not a sweep's, and would be replaced: choose another --out")
    _warn_of_unused(cases[0].config)
    plans = [_checked_jobs(case, settings.sites) for case in cases]
    _warn_of_idle(cases)
    work.mkdir(parents=True, exist_ok=True)
    jobs = [job for plan in plans for job in plan]
    try:
        with Meter("Sweep", jobs) as meter:
            results = run_jobs(
                jobs, work, workers=settings.workers, scheduler=settings.scheduler, on_done=meter.count
            )
    except KeyboardInterrupt:
        _LOG.warning("Interrupted. The same command goes on from here.")
        raise
    outcomes = []
    for case, plan in zip(cases, plans, strict=True):
        runs = [results[job.key] for job in plan]
        sites = [job.arguments["tables"]["sim"] for job in plan]
        outcomes.append(report.Outcome(case, sites, runs, summarise(runs)))
    if failed := sum(outcome.failed for outcome in outcomes):
        _LOG.warning("%d of %d runs failed, and are counted. runs.csv says why.", failed, len(jobs))
    write_page(folder, "ntnfix sweep", _introduction(cases[0], settings.sites), report.chapters(outcomes))
    return outcomes


def _checked_jobs(case: Case, sites: int) -> list[Job]:
    try:
        jobs = [site_job(case, number) for number in range(sites)]
        refuse_impossible(jobs[0])
    except InputError as error:
        raise InputError(f"with {case.label}: {error}" if case.values else str(error)) from None
    return jobs


def _warn_of_unused(config: Config) -> None:
    used = ("sweep.", "format_version")
    if unused := [key for key in keys_set(config) if not (acts_in_process(key) or key.startswith(used))]:
        _LOG.warning("These settings have no effect on a sweep: %s.", ", ".join(unused))


def _warn_of_idle(cases: Sequence[Case]) -> None:
    configs = (prepared(case.config, case.flags) for case in cases)
    for warning, count in Counter(text for config in configs for text in idle_warnings(config)).items():
        _LOG.warning("%s This holds for %d of %d combinations.", warning, count, len(cases))


def _introduction(case: Case, sites: int) -> str:
    tables = Config.model_validate(site_job(case, 0).arguments["tables"]).to_toml("run", "sim", "rx", "nav")
    where = "" if SCENARIO_KEY in case.values else f" of the scenario {escape(case.scenario)}"
    return (
        f"<p>Simulated cold starts{where}, from IQ to random access, at {sites} sites for each combination. "
        f"ntnfix {__version__} ({code_digest()[:8]}).</p>"
        f"<details><summary>The settings of the first run</summary><pre>{escape(tables)}</pre></details>"
    )
