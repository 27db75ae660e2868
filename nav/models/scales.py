"""The few times from which the navigator's others follow. They are those of an orbit at 1200 km.

Under a higher satellite everything changes more slowly. An error is then taken to wander sooner than it does,
and a decision is reviewed more often than it need be.
"""

FADING_S = 10.0  # an echo's path changes by a chip, and the multipath is new
BEAM_TIME_S = 16.0  # a beam that moves with its satellite covers a terminal for about this long
PASS_S = 240.0  # a satellite serves for this long, above 30° of elevation
ORBIT_S = 6500.0

LEFT_AFTER_S = 3 * BEAM_TIME_S  # a satellite unheard for this long has changed beam, and gives up its slot
SLOT_LIFE_S = PASS_S / 2  # after this it is taken for a new one
RECURRENCE_S = 4 * PASS_S  # by when two sound satellites have followed any two faulty ones
