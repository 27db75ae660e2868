"""One run of a sweep: a cold start of the whole chain at one site."""

import gc
import math
from pathlib import Path
from typing import Any

from ntnfix.ntn_core.errors import InputError
from ntnfix.sim_source.simulator import Simulator
from ntnfix.tools.runtime.config import Config, validated, with_defaults, with_paths_from
from ntnfix.tools.runtime.measures import RunMeasures
from ntnfix.tools.runtime.simulation import almanac_file, prepared, simulated_records
from ntnfix.tools.study.framework.jobs import Job
from ntnfix.tools.study.framework.sites import numbered_site
from ntnfix.tools.sweep.cases import Case
from ntnfix.tools.sweep.summary import Run

_DURATION_S = 120.0  # unless it is set


def site_job(case: Case, number: int) -> Job:
    """A place or a height that the user has set holds at every site, which then differ in their sky alone."""
    config = with_paths_from(case.config, Path.cwd())
    site = numbered_site(config.sim.seed, number)
    if config.sim.track is not None or config.sim.motion == "aircraft" or config.nav.motion == "aircraft":
        site.pop("height_m")
    defaults: dict[str, Any] = {
        "sim": site,
        "rx": {"access": True},
        "run": {"duration_s": _DURATION_S},
    }
    config = with_defaults(config, defaults)
    tables = config.model_dump(mode="json", exclude_unset=True, include={"sim", "rx", "nav", "run"})
    tables["sim"]["seed"] = site["seed"]
    arguments = {"tables": tables, "flags": case.flags, "files": _file_stamps(config)}
    return Job(measure_run, arguments, tables["run"]["duration_s"])


def refuse_impossible(job: Job) -> None:
    """Raise what the start of a run would, such as a file that is missing or a format that the band lacks."""
    config = prepared(validated(job.arguments["tables"]), job.arguments["flags"])
    if config.sim.gnb is not None:
        raise InputError("one gNB cannot serve a sweep's runs side by side: use ntnfix demo --gnb")
    Simulator(config.sim)
    if (orbits := almanac_file(config)) is not None:
        orbits.load()


def measure_run(tables: dict[str, Any], flags: list[str], files: list[int]) -> Run:
    """A run that fails keeps what it had measured, and has no fix from then on.

    `files` only makes the job a new one when an input file has changed.
    """
    duration_s, measures, failure = tables["run"]["duration_s"], RunMeasures(), ""
    try:
        for record in simulated_records(prepared(validated(tables), flags), duration_s):
            measures.add(record)
    except Exception as error:
        failure = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    gc.collect()  # a chain holds cycles, and the heap would grow by megabytes with each run left in it
    measures.positions.seconds = max(measures.positions.seconds, math.floor(duration_s))
    return measures.tally() | {"failure": failure}


def _file_stamps(config: Config) -> list[int]:
    paths = config.sim.track, config.sim.constellation.orbits, config.run.orbits
    return [path.stat().st_mtime_ns for path in paths if path is not None and path.exists()]
