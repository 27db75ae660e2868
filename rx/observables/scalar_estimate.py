"""A measured value with its variance."""

import math
from typing import NamedTuple


class ScalarEstimate(NamedTuple):
    value: float
    variance: float

    @property
    def sigma(self) -> float:
        return math.sqrt(self.variance)

    def joined(self, other: "ScalarEstimate") -> "ScalarEstimate":
        gain = self.variance / (self.variance + other.variance)
        return ScalarEstimate(self.value + gain * (other.value - self.value), self.variance * (1 - gain))

    def widened(self, sigma: float) -> "ScalarEstimate":
        return ScalarEstimate(self.value, self.variance + sigma**2)
