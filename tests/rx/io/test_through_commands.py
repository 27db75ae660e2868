"""Radios and recordings as a user meets them: through the `ntnfix` command and its processes."""

import json

import numpy as np
import pytest
import sigmf

from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.geometry.geodesy import horizontal_distance_m
from ntnfix.ntn_core.messages.dwells import DWELL
from ntnfix.rx.io.stream import as_complex
from ntnfix.sim_source.settings import SimSettings
from ntnfix.sim_source.simulator import Simulator
from ntnfix.tools.cli.main import main
from tests.support.iq_forms import FREQUENCY_HZ, RATE_HZ, every_form
from tests.support.processes import json_lines, ntnfix
from tests.support.radio import DRIVER
from tests.support.radio_player import Player


@pytest.fixture
def folder(tmp_path_factory):
    """Short enough for a socket's path."""
    return tmp_path_factory.mktemp("r")


def radio_flags(folder, rate_hz=RATE_HZ, toml="", lo_hz=18.25e9, lo_error_hz=0):
    config = folder / "config.toml"
    config.write_text(f"[input.radio]\ntimeout_s = 600\n[input.lnb]\nmax_error_hz = {lo_error_hz}\n{toml}")
    return [
        "--config",
        config,
        "--sample-rate",
        rate_hz,
        "--center-frequency",
        FREQUENCY_HZ,
        "--lnb-lo",
        lo_hz,
    ]


def lines_of(done):
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


@pytest.mark.usefixtures("radio_module")
def test_a_radio_and_an_array_reach_a_fix_through_overflows_and_the_recording_repeats_it(folder):
    rate_hz = 20e6  # the dish below has the usual rate
    # A small array has few beams to search.
    sky = SimSettings(sample_rate_hz=rate_hz, snr_db=8, seed=1, antenna={"elements_per_side": 16})
    with Player(sky, folder) as player:
        antenna = (
            f'[input.antenna]\ncontroller = "zeromq"\naddress = "{player.array_address}"\ntimeout_s = 600'
        )
        radio = f"{player.input},overflow_every=9000000,overflow_length=123457,timeout_every=50"
        flags = [
            "--sib19",
            player.modem_address,
            "--height",
            0,
            "--duration",
            4.8,
            "--record",
            folder / "pass",
        ]
        done = ntnfix("run", radio, *radio_flags(folder, rate_hz, antenna), *flags, "--no-monitor", "--json")

    fixes = lines_of(done)
    last = fixes[-1]
    assert last["status"] == "fix" and last["radius95_m"] < 60e3
    error_m = horizontal_distance_m(last["lat_deg"], last["lon_deg"], sky.lat_deg, sky.lon_deg)
    assert error_m < 2 * last["radius95_m"]
    recording = sigmf.fromfile(str(folder / "pass.sigmf-meta"))
    recording.validate()
    batches = [capture["ntnfix:batch"] for capture in recording.get_captures() if "ntnfix:batch" in capture]
    assert sum(batch.get("lost_samples", 0) for batch in batches) >= 10 * 123457
    assert json_lines("run", folder / "pass.sigmf-meta", "--no-monitor") == fixes


@pytest.mark.usefixtures("radio_module")
def test_a_dish_behind_an_inverting_lnb_survives_an_overflow_without_timestamps(folder):
    lnb_error_hz = 1.7e6
    sky = SimSettings(
        snr_db=8, seed=1, array="dish", front_end={"lnb_offset_hz": lnb_error_hz, "inverted": True}
    )
    with Player(sky, folder) as player:
        radio = f"{player.input},stamps=none,overflow_every=80000000,overflow_length=123457"
        flags = radio_flags(folder, lo_hz=21.2e9, lo_error_hz=2e6)
        observables = json_lines("rx", radio, *flags, "--duration", 4.8)

    before, after = observables[0], observables[-1]
    assert (before["time_s"], after["time_s"], after["azimuth_deg"]) == (1, 4, None)
    assert after["clock_epoch"] != before["clock_epoch"] and after["free_carrier"]
    for observable in (before, after):
        true = player.truths[observable["time_s"]].satellites[0]
        assert observable["sat_id"] == true.pci
        offset_mps = observable["pseudorange_rate_mps"] - true.pseudorange_rate_mps
        assert offset_mps == pytest.approx(-SPEED_OF_LIGHT_MPS * lnb_error_hz / FREQUENCY_HZ, abs=3)


