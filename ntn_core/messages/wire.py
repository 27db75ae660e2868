"""The wire format: one versioned msgpack map a message, with IQ as a second, raw frame."""

from typing import Any

import msgpack
import numpy as np

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages import records
from ntnfix.ntn_core.messages.codec import from_map, to_map
from ntnfix.ntn_core.messages.dwells import DWELL, Plan
from ntnfix.ntn_core.messages.uplink import AccessAttempt, Acknowledgement, Transmission, UplinkLog

VERSION = 1
MAX_MAP_BYTES = 1 << 20
MAX_IQ_BYTES = 128 << 20
_MAX_ITEMS = 1 << 16
_MAX_SAMPLE = 1 << 60
_TRANSMISSION_NUMBERS = ("time_s", "sample_rate_hz", "frequency_hz", "beam_u", "beam_v")
_UPLINK_RATE_STEP_HZ, _FASTEST_UPLINK_HZ = (
    1250,
    491.52e6,
)  # the narrowest spacing, and the widest carrier's rate
_LONGEST_TRANSMISSION_S = 0.01

END = "end"  # the kind of the message that follows an input's last record

_RECORD_TYPES: dict[str, type] = {
    "block": records.Block,
    "observable": records.Observable,
    "epoch": records.Epoch,
    "fix": records.Fix,
    "sib19": records.Sib19Message,
    "aid": records.Aid,
    "event": records.Event,
    "receiver_status": records.ReceiverStatus,
    "truth": records.Truth,
    "sensors": records.SensorReading,
    "access_attempt": AccessAttempt,
    "acknowledgement": Acknowledgement,
}
_KINDS = {record_type: kind for kind, record_type in _RECORD_TYPES.items()}


def pack(kind: str, **fields: Any) -> bytes:
    return msgpack.packb({"v": VERSION, "kind": kind, **fields})


def unpack(frame: bytes) -> dict[str, Any]:
    """Return a message's map, which is sure to hold a `kind`."""
    if len(frame) > MAX_MAP_BYTES:
        raise InputError(f"a message of {len(frame)} bytes is over the limit of {MAX_MAP_BYTES}")
    try:
        message = msgpack.unpackb(frame, max_array_len=_MAX_ITEMS, max_map_len=_MAX_ITEMS)
    except (ValueError, TypeError, msgpack.UnpackException):
        raise InputError("a message is not msgpack") from None
    if not isinstance(message, dict) or not isinstance(message.get("kind"), str):
        raise InputError("a message is not a map with a kind")
    if message.get("v") != VERSION:
        raise InputError(f"a message is not of version {VERSION}")
    return message


def pack_record(record: records.Record, **fields: Any) -> bytes:
    return pack(_KINDS[type(record)], **to_map(record), **fields)


def record_in(message: dict[str, Any]) -> records.Record | None:
    """Return the record that a message holds, or None for a kind that is no record of this version."""
    record_type = _RECORD_TYPES.get(message["kind"])
    return None if record_type is None else from_map(record_type, message)


def count_in(message: dict[str, Any], key: str) -> int:
    """Return a field that counts samples."""
    value = message.get(key)
    if type(value) is not int or not 0 <= value < _MAX_SAMPLE:
        raise InputError(f"a message's {key} is not a sample count")
    return value


def plan_fields(plan: Plan) -> dict[str, Any]:
    fields = {"start": int(plan.start), "end": int(plan.end), "dwells": plan.dwells.tobytes()}
    fields |= {"answers": True} if plan.answers else {}
    return fields | {"uplink": [to_map(sent) for sent in plan.uplink]} if plan.uplink else fields


def plan_in(message: dict[str, Any]) -> Plan:
    """Return the plan in a message, having checked all that `Plan` promises."""
    start, end, packed = count_in(message, "start"), count_in(message, "end"), message.get("dwells")
    if not isinstance(packed, bytes) or len(packed) % DWELL.itemsize:
        raise InputError("a message's dwells are not whole records")
    dwells = np.frombuffer(packed, DWELL).copy()
    free_from = start
    for first, length, u, v, aperture, *_ in dwells.tolist():
        if first < free_from or length <= 0:
            raise InputError("a message's dwells overlap or are out of order")
        if not (abs(u) <= 2 and abs(v) <= 2 and 0 < aperture <= 1):
            raise InputError("a message's dwell has an impossible direction or aperture")
        free_from = first + length
    if free_from > end:
        raise InputError("a message's dwells run past its end")
    uplink = from_map(UplinkLog, {"sent": message["uplink"]}).sent if "uplink" in message else ()
    return Plan(start, end, dwells, uplink=uplink, answers=message.get("answers") is True)


def transmission_fields(sent: Transmission) -> dict[str, Any]:
    samples = np.asarray(sent.samples, "<c8").tobytes()
    numbers = map(float, (sent.time_s, sent.sample_rate_hz, sent.frequency_hz, sent.u, sent.v))
    return {**dict(zip(_TRANSMISSION_NUMBERS, numbers, strict=True)), "samples": samples}


def transmission_in(message: dict[str, Any]) -> Transmission:
    numbers = from_map(tuple[float, ...], [message.get(name) for name in _TRANSMISSION_NUMBERS])
    packed = message.get("samples")
    if not isinstance(packed, bytes) or not packed or len(packed) % 8:
        raise InputError("a transmission's samples are not whole")
    time_s, rate_hz, frequency_hz, u, v = numbers
    sent = Transmission(time_s, rate_hz, frequency_hz, u, v, np.frombuffer(packed, "<c8"))
    if not 0 < rate_hz <= _FASTEST_UPLINK_HZ or rate_hz % _UPLINK_RATE_STEP_HZ:
        raise InputError(f"a transmission's sample rate is not a multiple of {_UPLINK_RATE_STEP_HZ} Hz")
    if sent.duration_s > _LONGEST_TRANSMISSION_S or not np.isfinite(sent.samples).all():
        raise InputError("a transmission is too long, or its samples are not finite")
    return sent
