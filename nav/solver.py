"""Observables in, fixes out: the estimator that the settings name, and what may be said of its answer."""

import copy
import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ntnfix.nav.estimators.estimate import Estimate, Estimator
from ntnfix.nav.estimators.full import FEWEST, FullEstimator
from ntnfix.nav.estimators.paper import PaperEstimator
from ntnfix.nav.filter.belief import SIZE, Belief
from ntnfix.nav.filter.lmkf import OWN_TIME_M
from ntnfix.nav.filter.mixture import DELAY, LOOP, LOOSE_LAG_S, Mixture, prior_height_m
from ntnfix.nav.filter.replay import POINT, follow
from ntnfix.nav.integrity.bounds import Summary, summarise
from ntnfix.nav.integrity.ground_signal import GroundSignal
from ntnfix.nav.models.aiding import LoopDelay, PositionMeasurement, Prior
from ntnfix.nav.models.measurements import (
    AZIMUTH,
    ELEVATION,
    PAPER_KINDS,
    POSITION,
    RANGE,
    RATE,
    ROUND_TRIP,
    SATELLITE_KINDS,
    RoundTrip,
    has_velocity,
)
from ntnfix.nav.models.noise import ADVANCE_FLOOR95_M, ORBIT_ALONG_SIGHT_M
from ntnfix.nav.models.rows import (
    ROW,
    RowMaker,
    add_position,
    add_sensors,
    has_measurement,
    has_orbit,
    has_usable_feeder,
    platform_row,
)
from ntnfix.nav.models.scales import GATE_SIGMAS
from ntnfix.nav.models.state import (
    BIAS,
    CARRIER,
    DRIFT,
    MOUNT,
    NO_SLOT,
    SLOTS,
    VELOCITY_EAST,
    VELOCITY_NORTH,
    Struct,
)
from ntnfix.nav.outputs import uplink
from ntnfix.nav.outputs.places import Mode
from ntnfix.nav.settings import USUAL_UPLINK_HZ, NavSettings
from ntnfix.ntn_core.constants import EARTH_RADIUS_M
from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.geometry.geodesy import enu_from_ecef, geodetic_to_ecef_m
from ntnfix.ntn_core.kernels.jit import kernel
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Event, Fix, Observable, SensorReading

# While nothing is measured, even a static terminal may have been shifted unseen: 12 m in the two minutes
# that it coasts, which is about a converged error.
_UNSEEN_DRIFT_MPS = 0.1
_MEMORY_S = 3600.0  # by when a TCXO's bias has wandered by 25 km
_UNKNOWN_VARIANCE = 1e20
# No terminal's errors are quite the model's, and they last, so a whole run may lie outside an exact bound.
# This margin brings a Gaussian's share outside to 2 %.
_MARGIN = 1.15


