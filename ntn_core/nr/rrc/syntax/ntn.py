"""SIB19, which describes the satellite (TS 38.331, 6.3.1 and 6.3.2)."""

from ntnfix.ntn_core.nr.rrc.syntax.common import ARFCN_VALUE_NR, ENABLED, PHYS_CELL_ID, RSRP_RANGE
from ntnfix.ntn_core.nr.rrc.uper import (
    BitString,
    Choice,
    Enumerated,
    Integer,
    OctetString,
    Sequence,
    SequenceOf,
)

VALIDITIES_S = (5, 10, 15, 20, 25, 30, 35, 40, 45, 50, 55, 60, 120, 180, 240, 900)
NEIGHBOURS_PER_LIST = 4
POSITION_FIELDS = ("positionX-r17", "positionY-r17", "positionZ-r17")
VELOCITY_FIELDS = ("velocityVX-r17", "velocityVY-r17", "velocityVZ-r17")


def _signed(width: int) -> Integer:
    return Integer(-(2 ** (width - 1)), 2 ** (width - 1) - 1)


def _unsigned(width: int) -> Integer:
    return Integer(0, 2**width - 1)


_POLARIZATION = Enumerated("rhcp lhcp linear")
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
        "ta-CommonDrift-r17?": Integer(-257303, 257303),
        "ta-CommonDriftVariant-r17?": Integer(0, 28949),
    }
)
_NTN_CONFIG = Sequence(
    {
        "epochTime-r17?": Sequence({"sfn-r17": Integer(0, 1023), "subFrameNR-r17": Integer(0, 9)}),
        "ntn-UlSyncValidityDuration-r17?": Enumerated(" ".join(f"s{seconds}" for seconds in VALIDITIES_S)),
        "cellSpecificKoffset-r17?": Integer(1, 1023),
        "kmac-r17?": Integer(1, 512),
        "ta-Info-r17?": _TA_INFO,
        "ntn-PolarizationDL-r17?": _POLARIZATION,
        "ntn-PolarizationUL-r17?": _POLARIZATION,
        "ephemerisInfo-r17?": Choice({"positionVelocity-r17": _POSITION_VELOCITY, "orbital-r17": _ORBITAL}),
        "ta-Report-r17?": ENABLED,
    },
    ...,
)
_NEIGHBOUR = Sequence(
    {"ntn-Config-r17?": _NTN_CONFIG, "carrierFreq-r17?": ARFCN_VALUE_NR, "physCellId-r17?": PHYS_CELL_ID}
)
_NEIGHBOUR_LIST = SequenceOf(_NEIGHBOUR, 1, NEIGHBOURS_PER_LIST)
_COVERAGE_ENHANCEMENT = Sequence(
    {"numberOfMsg4HARQ-ACK-Repetitions-r18": BitString(4), "rsrp-ThresholdMsg4HARQ-ACK-r18?": RSRP_RANGE}
)
_SATELLITE_SWITCH = Sequence(
    {
        "ntn-Config-r18": _NTN_CONFIG,
        "t-ServiceStart-r18?": _unsigned(39),
        "ssb-TimeOffset-r18?": Integer(0, 159),
    }
)

SIB19 = Sequence(
    {
        "ntn-Config-r17?": _NTN_CONFIG,
        "t-Service-r17?": _unsigned(39),
        "referenceLocation-r17?": OctetString(),
        "distanceThresh-r17?": Integer(0, 65525),
        "ntn-NeighCellConfigList-r17?": _NEIGHBOUR_LIST,
        "lateNonCriticalExtension?": OctetString(),
    },
    ...,
    {"ntn-NeighCellConfigListExt-v1720?": _NEIGHBOUR_LIST},
    {
        "movingReferenceLocation-r18?": OctetString(),
        "ntn-CovEnh-r18?": _COVERAGE_ENHANCEMENT,
        "satSwitchWithReSync-r18?": _SATELLITE_SWITCH,
    },
)

# TS 37.355: the content of referenceLocation.
ELLIPSOID_POINT = Sequence(
    {
        "latitudeSign": Enumerated("north south"),
        "degreesLatitude": _unsigned(23),
        "degreesLongitude": _signed(24),
    }
)
