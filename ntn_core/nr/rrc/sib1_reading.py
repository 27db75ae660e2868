"""SIB1's fields to a typed `Sib1` (TS 38.331, 6.2.2 and 6.3.2)."""

import re
from dataclasses import replace
from typing import Any, Literal

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.nr.arfcn import arfcn_hz
from ntnfix.ntn_core.nr.rrc.bcch import Fields
from ntnfix.ntn_core.nr.rrc.cell_config import (
    AGGREGATION_LEVELS,
    Carrier,
    CommonCoreset,
    Plmn,
    PucchConfig,
    PuschConfig,
    RachConfig,
    SearchSpace,
    Sib1,
    SiMessage,
    TimeAllocation,
    Uplink,
    UplinkTimeAllocation,
    carrier_with,
)

BWP_SIZE = 275  # locationAndBandwidth is a resource indication value over this many RBs
SLOT_SYMBOLS = 14
WORDS = {
    "oneEighth": 1 / 8,
    "oneFourth": 1 / 4,
    "oneHalf": 1 / 2,
    "one": 1,
    "two": 2,
    "four": 4,
    "eight": 8,
    "sixteen": 16,
}
_BARRED = {"barred": True, "notBarred": False}
_RESTRICTED_SETS: dict[str, Literal["A", "B"] | None] = {
    "unrestrictedSet": None,
    "restrictedSetTypeA": "A",
    "restrictedSetTypeB": "B",
}


def number_in(name: str) -> int:
    """Return the number in a name such as "rf16" or "s2560-v1710"."""
    if name.startswith("spare") or not (digits := re.search(r"\d+", name)):
        raise InputError(f"it uses the reserved value {name}")
    return int(digits[0])


def _at(fields: Any, *path: str | int) -> Any:
    """Return what lies at the end of a path, or None if a step is absent."""
    for step in path:
        if fields is not None:
            fields = fields[step] if isinstance(step, int) else fields.get(step)
    return fields


def _set_bits(bits_hex: str) -> tuple[int, ...]:
    value, width = int(bits_hex, 16), 4 * len(bits_hex)
    return tuple(place for place in range(width) if value >> (width - 1 - place) & 1)


def _start_and_length(value: int, size: int) -> tuple[int, int]:
    """Undo a resource indication value, or a start and length indicator (TS 38.214, 5.1.2)."""
    length, start = value // size + 1, value % size
    return (start, length) if start + length <= size else (size - 1 - start, size + 2 - length)


def from_fields(fields: Fields) -> Sib1:
    networks = fields["cellAccessRelatedInfo"]["plmn-IdentityInfoList"]
    area = networks[0].get("trackingAreaCode") or _at(networks[0], "trackingAreaList-r17", 0)
    release_17 = _at(fields, *["nonCriticalExtension"] * 3) or {}
    release_18 = _at(release_17, *["nonCriticalExtension"] * 2) or {}
    window = _at(fields, "si-SchedulingInfo", "si-WindowLength")
    serving = fields.get("servingCellConfigCommon")
    sib1 = Sib1(
        plmns=_plmns(networks),
        cell_identity=int(networks[0]["cellIdentity"], 16) >> 4,
        tracking_area=area and int(area, 16),
        si_window_slots=window and number_in(window),
        si_messages=_si_messages(
            _at(fields, "si-SchedulingInfo", "schedulingInfoList") or [],
            _at(release_17, "si-SchedulingInfo-v1700", "schedulingInfoList2-r17") or [],
        ),
        barred_for_ntn=release_17.get("cellBarredNTN-r17") != "notBarred",
        barred_for_fixed_vsat=_BARRED.get(release_18.get("cellBarredFixedVSAT-r18", "")),
        barred_for_mobile_vsat=_BARRED.get(release_18.get("cellBarredMobileVSAT-r18", "")),
        **(_serving_cell(serving) if serving else {}),
    )
    request = _at(fields, "si-SchedulingInfo", "si-RequestConfig")
    return replace(sib1, request_preambles=_request_preambles(request, sib1.rach))


def _request_preambles(request: Fields | None, rach: RachConfig | None) -> tuple[int, ...]:
    """Each SSB that shares an occasion takes the next index. Occasions of their own do not concern us."""
    if request is None or rach is None or "rach-OccasionsSI" in request:
        return ()
    starts = [resource["ra-PreambleStartIndex"] for resource in request["si-RequestResources"]]
    return tuple(
        sorted({start + n for start in starts for n in range(max(round(rach.ssbs_per_occasion), 1))})
    )


