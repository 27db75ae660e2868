"""The bookkeeping of a front end whose source renders only what is asked for."""

from abc import abstractmethod
from collections import deque
from dataclasses import replace

import numpy as np

from ntnfix.ntn_core.messages.dwells import Batch, Plan
from ntnfix.rx.io.base import Answerer, FrontEnd

# The source renders one plan while the receiver processes the one before.
_PLANS_IN_FLIGHT = 2


class Lockstep(FrontEnd):
    """Keeps a fixed number of plans in flight, end to end, so that a run does not depend on the host.

    Where its downlink depends on what the terminal may still send, the source stops in the middle of a plan
    that promises answers. It sends that part, and goes on once it has been told that the part was heard.
    """

    def __init__(self, first_sample: int = 0) -> None:
        self._planned_end = first_sample
        self._plans: deque[Plan] = deque()
        self._parts: list[Batch] = []
        self._answerer: Answerer = lambda _: ()

    def answer_with(self, answerer: Answerer) -> None:
        self._answerer = answerer

    def next_plan_start(self) -> int | None:
        return self._planned_end if len(self._plans) < _PLANS_IN_FLIGHT else None

    def submit(self, plan: Plan) -> None:
        self._planned_end = plan.end
        self._plans.append(plan)

    @abstractmethod
    def _report_heard(self, sample: int) -> None:
        """Tell the source that everything up to this sample has been answered."""

    def _take(self, part: Batch) -> Batch | None:
        """Answer a part of the oldest plan, and return the whole batch if that was its last."""
        if self._plans and self._plans[0].answers:
            self.transmit(self._answerer(part))
            self._report_heard(part.end)
            if part.end < self._plans[0].end:
                self._parts.append(part)
                return None
        if self._plans:
            self._plans.popleft()
        parts, self._parts = [*self._parts, part], []
        return _joined(parts) if len(parts) > 1 else part


def _joined(parts: list[Batch]) -> Batch:
    """Return the parts as one batch, in which a dwell that was cut between two is whole again."""
    windows = parts[0].windows.copy()
    for part in parts[1:]:
        later = part.windows
        if len(windows) and len(later):
            (start, length, *aim), (next_start, more, *next_aim) = windows[-1].item(), later[0].item()
            if start + length == next_start and aim == next_aim:
                windows["length"][-1] += more
                later = later[1:]
        windows = np.concatenate((windows, later))
    samples = np.concatenate([part.samples for part in parts], axis=1)
    lost = sum(part.lost_samples for part in parts)
    return replace(parts[-1], start=parts[0].start, windows=windows, samples=samples, lost_samples=lost)
