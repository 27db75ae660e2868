"""A live link's lines as readings: NMEA 0183, gpsd's reports, or JSON objects with the table's columns."""

from collections.abc import Iterator
from typing import Any

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.files.textfile import parse_json
from ntnfix.ntn_core.messages.records import SensorReading
from ntnfix.ntn_core.sensors import gpsd
from ntnfix.ntn_core.sensors.devices import Devices, GpsdFilter
from ntnfix.ntn_core.sensors.logs import shifted
from ntnfix.ntn_core.sensors.notices import Notices
from ntnfix.ntn_core.sensors.sentences import SentenceReader, holds_sentence
from ntnfix.ntn_core.sensors.streams import ReceivedLine
from ntnfix.ntn_core.sensors.tables import Labels, json_reading

_BAD_LINES_TO_TELL = 10  # in a row; a link that is joined in mid-sentence begins with one


class LineDecoder:
    def __init__(self, name: str) -> None:
        self._name, self._notices = name, Notices(name)
        self._sentences, self._devices = SentenceReader(self._notices), Devices(name, self._notices)
        self._labels = Labels()
        self._gpsd: GpsdFilter | None = None
        self._bad_objects = self._bad_in_a_row = 0

    @property
    def damaged(self) -> int:
        return self._sentences.damaged + self._bad_objects

    def readings(self, arrival_s: float, line: ReceivedLine) -> list[SensorReading]:
        damaged, is_json = self.damaged, line.text.lstrip().startswith("{")
        try:
            found = list((self._from_json if is_json else self._from_nmea)(arrival_s, line))
        except InputError as error:
            self._notices.pass_over("a line of JSON", str(error).partition(" is '")[0])
            self._bad_objects, found = self._bad_objects + 1, []
        is_known = found or is_json or holds_sentence(line.text) or "!" in line.text  # AIS begins with that
        self._bad_in_a_row = 0 if is_known and self.damaged == damaged else self._bad_in_a_row + 1
        if self._bad_in_a_row == _BAD_LINES_TO_TELL:
            self._notices.pass_over("what arrives", "it is damaged, or no NMEA 0183; is the baud rate right?")
        return [shifted(fields, 0.0) for fields in found if fields]

    def _from_nmea(self, arrival_s: float, line: ReceivedLine) -> Iterator[dict[str, Any] | None]:
        for read in self._sentences.read(line.text, line.sender):
            if sentence := (read if self._gpsd is None else self._gpsd.sentence(read)):
                yield self._devices.reading(sentence, arrival_s, line.utc_s)

    def _from_json(self, arrival_s: float, line: ReceivedLine) -> Iterator[dict[str, Any] | None]:
        fields = parse_json(line.text)
        if "class" not in fields:
            name = f"{self._name} ({line.sender})" if line.sender else self._name
            yield json_reading(fields, name, self._labels, self._notices) | {"time_s": arrival_s}
            return
        self._gpsd = self._gpsd or GpsdFilter()
        if report := gpsd.read_report(fields):
            yield self._devices.reading(self._gpsd.report(report), arrival_s, line.utc_s)
