"""BCCH-DL-SCH messages: SIB1, or a SystemInformation message of other SIBs (TS 38.331, 6.2.1 and 6.2.2).

Fields have the standard's names and JSON's types. Whatever follows a message is padding, or belongs to a
later release, and is ignored.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.nr.rrc import uper
from ntnfix.ntn_core.nr.rrc.syntax import cell_access, notices, ntn, reselection

MAX_OCTETS = 2048  # the standard allows a system information message 372
_MOST_SIBS = 32

Fields = dict[str, Any]

# The alternatives of sib-TypeAndInfo. The first eight carry no length, so only their whole syntax finds
# what follows them. The later ones do, and are kept as octets unless they are SIB19.
_ROOT = {
    "sib2": reselection.SIB2,
    "sib3": reselection.SIB3,
    "sib4": reselection.SIB4,
    "sib5": reselection.SIB5,
    "sib6": notices.SIB6,
    "sib7": notices.SIB7,
    "sib8": notices.SIB8,
    "sib9": notices.SIB9,
}
_ROOT_NAMES = tuple(_ROOT)
_ADDED_NAMES = (*(f"sib{number}" for number in range(10, 26)), "sib17bis")


@dataclass(frozen=True, slots=True)
class Message:
    """`sibs` maps names such as "sib1" or "sib19" to fields. A SIB that is only recognised has `octets`."""

    sibs: dict[str, Fields]

    @property
    def kind(self) -> Literal["sib1", "sib19", "other"]:
        return "sib1" if "sib1" in self.sibs else "sib19" if "sib19" in self.sibs else "other"

    @property
    def fields(self) -> Fields:
        """Those of SIB1, of SIB19 or of the only SIB; else all of `sibs`."""
        if self.kind != "other":
            return self.sibs[self.kind]
        return next(iter(self.sibs.values())) if len(self.sibs) == 1 else self.sibs


def decode(octets: bytes) -> Message:
    try:
        return Message(dict(_sibs(octets)))
    except InputError as error:
        raise InputError(f"no valid system information: {error}") from None


def find(octets: bytes, wanted: str) -> Fields:
    """Return one SIB of a message, without reading those after it."""
    others = []
    for name, fields in _sibs(octets):
        if name == wanted:
            return fields
        others.append(name.upper())
    raise InputError(f"it holds {', '.join(others)} and no {wanted.upper()}")


def _sibs(octets: bytes) -> Iterator[tuple[str, Fields]]:
    if len(octets) > MAX_OCTETS:
        raise InputError(f"it has more than {MAX_OCTETS} octets")
    bits = uper.BitReader(octets)
    if bits.take(1):
        raise InputError("it is a class of message that Release 18 does not define")
    if bits.take(1):
        yield "sib1", cell_access.SIB1.read(bits, "SIB1")
    elif bits.take(1):
        yield "future" if bits.take(1) else "posSIB", {"octets": octets.hex()}
    else:
        bits.take(2)  # whether extensions follow the list
        for _ in range(bits.take(5) + 1):
            yield _next_sib(bits)


def _next_sib(bits: uper.BitReader) -> tuple[str, Fields]:
    if not bits.take(1):
        name = _ROOT_NAMES[bits.take(3)]
        return name, _ROOT[name].read(bits, name.upper())
    index, octets = bits.take_small(), bits.take_octets()
    name = _ADDED_NAMES[index] if index < len(_ADDED_NAMES) else f"extension-{index}"
    return name, uper.decode(ntn.SIB19, "SIB19", octets) if name == "sib19" else {"octets": octets.hex()}


def encode(sibs: dict[str, Fields]) -> bytes:
    """Return the message that carries SIB1 alone, or these other SIBs in their order."""
    bits = uper.BitWriter()
    if list(sibs) == ["sib1"]:
        bits.put(0b01, 2)
        cell_access.SIB1.write(bits, "SIB1", sibs["sib1"])
        return bits.octets()
    bits.put(0, 3 + 2)  # three first choices, and no extensions
    uper.Integer(1, _MOST_SIBS).write(bits, "the number of SIBs", len(sibs))
    for name, fields in sibs.items():
        if name in _ROOT:
            bits.put(_ROOT_NAMES.index(name), 1 + 3)
            _ROOT[name].write(bits, name.upper(), fields)
        elif name in _ADDED_NAMES:
            bits.put(1, 1)
            bits.put_small(_ADDED_NAMES.index(name))
            content = (
                uper.encode(ntn.SIB19, "SIB19", fields).hex() if name == "sib19" else fields.get("octets")
            )
            uper.OctetString().write(bits, name.upper(), content)
        else:
            raise InputError(f"a SystemInformation message cannot hold {name}")
    return bits.octets()
