"""The feeder link's range at any instant, from the ta-Common of successive SIB19s.

Only each polynomial's constant can be taken at its word. The square of the range from a circular orbit to a
fixed point is a sinusoid at the orbit's rate, so that is fitted to the constants by least squares. The latest
polynomial's other two terms are the prior.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ntnfix.nav.ephemeris.reports import NO_DELAY, OrbitReport
from ntnfix.nav.models.scales import GATE_SIGMAS
from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.nr import common_delay

_MESSAGES = 16  # they take the rounding from 0.18 m to under 0.1 m
# What a sinusoid leaves unexplained, as a share of each term's natural size. This allows for an offset of
# 40 km in ta-Common under an orbit at 1200 km. The Earth's rotation leaves less.
_REMAINDER = 0.03
_TOLERANCE_M = (
    30.0  # a neighbour's list may misdate a constant by 5 ms; another gateway differs by kilometres
)


class FeederRange(NamedTuple):
    range_m: float = 0.0  # one way
    rate_mps: float = 0.0
    sigma_m: float = 0.0


class Feeder:
    def __init__(self, report: OrbitReport) -> None:
        self._reports = deque([report], _MESSAGES)
        self._outlier: OrbitReport | None = None
        self._fit: _Fit | None = None

    @property
    def in_doubt(self) -> bool:
        """The latest ta-Info broke with those before it: damage, or a switch to another gateway."""
        return self._outlier is not None

    def take(self, report: OrbitReport) -> None:
        last, outlier = self._reports[-1], self._outlier
        self._outlier = self._fit = None
        if _agree(last, report):
            self._reports.append(report)
        elif outlier is not None and _agree(outlier, report):
            self._reports = deque([outlier, report], _MESSAGES)
        elif last.config.common_delay is None and report.sender != last.sender:
            self._reports = deque([report], _MESSAGES)  # a neighbour's list had left ta-Info out
        else:
            self._outlier = report

    def at(self, time_s: float) -> FeederRange:
        """Return the distance at an instant, as TS 38.213, 4.2 defines it."""
        latest = self._reports[-1]
        if latest.delay == NO_DELAY:
            return FeederRange()
        since_s = time_s - latest.epoch_s
        if len(self._reports) > 1 and _cubic_mps3(latest):
            self._fit = self._fit or _Fit(self._reports)
            return self._fit.at(since_s)
        rate_mps = SPEED_OF_LIGHT_MPS * latest.delay.one_way_rate(since_s)
        return FeederRange(max(_range_m(latest, since_s), 0.0), rate_mps, _sigma_m(latest, since_s))

    def after(self, stamp_s: float) -> FeederRange:
        """Return the distance when a frame reaches the satellite, given its time at the reference point."""
        range_m, rate_mps, sigma_m = self.at(stamp_s)
        return FeederRange(range_m / (1 - rate_mps / SPEED_OF_LIGHT_MPS), rate_mps, sigma_m)


class _Fit:
    """The range's square in the terms of `_basis`, with the time counted from the latest epoch."""

    def __init__(self, reports: deque[OrbitReport]) -> None:
        latest, state = reports[-1], reports[-1].state
        speed_mps = math.hypot(*state[3:].tolist())
        self._turn_rad_per_s = speed_mps / math.hypot(*state[:3].tolist())
        distance_m = common_delay.feeder_distance_m(latest.delay, state)
        self._shift_m = distance_m - _range_m(latest, 0.0)
        rate_mps = SPEED_OF_LIGHT_MPS * latest.delay.drift_s_per_s / 2
        square_mps2 = SPEED_OF_LIGHT_MPS * latest.delay.drift_variant_s_per_s2 / 2
        prior = np.array(
            (distance_m**2, 2 * distance_m * rate_mps, rate_mps**2 + 2 * distance_m * square_mps2, 0, 0)
        )

        # Each column is one error of the range's terms. A fit across the validity moves two at once.
        cubic_mps3, pace_per_s = _cubic_mps3(latest), speed_mps / distance_m
        folded = cubic_mps3 * np.multiply(common_delay.CUBIC_FIT, (latest.validity_s**2, latest.validity_s))
        share = _REMAINDER + pace_per_s * latest.validity_s  # the quartic term is folded in too
        clamped_mps2 = 0.0 if square_mps2 else speed_mps * pace_per_s / 2
        errors = np.zeros((5, 6))
        errors[range(5), range(5)] = (
            _TOLERANCE_M,
            math.hypot(share * folded[0], common_delay.ROUNDING_MPS),
            math.hypot(share * folded[1], clamped_mps2),
            _REMAINDER * cubic_mps3,
            _REMAINDER * cubic_mps3 * pace_per_s,
        )
        errors[1:3, 5] = folded
        errors[2] += rate_mps / distance_m * errors[1]
        errors *= 2 * distance_m

        rows = np.array(
            [(one.epoch_s - latest.epoch_s, _range_m(one, 0.0), _sigma_m(one, 0.0)) for one in reports]
        )
        since_s, ranges_m = rows[:, 0], rows[:, 1] + self._shift_m
        quintic_m = _REMAINDER * cubic_mps3 * pace_per_s**2 * since_s**5
        weights = 1 / (2 * distance_m * np.hypot(rows[:, 2], quintic_m))
        basis = np.array([self._basis(one) for one in since_s.tolist()])
        design = weights[:, None] * basis @ errors
        # The inverse of this QR factor is the root of the covariance, and needs no squaring of the design.
        root = np.linalg.inv(np.linalg.qr(np.vstack((design, np.eye(6))), "r"))
        innovations = weights * (ranges_m**2 - basis @ prior)
        explained = innovations @ design @ root
        self._terms = prior + errors @ root @ explained
        chi_square = innovations @ innovations - explained @ explained
        self._root = errors @ root * math.sqrt(max(chi_square / len(reports), 1.0))
        self._floor_m = (
            float(rows[-1, 2]) - common_delay.ROUNDING_M
        )  # a doubt about the epoch is common to all

    def _basis(self, since_s: float) -> tuple[float, ...]:
        """Near the epoch these are 1, t, t², t³ and t⁴."""
        turn = self._turn_rad_per_s
        versine = 2 * math.sin(turn * since_s / 2) / turn
        return 1.0, math.sin(turn * since_s) / turn, versine**2, since_s**3, since_s**4

    def at(self, since_s: float) -> FeederRange:
        basis = self._basis(since_s)
        slopes = 0.0, math.cos(self._turn_rad_per_s * since_s), 2 * basis[1], 3 * since_s**2, 4 * since_s**3
        square_m2, slope_m2_per_s = np.dot((basis, slopes), self._terms).tolist()
        range_m = math.sqrt(max(square_m2, _TOLERANCE_M**2))
        sigma_m = math.hypot(*np.dot(basis, self._root).tolist()) / (2 * range_m) + self._floor_m
        return FeederRange(max(range_m - self._shift_m, 0.0), slope_m2_per_s / (2 * range_m), sigma_m)


def _range_m(report: OrbitReport, since_s: float) -> float:
    return SPEED_OF_LIGHT_MPS * report.delay.one_way_s(since_s)


def _cubic_mps3(report: OrbitReport) -> float:
    return common_delay.cubic_sigma_mps3(report.delay, report.state)


def _sigma_m(report: OrbitReport, since_s: float) -> float:
    sigma_m = common_delay.polynomial_sigmas(_cubic_mps3(report), report.validity_s, since_s)[0]
    return sigma_m + SPEED_OF_LIGHT_MPS * abs(report.delay.one_way_rate(since_s)) * report.epoch_sigma_s


def _agree(earlier: OrbitReport, later: OrbitReport) -> bool:
    """Compare both ways, so that a damaged drift shows as well as a damaged delay."""
    if earlier.config.common_delay is None and later.config.common_delay is None:
        return True
    span_s = later.epoch_s - earlier.epoch_s
    miss_m = max(
        abs(_range_m(earlier, span_s) - _range_m(later, 0.0)),
        abs(_range_m(later, -span_s) - _range_m(earlier, 0.0)),
    )
    return miss_m <= _TOLERANCE_M + GATE_SIGMAS * (_sigma_m(earlier, span_s) + _sigma_m(later, -span_s))
