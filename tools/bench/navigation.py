"""The navigator's time for one epoch, from its observables to its fix."""

import copy
import statistics
import time
from collections.abc import Iterator, Sequence
from itertools import islice

from ntnfix.nav.estimators.reference import ReferenceJ3
from ntnfix.nav.settings import NavSettings
from ntnfix.nav.solver import Solver, warm_up
from ntnfix.ntn_core.geometry.geodesy import horizontal_distance_m
from ntnfix.ntn_core.messages.records import Epoch, Fix, Truth
from ntnfix.sim_source.observables import simulate_observables
from ntnfix.sim_source.settings import SimSettings
from ntnfix.tools.bench.result import Result, cpu_time_s, require

_HOUR_S = 3600
_J3_EPOCHS = 600
_ROUNDS = 7


def run() -> Iterator[Result]:
    yield _j3()
    first_us, tenth_us = _full_us(SimSettings(), _HOUR_S, (0, 9))
    yield Result("full_epoch_first_hour", first_us, "µs", target=1000.0)
    yield Result("full_epoch_tenth_hour", tenth_us, "µs", target=1000.0)
    yield Result("full_epoch_tenth_over_first", tenth_us / first_us, "ratio", target=1.0)
    (crowded_us,) = _full_us(SimSettings(neighbours=True), 600, (0,))
    yield Result("full_epoch_with_neighbours", crowded_us, "µs", target=1000.0)


def _navigate(navigator: Solver, epochs: Sequence[tuple[Epoch, Truth]]) -> list[Fix]:
    return [navigator.update(epoch.time_s, epoch.observables) for epoch, _ in epochs]


def _distance_m(fix: Fix, lat_deg: float, lon_deg: float) -> float:
    require(fix.status == "fix", "the navigator gave no fix")
    return horizontal_distance_m(fix.lat_deg or 0.0, fix.lon_deg or 0.0, lat_deg, lon_deg)


def _j3() -> Result:
    settings = NavSettings(estimator="j3", errors="paper", height_m=0.0)
    epochs = list(simulate_observables(SimSettings(errors="paper"), _J3_EPOCHS))

    def plainly() -> tuple[float, float]:
        reference = ReferenceJ3(0.0)
        return [reference.update(epoch.observables[0]) for epoch, _ in epochs][-1]

    fix = _navigate(Solver(settings), epochs)[-1]
    require(_distance_m(fix, *plainly()) < 100.0, "j3 differs from its reference")
    fast_s, plain_s = (
        cpu_time_s(lambda: _navigate(Solver(settings), epochs)),
        cpu_time_s(plainly, repeats=1),
    )
    return Result("j3_update", 1e6 * fast_s / _J3_EPOCHS, "µs", 1e6 * plain_s / _J3_EPOCHS, target=50.0)


def _full_us(sim: SimSettings, span_s: int, spans: tuple[int, ...]) -> list[float]:
    """Return the mean time of an epoch in these spans of one run, every replay included."""
    settings = NavSettings(height_m=sim.height_m)
    warm_up(settings)
    navigator, simulated = Solver(settings), simulate_observables(sim, span_s * (spans[-1] + 1))
    starts = []
    for span in range(spans[-1] + 1):
        epochs = list(islice(simulated, span_s))
        if span in spans:
            starts.append((copy.deepcopy(navigator), epochs))
        fixes = _navigate(navigator, epochs)
        errors_m = [_distance_m(fix, sim.lat_deg, sim.lon_deg) for fix in fixes[-100:] if fix.status == "fix"]
        require(errors_m and statistics.median(errors_m) < 50.0, "full is more than 50 m off")
    # The spans take turns, so that a change in the host's speed is not taken for one in the navigator's.
    rounds_s = [[_time_s(copy.deepcopy(start), epochs) for start, epochs in starts] for _ in range(_ROUNDS)]
    return [1e6 * statistics.median(times_s) / span_s for times_s in zip(*rounds_s, strict=True)]


def _time_s(navigator: Solver, epochs: Sequence[tuple[Epoch, Truth]]) -> float:
    before_s = time.process_time()
    _navigate(navigator, epochs)
    return time.process_time() - before_s
