"""Where each known satellite should appear to the receiver, and how sure that is."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ntnfix.nav.ephemeris.feeder import FeederRange
from ntnfix.nav.ephemeris.frame_clock import TYPICAL_FLIGHT_S
from ntnfix.nav.ephemeris.satellite import Broadcast
from ntnfix.nav.ephemeris.store import EphemerisStore
from ntnfix.nav.filter.belief import (
    CARRIER_OFFSET,
    CLOCK_BIAS,
    CLOCK_DRIFT,
    MOUNT,
    POSITION,
    SIZE,
    VELOCITY,
    Belief,
)
from ntnfix.nav.models.noise import (
    ARRAY_RAD,
    CHAIN_BIAS_M,
    EPHEMERIS_M,
    EPHEMERIS_MPS,
    MULTIPATH_M,
    PROPAGATION_MPS,
    SATELLITE_CLOCK_M,
)
from ntnfix.nav.models.scales import GROSS_SIGMAS, KNOWN_DRIFT_MPS, TOLERANCE_MPS
from ntnfix.ntn_core.constants import EARTH_RADIUS_M, SFN_PERIOD_S, SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.geometry.geodesy import ecef_to_geodetic, enu_from_ecef
from ntnfix.ntn_core.geometry.orbits import acceleration_mps2, light_path, propagate, state_at_transmission
from ntnfix.ntn_core.kernels.jit import kernel
from ntnfix.ntn_core.messages.records import Observable, Prediction

MIN_ELEVATION_DEG = 20.0  # a design choice: 10° below where a satellite may start to serve

# What belongs to one satellite, and so is not in the belief: its clock, ephemeris and chain bias.
_SATELLITE_SIGMA_M = math.hypot(SATELLITE_CLOCK_M, EPHEMERIS_M, CHAIN_BIAS_M, MULTIPATH_M)
_SATELLITE_SIGMA_MPS = math.hypot(EPHEMERIS_MPS, PROPAGATION_MPS)
_BEAM_SIGMA = 1.5 * ARRAY_RAD  # in direction cosines: the array's own errors, with its squint and refraction
_UNKNOWN_BIAS_M = 1e5  # no position is that far off, so the clock has yet to be started
# A misfit of this, on top of GROSS_SIGMAS sigmas, is more than a wrong height or a reflection explains.
_GROSS_MPS = 3.0
_OWN_FREQUENCY_MPS = 4 * TOLERANCE_MPS  # two satellites, each with an oscillator and a transponder
_SAME_SATELLITE_M = 200e3  # of where the serving one was last heard

_U, _V, _RANGE, _RATE = range(4)  # rows of the Jacobian
_UP = 2
_MIN_UP = math.sin(math.radians(MIN_ELEVATION_DEG))
_POSITION, _VELOCITY, _MOUNT = POSITION.start, VELOCITY.start, MOUNT.start


Vector = tuple[float, float, float]


class Geometry(NamedTuple):
    """One satellite from the believed position. The direction is the true one, east-north-up."""

    state: np.ndarray  # at transmission
    range_m: float
    rate_mps: float
    acceleration_mps2: float
    direction: Vector
    direction_rate_per_s: Vector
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
            self._network_s = store.network_time_s(time_s) + TYPICAL_FLIGHT_S

    @property
    def _knows_bias(self) -> bool:
        return bool(self._belief.covariance[CLOCK_BIAS, CLOCK_BIAS] < _UNKNOWN_BIAS_M**2)

    def geometry(self, broadcast: Broadcast) -> Geometry:
        belief = self._belief
        state = broadcast.state(self._network_s)
        return Geometry(*_geometry(state, belief.position_ecef_m, belief.velocity_ecef_mps, self._to_enu))

    def feeder(self, broadcast: Broadcast, geometry: Geometry) -> FeederRange:
        """Return the feeder link at the instant when the signal that arrives now left the satellite."""
        return broadcast.feeder.at(self._network_s - geometry.range_m / SPEED_OF_LIGHT_MPS)

    def judge(self, observable: Observable, broadcast: Broadcast) -> bool | None:
        """Tell whether an orbit fits the measured rate, or None if the belief is too vague to say.

        The range cannot decide: a step in it might be the receiver's clock.
        """
        if observable.pseudorange_rate_mps is None or self._belief.ambiguous or not self._knows_bias:
            return None
        geometry, known_m = self.geometry(broadcast), self._belief.serving_position_ecef_m
        same = known_m is None or math.dist(geometry.state[:3], known_m) < _SAME_SATELLITE_M
        expected = self._predict(0, broadcast, geometry, serving=same)
        sigma_mps = math.hypot(
            expected.pseudorange_rate_sigma_mps, observable.pseudorange_rate_sigma_mps or 0.0
        )
        excess_mps = (
            abs(observable.pseudorange_rate_mps - expected.pseudorange_rate_mps) - GROSS_SIGMAS * sigma_mps
        )
        if excess_mps > _GROSS_MPS:
            return False if same or excess_mps > _OWN_FREQUENCY_MPS else None
        return True if sigma_mps < _GROSS_MPS / 2 else None

    def predictions(self, observables: Sequence[Observable]) -> tuple[Prediction, ...]:
        """Return the satellites in view, highest first. `observables` are this instant's, if any."""
        in_view = []
        for pci, broadcast in self._store.broadcasts():
            serving = pci == self._store.serving
            # Between mirror positions, only the serving satellite's range and rate are the same.
            if not isinstance(pci, int) or (self._belief.ambiguous and not serving):
                continue
            geometry = self.geometry(broadcast)
            if geometry.direction[_UP] >= (0.0 if serving else _MIN_UP):
                in_view.append((pci, broadcast, geometry))
            for observable in observables if serving else ():
                if observable.sat_id == pci:
                    self._borrow_clock(broadcast, geometry, observable)
        in_view.sort(key=lambda satellite: -satellite[2].direction[_UP])
        return tuple(
            self._predict(pci, orbit, seen, serving=pci == self._store.serving)
            for pci, orbit, seen in in_view
        )

    def _borrow_clock(self, broadcast: Broadcast, geometry: Geometry, observable: Observable) -> None:
        """If the filter has no clock, take it from one measurement: its error is then the position's."""
        belief = self._belief
        if not self._knows_bias and observable.pseudorange_m is not None:
            belief = dataclasses.replace(
                belief,
                clock_bias_m=observable.pseudorange_m
                - geometry.range_m
                - self.feeder(broadcast, geometry)[0],
                covariance=_solved_for(
                    CLOCK_BIAS, geometry.jacobian[_RANGE], belief.covariance, _SATELLITE_SIGMA_M
                ),
            )
        rates = slice(CLOCK_DRIFT, CARRIER_OFFSET + 1)
        if (
            belief.covariance[rates, rates].sum() > KNOWN_DRIFT_MPS**2
            and observable.pseudorange_rate_mps is not None
        ):
            sigma_mps = math.hypot(_SATELLITE_SIGMA_MPS, observable.pseudorange_rate_sigma_mps or 0.0)
            covariance = belief.covariance.copy()
            covariance[CARRIER_OFFSET] = covariance[:, CARRIER_OFFSET] = 0.0
            belief = dataclasses.replace(
                belief,
                clock_drift_mps=observable.pseudorange_rate_mps
                - geometry.rate_mps
                - belief.carrier_offset_mps,
                covariance=_solved_for(CLOCK_DRIFT, geometry.jacobian[_RATE], covariance, sigma_mps),
            )
        self._belief = belief

    def _predict(self, pci: int, broadcast: Broadcast, geometry: Geometry, *, serving: bool) -> Prediction:
        belief = self._belief
        direction_sigma, range_sigma_m, rate_sigma_mps = _sigmas(geometry.jacobian, belief.covariance)
        feeder_m, feeder_rate_mps, feeder_sigma_m = self.feeder(broadcast, geometry)
        aged_m, aged_mps = broadcast.ageing(self._network_s)
        aged_mps += aged_m * math.hypot(*geometry.direction_rate_per_s)
        direction_sigma = math.hypot(direction_sigma, _BEAM_SIGMA, aged_m / geometry.range_m)
        if not serving:
            range_sigma_m = math.hypot(range_sigma_m, belief.network_spread_m)
            rate_sigma_mps = math.hypot(rate_sigma_mps, belief.network_spread_mps)
        mount_rad = belief.mount_rotation_rad.tolist()
        u, v = _as_mounted(mount_rad, geometry.direction)
        u_rate, v_rate = _as_mounted(mount_rad, geometry.direction_rate_per_s)
        return Prediction(
            pci=pci,
            u=u,
            v=v,
            u_rate_per_s=u_rate,
            v_rate_per_s=v_rate,
            direction_sigma=1.0 if belief.ambiguous else min(direction_sigma, 1.0),
            pseudorange_m=float(geometry.range_m + feeder_m + belief.clock_bias_m),
            pseudorange_sigma_m=math.hypot(range_sigma_m, _SATELLITE_SIGMA_M, aged_m, feeder_sigma_m),
            pseudorange_rate_mps=float(
                geometry.rate_mps + belief.clock_drift_mps + belief.carrier_offset_mps
            ),
            pseudorange_rate_sigma_mps=math.hypot(rate_sigma_mps, _SATELLITE_SIGMA_MPS, aged_mps),
            pseudorange_acceleration_mps2=geometry.acceleration_mps2,
            feeder_rate_mps=feeder_rate_mps,
        )


