"""The times that loggers write beside sentences."""

import re
from contextlib import suppress
from datetime import date
from functools import lru_cache
from typing import NamedTuple

DAY_S = 86_400.0

_CLOCK = re.compile(  # after a colon only where that ends a year or a day of the year
    r"(?:(?<![\d:])|(?<=\d{3}:))(?P<h>[01]?\d|2[0-3]):(?P<m>[0-5]\d):(?P<s>[0-6]\d(?:[.,]\d+(?![\d/-]))?)"
    r"\s?(?P<half>[AP]M)?(?:(?P<zone_h>[-+][01]\d):?(?P<zone_m>[0-5]\d))?",
    re.IGNORECASE,
)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_UNIX_TIME = re.compile(r"(?<![\d.])(\d{10})(?:[.,](\d+)|(\d{3}))?(?!\d)")
_UNIX_ZERO = date(1970, 1, 1).toordinal()


class Stamp(NamedTuple):
    time_of_day_s: float  # in UTC
    day: int | None = None  # from 1970, where the date can be read in only one way


@lru_cache(maxsize=1)  # the sentences of a burst often share one
def read_stamp(text: str) -> Stamp | None:
    """Return the time in a text that holds a clock time with any date, or Unix time."""
    if clock := _CLOCK.search(text):
        hours = int(clock["h"])
        if clock["half"]:
            hours = hours % 12 + 12 * (clock["half"].upper() == "PM")
        zone_s = 0
        if clock["zone_h"]:
            zone_s = 3600 * int(clock["zone_h"]) + 60 * int(clock["zone_h"][0] + clock["zone_m"])
        time_s = 3600 * hours + 60 * int(clock["m"]) + float(clock["s"].replace(",", ".")) - zone_s
        if written := _ISO_DATE.search(text):
            with suppress(ValueError):
                return Stamp(time_s, date.fromisoformat(written[0]).toordinal() - _UNIX_ZERO)
        return Stamp(time_s)
    if unix := _UNIX_TIME.search(text):
        day, whole_s = divmod(int(unix[1]), int(DAY_S))
        return Stamp(whole_s + float(f"0.{unix[2] or unix[3] or 0}"), day)
    return None


def nearest_day_s(time_of_day_s: float, near_s: float | None) -> float:
    """Count a time of day on through midnight."""
    return time_of_day_s + (0.0 if near_s is None else DAY_S * round((near_s - time_of_day_s) / DAY_S))
