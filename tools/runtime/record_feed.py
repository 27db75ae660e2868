"""Gathers a running system's records into one stream, with each fix scored against the truth."""

from collections.abc import Iterator

import zmq

from ntnfix.ntn_core.messages.records import Fix, Record, Truth
from ntnfix.ntn_core.messages.sockets import Endpoints, Subscriber
from ntnfix.tools.runtime.scorer import Scorer

_WAIT_MS = 100
_RECORDS_A_TURN = 200


class RecordFeed:
    def __init__(self, endpoints: Endpoints) -> None:
        self._truth = Subscriber(endpoints.truth)
        self._receiver = Subscriber(endpoints.observables)
        self._navigator = Subscriber(endpoints.fixes)
        self._subscribers = (self._truth, self._receiver, self._navigator)
        self._poller = zmq.Poller()
        for subscriber in self._subscribers:
            self._poller.register(subscriber.socket, zmq.POLLIN)
        self._scorer = Scorer()

    @property
    def ended(self) -> bool:
        return self._receiver.ended and self._navigator.ended

    def take(self) -> Iterator[Record]:
        """Yield what has come, after waiting a moment if nothing has."""
        ready = dict(self._poller.poll(_WAIT_MS))
        for subscriber in self._subscribers:
            if subscriber.socket not in ready:
                subscriber.redial.check()
                continue
            for _ in range(_RECORDS_A_TURN):
                record = subscriber.receive()
                if record is None:
                    break
                if isinstance(record, Fix):
                    yield from self._truth_up_to(record.time_s)
                    record = record if record.error_m is not None else self._scorer.score(record)
                elif isinstance(record, Truth):
                    self._scorer.add(record)
                yield record

    def _truth_up_to(self, time_s: float) -> Iterator[Record]:
        """The truth was sent before the fix, but on another socket."""
        while self._scorer.newest_s < time_s and isinstance(truth := self._truth.receive(), Truth):
            self._scorer.add(truth)
            yield truth

    def close(self) -> None:
        for subscriber in self._subscribers:
            subscriber.close()
