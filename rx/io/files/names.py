"""The sample type, rate and frequency that programs write into a file's name."""

import re
from dataclasses import dataclass
from pathlib import Path

from ntnfix.rx.io.datatypes import is_datatype

_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(?P<frequency>\d+)_(?P<rate>\d+)_fc", re.IGNORECASE)
_QUANTITY = r"(?<![^_\- ])(\d+(?:\.\d+)?)([kMG]?)"
# SDR++ writes baseband_1575420000Hz_..., SDR# ..._1575420000Hz_IQ, HDSDR ..._7100kHz_RF and SatDump
# ..._6000000SPS_1701300000Hz.
_FREQUENCY = re.compile(_QUANTITY + r"Hz(?![a-z])", re.IGNORECASE)
_RATE = re.compile(_QUANTITY + r"(?:sps|Sa?ps)(?![a-z])", re.IGNORECASE)
_MARKED_PROGRAMS = re.compile(r"baseband_|SDRSharp_|HDSDR_|SDRuno_|\dSPS_\d+Hz", re.IGNORECASE)
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}


@dataclass(frozen=True, slots=True)
class NameHints:
    datatype: str | None = None
    sample_rate_hz: float | None = None
    center_frequency_hz: float | None = None


def hints_in(path: Path) -> NameHints:
    extension = path.suffix[1:]
    datatype = extension if is_datatype(extension) else None
    if gqrx := _GQRX.search(path.name):
        return NameHints(datatype or "cf32_le", float(gqrx["rate"]), float(gqrx["frequency"]))
    # In other names a figure in hertz is as likely to be the rate or the bandwidth.
    frequency_hz = _quantity(_FREQUENCY, path.stem) if _MARKED_PROGRAMS.search(path.name) else None
    return NameHints(datatype, _quantity(_RATE, path.stem), frequency_hz)


def _quantity(pattern: re.Pattern[str], name: str) -> float | None:
    match = pattern.search(name)
    return None if match is None else float(match[1]) * _PREFIXES[match[2].lower()]
