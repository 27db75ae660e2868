"""Cold starts of the whole chain from IQ: the runs of a sweep, with the study's further measures."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from ntnfix.nav.models.aiding import Prior
from ntnfix.nav.navigator import Navigator
from ntnfix.ntn_core.constants import EARTH_RADIUS_M, EARTH_ROTATION_RAD_PER_S
from ntnfix.ntn_core.geometry.almanac import Almanac
from ntnfix.ntn_core.messages.records import Truth
from ntnfix.sim_source.draws import Draws
from ntnfix.sim_source.settings import SimSettings
from ntnfix.sim_source.world.constellation import starting_states
from ntnfix.tools.runtime.chain import run_chain
from ntnfix.tools.runtime.measures import RunMeasures
from ntnfix.tools.runtime.simulation import configured
from ntnfix.tools.study.experiments.drives import Drive, drives, median_height_m, track_file
from ntnfix.tools.study.experiments.history import History, chain_cost_s
from ntnfix.tools.study.experiments.told import BOTH
from ntnfix.tools.study.framework import plots
from ntnfix.tools.study.framework.jobs import Job, seed_for
from ntnfix.tools.study.framework.scoring import Summary, percentile
from ntnfix.tools.study.framework.sites import numbered_site
from ntnfix.tools.study.settings import StudySettings

Keys = dict[str, Any]  # of the configuration, dotted

SITES, DURATION_S, AGAIN_S = 20, 900, 60
ALMANAC_RADIUS_M, ALMANAC_CLOCK_ERROR_S = 100e3, 1.0
_QUICK_DURATION_S = 60
_DRIVE_S, _DRIVE_SEEDS = 360, 3
_SLIP_M = 1000.0
_STORED_SIGMA_M, _STORED_ERROR_DEG = 30.0, 3e-4  # about what a few minutes of ranges leave
_SIGMAS = "pseudorange_sigma_m", "pseudorange_rate_sigma_mps", "elevation_sigma_deg"


def site(settings: StudySettings, number: int) -> dict[str, Any]:
    return numbered_site(settings.seed, number)


def site_count(settings: StudySettings, usual: int) -> int:
    return settings.sites or (1 if settings.quick else usual * settings.runs)


def under(table: str, values: dict[str, Any]) -> Keys:
    return {f"{table}.{key}": value for key, value in values.items()}


def at_sites(
    settings: StudySettings, keys: Keys, duration_s: int, sites: int = SITES, **how: Any
) -> list[Job]:
    """Return a cold start at each of a sweep's sites. `how` are the other arguments of `cold_start`."""
    how["duration_s"] = min(duration_s, _QUICK_DURATION_S) if settings.quick else duration_s
    cost_s = chain_cost_s(how["until"][1] if "until" in how else how["duration_s"])
    places = (under("sim", site(settings, number)) for number in range(site_count(settings, sites)))
    return [Job(cold_start, {"keys": place | keys} | how, cost_s) for place in places]


def plain_jobs(settings: StudySettings, array: str, sites: int = SITES) -> list[Job]:
    return at_sites(settings, {"sim.array": array} | under("nav", BOTH), DURATION_S, sites)


def vehicle_jobs(settings: StudySettings, neighbours: bool) -> dict[str, list[Job]]:
    """Return the first minutes of the drawn drive, and of each real one, by name."""
    jobs = {}
    for number, (name, drive) in enumerate(list(drives(settings.tracks, settings.seed).items())[1:]):
        duration_s = _QUICK_DURATION_S + 30 if settings.quick else min(_DRIVE_S, len(drive) - 1)
        drive = drive[: duration_s + 1]
        keys = {"sim.neighbours": neighbours, "nav.height_m": median_height_m(drive)}
        seeds = (
            seed_for(settings.seed, "drive", number, n) for n in range(site_count(settings, _DRIVE_SEEDS))
        )
        runs = (
            {"keys": keys | {"sim.seed": seed}, "duration_s": duration_s, "drive": drive} for seed in seeds
        )
        jobs[name] = [Job(cold_start, run, chain_cost_s(duration_s)) for run in runs]
    return jobs


def cold_start(
    keys: Keys,
    duration_s: int,
    scenario: str | None = None,
    until: tuple[str, float] = ("lock_s", math.inf),
    stored: Prior | bool = False,
    again: bool = False,
    with_orbits: bool = False,
    drive: Drive | None = None,
) -> Summary:
    """`until` ends the run so long after a time of `RunMeasures`. `stored` gives it a correct --state.

    `again` adds a second start from the state that this run leaves, under another sky.
    """
    history, measures = History(), RunMeasures()
    with track_file(drive) as track:
        config = configured(keys | {"sim.track": track}, scenario)
        sim = config.sim
        prior = Prior(sim.lat_deg + _STORED_ERROR_DEG, sim.lon_deg, sim.height_m, _STORED_SIGMA_M)
        navigator = Navigator(config.nav, prior if stored is True else stored or None)
        almanac = rough_almanac(sim) if with_orbits else None
        # A second's fix comes half a second later.
        for record in run_chain(sim, config.rx, navigator, duration_s + 1, almanac):
            history.add(record)
            measures.add(record)
            if isinstance(record, Truth) and record.time_s >= getattr(measures, until[0]) + until[1]:
                break
    score = history.score()
    summary = measures.tally() | score.summary() | score.series() | _reception(history, measures)
    if again:
        state = navigator.state()
        # Another seed is another mount and oscillator too.
        left = state is not None and replace(state.prior(), mount_rotation_rad=None, clock_drift_mps=None)
        keys = keys | {"sim.seed": sim.seed + 1}
        summary["again"] = cold_start(keys, duration_s, scenario, (until[0], AGAIN_S + 1), left)
    return summary


