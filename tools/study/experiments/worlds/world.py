"""A world: what it adds to `field` errors, and what the navigator should reach in it."""

from dataclasses import dataclass, field
from typing import Any

from ntnfix.ntn_core.messages.events import EventCode

Keys = dict[str, Any]

# With the paper's noise of 0.2° an array's own errors would hide. The receiver measures to about this.
FINE_ANGLES = {"angle_noise_deg": 0.01}
RADOME = FINE_ANGLES | {"radome_deg": 0.05}
EVERYTHING = RADOME | {
    "squint_percent": 0.2,
    "clock_temperature_ppm": 0.2,
    "satellite_time_s": 1e-3,
    "satellite_frequency_ppm": 0.05,
    "orbit_radial_m": 5,
    "orbit_along_m": 20,
    "orbit_cross_m": 10,
    "troposphere_zenith_m": 2.4,
}


@dataclass(frozen=True)
class World:
    name: str
    text: str
    goal_m: float  # for the median error
    real_errors: Keys = field(default_factory=dict)
    network: Keys = field(default_factory=dict)
    sim: Keys = field(default_factory=dict)  # other keys of [sim]
    nav: Keys = field(default_factory=dict)
    from_iq: bool = False
    lnb_declared: bool = True  # whether the observables say that their carrier runs free
    offers_c2: bool = True  # whether format C2 must be offered
    from_satellite: bool = True  # if not, the signal must be named, and give no position
    causes: frozenset[EventCode] = frozenset()  # that may rightly be named, beyond what the keys imply
    sites: int = 20
