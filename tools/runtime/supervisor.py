"""Starts the source, the receiver and the navigator as processes, and stops them together.

`multiprocessing` cannot start a worker in its own session, without the user's folder on its path, or with its
output in a pipe. So each is one `Popen`.
"""

import json
import logging
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import fields, is_dataclass
from typing import Any

from pydantic_core import to_jsonable_python

from ntnfix.ntn_core.kernels.progress import report_progress
from ntnfix.tools.runtime.compile_bar import WORKER_PREFIX
from ntnfix.tools.runtime.exits import BAD_INPUT, DONE, FAILED

_LOG = logging.getLogger(__name__)
_NAMES = {"source": "source", "rx": "receiver", "nav": "navigator"}
_GRACE_S = 4.0
_HASTY_GRACE_S = 1.0  # the outputs wait meanwhile, and must withdraw the position in time


def _plain(value: Any) -> Any:
    """Each table dumps itself: pydantic before 2.14 cannot do so from outside if it is built lazily."""
    if hasattr(value, "model_dump"):
        return value.model_dump(mode="json")
    if is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in fields(value)}
    return to_jsonable_python(value)


class Supervisor:
    """Its workers load at once, and then wait for their jobs."""

    def __init__(self, roles: Iterable[str]) -> None:
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        self._relays: list[threading.Thread] = []
        self._assigned: set[str] = set()
        self._last_line = ""
        self._last_speaker: object = None
        self.spoke_s = 0.0  # when a worker last printed a line
        self._progress: dict[int, list[int]] = {}
        self._relaying = threading.Lock()
        for role in roles:
            self._start(role)

    def _start(self, role: str) -> None:
        """Start a worker in its own session, so that Ctrl-C reaches only us. -P hides the user's folder."""
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "ntnfix.tools.runtime.worker", role],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            start_new_session=True,
            bufsize=0,
        )
        self._processes[role] = process
        self._relays.append(threading.Thread(target=self._relay, args=(process,), daemon=True))
        self._relays[-1].start()

    def start_again(self) -> None:
        """Replace every worker with a new one, which waits for its job."""
        self.close(_HASTY_GRACE_S)
        self._relays.clear()
        self._assigned.clear()
        self._progress.clear()
        for role, ended in self._processes.items():
            assert ended.stdin is not None
            ended.stdin.close()
            self._start(role)

    def assign(self, role: str, job: Any) -> None:
        self._assigned.add(role)
        pipe = self._processes[role].stdin
        assert pipe is not None
        with suppress(BrokenPipeError):  # `failure` reports a worker that has died already
            pipe.write(json.dumps(job, default=_plain).encode() + b"\n")

    def _relay(self, process: subprocess.Popen[bytes]) -> None:
        assert process.stdout is not None
        for line in process.stdout:
            text = line.decode(errors="replace").rstrip()
            with self._relaying:
                if text.startswith(WORKER_PREFIX):
                    self._progress[process.pid] = [int(word) for word in text.split()[1:]]
                    compiled, defined, busy = map(sum, zip(*self._progress.values(), strict=True))
                    report_progress(compiled, defined, busy > 0)
                elif text != self._last_line or process is self._last_speaker:
                    _LOG.info("%s", text)  # but only once if each of them says that it is compiling
                    self._last_line, self._last_speaker, self.spoke_s = text, process, time.monotonic()

    def failure(self) -> int | None:
        """Return the exit status that the whole run should have, if a process has failed."""
        for role, process in self._processes.items():
            status = process.poll()
            if status == BAD_INPUT:  # it has said why
                return BAD_INPUT
            if status not in (None, DONE):
                how = (
                    f"was killed ({signal.strsignal(-status)})"
                    if status < 0
                    else f"ended with status {status}"
                )
                _LOG.error("ntnfix: the %s %s, so the others are stopped", _NAMES[role], how)
                return FAILED
        return None

    def wait(self) -> int | None:
        """Give the processes a moment to close their files, and return any `failure`."""
        for process in self._processes.values():
            with suppress(subprocess.TimeoutExpired):
                process.wait(_GRACE_S)
        return self.failure()

    def close(self, grace_s: float = _GRACE_S) -> None:
        # A second Ctrl-C must not cut the clean-up short.
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        for role, process in self._processes.items():
            # One without a job has nothing to close, and an interrupted import may print a traceback.
            process.send_signal(signal.SIGTERM if role in self._assigned else signal.SIGKILL)
        deadline_s = time.monotonic() + grace_s
        for process in self._processes.values():
            try:
                process.wait(max(0.0, deadline_s - time.monotonic()))
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
        for relay in self._relays:
            relay.join(grace_s)
        signal.signal(signal.SIGINT, handler)
