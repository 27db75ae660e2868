"""Third-party recordings, against their published answers."""

import json

import pytest

from ntnfix.ntn_core.errors import InputError
from ntnfix.rx.acquisition.diagnosis import diagnose_recording
from ntnfix.rx.acquisition.scan import scan_recording
from ntnfix.rx.io.files import open_recording
from ntnfix.rx.io.settings import InputSettings

CELLS, NEGATIVES = 10, 8


def entries(shared, negative):
    manifest = json.loads((shared / "captures/manifest.json").read_text())
    return [entry for entry in manifest if (entry["kind"] == "negative") == negative]


def opened(shared, entry):
    settings = InputSettings(
        datatype=entry["datatype"] if entry["container"] == "raw" else None,
        sample_rate_hz=entry["sample_rate"],
        center_frequency_hz=entry["center_frequency"],
    )
    return open_recording(shared / "captures" / entry["file"], settings)


@pytest.mark.parametrize("number", range(CELLS))
def test_every_block_is_found_without_being_told_the_spacing_or_the_place(shared, number):
    entry = entries(shared, negative=False)[number]
    expected, tolerance = entry["expected"], entry["tolerance"]

    with opened(shared, entry) as recording:
        blocks = list(scan_recording(recording))

    assert len(blocks) == len(expected["ssbs"])
    for block, listed in zip(blocks, expected["ssbs"], strict=True):
        assert block.crc_ok
        assert (block.pci, block.k_ssb, block.mib_hex) == (
            expected["pci"],
            expected["k_ssb"],
            expected["mib_hex"],
        )
        assert (block.sfn, block.half_frame) == (listed["sfn"], listed["half_frame"])
        assert block.ssb_index == listed["ssb_index"]
        assert block.start_sample == pytest.approx(listed["start_sample"], abs=tolerance["start_sample"])
        assert block.ssb_offset_hz == entry["ssb_offset_hz"]
        assert block.cfo_hz == pytest.approx(expected["cfo_hz"], abs=tolerance["cfo_hz"])


@pytest.mark.parametrize("number", range(NEGATIVES))
def test_no_cell_is_found_where_there_is_none(shared, number):
    entry = entries(shared, negative=True)[number]

    if entry["datatype"].startswith("r") or entry["sample_rate"] < 1.92e6:
        with pytest.raises(InputError, match=r"real|too low"), opened(shared, entry) as recording:
            list(scan_recording(recording))
    else:
        with opened(shared, entry) as recording:
            assert list(scan_recording(recording)) == []


def test_the_independent_ka_band_block_is_decoded(shared):
    with open_recording(shared / "ka-band/block.sigmf-meta", None) as recording:
        (block,) = scan_recording(recording)

    assert (block.pci, block.sfn, block.half_frame, block.ssb_index) == (134, 131, 1, 31)
    assert block.start_sample == pytest.approx(91668.35, abs=0.05)
    assert block.cfo_hz == pytest.approx(-452459, abs=1200)  # three times the bound
    assert block.snr_db == pytest.approx(0, abs=0.5)


def test_blocks_of_separate_captures_keep_their_place_in_the_stream(shared):
    with open_recording(shared / "ka-band/pass.sigmf-meta", None) as recording:
        blocks = list(scan_recording(recording, duration_s=20 * 2048 / 30.72e6))

    assert [(block.pci, block.sfn) for block in blocks] == [(952, 640 + n) for n in range(20)]
    assert blocks[-1].start_sample - blocks[0].start_sample == pytest.approx(19 * 307200, rel=30e-6)


def test_an_ssb_away_from_the_given_place_is_pointed_out(shared):
    (entry,) = [
        entry for entry in entries(shared, negative=False) if entry["file"].startswith("srsran4g_n78")
    ]

    with opened(shared, entry) as recording:
        hints = diagnose_recording(recording, ssb_offset_hz=0)

    assert "Cell 500" in hints[0]
    assert "--ssb-offset=9840000" in hints[0]


@pytest.mark.parametrize(
    "name",
    ["fr1_leo_stock", "fr1_leo_30k", "fr1_orbital_52prb", "fr2_n512_32prb", "fr2_n261_tdd", "leo_rise"],
)
def test_a_real_gnb_is_found_on_its_raster_point(shared, name):
    """The Doppler of leo_rise, 57 kHz, puts it nearer to the next point than to its own."""
    truth = json.loads((shared / f"gnb/{name}.json").read_text())

    with open_recording(shared / "gnb" / truth["file"], None) as recording:
        blocks = list(scan_recording(recording, duration_s=0.021))

    assert {(block.pci, block.ssb_offset_hz) for block in blocks} == {(truth["pci"], truth["ssb_offset_hz"])}
    assert blocks[0].cfo_hz == pytest.approx(truth.get("doppler_hz_first_last", [0])[0], abs=50)
