"""Lets the receiver work in the local frame while its antenna turns, pitches and rolls.

Plans leave through the attitude that is predicted for each dwell. Served windows come back through the
attitude as it is known by then, which depends on the batches alone.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ntnfix.ntn_core.geometry.attitude import ANGLES, local_from_body, rotated
from ntnfix.ntn_core.geometry.geodesy import direction_cosines
from ntnfix.ntn_core.messages.dwells import Batch, Plan, Purpose, StreamInfo
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Epoch, Event, Observable, Record
from ntnfix.ntn_core.messages.uplink import Transmission
from ntnfix.ntn_core.sensors.notices import Notices
from ntnfix.ntn_core.sensors.settings import ROLLING_MOTIONS, Motion, Mount
from ntnfix.ntn_core.sensors.suite import SensorSuite
from ntnfix.rx.sensors.beam_check import RATE_STEP_S, BeamCheck
from ntnfix.rx.sensors.prediction import AnglePredictor

# A prediction's error grows faster than linearly until the next reading; this is about its mean.
_MEAN_SHARE_OF_MISS = 0.4
# Design choices.
_FIRST_READING_WITHIN_S = 3.0
_UNKNOWN_TILT_DEG = 15.0  # wide, since it lasts for many epochs and the navigator takes it for noise
_REMINDER_S = 60.0
_LOSSES_TO_DOUBT = 6  # within one reminder's time
_LATENCY_NOTICE_S = 0.05  # at 5° a second, this much takes the beam a sixth of its width off


class Stabiliser:
    def __init__(self, info: StreamInfo, mount: Mount, motion: Motion) -> None:
        self._info, self._mount, self._motion = info, mount, motion
        self._body_from_array = local_from_body(mount.angles_deg)
        self._suite = SensorSuite(motion)
        self._predictors = [AnglePredictor() for _ in ANGLES]
        self._check = BeamCheck()
        self._notices = Notices("--sensors")
        self._told_latency_s = 0.0
        self._losses_s: deque[float] = deque(maxlen=_LOSSES_TO_DOUBT)
        self._reminder_due_s: float | None = None
        self.array_heading_deg = 0.0
        self.is_active = any(mount.angles_deg)  # whether the antenna's frame differs from the local one

    def to_antenna(self, plan: Plan) -> Plan:
        """Return the plan with its directions in the array's own frame."""
        if not self.is_active or self._info.array is None:
            return plan
        return replace(plan, dwells=_turned(plan.dwells, self._rotations(plan.dwells).swapaxes(1, 2)))

    def aimed(self, sent: Transmission) -> Transmission:
        """The same for a transmission."""
        if not self.is_active or self._info.array is None:
            return sent
        u, v, _ = (unit_vectors(sent.u, sent.v) @ self.local_from_array(np.array([sent.time_s]))[0]).tolist()
        return replace(sent, u=u, v=v)

    def to_local(self, batch: Batch) -> tuple[Batch, list[Event]]:
        """Take in a batch's readings. Return it with its windows in the local frame, and any events."""
        now_s = batch.end / self._info.sample_rate_hz
        events = []
        if batch.sensors or not self._suite.is_empty:
            events = self._suite.take(batch.sensors, now_s)
            self._follow_sensors(now_s)
        if self.is_active and self._info.array is not None and len(batch.windows):
            rotations = self._rotations(batch.windows)
            samples, side = batch.samples, self._info.array.subarrays_per_side
            if side > 1:
                east, north, _ = self.local_from_array(np.array([now_s]))[0]
                self.array_heading_deg = math.degrees(math.atan2(east[1] - north[0], east[0] + north[1]))
                samples = _facing_north(batch, self.array_heading_deg, side)
            batch = replace(batch, windows=_turned(batch.windows, rotations), samples=samples)
        return batch, events + self._advice(now_s)

    def completed(self, records: Sequence[Record]) -> list[Record]:
        """Return the receiver's records with the sensors' values in each epoch."""
        if self._suite.is_empty and not self._suite.pedestal and not self._missing_angles():
            return list(records)
        done: list[Record] = []
        for record in records:
            if isinstance(record, Event) and record.code is EventCode.LOCK_LOST:
                self._losses_s.append(record.time_s)
            if isinstance(record, Epoch):
                done += self._check_by_beam(record)
                observables = tuple(map(self._with_attitude_error, record.observables))
                observables = self._suite.pedestal.with_angles(observables, self._local_from_base)
                record = replace(record, observables=observables, sensors=self._suite.at_epoch(record.time_s))
            done.append(record)
        return done

    def local_from_array(self, time_s: np.ndarray) -> np.ndarray:
        local = local_from_body(self._angles_deg(time_s))
        return rotated(self._body_from_array.T, local) if any(self._mount.angles_deg) else local

    def _local_from_base(self, time_s: np.ndarray) -> tuple[np.ndarray, float] | None:
        turns = self._motion != "static" and not self._mount.stabilised
        lacks_heading = self._heading_is_from_gnss or (turns and self._predictors[0].source is None)
        if self._missing_angles() or lacks_heading:
            return None
        if self._mount.stabilised and any(self._suite.for_steering(name) is not None for name in ANGLES):
            why = "with rx.mount.stabilised, a dish must give true azimuth and elevation, not those on deck"
            self._notices.pass_over("the attitude", why)
        return self.local_from_array(time_s), self._sigma_deg()

    @property
    def _heading_is_from_gnss(self) -> bool:
        """It may steer the beam, but angles that rest on it would let a spoofer move the position."""
        return self._suite.heading_is_from_gnss and not self._mount.stabilised

    def _angles_deg(self, time_s: np.ndarray) -> np.ndarray:
        return np.array([one.at(time_s + self._check.latency_s) for one in self._predictors]).T

    def _missing_angles(self) -> list[str]:
        """Return those that change on this platform, and that no sensor gives now."""
        if self._mount.stabilised or self._motion == "static":
            return []
        return [
            name.removesuffix("_deg")
            for name, predictor in zip(ANGLES, self._predictors, strict=True)
            if predictor.source is None and (self._motion in ROLLING_MOTIONS or predictor.has_followed)
        ]

    def _rotations(self, dwells: np.ndarray) -> np.ndarray:
        return self.local_from_array((dwells["start"] + dwells["length"] / 2) / self._info.sample_rate_hz)

    def _follow_sensors(self, now_s: float) -> None:
        if self._mount.stabilised:
            return
        tilt = self._predictors[1]
        tilt_source, had_tilt = tilt.source, tilt.has_followed
        for name, predictor in zip(ANGLES, self._predictors, strict=True):
            predictor.follow(self._suite.for_steering(name))
            self.is_active |= predictor.source is not None
        if had_tilt and tilt.source != tilt_source:  # the errors of an outage are not held against a sensor
            self._check, self._told_latency_s = BeamCheck(), 0.0
        if self.is_active and self._check.needs_attitude(now_s):
            self._check.note_attitude(now_s, *self._angles_deg(now_s + RATE_STEP_S * np.array((-0.5, 0.5))))

    def _sigma_deg(self) -> float:
        """Return the error of the applied attitude, along one axis on the sky."""
        return _MEAN_SHARE_OF_MISS * math.sqrt(sum(one.miss_variance_deg2 for one in self._predictors) / 2)

    def _with_attitude_error(self, seen: Observable) -> Observable:
        """Widen the angles' sigmas by what is not known of the attitude. Without a heading, drop them."""
        if not (seen.azimuth_sigma_deg and seen.elevation_sigma_deg and seen.elevation_deg):
            return seen
        missing = self._missing_angles()
        if "heading" in missing or self._heading_is_from_gnss:
            return replace(
                seen, azimuth_deg=None, elevation_deg=None, azimuth_sigma_deg=None, elevation_sigma_deg=None
            )
        sigma_deg = _UNKNOWN_TILT_DEG if missing else max(self._sigma_deg(), self._check.scatter_deg)
        level = max(math.cos(math.radians(seen.elevation_deg)), 1e-3)
        return replace(
            seen,
            azimuth_sigma_deg=math.hypot(seen.azimuth_sigma_deg, sigma_deg / level),
            elevation_sigma_deg=math.hypot(seen.elevation_sigma_deg, sigma_deg),
        )

    def _check_by_beam(self, epoch: Epoch) -> list[Event]:
        seen, check = next((one for one in epoch.observables if one.serving), None), self._check
        if seen is None or seen.azimuth_deg is None or seen.elevation_deg is None or self._missing_angles():
            return []
        direction = unit_vectors(*direction_cosines(*np.radians((seen.azimuth_deg, seen.elevation_deg))))
        check.add(epoch.time_s, seen.sat_id, direction, self._sigma_deg())
        if check.tilt_lies:
            self._suite.refute(ANGLES[1:], epoch.time_s)
            self._check, self._told_latency_s = BeamCheck(), 0.0
            return []
        changed = abs(check.latency_s - self._told_latency_s) >= _LATENCY_NOTICE_S
        if not changed or check.latency_sigma_s > _LATENCY_NOTICE_S / 2:
            return []
        self._told_latency_s = check.latency_s
        how = f"{abs(check.latency_s) * 1e3:.0f} ms {'late' if check.latency_s > 0 else 'early'}"
        text = f"The beam shows that the attitude readings are {how}; this is allowed for."
        return [Event(epoch.time_s, EventCode.SENSOR_LATENCY, text)]

    def _advice(self, now_s: float) -> list[Event]:
        """Say why a narrow beam cannot be held, where the cause lies with the attitude."""
        if self._reminder_due_s is None:
            self._reminder_due_s = now_s + _FIRST_READING_WITHIN_S
        if now_s < self._reminder_due_s or self._info.array is None or self._mount.stabilised:
            return []
        source = self._predictors[1].source
        if missing := self._missing_angles():
            array = self._info.array
            width_deg = math.degrees(0.886 / (array.elements_per_side * array.spacing_wavelengths))
            text = (
                f"No attitude sensor gives the {self._motion}'s {' or '.join(missing)}, so the beam, which "
                f"is {width_deg:.1f}° wide, cannot be held on the satellite, and its direction says little "
                "about the position."
            )
            text += "" if self._predictors[1].has_followed else " Connect one with --sensors."
        elif source and len(self._losses_s) == _LOSSES_TO_DOUBT and now_s - self._losses_s[0] < _REMINDER_S:
            text = (
                f"The beam keeps losing the satellite. If the sky is clear, the attitude from "
                f"{source} may be wrong: check its signs, its timing and [rx.mount]."
            )
        else:
            return []
        self._reminder_due_s = now_s + _REMINDER_S
        return [Event(now_s, EventCode.NO_ATTITUDE, text, warning=True)]


