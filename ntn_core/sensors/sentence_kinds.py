"""What each kind of NMEA 0183 sentence measures, and what its own marks of quality say.

The fields have pynmea2's names. They are taken as text, since its conversions hide a damaged value.
"""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

KNOT_MPS = 1852 / 3600
NO_FIX = "the receiver has no fix"
NOT_MEASURED = "it is marked as dead-reckoned, typed or simulated"
POOR = "the receiver marks it as unsafe or imprecise"
MAGNETIC = "the heading is magnetic, and a true one is needed"
# Design choice: ten times a sound receiver's error, and as far as a static terminal's GNSS may stray.
WORST_GNSS_SIGMA_M = 50.0

Values = dict[str, float]  # by the field names of SensorReading; NaN where a field is empty
Fields = dict[str, str]

_INVALID = "the sensor marks it as invalid"
_TIME_TAG = re.compile(r"([01]\d|2[0-3])([0-5]\d)((?:[0-5]\d|60)(?:\.\d*)?)", re.ASCII)
_SATELLITE_FIXES = frozenset("123459")  # of GGA's qualities
_SATELLITE_MODES = frozenset("ADPRF")
_WORST_HDOP = 20.0  # about that error, for ranges that are good to 2.5 m
# Half of what two sensors may differ by before they are disputed.
_WORST_SIGMAS_DEG = {"heading_deg": 2.5, "pitch_deg": 1.5, "roll_deg": 1.5}
_LOG_TALKERS = ("VD", "VM", "VW", "SD")  # under any other, a speed over the ground may be GNSS's
_XDR_NAMES = {
    **dict.fromkeys(("PITCH", "PTCH", "TRIM"), "pitch_deg"),
    **dict.fromkeys(("ROLL", "HEEL"), "roll_deg"),
}


class Content(NamedTuple):
    values: Values
    doubt: str = ""  # why the position is no measurement of GNSS; it still serves in a track
    passed_over: tuple[tuple[str, str], ...] = ()  # what else it holds, and why that is not among the values


def number(text: str) -> float:
    """Return NaN for an empty field."""
    if text.strip("0123456789.+-"):
        raise ValueError
    return float(text or "nan")


def tag_s(text: str) -> float | None:
    if not text:
        return None
    whole, point, fraction = text.partition(".")
    match = _TIME_TAG.fullmatch(whole.zfill(6) + point + fraction)  # a spreadsheet drops leading zeros
    if match is None:
        raise ValueError
    return 3600 * int(match[1]) + 60 * int(match[2]) + float(match[3])


def ground_velocity(speed_mps: float, course_deg: float) -> Values:
    course_rad = math.radians(course_deg) if speed_mps else 0.0  # a receiver at rest gives no course
    return {
        "gnss_east_mps": speed_mps * math.sin(course_rad),
        "gnss_north_mps": speed_mps * math.cos(course_rad),
    }


def _degrees(text: str, side: str, sides: tuple[str, str]) -> float:
    degrees, minutes = divmod(number(text), 100)
    if not (degrees >= 0 and minutes <= 60):
        raise ValueError
    return (2 * sides.index(side) - 1) * (degrees + minutes / 60)


def _fix(fields: Fields, valid: bool, measured: bool, poor: bool = False) -> Content:
    if not (valid and fields["lat"] and fields["lon"]):
        return Content({}, NO_FIX)
    position = {
        "gnss_lat_deg": _degrees(fields["lat"], fields["lat_dir"], ("S", "N")),
        "gnss_lon_deg": _degrees(fields["lon"], fields["lon_dir"], ("W", "E")),
    }
    # A navigational status of V means only that the receiver does not judge itself.
    poor = poor or fields.get("nav_status") == "U"
    return Content(position, NOT_MEASURED if not measured else POOR if poor else "")


def _with_height(fix: Content, fields: Fields) -> Content:
    """Without the geoid's separation there is only `altitude_m`, which may be 100 m from the height."""
    altitude_m, separation_m = number(fields["altitude"]), number(fields["geo_sep"])
    if fix.values and fields.get("altitude_units", "M") not in ("M", ""):
        return fix._replace(passed_over=(("altitude", "it is not in metres"),))
    if fix.values:
        fix.values["gnss_height_m"] = altitude_m + separation_m
    if fix.values and fields["altitude"] and not fields["geo_sep"]:
        fix.values["altitude_m"] = altitude_m
        return fix._replace(passed_over=(("altitude", "it comes without the geoid's separation"),))
    return fix


def _is_measured(mode: str) -> bool:
    return not mode or not _SATELLITE_MODES.isdisjoint(mode)


def _gga(fields: Fields, _: str) -> Content:
    quality, poor = fields["gps_qual"], number(fields["horizontal_dil"]) > _WORST_HDOP
    return _with_height(_fix(fields, bool(quality.strip("0")), quality in _SATELLITE_FIXES, poor), fields)


def _gns(fields: Fields, _: str) -> Content:
    mode, poor = fields["mode_indicator"], number(fields["hdop"]) > _WORST_HDOP
    return _with_height(_fix(fields, bool(mode.strip("N")), _is_measured(mode), poor), fields)


