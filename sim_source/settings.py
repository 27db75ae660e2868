"""The simulator's settings: the [sim] table of the configuration file."""

import math
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import Field, field_validator, model_validator

from ntnfix.ntn_core.sensors.settings import ROLLING_MOTIONS, Motion, Mount
from ntnfix.ntn_core.settings import Section
from ntnfix.sim_source.access_settings import AccessSettings
from ntnfix.sim_source.band_defaults import band_defaults, default_sample_rate_hz
from ntnfix.sim_source.channel.faults import Fault, GnssJammed, GnssSpoofed
from ntnfix.sim_source.channel.real_errors import TYPICAL, RealErrors
from ntnfix.sim_source.gnb.external.address import FORM, parse_address
from ntnfix.sim_source.gnb.external.imposed import with_gnb
from ntnfix.sim_source.terminal.sensor_settings import Sensor, SensorSettings

_Kind = TypeVar("_Kind")
_MaskPoint = tuple[Annotated[float, Field(gt=0.0, le=1e9)], Annotated[float, Field(ge=-250.0, le=0.0)]]


class Shell(Section):
    """A Walker shell of circular orbits."""

    altitude_m: float = Field(
        default=1200e3, ge=300e3, le=36_000e3, description="Above the equator. 35,786 km is geostationary."
    )
    inclination_deg: float = Field(default=55.0, ge=0.0, le=180.0, description="Inclination of every plane.")
    planes: int = Field(default=22, ge=1, le=200, description="Number of orbital planes.")
    satellites_per_plane: int = Field(default=12, ge=1, le=200, description="Evenly spaced in each plane.")
    plane_spacing_deg: float | None = Field(
        default=None, gt=0.0, le=360.0, description="Between ascending nodes. Unset: 360° over the planes."
    )
    phasing: int = Field(
        default=1,
        ge=0,
        le=199,
        description="Walker's F: each plane leads the last by F × 360° / all satellites.",
    )


class ConstellationSettings(Section):
    """[sim.constellation]: the orbits. The default shells are the paper's Table 1."""

    shells: tuple[Shell, ...] = Field(
        default=(
            Shell(),
            Shell(inclination_deg=85.0, planes=3, satellites_per_plane=15, plane_spacing_deg=30.0),
        ),
        min_length=1,
        max_length=16,
        description="The Walker shells.",
    )
    orbits: Path | None = Field(default=None, description="A TLE, OMM or SP3 file that replaces the shells.")
    start_utc: datetime | None = Field(
        default=None,
        description="When a run on that file begins. Unset: in the day after its median epoch, by seed.",
    )
    sp3_copies: int | None = Field(
        default=None,
        ge=1,
        le=5000,
        description="Satellites made of each one in an SP3 file. Unset: enough for 600 in all.",
    )


