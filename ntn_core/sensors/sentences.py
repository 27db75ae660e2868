"""The NMEA 0183 sentences of a compass, a speed log, an attitude sensor and a GNSS receiver."""

import math
import re
from collections.abc import Callable, Iterator
from functools import reduce
from operator import xor
from typing import NamedTuple

KNOT_MPS = 1852 / 3600

Values = dict[str, float]  # by the field names of SensorReading

# A spreadsheet may have put other separators between the fields, and quotation marks around them.
_SEPARATORS = str.maketrans({";": ",", "\t": ",", "|": ",", '"': None})
_SENTENCE = re.compile(r"\$(([A-Za-z][A-Za-z0-9]{3,5}),[^$*\r\n]{0,400})(?:\*([0-9A-Fa-f]{2}))?")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)", re.ASCII)
_TIME_TAG = re.compile(r"([01]\d|2[0-3])([0-5]\d)((?:[0-5]\d|60)(?:\.\d*)?)", re.ASCII)
_GNSS_KINDS = ("GGA", "RMC", "VTG")
_SATELLITE_FIXES = frozenset("123459")  # GGA's other qualities are no fix, dead reckoning, typed or simulated
_NOT_MEASURED_MODES = ("N", "E", "M", "S")  # the same, as a mode letter
_XDR_NAMES = {
    **dict.fromkeys(("PITCH", "PTCH", "TRIM"), "pitch_deg"),
    **dict.fromkeys(("ROLL", "HEEL"), "roll_deg"),
}


class Sentence(NamedTuple):
    address: str  # such as HEHDT or PSXN
    utc_s: float | None  # the time of day with which the sensor tagged it
    values: Values  # empty if the sensor says that it has nothing valid

    @property
    def is_gnss(self) -> bool:
        return self.address[2:] in _GNSS_KINDS


def holds_sentence(text: str) -> bool:
    return _SENTENCE.search(text.translate(_SEPARATORS)) is not None


def around_sentences(text: str) -> tuple[str, str]:
    """Return what a logger has written before a line's first sentence, and after its last."""
    return text.partition("$")[0], text.rpartition("*")[2][2:] if "*" in text else ""


class SentenceReader:
    """Reads one stream. It passes over kinds that it does not know, and counts damaged sentences."""

    def __init__(self) -> None:
        self.damaged = 0
        self._checksummed: set[str] = set()
        self._seapath_invalid: set[str] = set()

    def read(self, text: str) -> Iterator[Sentence]:
        for match in _SENTENCE.finditer(text.translate(_SEPARATORS)):
            body, address, checksum = match[1], match[2].upper(), match[3]
            if (parse := _PARSERS.get(address) or _PARSERS.get(address[2:] * (address[0] != "P"))) is None:
                continue
            try:
                self._verify(body, address, checksum)
                fields = [field.strip() for field in body.upper().split(",")[1:]]
                utc_s, values = parse(fields)
                if address == "PSXN":
                    values = self._valid_seapath(fields, values)
            except (ValueError, IndexError):
                self.damaged += 1
                continue
            if values is not None:
                yield Sentence(address, utc_s, {name: v for name, v in values.items() if not math.isnan(v)})

    def _verify(self, body: str, address: str, checksum: str | None) -> None:
        if checksum is None:
            if address in self._checksummed:  # so this one was cut short
                raise ValueError
            return
        self._checksummed.add(address)
        if all(int(checksum, 16) != reduce(xor, map(ord, form)) for form in (body, body.upper())):
            raise ValueError

    def _valid_seapath(self, fields: list[str], values: Values | None) -> Values | None:
        """PSXN,20 grades position, heave, heading, and roll with pitch; 2 means invalid."""
        if fields[0] == "20":
            grades = {"heave_m": fields[2], "heading_deg": fields[3], "roll_deg": fields[4]}
            grades["pitch_deg"] = fields[4]
            self._seapath_invalid = {name for name, grade in grades.items() if grade == "2"}
        return values and {name: v for name, v in values.items() if name not in self._seapath_invalid}


_Parsed = tuple[float | None, Values | None]


def _number(text: str) -> float:
    """Return NaN for an empty field."""
    if text and not _NUMBER.fullmatch(text):
        raise ValueError
    return float(text or "nan")


def _utc_s(text: str) -> float | None:
    if not text:
        return None
    whole, point, fraction = text.partition(".")
    match = _TIME_TAG.fullmatch(whole.zfill(6) + point + fraction)  # a spreadsheet drops leading zeros
    if match is None:
        raise ValueError
    return 3600 * int(match[1]) + 60 * int(match[2]) + float(match[3])


