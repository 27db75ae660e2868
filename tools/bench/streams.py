"""What it costs the receiver's own thread to take a live stream in, and to cut it into windows.

Every sample is asked for, as in a search. Tracking asks for a few per cent of them.
"""

import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import closing

import numpy as np
import zmq

from ntnfix.ntn_core.messages.dwells import DWELL, Plan, StreamInfo
from ntnfix.ntn_core.messages.sockets import open_socket
from ntnfix.rx.io.base import Chunk, FrontEnd
from ntnfix.rx.io.radio.gnuradio import GnuRadioStream
from ntnfix.rx.io.radio.senders import Sender
from ntnfix.rx.io.settings import InputSettings
from ntnfix.rx.io.stream import StreamFrontEnd
from ntnfix.tools.bench.result import Result, require

_DURATION_S, _PLAN_S, _CHUNK_S = 2.0, 0.02, 0.01
_GNU_RADIO_MESSAGE_SAMPLES = 4096


class _Repeating:
    """One chunk of 16-bit samples over and over, as the simulator and radios deliver them."""

    def __init__(self, info: StreamInfo) -> None:
        self.info = info
        self._samples = np.ones((round(_CHUNK_S * info.sample_rate_hz), info.channels, 2), np.int16)
        self._position = 0

    def next_chunk(self, timeout_s: float) -> Chunk:
        self._position += len(self._samples)
        return Chunk(self._position - len(self._samples), self._samples)

    def close(self) -> None:
        return


def _cores(front_end: FrontEnd) -> float:
    length, before_s = round(_PLAN_S * front_end.info.sample_rate_hz), time.thread_time()
    for _ in range(round(_DURATION_S / _PLAN_S)):
        while (start := front_end.next_plan_start()) is None:
            front_end.read()
        front_end.submit(Plan(start, start + length, np.array([(start, length, 0, 0, 1, 0, -1, 0)], DWELL)))
        while (batch := front_end.read()) is None:
            pass
        require(batch.samples.shape[1] == length and batch.samples[-1, -1] != 0, "samples were lost")
    return (time.thread_time() - before_s) / _DURATION_S


def _from_gnu_radio(rate_hz: float) -> float:
    message = np.ones(_GNU_RADIO_MESSAGE_SAMPLES, np.complex64).tobytes()
    count = int(_DURATION_S * rate_hz) // _GNU_RADIO_MESSAGE_SAMPLES + 1
    with (
        tempfile.TemporaryDirectory() as folder,
        open_socket(zmq.PUSH, f"ipc://{folder}/iq", bind=True) as socket,
        closing(Sender(f"ipc://{folder}/iq")) as sender,
    ):

        def send() -> None:
            for _ in range(count):
                socket.send(message)

        thread = threading.Thread(target=send, daemon=True)
        thread.start()
        require(sender.is_heard(10.0), "no samples came over ZeroMQ")
        cores = _cores(StreamFrontEnd(GnuRadioStream(sender, InputSettings(sample_rate_hz=rate_hz))))
        thread.join()
    return cores


def run() -> Iterator[Result]:
    for name, rate_hz, channels in (("cut_hybrid", 30.72e6, 4), ("cut_61.44_msps", 61.44e6, 1)):
        front_end = StreamFrontEnd(_Repeating(StreamInfo(rate_hz, channels=channels)))
        yield Result(name, _cores(front_end), "cores")
    yield Result("gnuradio_61.44_msps", _from_gnu_radio(61.44e6), "cores")
