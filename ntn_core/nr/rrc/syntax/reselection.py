"""SIB2 to SIB5, which steer cell reselection (TS 38.331, 6.3.1)."""

from ntnfix.ntn_core.nr.rrc.syntax.common import (
    ARFCN_VALUE_NR,
    ENABLED,
    MULTI_FREQUENCY_BAND_LIST_NR_AERIAL_SIB_R18,
    MULTI_FREQUENCY_BAND_LIST_NR_SIB,
    MULTI_FREQUENCY_BAND_LIST_NR_SIB_V1760,
    P_MAX,
    PHYS_CELL_ID,
    Q_QUAL_MIN,
    Q_RX_LEV_MIN,
    RSRP_RANGE,
    SUBCARRIER_SPACING,
    TRUE,
)
from ntnfix.ntn_core.nr.rrc.uper import (
    BitString,
    Boolean,
    Choice,
    Enumerated,
    Integer,
    OctetString,
    Sequence,
    SequenceOf,
    VariableBitString,
)

T_SEARCH_DELTA_P = Enumerated(
    "s5 s10 s20 s30 s60 s120 s180 s240 s300 spare7 spare6 spare5 spare4 spare3 spare2 spare1"
)
THRESHOLD_NR = Sequence(
    {"thresholdRSRP?": RSRP_RANGE, "thresholdRSRQ?": Integer(0, 127), "thresholdSINR?": Integer(0, 127)}
)
RANGE_TO_BEST_CELL = Enumerated(
    "dB-24 dB-22 dB-20 dB-18 dB-16 dB-14 dB-12 dB-10 dB-8 dB-6 dB-5 dB-4 dB-3 dB-2 "
    "dB-1 dB0 dB1 dB2 dB3 dB4 dB5 dB6 dB8 dB10 dB12 dB14 dB16 dB18 dB20 dB22 dB24"
)
MOBILITY_STATE_PARAMETERS = Sequence(
    {
        "t-Evaluation": Enumerated("s30 s60 s120 s180 s240 spare3 spare2 spare1"),
        "t-HystNormal": Enumerated("s30 s60 s120 s180 s240 spare3 spare2 spare1"),
        "n-CellChangeMedium": Integer(1, 16),
        "n-CellChangeHigh": Integer(1, 16),
    }
)
RESELECTION_THRESHOLD = Integer(0, 31)
RESELECTION_THRESHOLD_Q = Integer(0, 31)
CELL_RESELECTION_PRIORITY = Integer(0, 7)
CELL_RESELECTION_SUB_PRIORITY = Enumerated("oDot2 oDot4 oDot6 oDot8")
T_RESELECTION = Integer(0, 7)
SSB_MTC = Sequence(
    {
        "periodicityAndOffset": Choice(
            {
                "sf5": Integer(0, 4),
                "sf10": Integer(0, 9),
                "sf20": Integer(0, 19),
                "sf40": Integer(0, 39),
                "sf80": Integer(0, 79),
                "sf160": Integer(0, 159),
            }
        ),
        "duration": Enumerated("sf1 sf2 sf3 sf4 sf5"),
    }
)
SS_RSSI_MEASUREMENT = Sequence({"measurementSlots": VariableBitString(1, 80), "endSymbol": Integer(0, 3)})
SSB_TO_MEASURE = Choice(
    {"shortBitmap": BitString(4), "mediumBitmap": BitString(8), "longBitmap": BitString(64)}
)
SPEED_STATE_SCALE_FACTORS = Sequence(
    {"sf-Medium": Enumerated("oDot25 oDot5 oDot75 lDot0"), "sf-High": Enumerated("oDot25 oDot5 oDot75 lDot0")}
)
SSB_MTC2_LP_R16 = Sequence(
    {
        "pci-List?": SequenceOf(PHYS_CELL_ID, 1, 64),
        "periodicity": Enumerated("sf10 sf20 sf40 sf80 sf160 spare3 spare2 spare1"),
    }
)
SSB_POSITION_QCL_RELATION_R16 = Enumerated("n1 n2 n4 n8")
SSB_POSITION_QCL_RELATION_R17 = Enumerated("n32 n64")
SSB_MTC4_R17 = Sequence({"pci-List-r17?": SequenceOf(PHYS_CELL_ID, 1, 64), "offset-r17": Integer(0, 159)})
SSB_MTC4_LIST_R17 = SequenceOf(SSB_MTC4_R17, 1, 3)
SIB2 = Sequence(
    {
        "cellReselectionInfoCommon": Sequence(
            {
                "nrofSS-BlocksToAverage?": Integer(2, 16),
                "absThreshSS-BlocksConsolidation?": THRESHOLD_NR,
                "rangeToBestCell?": RANGE_TO_BEST_CELL,
                "q-Hyst": Enumerated(
                    "dB0 dB1 dB2 dB3 dB4 dB5 dB6 dB8 dB10 dB12 dB14 dB16 dB18 dB20 dB22 dB24"
                ),
                "speedStateReselectionPars?": Sequence(
                    {
                        "mobilityStateParameters": MOBILITY_STATE_PARAMETERS,
                        "q-HystSF": Sequence(
                            {
                                "sf-Medium": Enumerated("dB-6 dB-4 dB-2 dB0"),
                                "sf-High": Enumerated("dB-6 dB-4 dB-2 dB0"),
                            }
                        ),
                    }
                ),
            },
            ...,
        ),
        "cellReselectionServingFreqInfo": Sequence(
            {
                "s-NonIntraSearchP?": RESELECTION_THRESHOLD,
                "s-NonIntraSearchQ?": RESELECTION_THRESHOLD_Q,
                "threshServingLowP": RESELECTION_THRESHOLD,
                "threshServingLowQ?": RESELECTION_THRESHOLD_Q,
                "cellReselectionPriority": CELL_RESELECTION_PRIORITY,
                "cellReselectionSubPriority?": CELL_RESELECTION_SUB_PRIORITY,
            },
            ...,
        ),
        "intraFreqCellReselectionInfo": Sequence(
            {
                "q-RxLevMin": Q_RX_LEV_MIN,
                "q-RxLevMinSUL?": Q_RX_LEV_MIN,
                "q-QualMin?": Q_QUAL_MIN,
                "s-IntraSearchP": RESELECTION_THRESHOLD,
                "s-IntraSearchQ?": RESELECTION_THRESHOLD_Q,
                "t-ReselectionNR": T_RESELECTION,
                "frequencyBandList?": MULTI_FREQUENCY_BAND_LIST_NR_SIB,
                "frequencyBandListSUL?": MULTI_FREQUENCY_BAND_LIST_NR_SIB,
                "p-Max?": P_MAX,
                "smtc?": SSB_MTC,
                "ss-RSSI-Measurement?": SS_RSSI_MEASUREMENT,
                "ssb-ToMeasure?": SSB_TO_MEASURE,
                "deriveSSB-IndexFromCell": Boolean(),
            },
            ...,
            {"t-ReselectionNR-SF?": SPEED_STATE_SCALE_FACTORS},
            {"smtc2-LP-r16?": SSB_MTC2_LP_R16, "ssb-PositionQCL-Common-r16?": SSB_POSITION_QCL_RELATION_R16},
            {"ssb-PositionQCL-Common-r17?": SSB_POSITION_QCL_RELATION_R17},
            {"smtc4list-r17?": SSB_MTC4_LIST_R17},
            {
                "frequencyBandList-v1760?": MULTI_FREQUENCY_BAND_LIST_NR_SIB_V1760,
                "frequencyBandListSUL-v1760?": MULTI_FREQUENCY_BAND_LIST_NR_SIB_V1760,
            },
            {"frequencyBandListAerial-r18?": MULTI_FREQUENCY_BAND_LIST_NR_AERIAL_SIB_R18},
        ),
    },
    ...,
    {
        "relaxedMeasurement-r16?": Sequence(
            {
                "lowMobilityEvaluation-r16?": Sequence(
                    {
                        "s-SearchDeltaP-r16": Enumerated("dB3 dB6 dB9 dB12 dB15 spare3 spare2 spare1"),
                        "t-SearchDeltaP-r16": T_SEARCH_DELTA_P,
                    }
                ),
                "cellEdgeEvaluation-r16?": Sequence(
                    {
                        "s-SearchThresholdP-r16": RESELECTION_THRESHOLD,
                        "s-SearchThresholdQ-r16?": RESELECTION_THRESHOLD_Q,
                    }
                ),
                "combineRelaxedMeasCondition-r16?": TRUE,
                "highPriorityMeasRelax-r16?": TRUE,
            }
        )
    },
    {
        "cellEquivalentSize-r17?": Integer(2, 16),
        "relaxedMeasurement-r17?": Sequence(
            {
                "stationaryMobilityEvaluation-r17": Sequence(
                    {
                        "s-SearchDeltaP-Stationary-r17": Enumerated(
                            "dB2 dB3 dB6 dB9 dB12 dB15 spare2 spare1"
                        ),
                        "t-SearchDeltaP-Stationary-r17": T_SEARCH_DELTA_P,
                    }
                ),
                "cellEdgeEvaluationWhileStationary-r17?": Sequence(
                    {
                        "s-SearchThresholdP2-r17": RESELECTION_THRESHOLD,
                        "s-SearchThresholdQ2-r17?": RESELECTION_THRESHOLD_Q,
                    }
                ),
                "combineRelaxedMeasCondition2-r17?": TRUE,
            }
        ),
    },
)
Q_OFFSET_RANGE = Enumerated(
    "dB-24 dB-22 dB-20 dB-18 dB-16 dB-14 dB-12 dB-10 dB-8 dB-6 dB-5 dB-4 dB-3 dB-2 "
    "dB-1 dB0 dB1 dB2 dB3 dB4 dB5 dB6 dB8 dB10 dB12 dB14 dB16 dB18 dB20 dB22 dB24"
)
INTRA_FREQ_NEIGH_CELL_INFO = Sequence(
    {
        "physCellId": PHYS_CELL_ID,
        "q-OffsetCell": Q_OFFSET_RANGE,
        "q-RxLevMinOffsetCell?": Integer(1, 8),
        "q-RxLevMinOffsetCellSUL?": Integer(1, 8),
        "q-QualMinOffsetCell?": Integer(1, 8),
    },
    ...,
)
PCI_RANGE = Sequence(
    {
        "start": PHYS_CELL_ID,
        "range?": Enumerated("n4 n8 n12 n16 n24 n32 n48 n64 n84 n96 n128 n168 n252 n504 n1008 spare1"),
    }
)
INTRA_FREQ_NEIGH_CELL_LIST_V1610 = SequenceOf(
    Sequence({"ssb-PositionQCL-r16?": SSB_POSITION_QCL_RELATION_R16}), 1, 16
)
INTRA_FREQ_CAG_CELL_LIST_PER_PLMN_R16 = Sequence(
    {"plmn-IdentityIndex-r16": Integer(1, 12), "cag-CellList-r16": SequenceOf(PCI_RANGE, 1, 16)}
)
INTRA_FREQ_NEIGH_CELL_LIST_V1710 = SequenceOf(
    Sequence({"ssb-PositionQCL-r17?": SSB_POSITION_QCL_RELATION_R17}), 1, 16
)
SIB3 = Sequence(
    {
        "intraFreqNeighCellList?": SequenceOf(INTRA_FREQ_NEIGH_CELL_INFO, 1, 16),
        "intraFreqExcludedCellList?": SequenceOf(PCI_RANGE, 1, 16),
        "lateNonCriticalExtension?": OctetString(),
    },
    ...,
    {
        "intraFreqNeighCellList-v1610?": INTRA_FREQ_NEIGH_CELL_LIST_V1610,
        "intraFreqAllowedCellList-r16?": SequenceOf(PCI_RANGE, 1, 16),
        "intraFreqCAG-CellList-r16?": SequenceOf(INTRA_FREQ_CAG_CELL_LIST_PER_PLMN_R16, 1, 12),
    },
    {
        "intraFreqNeighHSDN-CellList-r17?": SequenceOf(PCI_RANGE, 1, 16),
        "intraFreqNeighCellList-v1710?": INTRA_FREQ_NEIGH_CELL_LIST_V1710,
    },
    {"channelAccessMode2-r17?": ENABLED},
)
INTER_FREQ_NEIGH_CELL_INFO = Sequence(
    {
        "physCellId": PHYS_CELL_ID,
        "q-OffsetCell": Q_OFFSET_RANGE,
        "q-RxLevMinOffsetCell?": Integer(1, 8),
        "q-RxLevMinOffsetCellSUL?": Integer(1, 8),
        "q-QualMinOffsetCell?": Integer(1, 8),
    },
    ...,
)
INTER_FREQ_CARRIER_FREQ_INFO = Sequence(
    {
        "dl-CarrierFreq": ARFCN_VALUE_NR,
        "frequencyBandList?": MULTI_FREQUENCY_BAND_LIST_NR_SIB,
        "frequencyBandListSUL?": MULTI_FREQUENCY_BAND_LIST_NR_SIB,
        "nrofSS-BlocksToAverage?": Integer(2, 16),
        "absThreshSS-BlocksConsolidation?": THRESHOLD_NR,
        "smtc?": SSB_MTC,
        "ssbSubcarrierSpacing": SUBCARRIER_SPACING,
        "ssb-ToMeasure?": SSB_TO_MEASURE,
        "deriveSSB-IndexFromCell": Boolean(),
        "ss-RSSI-Measurement?": SS_RSSI_MEASUREMENT,
        "q-RxLevMin": Q_RX_LEV_MIN,
        "q-RxLevMinSUL?": Q_RX_LEV_MIN,
        "q-QualMin?": Q_QUAL_MIN,
        "p-Max?": P_MAX,
        "t-ReselectionNR": T_RESELECTION,
        "t-ReselectionNR-SF?": SPEED_STATE_SCALE_FACTORS,
        "threshX-HighP": RESELECTION_THRESHOLD,
        "threshX-LowP": RESELECTION_THRESHOLD,
        "threshX-Q?": Sequence(
            {"threshX-HighQ": RESELECTION_THRESHOLD_Q, "threshX-LowQ": RESELECTION_THRESHOLD_Q}
        ),
        "cellReselectionPriority?": CELL_RESELECTION_PRIORITY,
        "cellReselectionSubPriority?": CELL_RESELECTION_SUB_PRIORITY,
        "q-OffsetFreq?": Q_OFFSET_RANGE,
        "interFreqNeighCellList?": SequenceOf(INTER_FREQ_NEIGH_CELL_INFO, 1, 16),
        "interFreqExcludedCellList?": SequenceOf(PCI_RANGE, 1, 16),
    },
    ...,
)
INTER_FREQ_NEIGH_CELL_LIST_V1610 = SequenceOf(
    Sequence({"ssb-PositionQCL-r16?": SSB_POSITION_QCL_RELATION_R16}), 1, 16
)
INTER_FREQ_CAG_CELL_LIST_PER_PLMN_R16 = Sequence(
    {"plmn-IdentityIndex-r16": Integer(1, 12), "cag-CellList-r16": SequenceOf(PCI_RANGE, 1, 16)}
)
INTER_FREQ_CARRIER_FREQ_INFO_V1610 = Sequence(
    {
        "interFreqNeighCellList-v1610?": INTER_FREQ_NEIGH_CELL_LIST_V1610,
        "smtc2-LP-r16?": SSB_MTC2_LP_R16,
        "interFreqAllowedCellList-r16?": SequenceOf(PCI_RANGE, 1, 16),
        "ssb-PositionQCL-Common-r16?": SSB_POSITION_QCL_RELATION_R16,
        "interFreqCAG-CellList-r16?": SequenceOf(INTER_FREQ_CAG_CELL_LIST_PER_PLMN_R16, 1, 12),
    }
)
INTER_FREQ_NEIGH_CELL_LIST_V1710 = SequenceOf(
    Sequence({"ssb-PositionQCL-r17?": SSB_POSITION_QCL_RELATION_R17}), 1, 16
)
INTER_FREQ_CARRIER_FREQ_INFO_V1700 = Sequence(
    {
        "interFreqNeighHSDN-CellList-r17?": SequenceOf(PCI_RANGE, 1, 16),
        "highSpeedMeasInterFreq-r17?": TRUE,
        "redCapAccessAllowed-r17?": TRUE,
        "ssb-PositionQCL-Common-r17?": SSB_POSITION_QCL_RELATION_R17,
        "interFreqNeighCellList-v1710?": INTER_FREQ_NEIGH_CELL_LIST_V1710,
    }
)
INTER_FREQ_CARRIER_FREQ_INFO_V1760 = Sequence(
    {
        "frequencyBandList-v1760?": MULTI_FREQUENCY_BAND_LIST_NR_SIB_V1760,
        "frequencyBandListSUL-v1760?": MULTI_FREQUENCY_BAND_LIST_NR_SIB_V1760,
    }
)
TN_AREA_ID_R18 = Integer(1, 32)
INTER_FREQ_CARRIER_FREQ_INFO_V1800 = Sequence(
    {
        "dl-CarrierFreq-r18?": ARFCN_VALUE_NR,
        "frequencyBandList-r18?": MULTI_FREQUENCY_BAND_LIST_NR_SIB,
        "frequencyBandListAerial-r18?": MULTI_FREQUENCY_BAND_LIST_NR_AERIAL_SIB_R18,
        "mobileIAB-CellList-r18?": PCI_RANGE,
        "mobileIAB-Freq-r18?": TRUE,
        "eRedCapAccessAllowed-r18?": TRUE,
        "tn-AreaIdList-r18?": SequenceOf(TN_AREA_ID_R18, 1, 32),
        "accessAllowed2RxXR-r18?": TRUE,
    }
)
SIB4 = Sequence(
    {
        "interFreqCarrierFreqList": SequenceOf(INTER_FREQ_CARRIER_FREQ_INFO, 1, 8),
        "lateNonCriticalExtension?": OctetString(),
    },
    ...,
    {"interFreqCarrierFreqList-v1610?": SequenceOf(INTER_FREQ_CARRIER_FREQ_INFO_V1610, 1, 8)},
    {"interFreqCarrierFreqList-v1700?": SequenceOf(INTER_FREQ_CARRIER_FREQ_INFO_V1700, 1, 8)},
    {"interFreqCarrierFreqList-v1720?": SequenceOf(Sequence({"smtc4list-r17?": SSB_MTC4_LIST_R17}), 1, 8)},
    {"interFreqCarrierFreqList-v1730?": SequenceOf(Sequence({"channelAccessMode2-r17?": ENABLED}), 1, 8)},
    {"interFreqCarrierFreqList-v1760?": SequenceOf(INTER_FREQ_CARRIER_FREQ_INFO_V1760, 1, 8)},
    {"interFreqCarrierFreqList-v1800?": SequenceOf(INTER_FREQ_CARRIER_FREQ_INFO_V1800, 1, 8)},
)
FREQ_BAND_INDICATOR_EUTRA = Integer(1, 256)
EUTRA_NS_PMAX_VALUE = Sequence(
    {"additionalPmax?": Integer(-30, 33), "additionalSpectrumEmission?": Integer(1, 288)}
)
EUTRA_NS_PMAX_LIST = SequenceOf(EUTRA_NS_PMAX_VALUE, 1, 8)
EUTRA_MULTI_BAND_INFO = Sequence(
    {"eutra-FreqBandIndicator": FREQ_BAND_INDICATOR_EUTRA, "eutra-NS-PmaxList?": EUTRA_NS_PMAX_LIST}
)
EUTRA_PHYS_CELL_ID = Integer(0, 503)
EUTRA_Q_OFFSET_RANGE = Enumerated(
    "dB-24 dB-22 dB-20 dB-18 dB-16 dB-14 dB-12 dB-10 dB-8 dB-6 dB-5 dB-4 dB-3 dB-2 "
    "dB-1 dB0 dB1 dB2 dB3 dB4 dB5 dB6 dB8 dB10 dB12 dB14 dB16 dB18 dB20 dB22 dB24"
)
EUTRA_FREQ_NEIGH_CELL_INFO = Sequence(
    {
        "physCellId": EUTRA_PHYS_CELL_ID,
        "dummy": EUTRA_Q_OFFSET_RANGE,
        "q-RxLevMinOffsetCell?": Integer(1, 8),
        "q-QualMinOffsetCell?": Integer(1, 8),
    }
)
EUTRA_PHYS_CELL_ID_RANGE = Sequence(
    {
        "start": EUTRA_PHYS_CELL_ID,
        "range?": Enumerated("n4 n8 n12 n16 n24 n32 n48 n64 n84 n96 n128 n168 n252 n504 spare2 spare1"),
    }
)
CARRIER_FREQ_EUTRA = Sequence(
    {
        "carrierFreq": Integer(0, 262143),
        "eutra-multiBandInfoList?": SequenceOf(EUTRA_MULTI_BAND_INFO, 1, 8),
        "eutra-FreqNeighCellList?": SequenceOf(EUTRA_FREQ_NEIGH_CELL_INFO, 1, 8),
        "eutra-ExcludedCellList?": SequenceOf(EUTRA_PHYS_CELL_ID_RANGE, 1, 16),
        "allowedMeasBandwidth": Enumerated("mbw6 mbw15 mbw25 mbw50 mbw75 mbw100"),
        "presenceAntennaPort1": Boolean(),
        "cellReselectionPriority?": CELL_RESELECTION_PRIORITY,
        "cellReselectionSubPriority?": CELL_RESELECTION_SUB_PRIORITY,
        "threshX-High": RESELECTION_THRESHOLD,
        "threshX-Low": RESELECTION_THRESHOLD,
        "q-RxLevMin": Integer(-70, -22),
        "q-QualMin": Integer(-34, -3),
        "p-MaxEUTRA": Integer(-30, 33),
        "threshX-Q?": Sequence(
            {"threshX-HighQ": RESELECTION_THRESHOLD_Q, "threshX-LowQ": RESELECTION_THRESHOLD_Q}
        ),
    }
)
CARRIER_FREQ_EUTRA_V1700 = Sequence(
    {"eutra-FreqNeighHSDN-CellList-r17?": SequenceOf(EUTRA_PHYS_CELL_ID_RANGE, 1, 8)}
)
EUTRA_MULTI_BAND_INFO_AERIAL_R18 = Sequence(
    {
        "eutra-FreqBandIndicator-r18": FREQ_BAND_INDICATOR_EUTRA,
        "eutra-NS-PmaxListAerial-r18?": EUTRA_NS_PMAX_LIST,
    }
)
CARRIER_FREQ_EUTRA_V1800 = Sequence(
    {
        "eutra-MultiBandInfoListAerial-r18?": SequenceOf(EUTRA_MULTI_BAND_INFO_AERIAL_R18, 1, 8),
        "tn-AreaIdList-r18?": SequenceOf(TN_AREA_ID_R18, 1, 32),
    }
)
SIB5 = Sequence(
    {
        "carrierFreqListEUTRA?": SequenceOf(CARRIER_FREQ_EUTRA, 1, 8),
        "t-ReselectionEUTRA": T_RESELECTION,
        "t-ReselectionEUTRA-SF?": SPEED_STATE_SCALE_FACTORS,
        "lateNonCriticalExtension?": OctetString(),
    },
    ...,
    {"carrierFreqListEUTRA-v1610?": SequenceOf(Sequence({"highSpeedEUTRACarrier-r16?": TRUE}), 1, 8)},
    {
        "carrierFreqListEUTRA-v1700?": SequenceOf(CARRIER_FREQ_EUTRA_V1700, 1, 8),
        "idleModeMeasVoiceFallback-r17?": TRUE,
    },
    {"carrierFreqListEUTRA-v1800?": SequenceOf(CARRIER_FREQ_EUTRA_V1800, 1, 8)},
)
