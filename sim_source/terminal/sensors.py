"""The platform's other sensors, as they report to the receiver.

Only GNSS tags its readings with the time at which they were true. The others are stamped on arrival.
"""

import math
from collections import deque
from typing import Any

import numpy as np

from ntnfix.ntn_core.geometry.attitude import unrotated
from ntnfix.ntn_core.geometry.geodesy import ecef_to_geodetic
from ntnfix.ntn_core.messages.records import SensorReading
from ntnfix.sim_source.channel.faults import GnssJammed, GnssSpoofed, SensorFault
from ntnfix.sim_source.draws import Draws
from ntnfix.sim_source.settings import SimSettings
from ntnfix.sim_source.terminal.sensor_settings import Sensor
from ntnfix.sim_source.world.trajectory import Terminal, local_axes

_SENSORS: tuple[Sensor, ...] = ("attitude", "compass", "log", "gnss")
_BLOCK_S = 8  # readings are made this much at a time
# Design choices. A bias has a constant part, and one of this share that wanders.
_WANDERING_SHARE, _WANDER_S = 0.2, 300.0
_HEADING_OVER_TILT = 3.0  # a motion sensor's heading is this much worse than its pitch and roll
_HEAVE_NOISE_M = 0.05
_GNSS_WANDER_S, _GNSS_HEIGHT_FACTOR, _GNSS_NOISE_MPS = 100.0, 2.0, 0.03

_Columns = dict[str, np.ndarray]


