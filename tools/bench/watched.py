"""Runs a real `ntnfix` command and watches its processes from outside."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Generator
from contextlib import closing, suppress
from pathlib import Path

import psutil

from ntnfix.ntn_core.messages.records import Record
from ntnfix.ntn_core.messages.sockets import Subscriber
from ntnfix.tools.bench.result import require

COMMAND = (sys.executable, "-P", "-m", "ntnfix")
_LOOK_EVERY_S = 0.25


class Watched:
    """One command, from its start to its end. Processes are named by role; the command itself is "main"."""

    def __init__(self, *args: object, env: dict[str, str] | None = None) -> None:
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as the command)
        self.started_s = time.monotonic()
        self._process = psutil.Popen(
            [*COMMAND, *map(str, args)], stdout=subprocess.DEVNULL, stderr=self._errors, env=env
        )
        self._looked_s = 0.0
        self.peak_mb = 0.0
        self.said = ""

    def _family(self) -> dict[str, psutil.Process]:
        return {"main": self._process} | {child.cmdline()[-1]: child for child in self._process.children()}

    def cpu_s(self) -> dict[str, float]:
        return {role: sum(process.cpu_times()[:2]) for role, process in self._family().items()}

    def running(self) -> bool:
        """Note the largest process's memory, and return whether the command is still going."""
        if time.monotonic() - self._looked_s > _LOOK_EVERY_S:
            self._looked_s = time.monotonic()
            with suppress(psutil.Error, IndexError):
                self.peak_mb = max(self.peak_mb, *(_peak_mb(one) for one in self._family().values()))
        return self._process.poll() is None

    def finish(self) -> float:
        """Wait for the command, which must succeed, and return how long it took."""
        while self.running():
            time.sleep(0.005)
        elapsed_s = time.monotonic() - self.started_s
        self._errors.seek(0)
        self.said = self._errors.read().decode(errors="replace")
        require(
            self._process.returncode == 0, f"ntnfix ended with {self._process.returncode}: {self.said[-300:]}"
        )
        return elapsed_s

    def close(self) -> None:
        if self._process.poll() is None:
            self._process.terminate()
            self._process.wait()
        self._errors.close()


def _peak_mb(process: psutil.Process) -> float:
    """Linux keeps the high-water mark, which sampling could miss."""
    with suppress(OSError, IndexError):
        return int(Path(f"/proc/{process.pid}/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return process.memory_info().rss / 1e6


def watch_demo(
    *args: object, env: dict[str, str] | None = None, tables: str = ""
) -> Generator[tuple[Watched, float, Record], None, None]:
    """Run the demo with its page, and yield each record with the monotonic time of its arrival.

    `tables` go into its configuration file.
    """
    with tempfile.TemporaryDirectory() as folder:
        endpoint, config = f"ipc://{folder}/fixes", Path(folder, "bench.toml")
        config.write_text(f'[endpoints]\nfixes = "{endpoint}"\n{tables}')
        flags = ("--config", config, "--height", 0, "--port", 0, "--json")
        with (
            closing(Subscriber(endpoint)) as subscriber,
            closing(Watched("demo", *flags, *args, env=env)) as demo,
        ):
            while not subscriber.ended and demo.running():
                if (record := subscriber.receive(0.1)) is not None:
                    yield demo, time.monotonic(), record
            demo.finish()
