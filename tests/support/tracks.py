"""Reads the tracks of `--out` with other people's parsers."""

import fastkml
import geojson
import gpxpy
from fastkml.utils import find_all


def track_lines(directory):
    """Return the lines of (longitude, latitude) in the GPX, KML and GeoJSON, as other parsers read them."""
    gpx = gpxpy.parse((directory / "track.gpx").read_text())
    kml = fastkml.KML.parse(directory / "track.kml", validate=True)
    collection = geojson.loads((directory / "track.geojson").read_text())
    assert collection.is_valid
    shapes = [feature.geometry for feature in collection.features]
    return (
        [[(point.longitude, point.latitude) for point in line.points] for line in gpx.tracks[0].segments],
        [[point[:2] for point in line.geometry.coords] for line in find_all(kml, of_type=fastkml.LineString)],
        [[tuple(point[:2]) for point in shape.coordinates] for shape in shapes if shape.type == "LineString"],
    )
