"""No key of [sim] is a silent no-op: it changes the modelled observables, or a warning names it."""

from typing import get_args

import pytest
from pydantic import BaseModel

from ntnfix.sim_source.channel.faults import Fault
from ntnfix.sim_source.idle_keys import idle_key_warnings, idle_keys
from ntnfix.sim_source.observables import simulate_observables
from ntnfix.sim_source.settings import SimSettings
from ntnfix.tools.runtime.config import SCENARIOS, Override, informed, keys_of, load_config

SHELL = {"altitude_m": 800e3, "planes": 12}
# Where the general rule of `other_value` gives none, or one that a short run does not show.
VALUES = {
    "lat_deg": 10.0,
    "position_known_within_m": 1e3,
    "array": "hybrid",
    "real_errors.ionosphere_tecu": 50.0,
    "sensors.compass_latency_s": 2.0,
    "sensors.attitude_latency_s": 2.0,
    "sensors.log_latency_s": 2.0,
    "sensors.gnss_latency_s": 2.0,
    "seed": 3,
    "snr_db": -5.0,
    "carrier_hz": 11.7e9,
    "antenna.elements_per_side": 8,
    "constellation.shells": [SHELL],
    "constellation.start_utc": "2026-01-01T00:00:00Z",
    "front_end.lnb_phase_noise": [],
    "network.handover_elevation_deg": 85.0,
    "network.handover_times_s": [3.0],
    "network.neighbour_elevation_deg": 85.0,
    "network.neighbour_share": 0.0,
    "network.round_trip_period_s": 1,
    "network.sib19_period_s": 7,
    "network.beams": "fixed",
    "network.beamwidth_deg": 8.0,
    "signal.scs_khz": 30,
    "real_errors.orbit_renewal_s": 2.0,
    "real_errors.thrust_start_s": 2.0,
    "real_errors.thrust_duration_s": 2.0,
}
# These name files or a server, and have tests of their own.
ELSEWHERE = {"track", "constellation.orbits", "faults", "gnb"}
LATER = {
    "network.handover_elevation_deg",
    "network.beams",
    "network.reference_location",
    "real_errors.time_set_at_handover",
    *(f"real_errors.{name}" for name in ("dip_interval_s", "dip_duration_s")),
    *(f"real_errors.{whose}_{flaw}_ppm" for whose in ("clock", "satellite") for flaw in ("step", "dip")),
}
SIZES = ("clock_step_ppm", "clock_dip_ppm", "lnb_warm_up_ppm", "thrust_mps2", "delay_spread_s")
CONTEXTS = {
    "plain": {},
    "attitude": {"sensors.attitude": True},
    "dish": {"array": "dish", "snr_db": 5.0},
    "rich": {
        "errors": "real",
        "height_m": 5.0,
        "motion": "ship",
        "neighbours": True,
        "sensors.gnss": True,
        "sensors.compass": True,
        "sensors.attitude": False,
        "network.payload": "transparent",
        "network.cells": "unchanged",
        "network.precompensation": "fixed",
        "network.sib19_period_s": 2,
        "network.round_trip_period_s": 1,
        "real_errors.step_interval_s": 10.0,
        "real_errors.dip_interval_s": 10.0,
    }
    | {f"real_errors.{size}": 1e-7 for size in SIZES},
}
FIELDS = {
    key: field
    for key, field in keys_of(SimSettings)
    if key not in ELSEWHERE
    and not key.startswith(("faults.", "constellation.shells."))
    and not (isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel))
}


def configured(keys):
    return informed(load_config(None, [Override(f"sim.{key}", value, key) for key, value in keys.items()]))


def outcome(config, duration_s=6):
    return list(simulate_observables(config.sim, duration_s)), config.nav.height_m


def other_value(key, sim):
    present, field = sim, FIELDS[key]
    for name in key.split("."):
        present = getattr(present, name)
    if key in VALUES:
        return VALUES[key]
    if key.removeprefix("sensors.") in ("attitude", "compass", "log", "gnss"):
        return not sim.has_sensor(key.removeprefix("sensors."))
    if isinstance(present, bool):
        return not present
    kinds = [field.annotation, *get_args(field.annotation)]
    if choices := [one for kind in kinds for one in get_args(kind) if isinstance(one, str | int)]:
        others = [one for one in choices if one not in (present, field.default)]
        return others[-1] if others else field.default
    lowest, highest = (
        next(getattr(limit, name) for limit in field.metadata for name in names if hasattr(limit, name))
        for names in (("ge", "gt"), ("le", "lt"))
    )
    value = min(1.5 * present, (present + highest) / 2) if present else max(lowest, highest / 10)
    return int(value) if int in kinds else value


@pytest.mark.parametrize("context", CONTEXTS)
def test_each_key_either_changes_the_modelled_observables_or_is_named(context):
    given = CONTEXTS[context]
    base = configured(given)
    before, values = outcome(base), {key: other_value(key, base.sim) for key in FIELDS}
    named = named_among(values, given)
    tried = set(FIELDS)
    if context in ("attitude", "rich"):  # which are there for the keys that the plain world has no use for
        tried = {key for key in named_among(values, {}) if context == "rich" or context in key}

    silent = [
        key
        for key in sorted(tried - named.keys() - LATER)
        if outcome(configured(given | {key: values[key]})) == before
    ]

    assert silent == []
    assert outcome(configured(given | named)) == before


def named_among(values, given):
    def is_named(key):
        return key in idle_keys(configured(given | {key: values[key]}).sim, from_iq=False)

    return {key: value for key, value in values.items() if is_named(key)}


def test_the_keys_that_wait_for_a_handover_or_a_rare_event_act_in_time():
    sizes = {f"real_errors.{size}": 0.01 for size in ("clock_dip_ppm", "satellite_frequency_ppm")}
    given = sizes | {"real_errors.dip_interval_s": 50.0, "network.handover_elevation_deg": 60.0}
    before = outcome(base := configured(given), 160)

    same = [
        key for key in LATER if outcome(configured(given | {key: other_value(key, base.sim)}), 160) == before
    ]

    assert same == []


def test_each_kind_of_fault_either_changes_them_or_is_named():
    models = get_args(get_args(Fault)[0])
    given, wrong = {"sensors.gnss": True, "sensors.compass": True}, []
    before = outcome(configured(given))
    for kind in (kind for model in models for kind in get_args(model.model_fields["kind"].annotation)):
        fault = {"kind": kind, "start_s": 1} | {"outliers": {"share": 1}, "gnss_spoofed": {"east_m": 9}}.get(
            kind, {}
        )
        changed = configured(given | {"faults": [fault]})
        if (outcome(changed) != before) == bool(idle_keys(changed.sim, from_iq=False)):
            wrong.append(kind)

    assert wrong == []


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_scenario_has_no_idle_key_even_once_it_is_saved(name, tmp_path):
    (saved := tmp_path / "config.toml").write_text(load_config(None, scenario=name).to_toml("sim"))

    assert idle_key_warnings(load_config(saved).sim, from_iq=True) == []


def test_the_warning_names_the_keys_and_what_they_need():
    sim = SimSettings(snr_db=3.0, link={"rain_db": 4.0}, network={"round_trip_period_s": 5})

    assert idle_key_warnings(sim, from_iq=True) == [
        "No effect in this run: sim.network.round_trip_period_s. That needs modelled observables.",
        "No effect in this run: sim.link.rain_db. That needs no snr_db.",
    ]
