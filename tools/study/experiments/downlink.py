"""The part `downlink`: the orbit from the air, a rare SSB and beam hopping, through the whole chain."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ntnfix.ntn_core.constants import EARTH_RADIUS_M, EARTH_ROTATION_RAD_PER_S
from ntnfix.ntn_core.geometry.almanac import Almanac
from ntnfix.ntn_core.messages.records import Event, Record
from ntnfix.sim_source.draws import Draws
from ntnfix.sim_source.settings import SimSettings
from ntnfix.sim_source.world.constellation import starting_states
from ntnfix.tools.runtime.chain import run_chain
from ntnfix.tools.runtime.config import Override, informed, load_config
from ntnfix.tools.study.experiments import passes
from ntnfix.tools.study.experiments.history import History, chain_cost_s
from ntnfix.tools.study.framework.content import Chapter, Experiment, Item, Row, Table, Target, target_table
from ntnfix.tools.study.framework.jobs import Job
from ntnfix.tools.study.framework.scoring import Summary, median_of, percentile, share_percent
from ntnfix.tools.study.settings import StudySettings

_SITES = 20
_DURATION_S, _QUICK_DURATION_S = 600, 20
_LONGEST_SEARCH_S = 150
_START_RADIUS_M, _CLOCK_ERROR_S = 100e3, 1.0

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
    count = 1 if settings.quick else settings.sites or _SITES * settings.runs
    places = [passes.site(settings, number) for number in range(count)]
    duration_s = _QUICK_DURATION_S if settings.quick else _DURATION_S
    searches = {
        name: [
            Job(lock_time_s, {"name": name, "place": place}, 2 if case.with_orbits else 15)
            for place in places
        ]
        for name, case in _SEARCHES.items()
    }
    runs = {
        name: [
            Job(
                whole_pass, {"name": name, "place": place, "duration_s": duration_s}, chain_cost_s(duration_s)
            )
            for place in places
        ]
        for name in _PASSES
    }
    return [Experiment(searches, _write_searches), Experiment(runs, _write_passes)]


def rough_almanac(sim: SimSettings) -> Almanac:
    """Return the simulated orbits as a user would have them: a second late, and from up to 100 km away."""
    draws = Draws(sim.seed)
    states = starting_states(sim.constellation, draws)
    inertial_mps = states[:, 3:] + np.cross((0.0, 0.0, EARTH_ROTATION_RAD_PER_S), states[:, :3])
    area_share, turns = draws.uniform("rough position", (0, 1)).tolist()
    off_deg = math.degrees(_START_RADIUS_M * math.sqrt(area_share) / EARTH_RADIUS_M)
    lat_deg = sim.lat_deg + off_deg * math.cos(math.tau * turns)
    lon_deg = sim.lon_deg + off_deg * math.sin(math.tau * turns) / math.cos(math.radians(sim.lat_deg))
    return Almanac(states[:, :3], inertial_mps, lat_deg, lon_deg, _START_RADIUS_M, _CLOCK_ERROR_S)


def _records(
    keys: dict[str, Any], place: dict[str, Any], duration_s: float, with_orbits: bool
) -> Iterator[Record]:
    keys = {f"sim.{key}": value for key, value in place.items()} | keys
    config = informed(load_config(None, [Override(key, value, key) for key, value in keys.items()]))
    almanac = rough_almanac(config.sim) if with_orbits else None
    return run_chain(config.sim, config.rx, config.nav, duration_s, almanac)


def lock_time_s(name: str, place: dict[str, Any]) -> float:
    case = _SEARCHES[name]
    records = _records(case.keys, place, _LONGEST_SEARCH_S, case.with_orbits)
    return next((one.time_s for one in records if isinstance(one, Event) and one.code == "lock"), math.inf)


def whole_pass(name: str, place: dict[str, Any], duration_s: int) -> Summary:
    """The orbits point the search, so that every case has the same span of signal to work with."""
    history = History.of(_records(_PASSES[name], place, duration_s + 1, with_orbits=True))
    score, seen = history.score(), [one for one in history.observables if one.serving]
    summary, lock_s = score.summary(), min(history.event_times_s(["lock"]), default=math.inf)

    def median_sigma(field: str) -> float:
        return float(np.median([value for one in seen if (value := getattr(one, field))] or [math.inf]))

    return summary | {
        "lock_to_fix_s": summary["first_fix_s"] - lock_s if math.isfinite(lock_s) else math.inf,
        "fix_to_connected_s": min(history.event_times_s(["connected"]), default=math.inf)
        - min(summary["first_fix_s"], duration_s),
        "at_60_m": score.error_at_m(60),
        "ranged_percent": 100 * len(seen) / duration_s,
        "angles_percent": 100 * sum(one.elevation_deg is not None for one in seen) / duration_s,
        "range_sigma_m": median_sigma("pseudorange_sigma_m"),
        "rate_sigma_mps": median_sigma("pseudorange_rate_sigma_mps"),
        "elevation_sigma_deg": median_sigma("elevation_sigma_deg"),
    }


def _write_searches(results: Mapping[str, Sequence[float]]) -> list[Chapter]:
    targets = []
    for name, times_s in results.items():
        case = _SEARCHES[name]
        targets.append(Target(f"{name}: median", percentile(np.array(times_s), 50), "s", case.median_s))
        if math.isfinite(case.p95_s):
            targets.append(
                Target(f"{name}: 95th percentile", percentile(np.array(times_s), 95), "s", case.p95_s)
            )
    text = (
        "Signal time from a cold start to the first lock, with the analog array. With orbits, the receiver "
        f"has the constellation's, a position within {_START_RADIUS_M / 1e3:g} km and a clock that is "
        f"{_CLOCK_ERROR_S:g} s off."
    )
    return [Chapter("Searching for a rare SSB", text, [target_table("rare-search", "Time to lock", targets)])]


def _write_passes(results: Mapping[str, Sequence[Summary]]) -> list[Chapter]:
    on_air = results[_ON_AIR]
    slowest_s = max(run["lock_to_fix_s"] for run in on_air)
    targets = [Target(f"{_ON_AIR}: first fix after lock, the slowest of {len(on_air)}", slowest_s, "s", 2)]
    targets += [
        Target(f"{name}: truth inside the radius", share_percent(runs), "% of epochs", at_least=93)
        for name, runs in results.items()
    ]
    columns = {
        "lock_to_fix_s": "Lock to first fix (s)",
        "fix_to_connected_s": "Fix to connected (s)",
        "ranged_percent": "Seconds measured (%)",
        "angles_percent": "With angles (%)",
        "range_sigma_m": "Range noise (m)",
        "rate_sigma_mps": "Rate noise (m/s)",
        "elevation_sigma_deg": "Elevation noise (°)",
        "at_60_m": "Error at 60 s (m)",
        "final_m": "Error at the end (m)",
    }
    rows: list[Row] = [(name, *(median_of(runs, key) for key in columns)) for name, runs in results.items()]
    items: list[Item] = [
        target_table("downlink", "The first fix, and the radius", targets),
        Table("downlink-cost", "What each costs: medians over the sites", ("Case", *columns.values()), rows),
    ]
    text = "The same sites and skies in each case: field errors, height known, one satellite at a time."
    return [Chapter("The orbit from the air, and beam hopping", text, items)]