def _position(lat: str, north: str, lon: str, east: str) -> Values:
    if not (lat and lon):
        return {}
    position = {}
    for name, text, sign in (
        ("gnss_lat_deg", lat, ("S", "N").index(north)),
        ("gnss_lon_deg", lon, ("W", "E").index(east)),
    ):
        degrees, minutes = divmod(_number(text), 100)
        if not (degrees >= 0 and minutes <= 60):
            raise ValueError
        position[name] = (2 * sign - 1) * (degrees + minutes / 60)
    return position


def ground_velocity(speed_mps: float, course_deg: float) -> Values:
    course_rad = math.radians(course_deg) if speed_mps else 0.0  # a receiver at rest gives no course
    return {
        "gnss_east_mps": speed_mps * math.sin(course_rad),
        "gnss_north_mps": speed_mps * math.cos(course_rad),
    }


def _gga(fields: list[str]) -> _Parsed:
    tag, lat, north, lon, east, quality, _, _, altitude, _, separation = fields[:11]
    position = _position(lat, north, lon, east) if quality in _SATELLITE_FIXES else {}
    height = {"gnss_height_m": _number(altitude) + _number(separation or "0")}
    return _utc_s(tag), position and position | height


def _rmc(fields: list[str]) -> _Parsed:
    tag, status, lat, north, lon, east, speed_kn, course = fields[:8]
    if status != "A" or "".join(fields[11:12]) in _NOT_MEASURED_MODES:
        return _utc_s(tag), {}
    velocity = ground_velocity(_number(speed_kn) * KNOT_MPS, _number(course))
    return _utc_s(tag), _position(lat, north, lon, east) | velocity


def _vtg(fields: list[str]) -> _Parsed:
    """This is GNSS's own speed, which a spoofer controls, so it never stands in for a log."""
    if "".join(fields[8:9]) in _NOT_MEASURED_MODES:
        return None, {}
    return None, ground_velocity(_speed_mps(fields[4], fields[6]), _number(fields[0]))


def _speed_mps(knots: str, km_per_h: str) -> float:
    return _number(knots) * KNOT_MPS if knots else _number(km_per_h) / 3.6


def _zda(fields: list[str]) -> _Parsed:
    return _utc_s(fields[0]), {}


def _hdt(fields: list[str]) -> _Parsed:
    heading, _ = fields[:2]
    return None, {"heading_deg": _number(heading)}


def _ths(fields: list[str]) -> _Parsed:
    return None, {"heading_deg": _number(fields[0])} if fields[1] in ("A", "E") else {}


def _vhw(fields: list[str]) -> _Parsed:
    """The magnetic heading is left out, since the variation is not known."""
    return None, {"heading_deg": _number(fields[0]), "speed_mps": _speed_mps(fields[4], fields[6])}


def _vbw(fields: list[str]) -> _Parsed:
    """A Doppler log gives the speed through the water, and in shallow water that over the bottom too."""
    water, _, water_status, ground, _, ground_status = fields[:6]
    speed_kn = water if water_status == "A" else ground if ground_status == "A" else ""
    return None, {"speed_mps": _number(speed_kn) * KNOT_MPS}


def _pashr(fields: list[str]) -> _Parsed:
    if fields[0].isalpha():  # one of Ashtech's many other replies
        return None, None
    tag, heading, _, roll, pitch, heave = fields[:6]
    return _utc_s(tag), _attitude(heading, pitch, roll, heave)


def _psxn(fields: list[str]) -> _Parsed:
    if fields[0] != "23":
        return None, None
    _, roll, pitch, heading, heave = fields[:5]
    return None, _attitude(heading, pitch, roll, heave)


def _attitude(*texts: str) -> Values:
    return dict(zip(("heading_deg", "pitch_deg", "roll_deg", "heave_m"), map(_number, texts), strict=True))


def _xdr(fields: list[str]) -> _Parsed:
    """Each transducer has four fields: type, value, unit and name."""
    values = {}
    for kind, value, unit, label in zip(*[iter(fields)] * 4, strict=False):
        names = [name for word, name in _XDR_NAMES.items() if word in label]
        if kind == "A" and unit in ("D", "") and names:
            values[names[0]] = _number(value)
    return None, values or None


_PARSERS: dict[str, Callable[[list[str]], _Parsed]] = {
    "GGA": _gga,
    "RMC": _rmc,
    "VTG": _vtg,
    "ZDA": _zda,
    "HDT": _hdt,
    "THS": _ths,
    "VHW": _vhw,
    "VBW": _vbw,
    "XDR": _xdr,
    "PASHR": _pashr,
    "PSXN": _psxn,
}
