"""The page's history, in bounded memory however long the run."""

import math
from collections import Counter, deque
from itertools import count
from typing import Any, TypeVar

import numpy as np

from ntnfix.ntn_core.geometry.geodesy import (
    azimuth_elevation_rad,
    ecef_to_geodetic,
    enu_from_ecef,
    geodetic_to_ecef_m,
)
from ntnfix.ntn_core.messages.records import Fix, Label, Observable, ReceiverStatus, Truth
from ntnfix.ntn_core.messages.uplink import AccessAttempt

Row = tuple[Any, ...]  # starts with a serial number, by which a page asks for what it lacks
_Timed = TypeVar("_Timed", Truth, ReceiverStatus)

RECENT_EPOCHS = 600
OVERVIEW_EPOCHS = 900
_SKY_PERIOD_S = 2.0
_RECORDS_AHEAD = 256  # truths and statuses may come this far ahead of the fixes

COLUMNS = {
    "epochs": [
        "serial",
        "time_s",
        "lat_deg",
        "lon_deg",
        "radius95_m",
        "error_m",
        "timing_advance_95_us",
        "cn0_dbhz",
        "doppler_hz",
        "range_residual_m",
        "rate_residual_mps",
        "angle_residual_deg",
        "true_lat_deg",
        "true_lon_deg",
        "sat_id",
        "sat_lat_deg",
        "sat_lon_deg",
        "sat_height_m",
    ],
    "handovers": ["serial", "time_s", "sat_id"],
    "beam_changes": ["serial", "time_s"],
    "sky": ["serial", "time_s", "sat_id", "azimuth_deg", "elevation_deg"],
    "searched": ["serial", "search", "azimuth_deg", "elevation_deg"],
    "attempts": [
        "serial",
        "time_s",
        "number",
        "offset_us",
        "window_us",
        "bound_us",
        "outcome",
        "measured_us",
    ],
}
LIMITS = {"attempts": 2000, "handovers": 400, "beam_changes": 400, "sky": 1200, "searched": 6000}


class ThinnedLog:
    """The newest rows in full, and the whole run at a stride that doubles as it grows."""

    def __init__(self) -> None:
        self._recent: deque[Row] = deque()
        self._overview: list[Row] = []
        self._stride = 1
        self._aged = 0

    def append(self, row: Row) -> None:
        self._recent.append(row)
        if len(self._recent) <= RECENT_EPOCHS:
            return
        oldest = self._recent.popleft()
        if self._aged % self._stride == 0:
            self._overview.append(oldest)
        self._aged += 1
        if len(self._overview) > OVERVIEW_EPOCHS:
            del self._overview[1::2]
            self._stride *= 2

    def rows(self) -> list[Row]:
        return [*self._overview, *self._recent]


class PageHistory:
    """Tables of one time base: a row per fix, marks, satellite tracks and the directions searched."""

    def __init__(self) -> None:
        self.search = 0  # counts the sweeps of the sky
        self.outcomes: Counter[str] = Counter()  # of every preamble, however old
        self.mirror_deg: tuple[float, float] | None = None
        self._serials = count(1)
        self._epochs = ThinnedLog()
        self._tables: dict[str, deque[Row]] = {name: deque(maxlen=limit) for name, limit in LIMITS.items()}
        self._truths: deque[Truth] = deque(maxlen=_RECORDS_AHEAD)
        self._statuses: deque[ReceiverStatus] = deque(maxlen=_RECORDS_AHEAD)
        self._observables: deque[Observable] = deque(maxlen=64)  # since the last fix
        self._serving: Observable | None = None
        self._sky_due_s = -math.inf
        self._progress = math.inf

    def rows_after(self, serial: int) -> dict[str, list[Row]]:
        tables = {"epochs": self._epochs.rows(), **self._tables}
        return {name: [row for row in rows if row[0] > serial] for name, rows in tables.items()}

    def take_truth(self, truth: Truth) -> None:
        self._truths.append(truth)

    def take_attempt(self, attempt: AccessAttempt) -> None:
        self.outcomes[attempt.outcome] += 1
        self._add("attempts", *(getattr(attempt, column) for column in COLUMNS["attempts"][1:]))

    def take_observable(self, observable: Observable) -> None:
        self._observables.append(observable)
        if not observable.serving:
            return
        previous, self._serving = self._serving, observable
        if previous is None or previous.time_s == observable.time_s:
            return
        if observable.sat_id != previous.sat_id:
            self._add("handovers", observable.time_s, observable.sat_id)
        elif observable.beam_id not in (None, previous.beam_id) and previous.beam_id is not None:
            self._add("beam_changes", observable.time_s)

    def take_status(self, status: ReceiverStatus) -> None:
        self._statuses.append(status)
        if status.state == "tracking":
            self._progress = math.inf
        elif status.searched_uv:
            progress = status.search_progress or 0.0
            if progress < self._progress:
                self.search += 1
                self._tables["searched"].clear()
            self._progress = progress
        for u, v in status.searched_uv:
            azimuth_rad, elevation_rad = azimuth_elevation_rad(u, v)
            self._add("searched", self.search, math.degrees(azimuth_rad), math.degrees(elevation_rad))

    def take_fix(self, fix: Fix) -> None:
        serving = next((each for each in reversed(self._observables) if each.serving), None)
        truth = _latest_at(self._truths, fix.time_s)
        status = _latest_at(self._statuses, fix.time_s)
        cell = next((each for each in status.cells if each.serving and each.locked), None) if status else None
        cn0_dbhz = serving.cn0_dbhz if serving else None
        row = (
            *(fix.time_s, fix.lat_deg, fix.lon_deg, fix.radius95_m, fix.error_m, fix.timing_advance_95_us),
            cell.cn0_dbhz if cell and cn0_dbhz is None else cn0_dbhz,
            cell.doppler_hz if cell else None,
            *(fix.range_residual_m, fix.rate_residual_mps, fix.angle_residual_deg),
            *((truth.lat_deg, truth.lon_deg) if truth else (None, None)),
            serving.sat_id if serving else None,
            *_satellite_place(serving),
        )
        self.mirror_deg = _mirror_deg(fix, serving or self._serving)
        self._epochs.append(self._row(row, digits=7))
        if fix.time_s >= self._sky_due_s and self._observables:
            self._sky_due_s = fix.time_s + _SKY_PERIOD_S
            self._add_sky(fix)
        self._observables.clear()

    def _add_sky(self, fix: Fix) -> None:
        newest: dict[Label, Observable] = {each.sat_id: each for each in self._observables}
        for sat_id, observable in newest.items():
            if direction_deg := _direction_deg(observable, fix):
                self._add("sky", fix.time_s, sat_id, *direction_deg)

    def _add(self, table: str, *values: Any) -> None:
        self._tables[table].append(self._row(values, digits=2))

    def _row(self, values: Row, digits: int) -> Row:
        return (next(self._serials), *(_for_json(value, digits) for value in values))


