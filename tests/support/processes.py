"""Runs the real `ntnfix` command."""

import io
import json
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

import pytest

from ntnfix.tools.cli.main import main

COMMAND = [sys.executable, "-m", "ntnfix"]
PATIENCE_S = 400  # a cold cache on a loaded machine


def program(name):
    """Return the path of a system's program, or skip the test."""
    return shutil.which(name) or shutil.which(name, path="/usr/sbin") or pytest.skip(f"{name} is missing")


def ntnfix(*args, **options):
    """Run a command to its end."""
    return subprocess.run(
        [*COMMAND, *map(str, args)], capture_output=True, text=True, timeout=PATIENCE_S, **options
    )


def status_of(*args):
    """Run a command in this process, which spares its start-up, and return its exit status."""
    try:
        return main(list(map(str, args)))
    except SystemExit as stop:
        return stop.code


def json_lines(*args):
    """Run a command with --json, expect success, and return its lines."""
    done = ntnfix(*args, "--json")
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def json_lines_in_process(*args):
    """The same as `json_lines`, for a test that does not concern the command's start or its end."""
    with redirect_stdout(io.StringIO()) as printed:
        assert status_of(*args, "--json") == 0
    return [json.loads(line) for line in printed.getvalue().splitlines()]


class Running:
    """A command in the background, whose output is gathered as it comes."""

    def __init__(self, *args):
        self.process = subprocess.Popen(
            [*COMMAND, *map(str, args)], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        )
        self.errors = []
        self._lines = queue.Queue()
        self._readers = [
            threading.Thread(target=read, daemon=True) for read in (self._read_output, self._read_errors)
        ]
        for reader in self._readers:
            reader.start()

    def _read_output(self):
        for line in self.process.stdout:
            self._lines.put(line)
        self._lines.put(None)

    def _read_errors(self):
        for line in self.process.stderr:
            self.errors.append(line)

    def until(self, wanted):
        """Return the next line of JSON for which `wanted` holds."""
        deadline_s = time.monotonic() + PATIENCE_S
        while (line := self._lines.get(timeout=PATIENCE_S)) is not None:
            if wanted(record := json.loads(line)):
                return record
            assert time.monotonic() < deadline_s, f"still waiting at {record}: {self.errors[-10:]}"
        self.wait()
        raise AssertionError(f"it ended with status {self.process.returncode}: {''.join(self.errors)}")

    def children(self):
        """Return the process id of each worker, by role."""
        pid = self.process.pid
        pids = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        return {Path(f"/proc/{child}/cmdline").read_text().split("\0")[-2]: int(child) for child in pids}

    def wait(self):
        status = self.process.wait(PATIENCE_S)
        for reader in self._readers:
            reader.join(PATIENCE_S)
        return status

    def stop(self, number=signal.SIGINT):
        self.process.send_signal(number)
        return self.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop(signal.SIGKILL)


@contextmanager
def private_endpoints(extra_toml=""):
    """Yield a configuration file whose sockets are this test's own, and those endpoints."""
    with tempfile.TemporaryDirectory() as folder:
        names = ("iq", "sib19", "truth", "observables", "aid", "fixes")
        endpoints = {name: f"ipc://{folder}/{name}" for name in names}
        config = Path(folder, "config.toml")
        config.write_text(
            f"{extra_toml}\n[endpoints]\n" + "".join(f'{k} = "{v}"\n' for k, v in endpoints.items())
        )
        yield config, endpoints
