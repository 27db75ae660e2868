"""What the recorded accesses do not hold: hopping, the default tables, QAM, and PUCCH format 1."""

from dataclasses import replace

import numpy as np
import py3gpp
import pytest

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.nr import low_papr, mac
from ntnfix.ntn_core.nr.channels import pucch, pusch
from ntnfix.ntn_core.nr.channels.dci import Dci, PdcchOrder, UplinkDci, pack_terminal_dci, unpack_terminal_dci
from ntnfix.ntn_core.nr.rrc.sib1 import PucchConfig, PuschConfig, UplinkTimeAllocation
from ntnfix.ntn_core.nr.sequences import gold_bits, qam
from tests.support.uplinks import cell_with


@pytest.mark.parametrize(("order", "name"), [(2, "QPSK"), (4, "16QAM"), (6, "64QAM")])
def test_modulation_equals_py3gpp(order, name):
    bits = np.random.default_rng(order).integers(2, size=1200, dtype=np.uint8)
    assert qam(bits, order) == pytest.approx(py3gpp.nrSymbolModulate(bits.astype(int), name), abs=1e-6)


def test_a_long_gold_sequence_equals_py3gpp():
    assert np.array_equal(gold_bits(0x5EADBEEF, 9000), py3gpp.nrPRBS(0x5EADBEEF, 9000))


@pytest.mark.parametrize("length", [6, 12, 18, 24, 30, 36, 48])
def test_every_base_sequence_has_a_low_peak(length):
    """One wrong entry in a table raises its sequence's peak."""
    sequences = np.array([low_papr.base_sequence(group, length) for group in range(30)])
    peaks_db = 10 * np.log10(np.max(abs(np.fft.fft(sequences, 1024)) ** 2, axis=1) / length)
    assert len({tuple(row.round(3)) for row in sequences}) == 30
    assert peaks_db.max() < (3.8 if length <= 24 else 7)


@pytest.mark.parametrize(
    ("row", "position", "hopping", "symbols"),
    [
        ((0, 14, "A"), 2, False, (2, 7, 11)),
        ((0, 12, "A"), 3, False, (3, 6, 9)),
        ((2, 10, "B"), 2, False, (2, 6, 10)),
        ((0, 14, "A"), 2, True, (2, 6, 7, 11)),
        ((0, 14, "A"), 3, True, (3, 7, 11)),
        ((0, 10, "A"), 2, True, (2, 5, 9)),
        ((0, 13, "B"), 2, True, (0, 4, 6, 10)),
        ((4, 8, "B"), 2, True, (4, 8)),
    ],
)
def test_dmrs_lies_where_the_tables_of_ts_38_211_say(row, position, hopping, symbols):
    assert pusch.dmrs_symbols(UplinkTimeAllocation(*row), position, hopping) == symbols


