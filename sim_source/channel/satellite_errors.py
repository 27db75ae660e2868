"""Each satellite's own time and frequency, and the error of the network's solution for its orbit.

The methods take SIGHTING or LINK rows, and a true time for each.
"""

import numpy as np

from ntnfix.sim_source.channel.oscillator_flaws import OscillatorFlaws
from ntnfix.sim_source.channel.real_errors import RealErrors
from ntnfix.sim_source.draws import Draws
from ntnfix.sim_source.world.true_orbits import Thrust, state_offsets


class SatelliteErrors:
    def __init__(self, sizes: RealErrors, draws: Draws) -> None:
        self._sizes = sizes
        self._draws = draws
        self._flaws = OscillatorFlaws.of_satellites(sizes, draws)
        self._thrust = Thrust(sizes, draws)
        self._orbit_sigmas_m = np.array((sizes.orbit_radial_m, sizes.orbit_along_m, sizes.orbit_cross_m))

    def oscillator(self, rows: np.ndarray, time_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the fraction by which each one's frames and carrier run fast, and its frames' lead."""
        age_s = time_s - rows["time_set_s"]
        fixed_s = self._within("satellite time", rows, self._sizes.satellite_time_s)
        fast = self._within("satellite frequency", rows, 1e-6 * self._sizes.satellite_frequency_ppm)
        flaw, flaw_s = self._flaws.offsets(rows["pass_id"], age_s)
        return fast + flaw, fixed_s + fast * age_s + flaw_s

    def loop_delay_s(self, rows: np.ndarray) -> np.ndarray:
        """Return how much later each satellite's uplink timing is than its downlink's."""
        return self._within("satellite loop delay", rows, self._sizes.satellite_loop_delay_s)

    def transponder_offset(self, rows: np.ndarray) -> np.ndarray:
        """Return the fraction by which the carrier alone is high."""
        return self._within("transponder", rows, 1e-6 * self._sizes.transponder_ppm)

    def orbit_error(self, rows: np.ndarray, time_s: np.ndarray, states: np.ndarray) -> np.ndarray:
        """Return the network's solution minus the true `states`. It grows with age, and jumps at renewal."""
        if not (self._orbit_sigmas_m.any() or self._sizes.thrust_mps2):
            return np.zeros_like(states)
        number, solved_s = self._solution(rows, time_s)
        normal = self._draws.normal("orbit", rows["pass_id"][:, None], number[:, None], range(6))
        rate_mps = self._orbit_sigmas_m * self._sizes.orbit_growth_per_s * normal[:, 3:]
        offset_m = self._orbit_sigmas_m * normal[:, :3] + rate_mps * (time_s - solved_s)[:, None]
        unforeseen = self._thrust.displacement(rows["satellite"], states, solved_s, time_s)
        return state_offsets(states, offset_m, rate_mps) - unforeseen

    def _solution(self, rows: np.ndarray, time_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the number of the orbit solution in force, and when it was made."""
        period_s = self._sizes.orbit_renewal_s
        if not period_s:
            return np.zeros(len(rows)), rows["risen_s"]
        phase = self._draws.uniform("orbit renewal", rows["pass_id"])
        number = np.floor(time_s / period_s + phase)
        return number, (number - phase) * period_s

    def _within(self, purpose: str, rows: np.ndarray, bound: float) -> np.ndarray:
        if not bound:
            return np.zeros(len(rows))
        return bound * (2 * self._draws.uniform(purpose, rows["pass_id"]) - 1)
