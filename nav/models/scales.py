"""The few scales from which the navigator's other constants follow."""

import math
from statistics import NormalDist

from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS

# In sigmas. A sound measurement is beyond the first once in 16,000, and the second once in 500 million.
GATE_SIGMAS, GROSS_SIGMAS = 4.0, 6.0
TAIL = 0.05  # the share that a bound leaves out
LINE_95, CIRCLE_95 = NormalDist().inv_cdf(1 - TAIL / 2), math.sqrt(-2 * math.log(TAIL))  # in sigmas

TOLERANCE_MPS = 0.05e-6 * SPEED_OF_LIGHT_MPS  # of a satellite's frequency (TS 38.108, 6.5.1)
KNOWN_DRIFT_MPS = 200.0  # under 1 ppm, so a drift with a smaller sigma says more than a TCXO's data sheet

# The times are those of an orbit at 1200 km. Under a higher satellite everything changes more slowly. An
# error is then taken to wander sooner than it does, and a decision is reviewed more often than it need be.
FADING_S = 10.0  # an echo's path changes by a chip, and the multipath is new
BEAM_TIME_S = 16.0  # a beam that moves with its satellite covers a terminal for about this long
PASS_S = 240.0  # a satellite serves for this long, above 30° of elevation
ORBIT_S = 6500.0

LEFT_AFTER_S = 3 * BEAM_TIME_S  # a satellite unheard for this long has changed beam, and gives up its slot
SLOT_LIFE_S = PASS_S / 2  # after this it is taken for a new one
RECURRENCE_S = 4 * PASS_S  # by when two sound satellites have followed any two faulty ones
REMINDER_S = 30.0  # between warnings of one standing trouble; it decides nothing else