class NetworkSettings(Section):
    """[sim.network]: who transmits, and what SIB19 says."""

    handover_elevation_deg: float = Field(
        default=40.0, ge=10.0, le=89.0, description="Below this, the highest satellite takes over."
    )
    handover_times_s: tuple[Annotated[float, Field(ge=1.0, le=1e9)], ...] = Field(
        default=(),
        max_length=100_000,
        description="Hand over at these times instead, and otherwise only below 20°.",
    )
    neighbour_elevation_deg: float = Field(
        default=30.0, ge=10.0, le=90.0, description="With `neighbours`, satellites above this transmit."
    )
    neighbour_share: float = Field(
        default=1.0,
        ge=0.0,
        le=1.0,
        description="Share of those that light the terminal, drawn for each pass.",
    )
    payload: Literal["regenerative", "transparent"] = Field(
        default="regenerative", description="A transparent payload adds the feeder link's delay."
    )
    gateway_east_m: float = Field(
        default=400e3, ge=-1e6, le=1e6, description="The gateway, east of the start."
    )
    gateway_north_m: float = Field(
        default=-300e3, ge=-1e6, le=1e6, description="The gateway, north of the start."
    )
    ephemeris: Literal["air", "modem"] = Field(
        default="modem", description="The cells transmit SIB1 and SIB19, or a modem hands SIB19 over."
    )
    sib19_mcs: int | None = Field(
        default=None,
        ge=0,
        le=9,
        description="On the air, SIB19 lists as many as fit this MCS. Unset: 0; with neighbours, 2.",
    )
    ephemeris_form: Literal["state", "elements"] = Field(
        default="state", description="How SIB19 gives an orbit."
    )
    sib19_validity_s: Literal[5, 10, 15, 20, 25, 30, 35, 40, 45, 50, 55, 60, 120, 180, 240, 900] = Field(
        default=60, description="ntn-UlSyncValidityDuration."
    )
    sib19_lead_s: float = Field(default=2.0, ge=0.1, le=5.0, description="How far ahead SIB19's epoch lies.")
    sib19_snr_db: float = Field(
        default=-10.0,
        ge=-60.0,
        le=60.0,
        description="SNR per resource element that the modem needs for SIB19.",
    )
    sib19_period_s: int = Field(default=1, ge=1, le=900, description="From one new SIB19 to the next.")
    ta_common_fit: Literal["validity", "epoch"] = Field(
        default="validity", description="ta-Common's polynomial fits its whole validity, or its epoch."
    )
    cells: Literal["per_satellite", "per_beam", "unchanged"] = Field(
        default="per_satellite",
        description="Whose a PCI is: a satellite's, a beam's, or that of whichever satellite serves.",
    )
    announce_switch: bool = Field(
        default=False, description="SIB19 gives t-Service, and satSwitchWithReSync for an unchanged PCI."
    )
    precompensation: Literal["none", "fixed", "moving"] = Field(
        default="none", description="The carrier's Doppler is taken out for a fixed point, or for each beam."
    )
    cell_centre_m: float = Field(
        default=20e3, ge=0.0, le=5e5, description="How far that fixed point is from the terminal's start."
    )
    round_trip_period_s: int = Field(
        default=0, ge=0, le=86_400, description="Modelled observables hold a range this often. Zero: never."
    )
    beams: Literal["moving", "fixed"] | None = Field(
        default=None,
        description="On the ground. Unset: fixed with `reference_location` or beam hopping, and else moving.",
    )
    beamwidth_deg: float = Field(
        default=4.41, ge=0.05, le=20.0, description="Of each satellite's beams, at half power."
    )
    reference_location: bool = Field(
        default=False, description="SIB19 gives the centre and the radius of the terminal's Earth-fixed cell."
    )
    pci: int | None = Field(
        default=None, ge=0, le=1007, description='The one PCI of `cells = "unchanged"`. Unset: drawn.'
    )


