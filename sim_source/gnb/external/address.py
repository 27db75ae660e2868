"""Where the gNB listens, and the three numbers that its protocol does not carry."""

import math
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit

FORM = "rfsim://HOST:PORT?rate=HZ&downlink=HZ&uplink=HZ"
_USUAL_PORT = 4043
# The limits of `sim.sample_rate_hz` and `sim.carrier_hz`.
_LIMITS_HZ = {"rate": (1e6, 500e6), "downlink": (1e9, 60e9), "uplink": (1e9, 60e9)}


class GnbAddress(NamedTuple):
    host: str
    port: int
    sample_rate_hz: float
    downlink_hz: float  # the carriers' centres
    uplink_hz: float

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_address(url: str) -> GnbAddress:
    """Raises ValueError, whose text follows the name of the flag or key."""
    try:
        parts = urlsplit(url.strip())
        port = _USUAL_PORT if parts.port is None else parts.port
    except ValueError:
        raise ValueError(f"should be {FORM}, with a port up to 65535") from None
    if parts.scheme != "rfsim" or not parts.hostname or parts.path.strip("/"):
        raise ValueError(f"should be {FORM}")
    pairs = parse_qsl(parts.query.replace("+", "%2B"), keep_blank_values=True)  # as in 7.68e+06
    if sorted(name for name, _ in pairs) != sorted(_LIMITS_HZ):
        raise ValueError(f"should give rate, downlink and uplink once each, in quotes for a shell: '{FORM}'")
    given = dict(pairs)
    return GnbAddress(parts.hostname, port, *(_hertz(name, given[name]) for name in _LIMITS_HZ))


def _hertz(name: str, text: str) -> float:
    lowest_hz, highest_hz = _LIMITS_HZ[name]
    try:
        value_hz = float(text)
    except ValueError:
        value_hz = math.nan
    if not lowest_hz <= value_hz <= highest_hz:
        raise ValueError(f"should give {name} as a number of Hz from {lowest_hz:,.0f} to {highest_hz:,.0f}")
    return value_hz
