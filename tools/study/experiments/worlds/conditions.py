"""Worlds with real round trips, flawed oscillators, false GNSS and false signals, alone and in mixes."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.tools.study.experiments.worlds.world import EVERYTHING, RADOME, Keys, World

MIXES = World("mixes", "Two to four of the conditions, at random sizes", math.inf, offers_c2=False, sites=200)

_300_M_S = 300 / SPEED_OF_LIGHT_MPS
_BASES = {
    "sync": World("", "", 0, RADOME, offers_c2=False),
    "loose": World("", "", 0, EVERYTHING, offers_c2=False),
    "rt": World("", "", 0, EVERYTHING, {"round_trip_period_s": 10}),
}
_EACH_SECOND = {"round_trip_period_s": 1}
_TRANSPARENT = {"payload": "transparent", "sib19_validity_s": 20}
# The modelled angles do not depend on how often the attitude is read, and each reading costs time.
_AIRLINER = {"motion": "aircraft", "sensors": {"attitude_rate_hz": 2.0, "compass_rate_hz": 2.0}}
_LOOSE = frozenset({EventCode.NETWORK_LOOSE})
_SWING = {"clock_temperature_ppm": 0.2, "temperature_period_s": 240.0}


def _on(base: World, name: str, text: str, goal_m: float, errors: Keys, **more: Any) -> World:
    network, sim = base.network | more.pop("network", {}), base.sim | more.pop("sim", {})
    errors = base.real_errors | errors
    return replace(
        base, name=name, text=text, goal_m=goal_m, real_errors=errors, network=network, sim=sim, **more
    )


def _condition(name: str, text: str, goal_m: float, errors: Keys | None = None, **more: Any) -> World:
    """The name begins with that of the world to which the condition is added."""
    return _on(_BASES[name.partition("-")[0]], name, text, goal_m, errors or {}, **more)


def _of_satellites(name: str, text: str, key: str, size: float) -> World:
    return _condition(name, text, 400, {key: size, "time_set_at_handover": True}, causes=_LOOSE)


def _spoofed(distance_m: float) -> Keys:
    return {"faults": [{"kind": "gnss_spoofed", "east_m": 0.8 * distance_m, "north_m": -0.6 * distance_m}]}


def _mast(kind: str, text: str, **place: float) -> World:
    sim = {"faults": [{"kind": kind, **place}]}
    return _on(_BASES["loose"], kind.replace("_", "-"), text, math.inf, {}, sim=sim, from_satellite=False)


_PLAIN = (
    _condition("rt-cable-300", "300 m of cable each way", 30, {"cable_delay_s": _300_M_S}),
    _condition("rt-loop-5us", "5 µs of delay in the loop", 30, {"loop_delay_s": 5e-6}),
    _condition("rt-gnb-300", "Each uplink within ±300 m", 60, {"satellite_loop_delay_s": 2 * _300_M_S}),
    _condition(
        "rt-modem-lag-10",
        "An advance each second, 10 ms old",
        60,
        {"modem_lag_s": 0.01},
        network=_EACH_SECOND,
    ),
    _condition(
        "rt-dead-band",
        "The same, with a dead band of 0.26 µs",
        60,
        {"modem_dead_band_s": 0.26e-6},
        network=_EACH_SECOND,
    ),
    _condition(
        "sync-ta-common-20s",
        "ta-Common fitted anew every 20 s",
        60,
        network=_TRANSPARENT | {"sib19_period_s": 20},
    ),
    _condition(
        "sync-ta-common-epoch",
        "ta-Common true at its epoch alone, every 15 s",
        60,
        network=_TRANSPARENT | {"sib19_period_s": 15, "sib19_lead_s": 5, "ta_common_fit": "epoch"},
    ),
    _condition("sync-tcxo-steps", "Clock steps by 20 ppb every 90 s", 50, {"clock_step_ppm": 0.02}),
    _condition("sync-tcxo-dips", "Clock dips by 70 ppb for 30 s", 50, {"clock_dip_ppm": 0.07}),
    _condition("sync-tcxo-ramp", "Clock drifts within ±3 ppb/s", 50, {"clock_ramp_ppm_per_s": 3e-3}),
    _of_satellites(
        "sync-sat-frequency-ramp", "Satellites drift within ±0.1 ppb/s", "satellite_ramp_ppm_per_s", 1e-4
    ),
    _of_satellites("sync-sat-steps", "Satellites step by 3 ppb", "satellite_step_ppm", 3e-3),
    _of_satellites("sync-sat-dips", "Satellites dip by 7 ppb", "satellite_dip_ppm", 7e-3),
    _condition(
        "sync-leaning-mount",
        "Mount leans by 0.7° an hour",
        50,
        {"mount_lean_deg_per_h": 0.7},
        causes=frozenset({EventCode.TURNED}),
    ),
    _condition("loose-spoofed-2000", "GNSS 2 km off from the start", 2500, sim=_spoofed(2000)),
    _condition("rt-spoofed-150", "GNSS 150 m off from the start", 200, sim=_spoofed(150)),
    _condition(
        "rt-gnss-antenna-40",
        "GNSS antenna 40 m away",
        60,
        sim={"sensors": {"gnss": True, "gnss_forward_m": 40.0}},
    ),
    _condition("rt-aircraft", "An airliner's circuit at 11 km", 400, sim=_AIRLINER, offers_c2=False),
    _mast("repeater", "A repeater on the ground, 2 km away"),
    _mast("false_cell", "A false cell on a roof, 120 m away", distance_m=120.0, elevation_deg=35.0),
)
CONDITIONS = (
    *_PLAIN,
    *(
        _on(one, f"{one.name}-swing", "The same, with a swing every 4 min", one.goal_m, _SWING)
        for one in _PLAIN
    ),
)
CONDITIONS_FROM_IQ = tuple(
    replace(one, name=f"iq-{one.name}", from_iq=True)
    for one in _PLAIN
    if one.name in ("sync-tcxo-steps", "sync-sat-frequency-ramp", "sync-leaning-mount")
    or not one.from_satellite
)


def mix(seed: int) -> World:
    """Return a few conditions together on one of the three worlds, each at 0.3 to 1.7 times its size."""
    random = np.random.default_rng(seed)
    parts = [one for one in _PLAIN if one.from_satellite]
    chosen = [parts[n] for n in random.choice(len(parts), random.integers(2, 5), replace=False)]
    base = str(random.choice([one.name.partition("-")[0] for one in chosen]))
    world = replace(_BASES[base], offers_c2=False)
    for part in chosen:
        own = _BASES[part.name.partition("-")[0]].real_errors
        added = {key: size for key, size in part.real_errors.items() if key not in own}
        scale = random.uniform(0.3, 1.7)
        added = {key: scale * size if isinstance(size, float) else size for key, size in added.items()}
        world = _on(world, MIXES.name, "", MIXES.goal_m, added, network=part.network, sim=part.sim)
    text = ", ".join([base, *(part.name for part in chosen)])
    return _on(world, MIXES.name, text, MIXES.goal_m, _SWING if random.uniform() < 0.3 else {})
