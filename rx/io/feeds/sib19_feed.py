"""SIB19 from outside the receiver: a file, or a modem that publishes it on ZeroMQ."""

import dataclasses
import logging
import re
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice

import numpy as np
import zmq

from ntnfix.ntn_core.constants import SFN_PERIOD_S
from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.files.hex_dump import begins_dump, dumps_in
from ntnfix.ntn_core.files.textfile import (
    Line,
    first_content,
    is_blank_or_remark,
    json_values,
    parse_json,
    quoted,
    read_lines,
    row_error,
)
from ntnfix.ntn_core.files.texttable import MAX_TITLE_ROWS, headed_table
from ntnfix.ntn_core.geometry.orbits import propagate
from ntnfix.ntn_core.messages import wire
from ntnfix.ntn_core.messages.arrivals import ArrivalClock, Inbox
from ntnfix.ntn_core.messages.codec import from_map
from ntnfix.ntn_core.messages.dwells import Batch
from ntnfix.ntn_core.messages.records import Sib19Message
from ntnfix.ntn_core.messages.sockets import Redial, is_endpoint, next_frames, open_socket, warn_now_and_then
from ntnfix.ntn_core.messages.uplink import ModemAdvance
from ntnfix.ntn_core.nr.rrc import sib19, uper
from ntnfix.ntn_core.nr.rrc.syntax.ntn import SIB19
from ntnfix.rx.io.feeds.modem_advance import advance_in
from ntnfix.rx.io.feeds.side_inputs import SideInput

FORMAT_VERSION = 1
# Limits that bound what a damaged input can cost, each far above any real one.
MAX_FILE_MESSAGES = 200_000
MAX_FRAME_BYTES = 64 << 10
MAX_PCI = 1007

_LOG = logging.getLogger(__name__)
_QUEUE_MESSAGES = 256  # design choice: 20 s of messages at the shortest period, 80 ms
_MAX_TURNS = 100  # of the frame number between two messages of a file: more than the longest validity
_SAME_SATELLITE_M = 5e3  # well under the 77 km that a satellite flies in one turn of the frame number
_HEX_KEYS = ("uper", "uperhex", "hex", "sib19")
_HEX_FILLER = re.compile(r"0x|[\s:]", re.IGNORECASE)


def open_sib19(name: str) -> "Sib19File | Sib19Socket":
    return Sib19Socket(name) if is_endpoint(name) else Sib19File(name)


class Sib19File(SideInput):
    """A file's faults are refused at the start, but a SIB19 that was damaged on the air is skipped."""

    def __init__(self, path: str) -> None:
        found: list[Sib19Message] = []
        previous: tuple[float, sib19.Sib19] | None = None
        damage: list[InputError] = []
        for row, message in _file_messages(path):
            try:
                content = sib19.decode(message.uper)
            except InputError as error:
                self.bad_messages += 1
                damage = damage or [row_error(path, row, error)]
                continue
            if message.time_s is None:
                message = dataclasses.replace(message, time_s=_release_s(previous, content))
            found.append(message)
            previous = message.time_s or 0.0, content
            if len(found) > MAX_FILE_MESSAGES:
                raise InputError(f"{path} has more than the limit of {MAX_FILE_MESSAGES} messages")
        if not found:
            raise damage[0] if damage else InputError(f"{path} holds no SIB19")
        if damage:
            _LOG.warning("%s (skipped; %d in all).", damage[0], self.bad_messages)
        self._due = deque(sorted(found, key=lambda message: message.time_s or 0.0))

    def add_to(self, batch: Batch, clock: ArrivalClock) -> Batch:
        return _with_sib19(batch, self.poll(clock.now_s))

    def poll(self, time_s: float) -> list[Sib19Message]:
        """Return the messages that have fallen due by this receiver time."""
        released = []
        while self._due and (self._due[0].time_s or 0.0) <= time_s:
            released.append(self._due.popleft())
        return released

    def close(self) -> None:
        self._due.clear()


