"""Drives for the vehicle experiments, as rows of time (s), latitude, longitude (°) and height (m)."""

import math
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from ntnfix.nav.settings import NavSettings
from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.geometry.geodesy import ecef_to_geodetic, enu_from_ecef, geodetic_to_ecef_m
from ntnfix.sim_source.world.track import load_track
from ntnfix.tools.study.framework.jobs import seed_for

Drive = list[list[float]]

MILAN = "Milan (invented)"
DRAWN = "Drawn from the seed"
TUNING_NOTE = (
    "The navigator's model of a vehicle was tuned on the drive near Milan and on the two drives marked "
    "“tuned on”, so their figures are no test of it. The drawn drive is new with each seed."
)
# Where the two public drives begin to which that model was fitted: Nagoya and Mountain View.
_TUNED_ON_DEG = ((35.165, 136.881), (37.426, -122.094))
_DRAWN_S = 1200
_SHORTEST_DRIVE_S = 120

_MILAN_DEG = (45.47, 9.12)
_MILAN_HEIGHT_M = 165.0
_ACCELERATION_MPS2 = 1.5
_SIDEWAYS_ACCELERATION_MPS2 = 2.0
_STEPS_PER_S = 10

# Duration (s), speed (km/h) and the turn to the right (°) with which the leg starts.
_TOWN = ((20, 0, 0), (70, 45, 0), (10, 20, 90), (60, 50, 0), (30, 0, 0), (50, 40, -90), (60, 50, 20))
_COUNTRY_ROAD = ((110, 70, -35), (20, 30, 80), (120, 80, -20), (50, 60, 30))
_MOTORWAY = ((30, 45, 100), (190, 100, -15), (170, 100, 30), (60, 70, 10), (150, 100, 35))
_LEGS = _TOWN + _COUNTRY_ROAD + 3 * _MOTORWAY + _COUNTRY_ROAD + _TOWN


def drives(tracks: Sequence[Path], seed: int = 0) -> dict[str, Drive]:
    """Return the two invented drives and then the user's, by name, with one row a second."""
    named = {MILAN: milan_drive(), DRAWN: drawn_drive(seed)}
    for path in tracks:
        track = load_track(path)
        if track.duration_s < _SHORTEST_DRIVE_S:
            raise InputError(f"{path} lasts {track.duration_s:.0f} s; the study needs {_SHORTEST_DRIVE_S} s")
        positions_m, _ = track.state(np.arange(int(track.duration_s) + 1.0))
        drive = _rows(positions_m)
        mark = " (tuned on)" * any(math.dist(drive[0][1:3], start) < 0.005 for start in _TUNED_ON_DEG)
        named[f"{path if path.name + mark in named else path.name}{mark}"] = drive
        check_height(path, median_height_m(drive))
    return named


def check_height(path: Path, height_m: float) -> None:
    """Refuse a file's height now, rather than in a worker, if the navigator would not take it."""
    try:
        NavSettings.model_validate({"height_m": height_m})
    except ValidationError:
        raise InputError(f"{path} gives a height of {height_m:.0f} m, where no terminal can be") from None


def _rows(positions_ecef_m: np.ndarray) -> Drive:
    places = enumerate(map(ecef_to_geodetic, positions_ecef_m))
    return [[t, math.degrees(lat), math.degrees(lon), height_m] for t, (lat, lon, height_m) in places]


def milan_drive() -> Drive:
    """Return an invented drive like the paper's, which is not public: 50 minutes at up to 100 km/h."""
    lat_rad, lon_rad = np.radians(_MILAN_DEG)
    origin_m, axes = geodetic_to_ecef_m(lat_rad, lon_rad, 0.0), enu_from_ecef(lat_rad, lon_rad)
    return [[*row[:-1], _MILAN_HEIGHT_M] for row in _rows(origin_m + _east_north_m(_LEGS) @ axes[:2])]


def drawn_drive(seed: int) -> Drive:
    """Return 20 minutes of stops, streets and fast roads somewhere, over slopes of 0.5 to 4 % (RMS)."""
    random = np.random.default_rng(seed_for(seed, "drawn drive"))
    legs: list[tuple[int, float, float]] = []
    while sum(leg[0] for leg in legs) < _DRAWN_S:
        speed_kmh = int(random.choice((0, 30, 50, 80, 120)))
        legs.append(
            (int(random.integers(15, 40 + speed_kmh)), speed_kmh, random.normal(0, 90 - speed_kmh / 2))
        )
    level_m = _east_north_m(legs)[: _DRAWN_S + 1]
    waves_rad_per_m = random.normal(0, 2 * np.pi / 3000, (2, 8))  # hills about 3 km apart
    slopes = random.uniform(0.005, 0.04) / math.sqrt(2)
    phases_rad = level_m @ waves_rad_per_m + random.uniform(0, 2 * np.pi, 8)
    heights_m = random.uniform(0, 800) + np.sin(phases_rad) @ (slopes / np.hypot(*waves_rad_per_m))
    lat_rad, lon_rad = np.radians(random.uniform(-1, 1, 2) * (60, 180))
    places_m = geodetic_to_ecef_m(lat_rad, lon_rad, 0.0) + level_m @ enu_from_ecef(lat_rad, lon_rad)[:2]
    return [[*row[:-1], height_m] for row, height_m in zip(_rows(places_m), heights_m.tolist(), strict=True)]


def _east_north_m(legs: Sequence[tuple[int, float, float]]) -> np.ndarray:
    step_s = 1 / _STEPS_PER_S
    speed_mps, heading_rad, wanted_rad = 0.0, -math.pi / 2, -math.pi / 2
    moves = [(0.0, 0.0)]
    for duration_s, speed_kmh, turn_deg in legs:
        wanted_rad += math.radians(turn_deg)
        for _ in range(duration_s * _STEPS_PER_S):
            speed_mps += _limit(speed_kmh / 3.6 - speed_mps, _ACCELERATION_MPS2 * step_s)
            turn_rate = _SIDEWAYS_ACCELERATION_MPS2 / max(speed_mps, 5.0)
            heading_rad += _limit(wanted_rad - heading_rad, turn_rate * step_s)
            moves.append((speed_mps * math.sin(heading_rad), speed_mps * math.cos(heading_rad)))
    return np.cumsum(moves, axis=0)[::_STEPS_PER_S] * step_s


def _limit(value: float, size: float) -> float:
    return max(-size, min(size, value))


@contextmanager
def track_file(drive: Drive | None) -> Iterator[Path | None]:
    """Put a drive where the simulator can read it. A cluster's workers do not see the user's files."""
    if drive is None:
        yield None
        return
    with tempfile.TemporaryDirectory(prefix="ntnfix-") as folder:
        path = Path(folder, "drive.csv")
        rows = "".join(f"{t:.3f},{lat:.10f},{lon:.10f},{height:.4f}\n" for t, lat, lon, height in drive)
        path.write_text("time_s,lat_deg,lon_deg,height_m\n" + rows, encoding="utf-8")
        yield path


def median_height_m(drive: Drive) -> float:
    return float(np.median([height_m for *_, height_m in drive]))
