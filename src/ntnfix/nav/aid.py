"""Where each known satellite should appear to the receiver, and how sure that is."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ntnfix.nav.belief import CARRIER_OFFSET, CLOCK_BIAS, CLOCK_DRIFT, MOUNT, POSITION, SIZE, VELOCITY, Belief
from ntnfix.nav.broadcast import Broadcast
from ntnfix.nav.ephemeris import EphemerisStore
from ntnfix.ntn_core.constants import SFN_PERIOD_S, SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.geodesy import ecef_to_geodetic, enu_from_ecef
from ntnfix.ntn_core.orbits import acceleration_mps2, light_path, state_at_transmission
from ntnfix.ntn_core.records import Observable, Prediction

MIN_ELEVATION_DEG = 20.0

# What belongs to one satellite, and so is not in the belief: its clock, ephemeris and chain bias.
_SATELLITE_SIGMA_M = 9.0
_SATELLITE_SIGMA_MPS = 0.15
_BEAM_SIGMA = 5e-4  # in direction cosines: refraction, and the array's own errors
_UNKNOWN_BIAS_M = 1e5
_UNKNOWN_DRIFT_MPS = 200.0
_TYPICAL_FLIGHT_S = 0.005
# A misfit of this, on top of _GATE sigmas, is more than a wrong height or a reflection explains.
_GROSS_MPS = 3.0
_GATE = 6.0

_U, _V, _RANGE, _RATE = range(4)  # rows of a sighting's Jacobian


@dataclass(frozen=True, slots=True)
class Sighting:
    """One satellite from the believed position. The direction is the true one, east-north-up."""

    state: np.ndarray  # at transmission
    range_m: float
    rate_mps: float
    acceleration_mps2: float
    direction: list[float]
    direction_rate_per_s: list[float]
    feeder_m: float
    feeder_rate_mps: float
    sigma_m: float  # of the satellite's own position and feeder delay, from their age
    sigma_mps: float
    jacobian: np.ndarray  # of u, v, pseudorange and its rate, to the belief


class Sky:
    """The sky at `time_s` as a belief has it, however old that belief is."""

    def __init__(self, belief: Belief, store: EphemerisStore, time_s: float, clock_epoch: int) -> None:
        self._store, self._time_s = store, time_s
        self._belief = belief = _carried(belief, time_s, clock_epoch)
        self._to_enu = enu_from_ecef(*ecef_to_geodetic(belief.position_ecef_m)[:2])
        if self._knows_bias:
            self._network_s = store.network_time_s(time_s, belief.clock_bias_m)
        else:
            self._network_s = store.network_time_s(time_s) + _TYPICAL_FLIGHT_S

    @property
    def _knows_bias(self) -> bool:
        return bool(self._belief.covariance[CLOCK_BIAS, CLOCK_BIAS] < _UNKNOWN_BIAS_M**2)

    def sight(self, broadcast: Broadcast) -> Sighting:
        position_m, velocity_mps = self._belief.position_ecef_m, self._belief.velocity_ecef_mps
        state = state_at_transmission(broadcast.state(self._network_s), position_m)
        range_m, rate_mps, toward = light_path(state, position_m, velocity_mps)
        relative_mps = state[3:] - velocity_mps
        east, north, up = direction = self._to_enu.dot(toward).tolist()
        turn = [
            (speed_mps - rate_mps * along) / range_m
            for speed_mps, along in zip(self._to_enu.dot(relative_mps).tolist(), direction, strict=True)
        ]
        turn_per_s = math.hypot(*turn)
        acceleration = float(toward.dot(acceleration_mps2(*state[:5].tolist()))) + range_m * turn_per_s**2

        sent_s = self._network_s - range_m / SPEED_OF_LIGHT_MPS
        feeder_m, feeder_rate_mps, feeder_sigma_m = broadcast.feeder(sent_s)
        feeder_m -= (
            feeder_rate_mps * feeder_m / SPEED_OF_LIGHT_MPS
        )  # ta-Info runs on the reference point's time
        sigma_m, sigma_mps = broadcast.ageing(sent_s)

        jacobian = np.zeros((4, SIZE))
        jacobian[:, POSITION] = (
            ((east * east - 1) / range_m, east * north / range_m, east * up / range_m),
            (north * east / range_m, (north * north - 1) / range_m, north * up / range_m),
            (-east, -north, -up),
            (-turn[0], -turn[1], -turn[2]),
        )
        jacobian[:_RANGE, MOUNT] = (0.0, up, -north), (-up, 0.0, east)
        jacobian[_RATE, VELOCITY] = -east, -north, -up
        jacobian[_RANGE, CLOCK_BIAS] = jacobian[_RATE, CLOCK_DRIFT] = jacobian[_RATE, CARRIER_OFFSET] = 1.0
        return Sighting(
            state,
            range_m,
            rate_mps,
            acceleration,
            direction,
            turn,
            feeder_m,
            feeder_rate_mps,
            math.hypot(sigma_m, feeder_sigma_m),
            sigma_mps + turn_per_s * sigma_m,
            jacobian,
        )

    def judge(self, observable: Observable, broadcast: Broadcast) -> bool | None:
        """Tell whether an orbit fits the measured rate, or None if the belief is too vague to say.

        The range cannot decide: a step in it might be the receiver's clock.
        """
        if observable.pseudorange_rate_mps is None or self._belief.ambiguous or not self._knows_bias:
            return None
        expected = self._predict(0, self.sight(broadcast))
        sigma_mps = math.hypot(
            expected.pseudorange_rate_sigma_mps, observable.pseudorange_rate_sigma_mps or 0.0
        )
        if (
            abs(observable.pseudorange_rate_mps - expected.pseudorange_rate_mps)
            > _GROSS_MPS + _GATE * sigma_mps
        ):
            return False
        return True if sigma_mps < _GROSS_MPS / 2 else None

    def predictions(self, observables: Sequence[Observable]) -> tuple[Prediction, ...]:
        """Return the satellites in view, highest first. `observables` are this instant's, if any."""
        sightings = {}
        for pci, broadcast in self._store.broadcasts():
            serving = pci == self._store.serving
            # Between mirror positions, only the serving satellite's range and rate are the same.
            if isinstance(pci, int) and (serving or (not self._belief.ambiguous and self._is_up(broadcast))):
                sightings[pci] = self.sight(broadcast)
        for observable in observables:
            if isinstance(observable.sat_id, int) and observable.sat_id in sightings and observable.serving:
                self._borrow_clock(sightings[observable.sat_id], observable)
        in_view = sorted(sightings.items(), key=lambda item: -item[1].direction[2])
        return tuple(self._predict(pci, sighting) for pci, sighting in in_view if sighting.direction[2] > 0)

    def _is_up(self, broadcast: Broadcast) -> bool:
        toward_m = broadcast.state(self._network_s)[:3] - self._belief.position_ecef_m
        east_m, north_m, up_m = self._to_enu.dot(toward_m).tolist()
        return math.degrees(math.atan2(up_m, math.hypot(east_m, north_m))) >= MIN_ELEVATION_DEG

    def _borrow_clock(self, sighting: Sighting, observable: Observable) -> None:
        """If the filter has no clock, take it from one measurement: its error is then the position's."""
        belief = self._belief
        if not self._knows_bias and observable.pseudorange_m is not None:
            belief = dataclasses.replace(
                belief,
                clock_bias_m=observable.pseudorange_m - sighting.range_m - sighting.feeder_m,
                covariance=_solved_for(
                    CLOCK_BIAS, sighting.jacobian[_RANGE], belief.covariance, _SATELLITE_SIGMA_M
                ),
            )
        rates = slice(CLOCK_DRIFT, CARRIER_OFFSET + 1)
        if (
            belief.covariance[rates, rates].sum() > _UNKNOWN_DRIFT_MPS**2
            and observable.pseudorange_rate_mps is not None
        ):
            sigma_mps = math.hypot(_SATELLITE_SIGMA_MPS, observable.pseudorange_rate_sigma_mps or 0.0)
            covariance = belief.covariance.copy()
            covariance[CARRIER_OFFSET] = covariance[:, CARRIER_OFFSET] = 0.0
            belief = dataclasses.replace(
                belief,
                clock_drift_mps=observable.pseudorange_rate_mps
                - sighting.rate_mps
                - belief.carrier_offset_mps,
                covariance=_solved_for(CLOCK_DRIFT, sighting.jacobian[_RATE], covariance, sigma_mps),
            )
        self._belief = belief

    def _predict(self, pci: int, sighting: Sighting) -> Prediction:
        belief = self._belief
        covariance = sighting.jacobian.dot(belief.covariance).dot(sighting.jacobian.T)
        var_u, var_v, var_m2, var_mps2 = (max(value, 0.0) for value in covariance.diagonal().tolist())
        widest = (var_u + var_v) / 2 + math.hypot((var_u - var_v) / 2, covariance[_U, _V])
        direction_sigma = math.hypot(math.sqrt(widest), _BEAM_SIGMA, sighting.sigma_m / sighting.range_m)
        mount_rad = belief.mount_rotation_rad.tolist()
        u, v = _as_mounted(mount_rad, sighting.direction)
        u_rate, v_rate = _as_mounted(mount_rad, sighting.direction_rate_per_s)
        return Prediction(
            pci=pci,
            u=u,
            v=v,
            u_rate_per_s=u_rate,
            v_rate_per_s=v_rate,
            direction_sigma=1.0 if belief.ambiguous else min(direction_sigma, 1.0),
            pseudorange_m=float(sighting.range_m + sighting.feeder_m + belief.clock_bias_m),
            pseudorange_sigma_m=math.hypot(math.sqrt(var_m2), _SATELLITE_SIGMA_M, sighting.sigma_m),
            pseudorange_rate_mps=float(
                sighting.rate_mps + belief.clock_drift_mps + belief.carrier_offset_mps
            ),
            pseudorange_rate_sigma_mps=math.hypot(
                math.sqrt(var_mps2), _SATELLITE_SIGMA_MPS, sighting.sigma_mps
            ),
            pseudorange_acceleration_mps2=sighting.acceleration_mps2,
            feeder_rate_mps=sighting.feeder_rate_mps,
        )


