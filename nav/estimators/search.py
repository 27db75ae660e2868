"""Where the filters start: every place that fits, for when one start cannot be trusted to find the only one.

Range and Doppler from one pass fit a mirror position across the ground track too. Within a footprint
that holds a pole, even one azimuth and elevation fit two. An antenna may not face north.
"""

import math

import numpy as np

from ntnfix.nav.filter.hypothesis import ITERATIONS, Hypothesis, Jumped
from ntnfix.nav.filter.mixture import LOOSE_MOUNT_RAD
from ntnfix.nav.filter.start import (
    COMPACT_M,
    POLAR_CAP_M,
    Region,
    angle_solutions,
    footprint,
    polar_cap,
    pole_distance_m,
)
from ntnfix.nav.filter.window import CAPACITY, YOUNG_EPOCHS, Window
from ntnfix.nav.integrity.guard import SURE_M
from ntnfix.nav.integrity.pruning import heads, prune, ranked
from ntnfix.nav.integrity.white_noise import WhiteNoise
from ntnfix.nav.models.bank import CARRIERS
from ntnfix.nav.models.jumps import JUMPS, POSSIBLE, TURN_OF_MOUNT
from ntnfix.nav.models.measurements import AZIMUTH, ELEVATION, POSITION, RANGE, RATE
from ntnfix.nav.models.noise import POINTING_RAD
from ntnfix.nav.models.site import normal_of
from ntnfix.nav.models.state import NO_SLOT
from ntnfix.ntn_core.constants import EARTH_RADIUS_M

_GROWTH = 1.3  # of the rows between searches, which so cost four times the last one in all
_AZIMUTH_SHARE = 0.03  # azimuth comes back once the error is this small a part of the way to the pole: 2°
_AT_POLE_M = 10e3  # here even the tilts of the mount have no steady axes
_FIRST_RATE_SCALE = 50.0  # without angles, rates are taken for 1 m/s until their innovations say better
_VAGUE_PLACES = 3  # the true one, its mirror, and one on the ground track between them
_HEADINGS = 12  # 30° apart, so that one is within 1.5 sigmas of the loose prior on the heading


