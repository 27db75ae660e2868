"""GNU Radio's tags as its ZeroMQ sinks and its metadata files hold them: serialised PMTs."""

import struct
from dataclasses import dataclass
from typing import Any

from ntnfix.ntn_core.errors import InputError
from ntnfix.rx.io.settings import MAX_FREQUENCY_HZ
from ntnfix.rx.io.timebase import NS_PER_S

# Limits that bound what a damaged input can cost, each far above any real one.
MAX_DEPTH = 64
MAX_VALUES = 50_000  # in one message

_MAX_RADIO_TIME_S = 1 << 33  # a later time, in nanoseconds, nears the limit of 64 bits
_HEADER = struct.Struct("<HBQQ")  # magic, version, index of the first item, count of tags
_START = _HEADER.pack(0x5FF0, 1, 0, 0)[:3]

# Polymorphic types (PMT) by their first byte. What follows it is big-endian.
_CONSTANTS = {0: True, 1: False, 6: None}
_NUMBERS = {3: ">i", 4: ">d", 11: ">Q", 13: ">q"}
_SYMBOL, _COMPLEX, _PAIR, _VECTOR, _DICT, _ARRAY, _TUPLE = 2, 5, 7, 8, 9, 10, 12
# Bytes per element of a typed array: u8, s8, u16, s16, u32, s32, u64, s64, f32, f64, c32, c64.
_ARRAY_ITEM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


@dataclass(frozen=True, slots=True)
class Tag:
    item: int
    key: object
    value: object


@dataclass(frozen=True, slots=True)
class Tagged:
    first_item: int
    tags: tuple[Tag, ...]
    payload: memoryview


def has_header(message: memoryview) -> bool:
    return len(message) >= _HEADER.size and message[: len(_START)] == _START


def parse(message: memoryview) -> Tagged:
    if not has_header(message):
        raise InputError("a message lacks the header of a sink that passes tags")
    *_, first_item, count = _HEADER.unpack_from(message)
    if count == 0:
        return Tagged(first_item, (), message[_HEADER.size :])
    reader = PmtReader(message[_HEADER.size :])
    tags = []
    for _ in range(count):
        tags.append(Tag(reader.number("<Q"), reader.value(), reader.value()))
        reader.value()  # the block that made the tag
    return Tagged(first_item, tuple(tags), reader.rest)


def dictionary(value: object) -> dict[object, object]:
    """Return a PMT dictionary, which is a linked list of pairs. Any other value gives an empty one."""
    entries: dict[object, object] = {}
    while True:
        match value:
            case ((str(key), entry), rest):
                entries[key], value = entry, rest
            case _:
                return entries


def hertz_in(value: object) -> float | None:
    """Return the value of an `rx_rate` or `rx_freq` tag, if it can be one."""
    return float(value) if isinstance(value, int | float) and 1 <= value <= MAX_FREQUENCY_HZ else None


def time_ns_in(value: object) -> int | None:
    """Return the value of an `rx_time` tag, if it can be one."""
    match value:
        case (int(seconds), float(fraction)) if 0 <= seconds < _MAX_RADIO_TIME_S and abs(fraction) <= 1:
            return seconds * NS_PER_S + round(fraction * NS_PER_S)
    return None


class PmtReader:
    """Reads polymorphic types (PMTs) one after another. `rest` is what has not been read."""

    def __init__(self, data: memoryview) -> None:
        self.rest = data
        self._values = 0

    def take(self, size: int) -> memoryview:
        if size > len(self.rest):
            raise InputError("a message ends inside its tags")
        taken, self.rest = self.rest[:size], self.rest[size:]
        return taken

    def number(self, layout: str) -> Any:
        return struct.unpack(layout, self.take(struct.calcsize(layout)))[0]

    def value(self, depth: int = 0) -> object:
        self._values += 1
        if depth > MAX_DEPTH or self._values > MAX_VALUES:
            raise InputError("a message's tags are too many or nested too deeply")
        kind = self.number("B")
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if kind in _NUMBERS:
            return self.number(_NUMBERS[kind])
        if kind == _SYMBOL:
            return str(self.take(self.number(">H")), "utf-8", "replace")
        if kind == _COMPLEX:
            return complex(self.number(">d"), self.number(">d"))
        if kind in (_PAIR, _DICT):
            return self.value(depth + 1), self.value(depth + 1)
        if kind in (_VECTOR, _TUPLE):
            return tuple(self.value(depth + 1) for _ in range(self.number(">I")))
        if kind == _ARRAY:
            return self._array()
        raise InputError(f"a message's tags hold a value of unknown type {kind}")

    def _array(self) -> memoryview:
        kind, count = self.number("B") & 0x7F, self.number(">I")
        self.take(self.number("B"))  # padding
        if kind >= len(_ARRAY_ITEM_BYTES):
            raise InputError(f"a message's tags hold an array of unknown type {kind}")
        return self.take(count * _ARRAY_ITEM_BYTES[kind])
