"""Which satellites are in view each second, which of them serves, and which are heard."""

import math
from typing import NamedTuple

import numpy as np

from ntnfix.ntn_core.constants import EARTH_RADIUS_M
from ntnfix.ntn_core.errors import InputError
from ntnfix.sim_source.draws import Draws
from ntnfix.sim_source.settings import SimSettings
from ntnfix.sim_source.world.constellation import starting_states
from ntnfix.sim_source.world.true_orbits import IntegratedOrbits, Thrust, TrueOrbits, all_states

PCI_COUNT = 1008
PCIS_PER_SATELLITE = 16  # with a cell for each beam, in a pattern of 4 × 4
MASK_RAD = math.radians(10.0)
_FOOTPRINT_RAD = math.radians(20.0)
_SOON_IN_VIEW_RAD = math.radians(4.0)  # no satellite climbs from here to the mask within a stretch
_NOBODY = -1
_PLANNED_SECONDS = np.arange(1, 2400, 4)  # ahead, at which a switch may be planned; no low pass is longer
_REPLAN_S = 600  # while no switch is in sight, as under a high orbit

# One satellite above the mask at one whole second. `pass_id` is new each time that a satellite rises.
SIGHTING = np.dtype(
    [
        ("second", "i8"),
        ("satellite", "i8"),
        ("pass_id", "i8"),
        ("pci", "i8"),
        ("serving", "?"),
        ("lit", "?"),  # heard as a neighbour, whether or not it also serves
        ("leaving", "?"),  # it served one second ago
        ("handover_s", "f8"),  # the latest, which fell in the half second before its first sighting
        ("risen_s", "f8"),  # about when the pass began
        ("time_set_s", "f8"),  # since when its oscillator has run free
        ("switch_s", "f8"),  # when the network plans to hand over next; 0 if it announces no plan
        ("successor", "?"),  # it is to serve from then on
    ]
)


class _Plan(NamedTuple):
    """The next switch, which the network announces and then keeps to."""

    second: int
    successor: int


_NO_PLAN = _Plan(0, _NOBODY)


def _true_orbits(settings: SimSettings, draws: Draws) -> TrueOrbits:
    constellation, sizes = settings.constellation, settings.error_sizes
    if constellation.orbits is not None:
        from ntnfix.sim_source.world.sp3 import PreciseOrbits, is_sp3

        if is_sp3(constellation.orbits):
            if sizes.thrust_mps2:
                raise InputError("thrust_mps2 cannot be added to an SP3 file, whose orbits are as they were")
            share = float(draws.uniform("start of the day", 0))
            return PreciseOrbits(constellation.orbits, constellation.sp3_copies, share)
    return IntegratedOrbits(starting_states(constellation, draws), 0.0, Thrust(sizes, draws))


