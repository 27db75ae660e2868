"""The whole system through its real processes: real time, full speed, and starting up."""

import math
import os
import statistics
import tempfile
from collections.abc import Iterator
from contextlib import closing

import numpy as np

from ntnfix.ntn_core.messages.records import Fix, ReceiverStatus, Truth
from ntnfix.tools.bench.result import Result, require
from ntnfix.tools.bench.watched import Watched, watch_demo

_MEMORY_MB = 400
_NEWCOMERS_WAIT_S = 120
_HALF_EPOCH_S = 0.5  # an epoch's blocks reach this far past its time
_CHUNK_S = 0.01  # the source tells the truth at most this long after its second


def _require_honest(fix: Fix | None) -> None:
    require(fix is not None and fix.status == "fix" and fix.stage == "J3", "the demo did not end in stage J3")
    assert fix is not None and fix.error_m is not None and fix.radius95_m is not None
    require(fix.error_m < 2 * fix.radius95_m, "the demo's last fix lies outside twice its radius")


def real_time(long: bool) -> Iterator[Result]:
    yield from _streamed("real_time", 600 if long else 60)
    if long:
        yield from _streamed("neighbours", 60, "--neighbours")
        yield from _streamed("hybrid", 600, "--array", "hybrid")


def realistic(long: bool) -> Iterator[Result]:
    """What `make demo` runs."""
    flags = ("--realistic", "--height-sigma", "1", "--seed", "5")
    yield from _streamed("realistic", 600 if long else 130, *flags)
    yield from _unpaced("realistic_full_speed", 1800 if long else 600, 40, *flags)


def _streamed(name: str, duration_s: float, *flags: str) -> Iterator[Result]:
    origin_s, dropped, last = float("inf"), 0, None
    arrivals_s, cpu_s = [], []
    connected: list[Fix] = []
    for demo, now_s, record in watch_demo("--speed", 1, "--duration", duration_s, *flags):
        if isinstance(record, Truth):
            origin_s = min(origin_s, now_s - record.time_s - _CHUNK_S)
        elif isinstance(record, ReceiverStatus):
            dropped = record.dropped_samples
        elif isinstance(record, Fix) and record.status != "none" and record.time_s < duration_s - 2:
            last = record
            if record.access == "connected":
                connected.append(record)
            arrivals_s.append(now_s - record.time_s)
            cpu_s.append((now_s, demo.cpu_s()))
    _require_honest(last)
    (first_s, before), (last_s, after) = cpu_s[0], cpu_s[-1]
    cores = {role: (after[role] - before[role]) / (last_s - first_s) for role in before}
    latency_ms = 1e3 * (np.percentile(arrivals_s, 99) - origin_s - _HALF_EPOCH_S)
    yield Result(f"{name}_span", duration_s, "s")
    yield Result(f"{name}_dropped", dropped, "samples", target=0)
    yield Result(f"{name}_all_processes", sum(cores.values()), "cores", target=1)
    yield Result(f"{name}_rx", cores["rx"], "cores", target=None if flags else 0.15)
    yield Result(f"{name}_latency_p99", float(latency_ms), "ms", target=100)
    yield Result(f"{name}_memory", demo.peak_mb, "MB", target=_MEMORY_MB)
    if "--realistic" in flags:
        early = [fix for fix in connected if fix.time_s <= _NEWCOMERS_WAIT_S]
        require(bool(early), "the demo did not connect in two minutes")
        yield Result(f"{name}_connected", early[0].time_s, "s")
        error_m, radius_m = (
            math.inf if one is None else one for one in (early[-1].error_m, early[-1].radius95_m)
        )
        yield Result(f"{name}_error_at_120_s", error_m, "m", target=100)
        yield Result(f"{name}_radius_at_120_s", radius_m, "m", target=100)


def full_speed(long: bool) -> Iterator[Result]:
    return _unpaced("full_speed", 1800 if long else 600, 50)


def _unpaced(name: str, duration_s: float, target: float, *flags: str) -> Iterator[Result]:
    fixes = []
    for demo, now_s, record in watch_demo("--speed", "max", "--duration", duration_s, *flags):  # noqa: B007
        if isinstance(record, Fix) and record.status != "none":
            fixes.append((now_s, record))
    (first_s, first), (last_s, last) = fixes[0], fixes[-1]
    _require_honest(last)
    speed = (last.time_s - first.time_s) / (last_s - first_s)
    yield Result(name, speed, "x real time", target=target, higher_is_better=True)
    yield Result(f"{name}_memory", demo.peak_mb, "MB", target=_MEMORY_MB)


def _time_to_help_s() -> float:
    with closing(Watched("--help")) as command:
        return command.finish()


def _time_to_first_samples_s() -> float:
    with closing(watch_demo("--duration", 5)) as records:
        return next(
            now_s - demo.started_s for demo, now_s, record in records if isinstance(record, ReceiverStatus)
        )


def start_up() -> Iterator[Result]:
    yield Result("help", statistics.median(_time_to_help_s() for _ in range(5)), "s", target=0.3)
    _time_to_first_samples_s()  # warms the cache
    yield Result("start_demo", statistics.median(_time_to_first_samples_s() for _ in range(5)), "s", target=2)


def cold_start() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as cache:
        seen = list(watch_demo("--duration", 20, env=os.environ | {"NUMBA_CACHE_DIR": cache}))
    statuses = [(demo, now_s, record) for demo, now_s, record in seen if isinstance(record, ReceiverStatus)]
    demo, now_s, _ = statuses[0]
    require("Compiling" in demo.said, "a cold start did not say that it was compiling")
    yield Result("cold_start_demo", now_s - demo.started_s, "s", target=20)
    yield Result("cold_start_dropped", statuses[-1][2].dropped_samples, "samples", target=0)


def study() -> Iterator[Result]:
    with (
        tempfile.TemporaryDirectory() as out,
        closing(Watched("study", "--parts", "paper", "--out", out)) as command,
    ):
        yield Result("study_paper", command.finish(), "s", target=300)
