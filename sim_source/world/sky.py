"""Which satellites are in view each second, which of them serves, and which are heard."""

import math

import numpy as np

from ntnfix.ntn_core.geometry.orbits import propagate
from ntnfix.ntn_core.kernels.jit import kernel
from ntnfix.sim_source.draws import Draws
from ntnfix.sim_source.settings import SimSettings
from ntnfix.sim_source.world.constellation import starting_states

PCI_COUNT = 1008
MASK_RAD = math.radians(10.0)
_FOOTPRINT_RAD = math.radians(20.0)
_SOON_IN_VIEW_RAD = math.radians(4.0)  # no satellite climbs from here to the mask within a stretch
_NOBODY = -1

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
    ]
)


@kernel()
def propagate_each(states: np.ndarray, elapsed_s: np.ndarray) -> np.ndarray:
    later = np.empty_like(states)
    for row in range(len(states)):
        state = propagate(states[row], elapsed_s[row])
        for axis in range(6):
            later[row, axis] = state[axis]
    return later


class Sky:
    """Follows the constellation stretch after stretch."""

    def __init__(self, settings: SimSettings, draws: Draws) -> None:
        self._network = settings.network
        self._lit_share = settings.network.neighbour_share if settings.neighbours else 0.0
        self._draws = draws
        self._handover_seconds = {math.ceil(time_s): time_s for time_s in settings.network.handover_times_s}
        self._handover_s = 0.0
        self.states = starting_states(settings.constellation, draws)  # at `time_s`, in true time
        self.time_s = 0.0
        self._free_pcis = draws.generator("pci").permutation(PCI_COUNT).tolist()
        self._passes: dict[int, tuple[int, int]] = {}  # by satellite: pass_id and PCI
        self._pass_count = 0
        self._serving = _NOBODY

    def next_sightings(
        self, seconds: np.ndarray, time_s: np.ndarray, terminal_ecef_m: np.ndarray, up: np.ndarray
    ) -> np.ndarray:
        """Return SIGHTING rows, by second and then highest first. The arguments hold one row a second."""
        self.states = propagate_each(self.states, np.full(len(self.states), time_s[0] - self.time_s))
        self.time_s = float(time_s[0])
        near = self._near_satellites(_elevation_rad(self.states, terminal_ecef_m[0], up[0]))
        elapsed_s = np.repeat(time_s - self.time_s, len(near))
        states = propagate_each(np.tile(self.states[near], (len(seconds), 1)), elapsed_s)
        elevation_rad = _elevation_rad(
            states.reshape(len(seconds), len(near), 6), terminal_ecef_m[:, None], up[:, None]
        )

        serving, handovers_s = [self._serving], []
        for second, row_rad in zip(seconds.tolist(), elevation_rad.tolist(), strict=True):
            serving.append(self._choose_serving(second, dict(zip(near, row_rad, strict=True))))
            if serving[-1] != serving[-2] and second > 0:
                drawn_s = second - 0.5 * float(self._draws.uniform("handover", second))
                self._handover_s = max(self._handover_seconds.get(second, drawn_s), second - 0.5)
            handovers_s.append(self._handover_s)

        when, which = np.nonzero(elevation_rad > MASK_RAD)
        order = np.lexsort((-elevation_rad[when, which], when))
        when, which = when[order], which[order]
        rows = np.zeros(len(when), SIGHTING)
        rows["second"], rows["satellite"] = seconds[when], np.array(near, int)[which]
        rows["pass_id"], rows["pci"] = np.array([self._passes[n] for n in near]).reshape(-1, 2)[which].T
        rows["serving"] = rows["satellite"] == np.array(serving[1:])[when]
        rows["leaving"] = ~rows["serving"] & (rows["satellite"] == np.array(serving[:-1])[when])
        rows["handover_s"] = np.array(handovers_s)[when]
        high = elevation_rad[when, which] > math.radians(self._network.neighbour_elevation_deg)
        rows["lit"] = high & (self._draws.uniform("lit", rows["pass_id"]) < self._lit_share)
        return rows

    def _near_satellites(self, elevation_rad: np.ndarray) -> list[int]:
        """Return those that may be seen in this stretch, each with a PCI that none of the others has."""
        highest = np.argsort(-elevation_rad)[:PCI_COUNT]
        near = highest[elevation_rad[highest] > _SOON_IN_VIEW_RAD].tolist()
        for satellite in sorted(self._passes.keys() - set(near)):
            self._free_pcis.append(self._passes.pop(satellite)[1])
        for satellite in near:
            if satellite not in self._passes:
                self._passes[satellite] = (self._pass_count, self._free_pcis.pop(0))
                self._pass_count += 1
        return near

    def _choose_serving(self, second: int, elevation_rad: dict[int, float]) -> int:
        by_elevation = not self._handover_seconds
        lowest_rad = math.radians(self._network.handover_elevation_deg) if by_elevation else _FOOTPRINT_RAD
        if second in self._handover_seconds:
            elevation_rad.pop(self._serving, None)
        if elevation_rad.get(self._serving, 0.0) < lowest_rad:
            highest = max(elevation_rad, key=elevation_rad.__getitem__, default=_NOBODY)
            self._serving = highest if elevation_rad.get(highest, 0.0) > MASK_RAD else _NOBODY
        return self._serving


def _elevation_rad(states: np.ndarray, terminal_ecef_m: np.ndarray, up: np.ndarray) -> np.ndarray:
    sight_m = states[..., :3] - terminal_ecef_m
    return np.arcsin(np.minimum(np.vecdot(sight_m, up) / np.linalg.norm(sight_m, axis=-1), 1.0))
