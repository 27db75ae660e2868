"""The scheduled faults that change a link's range or direction for whole seconds."""

import numpy as np

from ntnfix.sim_source.channel.faults import Blockage, FaultySatellite, Lasting, Outliers, Reflection, Turned
from ntnfix.sim_source.draws import Draws
from ntnfix.sim_source.settings import SimSettings

_STEEPEST_COS = 0.02  # keeps an outlier's azimuth finite at the zenith


class LinkFaults:
    """Applies them to the LINK rows of `scenario`, which must come in time order."""

    def __init__(self, settings: SimSettings, draws: Draws) -> None:
        self._settings = settings
        self._draws = draws
        self._faulty_passes: dict[FaultySatellite, int] = {}

    def apply(self, links: np.ndarray) -> None:
        for number, fault in enumerate(self._settings.faults):
            match fault:
                case Blockage():
                    links["blocked"] |= _during(fault, links)
                case Outliers():
                    self._scatter(fault, number, links)
                case Reflection():
                    hit = _during(fault, links) & links["serving"]
                    links["fault_m"] += hit * fault.range_m
                    links["snr_db"] -= hit * fault.loss_db
                    links["seen_azimuth_rad"] += hit * np.radians(fault.azimuth_deg)
                    links["seen_elevation_rad"] += hit * np.radians(fault.elevation_deg)
                case FaultySatellite():
                    hit = _during(fault, links) & (links["pass_id"] == self._faulty_pass(fault, links))
                    drifted_m = fault.rate_mps * (links["time_s"] - fault.start_s)
                    links["fault_m"] += hit * (fault.range_m + drifted_m)
                    links["fault_mps"] += hit * fault.rate_mps
                case Turned():
                    done = np.clip((links["time_s"] - fault.start_s) / fault.duration_s, 0, 1)
                    links["seen_azimuth_rad"] -= done * np.radians(fault.heading_deg)

    def _scatter(self, fault: Outliers, number: int, links: np.ndarray) -> None:
        labels = number, links["pass_id"], links["second"], np.arange(6)[:, None]
        range_lot, range_size, sign, angle_lot, angle_size, turn = self._draws.uniform("outliers", *labels)
        share = fault.share * _during(fault, links)
        links["fault_m"] += (range_lot < share) * fault.range_m * (0.5 + range_size) * np.sign(sign - 0.5)
        angle_rad = (angle_lot < share) * np.radians(fault.angle_deg) * (0.5 + angle_size)
        level = np.maximum(np.cos(links["elevation_rad"]), _STEEPEST_COS)
        links["seen_azimuth_rad"] += angle_rad * np.sin(2 * np.pi * turn) / level
        links["seen_elevation_rad"] += angle_rad * np.cos(2 * np.pi * turn)

    def _faulty_pass(self, fault: FaultySatellite, links: np.ndarray) -> int:
        if fault not in self._faulty_passes:
            fitting = links[_during(fault, links) & (links["serving"] == (fault.which == "serving"))]
            if len(fitting) == 0:
                return -1
            self._faulty_passes[fault] = int(fitting["pass_id"][0])
        return self._faulty_passes[fault]


def _during(fault: Lasting, links: np.ndarray) -> np.ndarray:
    return (fault.start_s <= links["second"]) & (links["second"] < fault.end_s)
