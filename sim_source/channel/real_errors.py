"""The [sim.real_errors] table: what real arrays, oscillators and networks add to the paper's error budget."""

from typing import Any

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer

from ntnfix.ntn_core.settings import Section


def _size(lowest: float, highest: float, description: str) -> Any:
    return Field(default=0.0, ge=lowest, le=highest, description=description)


class RealErrors(Section):
    """[sim.real_errors]: a size that is not set is zero, or with `errors = "real"` that of `TYPICAL`."""

    # The array
    squint_percent: float = _size(-5, 5, "The array sees every direction cosine this much too large.")
    radome_deg: float = _size(0, 2, "An error of direction that varies smoothly over the sky: RMS per axis.")
    calibration_deg: float = _size(0, 2, "A fixed offset of the beam, and a ripple of it: RMS per axis.")
    angle_noise_deg: float = _size(0, 5, "Noise of direction in modelled observables. Zero: the paper's.")
    mount_lean_deg_per_h: float = _size(0, 100, "The mount leans this fast, towards a random side.")

    # The terminal's oscillators
    clock_warm_up_ppm: float = _size(-20, 20, "The sample clock's frequency settles by this much.")
    clock_temperature_ppm: float = _size(0, 20, "It swings this far either way with the temperature.")
    lnb_warm_up_ppm: float = _size(-20, 20, "A free-running LNB moves the carrier by this much as it warms.")
    lnb_temperature_ppm: float = _size(0, 20, "It swings the carrier this far either way.")
    warm_up_time_s: float = Field(default=200.0, ge=10, le=1e5, description="Time constant of a warm-up.")
    temperature_period_s: float = Field(default=1200.0, ge=60, le=1e6, description="Period of a swing.")
    clock_step_ppm: float = _size(0, 5, "The sample clock's frequency steps up or down by this much.")
    clock_dip_ppm: float = _size(0, 5, "It leaves its course by this much, either way, and comes back.")
    clock_ramp_ppm_per_s: float = _size(0, 0.1, "It drifts steadily, within ± this.")
    step_interval_s: float = Field(default=90.0, ge=10, le=1e6, description="Mean time between steps.")
    dip_interval_s: float = Field(default=300.0, ge=10, le=1e6, description="Mean time between dips.")
    dip_duration_s: float = Field(default=30.0, ge=2, le=1e4, description="How long a dip lasts.")

    # The satellites
    satellite_time_s: float = _size(0, 0.1, "Each satellite's frame timing is off within ± this.")
    satellite_frequency_ppm: float = _size(0, 1, "Its oscillator, in code and carrier, within ± this.")
    time_set_at_handover: bool = Field(
        default=False, description="That offset runs from when it begins to serve, not from when it rises."
    )
    satellite_step_ppm: float = _size(0, 1, "Its oscillator steps by this much, as the sample clock may.")
    satellite_dip_ppm: float = _size(0, 1, "Its oscillator dips by this much.")
    satellite_ramp_ppm_per_s: float = _size(0, 0.01, "Its oscillator drifts steadily, within ± this.")
    transponder_ppm: float = _size(0, 5, "Its carrier alone is off within ± this.")
    orbit_radial_m: float = _size(0, 1e4, "Radial error of a new orbit solution, one sigma.")
    orbit_along_m: float = _size(0, 1e4, "Its error along the track.")
    orbit_cross_m: float = _size(0, 1e4, "Its error across the track.")
    orbit_growth_per_s: float = _size(
        0, 1, "Share of those sigmas that each second of a solution's age adds."
    )
    orbit_renewal_s: float = _size(0, 1e5, "From one orbit solution to the next. Zero: one for each pass.")
    thrust_mps2: float = _size(0, 0.01, "Along or against each track. No orbit solution foresees it.")
    thrust_start_s: float = _size(0, 1e9, "When the thrust begins.")
    thrust_duration_s: float = Field(default=1e9, gt=0, le=1e9, description="How long. Unset: to the end.")

    # The timing loop
    loop_delay_s: float = _size(-1e-4, 1e-4, "A constant two-way delay that nobody knows.")
    satellite_loop_delay_s: float = _size(0, 1e-4, "Each satellite adds its own to that, within ± this.")
    cable_delay_s: float = _size(0, 1e-4, "Between the antenna and the modem, each way.")
    modem_lag_s: float = _size(-1, 1, "A modelled round trip is this much older than its time says.")
    modem_dead_band_s: float = _size(0, 1e-5, "It drifts off by this much before a command corrects it.")

    # The path and the site
    troposphere_zenith_m: float = _size(0, 5, "The whole troposphere's delay at the zenith, at sea level.")
    ionosphere_tecu: float = _size(0, 300, "The ionosphere's vertical electron content, in 1e16 a m².")
    delay_spread_s: float = _size(0, 1e-6, "Scales the delays of the echoes. Zero: there are none.")
    echo_loss_db: float = _size(0, 60, "How much weaker the echoes are than in TR 38.811's NTN-TDL-D.")
    geoid_height_m: float = _size(
        -110, 110, "The owner gives the height above a sea level that is this high."
    )

    @model_serializer(mode="wrap")
    def _only_what_is_set(self, handler: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Written to a file, an unset size would become a zero that overrides `errors = "real"`."""
        return {name: value for name, value in handler(self).items() if name in self.model_fields_set}


# Design choices for an ordinary terminal under a network that was not built for positioning.
TYPICAL = {
    "squint_percent": 0.2,  # phase shifters that are set 40 MHz from an SSB at 20 GHz
    "radome_deg": 0.05,
    "calibration_deg": 0.02,
    "angle_noise_deg": 0.01,  # about what the receiver's monopulse leaves after one second
    "clock_warm_up_ppm": 0.5,
    "clock_temperature_ppm": 0.2,
    "satellite_time_s": 1e-3,
    "satellite_frequency_ppm": 0.05,  # the limit of TS 38.108, 6.5.1
    "orbit_radial_m": 5.0,
    "orbit_along_m": 20.0,
    "orbit_cross_m": 10.0,
    "orbit_growth_per_s": 0.002,
    "orbit_renewal_s": 300.0,
    "troposphere_zenith_m": 2.4,
    "ionosphere_tecu": 30.0,  # a day at middle latitudes; the tropics reach 100
    "loop_delay_s": 1e-6,  # srsRAN 4G corrects a laboratory radio by 5 to 7 µs; OCUDU, unless told, by none
}
