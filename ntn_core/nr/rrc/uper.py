"""The part of ASN.1's unaligned packed encoding rules (ITU-T X.691) that system information needs.

Values are what JSON would hold (X.697): a sequence is a map, a choice a map with one key, an enumeration
its name, and an octet string its hex. Writing accepts names in any case, with or without the release suffix.
"""

import difflib
import re
from collections.abc import Callable, Collection
from functools import lru_cache
from typing import Any, Protocol

from ntnfix.ntn_core.errors import InputError

_LONG_LENGTH = 128  # from here a length takes two octets
_FRAGMENTED_LENGTH = 16384


class BitReader:
    def __init__(self, octets: bytes) -> None:
        self._bits = int.from_bytes(octets)
        self._left = 8 * len(octets)

    def take(self, width: int) -> int:
        self._left -= width
        if self._left < 0:
            raise InputError("it ends too soon")
        return (self._bits >> self._left) & ((1 << width) - 1)

    def take_octets(self) -> bytes:
        """Read a length and that many octets (11.9): an octet string, or a value in an open type."""
        if not self.take(1):
            count = self.take(7)
        elif not self.take(1):
            count = self.take(14)
        else:
            raise InputError(f"it claims a part of {_FRAGMENTED_LENGTH} octets or more")
        return self.take(8 * count).to_bytes(count)

    def take_small(self) -> int:
        """Read a normally small number (11.6): the count or index of extensions."""
        if self.take(1):
            raise InputError("it claims more than 64 extensions")
        return self.take(6)

    def only_padding_left(self) -> bool:
        return self._bits & ((1 << self._left) - 1) == 0


