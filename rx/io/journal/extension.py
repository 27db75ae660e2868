"""Batches as SigMF captures: the `ntnfix` extension (docs/recordings.md), in both directions."""

from dataclasses import dataclass, field
from typing import Any

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.codec import from_map, to_map
from ntnfix.ntn_core.messages.dwells import DWELL, Batch
from ntnfix.ntn_core.messages.records import Aid, SensorReading, Sib19Message
from ntnfix.ntn_core.messages.uplink import UplinkLog
from ntnfix.rx.io.files.sigmf import whole_number

BATCH_KEY = "ntnfix:batch"
DWELL_KEY = "ntnfix:dwell"
SETTINGS_KEY = "ntnfix:settings"

_DWELL_FIELDS = DWELL.names[1:] if DWELL.names else ()  # `start` is the capture's global index


@dataclass(frozen=True, slots=True)
class BatchHeader:
    """All of a batch but its windows, which are the next `windows` captures that have a dwell."""

    start: int
    end: int
    windows: int
    lost_samples: int = 0
    discontinuity: bool = False
    sib19: tuple[Sib19Message, ...] = ()
    aid: Aid | None = None
    uplink: UplinkLog = field(default_factory=UplinkLog)
    sensors: tuple[SensorReading, ...] = ()


def header_fields(batch: Batch, windows: int) -> dict[str, object]:
    fields: dict[str, object] = {"start": int(batch.start), "end": int(batch.end), "windows": windows}
    optional = {
        "lost_samples": int(batch.lost_samples),
        "discontinuity": bool(batch.discontinuity),
        "sib19": [to_map(message) | {"uper": message.uper.hex()} for message in batch.sib19],
        "aid": batch.aid and to_map(batch.aid),
        "uplink": batch.uplink and to_map(batch.uplink),
        "sensors": [{k: v for k, v in to_map(one).items() if v is not None} for one in batch.sensors],
    }
    return fields | {key: value for key, value in optional.items() if value}


def header_in(capture: dict[str, Any]) -> BatchHeader:
    fields = capture[BATCH_KEY]
    try:
        messages = [message | {"uper": bytes.fromhex(message["uper"])} for message in fields.get("sib19", ())]
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(f"{BATCH_KEY} in its metadata is damaged") from None
    if whole_number(fields, "end") < whole_number(fields, "start"):
        raise InputError(f"{BATCH_KEY} in its metadata ends before it starts")
    return from_map(BatchHeader, fields | {"sib19": messages})


def dwell_fields(window: tuple[object, ...]) -> dict[str, object]:
    return dict(zip(_DWELL_FIELDS, window[1:], strict=True))


def window_in(capture: dict[str, Any]) -> tuple[object, ...]:
    try:
        return whole_number(capture, "core:global_index"), *(capture[DWELL_KEY][key] for key in _DWELL_FIELDS)
    except (KeyError, TypeError):
        raise InputError(f"{DWELL_KEY} in its metadata is damaged") from None
