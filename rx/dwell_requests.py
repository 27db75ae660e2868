"""What each dwell is for. It travels in the dwell's tag, so that a batch explains itself on replay."""

from enum import IntEnum

KIND_BITS = 8  # of the tag; the bits above count the rounds of a climb


class DwellKind(IntEnum):
    """Recordings store these numbers."""

    SKY = 0  # a blind search
    SKY_SUMMED = 1  # the same on the sum of the sub-arrays, which costs one channel's time
    FIND = 2  # a search for one cell, near its predicted frequency
    # The looks above go to the searcher, and those below to the tracker.
    FOLLOW = 3  # a block of a cell that is tracked
    PERIOD = 4  # a half frame in which a new cell may or may not send
    CLIMB = 5  # one point of the cross that finds the main lobe
    GUARD = 6  # through a wide beam, which shows up a lock on a side lobe
    SURVEY = 7  # every SSB index of a tracked cell
