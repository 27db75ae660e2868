"""The errors of the paper's Table 3, drawn afresh each second (`paper`) or lasting as in hardware (`field`).

The methods take the LINK rows of `scenario`.
"""

import math

import numpy as np

from ntnfix.sim_source.draws import Draws
from ntnfix.sim_source.settings import SimSettings

_TROPOSPHERE_ELEVATION_RAD = math.radians(5.0)
_TROPOSPHERE_TIME_S = 3600.0  # a design choice: weather changes over hours
_MULTIPATH_ELEVATION_RAD = math.radians(40.0)


class Errors:
    def __init__(self, settings: SimSettings, draws: Draws) -> None:
        self._budget = settings.error_budget
        self._afresh = settings.errors == "paper"
        self._draws = draws
        self._mount_sigma_rad = math.radians(self._budget.mount_deg) * settings.aoa_scale
        # A rotation vector on the array's axes, which turns a true direction into the one that it sees.
        self.mount_rotation_rad = self._mount_sigma_rad * draws.normal("mount", range(3)) * (not self._afresh)
        sigma_s = settings.access.timing_error_s * settings.impairments
        self.transmitter_delay_s = sigma_s * float(draws.normal("transmitter delay", 0))

    def satellite_clock_m(self, links: np.ndarray) -> np.ndarray:
        normal = self._draws.normal("satellite clock", links["pass_id"], links["second"] * self._afresh)
        return self._budget.satellite_clock_m * normal

    def ephemeris_error(self, links: np.ndarray) -> np.ndarray:
        """Return the broadcast state minus the true one, before quantisation. SIGHTING rows will do."""
        labels = links["pass_id"][:, None], links["second"][:, None] * self._afresh, range(6)
        sigmas = np.repeat((self._budget.ephemeris_m, self._budget.ephemeris_mps), 3)
        return sigmas * self._draws.normal("ephemeris", *labels)

    def troposphere_m(self, links: np.ndarray) -> np.ndarray:
        slant = slant_factor(links["elevation_rad"]) / slant_factor(_TROPOSPHERE_ELEVATION_RAD)
        # In the field, every satellite is seen through the same air.
        label = links["pass_id"] * self._afresh
        return (
            self._budget.troposphere_m * slant * self._vary("troposphere", label, links, _TROPOSPHERE_TIME_S)
        )

    def multipath_m(self, links: np.ndarray) -> np.ndarray:
        sigma_m = (
            self._budget.multipath_m * math.sin(_MULTIPATH_ELEVATION_RAD) / np.sin(links["elevation_rad"])
        )
        return sigma_m * self._vary("multipath", links["pass_id"], links, self._budget.multipath_time_s)

    def path_rate_mps(self, links: np.ndarray) -> np.ndarray:
        normal = self._vary("path rate", links["pass_id"], links, self._budget.multipath_time_s)
        return self._budget.path_rate_mps * normal

    def chain_bias_m(self, pass_id: np.ndarray, beam: np.ndarray) -> np.ndarray:
        return self._budget.chain_bias_m * (2 * self._draws.uniform("chain bias", pass_id, beam) - 1)

    def uplink_chain_bias_m(self, pass_id: np.ndarray, beam: np.ndarray) -> np.ndarray:
        return self._budget.chain_bias_m * (2 * self._draws.uniform("uplink chain bias", pass_id, beam) - 1)

    def seen_angles_rad(self, links: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the azimuth and elevation of arrival in the array's own frame."""
        if self._afresh:
            normal = self._draws.normal("pointing", links["pass_id"], links["second"], ((0,), (1,)))
            azimuth_rad, elevation_rad = self._mount_sigma_rad * normal
            return links["antenna_azimuth_rad"] + azimuth_rad, links["antenna_elevation_rad"] + elevation_rad
        direction = unit_vectors(links["antenna_azimuth_rad"], links["antenna_elevation_rad"])
        angle_rad = float(np.linalg.norm(self.mount_rotation_rad))
        axis = self.mount_rotation_rad / (angle_rad or 1.0)
        across = np.cross(axis, direction)
        bend = (1 - math.cos(angle_rad)) * np.cross(axis, across)
        return angles_rad(direction + math.sin(angle_rad) * across + bend)

    def _vary(self, purpose: str, label: np.ndarray, links: np.ndarray, correlation_s: float) -> np.ndarray:
        if self._afresh:
            return self._draws.normal(purpose, label, links["second"])
        return self._draws.wander(purpose, label, links["time_s"], correlation_s)


def unit_vectors(azimuth_rad: np.ndarray, elevation_rad: np.ndarray) -> np.ndarray:
    """Return east, north and up along a new last axis."""
    level = np.cos(elevation_rad)
    return np.stack(
        (level * np.sin(azimuth_rad), level * np.cos(azimuth_rad), np.sin(elevation_rad)), axis=-1
    )


def angles_rad(direction_enu: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Invert `unit_vectors`."""
    east, north, up = direction_enu.T
    return np.arctan2(east, north) % (2 * np.pi), np.arctan2(up, np.hypot(east, north))


def slant_factor(elevation_rad: np.ndarray | float) -> np.ndarray:
    """Return the troposphere's mapping function (RTCA DO-229)."""
    return 1.001 / np.sqrt(0.002001 + np.sin(elevation_rad) ** 2)