@kernel(allocates=True)
def _geometry(
    reception_state: np.ndarray, position_m: np.ndarray, velocity_mps: np.ndarray, to_enu: np.ndarray
) -> tuple[np.ndarray, float, float, float, Vector, Vector, np.ndarray]:
    """Return the fields of `Geometry`."""
    state = state_at_transmission(reception_state, position_m)
    range_m, rate_mps, toward = light_path(state, position_m, velocity_mps)
    pull_mps2 = acceleration_mps2(state[0], state[1], state[2], state[3], state[4])
    unit, turn, acceleration = np.zeros(3), np.zeros(3), 0.0
    for row in range(3):
        for axis in range(3):
            unit[row] += to_enu[row, axis] * toward[axis]
            across_mps = state[3 + axis] - velocity_mps[axis] - rate_mps * toward[axis]
            turn[row] += to_enu[row, axis] * across_mps / range_m
        acceleration += toward[row] * pull_mps2[row] + range_m * turn[row] ** 2

    jacobian = np.zeros((4, SIZE))
    for axis in range(3):
        for row in (_U, _V):
            jacobian[row, _POSITION + axis] = (unit[row] * unit[axis] - (row == axis)) / range_m
        jacobian[_RANGE, _POSITION + axis] = jacobian[_RATE, _VELOCITY + axis] = -unit[axis]
        jacobian[_RATE, _POSITION + axis] = -turn[axis]
    east, north, up = unit[0], unit[1], unit[2]
    jacobian[_U, _MOUNT + 1], jacobian[_U, _MOUNT + _UP] = up, -north
    jacobian[_V, _MOUNT], jacobian[_V, _MOUNT + _UP] = -up, east
    jacobian[_RANGE, CLOCK_BIAS] = jacobian[_RATE, CLOCK_DRIFT] = jacobian[_RATE, CARRIER_OFFSET] = 1.0
    return state, range_m, rate_mps, acceleration, (east, north, up), (turn[0], turn[1], turn[2]), jacobian


