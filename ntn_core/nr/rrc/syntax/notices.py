"""SIB6 to SIB9: public warnings and the time of day (TS 38.331, 6.3.1)."""

from ntnfix.ntn_core.nr.rrc.uper import BitString, Enumerated, Integer, OctetString, Sequence

SIB6 = Sequence(
    {
        "messageIdentifier": BitString(16),
        "serialNumber": BitString(16),
        "warningType": BitString(16),
        "lateNonCriticalExtension?": OctetString(),
    },
    ...,
)
SIB7 = Sequence(
    {
        "messageIdentifier": BitString(16),
        "serialNumber": BitString(16),
        "warningMessageSegmentType": Enumerated("notLastSegment lastSegment"),
        "warningMessageSegmentNumber": Integer(0, 63),
        "warningMessageSegment": OctetString(),
        "dataCodingScheme?": BitString(8),
        "lateNonCriticalExtension?": OctetString(),
    },
    ...,
)
SIB8 = Sequence(
    {
        "messageIdentifier": BitString(16),
        "serialNumber": BitString(16),
        "warningMessageSegmentType": Enumerated("notLastSegment lastSegment"),
        "warningMessageSegmentNumber": Integer(0, 63),
        "warningMessageSegment": OctetString(),
        "dataCodingScheme?": BitString(8),
        "warningAreaCoordinatesSegment?": OctetString(),
        "lateNonCriticalExtension?": OctetString(),
    },
    ...,
)
REFERENCE_TIME_R16 = Sequence(
    {
        "refDays-r16": Integer(0, 72999),
        "refSeconds-r16": Integer(0, 86399),
        "refMilliSeconds-r16": Integer(0, 999),
        "refTenNanoSeconds-r16": Integer(0, 99999),
    }
)
REFERENCE_TIME_INFO_R16 = Sequence(
    {
        "time-r16": REFERENCE_TIME_R16,
        "uncertainty-r16?": Integer(0, 32767),
        "timeInfoType-r16?": Enumerated("localClock"),
        "referenceSFN-r16?": Integer(0, 1023),
    }
)
SIB9 = Sequence(
    {
        "timeInfo?": Sequence(
            {
                "timeInfoUTC": Integer(0, 549755813887),
                "dayLightSavingTime?": BitString(2),
                "leapSeconds?": Integer(-127, 128),
                "localTimeOffset?": Integer(-63, 64),
            }
        ),
        "lateNonCriticalExtension?": OctetString(),
    },
    ...,
    {"referenceTimeInfo-r16?": REFERENCE_TIME_INFO_R16},
    {"eventID-TSS-r18?": Integer(0, 63)},
)
