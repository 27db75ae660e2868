"""The part `access`: how soon a cold terminal connects, and when it must not."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ntnfix.nav.models.aiding import Prior
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Event, Fix, Truth
from ntnfix.ntn_core.nr.channels import prach
from ntnfix.sim_source.gnb.uplink.prach import PrachDetector
from ntnfix.tools.runtime.chain import run_chain
from ntnfix.tools.runtime.config import Config, Override, informed, load_config
from ntnfix.tools.study.experiments.passes import site
from ntnfix.tools.study.framework import plots
from ntnfix.tools.study.framework.content import (
    Cell,
    Chapter,
    Experiment,
    Figure,
    Table,
    Target,
    target_table,
)
from ntnfix.tools.study.framework.jobs import Job, seed_for
from ntnfix.tools.study.framework.scoring import Summary, percentile
from ntnfix.tools.study.settings import StudySettings

SITES = 20
_PATIENCE_S, _REFUSED_S = 180, 6
_STORED_SIGMA_M, _STORED_ERROR_DEG = 30.0, 3e-4  # about what a few minutes of ranges leave
_OCCASIONS, _PREAMBLES = 20_000, 1000
_SNRS_DB = (-18, -15, -12, -9, 12)  # per resource element; the last is the budget's at 30°, at a beam's edge


class Case(NamedTuple):
    title: str
    keys: dict[str, Any]  # of the configuration, beside the scenario's
    scenario: str = "ka-leo-1200"
    median_s: float | None = None  # the target, from the lock
    stored: bool = False  # it starts from a correct --state
    cause: str | None = None  # it must not connect, and must say this


_DISH, _CENTRE, _HANDHELD = (
    {"sim.array": "dish"},
    {"sim.network.reference_location": True},
    "s-leo-600-handheld",
)
_OAI = {"sim.access.format": "A1", "sim.access.zero_correlation_zone": 12, "sim.access.max_attempts": 10}
CASES = {
    "array": Case("Array", {}, median_s=5),
    "transparent": Case("Array, transparent payload", {"sim.network.payload": "transparent"}, median_s=5),
    "mount": Case("Array, mount 3° off", {"sim.mount.pitch_deg": 3.0, "rx.mount.pitch_deg": 0.0}),
    "oai": Case("Array, A1 with cyclic shifts", _OAI),
    "collisions": Case("Array, half the preambles collide", {"sim.access.collisions": 0.5}),
    "dish": Case("Dish", _DISH, median_s=60),
    "dish-centre": Case("Dish, the cell's centre broadcast", _DISH | _CENTRE, median_s=15),
    "dish-state": Case("Dish, from --state", _DISH, median_s=5, stored=True),
    "handheld": Case("Handheld", {}, _HANDHELD, 60),
    "handheld-centre": Case("Handheld, the cell's centre broadcast", _CENTRE, _HANDHELD, 15),
    "handheld-state": Case("Handheld, from --state", {}, _HANDHELD, 5, stored=True),
    "short": Case("K_offset of 6 ms", {"sim.access.k_offset_ms": 6}, cause="K_offset"),
    "barred": Case("A barred cell", {"sim.access.barred": True}, cause="cellBarredNTN"),
}


def experiments(settings: StudySettings) -> list[Experiment]:
    runs = {
        name: [
            Job(cold_access, {"name": name, "place": site(settings, number)}, 3.0)
            for number in range(site_count(settings))
        ]
        for name in CASES
    }
    share = 0.02 if settings.quick else 1.0
    trials = [(None, _OCCASIONS), *((snr_db, _PREAMBLES) for snr_db in _SNRS_DB)]
    detector = [
        Job(
            detect, {"snr_db": snr_db, "count": round(share * count), "seed": seed_for(settings.seed, snr_db)}
        )
        for snr_db, count in trials
    ]
    return [Experiment(runs, _write), Experiment({"detector": detector}, _write_detector)]


def site_count(settings: StudySettings) -> int:
    return settings.sites or (1 if settings.quick else SITES * settings.runs)


def configured(scenario: str, place: Mapping[str, Any], keys: Mapping[str, Any]) -> Config:
    every = {f"sim.{key}": value for key, value in place.items()} | dict(keys)
    return informed(load_config(None, [Override(key, value, key) for key, value in every.items()], scenario))


def cold_access(name: str, place: dict[str, Any]) -> Summary:
    """Run until the first truth after connecting, which has counted that search's preambles."""
    case = CASES[name]
    config = configured(case.scenario, place, case.keys)
    where = config.sim.lat_deg + _STORED_ERROR_DEG, config.sim.lon_deg, config.sim.height_m
    stored = Prior(*where, _STORED_SIGMA_M) if case.stored else None
    lock_s = fix_s = connected_s = math.inf
    told, truth = False, None
    refused_s = _REFUSED_S if case.cause else math.inf  # counted from the lock
    for record in run_chain(config.sim, config.rx, config.nav, _PATIENCE_S, stored=stored):
        if isinstance(record, Event):
            lock_s = min(lock_s, record.time_s if record.code == EventCode.LOCK else math.inf)
            connected_s = min(connected_s, record.time_s if record.code == EventCode.CONNECTED else math.inf)
            told |= record.warning and case.cause is not None and case.cause in record.text
        elif isinstance(record, Fix) and record.status != "none":
            fix_s = min(fix_s, record.time_s)
        elif isinstance(record, Truth) and (truth := record).time_s >= min(connected_s, lock_s + refused_s):
            break
    assert truth is not None
    connected = connected_s < math.inf
    return {
        "from_lock_s": connected_s - lock_s if connected else math.inf,
        "from_fix_s": connected_s - fix_s if connected else math.inf,
        "preambles": truth.preambles,
        "strays": truth.stray_preambles,
        "told": told,
    }


