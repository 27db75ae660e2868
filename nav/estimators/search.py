"""Every position that fits, for when one start cannot be trusted to find the only one.

Range and Doppler from one pass fit a mirror position across the ground track too. Within a footprint
that holds a pole, even one azimuth and elevation fit two.
"""

import math

import numpy as np

from ntnfix.nav.filter.hypothesis import Hypothesis
from ntnfix.nav.filter.lmkf import DOWN_WEIGHT, REJECT
from ntnfix.nav.filter.start import (
    POLAR_CAP_M,
    Region,
    angle_solutions,
    footprint,
    polar_cap,
    pole_distance_m,
)
from ntnfix.nav.filter.window import Window
from ntnfix.nav.integrity.ranking import heads, rank
from ntnfix.nav.models.site import normal_of
from ntnfix.nav.models.state import AZIMUTH, ELEVATION, POSITION, RATE

# These are design choices, tried on the study's grid and poles and on the real Iridium passes.
_ITERATIONS = 12
_GROWTH = 1.25  # of the window, from one search to the next
_COMPACT_M = 25e3  # an ellipse larger than this no longer describes a position found without angles
_LEAST_ROWS = 24  # with fewer, a wrong position may fit by chance
_AZIMUTH_SHARE = 0.03  # azimuth comes back once the error is this small a part of the way to the pole
_VERIFIED_M = 300.0  # where the heading is in doubt, only once a second satellite has had its say
_AT_POLE_M = 10e3  # here even the tilts of the mount have no steady axes
# Without angles to start from, rates are doubted until their innovations have shown how good they are.
_FIRST_RATE_SCALE = 50.0


class Search:
    """Finds the first hypotheses, and looks again, ever more rarely, while the window holds all the past."""

    def __init__(self, window: Window, *, use_azimuth: bool) -> None:
        self.vague = True  # the hypotheses' ellipses do not yet describe where the terminal may be
        self.finished = False
        self._window = window
        self._use_azimuth = use_azimuth
        self._azimuth_below_m = math.inf if use_azimuth else _VERIFIED_M
        self._cap: Region | None = None  # known to hold the terminal
        self._next_count = 0

    @property
    def region(self) -> Region:
        return self._cap or footprint(self._window.rows[self._window.count - 1])

    def screen(self, rows: np.ndarray, hypotheses: list[Hypothesis]) -> None:
        """Blank the angles of new rows while they cannot be linearised."""
        if self._use_azimuth:
            return
        rows["measured"][:, AZIMUTH] = math.nan
        if not self.vague:
            to_pole_m = pole_distance_m(hypotheses[0].normal)
            if to_pole_m < _AT_POLE_M:
                rows["measured"][:, ELEVATION] = math.nan
            else:
                enough_m = min(_AZIMUTH_SHARE * to_pole_m, self._azimuth_below_m)
                self._use_azimuth = hypotheses[0].sigma_m < enough_m

    def reopen(self) -> None:
        """Look again at once, since what was found rested on a wrong noise model."""
        if not self.finished:
            self.vague, self._next_count = True, 0

    def window_trimmed(self) -> None:
        self.finished, self._next_count = not self.vague, 0

    def update(self, first: int, hypotheses: list[Hypothesis]) -> list[Hypothesis]:
        """Return the hypotheses after the epoch whose rows begin at `first`."""
        window = self._window
        seeds = self._seeds_from_position(first) or self._seeds_from_angles(first)
        self.finished = bool(seeds)
        if not seeds and window.count < self._next_count:
            return hypotheses
        self._next_count = math.ceil(window.count * _GROWTH)
        seeds = seeds or self.region.seeds()
        if not hypotheses:
            if self.finished:
                window.kinds = RATE
            else:
                window.noise_scale[RATE] = _FIRST_RATE_SCALE
                window.set_noise_scale(window.noise_scale)
            hypotheses = [Hypothesis(window, 0, seeds.pop(), window.models.first)]

        # Far from the solution every measurement looks like an outlier, so none is thrown away.
        window.policy = DOWN_WEIGHT
        hypotheses = self._from_seeds(hypotheses, seeds)
        compact = window.count >= _LEAST_ROWS and all(head.sigma_m < _COMPACT_M for head in heads(hypotheses))
        self.vague = not (self.finished or compact)
        if not self.vague:
            window.policy = REJECT
            for hypothesis in hypotheses:
                hypothesis.replay()
        return hypotheses

    def _seeds_from_position(self, first: int) -> list[np.ndarray]:
        row = self._window.rows[first]
        if not row["sigma"][POSITION] < _COMPACT_M:
            return []
        normal = normal_of(row["measured"][POSITION:])
        return [normal] if pole_distance_m(normal) > POLAR_CAP_M else []

    def _seeds_from_angles(self, first: int) -> list[np.ndarray]:
        window = self._window
        seeds = angle_solutions(window.filled[first:], window.budget(window.models.first), window.height_m)
        near_pole = [pole_distance_m(seed) < POLAR_CAP_M for seed in seeds]
        if not any(near_pole):
            return seeds
        if not self.vague:
            return []
        self._use_azimuth, self._cap = False, polar_cap(seeds[0]) if all(near_pole) else None
        window.rows["measured"][: window.count, AZIMUTH] = math.nan
        return []

    def _from_seeds(self, known: list[Hypothesis], seeds: list[np.ndarray]) -> list[Hypothesis]:
        """Add the positions in the region that the seeds lead to. The likeliest lends them its account."""
        found, region = list(known), self.region
        for branch, seed in enumerate(seeds, start=max(hypothesis.branch for hypothesis in known) + 1):
            twin = known[0].copy()
            twin.branch = branch
            twin.notes["origin"][: self._window.count] = seed
            found.append(twin)
        for hypothesis in found:
            hypothesis.replay()
            hypothesis.settle(_ITERATIONS)
        return rank([h for h in found if h.distance_m(region.centre) < region.radius_m] or found)