class Sib19Socket(SideInput):
    """A modem that publishes each SIB19 as it receives it, and perhaps its timing advance."""

    def __init__(self, endpoint: str) -> None:
        self._endpoint = endpoint
        self._socket = open_socket(zmq.SUB, endpoint, bind=False, queue=_QUEUE_MESSAGES, watched=True)
        self._redial = Redial(self._socket, endpoint)
        self._socket.subscribe(b"")
        self._inbox = Inbox("sib19", self._receive, _QUEUE_MESSAGES)

    def add_to(self, batch: Batch, clock: ArrivalClock) -> Batch:
        messages = [_stamped(message, time_s) for time_s, message in self._inbox.take(clock)]
        if advances := tuple(one for one in messages if isinstance(one, ModemAdvance)):
            batch = dataclasses.replace(
                batch, uplink=dataclasses.replace(batch.uplink, modem_advances=advances)
            )
        return _with_sib19(batch, [one for one in messages if isinstance(one, Sib19Message)])

    def close(self) -> None:
        self._inbox.close()
        self._redial.close()
        self._socket.close()

    def _receive(self, timeout_s: float) -> list[Sib19Message | ModemAdvance]:
        frames = next_frames(self._socket, timeout_s)
        if not frames:
            self._redial.check()
        try:
            # A topic may go before the message, as a frame of its own.
            message = parse_frame(frames[-1].bytes) if frames else None
        except InputError as error:
            self.bad_messages += 1
            warn_now_and_then(self.bad_messages, f"Skipped on {self._endpoint}: {error}")
            return []
        return [] if message is None else [message]


def _with_sib19(batch: Batch, messages: list[Sib19Message]) -> Batch:
    return dataclasses.replace(batch, sib19=(*batch.sib19, *messages)) if messages else batch


def _stamped(message: Sib19Message | ModemAdvance, time_s: float) -> Sib19Message | ModemAdvance:
    """A modem may know the time of reception, but its clock may also be another than the receiver's."""
    if message.time_s is not None and abs(message.time_s - time_s) < SFN_PERIOD_S:
        return message
    return dataclasses.replace(message, time_s=time_s)


def parse_frame(frame: bytes) -> Sib19Message | ModemAdvance | None:
    """Return the SIB19 or the advance in a socket's frame, or None for a message of ours of another kind."""
    if len(frame) > MAX_FRAME_BYTES:
        raise InputError(f"a message of {len(frame)} bytes is over the limit of {MAX_FRAME_BYTES}")
    if (advance := advance_in(frame)) is not None:
        return advance
    try:
        envelope = wire.unpack(frame)
    except InputError:
        message = _foreign_message(frame)
    else:
        if envelope["kind"] != "sib19":
            return None
        message = from_map(Sib19Message, envelope)
    sib19.decode(message.uper)
    return message


def _foreign_message(frame: bytes) -> Sib19Message:
    text = frame.decode("utf-8-sig", "replace").strip().rstrip("\0")
    if re.match(r'\{\s*"', text):
        return _json_message(parse_json(text))
    if begins_dump(text):
        return Sib19Message(next(dumps_in("the hex dump", enumerate(text.splitlines(), 1)), (0, b""))[1])
    with suppress(InputError):
        return Sib19Message(_octets(text))
    return Sib19Message(frame)


def _file_messages(path: str) -> Iterator[tuple[int, Sib19Message]]:
    first, lines = first_content(path, read_lines(path))
    head = list(islice(lines, MAX_TITLE_ROWS))
    lines = chain(head, lines)
    values: Iterator[tuple[int, object]]
    if any(begins_dump(text) for _, text in head):
        values = ((row, octets.hex()) for row, octets in dumps_in(path, lines))
    else:
        values = json_values(path, lines) if first.startswith(("{", "[")) else _text_values(path, lines)
    for row, value in values:
        if isinstance(value, dict) and value.get("kind") in ("sib1", "other"):  # as `ntnfix sib` prints them
            continue
        try:
            yield row, _json_message(value)
        except InputError as error:
            raise row_error(path, row, error) from None


