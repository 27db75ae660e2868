"""SIB1's downlink configuration: carrier, CORESETs, search spaces and paging (TS 38.331, 6.3.2)."""

from ntnfix.ntn_core.nr.rrc.syntax.common import (
    BWP,
    EMPTY,
    ENABLED,
    MULTI_FREQUENCY_BAND_LIST_NR_AERIAL_SIB_R18,
    MULTI_FREQUENCY_BAND_LIST_NR_SIB,
    MULTI_FREQUENCY_BAND_LIST_NR_SIB_V1760,
    SCS_SPECIFIC_CARRIER,
    TRUE,
    setup_release,
)
from ntnfix.ntn_core.nr.rrc.uper import BitString, Choice, Enumerated, Integer, Null, Sequence, SequenceOf


def _occasions(count: int) -> SequenceOf:
    return SequenceOf(Integer(0, count - 1), 1, 4)


ONE_OR_TWO = Enumerated("n1 n2")
CANDIDATES = Enumerated("n0 n1 n2 n3 n4 n5 n6 n8")
FREQUENCY_INFO_DL_SIB = Sequence(
    {
        "frequencyBandList": MULTI_FREQUENCY_BAND_LIST_NR_SIB,
        "offsetToPointA": Integer(0, 2199),
        "scs-SpecificCarrierList": SequenceOf(SCS_SPECIFIC_CARRIER, 1, 5),
    }
)
CONTROL_RESOURCE_SET_ID = Integer(0, 11)
TCI_STATE_ID = Integer(0, 127)
CONTROL_RESOURCE_SET = Sequence(
    {
        "controlResourceSetId": CONTROL_RESOURCE_SET_ID,
        "frequencyDomainResources": BitString(45),
        "duration": Integer(1, 3),
        "cce-REG-MappingType": Choice(
            {
                "interleaved": Sequence(
                    {
                        "reg-BundleSize": Enumerated("n2 n3 n6"),
                        "interleaverSize": Enumerated("n2 n3 n6"),
                        "shiftIndex?": Integer(0, 274),
                    }
                ),
                "nonInterleaved": Null(),
            }
        ),
        "precoderGranularity": Enumerated("sameAsREG-bundle allContiguousRBs"),
        "tci-StatesPDCCH-ToAddList?": SequenceOf(TCI_STATE_ID, 1, 64),
        "tci-StatesPDCCH-ToReleaseList?": SequenceOf(TCI_STATE_ID, 1, 64),
        "tci-PresentInDCI?": ENABLED,
        "pdcch-DMRS-ScramblingID?": Integer(0, 65535),
    },
    ...,
    {
        "rb-Offset-r16?": Integer(0, 5),
        "tci-PresentDCI-1-2-r16?": Integer(1, 3),
        "coresetPoolIndex-r16?": Integer(0, 1),
        "controlResourceSetId-v1610?": Integer(12, 15),
    },
    {"followUnifiedTCI-State-r17?": ENABLED},
    {"applyIndicatedTCI-State-r18?": Enumerated("first second both none")},
)
SEARCH_SPACE_ID = Integer(0, 39)
SEARCH_SPACE = Sequence(
    {
        "searchSpaceId": SEARCH_SPACE_ID,
        "controlResourceSetId?": CONTROL_RESOURCE_SET_ID,
        "monitoringSlotPeriodicityAndOffset?": Choice(
            {
                "sl1": Null(),
                "sl2": Integer(0, 1),
                "sl4": Integer(0, 3),
                "sl5": Integer(0, 4),
                "sl8": Integer(0, 7),
                "sl10": Integer(0, 9),
                "sl16": Integer(0, 15),
                "sl20": Integer(0, 19),
                "sl40": Integer(0, 39),
                "sl80": Integer(0, 79),
                "sl160": Integer(0, 159),
                "sl320": Integer(0, 319),
                "sl640": Integer(0, 639),
                "sl1280": Integer(0, 1279),
                "sl2560": Integer(0, 2559),
            }
        ),
        "duration?": Integer(2, 2559),
        "monitoringSymbolsWithinSlot?": BitString(14),
        "nrofCandidates?": Sequence(
            {
                "aggregationLevel1": CANDIDATES,
                "aggregationLevel2": CANDIDATES,
                "aggregationLevel4": CANDIDATES,
                "aggregationLevel8": CANDIDATES,
                "aggregationLevel16": CANDIDATES,
            }
        ),
        "searchSpaceType?": Choice(
            {
                "common": Sequence(
                    {
                        "dci-Format0-0-AndFormat1-0?": EMPTY,
                        "dci-Format2-0?": Sequence(
                            {
                                "nrofCandidates-SFI": Sequence(
                                    {
                                        "aggregationLevel1?": ONE_OR_TWO,
                                        "aggregationLevel2?": ONE_OR_TWO,
                                        "aggregationLevel4?": ONE_OR_TWO,
                                        "aggregationLevel8?": ONE_OR_TWO,
                                        "aggregationLevel16?": ONE_OR_TWO,
                                    }
                                )
                            },
                            ...,
                        ),
                        "dci-Format2-1?": EMPTY,
                        "dci-Format2-2?": EMPTY,
                        "dci-Format2-3?": Sequence(
                            {
                                "dummy1?": Enumerated("sl1 sl2 sl4 sl5 sl8 sl10 sl16 sl20"),
                                "dummy2": ONE_OR_TWO,
                            },
                            ...,
                        ),
                    }
                ),
                "ue-Specific": Sequence(
                    {"dci-Formats": Enumerated("formats0-0-And-1-0 formats0-1-And-1-1")},
                    ...,
                    {
                        "dci-Formats-MT-r16?": Enumerated("formats2-5"),
                        "dci-FormatsSL-r16?": Enumerated(
                            "formats0-0-And-1-0 formats0-1-And-1-1 formats3-0 formats3-1 formats3-0-And-3-1"
                        ),
                        "dci-FormatsExt-r16?": Enumerated(
                            "formats0-2-And-1-2 formats0-1-And-1-1And-0-2-And-1-2"
                        ),
                    },
                    {
                        "dci-FormatsNCR-r18?": Enumerated("formats2-8"),
                        "dci-FormatsSL-PRS-r18?": Enumerated(
                            "formats3-2 formats3-0-And-3-2 formats3-0-And-3-1-And-3-2 formats3-1-And-3-2"
                        ),
                    },
                ),
            }
        ),
    }
)
SEARCH_SPACE_EXT_R16 = Sequence(
    {
        "controlResourceSetId-r16?": Integer(0, 15),
        "searchSpaceType-r16?": Sequence(
            {
                "common-r16": Sequence(
                    {
                        "dci-Format2-4-r16?": Sequence(
                            {
                                "nrofCandidates-CI-r16": Sequence(
                                    {
                                        "aggregationLevel1-r16?": ONE_OR_TWO,
                                        "aggregationLevel2-r16?": ONE_OR_TWO,
                                        "aggregationLevel4-r16?": ONE_OR_TWO,
                                        "aggregationLevel8-r16?": ONE_OR_TWO,
                                        "aggregationLevel16-r16?": ONE_OR_TWO,
                                    }
                                )
                            },
                            ...,
                        ),
                        "dci-Format2-5-r16?": Sequence(
                            {
                                "nrofCandidates-IAB-r16": Sequence(
                                    {
                                        "aggregationLevel1-r16?": ONE_OR_TWO,
                                        "aggregationLevel2-r16?": ONE_OR_TWO,
                                        "aggregationLevel4-r16?": ONE_OR_TWO,
                                        "aggregationLevel8-r16?": ONE_OR_TWO,
                                        "aggregationLevel16-r16?": ONE_OR_TWO,
                                    }
                                )
                            },
                            ...,
                        ),
                        "dci-Format2-6-r16?": EMPTY,
                    },
                    ...,
                )
            }
        ),
        "searchSpaceGroupIdList-r16?": SequenceOf(Integer(0, 1), 1, 2),
        "freqMonitorLocations-r16?": BitString(5),
    }
)
SEARCH_SPACE_EXT_V1700 = Sequence(
    {
        "monitoringSlotPeriodicityAndOffset-v1710?": Choice(
            {
                "sl32": Integer(0, 31),
                "sl64": Integer(0, 63),
                "sl128": Integer(0, 127),
                "sl5120": Integer(0, 5119),
                "sl10240": Integer(0, 10239),
                "sl20480": Integer(0, 20479),
            }
        ),
        "monitoringSlotsWithinSlotGroup-r17?": Choice(
            {"slotGroupLength4-r17": BitString(4), "slotGroupLength8-r17": BitString(8)}
        ),
        "duration-r17?": Integer(4, 20476),
        "searchSpaceType-r17?": Sequence(
            {
                "common-r17": Sequence(
                    {
                        "dci-Format4-0-r17?": EMPTY,
                        "dci-Format4-1-r17?": EMPTY,
                        "dci-Format4-2-r17?": EMPTY,
                        "dci-Format4-1-AndFormat4-2-r17?": EMPTY,
                        "dci-Format2-7-r17?": Sequence(
                            {
                                "nrofCandidates-PEI-r17": Sequence(
                                    {
                                        "aggregationLevel4-r17?": Enumerated("n0 n1 n2 n3 n4"),
                                        "aggregationLevel8-r17?": Enumerated("n0 n1 n2"),
                                        "aggregationLevel16-r17?": Enumerated("n0 n1"),
                                    }
                                )
                            },
                            ...,
                        ),
                    }
                )
            }
        ),
        "searchSpaceGroupIdList-r17?": SequenceOf(Integer(0, 2), 1, 3),
        "searchSpaceLinkingId-r17?": Integer(0, 39),
    }
)
SEARCH_SPACE_EXT_V1800 = Sequence(
    {
        "searchSpaceType-r18?": Choice(
            {
                "common-r18": Sequence({"dci-Format2-9-r18?": EMPTY}, ...),
                "ue-Specific-r18": Sequence(
                    {"dci-FormatsMC-r18?": Enumerated("formats0-3 formats1-3 formats0-3-And-1-3")}, ...
                ),
            }
        )
    }
)
FIRST_PEI_OCCASIONS = Choice(
    {
        "sCS15KHZoneT": _occasions(140),
        "sCS30KHZoneT-SCS15KHZhalfT": _occasions(280),
        "sCS60KHZoneT-SCS30KHZhalfT-SCS15KHZquarterT": _occasions(560),
        "sCS120KHZoneT-SCS60KHZhalfT-SCS30KHZquarterT-SCS15KHZoneEighthT": _occasions(1120),
        "sCS120KHZhalfT-SCS60KHZquarterT-SCS30KHZoneEighthT-SCS15KHZoneSixteenthT": _occasions(2240),
        "sCS480KHZoneT-SCS120KHZquarterT-SCS60KHZoneEighthT-SCS30KHZoneSixteenthT": _occasions(4480),
        "sCS480KHZhalfT-SCS120KHZoneEighthT-SCS60KHZoneSixteenthT": _occasions(8960),
        "sCS480KHZquarterT-SCS120KHZoneSixteenthT": _occasions(17920),
        "sCS480KHZoneEighthT": _occasions(35840),
        "sCS480KHZoneSixteenthT": _occasions(71680),
    }
)
PDCCH_CONFIG_COMMON = Sequence(
    {
        "controlResourceSetZero?": Integer(0, 15),
        "commonControlResourceSet?": CONTROL_RESOURCE_SET,
        "searchSpaceZero?": Integer(0, 15),
        "commonSearchSpaceList?": SequenceOf(SEARCH_SPACE, 1, 4),
        "searchSpaceSIB1?": SEARCH_SPACE_ID,
        "searchSpaceOtherSystemInformation?": SEARCH_SPACE_ID,
        "pagingSearchSpace?": SEARCH_SPACE_ID,
        "ra-SearchSpace?": SEARCH_SPACE_ID,
    },
    ...,
    {
        "firstPDCCH-MonitoringOccasionOfPO?": Choice(
            {
                "sCS15KHZoneT": _occasions(140),
                "sCS30KHZoneT-SCS15KHZhalfT": _occasions(280),
                "sCS60KHZoneT-SCS30KHZhalfT-SCS15KHZquarterT": _occasions(560),
                "sCS120KHZoneT-SCS60KHZhalfT-SCS30KHZquarterT-SCS15KHZoneEighthT": _occasions(1120),
                "sCS120KHZhalfT-SCS60KHZquarterT-SCS30KHZoneEighthT-SCS15KHZoneSixteenthT": _occasions(2240),
                "sCS120KHZquarterT-SCS60KHZoneEighthT-SCS30KHZoneSixteenthT": _occasions(4480),
                "sCS120KHZoneEighthT-SCS60KHZoneSixteenthT": _occasions(8960),
                "sCS120KHZoneSixteenthT": _occasions(17920),
            }
        )
    },
    {"commonSearchSpaceListExt-r16?": SequenceOf(SEARCH_SPACE_EXT_R16, 1, 4)},
    {
        "sdt-SearchSpace-r17?": Choice(
            {"newSearchSpace": SEARCH_SPACE, "existingSearchSpace": SEARCH_SPACE_ID}
        ),
        "searchSpaceMCCH-r17?": SEARCH_SPACE_ID,
        "searchSpaceMTCH-r17?": SEARCH_SPACE_ID,
        "commonSearchSpaceListExt2-r17?": SequenceOf(SEARCH_SPACE_EXT_V1700, 1, 4),
        "firstPDCCH-MonitoringOccasionOfPO-v1710?": Choice(
            {
                "sCS480KHZoneEighthT": _occasions(35840),
                "sCS480KHZoneSixteenthT": _occasions(71680),
            }
        ),
        "pei-ConfigBWP-r17?": Sequence(
            {
                "pei-SearchSpace-r17": SEARCH_SPACE_ID,
                "firstPDCCH-MonitoringOccasionOfPEI-O-r17": FIRST_PEI_OCCASIONS,
            }
        ),
    },
    {"followUnifiedTCI-State-v1720?": ENABLED},
    {
        "applyIndicatedTCI-State-r18?": Enumerated("first second both none"),
        "commonSearchSpaceListExt-r18?": SequenceOf(SEARCH_SPACE_EXT_V1800, 1, 4),
        "searchSpaceMulticastMCCH-r18?": SEARCH_SPACE_ID,
        "searchSpaceMulticastMTCH-r18?": SEARCH_SPACE_ID,
    },
)
PDSCH_TIME_DOMAIN_RESOURCE_ALLOCATION = Sequence(
    {"k0?": Integer(0, 32), "mappingType": Enumerated("typeA typeB"), "startSymbolAndLength": Integer(0, 127)}
)
PDSCH_CONFIG_COMMON = Sequence(
    {"pdsch-TimeDomainAllocationList?": SequenceOf(PDSCH_TIME_DOMAIN_RESOURCE_ALLOCATION, 1, 16)}, ...
)
BWP_DOWNLINK_COMMON = Sequence(
    {
        "genericParameters": BWP,
        "pdcch-ConfigCommon?": setup_release(PDCCH_CONFIG_COMMON),
        "pdsch-ConfigCommon?": setup_release(PDSCH_CONFIG_COMMON),
    },
    ...,
)
BCCH_CONFIG = Sequence({"modificationPeriodCoeff": Enumerated("n2 n4 n8 n16")}, ...)
PCCH_CONFIG = Sequence(
    {
        "defaultPagingCycle": Enumerated("rf32 rf64 rf128 rf256"),
        "nAndPagingFrameOffset": Choice(
            {
                "oneT": Null(),
                "halfT": Integer(0, 1),
                "quarterT": Integer(0, 3),
                "oneEighthT": Integer(0, 7),
                "oneSixteenthT": Integer(0, 15),
            }
        ),
        "ns": Enumerated("four two one"),
        "firstPDCCH-MonitoringOccasionOfPO?": Choice(
            {
                "sCS15KHZoneT": _occasions(140),
                "sCS30KHZoneT-SCS15KHZhalfT": _occasions(280),
                "sCS60KHZoneT-SCS30KHZhalfT-SCS15KHZquarterT": _occasions(560),
                "sCS120KHZoneT-SCS60KHZhalfT-SCS30KHZquarterT-SCS15KHZoneEighthT": _occasions(1120),
                "sCS120KHZhalfT-SCS60KHZquarterT-SCS30KHZoneEighthT-SCS15KHZoneSixteenthT": _occasions(2240),
                "sCS480KHZoneT-SCS120KHZquarterT-SCS60KHZoneEighthT-SCS30KHZoneSixteenthT": _occasions(4480),
                "sCS480KHZhalfT-SCS120KHZoneEighthT-SCS60KHZoneSixteenthT": _occasions(8960),
                "sCS480KHZquarterT-SCS120KHZoneSixteenthT": _occasions(17920),
            }
        ),
    },
    ...,
    {"nrofPDCCH-MonitoringOccasionPerSSB-InPO-r16?": Integer(2, 4)},
    {
        "ranPagingInIdlePO-r17?": TRUE,
        "firstPDCCH-MonitoringOccasionOfPO-v1710?": Choice(
            {
                "sCS480KHZoneEighthT": _occasions(35840),
                "sCS480KHZoneSixteenthT": _occasions(71680),
            }
        ),
    },
)
SUBGROUP_CONFIG_R17 = Sequence(
    {"subgroupsNumPerPO-r17": Integer(1, 8), "subgroupsNumForUEID-r17?": Integer(1, 8)}, ...
)
PEI_CONFIG_R17 = Sequence(
    {
        "po-NumPerPEI-r17": Enumerated("po1 po2 po4 po8"),
        "payloadSizeDCI-2-7-r17": Integer(1, 43),
        "pei-FrameOffset-r17": Integer(0, 16),
        "subgroupConfig-r17": SUBGROUP_CONFIG_R17,
        "lastUsedCellOnly-r17?": TRUE,
    },
    ...,
)
FREQUENCY_INFO_DL_SIB_V1800 = Sequence(
    {"frequencyBandListAerial-r18": MULTI_FREQUENCY_BAND_LIST_NR_AERIAL_SIB_R18}
)
DOWNLINK_CONFIG_COMMON_SIB = Sequence(
    {
        "frequencyInfoDL": FREQUENCY_INFO_DL_SIB,
        "initialDownlinkBWP": BWP_DOWNLINK_COMMON,
        "bcch-Config": BCCH_CONFIG,
        "pcch-Config": PCCH_CONFIG,
    },
    ...,
    {"pei-Config-r17?": PEI_CONFIG_R17, "initialDownlinkBWP-RedCap-r17?": BWP_DOWNLINK_COMMON},
    {"frequencyInfoDL-v1800?": FREQUENCY_INFO_DL_SIB_V1800},
)
FREQUENCY_INFO_DL_SIB_V1760 = Sequence({"frequencyBandList-v1760": MULTI_FREQUENCY_BAND_LIST_NR_SIB_V1760})
DOWNLINK_CONFIG_COMMON_SIB_V1760 = Sequence({"frequencyInfoDL-v1760": FREQUENCY_INFO_DL_SIB_V1760})
