"""Sensor readings from a file, in the order of their times and in bounded memory.

The file is a log of NMEA 0183, with or without a logger's time stamps, or a table.
"""

import heapq
import logging
import marshal
import math
import os
import sqlite3
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from itertools import chain, islice
from typing import Any

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.files.textfile import Line, PathLike, first_content, quoted, read_lines
from ntnfix.ntn_core.files.texttable import MAX_TITLE_ROWS
from ntnfix.ntn_core.messages.records import SensorReading
from ntnfix.ntn_core.sensors.dating import timed_by_tags
from ntnfix.ntn_core.sensors.devices import Devices
from ntnfix.ntn_core.sensors.notices import Notices
from ntnfix.ntn_core.sensors.sentences import Sentence, SentenceReader, around_sentences, holds_sentence
from ntnfix.ntn_core.sensors.stamps import DAY_S, nearest_day_s, read_stamp
from ntnfix.ntn_core.sensors.tables import json_readings, table_readings

MAX_FILE_BYTES = 16 << 30  # ten days of twenty stamped sentences at 10 Hz
# A longer NMEA log is read as the run goes, since reading it first would take more than ten seconds.
SORTED_UP_TO_BYTES = 16 << 20

_LOG = logging.getLogger(__name__)
_READINGS_HELD = 4096  # by which those of a long log may overtake one another
_SENTENCES_TO_JUDGE = 2000  # whether a log has stamps
_MOST_DAMAGE = 100_000  # sentences before the first sound one

# When a reading reached the logger, which is after it was true; and the fields of its SensorReading.
Arrival = tuple[float, dict[str, Any]]


