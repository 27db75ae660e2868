"""gpsd's JSON reports, as the sentences that they stand for."""

import math
from collections.abc import Iterator

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.files.textfile import parse_json
from ntnfix.ntn_core.sensors.logs import time_of_day_s
from ntnfix.ntn_core.sensors.sentences import Sentence, Values, ground_velocity

DEFAULT_PORT = 2947
GREETING = b'{"class":"VERSION"'
# The sentences as well, since gpsd 3.22 makes no report of a compass, a log or most attitude sensors.
WATCH = b'?WATCH={"enable":true,"json":true,"nmea":true};\n'

_POSITION = {"gnss_lat_deg": "lat", "gnss_lon_deg": "lon", "gnss_height_m": "altHAE"}
_ATTITUDE = {"heading_deg": "heading", "pitch_deg": "pitch", "roll_deg": "roll"}
_LOWEST_FIX_MODE = 2
_NOT_MEASURED_STATUSES = (5, 7, 8)  # dead reckoning, a surveyed position, and a simulation


def read_report(text: str) -> Iterator[Sentence]:
    """Yield what a TPV or ATT report says. Raises InputError if the line is no report."""
    report = parse_json(text)
    if not isinstance(report, dict):
        raise InputError("gpsd's report is not a JSON object")
    numbers = {
        key: float(value) for key, value in report.items() if type(value) in (int, float) and abs(value) < 1e9
    }

    def named(keys: dict[str, str]) -> Values:
        return {name: numbers[key] for name, key in keys.items() if key in numbers}

    if report.get("class") == "ATT":
        # Its time, where it has one, is that of the last position.
        yield Sentence("ATT", None, named(_ATTITUDE))
    elif report.get("class") == "TPV":
        values: Values = {}
        if numbers.get("mode", 0) >= _LOWEST_FIX_MODE and numbers.get("status") not in _NOT_MEASURED_STATUSES:
            velocity = ground_velocity(numbers.get("speed", math.nan), numbers.get("track", math.nan))
            values = named(_POSITION) | {name: v for name, v in velocity.items() if not math.isnan(v)}
        yield Sentence("GNRMC", time_of_day_s(str(report.get("time"))), values)
