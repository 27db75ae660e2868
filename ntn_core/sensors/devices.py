"""From one stream's sentences to readings: which device each is from, and whether GNSS can steer it."""

import math
from collections import deque
from typing import Any

from ntnfix.ntn_core.sensors import gpsd
from ntnfix.ntn_core.sensors.dating import SentenceDater
from ntnfix.ntn_core.sensors.notices import Notices
from ntnfix.ntn_core.sensors.sentence_kinds import NO_FIX
from ntnfix.ntn_core.sensors.sentences import GNSS_TALKERS, MAX_DEVICES, OWN_OUTPUT, Sentence

Fields = dict[str, Any]  # of a SensorReading

_INERTIAL_TALKERS = ("IN", "PASHR", "PSXN", gpsd.ATTITUDE[:2])
_SAME_PLACE_DEG = 1e-7


class Devices:
    """A track's positions need not be witnesses, so with `is_track` the doubted ones are kept."""

    def __init__(self, name: str, notices: Notices, *, is_track: bool = False) -> None:
        self._name, self._notices, self._is_track = name, notices, is_track
        self._daters: dict[tuple[str, str], SentenceDater] = {}
        self._tagging: dict[str, str] = {}  # by origin, the talker of the last tag

    def reading(self, sentence: Sentence, arrival_s: float, arrival_utc_s: float) -> Fields | None:
        """Return the reading on the time scale of `arrival_s`, or None if the sentence holds none."""
        address, utc_s, values, origin, _, doubt = sentence
        talker, is_gnss = sentence.talker, sentence.is_gnss
        if doubt and not self._is_track:
            if doubt != NO_FIX:  # which the fix itself shows
                self._notices.pass_over(f"the position in {address}", doubt)
            if doubt == OWN_OUTPUT:
                return None
            values = {}
        # A proprietary sentence has no talker, and without a tag it goes with the last one.
        owner = self._tagging.get(origin, talker) if address[0] == "P" and utc_s is None else talker
        time_s = self._dater(origin, owner).time_s(sentence, arrival_s, arrival_utc_s)
        if utc_s is not None:
            self._tagging[origin] = talker
        if not (values or is_gnss):
            return None
        label = f"{self._name} ({origin} " if origin else f"{self._name} ("
        if is_gnss:
            values.pop("altitude_m", None)
            kind = "GNSS" if talker in GNSS_TALKERS else "position"
            return {"time_s": time_s, "source": f"{label}{talker} {kind})", "has_gnss": True, **values}
        steering = "derived" if talker in GNSS_TALKERS else "aided" if talker in _INERTIAL_TALKERS else None
        source, device = f"{label}{address})", f"{label}{owner})"
        return {"time_s": time_s, "source": source, "device": device, "gnss_steering": steering, **values}

    def _dater(self, origin: str, talker: str) -> SentenceDater:
        if (dater := self._daters.get((origin, talker))) is None:
            if len(self._daters) > MAX_DEVICES:
                self._daters, self._tagging = {}, {}
            dater = self._daters[origin, talker] = SentenceDater()
        return dater


class GpsdFilter:
    """gpsd tells everything twice, as a sentence and as a report, and each form lacks some of the marks.

    For a binary receiver it makes up sentences with no mode letter, so positions are taken from its reports.
    A report does not name its talker, so it takes over the doubt of the sentence that it was made from.
    """

    def __init__(self) -> None:
        self._doubted: deque[Sentence] = deque(maxlen=8)
        self._in_sentences: set[str] = set()

    def sentence(self, sentence: Sentence) -> Sentence | None:
        if not sentence.is_gnss:
            self._in_sentences |= sentence.values.keys()
            return sentence
        if sentence.doubt:
            self._doubted.append(sentence)
        return None

    def report(self, report: Sentence) -> Sentence:
        if report.address == gpsd.ATTITUDE:
            return report._replace(
                values={n: v for n, v in report.values.items() if n not in self._in_sentences}
            )
        for sentence in self._doubted:
            same_time = None not in (sentence.utc_s, report.utc_s) and sentence.utc_s == report.utc_s
            if _apart_deg(sentence, report) < _SAME_PLACE_DEG and (same_time or sentence.doubt == OWN_OUTPUT):
                return report._replace(doubt=sentence.doubt)
        return report


def _apart_deg(first: Sentence, second: Sentence) -> float:
    places = (
        [one.values.get(f"gnss_{axis}_deg", math.nan) for axis in ("lat", "lon")] for one in (first, second)
    )
    return math.dist(*places)
