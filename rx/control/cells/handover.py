"""The handover policy: which satellite should serve, and which others are worth looking for and keeping.

The network is expected to hand over when its satellite sinks through `serving_elevation_deg`. The receiver
follows it when the serving cell falls silent, and leaves by itself a satellite that goes on sending.
"""

import math

from ntnfix.rx.control.cells.cell import Cell
from ntnfix.rx.control.cells.cell_table import CellTable
from ntnfix.rx.settings import RxSettings
from ntnfix.rx.tracking.beam_choice import BeamState
from ntnfix.rx.tracking.lock import LOST_AFTER_S

# The handover may come this far either side of its nominal elevation: four sigmas of the paper's mount error.
_BAND_DEG = 1.2
# The rest are design choices.
_HYSTERESIS_DEG = 2.0  # by which another satellite must be higher, so that mount error cannot swap the two
_NEIGHBOUR_HYSTERESIS_DEG = 1.0  # below `neighbour_elevation_deg`, before a neighbour is dropped
SERVING_COAST_S = 35.0  # a silent serving cell is predicted for this long, which bridges a blockage of 30 s
OTHER_COAST_S = 2.0  # any other is found again more cheaply than it is predicted
_MAX_CELLS = 9  # the serving one and eight neighbours, which bounds the cost of tracking


class HandoverPolicy:
    """`steered` says that the receiver measures its cells' directions. Otherwise it has only forecasts."""

    def __init__(self, table: CellTable, settings: RxSettings, steered: bool) -> None:
        self._table, self._settings, self._steered = table, settings, steered
        self._by_elevation = True  # the last handover came where it was expected

    @property
    def is_due(self) -> bool:
        """Whether the serving satellite is so low that the network may hand over at any moment."""
        return self._margin_deg() < _BAND_DEG

    @property
    def is_overdue(self) -> bool:
        """Whether the network should have handed over by now."""
        return self._margin_deg() < -_BAND_DEG

    @property
    def is_likely(self) -> bool:
        """Whether a handover may come now, and a successor can be predicted."""
        if not self._by_elevation:
            return bool(self._table.forecasts)
        return self.is_due and bool(self._untracked(self._serving_deg() - _BAND_DEG))

    @property
    def seeks_others(self) -> bool:
        """Whether other satellites are acquired while the serving one is still heard."""
        return self._settings.neighbours or self.is_overdue

    def successors(self) -> list[int]:
        """Return the predicted satellites that might take over, likeliest first."""
        return self._untracked(self._settings.min_elevation_deg)

    def others_to_seek(self) -> list[int]:
        """Return the predicted satellites to acquire while `seeks_others` holds, highest first."""
        lowest_deg = self._serving_deg() + _HYSTERESIS_DEG
        if self._settings.neighbours:
            lowest_deg = min(lowest_deg, self._settings.neighbour_elevation_deg)
        return self._untracked(lowest_deg)

    def admits(self, pci: int) -> bool:
        """Say whether a predicted satellite that is not tracked would be of use now."""
        table = self._table
        if pci not in table.forecasts or len(table.cells) >= _MAX_CELLS:
            return False
        return table.searching or self.seeks_others

    def choose_serving(self) -> Cell | None:
        """Return the cell that should take over now, if any. The caller must then make it the serving one."""
        serving = self._table.serving
        others = [cell for cell in self._table.cells.values() if cell is not serving and cell.lock.heard]
        best = max(others, key=self._elevation_deg, default=None)
        if best is None or serving is None:
            return best
        margin_deg = self._margin_deg()
        if serving.lock.heard:
            # Unless neighbours are in hand anyway, the network gets the time to hand over by itself.
            sunk = margin_deg < 0 if self._settings.neighbours else self.is_overdue
            higher = self._elevation_deg(best) > self._elevation_deg(serving) + _HYSTERESIS_DEG
            return best if sunk and higher and best.frame.framed and best.pointing.tracking else None
        gone = serving.beam.state is BeamState.NONE_HEARD or serving.lock.silent_s > LOST_AFTER_S
        if not gone and margin_deg > _BAND_DEG:
            return None
        self._by_elevation = margin_deg <= 2 * _BAND_DEG
        return best

    def keeps(self, cell: Cell) -> bool:
        """Say whether a tracked cell is still worth its dwells."""
        serving, settings = self._table.serving, self._settings
        if cell is serving:
            return cell.lock.silent_s <= (SERVING_COAST_S if cell.period.known else OTHER_COAST_S)
        if settings.neighbours:
            lowest_deg = settings.neighbour_elevation_deg - _NEIGHBOUR_HYSTERESIS_DEG
            return cell.lock.silent_s <= OTHER_COAST_S and self._elevation_deg(cell) >= lowest_deg
        if not cell.lock.heard:
            return False
        if serving is None or not serving.lock.heard:
            return True
        return self.is_overdue and self._elevation_deg(cell) > self._elevation_deg(serving)

    def _serving_deg(self) -> float:
        """Return the serving satellite's elevation, or infinity if it is not known."""
        serving = self._table.serving
        if serving is None or not (self._steered or serving.pci in self._table.forecasts):
            return math.inf
        return self._elevation_deg(serving)

    def _margin_deg(self) -> float:
        return self._serving_deg() - self._settings.serving_elevation_deg

    def _elevation_deg(self, cell: Cell) -> float:
        source = cell if self._steered else self._table.forecasts.get(cell.pci, cell)
        return source.elevation_deg(self._table.time_s)

    def _untracked(self, lowest_deg: float) -> list[int]:
        """Return the predicted satellites above `lowest_deg` that are not tracked, highest first."""
        table = self._table
        if table.template is None and table.serving is not None:
            return []  # nothing says when in the frame to look for them
        heights_deg = {
            pci: forecast.elevation_deg(table.time_s)
            for pci, forecast in table.forecasts.items()
            if pci not in table.cells
        }
        high = (pci for pci, height_deg in heights_deg.items() if height_deg >= lowest_deg)
        return sorted(high, key=lambda pci: -heights_deg[pci])