class SignalSettings(Section):
    """[sim.signal]: what each satellite sends."""

    scs_khz: Literal[15, 30, 120, 240] = Field(
        default=120, description="Subcarrier spacing. Unset: 15 in S band, 30 in Ku and 120 in Ka."
    )
    ssb_period_ms: Literal[5, 10, 20, 40, 80, 160] = Field(
        default=10, description="From one burst to the next."
    )
    ssb_offset_hz: float = Field(
        default=0.0,
        ge=-5e8,
        le=5e8,
        description="Frequency of the SSB's centre minus the stream's centre frequency.",
    )
    adjacent_beams: bool = Field(default=True, description="Whether the six next beams are heard too.")
    traffic_load: float = Field(
        default=0.3, ge=0.0, le=1.0, description="Share of the slots that carry data."
    )
    beam_hopping_ms: Literal[20, 40, 80, 160] | None = Field(
        default=None,
        description="Earth-fixed cells are lit for 5 ms this often, which is then the SSB period.",
    )

    @model_validator(mode="before")
    @classmethod
    def _send_bursts_while_lit(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("beam_hopping_ms") in (20, 40, 80, 160):
            return given | {"ssb_period_ms": given["beam_hopping_ms"]}
        return given


class LinkSettings(Section):
    """[sim.link]: the link budget and fading. The defaults here are those of Ka band."""

    eirp_dbw_per_mhz: float = Field(default=2.0, ge=-60.0, le=40.0, description="At a beam's centre.")
    gain_over_temperature_db: float = Field(
        default=15.9, ge=-40.0, le=40.0, description="The terminal's G/T in dB/K, at the zenith."
    )
    gas_db: float = Field(default=0.25, ge=0.0, le=20.0, description="Loss in the atmosphere, at the zenith.")
    rain_db: float = Field(default=0.0, ge=0.0, le=100.0, description="Loss in steady rain, at the zenith.")
    shadowing_scale: float = Field(
        default=1.0, ge=0.0, le=5.0, description="Times the rural line-of-sight shadowing of TR 38.811."
    )
    shadowing_time_s: float = Field(default=20.0, ge=2.0, le=1e5, description="Its correlation time.")
    scintillation_scale: float = Field(
        default=1.0, ge=0.0, le=50.0, description="Times the tropospheric scintillation of TR 38.811."
    )


class ErrorBudget(Section):
    """[sim.error_budget]: the paper's Table 3, each one sigma unless it says otherwise."""

    mount_deg: float = Field(
        default=0.3, ge=0.0, le=10.0, description="Error of direction, before `aoa_scale`."
    )
    satellite_clock_m: float = Field(default=6.5, ge=0.0, le=1e3, description="Each satellite's clock.")
    ephemeris_m: float = Field(default=1.5, ge=0.0, le=1e4, description="Broadcast position, on each axis.")
    ephemeris_mps: float = Field(
        default=0.1, ge=0.0, le=100.0, description="Broadcast velocity, on each axis."
    )
    troposphere_m: float = Field(
        default=0.8, ge=0.0, le=100.0, description="Residual delay at 5° of elevation."
    )
    chain_bias_m: float = Field(
        default=10.0, ge=0.0, le=100.0, description="Each beam's: uniform within ± this."
    )
    multipath_m: float = Field(default=2.0, ge=0.0, le=100.0, description="At 40° of elevation.")
    multipath_time_s: float = Field(
        default=10.0, ge=2.0, le=1e5, description="Its correlation time in the field."
    )
    path_rate_mps: float = Field(
        default=0.1, ge=0.0, le=10.0, description="All that the path adds to the rate."
    )


class ClockSettings(Section):
    """[sim.clock]: the terminal's oscillator, which drives both carrier and sampling."""

    kind: Literal["tcxo", "tcxo_high", "ocxo", "ideal"] = Field(
        default="tcxo", description="`tcxo` is low-grade."
    )
    offset_ppm: float | None = Field(
        default=None,
        ge=-100.0,
        le=100.0,
        description="How fast it runs at the start. Unset: drawn for its kind.",
    )
    h0: float | None = Field(
        default=None, ge=0.0, le=1e-15, description="White frequency noise. Unset: by kind."
    )
    h_minus_1: float | None = Field(
        default=None, ge=0.0, le=1e-16, description="Flicker frequency noise, likewise."
    )
    h_minus_2: float | None = Field(
        default=None, ge=0.0, le=1e-17, description="Random walk of frequency, likewise."
    )


class AntennaSettings(Section):
    """[sim.antenna]: the square, zenith-facing array, with half a wavelength between its elements."""

    elements_per_side: int = Field(
        default=64, ge=4, le=256, multiple_of=4, description="Sets the beam's width."
    )
    switch_time_s: float = Field(
        default=5e-6, ge=0.0, le=1.0, description="Nothing is heard while the beam moves."
    )
    element_exponent: float = Field(
        default=1.0,
        ge=0.0,
        le=5.0,
        description="An element's power gain is cos(angle from the zenith) to this.",
    )
    scan_loss_exponent: float = Field(
        default=0.2, ge=0.0, le=5.0, description="Mismatch costs cos(steering angle) to this, in power."
    )
    phase_bits: int = Field(default=6, ge=1, le=14, description="Resolution of the phase shifters.")
    element_gain_db: float = Field(
        default=0.5, ge=0.0, le=6.0, description="Each element's gain error, one sigma."
    )
    element_phase_deg: float = Field(default=5.0, ge=0.0, le=90.0, description="Its phase error, one sigma.")


class FrontEndSettings(Section):
    """[sim.front_end]: the LNB, the mixer and the ADC."""

    noise: bool = Field(default=True, description="Whether there is thermal noise.")
    lnb_phase_noise: tuple[_MaskPoint, ...] = Field(
        default=((1e2, -71.0), (1e3, -76.0), (1e4, -86.0), (1e5, -100.0)),
        max_length=32,
        description="Pairs of offset in Hz and dBc/Hz. Empty: none.",
    )
    lnb_offset_hz: float = Field(
        default=0.0,
        ge=-2e7,
        le=2e7,
        description="What the error of a free-running LNB adds to every frequency.",
    )
    inverted: bool = Field(
        default=False, description="Whether the spectrum is mirrored, as by an LO above the band."
    )
    dc_offset: float = Field(
        default=0.1, ge=0.0, le=100.0, description="Amplitude over the thermal noise's RMS."
    )
    iq_gain_db: float = Field(default=0.1, ge=-6.0, le=6.0, description="Gain of Q over that of I.")
    iq_phase_deg: float = Field(
        default=1.0, ge=-45.0, le=45.0, description="Error of the right angle between them."
    )
    adc_bits: int = Field(
        default=12, ge=2, le=16, description="Resolution; samples fill the top bits of an int16."
    )
    level_dbfs: float = Field(
        default=-32.0,
        ge=-90.0,
        le=20.0,
        description="RMS of the noise, and of a pinned signal, over full scale.",
    )

    @property
    def level_db(self) -> float:
        """`level_dbfs` as the power of a sample, in the units of its int16."""
        return self.level_dbfs + 20 * math.log10(2**15)


# What `impairments = false` makes of the keys that are not given.
_UNIMPAIRED: dict[str, dict[str, Any]] = {
    "signal": {"traffic_load": 0.0},
    "link": {"shadowing_scale": 0.0, "scintillation_scale": 0.0},
    "error_budget": {name: 0.0 for name in ErrorBudget.model_fields if not name.endswith("_time_s")},
    "antenna": {
        "element_exponent": 0.0,
        "scan_loss_exponent": 0.0,
        "phase_bits": 14,
        "element_gain_db": 0.0,
        "element_phase_deg": 0.0,
    },
    "front_end": {
        "lnb_phase_noise": (),
        "dc_offset": 0.0,
        "iq_gain_db": 0.0,
        "iq_phase_deg": 0.0,
        "adc_bits": 16,
    },
}


class SimSettings(Section):
    """The simulated world."""

    lat_deg: float = Field(default=45.8, ge=-90.0, le=90.0, description="The terminal's latitude.")
    lon_deg: float = Field(default=8.6, ge=-180.0, le=360.0, description="The terminal's longitude.")
    height_m: float = Field(
        default=0.0, ge=-1e3, le=3e4, description="The terminal's height above the ellipsoid."
    )
    position_known_within_m: float | None = Field(
        default=None, ge=1.0, le=1e6, description="Start the navigator at a random place this near the truth."
    )
    track: Path | None = Field(
        default=None, description="An NMEA, GPX or CSV track that the terminal follows."
    )
    motion: Motion = Field(
        default="static",
        description="A ship or an aircraft rolls and pitches, on `track` or a built-in circuit.",
    )
    track_at_height: bool = Field(
        default=False, description="Ignore the file's heights. Unset: true if `height_m` is given."
    )
    seed: int = Field(
        default=0, ge=0, lt=2**63, description="Decides every draw, and where the satellites start."
    )
    errors: Literal["field", "paper", "real"] = Field(
        default="field",
        description="The paper's errors last, or are drawn each second; `real` adds [sim.real_errors].",
    )
    aoa_scale: float = Field(default=1.0, ge=0.0, le=100.0, description="Scales the error of direction.")
    array: Literal["analog", "hybrid", "dish", "omni"] = Field(
        default="analog",
        description="An array with one stream or 2 × 2, a dish that tracks by itself, or no beam at all.",
    )
    neighbours: bool = Field(
        default=False, description="Whether satellites other than the serving one are heard."
    )
    sample_rate_hz: float = Field(
        default=30.72e6,
        ge=1e6,
        le=500e6,
        description="Nominal rate of the IQ. Unset: a usual one that holds the SSB and CORESET 0.",
    )
    carrier_hz: float = Field(
        default=20004.96e6, ge=1e9, le=60e9, description="The SSB's centre. Its band sets other defaults."
    )
    snr_db: float | None = Field(
        default=None,
        ge=-60.0,
        le=80.0,
        description="Pins the best beam's SNR per resource element, before faults.",
    )
    impairments: bool = Field(
        default=True,
        description="False turns off every impairment that is not set by name, except the clock's.",
    )
    constellation: ConstellationSettings = Field(default_factory=ConstellationSettings)
    network: NetworkSettings = Field(default_factory=NetworkSettings)
    signal: SignalSettings = Field(default_factory=SignalSettings)
    link: LinkSettings = Field(default_factory=LinkSettings)
    access: AccessSettings = Field(default_factory=AccessSettings)
    error_budget: ErrorBudget = Field(default_factory=ErrorBudget)
    real_errors: RealErrors = Field(default_factory=RealErrors)
    clock: ClockSettings = Field(default_factory=ClockSettings)
    antenna: AntennaSettings = Field(default_factory=AntennaSettings)
    front_end: FrontEndSettings = Field(default_factory=FrontEndSettings)
    mount: Mount = Field(default_factory=Mount)
    sensors: SensorSettings = Field(default_factory=SensorSettings)
    faults: tuple[Fault, ...] = Field(default=(), max_length=1000, description="What goes wrong, and when.")
    gnb: str | None = Field(default=None, description=f"Another project's gNB in the place of ours: {FORM}")

    @field_validator("gnb")
    @classmethod
    def _check_address(cls, url: str | None) -> str | None:
        if url is not None:
            parse_address(url)
        return url

    @model_validator(mode="before")
    @classmethod
    def _follow_gnb(cls, given: Any) -> Any:
        return with_gnb(given) if isinstance(given, dict) and isinstance(given.get("gnb"), str) else given

    @model_validator(mode="after")
    def _derive_defaults(self) -> Self:
        """What is derived does not count as set, so it follows when a flag or a sweep changes its cause."""
        if self.network.beams == "moving" and (
            self.network.reference_location or self.signal.beam_hopping_ms
        ):
            raise ValueError('reference_location and beam hopping need network.beams to be "fixed"')
        for key, value in self._table_defaults().items():
            name, field = key.split(".")
            if field not in (table := getattr(self, name)).model_fields_set:
                vars(self)[name] = table = table.model_copy()
                vars(table)[field] = value
        for field, value in self._own_defaults().items():
            if field not in self.model_fields_set:
                vars(self)[field] = value
        return self

    def derived_defaults(self) -> dict[str, Any]:
        """Return, by dotted key, the defaults that follow from other keys."""
        return self._table_defaults() | self._own_defaults()

    def _table_defaults(self) -> dict[str, Any]:
        off = {f"{name}.{key}": value for name, table in _UNIMPAIRED.items() for key, value in table.items()}
        return band_defaults(self.carrier_hz) | ({} if self.impairments else off)

    def _own_defaults(self) -> dict[str, Any]:
        signal, with_sib1 = self.signal, self.network.ephemeris == "air"
        rate_hz = default_sample_rate_hz(self.carrier_hz, signal.scs_khz, signal.ssb_offset_hz, with_sib1)
        at_height = self.track is not None and "height_m" in self.model_fields_set
        return {"sample_rate_hz": rate_hz, "track_at_height": at_height}

    @property
    def steers(self) -> bool:
        """Whether the receiver points the beam, and so measures angles."""
        return self.array in ("analog", "hybrid")

    @property
    def has_fixed_cells(self) -> bool:
        network = self.network
        return network.beams == "fixed" or network.reference_location or bool(self.signal.beam_hopping_ms)

    @property
    def error_sizes(self) -> RealErrors:
        """`real_errors`, with the typical sizes where `errors = "real"` asks for them."""
        if self.errors != "real" or not self.impairments:
            return self.real_errors
        return self.real_errors.model_copy(update=TYPICAL | self.real_errors.model_dump())

    def has_sensor(self, sensor: Sensor) -> bool:
        if (switch := getattr(self.sensors, sensor)) is not None:
            return switch
        if sensor == "gnss":
            return any(isinstance(fault, GnssJammed | GnssSpoofed) for fault in self.faults)
        return self.motion in ROLLING_MOTIONS

    def faults_of(self, kind: type[_Kind]) -> list[_Kind]:
        return [fault for fault in self.faults if isinstance(fault, kind)]