@pytest.mark.parametrize(("rbs", "hop", "second_rb"), [(32, 0, 19), (32, 1, 11), (66, 1, 19), (66, 2, 53)])
def test_the_second_hop_is_on_the_air_where_the_grant_says(rbs, hop, second_rb):
    cell = cell_with(rbs=rbs)
    grant = mac.unpack_grant(mac.pack_grant(UplinkDci(3, 2, hop=hop), rbs), rbs)
    sent = pusch.msg3_pusch(cell, 100, grant, 77)
    samples = pusch.waveform(sent, bytes(sent.size_bits // 8), 122.88e6, sent.slot_samples(122.88e6))
    for body, rb in ((samples[72:1096], 3), (samples[-1024:], second_rb)):  # this slot has no long prefix
        used = np.flatnonzero(abs(np.fft.fftshift(np.fft.fft(body))) > 1) - 512 + 6 * rbs
        assert used.tolist() == list(range(12 * rb, 12 * rb + 24))
    assert sent.slot == 100 + 3 + 6 + 8 * 20  # j, Δ and K_offset at 120 kHz


def test_slots_are_converted_between_the_two_links_spacings():
    cell, dci = (
        replace(cell_with(30e3, pucch=PucchConfig()), downlink_scs_hz=15e3),
        UplinkDci(0, 4, time_row=7),
    )
    assert pusch.granted_pusch(cell, 10, dci, 77).slot == 20 + 2 + 40
    assert pusch.msg3_pusch(cell, 10, dci, 77).slot == 21 + 2 + 3 + 40
    assert pucch.ack_pucch(cell, 10, Dci(0, 1, feedback_timing=3), 0, 8).slot == 21 + 4 + 40


def test_the_fast_waveform_is_the_exact_one():
    sent = pusch.granted_pusch(cell_with(15e3), 3, UplinkDci(2, 5, hop=0), 77)
    block, rate_hz = bytes(range(sent.size_bits // 8)), sent.baseband_rate_hz
    fast, exact = (
        pusch.waveform(sent, block, rate_hz * scale, sent.slot_samples(rate_hz * scale), 0.0, sent.centre_hz)
        for scale in (1, 1.25)
    )
    assert fast[::4] == pytest.approx(exact[::5], abs=1e-3)
    assert np.mean(abs(fast) ** 2) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    ("changes", "dci", "cause"),
    [
        ({"precoded": True}, UplinkDci(0, 7), "transform-precoded"),
        ({}, UplinkDci(0, 4, mcs=29), "first grant"),
        ({}, UplinkDci(14, 4, hop=0), "second hop"),
        ({"pusch": PuschConfig((UplinkTimeAllocation(0, 14),))}, UplinkDci(0, 4, time_row=1), "SIB1 lacks"),
        ({"pusch": PuschConfig((UplinkTimeAllocation(0, 4),))}, UplinkDci(0, 4, hop=0), "no room"),
    ],
)
def test_a_grant_that_cannot_be_followed_is_refused_with_its_cause(changes, dci, cause):
    with pytest.raises(InputError, match=cause):
        pusch.granted_pusch(cell_with(**changes), 0, dci, 77)


@pytest.mark.parametrize(
    ("resource_set", "first_cce", "indicator", "expected"),
    [
        (0, 4, 0, (0, 12, 0, 31, 3)),
        (2, 0, 2, (0, 12, 4, 27, 4)),
        (3, 4, 3, (1, 10, 3, 28, 6)),
        (9, 4, 6, (1, 4, 28, 3, 3)),
        (15, 0, 7, (1, 0, 22, 9, 6)),
    ],
)
def test_the_pucch_resource_follows_from_the_cce_and_the_indicator(
    resource_set, first_cce, indicator, expected
):
    cell = cell_with(pucch=PucchConfig(resource_set))
    one = pucch.ack_pucch(cell, 0, Dci(0, 1, pucch_resource=indicator), first_cce, 8)
    assert (one.format, one.first_symbol, one.first_crb, one.second_crb, one.cyclic_shift) == expected


def test_format_1_with_group_hopping_follows_the_formulas_of_ts_38_211():
    one = pucch.ack_pucch(cell_with(pucch=PucchConfig(8, "enable", 777)), 5, Dci(0, 1), 4, 8)
    slot, weights = one.slot % 80, 2 ** np.arange(8)
    shifts, groups = (py3gpp.nrPRBS(seed, 8 * 14 * 80).reshape(-1, 8) @ weights for seed in (777, 777 // 30))
    for row, elements in enumerate(one.elements(ack=True)):
        base = low_papr.base_sequence(int(groups[2 * slot + (row >= 5)] + 777) % 30, 12)
        shifted = base * np.exp(2j * np.pi * (3 + shifts[14 * slot + 4 + row]) * np.arange(12) / 12)
        assert elements == pytest.approx(shifted * ((-1 - 1j) / np.sqrt(2)) ** (row % 2), abs=1e-5)


@pytest.mark.parametrize(("band_rbs", "uplink_rbs"), [(24, 25), (24, 273), (48, 11), (96, 106)])
def test_every_format_under_a_terminals_rnti_survives_packing(band_rbs, uplink_rbs):
    for dci in (
        Dci(1, band_rbs - 1, 9, 1, 17, rv=3, ndi=1, harq_process=13, pucch_resource=5, feedback_timing=6),
        UplinkDci(2, 8, 11, 27, 2, 1, 9),
        UplinkDci(1, 2, hop=1),
        PdcchOrder(41, 63, 9),
    ):
        assert unpack_terminal_dci(pack_terminal_dci(dci, band_rbs, uplink_rbs), band_rbs, uplink_rbs) == dci


def test_a_pdcch_order_is_an_assignment_whose_allocation_is_all_ones():
    bits = np.array([*map(int, "1" + "1" * 9 + "101001" + "0" + "000011" + "0010" + "0" * 10)], np.uint8)
    assert unpack_terminal_dci(bits, 24, 25) == PdcchOrder(41, 3, 2)
