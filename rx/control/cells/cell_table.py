"""What the receiver knows of the network at this moment.

Only `CellManager` changes the table. The handover policy and the scheduler read it.
"""

from dataclasses import dataclass, field

from ntnfix.rx.control.cells.cell import Cell
from ntnfix.rx.control.cells.forecast import Forecast
from ntnfix.rx.tracking.dynamics import UNKNOWN_ORBIT, Dynamics


@dataclass
class CellTable:
    time_s: float = 0.0  # the end of the last batch
    cells: dict[int, Cell] = field(default_factory=dict)  # those that are tracked, by PCI
    serving: Cell | None = None
    template: Cell | None = None  # the last framed cell to serve. Others are taken to send as it does
    forecasts: dict[int, Forecast] = field(default_factory=dict)  # the navigator's, highest first
    dynamics: Dynamics = UNKNOWN_ORBIT  # of the last orbit that served. Others are taken to be like it

    @property
    def searching(self) -> bool:
        """Whether no serving cell is heard."""
        return self.serving is None or not self.serving.lock.heard

    @property
    def settled(self) -> bool:
        return self.serving is not None and self.serving.settled
