"""Which keys of [sim] were set and do nothing in a run, so that the user can be told.

A test changes every key in turn, and fails unless the modelled observables change or a rule here names it.
"""

from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import Any

from pydantic import BaseModel

from ntnfix.ntn_core.sensors.settings import ROLLING_MOTIONS
from ntnfix.sim_source.settings import SimSettings

# Whether it applies, the keys, and what they need in order to act. `faults.KIND` stands for such a fault.
_Rule = tuple[Any, str, str]


def _needing_iq(sim: SimSettings) -> Iterator[_Rule]:
    keys = """
        sample_rate_hz gnb signal.ssb_offset_hz signal.adjacent_beams signal.traffic_load
        network.sib19_mcs network.sib19_snr_db network.ephemeris_form network.announce_switch
        antenna.switch_time_s antenna.phase_bits antenna.element_gain_db antenna.element_phase_deg
        front_end.lnb_phase_noise front_end.inverted front_end.dc_offset front_end.iq_* front_end.adc_bits
        front_end.level_dbfs faults.tone faults.pulsed faults.lost_samples faults.clock_step faults.*_sib19
    """
    yield True, keys, "IQ"
    yield True, "position_known_within_m", "a navigator"
    yield True, " ".join(f"access.{key}" for key in _fields(sim.access, "timing_error_s")), "IQ"
    yield sim.signal.scs_khz < 120 and sim.carrier_hz <= 3e9, "network.ephemeris", "IQ"
    yield sim.array == "dish", "antenna.elements_per_side", "IQ, or an array"
    network = sim.network
    carried = network.sib19_period_s > 1
    yield not carried, "network.sib19_lead_s", "IQ, or network.sib19_period_s"
    fitted = carried and network.payload == "transparent"
    needed = "IQ, or a transparent payload and network.sib19_period_s"
    yield not fitted or network.ta_common_fit == "epoch", "network.sib19_validity_s", needed
    yield not fitted, "network.ta_common_fit", needed


def _needing_a_model() -> Iterator[_Rule]:
    keys = "network.round_trip_period_s real_errors.angle_noise_deg real_errors.modem_*"
    yield True, keys, "modelled observables"


def _of_the_network(sim: SimSettings, from_iq: bool) -> Iterator[_Rule]:
    sky, network = sim.constellation, sim.network
    yield sky.orbits, "constellation.shells", "no constellation.orbits"
    yield not sky.orbits, "constellation.start_utc constellation.sp3_copies", "constellation.orbits"
    yield not sim.neighbours, "network.neighbour_*", "neighbours"
    yield network.handover_times_s, "network.handover_elevation_deg", "no network.handover_times_s"
    yield network.payload != "transparent", "network.gateway_* network.ta_common_fit", "a transparent payload"
    yield network.cells != "unchanged", "network.pci", 'network.cells = "unchanged"'
    yield network.precompensation != "fixed", "network.cell_centre_m", 'network.precompensation = "fixed"'
    pinned = "link.eirp_* link.gain_* link.rain_db link.shadowing_* link.scintillation_*"
    yield sim.snr_db is not None, pinned + ("" if from_iq else " link.gas_db"), "no snr_db"
    yield not sim.link.shadowing_scale, "link.shadowing_time_s", "link.shadowing_scale"
    if from_iq and sim.gnb:
        budget = "power_dbm", "gain_dbi", "gain_over_temperature_db", "timing_error_s"
        own = (
            "signal.scs_khz signal.ssb_period_ms signal.adjacent_beams network.pci network.reference_location"
        )
        own += " network.sib19_mcs network.sib19_snr_db"
        yield True, own + "".join(f" access.{key}" for key in _fields(sim.access, *budget)), "our own gNB"
    elif from_iq and network.ephemeris == "modem":
        yield True, "access.* network.sib19_mcs", 'network.ephemeris = "air"'
    elif from_iq:
        yield True, "network.sib19_snr_db network.sib19_period_s", 'network.ephemeris = "modem"'


