"""The measures of one combination over its sites, and their 95 % confidence intervals."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import binomtest

from ntnfix.tools.runtime.measures import percentiles, share

Run = dict[str, Any]  # as `RunMeasures.tally` returns it

_RESAMPLES = 1000  # puts each end of an interval within about half a percentile of its place


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


def summarise(runs: Sequence[Run]) -> dict[str, Estimate]:
    """Epochs of one run are not independent, so the intervals come from resampling whole runs."""
    pooled = _Pooled(runs)
    random = np.random.default_rng(0)
    resampled = [
        pooled.measures(np.bincount(random.integers(len(runs), size=len(runs)), minlength=len(runs)))
        for _ in range(_RESAMPLES if len(runs) > 1 else 0)
    ]
    connected = sum(math.isfinite(run["connect_s"]) for run in runs)
    # Resampling would call a share certain whenever every run connects.
    wilson = binomtest(connected, len(runs)).proportion_ci(method="wilson")
    return {"connected_share": Estimate(connected / len(runs), float(wilson.low), float(wilson.high))} | {
        name: Estimate(value, *_interval([each[name] for each in resampled]))
        for name, value in pooled.measures(np.ones(len(runs), int)).items()
    }


def _interval(values: list[float]) -> list[float]:
    kept = [value for value in values if not math.isnan(value)]
    return np.percentile(kept, (2.5, 97.5), method="inverted_cdf").tolist() if kept else [math.nan] * 2


class _Pooled:
    def __init__(self, runs: Sequence[Run]) -> None:
        self._counts = {
            name: np.array([run[name] for run in runs])
            for name in ("seconds", "fixes", "with_radius", "outside", "preambles", "stray_preambles")
        }
        self._connect_s = np.array([run["connect_s"] for run in runs])
        errors_m = np.concatenate([run["errors_m"] for run in runs])
        order = np.argsort(errors_m, kind="stable")
        self._errors_m = errors_m[order]
        self._error_counts = np.concatenate([run["error_counts"] for run in runs])[order]
        self._error_run = np.repeat(range(len(runs)), [len(run["errors_m"]) for run in runs])[order]

    def measures(self, times: np.ndarray) -> dict[str, float]:
        """Return the measures with each run counted so many times."""
        total = {name: int(counts @ times) for name, counts in self._counts.items()}
        connect_s = percentiles(self._connect_s, (50, 95), times)
        error_m = percentiles(self._errors_m, (50, 95), self._error_counts * times[self._error_run])
        return {
            "connect_median_s": connect_s[0],
            "connect_p95_s": connect_s[1],
            "preambles_mean": total["preambles"] / len(times),
            "availability": share(total["fixes"], total["seconds"]),
            "error_median_m": error_m[0],
            "error_p95_m": error_m[1],
            "outside_share": share(total["outside"], total["with_radius"]),
            "stray_preambles_mean": total["stray_preambles"] / len(times),
        }
