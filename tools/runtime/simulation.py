"""A configuration made ready for the simulator, and its whole chain run in this process."""

import cmath
import math
import random
from collections.abc import Container, Iterator, Mapping
from datetime import timedelta
from typing import Any

from pydantic import BaseModel

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.geometry.geodesy import ecef_to_geodetic, enu_from_ecef, geodetic_to_ecef_m
from ntnfix.ntn_core.messages.records import Record
from ntnfix.rx.io.feeds.almanac_file import AlmanacFile
from ntnfix.sim_source.idle_keys import idle_key_warnings
from ntnfix.tools.runtime.config import Config, Override, at_sea, informed, load_config

# The tables and keys that a run in one process reads. The others concern sockets, radios and files.
IN_PROCESS_KEYS = ("sim", "rx", "nav", "run.duration_s", "run.orbits", "run.orbits_utc")
# These show in no broadcast, and have the same default in every band.
_ACCESS_KEYS = (
    *("rx.access_policy", "rx.ta_offset_tc", "sim.access.power_dbm", "sim.access.backoff_ms"),
    *("sim.access.lost_responses", "sim.access.collisions", "sim.access.command_interval_s"),
    *("sim.access.release_after_s", "sim.access.ta_offset_tc"),
)


def acts_in_process(key: str) -> bool:
    return any(f"{key}.".startswith(f"{acting}.") for acting in IN_PROCESS_KEYS)


def keys_set(table: BaseModel, prefix: str = "", changed: bool = False) -> Iterator[str]:
    """Yield each dotted key that a file, a scenario or a flag has set, or only those `changed` by it."""
    for name in sorted(table.model_fields_set):
        if isinstance(value := getattr(table, name), BaseModel):
            yield from keys_set(value, f"{prefix}{name}.", changed)
        elif not changed or value != type(table).model_fields[name].default:
            yield prefix + name


def prepared(config: Config, flags: Container[str] = ()) -> Config:
    """`flags` are the keys that the command line has set."""
    return _roughly_placed(at_sea(informed(_under_those_orbits(config), flags)))


def configured(keys: Mapping[str, Any], scenario: str | None = None) -> Config:
    """Return the prepared configuration that has these dotted keys over a scenario."""
    return prepared(load_config(None, [Override(key, value, key) for key, value in keys.items()], scenario))


def idle_warnings(config: Config) -> list[str]:
    """Return a sentence for each kind of key that was set, and does nothing in a run of the whole chain."""
    chosen = set(keys_set(config, changed=True))
    silent = [] if config.rx.access else [key for key in _ACCESS_KEYS if key in chosen]
    needs_access = f"No effect in this run: {', '.join(silent)}. That needs rx.access."
    return idle_key_warnings(config.sim, from_iq=True) + [needs_access] * bool(silent)


def almanac_file(config: Config) -> AlmanacFile | None:
    if config.run.orbits is None:
        return None
    if config.nav.start is None:
        raise InputError("--orbits needs a rough position to see them from: add --start LAT,LON,RADIUS_M")
    return AlmanacFile(config.run.orbits, config.nav.start, config.run.orbits_utc)


def simulated_records(config: Config, duration_s: float) -> Iterator[Record]:
    """Return the records of `demo --speed max` for a prepared configuration."""
    from ntnfix.tools.runtime.chain import run_chain

    orbits = almanac_file(config)
    return run_chain(config.sim, config.rx, config.nav, duration_s, orbits.load() if orbits else None)


def _roughly_placed(config: Config) -> Config:
    """Give the navigator a start that is drawn evenly from the disc of `sim.position_known_within_m`."""
    sim, radius_m = config.sim, config.sim.position_known_within_m
    if radius_m is None:
        return config
    if config.nav.start is not None or sim.track is not None:
        raise InputError("sim.position_known_within_m goes with neither --start nor --track")
    draws = random.Random(f"rough position {sim.seed}")
    offset_m = cmath.rect(radius_m * math.sqrt(draws.random()), math.tau * draws.random())
    place_rad = math.radians(sim.lat_deg), math.radians(sim.lon_deg)
    east, north, _ = enu_from_ecef(*place_rad)
    start_m = geodetic_to_ecef_m(*place_rad, 0.0) + offset_m.real * east + offset_m.imag * north
    start = *map(math.degrees, ecef_to_geodetic(start_m)[:2]), radius_m
    return config.model_copy(update={"nav": config.nav.model_copy(update={"start": start})})


def _under_those_orbits(config: Config) -> Config:
    """Simulate the sky of `--orbits`, unless [sim] names another file, and tell the receiver the time."""
    if config.run.orbits is None:
        return config
    from ntnfix.ntn_core.files.orbit_files import median_epoch

    sky = config.sim.constellation
    path = sky.orbits or config.run.orbits
    start_utc = sky.start_utc or median_epoch(path) + timedelta(days=random.Random(config.sim.seed).random())
    sky = sky.model_copy(update={"orbits": path, "start_utc": start_utc})
    run = config.run.model_copy(update={"orbits_utc": config.run.orbits_utc or start_utc})
    return config.model_copy(update={"run": run, "sim": config.sim.model_copy(update={"constellation": sky})})
