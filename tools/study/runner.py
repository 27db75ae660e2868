"""Runs the chosen parts of the study and rebuilds the report from every part finished so far."""

import logging
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from ntnfix import __version__
from ntnfix.tools.study.experiments import access, curves, downlink, neighbours, ranging, receiver, soak
from ntnfix.tools.study.experiments.faults import part as faults
from ntnfix.tools.study.experiments.paper import part as paper
from ntnfix.tools.study.experiments.platforms import part as platforms
from ntnfix.tools.study.experiments.worlds import part as worlds
from ntnfix.tools.study.framework import work_files
from ntnfix.tools.study.framework.content import MISSED, Chapter, Experiment, unjudged, verdicts
from ntnfix.tools.study.framework.jobs import code_digest, run_jobs
from ntnfix.tools.study.framework.meter import Meter
from ntnfix.tools.study.framework.report import Findings, labelled, write_report
from ntnfix.tools.study.settings import PART_NAMES, StudySettings

_log = logging.getLogger(__name__)


class _Part(NamedTuple):
    experiments: Callable[[StudySettings], list[Experiment]]
    summary: str


_PARTS = {
    "paper": _Part(
        paper.experiments,
        "The paper's experiments on simulated observables, with our estimator beside its four.",
    ),
    "curves": _Part(
        curves.experiments,
        "Detection and tracking from IQ against the signal-to-noise ratio, beside their bounds.",
    ),
    "worlds": _Part(
        worlds.experiments, "Accuracy and honesty under the errors of real arrays, clocks and networks."
    ),
    "access": _Part(access.experiments, "Random access from IQ: the time to connect, by antenna."),
    "ranging": _Part(ranging.experiments, "The position of a connected terminal, from IQ."),
    "downlink": _Part(downlink.experiments, "The orbit from the air, a rare SSB and beam hopping, from IQ."),
    "platforms": _Part(platforms.experiments, "Ships, aircraft, GNSS as a witness, and the warm start."),
    "receiver": _Part(
        receiver.experiments,
        "The whole chain from IQ: false alarms, sky search, handovers, the position, a vehicle.",
    ),
    "neighbours": _Part(neighbours.experiments, "One satellite against glances at its neighbours, from IQ."),
    "faults": _Part(
        faults.experiments,
        "Blockage, jammers, lost samples, bad ephemerides and more, through the whole chain.",
    ),
    "soak": _Part(
        soak.experiments, "24 hours of signal through the whole chain: memory and precision over time."
    ),
}
_WORK_FOLDER = "work"


def run_study(settings: StudySettings) -> Path:
    """Return the path of the report. After an interruption, the same call goes on where it stopped."""
    # Planning reads the user's files, so that a bad one is refused before any work is done.
    plans = {name: _PARTS[name].experiments(settings) for name in PART_NAMES if name in settings.parts}
    report = _rebuild_report(settings.directory)
    for name, experiments in plans.items():
        try:
            findings = Findings(_origin(settings), _carry_out(name, experiments, settings))
        except KeyboardInterrupt:
            _log.warning("Interrupted in part %s. The same command goes on from here.", name)
            raise
        work_files.save(_part_file(settings.directory, name), findings)
        report = _rebuild_report(settings.directory)
        _log_verdicts(name, findings)
    if absent := [name for name in PART_NAMES if not _part_file(settings.directory, name).exists()]:
        _log.info("To add the other parts to this report, run again with --parts %s.", " ".join(absent))
    return report


def _carry_out(name: str, experiments: list[Experiment], settings: StudySettings) -> list[Chapter]:
    jobs = [job for experiment in experiments for group in experiment.jobs.values() for job in group]
    folder = settings.directory / _WORK_FOLDER / "jobs"
    with Meter(f"Part {name}", jobs) as meter:
        results = run_jobs(
            jobs, folder, workers=settings.workers, scheduler=settings.scheduler, on_done=meter.count
        )
    chapters = []
    for experiment in experiments:
        chapters += experiment.write(
            {name: [results[j.key] for j in group] for name, group in experiment.jobs.items()}
        )
    return [unjudged(chapter) for chapter in chapters] if settings.quick else chapters


def _origin(settings: StudySettings) -> str:
    size = ", quick: too few runs to quote" if settings.quick else ""
    return f"ntnfix {__version__} ({code_digest()[:8]}), seed {settings.seed}, runs {settings.runs}{size}"


def _part_file(folder: Path, name: str) -> Path:
    return folder / _WORK_FOLDER / f"{name}.json"


def _rebuild_report(folder: Path) -> Path:
    found: dict[str, Findings] = {}
    for name in PART_NAMES:
        if (saved := work_files.load(_part_file(folder, name))) is not None:
            found[name] = Findings(saved["origin"], [Chapter.from_map(each) for each in saved["chapters"]])
    return write_report(folder, found, {name: part.summary for name, part in _PARTS.items()})


def _log_verdicts(name: str, findings: Findings) -> None:
    rows = verdicts(findings.chapters)
    counts = Counter(row[-1] for _, row in rows)
    _log.info("Part %s, targets: %s.", name, ", ".join(f"{n} {verdict}" for verdict, n in counts.items()))
    for table, row in rows:
        for line in labelled(table, row) if row[-1] == MISSED else ():
            _log.info("%s", line)