class Search:
    def __init__(self, window: Window, *, use_azimuth: bool) -> None:
        self.vague = True  # the hypotheses' ellipses do not yet describe where the terminal may be
        self._window = window
        self._use_azimuth = use_azimuth
        self._azimuth_below_m = math.inf if use_azimuth else SURE_M / 4
        self._cap: Region | None = None  # known to hold the terminal
        self._by_angles = False
        self._rows = self._next_rows = self._epochs = self._next_epochs = 0
        self._searched_s = -math.inf
        self._places = 0  # that have been tried

    @property
    def region(self) -> Region:
        return self._cap or footprint(self._window.filled[-1])

    def screen(self, hypotheses: list[Hypothesis]) -> None:
        """Blank what the last epoch measured that cannot be linearised yet."""
        measured = self._window.epoch["measured"]
        self._rows, self._epochs = self._rows + len(measured), self._epochs + 1
        if not self._use_azimuth:
            measured[:, AZIMUTH] = math.nan
            to_pole_m = math.inf if self.vague else pole_distance_m(hypotheses[0].normal)
            if to_pole_m < _AT_POLE_M:
                measured[:, ELEVATION] = math.nan
            elif not self.vague:
                self._use_azimuth = hypotheses[0].sigma_m < min(
                    _AZIMUTH_SHARE * to_pole_m, self._azimuth_below_m
                )
        elif self._epochs <= 2 and not np.isnan(measured[0, AZIMUTH] + measured[0, ELEVATION]):
            # The stages of section 4.2: J1 on the first angles, J2 with the rates an epoch later, then J3.
            measured[:, RATE + self._epochs - 1 : RANGE + 1] = math.nan

    def new_places(self, hypotheses: list[Hypothesis], noise: WhiteNoise) -> list[Hypothesis]:
        """Return one hypothesis for each place that fits, if it is time to look; else none."""
        window = self._window
        if not self.vague and (self._by_angles or len(heads(hypotheses)) == 1 or not window.whole):
            return []
        seeds = self._seeds_from_position() or self._seeds_from_angles()
        self._by_angles = bool(seeds)
        if not seeds and (
            not self.vague or self._rows < self._next_rows or not self._sky_has_changed(hypotheses)
        ):
            return []
        self._searched_s = window.time_s
        self._next_rows = min(math.ceil(self._rows * _GROWTH), self._rows + CAPACITY)
        if not hypotheses and not seeds:
            noise.scale[RATE] = window.filled["noise_scale"][:, RATE] = _FIRST_RATE_SCALE
        found = self._from_seeds(hypotheses, seeds or self.region.seeds())
        compact = self._rows >= YOUNG_EPOCHS and all(each.sigma_m < COMPACT_M for each in found)
        self.vague = not (self._by_angles or compact)
        # While the whole region is the bound, more places would only cost time.
        return found[:_VAGUE_PLACES] if self.vague else found

    def _sky_has_changed(self, hypotheses: list[Hypothesis]) -> bool:
        """A search learns nothing new until there is another satellite, or this one has moved."""
        rows = self._window.filled
        rows = rows[min(rows["time_s"].searchsorted(self._searched_s, "right"), len(rows) - 1) :]
        if not hypotheses or len(self._window.epoch) > 1 or rows["new_satellite"].any():
            return True
        moved_m = math.dist(rows[0]["position_m"], rows[-1]["position_m"])
        return moved_m > POINTING_RAD * math.hypot(*rows[0]["position_m"]) or self._next_rows == 0

    def afresh(self, hypotheses: list[Hypothesis]) -> list[Hypothesis]:
        """Return each place with the first model and no jumps, and look for others again."""
        if not self._by_angles:
            self.vague, self._next_rows = True, 0
        self._next_epochs = 0
        return [
            Hypothesis(self._window, h.place, h.normal, self._window.bank.first) for h in heads(hypotheses)
        ]

    def other_starts(self, best: Hypothesis, epochs: int, satellites: int) -> list[Hypothesis]:
        """Return the starts that angles have hidden, each time that the first pass has doubled in length."""
        window = self._window
        if not (self._by_angles and window.whole and epochs >= max(self._next_epochs, 3)) or satellites > 1:
            return []
        troubled = best.conflicts or best.history or best.model[CARRIERS]
        self._next_epochs = 2 * epochs
        return self._mirror(best) + (self._other_headings(best) if troubled else [])

    def _mirror(self, best: Hypothesis) -> list[Hypothesis]:
        """Under a high pass, the place across the ground track needs only a tilt of the mount."""
        rows, normal = self._window.filled, np.array(best.normal)
        row = rows[len(rows) // 2]
        across = np.cross(row["position_m"], row["velocity_mps"])
        shift = -2 * across * (normal @ across) / max(across @ across, 1.0)
        tilted_m = 3 * LOOSE_MOUNT_RAD[0] * (math.hypot(*row["position_m"]) - EARTH_RADIUS_M)
        if not 2 * best.sigma_m < best.distance_m(normal + shift) < tilted_m:
            return []
        twin = best.twin()
        twin.points["origin"][: len(rows)] += shift
        twin.replay()
        twin.settle(2 * ITERATIONS)
        return [twin]

    def _other_headings(self, best: Hypothesis) -> list[Hypothesis]:
        """No iteration leads back from a wrong heading, so each is tried from its own start."""
        window, found = self._window, []
        index, last = JUMPS.index(TURN_OF_MOUNT), len(window.filled) - 1
        for step in range(_HEADINGS):
            turn_rad = math.remainder(step * math.tau / _HEADINGS, math.tau)
            rows = window.epoch.copy()
            rows["measured"][:, AZIMUTH] += turn_rad
            for normal in (
                angle_solutions(rows, window.budget(window.bank.first), window.height_m)[:1] if step else ()
            ):
                each = Hypothesis(window, best.place, normal, window.bank.first)
                each.points[0]["jump"], each.points[0]["size"] = index, turn_rad
                each.points["mount_rad"][: len(window.filled), 2] = turn_rad
                each.log_prior = math.log(POSSIBLE / _HEADINGS)
                each.history = (Jumped(index, window.time_s, turn_rad, NO_SLOT, ""),)
                each.replay()
                each.settle(2 * ITERATIONS)
                # One that has come back to the likeliest's heading has found no turn.
                apart_rad = each.points["mount_rad"][last, 2] - best.points["mount_rad"][last, 2]
                if abs(math.remainder(apart_rad, math.tau)) > math.pi / _HEADINGS / 2:
                    found.append(each)
        return ranked(found)[:1]

    def _seeds_from_position(self) -> list[np.ndarray]:
        row = self._window.epoch[0]
        if not row["sigma"][POSITION] < COMPACT_M:
            return []
        normal = normal_of(row["measured"][POSITION:])
        return [normal] if pole_distance_m(normal) > POLAR_CAP_M else []

    def _seeds_from_angles(self) -> list[np.ndarray]:
        window = self._window
        seeds = angle_solutions(window.epoch, window.budget(window.bank.first), window.height_m)
        near_pole = [pole_distance_m(seed) < POLAR_CAP_M for seed in seeds]
        if not any(near_pole):
            return seeds
        if self.vague:
            self._use_azimuth, self._cap = False, polar_cap(seeds[0]) if all(near_pole) else None
            window.filled["measured"][:, AZIMUTH] = math.nan
        return []

    def _from_seeds(self, known: list[Hypothesis], seeds: list[np.ndarray]) -> list[Hypothesis]:
        """Return the places in the region to which the seeds and the known places lead."""
        window, region, found = self._window, self.region, []
        first = window.bank.first
        model = (known[0].model[CARRIERS], *first[1:]) if known else first
        for seed in [np.array(head.normal) for head in heads(known)] + seeds:
            each = Hypothesis(window, self._places, seed, model)
            self._places += 1
            if known:  # the likeliest lends its jumps
                for name in ("jump", "size"):
                    each.points[name][: len(window.filled)] = known[0].points[name][: len(window.filled)]
                each.history = known[0].history
            each.replay()
            each.settle(2 * ITERATIONS)
            found.append(each)
        return prune([h for h in found if h.distance_m(region.centre) < region.radius_m] or found, 1)
