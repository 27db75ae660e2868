import contextlib
import json
import random
from dataclasses import replace

import pytest

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.nr.channels.prach_occasions import PrachConfig, PrachSchedule
from ntnfix.ntn_core.nr.rrc import bcch, sib1, sib19
from ntnfix.ntn_core.nr.rrc.sib1 import Carrier, Plmn, SiMessage, TimeAllocation
from tests.support.sib1 import CELL

READ_WHOLE = [*(f"sib{number}" for number in range(2, 10)), "sib19-v1700"]


@pytest.fixture(scope="module")
def rrc():
    from pycrate_asn1dir.RRCNR import NR_RRC_Definitions

    return NR_RRC_Definitions


def limits(constraint):
    first = constraint.root[0]
    return (first.lb, first.ub) if hasattr(first, "lb") else (first, first)


def drawn(kind, rng, fullness, reached):
    """A value of one of pycrate's types. `reached` collects the fields that were given one."""
    if kind.TYPE == "SEQUENCE":
        fields = kind._cont.items()
        names = [name for name, field in fields if not field._opt or rng.random() < fullness]
        reached.update(names)
        return {name: drawn(kind._cont[name], rng, fullness, reached) for name in names}
    if kind.TYPE == "CHOICE":
        names = [name for name in kind._cont if name != "release" or rng.random() < 0.2]
        reached.add(name := rng.choice(names))
        return name, drawn(kind._cont[name], rng, fullness, reached)
    if kind.TYPE == "SEQUENCE OF":
        fewest, most = limits(kind._const_sz)
        count = min(fewest + (rng.random() < 0.1), most)
        return [drawn(kind._cont, rng, fullness, reached) for _ in range(count)]
    if kind.TYPE == "BIT STRING":
        width = rng.randint(*limits(kind._const_sz))
        return rng.getrandbits(width), width
    if kind.TYPE == "OCTET STRING":
        return rng.randbytes(limits(kind._const_sz)[0] if kind._const_sz else 3)
    if kind.TYPE == "INTEGER":
        return rng.choice([*limits(kind._const_val), rng.randint(*limits(kind._const_val))])
    if kind.TYPE == "ENUMERATED":
        return rng.choice(list(kind._cont.keys()))
    return 0 if kind.TYPE == "NULL" else rng.random() < 0.5


def names_in(kind):
    if kind.TYPE in ("SEQUENCE", "CHOICE"):
        return {*kind._cont.keys()}.union(*map(names_in, kind._cont.values()))
    return names_in(kind._cont) if kind.TYPE == "SEQUENCE OF" else set()


def content(message):
    return json.loads(message.to_jer())["message"]["c1"]


def test_every_field_of_sib1_agrees_with_pycrate_both_ways(rrc):
    rng, reached, message = random.Random(1), set(), rrc.BCCH_DL_SCH_Message
    for _ in range(60):
        value = drawn(rrc.SIB1, rng, 0.88, reached)
        message.set_val({"message": ("c1", ("systemInformationBlockType1", value))})
        expected = content(message)["systemInformationBlockType1"]

        assert bcch.decode(message.to_uper()).fields == expected
        message.from_uper(bcch.encode({"sib1": expected}))
        assert content(message)["systemInformationBlockType1"] == expected
        with contextlib.suppress(InputError):  # for a reserved value
            sib1.from_fields(expected)

    assert names_in(rrc.SIB1) - reached == set()


