"""Starts the radio's process, talks to it and ends it.

It is one `Popen`, since `multiprocessing` cannot give a child its own process group and standard output.
"""

import os
import select
import socket
import subprocess
import sys
from contextlib import suppress
from typing import Any

import msgpack

from ntnfix.ntn_core.errors import InputError
from ntnfix.rx.io.radio.soapy import ring
from ntnfix.rx.io.radio.soapy.library import RadioError

# Some radios load their firmware when they are opened.
OPEN_TIMEOUT_S = 120.0
_EXIT_TIMEOUT_S = 4.0  # twice the time that the radio's process gives its driver to let go
_STDERR = 2


class RadioProcess:
    def __init__(self) -> None:
        self.ring_file = ring.new_file()
        self._link, theirs = socket.socketpair()
        self._unpacker = msgpack.Unpacker()
        with theirs:
            files = (theirs.fileno(), self.ring_file)
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "ntnfix.rx.io.radio.soapy.driver_host", *map(str, files)],
                pass_fds=files,
                stdin=subprocess.DEVNULL,
                stdout=_STDERR,  # drivers print, and our standard output may be JSON Lines
                process_group=0,  # Ctrl-C is for the parent, which then lets the radio close in order
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            )

    def send(self, kind: str, **fields: object) -> None:
        with suppress(OSError):  # its last words are still to be read
            self._link.sendall(msgpack.packb({"kind": kind, **fields}))

    def receive(self, timeout_s: float) -> dict[str, Any] | None:
        """Return its next message, or None if none comes in time. Raises RadioError if it has failed."""
        while (message := next(self._unpacker, None)) is None:
            if not select.select([self._link], [], [], timeout_s)[0]:
                return None
            try:
                data = self._link.recv(1 << 16)
            except ConnectionError:
                data = b""
            if not data:
                raise RadioError(f"the radio's driver crashed (status {self._wait()})")
            self._unpacker.feed(data)
        if message["kind"] == "error":
            raise (RadioError if message["may_pass"] else InputError)(message["text"])
        return message

    def ask(self, kind: str, **fields: object) -> dict[str, Any]:
        self.send(kind, **fields)
        answer = self.receive(OPEN_TIMEOUT_S)
        if answer is None:
            raise RadioError(f"the radio's driver did not answer within {OPEN_TIMEOUT_S:g} s")
        return answer

    def close(self) -> None:
        if self._link.fileno() >= 0:
            self._link.close()
            os.close(self.ring_file)
            self._wait()

    def _wait(self) -> int:
        try:
            return self.process.wait(_EXIT_TIMEOUT_S)
        except subprocess.TimeoutExpired:
            self.process.kill()
            return self.process.wait()
