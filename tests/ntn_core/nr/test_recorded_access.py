"""Both ends of our link against the accesses between OpenAirInterface's gNB and its UE."""

from dataclasses import replace

import numpy as np
import pytest

from ntnfix.ntn_core.nr import mac
from ntnfix.ntn_core.nr.channels import pucch, pusch
from ntnfix.ntn_core.nr.channels.dci import pack_terminal_dci
from ntnfix.ntn_core.nr.rrc.setup import ccch_answer, setup_request
from ntnfix.sim_source.gnb.uplink.pucch import receive_pucch
from ntnfix.sim_source.gnb.uplink.pusch import receive_pusch
from ntnfix.tools.study.experiments.detection import noise
from tests.support.accesses import MARGIN, NAMES, recorded_access


@pytest.fixture(params=NAMES)
def access(request, shared):
    return recorded_access(shared, request.param)


def correlation(ours, theirs):
    theirs = theirs * (ours != 0)  # a PUCCH may come just before
    return abs(np.vdot(ours, theirs)) / (np.linalg.norm(ours) * np.linalg.norm(theirs))


def noisy(access, event, place, snr_db, rng, offset_hz=0.0):
    """Return a recorded uplink slot at this SNR per resource element of its allocation."""
    samples = access.samples(event)
    elements = place.demodulate(samples, access.rate_hz, MARGIN / access.rate_hz, 0.0)
    rows = [row for row in range(len(elements)) if row not in getattr(place, "dmrs_rows", ())]
    density = np.mean(abs(elements[rows]) ** 2) / elements.shape[1] * access.rate_hz / access.scs_hz
    turned = samples * np.exp(2j * np.pi * offset_hz / access.rate_hz * np.arange(len(samples)))
    return turned + noise(rng, len(samples)) * np.sqrt(density / 10 ** (snr_db / 10))


def test_the_profile_has_the_cells_numbers(access):
    cell, truth = access.cell, access.truth
    assert (cell.band, cell.uplink_hz) == (truth["band"], truth["uplink_center_hz"])
    timing = access.events("rar")[0]["msg3_timing"]
    assert (cell.k_offset_slots, cell.msg3_delta_slots) == (timing["k_offset_slots"], timing["delta"])
    # In Ka band this gNB uses the terrestrial offset, and does not say so.
    expected = 0 if cell.band == 512 else truth["n_ta_offset_samples"]
    assert cell.ta_offset_s * access.rate_hz == pytest.approx(expected)
    assert access.reader.sib1.barring("fixed") is None


def test_the_response_is_read_in_spite_of_its_stale_padding(access):
    (event,) = access.events("rar")
    (block,) = access.read(event).blocks
    (answer,), sent = mac.decode_response(block.data).answers, event["rar"]
    bits = int(sent["grant_bits"], 2)
    assert answer == mac.Answer(sent["preamble_index"], sent["timing_advance"], sent["tc_rnti"], bits)
    rbs = access.cell.uplink.bwp.rb_count
    assert mac.pack_grant(mac.unpack_grant(bits, rbs), rbs) >> 4 == bits >> 4  # all but the power command


def test_every_message_to_the_terminal_is_read_under_noise(access):
    rng, cell, commands = np.random.default_rng(1), access.cell, []
    kinds = "msg4", "dl_data", "timing_advance_command", "ul_grant", "msg3_retransmission_grant"
    for event in access.events(*kinds):
        samples = access.samples(event)
        level = np.sqrt(np.mean(abs(samples[MARGIN : MARGIN + 1000]) ** 2))  # of the PDCCH's symbols
        content = access.read(event, samples + level * noise(rng, len(samples)))
        (dci,) = content.grants or [block.dci for block in content.blocks]
        packed = "".join(map(str, pack_terminal_dci(dci, cell.coreset_rbs, cell.uplink.bwp.rb_count)))
        sent = event["pdcch"]["dci_bits"]
        if content.grants:
            same = len(sent) - 10 - (cell.uplink.bwp.rb_count < 23)  # up to the power command
            assert packed[:same] == sent[:same]
            continue
        assert (packed[:-10], packed[-6:]) == (sent[:-10], sent[-6:])  # all but DAI and the power command
        (block,) = content.blocks
        assert (block.data.hex(), block.first_cce) == (
            event["pdsch"]["transport_block_hex"],
            event["pdcch"]["cce"],
        )
        pdu = mac.decode_downlink(block.data)
        assert [body.hex() for _, body in pdu.sdus] == [
            one["hex"] for one in event["mac"] if one["lcid"] < 33
        ]
        if event["kind"] == "msg4":
            assert pdu.contention_identity.hex() == access.events("msg3")[0]["rrc"]["hex"]
            assert ccch_answer(pdu.sdus[0][1]) == "setup"
        commands += [] if pdu.advance_steps is None else [pdu.advance_steps]
    assert commands == [event["t_a"] - 31 for event in access.events("timing_advance_command")] != []


