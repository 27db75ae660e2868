"""The PUSCH and PUCCH receivers on our own signals. tests/ntn_core/nr has them on recorded ones."""

import numpy as np
import pytest

from ntnfix.ntn_core.nr.channels import pucch, pusch
from ntnfix.ntn_core.nr.channels.dci import Dci, UplinkDci
from ntnfix.ntn_core.nr.rrc.sib1 import PucchConfig, PuschConfig, UplinkTimeAllocation
from ntnfix.sim_source.gnb.uplink.pucch import receive_pucch
from ntnfix.sim_source.gnb.uplink.pusch import receive_pusch
from ntnfix.tools.study.experiments.detection import noise
from tests.support.uplinks import cell_with


def on_air(place, elements, snr_db, rng, late_s=0.0, offset_hz=0.0):
    """Return a receiver's arguments after the allocation: a slot at this SNR per resource element."""
    rate_hz = place.baseband_rate_hz
    count = place.slot_samples(rate_hz)
    samples = place.modulate(elements, rate_hz, count, late_s, place.centre_hz)
    samples = samples * np.exp(2j * np.pi * (rng.random() + offset_hz / rate_hz * np.arange(count)))
    density = rate_hz / (12 * place.rb_count * place.scs_hz) / 10 ** (snr_db / 10)
    return samples + np.sqrt(density) * noise(rng, count), rate_hz, 0.0, place.centre_hz


@pytest.mark.parametrize("precoded", [False, True])
@pytest.mark.parametrize(
    ("dci", "snr_db"),
    [
        (UplinkDci(3, 4, mcs=1, hop=0), 0),
        (UplinkDci(0, 1, time_row=13, mcs=5, hop=1), 10),
        (UplinkDci(3, 5, time_row=3, mcs=14, rv=0), 11),
        (UplinkDci(0, 30, mcs=25), 22),
    ],
)
def test_every_kind_of_grant_is_decoded(dci, snr_db, precoded):
    rng, cell = np.random.default_rng(5), cell_with(precoded=precoded, pusch=PuschConfig(group_hopping=True))
    sent = pusch.granted_pusch(cell, 17, dci, 4660)
    block = rng.bytes(sent.size_bits // 8)
    heard = receive_pusch(sent, *on_air(sent, sent.elements(block), snr_db, rng, 0.1e-6))
    assert heard.block == block
    assert 10 * np.log10(heard.snr) == pytest.approx(snr_db, abs=3)


def test_two_symbols_carry_data_beside_their_dmrs():
    rng, cell = np.random.default_rng(6), cell_with(pusch=PuschConfig((UplinkTimeAllocation(5, 2, "B"),)))
    sent = pusch.granted_pusch(cell, 17, UplinkDci(0, 16, mcs=3), 4660)
    block = rng.bytes(17)  # 16 RBs of 18 elements, at a rate of 251/1024
    assert receive_pusch(sent, *on_air(sent, sent.elements(block), 3, rng)).block == block


def test_the_delay_is_measured_as_well_as_the_cramer_rao_bound_allows():
    rng, sent = np.random.default_rng(7), pusch.granted_pusch(cell_with(), 17, UplinkDci(0, 8), 4660)
    elements, lates_s = sent.elements(bytes(sent.size_bits // 8)), rng.uniform(-0.1e-6, 0.25e-6, 100)
    heard = [receive_pusch(sent, *on_air(sent, elements, 0, rng, late_s, 3e3)) for late_s in lates_s]
    pilots_hz = 2 * 120e3 * np.arange(48)  # in each of three symbols, at 3 dB
    bound_s = 1 / (2 * np.pi * pilots_hz.std() * np.sqrt(2 * 2 * 3 * 48))
    errors_s = np.array([one.delay_s for one in heard]) - lates_s
    assert np.sqrt(np.mean(errors_s**2)) == pytest.approx(bound_s, rel=0.25)
    assert np.mean([one.frequency_hz for one in heard]) == pytest.approx(3e3, abs=100)


def test_noise_and_silence_are_not_taken_for_a_terminal():
    rng, cell = np.random.default_rng(8), cell_with(pucch=PucchConfig())
    shared, control = (
        pusch.granted_pusch(cell, 0, UplinkDci(0, 4), 1),
        pucch.ack_pucch(cell, 0, Dci(0, 1), 0, 8),
    )
    slots = [(noise(rng, 7700), 61.44e6) for _ in range(300)]
    assert sum(receive_pusch(shared, *slot).present for slot in slots) <= 2
    assert sum(receive_pucch(control, *slot) is not None for slot in slots) <= 3
    silence = np.zeros(7700, np.complex64), 61.44e6
    assert (receive_pusch(shared, *silence).present, receive_pucch(control, *silence)) == (False, None)


@pytest.mark.parametrize(("resource_set", "snr_db"), [(1, 3), (4, 0), (8, -4), (15, -5)])
def test_an_ack_is_told_from_a_nack_in_both_formats(resource_set, snr_db):
    rng, cell = np.random.default_rng(9), cell_with(pucch=PucchConfig(resource_set, "enable"))
    for slot in range(20):
        sent, ack = pucch.ack_pucch(cell, slot, Dci(0, 1, pucch_resource=slot % 8), 4, 8), slot % 3 > 0
        assert receive_pucch(sent, *on_air(sent, sent.elements(ack), snr_db, rng, 0.1e-6, 3e3)) is ack
