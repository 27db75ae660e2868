"""Runs of the navigator on simulated observables, scored against their truth."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ntnfix.nav.settings import NavSettings
from ntnfix.nav.solver import Solver
from ntnfix.ntn_core.geometry.geodesy import horizontal_distance_m
from ntnfix.sim_source.observables import simulate_observables
from ntnfix.sim_source.settings import SimSettings

# All that an owner can declare of the default simulated world. It also makes a run three times as quick.
KNOWN = {"network": "synchronised", "height_m": 0.0, "height_sigma_m": 0.5, "round_trip_sigma_m": 3.0}


@dataclass
class Run:
    fixes: list
    events: list
    error_m: np.ndarray  # NaN where there is no position
    radius_m: np.ndarray
    advance_error_us: np.ndarray
    advance_95_us: np.ndarray

    @property
    def codes(self):
        return [event.code for event in self.events]

    @property
    def confidently_wrong(self):
        """The number of epochs whose error is beyond three times the radius."""
        return int(np.sum(self.error_m > 3 * self.radius_m))


@cache
def _simulated(settings_json, duration_s):
    return list(simulate_observables(SimSettings.model_validate_json(settings_json), duration_s))


def simulated(duration_s, **sim):
    return _simulated(SimSettings(**sim).model_dump_json(), duration_s)


def navigate(epochs, change=None, start_deg=None, **nav):
    """Run on (epoch, truth) pairs, at a known height of zero unless told otherwise."""
    navigator = Solver(NavSettings(**{"height_m": 0.0, **nav}), start_deg)
    fixes, scores = [], []
    for epoch, truth in epochs:
        fix = navigator.update(epoch.time_s, map(change, epoch.observables) if change else epoch.observables)
        error_m = advance_us = None
        if fix.lat_deg is not None:
            error_m = horizontal_distance_m(fix.lat_deg, fix.lon_deg, truth.lat_deg, truth.lon_deg)
        if fix.timing_advance_us is not None and truth.satellites:
            advance_us = abs(fix.timing_advance_us - truth.satellites[0].timing_advance_us)
        fixes.append(fix)
        scores.append((error_m, fix.radius95_m, advance_us, fix.timing_advance_95_us))
    return Run(fixes, navigator.take_events(), *np.array(scores, float).T)


def without(*names):
    return lambda observable: replace(observable, **dict.fromkeys(names))


def shifted(start_s, end_s=np.inf, **amounts):
    """Return a change that adds to some fields for a while."""

    def change(observable):
        if not start_s <= observable.time_s < end_s:
            return observable
        return replace(observable, **{name: getattr(observable, name) + by for name, by in amounts.items()})

    return change


def assert_honest(runs, widest=4):
    """The bounds hold the truth 93 % of the time or more, and are typically under `widest` errors."""
    for error, bound in (("error_m", "radius_m"), ("advance_error_us", "advance_95_us")):
        errors, bounds = (np.concatenate([getattr(run, name) for run in runs]) for name in (error, bound))
        assert np.mean(errors < bounds) >= 0.93, bound
        assert np.median(bounds / errors) < widest, bound
