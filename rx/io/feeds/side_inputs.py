"""What reaches the receiver beside the IQ. A live one reads through an `arrivals.Inbox`."""

from abc import ABC, abstractmethod

from ntnfix.ntn_core.messages.arrivals import ArrivalClock
from ntnfix.ntn_core.messages.dwells import Batch


class SideInput(ABC):
    """A source of items that travel in the batch, so that they are recorded and replayed with it."""

    bad_messages = 0

    @abstractmethod
    def add_to(self, batch: Batch, clock: ArrivalClock) -> Batch:
        """Return the batch with what has arrived by `clock.now_s`. Never waits."""

    @abstractmethod
    def close(self) -> None: ...
