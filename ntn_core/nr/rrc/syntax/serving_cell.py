"""SIB1's ServingCellConfigCommonSIB, with its uplink and TDD parts (TS 38.331, 6.3.2)."""

from ntnfix.ntn_core.nr.rrc.syntax.common import (
    ARFCN_VALUE_NR,
    BWP,
    ENABLED,
    MULTI_FREQUENCY_BAND_LIST_NR_AERIAL_SIB_R18,
    MULTI_FREQUENCY_BAND_LIST_NR_SIB,
    MULTI_FREQUENCY_BAND_LIST_NR_SIB_V1760,
    P_MAX,
    RSRP_RANGE,
    SCS_SPECIFIC_CARRIER,
    SUBCARRIER_SPACING,
    TRUE,
    setup_release,
)
from ntnfix.ntn_core.nr.rrc.syntax.downlink import (
    DOWNLINK_CONFIG_COMMON_SIB,
    DOWNLINK_CONFIG_COMMON_SIB_V1760,
)
from ntnfix.ntn_core.nr.rrc.syntax.random_access import (
    ADDITIONAL_PCIINDEX_R17,
    ADDITIONAL_RACH_CONFIG_LIST_R17,
    MSG_A_CONFIG_COMMON_R16,
    RACH_CONFIG_COMMON,
    RACH_CONFIG_TWO_TA_R18,
)
from ntnfix.ntn_core.nr.rrc.uper import (
    BitString,
    Boolean,
    Choice,
    Enumerated,
    Integer,
    Null,
    Sequence,
    SequenceOf,
)

