"""The track as GPX 1.1, KML 2.2 and GeoJSON (RFC 7946), each a whole document after every point."""

import json
import re
import time
from dataclasses import dataclass
from pathlib import Path

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.records import Fix, Record
from ntnfix.tools.outputs.freshness import is_usable
from ntnfix.tools.outputs.utc import UtcStamps, iso_8601
from ntnfix.tools.outputs.whole_files import GrowingFile, tail_of, writing

_XML = '<?xml version="1.0" encoding="UTF-8"?>\n'
_MAX_GAP_S = 60.0  # a longer one starts a new line


@dataclass(frozen=True, slots=True)
class _Point:
    lat_deg: float
    lon_deg: float
    height_m: float
    radius95_m: float | None
    time_s: float
    utc: str


class _Gpx:
    """Each format gives the parts of its document: head, lines of points, and a tail."""

    name = "track.gpx"
    head = f'{_XML}<gpx version="1.1" creator="ntnfix" xmlns="http://www.topografix.com/GPX/1/1">\n<trk>\n'
    line_start, separator, line_end = "<trkseg>\n", "\n", "\n</trkseg>\n"
    shortest_line = 1
    any_tail = rb"</trk>\n</gpx>"

    def point(self, point: _Point) -> str:
        return (
            f'<trkpt lat="{point.lat_deg:.7f}" lon="{point.lon_deg:.7f}">'
            f"<ele>{point.height_m:.2f}</ele><time>{point.utc}</time></trkpt>"
        )

    def tail(self, last: _Point | None) -> str:
        return "</trk>\n</gpx>\n"


class _Kml:
    name = "track.kml"
    head = f'{_XML}<kml xmlns="http://www.opengis.net/kml/2.2">\n<Document>\n<name>ntnfix</name>\n'
    line_start = "<Placemark><name>Track</name><LineString><tessellate>1</tessellate><coordinates>\n"
    separator, line_end = "\n", "\n</coordinates></LineString></Placemark>\n"
    shortest_line = 2
    any_tail = rb"(<Placemark><name>Last position.*\n)?</Document>\n</kml>"

    def point(self, point: _Point) -> str:
        return f"{point.lon_deg:.7f},{point.lat_deg:.7f},{point.height_m:.2f}"

    def tail(self, last: _Point | None) -> str:
        marker = last and (
            f"<Placemark><name>Last position</name><TimeStamp><when>{last.utc}</when></TimeStamp>"
            f"<Point><coordinates>{self.point(last)}</coordinates></Point></Placemark>\n"
        )
        return f"{marker or ''}</Document>\n</kml>\n"


class _GeoJson:
    name = "track.geojson"
    head = '{"type": "FeatureCollection", "features": [\n'
    line_start = (
        '{"type": "Feature", "properties": {"name": "Track"}, '
        '"geometry": {"type": "LineString", "coordinates": [\n'
    )
    separator, line_end = ",\n", "\n]}},\n"  # the last position always follows a line
    shortest_line = 2
    any_tail = rb'(.*"Last position".*\n)?\]}'

    def point(self, point: _Point) -> str:
        return f"[{point.lon_deg:.7f}, {point.lat_deg:.7f}, {point.height_m:.2f}]"

    def tail(self, last: _Point | None) -> str:
        if last is None:
            return "]}\n"
        facts = {"name": "Last position", "time": last.utc, "radius95_m": last.radius95_m}
        geometry = f'{{"type": "Point", "coordinates": {self.point(last)}}}'
        return f'{{"type": "Feature", "properties": {json.dumps(facts)}, "geometry": {geometry}}}\n]}}\n'


_FORMATS = (_Gpx(), _Kml(), _GeoJson())
TRACK_FILES = tuple(form.name for form in _FORMATS)


class _TrackFile:
    """Continues the document that it finds, or begins one."""

    def __init__(self, directory: Path, form: _Gpx | _Kml | _GeoJson) -> None:
        self._form = form
        path = directory / form.name
        with writing(path):
            ending = tail_of(path)
            tail = re.search(rb"(?m)^" + form.any_tail + rb"\s*\Z", ending)
            if ending and not tail:  # cut off by a power failure; kept as a rotated log would be
                path.rename(path.with_name(f"{form.name}.{time.time_ns()}"))
        self.file = GrowingFile(path, tail[0] if tail else b"")
        self._head = "" if tail else form.head
        self._line_open = False
        self._held: list[str] = []  # the points of a line that is still too short to be valid

    def begin(self) -> None:
        if self._head:
            self.file.append(self._head, self._form.tail(None))

    def add(self, point: _Point, starts_line: bool) -> None:
        form, text = self._form, ""
        if starts_line:
            text = form.line_end if self._line_open else ""
            self._line_open, self._held = False, []
        if self._line_open:
            text += form.separator + form.point(point)
        else:
            self._held.append(form.point(point))
            if len(self._held) == form.shortest_line:
                text += form.line_start + form.separator.join(self._held)
                self._line_open = True
        self.file.append(text, (form.line_end if self._line_open else "") + form.tail(point))


class TrackSink:
    """Writes the usable fixes. The line breaks where the position was lost, and at the date line."""

    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self._files: list[_TrackFile] = []
        self._stamps = UtcStamps()
        self._previous: _Point | None = None

    def feed(self, record: Record) -> None:
        if not isinstance(record, Fix):
            return
        point = self._point(record) if is_usable(record) else None
        try:
            if not self._files or any(track.file.was_cut for track in self._files):
                self.open()
            if point is not None:
                starts_line = self._previous is None or not _continues(self._previous, point)
                for track in self._files:
                    track.add(point, starts_line)
        except InputError:
            self.close()
            raise
        self._previous = point

    def open(self) -> None:
        self.close()
        for form in _FORMATS:
            self._files.append(_TrackFile(self._directory, form))
            self._files[-1].begin()

    def _point(self, fix: Fix) -> _Point:
        assert fix.lat_deg is not None and fix.lon_deg is not None
        lon_deg = (round(fix.lon_deg, 7) + 180) % 360 - 180  # GPX excludes +180
        utc = iso_8601(self._stamps.at(fix.time_s))
        return _Point(fix.lat_deg, lon_deg, fix.height_m or 0.0, fix.radius95_m, fix.time_s, utc)

    def tick(self) -> None:
        """A track is a dated history, and offers nothing as current."""

    def close(self) -> None:
        """A further fix would open the files again."""
        while self._files:
            self._files.pop().file.close()


def _continues(previous: _Point, point: _Point) -> bool:
    return 0 <= point.time_s - previous.time_s <= _MAX_GAP_S and abs(point.lon_deg - previous.lon_deg) < 180
