import pytest
from hypothesis import given
from hypothesis import strategies as st

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.nr import mac
from ntnfix.ntn_core.nr.rrc.setup import ccch_answer


def test_a_subheader_with_only_a_rapid_does_not_swallow_the_answer_after_it():
    answer = mac.Answer(5, 300, 0x4601, 0x123456)
    pdu = bytes([0xC0 | 62]) + mac.encode_response(mac.Response((answer,))) + b"stale padding"
    assert mac.decode_response(pdu, request_preambles=(62,)).answers == (answer,)


def test_other_control_elements_are_skipped_by_their_sizes():
    # DRX, SCell activation, a TCI list with its length, a differential K_offset, a command, and stale padding
    block = bytes.fromhex("3c 393d3d3d3d 35023d3d 22e63d 3d1c 3f 3d00")
    assert mac.decode_downlink(block) == mac.DownlinkPdu(advance_steps=-3)


@pytest.mark.parametrize("size_bytes", [None, 313, 400])
def test_both_directions_survive_packing(size_bytes):
    down = mac.DownlinkPdu(b"sixsix", 32, ((0, bytes(300)),))
    up = mac.UplinkPdu(b"sixsix", 0x4601, 7, ((1, b"abc"),))
    assert mac.decode_downlink(mac.encode_downlink(down, size_bytes)) == down
    assert mac.decode_uplink(mac.encode_uplink(up, size_bytes)) == up


def test_a_pdu_that_does_not_fit_is_refused():
    with pytest.raises(InputError, match="7 octets"):
        mac.encode_uplink(mac.UplinkPdu(b"sixsix"), 6)


@given(st.binary(max_size=24))
def test_any_octets_give_a_pdu_or_an_input_error(block):
    for decode in (mac.decode_response, mac.decode_downlink, mac.decode_uplink):
        try:
            assert decode(block) is not None
        except InputError as error:
            assert "cut short" in str(error)


def test_a_rejection_is_told_from_a_setup():
    assert [ccch_answer(sdu) for sdu in (b"\x08\x00", b"\x28", b"\x80", b"")] == [
        "reject",
        "setup",
        None,
        None,
    ]
