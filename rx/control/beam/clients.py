"""How a part of the receiver gets whole symbols of the serving cell's downlink."""

from collections.abc import Iterable
from typing import Protocol

import numpy as np

from ntnfix.ntn_core.messages.records import Record
from ntnfix.rx.control.cells.cell import Cell
from ntnfix.rx.dwell_requests import DwellKind, DwellRequest


class DwellClient(Protocol):
    """Its dwells come before all others, with the beam straight on the serving cell.

    It is asked only while that cell is settled and framed. Times are the network's (`Cell.sent_s`).
    """

    kind: DwellKind

    @property
    def urgent(self) -> bool:
        """Whether plans must be short, and not run far ahead, so that it can answer what it reads."""

    def spans_s(self, cell: Cell, from_s: float, to_s: float) -> Iterable[tuple[float, float]]:
        """Yield the start and end of each stretch that it wants and that starts between these times.

        This must change nothing: it may be called twice for one plan, and a replay never calls it.
        """

    def take(self, cell: Cell, window: DwellRequest, samples: np.ndarray) -> Iterable[Record]:
        """Read one window of one beam, and return what there is to report.

        Stretches that touch share a window, which also holds any block that they overlap. A window is cut
        short where samples are missing, and may have been planned before the last one was read.
        """


class Reservation(Protocol):
    """The link's claim on the beam. It gets the time around the serving cell's own dwells."""

    @property
    def urgent(self) -> bool:
        """As for a `DwellClient`."""

    @property
    def pressing(self) -> bool:
        """Whether it comes before the neighbours and the searches. If not, it has what they leave."""

    def spans_s(self, from_s: float, to_s: float) -> Iterable[tuple[float, float]]:
        """Yield in order the stretches that it wants, of those that reach between these network times."""
