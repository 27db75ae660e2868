"""What shows or stores a running system's records."""

from typing import Protocol

from ntnfix.ntn_core.messages.records import Record


class Sink(Protocol):
    """A consumer in the supervising process. No method waits for a client."""

    def feed(self, record: Record) -> None: ...

    def tick(self) -> None:
        """Called several times a second, records or not, so that a sink can notice that fixes stopped."""

    def close(self) -> None: ...
