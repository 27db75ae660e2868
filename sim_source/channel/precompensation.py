"""The Doppler that a satellite takes out of its carrier for the centre of a beam. The code keeps its own."""

import math

import numpy as np

from ntnfix.sim_source.draws import Draws
from ntnfix.sim_source.gnb.beams import FixedBeams, MovingBeams
from ntnfix.sim_source.settings import NetworkSettings
from ntnfix.sim_source.world.trajectory import Terminal


class Precompensation:
    def __init__(
        self, network: NetworkSettings, terminal: Terminal, beams: MovingBeams | FixedBeams, draws: Draws
    ) -> None:
        self._kind, self._beams = network.precompensation, beams
        bearing_rad, distance_m = 2 * math.pi * float(draws.uniform("cell centre", 0)), network.cell_centre_m
        self._centre_ecef_m = terminal.beside_start_ecef_m(
            distance_m * math.sin(bearing_rad), distance_m * math.cos(bearing_rad)
        )

    def rate_mps(self, states: np.ndarray, beam: np.ndarray) -> np.ndarray:
        """Return what is added to the range rate that the carrier shows: minus that of the beam's centre."""
        position_m, velocity_mps = states[..., :3], states[..., 3:]
        if self._kind == "none":
            return np.zeros(position_m.shape[:-1])
        if self._kind == "fixed" or isinstance(self._beams, FixedBeams):
            sight_m = self._centre_ecef_m - position_m
            return np.vecdot(sight_m, velocity_mps) / np.linalg.norm(sight_m, axis=-1)
        # A moving beam keeps its direction from the satellite, whose velocity has no part along v.
        climb_mps = np.vecdot(position_m, velocity_mps) / np.linalg.norm(position_m, axis=-1)
        forward_mps = np.sqrt(np.vecdot(velocity_mps, velocity_mps) - climb_mps**2)
        uv = self._beams.centres_uv[beam]
        return uv[..., 0] * forward_mps - np.sqrt(1 - np.vecdot(uv, uv)) * climb_mps
