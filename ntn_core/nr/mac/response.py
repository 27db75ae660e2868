"""The MAC PDU of the random-access response (TS 38.321, 6.1.5, 6.2.2 and 6.2.3)."""

from collections.abc import Container
from dataclasses import dataclass

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.nr.channels import dci
from ntnfix.ntn_core.nr.channels.dci import UplinkDci

MAX_ADVANCE_STEPS = 3846  # TS 38.213, 4.2
MAX_COMMAND_STEPS = 31  # of a later command, either way
MAX_FREQUENCY_ERROR = 1e-7  # of an uplink signal at the gNB (TS 38.101-5, 6.4.1)
BACKOFFS_MS = (5, 10, 20, 30, 40, 60, 80, 120, 160, 240, 320, 480, 960, 1920)  # Table 7.2-1

_MORE, _HAS_PREAMBLE = 0x80, 0x40  # a subheader's E and T fields
_ANSWER_OCTETS = 7
_GRANT_BITS, _RNTI_BITS = 27, 16
_FREQUENCY_BITS = 14  # they follow the hopping flag
_GRANT_FIELDS = (("time_row", 4), ("mcs", 4), ("tpc", 3), ("", 1))
_STEADY_POWER = 3  # the TPC command of 0 dB


def advance_step_s(uplink_scs_hz: float) -> float:
    """Return the unit of a timing advance command, 16·64·Tc / 2^μ: 65.1 ns at 120 kHz."""
    return 1 / (128 * uplink_scs_hz)


@dataclass(frozen=True, slots=True)
class Answer:
    """What the gNB says to the sender of one preamble."""

    preamble_index: int
    advance_steps: int
    temporary_rnti: int
    uplink_grant: int = 0  # its 27 bits: see `unpack_grant`


@dataclass(frozen=True, slots=True)
class Response:
    answers: tuple[Answer, ...] = ()
    backoff_ms: int = 0  # one of BACKOFFS_MS, or 0 for none


def encode_response(response: Response) -> bytes:
    """Return the PDU without its padding."""
    parts = [bytes([BACKOFFS_MS.index(response.backoff_ms)])] if response.backoff_ms else []
    for answer in response.answers:
        body = (
            answer.advance_steps << _GRANT_BITS | answer.uplink_grant
        ) << _RNTI_BITS | answer.temporary_rnti
        parts.append(bytes([_HAS_PREAMBLE | answer.preamble_index]) + body.to_bytes(_ANSWER_OCTETS))
    return b"".join(bytes([part[0] | _MORE]) + part[1:] for part in parts[:-1]) + b"".join(parts[-1:])


def decode_response(pdu: bytes, request_preambles: Container[int] = ()) -> Response:
    """Return the answers in a PDU, whatever its padding holds.

    A subheader with nothing after it acknowledges a request for system information. Only its index marks
    it, so pass the indices that the cell has set aside for such requests: `Sib1.request_preambles`.
    """
    answers, backoff_ms, place, more = [], 0, 0, True
    while more:
        if place >= len(pdu):
            raise InputError("a random-access response is cut short")
        header, end = pdu[place], place + 1
        if not header & _HAS_PREAMBLE:
            backoff_ms = BACKOFFS_MS[min(header & 0x0F, len(BACKOFFS_MS) - 1)]
        elif header & 0x3F not in request_preambles:
            if (end := end + _ANSWER_OCTETS) > len(pdu):
                raise InputError("a random-access response is cut short")
            rest, rnti = divmod(int.from_bytes(pdu[place + 1 : end]), 1 << _RNTI_BITS)
            steps, grant = divmod(rest, 1 << _GRANT_BITS)
            answers.append(Answer(header & 0x3F, steps & 0xFFF, rnti, grant))
        place, more = end, bool(header & _MORE)
    return Response(tuple(answers), backoff_ms)


def pack_grant(grant: UplinkDci, uplink_rbs: int) -> int:
    """Return an answer's 27 bits, for an initial bandwidth part of `uplink_rbs` (TS 38.213, 8.2 and 8.3)."""
    value = dci.pack_uplink_allocation(grant, uplink_rbs, _frequency_width(uplink_rbs))
    value |= (grant.hop is not None) << _FREQUENCY_BITS
    return dci.append_fields(value, _GRANT_FIELDS, grant, tpc=_STEADY_POWER)


def unpack_grant(bits: int, uplink_rbs: int) -> UplinkDci | None:
    """Return the grant, or None if its allocation is one that no gNB can send."""
    value, fields = dci.split_fields(bits, _GRANT_FIELDS)
    fields["hopping"], width = value >> _FREQUENCY_BITS, _frequency_width(uplink_rbs)
    return dci.unpack_uplink_allocation(value % (1 << width), uplink_rbs, width, fields)


def _frequency_width(uplink_rbs: int) -> int:
    return min(dci.allocation_bits(uplink_rbs), _FREQUENCY_BITS)
