"""A modem's timing advance, which arrives on the endpoint that carries its SIB19."""

import re
from typing import Any

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.files.textfile import parse_json
from ntnfix.ntn_core.messages import wire
from ntnfix.ntn_core.messages.codec import from_map
from ntnfix.ntn_core.messages.uplink import ModemAdvance

_KEY = "timing_advance_us"
_RANGES = {
    _KEY: (1e3, 6e5),  # from 150 km up, to a transparent geostationary satellite
    "pci": (0, 1007),
    "sfn": (0, 1023),
    "subframe": (0, 9),
    "sigma_us": (1e-3, 1e4),
}


def advance_in(frame: bytes) -> ModemAdvance | None:
    """Return the advance in a JSON object or a message of ours, or None if the frame holds none."""
    if _KEY.encode() not in frame:
        return None
    text = frame.decode("utf-8-sig", "replace").strip().rstrip("\0")
    fields: dict[str, Any] = parse_json(text) if re.match(r'\{\s*"', text) else wire.unpack(frame)
    if fields.get("kind", "timing_advance") != "timing_advance":
        return None
    advance = from_map(ModemAdvance, fields)
    for name, (least, most) in _RANGES.items():
        if (value := getattr(advance, name)) is not None and not least <= value <= most:
            raise InputError(f"{name} is {value:g}, and must be from {least:g} to {most:g}")
    return advance
