"""The part `access`: how soon a cold terminal connects, and when it must not."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ntnfix.ntn_core.nr.channels import prach
from ntnfix.sim_source.gnb.uplink.prach import PrachDetector
from ntnfix.tools.study.experiments.access_limit import least_times
from ntnfix.tools.study.experiments.passes import Keys, at_sites, waits_s
from ntnfix.tools.study.framework import plots
from ntnfix.tools.study.framework.content import (
    Chapter,
    Experiment,
    Figure,
    Item,
    Row,
    Table,
    Target,
    target_table,
)
from ntnfix.tools.study.framework.jobs import Job, seed_for
from ntnfix.tools.study.framework.scoring import Summary, median_of, percentile
from ntnfix.tools.study.settings import StudySettings
from ntnfix.tools.sweep.report import ACCESS_MEASURES, titles, with_intervals
from ntnfix.tools.sweep.summary import summarise

_PATIENCE_S, _REFUSED_S = 180, 6
_OCCASIONS, _PREAMBLES = 20_000, 1000
_SNRS_DB = (-18, -15, -12, -9, 12)  # per resource element; the last is the budget's at 30°, at a beam's edge


class Case(NamedTuple):
    title: str
    keys: Keys  # beside the scenario's
    scenario: str = "ka-leo-1200"
    median_s: float | None = None  # the target, from the lock
    stored: bool = False  # it starts from a correct --state
    cause: str | None = None  # it must not connect, and must say this


_DISH, _CENTRE = {"sim.array": "dish"}, {"sim.network.reference_location": True}
_HANDHELD = "s-leo-600-handheld"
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
    runs = {name: case_jobs(settings, case) for name, case in CASES.items()}
    limits = {
        name: [
            Job(least_times, {"keys": job.arguments["keys"], "scenario": CASES[name].scenario})
            for job in runs[name]
        ]
        for name in ("dish", "handheld")
    }
    share = 0.02 if settings.quick else 1.0
    trials = [(None, _OCCASIONS), *((snr_db, _PREAMBLES) for snr_db in _SNRS_DB)]
    detector = [
        Job(
            detect, {"snr_db": snr_db, "count": round(share * count), "seed": seed_for(settings.seed, snr_db)}
        )
        for snr_db, count in trials
    ]
    return [
        Experiment(runs, _write),
        Experiment(limits, _write_limits),
        Experiment({"detector": detector}, _write_detector),
    ]


def case_jobs(settings: StudySettings, case: Case) -> list[Job]:
    until = ("lock_s", _REFUSED_S) if case.cause else ("connected_s", 0)
    return at_sites(settings, case.keys, _PATIENCE_S, scenario=case.scenario, until=until, stored=case.stored)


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


def _targets(name: str, runs: Sequence[Summary]) -> list[Target]:
    title, *_, median_s, _, cause = CASES[name]
    if cause is not None:
        silent = [not run["preambles"] and cause in " ".join(run["warnings"].values()) for run in runs]
        return [
            Target(f"{title}: sends nothing, and says why", 100 * sum(silent) / len(runs), "%", at_least=100)
        ]
    if median_s is None:
        return []
    targets = [Target(f"{title}: lock to connected, median", median_of(runs, "connect_s"), "s", median_s)]
    if name in ("array", "transparent"):
        from_fix_s = waits_s(runs, "first_fix_s", "connected_s")
        targets.append(Target(f"{title}: first fix to connected, median", percentile(from_fix_s, 50), "s", 5))
        targets.append(Target(f"{title}: the same, 95th percentile", percentile(from_fix_s, 95), "s", 20))
    return targets


def _write(results: Mapping[str, Sequence[Summary]]) -> list[Chapter]:
    targets = [target for name, runs in results.items() for target in _targets(name, runs)]
    rows: list[Row] = [
        (CASES[name].title, len(runs), *with_intervals(summarise(runs), ACCESS_MEASURES))
        for name, runs in results.items()
        if CASES[name].cause is None
    ]
    traces = [
        plots.share_below(CASES[name].title, [run["connect_s"] for run in results[name]], colour)
        for name, colour in zip(("array", "dish", "dish-centre", "handheld"), plots.PALETTE, strict=False)
    ]
    plot = plots.plot(traces, plots.axis("From the lock, s", log=True), plots.axis("Connected, % of sites"))
    text = (
        "Cold starts against the simulated gNB, with every step as IQ. The array and the dish have the "
        "scenario ka-leo-1200, and the handheld terminal s-leo-600-handheld."
    )
    items: list[Item] = [
        target_table("access_targets", "Targets", targets),
        Table(
            "access",
            f"Within {_PATIENCE_S} s, with 95 % intervals",
            ("Case", "Sites", *titles(ACCESS_MEASURES)),
            rows,
        ),
        Figure("Time to connect", plot),
    ]
    return [Chapter("Random access", text, items)]


def _write_limits(results: Mapping[str, Sequence[Summary]]) -> list[Chapter]:
    columns = {
        "early_bound_us": "The advance's 95 % bound after 2 s, µs",
        "late_bound_us": "After 30 s, µs",
        "soonest_s": "Lock to connected, with any number of preambles, s",
        "one_round_s": "If preambleTransMax of them must cover that bound, s",
    }
    rows: list[Row] = [
        (CASES[name].title, *(median_of(runs, key) for key in columns)) for name, runs in results.items()
    ]
    table = Table("access_limits", "Medians over the same sites", ("Case", *columns.values()), rows)
    text = "A Cramér–Rao bound on the range from the Doppler shift's course, against the cell's pace."
    return [Chapter("The least time to connect without an array", text, [table])]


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
