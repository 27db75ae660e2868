"""SIB1 itself, with the cell's identities and access barring (TS 38.331, 6.2.2 and 6.3.2)."""

from ntnfix.ntn_core.nr.rrc.syntax.common import Q_QUAL_MIN, Q_RX_LEV_MIN, RSRP_RANGE, TRUE
from ntnfix.ntn_core.nr.rrc.syntax.scheduling import (
    POS_SI_SCHEDULING_INFO_R16,
    SI_SCHEDULING_INFO,
    SI_SCHEDULING_INFO_V1700,
    SI_SCHEDULING_INFO_V1740,
    SI_SCHEDULING_INFO_V1800,
)
from ntnfix.ntn_core.nr.rrc.syntax.serving_cell import SERVING_CELL_CONFIG_COMMON_SIB
from ntnfix.ntn_core.nr.rrc.uper import (
    BitString,
    Choice,
    Enumerated,
    Integer,
    OctetString,
    Sequence,
    SequenceOf,
)

BARRED = Enumerated("barred notBarred")
T319A = Enumerated(
    "ms100 ms200 ms300 ms400 ms600 ms1000 ms2000 ms3000 ms4000 spare7 spare6 spare5 "
    "spare4 spare3 spare2 spare1"
)
RRC_TIMER = Enumerated("ms100 ms200 ms300 ms400 ms600 ms1000 ms1500 ms2000")
BARRING_FACTOR = Enumerated("p00 p05 p10 p15 p20 p25 p30 p40 p50 p60 p70 p75 p80 p85 p90 p95")
MCC_MNC_DIGIT = Integer(0, 9)
PLMN_IDENTITY = Sequence({"mcc?": SequenceOf(MCC_MNC_DIGIT, 3, 3), "mnc": SequenceOf(MCC_MNC_DIGIT, 2, 3)})
TRACKING_AREA_CODE = BitString(24)
RAN_AREA_CODE = Integer(0, 255)
CELL_IDENTITY = BitString(36)
PLMN_IDENTITY_INFO = Sequence(
    {
        "plmn-IdentityList": SequenceOf(PLMN_IDENTITY, 1, 12),
        "trackingAreaCode?": TRACKING_AREA_CODE,
        "ranac?": RAN_AREA_CODE,
        "cellIdentity": CELL_IDENTITY,
        "cellReservedForOperatorUse": Enumerated("reserved notReserved"),
    },
    ...,
    {"iab-Support-r16?": TRUE},
    {"trackingAreaList-r17?": SequenceOf(TRACKING_AREA_CODE, 1, 12), "gNB-ID-Length-r17?": Integer(22, 32)},
    {"mobileIAB-Support-r18?": TRUE},
)
CAG_IDENTITY_INFO_R16 = Sequence({"cag-Identity-r16": BitString(32), "manualCAGselectionAllowed-r16?": TRUE})
NPN_IDENTITY_R16 = Choice(
    {
        "pni-npn-r16": Sequence(
            {
                "plmn-Identity-r16": PLMN_IDENTITY,
                "cag-IdentityList-r16": SequenceOf(CAG_IDENTITY_INFO_R16, 1, 12),
            }
        ),
        "snpn-r16": Sequence(
            {"plmn-Identity-r16": PLMN_IDENTITY, "nid-List-r16": SequenceOf(BitString(44), 1, 12)}
        ),
    }
)
NPN_IDENTITY_INFO_R16 = Sequence(
    {
        "npn-IdentityList-r16": SequenceOf(NPN_IDENTITY_R16, 1, 12),
        "trackingAreaCode-r16": TRACKING_AREA_CODE,
        "ranac-r16?": RAN_AREA_CODE,
        "cellIdentity-r16": CELL_IDENTITY,
        "cellReservedForOperatorUse-r16": Enumerated("reserved notReserved"),
        "iab-Support-r16?": TRUE,
    },
    ...,
    {"gNB-ID-Length-r17?": Integer(22, 32)},
    {"mobileIAB-Support-r18?": TRUE},
)
SNPN_ACCESS_INFO_R17 = Sequence(
    {
        "extCH-Supported-r17?": TRUE,
        "extCH-WithoutConfigAllowed-r17?": TRUE,
        "onboardingEnabled-r17?": TRUE,
        "imsEmergencySupportForSNPN-r17?": TRUE,
    }
)
CELL_ACCESS_RELATED_INFO = Sequence(
    {"plmn-IdentityInfoList": SequenceOf(PLMN_IDENTITY_INFO, 1, 12), "cellReservedForOtherUse?": TRUE},
    ...,
    {
        "cellReservedForFutureUse-r16?": TRUE,
        "npn-IdentityInfoList-r16?": SequenceOf(NPN_IDENTITY_INFO_R16, 1, 12),
    },
    {"snpn-AccessInfoList-r17?": SequenceOf(SNPN_ACCESS_INFO_R17, 1, 12)},
)
CONN_EST_FAILURE_CONTROL = Sequence(
    {
        "connEstFailCount": Enumerated("n1 n2 n3 n4"),
        "connEstFailOffsetValidity": Enumerated("s30 s60 s120 s240 s300 s420 s600 s900"),
        "connEstFailOffset?": Integer(0, 15),
    }
)
UE_TIMERS_AND_CONSTANTS = Sequence(
    {
        "t300": RRC_TIMER,
        "t301": RRC_TIMER,
        "t310": Enumerated("ms0 ms50 ms100 ms200 ms500 ms1000 ms2000"),
        "n310": Enumerated("n1 n2 n3 n4 n6 n8 n10 n20"),
        "t311": Enumerated("ms1000 ms3000 ms5000 ms10000 ms15000 ms20000 ms30000"),
        "n311": Enumerated("n1 n2 n3 n4 n5 n6 n8 n10"),
        "t319": RRC_TIMER,
    },
    ...,
)
UAC_BARRING_INFO_SET_INDEX = Integer(1, 8)
UAC_BARRING_PER_CAT = Sequence(
    {"accessCategory": Integer(1, 63), "uac-barringInfoSetIndex": UAC_BARRING_INFO_SET_INDEX}
)
UAC_BARRING_PER_CAT_LIST = SequenceOf(UAC_BARRING_PER_CAT, 1, 63)
UAC_BARRING_PER_PLMN = Sequence(
    {
        "plmn-IdentityIndex": Integer(1, 12),
        "uac-ACBarringListType?": Choice(
            {
                "uac-ImplicitACBarringList": SequenceOf(UAC_BARRING_INFO_SET_INDEX, 63, 63),
                "uac-ExplicitACBarringList": UAC_BARRING_PER_CAT_LIST,
            }
        ),
    }
)
UAC_BARRING_INFO_SET = Sequence(
    {
        "uac-BarringFactor": BARRING_FACTOR,
        "uac-BarringTime": Enumerated("s4 s8 s16 s32 s64 s128 s256 s512"),
        "uac-BarringForAccessIdentity": BitString(7),
    }
)
UAC_ACCESS_CATEGORY1_SELECTION_ASSISTANCE_INFO = Enumerated("a b c")
UAC_BARRING_INFO_SET_V1700 = Sequence({"uac-BarringFactorForAI3-r17?": BARRING_FACTOR})
SDT_CONFIG_COMMON_SIB_R17 = Sequence(
    {
        "sdt-RSRP-Threshold-r17?": RSRP_RANGE,
        "sdt-LogicalChannelSR-DelayTimer-r17?": Enumerated("sf20 sf40 sf64 sf128 sf512 sf1024 sf2560 spare1"),
        "sdt-DataVolumeThreshold-r17": Enumerated(
            "byte32 byte100 byte200 byte400 byte600 byte800 byte1000 byte2000 byte4000 "
            "byte8000 byte9000 byte10000 byte12000 byte24000 byte48000 byte96000"
        ),
        "t319a-r17": T319A,
    }
)
RED_CAP_CONFIG_COMMON_SIB_R17 = Sequence(
    {
        "halfDuplexRedCapAllowed-r17?": TRUE,
        "cellBarredRedCap-r17?": Sequence(
            {"cellBarredRedCap1Rx-r17": BARRED, "cellBarredRedCap2Rx-r17": BARRED}
        ),
    },
    ...,
)
FEATURE_PRIORITY_R17 = Integer(0, 7)
MT_SDT_CONFIG_COMMON_SIB_R18 = Sequence(
    {
        "mt-SDT-RSRP-Threshold-r18?": RSRP_RANGE,
        "sdt-LogicalChannelSR-DelayTimer-r18?": Enumerated("sf20 sf40 sf64 sf128 sf512 sf1024 sf2560 spare1"),
        "t319a-r18?": T319A,
    }
)
ERED_CAP_CONFIG_COMMON_SIB_R18 = Sequence(
    {
        "cellBarred-eRedCap-r18": Sequence(
            {"cellBarred-eRedCap1Rx-r18": BARRED, "cellBarred-eRedCap2Rx-r18": BARRED}
        )
    }
)
SIB1_V1800_IES = Sequence(
    {
        "ncr-Support-r18?": TRUE,
        "mt-SDT-ConfigCommonSIB-r18?": MT_SDT_CONFIG_COMMON_SIB_R18,
        "musim-CapRestrictionAllowed-r18?": TRUE,
        "featurePriorities-v1800?": Sequence(
            {
                "msg1-Repetitions-Priority-r18?": FEATURE_PRIORITY_R17,
                "eRedCapPriority-r18?": FEATURE_PRIORITY_R17,
            }
        ),
        "si-SchedulingInfo-v1800?": SI_SCHEDULING_INFO_V1800,
        "cellBarredATG-r18?": BARRED,
        "cellBarredNES-r18?": Enumerated("notBarred"),
        "mobileIAB-Cell-r18?": TRUE,
        "eDRX-AllowedInactive-r18?": TRUE,
        "intraFreqReselection-eRedCap-r18?": Enumerated("allowed notAllowed"),
        "nonServingCellMII-r18?": TRUE,
        "sdt-BeamFailureRecoveryProhibitTimer-r18?": Enumerated(
            "ms50 ms100 ms200 ms500 ms1000 ms1500 ms2000 ms3000"
        ),
        "eRedCap-ConfigCommon-r18?": ERED_CAP_CONFIG_COMMON_SIB_R18,
        "cellBarredFixedVSAT-r18?": BARRED,
        "cellBarredMobileVSAT-r18?": BARRED,
        "reselectionMeasurementsNR-r18?": TRUE,
        "cellBarred2RxXR-r18?": Enumerated("barred"),
        "intraFreqReselection2RxXR-r18?": Enumerated("allowed notAllowed"),
        "barringExemptEmergencyCall-r18?": TRUE,
        "n3c-Support-r18?": TRUE,
        "nonCriticalExtension?": Sequence({}),
    }
)
SIB1_V1740_IES = Sequence(
    {"si-SchedulingInfo-v1740?": SI_SCHEDULING_INFO_V1740, "nonCriticalExtension?": SIB1_V1800_IES}
)
SIB1_V1700_IES = Sequence(
    {
        "hsdn-Cell-r17?": TRUE,
        "uac-BarringInfo-v1700?": Sequence(
            {"uac-BarringInfoSetList-v1700": SequenceOf(UAC_BARRING_INFO_SET_V1700, 1, 8)}
        ),
        "sdt-ConfigCommon-r17?": SDT_CONFIG_COMMON_SIB_R17,
        "redCap-ConfigCommon-r17?": RED_CAP_CONFIG_COMMON_SIB_R17,
        "featurePriorities-r17?": Sequence(
            {
                "redCapPriority-r17?": FEATURE_PRIORITY_R17,
                "slicingPriority-r17?": FEATURE_PRIORITY_R17,
                "msg3-Repetitions-Priority-r17?": FEATURE_PRIORITY_R17,
                "sdt-Priority-r17?": FEATURE_PRIORITY_R17,
            }
        ),
        "si-SchedulingInfo-v1700?": SI_SCHEDULING_INFO_V1700,
        "hyperSFN-r17?": BitString(10),
        "eDRX-AllowedIdle-r17?": TRUE,
        "eDRX-AllowedInactive-r17?": TRUE,
        "intraFreqReselectionRedCap-r17?": Enumerated("allowed notAllowed"),
        "cellBarredNTN-r17?": BARRED,
        "nonCriticalExtension?": SIB1_V1740_IES,
    }
)
SIB1_V1630_IES = Sequence(
    {
        "uac-BarringInfo-v1630?": Sequence(
            {"uac-AC1-SelectAssistInfo-r16": SequenceOf(Enumerated("a b c notConfigured"), 2, 12)}
        ),
        "nonCriticalExtension?": SIB1_V1700_IES,
    }
)
SIB1_V1610_IES = Sequence(
    {
        "idleModeMeasurementsEUTRA-r16?": TRUE,
        "idleModeMeasurementsNR-r16?": TRUE,
        "posSI-SchedulingInfo-r16?": POS_SI_SCHEDULING_INFO_R16,
        "nonCriticalExtension?": SIB1_V1630_IES,
    }
)
SIB1 = Sequence(
    {
        "cellSelectionInfo?": Sequence(
            {
                "q-RxLevMin": Q_RX_LEV_MIN,
                "q-RxLevMinOffset?": Integer(1, 8),
                "q-RxLevMinSUL?": Q_RX_LEV_MIN,
                "q-QualMin?": Q_QUAL_MIN,
                "q-QualMinOffset?": Integer(1, 8),
            }
        ),
        "cellAccessRelatedInfo": CELL_ACCESS_RELATED_INFO,
        "connEstFailureControl?": CONN_EST_FAILURE_CONTROL,
        "si-SchedulingInfo?": SI_SCHEDULING_INFO,
        "servingCellConfigCommon?": SERVING_CELL_CONFIG_COMMON_SIB,
        "ims-EmergencySupport?": TRUE,
        "eCallOverIMS-Support?": TRUE,
        "ue-TimersAndConstants?": UE_TIMERS_AND_CONSTANTS,
        "uac-BarringInfo?": Sequence(
            {
                "uac-BarringForCommon?": UAC_BARRING_PER_CAT_LIST,
                "uac-BarringPerPLMN-List?": SequenceOf(UAC_BARRING_PER_PLMN, 1, 12),
                "uac-BarringInfoSetList": SequenceOf(UAC_BARRING_INFO_SET, 1, 8),
                "uac-AccessCategory1-SelectionAssistanceInfo?": Choice(
                    {
                        "plmnCommon": UAC_ACCESS_CATEGORY1_SELECTION_ASSISTANCE_INFO,
                        "individualPLMNList": SequenceOf(
                            UAC_ACCESS_CATEGORY1_SELECTION_ASSISTANCE_INFO, 2, 12
                        ),
                    }
                ),
            }
        ),
        "useFullResumeID?": TRUE,
        "lateNonCriticalExtension?": OctetString(),
        "nonCriticalExtension?": SIB1_V1610_IES,
    }
)
