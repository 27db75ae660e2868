"""One row of the benchmark table, and how a kernel is timed."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Result:
    name: str
    value: float
    unit: str
    baseline: float | None = None  # the plain NumPy/SciPy version, in the same unit
    target: float | None = None
    higher_is_better: bool = False

    @property
    def met(self) -> bool | None:
        if self.target is None:
            return None
        return self.value >= self.target if self.higher_is_better else self.value <= self.target


class WrongResultError(RuntimeError):
    """What was timed gave a wrong answer, so its time means nothing."""


def require(condition: object, what: str) -> None:
    if not condition:
        raise WrongResultError(what)


def cpu_time_s(work: Callable[[], object], repeats: int = 15) -> float:
    """Return the median CPU time of a call, all threads together, after one call to warm up."""
    work()
    times_s = []
    for _ in range(repeats):
        before_s = time.process_time()
        work()
        times_s.append(time.process_time() - before_s)
    return statistics.median(times_s)
