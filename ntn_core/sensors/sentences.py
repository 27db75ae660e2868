"""The one reader of NMEA 0183, for sensors and tracks. pynmea2 checks each sentence and names its fields.

pynmeagps is kept up more actively, but is eight times as slow, so it only checks this in the tests.
"""

import logging
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import pynmea2

from ntnfix.ntn_core.sensors import sentence_kinds as kinds
from ntnfix.ntn_core.sensors.notices import Notices
from ntnfix.ntn_core.sensors.sentence_kinds import Fields, Values

OWN_OUTPUT = "it is ntnfix's own output, which is no witness"
GNSS_TALKERS = frozenset(("GP", "GN", "GL", "GA", "GB", "BD", "GI", "GQ", "QZ"))
POSITION_KINDS = ("GGA", "GNS", "GLL", "RMC")
MAX_DEVICES = 256  # on one stream; it bounds what a damaged input can cost

# A spreadsheet may have put other separators between the fields, and quotation marks around them.
_SEPARATORS = str.maketrans({";": ",", "\t": ",", "|": ",", '"': None})
_SENTENCE = re.compile(r"\$(([A-Za-z][A-Za-z0-9]{3,7}),[^$*\r\n\\]{0,400})(\*[0-9A-Fa-f]{2})?")
_TAG_BLOCK = re.compile(r"\\([a-z]:[^\\$*]{1,200})(?:\*([0-9a-f]{2}))?\\", re.IGNORECASE)  # IEC 61162-1
# tools/outputs/nmea.py writes these. A Seapath has the same talker and a multiplexer may change it, so
# the layout tells. Under another talker it must also have the navigational status, which few receivers give.
_OWN_PLACE = r"\d{4}\.\d{5},[NS],\d{5}\.\d{5},[EW]"
_OWN_RMC = rf"RMC,\d{{6}}\.\d\d,[AV],{_OWN_PLACE},\d+\.\d\d,(\d+\.\d)?,\d{{6}},,,[AE]"
_OWN = re.compile(
    rf"IN{_OWN_RMC}(,.)?|..{_OWN_RMC}(,[SU]|(?<=E),.)|..GGA,\d{{6}}\.\d\d,{_OWN_PLACE},[16],\d\d,,[-\d.]*,M,0\.0,M,,"
    r"|INRMC,[\d.]+,V,{7}\d{6},,,N(,V)?|INGGA,[\d.]+,{5}0,00,,,M,,M,,"
)
_GRADING_KINDS = ("GST", "DTM", "PSXN,20")
_STATUS_KINDS = ("GSV", "GSA", "GBS", "GRS", "TXT", "PSXN,22")  # which hold nothing that could serve
_DATUMS = ("W84", "P90", "")  # PZ-90 is within a metre of WGS 84
_GRADE_LASTS = 100  # positions: ten seconds of the fastest receiver, after which the grades have stopped
_SEAPATH_GRADES = {
    "hgt_qual": ("heave_m",),
    "head_qual": ("heading_deg",),
    "rp_qual": ("pitch_deg", "roll_deg"),
}


class THS(pynmea2.TalkerSentence):
    """pynmea2 learns of a kind from its class."""

    fields = (("True heading", "heading"), ("Mode", "mode"))


_FIELD_NAMES = {
    "PASHR": list(pynmea2.ash.ASHRATT.name_to_idx),
    "GNS": [*pynmea2.GNS.name_to_idx, "nav_status"],
    "XDR": [str(index) for index in range(400)],
}


class Sentence(NamedTuple):
    address: str  # such as HEHDT or PSXN
    utc_s: float | None  # the time of day with which the sensor tagged it
    values: Values  # empty if the sensor says that it has nothing valid
    origin: str = ""  # the device, where a tag block, gpsd or a datagram's address names one
    synchronised: bool | None = None  # whether its device has a fix to set its clock by; None if unknown
    doubt: str = ""  # why its position is no witness

    @property
    def talker(self) -> str:
        return self.address if self.address[0] == "P" else self.address[:2]

    @property
    def is_gnss(self) -> bool:
        return self.address[2:] in POSITION_KINDS or self.address[2:] == "VTG"


@dataclass
class _Device:
    """What one device's sentences say of its others."""

    synchronised: bool | None = None
    own_tag: str | None = None  # of our last position that came back under its talker
    doubts: dict[str, tuple[str, int]] = field(default_factory=dict)  # by kind: why, and for how many more


def holds_sentence(text: str) -> bool:
    return _SENTENCE.search(text.translate(_SEPARATORS)) is not None


def around_sentences(text: str) -> str:
    """Return what stands before a line's first sentence and after its last, where a logger puts its stamp."""
    before, _, rest = text.partition("$")
    return f"{before} {rest.rpartition('*')[2][2:]}" if "*" in rest else before


