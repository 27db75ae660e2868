"""The MAC PDU of the random-access response (TS 38.321, 6.1.5, 6.2.2 and 6.2.3)."""

from dataclasses import dataclass

from ntnfix.ntn_core.errors import InputError

MAX_ADVANCE_STEPS = 3846  # TS 38.213, 4.2
MAX_COMMAND_STEPS = 31  # of a later command, either way
MAX_FREQUENCY_ERROR = 1e-7  # of an uplink signal at the gNB (TS 38.101-5, 6.4.1)
BACKOFFS_MS = (5, 10, 20, 30, 40, 60, 80, 120, 160, 240, 320, 480, 960, 1920)  # Table 7.2-1

_MORE, _HAS_PREAMBLE = 0x80, 0x40  # a subheader's E and T fields
_ANSWER_OCTETS = 7
_GRANT_BITS, _RNTI_BITS = 27, 16


def advance_step_s(uplink_scs_hz: float) -> float:
    """Return the unit of a timing advance command, 16·64·Tc / 2^μ: 65.1 ns at 120 kHz."""
    return 1 / (128 * uplink_scs_hz)


@dataclass(frozen=True, slots=True)
class Answer:
    """What the gNB says to the sender of one preamble."""

    preamble_index: int
    advance_steps: int
    temporary_rnti: int
    uplink_grant: int = 0  # its 27 bits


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


def decode_response(pdu: bytes) -> Response:
    answers, backoff_ms, place, more = [], 0, 0, True
    while more:
        header = pdu[place] if place < len(pdu) else _HAS_PREAMBLE
        end = place + 1 + (_ANSWER_OCTETS if header & _HAS_PREAMBLE else 0)
        if end > len(pdu):
            raise InputError("a random-access response is cut short")
        if header & _HAS_PREAMBLE:
            rest, rnti = divmod(int.from_bytes(pdu[place + 1 : end]), 1 << _RNTI_BITS)
            steps, grant = divmod(rest, 1 << _GRANT_BITS)
            answers.append(Answer(header & 0x3F, steps & 0xFFF, rnti, grant))
        else:
            backoff_ms = BACKOFFS_MS[min(header & 0x0F, len(BACKOFFS_MS) - 1)]
        place, more = end, bool(header & _MORE)
    return Response(tuple(answers), backoff_ms)
