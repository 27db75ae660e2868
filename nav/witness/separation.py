"""Solution separation: an aided fix is held against the independent one, which rests on the satellites alone.

Whatever has misled the aided fix, its error is at most its distance from the independent fix plus that fix's
own error.
"""

import math
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from ntnfix.nav.models.scales import CIRCLE_95, LINE_95, TAIL
from ntnfix.nav.outputs import uplink
from ntnfix.ntn_core.geometry.geodesy import enu_from_ecef, geodetic_to_ecef_m, horizontal_distance_m
from ntnfix.ntn_core.messages.records import Fix

# A Gaussian error exceeds two 95 % radii once in 10,000 at worst, which leaves room for a radius that is a
# little too small.
CONTRADICTING_RADII = 2.0
# How far sound GNSS may lie from the array: its antenna's lever arm, and multipath. It is six times the 8 m
# of the GPS performance standard. It only decides what is called a conflict, and enters no bound.
GNSS_OFFSET_M = 50.0
STRIKES = 3  # epochs in a row change a verdict, so that a wild position, and the step back from it, do not
_ONE_SIDED_SHARE = NormalDist().inv_cdf(1 - TAIL) / LINE_95  # of a bound, if only one side counts


def distance_m(fix: Fix, lat_deg: float | None, lon_deg: float | None) -> float:
    assert fix.lat_deg is not None and fix.lon_deg is not None and lat_deg is not None and lon_deg is not None
    return horizontal_distance_m(fix.lat_deg, fix.lon_deg, lat_deg, lon_deg)


def radii_apart(aided: Fix, independent: Fix) -> float:
    """Return how far apart two fixes are, in position or in timing advance, over the sum of their bounds."""
    if aided.radius95_m is None or independent.radius95_m is None:
        return 0.0
    aided_m = max(aided.radius95_m, GNSS_OFFSET_M / CONTRADICTING_RADII)
    apart = distance_m(independent, aided.lat_deg, aided.lon_deg) / (aided_m + independent.radius95_m)
    if aided.timing_advance_us is None or independent.timing_advance_us is None:
        return apart
    # A doubt about its height widens the aided advance's bound, and not its radius.
    aided_us = max(uplink.round_trip_us(aided_m), aided.timing_advance_95_us or 0.0)
    bound_us = (independent.timing_advance_95_us or 0.0) + aided_us
    return max(apart, abs(aided.timing_advance_us - independent.timing_advance_us) / bound_us)


def with_aided_position(independent: Fix, aided: Fix) -> Fix:
    """Move the independent fix to the aided position, and widen its radius and ellipse by that move."""
    assert independent.radius95_m is not None
    radius_m = _bound(distance_m(independent, aided.lat_deg, aided.lon_deg), independent.radius95_m)
    *shift_m, up_m = _shift_enu_m(independent, aided)
    azimuth_rad = math.radians(independent.major_azimuth_deg or 0.0)
    sine, cosine = math.sin(azimuth_rad), math.cos(azimuth_rad)
    major_m, minor_m = independent.sigma_major_m or 0.0, independent.sigma_minor_m or 0.0
    if independent.status == "ambiguous":  # its own ellipse is that of one candidate
        major_m = minor_m = independent.radius95_m / CIRCLE_95
    axes_m = np.array(((major_m * sine, major_m * cosine), (minor_m * cosine, -minor_m * sine), shift_m))
    (east_m2, both_m2), (_, north_m2) = (axes_m.T @ axes_m).tolist()  # the mean square error
    mean_m2, excess_m2 = (east_m2 + north_m2) / 2, math.hypot((north_m2 - east_m2) / 2, both_m2)
    return replace(
        independent,
        lat_deg=aided.lat_deg,
        lon_deg=aided.lon_deg,
        height_m=aided.height_m,
        velocity_east_mps=aided.velocity_east_mps,
        velocity_north_mps=aided.velocity_north_mps,
        radius95_m=radius_m,
        sigma_major_m=math.sqrt(mean_m2 + excess_m2),
        sigma_minor_m=math.sqrt(max(mean_m2 - excess_m2, 0.0)),
        major_azimuth_deg=math.degrees(math.atan2(2 * both_m2, north_m2 - east_m2) / 2) % 180,
        height_sigma_m=independent.height_sigma_m and math.hypot(independent.height_sigma_m, up_m),
    )


def with_aided_advance(independent: Fix, aided: Fix) -> Fix:
    """Likewise for the timing advance. The formats are judged afterwards, from its bound."""
    advance_us, bound_us = independent.timing_advance_us, independent.timing_advance_95_us
    if aided.timing_advance_us is None or advance_us is None or bound_us is None:
        return independent
    return replace(
        independent,
        timing_advance_us=aided.timing_advance_us,
        timing_advance_95_us=_bound(abs(aided.timing_advance_us - advance_us), bound_us),
        timing_advance_rate_us_per_s=aided.timing_advance_rate_us_per_s,
        uplink_doppler_hz=aided.uplink_doppler_hz,
    )


def east_north_m(from_deg: tuple[float, float], to_deg: tuple[float, float]) -> np.ndarray:
    """Return a step along the ground, which keeps its length however long it is."""
    start, end = ((math.radians(lat), math.radians(lon)) for lat, lon in (from_deg, to_deg))
    chord_m = enu_from_ecef(*start)[:2] @ (geodetic_to_ecef_m(*end, 0.0) - geodetic_to_ecef_m(*start, 0.0))
    return chord_m * horizontal_distance_m(*from_deg, *to_deg) / (math.hypot(*chord_m.tolist()) or 1.0)


def _shift_enu_m(start: Fix, end: Fix) -> list[float]:
    assert start.lat_deg is not None and start.lon_deg is not None
    assert end.lat_deg is not None and end.lon_deg is not None
    level_m = east_north_m((start.lat_deg, start.lon_deg), (end.lat_deg, end.lon_deg))
    return [*level_m.tolist(), (end.height_m or 0.0) - (start.height_m or 0.0)]


def _bound(apart: float, bound95: float) -> float:
    return max(bound95, apart + _ONE_SIDED_SHARE * bound95)