def _text_values(path: str, lines: Iterator[Line]) -> Iterator[tuple[int, object]]:
    """Yield a table's rows as maps; or else hex, one message a line or one in all as a dump wraps it."""
    head = list(islice(lines, sib19.MAX_OCTETS))
    table = headed_table(path, chain(head, lines), lambda keys: not keys.isdisjoint(_HEX_KEYS[:3]))
    if table is None:
        texts = [line for line in head if not is_blank_or_remark(line[1])]
        whole = "".join(text for _, text in texts)
        if not _is_sib19(texts[0][1]) and _is_sib19(whole):
            texts = [(texts[0][0], whole)]
        yield from chain(texts, (line for line in lines if not is_blank_or_remark(line[1])))
        return
    octets, numbers = table.find(*_HEX_KEYS) or 0, {name: table.find(name) for name in ("time_s", "pci")}
    for row, cells in table.rows():
        fields = {
            name: table.number(row, cells, i) for name, i in numbers.items() if i is not None and cells[i]
        }
        yield row, {"uper": cells[octets], **fields}


def _is_sib19(text: str) -> bool:
    try:
        return sib19.decode(_octets(text)).config is not None
    except InputError:
        return False


def _octets(text: str) -> bytes:
    try:
        return bytes.fromhex(_HEX_FILLER.sub("", text.partition("#")[0]))
    except ValueError:
        raise InputError(f"{quoted(text.strip())} is not whole octets in hex") from None


def _json_message(value: object) -> Sib19Message:
    """Take hex, or a map with `time_s` and `pci` if known, and then hex or the fields of SIB19."""
    if isinstance(value, str):
        return Sib19Message(_octets(value))
    if not isinstance(value, dict):
        raise InputError("a SIB19 must be hex, or a JSON object")
    names = {uper.plain_name(key): key for key in value}
    time_s, pci, version = (value.pop(names.get(key), None) for key in ("times", "pci", "formatversion"))
    window_end_s = value.pop("window_end_s", None)
    if version not in (None, FORMAT_VERSION):
        raise InputError(f"format_version is {quoted(version)}, and only {FORMAT_VERSION} can be read")
    if isinstance(pci, str) and pci.isdecimal() and len(pci) < 10:  # as a converter from CSV leaves numbers
        pci = int(pci)
    if pci is not None and (isinstance(pci, bool) or pci not in range(MAX_PCI + 1)):
        raise InputError(f"pci is {quoted(pci)}, and must be a whole number from 0 to {MAX_PCI}")
    content = next((value[names[key]] for key in _HEX_KEYS if key in names), value)
    octets = _octets(content) if isinstance(content, str) else _encoded(content)
    return from_map(
        Sib19Message, {"uper": octets, "pci": pci, "time_s": time_s, "window_end_s": window_end_s}
    )


def _encoded(fields: object) -> bytes:
    """The fields are the standard's, with its integers: those of SIB19, or of its ntn-Config alone."""
    if isinstance(fields, dict) and "ephemerisinfo" in map(uper.plain_name, fields):
        fields = {"ntn-Config-r17": fields}
    octets = uper.encode(SIB19, "SIB19", fields)
    config = sib19.decode(octets).config
    if config is None or config.ephemeris is None:
        raise InputError("this SIB19 has no ephemerisInfo")
    return octets


def _release_s(previous: tuple[float, sib19.Sib19] | None, content: sib19.Sib19) -> float:
    """Space untimed messages as their epochs are spaced; the orbit counts the frame number's turns."""
    if previous is None:
        return 0.0
    last_s, before, after = previous[0], previous[1].config, content.config
    if before is None or after is None or before.epoch is None or after.epoch is None:
        return last_s
    step_s = (after.epoch.seconds - before.epoch.seconds) % SFN_PERIOD_S
    start, end = before.state(), after.state()
    if start is not None and end is not None:
        state = propagate(start, step_s)
        for turns in range(_MAX_TURNS):
            if np.linalg.norm(state[:3] - end[:3]) < _SAME_SATELLITE_M:
                return last_s + step_s + turns * SFN_PERIOD_S
            state = propagate(state, SFN_PERIOD_S)
    return last_s + step_s if step_s < SFN_PERIOD_S / 2 else last_s
