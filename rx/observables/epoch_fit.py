"""Turns the blocks of one second into the range, rate and direction at its middle.

The rate can be measured in three ways. Each block's own frequency is coarse. The delay's slope is ten times
finer, but only if the delay and the carrier move together, which a feeder link, an LNB or echoes prevent.
The phase from one block to the next (the paper's two-SSB discriminator) is finer still, but only with a quiet
oscillator, and it is ambiguous. `EpochFitter` finds out from the blocks which of them can be believed.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ntnfix.ntn_core.nr.numerology import HALF_FRAME_S
from ntnfix.rx.observables.code_carrier_gap import DIVERGED_SIGMAS, CodeCarrierGap, JoinedRate
from ntnfix.rx.observables.scalar_estimate import ScalarEstimate
from ntnfix.rx.tracking.dynamics import UNKNOWN_ORBIT
from ntnfix.rx.tracking.loops import Loop, rate_at

EPOCH_S = 1.0  # the paper's rate of measurements
_MIN_BLOCKS = 3  # for a parabola
_JERK_PEAKS = 2.0  # bounds a noisy estimate, as a multiple of the most that the orbit gives
_MULTIPATH_RATE_MPS = 0.15  # is in the delay's slope and not in the phase; the paper's Table 3 has 0.1 m/s
# The rest are design choices.
_MIN_SPAN_S = 0.6  # from a cell's first blocks; over less, the curvature is too uncertain
_MIN_AIDED_SPAN_S = 0.25  # once its acceleration is known
_MAX_REACH_S = 0.15  # from the epoch to the nearest block, so that the fit hardly extrapolates
_ACCELERATION_SIGMA_MPS2 = 1.5  # from one second to the next, on a vehicle in ordinary traffic
_UNKNOWN_ACCELERATION_MPS2 = 100.0  # one sigma; the lowest orbit gives twice that
_DIRECTION_RATE_SIGMA_PER_S = 1e-3  # beyond what the loop admits: a mount that settles
_JERK_EPOCHS = (3, 8)  # the fewest that have a curvature, and the most over which the jerk stays the same
_OUTLIER_SIGMAS = 4.5  # noise passes it once in 150,000 blocks
_ECHO_TIME_S = 0.4  # an echo's swing of range over its swing of rate, if it fades every 2.5 s
# An echo that fades once a second tilts the delay's parabola by this much for each metre of its residuals.
_SWING_PER_RESIDUAL_PER_S = 4.5
_SCATTER_SIGMAS = 6.0  # of the residuals' χ². Weak blocks have uncertain variances, and pass four by chance
_MIN_PAIRS = 12  # the fewest for which the test of coherence, 3.2 / √pairs, can be passed with margin
_RESOLVED_SIGMAS = 8.0  # in one step of the two-SSB ambiguity, so that a wrong step is four sigmas away


class RangeFit(NamedTuple):
    ssb_index: int
    range_m: ScalarEstimate | None
    rate_mps: ScalarEstimate


class _Branch(NamedTuple):
    """The two-SSB rate where the last epoch ended, and what must be added to it to make it true."""

    time_s: float
    rate_mps: float
    offset_mps: ScalarEstimate


def _solve(
    design: np.ndarray, values: np.ndarray, weights: np.ndarray, last: ScalarEstimate | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the weighted least-squares coefficients and their variances; `last` is a prior on the last one.

    The variances grow where the values scatter more than their weights say, and lone outliers are left out.
    """
    for attempt in range(2):
        weighted = design * weights
        normal, right = weighted @ design.T, weighted @ values
        if last is not None:
            normal[-1, -1] += 1 / last.variance
            right[-1] += last.value / last.variance
        covariance = np.linalg.inv(normal)
        coefficients = covariance @ right
        squares = (values - coefficients @ design) ** 2 * weights
        scatter = max(float(squares.sum()) / max(len(values) - len(design), 1), 1.0)
        if attempt or squares.max() < _OUTLIER_SIGMAS**2:
            break
        typical = max(2.2 * float(np.median(squares)), 1.0)  # the median of χ² with one degree is 1 / 2.2
        weights = np.where(squares < _OUTLIER_SIGMAS**2 * typical, weights, 1e-6 * weights)
    return coefficients, covariance.diagonal() * scatter


