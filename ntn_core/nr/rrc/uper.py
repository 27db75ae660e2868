"""The part of ASN.1's unaligned packed encoding rules (ITU-T X.691) that system information needs.

Values are what JSON would hold (X.697): a sequence is a map, a choice a map with one key, an enumeration
its name, and an octet or bit string its hex. Writing accepts names in any case, with or without the release
suffix. As in ASN.1, `...` marks where a type may be extended.

Loading pycrate instead would cost every process 0.45 s and 41 MB.
"""

import difflib
import re
from collections.abc import Callable, Collection
from functools import lru_cache
from types import EllipsisType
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
    return bits.octets() or bytes(1)  # 11.1.3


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
    """`names` are separated by spaces. A value of a later release reads as "extension-N"."""

    def __init__(self, names: str) -> None:
        root, marker, added = names.partition("...")
        self._root, self._added, self._extensible = root.split(), added.split(), bool(marker)
        self._index = Integer(0, len(self._root) - 1)

    def read(self, bits: BitReader, name: str) -> str:
        if self._extensible and bits.take(1):
            index = bits.take_small()
            return self._added[index] if index < len(self._added) else f"extension-{index}"
        return self._root[self._index.read(bits, name)]

    def write(self, bits: BitWriter, name: str, value: Any) -> None:
        known = self._root + self._added
        if value not in known and isinstance(value, str):
            value = value.strip().lower()
        if value not in known:
            raise InputError(f"{name} must be one of {', '.join(known)}")
        if self._extensible:
            bits.put(value in self._added, 1)
        if value in self._added:
            bits.put_small(self._added.index(value))
        else:
            self._index.write(bits, name, self._root.index(value))


class Null:
    def read(self, bits: BitReader, name: str) -> None:
        return None

    def write(self, bits: BitWriter, name: str, value: Any) -> None:
        if value is not None:
            raise InputError(f"{name} must be null")


class Boolean:
    def read(self, bits: BitReader, name: str) -> bool:
        return bool(bits.take(1))

    def write(self, bits: BitWriter, name: str, value: Any) -> None:
        if not isinstance(value, bool):
            raise InputError(f"{name} must be true or false")
        bits.put(value, 1)


class BitString:
    """A fixed number of bits, or of octets. Its hex has the first bit first, and is filled up with zeros."""

    def __init__(self, width: int) -> None:
        self._width, self._filler = width, -width % 8

    def read(self, bits: BitReader, name: str) -> str:
        return (bits.take(self._width) << self._filler).to_bytes((self._width + 7) // 8).hex()

    def write(self, bits: BitWriter, name: str, value: Any) -> None:
        octets = _from_hex(value, name)
        if 8 * len(octets) != self._width + self._filler:
            raise InputError(f"{name} must hold {self._width} bits")
        bits.put(int.from_bytes(octets) >> self._filler, self._width)


class VariableBitString:
    def __init__(self, fewest: int, most: int) -> None:
        self._length = Integer(fewest, most)

    def read(self, bits: BitReader, name: str) -> dict[str, Any]:
        length = self._length.read(bits, name)
        return {"value": BitString(length).read(bits, name), "length": length}

    def write(self, bits: BitWriter, name: str, value: Any) -> None:
        parts = _by_standard_name(value, name, ("value", "length"))
        self._length.write(bits, f"the length of {name}", parts.get("length"))
        BitString(int(parts["length"])).write(bits, name, parts.get("value"))


class OctetString:
    def read(self, bits: BitReader, name: str) -> str:
        return bits.take_octets().hex()

    def write(self, bits: BitWriter, name: str, value: Any) -> None:
        bits.put_octets(_from_hex(value, name))


def _from_hex(value: Any, name: str) -> bytes:
    try:
        return bytes.fromhex(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be octets in hex") from None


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
        self._names = Enumerated(" ".join(alternatives))

    def read(self, bits: BitReader, name: str) -> dict[str, Any]:
        chosen = self._names.read(bits, name)
        return {chosen: self._alternatives[chosen].read(bits, chosen)}

    def write(self, bits: BitWriter, name: str, value: Any) -> None:
        if isinstance(value, list) and len(value) == 2 and isinstance(value[0], str):
            value = {value[0]: value[1]}  # as Python's ASN.1 libraries hold a choice
        nulls = isinstance(value, dict) and len(value) == 1
        fields = _by_standard_name(value, name, self._alternatives, keep_nulls=nulls)
        if len(fields) != 1:
            raise InputError(f"{name} must hold exactly one of {', '.join(self._alternatives)}")
        ((chosen, inner),) = fields.items()
        self._names.write(bits, name, chosen)
        self._alternatives[chosen].write(bits, chosen, inner)


class Sequence:
    """A name that ends in "?" is optional. After `...` come the extension groups that we know.

    The groups of later releases are skipped when reading.
    """

    def __init__(
        self, root: dict[str, Type], marker: EllipsisType | None = None, *groups: dict[str, Type]
    ) -> None:
        self._fields = {name.removesuffix("?"): kind for name, kind in root.items()}
        self._optional = [name[:-1] for name in root if name.endswith("?")]
        self._groups: list[Sequence] | None = [Sequence(group) for group in groups] if marker else None
        flags = {name: 1 << place for place, name in enumerate(reversed(self._optional))}
        self._readers: list[tuple[str, int, Callable[[BitReader, str], Any]]] = [
            (name, flags.get(name, 0), kind.read) for name, kind in self._fields.items()
        ]
        self._names = {*self._fields, *(name.removesuffix("?") for group in groups for name in group)}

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
        while additions and not additions[-1][1]:
            additions.pop()  # as the earliest release that holds these fields would write them
        if self._groups is not None:
            bits.put(bool(additions), 1)
        for field in self._optional:
            bits.put(field in fields, 1)
        for field, kind in self._fields.items():
            if field in fields:
                kind.write(bits, field, fields[field])
            elif field not in self._optional:
                raise InputError(f"{name} lacks {field}")
        if additions:
            bits.put_small(len(additions) - 1)
            for _, addition in additions:
                bits.put(bool(addition), 1)
            for group, addition in additions:
                if addition:
                    bits.put_octets(encode(group, name, addition))


def present(fields: dict[str, Any]) -> dict[str, Any]:
    """Return the fields that have a value."""
    return {name: value for name, value in fields.items() if value is not None}


def plain_name(name: str) -> str:
    """Return a field's name without case, punctuation or release suffix."""
    return _plain_name(name[:100])


@lru_cache(maxsize=512)
def _plain_name(name: str) -> str:
    return re.sub(r"[-_](r\d\d|v\d{4})$|[-_]", "", name.lower())


def _by_standard_name(
    value: Any, name: str, known: Collection[str], keep_nulls: bool = False
) -> dict[str, Any]:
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
        if item is not None or keep_nulls:
            fields[key] = item
    return fields
