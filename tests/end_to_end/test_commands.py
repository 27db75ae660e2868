"""The commands' contract: independent data in, the right lines and exit status out."""

import socket
import subprocess

import numpy as np
import pytest

from ntnfix.ntn_core.constants import FRAME_S, SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.geometry.geodesy import horizontal_distance_m
from tests.support.processes import COMMAND, json_lines_in_process, ntnfix, status_of


def test_scan_decodes_the_independent_block(shared):
    (block,) = json_lines_in_process("scan", shared / "ka-band/block.sigmf-meta")

    assert [block[key] for key in ("pci", "sfn", "half_frame", "ssb_index", "crc_ok")] == [
        134,
        131,
        1,
        31,
        True,
    ]
    assert block["start_sample"] == pytest.approx(91668.35, abs=0.1)
    assert block["cfo_hz"] == pytest.approx(-452459, abs=1500)


def test_rx_tracks_the_independent_pass(shared):
    truth = np.loadtxt(shared / "ka-band/pass-truth.csv", delimiter=",", skiprows=1)
    frame_m = SPEED_OF_LIGHT_MPS * FRAME_S

    observables = json_lines_in_process("rx", shared / "ka-band/pass.sigmf-data")

    seen = np.array([[one["pseudorange_m"], one["pseudorange_rate_mps"]] for one in observables])
    errors = seen - truth[[round(10 * one["time_s"]) for one in observables], 1:]
    errors[:, 0] = (errors[:, 0] + frame_m / 2) % frame_m - frame_m / 2
    assert len(observables) >= 5
    assert {(one["sat_id"], one["beam_id"]) for one in observables} == {(952, 43)}
    assert np.all(np.sqrt(np.mean(errors**2, axis=0)) < [0.3, 0.1])


@pytest.mark.parametrize(("network", "radius_m"), [("synchronised", 60), ("auto", 120)])
def test_nav_solves_the_independent_observables(shared, network, radius_m):
    fixes = json_lines_in_process(
        "nav", shared / "ka-band/observables.csv", "--height", 0, "--network", network
    )

    last = fixes[-1]
    assert len(fixes) == 600
    assert horizontal_distance_m(last["lat_deg"], last["lon_deg"], 45.8, 8.6) < last["radius95_m"] < radius_m


def test_finding_nothing_is_status_1(shared):
    done = ntnfix("scan", shared / "captures/neg_nr_no_ssb_15.36M.cf32", "--sample-rate", "15.36M", "--json")

    assert (done.returncode, done.stdout) == (1, "")
    assert "No cell" in done.stderr


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("scan missing.cf32", "missing.cf32"),
        ("scan noise.cf32", "--sample-rate"),
        ("scan noise.cf32 --sample-rate 1e6", "sample rate"),
        ("scan empty.cf32 --sample-rate 30.72e6", "empty"),
        ("scan noise.cf32 --sample-rate fast", "not a number"),
        ("scan noise.cf32 --sample-rate 30.72e6 --scs 45", "--scs"),
        ("rx noise.cf32 --sample-rate 1e6 --center-frequency 20e9", "sample rate"),
        ("run missing.sigmf-meta --no-monitor", "missing.sigmf"),
        ("nav missing.csv", "missing.csv"),
        ("nav noise.cf32", "noise.cf32"),
        ("demo --lat 123", "--lat"),
        ("demo --duration -1", "--duration"),
        ("demo --speed 2", "--speed"),
        ("demo --track missing.gpx --no-monitor", "missing.gpx"),
        ("demo --config missing.toml", "missing.toml"),
        ("monitor missing --no-monitor", "missing"),
        ("bench --only nothing", "nothing"),
    ],
)
def test_bad_input_is_status_2_and_one_sentence(tmp_path, monkeypatch, capfd, command, cause):
    np.random.default_rng(0).standard_normal(200_000, np.float32).tofile(tmp_path / "noise.cf32")
    (tmp_path / "empty.cf32").touch()
    monkeypatch.chdir(tmp_path)

    status = status_of(*command.split())

    printed = capfd.readouterr()
    assert (status, printed.out) == (2, "")
    (sentence,) = [line for line in printed.err.splitlines() if not line.startswith("Compiling")]
    assert cause in sentence


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        done = ntnfix("demo", "--port", port)

    assert done.returncode == 2
    assert str(port) in done.stderr


def test_a_full_disk_under_standard_output_is_named(shared):
    with open("/dev/full", "w") as full:
        command = [*COMMAND, "nav", shared / "ka-band/observables.csv", "--json"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)

    assert done.returncode == 2
    assert done.stderr.splitlines()[-1] == "ntnfix: no space left on device"
