"""The places and skies at which experiments are repeated."""

import math
from typing import Any

from ntnfix.tools.study.framework.jobs import seed_for

_HIGHEST_LATITUDE_DEG = 60
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


def numbered_site(seed: int, number: int) -> dict[str, Any]:
    """Return a site's [sim] keys. However early the sequence is cut, it covers both hemispheres evenly."""
    share = (number * _GOLDEN_RATIO + 0.85) % 1
    return {
        "lat_deg": round(_HIGHEST_LATITUDE_DEG * (2 * share - 1), 3),
        "lon_deg": round(360 * (number * math.sqrt(2) % 1) - 180, 3),
        "height_m": 0.0,
        "seed": seed_for(seed, "site", number),
    }