class SentenceReader:
    """Reads one stream, and counts its damaged sentences."""

    def __init__(self, notices: Notices | None = None) -> None:
        self.damaged = 0
        self._notices = notices or Notices()
        self._checksummed: set[str] = set()
        self._devices: dict[tuple[str, str], _Device] = {}
        self._seapath_grades: dict[str, Fields] = {}

    def read(self, text: str, origin: str = "") -> Iterator[Sentence]:
        text = text.translate(_SEPARATORS)
        if "\\" in text and (block := _TAG_BLOCK.search(text)):
            if block[2] and int(block[2], 16) not in map(_checksum, (block[1], _as_sent(block[1]))):
                self.damaged += 1
                return
            origin = next((tag[2:34] for tag in block[1].split(",") if tag[:2] in ("s:", "S:")), origin)
        for match in _SENTENCE.finditer(text):
            try:
                sentence = self._sentence(match, origin)
            except (ValueError, LookupError):
                self.damaged += 1
                continue
            if sentence is not None:
                yield sentence

    def _sentence(self, match: re.Match[str], origin: str) -> Sentence | None:
        body, address = match[1].upper(), match[2].upper()
        kind = body[:7] if address == "PSXN" else address if address[0] == "P" else address[2:]
        if kind == "PASHR" and body[6:7].isalpha():  # one of Ashtech's many other replies
            kind = body[:9]
        if kind not in kinds.PARSERS and kind not in _GRADING_KINDS:
            self._pass_over(address, kind, match)
            return None
        fields, talker = self._fields(match, address, kind), address[:2]
        if len(self._devices) > MAX_DEVICES:
            self._devices, self._seapath_grades = {}, {}
        if (device := self._devices.get((origin, talker))) is None:
            device = self._devices[origin, talker] = _Device()
        if kind in _GRADING_KINDS:
            self._take_grades(kind, fields, device, origin)
            return None
        values, doubt, passed_over = kinds.PARSERS[kind](fields, talker)
        utc_s, synchronised = kinds.tag_s(fields.get("timestamp", "")), device.synchronised
        if kind in POSITION_KINDS and _OWN.fullmatch(body):
            doubt, synchronised, device.own_tag = OWN_OUTPUT, None, fields["timestamp"]
        elif kind in POSITION_KINDS:
            synchronised = device.synchronised = doubt not in (kinds.NO_FIX, kinds.NOT_MEASURED)
            doubt = self._graded_doubt(kind, doubt, device, origin)
        elif kind == "PASHR":
            synchronised = fields.get("aiding_status", "0") != "0" or (False if passed_over else None)
        elif kind == "PSXN,23" or (kind == "HDT" and talker in ("GP", "IN")):  # a Seapath's talkers
            passed_over += self._drop_invalid(values, origin)
        for what, why in passed_over:
            self._notices.pass_over(f"the {what} in {address}", why)
        values = {name: value for name, value in values.items() if not math.isnan(value)}
        return Sentence(address, utc_s, values, origin, synchronised, doubt)

    def _fields(self, match: re.Match[str], address: str, kind: str) -> Fields:
        """Where other sentences of its address have a checksum, one without has been cut short."""
        if match[3]:
            self._checksummed.add(address)
        text = match[0]
        if not text.isupper():  # as it was sent, or as an editor has left it
            sent_so = match[3] and int(match[3][1:], 16) == _checksum(match[1])
            text = f"${match[1]}*{_checksum(match[1].upper()):02X}".upper() if sent_so else text.upper()
        message = pynmea2.parse(text, check=address in self._checksummed)
        names = _FIELD_NAMES.get(kind) or message.name_to_idx
        return dict(zip(names, map(str.strip, message.data), strict=False))

    def _pass_over(self, address: str, kind: str, match: re.Match[str]) -> None:
        if kind in _STATUS_KINDS or (match[3] and int(match[3][1:], 16) != _checksum(match[1])):
            return
        if kind in ("HDG", "HDM"):
            self._notices.pass_over(address, kinds.MAGNETIC)
        else:
            name = repr(kind)[1:-1] if address[0] == "P" else address
            self._notices.pass_over(name, "ntnfix does not read this kind of sentence", logging.INFO)

    def _take_grades(self, kind: str, fields: Fields, device: _Device, origin: str) -> None:
        if kind == "PSXN,20":
            self._seapath_grades[origin] = {key: fields[key] for key in ("horiz_qual", *_SEAPATH_GRADES)}
        elif kind == "DTM":  # which may come only twice a minute
            doubt = "" if fields["datum"] in _DATUMS else "DTM says that its datum is not WGS 84"
            device.doubts[kind] = doubt, 100 * _GRADE_LASTS
        elif fields["rms"] or fields["timestamp"] != device.own_tag:  # or else the GST is our own too
            sigmas_m = (kinds.number(fields[f"std_dev_{axis}"]) for axis in ("latitude", "longitude"))
            poor = any(sigma_m > kinds.WORST_GNSS_SIGMA_M for sigma_m in sigmas_m)
            device.doubts[kind] = kinds.POOR if poor else "", _GRADE_LASTS

    def _graded_doubt(self, kind: str, doubt: str, device: _Device, origin: str) -> str:
        """GGA's quality holds for RMC and GLL too, which had no mode letter before version 2.3."""
        if kind in ("GGA", "GNS"):
            device.doubts["quality"] = "" if doubt == kinds.NO_FIX else doubt, _GRADE_LASTS
        for key, (why, left) in device.doubts.items():
            if why and left:
                device.doubts[key], doubt = (why, left - 1), doubt or why
        invalid = self._seapath_grades.get(origin, {}).get("horiz_qual") == "2"
        return doubt or (kinds.POOR if invalid else "")

    def _drop_invalid(self, values: Values, origin: str) -> tuple[tuple[str, str], ...]:
        grades = self._seapath_grades.get(origin, {})
        names = [name for key, graded in _SEAPATH_GRADES.items() if grades.get(key) == "2" for name in graded]
        names = [name for name in names if values.pop(name, None) is not None]
        return tuple((name.partition("_")[0], "PSXN,20 marks it as invalid") for name in names)


def _checksum(text: str) -> int:
    return int(pynmea2.NMEASentence.checksum(text))


def _as_sent(tags: str) -> str:
    """Return a tag block in its usual case, which an editor may have changed."""
    return ",".join(tag[:2].lower() + tag[2:].upper() for tag in tags.split(","))