def test_every_field_of_the_other_sibs_agrees_with_pycrate_in_any_order(rrc):
    rng, reached, message = random.Random(2), set(), rrc.BCCH_DL_SCH_Message
    kinds = rrc.SystemInformation_IEs._cont["sib-TypeAndInfo"]._cont._cont
    for _ in range(25):
        names = rng.sample(READ_WHOLE, len(READ_WHOLE))
        sibs = [(name, drawn(kinds[name], rng, 0.8, reached)) for name in names]
        information = {"criticalExtensions": ("systemInformation", {"sib-TypeAndInfo": sibs})}
        message.set_val({"message": ("c1", ("systemInformation", information))})
        octets = message.to_uper()
        ours = bcch.decode(octets)

        # pycrate fills in the one default value, so both are compared as it reads them.
        message.from_uper(octets)
        expected = content(message)
        message.from_uper(bcch.encode(ours.sibs))
        assert content(message) == expected
        listed = expected["systemInformation"]["criticalExtensions"]["systemInformation"]["sib-TypeAndInfo"]
        theirs = {name.split("-")[0]: fields for entry in listed for name, fields in entry.items()}
        for carrier in ours.sibs["sib4"]["interFreqCarrierFreqList"]:
            carrier.setdefault("q-OffsetFreq", "dB0")
        assert ours.sibs == theirs
        assert (ours.kind, sib19.decode(octets)) == ("sib19", sib19.from_fields(theirs["sib19"]))

    assert set().union(*(names_in(kinds[name]) for name in READ_WHOLE)) - reached == set()


def test_later_sibs_are_recognised_and_kept(rrc):
    information = {"sib-TypeAndInfo": [("sib10-v1610", {}), ("sib25-v1800", {})]}
    message = ("systemInformation", {"criticalExtensions": ("systemInformation", information)})
    rrc.BCCH_DL_SCH_Message.set_val({"message": ("c1", message)})
    octets = rrc.BCCH_DL_SCH_Message.to_uper()

    heard = bcch.decode(octets)

    assert (heard.kind, list(heard.fields)) == ("other", ["sib10", "sib25"])
    assert bcch.encode(heard.sibs) == octets
    with pytest.raises(InputError, match="holds SIB10, SIB25 and no SIB19"):
        bcch.find(octets, "sib19")


def test_extensions_of_a_later_release_are_skipped(rrc):
    rrc.BCCH_DL_SCH_Message.from_uper(sib1.encode(CELL))
    value = rrc.BCCH_DL_SCH_Message.get_val()
    value["message"][1][1]["cellAccessRelatedInfo"]["_ext_5"] = b"\x81\x02\x03"
    rrc.BCCH_DL_SCH_Message.set_val(value)
    later = rrc.BCCH_DL_SCH_Message.to_uper()

    assert len(later) > len(sib1.encode(CELL)) + 3
    assert sib1.decode(later + b"\xff\xff") == CELL


def test_openairinterfaces_messages_are_read_and_written_back(shared):
    count = 0
    for path in sorted((shared / "gnb").glob("*.json")):
        for sent in json.loads(path.read_text()).get("messages", {}).values():
            octets = bytes.fromhex(sent["hex"])
            heard = bcch.decode(octets + bytes(5))
            assert list(heard.sibs) == [sent["kind"]]
            assert heard.fields == sent.get("fields", heard.fields)
            assert bcch.encode(heard.sibs) == octets
            count += 1
    assert count > 90


def test_terrestrial_captures(shared):
    captures = json.loads((shared / "captures" / "sib1.json").read_text())
    heard = [entry for capture in captures.values() for entry in capture["si"] if "sib1" in entry]
    assert len(heard) >= 3
    for entry in heard:
        octets = bytes.fromhex(entry["tb_hex"])
        assert bcch.decode(octets).fields == entry["sib1"]["message"]["c1"]["systemInformationBlockType1"]
        assert sib1.decode(octets).rach is not None


def test_the_typed_sib1_of_openairinterfaces_ka_band_cell(shared):
    answers = json.loads((shared / "gnb" / "fr2_n512_32prb.json").read_text())

    cell = sib1.decode(bytes.fromhex(answers["messages"]["sib1_0"]["hex"]))

    assert (cell.plmns, cell.cell_identity, cell.band) == ((Plmn("208", "99"),), 12345678, 512)
    assert (cell.bwp, cell.offset_to_point_a) == (Carrier(120e3, 0, 32), answers["offset_to_point_a"])
    assert (list(cell.ssb_indices), cell.ssb_period_s) == (answers["ssb_indices"], 0.02)
    assert cell.time_allocations == (TimeAllocation(2, 12), TimeAllocation(2, 11))
    assert cell.uplink_hz == 27_500_040_000 + 16 * 12 * 120e3
    assert (cell.ta_offset_s, cell.barred_for_ntn) == (0, False)
    assert (cell.rach.configuration_index, cell.rach.max_attempts, cell.rach.root_index) == (52, 10, 1)
    assert cell.schedule_of("sib19") == SiMessage(("sib19",), 8, 2)
    assert sib1.decode(sib1.encode(cell)) == cell


