"""How a ship, an aircraft or a vehicle lies as it follows its track: heading, pitch, roll and heave.

What the track's file gives is used as it is. The rest follows from the track: the bow points along the motion
through the water or the air, an aircraft banks into its turns, and a ship rides a swell.
"""

import logging
import math
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.geometry.attitude import ANGLES
from ntnfix.sim_source.draws import Draws
from ntnfix.sim_source.settings import SimSettings
from ntnfix.sim_source.world.circuits import GRAVITY_MPS2
from ntnfix.sim_source.world.track import Track
from ntnfix.sim_source.world.trajectory import local_axes

_LOG = logging.getLogger(__name__)
# RMS and mean period. Pitch and heave are those of the research ship's log; the roll is a design choice.
_SWELL = {"pitch_deg": (1.8, 7.5), "roll_deg": (3.0, 11.0), "heave_m": (1.1, 8.5)}
# Design choices.
_SWELL_WAVES, _SWELL_SPREAD = 24, 0.2  # the spread is that of the logarithm of their frequencies
_DRIFT_MPS = {"ship": 0.3, "aircraft": 20.0}  # current or wind, one sigma on each axis
_CRUISE_PITCH_DEG = 2.5
_STEERAGE_MPS = 1.0  # below this speed the heading stays as it was
_LONGEST_GAP_S = 2.5  # a cubic would swing wide across a longer gap in a log
_SETTLING_S = 20.0  # in which the platform comes to rest after the log's end

_Curve = Callable[..., np.ndarray]  # of time, and of the order of the derivative


class Hull:
    def __init__(self, settings: SimSettings, track: Track) -> None:
        draws = Draws(settings.seed)
        self._track = track
        self.drift_mps = _DRIFT_MPS.get(settings.motion, 0.0) * draws.normal("current", range(2))
        self._curves: dict[str, _Curve] = {}
        logged = {} if settings.track is None else _logged_curves(settings.track)
        if not logged.keys() >= set(ANGLES):
            self._curves |= self._along_track(settings.motion == "aircraft")
        if settings.motion == "ship":
            self._curves |= {name: _swell(draws, name, *size) for name, size in _SWELL.items()}
        self._curves |= logged
        self.heaves = settings.motion == "ship"

    def angles_deg(self, time_s: np.ndarray) -> np.ndarray:
        return np.column_stack([self._curves[name](time_s) for name in ANGLES])

    def heave(self, time_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the heave and its rate, positive down."""
        return self._curves["heave_m"](time_s), self._curves["heave_m"](time_s, 1)

    def speed_mps(self, time_s: np.ndarray) -> np.ndarray:
        """Return the speed through the water or the air, along the heading."""
        east_mps, north_mps, _ = self._through_medium_mps(time_s).T
        heading_rad = np.radians(self._curves["heading_deg"](time_s))
        return east_mps * np.sin(heading_rad) + north_mps * np.cos(heading_rad)

    def _through_medium_mps(self, time_s: np.ndarray) -> np.ndarray:
        position_m, velocity_mps = self._track.state(time_s)
        return np.vecdot(local_axes(position_m), velocity_mps[:, None]) - (*self.drift_mps, 0.0)

    def _along_track(self, banks: bool) -> dict[str, _Curve]:
        track = self._track
        time_s = np.arange(-_SETTLING_S, track.duration_s + _SETTLING_S)
        east_mps, north_mps, up_mps = self._through_medium_mps(time_s).T
        speed_mps = np.hypot(east_mps, north_mps)
        moving = speed_mps >= min(_STEERAGE_MPS, speed_mps.max())
        heading_rad = np.interp(time_s, time_s[moving], np.unwrap(np.arctan2(east_mps, north_mps)[moving]))
        angles_rad = [heading_rad, np.zeros(len(time_s)), np.zeros(len(time_s))]
        if banks:
            angles_rad[1] = np.arctan2(up_mps, np.maximum(speed_mps, 50.0)) + math.radians(_CRUISE_PITCH_DEG)
            angles_rad[2] = np.arctan(speed_mps * np.gradient(heading_rad) / GRAVITY_MPS2)
        period_s = track.duration_s if track.repeats else None
        return {
            name: _spline(time_s, np.degrees(values), period_s)
            for name, values in zip(ANGLES, angles_rad, strict=True)
        }


def _spline(knots_s: np.ndarray, values: np.ndarray, period_s: float | None = None) -> _Curve:
    spline = CubicSpline(knots_s, values, bc_type="clamped")

    def curve(time_s: np.ndarray, order: int = 0) -> np.ndarray:
        return spline(time_s % period_s if period_s else np.clip(time_s, knots_s[0], knots_s[-1]), order)

    return curve


def _swell(draws: Draws, name: str, rms: float, period_s: float) -> _Curve:
    waves = range(_SWELL_WAVES)
    rad_per_s = 2 * math.pi / period_s * np.exp(_SWELL_SPREAD * draws.normal(f"swell {name}", waves))
    phases_rad = 2 * math.pi * draws.uniform(f"swell phase {name}", waves)

    def curve(time_s: np.ndarray, order: int = 0) -> np.ndarray:
        sines = np.sin(time_s[:, None] * rad_per_s + phases_rad + order * math.pi / 2)
        return rms * math.sqrt(2 / _SWELL_WAVES) * sines @ rad_per_s**order

    return curve


def _logged_curves(path: Path) -> dict[str, _Curve]:
    """Return what the file says of the attitude, with time 0 at its first position."""
    from ntnfix.ntn_core.sensors.logs import SensorLog

    try:
        readings = list(SensorLog(path, is_track=True).readings())
    except InputError:  # the track's own reader has accepted the file
        _LOG.info("%s gives no attitude, in NMEA or beside a column time_s, so it is simulated.", path)
        return {}
    start_s = next((one for one in readings if one.gnss_lat_deg is not None), readings[0]).time_s
    curves = {}
    for name in (*ANGLES, "heave_m"):
        by_source: dict[str, dict[float, float]] = defaultdict(dict)
        for reading in readings:
            if (value := getattr(reading, name)) is not None:
                by_source[reading.source][reading.time_s - start_s] = value
        if len(points := max(by_source.values(), key=len, default={})) > 1:
            time_s, values = np.array(sorted(points.items())).T
            values = np.unwrap(values, period=360.0) if name == "heading_deg" else values
            curves[name] = _spline(*_bridged(time_s, values))
    return curves


def _bridged(time_s: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the points with straight lines across the log's gaps, and level ones beyond its ends."""
    edges_s = np.concatenate(([time_s[0] - _SETTLING_S], time_s, [time_s[-1] + _SETTLING_S]))
    longest_s = max(_LONGEST_GAP_S, 2.5 * float(np.median(np.diff(time_s))))
    gaps = np.flatnonzero(np.diff(edges_s) > longest_s)
    filled_s = np.unique(
        np.concatenate([time_s, *(np.arange(edges_s[k] + 1, edges_s[k + 1] - 0.5) for k in gaps)])
    )
    return filled_s, np.interp(filled_s, time_s, values)