class SensorLog:
    """A file, whose content tells its format. Damaged lines are left out, with a warning.

    The times of NMEA count from the midnight at which the log begins. A table's are receiver time.
    Of a track, whatever cannot serve is passed over without a word.
    """

    def __init__(self, path: PathLike, name: str = "", *, is_track: bool = False) -> None:
        self.path = path
        self.day: int | None = None  # of that midnight, from 1970, if the stamps say
        self.end_s: float | None = None  # known only of a file that was read whole
        self._is_track, self._notices = is_track, Notices(None if is_track else str(path))
        size = os.path.getsize(path) if os.path.isfile(path) else math.inf
        if MAX_FILE_BYTES < size < math.inf:
            raise InputError(f"{path} is larger than the limit of {MAX_FILE_BYTES >> 30} GiB; split it")
        # A receiver's log may hold its binary messages between the sentences.
        first, lines = first_content(path, read_lines(path, binary_ok=True))
        head = list(islice(lines, MAX_TITLE_ROWS))
        lines = chain(head, lines)
        self.is_nmea = any(holds_sentence(text) for _, text in head)
        if self.is_nmea:
            found = self._nmea_arrivals(name, lines)
        else:
            read = json_readings if first[0] in "[{" else table_readings
            found = ((fields["time_s"], fields) for fields in read(path, name, lines, self._notices))
        streamed = self.is_nmea and size > SORTED_UP_TO_BYTES
        self._arrivals = self._nearly_sorted(found) if streamed else self._sorted(found)
        self.next: Arrival | None = next(self._arrivals, None)
        if self.next is None:
            raise InputError(f"{path} holds no heading, attitude, speed or GNSS position that can be used")
        self.start_s: float = self.next[1]["time_s"]

    def until(self, end_s: float = math.inf) -> Iterator[Arrival]:
        while self.next is not None and self.next[0] <= end_s:
            yield self.next
            self.next = next(self._arrivals, None)

    def readings(self) -> Iterator[SensorReading]:
        return (shifted(fields, 0.0) for _, fields in self.until())

    def close(self) -> None:
        self._arrivals.close()

    def _sorted(self, arrivals: Iterator[Arrival]) -> Generator[Arrival, None, None]:
        """SQLite sorts in a temporary file what does not fit in its cache."""
        try:
            with closing(sqlite3.connect("", check_same_thread=False)) as store:
                store.execute("CREATE TABLE arrivals (time_s REAL, fields BLOB)")
                rows = ((time_s, marshal.dumps(fields)) for time_s, fields in arrivals)
                store.executemany("INSERT INTO arrivals VALUES (?, ?)", rows)
                (self.end_s,) = store.execute("SELECT max(time_s) FROM arrivals").fetchone()
                for time_s, fields in store.execute("SELECT * FROM arrivals ORDER BY time_s, rowid"):
                    yield time_s, marshal.loads(fields)
        except sqlite3.OperationalError as error:
            raise InputError(f"cannot sort {self.path} in a temporary file ({error}); set TMPDIR") from None

    def _nearly_sorted(self, arrivals: Iterator[Arrival]) -> Generator[Arrival, None, None]:
        held: list[tuple[float, int, dict[str, Any]]] = []
        last_s = -math.inf
        for serial, (time_s, fields) in enumerate(arrivals):
            if time_s < last_s:
                why = (
                    "its times run backwards, and the log is too long to sort; give each sensor its own file"
                )
                self._notices.pass_over("a part of the log", why)
            elif len(held) < _READINGS_HELD:
                heapq.heappush(held, (time_s, serial, fields))
            else:
                last_s, _, fields = heapq.heappushpop(held, (time_s, serial, fields))
                yield last_s, fields
        yield from ((time_s, fields) for time_s, _, fields in sorted(held))

    def _nmea_arrivals(self, name: str, lines: Iterable[Line]) -> Iterator[Arrival]:
        reader, devices = SentenceReader(self._notices), Devices(name, self._notices, is_track=self._is_track)
        sentences = self._sentences(reader, lines)
        head = list(islice(sentences, _SENTENCES_TO_JUDGE))
        sentences = chain(head, sentences)
        if 2 * sum(read_stamp(around_sentences(text)) is not None for text, _ in head) > len(head):
            timed = self._timed_by_stamps(reader, sentences)
        else:
            timed = timed_by_tags((sentence for _, sentence in sentences), self._notices)
        arrival_s = None
        try:
            for arrival_s, sentence in timed:
                if fields := devices.reading(sentence, arrival_s, arrival_s):
                    yield arrival_s, fields
        finally:
            if reader.damaged and not self._is_track:
                _LOG.warning("%s: %d damaged sentences are left out.", self.path, reader.damaged)
        if head and arrival_s is None:
            stamp = around_sentences(head[-1][0]).strip()
            cause = f"{quoted(stamp)} is no clock time or Unix time, and " if stamp else ""
            raise InputError(
                f"{self.path} gives no times: {cause}it needs a logger's time stamps, or GGA, RMC or ZDA"
            )

    def _sentences(self, reader: SentenceReader, lines: Iterable[Line]) -> Iterator[tuple[str, Sentence]]:
        sound = False
        for _, text in lines:
            for sentence in reader.read(text):
                sound = True
                yield text, sentence
            if not sound and reader.damaged > _MOST_DAMAGE:
                raise InputError(f"{self.path} begins with over {_MOST_DAMAGE} damaged sentences")

    def _timed_by_stamps(
        self, reader: SentenceReader, sentences: Iterable[tuple[str, Sentence]]
    ) -> Iterator[tuple[float, Sentence]]:
        time_s = None
        for text, sentence in sentences:
            if (stamp := read_stamp(around_sentences(text))) is None:
                reader.damaged += 1
                continue
            if time_s is None:
                self.day = stamp.day
            # The date bridges a gap of over half a day. Some loggers keep that of the file's first line.
            days = 0 if stamp.day is None or self.day is None else stamp.day - self.day
            dated_s = stamp.time_of_day_s + days * DAY_S
            later_today = self.day is not None and time_s is not None and time_s < dated_s
            time_s = dated_s if days or later_today else nearest_day_s(dated_s, time_s)
            yield time_s, sentence


def shifted(fields: dict[str, Any], shift_s: float) -> SensorReading:
    return SensorReading(**fields | {"time_s": round(fields["time_s"] + shift_s, 4)})
