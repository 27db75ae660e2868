"""RRCSetupRequest, the kind of its answer, and RRCRelease (TS 38.331, 6.2.1 and 6.2.2)."""

from typing import Literal

IDENTITY_BITS = 39
_RANDOM_VALUE = 0b0001  # c1, rrcSetupRequest, and the second choice of InitialUE-Identity
_MO_SIGNALLING = 3  # the establishment cause
_ANSWERS: dict[int, Literal["setup", "reject"]] = {0b000: "reject", 0b001: "setup"}
# On SRB1: RLC's and PDCP's headers, an RRCRelease with no field, and the MAC-I of a link without security.
RELEASE = 1, bytes.fromhex("8000 0000 1000 00000000")
_RRC_START, _WHOLE_DATA_MASK = 4, 0b1011_0000  # RLC's D/C and SI fields


def setup_request(identity: int) -> bytes:
    """Return the UL-CCCH message for a random identity. Its six octets are what Msg4 must echo."""
    if not 0 <= identity < 1 << IDENTITY_BITS:
        raise ValueError(f"an identity has {IDENTITY_BITS} bits")
    return (((_RANDOM_VALUE << IDENTITY_BITS | identity) << 4 | _MO_SIGNALLING) << 1).to_bytes(6)


def ccch_answer(sdu: bytes) -> Literal["setup", "reject"] | None:
    """Return whether a DL-CCCH message is RRCSetup or RRCReject."""
    return _ANSWERS.get(sdu[0] >> 5) if sdu else None


def is_release(sdu: tuple[int, bytes]) -> bool:
    """Tell whether a logical channel's octets are an RRCRelease in one piece."""
    (lcid, octets), (srb1, release) = sdu, RELEASE
    whole = lcid == srb1 and len(octets) > _RRC_START and octets[0] & _WHOLE_DATA_MASK == release[0]
    return whole and octets[_RRC_START] >> 3 == release[_RRC_START] >> 3
