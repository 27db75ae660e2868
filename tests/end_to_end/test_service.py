"""`--service`, through the real processes."""

import json
import os
import signal
import socket
import time

import zmq

from ntnfix.ntn_core.messages import wire
from ntnfix.ntn_core.messages.records import Epoch
from ntnfix.ntn_core.messages.sockets import open_socket
from tests.support.processes import PATIENCE_S, Running, json_lines_in_process, ntnfix, private_endpoints

CHEAP = """
[sim]
snr_db = 12
motion = "ship"
antenna = { elements_per_side = 8 }
signal = { ssb_period_ms = 40 }
"""


def eventually(condition):
    deadline_s = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.05)


def test_a_service_outlasts_a_worker_reopens_its_logs_and_leaves_them_fit_to_solve_again(
    tmp_path, monkeypatch
):
    out, config = tmp_path / "out", tmp_path / "cheap.toml"
    config.write_text(CHEAP)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0ntnfix-test-{os.getpid()}")
        systemd.settimeout(PATIENCE_S)
        monkeypatch.setenv("NOTIFY_SOCKET", f"@ntnfix-test-{os.getpid()}")
        flags = ("--speed", "max", "--height", 0, "--no-monitor", "--json", "--out", out, "--config", config)
        with Running("demo", "--service", *flags) as demo:
            assert [systemd.recv(200)[:10] for _ in range(2)] == [b"READY=1", b"WATCHDOG=1"]
            demo.until(lambda fix: fix["time_s"] == 6)
            (out / "fixes.jsonl").rename(out / "fixes.jsonl.1")
            demo.process.send_signal(signal.SIGHUP)
            eventually((out / "fixes.jsonl").exists)

            os.kill(demo.children()["nav"], signal.SIGKILL)
            demo.until(lambda fix: fix["time_s"] == 1)
            demo.until(lambda fix: fix["time_s"] == 6)
            assert demo.stop(signal.SIGTERM) == 0

    lines = [
        line for name in ("fixes.jsonl.1", "fixes.jsonl") for line in (out / name).read_text().splitlines()
    ]
    logged, solved = list(map(json.loads, lines)), json_lines_in_process("nav", out)
    assert len({fix["run"] for fix in logged}) == 2 and logged[-1]["status"] == "fix"
    # The last epoch of a run may have been logged without its fix.
    radii_m = {(fix["time_s"], fix["radius95_m"]) for fix in solved}
    assert {(fix["time_s"], fix["radius95_m"]) for fix in logged} <= radii_m
    assert len(logged) <= len(solved) <= len(logged) + 2
    assert not any("Searching" in line or "Traceback" in line for line in demo.errors)


def test_control_characters_in_a_name_stay_text():
    done = ntnfix("nav", "no\x1b]0;such\x07file")

    assert done.returncode == 2 and r"no\x1b]0;such\x07file" in done.stderr


def test_a_navigator_outlasts_its_receivers_end_and_a_frame_that_is_too_large():
    with (
        private_endpoints() as (config, endpoints),
        open_socket(zmq.XPUB, endpoints["observables"], bind=True) as receiver,
        Running(
            "nav", endpoints["observables"], "--service", "--no-monitor", "--json", "--config", config
        ) as nav,
    ):
        receiver.rcvtimeo, receiver.xpub_verbose = PATIENCE_S * 1000, 1
        for second, last_word in enumerate((bytes(2 << 20), wire.pack(wire.END))):
            while receiver.recv() != b"\1":
                pass
            receiver.send(wire.pack_record(Epoch(second)))
            assert nav.until(lambda fix: True)["time_s"] == second
            receiver.send(last_word)
        receiver.send(wire.pack_record(Epoch(2.0)))

        assert nav.until(lambda fix: True)["time_s"] == 2
