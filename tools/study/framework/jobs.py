"""Runs independent jobs on every core or on a Dask cluster, and keeps each result as it comes."""

import hashlib
import importlib
import json
import logging
import multiprocessing
import os
import signal
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import ntnfix
from ntnfix.ntn_core.errors import InputError
from ntnfix.tools.study.framework import work_files

_log = logging.getLogger(__name__)

_CONNECT_TIMEOUT_S = 10
_CODE_UNDER_STUDY = ("ntn_core", "sim_source", "rx", "nav", "tools.study", "tools.sweep", "tools.runtime")


@dataclass(frozen=True)
class Job:
    """A call of a module-level function. Its arguments and its result can be written as JSON."""

    function: Callable[..., Any]
    arguments: dict[str, Any] = field(default_factory=dict)
    cost_s: float = 1.0  # roughly, in CPU time: it orders the work and paces the progress bar

    @cached_property
    def key(self) -> str:
        """A name that changes with the arguments and with the code."""
        text = json.dumps([self.function.__module__, self.arguments, code_digest()], sort_keys=True)
        return f"{self.function.__name__}-{hashlib.sha256(text.encode()).hexdigest()[:20]}"


@cache
def code_digest() -> str:
    """Return a digest of the code that can change a result."""
    folders = (Path(importlib.import_module(f"ntnfix.{name}").__path__[0]) for name in _CODE_UNDER_STUDY)
    paths = (
        path
        for folder in folders
        for path in sorted(folder.rglob("*"))
        if path.suffix in (".py", ".json", ".toml")
    )
    return hashlib.sha256("".join(path.read_text(encoding="utf-8") for path in paths).encode()).hexdigest()


def seed_for(*labels: object) -> int:
    """Return a seed that follows from the labels alone, whatever else runs and in whichever order."""
    return int.from_bytes(hashlib.sha256(repr(labels).encode()).digest()[:4]) >> 1


def run_jobs(
    jobs: Sequence[Job],
    folder: Path,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    on_done: Callable[[Job], None] = lambda job: None,
) -> dict[str, Any]:
    """Return the result of each job by its key. Those already in `folder` are not run again."""
    results: dict[str, Any] = {}
    waiting = []
    for job in {job.key: job for job in jobs}.values():
        if (kept := work_files.load(folder / f"{job.key}.json")) is None:
            waiting.append(job)
        else:
            results[job.key] = kept
            on_done(job)
    if results:
        _log.info("%d jobs were finished earlier and are not run again.", len(results))
    waiting.sort(key=lambda job: -job.cost_s)
    if waiting:
        with closing(_on_cluster(waiting, scheduler) if scheduler else _on_cores(waiting, workers)) as done:
            for job, text in done:
                results[job.key] = json.loads(text)
                work_files.save(folder / f"{job.key}.json", results[job.key])
                on_done(job)
    return results


def _execute(function: Callable[..., Any], arguments: dict[str, Any]) -> str:
    # One BLAS thread: the cores are full already, and sums then add up in the same order everywhere.
    with threadpool_limits(1):
        return json.dumps(function(**arguments), default=_plain)


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else work_files.fields_of(value)


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and log nothing but the notice that kernels are being compiled."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    package, handler = logging.getLogger(ntnfix.__name__), logging.StreamHandler()
    handler.addFilter(lambda record: record.name == package.name)
    package.addHandler(handler)
    package.setLevel(logging.INFO)


def _on_cores(jobs: Sequence[Job], workers: int | None) -> Generator[tuple[Job, str], None, None]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(
        min(workers or cores, len(jobs)), multiprocessing.get_context("spawn"), _start_worker
    )
    try:
        futures = {pool.submit(_execute, job.function, job.arguments): job for job in jobs}
        for future in as_completed(futures):
            yield futures.pop(future), future.result()
    except BaseException as error:
        # A job can take many minutes, which nobody wants to sit out after Ctrl-C.
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        if isinstance(error, BrokenProcessPool):
            raise InputError(
                "a worker was killed, perhaps for memory: run again with fewer --workers"
            ) from None
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _on_cluster(jobs: Sequence[Job], address: str) -> Generator[tuple[Job, str], None, None]:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'ntnfix[cluster]'") from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(f"no Dask scheduler answers at {address}") from None
    with client:
        _check_workers(client)
        execute = _execute_if_same(code_digest())
        futures = {
            client.submit(
                execute,
                job.function.__module__,
                job.function.__name__,
                job.arguments,
                priority=job.cost_s,
                pure=False,
            ): job
            for job in jobs
        }
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                if (text := future.result()) is None:
                    worker = ", ".join(client.who_has([future])[future.key])
                    raise InputError(
                        f"the Dask worker at {worker} lacks ntnfix, or has another version of it"
                    )
                yield futures.pop(future), text
        except (distributed.KilledWorker, CancelledError):
            raise InputError("the Dask cluster lost a job or went away; run again to go on") from None


def _execute_if_same(digest: str) -> Callable[[str, str, dict[str, Any]], str | None]:
    """Return a task that gives None on a worker with other code, since workers may join at any time.

    Being nested, it travels by value, and so it runs even where ntnfix is absent or lacks the job's function.
    """

    def execute(module: str, name: str, arguments: dict[str, Any]) -> str | None:
        try:
            theirs = importlib.import_module("ntnfix.tools.study.framework.jobs")
        except ImportError:
            return None
        if theirs.code_digest() != digest:
            return None
        return theirs._execute(vars(importlib.import_module(module))[name], arguments)

    return execute


def _check_workers(client: Any) -> None:
    try:
        digests = client.run(code_digest)
    except ImportError:
        raise InputError("a Dask worker lacks ntnfix: install the same version on each") from None
    for worker, digest in digests.items():
        if digest != code_digest():
            raise InputError(f"the Dask worker at {worker} has another version of ntnfix")
    if not digests:
        _log.info("The scheduler has no worker yet; waiting for one.")