@pytest.mark.parametrize("name", ["fr2_n512_32prb", "fr1_leo_30k", "fr1_orbital_52prb"])
def test_sib19_is_expected_where_openairinterface_sent_it(shared, name):
    answers = json.loads((shared / "gnb" / f"{name}.json").read_text())
    cell = sib1.decode(bytes.fromhex(answers["messages"]["sib1_0"]["hex"]))
    schedule = cell.schedule_of("sib19")

    sent = {
        entry["sfn"] % schedule.period_frames * cell.slots_per_frame + entry["slot"]
        for entry in answers["transmissions"]
        if entry["kind"] == "sib19"
    }

    assert sent == {cell.si_occasions(schedule, index)[0][0] for index in cell.ssb_indices}


def test_the_typed_sib1_survives_encoding(rrc):
    rrc.BCCH_DL_SCH_Message.from_uper(sib1.encode(CELL))

    assert sib1.from_fields(content(rrc.BCCH_DL_SCH_Message)["systemInformationBlockType1"]) == CELL


@pytest.mark.parametrize(
    ("flags", "barred"),
    [
        ((True, False, False), [None, "fixed", "mobile"]),
        ((False, None, None), []),
        ((False, False, None), ["mobile"]),
        ((False, True, False), ["fixed"]),
    ],
)
def test_each_kind_of_terminal_is_barred_by_its_own_flag(flags, barred):
    names = "barred_for_ntn", "barred_for_fixed_vsat", "barred_for_mobile_vsat"
    cell = sib1.decode(sib1.encode(replace(CELL, **dict(zip(names, flags, strict=True)))))

    assert [vsat for vsat in (None, "fixed", "mobile") if cell.barring(vsat)] == barred


def test_preambles_for_requests_and_of_group_b_are_set_aside():
    rach = sib1.RachConfig(52, scs_hz=120e3, ssbs_per_occasion=2, preambles_per_ssb=24, group_a_preambles=10)
    fields = sib1.to_fields(replace(CELL, uplink=replace(CELL.uplink, rach=rach)))
    fields["si-SchedulingInfo"]["si-RequestConfig"] = {"si-RequestResources": [{"ra-PreambleStartIndex": 60}]}

    cell = sib1.decode(bcch.encode({"sib1": fields}))

    assert cell.request_preambles == (60, 61)
    assert PrachSchedule(PrachConfig.from_sib1(cell)).preamble_indices(3) == range(32, 42)


def test_damaged_octets_are_refused_or_read_but_never_crash():
    rng, outcomes = random.Random(3), set()
    whole = sib1.encode(CELL)
    others = bcch.encode(
        {"sib3": {}, "sib9": {"timeInfo": {"timeInfoUTC": 5}}, "sib19": {"t-Service-r17": 1}}
    )
    for _ in range(4000):
        octets = bytearray(rng.choice([whole, whole, others, rng.randbytes(rng.randint(1, 400))]))
        for _ in range(rng.randint(1, 4)):
            octets[rng.randrange(len(octets))] ^= 1 << rng.randrange(8)
        octets = octets[: rng.randrange(4 * len(octets))] + bytes(rng.choice([0, 200]))
        try:
            heard = bcch.decode(bytes(octets))
            json.dumps(heard.fields)
            if heard.kind == "sib1":
                cell = sib1.from_fields(heard.fields)
                assert (cell.uplink_hz or 0) + cell.ta_offset_s >= 0
                for schedule in cell.si_messages:
                    cell.si_occasions(schedule, 0)
            elif heard.kind == "sib19":
                sib19.from_fields(heard.fields)
            outcomes.add(heard.kind)
        except InputError:
            outcomes.add("refused")
    assert outcomes == {"sib1", "sib19", "other", "refused"}
