"""What a transparent payload takes off the timing advance.

An uplink frame passes the satellite two feeder delays before the downlink frame of the same number does. The
round trip is therefore twice the path of one feeder delay earlier, which differs by up to 0.4 µs.
"""

from dataclasses import replace

from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.messages.records import Fix, Observable


def lead_us(fix: Fix, serving: Observable) -> float:
    """Return what `with_feeder_lead` takes off."""
    return 0.0 if serving.feeder_rate_mps is None else _lead_us(fix, serving)


def with_feeder_lead(fix: Fix, serving: Observable | None) -> Fix:
    """Correct an advance that is twice the downlink's path.

    A feeder range that states no rate may be the mean of both directions already, so the bound covers both.
    """
    if serving is None or not serving.feeder_range_m:
        return fix
    if fix.timing_advance_us is None or fix.timing_advance_95_us is None:
        return fix
    if serving.feeder_rate_mps is None:
        return replace(fix, timing_advance_95_us=fix.timing_advance_95_us + abs(_lead_us(fix, serving)))
    return replace(fix, timing_advance_us=fix.timing_advance_us - _lead_us(fix, serving))


def _lead_us(fix: Fix, serving: Observable) -> float:
    return (fix.timing_advance_rate_us_per_s or 0.0) * (serving.feeder_range_m or 0.0) / SPEED_OF_LIGHT_MPS