def _turned(dwells: np.ndarray, rotations: np.ndarray) -> np.ndarray:
    turned = dwells.copy()
    turned["u"], turned["v"], _ = rotated(rotations, unit_vectors(dwells["u"], dwells["v"])).T
    return turned


def _facing_north(batch: Batch, heading_deg: float, side: int) -> np.ndarray:
    """Return the samples with the sub-arrays' two difference beams turned to east and north.

    That holds for the small offsets of tracking. A search's are too large, so its windows stay as they are.
    """
    tracked = batch.windows["purpose"] != Purpose.SEARCH
    if not tracked.any():
        return batch.samples
    places = np.indices((side, side))[::-1].reshape(2, -1) - (side - 1) / 2
    differences = places / np.linalg.norm(places[0])
    turn = local_from_body((heading_deg, 0, 0))[:2, :2]
    mixing = (np.eye(side**2) + differences.T @ (turn - np.eye(2)) @ differences).astype(np.float32)
    mixed = (mixing[:, :, None] * batch.samples).sum(axis=1)
    return mixed if tracked.all() else np.where(tracked.repeat(batch.windows["length"]), mixed, batch.samples)


def unit_vectors(u: np.ndarray | float, v: np.ndarray | float) -> np.ndarray:
    return np.array((u, v, np.sqrt(np.maximum(1 - u * u - v * v, 0.0)))).T
