"""The public Python API, which the package's top level hands out."""

import math
import warnings
from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from itertools import groupby
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ntnfix.nav import navigator
from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.codec import from_map, to_map
from ntnfix.ntn_core.messages.records import Block, Epoch, Event, Fix, Observable, SensorReading, Truth
from ntnfix.ntn_core.sensors.feed import SensorFeed
from ntnfix.rx.acquisition.scan import scan_samples
from ntnfix.sim_source.idle_keys import idle_key_warnings
from ntnfix.sim_source.observables import simulate_observables
from ntnfix.tools.outputs.replay import epochs_in
from ntnfix.tools.runtime.chain import run_chain
from ntnfix.tools.runtime.config import Config, validated, with_scenario
from ntnfix.tools.runtime.measures import Positions, Score
from ntnfix.tools.runtime.scorer import with_error
from ntnfix.tools.runtime.simulation import (
    acts_in_process,
    idle_warnings,
    keys_set,
    prepared,
    simulated_records,
)

__all__ = [
    "Block",
    "Event",
    "Fix",
    "InputError",
    "Navigator",
    "Observable",
    "Pass",
    "Run",
    "Score",
    "SensorReading",
    "Truth",
    "run",
    "scan",
    "score",
    "simulate",
    "solve",
]

_Record = TypeVar("_Record")
_Timed = TypeVar("_Timed", Fix, Truth)


@dataclass(frozen=True)
class Pass:
    """What a simulated terminal measured, and where it really was at each whole second."""

    observables: list[Observable]
    truths: list[Truth]
    sensors: list[SensorReading] = field(default_factory=list)  # their values at each epoch


@dataclass(frozen=True)
class Run:
    """Everything that a run of the whole chain gave. There is a fix and a truth for each whole second."""

    fixes: list[Fix]
    truths: list[Truth]
    observables: list[Observable]
    events: list[Event]
    sensors: list[SensorReading]


class Navigator:
    """The navigator, fed one epoch at a time. The keywords are the keys of the [nav] table."""

    def __init__(self, **nav: Any) -> None:
        self._navigator = navigator.Navigator(validated({"nav": nav}).nav)
        self._time_s = -math.inf
        self.events: list[Event] = []  # those of the latest epoch

    def update(
        self,
        observables: Observable | Iterable[Observable],
        *,
        time_s: float | None = None,
        sensors: SensorReading | None = None,
    ) -> Fix:
        """Take what was measured at one instant. If that is nothing, `time_s` says when."""
        epochs = list(_epochs([observables] if isinstance(observables, Observable) else observables))
        times_s = {epoch.time_s for epoch in epochs} | ({float(time_s)} if time_s is not None else set())
        if len(times_s) != 1:
            raise InputError("update takes the observables of one instant, or none and a time_s")
        (now_s,) = times_s
        if not self._time_s < now_s < math.inf:
            raise InputError(f"time must advance, but goes from {self._time_s:g} s to {now_s:g} s")
        reading = None if sensors is None else _checked_reading(sensors)
        records = self._navigator.step(Epoch(now_s, epochs[0].observables if epochs else (), sensors=reading))
        self._time_s, self.events = now_s, _only(Event, records)
        return _only(Fix, records)[0]


def run(duration_s: float, *, scenario: str | None = None, **tables: Mapping[str, Any]) -> Run:
    """Run the simulator, the receiver and the navigator, as `ntnfix demo --speed max` does.

    The other keywords are tables of the configuration, such as `sim={"seed": 3}`, and win over the scenario.
    """
    given = validated(tables)
    if unused := [key for key in keys_set(given) if not acts_in_process(key)]:
        raise InputError(f"{unused[0]} has no effect on ntnfix.run")
    merged = with_scenario(scenario, given.model_dump(exclude_unset=True))
    merged.setdefault("run", {})["duration_s"] = duration_s
    if merged.get("rx", {}).get("access"):  # the occasions are in SIB1
        merged.setdefault("sim", {}).setdefault("network", {}).setdefault("ephemeris", "air")
    config = validated(merged)
    if config.run.duration_s is None:
        raise InputError("duration_s must be given")
    kinds = Fix | Truth | Observable | Event | SensorReading
    _warn_of_idle_keys(config, from_iq=True)
    records = simulated_records(prepared(config), config.run.duration_s)
    kept = [record for record in records if isinstance(record, kinds)]
    fixes = _only(Fix, kept)
    # The last second's fix would come half a second after the end.
    truths = _only(Truth, kept)[: len(fixes)]
    return Run(fixes, truths, _only(Observable, kept), _only(Event, kept), _only(SensorReading, kept))


def score(fixes: Iterable[Fix], truths: Iterable[Truth]) -> Score:
    """Hold fixes, ours or anyone's, against the truth. A second without a fix is unavailable."""
    by_second = {round(truth.time_s): truth for truth in _all_of(Truth, truths)}
    if not by_second:
        raise InputError("there are no truths to score against")
    nearest: dict[int, Fix] = {}
    for fix in sorted(_all_of(Fix, fixes), key=lambda fix: -abs(fix.time_s - round(fix.time_s))):
        nearest[round(fix.time_s)] = fix
    positions = Positions(len(by_second))
    for second in nearest.keys() & by_second.keys():
        positions.add(with_error(nearest[second], by_second[second]))
    return positions.score()


