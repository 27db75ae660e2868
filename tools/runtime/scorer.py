"""Compares fixes with the simulator's truth."""

from dataclasses import replace

from ntnfix.ntn_core.geometry.geodesy import horizontal_distance_m
from ntnfix.ntn_core.messages.records import Fix, Truth

# At full speed the truth may run well ahead of the fixes.
_KEPT_SECONDS = 10_000


class Scorer:
    def __init__(self) -> None:
        self._truths: dict[float, Truth] = {}
        self.newest_s = -1.0

    def add(self, truth: Truth) -> None:
        if truth.time_s < self.newest_s:  # another run of the source
            self._truths.clear()
        self._truths[truth.time_s] = truth
        self.newest_s = truth.time_s
        if len(self._truths) > _KEPT_SECONDS:
            del self._truths[next(iter(self._truths))]

    def score(self, fix: Fix) -> Fix:
        """Return the fix with its true error, where that is known."""
        truth = self._truths.pop(fix.time_s, None)
        return fix if truth is None else with_error(fix, truth)


def with_error(fix: Fix, truth: Truth) -> Fix:
    if fix.lat_deg is None or fix.lon_deg is None:
        return fix
    return replace(fix, error_m=horizontal_distance_m(fix.lat_deg, fix.lon_deg, truth.lat_deg, truth.lon_deg))