def _plmns(networks: list[Fields]) -> tuple[Plmn, ...]:
    found, mcc = [], ""
    for network in networks:
        for identity in network["plmn-IdentityList"]:
            mcc = "".join(map(str, identity.get("mcc", mcc)))  # a missing one is that of the entry before
            found.append(Plmn(mcc, "".join(map(str, identity["mnc"]))))
    return tuple(found)


def _si_messages(first_list: list[Fields], second_list: list[Fields]) -> tuple[SiMessage, ...]:
    def name(kind: str) -> str:
        return kind.replace("Type", "").split("-v")[0]

    messages = [
        SiMessage(
            tuple(name(sib["type"]) for sib in entry["sib-MappingInfo"]),
            number_in(entry["si-Periodicity"]),
            position,
            entry["si-BroadcastStatus"] == "broadcasting",
        )
        for position, entry in enumerate(first_list, 1)
    ]
    for entry in second_list:
        kinds = [sib["sibType-r17"] for sib in entry["sib-MappingInfo-r17"]]
        messages.append(
            SiMessage(
                tuple(name(kind.get("type1-r17") or kind["type2-r17"]["posSibType-r17"]) for kind in kinds),
                number_in(entry["si-Periodicity-r17"]),
                entry["si-WindowPosition-r17"],
                entry["si-BroadcastStatus-r17"] == "broadcasting",
            )
        )
    return tuple(messages)


def _serving_cell(serving: Fields) -> Fields:
    frequency = serving["downlinkConfigCommon"]["frequencyInfoDL"]
    bwp = serving["downlinkConfigCommon"]["initialDownlinkBWP"]
    pdcch = _at(bwp, "pdcch-ConfigCommon", "setup") or {}
    rows = _at(bwp, "pdsch-ConfigCommon", "setup", "pdsch-TimeDomainAllocationList") or []
    burst, carriers = serving["ssb-PositionsInBurst"], _carriers(frequency)
    groups = _set_bits(burst.get("groupPresence", "80"))
    uplink, ta_offset = serving.get("uplinkConfigCommon"), serving.get("n-TimingAdvanceOffset")
    coreset = pdcch.get("commonControlResourceSet")
    return {
        "band": _at(frequency, "frequencyBandList", 0, "freqBandIndicatorNR"),
        "offset_to_point_a": frequency["offsetToPointA"],
        "carriers": carriers,
        "bwp": _bwp(bwp["genericParameters"], carriers),
        "ssb_indices": tuple(8 * group + k for group in groups for k in _set_bits(burst["inOneGroup"])),
        "ssb_period_s": number_in(serving["ssb-PeriodicityServingCell"]) / 1000,
        "ssb_power_dbm": serving["ss-PBCH-BlockPower"],
        "coreset": coreset and _coreset(coreset),
        "search_spaces": tuple(map(_search_space, pdcch.get("commonSearchSpaceList", []))),
        "si_search_space_id": pdcch.get("searchSpaceOtherSystemInformation"),
        "ra_search_space_id": pdcch.get("ra-SearchSpace"),
        "time_allocations": tuple(map(_time_allocation, rows)),
        "uplink": uplink and _uplink(uplink),
        "ta_offset_tc": ta_offset and number_in(ta_offset),
        "tdd": "tdd-UL-DL-ConfigurationCommon" in serving,
    }


def _carriers(frequency: Fields) -> tuple[Carrier, ...]:
    return tuple(
        Carrier(
            1e3 * number_in(entry["subcarrierSpacing"]), entry["offsetToCarrier"], entry["carrierBandwidth"]
        )
        for entry in frequency["scs-SpecificCarrierList"]
    )


def _bwp(generic: Fields, carriers: tuple[Carrier, ...]) -> Carrier:
    scs_hz = 1e3 * number_in(generic["subcarrierSpacing"])
    start, length = _start_and_length(generic["locationAndBandwidth"], BWP_SIZE)
    carrier = carrier_with(carriers, scs_hz)
    return Carrier(scs_hz, start + (carrier.first_crb if carrier else 0), length)


def _coreset(fields: Fields) -> CommonCoreset:
    interleaved = fields["cce-REG-MappingType"].get("interleaved")
    return CommonCoreset(
        id=fields["controlResourceSetId"],
        rb_groups=_set_bits(fields["frequencyDomainResources"]),
        symbol_count=fields["duration"],
        bundle_size=number_in(interleaved["reg-BundleSize"]) if interleaved else 6,
        interleaver_size=interleaved and number_in(interleaved["interleaverSize"]),
        shift=_at(interleaved, "shiftIndex"),
        scrambling_id=fields.get("pdcch-DMRS-ScramblingID"),
        wideband_dmrs=fields["precoderGranularity"] == "allContiguousRBs",
    )


