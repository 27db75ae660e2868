"""The typed records that pass between processes and into logs.

`time_s` is always receiver time: the global sample index over the nominal rate. An unknown value is
None, never NaN. Fields may be added, with defaults; none is renamed, removed or given a new meaning.
"""

from dataclasses import dataclass
from typing import Literal

from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.uplink import AccessAttempt, AccessState, Acknowledgement, UplinkAid

Label = int | str
# In place of a prediction's PCI: the satellite that is announced to take the serving cell over.
SUCCESSOR_PCI = -2
GnssVerdict = Literal["absent", "unchecked", "agrees", "conflicts"]


@dataclass(frozen=True, slots=True)
class Block:
    """One SS/PBCH block found in a recording."""

    pci: int
    start_sample: float  # first sample of the PSS symbol's prefix, in the input's own samples
    cfo_hz: float
    snr_db: float  # per resource element
    crc_ok: bool
    sfn: int | None = None
    half_frame: int | None = None
    ssb_index: int | None = None
    k_ssb: int | None = None
    mib_hex: str | None = None
    ssb_offset_hz: float = 0.0  # the nominal centre that `cfo_hz` counts from, minus the input's centre
    scs_khz: int | None = None


@dataclass(frozen=True, slots=True)
class Observable:
    """What was measured of one satellite at one instant.

    Live, `time_s - pseudorange_m / c` is the network's time of transmission modulo 10.24 s, which is how
    the navigator places SIB19's epoch.
    """

    time_s: float
    sat_id: Label
    beam_id: Label | None = None
    azimuth_deg: float | None = None
    elevation_deg: float | None = None
    pseudorange_m: float | None = None
    pseudorange_rate_mps: float | None = None
    azimuth_sigma_deg: float | None = None
    elevation_sigma_deg: float | None = None
    pseudorange_sigma_m: float | None = None
    pseudorange_rate_sigma_mps: float | None = None
    cn0_dbhz: float | None = None
    # The satellite at transmission, in the ECEF frame of that instant.
    sat_x_m: float | None = None
    sat_y_m: float | None = None
    sat_z_m: float | None = None
    sat_vx_mps: float | None = None
    sat_vy_mps: float | None = None
    sat_vz_mps: float | None = None
    # c × the one-way feeder delay (half of ta-Common). It is in the pseudorange and not in the rate,
    # since the network compensates the feeder link's Doppler.
    feeder_range_m: float | None = None
    serving: bool = True  # false for a neighbour
    clock_epoch: int = 0  # changes when the receiver's time base has stepped by an unknown amount
    free_carrier: bool = False  # the rate holds an offset unrelated to the sample clock, as behind an LNB
    # The one-way range from a round trip, which is free of both clocks and of the feeder link.
    range_m: float | None = None
    range_sigma_m: float | None = None
    sat_position_sigma_m: float | None = None  # how well the satellite's state is known, mostly along track
    # A round trip as the receiver measured it, feeder link and all. `nav` makes `range_m` of it.
    timing_advance_us: float | None = None
    feeder_rate_mps: float | None = None
    feeder_sigma_m: float | None = None  # of `feeder_range_m`; the error lasts until the next SIB19


@dataclass(frozen=True, slots=True)
class SensorReading:
    """What a platform's sensors measured at one instant.

    In a batch it is one message of one sensor. In an epoch it is the best of all the sound ones.
    """

    time_s: float
    source: str = ""  # names the sensor in events
    heading_deg: float | None = None  # of the bow, clockwise from true north
    pitch_deg: float | None = None  # positive with the bow up
    roll_deg: float | None = None  # positive with the port side up
    heave_m: float | None = None  # positive down
    speed_mps: float | None = None  # along the heading, through the water or the air
    gnss_lat_deg: float | None = None
    gnss_lon_deg: float | None = None
    gnss_height_m: float | None = None  # above the ellipsoid
    gnss_east_mps: float | None = None
    gnss_north_mps: float | None = None
    has_gnss: bool = False  # a GNSS receiver is connected, whether or not it has a position
    # How GNSS can steer the heading and speed: through an inertial unit's filter, or as their only source.
    gnss_steering: Literal["aided", "derived"] | None = None
    device: str | None = None  # the link and talker, where it is not known whether `source` is a sensor apart
    # A dish's own direction on its base, while it follows the signal.
    antenna_azimuth_deg: float | None = None
    antenna_elevation_deg: float | None = None
    antenna_sigma_deg: float | None = None