FREQUENCY_INFO_UL_SIB = Sequence(
    {
        "frequencyBandList?": MULTI_FREQUENCY_BAND_LIST_NR_SIB,
        "absoluteFrequencyPointA?": ARFCN_VALUE_NR,
        "scs-SpecificCarrierList": SequenceOf(SCS_SPECIFIC_CARRIER, 1, 5),
        "p-Max?": P_MAX,
        "frequencyShift7p5khz?": TRUE,
    },
    ...,
    {"frequencyBandListAerial-r18?": MULTI_FREQUENCY_BAND_LIST_NR_AERIAL_SIB_R18},
)
PUSCH_TIME_DOMAIN_RESOURCE_ALLOCATION = Sequence(
    {"k2?": Integer(0, 32), "mappingType": Enumerated("typeA typeB"), "startSymbolAndLength": Integer(0, 127)}
)
PUSCH_CONFIG_COMMON = Sequence(
    {
        "groupHoppingEnabledTransformPrecoding?": ENABLED,
        "pusch-TimeDomainAllocationList?": SequenceOf(PUSCH_TIME_DOMAIN_RESOURCE_ALLOCATION, 1, 16),
        "msg3-DeltaPreamble?": Integer(-1, 6),
        "p0-NominalWithGrant?": Integer(-202, 24),
    },
    ...,
)
PUCCH_CONFIG_COMMON = Sequence(
    {
        "pucch-ResourceCommon?": Integer(0, 15),
        "pucch-GroupHopping": Enumerated("neither enable disable"),
        "hoppingId?": Integer(0, 1023),
        "p0-nominal?": Integer(-202, 24),
    },
    ...,
    {
        "nrofPRBs?": Integer(1, 16),
        "intra-SlotFH-r17?": Enumerated("fromLowerEdge fromUpperEdge"),
        "pucch-ResourceCommonRedCap-r17?": Integer(0, 15),
        "additionalPRBOffset-r17?": Enumerated("n2 n3 n4 n6 n8 n9 n10 n12"),
    },
)
BWP_UPLINK_COMMON = Sequence(
    {
        "genericParameters": BWP,
        "rach-ConfigCommon?": setup_release(RACH_CONFIG_COMMON),
        "pusch-ConfigCommon?": setup_release(PUSCH_CONFIG_COMMON),
        "pucch-ConfigCommon?": setup_release(PUCCH_CONFIG_COMMON),
    },
    ...,
    {
        "rach-ConfigCommonIAB-r16?": setup_release(RACH_CONFIG_COMMON),
        "useInterlacePUCCH-PUSCH-r16?": ENABLED,
        "msgA-ConfigCommon-r16?": setup_release(MSG_A_CONFIG_COMMON_R16),
    },
    {
        "enableRA-PrioritizationForSlicing-r17?": Boolean(),
        "additionalRACH-ConfigList-r17?": setup_release(ADDITIONAL_RACH_CONFIG_LIST_R17),
        "rsrp-ThresholdMsg3-r17?": RSRP_RANGE,
        "numberOfMsg3-RepetitionsList-r17?": SequenceOf(Enumerated("n1 n2 n3 n4 n7 n8 n12 n16"), 4, 4),
        "mcs-Msg3-Repetitions-r17?": SequenceOf(Integer(0, 31), 8, 8),
    },
    {
        "additionalRACH-perPCI-ToAddModList-r18?": SequenceOf(RACH_CONFIG_TWO_TA_R18, 1, 7),
        "additionalRACH-perPCI-ToReleaseList-r18?": SequenceOf(ADDITIONAL_PCIINDEX_R17, 1, 7),
        "rsrp-ThresholdMsg1-RepetitionNum2-r18?": RSRP_RANGE,
        "rsrp-ThresholdMsg1-RepetitionNum4-r18?": RSRP_RANGE,
        "rsrp-ThresholdMsg1-RepetitionNum8-r18?": RSRP_RANGE,
        "preambleTransMax-Msg1-Repetition-r18?": Enumerated("n1 n2 n4 n6 n8 n10 n20 n50 n100 n200"),
    },
)
TIME_ALIGNMENT_TIMER = Enumerated("ms500 ms750 ms1280 ms1920 ms2560 ms5120 ms10240 infinity")
UPLINK_CONFIG_COMMON_SIB = Sequence(
    {
        "frequencyInfoUL": FREQUENCY_INFO_UL_SIB,
        "initialUplinkBWP": BWP_UPLINK_COMMON,
        "timeAlignmentTimerCommon": TIME_ALIGNMENT_TIMER,
    }
)
TDD_UL_DL_PATTERN = Sequence(
    {
        "dl-UL-TransmissionPeriodicity": Enumerated("ms0p5 ms0p625 ms1 ms1p25 ms2 ms2p5 ms5 ms10"),
        "nrofDownlinkSlots": Integer(0, 320),
        "nrofDownlinkSymbols": Integer(0, 13),
        "nrofUplinkSlots": Integer(0, 320),
        "nrofUplinkSymbols": Integer(0, 13),
    },
    ...,
    {"dl-UL-TransmissionPeriodicity-v1530?": Enumerated("ms3 ms4")},
)
TDD_UL_DL_CONFIG_COMMON = Sequence(
    {
        "referenceSubcarrierSpacing": SUBCARRIER_SPACING,
        "pattern1": TDD_UL_DL_PATTERN,
        "pattern2?": TDD_UL_DL_PATTERN,
    },
    ...,
)
HIGH_SPEED_CONFIG_R16 = Sequence({"highSpeedMeasFlag-r16?": TRUE, "highSpeedDemodFlag-r16?": TRUE}, ...)
HIGH_SPEED_CONFIG_FR2_R17 = Sequence(
    {
        "highSpeedMeasFlagFR2-r17?": Enumerated("set1 set2"),
        "highSpeedDeploymentTypeFR2-r17?": Enumerated("unidirectional bidirectional"),
        "highSpeedLargeOneStepUL-TimingFR2-r17?": TRUE,
    },
    ...,
)
FREQUENCY_INFO_UL_SIB_V1760 = Sequence({"frequencyBandList-v1760": MULTI_FREQUENCY_BAND_LIST_NR_SIB_V1760})
SERVING_CELL_CONFIG_COMMON_SIB = Sequence(
    {
        "downlinkConfigCommon": DOWNLINK_CONFIG_COMMON_SIB,
        "uplinkConfigCommon?": UPLINK_CONFIG_COMMON_SIB,
        "supplementaryUplink?": UPLINK_CONFIG_COMMON_SIB,
        "n-TimingAdvanceOffset?": Enumerated("n0 n25600 n39936"),
        "ssb-PositionsInBurst": Sequence({"inOneGroup": BitString(8), "groupPresence?": BitString(8)}),
        "ssb-PeriodicityServingCell": Enumerated("ms5 ms10 ms20 ms40 ms80 ms160"),
        "tdd-UL-DL-ConfigurationCommon?": TDD_UL_DL_CONFIG_COMMON,
        "ss-PBCH-BlockPower": Integer(-60, 50),
    },
    ...,
    {
        "channelAccessMode-r16?": Choice(
            {
                "dynamic": Null(),
                "semiStatic": Sequence({"period-r16": Enumerated("ms1 ms2 ms2dot5 ms4 ms5 ms10")}),
            }
        ),
        "discoveryBurstWindowLength-r16?": Enumerated("ms0dot5 ms1 ms2 ms3 ms4 ms5"),
        "highSpeedConfig-r16?": HIGH_SPEED_CONFIG_R16,
    },
    {
        "channelAccessMode2-r17?": ENABLED,
        "discoveryBurstWindowLength-v1700?": Enumerated("ms0dot125 ms0dot25 ms0dot5 ms0dot75 ms1 ms1dot25"),
        "highSpeedConfigFR2-r17?": HIGH_SPEED_CONFIG_FR2_R17,
        "uplinkConfigCommon-v1700?": Sequence({"initialUplinkBWP-RedCap-r17?": BWP_UPLINK_COMMON}),
    },
    {"enhancedMeasurementNGSO-r17?": TRUE},
    {"ra-ChannelAccess-r17?": ENABLED},
    {
        "downlinkConfigCommon-v1760?": DOWNLINK_CONFIG_COMMON_SIB_V1760,
        "uplinkConfigCommon-v1760?": Sequence({"frequencyInfoUL-v1760": FREQUENCY_INFO_UL_SIB_V1760}),
    },
)
