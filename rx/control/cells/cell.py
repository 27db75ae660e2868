"""One tracked cell: a tracking channel, and the small state machines that run on its blocks.

Each part has named states that only it changes. docs/receiver.md draws those of the lock.
"""

import numpy as np

from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Event, Observable
from ntnfix.rx.observables.observer import Observer
from ntnfix.rx.tracking.beam_choice import BeamChoice
from ntnfix.rx.tracking.frame_sync import BurstPeriod, FrameSync
from ntnfix.rx.tracking.jumps import JumpClassifier
from ntnfix.rx.tracking.lock import Lock
from ntnfix.rx.tracking.loops import DLL, value_at
from ntnfix.rx.tracking.pointing import Pointing, elevation_deg
from ntnfix.rx.tracking.ssb_geometry import SsbGeometry
from ntnfix.rx.tracking.tracking_channel import InitialState, TrackingChannel


class Cell:
    def __init__(self, geometry: SsbGeometry, initial: InitialState, sync_only: bool = False) -> None:
        self.geometry, self.pci = geometry, initial.pci
        self.channel = TrackingChannel(geometry, initial, sync_only)
        self.other_offsets_hz = initial.other_offsets_hz
        self.lock = Lock()
        self.frame = FrameSync(self.channel, initial.pbch)
        self.period = BurstPeriod(initial.half, initial.period_halves)
        self.pointing = Pointing(self.channel, initial.aperture)
        self.beam = BeamChoice(self.channel)
        self.jumps = JumpClassifier(1 / geometry.samples_per_m)
        wavelength_m = geometry.wavelength_m if geometry.explains(initial.turn_cycles) else None
        self.observer = Observer(self.channel, wavelength_m)
        if self.period.known:
            self._use_period()

    @property
    def settled(self) -> bool:
        """Whether it is heard, with its period known and the beam on its main lobe."""
        return self.pointing.tracking and self.lock.heard

    def elevation_deg(self, time_s: float) -> float:
        return elevation_deg(*self.channel.direction(time_s))

    def delay_s(self, time_s: float) -> float:
        """Return the pseudorange over c, for what arrives at receiver time `time_s`."""
        return value_at(self.channel.loops[DLL], time_s) / SPEED_OF_LIGHT_MPS

    def sent_s(self, time_s: float) -> float:
        """Return the network time at which what arrives at `time_s` was sent.

        Network time does not wrap. Modulo 10.24 s it is the SFN's, once the cell is framed.
        """
        return time_s - self.delay_s(time_s)

    def arrival_s(self, network_s: float) -> float:
        """The inverse of `sent_s`."""
        loop = self.channel.loops[DLL]
        time_s = loop.time_s
        for _ in range(3):  # each step shrinks the error by the delay's slope, below 1e-4
            time_s = network_s + value_at(loop, time_s) / SPEED_OF_LIGHT_MPS
        return time_s

    def track(self, samples: np.ndarray, windows: np.ndarray, end_s: float) -> list[Event]:
        """Take the tracking windows of one batch, with `samples` viewed as float32."""
        channel, events = self.channel, []
        channel.run(samples, windows)
        self.frame.update()
        if not self.period.known:
            self.period.measure(channel.blocks, end_s - channel.started_s)
            if self.period.known:
                self._use_period()
        elif self.pointing.update():
            text = f"The beam is off the main lobe of PCI {self.pci}; finding it again."
            events.append(Event(end_s, EventCode.SIDE_LOBE, text, warning=True))
        # Until the beam is on the main lobe, most dwells are expected to miss.
        missed = self.pointing.tracking and channel.missed_too_many
        self.lock.update(missed, end_s - channel.heard_s, self.period.seconds)
        ssb_index = channel.ssb_index
        if self.beam.update(self.lock.heard, self.pointing.tracking):
            self.lock.hear()
            text = f"PCI {self.pci} goes from SSB index {ssb_index} to {channel.ssb_index}."
            events.append(Event(end_s, EventCode.BEAM_CHANGE, text))
        return events

    def _use_period(self) -> None:
        self.channel.set_period(self.period.anchor_half, self.period.halves)
        self.pointing.start(self.period.seconds)

    def observe(
        self, time_s: float, serving: bool, clock_epoch: int, with_carrier: bool
    ) -> Observable | None:
        steered = self.geometry.info.array is not None
        return self.observer.observe(
            time_s,
            framed=self.frame.framed,
            with_angles=steered and self.pointing.tracking and not self.pointing.faded,
            with_carrier=with_carrier,
            serving=serving,
            clock_epoch=clock_epoch,
        )