class Solver:
    """Turns each epoch's observables into a fix, using nothing later.

    `start_deg`, a latitude and longitude, replaces the sub-satellite point as the first guess of j0 to j3.
    `full` believes a `prior`, and weighs a stored `loop_delay` against its being unknown. A live receiver
    reports the clock steps that it flags, so its navigator is told not to.
    """

    def __init__(
        self,
        settings: NavSettings | None = None,
        start_deg: tuple[float, float] | None = None,
        *,
        prior: Prior | None = None,
        loop_delay: LoopDelay | None = None,
        report_flagged_steps: bool = True,
    ) -> None:
        self.settings = settings = settings or NavSettings()
        self._start = None if start_deg is None else enu_from_ecef(*map(math.radians, start_deg))[2]
        self._report_flagged_steps = report_flagged_steps
        self._full = settings.estimator == "full"
        self._events: list[Event] = []
        self._loop_delay = loop_delay or (prior.loop_delay if prior else None)
        self.ground = GroundSignal(settings.aoa_scale)
        self._begin(prior)
        self._time_s = self._fitted_s = self._used_s = -math.inf
        self._sighting = np.zeros(1, ROW)  # begins with the last that was seen of the serving satellite
        self._answer: tuple[Estimate, Summary] | None = None
        self._serving: Observable | None = None
        self.may_search = False  # the last fix would allow transmitting, if it were not ambiguous

    def _begin(self, prior: Prior | None) -> None:
        self._maker = RowMaker(with_slots=self._full)
        self._first_position = None  # to be measured with the first satellite
        if prior is not None:
            self._first_position = PositionMeasurement(
                prior.lat_deg, prior.lon_deg, prior.height_m, prior.sigma_m
            )
        self._estimator: Estimator
        if self._full:
            self._estimator = FullEstimator(self.settings, self._maker, self._events, prior, self._loop_delay)
        else:
            self._estimator = PaperEstimator(self.settings, self._start)

    def update(
        self,
        time_s: float,
        observables: Iterable[Observable] = (),
        sensors: SensorReading | None = None,
        position: PositionMeasurement | None = None,
    ) -> Fix:
        """Take all that was measured at `time_s`; nothing means coasting.

        Observables with no possible position of the satellite are passed over, as are those past the
        twelfth. One with a position and no measurement only says which satellite the uplink figures are for.
        `full` also uses the heading and speed in `sensors`, and believes `position`.
        """
        if not math.isfinite(time_s):
            raise InputError("An observable's time is not a number.")
        if time_s < self._time_s:
            raise InputError(f"Time runs backwards, from {self._time_s:g} s to {time_s:g} s.")
        time_s = self._time_s = float(time_s)
        self.may_search = False
        if max(_MEMORY_S, self.settings.max_coast_s) < time_s - self._fitted_s < math.inf:
            self._events.append(
                Event(time_s, EventCode.RESTART, "Nothing was measured for too long; starting again.")
            )
            self._fitted_s = -math.inf
            self._begin(None)
        located = [observable for observable in observables if has_orbit(observable)]
        if len(located) > 1:
            located.sort(key=lambda observable: not observable.serving)
        measured = [observable for observable in located if has_measurement(observable)][:SLOTS]
        if self._full and measured and self._is_from_the_ground(measured[0]):
            self._answer = None
            return Fix(time_s, "none", "J0")

        serving = self._serving = located[0] if located and located[0].serving else None
        if serving is not None and serving.feeder_range_m is not None:
            self._maker.follow_feeder(time_s, serving)
        clock_epoch = self._maker.clock_epoch
        rows = self._maker.rows(time_s, measured)
        if clock_epoch not in (None, self._maker.clock_epoch) and self._report_flagged_steps:
            text = "The receiver's time base has started again."
            self._events.append(Event(time_s, EventCode.CLOCK_STEP, text))
        heard = bool(measured) and serving is measured[0]
        if located:
            first_heard = measured and located[0] is measured[0]
            self._sighting = rows if first_heard else self._maker.orbit_row(time_s, located[0])
        if self._full:
            rows = self._aided(rows, sensors, position)
        return self._fix(self._estimator.update(time_s, rows), rows, serving, heard)

    def as_aided(self) -> "Solver":
        """Return a copy that is to be given positions. It bounds nothing, so a few filters are enough."""
        twin = copy.deepcopy(self)
        if isinstance(twin._estimator, FullEstimator):
            twin._estimator.most = FEWEST // 2
        return twin

    def take_events(self) -> list[Event]:
        """Return what has happened since the last call."""
        events = self._events.copy()
        self._events.clear()
        return events

    def belief(self) -> Belief | None:
        """Return the state behind the last fix, or None if that gave no position."""
        if self._answer is None:
            return None
        estimate, summary = self._answer
        best, budget = estimate.best, estimate.budget
        x, covariance = best["x"][:SIZE].copy(), best["covariance"][:SIZE, :SIZE].copy()
        if not estimate.state["bias_known"]:
            covariance[BIAS, BIAS] = _UNKNOWN_VARIANCE
        if not estimate.state["drift_known"] or estimate.precompensated:
            covariance[CARRIER, CARRIER] = _UNKNOWN_VARIANCE
        spread_m = spread_mps = 0.0
        if budget is not None:
            spread_m = math.sqrt(2) * min(math.hypot(budget["time_m"], budget["orbit_m"][1]), OWN_TIME_M / 2)
            spread_mps = math.sqrt(2) * math.hypot(budget["frequency_mps"], budget["transponder_mps"])
        return Belief(
            time_s=self._time_s,
            position_ecef_m=geodetic_to_ecef_m(summary.lat_rad, summary.lon_rad, summary.height_m),
            velocity_ecef_mps=x[VELOCITY_EAST : VELOCITY_EAST + 3]
            @ enu_from_ecef(summary.lat_rad, summary.lon_rad),
            clock_bias_m=float(x[BIAS]),
            clock_drift_mps=float(x[DRIFT]),
            carrier_offset_mps=float(x[CARRIER]),
            mount_rotation_rad=x[MOUNT : MOUNT + 3],
            covariance=covariance,
            clock_epoch=self._maker.clock_epoch or 0,
            ambiguous=estimate.cover_m is not None,
            network_spread_m=spread_m,
            network_spread_mps=spread_mps,
            serving_position_ecef_m=self._sighting["position_m"][0],
            loop_delay=_loop_delay(best) if estimate.knows_delay else None,
        )

    def modes(self) -> list[Mode]:
        """Return each place that fitted at the last fix, that fix's first.

        There are none without a position. In the first seconds without angles, the right one may be missing.
        """
        if self._answer is None:
            return []
        estimate, serving = self._answer[0], self._serving
        totals = [np.logaddexp.reduce(parts["log_weight"]) for parts in estimate.places]
        modes = []
        for parts, total in zip(estimate.places, totals, strict=True):
            summary = self._summarise(estimate, parts, self._used_s == self._time_s)
            place = math.degrees(summary.lat_rad), math.degrees(summary.lon_rad), summary.radius95_m
            ellipse = summary.sigma_major_m, summary.sigma_minor_m, summary.major_azimuth_rad
            mode = Mode(math.exp(total - np.logaddexp.reduce(totals)), *place, None, None, None, ellipse)
            if serving is not None and has_usable_feeder(serving):
                mode = mode._replace(
                    timing_advance_us=uplink.round_trip_us(summary.range_m + (serving.feeder_range_m or 0.0)),
                    timing_advance_95_us=uplink.round_trip_us(summary.range95_m),
                    range_rate_mps=summary.range_rate_mps if has_velocity(serving) else None,
                )
            modes.append(mode)
        return modes

    def _is_from_the_ground(self, observable: Observable) -> bool:
        was_named = self.ground.named
        self.ground.check(self._time_s, observable, self._events)
        if self.ground.named and not was_named:  # whatever was learnt from it is false
            self._fitted_s = -math.inf
            self._begin(None)
        return self.ground.named

    def _aided(
        self, rows: np.ndarray, sensors: SensorReading | None, position: PositionMeasurement | None
    ) -> np.ndarray:
        if len(rows):
            position, self._first_position = position or self._first_position, None
        if sensors is not None and sensors.heading_deg is None and sensors.speed_mps is None:
            sensors = None
        if len(rows) == 0:
            if self._fitted_s == -math.inf or (sensors is None and position is None):
                return rows
            rows = platform_row(self._time_s, self._sighting)
        if sensors is not None:
            add_sensors(rows, sensors)
        if position is not None:
            add_position(rows, position, prior_height_m(self.settings))
        return rows

    def _fix(
        self, estimate: Estimate | None, rows: np.ndarray, serving: Observable | None, heard: bool
    ) -> Fix:
        time_s, self._answer = self._time_s, None
        if estimate is None:
            return Fix(time_s, "none", "J0")
        fitted, used, excluded, range_m, rate_mps, angle_rad = _outcome(
            rows, estimate.notes, estimate.state.base, self._sighting
        )
        if fitted:
            self._fitted_s = time_s
        if used:
            self._used_s = time_s
        if time_s - self._fitted_s > self.settings.max_coast_s:
            return Fix(time_s, "none", estimate.stage)
        summary = self._summarise(estimate, estimate.places[0], used)
        if not math.isfinite(sum(summary)):
            return Fix(time_s, "none", estimate.stage)
        self._answer = estimate, summary

        ambiguous, driving = estimate.cover_m is not None, estimate.state["driving"]
        radius_m = min(max(summary.radius95_m, estimate.cover_m or 0.0), math.pi * EARTH_RADIUS_M)
        advance_us = advance_95_us = advance_rate = doppler_hz = None
        sound = not (excluded or estimate.misfit or self.ground.suspected)
        self.may_search = sound and serving is not None and has_usable_feeder(serving)
        may_transmit = self.may_search and not ambiguous
        if serving is not None and has_usable_feeder(serving):
            advance_us = uplink.round_trip_us(summary.range_m + (serving.feeder_range_m or 0.0))
            advance_95_us = uplink.round_trip_us(self._range95_m(estimate, summary, radius_m, used))
            if has_velocity(serving):
                feeder_mps = 0.0 if serving.feeder_range_m is None else self._maker.feeder_rate_mps or 0.0
                advance_rate = uplink.round_trip_us(summary.range_rate_mps + feeder_mps)
                frequency_hz = self.settings.uplink_frequency_hz or USUAL_UPLINK_HZ
                doppler_hz = uplink.doppler_precompensation_hz(summary.range_rate_mps, frequency_hz)
        safe_us = advance_95_us if may_transmit and advance_95_us is not None else math.inf
        return Fix(
            time_s=time_s,
            status="ambiguous" if ambiguous else "fix" if used else "coasting",
            stage=estimate.stage,
            lat_deg=math.degrees(summary.lat_rad),
            lon_deg=math.degrees(summary.lon_rad),
            height_m=summary.height_m,
            radius95_m=radius_m,
            timing_advance_us=advance_us,
            timing_advance_95_us=advance_95_us,
            uplink_doppler_hz=doppler_hz,
            prach_formats=uplink.safe_prach_formats(safe_us),
            meets_te_ntn=safe_us < uplink.TE_NTN_ROOM_US,
            sat_id=serving.sat_id if serving else None,
            sigma_major_m=summary.sigma_major_m,
            sigma_minor_m=summary.sigma_minor_m,
            major_azimuth_deg=math.degrees(summary.major_azimuth_rad),
            height_sigma_m=summary.height_sigma_m,
            velocity_east_mps=float(estimate.best["x"][VELOCITY_EAST]) if driving else None,
            velocity_north_mps=float(estimate.best["x"][VELOCITY_NORTH]) if driving else None,
            range_residual_m=range_m if heard and not math.isnan(range_m) else None,
            rate_residual_mps=rate_mps if heard and not math.isnan(rate_mps) else None,
            angle_residual_deg=math.degrees(angle_rad) if heard and not math.isnan(angle_rad) else None,
            timing_advance_rate_us_per_s=advance_rate,
            may_transmit=may_transmit,
        )

    def _range95_m(self, estimate: Estimate, summary: Summary, radius_m: float, used: bool) -> float:
        """Return the bound of the advance, one way, which covers every place that fits."""
        if estimate.cover_m is None:
            return summary.range95_m
        if not self._full:
            return radius_m
        others = (self._summarise(estimate, parts, used) for parts in estimate.places[1:])
        bounds_m = [summary.range95_m, *(abs(o.range_m - summary.range_m) + o.range95_m for o in others)]
        bound_m, row = radius_m if estimate.vague else max(bounds_m), self._sighting[0]
        # A round trip measures the advance, wherever the terminal is.
        stated_m = row["sigma"][ROUND_TRIP] if row["sigma"][ROUND_TRIP] > 0 else RoundTrip.sigma
        own_m = GATE_SIGMAS * stated_m + LOOSE_LAG_S * abs(summary.range_rate_mps)
        return float(np.fmin(bound_m, abs(summary.range_m - row["measured"][ROUND_TRIP]) + own_m))

    def _summarise(self, estimate: Estimate, parts: np.ndarray, used: bool) -> Summary:
        orbit_m = ORBIT_ALONG_SIGHT_M[self.settings.errors]
        if estimate.budget is not None and self._serving is not None:
            # Of an error along the track, about half is along the line of sight.
            along_m = math.hypot(estimate.budget["orbit_m"][1], self._sighting["stated_orbit_m"][0])
            orbit_m = max(orbit_m, along_m / 2)
        velocity_mps = estimate.best["x"][VELOCITY_EAST:BIAS]
        summary = Summary(*summarise(parts, velocity_mps, self._sighting, estimate.slack_m, orbit_m))
        # Among several satellites the position takes up part of this one's ephemeris error, which cancels.
        ample = len(self._sighting) > 1 or estimate.state["driving"]
        radius_m, margin = _MARGIN * summary.radius95_m, _MARGIN
        if self._full and self.settings.network == "synchronised":
            # With no network to learn, the other parts are a margin too, and the two are not stacked.
            radius_m, margin = max(_MARGIN * summary.ellipse_radius95_m, summary.radius95_m), _MARGIN**0.5
        range95_m = math.hypot(summary.range95_m * (1.0 if ample else margin), self._full * ADVANCE_FLOOR95_M)
        summary = summary.with_bounds(radius_m, range95_m)
        if self._full:
            summary = summary.with_ellipse_of_radius()
        return summary if used else summary.blurred(_UNSEEN_DRIFT_MPS * (self._time_s - self._used_s))


