"""The direction of a dish that follows the signal, as the serving satellite's measured angles."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ntnfix.ntn_core.geometry.attitude import rotated
from ntnfix.ntn_core.messages.records import Observable, SensorReading
from ntnfix.ntn_core.sensors.notices import Notices

# Gives the rotations from the dish's base to east, north and up at some times, and their error in degrees.
# None if the attitude is not known.
Attitude = Callable[[np.ndarray], tuple[np.ndarray, float] | None]

# Design choices.
_USUAL_SIGMA_DEG = 0.2  # a fifth of the beam of a 1 m dish at 20 GHz
_BEFORE_S, _AFTER_S = 1.6, 0.5  # two readings at 1 Hz; a low orbit's path bends by under 0.01° in this time
_SAME_INSTANT_S = 0.02
_FURTHEST_CARRIED_S = 0.75
_FASTEST_DEG_PER_S = 2.0  # a satellite at 250 km crosses the zenith more slowly, so the dish is slewing


class Pedestal:
    def __init__(self) -> None:
        self._readings: deque[tuple[float, ...]] = deque(maxlen=256)  # time, sigma and unit vector
        self._source: str | None = None
        self._notices = Notices("--sensors")

    def __bool__(self) -> bool:
        return bool(self._readings)

    def add(self, reading: SensorReading) -> None:
        if reading.antenna_azimuth_deg is None or reading.antenna_elevation_deg is None:
            return
        sigma_deg = _USUAL_SIGMA_DEG if reading.antenna_sigma_deg is None else reading.antenna_sigma_deg
        azimuth_deg, elevation_deg = reading.antenna_azimuth_deg, reading.antenna_elevation_deg
        if not (abs(azimuth_deg) <= 720 and -90 <= elevation_deg <= 180 and 1e-6 < sigma_deg < 90):
            self._notices.pass_over(f"a direction from {reading.source!r}", "it or its sigma is impossible")
        elif (
            self._source != reading.source
            and self._readings
            and reading.time_s - self._readings[-1][0] < _BEFORE_S
        ):
            self._notices.pass_over(f"the direction from {reading.source!r}", f"{self._source!r} gives one")
        else:
            self._source = reading.source
            azimuth, elevation = math.radians(azimuth_deg), math.radians(elevation_deg)
            level = math.cos(elevation)
            vector = level * math.sin(azimuth), level * math.cos(azimuth), math.sin(elevation)
            self._readings.append((reading.time_s, sigma_deg, *vector))

    def with_angles(self, observables: tuple[Observable, ...], attitude: Attitude) -> tuple[Observable, ...]:
        """Give the serving satellite its angles, if it is heard and has none."""
        if not self._readings:
            return observables
        return tuple(self._measured(seen, attitude) if seen.serving else seen for seen in observables)

    def _measured(self, seen: Observable, attitude: Attitude) -> Observable:
        if seen.azimuth_deg is not None or seen.elevation_deg is not None:
            self._notices.pass_over("the dish's direction", "the observables have angles of their own")
            return seen
        near = np.array([one for one in self._readings if -_BEFORE_S <= one[0] - seen.time_s <= _AFTER_S])
        if not len(near) or (seen.pseudorange_m is None and seen.pseudorange_rate_mps is None):
            return seen
        if (known := attitude(near[:, 0])) is None:
            why = "it needs the platform's pitch and roll, and a heading that is not from GNSS"
            self._notices.pass_over("the dish's direction", why)
            return seen
        offsets_s, sigma_deg = near[:, 0] - seen.time_s, math.hypot(near[:, 1].max(), known[1])
        if (vector := _at_zero(offsets_s, rotated(known[0], near[:, 2:]), sigma_deg)) is None:
            return seen
        east, north, up = (vector / np.linalg.norm(vector)).tolist()
        return replace(
            seen,
            azimuth_deg=math.degrees(math.atan2(east, north)) % 360,
            elevation_deg=math.degrees(math.asin(up)),
            azimuth_sigma_deg=sigma_deg / max(math.hypot(east, north), 1e-3),
            elevation_sigma_deg=sigma_deg,
        )


def _at_zero(offsets_s: np.ndarray, vectors: np.ndarray, sigma_deg: float) -> np.ndarray | None:
    """Return the direction at offset zero from a straight line, unless the dish is not on a satellite."""
    nearest, span_s = np.abs(offsets_s).argmin(), np.ptp(offsets_s)
    if span_s < _FURTHEST_CARRIED_S:
        return vectors[nearest] if abs(offsets_s[nearest]) <= _SAME_INSTANT_S else None
    rate, start = np.polyfit(offsets_s, vectors, 1)
    stray_deg = math.degrees(np.linalg.norm(vectors - start - np.outer(offsets_s, rate), axis=1).max())
    slews = math.degrees(np.linalg.norm(rate)) > _FASTEST_DEG_PER_S + 4 * sigma_deg / span_s
    return (
        None if slews or stray_deg > 6 * sigma_deg or abs(offsets_s[nearest]) > _FURTHEST_CARRIED_S else start
    )
