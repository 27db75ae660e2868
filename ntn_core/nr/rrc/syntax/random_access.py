"""SIB1's configuration of four-step and two-step random access (TS 38.331, 6.3.2)."""

from ntnfix.ntn_core.nr.rrc.syntax.common import ENABLED, RSRP_RANGE, SUBCARRIER_SPACING, TRUE
from ntnfix.ntn_core.nr.rrc.uper import BitString, Choice, Enumerated, Integer, Sequence, SequenceOf

RESTRICTED_SET = Enumerated("unrestrictedSet restrictedSetTypeA restrictedSetTypeB")
GROUP_B_POWER_OFFSET = Enumerated("minusinfinity dB0 dB5 dB8 dB10 dB12 dB15 dB18")
MSG3_SIZE = Enumerated(
    "b56 b144 b208 b256 b282 b480 b640 b800 b1000 b72 spare6 spare5 spare4 spare3 spare2 spare1"
)
PREAMBLES_PER_SSB = Enumerated("n4 n8 n12 n16 n20 n24 n28 n32 n36 n40 n44 n48 n52 n56 n60 n64")
SSBS_AND_PREAMBLES = Choice(
    {
        "oneEighth": PREAMBLES_PER_SSB,
        "oneFourth": PREAMBLES_PER_SSB,
        "oneHalf": PREAMBLES_PER_SSB,
        "one": PREAMBLES_PER_SSB,
        "two": Enumerated("n4 n8 n12 n16 n20 n24 n28 n32"),
        "four": Integer(1, 16),
        "eight": Integer(1, 8),
        "sixteen": Integer(1, 4),
    }
)
RACH_CONFIG_GENERIC = Sequence(
    {
        "prach-ConfigurationIndex": Integer(0, 255),
        "msg1-FDM": Enumerated("one two four eight"),
        "msg1-FrequencyStart": Integer(0, 274),
        "zeroCorrelationZoneConfig": Integer(0, 15),
        "preambleReceivedTargetPower": Integer(-202, -60),
        "preambleTransMax": Enumerated("n3 n4 n5 n6 n7 n8 n10 n20 n50 n100 n200"),
        "powerRampingStep": Enumerated("dB0 dB2 dB4 dB6"),
        "ra-ResponseWindow": Enumerated("sl1 sl2 sl4 sl8 sl10 sl20 sl40 sl80"),
    },
    ...,
    {
        "prach-ConfigurationPeriodScaling-IAB-r16?": Enumerated("scf1 scf2 scf4 scf8 scf16 scf32 scf64"),
        "prach-ConfigurationFrameOffset-IAB-r16?": Integer(0, 63),
        "prach-ConfigurationSOffset-IAB-r16?": Integer(0, 39),
        "ra-ResponseWindow-v1610?": Enumerated("sl60 sl160"),
        "prach-ConfigurationIndex-v1610?": Integer(256, 262),
    },
    {"ra-ResponseWindow-v1700?": Enumerated("sl240 sl320 sl640 sl960 sl1280 sl1920 sl2560")},
)
RA_PRIORITIZATION = Sequence(
    {
        "powerRampingStepHighPriority": Enumerated("dB0 dB2 dB4 dB6"),
        "scalingFactorBI?": Enumerated("zero dot25 dot5 dot75"),
    },
    ...,
)
NSAG_ID_R17 = BitString(8)
RA_PRIORITIZATION_SLICE_INFO_R17 = Sequence(
    {"nsag-ID-List-r17": SequenceOf(NSAG_ID_R17, 1, 8), "ra-Prioritization-r17": RA_PRIORITIZATION}, ...
)
RA_PRIORITIZATION_FOR_SLICING_R17 = Sequence(
    {"ra-PrioritizationSliceInfoList-r17": SequenceOf(RA_PRIORITIZATION_SLICE_INFO_R17, 1, 8)}, ...
)
FEATURE_COMBINATION_R17 = Sequence(
    {
        "redCap-r17?": TRUE,
        "smallData-r17?": TRUE,
        "nsag-r17?": SequenceOf(NSAG_ID_R17, 1, 8),
        "msg3-Repetitions-r17?": TRUE,
        "msg1-Repetitions-r18?": TRUE,
        "eRedCap-r18?": TRUE,
        "spare2?": TRUE,
        "spare1?": TRUE,
    }
)
MSG_A_DMRS_CONFIG_R16 = Sequence(
    {
        "msgA-DMRS-AdditionalPosition-r16?": Enumerated("pos0 pos1 pos3"),
        "msgA-MaxLength-r16?": Enumerated("len2"),
        "msgA-PUSCH-DMRS-CDM-Group-r16?": Integer(0, 1),
        "msgA-PUSCH-NrofPorts-r16?": Integer(0, 1),
        "msgA-ScramblingID0-r16?": Integer(0, 65535),
        "msgA-ScramblingID1-r16?": Integer(0, 65535),
    }
)
MSG_A_PUSCH_RESOURCE_R16 = Sequence(
    {
        "msgA-MCS-r16": Integer(0, 15),
        "nrofSlotsMsgA-PUSCH-r16": Integer(1, 4),
        "nrofMsgA-PO-PerSlot-r16": Enumerated("one two three six"),
        "msgA-PUSCH-TimeDomainOffset-r16": Integer(1, 32),
        "msgA-PUSCH-TimeDomainAllocation-r16?": Integer(1, 16),
        "startSymbolAndLengthMsgA-PO-r16?": Integer(0, 127),
        "mappingTypeMsgA-PUSCH-r16?": Enumerated("typeA typeB"),
        "guardPeriodMsgA-PUSCH-r16?": Integer(0, 3),
        "guardBandMsgA-PUSCH-r16": Integer(0, 1),
        "frequencyStartMsgA-PUSCH-r16": Integer(0, 274),
        "nrofPRBs-PerMsgA-PO-r16": Integer(1, 32),
        "nrofMsgA-PO-FDM-r16": Enumerated("one two four eight"),
        "msgA-IntraSlotFrequencyHopping-r16?": ENABLED,
        "msgA-HoppingBits-r16?": BitString(2),
        "msgA-DMRS-Config-r16": MSG_A_DMRS_CONFIG_R16,
        "nrofDMRS-Sequences-r16": Integer(1, 2),
        "msgA-Alpha-r16?": Enumerated("alpha0 alpha04 alpha05 alpha06 alpha07 alpha08 alpha09 alpha1"),
        "interlaceIndexFirstPO-MsgA-PUSCH-r16?": Integer(1, 10),
        "nrofInterlacesPerMsgA-PO-r16?": Integer(1, 10),
    },
    ...,
)
MSG_A_PUSCH_CONFIG_R16 = Sequence(
    {
        "msgA-PUSCH-ResourceGroupA-r16?": MSG_A_PUSCH_RESOURCE_R16,
        "msgA-PUSCH-ResourceGroupB-r16?": MSG_A_PUSCH_RESOURCE_R16,
        "msgA-TransformPrecoder-r16?": Enumerated("enabled disabled"),
        "msgA-DataScramblingIndex-r16?": Integer(0, 1023),
        "msgA-DeltaPreamble-r16?": Integer(-1, 6),
    }
)
FEATURE_COMBINATION_PREAMBLES_R17 = Sequence(
    {
        "featureCombination-r17": FEATURE_COMBINATION_R17,
        "startPreambleForThisPartition-r17": Integer(0, 63),
        "numberOfPreamblesPerSSB-ForThisPartition-r17": Integer(1, 64),
        "ssb-SharedRO-MaskIndex-r17?": Integer(1, 15),
        "groupBconfigured-r17?": Sequence(
            {
                "ra-SizeGroupA-r17": MSG3_SIZE,
                "messagePowerOffsetGroupB-r17": GROUP_B_POWER_OFFSET,
                "numberOfRA-PreamblesGroupA-r17": Integer(1, 64),
            }
        ),
        "separateMsgA-PUSCH-Config-r17?": MSG_A_PUSCH_CONFIG_R16,
        "msgA-RSRP-Threshold-r17?": RSRP_RANGE,
        "rsrp-ThresholdSSB-r17?": RSRP_RANGE,
        "deltaPreamble-r17?": Integer(-1, 6),
    },
    ...,
    {
        "msg1-RepetitionNum-r18?": Enumerated("n2 n4 n8 spare1"),
        "msg1-RepetitionTimeOffsetROGroup-r18?": Enumerated("n4 n8 n16 spare1"),
    },
)
RACH_CONFIG_COMMON = Sequence(
    {
        "rach-ConfigGeneric": RACH_CONFIG_GENERIC,
        "totalNumberOfRA-Preambles?": Integer(1, 63),
        "ssb-perRACH-OccasionAndCB-PreamblesPerSSB?": SSBS_AND_PREAMBLES,
        "groupBconfigured?": Sequence(
            {
                "ra-Msg3SizeGroupA": MSG3_SIZE,
                "messagePowerOffsetGroupB": GROUP_B_POWER_OFFSET,
                "numberOfRA-PreamblesGroupA": Integer(1, 64),
            }
        ),
        "ra-ContentionResolutionTimer": Enumerated("sf8 sf16 sf24 sf32 sf40 sf48 sf56 sf64"),
        "rsrp-ThresholdSSB?": RSRP_RANGE,
        "rsrp-ThresholdSSB-SUL?": RSRP_RANGE,
        "prach-RootSequenceIndex": Choice({"l839": Integer(0, 837), "l139": Integer(0, 137)}),
        "msg1-SubcarrierSpacing?": SUBCARRIER_SPACING,
        "restrictedSetConfig": RESTRICTED_SET,
        "msg3-transformPrecoder?": ENABLED,
    },
    ...,
    {
        "ra-PrioritizationForAccessIdentity-r16?": Sequence(
            {"ra-Prioritization-r16": RA_PRIORITIZATION, "ra-PrioritizationForAI-r16": BitString(2)}
        ),
        "prach-RootSequenceIndex-r16?": Choice({"l571": Integer(0, 569), "l1151": Integer(0, 1149)}),
    },
    {
        "ra-PrioritizationForSlicing-r17?": RA_PRIORITIZATION_FOR_SLICING_R17,
        "featureCombinationPreamblesList-r17?": SequenceOf(FEATURE_COMBINATION_PREAMBLES_R17, 1, 256),
    },
)
RACH_CONFIG_GENERIC_TWO_STEP_RA_R16 = Sequence(
    {
        "msgA-PRACH-ConfigurationIndex-r16?": Integer(0, 262),
        "msgA-RO-FDM-r16?": Enumerated("one two four eight"),
        "msgA-RO-FrequencyStart-r16?": Integer(0, 274),
        "msgA-ZeroCorrelationZoneConfig-r16?": Integer(0, 15),
        "msgA-PreamblePowerRampingStep-r16?": Enumerated("dB0 dB2 dB4 dB6"),
        "msgA-PreambleReceivedTargetPower-r16?": Integer(-202, -60),
        "msgB-ResponseWindow-r16?": Enumerated("sl1 sl2 sl4 sl8 sl10 sl20 sl40 sl80 sl160 sl320"),
        "preambleTransMax-r16?": Enumerated("n3 n4 n5 n6 n7 n8 n10 n20 n50 n100 n200"),
    },
    ...,
    {"msgB-ResponseWindow-v1700?": Enumerated("sl240 sl640 sl960 sl1280 sl1920 sl2560")},
)
GROUP_B_CONFIGURED_TWO_STEP_RA_R16 = Sequence(
    {
        "ra-MsgA-SizeGroupA-r16": MSG3_SIZE,
        "messagePowerOffsetGroupB-r16": GROUP_B_POWER_OFFSET,
        "numberOfRA-PreamblesGroupA-r16": Integer(1, 64),
    }
)
RACH_CONFIG_COMMON_TWO_STEP_RA_R16 = Sequence(
    {
        "rach-ConfigGenericTwoStepRA-r16": RACH_CONFIG_GENERIC_TWO_STEP_RA_R16,
        "msgA-TotalNumberOfRA-Preambles-r16?": Integer(1, 63),
        "msgA-SSB-PerRACH-OccasionAndCB-PreamblesPerSSB-r16?": SSBS_AND_PREAMBLES,
        "msgA-CB-PreamblesPerSSB-PerSharedRO-r16?": Integer(1, 60),
        "msgA-SSB-SharedRO-MaskIndex-r16?": Integer(1, 15),
        "groupB-ConfiguredTwoStepRA-r16?": GROUP_B_CONFIGURED_TWO_STEP_RA_R16,
        "msgA-PRACH-RootSequenceIndex-r16?": Choice(
            {
                "l839": Integer(0, 837),
                "l139": Integer(0, 137),
                "l571": Integer(0, 569),
                "l1151": Integer(0, 1149),
            }
        ),
        "msgA-TransMax-r16?": Enumerated("n1 n2 n4 n6 n8 n10 n20 n50 n100 n200"),
        "msgA-RSRP-Threshold-r16?": RSRP_RANGE,
        "msgA-RSRP-ThresholdSSB-r16?": RSRP_RANGE,
        "msgA-SubcarrierSpacing-r16?": SUBCARRIER_SPACING,
        "msgA-RestrictedSetConfig-r16?": RESTRICTED_SET,
        "ra-PrioritizationForAccessIdentityTwoStep-r16?": Sequence(
            {"ra-Prioritization-r16": RA_PRIORITIZATION, "ra-PrioritizationForAI-r16": BitString(2)}
        ),
        "ra-ContentionResolutionTimer-r16?": Enumerated("sf8 sf16 sf24 sf32 sf40 sf48 sf56 sf64"),
    },
    ...,
    {
        "ra-PrioritizationForSlicingTwoStep-r17?": RA_PRIORITIZATION_FOR_SLICING_R17,
        "featureCombinationPreamblesList-r17?": SequenceOf(FEATURE_COMBINATION_PREAMBLES_R17, 1, 256),
    },
)
MSG_A_CONFIG_COMMON_R16 = Sequence(
    {
        "rach-ConfigCommonTwoStepRA-r16": RACH_CONFIG_COMMON_TWO_STEP_RA_R16,
        "msgA-PUSCH-Config-r16?": MSG_A_PUSCH_CONFIG_R16,
    }
)
ADDITIONAL_RACH_CONFIG_R17 = Sequence(
    {"rach-ConfigCommon-r17?": RACH_CONFIG_COMMON, "msgA-ConfigCommon-r17?": MSG_A_CONFIG_COMMON_R16}, ...
)
ADDITIONAL_RACH_CONFIG_LIST_R17 = SequenceOf(ADDITIONAL_RACH_CONFIG_R17, 1, 256)
ADDITIONAL_PCIINDEX_R17 = Integer(1, 7)
RACH_CONFIG_TWO_TA_R18 = Sequence(
    {
        "additionalPCI-andRACH-Index-r18": ADDITIONAL_PCIINDEX_R17,
        "rach-ConfigGeneric-r18": RACH_CONFIG_GENERIC,
        "ssb-perRACH-Occasion-r18?": Enumerated("oneEighth oneFourth oneHalf one two four eight sixteen"),
        "prach-RootSequenceIndex-r18": Choice(
            {
                "l839": Integer(0, 837),
                "l139": Integer(0, 137),
                "l571": Integer(0, 569),
                "l1151": Integer(0, 1149),
            }
        ),
        "msg1-SubcarrierSpacing-r18?": SUBCARRIER_SPACING,
    },
    ...,
    {"twoTA-restrictedSetConfig-r18?": RESTRICTED_SET},
)