def _search_space(fields: Fields) -> SearchSpace:
    ((period, offset),) = fields.get("monitoringSlotPeriodicityAndOffset", {"sl1": None}).items()
    counts = fields.get("nrofCandidates", {})
    return SearchSpace(
        id=fields["searchSpaceId"],
        coreset_id=fields.get("controlResourceSetId", 0),
        period_slots=number_in(period),
        offset_slots=offset or 0,
        duration_slots=fields.get("duration", 1),
        first_symbols=_set_bits(fields.get("monitoringSymbolsWithinSlot", "8000")),
        candidates=tuple(
            number_in(counts.get(f"aggregationLevel{level}", "n0")) for level in AGGREGATION_LEVELS
        ),
    )


def _time_allocation(row: Fields) -> TimeAllocation:
    start, length = _start_and_length(row["startSymbolAndLength"], SLOT_SYMBOLS)
    return TimeAllocation(start, length, "A" if row["mappingType"] == "typeA" else "B", row.get("k0", 0))


def _uplink(fields: Fields) -> Uplink:
    frequency, bwp = fields["frequencyInfoUL"], fields["initialUplinkBWP"]
    carriers, point_a = _carriers(frequency), frequency.get("absoluteFrequencyPointA")
    rach, pusch, pucch = (_at(bwp, f"{name}-ConfigCommon", "setup") for name in ("rach", "pusch", "pucch"))
    timer = fields["timeAlignmentTimerCommon"]
    return Uplink(
        carriers=carriers,
        bwp=_bwp(bwp["genericParameters"], carriers),
        band=_at(frequency, "frequencyBandList", 0, "freqBandIndicatorNR"),
        point_a_hz=None if point_a is None else arfcn_hz(point_a),
        rach=rach and _rach(rach),
        max_power_dbm=frequency.get("p-Max"),
        pusch=None if pusch is None else _pusch(pusch),
        pucch=pucch
        and PucchConfig(
            pucch.get("pucch-ResourceCommon"), pucch["pucch-GroupHopping"], pucch.get("hoppingId")
        ),
        alignment_timer_s=None if timer == "infinity" else number_in(timer) / 1000,
    )


def _pusch(common: Fields) -> PuschConfig:
    rows = (
        UplinkTimeAllocation(
            *_start_and_length(row["startSymbolAndLength"], SLOT_SYMBOLS),
            "A" if row["mappingType"] == "typeA" else "B",
            row.get("k2"),
        )
        for row in common.get("pusch-TimeDomainAllocationList", [])
    )
    return PuschConfig(tuple(rows), "groupHoppingEnabledTransformPrecoding" in common)


def _rach(common: Fields) -> RachConfig:
    generic = common["rach-ConfigGeneric"]
    ((length, root),) = (
        common.get("prach-RootSequenceIndex-r16") or common["prach-RootSequenceIndex"]
    ).items()
    ((ssbs, preambles),) = common.get("ssb-perRACH-OccasionAndCB-PreamblesPerSSB", {"one": "n64"}).items()
    window = generic.get("ra-ResponseWindow-v1700") or generic.get("ra-ResponseWindow-v1610")
    spacing = common.get("msg1-SubcarrierSpacing")
    return RachConfig(
        configuration_index=generic.get(
            "prach-ConfigurationIndex-v1610", generic["prach-ConfigurationIndex"]
        ),
        sequence_length=number_in(length),
        root_index=root,
        zero_correlation_zone=generic["zeroCorrelationZoneConfig"],
        scs_hz=spacing and 1e3 * number_in(spacing),
        fdm_count=round(WORDS[generic["msg1-FDM"]]),
        first_rb=generic["msg1-FrequencyStart"],
        target_power_dbm=generic["preambleReceivedTargetPower"],
        ramp_step_db=number_in(generic["powerRampingStep"]),
        max_attempts=number_in(generic["preambleTransMax"]),
        response_window_slots=number_in(window or generic["ra-ResponseWindow"]),
        preamble_count=common.get("totalNumberOfRA-Preambles", 64),
        ssbs_per_occasion=WORDS[ssbs],
        preambles_per_ssb=preambles if isinstance(preambles, int) else number_in(preambles),
        restricted_set=_RESTRICTED_SETS[common["restrictedSetConfig"]],
        contention_timer_s=number_in(common["ra-ContentionResolutionTimer"]) / 1000,
        group_a_preambles=_at(common, "groupBconfigured", "numberOfRA-PreamblesGroupA"),
        msg3_transform_precoding="msg3-transformPrecoder" in common,
    )
