import binascii

import numpy as np
import pytest

from ntnfix.ntn_core.nr.coding import crc
from ntnfix.ntn_core.nr.coding.ldpc import ldpc_code
from ntnfix.ntn_core.nr.coding.polar import polar_code
from ntnfix.ntn_core.nr.coding.transport import segmentation, select_bits, transport_code
from ntnfix.tools.bench.numpy_decoders import decode_ldpc, decode_polar
from tests.support.vectors import vectors


def received(bits, snr_db, rng):
    """Return the true soft bits of QPSK at this SNR per element."""
    snr = 10 ** (snr_db / 10)
    return (2 * snr * (1.0 - 2 * bits) + 2 * np.sqrt(snr) * rng.normal(size=len(bits))).astype(np.float32)


def test_crcs_give_the_catalogue_check_values():
    digits = np.unpackbits(np.frombuffer(b"123456789", np.uint8))
    assert crc.CRC16.parity(digits) == binascii.crc_hqx(b"123456789", 0)
    assert (crc.CRC24A.parity(digits), crc.CRC24B.parity(digits)) == (0xCDE703, 0x23EF52)


def test_polar_encoder_and_rate_matching_equal_matlab(shared):
    downlink = [v for v in vectors(shared, "polar_0", "polarencoder") if v["iIL"]]
    matchings = [v for v in vectors(shared, "polar_0", "polarratematch") if not v["iBIL"]]
    assert downlink and matchings
    for v in downlink:
        assert np.array_equal(polar_code(v["K"], v["E"]).codeword(v["in"]), v["outd"])
    for v in matchings:
        assert np.array_equal(v["in"][polar_code(v["K"], v["E"]).sent], v["outd"])


@pytest.mark.parametrize(
    ("k", "e", "snr_db"),
    [(61, 432, -4), (63, 1728, -10), (64, 108, 4), (164, 216, 6), (25, 32, 7)],
)
def test_polar_decodes_repeated_punctured_and_shortened_codes_within_a_few_db_of_capacity(k, e, snr_db):
    rng, code, right = np.random.default_rng(k), polar_code(k, e), 0
    for _ in range(50):
        message = rng.integers(2, size=k - 24, dtype=np.uint8)
        soft = received(code.encode(message, 0xBEEF), snr_db, rng)
        right += np.array_equal(code.decode(soft, 0xBEEF), message)
    assert right >= 46


def test_list_decoding_works_where_plain_cancellation_fails_a_third_of_the_time():
    rng, code, right = np.random.default_rng(4), polar_code(56, 864), 0
    for _ in range(200):
        message = rng.integers(2, size=32, dtype=np.uint8)
        right += np.array_equal(code.decode(received(code.encode(message), -8, rng)), message)
    assert right >= 194


def test_polar_accepts_neither_noise_nor_silence_nor_another_mask():
    rng, code = np.random.default_rng(0), polar_code(61, 432)
    assert all(code.decode(rng.normal(size=432)) is None for _ in range(200))
    assert code.decode(np.zeros(432)) is None
    assert code.decode(1.0 - 2 * code.encode(np.ones(37, np.uint8), 1), 2) is None


def test_ldpc_equals_matlab_at_every_lifting_size_and_decodes_its_words(shared):
    rng = np.random.default_rng(0)
    for v in vectors(shared, "ldpc_0", "ldpc_encode"):
        code, message = ldpc_code(v["bgn"], v["Zc"]), (v["in"] == 1).astype(np.uint8)
        assert np.array_equal(code.encode(message)[2 * code.z :], v["dn"] == 1)
        soft = np.concatenate([np.zeros(2 * code.z, np.float32), received(v["dn"] == 1, 3, rng)])
        assert np.array_equal(code.decode(soft), message)


def test_segmentation_and_bit_selection_equal_matlab(shared):
    for v in vectors(shared, "ldpc_0", "ldpc_cbsegment"):
        count, each, z = segmentation(v["B"], v["bgn"])
        assert (count * each, count * ldpc_code(v["bgn"], z).k) == ((v["cbs"] >= 0).sum(), v["cbs"].size)
    for v in vectors(shared, "ldpc_0", "ldpc_ratematch"):
        fillers = np.flatnonzero(v["dn"] < 0)
        fillers = range(fillers[0], fillers[-1] + 1) if len(fillers) else range(0)
        assert np.array_equal(select_bits(v["dn"], v["k0"], fillers, v["E"], v["Qm"]), v["fe"])


def test_a_sib1_sized_block_decodes_within_2_db_of_capacity():
    rng, code, right = np.random.default_rng(1), transport_code(888), 0
    for _ in range(50):  # 904 bits in 1764 elements need -3.7 dB at capacity
        block = rng.bytes(111)
        right += code.decode(code.soft_buffer(received(code.encode(block, 3528, 0), -2, rng), 0)) == block
    assert right >= 47


def test_redundancy_versions_that_fail_alone_decode_together():
    rng, code = np.random.default_rng(2), transport_code(888)
    block = rng.bytes(111)
    buffers = [code.soft_buffer(received(code.encode(block, 1400, rv), -2, rng), rv) for rv in range(4)]
    assert [code.decode(buffer) for buffer in buffers] == [None] * 4
    assert code.decode(sum(buffers)) == block


def test_a_block_of_several_code_blocks_comes_back():
    rng, code = np.random.default_rng(3), transport_code(16896, 1)
    block = rng.bytes(2112)
    assert code.decode(code.soft_buffer(received(code.encode(block, 30004, 0), 4, rng), 0)) == block


def test_ldpc_accepts_neither_noise_nor_silence():
    rng, code = np.random.default_rng(4), transport_code(24)
    assert all(code.decode(code.soft_buffer(3 * rng.normal(size=216), 0)) is None for _ in range(500))
    assert code.decode(code.soft_buffer(np.zeros(216), 0)) is None


def test_the_kernels_decode_what_their_plain_twins_do():
    rng, polar, ldpc, ours, exact = np.random.default_rng(5), polar_code(61, 432), ldpc_code(2, 28), 0, 0
    for _ in range(40):
        soft = received(polar.encode(rng.integers(2, size=37, dtype=np.uint8)), -6.5, rng)
        assert np.array_equal(polar.decode(soft), decode_polar(polar, soft))
        soft = received(ldpc.encode(rng.integers(2, size=ldpc.k, dtype=np.uint8)), -3.9, rng)
        soft[: 2 * ldpc.z] = 0
        ours, exact = ours + (ldpc.decode(soft) is not None), exact + (decode_ldpc(ldpc, soft) is not None)
    assert 10 < exact < 40
    assert ours >= exact - 2
