"""`--orbits`: a file of public orbits, with the rough position and the time from which they are seen."""

from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from ntnfix.ntn_core.geometry.almanac import Almanac


@dataclass(frozen=True)
class AlmanacFile:
    path: Path
    start: tuple[float, float, float]  # latitude and longitude in degrees, and a radius in metres
    start_utc: datetime | None = None  # of receiver time 0. None: the host's clock when the search begins

    def load(self) -> Almanac:
        from ntnfix.ntn_core.files.orbit_files import load_orbits

        states = load_orbits(self.path, self.start_utc or datetime.now(UTC))
        return Almanac(*states, *self.start, time_s=0.0 if self.start_utc else None)