def detect(snr_db: float | None, count: int, seed: int) -> Summary:
    """Return how many C2 occasions gave exactly what was sent: one preamble at this SNR, or nothing."""
    random, preambles = np.random.default_rng(seed), prach.PreambleSet(prach.SHORT_LENGTH, 0, 0)
    shape = prach.Shape(prach.SHORT_LENGTH, 120e3, 1 / 120e3, 4, 0.0)
    detector, rate_hz = PrachDetector(preambles), prach.baseband_rate_hz(shape)
    size, right = round(shape.duration_s * rate_hz), 0
    for _ in range(count):
        samples = random.normal(scale=math.sqrt(0.5), size=2 * size).view(complex)
        index, delay_s = int(random.integers(prach.PREAMBLES_PER_OCCASION)), random.uniform(0.1e-6, 8.2e-6)
        if snr_db is not None:
            amplitude = math.sqrt(10 ** (snr_db / 10) * shape.length * shape.scs_hz / rate_hz)
            samples += amplitude * prach.waveform(preambles.preamble(index, shape), rate_hz, size, delay_s)
        found = detector.detect(samples, rate_hz, shape)
        hit = bool(found) and found[0].preamble_index == index and abs(found[0].delay_s - delay_s) < 65e-9
        right += not found if snr_db is None else hit
    return {"snr_db": snr_db, "count": count, "right": right}


def quantile_of(runs: Sequence[Summary], key: str, percent: float = 50) -> float:
    values = np.array([run[key] for run in runs], float)
    return float(np.median(values)) if percent == 50 else percentile(values, percent)


def _write(results: Mapping[str, Sequence[Summary]]) -> list[Chapter]:
    targets = []
    rows: list[list[Cell]] = []
    for name, runs in results.items():
        case, connected = CASES[name], sum(run["from_lock_s"] < math.inf for run in runs)
        if case.cause is not None:
            silent = [run["told"] and not run["preambles"] for run in runs]
            targets.append(
                Target(
                    f"{case.title}: sends nothing, and says why",
                    100 * float(np.mean(silent)),
                    "%",
                    at_least=100,
                )
            )
            continue
        if case.median_s is not None:
            targets.append(
                Target(
                    f"{case.title}: lock to connected, median",
                    quantile_of(runs, "from_lock_s"),
                    "s",
                    case.median_s,
                )
            )
        if name in ("array", "transparent"):
            targets += [
                Target(
                    f"{case.title}: first fix to connected, median", quantile_of(runs, "from_fix_s"), "s", 5
                ),
                Target(
                    f"{case.title}: the same, 95th percentile", quantile_of(runs, "from_fix_s", 95), "s", 20
                ),
            ]
        means = (float(np.mean([run[key] for run in runs])) for key in ("preambles", "strays"))
        times_s = quantile_of(runs, "from_lock_s"), quantile_of(runs, "from_lock_s", 95)
        rows.append([case.title, len(runs), connected, *times_s, *means])
    columns = (
        "Case",
        "Sites",
        f"Connected in {_PATIENCE_S} s",
        "Lock to connected, median, s",
        "95th percentile, s",
        "Preambles, mean",
        "Outside their occasion, mean",
    )
    traces = [
        plots.share_below(CASES[name].title, [run["from_lock_s"] for run in results[name]], colour)
        for name, colour in zip(("array", "dish", "dish-centre", "handheld"), plots.PALETTE, strict=False)
    ]
    plot = plots.plot(traces, plots.axis("From the lock, s", log=True), plots.axis("Connected, % of sites"))
    text = (
        "Cold starts against the simulated gNB, with every step as IQ. The array and the dish have the "
        "scenario ka-leo-1200, and the handheld terminal s-leo-600-handheld."
    )
    items: list[Table | Figure] = [
        target_table("access_targets", "Targets", targets),
        Table("access", "Time to connect", columns, rows),
        Figure("Time to connect", plot),
    ]
    return [Chapter("Random access", text, items)]


def _write_detector(results: Mapping[str, Sequence[Summary]]) -> list[Chapter]:
    empty, *sent = results["detector"]
    shares = [100 * one["right"] / one["count"] for one in sent]
    targets = [
        Target(
            f"False alarms in {empty['count']} empty occasions",
            100 - 100 * empty["right"] / empty["count"],
            "%",
            0.1,
        ),
        Target(f"Detected at the link budget's {sent[-1]['snr_db']} dB", shares[-1], "%", at_least=99),
    ]
    rows = [(one["snr_db"], one["count"], share) for one, share in zip(sent, shares, strict=True)]
    columns = ("SNR per resource element, dB", "Preambles", "Right index and delay, %")
    items = [target_table("prach_targets", "Targets", targets), Table("prach", "Detection", columns, rows)]
    return [Chapter("The gNB's preamble detector", "Format C2 with 64 roots, in white noise.", items)]