def _gll(fields: Fields, _: str) -> Content:
    """Before version 2 it ended after the longitude."""
    return _fix(fields, fields.get("status", "A") == "A", _is_measured(fields.get("faa_mode", "")))


def _rmc(fields: Fields, _: str) -> Content:
    velocity = ground_velocity(number(fields["spd_over_grnd"]) * KNOT_MPS, number(fields["true_course"]))
    fix = _fix(fields, fields["status"] == "A", _is_measured(fields.get("mode_indicator", "")))
    return fix._replace(values=fix.values and fix.values | velocity)


def _speed_mps(knots: str, km_per_h: str) -> float:
    return number(knots) * KNOT_MPS if knots else number(km_per_h) / 3.6


def _vtg(fields: Fields, _: str) -> Content:
    """This is GNSS's own speed, which a spoofer controls, so it never stands in for a log."""
    speed_mps = _speed_mps(fields["spd_over_grnd_kts"], fields["spd_over_grnd_kmph"])
    velocity = ground_velocity(speed_mps, number(fields["true_track"]))
    return Content(velocity if _is_measured(fields.get("faa_mode", "")) else {})


def _without(what: str, why: str, values: Values | None = None) -> Content:
    return Content(values or {}, passed_over=((what, why),))


def _hdt(fields: Fields, _: str) -> Content:
    if fields["hdg_true"] == "M":
        return _without("heading", MAGNETIC)
    return Content({"heading_deg": number(fields["heading"])})


def _ths(fields: Fields, _: str) -> Content:
    if fields["mode"] != "A":
        return _without("heading", _INVALID if fields["mode"] == "V" else NOT_MEASURED)
    return Content({"heading_deg": number(fields["heading"])})


def _vhw(fields: Fields, _: str) -> Content:
    speed = {"speed_mps": _speed_mps(fields["water_speed_knots"], fields["water_speed_km"])}
    if fields["heading_magnetic"] and not fields["heading_true"]:
        return _without("heading", MAGNETIC, speed)
    return Content(speed | {"heading_deg": number(fields["heading_true"])})


def _vbw(fields: Fields, talker: str) -> Content:
    """A Doppler log gives the speed through the water, and in shallow water that over the bottom too."""
    over_ground = fields["data_validity_grnd_spd"] == "A"
    if fields["data_validity_water_spd"] == "A":
        return Content({"speed_mps": number(fields["lon_water_spd"]) * KNOT_MPS})
    if over_ground and talker in _LOG_TALKERS:
        return Content({"speed_mps": number(fields["lon_grnd_spd"]) * KNOT_MPS})
    return _without("speed", "it is over the ground, and may come from GNSS" if over_ground else _INVALID)


def _pashr(fields: Fields, _: str) -> Content:
    """The status alone says little, since makers give its values opposite meanings."""
    names = {"heading_deg": "true_heading", "pitch_deg": "pitch", "roll_deg": "roll", "heave_m": "heave"}
    values = {name: number(fields[key]) for name, key in names.items()}
    passed_over = []
    for name, worst_deg in _WORST_SIGMAS_DEG.items():
        angle = name.removesuffix("_deg")
        sigma_deg = number(fields.get(f"{angle}_accuracy", ""))
        why = f"its stated sigma is over {worst_deg:g}°" if sigma_deg > worst_deg else ""
        if values[name] == 0 and not sigma_deg > 0 and fields.get("imu_status") == "0":
            why = "the sensor has not aligned" if values.get("heading_deg", 0) == 0 else why
        if angle == "heading" and fields["is_true_heading"] == "M":
            why = MAGNETIC
        if why:
            del values[name]
            passed_over.append((angle, why))
    return Content(values, passed_over=tuple(passed_over))


def _psxn23(fields: Fields, _: str) -> Content:
    names = {"heading_deg": "head", "pitch_deg": "pitch", "roll_deg": "roll", "heave_m": "heave"}
    return Content({name: number(fields[key]) for name, key in names.items()})


def _xdr(fields: Fields, _: str) -> Content:
    """Each transducer has four fields: type, value, unit and name."""
    values, passed_over = {}, []
    for kind, value, unit, label in zip(*[iter(fields.values())] * 4, strict=False):
        names = [name for word, name in _XDR_NAMES.items() if word in label and "RATE" not in label]
        if kind == "A" and unit in ("D", "") and names:
            values[names[0]] = number(value)
        elif kind == "A" and "RUDDER" not in label:
            passed_over.append((f"angle {label[:20]!r}", "it is no pitch or roll in degrees"))
    return Content(values, passed_over=tuple(passed_over))


PARSERS: dict[str, Callable[[Fields, str], Content]] = {
    "GGA": _gga,
    "GNS": _gns,
    "GLL": _gll,
    "RMC": _rmc,
    "VTG": _vtg,
    "ZDA": lambda *_: Content({}),
    "HDT": _hdt,
    "THS": _ths,
    "VHW": _vhw,
    "VBW": _vbw,
    "XDR": _xdr,
    "PASHR": _pashr,
    "PSXN,23": _psxn23,
}
