"""RRCSetupRequest, and the kind of its answer (TS 38.331, 6.2.1 and 6.2.2). Each is a few fixed bits."""

from typing import Literal

IDENTITY_BITS = 39
_RANDOM_VALUE = 0b0001  # c1, rrcSetupRequest, and the second choice of InitialUE-Identity
_MO_SIGNALLING = 3  # the establishment cause
_ANSWERS: dict[int, Literal["setup", "reject"]] = {0b000: "reject", 0b001: "setup"}


def setup_request(identity: int) -> bytes:
    """Return the UL-CCCH message for a random identity. Its six octets are what Msg4 must echo."""
    if not 0 <= identity < 1 << IDENTITY_BITS:
        raise ValueError(f"an identity has {IDENTITY_BITS} bits")
    return (((_RANDOM_VALUE << IDENTITY_BITS | identity) << 4 | _MO_SIGNALLING) << 1).to_bytes(6)


def ccch_answer(sdu: bytes) -> Literal["setup", "reject"] | None:
    """Return whether a DL-CCCH message is RRCSetup or RRCReject."""
    return _ANSWERS.get(sdu[0] >> 5) if sdu else None
