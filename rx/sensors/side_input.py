"""Puts the readings of `--sensors` into the batches, so that they are recorded and replayed."""

from dataclasses import replace

from ntnfix.ntn_core.messages.arrivals import ArrivalClock
from ntnfix.ntn_core.messages.dwells import Batch
from ntnfix.ntn_core.sensors.feed import SensorFeed
from ntnfix.ntn_core.sensors.notices import Notices
from ntnfix.rx.io.feeds.side_inputs import SideInput


class SensorInput(SideInput):
    """A dish that the receiver itself is `pointing` would only give the navigator's prediction back."""

    def __init__(self, feed: SensorFeed, *, pointing: bool = False) -> None:
        self._feed, self._pointing, self._notices = feed, pointing, Notices("--sensors")

    def add_to(self, batch: Batch, clock: ArrivalClock) -> Batch:
        readings = self._feed.poll(clock.now_s * batch.start / max(batch.end, 1), clock)
        if self._pointing and any(one.antenna_azimuth_deg is not None for one in readings):
            self._notices.pass_over("the dish's direction", "ntnfix itself points the antenna")
            readings = [
                replace(one, antenna_azimuth_deg=None, antenna_elevation_deg=None) for one in readings
            ]
        self.bad_messages = self._feed.bad_messages
        return replace(batch, sensors=(*batch.sensors, *readings)) if readings else batch

    def close(self) -> None:
        self._feed.close()