def _carried(belief: Belief, time_s: float, clock_epoch: int) -> Belief:
    """Return the belief moved on to `time_s`, without its clock bias if the clock has stepped since."""
    elapsed_s = time_s - belief.time_s
    if elapsed_s == 0 and clock_epoch == belief.clock_epoch:
        return belief
    transition = np.eye(SIZE)
    transition[POSITION, VELOCITY] = elapsed_s * np.eye(3)
    transition[CLOCK_BIAS, CLOCK_DRIFT] = elapsed_s
    covariance = transition @ belief.covariance @ transition.T
    if clock_epoch != belief.clock_epoch:
        covariance[CLOCK_BIAS, CLOCK_BIAS] += (SPEED_OF_LIGHT_MPS * SFN_PERIOD_S) ** 2
    return dataclasses.replace(
        belief,
        time_s=time_s,
        position_ecef_m=belief.position_ecef_m + elapsed_s * belief.velocity_ecef_mps,
        clock_bias_m=belief.clock_bias_m + elapsed_s * belief.clock_drift_mps,
        covariance=covariance,
    )


def _solved_for(index: int, measurement: np.ndarray, covariance: np.ndarray, sigma: float) -> np.ndarray:
    """Return the covariance once the state at `index` has been set to whatever makes a measurement fit."""
    change = np.eye(SIZE)
    change[index] = -measurement
    change[index, index] = 0.0
    covariance = change @ covariance @ change.T
    covariance[index, index] += sigma**2
    return covariance


def _as_mounted(rotation_rad: list[float], vector: list[float]) -> tuple[float, float]:
    """Return the east and north parts of vector + rotation × vector."""
    (about_east, about_north, about_up), (east, north, up) = rotation_rad, vector
    return east + about_north * up - about_up * north, north + about_up * east - about_east * up
