"""Compares a position with the independent fix, which rests on the satellites alone.

This is solution separation. Whatever has misled the aided fix, its error is at most its distance from the
independent fix plus that fix's own error.
"""

import math
from dataclasses import replace

from ntnfix.nav.outputs import uplink
from ntnfix.ntn_core.geometry.geodesy import horizontal_distance_m
from ntnfix.ntn_core.messages.records import Fix

# A Gaussian error exceeds two 95 % radii once in 10,000 at worst, which leaves room for a radius that is a
# little too small.
CONTRADICTING_RADII = 2.0
# To one side, 95 % of a Gaussian lie within 1.645 sigma, where its two-sided bound is 1.96.
_ONE_SIDED_SHARE = 1.645 / 1.96
GNSS_RADIUS_M = 8.0  # the GPS performance standard's 95 % horizontal error, which no averaging removes


def distance_m(fix: Fix, lat_deg: float | None, lon_deg: float | None) -> float:
    assert fix.lat_deg is not None and fix.lon_deg is not None and lat_deg is not None and lon_deg is not None
    return horizontal_distance_m(fix.lat_deg, fix.lon_deg, lat_deg, lon_deg)


def radii_apart(aided: Fix, independent: Fix) -> float:
    """Return how far apart two fixes are, in position or in timing advance, over the sum of their bounds."""
    if aided.radius95_m is None or independent.radius95_m is None:
        return 0.0
    bound_m = max(aided.radius95_m, GNSS_RADIUS_M) + independent.radius95_m
    apart = distance_m(independent, aided.lat_deg, aided.lon_deg) / bound_m
    if aided.timing_advance_us is None or independent.timing_advance_us is None:
        return apart
    bound_us = (independent.timing_advance_95_us or 0.0) + uplink.round_trip_us(
        bound_m - independent.radius95_m
    )
    return max(apart, abs(aided.timing_advance_us - independent.timing_advance_us) / bound_us)


def covered(aided: Fix, independent: Fix, share: float = 1.0) -> Fix:
    """Return the aided fix, with `share` of the bounds that the independent one guarantees for it."""
    assert aided.radius95_m is not None and independent.radius95_m is not None
    apart_m = distance_m(independent, aided.lat_deg, aided.lon_deg)
    radius_m = max(share * _bound(apart_m, independent.radius95_m), aided.radius95_m, GNSS_RADIUS_M)
    scale = radius_m / independent.radius95_m
    apart_up_m = (aided.height_m or 0.0) - (independent.height_m or 0.0)
    fix = replace(
        aided,
        status=independent.status,
        radius95_m=radius_m,
        sigma_major_m=independent.sigma_major_m and scale * independent.sigma_major_m,
        sigma_minor_m=independent.sigma_minor_m and scale * independent.sigma_minor_m,
        major_azimuth_deg=independent.major_azimuth_deg,
        height_sigma_m=independent.height_sigma_m and math.hypot(independent.height_sigma_m, apart_up_m),
        may_transmit=aided.may_transmit and independent.may_transmit,
    )
    if aided.timing_advance_us is None or independent.timing_advance_us is None:
        return fix
    apart_us = abs(aided.timing_advance_us - independent.timing_advance_us)
    bound_us = share * _bound(apart_us, independent.timing_advance_95_us or 0.0)
    bound_us = max(bound_us, aided.timing_advance_95_us or 0.0)
    return replace(
        fix,
        timing_advance_95_us=bound_us,
        prach_formats=uplink.safe_prach_formats(bound_us) if fix.may_transmit else (),
        meets_te_ntn=fix.may_transmit and aided.meets_te_ntn and bound_us < uplink.TE_NTN_ROOM_US,
    )


def _bound(apart: float, bound95: float) -> float:
    return max(bound95, apart + _ONE_SIDED_SHARE * bound95)
