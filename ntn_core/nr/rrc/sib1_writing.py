"""A typed `Sib1` to SIB1's fields (TS 38.331, 6.2.2 and 6.3.2)."""

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.nr.arfcn import nearest_arfcn
from ntnfix.ntn_core.nr.rrc.bcch import Fields
from ntnfix.ntn_core.nr.rrc.cell_config import (
    AGGREGATION_LEVELS,
    Carrier,
    CommonCoreset,
    PucchConfig,
    PuschConfig,
    RachConfig,
    SearchSpace,
    Sib1,
    SiMessage,
    Uplink,
    carrier_with,
)
from ntnfix.ntn_core.nr.rrc.sib1_reading import BWP_SIZE, SLOT_SYMBOLS, WORDS, number_in
from ntnfix.ntn_core.nr.rrc.uper import present

_FIRST_SIB_OF_LIST_2 = 15
_BARRED = {True: "barred", False: "notBarred", None: None}


def to_fields(sib1: Sib1) -> Fields:
    """Return the standard's fields. Those that it demands and `Sib1` lacks get ordinary values."""
    network = {
        "plmn-IdentityList": [
            {"mcc": [*map(int, plmn.mcc)], "mnc": [*map(int, plmn.mnc)]} for plmn in sib1.plmns
        ],
        "trackingAreaCode": None if sib1.tracking_area is None else f"{sib1.tracking_area:06x}",
        "cellIdentity": f"{sib1.cell_identity << 4:010x}",
        "cellReservedForOperatorUse": "notReserved",
    }
    first_list = [
        message for message in sib1.si_messages if number_in(message.sibs[0]) < _FIRST_SIB_OF_LIST_2
    ]
    second_list = [message for message in sib1.si_messages if message not in first_list]
    if any(message.position != place for place, message in enumerate(first_list, 1)):
        raise InputError("the SI messages of SIB2 to SIB14 must take the first windows, in order")
    if sib1.request_preambles:
        raise InputError("a SIB1 with SI messages on request cannot be written")
    release_18 = present(
        {
            "cellBarredFixedVSAT-r18": _BARRED[sib1.barred_for_fixed_vsat],
            "cellBarredMobileVSAT-r18": _BARRED[sib1.barred_for_mobile_vsat],
        }
    )
    release_17 = present(
        {
            "si-SchedulingInfo-v1700": _list_2_fields(second_list) if second_list else None,
            "cellBarredNTN-r17": None if sib1.barred_for_ntn else "notBarred",
            "nonCriticalExtension": {"nonCriticalExtension": release_18} if release_18 else None,
        }
    )
    return present(
        {
            "cellSelectionInfo": {"q-RxLevMin": -70},
            "cellAccessRelatedInfo": {"plmn-IdentityInfoList": [present(network)]},
            "si-SchedulingInfo": _list_1_fields(first_list, sib1.si_window_slots)
            if sib1.si_messages
            else None,
            "servingCellConfigCommon": sib1.bwp and _serving_cell_fields(sib1, sib1.bwp),
            "nonCriticalExtension": {"nonCriticalExtension": {"nonCriticalExtension": release_17}}
            if release_17
            else None,
        }
    )


def _bits_hex(places: tuple[int, ...], width: int) -> str:
    octets = (width + 7) // 8
    return sum(1 << (8 * octets - 1 - place) for place in set(places)).to_bytes(octets).hex()


def _indication(start: int, length: int, size: int) -> int:
    """Return a resource indication value, or a start and length indicator (TS 38.214, 5.1.2)."""
    return (
        size * (length - 1) + start
        if length - 1 <= size // 2
        else size * (size - length + 1) + size - 1 - start
    )


def _word(number: float) -> str:
    return next((word for word, value in WORDS.items() if value == number), str(number))


def _spacing(scs_hz: float) -> str:
    return f"kHz{scs_hz / 1e3:g}"


def _status(message: SiMessage) -> str:
    return "broadcasting" if message.broadcast else "notBroadcasting"


def _list_1_fields(messages: list[SiMessage], window_slots: int | None) -> Fields:
    entries = [
        {
            "si-BroadcastStatus": _status(message),
            "si-Periodicity": f"rf{message.period_frames}",
            "sib-MappingInfo": [
                {"type": f"sibType{sib[3:]}" + ("-v1610" if number_in(sib) >= 10 else ""), "valueTag": 0}
                for sib in message.sibs
            ],
        }
        for message in messages
    ]
    suffix = "-v1710" if (window_slots or 0) > 1280 else ""
    return {"schedulingInfoList": entries, "si-WindowLength": f"s{window_slots}{suffix}"}


