"""Cold starts that read SIB19 from the air, beside the same skies with a modem."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Sib19Message
from ntnfix.rx.observables.epoch_fit import EPOCH_S
from ntnfix.tools.study.experiments.history import History, chain_cost_s, chain_records
from ntnfix.tools.study.experiments.passes import site, site_count
from ntnfix.tools.study.framework.content import Cell, Chapter, Experiment, Item, Table, Target, target_table
from ntnfix.tools.study.framework.jobs import Job
from ntnfix.tools.study.framework.scoring import Summary, share_percent
from ntnfix.tools.study.settings import StudySettings

_SITES = 20
_DURATION_S, _QUICK_DURATION_S = 60, 10
_HANDOVER_TIMES_S = (20, 40)
_SOURCES = {"air": "From the air", "modem": "From a modem"}


def experiment(settings: StudySettings) -> Experiment:
    duration_s = _QUICK_DURATION_S if settings.quick else _DURATION_S
    places = [site(settings, number) for number in range(site_count(settings, _SITES))]
    jobs = {
        source: [
            Job(
                run_with,
                {"source": source, "place": place, "duration_s": duration_s},
                chain_cost_s(duration_s),
            )
            for place in places
        ]
        for source in _SOURCES
    }
    return Experiment(jobs, _write)


def run_with(source: str, place: dict[str, Any], duration_s: int) -> Summary:
    sim = place | {"network": {"ephemeris": source, "handover_times_s": _HANDOVER_TIMES_S}}
    history, messages = History(), 0
    for record in chain_records(
        {"sim": sim, "rx": {"ssb_offset_hz": 0.0}, "nav": {"height_m": 0.0}}, duration_s + 1
    ):
        history.add(record)
        messages += isinstance(record, Sib19Message)
    summary = history.score().summary()
    lock_s = min(history.event_times_s([EventCode.LOCK]), default=math.inf)
    measured = [
        seen for seen in history.observables if seen.serving and seen.time_s >= summary["first_fix_s"]
    ]
    return summary | {
        # A fix leaves when the last block of its epoch is in.
        "lock_to_fix_s": summary["first_fix_s"] + EPOCH_S / 2 - lock_s if measured else math.inf,
        "handovers": len(history.event_times_s([EventCode.HANDOVER])),
        "without_orbit": sum(seen.sat_x_m is None for seen in measured),
        "messages_a_minute": 60 * messages / duration_s,
    }


def _write(results: Mapping[str, Sequence[Summary]]) -> list[Chapter]:
    def each(source: str, key: str) -> list[float]:
        return [run[key] for run in results[source]]

    columns = (
        "SIB19",
        "Lock to first fix, median, s",
        "Longest, s",
        "Handovers",
        "Later epochs without an orbit",
        "Messages a minute",
        "Error at the end, median, m",
        "Inside the radius, %",
    )
    rows: list[list[Cell]] = [
        [
            title,
            float(np.median(each(source, "lock_to_fix_s"))),
            max(each(source, "lock_to_fix_s")),
            sum(each(source, "handovers")),
            sum(each(source, "without_orbit")),
            float(np.mean(each(source, "messages_a_minute"))),
            float(np.median(each(source, "final_m"))),
            share_percent(results[source]),
        ]
        for source, title in _SOURCES.items()
    ]
    target = Target("Lock to first fix from the air, longest", max(each("air", "lock_to_fix_s")), "s", 2)
    items: list[Item] = [
        target_table("air_targets", "Targets", [target]),
        Table("air", "The air against a modem", columns, rows),
    ]
    text = f"Cold starts at {len(results['air'])} sites of known height, with two handovers each."
    return [Chapter("The ephemeris from the air", text, items)]
