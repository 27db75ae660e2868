"""The MAC's PDUs (TS 38.321, 6): the random-access response, and those of the shared channels."""

from ntnfix.ntn_core.nr.mac.response import (
    BACKOFFS_MS,
    MAX_ADVANCE_STEPS,
    MAX_COMMAND_STEPS,
    MAX_FREQUENCY_ERROR,
    Answer,
    Response,
    advance_step_s,
    decode_response,
    encode_response,
    pack_grant,
    unpack_grant,
)
from ntnfix.ntn_core.nr.mac.shared import (
    DownlinkPdu,
    UplinkPdu,
    decode_downlink,
    decode_uplink,
    encode_downlink,
    encode_uplink,
)

__all__ = [
    "BACKOFFS_MS",
    "MAX_ADVANCE_STEPS",
    "MAX_COMMAND_STEPS",
    "MAX_FREQUENCY_ERROR",
    "Answer",
    "DownlinkPdu",
    "Response",
    "UplinkPdu",
    "advance_step_s",
    "decode_downlink",
    "decode_response",
    "decode_uplink",
    "encode_downlink",
    "encode_response",
    "encode_uplink",
    "pack_grant",
    "unpack_grant",
]
