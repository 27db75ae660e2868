"""The navigator's time for one epoch, from its observables to its fix."""

import statistics
import time
from collections.abc import Iterator, Sequence
from itertools import islice

from ntnfix.nav.navigator import Navigator, warm_up
from ntnfix.nav.reference import ReferenceJ3
from ntnfix.nav.settings import NavSettings
from ntnfix.ntn_core.geodesy import horizontal_distance_m
from ntnfix.ntn_core.records import Epoch, Fix, Truth
from ntnfix.sim_source.observables import simulate_observables
from ntnfix.sim_source.settings import SimSettings
from ntnfix.tools.bench.result import Result, cpu_time_s, require

_HOUR_S = 3600
_J3_EPOCHS = 600


def run() -> Iterator[Result]:
    yield _j3()
    hours_us = _full_us(SimSettings(), _HOUR_S, 10)
    yield Result("full epoch, first hour", hours_us[0], "µs", target=1000.0)
    yield Result("full epoch, tenth hour", hours_us[-1], "µs", target=1000.0)
    yield Result(
        "full epoch, with neighbours", _full_us(SimSettings(neighbours=True), 600, 1)[0], "µs", target=1000.0
    )


def _navigate(navigator: Navigator, epochs: Sequence[tuple[Epoch, Truth]]) -> list[Fix]:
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

    fix = _navigate(Navigator(settings), epochs)[-1]
    require(_distance_m(fix, *plainly()) < 100.0, "j3 differs from its reference")
    fast_s, plain_s = (
        cpu_time_s(lambda: _navigate(Navigator(settings), epochs)),
        cpu_time_s(plainly, repeats=1),
    )
    return Result("j3 update", 1e6 * fast_s / _J3_EPOCHS, "µs", 1e6 * plain_s / _J3_EPOCHS, target=50.0)


def _full_us(sim: SimSettings, span_s: int, spans: int) -> list[float]:
    """Return the mean time of an epoch in each span of one run, every replay included."""
    settings = NavSettings(height_m=sim.height_m)
    warm_up(settings)
    navigator, simulated, means_us = Navigator(settings), simulate_observables(sim, span_s * spans), []
    for _ in range(spans):
        epochs = list(islice(simulated, span_s))
        before_s = time.process_time()
        fixes = _navigate(navigator, epochs)
        means_us.append(1e6 * (time.process_time() - before_s) / span_s)
        errors_m = [_distance_m(fix, sim.lat_deg, sim.lon_deg) for fix in fixes[-100:] if fix.status == "fix"]
        require(errors_m and statistics.median(errors_m) < 50.0, "full is more than 50 m off")
    return means_us
