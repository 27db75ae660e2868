"""The closed loop between the receiver and its front end: plan, read, process."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ntnfix.ntn_core.geometry.almanac import Almanac
from ntnfix.ntn_core.messages.dwells import Batch
from ntnfix.ntn_core.messages.records import Record
from ntnfix.ntn_core.messages.uplink import Transmission
from ntnfix.rx.io.base import FrontEnd
from ntnfix.rx.link.uplink import Burst
from ntnfix.rx.receiver import Receiver
from ntnfix.rx.sensors.stabiliser import Stabiliser
from ntnfix.rx.settings import RxSettings


class ReceiverLoop:
    def __init__(self, front_end: FrontEnd, settings: RxSettings, almanac: Almanac | None = None) -> None:
        self._front_end = front_end
        self.receiver = Receiver(front_end.info, settings, almanac)
        self.stabiliser = Stabiliser(front_end.info, settings.mount, settings.motion)
        self.bursts: list[Burst] = []  # what the link has sent since the batch before the latest
        front_end.answer_with(self._answer)

    def batches(self) -> Iterator[Batch]:
        """Keep the front end supplied with plans, and yield its batches until the input ends."""
        link = self.receiver.link
        try:
            while True:
                while (start := self._front_end.next_plan_start()) is not None:
                    plan = self.receiver.plan(start)
                    if preambles := self._transmissions():
                        self._front_end.transmit(preambles)
                    self._front_end.submit(self.stabiliser.to_antenna(plan))
                if (batch := self._front_end.read()) is None:
                    continue
                link.hear(batch)
                self.bursts += link.take_bursts()
                if self.bursts and not batch.uplink.sent:  # a replay's batch has them already
                    sent = tuple(burst.signal for burst in self.bursts)
                    batch = replace(batch, uplink=replace(batch.uplink, sent=sent))
                yield batch
                self.bursts = []
        except EOFError:
            return

    def _answer(self, part: Batch) -> list[Transmission]:
        self.receiver.link.hear(part)
        return self._transmissions()

    def _transmissions(self) -> list[Transmission]:
        bursts = self.receiver.link.take_bursts()
        self.bursts += bursts
        return [self.stabiliser.aimed(burst.transmission()) for burst in bursts]

    def process(self, batch: Batch) -> tuple[list[Record], np.ndarray]:
        """Return what goes on to the navigator, and which windows a recording must keep.

        SIB19 travels with the epochs, so that the navigator meets both in the same order in every run.
        """
        time_s = batch.end / self._front_end.info.sample_rate_hz
        sib19 = [replace(item, time_s=time_s) if item.time_s is None else item for item in batch.sib19]
        local, events = self.stabiliser.to_local(batch)
        report = self.receiver.process(local, self.stabiliser.array_heading_deg)
        return [*sib19, *events, *self.stabiliser.completed(report.records)], report.keep