def _swing_mps(residuals_m: np.ndarray, variances_m2: np.ndarray) -> float:
    """Return what echoes add to the delay's slope, if they fade fast enough to show within the epoch."""
    squares = np.minimum(residuals_m**2 / variances_m2, _OUTLIER_SIGMAS**2)
    if squares.mean() < 1 + _SCATTER_SIGMAS * math.sqrt(2 / len(squares)):
        return 0.0
    excess_m2 = 2.2 * float(np.median(residuals_m**2)) - float(np.median(variances_m2))
    return _SWING_PER_RESIDUAL_PER_S * math.sqrt(max(excess_m2, 0.0))


def _line(dt_s: np.ndarray) -> np.ndarray:
    return np.array([np.ones(len(dt_s)), dt_s])


def _covers(dt_s: np.ndarray, span_s: float) -> bool:
    if len(dt_s) < _MIN_BLOCKS:
        return False
    return bool(dt_s[-1] - dt_s[0] >= span_s and dt_s[0] < _MAX_REACH_S and dt_s[-1] > -_MAX_REACH_S)


def fit_direction(blocks: np.ndarray, time_s: float, east: Loop, north: Loop) -> list[ScalarEstimate]:
    """Return the east and north direction cosines, or nothing if either was not measured."""
    found = []
    for axis, loop in enumerate((east, north)):
        rate = ScalarEstimate(rate_at(loop, time_s), loop.p11 + _DIRECTION_RATE_SIGMA_PER_S**2)
        variances = blocks["direction_variance"][:, axis]
        measured = variances > 0
        dt_s = blocks["direction_time_s"][measured] - time_s
        if not len(dt_s):
            return []
        values, variances = _solve(
            _line(dt_s), blocks["direction"][measured, axis], 1 / variances[measured], rate
        )
        found.append(ScalarEstimate(float(values[0]), float(variances[0])))
    return found