class BitWriter:
    def __init__(self) -> None:
        self._bits = 0
        self._count = 0

    def put(self, value: int, width: int) -> None:
        self._bits = (self._bits << width) | value
        self._count += width

    def put_octets(self, octets: bytes) -> None:
        count = len(octets)
        if count >= _FRAGMENTED_LENGTH:
            raise InputError(f"a part has {_FRAGMENTED_LENGTH} octets or more")
        if count < _LONG_LENGTH:
            self.put(count, 8)
        else:
            self.put(0x8000 | count, 16)
        self.put(int.from_bytes(octets), 8 * count)

    def put_small(self, value: int) -> None:
        self.put(value, 7)

    def octets(self) -> bytes:
        padding = -self._count % 8
        return (self._bits << padding).to_bytes((self._count + padding) // 8)


class Type(Protocol):
    """`name` is the field's, for messages."""

    def read(self, bits: BitReader, name: str) -> Any: ...

    def write(self, bits: BitWriter, name: str, value: Any) -> None: ...


def encode(kind: Type, name: str, value: Any) -> bytes:
    bits = BitWriter()
    kind.write(bits, name, value)
    return bits.octets()


def decode(kind: Type, name: str, octets: bytes) -> Any:
    bits = BitReader(octets)
    value = kind.read(bits, name)
    if not bits.only_padding_left():
        raise InputError("data follows its end")
    return value


class Integer:
    def __init__(self, lowest: int, highest: int) -> None:
        self._lowest, self._highest = lowest, highest
        self._width = (highest - lowest).bit_length()

    def read(self, bits: BitReader, name: str) -> int:
        value = self._lowest + bits.take(self._width)
        if value > self._highest:
            raise InputError(f"{name} is {value}, above its limit of {self._highest}")
        return value

    def write(self, bits: BitWriter, name: str, value: Any) -> None:
        if type(value) is float and value.is_integer():
            value = int(value)
        if type(value) is not int or not self._lowest <= value <= self._highest:
            raise InputError(f"{name} must be a whole number from {self._lowest} to {self._highest}")
        bits.put(value - self._lowest, self._width)


class Enumerated:
    def __init__(self, *names: str) -> None:
        self._names = names
        self._index = Integer(0, len(names) - 1)

    def read(self, bits: BitReader, name: str) -> str:
        return self._names[self._index.read(bits, name)]

    def write(self, bits: BitWriter, name: str, value: Any) -> None:
        if value not in self._names and isinstance(value, str):
            value = value.strip().lower()
        if value not in self._names:
            raise InputError(f"{name} must be one of {', '.join(self._names)}")
        self._index.write(bits, name, self._names.index(value))


class OctetString:
    def read(self, bits: BitReader, name: str) -> str:
        return bits.take_octets().hex()

    def write(self, bits: BitWriter, name: str, value: Any) -> None:
        try:
            octets = bytes.fromhex(value)
        except (TypeError, ValueError):
            raise InputError(f"{name} must be octets in hex") from None
        bits.put_octets(octets)


class SequenceOf:
    def __init__(self, item: Type, fewest: int, most: int) -> None:
        self._item = item
        self._count = Integer(fewest, most)

    def read(self, bits: BitReader, name: str) -> list[Any]:
        return [self._item.read(bits, name) for _ in range(self._count.read(bits, name))]

    def write(self, bits: BitWriter, name: str, value: Any) -> None:
        if not isinstance(value, list):
            raise InputError(f"{name} must be a list")
        self._count.write(bits, f"the length of {name}", len(value))
        for item in value:
            self._item.write(bits, name, item)


class Choice:
    def __init__(self, alternatives: dict[str, Type]) -> None:
        self._alternatives = alternatives
        self._names = Enumerated(*alternatives)

    def read(self, bits: BitReader, name: str) -> dict[str, Any]:
        chosen = self._names.read(bits, name)
        return {chosen: self._alternatives[chosen].read(bits, chosen)}

    def write(self, bits: BitWriter, name: str, value: Any) -> None:
        if isinstance(value, list) and len(value) == 2 and isinstance(value[0], str):
            value = {value[0]: value[1]}  # as Python's ASN.1 libraries hold a choice
        fields = _by_standard_name(value, name, self._alternatives)
        if len(fields) != 1:
            raise InputError(f"{name} must hold exactly one of {', '.join(self._alternatives)}")
        ((chosen, inner),) = fields.items()
        self._names.write(bits, name, chosen)
        self._alternatives[chosen].write(bits, chosen, inner)


class Sequence:
    """`groups` are the extension groups that we know, or None for a type that cannot be extended.

    Later groups are skipped when reading, and the fields named in `ignored` when writing.
    """

    def __init__(
        self,
        fields: dict[str, Type],
        optional: Collection[str] = (),
        groups: "tuple[Sequence, ...] | None" = None,
        ignored: Collection[str] = (),
    ) -> None:
        self._fields, self._groups = fields, groups
        self._optional = [name for name in fields if name in optional]
        flags = {name: 1 << place for place, name in enumerate(reversed(self._optional))}
        self._readers: list[tuple[str, int, Callable[[BitReader, str], Any]]] = [
            (name, flags.get(name, 0), kind.read) for name, kind in fields.items()
        ]
        self._names = {*fields, *ignored, *(name for group in groups or () for name in group._fields)}

    def read(self, bits: BitReader, name: str) -> dict[str, Any]:
        extended = self._groups is not None and bits.take(1)
        present = bits.take(len(self._optional)) if self._optional else 0
        value = {
            field: read(bits, field) for field, flag, read in self._readers if not flag or present & flag
        }
        if extended:
            groups = self._groups or ()
            for index in [index for index in range(bits.take_small() + 1) if bits.take(1)]:
                octets = bits.take_octets()
                if index < len(groups):
                    value |= decode(groups[index], name, octets)
        return value

    def write(self, bits: BitWriter, name: str, value: Any) -> None:
        fields = _by_standard_name(value, name, self._names)
        additions = [
            (group, {key: fields[key] for key in group._fields if key in fields})
            for group in self._groups or ()
        ]
        extended = any(addition for _, addition in additions)
        if self._groups is not None:
            bits.put(extended, 1)
        for field in self._optional:
            bits.put(field in fields, 1)
        for field, kind in self._fields.items():
            if field in fields:
                kind.write(bits, field, fields[field])
            elif field not in self._optional:
                raise InputError(f"{name} lacks {field}")
        if extended:
            bits.put_small(len(additions) - 1)
            for _, addition in additions:
                bits.put(bool(addition), 1)
            for group, addition in additions:
                if addition:
                    bits.put_octets(encode(group, name, addition))


def plain_name(name: str) -> str:
    """Return a field's name without case, punctuation or release suffix."""
    return _plain_name(name[:100])


@lru_cache(maxsize=512)
def _plain_name(name: str) -> str:
    return re.sub(r"[-_](r\d\d|v\d{4})$|[-_]", "", name.lower())


def _by_standard_name(value: Any, name: str, known: Collection[str]) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{name} must be a map of fields")
    fields = {}
    for key, item in value.items():
        if key not in known:
            spellings = {plain_name(field): field for field in sorted(known)}
            if plain_name(key) not in spellings:
                nearest = difflib.get_close_matches(plain_name(key), spellings, n=1)
                hint = f"; did you mean {spellings[nearest[0]]}?" if nearest else ""
                raise InputError(f"{name} has no field {key[:40]!r}{hint}")
            key = spellings[plain_name(key)]
        if item is not None:
            fields[key] = item
    return fields