def _list_2_fields(messages: list[SiMessage]) -> Fields:
    entries = [
        {
            "si-BroadcastStatus-r17": _status(message),
            "si-WindowPosition-r17": message.position,
            "si-Periodicity-r17": f"rf{message.period_frames}",
            "sib-MappingInfo-r17": [
                {
                    "sibType-r17": {
                        "type1-r17": f"sibType{sib[3:]}" + ("-v1800" if number_in(sib) >= 22 else "")
                    },
                    "valueTag-r17": 0,
                }
                for sib in message.sibs
            ],
        }
        for message in messages
    ]
    return {"schedulingInfoList2-r17": entries}


def _serving_cell_fields(sib1: Sib1, bwp: Carrier) -> Fields:
    groups, members = (
        tuple(index // 8 for index in sib1.ssb_indices),
        tuple(index % 8 for index in sib1.ssb_indices),
    )
    if len(set(groups)) * len(set(members)) != len(sib1.ssb_indices):
        raise InputError("SIB1 can only name the same SSBs in each group of eight")
    if sib1.tdd:
        raise InputError("a TDD cell's SIB1 cannot be written without its slot pattern")
    pdcch = {
        "commonControlResourceSet": sib1.coreset and _coreset_fields(sib1.coreset),
        "commonSearchSpaceList": [*map(_search_space_fields, sib1.search_spaces)] or None,
        "searchSpaceSIB1": 0,
        "searchSpaceOtherSystemInformation": sib1.si_search_space_id,
        "ra-SearchSpace": sib1.ra_search_space_id,
    }
    rows = [
        present(
            {
                "k0": row.k0 or None,
                "mappingType": f"type{row.mapping}",
                "startSymbolAndLength": _indication(row.first_symbol, row.symbol_count, SLOT_SYMBOLS),
            }
        )
        for row in sib1.time_allocations
    ]
    downlink = {
        "frequencyInfoDL": {
            "frequencyBandList": [present({"freqBandIndicatorNR": sib1.band})],
            "offsetToPointA": sib1.offset_to_point_a,
            "scs-SpecificCarrierList": _carrier_fields(sib1.carriers),
        },
        "initialDownlinkBWP": {
            "genericParameters": _bwp_fields(bwp, sib1.carriers),
            "pdcch-ConfigCommon": {"setup": present(pdcch)},
            "pdsch-ConfigCommon": {"setup": present({"pdsch-TimeDomainAllocationList": rows or None})},
        },
        "bcch-Config": {"modificationPeriodCoeff": "n4"},
        "pcch-Config": {"defaultPagingCycle": "rf128", "nAndPagingFrameOffset": {"oneT": None}, "ns": "one"},
    }
    burst = {
        "inOneGroup": _bits_hex(members, 8),
        "groupPresence": _bits_hex(groups, 8) if bwp.scs_hz >= 60e3 else None,
    }
    return present(
        {
            "downlinkConfigCommon": downlink,
            "uplinkConfigCommon": sib1.uplink and _uplink_fields(sib1.uplink),
            "n-TimingAdvanceOffset": None if sib1.ta_offset_tc is None else f"n{sib1.ta_offset_tc}",
            "ssb-PositionsInBurst": present(burst),
            "ssb-PeriodicityServingCell": f"ms{round(sib1.ssb_period_s * 1000)}",
            "ss-PBCH-BlockPower": sib1.ssb_power_dbm,
        }
    )


def _carrier_fields(carriers: tuple[Carrier, ...]) -> list[Fields]:
    return [
        {
            "offsetToCarrier": carrier.first_crb,
            "subcarrierSpacing": _spacing(carrier.scs_hz),
            "carrierBandwidth": carrier.rb_count,
        }
        for carrier in carriers
    ]


def _bwp_fields(bwp: Carrier, carriers: tuple[Carrier, ...]) -> Fields:
    carrier = carrier_with(carriers, bwp.scs_hz)
    start = bwp.first_crb - (carrier.first_crb if carrier else 0)
    return {
        "locationAndBandwidth": _indication(start, bwp.rb_count, BWP_SIZE),
        "subcarrierSpacing": _spacing(bwp.scs_hz),
    }


def _coreset_fields(coreset: CommonCoreset) -> Fields:
    interleaved = {
        "reg-BundleSize": f"n{coreset.bundle_size}",
        "interleaverSize": f"n{coreset.interleaver_size}",
        "shiftIndex": coreset.shift,
    }
    return present(
        {
            "controlResourceSetId": coreset.id,
            "frequencyDomainResources": _bits_hex(coreset.rb_groups, 45),
            "duration": coreset.symbol_count,
            "cce-REG-MappingType": {"interleaved": present(interleaved)}
            if coreset.interleaver_size
            else {"nonInterleaved": None},
            "precoderGranularity": "allContiguousRBs" if coreset.wideband_dmrs else "sameAsREG-bundle",
            "pdcch-DMRS-ScramblingID": coreset.scrambling_id,
        }
    )


def _search_space_fields(space: SearchSpace) -> Fields:
    counts = zip(AGGREGATION_LEVELS, space.candidates, strict=True)
    return present(
        {
            "searchSpaceId": space.id,
            "controlResourceSetId": space.coreset_id,
            "monitoringSlotPeriodicityAndOffset": {
                f"sl{space.period_slots}": space.offset_slots if space.period_slots > 1 else None
            },
            "duration": space.duration_slots if space.duration_slots > 1 else None,
            "monitoringSymbolsWithinSlot": _bits_hex(space.first_symbols, SLOT_SYMBOLS),
            "nrofCandidates": {f"aggregationLevel{level}": f"n{count}" for level, count in counts},
            "searchSpaceType": {"common": {"dci-Format0-0-AndFormat1-0": {}}},
        }
    )


def _uplink_fields(uplink: Uplink) -> Fields:
    frequency = {
        "frequencyBandList": uplink.band and [{"freqBandIndicatorNR": uplink.band}],
        "absoluteFrequencyPointA": uplink.point_a_hz and nearest_arfcn(uplink.point_a_hz),
        "scs-SpecificCarrierList": _carrier_fields(uplink.carriers),
        "p-Max": uplink.max_power_dbm,
    }
    bwp = {
        "genericParameters": _bwp_fields(uplink.bwp, uplink.carriers),
        "rach-ConfigCommon": uplink.rach and {"setup": _rach_fields(uplink.rach)},
        "pusch-ConfigCommon": uplink.pusch and {"setup": _pusch_fields(uplink.pusch)},
        "pucch-ConfigCommon": uplink.pucch and {"setup": _pucch_fields(uplink.pucch)},
    }
    timer_s = uplink.alignment_timer_s
    return {
        "frequencyInfoUL": present(frequency),
        "initialUplinkBWP": present(bwp),
        "timeAlignmentTimerCommon": "infinity" if timer_s is None else f"ms{round(timer_s * 1000)}",
    }


def _pusch_fields(pusch: PuschConfig) -> Fields:
    rows = [
        present(
            {
                "k2": row.k2,
                "mappingType": f"type{row.mapping}",
                "startSymbolAndLength": _indication(row.first_symbol, row.symbol_count, SLOT_SYMBOLS),
            }
        )
        for row in pusch.time_allocations
    ]
    return present(
        {
            "groupHoppingEnabledTransformPrecoding": "enabled" if pusch.group_hopping else None,
            "pusch-TimeDomainAllocationList": rows or None,
        }
    )


def _pucch_fields(pucch: PucchConfig) -> Fields:
    return present(
        {
            "pucch-ResourceCommon": pucch.resource_set,
            "pucch-GroupHopping": pucch.group_hopping,
            "hoppingId": pucch.hopping_id,
        }
    )


def _rach_fields(rach: RachConfig) -> Fields:
    generic: Fields = {
        "prach-ConfigurationIndex": min(rach.configuration_index, 255),
        "msg1-FDM": _word(rach.fdm_count),
        "msg1-FrequencyStart": rach.first_rb,
        "zeroCorrelationZoneConfig": rach.zero_correlation_zone,
        "preambleReceivedTargetPower": rach.target_power_dbm,
        "preambleTransMax": f"n{rach.max_attempts}",
        "powerRampingStep": f"dB{rach.ramp_step_db}",
        "ra-ResponseWindow": "sl80",
    }
    # Later releases added values in fields of their own, which override the first.
    slots = rach.response_window_slots
    generic["ra-ResponseWindow" + ("-v1700" if slots > 160 else "-v1610" if slots in (60, 160) else "")] = (
        f"sl{slots}"
    )
    if rach.configuration_index > 255:
        generic["prach-ConfigurationIndex-v1610"] = rach.configuration_index
    root, wide = {f"l{rach.sequence_length}": rach.root_index}, rach.sequence_length in (571, 1151)
    preambles = rach.preambles_per_ssb if rach.ssbs_per_occasion > 2 else f"n{rach.preambles_per_ssb}"
    return present(
        {
            "rach-ConfigGeneric": generic,
            "totalNumberOfRA-Preambles": rach.preamble_count if rach.preamble_count != 64 else None,
            "ssb-perRACH-OccasionAndCB-PreamblesPerSSB": {_word(rach.ssbs_per_occasion): preambles},
            "groupBconfigured": rach.group_a_preambles
            and {
                "ra-Msg3SizeGroupA": "b56",
                "messagePowerOffsetGroupB": "dB0",
                "numberOfRA-PreamblesGroupA": rach.group_a_preambles,
            },
            "ra-ContentionResolutionTimer": f"sf{round(rach.contention_timer_s * 1000)}",
            "prach-RootSequenceIndex": {"l139": 0} if wide else root,
            "msg1-SubcarrierSpacing": rach.scs_hz and _spacing(rach.scs_hz),
            "restrictedSetConfig": f"restrictedSetType{rach.restricted_set}"
            if rach.restricted_set
            else "unrestrictedSet",
            "msg3-transformPrecoder": "enabled" if rach.msg3_transform_precoding else None,
            "prach-RootSequenceIndex-r16": root if wide else None,
        }
    )
