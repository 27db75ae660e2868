"""The public Python API, which the package's top level hands out."""

from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass, field
from itertools import groupby
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ntnfix.nav.navigator import Navigator
from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.files.observables_file import read_epochs
from ntnfix.ntn_core.messages.codec import from_map, to_map
from ntnfix.ntn_core.messages.records import Block, Epoch, Fix, Observable, SensorReading, Truth
from ntnfix.ntn_core.sensors.feed import SensorFeed
from ntnfix.rx.acquisition.scan import scan_samples
from ntnfix.sim_source.observables import simulate_observables
from ntnfix.tools.runtime.chain import run_chain
from ntnfix.tools.runtime.config import informed, validated

__all__ = [
    "Block",
    "Fix",
    "InputError",
    "Observable",
    "Pass",
    "SensorReading",
    "Truth",
    "scan",
    "simulate",
    "solve",
]


@dataclass(frozen=True)
class Pass:
    """What a simulated terminal measured, and where it really was at each whole second."""

    observables: list[Observable]
    truths: list[Truth]
    sensors: list[SensorReading] = field(default_factory=list)  # their values at each epoch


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

    The observables are drawn from the error budget, or with `from_iq` measured by the receiver.
    """
    config = informed(validated({"run": {"duration_s": duration_s}, "sim": sim}))
    if config.run.duration_s is None:
        raise InputError("duration_s must be given")
    duration_s = config.run.duration_s
    if from_iq:
        records = run_chain(config.sim, config.rx, config.nav, duration_s)
        kept = [record for record in records if isinstance(record, Observable | Truth | SensorReading)]
        return Pass(
            [one for one in kept if isinstance(one, Observable)],
            [one for one in kept if isinstance(one, Truth)],
            [one for one in kept if isinstance(one, SensorReading)],
        )
    seconds = list(simulate_observables(config.sim, duration_s))
    return Pass(
        [seen for epoch, _ in seconds for seen in epoch.observables],
        [truth for _, truth in seconds],
        [epoch.sensors for epoch, _ in seconds if epoch.sensors],
    )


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
        read_epochs(Path(observables)) if isinstance(observables, str | PathLike) else _epochs(observables)
    )
    if isinstance(sensors, str | PathLike):
        feed = SensorFeed([str(Path(sensors))])
    else:
        feed = SensorFeed((), readings=map(_checked_reading, sensors))
    with closing(Navigator(settings, feed=feed)) as navigator:
        return [record for epoch in epochs for record in navigator.answer(epoch) if isinstance(record, Fix)]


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
