"""What the receiver itself needs of a SIB19: when to read the next, and what a feeder link adds."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ntnfix.ntn_core.constants import SFN_PERIOD_S, SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.geometry.orbits import propagate
from ntnfix.ntn_core.nr import common_delay
from ntnfix.ntn_core.nr.rrc import sib19
from ntnfix.rx.observables.scalar_estimate import ScalarEstimate
from ntnfix.rx.tracking.dynamics import UNKNOWN_ORBIT, Dynamics

_ORBIT_REFRESH_S = 10.0  # an orbit ages by about 0.1 m a second, which then stays below SIB19's 1.3 m steps
_FEEDER_CUBIC_M = 0.3  # SIB19 is read before the term that ta-Common lacks exceeds this: 2 s at 1200 km
_UNDATED_FEEDER_MPS = 40.0  # what a second's doubt about the epoch costs
# Design choices. Some orbits do not follow our forces: OpenAirInterface's has an Earth that stands still.
_FIRST_REFRESH_S = 0.4  # in which such an orbit strays by 0.45 m/s
_ALLOWED_MISS_MPS = 0.5  # half of what the navigator accepts between two messages
_LATENESS_S = 1.0  # of a modem, by which an epoch may lie in the past


class ReceivedSib19:
    """The message is decoded only if something asks what it says.

    A modem's may lack the scheduling offsets, which are then those of the cell's own message, `on_air`.
    """

    def __init__(self, uper: bytes, time_s: float, on_air: "ReceivedSib19 | None" = None) -> None:
        self.uper, self.time_s, self._on_air = uper, time_s, on_air

    @cached_property
    def config(self) -> sib19.NtnConfig:
        """Empty if the message is damaged, which is for the navigator to report."""
        try:
            config = sib19.decode(self.uper).config or sib19.NtnConfig()
        except InputError:
            return sib19.NtnConfig()
        if config.k_offset_ms is not None or self._on_air is None:
            return config
        return replace(
            config, k_offset_ms=self._on_air.config.k_offset_ms, k_mac_ms=self._on_air.config.k_mac_ms
        )

    @cached_property
    def dynamics(self) -> Dynamics:
        return Dynamics.of_state(self.config.state()) or UNKNOWN_ORBIT

    @property
    def validity_s(self) -> float:
        return self.config.validity_s or min(sib19.VALIDITIES_S)

    def refresh_s(self, before: "ReceivedSib19 | None") -> float:
        """Return how soon the next one is needed. That doubles for as long as each predicts the next.

        It never exceeds half the validity, which leaves time for several more attempts.
        """
        if before is None:
            return _FIRST_REFRESH_S
        growth = _ALLOWED_MISS_MPS / max(self._miss_mps(before), _ALLOWED_MISS_MPS / 2)
        feeder_s = (6 * _FEEDER_CUBIC_M / self.dynamics.jerk_mps3) ** (1 / 3)
        longest_s = min(self.validity_s / 2, feeder_s if self._drift else _ORBIT_REFRESH_S)
        return min(max(growth * (self.time_s - before.time_s), _FIRST_REFRESH_S), longest_s)

    def feeder_rate_mps(self, time_s: float, delay_s: float) -> ScalarEstimate:
        """Return how much faster than the service link the delay grows. `delay_s` is `Cell.delay_s`."""
        if (drift := self._drift) is None:
            return ScalarEstimate(0.0, 0.0)
        since_s, sigma_mps = time_s - self.time_s, _UNDATED_FEEDER_MPS
        if (epoch := self.config.epoch) is not None:
            # The epoch is the frame of reception, or the next one of that number.
            since_s -= (epoch.seconds - (self.time_s - delay_s) + _LATENESS_S) % SFN_PERIOD_S - _LATENESS_S
            sigma_mps = 0.0
        state = self.config.state()
        cubic_mps3 = (
            self.dynamics.jerk_mps3 / 6 if state is None else common_delay.cubic_sigma_mps3(drift, state)
        )
        sigma_mps += common_delay.polynomial_sigmas(cubic_mps3, self.validity_s, since_s)[1]
        return ScalarEstimate(SPEED_OF_LIGHT_MPS * drift.one_way_rate(since_s), sigma_mps**2)

    @property
    def _drift(self) -> sib19.CommonDelay | None:
        delay = self.config.common_delay
        return delay if delay and (delay.drift_s_per_s or delay.drift_variant_s_per_s2) else None

    def _miss_mps(self, before: "ReceivedSib19") -> float:
        """Return by how much the earlier message mispredicts this one's velocity; 0 if that is unknown."""
        state, earlier = self.config.state(), before.config.state()
        if state is None or earlier is None or self.config.epoch is None or before.config.epoch is None:
            return 0.0
        heard_s = self.time_s - before.time_s
        dated_s = self.config.epoch.seconds - before.config.epoch.seconds
        elapsed_s = heard_s + math.remainder(dated_s - heard_s, SFN_PERIOD_S)
        if np.array_equal(state, earlier) or not earlier[:3].any():
            return 0.0
        miss_mps = float(np.linalg.norm((state - propagate(earlier, elapsed_s))[3:]))
        return miss_mps if math.isfinite(miss_mps) else 0.0