@kernel()
def _sigmas(jacobian: np.ndarray, covariance: np.ndarray) -> Vector:
    """Return the belief's share of the sigmas of direction (where widest), pseudorange and its rate."""
    uu = uv = vv = ranges = rates = 0.0
    for i in range(SIZE):
        for j in range(SIZE):
            uu += jacobian[_U, i] * covariance[i, j] * jacobian[_U, j]
            uv += jacobian[_U, i] * covariance[i, j] * jacobian[_V, j]
            vv += jacobian[_V, i] * covariance[i, j] * jacobian[_V, j]
            ranges += jacobian[_RANGE, i] * covariance[i, j] * jacobian[_RANGE, j]
            rates += jacobian[_RATE, i] * covariance[i, j] * jacobian[_RATE, j]
    widest = (uu + vv) / 2 + math.hypot((uu - vv) / 2, uv)
    return math.sqrt(abs(widest)), math.sqrt(abs(ranges)), math.sqrt(abs(rates))


def warm_up() -> None:
    """Load or compile the kernels of the aid and of the ephemeris."""
    state, ground_m = np.array((2 * EARTH_RADIUS_M, 0, 0, 0, 0, 0)), np.array((EARTH_RADIUS_M, 0, 0))
    _sigmas(_geometry(propagate(state, 0.0), ground_m, np.zeros(3), np.eye(3))[-1], np.eye(SIZE))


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


def _as_mounted(rotation_rad: list[float], vector: Vector) -> tuple[float, float]:
    """Return the east and north parts of vector + rotation × vector."""
    (about_east, about_north, about_up), (east, north, up) = rotation_rad, vector
    return east + about_north * up - about_up * north, north + about_up * east - about_east * up
