"""The part `ranging`: what the round trips of a connected terminal do for its position."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ntnfix.tools.study.experiments.passes import AGAIN_S, Keys, at_sites, errors_after_m
from ntnfix.tools.study.framework.content import Chapter, Experiment, Row, Table, Target, target_table
from ntnfix.tools.study.framework.scoring import Summary, mean_of, percentile, share_percent
from ntnfix.tools.study.settings import StudySettings

_PATIENCE_S = 180  # to connect


class Variant(NamedTuple):
    keys: Keys  # beside those of --realistic
    after_s: int = 300  # from connecting to the end
    judged: bool = True


VARIANTS = {
    "Nothing calibrated": Variant({}),
    "Transparent payload": Variant({"sim.network.payload": "transparent"}),
    "Height unknown": Variant({"nav.height_m": None}, judged=False),
    "A calibrated loop": Variant({"sim.real_errors.loop_delay_s": 0.0, "nav.round_trip_sigma_m": 10.0}, 60),
}


def experiments(settings: StudySettings) -> list[Experiment]:
    runs = {
        name: at_sites(
            settings,
            keys,
            _PATIENCE_S + after_s,
            scenario="ka-leo-1200",
            until=("connected_s", after_s + 1),
            again=not keys,
        )
        for name, (keys, after_s, _) in VARIANTS.items()
    }
    return [Experiment(runs, _write)]


def _write(results: Mapping[str, Sequence[Summary]]) -> list[Chapter]:
    targets: list[Target] = []
    rows: list[Row] = []
    cases = {name: (runs, VARIANTS[name]) for name, runs in results.items()}
    second = [run["again"] for runs in results.values() for run in runs if "again" in run]
    cases["A second start with --state"] = second, Variant({}, AGAIN_S)
    for name, (runs, (_, after_s, judged)) in cases.items():
        early_m, late_m = errors_after_m(runs, (60, after_s), "connected_s").T
        targets += judged * [
            Target(f"{name}: median error {after_s} s after connecting", percentile(late_m, 50), "m", 60),
            Target(f"{name}: epochs inside the radius", share_percent(runs), "%", at_least=90),
            Target(f"{name}: beyond three radii", share_percent(runs, count="far_outside"), "%", 0.5),
        ]
        early, late = (
            [percentile(errors_m, percent) for percent in (50, 95)] for errors_m in (early_m, late_m)
        )
        shares = share_percent(runs), mean_of(runs, "connected_percent")
        rows.append((name, len(runs), *early, *(late if after_s > 60 else (None, None)), *shares))
    columns = (
        "Case",
        "Sites",
        "Error a minute after connecting, median, m",
        "95th percentile, m",
        "After five minutes, median, m",
        "95th percentile then, m",
        "Inside the radius, %",
        "Connected afterwards, % of epochs",
    )
    items = [target_table("ranging_targets", "Targets", targets), Table("ranging", "Position", columns, rows)]
    return [Chapter("Ranging", "Cold starts of demo --realistic, which stay connected.", items)]
