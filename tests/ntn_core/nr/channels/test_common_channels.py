import numpy as np
import pytest

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.nr.channels import pdcch, pdsch
from ntnfix.ntn_core.nr.channels.coreset_zero import coreset_zero
from ntnfix.ntn_core.nr.channels.dci import SI_RNTI, Dci, pack_dci, unpack_dci
from ntnfix.ntn_core.nr.coding.transport import base_graph_for, transport_code
from tests.support.vectors import vectors


def hex_of(elements):
    return np.packbits(np.ascontiguousarray(elements).view(np.float32) < 0).tobytes().hex()


def test_known_answers_of_one_slot():
    coreset, dci = pdcch.Coreset(tuple(range(24)), 2, 321, 321), Dci(3, 2, mcs=2, si_indicator=1)
    payload, grid = pack_dci(dci, SI_RNTI, 24), np.zeros((14, 288), np.complex64)
    control, shared = pdcch.Pdcch(coreset, 0, 4, 4), pdsch.scheduled_pdsch(dci, 24, 2, reference_rb=5)
    pdcch.put_pdcch(grid, control, 17, 321, payload, SI_RNTI)
    pdsch.put_pdsch(grid, shared, 17, 321, bytes.fromhex("00000200300007c8"), SI_RNTI)

    assert "".join(map(str, payload)) == "0000110110000000010001000000000000000"
    assert control.rbs.tolist() == [0, 1, 2, *range(9, 15), 21, 22, 23]
    assert hex_of(grid[0, control.subcarriers(pdcch.DATA_SUBCARRIERS)]).startswith("4feb2c1b31dabc28")
    assert np.allclose(grid[0, 1:17:4] * np.sqrt(2), [1 - 1j, 1 + 1j, -1 - 1j, 1 - 1j])
    assert (shared.size_bits, shared.dmrs_symbols) == (80, (2, 7, 11))
    assert hex_of(grid[3:5, 36:60]).startswith("dd3cf17747bec450")
    assert np.allclose(grid[2, 36:44], [-1 - 1j, 0, 1 - 1j, 0, 1 + 1j, 0, -1 + 1j, 0])


def test_pdcch_coding_and_mapping_equal_matlab(shared):
    (v,) = vectors(shared, "nr_pdcch_0", "nrDCIencode")
    assert np.array_equal(pdcch.encode_pdcch(v["dciBits"], v["rnti"], 8), v["dciCW"])
    for v in vectors(shared, "nr_pdcch_0", "nrPDCCH"):
        level, payload = v["AggregationLevel"], np.atleast_2d(v["dcibits_out"])[0]
        assert np.array_equal(pdcch.encode_pdcch(payload, v["RNTI"], level), np.atleast_2d(v["RM_out"])[0])
        rbs = tuple(np.flatnonzero(np.repeat(v["FrequencyResources"], 6)).tolist())
        mapping = (v["ShiftIndex"], v["DMRSScramblingID"], v["REGBundleSize"], v["InterleaverSize"])
        if v["CCEREGMapping"] != "interleaved":
            mapping = (0, v["DMRSScramblingID"], 6, 1)
        coreset = pdcch.Coreset(rbs, v["coresetDuration"], *mapping)
        sent = (
            v["fd_slot_data"]
            .ravel()
            .reshape(28 * v["scs"] // 15, -1)[v["StartSymbolWithinSlot"] :][: coreset.symbols]
        )
        # The vectors are of a UE-specific search space, so any of the level's places may be the one.
        places = [
            pdcch.Pdcch(coreset, v["StartSymbolWithinSlot"], level, cce)
            for cce in coreset.candidates(level, 999)
        ]
        (used,) = [place for place in places if place.rbs.tolist() == np.flatnonzero(sent[0, ::12]).tolist()]
        assert np.allclose(sent[:, used.subcarriers(pdcch.PILOT_SUBCARRIERS)], used.pilots(0))


@pytest.mark.parametrize(
    ("archive", "prefix"), [("nrPDSCH_mixed_testvec_1", "nrPDSCH"), ("pdsch_6", "nrPDSCH")]
)
def test_block_size_and_coding_equal_matlab_in_every_redundancy_version(shared, archive, prefix):
    for v in vectors(shared, archive, prefix):
        block, rate, order, layers = v["trblk_out"], v["TargetCodeRate"], v["Qm"], v["NumLayers"]
        block = np.atleast_2d(block)[0]
        elements = int(np.ravel(v["G_out"])[0]) // (order * layers)
        elements = min(elements, 156 * len(v["PRBSet"]))
        assert pdsch.transport_block_size(elements, rate, order * layers) == len(block)
        code = transport_code(len(block), base_graph_for(len(block), rate))
        for sent, rv in zip(np.atleast_2d(v["RM_out"]), np.ravel(v["rv_out"]), strict=True):
            assert np.array_equal(
                code.encode(np.packbits(block).tobytes(), len(sent), rv, order, layers), sent
            )


@pytest.mark.parametrize("band_rbs", [24, 48, 96])
def test_every_allocation_survives_packing(band_rbs):
    for first in range(0, band_rbs, 5):
        for count in range(1, band_rbs - first + 1):
            for rnti, own in ((SI_RNTI, {"rv": 3, "si_indicator": 1}), (57, {"scaling": 2, "sfn_bits": 1})):
                dci = Dci(first, count, 9, 1, 7, **own)
                assert unpack_dci(pack_dci(dci, rnti, band_rbs), rnti, band_rbs) == dci


def test_interleaved_bundles_follow_the_common_grid():
    assert pdsch.interleave_rbs(range(6), 24, 0) == (0, 1, 12, 13, 2, 3)
    assert pdsch.interleave_rbs(range(5), 24, 3) == (0, 11, 12, 1, 2)
    assert sorted(pdsch.interleave_rbs(range(24), 24, 3)) == list(range(24))


@pytest.mark.parametrize(
    ("mib", "k_ssb", "scs_hz", "point_a", "expected"),
    [  # as OpenAirInterface's gNB configured them
        (0x020116, 0, 15e3, 5, (1, 24, 2, (2, 0))),
        (0x036126, 6, 30e3, 4, (0, 24, 2, (10, 0))),
        (0x0443A6, 4, 15e3, 17, (1, 48, 1, (5, 0))),
        (0x011086, 1, 120e3, 12, (2, 24, 2, (0, 0))),
    ],
)
def test_coreset_zero_of_real_cells(mib, k_ssb, scs_hz, point_a, expected):
    zero = coreset_zero(mib, k_ssb, scs_hz)
    assert (zero.first_crb(point_a), zero.rb_count, zero.symbols, zero.occasion(0)) == expected


@pytest.mark.parametrize(
    ("mib", "k_ssb", "reason"),
    [
        (0x010000, 15, "no SIB1"),
        (0x010200, 0, "pattern 3"),
        (0x000400, 0, "pattern 2"),
        (0x010070, 0, "reserved"),
    ],
)
def test_a_mib_that_leads_nowhere_says_why(mib, k_ssb, reason):
    with pytest.raises(InputError, match=reason):
        coreset_zero(mib, k_ssb, 120e3)
