"""Finds the main lobe from anywhere near it, a side lobe included.

A square array's pattern is one factor along each axis. So the strongest point of a line that runs east
gives the satellite's east direction cosine, whichever lobe the line crosses, and likewise to the north.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

_STEP = 0.6  # of the way to the first null: a design choice that puts three points on the main lobe
_FINE_STEPS = 16  # tried by the fit in each step, which makes its grid much finer than `SIGMA`
_HEARD_ENERGY = 15.0  # noise passes it with probability exp(-15)
SIGMA = 0.12  # of the result, as a share of the way to the full array's first null: a fifth of a step


@dataclass(frozen=True)
class CrossScan:
    """One round of dwells: `arm` steps to each side of `center`, along each axis in turn."""

    number: int
    center: tuple[float, float]
    aperture: float
    null: float  # the offset of the beam's first null
    arm: int

    @cached_property
    def points(self) -> list[tuple[float, float]]:
        u, v = self.center
        offsets = [step * _STEP * self.null for step in range(-self.arm, self.arm + 1)]
        points = [(u + offset, v) for offset in offsets] + [(u, v + offset) for offset in offsets if offset]
        # A small array's steps are so wide that they leave the sky.
        return [point for point in points if point == self.center or math.hypot(*point) < 1]

    def peak(self, beams: np.ndarray, energies: np.ndarray) -> tuple[tuple[float, float], bool]:
        """Return the direction whose pattern best fits the energies received through `beams` (dwells, 2).

        Also say whether it is final. It is not at the end of an arm, or if a line ran along a null.
        """
        amplitudes = np.sqrt(np.maximum(energies - 1, 0))
        fine = (
            np.arange(-(self.arm + 1) * _FINE_STEPS, (self.arm + 1) * _FINE_STEPS + 1) * _STEP / _FINE_STEPS
        )
        offsets = (beams - self.center) / self.null
        found, final = [], True
        for axis in range(2):
            on_line = np.abs(offsets[:, 1 - axis]) < _STEP / 2
            patterns = np.abs(np.sinc(fine[:, None] - offsets[on_line, axis]))
            fits = (patterns @ amplitudes[on_line]) ** 2 / ((patterns**2).sum(axis=1) + 0.02)
            heard = on_line.any() and energies[on_line].max() > _HEARD_ENERGY
            offset = float(fine[fits.argmax()]) if heard else 0.0
            found.append(self.center[axis] + offset * self.null)
            final = final and bool(heard) and abs(offset) <= (self.arm - 1) * _STEP
        beyond = max(math.hypot(*found), 1.0)
        return (found[0] / beyond, found[1] / beyond), final
