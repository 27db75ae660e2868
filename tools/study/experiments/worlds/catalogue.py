"""Every world of the study, beginning with those that add one ordinary error."""

from ntnfix.tools.study.experiments.worlds.conditions import CONDITIONS, CONDITIONS_FROM_IQ, MIXES
from ntnfix.tools.study.experiments.worlds.world import EVERYTHING, FINE_ANGLES, RADOME, Keys, World

# One satellite at a time, with its own time and frequency, allows no better: see `limit`.
_LISTENING_M = 1100
_SQUINT = FINE_ANGLES | {"squint_percent": 0.2}
_TEMPERATURE = {"clock_temperature_ppm": 0.2}
_TIME_1500_NS = {"satellite_time_s": 1.5e-6}
_FREQUENCY_50_PPB = {"satellite_frequency_ppm": 0.05}
# Otherwise a frequency offset soon gives a satellite its own time too, which is the world `everything`.
_SET_AT_HANDOVER = {"time_set_at_handover": True}
_LNB = {"lnb_warm_up_ppm": 1.0}
_REAL = {"errors": "real"}
_OCXO = {"clock": {"kind": "ocxo"}}
_STEADY = {"clock_warm_up_ppm": 0.0, "clock_temperature_ppm": 0.0}
_NEIGHBOURS = {"neighbours": True}


def _orbit(radial_m: float, along_m: float, cross_m: float) -> Keys:
    return {"orbit_radial_m": radial_m, "orbit_along_m": along_m, "orbit_cross_m": cross_m}


_MODELLED = (
    World("plain", "Nothing added", 20),
    World("synchronised", "Nothing added, `--network synchronised`", 20, nav={"network": "synchronised"}),
    World("squint", "Squint of 0.2 %", 25, _SQUINT),
    World("radome", "Radome, 0.05°", 25, RADOME),
    World("calibration", "Calibration error, 0.05°", 25, FINE_ANGLES | {"calibration_deg": 0.05}),
    World("clock-temperature", "Clock swings by ±0.2 ppm", 25, _TEMPERATURE),
    World("clock-warm-up", "Clock settles by 1 ppm", 25, {"clock_warm_up_ppm": 1.0}),
    World(
        "crystal",
        "Clock settles by 3 ppm, swings by ±1",
        25,
        {"clock_warm_up_ppm": 3.0, "clock_temperature_ppm": 1.0},
    ),
    World("lnb-warm-up", "LNB settles by 1 ppm", 25, _LNB),
    World("lnb-undeclared", "The same, not declared", 25, _LNB, lnb_declared=False),
    World("time-100ns", "Satellites' time within ±100 ns", 50, {"satellite_time_s": 1e-7}),
    World("time-1500ns", "Within ±1.5 µs", 130, _TIME_1500_NS),
    World("time-5ms", "Within ±5 ms", 130, {"satellite_time_s": 5e-3}),
    World(
        "frequency-1ppb",
        "Satellites' frequency within ±1 ppb",
        60,
        {"satellite_frequency_ppm": 0.001} | _SET_AT_HANDOVER,
    ),
    World("frequency-50ppb", "Within ±50 ppb", 220, _FREQUENCY_50_PPB | _SET_AT_HANDOVER),
    World("transponder", "Carrier alone within ±50 ppb", 40, {"transponder_ppm": 0.05}),
    World("orbit-jumps", "Orbit 3/10/5 m, new each minute", 30, _orbit(3, 10, 5) | {"orbit_renewal_s": 60}),
    World("orbit-100m", "Orbit 10/100/30 m for a pass", 200, _orbit(10, 100, 30)),
    World(
        "thrust",
        "Thrust of 0.3 mm/s², orbit renewed each 10 min",
        80,
        {"thrust_mps2": 3e-4, "orbit_renewal_s": 600},
    ),
    World(
        "precompensated-fixed",
        "Doppler taken out for a fixed point",
        60,
        network={"precompensation": "fixed"},
    ),
    World(
        "precompensated-moving",
        "Doppler taken out for each moving beam",
        60,
        network={"precompensation": "moving"},
    ),
    World(
        "sea-level-height",
        "Given height 45 m off",
        30,
        {"geoid_height_m": 45.0},
    ),
    World("cell-per-beam", "A PCI for each beam", 20, network={"cells": "per_beam"}),
    World("unchanged-pci", "One PCI for all satellites", 20, network={"cells": "unchanged"}),
    World("echoes", "Delay spread of 30 ns", 25, {"delay_spread_s": 30e-9}),
    World("neighbours-1500ns", "Neighbours, within ±1.5 µs", 130, _TIME_1500_NS, sim=_NEIGHBOURS),
    World(
        "everything",
        "Array, clock, time, frequency, orbit, troposphere",
        _LISTENING_M,
        EVERYTHING,
        offers_c2=False,
    ),
    World("real", "`--errors real`", _LISTENING_M, sim=_REAL, offers_c2=False),
    World("real-neighbours", "The same, with neighbours", 250, sim=_REAL | _NEIGHBOURS),
    World(
        "real-ocxo", "The same, with a steady OCXO", 250, _STEADY, sim=_REAL | _OCXO, nav={"clock": "ocxo"}
    ),
    World("round-trips", "`everything`, with a range each 10 s", 30, EVERYTHING, {"round_trip_period_s": 10}),
)
_RARE_SIB19 = {"cells": "unchanged", "sib19_period_s": 15}
_FROM_IQ = (
    World("iq-real", "`--errors real`", _LISTENING_M, sim=_REAL, from_iq=True, offers_c2=False),
    World("iq-real-neighbours", "The same, with neighbours", 250, sim=_REAL | _NEIGHBOURS, from_iq=True),
    World(
        "iq-neighbours-1500ns",
        "Neighbours, within ±1.5 µs",
        130,
        _TIME_1500_NS,
        sim=_NEIGHBOURS,
        from_iq=True,
    ),
    World("iq-unchanged-pci", "One PCI for all, SIB19 each 15 s", 20, network=_RARE_SIB19, from_iq=True),
    World("iq-cell-per-beam", "A PCI for each beam", 20, network={"cells": "per_beam"}, from_iq=True),
    World(
        "iq-announced-switch",
        "The same PCI, and SIB19 announces each switch",
        20,
        network=_RARE_SIB19 | {"announce_switch": True},
        from_iq=True,
    ),
    World(
        "iq-precompensated-moving",
        "Doppler taken out for each moving beam",
        60,
        network={"precompensation": "moving"},
        from_iq=True,
    ),
    World(
        "iq-precompensated-fixed",
        "Doppler taken out for a fixed point",
        60,
        network={"precompensation": "fixed"},
        from_iq=True,
    ),
    World("iq-transponder", "Carrier alone within ±50 ppb", 40, {"transponder_ppm": 0.05}, from_iq=True),
    World("iq-echoes", "Delay spread of 30 ns", 25, {"delay_spread_s": 30e-9}, from_iq=True),
)
WORLDS = {world.name: world for world in (*_MODELLED, *CONDITIONS, MIXES, *_FROM_IQ, *CONDITIONS_FROM_IQ)}