@pytest.fixture(scope="module")
def dish_iq():
    """25 ms of the simulator's signal, as int16, and its PCI."""
    simulator = Simulator(SimSettings(snr_db=10, seed=1, array="dish", signal={"adjacent_beams": False}))
    pci = simulator.advance(0)[0].satellites[0].pci
    return simulator.stream(0, round(0.025 * RATE_HZ), np.empty(0, DWELL)), pci


def scanned(capsys, *args):
    """Run `scan` in this process, which spares its start-up."""
    status = main(["scan", *map(str, args), "--json"])
    return status, [json.loads(line) for line in capsys.readouterr().out.splitlines()]


@pytest.mark.usefixtures("radio_module")
def test_devices_lists_a_radio_and_scan_finds_the_cell_on_it(folder, dish_iq):
    samples, pci = dish_iq
    samples.tofile(folder / "feed")

    (device,) = json_lines("devices", f"soapy:{DRIVER}")
    blocks = json_lines(
        "scan", f"{device['input']},feed={folder}/feed", *radio_flags(folder), "--duration", 0.02
    )

    assert [(block["pci"], block["crc_ok"]) for block in blocks] == [(pci, True)] * 2


@pytest.mark.usefixtures("radio_module")
def test_an_unplugged_radio_ends_a_run_with_one_sentence(folder):
    done = ntnfix("run", f"soapy:{DRIVER},end=2000000", *radio_flags(folder), "--no-monitor", "--json")

    assert done.returncode == 2 and "Traceback" not in done.stderr
    assert "was it unplugged?" in done.stderr.splitlines()[-1]


def test_one_scene_gives_the_same_block_in_every_form(tmp_path, dish_iq, capsys):
    samples, pci = dish_iq
    samples.tofile(tmp_path / "whole.ci16")
    tuning = ("--sample-rate", RATE_HZ, "--center-frequency", FREQUENCY_HZ)
    first = scanned(capsys, tmp_path / "whole.ci16", *tuning)[1][-1]
    start = int(first["start_sample"]) - 5_500  # across the join of a form that has two captures
    scene = as_complex(samples)[0, start : start + 10_000]

    for path, settings in every_form(tmp_path, scene):
        (tmp_path / "input.toml").write_text(
            "[input]\n" + "".join(f"{k} = {json.dumps(v)}\n" for k, v in settings.items())
        )
        status, blocks = scanned(capsys, path, "--config", tmp_path / "input.toml")

        assert (status, len(blocks)) == (0, 1), path.name
        assert (blocks[0]["pci"], blocks[0]["sfn"], blocks[0]["mib_hex"]) == (
            pci,
            first["sfn"],
            first["mib_hex"],
        )
        assert blocks[0]["start_sample"] == pytest.approx(first["start_sample"] - start, abs=0.05), path.name
        assert blocks[0]["cfo_hz"] == pytest.approx(first["cfo_hz"], abs=100), path.name


def test_scan_reads_every_third_party_capture_as_it_stands(shared, capsys):
    for entry in json.loads((shared / "captures" / "manifest.json").read_text()):
        known = {
            "--sample-rate": entry["sample_rate"],
            "--center-frequency": entry["center_frequency"],
            "--ssb-offset": entry.get("ssb_offset_hz"),
        }
        flags = [f"{flag}={value}" for flag, value in known.items() if value is not None]
        if "pci" not in entry["expected"]:
            flags.append("--duration=0.02")  # test_captures.py searches these to their ends

        status, blocks = scanned(capsys, shared / "captures" / entry["file"], *flags)

        if "pci" in entry["expected"]:
            assert (status, {block["pci"] for block in blocks}) == (0, {entry["expected"]["pci"]}), entry[
                "file"
            ]
        else:
            cannot_hold_one = entry["datatype"].startswith("r") or entry["sample_rate"] < 3.6e6
            assert blocks == [] and status in ((1, 2) if cannot_hold_one else (1,)), entry["file"]
