"""SIB1's lists of when the other SIBs are sent (TS 38.331, 6.3.1a and 6.3.2)."""

from ntnfix.ntn_core.nr.rrc.syntax.common import TRUE
from ntnfix.ntn_core.nr.rrc.syntax.random_access import RACH_CONFIG_GENERIC
from ntnfix.ntn_core.nr.rrc.uper import BitString, Choice, Enumerated, Integer, Sequence, SequenceOf

SI_PERIODICITY = Enumerated("rf8 rf16 rf32 rf64 rf128 rf256 rf512")
SIB_TYPE_INFO = Sequence(
    {
        "type": Enumerated(
            "sibType2 sibType3 sibType4 sibType5 sibType6 sibType7 sibType8 sibType9 "
            "sibType10-v1610 sibType11-v1610 sibType12-v1610 sibType13-v1610 sibType14-v1610 "
            "spare3 spare2 spare1 ..."
        ),
        "valueTag?": Integer(0, 31),
        "areaScope?": TRUE,
    }
)
SCHEDULING_INFO = Sequence(
    {
        "si-BroadcastStatus": Enumerated("broadcasting notBroadcasting"),
        "si-Periodicity": SI_PERIODICITY,
        "sib-MappingInfo": SequenceOf(SIB_TYPE_INFO, 1, 32),
    }
)
SI_REQUEST_RESOURCES = Sequence(
    {
        "ra-PreambleStartIndex": Integer(0, 63),
        "ra-AssociationPeriodIndex?": Integer(0, 15),
        "ra-ssb-OccasionMaskIndex?": Integer(0, 15),
    }
)
SI_REQUEST_CONFIG = Sequence(
    {
        "rach-OccasionsSI?": Sequence(
            {
                "rach-ConfigSI": RACH_CONFIG_GENERIC,
                "ssb-perRACH-Occasion": Enumerated("oneEighth oneFourth oneHalf one two four eight sixteen"),
            }
        ),
        "si-RequestPeriod?": Enumerated("one two four six eight ten twelve sixteen"),
        "si-RequestResources": SequenceOf(SI_REQUEST_RESOURCES, 1, 32),
    }
)
SI_SCHEDULING_INFO = Sequence(
    {
        "schedulingInfoList": SequenceOf(SCHEDULING_INFO, 1, 32),
        "si-WindowLength": Enumerated("s5 s10 s20 s40 s80 s160 s320 s640 s1280 s2560-v1710 s5120-v1710"),
        "si-RequestConfig?": SI_REQUEST_CONFIG,
        "si-RequestConfigSUL?": SI_REQUEST_CONFIG,
        "systemInformationAreaID?": BitString(24),
    },
    ...,
)
GNSS_ID_R16 = Sequence({"gnss-id-r16": Enumerated("gps sbas qzss galileo glonass bds ... navic-v1760")}, ...)
SBAS_ID_R16 = Sequence({"sbas-id-r16": Enumerated("waas egnos msas gagan ...")}, ...)
POS_SIB_TYPE_R16 = Sequence(
    {
        "encrypted-r16?": TRUE,
        "gnss-id-r16?": GNSS_ID_R16,
        "sbas-id-r16?": SBAS_ID_R16,
        "posSibType-r16": Enumerated(
            "posSibType1-1 posSibType1-2 posSibType1-3 posSibType1-4 posSibType1-5 "
            "posSibType1-6 posSibType1-7 posSibType1-8 posSibType2-1 posSibType2-2 "
            "posSibType2-3 posSibType2-4 posSibType2-5 posSibType2-6 posSibType2-7 "
            "posSibType2-8 posSibType2-9 posSibType2-10 posSibType2-11 posSibType2-12 "
            "posSibType2-13 posSibType2-14 posSibType2-15 posSibType2-16 posSibType2-17 "
            "posSibType2-18 posSibType2-19 posSibType2-20 posSibType2-21 posSibType2-22 "
            "posSibType2-23 posSibType3-1 posSibType4-1 posSibType5-1 posSibType6-1 "
            "posSibType6-2 posSibType6-3 ..."
        ),
        "areaScope-r16?": TRUE,
    }
)
POS_SCHEDULING_INFO_R16 = Sequence(
    {
        "offsetToSI-Used-r16?": TRUE,
        "posSI-Periodicity-r16": SI_PERIODICITY,
        "posSI-BroadcastStatus-r16": Enumerated("broadcasting notBroadcasting"),
        "posSIB-MappingInfo-r16": SequenceOf(POS_SIB_TYPE_R16, 1, 32),
    },
    ...,
)
SI_REQUEST_RESOURCES_REPETITION_R18 = Sequence({"ra-PreambleStartIndex-r18": Integer(0, 63)})
SI_REQUEST_CONFIG_REPETITION_R18 = Sequence(
    {
        "rach-OccasionsSI-r18?": Sequence(
            {
                "rach-ConfigSI-r18": RACH_CONFIG_GENERIC,
                "ssb-perRACH-Occasion-r18": Enumerated(
                    "oneEighth oneFourth oneHalf one two four eight sixteen"
                ),
            }
        ),
        "si-RequestResourcesRepetitionNum2-r18?": SequenceOf(SI_REQUEST_RESOURCES_REPETITION_R18, 1, 32),
        "si-RequestResourcesRepetitionNum4-r18?": SequenceOf(SI_REQUEST_RESOURCES_REPETITION_R18, 1, 32),
        "si-RequestResourcesRepetitionNum8-r18?": SequenceOf(SI_REQUEST_RESOURCES_REPETITION_R18, 1, 32),
    },
    ...,
)
POS_SI_SCHEDULING_INFO_R16 = Sequence(
    {
        "posSchedulingInfoList-r16": SequenceOf(POS_SCHEDULING_INFO_R16, 1, 32),
        "posSI-RequestConfig-r16?": SI_REQUEST_CONFIG,
        "posSI-RequestConfigSUL-r16?": SI_REQUEST_CONFIG,
    },
    ...,
    {"posSI-RequestConfigRedCap-r17?": SI_REQUEST_CONFIG},
    {
        "posSI-RequestConfigMSG1-Repetition-r18?": SI_REQUEST_CONFIG_REPETITION_R18,
        "posSI-RequestConfigSUL-MSG1-Repetition-r18?": SI_REQUEST_CONFIG_REPETITION_R18,
        "posSI-RequestConfigRedCap-MSG1-Repetition-r18?": SI_REQUEST_CONFIG_REPETITION_R18,
    },
)
SIB_TYPE_INFO_V1700 = Sequence(
    {
        "sibType-r17": Choice(
            {
                "type1-r17": Enumerated(
                    "sibType15 sibType16 sibType17 sibType18 sibType19 sibType20 sibType21 "
                    "sibType22-v1800 sibType23-v1800 sibType24-v1800 sibType25-v1800 "
                    "sibType17bis-v1820 spare4 spare3 spare2 spare1 ..."
                ),
                "type2-r17": Sequence(
                    {
                        "posSibType-r17": Enumerated(
                            "posSibType1-9 posSibType1-10 posSibType2-24 posSibType2-25 posSibType6-4 "
                            "posSibType6-5 posSibType6-6 posSibType2-17a-v1770 posSibType2-18a-v1770 "
                            "posSibType2-20a-v1770 posSibType1-11-v1800 posSibType1-12-v1800 "
                            "posSibType2-26-v1800 posSibType2-27-v1800 posSibType6-7-v1800 "
                            "posSibType7-1-v1800 ... posSibType7-2-v1800 posSibType7-3-v1800 "
                            "posSibType7-4-v1800"
                        ),
                        "encrypted-r17?": TRUE,
                        "gnss-id-r17?": GNSS_ID_R16,
                        "sbas-id-r17?": SBAS_ID_R16,
                    }
                ),
            }
        ),
        "valueTag-r17?": Integer(0, 31),
        "areaScope-r17?": TRUE,
    }
)
SCHEDULING_INFO2_R17 = Sequence(
    {
        "si-BroadcastStatus-r17": Enumerated("broadcasting notBroadcasting"),
        "si-WindowPosition-r17": Integer(1, 256),
        "si-Periodicity-r17": SI_PERIODICITY,
        "sib-MappingInfo-r17": SequenceOf(SIB_TYPE_INFO_V1700, 1, 32),
    }
)
SI_SCHEDULING_INFO_V1700 = Sequence(
    {"schedulingInfoList2-r17": SequenceOf(SCHEDULING_INFO2_R17, 1, 32), "dummy?": SI_REQUEST_CONFIG}
)
SI_SCHEDULING_INFO_V1740 = Sequence({"si-RequestConfigRedCap-r17?": SI_REQUEST_CONFIG})
SI_SCHEDULING_INFO_V1800 = Sequence(
    {
        "si-RequestConfigMSG1-Repetition-r18?": SI_REQUEST_CONFIG_REPETITION_R18,
        "si-RequestConfigRedCap-MSG1-Repetition-r18?": SI_REQUEST_CONFIG_REPETITION_R18,
        "si-RequestConfigSUL-MSG1-Repetition-r18?": SI_REQUEST_CONFIG_REPETITION_R18,
    }
)
