"""A loopback server that behaves as OpenAirInterface's gNB does on its rfsimulator, as of 2025.w36."""

import json
import socket
import struct
import tarfile
import threading
from contextlib import suppress
from functools import cache

import numpy as np

HEADER = struct.Struct("<IIQII")
RING = 460_800
SLOTS_AHEAD = 6


class Recording:
    """The first capture of one direction of an access in shared/access, on the gNB's own timestamps."""

    def __init__(self, shared, name, link="downlink"):
        self.facts = json.loads((shared / "access" / f"{name}.json").read_text())
        self.rate_hz = self.facts["sample_rate_hz"]
        self.slot = round(self.rate_hz * 15e-3 / self.facts["scs_khz"])
        with tarfile.open(shared / "access" / self.facts[f"{link}_file"]) as archive:
            files = {member.name[-4:]: archive.extractfile(member).read() for member in archive}
        first, second = json.loads(files["meta"])["captures"]
        self.samples = np.frombuffer(files["data"], "<i2").reshape(-1, 2)[: second["core:sample_start"]]
        delay = self.facts["one_way_delay_samples"]
        self.start = first["core:global_index"] + (delay if link == "uplink" else -delay)

    def __call__(self, timestamp, count):
        block, skip = np.zeros((count, 2), np.int16), timestamp - self.start
        part = self.samples[max(skip, 0) : max(skip + count, 0)]
        block[max(-skip, 0) :][: len(part)] = part
        return block

    def event(self, kind):
        return next(event for event in self.facts["events"] if event["kind"] == kind)

    def timestamp(self, event):
        """Return when the gNB sends the event's slot, or expects it."""
        return self.start + event["slot_sample"]

    def url(self, gnb, **changed):
        facts = self.facts
        given = {"rate": self.rate_hz, "downlink": facts["downlink_center_hz"]}
        given |= {"uplink": facts["uplink_center_hz"]} | changed
        return f"rfsim://127.0.0.1:{gnb.port}?" + "&".join(f"{name}={hz}" for name, hz in given.items())


recording = cache(Recording)


class MockGnb:
    """`downlink(timestamp, count)` gives a slot, or None for a gap. `hear(timestamp, samples)` takes one.

    `header(count, timestamp)` stands for another version. From `last` on it stalls, or `dies`.
    """

    def __init__(self, downlink, start, slot, *, hear=None, header=None, last=2**62, dies=False):
        self._downlink, self._slot, self._hear, self._last, self._dies = downlink, slot, hear, last, dies
        self._header = header or (lambda count, timestamp: HEADER.pack(count, 1, timestamp, 0, 0))
        self.written = self._received = start // slot * slot
        self._ring = np.zeros((RING, 2), np.int16)
        self.complaints = []  # what the real one would warn of
        self._server = socket.create_server(("127.0.0.1", 0))
        self.port = self._server.getsockname()[1]
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._server.close()

    def _serve(self):
        with suppress(OSError, EOFError), self._server.accept()[0] as peer, peer.makefile("rb") as stream:
            peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            peer.sendall(self._header(1, self.written) + b"\xff\x7f\xff\x7f")
            while self.written < self._last:
                read = self.written - SLOTS_AHEAD * self._slot
                while self._received < read + self._slot:
                    self._take_block(stream, read)
                if self._hear:
                    self._hear(read, self._ring[np.arange(read, read + self._slot) % RING])
                if (samples := self._downlink(self.written, self._slot)) is not None:
                    peer.sendall(self._header(self._slot, self.written) + samples.tobytes())
                self.written += self._slot
            while not self._dies and stream.read(65536):
                pass

    def _take_block(self, stream, read):
        if len(header := stream.read(HEADER.size)) < HEADER.size:
            raise EOFError
        count, antennas, timestamp, *_ = HEADER.unpack(header)
        if len(octets := stream.read(4 * count * antennas)) < 4 * count * antennas:
            raise EOFError
        if timestamp < self._received:
            self.complaints.append("data in the past")
            return
        if timestamp + count - read > RING:
            self.complaints.append("the ring overflows")
        samples = np.frombuffer(octets, "<i2").reshape(count, 2)
        gap = np.zeros((timestamp - self._received, 2))
        for first, part in ((self._received, gap), (timestamp, samples)):
            room = RING - first % RING
            self._ring[first % RING :][: len(part)] = part[:room]
            self._ring[: len(part[room:])] = part[room:]
        self._received = timestamp + count
