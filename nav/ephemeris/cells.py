"""Which satellite each cell is on. A satellite is its orbit: it may carry many cells, and a cell may move."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from ntnfix.nav.ephemeris.identity import Continuity
from ntnfix.nav.ephemeris.reports import OrbitReport
from ntnfix.nav.ephemeris.voter import EphemerisVoter
from ntnfix.ntn_core.messages.records import Label

MAX_SATELLITES = 64  # bounds the memory: three times what the paper's constellation shows in ten minutes
MAX_CELLS = 1008  # every PCI (TS 38.211, 7.4.2.1)
# Past its validity an orbit is no longer fit for ranging, but points the beam for the rest of a low pass.
POINTING_GRACE_S = 600.0


@dataclass(slots=True, eq=False)
class KnownSatellite:
    number: int
    voter: EphemerisVoter
    pci: Label | None = None  # the cell under which it was last named or measured
    continuity: Continuity | None = None


@dataclass(slots=True, eq=False)
class KnownCell:
    satellite: KnownSatellite | None = None
    inferred: bool = False  # from the direction and rate; the cell has not yet said so itself
    skew_s: float = 0.0  # see `frame_clock`
    measured_s: float = -math.inf  # receiver time, like `left_s`
    unknown_since_s: float = math.inf  # since when it has been measured with no satellite
    # What its SIB19 announces.
    service_end_s: float | None = None  # t-Service, in UTC
    successor: KnownSatellite | None = None
    area: tuple[float, float, float | None] | None = None  # its centre in degrees, and its radius
    # The satellite that the measurements last showed it to have left, and when.
    former: KnownSatellite | None = None
    left_s: float = -math.inf


class CellMap:
    def __init__(self) -> None:
        self.satellites: list[KnownSatellite] = []
        self._cells: dict[Label, KnownCell] = {}  # the one used last comes last
        self._count = 0

    def __getitem__(self, pci: Label) -> KnownCell:
        cell = self._cells[pci] = self._cells.pop(pci) if pci in self._cells else KnownCell()
        if len(self._cells) > MAX_CELLS:
            del self._cells[next(iter(self._cells))]
        return cell

    def assign(self, pci: Label, satellite: KnownSatellite) -> None:
        cell = self[pci]
        if cell.satellite is not satellite:
            cell.satellite, cell.service_end_s, cell.successor = satellite, None, None
            cell.inferred, cell.unknown_since_s = False, math.inf
        satellite.pci = pci

    def weigh(
        self, readings: list[OrbitReport], likely: KnownSatellite | None, now_s: float
    ) -> KnownSatellite:
        """Give a report to the satellite that it describes, which may be a new one, and return that one."""
        found = (
            likely if likely is not None and likely.voter.held.is_near(readings[0]) else self.find(readings)
        )
        if found is None:
            return self.add(readings[0])
        found.voter.weigh(readings, now_s)
        return found

    def find(self, readings: list[OrbitReport]) -> KnownSatellite | None:
        return next(
            (one for one in self.satellites if any(map(one.voter.held.is_renewed_by, readings))), None
        )

    def add(self, report: OrbitReport) -> KnownSatellite:
        self._count += 1
        self.satellites.append(KnownSatellite(self._count, EphemerisVoter(report)))
        return self.satellites[-1]

    def named(self) -> Iterator[tuple[Label, KnownSatellite]]:
        """Yield each satellite that still carries the cell under which it was last named."""
        for satellite in self.satellites:
            cell = None if satellite.pci is None else self._cells.get(satellite.pci)
            if satellite.pci is not None and cell is not None and cell.satellite is satellite:
                yield satellite.pci, satellite

    def forget(self, now_s: float, serving: KnownSatellite | None) -> None:
        def is_kept(satellite: KnownSatellite) -> bool:
            # What was heard once and never measured may be a phantom, born of a damaged message.
            voter = satellite.voter
            real = voter.used or voter.held.support > 1 or satellite is serving
            return voter.held.overdue_s(now_s) <= (POINTING_GRACE_S if real else 0.0)

        kept = list(filter(is_kept, self.satellites))
        if len(kept) > MAX_SATELLITES:
            kept.sort(key=lambda one: (one is not serving, one.voter.held.overdue_s(now_s)))
            del kept[MAX_SATELLITES:]
        if len(kept) < len(self.satellites):
            for cell in self._cells.values():
                cell.satellite = cell.satellite if cell.satellite in kept else None
                cell.successor = cell.successor if cell.successor in kept else None
            self.satellites = kept