def _latest_at(records: deque[_Timed], time_s: float) -> _Timed | None:
    return next((record for record in reversed(records) if record.time_s <= time_s), None)


def _for_json(value: Any, digits: int) -> Any:
    if isinstance(value, float | np.floating):
        return round(float(value), digits) if math.isfinite(value) else None
    return value.item() if isinstance(value, np.generic) else value


def _satellite_ecef_m(observable: Observable | None) -> np.ndarray | None:
    if observable is None or None in (observable.sat_x_m, observable.sat_y_m, observable.sat_z_m):
        return None
    return np.array((observable.sat_x_m, observable.sat_y_m, observable.sat_z_m))


def _satellite_place(observable: Observable | None) -> tuple[float | None, ...]:
    if (satellite_m := _satellite_ecef_m(observable)) is None:
        return None, None, None
    lat_rad, lon_rad, height_m = ecef_to_geodetic(satellite_m)
    return round(math.degrees(lat_rad), 4), round(math.degrees(lon_rad), 4), round(height_m, 0)


def _mirror_deg(fix: Fix, seen: Observable | None) -> tuple[float, float] | None:
    """Return an ambiguous fix's image across the ground track, which has the same range and Doppler.

    An image outside the fix's radius has been ruled out, as by angles, and something else is in doubt.
    """
    satellite_m = _satellite_ecef_m(seen)
    if fix.status != "ambiguous" or fix.lat_deg is None or fix.lon_deg is None:
        return None
    if seen is None or satellite_m is None:
        return None
    normal = np.cross(satellite_m, (seen.sat_vx_mps or 0.0, seen.sat_vy_mps or 0.0, seen.sat_vz_mps or 0.0))
    if not 0 < normal @ normal < math.inf:
        return None
    place_m = geodetic_to_ecef_m(math.radians(fix.lat_deg), math.radians(fix.lon_deg), fix.height_m or 0.0)
    across_m = 2 * (place_m @ normal) / (normal @ normal) * normal
    if np.linalg.norm(across_m) > (fix.radius95_m or 0.0):
        return None
    lat_rad, lon_rad, _ = ecef_to_geodetic(place_m - across_m)
    return math.degrees(lat_rad), math.degrees(lon_rad)


def _direction_deg(observable: Observable, fix: Fix) -> tuple[float, float] | None:
    """Return azimuth and elevation as measured or, behind a fixed antenna, as seen from the fix."""
    if observable.azimuth_deg is not None and observable.elevation_deg is not None:
        return observable.azimuth_deg, observable.elevation_deg
    satellite_m = _satellite_ecef_m(observable)
    if satellite_m is None or fix.lat_deg is None or fix.lon_deg is None:
        return None
    lat_rad, lon_rad = math.radians(fix.lat_deg), math.radians(fix.lon_deg)
    sight_m = satellite_m - geodetic_to_ecef_m(lat_rad, lon_rad, fix.height_m or 0.0)
    east_m, north_m, up_m = enu_from_ecef(lat_rad, lon_rad) @ sight_m
    elevation_rad = math.atan2(up_m, math.hypot(east_m, north_m))
    return math.degrees(math.atan2(east_m, north_m)) % 360, math.degrees(elevation_rad)
