"""SIB1 as a typed record, from and to its octets."""

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.nr.rrc import bcch
from ntnfix.ntn_core.nr.rrc.cell_config import (
    Carrier,
    CommonCoreset,
    Plmn,
    PucchConfig,
    PuschConfig,
    RachConfig,
    SearchSpace,
    Sib1,
    SiMessage,
    TimeAllocation,
    Uplink,
    UplinkTimeAllocation,
)
from ntnfix.ntn_core.nr.rrc.sib1_reading import from_fields
from ntnfix.ntn_core.nr.rrc.sib1_writing import to_fields

__all__ = [
    "Carrier",
    "CommonCoreset",
    "Plmn",
    "PucchConfig",
    "PuschConfig",
    "RachConfig",
    "SearchSpace",
    "SiMessage",
    "Sib1",
    "TimeAllocation",
    "Uplink",
    "UplinkTimeAllocation",
    "decode",
    "encode",
    "from_fields",
    "to_fields",
]


def decode(octets: bytes) -> Sib1:
    """Decode the BCCH-DL-SCH message that carries SIB1."""
    try:
        return from_fields(bcch.find(octets, "sib1"))
    except InputError as error:
        raise InputError(f"no valid SIB1: {error}") from None


def encode(sib1: Sib1) -> bytes:
    return bcch.encode({"sib1": to_fields(sib1)})
