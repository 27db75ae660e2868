"""The part `curves`: detection, tracking and system information against the SNR, beside their bounds."""

from typing import Any

import numpy as np

from ntnfix.sim_source.scenario import simulate_links
from ntnfix.sim_source.settings import SimSettings
from ntnfix.tools.study.experiments import weak_cell
from ntnfix.tools.study.experiments.detection import detection_bound, detection_rate
from ntnfix.tools.study.experiments.tracking import tracking_noise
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
from ntnfix.tools.study.settings import StudySettings

_SNR_AXIS = "SNR per resource element (dB)"

# By the length of the search in ms: the SNRs tried, the target's last, and the trials of each.
_SEARCHES = {20: ((-12, -11, -10, -9, -8, -7, -6), 100), 160: ((-15, -14, -13, -12, -11, -10), 25)}
_SEARCH_COST = 2  # CPU seconds for each second searched

_NOMINAL_SNR_DB, _WEAKEST_SNR_DB = 2, -15
_NOISE_SNRS_DB = (_WEAKEST_SNR_DB, -10, -4, _NOMINAL_SNR_DB, 8)
_LOCK_SNRS_DB = (-21, -19, -17, _WEAKEST_SNR_DB)
_LOCK_S = 10  # short, because a receiver that has lost its lock searches, which is slow
_STABLE, _TCXO, _SYNC_ONLY, _HYBRID = "Stable clock", "Low-grade TCXO", "PSS and SSS alone", "Hybrid array"
_RECEIVERS: dict[str, dict[str, str]] = {
    _STABLE: {},
    _TCXO: {"clock": "tcxo"},
    _SYNC_ONLY: {"pilot": "pss_sss"},
    _HYBRID: {"array": "hybrid"},
}
_TICKS = [digit / 10**power for power in range(6) for digit in (1, 3)]
_TRACKING_COST = 0.015
_LONGEST_PASS_S = 600
_CANDIDATE_PASSES = 8


def experiments(settings: StudySettings) -> list[Experiment]:
    return [_detection(settings), _tracking(settings), weak_cell.experiment(settings)]


def _detection(settings: StudySettings) -> Experiment:
    jobs = {}
    for length_ms, (snrs_db, trials) in _SEARCHES.items():
        search = {"duration_s": length_ms / 1e3, "trials": 1 if settings.quick else trials}
        points = [
            search | {"snr_db": snr_db, "seed": seed_for(settings.seed, "detection", snr_db, run)}
            for snr_db in snrs_db
            for run in range(settings.runs)
        ]
        cost_s = _SEARCH_COST * search["duration_s"] * search["trials"]
        jobs[f"{length_ms} ms"] = [Job(detection_rate, point, cost_s) for point in points]
    return Experiment(jobs, _detection_chapters)


def _detection_chapters(results: dict[str, list[Any]]) -> list[Chapter]:
    targets, traces = [], []
    rows: list[Row] = []
    for (length_ms, (snrs_db, _)), colour in zip(_SEARCHES.items(), plots.PALETTE, strict=False):
        name = f"{length_ms} ms"
        found = 100 * np.reshape(results[name], (len(snrs_db), -1)).mean(axis=1)
        reference = "none; 77 at +4 dB" if length_ms == min(_SEARCHES) else ""
        targets.append(
            Target(f"Found in {name} at {snrs_db[-1]} dB", found[-1], "%", at_least=90, reference=reference)
        )
        fine_db = np.arange(snrs_db[0] - 8, snrs_db[-1] + 0.1, 0.5)
        bound = [100 * detection_bound(snr_db, length_ms / 1e3) for snr_db in fine_db]
        traces += [
            plots.line(name, snrs_db, found, colour, dots=True),
            plots.line("its bound", fine_db, bound, colour, "dot"),
        ]
        rows += [
            (length_ms, s, f, 100 * detection_bound(s, length_ms / 1e3))
            for s, f in zip(snrs_db, found, strict=True)
        ]
    plot = plots.plot(traces, plots.axis(_SNR_AXIS), plots.axis("Right cell and CRC (%)", range=[-2, 102]))
    items: list[Item] = [
        target_table("detection", "Sensitivity", targets, reference="srsRAN 4G"),
        Figure("Blind search", plot, "The bound is that of an ideal receiver of the whole block.", per_row=1),
        Table(
            "detection-curves",
            "The curves",
            ("search_ms", "snr_db", "found_percent", "bound_percent"),
            rows,
            shown=False,
        ),
    ]
    return [
        Chapter(
            "Detection", "One block in each 20 ms, at an unknown time and anywhere within ±480 kHz.", items
        )
    ]


def _long_pass(settings: StudySettings) -> tuple[int, int]:
    """Return how long the first satellite serves, and the seed: that of the longest of a few."""
    seeds = [seed_for(settings.seed, "pass", number) for number in range(_CANDIDATE_PASSES)]
    pcis = [
        simulate_links(SimSettings.model_validate({"seed": seed}), _LONGEST_PASS_S)["pci"] for seed in seeds
    ]
    return max((int(np.sum(each == each[0])), seed) for each, seed in zip(pcis, seeds, strict=True))