@dataclass(frozen=True, slots=True)
class Epoch:
    """The receiver's output for one whole second. It is sent even when nothing was measured."""

    time_s: float
    observables: tuple[Observable, ...] = ()
    carrier_hz: float | None = None
    sensors: SensorReading | None = None
    access: AccessState | None = None  # as in a fix
    access_attempts: int | None = None
    # From the serving cell's SIB1.
    band: int | None = None
    uplink_carrier_hz: float | None = None
    uplink_scs_hz: float | None = None
    prach_scs_hz: float | None = None  # of the short formats
    ssb_scs_hz: float | None = None  # known before SIB1 is


@dataclass(frozen=True, slots=True)
class Fix:
    """The navigator's answer for one instant."""

    time_s: float
    status: Literal["none", "ambiguous", "fix", "coasting"]
    stage: Literal["J0", "J1", "J2", "J3"]
    lat_deg: float | None = None
    lon_deg: float | None = None
    height_m: float | None = None
    radius95_m: float | None = None
    timing_advance_us: float | None = None
    timing_advance_95_us: float | None = None
    uplink_doppler_hz: float | None = None
    prach_formats: tuple[str, ...] = ()
    meets_te_ntn: bool = False
    sat_id: Label | None = None  # the satellite to which the uplink figures apply
    # The one-sigma error ellipse; its major axis points this far clockwise from north.
    sigma_major_m: float | None = None
    sigma_minor_m: float | None = None
    major_azimuth_deg: float | None = None
    height_sigma_m: float | None = None
    velocity_east_mps: float | None = None
    velocity_north_mps: float | None = None
    # The serving satellite's measurements minus the model, after the update.
    range_residual_m: float | None = None
    rate_residual_mps: float | None = None
    angle_residual_deg: float | None = None
    error_m: float | None = None  # horizontal; filled in by the scoring of a simulation, never by `nav`
    timing_advance_rate_us_per_s: float | None = None
    gnss: GnssVerdict | None = None  # None without a GNSS receiver
    access: AccessState | None = None  # None unless the receiver runs random access
    access_attempts: int | None = None  # the preambles sent so far
    may_transmit: bool = False  # the timing advance and its bound can be trusted, however wide that is
    # The serving cell's limits, by which `prach_formats` and `meets_te_ntn` were judged.
    prach_windows_us: tuple[tuple[str, float], ...] = ()  # each format's half window
    te_ntn_us: float | None = None
    gnss_distance_m: float | None = None  # from the independent solution, which GNSS never moves


@dataclass(frozen=True, slots=True)
class Sib19Message:
    """SIB19 as it was read from the air, or as a modem handed it over."""

    uper: bytes
    pci: int | None = None  # None: whichever cell is serving
    time_s: float | None = None  # of reception; the receiver stamps it where the modem cannot
    # From the air only: the cell's frame time, modulo 10.24 s, at the end of the SI window that carried it.
    window_end_s: float | None = None


@dataclass(frozen=True, slots=True)
class Prediction:
    """Where one satellite should appear to the receiver: mount error, clock and feeder delay included."""

    pci: int
    u: float  # east direction cosine
    v: float  # north direction cosine
    u_rate_per_s: float
    v_rate_per_s: float
    direction_sigma: float  # one sigma, in direction cosines
    pseudorange_m: float
    pseudorange_sigma_m: float
    pseudorange_rate_mps: float  # as the carrier shows it
    pseudorange_rate_sigma_mps: float
    pseudorange_acceleration_mps2: float
    feeder_rate_mps: float = 0.0  # the delay changes this much faster than the carrier shows


