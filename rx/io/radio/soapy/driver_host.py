"""The radio's process: `python -m` this module with the descriptors of its socket and of the ring.

A driver that crashes or hangs takes only this process with it, and no other Python thread can keep a read
waiting for the interpreter. It reads one request, and ends when its parent's end of the socket closes.
"""

import os
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import asdict
from typing import Any

import msgpack

from ntnfix.ntn_core.errors import InputError
from ntnfix.rx.io.radio.soapy.library import Device, Library, RadioError
from ntnfix.rx.io.radio.soapy.ring import map_ring
from ntnfix.rx.io.radio.soapy.setup import set_up
from ntnfix.rx.io.radio.soapy.stream_reader import StreamReader
from ntnfix.rx.io.settings import InputSettings
from ntnfix.rx.io.tuning import tuning_for

# How long a driver has to let go of the radio once the parent is gone.
_GRACE_S = 2.0


class _Worker:
    def __init__(self, link: socket.socket, ring_file: int) -> None:
        self._link = link
        self._ring_file = ring_file
        self._start, self._stop = threading.Event(), threading.Event()
        self._reader: StreamReader | None = None

    def serve(self) -> None:
        orders = self._orders()
        request = next(orders, None)
        if request is None:
            return
        threading.Thread(target=self._obey, args=(orders,), daemon=True).start()
        try:
            if request["kind"] == "list":
                self._send("devices", devices=Library().enumerate(request["args"]))
            else:
                self._stream(request["args"], InputSettings.model_validate(request["settings"]))
        except InputError as error:
            self._send("error", text=str(error), may_pass=isinstance(error, RadioError))

    def _send(self, kind: str, **fields: object) -> None:
        with suppress(OSError):
            self._link.sendall(msgpack.packb({"kind": kind, **fields}))

    def _orders(self) -> Iterator[Any]:
        unpacker = msgpack.Unpacker()
        with suppress(OSError):
            while data := self._link.recv(4096):
                unpacker.feed(data)
                yield from unpacker

    def _obey(self, orders: Iterator[Any]) -> None:
        for order in orders:
            if order["kind"] == "start":
                self._start.set()
            elif self._reader is not None:
                self._reader.free.put(order["slot"])
        self._stop.set()
        self._start.set()
        if self._reader is not None:
            self._reader.free.put(None)
        time.sleep(_GRACE_S)
        os._exit(1)

    def _stream(self, args: str, settings: InputSettings) -> None:
        device = Device(Library(), args)
        with ExitStack() as undo:
            undo.callback(device.method("unmake"), device.handle)
            state = set_up(device, settings)
            stream = device.setup_stream(state.sample_format, state.channels, state.stream_args)
            undo.callback(device.method("closeStream"), device.handle, stream)
            ring = map_ring(self._ring_file, state.sample_rate_hz, len(state.channels), state.sample_format)
            mirrored = tuning_for(settings.center_frequency_hz or state.frequency_hz, settings).mirrored
            self._reader = StreamReader(
                device,
                stream,
                state,
                settings.radio,
                ring,
                lambda **slot: self._send("slot", **slot),
                mirrored,
            )
            self._send("ready", state=asdict(state))
            self._start.wait()
            if not self._stop.is_set():
                delay_s = device.activate(stream)
                undo.callback(device.method("deactivateStream"), device.handle, stream, 0, 0)
                self._reader.run(self._stop, delay_s)


if __name__ == "__main__":
    _Worker(socket.socket(fileno=int(sys.argv[1])), int(sys.argv[2])).serve()
