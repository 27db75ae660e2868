"""The ASN.1 of SIB19 (TS 38.331, 6.3.1 and 6.3.2), and of the message that carries it (6.2.1)."""

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.nr.rrc import uper
from ntnfix.ntn_core.nr.rrc.uper import Choice, Enumerated, Integer, OctetString, Sequence, SequenceOf

VALIDITIES_S = (5, 10, 15, 20, 25, 30, 35, 40, 45, 50, 55, 60, 120, 180, 240, 900)
NEIGHBOURS_PER_LIST = 4
POSITION_FIELDS = ("positionX-r17", "positionY-r17", "positionZ-r17")
VELOCITY_FIELDS = ("velocityVX-r17", "velocityVY-r17", "velocityVZ-r17")

_SIB19_EXTENSION_INDEX = 9  # among the extensions of sib-TypeAndInfo, which begin with sib10
_SIB9_INDEX = 7  # among its root alternatives, which begin with sib2


def _signed(width: int) -> Integer:
    return Integer(-(2 ** (width - 1)), 2 ** (width - 1) - 1)


def _unsigned(width: int) -> Integer:
    return Integer(0, 2**width - 1)


def _all_optional(
    fields: dict[str, uper.Type], groups: tuple[Sequence, ...] | None = None, ignored: tuple[str, ...] = ()
) -> Sequence:
    return Sequence(fields, fields, groups, ignored)


_POLARIZATION = Enumerated("rhcp", "lhcp", "linear")
_POSITION_VELOCITY = Sequence(
    {**dict.fromkeys(POSITION_FIELDS, _signed(26)), **dict.fromkeys(VELOCITY_FIELDS, _signed(18))}
)
_ORBITAL = Sequence(
    {
        "semiMajorAxis-r17": _unsigned(33),
        "eccentricity-r17": _unsigned(20),
        "periapsis-r17": _unsigned(28),
        "longitude-r17": _unsigned(28),
        "inclination-r17": _signed(27),
        "meanAnomaly-r17": _unsigned(28),
    }
)
_TA_INFO = Sequence(
    {
        "ta-Common-r17": Integer(0, 66485757),
        "ta-CommonDrift-r17": Integer(-257303, 257303),
        "ta-CommonDriftVariant-r17": Integer(0, 28949),
    },
    optional=("ta-CommonDrift-r17", "ta-CommonDriftVariant-r17"),
)
_NTN_CONFIG = _all_optional(
    {
        "epochTime-r17": Sequence({"sfn-r17": Integer(0, 1023), "subFrameNR-r17": Integer(0, 9)}),
        "ntn-UlSyncValidityDuration-r17": Enumerated(*(f"s{seconds}" for seconds in VALIDITIES_S)),
        "cellSpecificKoffset-r17": Integer(1, 1023),
        "kmac-r17": Integer(1, 512),
        "ta-Info-r17": _TA_INFO,
        "ntn-PolarizationDL-r17": _POLARIZATION,
        "ntn-PolarizationUL-r17": _POLARIZATION,
        "ephemerisInfo-r17": Choice({"positionVelocity-r17": _POSITION_VELOCITY, "orbital-r17": _ORBITAL}),
        "ta-Report-r17": Enumerated("enabled"),
    },
    groups=(),
)
_NEIGHBOUR = _all_optional(
    {
        "ntn-Config-r17": _NTN_CONFIG,
        "carrierFreq-r17": Integer(0, 3279165),
        "physCellId-r17": Integer(0, 1007),
    }
)
_NEIGHBOUR_LIST = SequenceOf(_NEIGHBOUR, 1, NEIGHBOURS_PER_LIST)

SIB19 = _all_optional(
    {
        "ntn-Config-r17": _NTN_CONFIG,
        "t-Service-r17": _unsigned(39),
        "referenceLocation-r17": OctetString(),
        "distanceThresh-r17": Integer(0, 65525),
        "ntn-NeighCellConfigList-r17": _NEIGHBOUR_LIST,
        "lateNonCriticalExtension": OctetString(),
    },
    groups=(_all_optional({"ntn-NeighCellConfigListExt-v1720": _NEIGHBOUR_LIST}),),
    ignored=("movingReferenceLocation-r18", "ntn-CovEnh-r18", "satSwitchWithReSync-r18"),
)

# TS 37.355: the content of referenceLocation.
ELLIPSOID_POINT = Sequence(
    {
        "latitudeSign": Enumerated("north", "south"),
        "degreesLatitude": _unsigned(23),
        "degreesLongitude": _signed(24),
    }
)

_SIB9_TIME = Sequence(
    {
        "timeInfoUTC": _unsigned(39),
        "dayLightSavingTime": _unsigned(2),
        "leapSeconds": Integer(-127, 128),
        "localTimeOffset": Integer(-63, 64),
    },
    optional=("dayLightSavingTime", "leapSeconds", "localTimeOffset"),
)
_SIB9 = _all_optional({"timeInfo": _SIB9_TIME, "lateNonCriticalExtension": OctetString()}, groups=())


def wrap(sib19: bytes) -> bytes:
    """Return the BCCH-DL-SCH message that carries this SIB19 alone."""
    bits = uper.BitWriter()
    bits.put(0, 3 + 2 + 5)  # three first choices, no extensions, a list of one
    bits.put(1, 1)
    bits.put_small(_SIB19_EXTENSION_INDEX)
    bits.put_octets(sib19)
    return bits.octets()


def unwrap(message: bytes) -> bytes:
    """Return the SIB19 in a BCCH-DL-SCH message."""
    bits = uper.BitReader(message)
    if bits.take(3):
        raise InputError("it is no SystemInformation message")
    bits.take(2)
    for _ in range(bits.take(5) + 1):
        if bits.take(1):
            index, octets = bits.take_small(), bits.take_octets()
            if index == _SIB19_EXTENSION_INDEX:
                return octets
        elif (index := bits.take(3)) == _SIB9_INDEX:
            _SIB9.read(bits, "sib9")
        else:
            # These carry no length, so nothing after them can be found without their whole syntax.
            raise InputError(f"it holds SIB{index + 2} where SIB19 should be")
    raise InputError("it holds other SIBs only")
