"""The serving cell as the link sees it. Its answers change only when a batch has been processed."""

from typing import NamedTuple

from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.nr.rrc.sib19 import NtnConfig
from ntnfix.rx.control.cells.cell import Cell
from ntnfix.rx.control.cells.system_information import SystemInformation, cell_timing
from ntnfix.rx.decoding.cell_timing import CellTiming
from ntnfix.rx.decoding.reader import SiReader
from ntnfix.rx.tracking.loops import DLL, rate_at, value_at


class DownlinkTiming(NamedTuple):
    """The serving cell as the tracking loops have it at `time_s`."""

    pci: int
    ssb_index: int
    time_s: float
    pseudorange_m: float
    rate_mps: float  # of the code, so with the feeder link's
    acceleration_mps2: float
    u: float
    v: float
    burst_half: int = 0  # a half frame that holds one of its bursts
    period_halves: int = 1

    def pseudorange_at_m(self, time_s: float) -> float:
        since_s = time_s - self.time_s
        return self.pseudorange_m + (self.rate_mps + self.acceleration_mps2 * since_s / 2) * since_s

    def rate_at_mps(self, time_s: float) -> float:
        return self.rate_mps + self.acceleration_mps2 * (time_s - self.time_s)

    def sent_s(self, time_s: float) -> float:
        """Return the network time of the frame that arrives at `time_s`."""
        return time_s - self.pseudorange_at_m(time_s) / SPEED_OF_LIGHT_MPS

    def arrival_s(self, network_s: float) -> float:
        time_s = self.time_s
        for _ in range(3):  # each step shrinks the error by the delay's slope, below 1e-4
            time_s = network_s + self.pseudorange_at_m(time_s) / SPEED_OF_LIGHT_MPS
        return time_s


class PublishedCell:
    """One framed cell on one time base. After a handover or a step of the clock, another takes its place."""

    def __init__(self, cell: Cell, clock_epoch: int, system_information: SystemInformation) -> None:
        self._cell, self._clock_epoch, self._system_information = cell, clock_epoch, system_information
        self.pci = cell.pci

    def stands_for(self, cell: Cell, clock_epoch: int) -> bool:
        return cell is self._cell and clock_epoch == self._clock_epoch

    @property
    def settled(self) -> bool:
        return self._cell.settled

    @property
    def reader(self) -> SiReader | None:
        return self._system_information.reader(self._cell)

    @property
    def ntn_config(self) -> NtnConfig | None:
        ephemeris = self._system_information.ephemeris(self.pci)
        return None if ephemeris is None else ephemeris.config

    def levels(self) -> tuple[float, float] | None:
        """Return a sample's noise power, and the SNR per resource element, if the last batch had a block."""
        channel = self._cell.channel
        noise_powers = channel.noise_readings().noise_powers
        return (float(noise_powers[-1]), channel.snr) if len(noise_powers) else None

    def sent_s(self, time_s: float) -> float:
        return self._cell.sent_s(time_s)

    def arrival_s(self, network_s: float) -> float:
        return self._cell.arrival_s(network_s)

    def frames(self, time_s: float) -> CellTiming:
        return cell_timing(self._cell, time_s)

    def downlink(self, time_s: float) -> DownlinkTiming:
        cell, channel = self._cell, self._cell.channel
        loop = channel.loops[DLL]
        motion = value_at(loop, time_s), rate_at(loop, time_s), loop.acceleration
        u, v = map(float, channel.direction(time_s))
        bursts = cell.period.anchor_half, cell.period.halves or 1
        return DownlinkTiming(cell.pci, channel.ssb_index, time_s, *motion, u, v, *bursts)