def _tracking(settings: StudySettings) -> Experiment:
    pass_s, seed = _long_pass(settings)
    pass_s, noise_s = (2, 2) if settings.quick else (pass_s, 60)

    def job(snr_db: int, duration_s: int, receiver: str) -> Job:
        arguments = {"snr_db": snr_db, "duration_s": duration_s, "seed": seed, **_RECEIVERS[receiver]}
        return Job(tracking_noise, arguments, _TRACKING_COST * duration_s)

    # The targets' points get a whole pass: the RMS of 60 epochs is itself uncertain by a tenth.
    durations_s = {snr_db: pass_s if snr_db == _NOMINAL_SNR_DB else noise_s for snr_db in _NOISE_SNRS_DB}
    jobs = {name: [job(*point, name) for point in durations_s.items()] for name in _RECEIVERS}
    jobs["lock"] = [job(snr_db, min(_LOCK_S, pass_s), _TCXO) for snr_db in _LOCK_SNRS_DB]
    jobs["pass"] = [job(_WEAKEST_SNR_DB, pass_s, _TCXO)]
    return Experiment(jobs, lambda results: [_tracking_chapter(results, pass_s)])


def _tracking_chapter(results: dict[str, list[Any]], pass_s: int) -> Chapter:
    def target(label: str, receiver: str, key: str, unit: str, most: float, reference: str) -> Target:
        value = results[receiver][_NOISE_SNRS_DB.index(_NOMINAL_SNR_DB)][key]
        name = f"{label} at {_NOMINAL_SNR_DB} dB, {receiver[0].lower()}{receiver[1:]}"
        return Target(name, np.inf if value is None else value, unit, most, reference=reference)

    locked = [100 * point["lock_share"] for point in results["lock"]]
    targets = [
        Target(
            f"Lock over a pass of {pass_s} s at {_WEAKEST_SNR_DB} dB, low-grade TCXO",
            100 * results["pass"][0]["lock_share"],
            "% of epochs",
            at_least=100,
        ),
        target("Range noise", _STABLE, "range_m", "m RMS", 0.05, "0.3"),
        target("Rate noise", _STABLE, "rate_mps", "m/s RMS", 0.02, "0.1"),
        target("Rate noise", _TCXO, "rate_mps", "m/s RMS", 0.1, "0.1"),
        target("Angle noise", _TCXO, "angle_deg", "° RMS", 0.02, "0.2 and 0.07"),
        target("Angle noise", _HYBRID, "angle_deg", "° RMS", 0.02, "0.2 and 0.07"),
    ]
    lock = plots.line(_TCXO, _LOCK_SNRS_DB, locked, plots.ORANGE, dots=True)
    keys = [key for key in results[_STABLE][0] if key != "bounds"]
    bound_keys = list(results[_STABLE][0]["bounds"])
    rows = [
        (name, *(p[k] for k in keys), *(p["bounds"][k] for k in bound_keys))
        for name in _RECEIVERS
        for p in results[name]
    ]
    items: list[Item] = [
        target_table("tracking", "Lock, and noise per one-second epoch", targets),
        _noise_figure(
            "Range", "m", "range_m", results, {_STABLE: "range_m", _TCXO: "", _SYNC_ONLY: "range_m"}
        ),
        _noise_figure(
            "Range rate", "m/s", "rate_mps", results, {_STABLE: "rate_mps", _TCXO: "rate_incoherent_mps"}
        ),
        _noise_figure(
            "Angle on the sky", "degrees", "angle_deg", results, {_TCXO: "angle_deg", _HYBRID: "angle_deg"}
        ),
        Figure(
            f"Lock in the {_LOCK_S} s after a fade",
            plots.plot([lock], plots.axis(_SNR_AXIS), plots.axis("Epochs measured (%)", range=[-2, 102])),
        ),
        Table(
            "tracking-curves",
            "The curves",
            ("receiver", *keys, *(f"bound_{k}" for k in bound_keys)),
            rows,
            shown=False,
        ),
    ]
    text = (
        "Thermal noise and the oscillator alone, through beam changes. Dotted lines are Cramér-Rao bounds, "
        "which know of no oscillator noise. The array is analog unless it says otherwise."
    )
    return Chapter("Tracking", text, items)


def _noise_figure(
    title: str, unit: str, key: str, results: dict[str, list[Any]], bounds: dict[str, str]
) -> Figure:
    """`bounds` names the receivers to show, each with the key of its bound unless another's is the same."""
    traces, colours = [], dict(zip(_RECEIVERS, plots.PALETTE, strict=False))
    for name, bound in bounds.items():
        traces.append(
            plots.line(name, _NOISE_SNRS_DB, [p[key] for p in results[name]], colours[name], dots=True)
        )
        if bound:
            traces.append(
                plots.line(
                    "", _NOISE_SNRS_DB, [p["bounds"][bound] for p in results[name]], colours[name], "dot"
                )
            )
    return Figure(
        title,
        plots.plot(
            traces, plots.axis(_SNR_AXIS), plots.axis(f"RMS error ({unit})", log=True, tickvals=_TICKS)
        ),
    )
