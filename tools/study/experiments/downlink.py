"""The part `downlink`: the orbit from the air, a rare SSB and beam hopping, through the whole chain."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ntnfix.rx.observables.epoch_fit import EPOCH_S
from ntnfix.tools.study.experiments.passes import (
    ALMANAC_CLOCK_ERROR_S,
    ALMANAC_RADIUS_M,
    at_sites,
    errors_after_m,
    waits_s,
)
from ntnfix.tools.study.framework.content import Chapter, Experiment, Item, Row, Table, Target, target_table
from ntnfix.tools.study.framework.scoring import Summary, median_of, percentile, share_percent
from ntnfix.tools.study.settings import StudySettings

_DURATION_S, _LONGEST_SEARCH_S = 600, 150

_RARE = {"sim.signal.ssb_period_ms": 160}
_HOPPING = {"sim.signal.beam_hopping_ms": 160}
_AIR = {"sim.network.ephemeris": "air"}


class _SearchCase(NamedTuple):
    keys: dict[str, Any]
    with_orbits: bool
    median_s: float
    p95_s: float = math.inf


_SEARCHES = {
    "SSB every 160 ms": _SearchCase(_RARE, False, 40, 120),
    "Beam hopping every 160 ms": _SearchCase(_HOPPING, False, 40, 120),
    "SSB every 160 ms, with orbits": _SearchCase(_RARE, True, 5),
    "Beam hopping every 160 ms, with orbits": _SearchCase(_HOPPING, True, 5),
    "SSB every 160 ms and no traffic, with orbits": _SearchCase(
        _RARE | {"sim.signal.traffic_load": 0}, True, 5
    ),
}
_MODEM, _ON_AIR = "SIB19 from a modem", "SIB19 from the air"
_PASSES: dict[str, dict[str, Any]] = {
    _MODEM: {},
    _ON_AIR: _AIR,
    "Hopping every 20 ms": _AIR | {"sim.signal.beam_hopping_ms": 20},
    "Hopping every 160 ms": _AIR | _HOPPING,
    "Hopping every 160 ms, with access": _AIR | _HOPPING | {"rx.access": True},
}


def experiments(settings: StudySettings) -> list[Experiment]:
    searches = {
        name: at_sites(
            settings, case.keys, _LONGEST_SEARCH_S, until=("lock_s", 0), with_orbits=case.with_orbits
        )
        for name, case in _SEARCHES.items()
    }
    # The orbits point the search, so that every case has the same span of signal to work with.
    runs = {name: at_sites(settings, keys, _DURATION_S, with_orbits=True) for name, keys in _PASSES.items()}
    return [Experiment(searches, _write_searches), Experiment(runs, _write_passes)]


def _write_searches(results: Mapping[str, Sequence[Summary]]) -> list[Chapter]:
    targets = []
    for name, runs in results.items():
        case, times_s = _SEARCHES[name], [run["lock_s"] for run in runs]
        targets.append(Target(f"{name}: median", percentile(times_s, 50), "s", case.median_s))
        if math.isfinite(case.p95_s):
            targets.append(Target(f"{name}: 95th percentile", percentile(times_s, 95), "s", case.p95_s))
    text = (
        "Signal time from a cold start to the first lock, with the analog array. With orbits, the receiver "
        f"has the constellation's, a position within {ALMANAC_RADIUS_M / 1e3:g} km and a clock that is "
        f"{ALMANAC_CLOCK_ERROR_S:g} s off."
    )
    return [Chapter("Searching for a rare SSB", text, [target_table("rare-search", "Time to lock", targets)])]


def _write_passes(results: Mapping[str, Sequence[Summary]]) -> list[Chapter]:
    on_air = results[_ON_AIR]
    slowest_s = max(waits_s(on_air, "lock_s", "first_fix_s")) + EPOCH_S / 2  # when its last block is in
    targets = [Target(f"{_ON_AIR}: first fix after lock, the slowest of {len(on_air)}", slowest_s, "s", 2)]
    targets += [
        Target(f"{name}: truth inside the radius", share_percent(runs), "% of epochs", at_least=93)
        for name, runs in results.items()
    ]
    medians = {
        "tracked_percent": "Seconds measured (%)",
        "angles_percent": "With angles (%)",
        "pseudorange_sigma_m": "Range noise (m)",
        "pseudorange_rate_sigma_mps": "Rate noise (m/s)",
        "elevation_sigma_deg": "Elevation noise (°)",
        "final_m": "Error at the end (m)",
    }
    rows: list[Row] = [
        (
            name,
            percentile(waits_s(runs, "lock_s", "first_fix_s"), 50),
            percentile(waits_s(runs, "first_fix_s", "connected_s"), 50),
            percentile(errors_after_m(runs, [60])[:, 0], 50),
            *(median_of(runs, key) for key in medians),
            sum(run["without_orbit"] for run in runs),
        )
        for name, runs in results.items()
    ]
    early = "Lock to first fix (s)", "Fix to connected (s)", "Error after a minute (m)"
    columns = ("Case", *early, *medians.values(), "Epochs without an orbit, in all")
    items: list[Item] = [
        target_table("downlink", "The first fix, and the radius", targets),
        Table("downlink-cost", "What each costs: medians over the sites", columns, rows),
    ]
    text = "The same sites and skies in each case: field errors, height known, one satellite at a time."
    return [Chapter("The orbit from the air, and beam hopping", text, items)]