class EpochFitter:
    """Fits one cell's epochs in turn. Without a wavelength, the rate is the delay's slope alone."""

    def __init__(self, wavelength_m: float | None, free_carrier: bool) -> None:
        self.gap = CodeCarrierGap()
        self.dynamics = UNKNOWN_ORBIT
        self._wavelength_m = wavelength_m
        self._free_carrier = free_carrier
        self._accelerations: dict[str, tuple[float, float]] = {}  # of code and carrier: time and value
        self._rates: deque[tuple[float, float]] = deque(maxlen=_JERK_EPOCHS[1])
        self._branch: _Branch | None = None

    def expect_acceleration(self, time_s: float, acceleration_mps2: float) -> None:
        """Take the navigator's prediction, so that the first fit needs fewer blocks."""
        self._accelerations = dict.fromkeys(("code", "carrier"), (time_s, acceleration_mps2))

    def fit(self, blocks: np.ndarray, time_s: float, with_carrier: bool) -> RangeFit | None:
        """Fit the blocks received in the second around `time_s`, or return None if they are too few."""
        dt_s = blocks["time_s"] - time_s
        aided = self._prior("code", time_s).variance < _UNKNOWN_ACCELERATION_MPS2
        if not _covers(dt_s, _MIN_AIDED_SPAN_S if aided else _MIN_SPAN_S):
            return None
        jerk_mps3 = self._jerk_mps3(time_s)
        (ssb_index, range_m, rate_mps), swing_mps = self._fit_code(blocks, dt_s, time_s, jerk_mps3)
        if with_carrier and self._wavelength_m is not None:
            rate_mps, swing_mps = self._with_carrier(
                blocks, dt_s, time_s, jerk_mps3, rate_mps, swing_mps, self._wavelength_m
            )
        else:
            rate_mps = rate_mps.widened(swing_mps)
        self._rates.append((time_s, rate_mps.value))
        return RangeFit(ssb_index, range_m and range_m.widened(_ECHO_TIME_S * swing_mps), rate_mps)

    def _prior(self, kind: str, time_s: float) -> ScalarEstimate:
        then_s, acceleration_mps2 = self._accelerations.get(kind, (-math.inf, 0.0))
        if time_s - then_s > 2.5 * EPOCH_S:
            return ScalarEstimate(0.0, _UNKNOWN_ACCELERATION_MPS2**2)
        return ScalarEstimate(acceleration_mps2, _ACCELERATION_SIGMA_MPS2**2)

    def _jerk_mps3(self, time_s: float) -> float:
        """One second shows the jerk too poorly, so it comes from the curvature of the rates before."""
        if self._rates and time_s - self._rates[-1][0] > 1.5 * EPOCH_S:
            self._rates.clear()
        count = len(self._rates)
        if count < _JERK_EPOCHS[0]:
            return 0.0
        shape = [(i - (count - 1) / 2) ** 2 - (count**2 - 1) / 12 for i in range(count)]
        curvature = sum(x * rate for x, (_, rate) in zip(shape, self._rates, strict=True))
        most_mps3 = _JERK_PEAKS * self.dynamics.jerk_mps3
        return min(max(2 * curvature / sum(x * x for x in shape) / EPOCH_S**2, -most_mps3), most_mps3)

    def _fit_code(
        self, blocks: np.ndarray, dt_s: np.ndarray, time_s: float, jerk_mps3: float
    ) -> tuple[RangeFit, float]:
        """Return the delay's fit, and the swing of its slope that the residuals show.

        Each stretch between jumps has its own offset; the range is that of the one around the epoch.
        """
        segments, nearest = blocks["segment"], int(np.abs(dt_s).argmin())
        if segments[0] == segments[-1]:
            offsets = [np.ones(len(dt_s))]
        else:
            others = set(segments.tolist()) - {segments[nearest]}
            offsets = [segments == segment for segment in (segments[nearest], *sorted(others))]
        origin_m = float(blocks["range_m"][nearest])
        ranges_m = blocks["range_m"] - origin_m - jerk_mps3 / 6 * dt_s**3
        design = np.array([*offsets, dt_s, 0.5 * dt_s**2])
        if len(dt_s) < len(design):
            design = np.array([np.ones(len(dt_s)), dt_s, 0.5 * dt_s**2])
        values, variances = _solve(
            design, ranges_m, 1 / blocks["range_variance_m2"], self._prior("code", time_s)
        )
        self._accelerations["code"] = (time_s, float(values[-1]))
        ranged = blocks["ranged"][segments == segments[nearest]].mean() > 0.9
        range_m = ScalarEstimate(origin_m + float(values[0]), float(variances[0])) if ranged else None
        slope_mps = ScalarEstimate(float(values[-2]), float(variances[-2]))
        swing_mps = _swing_mps(ranges_m - values @ design, blocks["range_variance_m2"])
        return RangeFit(int(blocks["ssb_index"][nearest]), range_m, slope_mps), swing_mps

    def _with_carrier(
        self,
        blocks: np.ndarray,
        dt_s: np.ndarray,
        time_s: float,
        jerk_mps3: float,
        slope_mps: ScalarEstimate,
        swing_mps: float,
        wavelength_m: float,
    ) -> tuple[ScalarEstimate, float]:
        """Return the best of the three rates, and the slope's swing as the carrier shows it too."""
        carrier_mps = self._fit_carrier(blocks, dt_s, time_s, jerk_mps3, wavelength_m)
        joined = None if self._free_carrier else self.gap.join(slope_mps, carrier_mps, swing_mps)
        rate_mps, swing_mps, is_carriers = joined or JoinedRate(carrier_mps, swing_mps, is_carriers=True)
        if joined and is_carriers:
            carrier_mps = rate_mps
            if not swing_mps:
                self._accelerations["carrier"] = self._accelerations["code"]
        fine_mps = self._fit_phases(blocks, dt_s, time_s, jerk_mps3, carrier_mps, wavelength_m)
        # While the phase is coherent its rates are soon to come, and they hold the carrier's offset.
        coherent = self._branch is not None and self._branch.time_s == time_s
        return fine_mps or (carrier_mps if coherent else rate_mps), swing_mps

    def _fit_carrier(
        self, blocks: np.ndarray, dt_s: np.ndarray, time_s: float, jerk_mps3: float, wavelength_m: float
    ) -> ScalarEstimate:
        """Return the rate from each block's own frequency."""
        rates_mps = -wavelength_m * blocks["doppler_hz"] - jerk_mps3 / 2 * dt_s**2
        weights = 1 / (wavelength_m**2 * blocks["doppler_variance_hz2"])
        values, variances = _solve(_line(dt_s), rates_mps, weights, self._prior("carrier", time_s))
        self._accelerations["carrier"] = (time_s, float(values[1]))
        return ScalarEstimate(float(values[0]), float(variances[0]))

    def _fit_phases(
        self,
        blocks: np.ndarray,
        dt_s: np.ndarray,
        time_s: float,
        jerk_mps3: float,
        coarse_mps: ScalarEstimate,
        wavelength_m: float,
    ) -> ScalarEstimate | None:
        """Return the rate from the phase between blocks, if it is coherent and its ambiguity resolved."""
        gaps = blocks["half"][1:] - blocks["half"][:-1]
        gap = int(gaps.min())
        paired = (gaps == gap) & (blocks["ssb_index"][1:] == blocks["ssb_index"][:-1])
        steps_s, middles_s = (dt_s[1:] - dt_s[:-1])[paired], 0.5 * (dt_s[1:] + dt_s[:-1])[paired]
        if gap < 1 or len(steps_s) < _MIN_PAIRS:
            return None
        acceleration_mps2 = self._accelerations["carrier"][1]
        model_mps = coarse_mps.value + middles_s * (acceleration_mps2 + 0.5 * jerk_mps3 * middles_s)
        turns = (blocks["phase_cycles"][1:] - blocks["phase_cycles"][:-1])[paired]
        left_cycles = _unwrapped_cycles(turns + model_mps * steps_s / wavelength_m)
        if left_cycles is None:
            return None
        left_mps = -wavelength_m * left_cycles / steps_s
        fine_mps, slope_mps2, curvature_mps3 = _fit_steps(middles_s, left_mps)
        fine_mps = ScalarEstimate(coarse_mps.value + fine_mps.value, fine_mps.variance)
        acceleration_mps2 += slope_mps2
        self._accelerations["carrier"] = (time_s, acceleration_mps2)
        bend_mps, swing_mps = (jerk_mps3 + curvature_mps3) * EPOCH_S**2 / 8, acceleration_mps2 * EPOCH_S / 2
        edges_mps = (fine_mps.value - swing_mps + bend_mps, fine_mps.value + swing_mps + bend_mps)
        offset_mps = ScalarEstimate(
            coarse_mps.value - fine_mps.value, coarse_mps.variance + _MULTIPATH_RATE_MPS**2
        )
        whole_mps = self._resolve(time_s, edges_mps, offset_mps, wavelength_m / (gap * HALF_FRAME_S))
        return None if whole_mps is None else ScalarEstimate(fine_mps.value + whole_mps, fine_mps.variance)

    def _resolve(
        self, time_s: float, edges_mps: tuple[float, float], offset_mps: ScalarEstimate, ambiguity_mps: float
    ) -> float | None:
        """Return the whole ambiguities to add. The evidence adds up for as long as the rate is continuous."""
        before = self._branch
        if before is not None and abs(time_s - before.time_s - EPOCH_S) < 0.5 * EPOCH_S:
            slips = (before.rate_mps - edges_mps[0]) / ambiguity_mps
            carried = ScalarEstimate(
                before.offset_mps.value + round(slips) * ambiguity_mps, before.offset_mps.variance
            )
            allowed_mps = DIVERGED_SIGMAS * math.sqrt(offset_mps.variance) + ambiguity_mps / 2
            if abs(slips - round(slips)) < 0.25 and abs(carried.value - offset_mps.value) < allowed_mps:
                offset_mps = offset_mps.joined(ScalarEstimate(carried.value, 1.02 * carried.variance))
        self._branch = _Branch(time_s, edges_mps[1], offset_mps)
        whole = round(offset_mps.value / ambiguity_mps)
        sure = _RESOLVED_SIGMAS**2 * offset_mps.variance < ambiguity_mps**2
        return (
            whole * ambiguity_mps if sure and abs(offset_mps.value / ambiguity_mps - whole) < 0.35 else None
        )


