"""What every incident has. An incident is something rare that happens at one instant.

An error that is there all the time is no incident: it has a state, and a level in `models.error_model`.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Self

from ntnfix.nav.filter.hypothesis import Hypothesis, Supposition
from ntnfix.nav.integrity.conflict import Conflict
from ntnfix.nav.models.error_model import ErrorModel
from ntnfix.nav.models.state import Struct
from ntnfix.ntn_core.messages.events import EventCode

ITERATIONS = 6  # of Gauss-Newton, which needs three or four from a few kilometres off


@dataclass(frozen=True)
class Incident:
    """It happened just before the window's row `row`.

    The priors of all incidents are design choices, of which only the orders of magnitude matter.
    """

    row: int
    prior: float  # its probability at that epoch
    size: float = 0.0  # metres of a move or a fault; radians of a turn; m/s of an echo
    model: ErrorModel | None = None  # a tighter one, if it is to explain what a loose one now does

    code: ClassVar[EventCode | None] = None
    text: ClassVar[str] = ""  # {} stands for the satellite
    cause: ClassVar[str] = ""  # its name, in a list of what may have happened
    warning: ClassVar[bool] = True
    of_one_satellite: ClassVar[bool] = False
    # One satellite cannot tell a move from a wrong ephemeris, so after either the radius allows for both.
    shifts_position: ClassVar[bool] = False

    @classmethod
    def explaining(cls, conflict: Conflict, hypothesis: Hypothesis) -> Iterator[Self]:
        """The trigger: yield the incidents of this class that could have caused the conflict."""
        yield from ()

    @classmethod
    def hidden(cls, hypothesis: Hypothesis, first: int) -> Iterator[Self]:
        """Yield those that would cause no conflict, to try at each review. The last epoch is `first`."""
        yield from ()

    def mark(self, note: Struct, hypothesis: Hypothesis) -> None:
        """The effect: write into the row's note what the filter must loosen."""
        raise NotImplementedError

    def add_to(self, hypothesis: Hypothesis) -> None:
        window, note = hypothesis.window, hypothesis.notes[self.row]
        row = window.rows[self.row]
        note["supposed"] = True
        self.mark(note, hypothesis)
        log_prior = math.log(self.prior)
        hypothesis.incidents += (
            Supposition(type(self), float(row["time_s"]), int(row["slot"]), window.time_s, log_prior),
        )
        hypothesis.incidents_log_prior += log_prior
        hypothesis.doubted_kinds = 0
        if self.shifts_position:
            hypothesis.fault_s = window.time_s

    def alternative_to(self, parent: Hypothesis) -> Hypothesis:
        """Return the hypothesis that is `parent` but for this incident."""
        child = parent.copy()
        self.add_to(child)
        if self.model is None:
            child.replay()
        else:
            child.model = self.model
            child.settle_from_afar(ITERATIONS)
        return child
