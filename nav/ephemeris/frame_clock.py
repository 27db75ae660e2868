"""One count of the network's time, although each cell's frames may be offset from the next one's.

The count begins on the frames of the first cell that is measured, and goes on past the wrap of the frame
number. A cell's `skew_s` is its own frame time minus that count.
"""

import math

from ntnfix.ntn_core.constants import SFN_PERIOD_S, SPEED_OF_LIGHT_MPS

HIGHEST_APOGEE_M = 5e7  # from the Earth's centre: beyond the geostationary orbit, and a Molniya one
TYPICAL_FLIGHT_S = 0.005  # 1500 km, from a low orbit
_STEP_S = 2 * HIGHEST_APOGEE_M / SPEED_OF_LIGHT_MPS  # more than any two paths differ, feeder links included
_BACKWARD_STEP_S = 2.0  # of the 10.24 s; the rest is for lost samples, which put the network's clock ahead


class FrameClock:
    def __init__(self) -> None:
        self._offset_s: float | None = None  # the count minus the receiver's time
        self._exact = False  # the offset rests on a known time of flight
        self.clock_epoch = 0

    @property
    def started(self) -> bool:
        return self._offset_s is not None

    def now_s(self, time_s: float) -> float:
        """Return the count at a receiver's time."""
        return time_s + (self._offset_s or 0.0)

    def stamp_s(self, time_s: float, pseudorange_m: float | None, skew_s: float) -> float:
        """Return the count at which what arrives at `time_s` passed the cell's reference point."""
        expected_s = self.now_s(time_s) - TYPICAL_FLIGHT_S
        if pseudorange_m is None:
            return expected_s
        return first_from(expected_s - _BACKWARD_STEP_S, time_s - pseudorange_m / SPEED_OF_LIGHT_MPS - skew_s)

    def refined_s(self, time_s: float, clock_bias_m: float, skew_s: float) -> float:
        """Return `now_s` by the navigator's clock, unless a step or a new cell has left that behind."""
        refined_s, now_s = self.stamp_s(time_s, clock_bias_m, skew_s), self.now_s(time_s)
        return refined_s if abs(refined_s - now_s) < _STEP_S else now_s

    def follow(self, time_s: float, stamp_s: float, flight_s: float | None, clock_epoch: int) -> bool:
        """Set the count by a cell whose skew is known, and tell whether it has stepped."""
        offset_s = stamp_s + (flight_s or TYPICAL_FLIGHT_S) - time_s
        stepped = clock_epoch != self.clock_epoch or abs(offset_s - (self._offset_s or 0.0)) > _STEP_S
        self._offset_s, self._exact, self.clock_epoch = offset_s, flight_s is not None, clock_epoch
        return stepped

    def skew_s(self, time_s: float, pseudorange_m: float, flight_s: float | None) -> float:
        """Measure a cell's skew. Without both times of flight, a small one cannot be told from none."""
        frame_s = time_s - pseudorange_m / SPEED_OF_LIGHT_MPS + (flight_s or TYPICAL_FLIGHT_S)
        skew_s = math.remainder(frame_s - self.now_s(time_s), SFN_PERIOD_S)
        return skew_s if (self._exact and flight_s is not None) or abs(skew_s) > _STEP_S else 0.0


def first_from(earliest_s: float, wrapped_s: float) -> float:
    """Return the first time, from `earliest_s` on, at which the frame number's clock shows `wrapped_s`."""
    return wrapped_s + SFN_PERIOD_S * math.ceil((earliest_s - wrapped_s) / SFN_PERIOD_S)