def _unwrapped_cycles(cycles: np.ndarray) -> np.ndarray | None:
    """Return phases known modulo 1 as a continuous series, or None if they are too noisy to have one."""
    phasors = np.exp(2j * np.pi * cycles)
    if np.vdot(phasors[:-1], phasors[1:]).real < max(0.5, 3.2 / math.sqrt(len(cycles))) * (len(cycles) - 1):
        return None
    smooth = np.convolve(phasors, np.ones(7), "same")
    steps_rad = np.angle(smooth[1:] * smooth[:-1].conj())
    path_rad = np.cumsum(np.concatenate([np.angle(smooth[:1]), steps_rad]))
    return (path_rad + np.angle(phasors * smooth.conj())) / (2 * np.pi)


def _fit_steps(dt_s: np.ndarray, rates_mps: np.ndarray) -> tuple[ScalarEstimate, float, float]:
    """Return the rate at 0 and its two derivatives; the second is 0 unless it stands out, as on a vehicle."""
    design, weights = np.array([np.ones(len(dt_s)), dt_s, 0.5 * dt_s**2]), np.full(len(dt_s), 1e8)
    values, variances = _solve(design, rates_mps, weights)
    if values[2] ** 2 > 3**2 * variances[2]:
        return ScalarEstimate(float(values[0]), float(variances[0])), float(values[1]), float(values[2])
    values, variances = _solve(design[:2], rates_mps, weights)
    return ScalarEstimate(float(values[0]), float(variances[0])), float(values[1]), 0.0