class VisibleSatellites:
    """Follows the constellation stretch after stretch."""

    def __init__(self, settings: SimSettings, draws: Draws) -> None:
        self._network = settings.network
        self._lit_share = settings.network.neighbour_share if settings.neighbours else 0.0
        self._draws = draws
        self._handover_seconds = {math.ceil(time_s): time_s for time_s in settings.network.handover_times_s}
        self._handover_s = 0.0
        self.orbits = _true_orbits(settings, draws)
        radii_m = np.linalg.norm(all_states(self.orbits, 0.0)[:, :3], axis=1)
        self.altitude_m = round(float(np.median(radii_m)) - EARTH_RADIUS_M)
        level_m = EARTH_RADIUS_M * math.cos(MASK_RAD)
        self.longest_range_m = math.sqrt(radii_m.max() ** 2 - level_m**2) - level_m * math.tan(MASK_RAD)
        block = PCIS_PER_SATELLITE if settings.network.cells == "per_beam" else 1
        self._free_pcis = (block * draws.generator("pci").permutation(PCI_COUNT // block)).tolist()
        self._unchanged_pci = None
        if settings.network.cells == "unchanged":
            self._unchanged_pci = (
                self._free_pcis[-1] if settings.network.pci is None else settings.network.pci
            )
            self._free_pcis.remove(self._unchanged_pci)
        self._most_near = len(self._free_pcis)
        self._passes: dict[int, tuple[int, int, int]] = {}  # by satellite: pass_id, PCI and when it rose
        self._plan = _NO_PLAN
        self._time_set_at_handover = settings.error_sizes.time_set_at_handover
        self._service_starts_s: dict[int, int] = {}  # by pass_id
        self._pass_count = 0
        self._serving = _NOBODY

    def next_sightings(
        self, seconds: np.ndarray, time_s: np.ndarray, terminal_ecef_m: np.ndarray, up: np.ndarray
    ) -> np.ndarray:
        """Return SIGHTING rows, by second and then highest first. The arguments hold one row a second."""
        self.orbits = self.orbits.advanced(float(time_s[0]))
        first_rad = _elevation_rad(all_states(self.orbits, time_s[0]), terminal_ecef_m[0], up[0])
        near = self._near_satellites(int(seconds[0]), first_rad)
        states = self.orbits.states_at(
            np.tile(np.array(near, int), len(seconds)), np.repeat(time_s, len(near))
        )
        elevation_rad = _elevation_rad(
            states.reshape(len(seconds), len(near), 6), terminal_ecef_m[:, None], up[:, None]
        )

        serving, handovers_s, switches_s, successors = [self._serving], [], [], []
        for step, (second, row_rad) in enumerate(zip(seconds.tolist(), elevation_rad.tolist(), strict=True)):
            serving.append(self._choose_serving(second, dict(zip(near, row_rad, strict=True))))
            if serving[-1] != serving[-2] and second > 0:
                self._handover_s = self._handover_instant_s(second)
            due = second % _REPLAN_S == 0 if self._plan is _NO_PLAN else second >= self._plan.second
            if self._network.announce_switch and (serving[-1] != serving[-2] or due):
                self._plan = self._next_switch(second, terminal_ecef_m[step], up[step])
            handovers_s.append(self._handover_s)
            switches_s.append(0.0 if self._plan is _NO_PLAN else self._handover_instant_s(self._plan.second))
            successors.append(self._plan.successor)

        when, which = np.nonzero(elevation_rad > MASK_RAD)
        order = np.lexsort((-elevation_rad[when, which], when))
        when, which = when[order], which[order]
        rows = np.zeros(len(when), SIGHTING)
        rows["second"], rows["satellite"] = seconds[when], np.array(near, int)[which]
        passes = np.array([self._passes[n] for n in near]).reshape(-1, 3)
        rows["pass_id"], rows["pci"], rows["risen_s"] = passes[which].T
        rows["serving"] = rows["satellite"] == np.array(serving[1:])[when]
        rows["leaving"] = ~rows["serving"] & (rows["satellite"] == np.array(serving[:-1])[when])
        rows["handover_s"] = np.array(handovers_s)[when]
        high = elevation_rad[when, which] > math.radians(self._network.neighbour_elevation_deg)
        rows["lit"] = high & (self._draws.uniform("lit", rows["pass_id"]) < self._lit_share)
        rows["switch_s"] = np.array(switches_s)[when]
        rows["successor"] = rows["satellite"] == np.array(successors)[when]
        rows["time_set_s"] = rows["risen_s"]
        if self._time_set_at_handover:
            self._set_times_at_handover(rows)
        if self._unchanged_pci is not None:
            rows["pci"][rows["serving"] | (rows["leaving"] & ~rows["lit"])] = self._unchanged_pci
        return rows

    def _set_times_at_handover(self, rows: np.ndarray) -> None:
        starts_s = {key: at_s for key, at_s in self._service_starts_s.items() if key in rows["pass_id"]}
        for pass_id, second in rows[rows["serving"]][["pass_id", "second"]].tolist():
            starts_s.setdefault(pass_id, second)
        for pass_id, at_s in starts_s.items():
            rows["time_set_s"][(rows["pass_id"] == pass_id) & (rows["second"] >= at_s)] = at_s
        self._service_starts_s = starts_s

    def _near_satellites(self, second: int, elevation_rad: np.ndarray) -> list[int]:
        """Return those that may be seen in this stretch, each with a PCI that none of the others has."""
        highest = np.argsort(-elevation_rad)[: self._most_near]
        near = highest[elevation_rad[highest] > _SOON_IN_VIEW_RAD].tolist()
        for satellite in sorted(self._passes.keys() - set(near)):
            self._free_pcis.append(self._passes.pop(satellite)[1])
        for satellite in near:
            if satellite not in self._passes:
                self._passes[satellite] = (self._pass_count, self._free_pcis.pop(0), second)
                self._pass_count += 1
        return near

    def _handover_instant_s(self, second: int) -> float:
        drawn_s = second - 0.5 * float(self._draws.uniform("handover", second))
        return max(self._handover_seconds.get(second, drawn_s), second - 0.5)

    @property
    def _lowest_serving_rad(self) -> float:
        return (
            _FOOTPRINT_RAD if self._handover_seconds else math.radians(self._network.handover_elevation_deg)
        )

    def _choose_serving(self, second: int, elevation_rad: dict[int, float]) -> int:
        if self._plan is not _NO_PLAN:
            planned = self._serving if second < self._plan.second else self._plan.successor
            if elevation_rad.get(planned, 0.0) > MASK_RAD:
                self._serving = planned
                return planned
        if second in self._handover_seconds:
            elevation_rad.pop(self._serving, None)
        if elevation_rad.get(self._serving, 0.0) < self._lowest_serving_rad:
            highest = max(elevation_rad, key=elevation_rad.__getitem__, default=_NOBODY)
            self._serving = highest if elevation_rad.get(highest, 0.0) > MASK_RAD else _NOBODY
        return self._serving

    def _next_switch(self, second: int, terminal_ecef_m: np.ndarray, up: np.ndarray) -> _Plan:
        """Plan by the rule of `_choose_serving`, for a terminal that stays where it is."""
        if self._serving == _NOBODY:
            return _NO_PLAN
        ahead = second + _PLANNED_SECONDS
        own = self.orbits.states_at(np.full(len(ahead), self._serving), ahead.astype(float))
        low = ahead[_elevation_rad(own, terminal_ecef_m, up) < self._lowest_serving_rad].tolist()
        for due in sorted([*low, *(due for due in self._handover_seconds if due > second)]):
            elevation_rad = _elevation_rad(all_states(self.orbits, float(due)), terminal_ecef_m, up)
            if due in self._handover_seconds:
                elevation_rad[self._serving] = -np.inf
            if (highest := int(elevation_rad.argmax())) != self._serving:
                return _Plan(due, highest)
        return _NO_PLAN


def _elevation_rad(states: np.ndarray, terminal_ecef_m: np.ndarray, up: np.ndarray) -> np.ndarray:
    sight_m = states[..., :3] - terminal_ecef_m
    return np.arcsin(np.minimum(np.vecdot(sight_m, up) / np.linalg.norm(sight_m, axis=-1), 1.0))
