"""Which timing to try next: Bayes' rule over the clock's bias and drift, given every attempt so far.

All times are metres of one-way range here. A signal is late by the bias that it assumed less the true one.
The prior is a mixture of the places where the terminal may be.

- Silence makes the biases at which the preamble would have been heard less likely.
- An answer gives the bias to a few metres, but only modulo one repeat of the sequence. So it leaves a comb
  of candidates. Two answers also give the drift, and with it the uplink's frequency.
- A Zadoff-Chu sequence that is a subcarrier off in frequency looks like one that is delayed, by an amount
  that depends on its root. That adds further teeth to the comb.
- A Msg3 that fails counts against the one candidate, and the band of drifts, at which it would have arrived.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ntnfix.rx.link.timing import (
    METRES_PER_ROUND_TRIP_S,
    ROUND_TRIP_SIGMA_M,
    ClockOffset,
    Place,
    TimingCandidate,
)

# Design choices, which set the order of the search and not whether it ends. The navigator's error is taken as
# Student's t, since a mount or an oscillator may be further off than it assumes.
_DEGREES_OF_FREEDOM = 3.0
_GRID = np.linspace(-1.0, 1.0, 301)  # of biases within reach, whose sinh makes them densest in the middle
_DRIFT_SIGMAS = np.sinh(np.linspace(-5.0, 5.0, 141))  # out to 74 sigmas
_SUBCARRIERS = (2, 8)  # by which a preamble's frequency is taken to be off: three sigmas, within these
_DELAY_CHANCE, _DELAY_SIGMA_M = 0.2, 4e-6 * METRES_PER_ROUND_TRIP_S  # of a delay that the navigator lacks
_PEAKS_ALIKE = 0.3  # over this span of subcarriers, either of two peaks may be the one that is answered
_MAX_CORRELATION = 0.98
_LEAST_DRIFT_SIGMA_MPS = 1.0
_RECEIVED = 0.95  # the chance that a well-aimed signal is answered, and the answer read
_RECEIVED_OUTSIDE = 0.8  # the same outside the prefix, where a gNB need not look
_STRAY_ANSWER = 1e-3  # the weight of an answer's being noise, or meant for another terminal
_ANSWER_OUTLASTS = 3  # after this many silences, the last answer no longer limits the search


@dataclass(frozen=True, slots=True)
class Tolerances:
    """What a cell's configuration bears."""

    prefix_m: float
    repeat_m: float
    repeats: int
    window_m: float  # a preamble that is late by up to this is answered under its own index
    answer_sigma_m: float
    msg3_m: float  # either way
    msg3_drift_mps: float
    subcarrier_drift_mps: float  # the error of drift that puts a preamble one subcarrier off

    def overlap(self, late_m: np.ndarray) -> np.ndarray:
        """Return the share of the detector's samples that a preamble fills."""
        missing_m = np.maximum(np.maximum(-late_m, late_m - self.prefix_m), 0.0)
        return np.maximum(1 - missing_m / (self.repeats * self.repeat_m), 0.0)

    def chance_of_answer(self, late_m: np.ndarray) -> np.ndarray:
        # The root stands for a link margin that is unknown, but usually large.
        inside = late_m % self.repeat_m < self.prefix_m
        return np.sqrt(self.overlap(late_m)) * np.where(inside, _RECEIVED, _RECEIVED_OUTSIDE)


class PastAttempt(NamedTuple):
    """One attempt that did not connect."""

    preamble: ClockOffset  # as assumed, with the lateness that was added on purpose
    late_m: float | None  # what the answer said, modulo a repeat; None if there was none
    ambiguity_m: float = 0.0  # how much later its root looks for each subcarrier that it is too high
    msg3s: tuple[ClockOffset, ...] = ()  # those that were sent in their slots, and failed


