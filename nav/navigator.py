"""Observables in, fixes out: the estimator that the settings name, and what may be said of its answer."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ntnfix.nav.estimators.estimate import Estimate, Estimator
from ntnfix.nav.estimators.full import FullEstimator
from ntnfix.nav.estimators.paper import PaperEstimator
from ntnfix.nav.filter.belief import Belief
from ntnfix.nav.filter.mixture import Summary, ellipse, summarise
from ntnfix.nav.models.noise import ORBIT_ALONG_SIGHT_M
from ntnfix.nav.models.rows import RowMaker, has_measurement, has_orbit, has_velocity, orbit_row
from ntnfix.nav.models.state import (
    AZIMUTH,
    BIAS,
    CARRIER,
    DRIFT,
    ELEVATION,
    KINDS,
    MOUNT,
    NO_SLOT,
    RANGE,
    RATE,
    ROW,
    SLOTS,
    VELOCITY_EAST,
)
from ntnfix.nav.outputs import uplink
from ntnfix.nav.settings import NavSettings
from ntnfix.ntn_core.constants import EARTH_RADIUS_M
from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.geometry.geodesy import enu_from_ecef, geodetic_to_ecef_m
from ntnfix.ntn_core.kernels.jit import kernel
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Event, Fix, Observable

# While nothing is measured, even a static terminal may have been shifted unseen.
_UNSEEN_DRIFT_MPS = 0.1
_MEMORY_S = 3600.0
_UNKNOWN_VARIANCE = 1e20

FLAGGED_STEP = "The receiver's time base has started again."


class Navigator:
    """Turns each epoch's observables into a fix, using nothing later.

    `start_deg`, a latitude and longitude, replaces the sub-satellite point as the first guess of j0 to j3.
    """

    def __init__(
        self, settings: NavSettings | None = None, start_deg: tuple[float, float] | None = None
    ) -> None:
        self.settings = settings = settings or NavSettings()
        self._start = None if start_deg is None else enu_from_ecef(*map(math.radians, start_deg))[2]
        self._events: list[Event] = []
        self._begin()
        self._time_s = self._fitted_s = self._used_s = -math.inf
        self._sighting = np.zeros(1, ROW)  # begins with the last that was seen of the serving satellite
        self._orbit_m = ORBIT_ALONG_SIGHT_M[settings.errors]
        self._answer: tuple[Estimate, Summary] | None = None
        self._height_doubted = False

    def _begin(self) -> None:
        self._maker = RowMaker()
        self._estimator: Estimator
        if self.settings.estimator == "full":
            self._estimator = FullEstimator(self.settings, self._maker.sat_id, self._events)
        else:
            self._estimator = PaperEstimator(self.settings, self._start)

    def update(self, time_s: float, observables: Iterable[Observable] = ()) -> Fix:
        """Take all that was measured at `time_s`; nothing means coasting.

        Observables with no possible position of the satellite are passed over, as are those past the
        twelfth. One with a position and no measurement only says which satellite the uplink figures are for.
        """
        if not math.isfinite(time_s):
            raise InputError("An observable's time is not a number.")
        if time_s < self._time_s:
            raise InputError(f"Time runs backwards, from {self._time_s:g} s to {time_s:g} s.")
        time_s = self._time_s = float(time_s)
        if max(_MEMORY_S, self.settings.max_coast_s) < time_s - self._fitted_s < math.inf:
            self._events.append(
                Event(time_s, EventCode.RESTART, "Nothing was measured for too long; starting again.")
            )
            self._fitted_s = -math.inf
            self._begin()
        located = [observable for observable in observables if has_orbit(observable)]
        if len(located) > 1:
            located.sort(key=lambda observable: not observable.serving)
        measured = [observable for observable in located if has_measurement(observable)][:SLOTS]

        clock_epoch = self._maker.clock_epoch
        rows = self._maker.rows(time_s, measured)
        if clock_epoch not in (None, self._maker.clock_epoch):
            self._events.append(Event(time_s, EventCode.CLOCK_STEP, FLAGGED_STEP))
        serving = located[0] if located and located[0].serving else None
        heard = bool(measured) and serving is measured[0]
        if located:
            self._sighting = rows if measured and located[0] is measured[0] else orbit_row(time_s, located[0])
        return self._fix(self._estimator.update(time_s, rows), rows, serving, heard)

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
        x, covariance = estimate.components[0]["x"].copy(), estimate.components[0]["covariance"].copy()
        if not estimate.state["bias_known"]:
            covariance[BIAS, BIAS] = _UNKNOWN_VARIANCE
        if not estimate.state["drift_known"]:
            covariance[CARRIER, CARRIER] = _UNKNOWN_VARIANCE
        return Belief(
            self._time_s,
            geodetic_to_ecef_m(summary.lat_rad, summary.lon_rad, summary.height_m),
            x[VELOCITY_EAST : VELOCITY_EAST + 3] @ enu_from_ecef(summary.lat_rad, summary.lon_rad),
            float(x[BIAS]),
            float(x[DRIFT]),
            float(x[CARRIER]),
            x[MOUNT : MOUNT + 3],
            covariance,
            self._maker.clock_epoch or 0,
            estimate.cover_m is not None,
        )

    def _fix(
        self, estimate: Estimate | None, rows: np.ndarray, serving: Observable | None, heard: bool
    ) -> Fix:
        time_s, self._answer = self._time_s, None
        if estimate is None:
            return Fix(time_s, "none", "J0")
        faulty_slot = estimate.state["faulty_slot"]
        fitted, used, range_m, rate_mps, angle_rad = _outcome(rows, estimate.notes, faulty_slot)
        if fitted:
            self._fitted_s = time_s
        if used:
            self._used_s = time_s
        if time_s - self._fitted_s > self.settings.max_coast_s:
            return Fix(time_s, "none", estimate.stage)
        slack_m = estimate.slack_m
        if not used:
            sigma_m = ellipse(estimate.components[0], 0.0)[0]
            grown_m = sigma_m + _UNSEEN_DRIFT_MPS * (time_s - self._used_s)
            slack_m = math.sqrt(slack_m**2 + grown_m**2 - sigma_m**2)
        summary = Summary(*summarise(estimate.components, self._sighting, slack_m, self._orbit_m))
        if not math.isfinite(sum(summary)):
            return Fix(time_s, "none", estimate.stage)
        self._answer = estimate, summary
        self._check_height(summary)

        ambiguous = estimate.cover_m is not None
        radius_m = min(max(summary.radius95_m, estimate.cover_m or 0.0), math.pi * EARTH_RADIUS_M)
        advance_us = advance_95_us = doppler_hz = None
        safe = False
        if serving is not None:
            advance_us = uplink.round_trip_us(summary.range_m + (serving.feeder_range_m or 0.0))
            advance_95_us = uplink.round_trip_us(radius_m if ambiguous else summary.range95_m)
            if has_velocity(serving):
                frequency_hz = self.settings.uplink_frequency_hz
                doppler_hz = uplink.doppler_precompensation_hz(summary.range_rate_mps, frequency_hz)
            safe = not ambiguous and faulty_slot != self._maker.slot(serving.sat_id)
        driving = estimate.state["driving"]
        return Fix(
            time_s,
            "ambiguous" if ambiguous else "fix" if used else "coasting",
            estimate.stage,
            math.degrees(summary.lat_rad),
            math.degrees(summary.lon_rad),
            summary.height_m,
            radius_m,
            advance_us,
            advance_95_us,
            doppler_hz,
            uplink.safe_prach_formats(advance_95_us) if safe and advance_95_us else (),
            bool(safe and advance_95_us and advance_95_us < uplink.TE_NTN_US),
            serving.sat_id if serving else None,
            summary.sigma_major_m,
            summary.sigma_minor_m,
            math.degrees(summary.major_azimuth_rad),
            summary.height_sigma_m,
            summary.velocity_east_mps if driving else None,
            summary.velocity_north_mps if driving else None,
            range_m if heard and not math.isnan(range_m) else None,
            rate_mps if heard and not math.isnan(rate_mps) else None,
            math.degrees(angle_rad) if heard and not math.isnan(angle_rad) else None,
            may_transmit=safe,
        )

    def _check_height(self, summary: Summary) -> None:
        given_m = self.settings.height_m
        if given_m is None or self._height_doubted:
            return
        if abs(summary.height_m - given_m) > max(4 * summary.height_sigma_m, 100.0):
            self._height_doubted = True
            text = f"The given height of {given_m:.0f} m contradicts the measurements; estimating it instead."
            self._events.append(Event(self._time_s, EventCode.HEIGHT_REJECTED, text, warning=True))


@kernel()
def _outcome(rows: np.ndarray, notes: np.ndarray, faulty_slot: int) -> tuple[bool, bool, float, float, float]:
    """Say whether anything was used, and anything of a sound satellite; give the first row's residuals."""
    fitted, used, after = False, False, np.full(KINDS, np.nan)
    for index in range(len(notes)):
        note = notes[index]
        for kind in range(KINDS):
            fitted |= note.used[kind] > 0
            used |= note.used[kind] > 0 and (faulty_slot == NO_SLOT or rows[index].slot != faulty_slot)
            if index == 0:
                left = note.noise_variance[kind] / (note.noise_variance[kind] + note.state_variance[kind])
                after[kind] = note.innovation[kind] * (left if note.used[kind] else 1.0)
    return fitted, used, after[RANGE], after[RATE], math.hypot(after[AZIMUTH], after[ELEVATION])


def warm_up(settings: NavSettings) -> None:
    """Load or compile every kernel that these settings use, by navigating under a made-up satellite."""
    navigator = Navigator(settings)
    for second in range(6):
        # The angles jump, so that the kernels that look into a conflict are run too.
        seen = Observable(second, 0, 0, 90.0 if second < 4 else 130.0, 60.0, 1e6, 0.0)
        seen = replace(seen, sat_x_m=7.578e6, sat_y_m=0.0, sat_z_m=0.0)
        navigator.update(second, [replace(seen, sat_vx_mps=0.0, sat_vy_mps=0.0, sat_vz_mps=0.0)])
    navigator.update(6)
