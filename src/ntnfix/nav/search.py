"""Every position that fits, for when one start cannot be trusted to find the only one.

Range and Doppler from one pass fit a mirror position across the ground track too. Within a footprint
that holds a pole, even one azimuth and elevation fit two.
"""

import math
from typing import NamedTuple

import numpy as np

from ntnfix.nav.hypothesis import Hypothesis
from ntnfix.nav.site import normal_at
from ntnfix.nav.start import fit_angles, sub_satellite_normal
from ntnfix.nav.state import Struct
from ntnfix.ntn_core.constants import EARTH_RADIUS_M

POLAR_CAP_M = 200e3  # nearer to a pole than this, azimuth turns too fast with position to start from
_SEEDS = 6
_SEED_SHARE = 0.35  # of the region's radius
_ITERATIONS = 12
_FITS_COST = 50.0
_SAME_PLACE_M, _SAME_PLACE_SIGMAS = 2e3, 0.5


class Region(NamedTuple):
    """A cap of the Earth that must hold the terminal."""

    centre: np.ndarray
    radius_m: float

    def seeds(self) -> list[np.ndarray]:
        reach_m = _SEED_SHARE * self.radius_m
        bearings = [math.tau * index / _SEEDS for index in range(_SEEDS)]
        return [
            np.array(normal_at(self.centre, reach_m * math.sin(b), reach_m * math.cos(b))) for b in bearings
        ]


def footprint(row: Struct) -> Region:
    """Return the region from which the satellite is above the horizon."""
    horizon_rad = math.acos(EARTH_RADIUS_M / np.linalg.norm(row["position_m"]))
    return Region(sub_satellite_normal(row), horizon_rad * EARTH_RADIUS_M)


def pole_distance_m(normal: np.ndarray) -> float:
    return EARTH_RADIUS_M * math.hypot(normal[0], normal[1])


def polar_cap(normal: np.ndarray) -> Region:
    return Region(np.array([0.0, 0.0, math.copysign(1.0, normal[2])]), 2 * POLAR_CAP_M)


def angle_solutions(rows: np.ndarray, budget: Struct, height_m: float) -> list[np.ndarray]:
    """Return the normals of the positions that fit one epoch's angles, or else of the best fit."""
    region = footprint(rows[0])
    starts = [region.centre]
    if pole_distance_m(region.centre) < region.radius_m:
        starts += region.seeds() + polar_cap(region.centre).seeds()
    fits = sorted((fit_angles(rows, budget, start, height_m) for start in starts), key=lambda fit: fit[1])
    return [normal for normal, cost in fits if cost < fits[0][1] + _FITS_COST]


def search(known: list[Hypothesis], seeds: list[np.ndarray], region: Region) -> list[Hypothesis]:
    """Return the distinct positions in the region that are reached from the seeds, the likeliest first.

    The hypotheses already `known` take part, and the first of them lends its incidents to the new ones.
    """
    found, leader = list(known), known[0]
    count, branch = leader.window.count, max(hypothesis.branch for hypothesis in known)
    for seed in seeds:
        twin = leader.copy()
        twin.branch = branch = branch + 1
        twin.notes["origin"][:count] = seed
        twin.replay()
        found.append(twin)
    for hypothesis in found:
        hypothesis.settle(_ITERATIONS)
    inside = [h for h in found if h.distance_m(region.centre) < 1.1 * region.radius_m]
    return merge_branches(sorted(inside or found, key=lambda h: -h.log_weight))


def merge_branches(ranked: list[Hypothesis]) -> list[Hypothesis]:
    """Drop each branch that has come to the same place as a likelier one."""
    heads: list[Hypothesis] = []
    seen = set()
    for hypothesis in ranked:
        if hypothesis.branch in seen:
            continue
        seen.add(hypothesis.branch)
        normal = hypothesis.normal
        if all(
            head.distance_m(normal) > max(_SAME_PLACE_M, _SAME_PLACE_SIGMAS * head.sigma_m) for head in heads
        ):
            heads.append(hypothesis)
    kept = {head.branch for head in heads}
    return [hypothesis for hypothesis in ranked if hypothesis.branch in kept]
