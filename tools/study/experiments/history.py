"""The records of one run of the whole chain, sorted by kind, and how to get them."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from ntnfix.nav.settings import NavSettings
from ntnfix.ntn_core.constants import SFN_PERIOD_S, SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.messages.records import (
    Event,
    Fix,
    Observable,
    ReceiverStatus,
    Record,
    TrueSatellite,
    Truth,
)
from ntnfix.rx.settings import RxSettings
from ntnfix.sim_source.settings import SimSettings
from ntnfix.tools.runtime.chain import run_chain
from ntnfix.tools.study.experiments.drives import Drive, track_file
from ntnfix.tools.study.framework.scoring import ScoredFixes

Tables = dict[str, dict[str, Any]]  # [sim], [rx] and [nav], as in the configuration file
_Timed = TypeVar("_Timed", Event, Fix, Observable, ReceiverStatus)

_SEARCH_COST_S = 10.0
_TRACKING_SPEED = 40  # times real time


def chain_records(tables: Tables, duration_s: float, drive: Drive | None = None) -> Iterator[Record]:
    with track_file(drive) as track:
        sim = SimSettings(**tables["sim"], track=track)
        yield from run_chain(
            sim, RxSettings(**tables.get("rx", {})), NavSettings(**tables["nav"]), duration_s
        )


def chain_cost_s(duration_s: float) -> float:
    return _SEARCH_COST_S + duration_s / _TRACKING_SPEED


@dataclass
class History:
    fixes: list[Fix] = field(default_factory=list)
    observables: list[Observable] = field(default_factory=list)  # those that hold a measurement
    events: list[Event] = field(default_factory=list)
    statuses: list[ReceiverStatus] = field(default_factory=list)
    truths: dict[int, Truth] = field(default_factory=dict)  # by second

    @classmethod
    def of(cls, records: Iterable[Record]) -> "History":
        history = cls()
        for record in records:
            history.add(record)
        return history

    def add(self, record: Record) -> None:
        match record:
            case Fix():
                self.fixes.append(record)
            case Observable() if record.cn0_dbhz is not None:
                self.observables.append(record)
            case Event():
                self.events.append(record)
            case ReceiverStatus():
                self.statuses.append(replace(record, spectrum_db=(), correlation=(), searched_uv=()))
            case Truth():
                self.truths[round(record.time_s)] = record

    def score(self, start_s: float = 0.0, end_s: float = math.inf) -> ScoredFixes:
        fixes = between(self.fixes, start_s, end_s)
        return ScoredFixes.of(
            (fix, self.truths[round(fix.time_s)]) for fix in fixes if round(fix.time_s) in self.truths
        )

    def event_times_s(
        self, codes: Iterable[str], start_s: float = 0.0, end_s: float = math.inf
    ) -> list[float]:
        return [event.time_s for event in between(self.events, start_s, end_s) if event.code in codes]

    def against_truth(
        self, start_s: float = 0.0, end_s: float = math.inf
    ) -> Iterator[tuple[Observable, TrueSatellite]]:
        """Yield each observable with its satellite as it really was."""
        for observable in between(self.observables, start_s, end_s):
            truth = self.truths.get(round(observable.time_s))
            for satellite in truth.satellites if truth else ():
                if satellite.pci == observable.sat_id:
                    yield observable, satellite

    def range_errors_m(self, start_s: float = 0.0, end_s: float = math.inf) -> list[float]:
        """Return what the receiver adds to each pseudorange. A slip of one frame is 3000 km."""
        return [
            math.remainder(seen.pseudorange_m - true.pseudorange_m, SPEED_OF_LIGHT_MPS * SFN_PERIOD_S)
            for seen, true in self.against_truth(start_s, end_s)
            if seen.pseudorange_m is not None
        ]


def between(records: Iterable[_Timed], start_s: float, end_s: float) -> list[_Timed]:
    return [record for record in records if start_s <= record.time_s < end_s]