class Sensors:
    def __init__(self, settings: SimSettings, terminal: Terminal, draws: Draws) -> None:
        self._settings, self._table = settings, settings.sensors
        self._terminal, self._draws = terminal, draws
        self._fitted = [sensor for sensor in _SENSORS if settings.has_sensor(sensor)]
        self._made_s = 0
        self._pending: dict[Sensor, deque[tuple[float, SensorReading]]] = {
            one: deque() for one in self._fitted
        }

    def readings(self, until_s: float) -> list[SensorReading]:
        """Return those that have arrived since the last call."""
        while self._fitted and self._made_s <= until_s:
            for sensor, pending in self._pending.items():
                pending += self._block(sensor, self._made_s)
            self._made_s += _BLOCK_S
        arrived = []
        for pending in self._pending.values():
            while pending and pending[0][0] <= until_s:
                arrived.append(pending.popleft()[1])
        return arrived

    def believed_angles_deg(self, time_s: np.ndarray) -> np.ndarray:
        """Return heading, pitch and roll as a receiver would have them from these sensors, but for noise."""
        angles_deg = np.zeros((len(time_s), 3))
        if "attitude" in self._fitted:
            return self._attitude_deg(time_s)
        if "compass" in self._fitted:
            angles_deg[:, 0] = self._compass_deg(time_s)
        return angles_deg

    def _block(self, sensor: Sensor, start_s: int) -> list[tuple[float, SensorReading]]:
        rate_hz, latency_s = (getattr(self._table, f"{sensor}_{key}") for key in ("rate_hz", "latency_s"))
        phase = float(self._draws.uniform(f"{sensor} phase", 0))
        counts = np.arange(
            math.ceil(start_s * rate_hz - phase), math.ceil((start_s + _BLOCK_S) * rate_hz - phase)
        )
        time_s = (counts + phase) / rate_hz
        shown_s, sent, offsets = time_s.copy(), np.ones(len(time_s), bool), np.zeros(len(time_s))
        for fault in self._settings.faults_of(SensorFault):
            during = (fault.sensor == sensor) & (fault.start_s <= time_s) & (time_s < fault.end_s)
            if fault.mode == "stopped":
                sent &= ~during
            elif fault.mode == "frozen":
                shown_s[during], counts = fault.start_s, np.where(during, -1, counts)
            else:
                offsets += during * (fault.offset + fault.offset_per_s * (time_s - fault.start_s))
        if not sent.any():
            return []
        noise = self._draws.normal(f"{sensor} noise", counts, np.arange(5)[:, None])
        columns = getattr(self, f"_{sensor}")(shown_s, noise, offsets)
        stamps_s = time_s if sensor == "gnss" else time_s + latency_s
        block = []
        for row in np.flatnonzero(sent).tolist():
            values: dict[str, Any] = {
                name: float(column[row]) for name, column in columns.items() if not math.isnan(column[row])
            }
            reading = SensorReading(
                round(float(stamps_s[row]), 4), sensor, has_gnss=sensor == "gnss", **values
            )
            block.append((float(time_s[row]) + latency_s, reading))
        return block

    def _bias(self, purpose: str, axis: int, time_s: np.ndarray) -> np.ndarray:
        wander = self._draws.wander(f"{purpose} wander", np.full(len(time_s), axis), time_s, _WANDER_S)
        return self._draws.normal(f"{purpose} bias", axis) + _WANDERING_SHARE * wander

    def _attitude_deg(self, time_s: np.ndarray) -> np.ndarray:
        biases = np.column_stack([self._bias("attitude", axis, time_s) for axis in range(3)])
        return self._terminal.angles_deg(time_s) + self._table.attitude_bias_deg * biases * (
            _HEADING_OVER_TILT,
            1,
            1,
        )

    def _compass_deg(self, time_s: np.ndarray) -> np.ndarray:
        bias_deg = self._table.compass_bias_deg * self._bias("compass", 0, time_s)
        return self._terminal.angles_deg(time_s)[:, 0] + bias_deg

    def _attitude(self, time_s: np.ndarray, noise: np.ndarray, offsets: np.ndarray) -> _Columns:
        angles_deg = self._attitude_deg(time_s).T + self._table.attitude_noise_deg * noise[:3] + offsets
        heading_deg, pitch_deg, roll_deg = angles_deg.round(2)
        columns = {"heading_deg": (heading_deg % 360).round(2), "pitch_deg": pitch_deg, "roll_deg": roll_deg}
        hull = self._terminal.hull
        if hull is not None and hull.heaves:
            columns["heave_m"] = (hull.heave(time_s)[0] + _HEAVE_NOISE_M * noise[3]).round(2)
        return columns

    def _compass(self, time_s: np.ndarray, noise: np.ndarray, offsets: np.ndarray) -> _Columns:
        heading_deg = self._compass_deg(time_s) + self._table.compass_noise_deg * noise[0] + offsets
        return {"heading_deg": (heading_deg % 360).round(2)}

    def _log(self, time_s: np.ndarray, noise: np.ndarray, offsets: np.ndarray) -> _Columns:
        hull = self._terminal.hull
        speed_mps = np.zeros(len(time_s)) if hull is None else hull.speed_mps(time_s)
        speed_mps *= 1 + self._table.log_scale_error * self._bias("log", 0, time_s)
        return {"speed_mps": (speed_mps + self._table.log_noise_mps * noise[0] + offsets).round(2)}

    def _gnss(self, time_s: np.ndarray, noise: np.ndarray, offsets: np.ndarray) -> _Columns:
        position_m, velocity_mps = self._terminal.state(time_s)
        axes = local_axes(position_m)
        wander = [
            self._draws.wander("gnss", np.full(len(time_s), k), time_s, _GNSS_WANDER_S) for k in range(3)
        ]
        error_m = (self._table.gnss_bias_m * np.array(wander) + self._table.gnss_noise_m * noise[:3]).T
        error_m[:, 0] += offsets
        heading_rad = np.radians(self._terminal.angles_deg(time_s)[:, 0])
        forward_m, starboard_m = self._table.gnss_forward_m, self._table.gnss_starboard_m
        error_m[:, 0] += forward_m * np.sin(heading_rad) + starboard_m * np.cos(heading_rad)
        error_m[:, 1] += forward_m * np.cos(heading_rad) - starboard_m * np.sin(heading_rad)
        local_mps = np.vecdot(axes, velocity_mps[:, None])[:, :2] + _GNSS_NOISE_MPS * noise[3:].T
        for spoof in self._settings.faults_of(GnssSpoofed):
            during = ((spoof.start_s <= time_s) & (time_s < spoof.end_s))[:, None]
            drag_mps = during * (spoof.east_mps, spoof.north_mps)
            error_m[:, :2] += during * (spoof.east_m, spoof.north_m) + drag_mps * (
                time_s[:, None] - spoof.start_s
            )
            local_mps += drag_mps
        shifted_m = position_m + unrotated(axes, error_m * (1, 1, 0))
        lat_deg, lon_deg = np.degrees([ecef_to_geodetic(point)[:2] for point in shifted_m]).T
        height_m = [ecef_to_geodetic(point)[2] for point in position_m] + _GNSS_HEIGHT_FACTOR * error_m[:, 2]
        rows = np.array((lat_deg.round(8), lon_deg.round(8), height_m.round(2), *local_mps.T.round(2)))
        for jam in self._settings.faults_of(GnssJammed):
            rows[:, (jam.start_s <= time_s) & (time_s < jam.end_s)] = np.nan
        names = ("gnss_lat_deg", "gnss_lon_deg", "gnss_height_m", "gnss_east_mps", "gnss_north_mps")
        return dict(zip(names, rows, strict=True))
