"""Which sensors of one quantity disagree with the rest. A device has one vote, however it arrives."""

from statistics import median

import numpy as np

from ntnfix.ntn_core.sensors.series import SensorFailure, Series

# Design choices.
_DISPUTE_S = 5.0  # two sensors of different latency disagree for a moment in every sharp turn
_LATEST_COPY_S = 2.0  # an instrument repeats a value this much later at most
_COPIED_SHARE = 0.9  # of the values; a link may lose some
_COMPARED_VALUES = 64
_RECHECK_S = 1.0
_SAME_DEVICE_SHARE = 0.1  # of the tolerance: what two sentences of one talker differ by


class Vote:
    def __init__(self) -> None:
        self._odd_since_s: dict[Series, float] = {}
        self._copies: dict[tuple[Series, Series], tuple[float, bool]] = {}  # when it was judged, and how

    def faults(self, sound: list[Series], dropped: set[Series], now_s: float) -> dict[Series, SensorFailure]:
        """Return the faults of those that have long been away from the rest."""
        if len(sound) < 2:
            return {}
        time_s, tolerance = min(series.times_s[-1] for series in sound), sound[0].limits.tolerance
        reference = sound[0].at(time_s)
        offsets = {series: series.difference(series.at(time_s), reference) for series in sound}
        odd: list[Series] = []
        fault: SensorFailure = "outvoted"
        if max(offsets.values()) - min(offsets.values()) > tolerance:
            # A spoofer must not be able to vote a gyrocompass out.
            voters = [series for series in sound if series.steering != "derived"] or sound
            devices = self._one_of_each_device(voters, offsets, now_s)
            middle = median(offsets[series] for series in devices)
            # Two devices are each half their difference from the middle.
            limit = tolerance / (2 if len(devices) == 2 else 1)
            odd = [
                one for one in sound if abs(offsets[one] - middle) > (limit if one in voters else tolerance)
            ]
            if set(voters) <= set(odd):  # no majority, so blame the one that has a record
                odd = [series for series in odd if abs(series.jump) > tolerance] or odd
                fault = "disputed" if set(voters) <= set(odd) else fault
        self._odd_since_s = {series: self._odd_since_s.get(series, now_s) for series in odd}
        return {one: fault for one in odd if now_s - self._odd_since_s[one] >= _DISPUTE_S or one in dropped}

    def _one_of_each_device(
        self, voters: list[Series], offsets: dict[Series, float], now_s: float
    ) -> list[Series]:
        devices: list[Series] = []
        for index, series in enumerate(voters):
            if not any(self._are_one(series, other, offsets, now_s) for other in voters[:index]):
                devices.append(series)
        return devices

    def _are_one(self, first: Series, second: Series, offsets: dict[Series, float], now_s: float) -> bool:
        if first.device is None or second.device is None:  # whoever named them has said that they are two
            return False
        apart = abs(offsets[first] - offsets[second])
        if first.device == second.device and apart < _SAME_DEVICE_SHARE * first.limits.tolerance:
            return True
        judged_s, copies = self._copies.get((first, second), (-np.inf, False))
        if now_s - judged_s >= _RECHECK_S:
            copies = _repeats(first, second) or _repeats(second, first)
            self._copies[first, second] = now_s, copies
        return copies


def _repeats(copy: Series, original: Series) -> bool:
    """Say whether one gives the other's very values, perhaps late or rounded to a tenth."""
    times_s, values = np.array((copy.times_s, copy.values))[:, -_COMPARED_VALUES:]
    shared = (times_s >= original.times_s[0]) & (times_s <= original.times_s[-1])
    if not shared.any():
        return False
    near = np.abs(times_s[shared, None] - np.array(original.times_s)) <= _LATEST_COPY_S
    apart = np.abs((values[shared, None] - np.array(original.values) + 180) % 360 - 180)
    in_tenths = np.allclose(values, values.round(1), rtol=0, atol=1e-6)
    return bool((near & (apart < (0.05001 if in_tenths else 0.00501))).any(axis=1).mean() >= _COPIED_SHARE)
