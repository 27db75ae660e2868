"""Round trips: they keep a connected terminal's timing, and go to the navigator as ranges."""

import math
from dataclasses import replace
from typing import NamedTuple

from ntnfix.ntn_core.constants import FRAME_S, SFN_PERIOD_S
from ntnfix.ntn_core.messages.records import Observable
from ntnfix.ntn_core.messages.uplink import ModemAdvance
from ntnfix.rx.control.cells.published import DownlinkTiming
from ntnfix.rx.link.timing import METRES_PER_ROUND_TRIP_S, ClockOffset, OpenLoop

# Five times the low-grade TCXO's random walk of frequency (h₋₂ = 2e-20), to leave room for warming up.
_DRIFT_WALK_M2_PER_S3 = 1.0
_GATE_SIGMAS = 3.0
_MAX_CARRY_S = 1.5  # from a round trip to its epoch: the next one, even if the nearest has already left
_MODEM_SIGMA_US = 0.1  # a design choice: Te_NTN, which a modem must keep, is 0.244 µs
_UNTAGGED_AGE_S = 0.05  # a design choice, one sigma, for an advance that names no frame
_UNKNOWN_DRIFT_MPS = 1000.0  # 3 ppm


class RoundTrip(NamedTuple):
    clock: ClockOffset
    bias_sigma_m: float
    drift_sigma_mps: float

    def sigma_at_m(self, time_s: float) -> float:
        return math.hypot(self.bias_sigma_m, self.drift_sigma_mps * (time_s - self.clock.time_s))

    def applied_to(self, observable: Observable) -> Observable:
        """Return the observable with the advance that this round trip gives at its time, if it is near."""
        carried_s = observable.time_s - self.clock.time_s
        if observable.pseudorange_m is None or abs(carried_s) > _MAX_CARRY_S:
            return observable
        path_m = observable.pseudorange_m - self.clock.at(observable.time_s).bias_m
        return replace(
            observable,
            timing_advance_us=1e6 * path_m / METRES_PER_ROUND_TRIP_S,
            range_sigma_m=self.sigma_at_m(observable.time_s),
        )


class ClockTracker:
    """A Kalman filter of bias and drift, fed by timing advance commands.

    The drift also sets the uplink's frequency, and the first commands say less about it than that the gNB
    has decoded Msg3. So `aimed` keeps Msg3's drift until the filter's is good to `borne_mps`.
    """

    def __init__(self, first: RoundTrip, borne_mps: float) -> None:
        self.clock, self._tuned_mps, self._borne_mps = first.clock, first.clock.drift_mps, borne_mps
        self._bias_m2, self._cross, self._drift_m2 = first.bias_sigma_m**2, 0.0, first.drift_sigma_mps**2

    @property
    def drift_sigma_mps(self) -> float:
        return math.sqrt(self._drift_m2)

    @property
    def aimed(self) -> ClockOffset:
        return self.clock._replace(drift_mps=self._tuned_mps)

    def shift_tuning(self, by_mps: float) -> None:
        """Try another frequency, unless the drift is known well enough."""
        if self.drift_sigma_mps > self._borne_mps / 2:
            self._tuned_mps += by_mps

    def measure(self, time_s: float, bias_m: float, sigma_m: float) -> RoundTrip:
        self._carry(time_s)
        total_m2, miss_m = self._bias_m2 + sigma_m**2, bias_m - self.clock.bias_m
        if miss_m**2 > _GATE_SIGMAS**2 * total_m2:  # the network has seen it, so the filter was too sure
            growth = miss_m**2 / total_m2
            self._bias_m2, self._cross = growth * self._bias_m2, growth * self._cross
            self._drift_m2 *= growth
            total_m2 = self._bias_m2 + sigma_m**2
        bias_gain, drift_gain = self._bias_m2 / total_m2, self._cross / total_m2
        drift_mps = self.clock.drift_mps + drift_gain * miss_m
        self.clock = ClockOffset(time_s, self.clock.bias_m + bias_gain * miss_m, drift_mps)
        self._drift_m2 -= drift_gain * self._cross
        self._bias_m2, self._cross = (1 - bias_gain) * self._bias_m2, (1 - bias_gain) * self._cross
        self._retune()
        return RoundTrip(ClockOffset(time_s, bias_m, drift_mps), sigma_m, self.drift_sigma_mps)

    def consider(self, prior: OpenLoop, time_s: float) -> None:
        """Take the navigator's drift if it is the surer one, and the round trips allow it."""
        self._carry(time_s)
        sigma_mps, own_mps = prior.aid.range_rate_sigma_mps, self.drift_sigma_mps
        agrees = abs(prior.clock.drift_mps - self.clock.drift_mps) < _GATE_SIGMAS * own_mps
        if sigma_mps < own_mps and agrees and not prior.aid.ambiguous:  # or the sigma is that of one place
            # The bias was carried on by the old drift, so it goes along with the new one.
            lever_s, change_mps = self._cross / self._drift_m2, prior.clock.drift_mps - self.clock.drift_mps
            self.clock = ClockOffset(time_s, self.clock.bias_m + lever_s * change_mps, prior.clock.drift_mps)
            self._bias_m2 += lever_s**2 * (sigma_mps**2 - self._drift_m2)
            self._drift_m2, self._cross = sigma_mps**2, lever_s * sigma_mps**2
            self._retune()

    def _retune(self) -> None:
        if self.drift_sigma_mps <= self._borne_mps:
            self._tuned_mps = self.clock.drift_mps

    def _carry(self, time_s: float) -> None:
        span_s = time_s - self.clock.time_s
        self.clock = self.clock.at(time_s)
        walk_m2 = _DRIFT_WALK_M2_PER_S3 * abs(span_s)
        self._bias_m2 += span_s * (2 * self._cross + span_s * (self._drift_m2 + walk_m2 / 3))
        self._cross += span_s * (self._drift_m2 + walk_m2 / 2)
        self._drift_m2 += walk_m2


def modem_round_trip(advance: ModemAdvance, downlink: DownlinkTiming, prior: OpenLoop | None) -> RoundTrip:
    time_s = downlink.time_s if advance.time_s is None else advance.time_s
    sigma_m = METRES_PER_ROUND_TRIP_S * 1e-6 * (advance.sigma_us or _MODEM_SIGMA_US)
    if advance.sfn is None:
        sigma_m = math.hypot(sigma_m, downlink.rate_mps * _UNTAGGED_AGE_S)
    else:
        frame_s = advance.sfn * FRAME_S + advance.subframe * 1e-3
        turns = round((downlink.sent_s(time_s) - frame_s) / SFN_PERIOD_S)
        time_s = downlink.arrival_s(frame_s + turns * SFN_PERIOD_S)
    bias_m = downlink.pseudorange_at_m(time_s) - METRES_PER_ROUND_TRIP_S * 1e-6 * advance.timing_advance_us
    if prior is None:
        return RoundTrip(ClockOffset(time_s, bias_m, 0.0), sigma_m, _UNKNOWN_DRIFT_MPS)
    clock = ClockOffset(time_s, bias_m - prior.feeder_lead_m(downlink), prior.clock.drift_mps)
    return RoundTrip(clock, sigma_m, prior.aid.range_rate_sigma_mps)
