"""The jobs of the part `platforms`, and its tables."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ntnfix.ntn_core.files.textfile import read_text
from ntnfix.sim_source.world.track import load_track
from ntnfix.tools.study.experiments.history import chain_cost_s
from ntnfix.tools.study.experiments.passes import site
from ntnfix.tools.study.experiments.platforms import runs
from ntnfix.tools.study.experiments.platforms.runs import LATE_S, Keys
from ntnfix.tools.study.framework.content import Cell, Chapter, Experiment, Table, Target, target_table
from ntnfix.tools.study.framework.jobs import Job
from ntnfix.tools.study.framework.scoring import Summary, mean_of, median_of, share_percent
from ntnfix.tools.study.settings import StudySettings

_SITES, _IQ_SITES = 20, 6
_DURATION_S, _QUICK_DURATION_S = 900, 90
_FLIGHT_S = 700  # holds two turns
_SHIP: Keys = {"sim.motion": "ship"}
_SYNCHRONISED: Keys = _SHIP | {"nav.network": "synchronised"}
_VOYAGES: dict[str, tuple[str, Keys, bool]] = {  # title, keys, and whether it runs from IQ
    "ship": ("Ship, from IQ", _SHIP, True),
    "aided": ("Ship, from observables, synchronised network", _SYNCHRONISED, False),
    "unaided": ("The same without a speed log", _SYNCHRONISED | {"sim.sensors.log": False}, False),
    "airliner": ("Airliner, from IQ", {"sim.motion": "aircraft"}, True),
}


class GnssCase(NamedTuple):
    title: str
    keys: Keys
    fault: dict[str, Any] | None = None
    share: float = 0.0  # of the run that passes before the fault


_JAM, _SPOOF = {"kind": "gnss_jammed"}, {"kind": "gnss_spoofed"}
_REAL: Keys = {"sim.errors": "real"}
_GNSS_CASES = {
    "honest": GnssCase("Honest", {}),
    "honest-real": GnssCase("Honest, real errors", _REAL),
    "honest-ship": GnssCase("Honest, on a ship", _SHIP),
    "jammed": GnssCase("Jammed after ten minutes", {}, _JAM, LATE_S / _DURATION_S),
    "jammed-real": GnssCase("The same, real errors", _REAL, _JAM, LATE_S / _DURATION_S),
    "jump": GnssCase("A jump of 20 km", {}, _SPOOF | {"east_m": 20e3}, 0.5),
    "drag": GnssCase("A drag of 2 m/s", {}, _SPOOF | {"north_mps": 2.0}, 0.5),
    "offset": GnssCase("50 km off from the start", {}, _SPOOF | {"east_m": 50e3}),
    "drag-ship": GnssCase("A drag of 2 m/s, on a ship", _SHIP, _SPOOF | {"north_mps": 2.0}, 0.5),
}
_MOVES_M = {"unmoved": 0.0, "near": 3e3, "far": 100e3}

_Results = Mapping[str, Sequence[Summary]]


def experiments(settings: StudySettings) -> list[Experiment]:
    duration_s = _QUICK_DURATION_S if settings.quick else _DURATION_S
    log, sailing_s = None, duration_s
    if settings.ship is not None:
        log, sailing_s = read_text(settings.ship), min(duration_s, int(load_track(settings.ship).duration_s))

    def jobs(function: Callable[..., Summary], keys: Keys, iq_s: float, **arguments: Any) -> list[Job]:
        usual = _IQ_SITES if iq_s > runs.AFTER_CONNECTING_S else _SITES
        count = settings.sites or (1 if settings.quick else usual * settings.runs)
        places = [{f"sim.{key}": value for key, value in site(settings, n).items()} for n in range(count)]
        if keys.get("sim.motion") == "aircraft":  # whose height the navigator is not told
            places = [{key: value for key, value in place.items() if "height" not in key} for place in places]
        cost_s = chain_cost_s(iq_s) if iq_s else 1.0
        return [Job(function, {"keys": place | keys, **arguments}, cost_s) for place in places]

    voyages = {}
    for name, (_, keys, from_iq) in _VOYAGES.items():
        span_s, track = (min(duration_s, _FLIGHT_S), None) if name == "airliner" else (sailing_s, log)
        voyages[name] = jobs(
            runs.voyage, keys, span_s * from_iq, duration_s=span_s, log=track, from_iq=from_iq
        )
    voyages["access"] = jobs(runs.voyage_with_access, _SHIP, 2 * runs.AFTER_CONNECTING_S, log=log)
    witnessed = {}
    for name, case in _GNSS_CASES.items():
        fault_s = round(case.share * duration_s)
        faults = [case.fault | {"start_s": fault_s}] if case.fault else []
        keys = case.keys | {"sim.sensors.gnss": True, "sim.faults": faults}
        witnessed[name] = jobs(runs.beside_gnss, keys, 0, duration_s=duration_s, fault_s=fault_s)
    first_s = min(duration_s, LATE_S)
    restarts = {
        name: jobs(runs.restart, {}, 0, first_s=first_s, moved_m=moved_m, access=False)
        for name, moved_m in _MOVES_M.items()
    }
    restarts["access"] = jobs(runs.restart, {}, 10, first_s=first_s, moved_m=0.0, access=True)
    return [
        Experiment(voyages, lambda results: _write_voyages(results, log is not None)),
        Experiment(witnessed, _write_gnss),
        Experiment(restarts, _write_restarts),
    ]


def _honesty(results: Sequence[Summary]) -> tuple[float, float]:
    return share_percent(results), share_percent(results, count="far_outside")


def _worst(results: Sequence[Summary], key: str) -> float:
    return max(result[key] for result in results)


_HONESTY_COLUMNS = ("Inside the radius, %", "Beyond three radii, %")


def _write_voyages(results: _Results, real_log: bool) -> list[Chapter]:
    ship, airliner, access = results["ship"], results["airliner"], results["access"]
    targets = [
        Target(
            "Ship: epochs with a fix after the first minute",
            100 * mean_of(ship, "fix_share"),
            "%",
            at_least=97,
        ),
        Target("Ship: median error after ten minutes", median_of(ship, "late_m"), "m", 300),
        Target("Ship: epochs inside the radius", share_percent(ship), "%", at_least=90),
        Target("Ship, from observables: median late error", median_of(results["aided"], "late_m"), "m", 120),
        Target(
            "Ship, --realistic: median error two minutes after connecting",
            median_of(access, "after_m"),
            "m",
            100,
        ),
        Target("Airliner: epochs in lock", 100 * mean_of(airliner, "heard_share"), "%", at_least=97),
        Target("Airliner: epochs inside the radius", share_percent(airliner), "%", at_least=90),
    ]
    columns = ("Case", "Runs", "Fix, %", "Late error, median, m", "Worst run, m", "Late radius, median, m")
    rows: list[list[Cell]] = [
        [
            title,
            len(results[name]),
            100 * mean_of(results[name], "fix_share"),
            median_of(results[name], "late_m"),
            _worst(results[name], "late_m"),
            median_of(results[name], "late_radius_m"),
            *_honesty(results[name]),
        ]
        for name, (title, *_) in _VOYAGES.items()
    ]
    two_minutes = median_of(access, "after_m"), _worst(access, "after_m"), None
    title = "Ship, --realistic, two minutes after connecting"
    rows.append([title, len(access), 100 * mean_of(access, "fix_share"), *two_minutes, *_honesty(access)])
    track = "a real log" if real_log else "the built-in circuit (give a real log with --ship)"
    text = (
        f"The ship follows {track}, at a known height. The airliner flies at 250 m/s and 11 km, through two "
        "turns at 25° of bank, and its height is not known. The sensors are simulated. Late is after ten "
        "minutes."
    )
    items = [
        target_table("platform_targets", "Targets", targets),
        Table("platforms", "Under way", (*columns, *_HONESTY_COLUMNS), rows),
    ]
    return [Chapter("Ships and aircraft", text, items)]


def _write_gnss(results: _Results) -> list[Chapter]:
    targets = [Target("A jump is flagged after, at most", _worst(results["jump"], "flagged_after_s"), "s", 5)]
    rows: list[list[Cell]] = []
    for name, case in _GNSS_CASES.items():
        of_case, flagged = results[name], 100 * mean_of(results[name], "flagged_share")
        spoofed = case.fault is not None and case.fault["kind"] == _SPOOF["kind"]
        if case.fault is None:
            targets.append(Target(f"{case.title}: epochs flagged", flagged, "%", 1))
        elif spoofed:
            targets.append(Target(f"{case.title}: beyond three radii", _honesty(of_case)[1], "%", 1))
        else:
            targets.append(Target(f"{case.title}: largest error", _worst(of_case, "late_worst_m"), "m", 50))
        delays = median_of(of_case, "flagged_after_s"), _worst(of_case, "flagged_after_s")
        rows.append(
            [
                case.title,
                100 * mean_of(of_case, "agreed_share"),
                flagged,
                *(delays if spoofed else (None, None)),
                median_of(of_case, "late_m"),
                median_of(of_case, "late_radius_m"),
                *_honesty(of_case),
            ]
        )
    columns = (
        *("GNSS", "Agrees, %", "Conflicts, %", "Flagged after, median, s", "At most, s"),
        *("Error from then on, median, m", "Radius, median, m", *_HONESTY_COLUMNS),
    )
    items = [target_table("gnss_targets", "Targets", targets), Table("gnss", "Each case", columns, rows)]
    text = (
        f"From observables, at {len(results['honest'])} sites. The terminal is static unless it is on a ship."
    )
    return [Chapter("GNSS as a witness", text, items)]


def _write_restarts(results: _Results) -> list[Chapter]:
    def rejected_percent(name: str) -> float:
        return 100 * float(np.mean([result["rejected_s"] < math.inf for result in results[name]]))

    first_percent = 100 * float(np.mean([result["preambles"] == 1 for result in results["access"]]))
    targets = [
        Target("With --realistic, the first preamble connects", first_percent, "%", at_least=90),
        Target("A state from 100 km away is rejected", rejected_percent("far"), "%", at_least=100),
        Target("One from 3 km away: beyond three radii", _honesty(results["near"])[1], "%", 0.5),
    ]
    columns = ("Moved, km", "Rejected, %", "After, median, s", "Error, median, m", *_HONESTY_COLUMNS)
    rows: list[list[Cell]] = [
        [
            moved_m / 1e3,
            rejected_percent(name),
            median_of(results[name], "rejected_s") if moved_m else None,
            median_of(results[name], "median_m"),
            *_honesty(results[name]),
        ]
        for name, moved_m in _MOVES_M.items()
    ]
    text = (
        "A static terminal runs beside GNSS for ten minutes, and starts again without it. The second run has "
        "another seed, so its sky, its mount and its oscillator all differ from the stored ones."
    )
    items = [
        target_table("restart_targets", "Targets", targets),
        Table("restarts", "Restarts", columns, rows),
    ]
    return [Chapter("The warm start", text, items)]
