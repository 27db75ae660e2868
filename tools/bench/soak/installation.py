"""`ntnfix run --service` as the manual installs it, with a simulated radio, a speed log and a small disk."""

import random
import socket
import subprocess
import threading
import time
from contextlib import suppress
from functools import reduce
from operator import xor
from os import environ
from pathlib import Path

import psutil

from ntnfix.tools.bench.watched import COMMAND

MAX_MB = 16
_DISK_MB = 24
_SENTENCE_PERIOD_S = 0.03  # of the host's time, which is about a second of signal

# The cheapest signal that is still searched for, tracked and handed over from IQ, in the longest plans.
_CONFIGURATION = """
[run]
speed = "max"
[sim]
seed = 11
snr_db = 12
impairments = false
antenna = {{ elements_per_side = 8 }}
signal = {{ ssb_period_ms = 80, adjacent_beams = false, traffic_load = 0 }}
network = {{ sib19_period_s = 2, beams = "fixed" }}
[rx]
plan_s = 1
[nav]
height_m = 0
[outputs]
max_mb = {max_mb}
nmea_udp = ["udp://127.0.0.1:{nmea_port}"]
[endpoints]
iq = "ipc://{folder}/iq"
fixes = "ipc://{folder}/fixes"
"""
_SOURCE_ENDPOINTS = 'sib19 = "ipc://{folder}/sib19"\ntruth = "ipc://{folder}/truth"\n'


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class SpeedLog:
    """A moored ship's log, on TCP. It can be switched off, or stay connected and say nothing."""

    def __init__(self) -> None:
        self.port = _free_port()
        self.state = "on"  # or "off", or "silent"
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self) -> None:
        noise = random.Random(0)
        while True:
            while self.state == "off":
                time.sleep(_SENTENCE_PERIOD_S)
            with socket.create_server(("127.0.0.1", self.port)) as server:
                client, _ = server.accept()
            with client, suppress(OSError):
                while self.state != "off":
                    body = f"VWVHW,,T,,M,{abs(noise.gauss(0, 0.03)):.3f},N,,K"
                    if self.state == "on":
                        client.sendall(f"${body}*{reduce(xor, body.encode()):02X}\r\n".encode())
                    time.sleep(_SENTENCE_PERIOD_S)


class Installation:
    def __init__(self, folder: Path, nmea_port: int) -> None:
        self.folder, self.disk = folder, folder / "disk"
        self.out = self.disk / "out"
        self.disk.mkdir()
        subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={_DISK_MB}m", "tmpfs", self.disk], check=True)
        text = _CONFIGURATION.format(folder=folder, max_mb=MAX_MB, nmea_port=nmea_port)
        (folder / "service.toml").write_text(text)
        (folder / "source.toml").write_text(text + _SOURCE_ENDPOINTS.format(folder=folder))
        self.journal = folder / "journal"
        self.port = _free_port()
        self.speed_log = SpeedLog()
        self.start_source()
        self.start_service()

    def _start(self, *arguments: object) -> psutil.Popen:
        with self.journal.open("ab") as journal:
            command = [*COMMAND, *map(str, arguments)]
            return psutil.Popen(
                command, stdout=journal, stderr=journal, env=environ | {"TMPDIR": str(self.folder)}
            )

    def start_source(self) -> None:
        self.source = self._start("source", "--config", self.folder / "source.toml")

    def start_service(self) -> None:
        self.service = self._start(
            *("run", f"ipc://{self.folder}/iq", "--service", "--config", self.folder / "service.toml"),
            *("--out", self.out, "--state", self.disk / "state.json", "--port", self.port),
            *("--sensors", f"tcp://127.0.0.1:{self.speed_log.port}"),
        )

    def workers(self) -> dict[str, psutil.Process]:
        return {child.cmdline()[-1]: child for child in self.service.children()}

    def kill_service(self) -> None:
        """Do as systemd does with the manual's unit when the main process is killed."""
        for process in (self.service, *self.service.children()):
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self.service.wait()
        for name in ("current.json", "oai-position.conf"):
            (self.out / name).unlink(missing_ok=True)

    def rotate(self, how: str) -> None:
        rules = self.folder / "logrotate.conf"
        rules.write_text(f"{self.out}/*.jsonl {{\nrotate 3\nmissingok\n{how}\n}}\n")
        rules.chmod(0o644)
        subprocess.run(
            ["logrotate", "--force", "--state", self.folder / "logrotate.state", rules], check=True
        )

    def fill_disk(self) -> None:
        with suppress(OSError), (self.disk / "filler").open("ab", buffering=0) as filler:
            while True:
                filler.write(bytes(1 << 16))

    def close(self) -> None:
        for process in (self.service, self.source):
            with suppress(psutil.NoSuchProcess):
                process.resume()
                process.terminate()
                process.wait()
        subprocess.run(["umount", self.disk], check=False)