def best_candidate(
    places: Sequence[Place], past: Sequence[PastAttempt], limits: Tolerances
) -> TimingCandidate:
    """Return the clock offset at which to aim next."""
    if not past:
        first = max(places, key=lambda one: one.probability / math.hypot(one.bound_m, limits.window_m))
        return TimingCandidate(first.clock, _drift_sigma_mps(first))
    answered = [attempt for attempt in past[-_ANSWER_OUTLASTS:] if attempt.late_m is not None]
    time_s, thinning = (answered or past)[-1].preamble.time_s, min(len(places), 2)
    drifts = [one.clock.drift_mps + _drift_sigma_mps(one) * _DRIFT_SIGMAS[::thinning] for one in places]
    biases_m = _comb(answered[-1], places, limits) if answered else np.empty(0)
    if len(biases_m):
        drifts_mps = np.unique(drifts)
        weights = _posterior(places, past, limits, time_s, biases_m, drifts_mps)
        best = int(weights.sum(axis=1).argmax())
        # Far from the navigator's drift the grid is coarser than Msg3's tolerance, so look again closely.
        if np.gradient(drifts_mps)[peak := int(weights[best].argmax())] > limits.msg3_drift_mps / 4:
            lowest_mps, highest_mps = drifts_mps.take(
                (peak - 4 * len(places), peak + 4 * len(places)), mode="clip"
            )
            drifts_mps = np.linspace(lowest_mps, highest_mps, len(_DRIFT_SIGMAS))
            biases_m, best = biases_m[best : best + 1], 0
            weights = _posterior(places, past, limits, time_s, biases_m, drifts_mps)
    else:
        biases_m = np.unique([_biases_m(one, time_s)[::thinning] for one in places])
        drifts_mps = np.unique([one[:: 10 // thinning] for one in drifts])
        weights = _posterior(places, past, limits, time_s, biases_m, drifts_mps)
        weights *= np.minimum(np.gradient(biases_m), max(one.bias_sigma_m for one in places))[:, None]
        # Be heard at all, and if possible in the window.
        late_m = biases_m[:, None] - biases_m + limits.window_m / 2
        gains = np.sqrt(limits.overlap(late_m)) + ((late_m >= 0) & (late_m < limits.window_m))
        best = int((gains @ weights.sum(axis=1)).argmax())
    weights = weights[best] / weights[best].sum()
    within = np.abs(drifts_mps[:, None] - drifts_mps) <= limits.msg3_drift_mps
    chosen = weights * within[(within @ weights).argmax()]
    drift_mps = float(chosen @ drifts_mps / chosen.sum())
    spread_mps = float(weights @ (drifts_mps - drift_mps) ** 2) ** 0.5
    return TimingCandidate(ClockOffset(time_s, float(biases_m[best]), drift_mps), spread_mps)


def within_reach(candidate: TimingCandidate, places: Sequence[Place]) -> TimingCandidate:
    clock = candidate.clock
    middles = [(one.clock.at(clock.time_s).bias_m, one.reach_m) for one in places]
    nearest_m = [
        min(max(clock.bias_m, middle_m - reach_m), middle_m + reach_m) for middle_m, reach_m in middles
    ]
    return candidate._replace(
        clock=clock._replace(bias_m=min(nearest_m, key=lambda m: abs(m - clock.bias_m)))
    )


def _drift_sigma_mps(place: Place) -> float:
    return max(place.drift_sigma_mps, _LEAST_DRIFT_SIGMA_MPS)


def _biases_m(place: Place, time_s: float) -> np.ndarray:
    sigmas = np.sinh(_GRID * math.asinh(place.reach_m / place.bias_sigma_m))
    return place.clock.at(time_s).bias_m + place.bias_sigma_m * sigmas


def _comb(attempt: PastAttempt, places: Sequence[Place], limits: Tolerances) -> np.ndarray:
    """Return the biases within reach at which a preamble is heard, and answered as this one was."""
    doubt = 3 * max(one.drift_sigma_mps for one in places) / limits.subcarrier_drift_mps
    most = int(np.clip(math.ceil(doubt), *_SUBCARRIERS))
    within_m = ((attempt.late_m or 0.0) - np.arange(-most, most + 1) * attempt.ambiguity_m) % limits.repeat_m
    late_m = np.add.outer(limits.repeat_m * np.arange(-limits.repeats, limits.repeats + 2), within_m).ravel()
    biases_m = attempt.preamble.bias_m - late_m[limits.overlap(late_m) > 0]
    beyond_m = [
        np.abs(biases_m - one.clock.at(attempt.preamble.time_s).bias_m) - one.reach_m for one in places
    ]
    return biases_m[np.min(beyond_m, axis=0) <= limits.window_m / 2]


def _posterior(
    places: Sequence[Place],
    past: Sequence[PastAttempt],
    limits: Tolerances,
    time_s: float,
    biases_m: np.ndarray,
    drifts_mps: np.ndarray,
) -> np.ndarray:
    """Return the weight of each bias at `time_s` (rows) with each drift (columns)."""
    weights = np.zeros((len(biases_m), len(drifts_mps)))
    for place in places:
        for chance, delay_m in ((1 - _DELAY_CHANCE, 0.0), (_DELAY_CHANCE, _DELAY_SIGMA_M)):
            sigma_m, sigma_mps = math.hypot(place.bias_sigma_m, delay_m), _drift_sigma_mps(place)
            z = ((biases_m - place.clock.at(time_s).bias_m) / sigma_m)[:, None]
            w = (drifts_mps - place.clock.drift_mps) / sigma_mps
            correlation = min(
                max(place.correlation * place.bias_sigma_m / sigma_m, -_MAX_CORRELATION), _MAX_CORRELATION
            )
            squared = z**2 + (w - correlation * z) ** 2 / (1 - correlation**2)
            scale = chance * place.probability / (sigma_m * sigma_mps * math.sqrt(1 - correlation**2))
            weights += scale * (1 + squared / _DEGREES_OF_FREEDOM) ** (-_DEGREES_OF_FREEDOM / 2 - 1)
    weights *= np.gradient(drifts_mps)
    for attempt in past:
        weights *= _likelihood(attempt, time_s, biases_m[:, None], drifts_mps, limits)
        weights /= weights.sum()
    return weights


def _likelihood(
    attempt: PastAttempt, time_s: float, biases_m: np.ndarray, drifts_mps: np.ndarray, limits: Tolerances
) -> np.ndarray:
    def late_m(assumed: ClockOffset) -> np.ndarray:
        return assumed.bias_m - biases_m - drifts_mps * (assumed.time_s - time_s)

    preamble_m = late_m(attempt.preamble)
    if attempt.late_m is None:
        return 1 - limits.chance_of_answer(preamble_m)
    # Widened by what lies between two drifts of the grid, and by the oscillator's own wander.
    blur_mps = np.gradient(drifts_mps) + _LEAST_DRIFT_SIGMA_MPS
    variance_m2 = 2 * limits.answer_sigma_m**2 + (blur_mps * (attempt.preamble.time_s - time_s)) ** 2
    subcarriers = (drifts_mps - attempt.preamble.drift_mps) / limits.subcarrier_drift_mps
    fit = np.zeros_like(preamble_m)
    for whole in (np.floor(subcarriers), np.floor(subcarriers) + 1):  # the peaks that share the energy
        seen_m = preamble_m + whole * attempt.ambiguity_m
        miss_m = (seen_m - attempt.late_m + limits.repeat_m / 2) % limits.repeat_m - limits.repeat_m / 2
        strongest = np.clip(0.5 + (0.5 - np.abs(subcarriers - whole)) / _PEAKS_ALIKE, 0.0, 1.0)
        fit += strongest * np.exp(-(miss_m**2) / (2 * variance_m2))
    fit *= np.minimum(limits.repeats * limits.overlap(preamble_m), 1.0)
    likelihood = fit * limits.answer_sigma_m / np.sqrt(variance_m2) + _STRAY_ANSWER
    for msg3 in attempt.msg3s:
        punctual = np.abs(late_m(msg3)) < limits.msg3_m - ROUND_TRIP_SIGMA_M
        in_tune = np.abs(msg3.drift_mps - drifts_mps) < limits.msg3_drift_mps
        likelihood *= 1 - _RECEIVED * (punctual & in_tune)
    return likelihood
