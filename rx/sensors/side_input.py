"""Puts the readings of `--sensors` into the batches, so that they are recorded and replayed."""

from dataclasses import replace

from ntnfix.ntn_core.messages.arrivals import ArrivalClock
from ntnfix.ntn_core.messages.dwells import Batch
from ntnfix.ntn_core.sensors.feed import SensorFeed
from ntnfix.rx.io.feeds.side_inputs import SideInput


class SensorInput(SideInput):
    def __init__(self, feed: SensorFeed) -> None:
        self._feed = feed

    def add_to(self, batch: Batch, clock: ArrivalClock) -> Batch:
        readings = self._feed.poll(clock.now_s * batch.start / max(batch.end, 1), clock)
        self.bad_messages = self._feed.bad_messages
        return replace(batch, sensors=(*batch.sensors, *readings)) if readings else batch

    def close(self) -> None:
        self._feed.close()
