"""Which timing to try next: Bayes' rule over the clock's bias and drift, given every attempt so far.

All times are metres of one-way range here. A signal is late by the bias that it assumed less the true one.

- Silence makes the biases at which the preamble would have been heard less likely.
- An answer gives the bias to a few metres, but only modulo one repeat of the sequence. So it leaves a comb
  of candidates. Two answers also give the drift, and with it the uplink's frequency.
- A Msg3 that fails counts against the one candidate, and the band of drifts, at which it would have arrived.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ntnfix.rx.access.timing import ROUND_TRIP_SIGMA_M, ClockOffset, OpenLoop

# Design choices, which set the order of the search and not whether it ends. The navigator's error is taken as
# Student's t, since a mount that is ten times further off than assumed must still be found.
_DEGREES_OF_FREEDOM = 3.0
_BIAS_SIGMAS = np.sinh(np.linspace(-4.1, 4.1, 301))  # out to 30 sigmas, and densest in the middle
_DRIFT_SIGMAS = np.sinh(np.linspace(-3.3, 3.3, 101))
_MAX_TEETH = 60  # of the comb, on each side of the navigator's estimate
_MAX_CORRELATION = 0.9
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
    msg3: ClockOffset | None = None


class TimingCandidate(NamedTuple):
    clock: ClockOffset
    drift_sigma_mps: float


def best_candidate(prior: OpenLoop, trials: Sequence[PastAttempt], limits: Tolerances) -> TimingCandidate:
    """Return the clock offset at which to aim next."""
    answered = [trial for trial in trials[-_ANSWER_OUTLASTS:] if trial.late_m is not None]
    if not trials:
        return TimingCandidate(prior.clock, _drift_sigma_mps(prior))
    time_s = (answered or trials)[-1].preamble.time_s
    centre_m, sigma_m = prior.clock.at(time_s).bias_m, prior.bias_sigma_m
    if answered:
        said_m = answered[-1].preamble.bias_m - (answered[-1].late_m or 0.0)
        teeth = min(int(_BIAS_SIGMAS[-1] * sigma_m / limits.repeat_m) + 2, _MAX_TEETH)
        nearest = round((centre_m - said_m) / limits.repeat_m)
        biases_m = said_m + limits.repeat_m * (nearest + np.arange(-teeth, teeth + 1))
        drift_sigmas = _DRIFT_SIGMAS
    else:
        biases_m, drift_sigmas = centre_m + sigma_m * _BIAS_SIGMAS, _DRIFT_SIGMAS[::10]
    drifts_mps, weights = _prior(prior, (biases_m - centre_m) / sigma_m, drift_sigmas)
    for trial in trials:
        weights *= _likelihood(trial, time_s, biases_m[:, None], drifts_mps, limits)
        weights /= weights.sum()

    scores = weights.sum(axis=1)
    if not answered:  # be heard at all, and if possible in the window
        late_m = biases_m[:, None] - biases_m + limits.window_m / 2
        scores = (np.sqrt(limits.overlap(late_m)) + ((late_m >= 0) & (late_m < limits.window_m))) @ scores
    best = int(scores.argmax())
    weights, drifts_mps = weights[best] / weights[best].sum(), drifts_mps[best]
    within = np.abs(drifts_mps[:, None] - drifts_mps) <= limits.msg3_drift_mps
    chosen = weights * within[(within @ weights).argmax()]
    drift_mps = float(chosen @ drifts_mps / chosen.sum())
    spread_mps = float(weights @ (drifts_mps - drift_mps) ** 2) ** 0.5
    return TimingCandidate(ClockOffset(time_s, float(biases_m[best]), drift_mps), spread_mps)


def _drift_sigma_mps(prior: OpenLoop) -> float:
    return max(prior.aid.range_rate_sigma_mps, _LEAST_DRIFT_SIGMA_MPS)


def _prior(prior: OpenLoop, z: np.ndarray, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return drifts and weights on a grid of biases `z`, by drifts `w` given that bias, both in sigmas."""
    nu = _DEGREES_OF_FREEDOM
    correlation = float(np.clip(prior.aid.correlation, -_MAX_CORRELATION, _MAX_CORRELATION))
    spread = np.sqrt((1 - correlation**2) * (nu + z**2) / (nu + 1))
    sigmas = (correlation * z)[:, None] + spread[:, None] * w
    of_bias = (1 + z**2 / nu) ** (-(nu + 1) / 2) * np.gradient(z)
    of_drift = (1 + w**2 / (nu + 1)) ** (-(nu + 2) / 2) * np.gradient(w)
    return prior.clock.drift_mps + _drift_sigma_mps(prior) * sigmas, np.outer(of_bias, of_drift)


def _likelihood(
    trial: PastAttempt, time_s: float, biases_m: np.ndarray, drifts_mps: np.ndarray, limits: Tolerances
) -> np.ndarray:
    def late_m(assumed: ClockOffset) -> np.ndarray:
        return assumed.bias_m - biases_m - drifts_mps * (assumed.time_s - time_s)

    preamble_m = late_m(trial.preamble)
    if trial.late_m is None:
        return 1 - limits.chance_of_answer(preamble_m)
    miss_m = (preamble_m - trial.late_m + limits.repeat_m / 2) % limits.repeat_m - limits.repeat_m / 2
    # Widened by what lies between two drifts of the grid, and by the oscillator's own wander.
    blur_mps = np.gradient(drifts_mps, axis=1) + _LEAST_DRIFT_SIGMA_MPS
    variance_m2 = 2 * limits.answer_sigma_m**2 + (blur_mps * (trial.preamble.time_s - time_s)) ** 2
    fit = np.exp(-(miss_m**2) / (2 * variance_m2)) * limits.answer_sigma_m / np.sqrt(variance_m2)
    likelihood = fit * np.minimum(limits.overlap(preamble_m), 1 / limits.repeats) * limits.repeats
    likelihood += _STRAY_ANSWER
    if trial.msg3 is not None:
        punctual = np.abs(late_m(trial.msg3)) < limits.msg3_m - ROUND_TRIP_SIGMA_M
        in_tune = np.abs(trial.msg3.drift_mps - drifts_mps) < limits.msg3_drift_mps
        likelihood *= 1 - _RECEIVED * (punctual & in_tune)
    return likelihood