def test_our_msg3_holds_what_theirs_does(access):
    event = access.events("msg3")[0]
    request = event["rrc"]["fields"]["message"]["c1"]["rrcSetupRequest"]["rrcSetupRequest"]
    ours = setup_request(int(request["ue-Identity"]["randomValue"], 16) >> 1)
    block = bytes.fromhex(event["pusch"]["transport_block_hex"])
    assert mac.decode_uplink(block) == mac.UplinkPdu(ours)
    assert mac.encode_uplink(mac.UplinkPdu(ours), len(block))[:8] == block[:8]  # the rest is padding


def test_our_pusch_is_theirs_and_in_their_slot(access):
    granted = access.granted()
    assert [event for event, _ in granted if event["kind"] == "msg3"] == access.events("msg3")
    assert len(granted) >= 5
    for event, ours in granted:
        theirs, block = access.samples(event), bytes.fromhex(event["pusch"]["transport_block_hex"])
        start_s = (MARGIN + event["late_samples"]) / access.rate_hz
        elements = ours.elements(block)
        if ours.transform_precoding:  # their DM-RS is 3 dB too strong
            elements[ours.dmrs_rows] *= np.sqrt(2)
        assert correlation(ours.modulate(elements, access.rate_hz, len(theirs), start_s, 0.0), theirs) > 0.999
        assert correlation(pusch.waveform(ours, block, access.rate_hz, len(theirs), start_s), theirs) > 0.985
        lead = access.truth["one_way_delay_samples"] + access.truth["n_ta_offset_samples"]
        if event["kind"] == "msg3":
            assert ours.slot_start_s * access.rate_hz - lead == pytest.approx(
                event["slot_global_index"], abs=0.01
            )


def test_our_acknowledgement_is_theirs_and_in_their_slot(access):
    event, ours = access.acknowledgement()
    theirs, start_s = access.samples(event), (MARGIN + event["late_samples"]) / access.rate_hz
    ack, nack = (pucch.waveform(ours, bit, access.rate_hz, len(theirs), start_s) for bit in (True, False))
    assert ours.slot == access.slot(event)
    assert correlation(ack, theirs) > 0.99
    assert correlation(nack, theirs) < 0.1


def test_our_gnb_decodes_and_times_their_pusch_under_noise(access):
    rng, start_s = np.random.default_rng(2), MARGIN / access.rate_hz
    for event, ours in access.granted():
        offset_hz = 1e-7 * ours.carrier_hz
        heard = receive_pusch(ours, noisy(access, event, ours, -2, rng, offset_hz), access.rate_hz, start_s)
        assert heard.block.hex() == event["pusch"]["transport_block_hex"]
        late_s = event["late_samples"] / access.rate_hz
        assert heard.delay_s == pytest.approx(late_s, abs=0.6 * access.cell.advance_step_s)
        assert heard.frequency_hz == pytest.approx(offset_hz, abs=0.01 * ours.scs_hz)
        assert mac.decode_uplink(heard.block).sdus == tuple(
            (one["lcid"], bytes.fromhex(one["hex"])) for one in event["mac"] if one["lcid"] < 33
        )


def test_our_gnb_combines_two_msg3_that_are_too_weak_alone(shared):
    access, rng = recorded_access(shared, "n256_15k_dfts"), np.random.default_rng(3)
    alone = together = 0
    for _ in range(10):
        soft = None
        for event, ours in access.granted()[:2]:
            samples = noisy(access, event, ours, -7, rng)
            alone += receive_pusch(ours, samples, access.rate_hz, MARGIN / access.rate_hz).block is not None
            heard = receive_pusch(ours, samples, access.rate_hz, MARGIN / access.rate_hz, earlier=soft)
            soft = heard.soft
        together += heard.block is not None
    assert alone <= 2
    assert together >= 9


def test_our_gnb_hears_their_acknowledgement_under_noise(access):
    (event, ours), rng = access.acknowledgement(), np.random.default_rng(4)

    def heard(place):
        slots = (noisy(access, event, ours, 3, rng) for _ in range(10))
        return [receive_pucch(place, slot, access.rate_hz, MARGIN / access.rate_hz) for slot in slots]

    assert heard(ours) == [True] * 10
    assert heard(replace(ours, cyclic_shift=ours.cyclic_shift + 6)) == [False] * 10
    assert heard(replace(ours, cyclic_shift=ours.cyclic_shift + 3)) == [None] * 10
