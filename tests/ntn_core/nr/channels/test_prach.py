import io
import itertools
import zipfile
from dataclasses import replace

import numpy as np
import pytest
import scipy.io

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.nr import mac
from ntnfix.ntn_core.nr.channels import prach, prach_tables
from ntnfix.ntn_core.nr.channels.prach_occasions import PrachConfig, PrachSchedule, occasion_times_s
from tests.support.preambles import recorded_preamble

KA = PrachConfig(True, 199, 120e3, 0, 0, 120e3, 0.0, tuple(range(64)))


def mismatch(ours, theirs):
    """The share of their energy that no scaling of ours explains."""
    return 1 - abs(np.vdot(ours, theirs)) ** 2 / (np.vdot(ours, ours) * np.vdot(theirs, theirs)).real


@pytest.mark.parametrize("name", ["prach_short", "prach_long"])
def test_a_preamble_equals_the_one_that_openairinterface_sent(shared, name):
    facts, samples, schedule, occasion, start = recorded_preamble(shared, name)
    preamble = schedule.preambles.preamble(facts["preamble_index"], occasion.shape)
    overlong = 4 if facts["format"] == "0" else 0

    ours = prach.waveform(preamble, facts["sample_rate_hz"], len(samples), (start + overlong) / 7.68e6)

    assert start == facts["cp_start_sample_by_standard"]
    assert (occasion.format, preamble.root) == (facts["format"], facts["physical_root_u"])
    assert occasion.shape.first_subcarrier_hz == facts["first_subcarrier_hz"]
    assert mismatch(ours, samples) < 6e-3  # the rounding of their fixed-point transform


def test_preambles_equal_matlabs(shared):
    # Unpaired spectrum has a table of its own, so those vectors' formats are named here.
    unpaired = {238: ("A2", 0), 231: ("A2", 0), 181: ("C0", 2), 122: ("A3", 0), 127: ("A3", 0)}
    archive = zipfile.ZipFile(shared / "vectors/zip_testvectors_prach_46.zip")
    for name in archive.namelist():
        v = scipy.io.loadmat(io.BytesIO(archive.read(name)), simplify_cells=True)
        scs_hz, carrier_hz = 1e3 * v["msg1_SubcarrierSpacing"], 1e3 * v["carrier_scs"]
        first_rb_hz = 12 * carrier_hz * (v["FrequencyStart"] - v["NSizeGrid"] / 2)
        config = PrachConfig(
            False, 87, scs_hz, v["SequenceIndex"], v["ZeroCorrelationZone"], carrier_hz, first_rb_hz
        )
        slot = v["NPRACHSlot"]  # with which the waveform begins
        if v["DuplexMode"] == "FDD":
            schedule = PrachSchedule(replace(config, configuration_index=v["ConfigurationIndex"]))
            row = prach_tables.configurations(False)[v["ConfigurationIndex"]]
            assert row.reference_slots == tuple(np.atleast_1d(v["prach_subframes"]))
            occasion = schedule.occasion(0, slot, v["TimeIndex"], v["FrequencyIndex"])
            shape, start_s = occasion.shape, occasion.start_s
        else:
            schedule, (form, first) = PrachSchedule(config), unpaired[v["ConfigurationIndex"]]
            symbol = first + v["TimeIndex"] * prach.FORMATS[form].symbols
            start_s, _, prefix_s = occasion_times_s(form, scs_hz, slot, symbol)
            shape = schedule.occasion(0, slot, 0, v["FrequencyIndex"]).shape
            shape = replace(shape, prefix_s=prefix_s, repeats=prach.FORMATS[form].repeats)
        preamble = schedule.preambles.preamble(v["PreambleIndex"], shape)

        ours = prach.waveform(preamble, v["SampleRate"], len(v["waveform"]), start_s - slot * 15 / scs_hz)

        assert mismatch(ours, v["waveform"]) < 1e-9, name


@pytest.mark.parametrize("fr2", [False, True])
def test_every_configuration_keeps_its_preambles_inside_their_occasions(fr2):
    for index in range(256):
        schedule = PrachSchedule(PrachConfig(fr2, index, 120e3 if fr2 else 30e3, 0, 0, 30e3, 0.0))
        found = list(itertools.islice(schedule.occasions(0, 0.0), 8))
        for occasion, following in itertools.pairwise(found):
            assert occasion.start_s + occasion.shape.duration_s < occasion.end_s + 1e-12
            assert occasion.end_s < following.start_s + 1e-12
            assert 1 <= occasion.ra_rnti <= 14 * 80


def test_sixty_four_beams_take_the_occasions_in_turn():
    schedule = PrachSchedule(KA)  # 20 occasions a frame, so all beams are served once in four frames

    first, second = itertools.islice(schedule.occasions(21, 0.0), 2)

    assert (first.frame, first.slot, first.symbol, first.format) == (1, 7, 6, "C2")
    assert first.ra_rnti == 1 + 6 + 14 * 7
    assert second.start_s - first.start_s == pytest.approx(0.04)
    assert list(schedule.occasions(64, 0.0)) == []


def test_beams_that_share_an_occasion_divide_its_preambles():
    schedule = PrachSchedule(replace(KA, ssbs_per_occasion=4, preambles_per_ssb=12))

    assert next(schedule.occasions(4, 0.0)) == next(schedule.occasions(7, 0.0))
    assert schedule.preamble_indices(6) == range(32, 44)


def test_a_beam_may_have_several_occasions_side_by_side():
    schedule = PrachSchedule(replace(KA, ssb_indices=(3, 9), ssbs_per_occasion=0.5, fdm_count=4))

    found = list(itertools.islice(schedule.occasions(9, 0.0), 2))

    assert [occasion.frequency_index for occasion in found] == [2, 3]
    assert found[1].shape.first_subcarrier_hz - found[0].shape.first_subcarrier_hz == 144 * 120e3


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"configuration_index": 256}, "not supported"),
        ({"short_scs_hz": None}, "msg1-SubcarrierSpacing"),
        ({"configuration_index": 173}, "too few occasions"),
    ],
)
def test_a_configuration_that_cannot_be_followed_is_named(change, cause):
    with pytest.raises(InputError, match=cause):
        PrachSchedule(replace(KA, **change))


def test_a_response_has_the_standards_layout():
    response = mac.Response((mac.Answer(9, 0x123, 0x4601, 1), mac.Answer(63, 3846, 1)), backoff_ms=20)
    pdu = bytes.fromhex("82" + "c9" + "09180000014601" + "7f" + "78300000000001")

    assert mac.encode_response(response) == pdu
    assert mac.decode_response(pdu + b"\xff\xff") == response
    for length in range(len(pdu)):
        with pytest.raises(InputError):
            mac.decode_response(pdu[:length])