def _of_the_terminal(sim: SimSettings) -> Iterator[_Rule]:
    angles = """
        aoa_scale mount.* antenna.switch_time_s antenna.*_exponent antenna.phase_bits antenna.element_*
        error_budget.mount_deg real_errors.squint_percent real_errors.radome_deg real_errors.calibration_deg
        real_errors.angle_noise_deg real_errors.mount_lean_* faults.turned
    """
    yield not sim.steers, angles, "an array"
    yield sim.array == "omni", "antenna.elements_per_side", "an array or a dish"
    yield sim.track, "lat_deg lon_deg", "no track"
    yield sim.track and not sim.track_at_height, "height_m", "track_at_height"
    yield not sim.track, "track_at_height", "a track"
    yield not sim.track and sim.motion == "vehicle", "motion", "a track"
    moves = sim.track or sim.motion in ROLLING_MOTIONS
    yield not moves, "mount.stabilised", "a platform that moves"
    for sensor in ("attitude", "compass", "log", "gnss"):
        yield not sim.has_sensor(sensor), f"sensors.{sensor}_*", f"sensors.{sensor}"


def _of_the_errors(sim: SimSettings, from_iq: bool) -> Iterator[_Rule]:
    """A time or a rate does nothing without the size to which it belongs."""
    sizes = sim.error_sizes
    shapes = {
        "warm_up_time_s": "clock_warm_up_ppm lnb_warm_up_ppm",
        "temperature_period_s": "clock_temperature_ppm lnb_temperature_ppm",
        "step_interval_s": "clock_step_ppm satellite_step_ppm",
        "dip_*": "clock_dip_ppm satellite_dip_ppm",
        "time_set_at_handover": "satellite_frequency_ppm satellite_ramp_ppm_per_s",
        "orbit_growth_per_s orbit_renewal_s": "orbit_along_m orbit_radial_m orbit_cross_m",
        "thrust_*_s": "thrust_mps2",
        "echo_loss_db": "delay_spread_s",
    }
    for keys, causes in shapes.items():
        absent = not any(getattr(sizes, cause) for cause in causes.split())
        named = " ".join(f"real_errors.{key}" for key in keys.split())
        yield absent, named, f"a size such as real_errors.{causes.split()[0]}"
    yield "height_m" not in sim.model_fields_set, "real_errors.geoid_height_m", "height_m"
    if not from_iq:
        yield not sim.network.round_trip_period_s, "real_errors.modem_*", "network.round_trip_period_s"
        drifts = sizes.lnb_warm_up_ppm or sizes.lnb_temperature_ppm
        yield not drifts, "front_end.lnb_offset_hz", "IQ, or an LNB that drifts"


def idle_keys(sim: SimSettings, from_iq: bool) -> dict[str, str]:
    """Return each key that was changed from its default and does not act, with what it needs."""
    rules = [
        *(_needing_a_model() if from_iq else _needing_iq(sim)),
        *_of_the_network(sim, from_iq),
        *_of_the_terminal(sim),
        *_of_the_errors(sim, from_iq),
    ]
    idle: dict[str, str] = {}
    for key in [*_changed(sim, "", sim.derived_defaults()), *(f"faults.{one.kind}" for one in sim.faults)]:
        for applies, patterns, needed in rules:
            if applies and any(fnmatchcase(key, pattern) for pattern in patterns.split()):
                idle.setdefault(key, needed)
    return idle


def idle_key_warnings(sim: SimSettings, from_iq: bool) -> list[str]:
    """Return one sentence for each thing that idle keys need."""
    by_need: dict[str, list[str]] = {}
    for key, needed in idle_keys(sim, from_iq).items():
        by_need.setdefault(needed, []).append(f"sim.{key}")
    return [f"No effect in this run: {', '.join(keys)}. That needs {need}." for need, keys in by_need.items()]


def _fields(table: BaseModel, *but: str) -> list[str]:
    return [name for name in type(table).model_fields if name not in but]


def _changed(table: BaseModel, prefix: str, derived: dict[str, Any]) -> Iterator[str]:
    """A saved configuration writes out every default, and those are no wish of the user's."""
    for name, field in type(table).model_fields.items():
        value, key = getattr(table, name), prefix + name
        if isinstance(value, BaseModel):
            yield from _changed(value, f"{key}.", derived)
        elif name in table.model_fields_set and value != derived.get(key, field.default):
            yield key