def _loop_delay(best: Struct) -> LoopDelay:
    """Return the constant, with a sigma that also covers the satellite's own delay."""
    x, covariance = best["x"], best["covariance"]
    return LoopDelay(float(x[LOOP]), math.sqrt(max(covariance[LOOP, LOOP], 0.0) + (x[DELAY] - x[LOOP]) ** 2))


@kernel(allocates=True)
def _outcome(
    rows: np.ndarray, notes: np.ndarray, states: np.ndarray, sighting: np.ndarray
) -> tuple[bool, bool, bool, float, float, float]:
    """Say whether anything placed the terminal, whether anything sound did, and whether the sighted satellite
    is excluded. Then give the first row's residuals."""
    state, fitted, used, after = states[0], False, False, np.full(PAPER_KINDS, np.nan)
    for index in range(len(notes)):
        note, slot = notes[index], rows[index].slot
        for kind in range(SATELLITE_KINDS):
            fitted |= note.used[kind] > 0
            used |= note.used[kind] > 0 and (slot == NO_SLOT or state.fault_m[slot] == 0)
        if note.used[POSITION]:
            fitted = used = True
        for kind in range(PAPER_KINDS if index == 0 else 0):
            left = note.noise_variance[kind] / (note.noise_variance[kind] + note.state_variance[kind])
            after[kind] = note.innovation[kind] * (left if note.used[kind] else 1.0)
    excluded = sighting[0].slot != NO_SLOT and state.fault_m[sighting[0].slot] > 0
    return fitted, used, excluded, after[RANGE], after[RATE], math.hypot(after[AZIMUTH], after[ELEVATION])


def warm_up(settings: NavSettings) -> None:
    """Load or compile every kernel that these settings use, by navigating under a made-up satellite."""
    navigator = Solver(settings)
    for second in range(2):
        seen = Observable(second, 0, 0, 90.0, 60.0, 1e6, 0.0)
        seen = replace(seen, sat_x_m=7.578e6, sat_y_m=0.0, sat_z_m=0.0)
        navigator.update(second, [replace(seen, sat_vx_mps=0.0, sat_vy_mps=0.0, sat_vz_mps=0.0)])
    navigator.update(2)
    if settings.estimator == "full":
        follow(np.zeros(1, ROW), np.zeros(1, POINT), Mixture().best)
