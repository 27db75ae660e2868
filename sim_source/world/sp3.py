"""True orbits from a precise ephemeris in the SP3 format, which holds every force that really acted."""

import math
import re
from collections import defaultdict
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from scipy.interpolate import make_interp_spline

from ntnfix.ntn_core.constants import EARTH_RADIUS_M
from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.files.textfile import read_lines, row_error

_DEGREE = 7  # at a position a minute, this spline errs by less than the file's rounding to 1 mm
_LONGEST_STEP_S = 300.0  # and at five minutes by about a metre
_LOW_ORBIT_M = (250e3, 3000e3)
_USUAL_COUNT = 600  # satellites: at 800 km, enough to keep one high in most skies
_LONGEST_RUN_S = 86_400.0  # kept free at the file's end, or half the file if that is less
_MARGIN_S = 1000.0  # kept free at its start, for a SIB19 from before the run
_MAX_POSITIONS = 2_000_000


def is_sp3(path: Path) -> bool:
    first = next((text.strip() for _, text in read_lines(path) if text.strip()), "")
    return re.match(r"#[a-d][PV]\d{4}\s", first) is not None


class PreciseOrbits:
    """A constellation of the file's satellites and of copies of them, each at another time of the file.

    The Earth's gravity is fixed to the Earth, so an Earth-fixed path is as possible an hour later.
    """

    def __init__(self, path: Path, copies: int | None, first_share: float) -> None:
        """`first_share`, from 0 to 1, places the first copy's start between the file's and the next one's."""
        tracks = _low_tracks(path)
        self._path = path
        self._splines = [make_interp_spline(track[:, 0], track[:, 1:], _DEGREE) for track in tracks]
        copies = copies or math.ceil(_USUAL_COUNT / len(tracks))
        self._track = np.repeat(np.arange(len(tracks)), copies)
        first_s, self._last_s = np.array([track[(0, -1), 0] for track in tracks])[self._track].T
        span_s = self._last_s - first_s
        margin_s, run_s = np.minimum(_MARGIN_S, span_s / 10), np.minimum(_LONGEST_RUN_S, span_s / 2)
        share = (np.arange(len(self._track)) % copies + first_share) / copies
        self._start_s = first_s + margin_s + share * (span_s - margin_s - run_s)

    def __len__(self) -> int:
        return len(self._track)

    def states_at(self, satellites: np.ndarray, time_s: np.ndarray) -> np.ndarray:
        file_s, tracks = self._start_s[satellites] + time_s, self._track[satellites]
        states = np.empty((len(satellites), 6))
        for track in np.unique(tracks):
            own, spline = tracks == track, self._splines[track]
            states[own] = np.hstack((spline(file_s[own]), spline(file_s[own], 1)))
        return states

    def advanced(self, time_s: float) -> "PreciseOrbits":
        if (self._start_s + time_s > self._last_s).any():
            raise InputError(f"the orbits of {self._path} end before {time_s:.0f} s: ask for a shorter run")
        return self


def _low_tracks(path: Path) -> list[np.ndarray]:
    """Return the longest run without a gap of each low satellite, as rows of time (s) and ECEF position."""
    tracks = []
    for rows in _read(path).values():
        track = np.array(rows)
        track = track[np.unique(track[:, 0], return_index=True)[1]]
        track = max(np.split(track, 1 + np.flatnonzero(np.diff(track[:, 0]) > _LONGEST_STEP_S)), key=len)
        altitude_m = np.linalg.norm(track[:, 1:], axis=1) - EARTH_RADIUS_M
        if len(track) > _DEGREE and _LOW_ORBIT_M[0] < altitude_m.min() and altitude_m.max() < _LOW_ORBIT_M[1]:
            tracks.append(track)
    if not tracks:
        raise InputError(
            f"{path} holds no satellite between {_LOW_ORBIT_M[0] / 1e3:g} and {_LOW_ORBIT_M[1] / 1e3:g} km "
            f"with {_DEGREE + 1} positions that are at most {_LONGEST_STEP_S:g} s apart"
        )
    return tracks


def _read(path: Path) -> dict[str, list[tuple[float, ...]]]:
    positions: dict[str, list[tuple[float, ...]]] = defaultdict(list)
    first: datetime | None = None
    time_s, count = 0.0, 0
    for row, line in read_lines(path):
        text = line.strip()
        try:
            if text.startswith("*"):
                *date, second = text[1:].split()
                year, month, day, hour, minute = map(int, date)
                epoch = datetime(year, month, day, hour, minute) + timedelta(seconds=float(second))
                first = first or epoch
                time_s = (epoch - first).total_seconds()
            elif text.startswith("P") and first is not None:
                x_m, y_m, z_m = (1e3 * float(word) for word in text[4:].split()[:3])
                if 0 < math.hypot(x_m, y_m, z_m) < math.inf:  # zeros mark a position that is missing
                    positions[text[1:4]].append((time_s, x_m, y_m, z_m))
                    count += 1
        except (ValueError, OverflowError):
            what = "an epoch's date and time" if text.startswith("*") else "a position's x, y and z"
            raise row_error(path, row, f"this line of an SP3 file should hold {what}") from None
        if count > _MAX_POSITIONS:
            raise InputError(f"{path} holds more than the limit of {_MAX_POSITIONS} positions")
    return positions
