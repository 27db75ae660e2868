"""NMEA 0183 sentences, in the set and order that gpsd accepts.

The talker is IN (integrated navigation), which claims no GNSS.
"""

import math
from datetime import datetime
from functools import reduce
from operator import xor

from ntnfix.ntn_core.messages.records import Fix
from ntnfix.tools.outputs.settings import SAFE_RADIUS_M

_KNOT_MPS = 1852 / 3600
_RADIUS95_PER_SIGMA = math.sqrt(-2 * math.log(0.05))  # for a circular Gaussian
_STEPS_PER_MINUTE = 100_000  # 2 cm


def position_sentences(
    fix: Fix, date: datetime, gga_satellites: int | None = None, safe_radius_m: float = SAFE_RADIUS_M
) -> str:
    """Return RMC, GBS and GST for a usable fix, and GGA too if given the count of satellites.

    RMC ends with the mode and the navigational status of IEC 61162-1. An estimated position must be void.
    """
    assert fix.lat_deg is not None and fix.lon_deg is not None
    time, day = _time_and_day(date)
    place = f"{_angle(fix.lat_deg, 2, 'NS')},{_angle(fix.lon_deg, 3, 'EW')}"
    if fix.status == "coasting":
        status, mode, safety, quality = "V", "E", "V", 6
        gga_satellites = 0  # gpsd reports the loss only if GGA says so too
    else:
        is_safe = fix.radius95_m is not None and fix.radius95_m <= safe_radius_m
        status, mode, safety, quality = "A", "A", "S" if is_safe else "U", 1
    bodies = [f"RMC,{time},{status},{place},{_speed_and_course(fix)},{day},,,{mode},{safety}"]
    if gga_satellites is not None:
        height = "" if fix.height_m is None else f"{fix.height_m:.1f}"
        # A geoid separation of zero makes the altitude the height above the ellipsoid.
        bodies.append(f"GGA,{time},{place},{quality},{gga_satellites:02d},,{height},M,0.0,M,,")
    return _framed(bodies + _error_bodies(fix, time))


def void_sentences(date: datetime) -> str:
    """Return "no position". After a fix, gpsd reports the loss only if GGA says so too."""
    time, day = _time_and_day(date)
    return _framed([f"RMC,{time},V,,,,,,,{day},,,N,V", f"GGA,{time},,,,,0,00,,,M,,M,,"])


def _error_bodies(fix: Fix, time: str) -> list[str]:
    if fix.sigma_major_m is not None and fix.sigma_minor_m is not None:
        major_m, minor_m = fix.sigma_major_m, fix.sigma_minor_m
    elif fix.radius95_m is not None:
        major_m = minor_m = fix.radius95_m / _RADIUS95_PER_SIGMA
    else:
        return []
    azimuth_deg = round(fix.major_azimuth_deg or 0.0, 1) % 180
    sin, cos = math.sin(math.radians(azimuth_deg)), math.cos(math.radians(azimuth_deg))
    north_m, east_m = math.hypot(major_m * cos, minor_m * sin), math.hypot(major_m * sin, minor_m * cos)
    sigmas = f"{_metres(north_m)},{_metres(east_m)},{_metres(fix.height_sigma_m)}"
    return [
        f"GBS,{time},{sigmas},,,,",
        f"GST,{time},,{_metres(major_m)},{_metres(minor_m)},{azimuth_deg:.1f},{sigmas}",
    ]


def _metres(value_m: float | None) -> str:
    if value_m is None:
        return ""
    return f"{value_m:.2f}" if value_m < 1000 else f"{value_m:.0f}"  # to stay within 82 characters


def _speed_and_course(fix: Fix) -> str:
    east_mps, north_mps = fix.velocity_east_mps, fix.velocity_north_mps
    if east_mps is None or north_mps is None:
        return "0.00,"  # taken to be at rest; left empty, gpsd would make a speed of the position's jumps
    course_deg = round(math.degrees(math.atan2(east_mps, north_mps)), 1) % 360
    return f"{math.hypot(east_mps, north_mps) / _KNOT_MPS:.2f},{course_deg:.1f}"


def _angle(angle_deg: float, degree_digits: int, hemispheres: str) -> str:
    # Rounded before it is split, so that 59.999999 minutes carries into the degrees.
    degrees, steps = divmod(round(abs(angle_deg) * 60 * _STEPS_PER_MINUTE), 60 * _STEPS_PER_MINUTE)
    return f"{degrees:0{degree_digits}d}{steps / _STEPS_PER_MINUTE:08.5f},{hemispheres[int(angle_deg < 0)]}"


def _time_and_day(date: datetime) -> tuple[str, str]:
    return f"{date:%H%M%S}.{date.microsecond // 10_000:02d}", f"{date:%d%m%y}"


def _framed(bodies: list[str]) -> str:
    return "".join(f"$IN{body}*{reduce(xor, f'IN{body}'.encode()):02X}\r\n" for body in bodies)
