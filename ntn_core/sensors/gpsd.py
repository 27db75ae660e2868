"""gpsd's JSON reports, as the sentences that they stand for."""

import math
from typing import Any

from ntnfix.ntn_core.sensors import sentence_kinds as kinds
from ntnfix.ntn_core.sensors.sentences import Sentence
from ntnfix.ntn_core.sensors.stamps import read_stamp

ATTITUDE = "ATT"

_POSITION = {"gnss_lat_deg": "lat", "gnss_lon_deg": "lon", "gnss_height_m": "altHAE"}
_ATTITUDE = {"heading_deg": "heading", "pitch_deg": "pitch", "roll_deg": "roll"}
_ALARMS = {"heading_deg": "mag_st", "pitch_deg": "pitch_st", "roll_deg": "roll_st"}  # N is normal
_LOWEST_FIX_MODE = 2
_NOT_MEASURED_STATUSES = (5, 7, 8)  # dead reckoning, a surveyed position, and a simulation
_WORST_EPH_M = 380.0  # gpsd makes up 19 m for each unit of HDOP, so this is the limit of a GGA


def read_report(report: dict[str, Any]) -> Sentence | None:
    """Return what a TPV or ATT report says."""
    numbers = {
        key: float(value) for key, value in report.items() if type(value) in (int, float) and abs(value) < 1e9
    }
    device = str(report.get("device", ""))[-32:]

    def named(keys: dict[str, str]) -> kinds.Values:
        return {name: numbers[key] for name, key in keys.items() if key in numbers}

    if report.get("class") == ATTITUDE:  # its time, where it has one, is that of the last position
        sound = {name: v for name, v in named(_ATTITUDE).items() if report.get(_ALARMS[name], "N") == "N"}
        return Sentence(ATTITUDE, None, sound, device)
    if report.get("class") != "TPV":
        return None
    velocity = kinds.ground_velocity(numbers.get("speed", math.nan), numbers.get("track", math.nan))
    values = named(_POSITION) | {name: v for name, v in velocity.items() if not math.isnan(v)}
    doubt = kinds.POOR if numbers.get("eph", 0) > _WORST_EPH_M else ""
    doubt = kinds.NOT_MEASURED if numbers.get("status") in _NOT_MEASURED_STATUSES else doubt
    doubt = kinds.NO_FIX if numbers.get("mode", 0) < _LOWEST_FIX_MODE else doubt
    stamp = read_stamp(str(report.get("time")))
    return Sentence("GNRMC", stamp and stamp.time_of_day_s, values, device, doubt in ("", kinds.POOR), doubt)
