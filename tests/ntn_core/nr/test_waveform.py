import numpy as np
import pytest

from ntnfix.ntn_core.nr import sequences
from ntnfix.ntn_core.nr.channels import pbch, ssb
from ntnfix.ntn_core.nr.numerology import CASES, symbol_start_s, symbol_turn_cycles, upconversion_phasors


@pytest.fixture(scope="module")
def py3gpp():
    return pytest.importorskip("py3gpp")


def test_pbch_matches_the_vector_of_a_separate_encoder():
    payload = pbch.pack_payload(0x550004, 677, 1, 43, 64, 0)

    sent = pbch.encode_pbch(321, payload, 43, 64)

    assert np.packbits(sent[:64]).tobytes().hex() == "544e8c020c19d721"


@pytest.mark.parametrize("pci", [0, 1, 321, 674, 1007])
def test_grid_matches_py3gpp(py3gpp, pci):
    mib, sfn, half_frame, index = 0x550004, 677, 1, 5
    message = np.array([mib >> (23 - i) & 1 for i in range(24)])
    coded = py3gpp.nrBCH(message, sfn, half_frame, 8, 0, pci)
    expected = np.zeros(960, complex)
    expected[py3gpp.nrPSSIndices()] = py3gpp.nrPSS(pci)
    expected[py3gpp.nrSSSIndices()] = py3gpp.nrSSS(pci)
    expected[py3gpp.nrPBCHDMRSIndices(pci)] = py3gpp.nrPBCHDMRS(pci, index)
    bits = np.ravel(coded).astype(int) ^ py3gpp.nrPBCHPRBS(pci, index, 864).astype(int)
    expected[py3gpp.nrPBCHIndices(pci)] = sequences.qpsk(bits)

    grid = ssb.ssb_grid(pci, mib, sfn, half_frame, index, 8)

    np.testing.assert_allclose(grid.ravel(), expected, atol=1e-6)
    assert np.count_nonzero(grid) == ssb.USED_ELEMENTS


@pytest.mark.parametrize("l_max", [4, 8, 64])
def test_packed_encoder_equals_the_literal_one(l_max):
    rng = np.random.default_rng(l_max)
    for pci, payload, index in rng.integers(0, [1008, 2**32, l_max], (20, 3)).tolist():
        words = np.empty(pbch.CODED_WORDS, np.int64)

        pbch.encode_words(pbch.code_table(pci, l_max), payload, index, words)

        bits = np.unpackbits(words.view(np.uint8), count=864, bitorder="little")
        np.testing.assert_array_equal(bits, pbch.encode_pbch(pci, payload, index, l_max))


def test_case_d_blocks_start_on_the_expected_samples():
    case = CASES["D"]

    assert len(case.first_symbols) == len(CASES["E"].first_symbols) == 64
    for index, symbol in enumerate(case.first_symbols):
        expected = 274 * symbol + 16 * (symbol // 56 + 1)
        assert case.block_start_s(index) * 30.72e6 == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("name", CASES)
def test_a_subframe_of_symbols_lasts_one_millisecond(name):
    scs_hz = CASES[name].scs_hz

    assert symbol_start_s(scs_hz, round(14 * scs_hz / 15e3)) == pytest.approx(1e-3, abs=1e-15)


def test_each_symbol_is_turned_by_the_same_angle():
    phasors = upconversion_phasors(CASES["D"], 43, 20.00496e9)

    turn = np.exp(-2j * np.pi * symbol_turn_cycles(120e3, 20.00496e9))
    np.testing.assert_allclose(phasors[1:] / phasors[:-1], turn, atol=1e-6)


def test_waveform_is_an_inverse_fft_behind_a_prefix():
    grid = ssb.ssb_grid(17, 0x550004, 3, 0, 9, 64)
    bodies = 256 * np.fft.ifft(np.roll(np.pad(grid, ((0, 0), (0, 16))), -120, axis=1))

    samples = ssb.ssb_waveform(grid, 120e3, np.arange(4 * 274) / 30.72e6)

    np.testing.assert_allclose(samples, np.hstack([bodies[:, -18:], bodies]).ravel(), atol=1e-4)
