"""A dwell as the receiver asks for it, and what it is for.

The kind travels in the dwell's tag, so that a batch explains itself when it is replayed.
"""

from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np

KIND_BITS = 8  # of the tag. The bits above count the rounds of a cross scan


class DwellKind(IntEnum):
    """Recordings store these numbers."""

    LINK = -3  # slots that the link monitors. A recording keeps those that have changed anything
    POWER_SURVEY = -2  # the power from one direction. It only guides the search, so no recording needs it
    POWER_REFINE = -1  # the same, around a direction that stood out
    SKY = 0  # a blind search
    SKY_SUMMED = 1  # the same on the sum of the sub-arrays, which costs one channel's time
    AIDED_SEARCH = 2  # a search for one cell, near its predicted frequency
    # These three go to the searcher. Those below go to the tracker, and a recording always keeps them.
    TRACK = 3  # a block of a cell that is tracked
    PERIOD = 4  # a half frame in which a new cell may or may not send
    CROSS_SCAN = 5  # one point of the cross that finds the main lobe
    LOBE_CHECK = 6  # through a wide beam, which shows up a lock on a side lobe
    BEAM_SURVEY = 7  # every SSB index of a tracked cell
    # These hold whole symbols of the serving cell, and go on to the `DwellClient` that asked for them.
    SYSTEM_INFORMATION = 8
    ACCESS_RESPONSE = 9  # only in recordings of extension 1.1.0


class DwellRequest(NamedTuple):
    """A dwell, with the fields of `DWELL` in their order."""

    start: int
    length: int
    u: float
    v: float
    aperture: float
    purpose: int
    pci: int
    tag: int

    @property
    def end(self) -> int:
        return self.start + self.length


def chosen_windows(
    windows: np.ndarray, samples: np.ndarray, chosen: np.ndarray
) -> Iterator[tuple[int, DwellRequest, np.ndarray]]:
    """Yield the index, the dwell and the samples of each window of a batch that the mask `chosen` marks."""
    first = 0
    for index, (window, wanted) in enumerate(zip(windows.tolist(), chosen.tolist(), strict=True)):
        if wanted:
            yield index, DwellRequest._make(window), samples[:, first : first + window[1]]
        first += window[1]