@dataclass(frozen=True, slots=True)
class Aid:
    """The navigator's reply to the epoch at `time_s`, highest satellite first. Empty without a position."""

    time_s: float
    predictions: tuple[Prediction, ...] = ()
    uplink: UplinkAid | None = None


@dataclass(frozen=True, slots=True)
class Event:
    """Something that an operator should know. `code` is for programs and `text` for people."""

    time_s: float
    code: EventCode
    text: str
    warning: bool = False


def fixes_stopped(last_fix_s: float) -> Event:
    """Return the event that withdraws the last position."""
    return Event(last_fix_s, EventCode.FIXES_STOPPED, "Fixes have stopped")


@dataclass(frozen=True, slots=True)
class CellStatus:
    """One cell that the receiver tracks or visits."""

    pci: int
    locked: bool
    serving: bool
    ssb_index: int | None = None
    cn0_dbhz: float | None = None
    doppler_hz: float | None = None
    u: float | None = None
    v: float | None = None
    blocks: int = 0  # received since the receiver started
    blocks_due: int = 0  # sent while it was locked, received or not
    # From its SIB1.
    network: str | None = None  # MCC-MNC
    cell_identity: int | None = None
    band: int | None = None
    ephemeris_age_s: float | None = None  # since its last SIB19 came, from the air or from a modem


@dataclass(frozen=True, slots=True)
class ReceiverStatus:
    """The receiver's health, a few times a second."""

    time_s: float
    state: Literal["searching", "tracking", "reacquiring"]
    cells: tuple[CellStatus, ...] = ()
    beam_uv: tuple[float, float] | None = None
    search_progress: float | None = None  # of one sweep of the sky, from 0 to 1
    searched_uv: tuple[tuple[float, float], ...] = ()  # the directions tried since the last status
    spectrum_db: tuple[float, ...] = ()  # across the sample rate, lowest frequency first
    correlation: tuple[float, ...] = ()  # magnitude around the serving block's peak, peak 1
    correlation_step_s: float | None = None
    jammer: str | None = None  # tone, pulsed or wideband
    # Filled in by the process around the receiver.
    sample_rate_hz: float | None = None
    dropped_samples: int = 0
    bad_messages: int = 0
    load: float | None = None  # CPU seconds per second of signal
    input_progress: float | None = None  # the share of a recording that has been read
    noise_floor_db: float | None = None  # the power of the noise in one sample, in the input's own units


@dataclass(frozen=True, slots=True)
class TrueSatellite:
    """A transmitting satellite as it really is. The pseudorange holds every error but thermal noise."""

    pci: int
    serving: bool
    ssb_index: int
    azimuth_deg: float
    elevation_deg: float
    pseudorange_m: float  # modulo c × 10.24 s
    pseudorange_rate_mps: float
    cn0_dbhz: float  # with the beam pointed straight at it
    timing_advance_us: float  # with which a preamble arrives on time, so with every delay in the loop
    serving_since_s: float | None = None
    path_m: float | None = None  # the downlink's geometric length, feeder link included


@dataclass(frozen=True, slots=True)
class Truth:
    """The simulator's truth at a whole second, for the monitor and scoring only."""

    time_s: float
    lat_deg: float
    lon_deg: float
    height_m: float
    satellites: tuple[TrueSatellite, ...] = ()
    preambles: int = 0  # that the terminal has sent so far
    stray_preambles: int = 0  # those of them that reached beyond their occasion


Record = (
    Block
    | Observable
    | Epoch
    | Fix
    | Sib19Message
    | Aid
    | Event
    | ReceiverStatus
    | Truth
    | SensorReading
    | AccessAttempt
    | Acknowledgement
)
