"""The part `access`: cold starts with random access, searching against waiting, and what ranges bring."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Event, Record, Truth
from ntnfix.ntn_core.nr.channels import prach
from ntnfix.sim_source.gnb.uplink.prach import PrachDetector
from ntnfix.tools.cli.flags.scenario import REALISTIC
from ntnfix.tools.runtime.chain import run_chain
from ntnfix.tools.runtime.config import Override, informed, load_config
from ntnfix.tools.study.experiments.history import History, chain_cost_s
from ntnfix.tools.study.experiments.passes import DURATION_S, site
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
from ntnfix.tools.study.framework.scoring import Summary, percentile, share_percent
from ntnfix.tools.study.settings import StudySettings

_SITES = 20
_AFTER_S = 60  # the error is taken this long after connecting
_QUICK_DURATION_S = 90
_OCCASIONS, _PREAMBLES = 20_000, 1000
_SNRS_DB = (-18, -15, -12, -9, 12)  # per resource element; the last is the budget's at 30°, at a beam's edge


class Variant(NamedTuple):
    title: str
    keys: dict[str, Any]  # of the configuration, beside those of --realistic
    whole: bool = False  # runs for DURATION_S; else it ends a minute after connecting
    knows_height: bool = True


VARIANTS = {
    "search": Variant("Searching", {}, whole=True),
    "wait": Variant("Waiting for a safe window", {"rx.access_policy": "wait"}),
    "transparent": Variant("Transparent payload", {"sim.network.payload": "transparent"}, whole=True),
    "mount": Variant("Mount 3° off", {"sim.mount.pitch_deg": 3.0, "rx.mount.pitch_deg": 0.0}),
    "oai": Variant(
        "A1, cyclic shifts, ten attempts",
        {"sim.access.format": "A1", "sim.access.zero_correlation_zone": 12, "sim.access.max_attempts": 10},
    ),
    "no-height": Variant("Height unknown", {}, whole=True, knows_height=False),
}


def experiments(settings: StudySettings) -> list[Experiment]:
    sites = settings.sites or (1 if settings.quick else _SITES * settings.runs)
    duration_s = _QUICK_DURATION_S if settings.quick else DURATION_S
    runs = {
        name: [
            Job(
                cold_access,
                {"name": name, "place": site(settings, number), "duration_s": duration_s},
                chain_cost_s(duration_s if variant.whole else 2 * _AFTER_S),
            )
            for number in range(sites)
        ]
        for name, variant in VARIANTS.items()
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


def cold_access(name: str, place: dict[str, Any], duration_s: int) -> Summary:
    variant = VARIANTS[name]
    sim = {f"sim.{key}": value for key, value in place.items() if variant.knows_height or key != "height_m"}
    keys = REALISTIC | sim | variant.keys
    config = informed(load_config(None, [Override(key, value, key) for key, value in keys.items()]))
    history, connected_s = History(), math.inf
    first: Truth | None = None  # the first after connecting, which has counted that search's preambles
    record: Record
    for record in run_chain(config.sim, config.rx, config.nav, duration_s + 1):
        history.add(record)
        if isinstance(record, Event) and record.code == EventCode.CONNECTED:
            connected_s = min(connected_s, record.time_s)
        elif isinstance(record, Truth):
            first = first or (record if record.time_s >= connected_s else None)
            if not variant.whole and record.time_s > connected_s + _AFTER_S + 2:
                break
    score, last = history.score(), history.truths[max(history.truths)]
    summary, first = score.summary(), first or last
    since = [fix.access == "connected" for fix in history.fixes if fix.time_s >= connected_s]
    return summary | {
        "connect_s": connected_s - summary["first_fix_s"] if since else math.inf,
        "preambles": first.preambles,
        "strays": first.stray_preambles,
        "later_preambles": last.preambles - first.preambles,
        "connected_share": float(np.mean(since)) if since else 0.0,
        "after_m": score.error_at_m(connected_s + _AFTER_S) if since else math.inf,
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


def _of(runs: Sequence[Summary], key: str, percent: float = 50) -> float:
    values = np.array([run[key] for run in runs], float)
    return float(np.median(values)) if percent == 50 else percentile(values, percent)


def _write(results: Mapping[str, Sequence[Summary]]) -> list[Chapter]:
    targets = []
    for name in ("search", "transparent"):
        runs, title = results[name], VARIANTS[name].title
        targets += [
            Target(f"{title}: first fix to connected, median", _of(runs, "connect_s"), "s", 5),
            Target(f"{title}: the same, 95th percentile", _of(runs, "connect_s", 95), "s", 20),
            Target(f"{title}: median error a minute later", _of(runs, "after_m"), "m", 100),
            Target(f"{title}: median error at the end", _of(runs, "final_m"), "m", 30),
            Target(f"{title}: epochs inside the radius", share_percent(runs), "%", at_least=90),
            Target(f"{title}: beyond three radii", share_percent(runs, count="far_outside"), "%", 0.5),
        ]
    columns = (
        "Case",
        "Sites",
        "First fix to connected, median, s",
        "95th percentile, s",
        "Preambles, mean",
        "Outside their occasion, mean",
        "Error a minute later, median, m",
        "95th percentile, m",
        "Error at the end, median, m",
        "Inside the radius, %",
        "Connected afterwards, % of epochs",
    )
    rows: list[list[Cell]] = [
        [
            VARIANTS[name].title,
            len(runs),
            _of(runs, "connect_s"),
            _of(runs, "connect_s", 95),
            float(np.mean([run["preambles"] for run in runs])),
            float(np.mean([run["strays"] for run in runs])),
            _of(runs, "after_m"),
            _of(runs, "after_m", 95),
            _of(runs, "final_m") if VARIANTS[name].whole else None,
            share_percent(runs),
            100 * float(np.mean([run["connected_share"] for run in runs])),
        ]
        for name, runs in results.items()
    ]
    traces = [
        plots.share_below(VARIANTS[name].title, [run["connect_s"] for run in results[name]], colour)
        for name, colour in zip(("search", "wait", "mount", "oai"), plots.PALETTE, strict=False)
    ]
    plot = plots.plot(
        traces, plots.axis("From the first fix, s", log=True), plots.axis("Connected, % of sites")
    )
    text = (
        "Cold starts of demo --realistic. Preambles and the network's first answer are IQ; Msg3 and "
        "later timing advance commands follow rules. Preambles are counted up to the first connection."
    )
    items: list[Table | Figure] = [
        target_table("access_targets", "Targets", targets),
        Table("access", "Searching against waiting", columns, rows),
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
