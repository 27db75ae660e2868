"""One cold start in one world, from modelled observables or from IQ."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ntnfix.nav.navigator import Navigator
from ntnfix.nav.settings import NavSettings
from ntnfix.nav.solver import warm_up
from ntnfix.ntn_core.messages.records import Epoch, Fix, Truth
from ntnfix.sim_source.observables import simulate_observables
from ntnfix.sim_source.world.sky import PCIS_PER_SATELLITE
from ntnfix.tools.runtime.chain import run_chain
from ntnfix.tools.runtime.config import Config, informed, validated
from ntnfix.tools.study.experiments.history import History
from ntnfix.tools.study.experiments.worlds.catalogue import WORLDS
from ntnfix.tools.study.experiments.worlds.conditions import MIXES, mix
from ntnfix.tools.study.experiments.worlds.measures import run_summary
from ntnfix.tools.study.experiments.worlds.world import World
from ntnfix.tools.study.framework.jobs import seed_for
from ntnfix.tools.study.framework.scoring import Summary

DURATION_S = 1200
_HIGHEST_LATITUDE_DEG = 60  # the default constellation thins out beyond it
_SIGNED = ("squint_percent", "clock_warm_up_ppm", "lnb_warm_up_ppm", "geoid_height_m")


def site_config(world: World, seed: int, number: int) -> Config:
    """Return one site of a world. Every world has the same sites; at odd ones, signed errors are negative."""
    sky_seed = seed_for(seed, "world site", number)
    if world is MIXES:
        world = mix(seed_for(seed, "mix", number))
    north, east = np.random.default_rng(sky_seed).uniform(-1, 1, 2).tolist()
    sizes = {key: -size if key in _SIGNED and number % 2 else size for key, size in world.real_errors.items()}
    site: dict[str, Any] = {
        "lat_deg": round(_HIGHEST_LATITUDE_DEG * north, 3),
        "lon_deg": round(180 * east, 3),
        "seed": sky_seed,
    }
    if world.sim.get("motion") != "aircraft":
        site["height_m"] = sizes.get("geoid_height_m", 0.0)
    sim = site | world.sim | {"real_errors": sizes, "network": world.network}
    return informed(validated({"sim": sim, "nav": world.nav}))


def cold_start_in(name: str, seed: int, number: int, duration_s: int) -> Summary:
    world = WORLDS[name]
    config = site_config(world, seed, number)
    if not world.from_iq:
        return navigate(config.nav, modelled_seconds(world, config, duration_s))
    # A second's fix comes half a second later.
    history = History.of(run_chain(config.sim, config.rx, config.nav, duration_s + 1))
    if config.sim.network.cells == "per_beam":
        history.fixes = [_under_true_cell(fix, history.truths[round(fix.time_s)]) for fix in history.fixes]
    return run_summary(history, duration_s / 2, None)


def modelled_seconds(world: World, config: Config, duration_s: float) -> list[tuple[Epoch, Truth]]:
    seconds = list(simulate_observables(config.sim, duration_s))
    return seconds if world.lnb_declared else [(_undeclared(epoch), truth) for epoch, truth in seconds]


def navigate(settings: NavSettings, seconds: Sequence[tuple[Epoch, Truth]]) -> Summary:
    warm_up(settings)  # so that loading the kernels is not timed
    navigator = Navigator(settings)
    began_s = time.process_time()
    records = [record for epoch, _ in seconds for record in navigator.step(epoch)]
    epoch_ms = 1e3 * (time.process_time() - began_s) / len(seconds)
    history = History.of([*(truth for _, truth in seconds), *records])
    return run_summary(history, math.floor(len(seconds) / 2), epoch_ms)


def _under_true_cell(fix: Fix, truth: Truth) -> Fix:
    """The receiver may stay a while on the beam beside the terminal's own, whose advance is the same."""
    for satellite in truth.satellites:
        if (
            isinstance(fix.sat_id, int)
            and fix.sat_id // PCIS_PER_SATELLITE == satellite.pci // PCIS_PER_SATELLITE
        ):
            return replace(fix, sat_id=satellite.pci)
    return fix


def _undeclared(epoch: Epoch) -> Epoch:
    return replace(epoch, observables=tuple(replace(seen, free_carrier=False) for seen in epoch.observables))