def rough_almanac(sim: SimSettings) -> Almanac:
    """Return the simulated orbits as a user would have them: a second late, and from up to 100 km away."""
    draws = Draws(sim.seed)
    states = starting_states(sim.constellation, draws)
    inertial_mps = states[:, 3:] + np.cross((0.0, 0.0, EARTH_ROTATION_RAD_PER_S), states[:, :3])
    area_share, turns = draws.uniform("rough position", (0, 1)).tolist()
    off_deg = math.degrees(ALMANAC_RADIUS_M * math.sqrt(area_share) / EARTH_RADIUS_M)
    lat_deg = sim.lat_deg + off_deg * math.cos(math.tau * turns)
    lon_deg = sim.lon_deg + off_deg * math.sin(math.tau * turns) / math.cos(math.radians(sim.lat_deg))
    return Almanac(states[:, :3], inertial_mps, lat_deg, lon_deg, ALMANAC_RADIUS_M, ALMANAC_CLOCK_ERROR_S)


def _reception(history: History, measures: RunMeasures) -> Summary:
    """Shares are of the seconds since the first lock, or since connecting."""
    from_s = measures.lock_s + 1
    seen = [one for one in history.observables if one.serving and one.time_s > from_s]
    seconds = max(1, sum(fix.time_s > from_s for fix in history.fixes))
    connected = [fix.access == "connected" for fix in history.fixes if fix.time_s >= measures.connected_s]
    return {
        **{name: percentile([s for one in seen if (s := getattr(one, name))], 50) for name in _SIGMAS},
        "tracked_percent": 100 * len({one.time_s for one in seen}) / seconds,
        "angles_percent": 100 * sum(one.elevation_deg is not None for one in seen) / seconds,
        "connected_percent": 100 * sum(connected) / max(1, len(connected)),
        "without_orbit": sum(one.sat_x_m is None and one.time_s >= measures.first_fix_s for one in seen),
        "relock_s": _relock_times_s(history, measures.first_fix_s),
        "slipped_epochs": sum(abs(error_m) > _SLIP_M for error_m in history.range_errors_m()),
        "serving_blocks": _serving_blocks(history),
    }


def _relock_times_s(history: History, first_fix_s: float) -> list[float]:
    since_s = {s.serving_since_s for truth in history.truths.values() for s in truth.satellites if s.serving}
    last_s = max(history.truths, default=0) - 2
    handovers_s = sorted(time_s for time_s in since_s if time_s is not None and first_fix_s < time_s < last_s)
    return [min(history.event_times_s(["handover", "lock"], t), default=math.inf) - t for t in handovers_s]


def _serving_blocks(history: History) -> tuple[int, int]:
    """Return how many of the serving cells' blocks were received, and how many were sent."""
    cells = (cell for status in history.statuses for cell in status.cells if cell.serving)
    steps = [(b.blocks - a.blocks, b.blocks_due - a.blocks_due) for a, b in pairwise(cells) if a.pci == b.pci]
    return sum(got for got, due in steps if due > 0), sum(due for _, due in steps if due > 0)


def waits_s(runs: Sequence[Summary], start: str, end: str) -> list[float]:
    """Return how long each run took from one of its times to another."""
    return [run[end] - run[start] if math.isfinite(run[end]) else math.inf for run in runs]


def errors_after_m(
    runs: Sequence[Summary], elapsed_s: Sequence[float], start: str = "first_fix_s"
) -> np.ndarray:
    """Return the error of each run (rows) so long after one of its times, or at its end if that is sooner."""
    errors_m = np.full((len(runs), len(elapsed_s)), math.inf)
    for row, run in enumerate(runs):
        if math.isfinite(run[start]):
            latest = np.searchsorted(run["time_s"], run[start] + np.array(elapsed_s), "right") - 1
            errors_m[row] = np.take(run["error_m"], latest)
    return errors_m


def median_error_trace(name: str, runs: Sequence[Summary], colour: str, dash: str = "solid") -> plots.Trace:
    longest_s = np.median([max(run["time_s"], default=0) - run["first_fix_s"] for run in runs])
    elapsed_s = np.unique(np.geomspace(1, max(2, longest_s), 60).round()).tolist()
    return plots.line(name, elapsed_s, np.median(errors_after_m(runs, elapsed_s), axis=0), colour, dash)


def later_error_m(runs: Sequence[Summary], after_s: float = 60) -> float:
    """Return the median error of all the fixes that come this long after the first."""
    later = [np.compress(np.greater(r["time_s"], r["first_fix_s"] + after_s), r["error_m"]) for r in runs]
    return float(np.median(np.concatenate(later))) if any(map(len, later)) else math.inf
