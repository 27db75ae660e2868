"""The bookkeeping of a front end whose source renders only what is asked for."""

from ntnfix.ntn_core.messages.dwells import Plan
from ntnfix.rx.io.base import FrontEnd

# The source renders one plan while the receiver processes the one before.
_PLANS_IN_FLIGHT = 2


class Lockstep(FrontEnd):
    """Keeps a fixed number of plans in flight, end to end, so that a run does not depend on the host."""

    def __init__(self, first_sample: int = 0) -> None:
        self._planned_end = first_sample
        self._in_flight = 0

    def next_plan_start(self) -> int | None:
        return self._planned_end if self._in_flight < _PLANS_IN_FLIGHT else None

    def submit(self, plan: Plan) -> None:
        self._planned_end = plan.end
        self._in_flight += 1

    def _served(self) -> None:
        self._in_flight -= 1
