"""The paper's j3 in plain NumPy, as it is printed: what the kernels are checked and timed against.

The state is latitude, longitude, clock bias and drift; Jacobians are finite differences. It takes one
satellite at a time, with all four measurements, and fails at the poles and the zenith.
"""

import math

import numpy as np

from ntnfix.nav.estimators.paper import J1_EPOCHS
from ntnfix.nav.filter.start import ADMISSIBLE_M
from ntnfix.nav.models.measurements import AZIMUTH, PAPER_KINDS, RANGE, RATE
from ntnfix.nav.models.noise import error_budget
from ntnfix.nav.settings import NavSettings
from ntnfix.ntn_core.constants import EARTH_RADIUS_M
from ntnfix.ntn_core.geometry.geodesy import ecef_to_geodetic, enu_from_ecef, geodetic_to_ecef_m
from ntnfix.ntn_core.geometry.orbits import light_path
from ntnfix.ntn_core.messages.records import Observable

_LAT, _LON, _DRIFT, _BIAS = range(4)  # a clock state has the index of the measurement that starts it
_STEPS = np.array([1e-7, 1e-7, 1.0, 1.0])


class ReferenceJ3:
    def __init__(self, height_m: float) -> None:
        self._height_m = height_m
        self._budget = error_budget(NavSettings(estimator="j3"))
        self._noise = self._budget["receiver_sigma"] ** 2 + self._budget["white_variance"]
        self._x, self._covariance = np.zeros(PAPER_KINDS), np.zeros((PAPER_KINDS, PAPER_KINDS))
        self._epochs, self._time_s = 0, 0.0

    def update(self, o: Observable) -> tuple[float, float]:
        """Return the latitude and longitude, in degrees, after one more observable."""
        satellite = np.array([o.sat_x_m, o.sat_y_m, o.sat_z_m, o.sat_vx_mps, o.sat_vy_mps, o.sat_vz_mps])
        measured = np.array([o.azimuth_deg, o.elevation_deg, o.pseudorange_rate_mps, o.pseudorange_m])
        measured[:RATE] = np.radians(measured[:RATE])
        if self._epochs == 0:
            # Under the satellite azimuth has no meaning, so start a little way along the measured one.
            lat_rad, lon_rad, _ = ecef_to_geodetic(satellite)
            self._x[:_DRIFT] = (
                lat_rad - 0.02 * math.cos(measured[AZIMUTH]),
                lon_rad - 0.02 * math.sin(measured[AZIMUTH]),
            )
            self._covariance[:_DRIFT, :_DRIFT] = np.eye(2) * (ADMISSIBLE_M / EARTH_RADIUS_M) ** 2
        else:
            self._predict(o.time_s - self._time_s)
        self._epochs, self._time_s = self._epochs + 1, o.time_s

        kinds = min(RATE + max(self._epochs - J1_EPOCHS - 1, 0), PAPER_KINDS)
        self._correct(satellite, measured, kinds)
        if self._epochs > J1_EPOCHS and kinds < PAPER_KINDS:
            self._start_clock(satellite, measured, kinds)
        return math.degrees(self._x[_LAT]), math.degrees(self._x[_LON])

    def _residual(self, x: np.ndarray, satellite: np.ndarray, measured: np.ndarray) -> np.ndarray:
        position_m = geodetic_to_ecef_m(x[_LAT], x[_LON], self._height_m)
        range_m, rate_mps, direction = light_path(satellite, position_m, np.zeros(3))
        east, north, up = enu_from_ecef(x[_LAT], x[_LON]) @ direction
        model = (
            math.atan2(east, north),
            math.atan2(up, math.hypot(east, north)),
            rate_mps + x[_DRIFT],
            range_m + x[_BIAS],
        )
        residual = measured - model
        residual[AZIMUTH] = math.remainder(residual[AZIMUTH], math.tau)
        return residual

    def _linearise(
        self, x: np.ndarray, satellite: np.ndarray, measured: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        residual = self._residual(x, satellite, measured)
        moved = np.array([self._residual(x + step, satellite, measured) for step in np.diag(_STEPS)])
        return residual, (residual - moved).T / _STEPS

    def _predict(self, step_s: float) -> None:
        transition, noise = np.eye(PAPER_KINDS), np.zeros((PAPER_KINDS, PAPER_KINDS))
        transition[_BIAS, _DRIFT] = step_s
        noise[_LAT, _LAT] = self._budget["position_walk_m2_per_s"] * step_s / EARTH_RADIUS_M**2
        noise[_LON, _LON] = noise[_LAT, _LAT] / math.cos(self._x[_LAT]) ** 2
        ramp = np.array([[step_s, step_s**2 / 2], [step_s**2 / 2, step_s**3 / 3]])
        noise[_DRIFT:, _DRIFT:] = self._budget["drift_walk_m2_per_s3"] * ramp
        noise[_BIAS, _BIAS] += self._budget["bias_walk_m2_per_s"] * step_s
        self._x = transition @ self._x
        self._covariance = transition @ self._covariance @ transition.T + noise

    def _correct(self, satellite: np.ndarray, measured: np.ndarray, kinds: int) -> None:
        """Equations (7) and (8), on the first `kinds` of measurement and as many states."""
        prior, noise = self._covariance[:kinds, :kinds], self._noise[:kinds]
        whitener = np.linalg.inv(np.linalg.cholesky(prior))

        def extend(x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            residual, jacobian = self._linearise(x, satellite, measured)
            jacobian = jacobian[:kinds, :kinds]
            q = np.concatenate([residual[:kinds] / np.sqrt(noise), whitener @ (self._x - x)[:kinds]])
            return q, np.vstack([jacobian / np.sqrt(noise)[:, None], whitener]), jacobian

        x, damping = self._x, 1e-9
        q, d, jacobian = extend(x)
        for _ in range(100):
            normal = d.T @ d
            step = np.linalg.solve(normal + damping * np.diag(np.diag(normal)), d.T @ q)
            if step @ d.T @ q < 1e-4:
                break
            trial = x + np.pad(step, (0, PAPER_KINDS - kinds))
            extended = extend(trial)
            if extended[0] @ extended[0] < q @ q:
                x, damping, (q, d, jacobian) = trial, damping / 10, extended
            else:
                damping = max(damping * 10, 1e-5)
        gain = prior @ jacobian.T @ np.linalg.inv(jacobian @ prior @ jacobian.T + np.diag(noise))
        kept = np.eye(kinds) - gain @ jacobian
        self._x = x
        self._covariance[:kinds, :kinds] = kept @ prior @ kept.T + gain @ np.diag(noise) @ gain.T

    def _start_clock(self, satellite: np.ndarray, measured: np.ndarray, kind: int) -> None:
        """Step 3 of section 4.2: invert the model of the rate, or of the range."""
        assert kind in (RATE, RANGE)
        residual, jacobian = self._linearise(self._x, satellite, measured)
        inversion = np.eye(PAPER_KINDS)
        inversion[kind] -= jacobian[kind]
        self._x[kind] += residual[kind]
        self._covariance = inversion @ self._covariance @ inversion.T
        self._covariance[kind, kind] += self._noise[kind]