def scan(
    samples: np.ndarray,
    sample_rate_hz: float,
    *,
    center_frequency_hz: float | None = None,
    scs_khz: int | None = None,
    ssb_offset_hz: float | None = None,
    max_doppler_hz: float | None = None,
) -> list[Block]:
    """Return the SS/PBCH blocks in complex samples, shaped (n,) or (channels, n), in time order."""
    tuning = {"sample_rate_hz": sample_rate_hz, "center_frequency_hz": center_frequency_hz}
    wanted = {"scs_khz": scs_khz, "ssb_offset_hz": ssb_offset_hz, "max_doppler_hz": max_doppler_hz}
    config = validated({"input": tuning, "rx": wanted})
    rate_hz, frequency_hz, rx = config.input.sample_rate_hz, config.input.center_frequency_hz, config.rx
    if rate_hz is None:
        raise InputError("sample_rate_hz must be given")
    return list(scan_samples(samples, rate_hz, frequency_hz, rx.scs_khz, rx.ssb_offset_hz, rx.max_doppler_hz))


def simulate(duration_s: float, *, from_iq: bool = False, **sim: Any) -> Pass:
    """Simulate a terminal under the constellation. The other keywords are the keys of the [sim] table.

    The observables are drawn from the error budget, or with `from_iq` measured by the receiver. A warning
    names any key that was set and does not act.
    """
    config = prepared(validated({"run": {"duration_s": duration_s}, "sim": sim}))
    if config.run.duration_s is None:
        raise InputError("duration_s must be given")
    duration_s = config.run.duration_s
    _warn_of_idle_keys(config, from_iq)
    if from_iq:
        records = run_chain(config.sim, config.rx, config.nav, duration_s)
        kept = [record for record in records if isinstance(record, Observable | Truth | SensorReading)]
        return Pass(_only(Observable, kept), _only(Truth, kept), _only(SensorReading, kept))
    seconds = list(simulate_observables(config.sim, duration_s))
    return Pass(
        [seen for epoch, _ in seconds for seen in epoch.observables],
        [truth for _, truth in seconds],
        [epoch.sensors for epoch, _ in seconds if epoch.sensors],
    )


def _warn_of_idle_keys(config: Config, from_iq: bool) -> None:
    for sentence in idle_warnings(config) if from_iq else idle_key_warnings(config.sim, from_iq):
        warnings.warn(sentence, stacklevel=3)


def solve(
    observables: Iterable[Observable] | str | PathLike[str],
    *,
    sensors: Iterable[SensorReading] | str | PathLike[str] = (),
    **nav: Any,
) -> list[Fix]:
    """Return one fix for each distinct time. The keywords are the keys of the [nav] table.

    The observables, or the CSV or JSON Lines file of them, are in time order and hold the satellites' states.
    """
    settings = validated({"nav": nav}).nav
    epochs = (
        (epoch for _, epoch in epochs_in(Path(observables)))
        if isinstance(observables, str | PathLike)
        else _epochs(observables)
    )
    if isinstance(sensors, str | PathLike):
        feed = SensorFeed([str(Path(sensors))])
    else:
        feed = SensorFeed((), readings=map(_checked_reading, sensors))
    with closing(navigator.Navigator(settings, feed=feed)) as solver:
        return [record for epoch in epochs for record in solver.answer(epoch) if isinstance(record, Fix)]


def _only(kind: type[_Record], records: Iterable[object]) -> list[_Record]:
    return [record for record in records if isinstance(record, kind)]


def _all_of(kind: type[_Timed], records: Iterable[object]) -> list[_Timed]:
    if not isinstance(records, Iterable):
        raise InputError(f"score takes lists of fixes and of truths, not a {type(records).__name__}")
    kept = []
    for record in records:
        if not isinstance(record, kind):
            raise InputError(f"score needs an ntnfix.{kind.__name__}, not a {type(record).__name__}")
        kept.append(from_map(kind, to_map(record)))  # NaN becomes "not known"
    return kept


def _checked_reading(reading: SensorReading) -> SensorReading:
    if not isinstance(reading, SensorReading):
        raise InputError(f"a sensor's reading must be an ntnfix.SensorReading, not {type(reading).__name__}")
    return from_map(SensorReading, to_map(reading))


def _checked(seen: Observable) -> Observable:
    if not isinstance(seen, Observable):
        raise InputError(f"an observable must be an ntnfix.Observable, not {type(seen).__name__}")
    return from_map(Observable, to_map(seen))  # NaN becomes "not measured"


def _epochs(observables: Iterable[Observable]) -> Iterable[Epoch]:
    if not isinstance(observables, Iterable):
        raise InputError(f"solve takes observables or a file of them, not a {type(observables).__name__}")
    checked = map(_checked, observables)
    last_s = -np.inf
    for time_s, group in groupby(checked, key=lambda seen: seen.time_s):
        if time_s < last_s:
            raise InputError(f"time runs backwards, from {last_s:g} s to {time_s:g} s")
        last_s = time_s
        yield Epoch(time_s, tuple(group))
