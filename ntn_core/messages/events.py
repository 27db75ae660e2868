"""The codes of events. docs/events.md says what each means."""

from enum import StrEnum, auto


class EventCode(StrEnum):
    """On the wire and in logs, a code is its name in lower case."""

    # Signal
    LOCK = auto()
    LOCK_LOST = auto()
    HANDOVER = auto()
    BEAM_CHANGE = auto()
    SIDE_LOBE = auto()
    CLOCK_STEP = auto()
    JAMMER = auto()
    JAMMER_GONE = auto()
    GAIN_STEP = auto()
    CELL_IDENTIFIED = auto()
    SYSTEM_INFORMATION_UNREADABLE = auto()
    UPLINK_ASSUMED = auto()
    NO_CELL = auto()

    # Input
    SAMPLES_LOST = auto()
    TOO_SLOW = auto()
    WRONG_FREQUENCY = auto()
    WRONG_SAMPLE_RATE = auto()

    # Ephemeris
    NO_SIB19 = auto()
    SIB19_REJECTED = auto()
    SIB19_EXPIRED = auto()
    SIB19_NO_EPOCH = auto()

    # Navigation
    RESTART = auto()
    BAD_OBSERVABLE = auto()
    NOISE_MODEL = auto()
    HEIGHT_REJECTED = auto()
    MOVED = auto()
    REFLECTION = auto()
    SATELLITE_EXCLUDED = auto()
    SATELLITE_RESTORED = auto()
    STOPPED = auto()
    TURNED = auto()
    FIXES_STOPPED = auto()
    NETWORK_LOOSE = auto()
    DOPPLER_PRECOMPENSATED = auto()
    RANGE_SLIP = auto()
    CAUSE_UNKNOWN = auto()
    NO_MODEL_FITS = auto()
    MODEL_FITS = auto()
    NOT_A_SATELLITE = auto()

    # Random access
    CONNECTED = auto()
    ACCESS_FAILED = auto()
    ACCESS_UNAVAILABLE = auto()
    UPLINK_LOST = auto()
    UPLINK_OFFSET = auto()

    # Sensors, GNSS and the warm start
    SENSOR_DROPPED = auto()
    SENSOR_RESTORED = auto()
    SENSOR_LATENCY = auto()
    NO_ATTITUDE = auto()
    GNSS_AGREES = auto()
    GNSS_CONFLICTS = auto()
    GNSS_LOST = auto()
    START_REJECTED = auto()

    # Outputs of a service
    OUTPUT_FAILED = auto()
    OUTPUT_RESTORED = auto()

    @classmethod
    def _missing_(cls, value: object) -> "EventCode | None":
        """Carry a code that a later release has added, so that its logs and messages still open."""
        if not isinstance(value, str):
            return None
        code = str.__new__(cls, value)
        code._name_, code._value_ = value.upper(), value
        return code


EPHEMERIS_CODES = frozenset(
    {EventCode.NO_SIB19, EventCode.SIB19_REJECTED, EventCode.SIB19_EXPIRED, EventCode.SIB19_NO_EPOCH}
)
