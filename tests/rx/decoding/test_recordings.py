"""`ntnfix sib` on other people's gNBs, against what those sent."""

import json
import shutil
import subprocess

import pytest

from ntnfix.rx.io.feeds.sib19_feed import Sib19File
from ntnfix.tools.cli.main import main


def sib(capsys, *args, status=0):
    assert main(["sib", *map(str, args)]) == status
    return capsys.readouterr()


def json_lines(capsys, *args):
    return [json.loads(line) for line in sib(capsys, *args, "--json").out.splitlines()]


def capture_flags(shared, name):
    (entry,) = (
        one for one in json.loads((shared / "captures/manifest.json").read_text()) if name in one["file"]
    )
    flags = [shared / "captures" / entry["file"], "--sample-rate", entry["sample_rate"]]
    flags += ["--ssb-offset", entry.get("ssb_offset_hz") or 0]
    flags += ["--center-frequency", entry["center_frequency"]] if entry["center_frequency"] else []
    return flags + (["--datatype", entry["datatype"]] if entry["container"] == "raw" else [])


@pytest.mark.parametrize(
    "name",
    ["fr1_leo_stock", "fr1_leo_30k", "fr1_orbital_52prb", "fr2_n512_32prb", "fr2_n261_tdd", "leo_rise"],
)
def test_every_transmission_of_openairinterface_is_read_byte_for_byte(shared, capsys, name):
    truth = json.loads((shared / f"gnb/{name}.json").read_text())
    sent = [one for one in truth["transmissions"] if one["kind"].startswith("sib")]

    # The search for the SSB has its own tests, and would take most of the time.
    place = (
        () if name == "fr1_leo_stock" else ("--ssb-offset", truth["ssb_offset_hz"], "--scs", truth["scs_khz"])
    )
    read = json_lines(capsys, shared / "gnb" / truth["file"], *place)

    assert [(one["pci"], one["sfn"], one["slot"], one["kind"], one["uper"]) for one in read] == [
        (
            truth["pci"],
            t["sfn"],
            t["slot"],
            t["kind"].replace("sib2", "other"),
            t["pdsch"]["transport_block_hex"],
        )
        for t in sent
    ]
    slot_s = 15 / truth["scs_khz"] / 1e3
    ends_s = [t["slot_sample"] / truth["sample_rate_hz"] + slot_s for t in sent]
    assert [one["time_s"] for one in read] == pytest.approx(ends_s, abs=1e-6)


@pytest.mark.parametrize(
    "name", ["srsran4g_n3_15.36M.cf32", "guillepc_130135_846_19.5M.mat", "guillepc_130136_345_19.5M.mat"]
)
def test_sib1_of_terrestrial_cells_is_read_off_the_air(shared, capsys, name):
    (sent,) = json.loads((shared / "captures/sib1.json").read_text())[name]["si"]
    (read,) = json_lines(capsys, *capture_flags(shared, name))
    assert (read["sfn"], read["slot"], read["uper"]) == (sent["sfn"], sent["slot"], sent["tb_hex"])


@pytest.mark.parametrize(
    ("name", "reason"),
    [("dallan92_pci1_", "too narrow"), ("srsran4g_n78", "has no SIB1"), ("neg_nr_no_ssb", "No cell")],
)
def test_when_nothing_is_read_the_status_is_1_and_the_reason_is_given(shared, capsys, caplog, name, reason):
    printed = sib(capsys, *capture_flags(shared, name), status=1)
    assert not printed.out
    assert reason in printed.err + caplog.text


def test_a_sparse_ka_band_recording_gives_lines_that_sib19_reads_back(shared, capsys, tmp_path):
    sent = json.loads((shared / "ka-band/passes.json").read_text())["sib19"][:3]
    lines = tmp_path / "sib.jsonl"
    lines.write_text(
        sib(
            capsys, shared / "ka-band/passes.sigmf-meta", "--duration", 0.0062, "--ssb-offset", 0, "--json"
        ).out
    )

    feed = Sib19File(str(lines))

    read = feed.poll(100.0)
    assert [one.time_s for one in read] == pytest.approx([one["time_s"] for one in sent], abs=1e-5)
    assert all(one.uper.hex().startswith(truth["uper"]) for one, truth in zip(read, sent, strict=True))
    slots_s = [one["sfn"] / 100 + one["slot"] / 8000 for one in sent]
    assert all(
        0 < one.window_end_s - at_s <= 5 / 8000 + 1e-9 for one, at_s in zip(read, slots_s, strict=True)
    )
    assert feed.bad_messages == 0


def test_the_text_names_network_band_and_satellite_and_wireshark_reads_the_capture(shared, capsys, tmp_path):
    recording, pcap = shared / "gnb/fr1_leo_30k.sigmf.gz", tmp_path / "cell.pcap"

    text = sib(capsys, recording, "--pcap", pcap, "--ssb-offset", 90e3, "--scs", 30).out

    assert all(part in text for part in ("208-99", "n254", " m (ECEF)", "SIB1 × 14, SIB19 × 4"))
    before = pcap.read_bytes()
    sib(capsys, recording, "--pcap", pcap, status=2)
    assert pcap.read_bytes() == before
    if not shutil.which("tshark"):
        pytest.skip("tshark is not installed")
    listed = subprocess.run(["tshark", "-n", "-r", pcap], capture_output=True, text=True, check=True).stdout
    assert (listed.count("SIB1\n"), listed.count("SIB19")) == (14, 4)


def test_the_capture_never_replaces_the_input(capsys, tmp_path):
    path = tmp_path / "samples.cf32"
    path.write_bytes(bytes(800))
    sib(capsys, path, "--sample-rate", 7.68e6, "--pcap", path, "--overwrite", status=2)
    assert path.read_bytes() == bytes(800)
