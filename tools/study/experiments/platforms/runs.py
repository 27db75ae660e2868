"""The single runs of the part `platforms`."""

import math
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ntnfix.nav.navigator import Navigator
from ntnfix.nav.witness.state_file import StateFile
from ntnfix.ntn_core.constants import EARTH_RADIUS_M
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Event, Fix
from ntnfix.sim_source.observables import simulate_observables
from ntnfix.tools.cli.flags.scenario import REALISTIC
from ntnfix.tools.runtime.chain import run_chain
from ntnfix.tools.runtime.config import Config
from ntnfix.tools.runtime.simulation import configured
from ntnfix.tools.study.experiments.history import History, between
from ntnfix.tools.study.framework.scoring import Summary, percentile

Keys = dict[str, Any]  # of the configuration, dotted

LATE_S = 600
AFTER_CONNECTING_S = 120
_FIRST_MINUTE_S = 60
_LONGEST_ACCESS_S = 90


@contextmanager
def _on_track(keys: Keys, log: str | None) -> Iterator[Config]:
    """A job carries the log's text, since it may run on another host."""
    with tempfile.TemporaryDirectory(prefix="ntnfix-") as folder:
        if log is not None:
            keys = keys | {"sim.track": Path(folder, "log")}
            keys["sim.track"].write_text(log, encoding="utf-8")
        yield configured(keys)


def _from_observables(config: Config, duration_s: int, navigator: Navigator) -> History:
    history = History()
    for epoch, truth in simulate_observables(config.sim, duration_s):
        for record in (truth, *navigator.step(epoch)):
            history.add(record)
    return history


def _summary(history: History, late_s: float) -> Summary:
    after_first_minute = between(history.fixes, _FIRST_MINUTE_S, math.inf)
    late = history.score(late_s)
    return history.score().summary() | {
        "fix_share": float(np.mean([fix.status == "fix" for fix in after_first_minute])),
        "late_m": percentile(late.error_m, 50),
        "late_worst_m": percentile(late.error_m, 100),
        "late_radius_m": percentile(np.nan_to_num(late.radius_m, nan=math.inf), 50),
    }


def voyage(keys: Keys, duration_s: int, log: str | None, from_iq: bool) -> Summary:
    with _on_track(keys, log) as config:
        if from_iq:
            history = History.of(run_chain(config.sim, config.rx, config.nav, duration_s + 1))
        else:
            history = _from_observables(config, duration_s, Navigator(config.nav))
    heard = {one.time_s for one in history.observables if one.serving and one.time_s >= _FIRST_MINUTE_S}
    return _summary(history, min(LATE_S, 0.85 * duration_s)) | {
        "heard_share": len(heard) / len(between(history.fixes, _FIRST_MINUTE_S, math.inf))
    }


def voyage_with_access(keys: Keys, log: str | None) -> Summary:
    history, connected_s = History(), math.inf
    with _on_track(REALISTIC | keys, log) as config:
        for record in run_chain(config.sim, config.rx, config.nav, _LONGEST_ACCESS_S + AFTER_CONNECTING_S):
            history.add(record)
            if isinstance(record, Event) and record.code == EventCode.CONNECTED:
                connected_s = min(connected_s, record.time_s)
            if isinstance(record, Fix) and record.time_s > connected_s + AFTER_CONNECTING_S:
                break
    error_m = history.score().error_at_m(connected_s + AFTER_CONNECTING_S)
    return _summary(history, _FIRST_MINUTE_S) | {"after_m": error_m if connected_s < math.inf else math.inf}


def beside_gnss(keys: Keys, duration_s: int, fault_s: float) -> Summary:
    config = configured(keys)
    history = _from_observables(config, duration_s, Navigator(config.nav))
    flagged_s = [fix.time_s for fix in history.fixes if fix.gnss == "conflicts"]
    return _summary(history, fault_s) | {
        "flagged_after_s": min(
            (time_s - fault_s for time_s in flagged_s if time_s >= fault_s), default=math.inf
        ),
        "flagged_share": len(flagged_s) / len(history.fixes),
        "agreed_share": float(np.mean([fix.gnss == "agrees" for fix in history.fixes])),
    }


def restart(keys: Keys, first_s: int, moved_m: float, access: bool) -> Summary:
    """Run beside GNSS, keep the state, and start again without GNSS under another seed's sky and errors."""
    config = configured(keys | {"sim.sensors.gnss": True, "sim.errors": "real"})
    navigator = Navigator(config.nav)
    _from_observables(config, first_s, navigator)
    with tempfile.TemporaryDirectory(prefix="ntnfix-") as folder:
        file, state = StateFile(Path(folder, "state.json")), navigator.state()
        file.save(state and replace(state, lat_deg=state.lat_deg - math.degrees(moved_m / EARTH_RADIUS_M)))
        stored = file.load()
    config = configured((REALISTIC if access else {}) | keys | {"sim.seed": keys["sim.seed"] + 1})
    if not access:
        history = _from_observables(config, first_s, Navigator(config.nav, stored))
        rejected_s = min(history.event_times_s([EventCode.START_REJECTED]), default=math.inf)
        return _summary(history, 0.0) | {"rejected_s": rejected_s}
    for record in run_chain(config.sim, config.rx, Navigator(config.nav, stored), _LONGEST_ACCESS_S):
        if isinstance(record, Fix) and record.access == "connected":
            return {"preambles": record.access_attempts}
    return {"preambles": math.inf}
