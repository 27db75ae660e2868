"""Feeds the SoapySDR test module with the simulator's signal, and answers as its phased array's driver.

It plays only as far as the receiver has planned, so nothing depends on the host keeping real time.
"""

import fcntl
import os
import threading
from contextlib import suppress
from dataclasses import asdict

import numpy as np
import zmq

from ntnfix.ntn_core.messages.dwells import DWELL
from ntnfix.ntn_core.messages.records import Sib19Message, Truth
from ntnfix.sim_source.simulator import Simulator
from tests.support.radio import DRIVER, FIRST_TIME_NS

STEP_S = 0.01


class Player:
    def __init__(self, settings, folder):
        self.simulator = Simulator(settings)
        self.truths = {}
        self.input = f"soapy:{DRIVER},feed={folder}/feed"
        self.array_address, self.modem_address = f"ipc://{folder}/array", f"ipc://{folder}/modem"
        self._feed = folder / "feed"
        self._rate_hz = settings.sample_rate_hz
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run)
        os.mkfifo(self._feed)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        os.close(os.open(self._feed, os.O_RDONLY | os.O_NONBLOCK))  # in case no radio ever opened it
        self._thread.join()

    def _run(self):
        with (
            zmq.Context() as context,
            context.socket(zmq.REP) as array,
            context.socket(zmq.PUB) as modem,
            suppress(BrokenPipeError),
        ):
            array.linger = modem.linger = 0
            array.bind(self.array_address)
            modem.bind(self.modem_address)
            with self._feed.open("wb") as feed:
                fcntl.fcntl(feed, fcntl.F_SETPIPE_SZ, 1 << 20)
                self._play(feed, array, modem)

    def _play(self, feed, array, modem):
        step = round(STEP_S * self._rate_hz)
        position, planned_end, dwells = 0, 0 if self.simulator.info.array else 2**62, np.empty(0, DWELL)
        while not self._stop.is_set():
            if array.poll(0 if position < planned_end else 50):
                message = array.recv_json()
                array.send_json({"version": 1, "lead_s": 0.0, **asdict(self.simulator.info.array)})
                if message["kind"] == "hello":
                    planned_end = step  # the receiver plans once it has heard the radio
                else:
                    dwells = np.concatenate([dwells, self._dwells(message)])
                    planned_end = self._sample(message["time_ns"]) + message["end"] - message["start"]
            elif position < planned_end:
                end = min(position + step, planned_end)
                dwells = dwells[dwells["start"] + dwells["length"] > position]
                feed.write(self.simulator.stream(position, end - position, dwells[dwells["start"] < end]))
                feed.flush()
                position = end
                for record in self.simulator.advance(position):
                    if isinstance(record, Truth):
                        self.truths[record.time_s] = record
                    elif isinstance(record, Sib19Message):
                        modem.send(record.uper.hex().encode())

    def _sample(self, time_ns):
        """A real array knows the radio's clock, and nothing of the receiver's counter."""
        return round((time_ns - FIRST_TIME_NS) * self._rate_hz / 1e9)

    def _dwells(self, plan):
        rows = [
            (self._sample(d["time_ns"]), d["length"], d["u"], d["v"], d["aperture"], 0, -1, 0)
            for d in plan["dwells"]
        ]
        return np.array(rows, DWELL)
