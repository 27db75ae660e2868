"""The part `ranging`: what the round trips of a connected terminal do for its position."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.tools.runtime.chain import run_chain
from ntnfix.tools.study.experiments.access import configured, quantile_of, site_count
from ntnfix.tools.study.experiments.history import History, chain_cost_s
from ntnfix.tools.study.experiments.passes import site
from ntnfix.tools.study.framework.content import Cell, Chapter, Experiment, Table, Target, target_table
from ntnfix.tools.study.framework.jobs import Job
from ntnfix.tools.study.framework.scoring import Summary, share_percent
from ntnfix.tools.study.settings import StudySettings

_LONG_S, _SHORT_S = 320, 80  # five minutes and one minute after connecting, with time to connect


class Variant(NamedTuple):
    title: str
    keys: dict[str, Any]  # of the configuration, beside those of --realistic
    duration_s: int = _LONG_S
    knows_height: bool = True


VARIANTS = {
    "plain": Variant("Nothing calibrated", {}),
    "transparent": Variant("Transparent payload", {"sim.network.payload": "transparent"}),
    "no-height": Variant("Height unknown", {}, knows_height=False),
    "calibrated": Variant(
        "A calibrated loop", {"sim.real_errors.loop_delay_s": 0.0, "nav.round_trip_sigma_m": 10.0}, _SHORT_S
    ),
}


def experiments(settings: StudySettings) -> list[Experiment]:
    runs = {}
    for name, variant in VARIANTS.items():
        duration_s = _SHORT_S if settings.quick else variant.duration_s
        places = (site(settings, number) for number in range(site_count(settings)))
        runs[name] = [
            Job(
                connected_run,
                {"name": name, "place": place, "duration_s": duration_s},
                chain_cost_s(duration_s),
            )
            for place in places
        ]
    return [Experiment(runs, _write)]


def connected_run(name: str, place: dict[str, Any], duration_s: int) -> Summary:
    variant = VARIANTS[name]
    place = {key: value for key, value in place.items() if variant.knows_height or key != "height_m"}
    config = configured("ka-leo-1200", place, variant.keys)
    history = History.of(run_chain(config.sim, config.rx, config.nav, duration_s + 1))
    connected_s, score = min(history.event_times_s([EventCode.CONNECTED]), default=math.inf), history.score()
    since = [fix.access == "connected" for fix in history.fixes if fix.time_s >= connected_s]
    errors_m = {
        f"after_{after_s}_s_m": score.error_at_m(time_s)
        if (time_s := connected_s + after_s) < duration_s
        else math.inf
        for after_s in (60, 300)
    }
    return score.summary() | errors_m | {"connected_share": float(np.mean(since)) if since else 0.0}


def _write(results: Mapping[str, Sequence[Summary]]) -> list[Chapter]:
    targets = []
    for name, key, when in (
        ("plain", "after_300_s_m", "five minutes"),
        ("transparent", "after_300_s_m", "five minutes"),
        ("calibrated", "after_60_s_m", "a minute"),
    ):
        runs, title = results[name], VARIANTS[name].title
        targets += [
            Target(f"{title}: median error {when} after connecting", quantile_of(runs, key), "m", 60),
            Target(f"{title}: epochs inside the radius", share_percent(runs), "%", at_least=90),
            Target(f"{title}: beyond three radii", share_percent(runs, count="far_outside"), "%", 0.5),
        ]
    columns = (
        "Case",
        "Sites",
        "Error a minute after connecting, median, m",
        "95th percentile, m",
        "After five minutes, median, m",
        "Inside the radius, %",
        "Connected afterwards, % of epochs",
    )
    rows: list[list[Cell]] = [
        [
            VARIANTS[name].title,
            len(runs),
            quantile_of(runs, "after_60_s_m"),
            quantile_of(runs, "after_60_s_m", 95),
            quantile_of(runs, "after_300_s_m") if VARIANTS[name].duration_s == _LONG_S else None,
            share_percent(runs),
            100 * float(np.mean([run["connected_share"] for run in runs])),
        ]
        for name, runs in results.items()
    ]
    items = [target_table("ranging_targets", "Targets", targets), Table("ranging", "Position", columns, rows)]
    return [Chapter("Ranging", "Cold starts of demo --realistic, which stay connected.", items)]
