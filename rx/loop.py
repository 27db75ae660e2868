"""The closed loop between the receiver and its front end: plan, read, process."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ntnfix.ntn_core.geometry.almanac import Almanac
from ntnfix.ntn_core.messages.dwells import Batch
from ntnfix.ntn_core.messages.records import Record
from ntnfix.ntn_core.messages.uplink import UplinkSignal
from ntnfix.rx.io.base import FrontEnd
from ntnfix.rx.receiver import Receiver
from ntnfix.rx.sensors.stabiliser import Stabiliser
from ntnfix.rx.settings import RxSettings


class ReceiverLoop:
    def __init__(self, front_end: FrontEnd, settings: RxSettings, almanac: Almanac | None = None) -> None:
        self._front_end = front_end
        self._receiver = Receiver(front_end.info, settings, almanac)
        self.stabiliser = Stabiliser(front_end.info, settings.mount, settings.motion)
        self._unsent: list[UplinkSignal] = []

    def batches(self) -> Iterator[Batch]:
        """Keep the front end supplied with plans, and yield its batches until the input ends."""
        try:
            while True:
                while (start := self._front_end.next_plan_start()) is not None:
                    plan = self._receiver.plan(start)
                    self._unsent += plan.uplink
                    self._front_end.submit(self.stabiliser.to_antenna(plan))
                if (batch := self._front_end.read()) is not None:
                    yield self._with_sent(batch) if self._unsent else batch
        except EOFError:
            return

    def _with_sent(self, batch: Batch) -> Batch:
        """Report the transmissions whose time has come, since the receiver knows only what batches say."""
        end_s = batch.end / self._front_end.info.sample_rate_hz
        due = tuple(sent for sent in self._unsent if sent.time_s < end_s)
        self._unsent = [sent for sent in self._unsent if sent.time_s >= end_s]
        return replace(batch, uplink=replace(batch.uplink, sent=due))

    def process(self, batch: Batch) -> tuple[list[Record], np.ndarray]:
        """Return what goes on to the navigator, and which windows a recording must keep.

        SIB19 travels with the epochs, so that the navigator meets both in the same order in every run.
        """
        time_s = batch.end / self._front_end.info.sample_rate_hz
        sib19 = [replace(item, time_s=time_s) if item.time_s is None else item for item in batch.sib19]
        local, events = self.stabiliser.to_local(batch)
        report = self._receiver.process(local, self.stabiliser.array_heading_deg)
        return [*sib19, *events, *self.stabiliser.completed(report.records)], report.keep
