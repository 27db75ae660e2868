"""The PDUs of DL-SCH and UL-SCH: subheaders, control elements and padding (TS 38.321, 6.1 and 6.2.1)."""

from collections.abc import Iterator
from dataclasses import dataclass

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.nr.mac.response import MAX_COMMAND_STEPS

Sdu = tuple[int, bytes]  # a logical channel's identity (LCID), and its octets

CCCH = 0  # the downlink's logical channel of RRCSetup and RRCReject
_LAST_CHANNEL = 32
_TWO_OCTET_ELCID, _ONE_OCTET_ELCID, _PADDING = 33, 34, 63
_ADVANCE_COMMAND, _CONTENTION_IDENTITY = 61, 62  # downlink
_CCCH_48, _C_RNTI, _SHORT_BSR = 52, 58, 61  # uplink
_UPLINK_CCCHS = (0, 35, 36, _CCCH_48)
_LONG_LENGTH = 0x40  # a subheader's F field
_ELCID_BASE = 64  # an extended LCID's index, less its codepoint

# The elements of a fixed size have no length field. These are their octets, by LCID (Tables 6.2.1-1 and -2),
# and by the index of an extended LCID (Table 6.2.1-1b), leaving out those for relays and positioning.
_DOWNLINK_SIZES = {47: 2, 48: 2, 49: 3, 51: 2, 52: 2, 56: 1, 57: 4, 58: 1, 59: 0, 60: 0, 61: 1, 62: 6,
                   294: 1, 311: 3, 315: 1, 316: 2}  # fmt: skip
_UPLINK_SIZES = {0: 8, 35: 6, 36: 8, 44: 2, 48: 4, 49: 1, 52: 6, 53: 2, 55: 0, 57: 2, 58: 2, 59: 1, 61: 1}


@dataclass(frozen=True, slots=True)
class DownlinkPdu:
    contention_identity: bytes | None = None  # the first six octets of the CCCH message that has won
    advance_steps: int | None = None  # a timing advance command, from −31 to 32; positive means earlier
    sdus: tuple[Sdu, ...] = ()


@dataclass(frozen=True, slots=True)
class UplinkPdu:
    ccch: bytes | None = None
    c_rnti: int | None = None
    buffer_index: int | None = None  # a short BSR's row of Table 6.1.3.1-1; 0 means empty
    sdus: tuple[Sdu, ...] = ()


def encode_downlink(pdu: DownlinkPdu, size_bytes: int | None = None) -> bytes:
    """Return a block of this size, or the shortest one. Control elements come first."""
    parts = []
    if pdu.contention_identity is not None:
        parts.append(_fixed(_CONTENTION_IDENTITY, pdu.contention_identity, _DOWNLINK_SIZES))
    if pdu.advance_steps is not None:
        if not -MAX_COMMAND_STEPS <= pdu.advance_steps <= MAX_COMMAND_STEPS + 1:
            raise ValueError(f"no timing advance command has {pdu.advance_steps} steps")
        parts.append(bytes([_ADVANCE_COMMAND, pdu.advance_steps + MAX_COMMAND_STEPS]))
    return _padded([*parts, *map(_with_length, pdu.sdus)], size_bytes)


def encode_uplink(pdu: UplinkPdu, size_bytes: int | None = None) -> bytes:
    """Return a block of this size, or the shortest one. Control elements come last."""
    parts = (
        [] if pdu.ccch is None else [_fixed(0 if len(pdu.ccch) == 8 else _CCCH_48, pdu.ccch, _UPLINK_SIZES)]
    )
    parts += map(_with_length, pdu.sdus)
    if pdu.c_rnti is not None:
        parts.append(bytes([_C_RNTI]) + pdu.c_rnti.to_bytes(2))
    if pdu.buffer_index is not None:
        parts.append(bytes([_SHORT_BSR, pdu.buffer_index]))
    return _padded(parts, size_bytes)


def decode_downlink(block: bytes) -> DownlinkPdu:
    """Other control elements are skipped. Raises InputError if it is cut short."""
    parts = list(_split(block, _DOWNLINK_SIZES))
    found = dict(parts)
    command = found.get(_ADVANCE_COMMAND)
    return DownlinkPdu(
        found.get(_CONTENTION_IDENTITY),
        None if command is None else (command[0] & 0x3F) - MAX_COMMAND_STEPS,
        tuple(part for part in parts if part[0] <= _LAST_CHANNEL),
    )


def decode_uplink(block: bytes) -> UplinkPdu:
    parts = list(_split(block, _UPLINK_SIZES))
    found = dict(parts)
    return UplinkPdu(
        next((found[lcid] for lcid in _UPLINK_CCCHS if lcid in found), None),
        int.from_bytes(found[_C_RNTI]) if _C_RNTI in found else None,
        found[_SHORT_BSR][0] & 0x1F if _SHORT_BSR in found else None,
        tuple(part for part in parts if 0 < part[0] <= _LAST_CHANNEL),
    )


def _fixed(lcid: int, body: bytes, sizes: dict[int, int]) -> bytes:
    if len(body) != sizes[lcid]:
        raise ValueError(f"LCID {lcid} carries {sizes[lcid]} octets, not {len(body)}")
    return bytes([lcid]) + body


def _with_length(sdu: Sdu) -> bytes:
    lcid, body = sdu
    long = len(body) > 0xFF
    return bytes([lcid | _LONG_LENGTH * long]) + len(body).to_bytes(1 + long) + body


def _padded(parts: list[bytes], size_bytes: int | None) -> bytes:
    block = b"".join(parts)
    if size_bytes is None or len(block) == size_bytes:
        return block
    if len(block) > size_bytes:
        raise InputError(f"a MAC PDU of {len(block)} octets does not fit in a block of {size_bytes}")
    return (block + bytes([_PADDING])).ljust(size_bytes, b"\0")


def _split(block: bytes, sizes: dict[int, int]) -> Iterator[Sdu]:
    """Yield each part up to the padding, whose octets may be anything."""
    place = 0

    def take(count: int) -> bytes:
        nonlocal place
        place += count
        if place > len(block):
            raise InputError("a MAC PDU is cut short")
        return block[place - count : place]

    while place < len(block) and (lcid := (header := take(1)[0]) & 0x3F) != _PADDING:
        if lcid == _ONE_OCTET_ELCID:
            lcid = _ELCID_BASE + take(1)[0]
        elif lcid == _TWO_OCTET_ELCID:
            lcid = _ELCID_BASE + 256 + int.from_bytes(take(2))
        size = sizes[lcid] if lcid in sizes else int.from_bytes(take(2 if header & _LONG_LENGTH else 1))
        yield lcid, take(size)
