"""When and at what frequency a signal leaves, and its samples."""

import math
from typing import NamedTuple

import numpy as np

from ntnfix.ntn_core.messages.uplink import SignalKind, Transmission, UplinkSignal
from ntnfix.ntn_core.nr.cell_profile import CellProfile
from ntnfix.ntn_core.nr.channels.pucch import Pucch
from ntnfix.ntn_core.nr.channels.pusch import Pusch
from ntnfix.rx.control.cells.published import DownlinkTiming
from ntnfix.rx.link.timing import OpenLoop, TimingCandidate

# From a slot's last sample to the samples that answer it, as `ntnfix bench` finds it in a running receiver.
# In lockstep the simulator's clock waits, so the link is charged this much instead.
PROCESSING_S = 2e-3


class Burst(NamedTuple):
    """A signal, with what its waveform is made of. A preamble's is in the signal."""

    signal: UplinkSignal
    channel: Pusch | Pucch | None = None
    content: bytes | bool = b""  # a transport block, or whether to acknowledge

    def samples(self, sample_rate_hz: float, count: int, start_s: float, centre_hz: float) -> np.ndarray:
        """See `Allocation.modulate`."""
        assert self.channel is not None
        elements = self.channel.elements(self.content)  # type: ignore[arg-type]
        return self.channel.modulate(elements, sample_rate_hz, count, start_s, centre_hz)

    def transmission(self) -> Transmission:
        sent, channel = self.signal, self.channel
        if channel is None:
            return Transmission.of_preamble(sent)
        rate_hz, centre_hz = channel.baseband_rate_hz, channel.centre_hz
        samples = self.samples(rate_hz, channel.slot_samples(rate_hz), 0.0, centre_hz)
        return Transmission(sent.time_s, rate_hz, sent.frequency_hz(centre_hz), sent.u, sent.v, samples)


def aimed(
    kind: SignalKind,
    rnti: int,
    network_s: float,
    candidate: TimingCandidate,
    prior: OpenLoop,
    downlink: DownlinkTiming,
    cell: CellProfile,
    late_s: float = 0.0,
) -> UplinkSignal:
    """Return the signal that passes the reference point at `network_s` if `candidate` is right."""
    clock, carrier_hz = candidate.clock, cell.uplink_hz or math.nan
    time_s = prior.transmit_time_s(network_s, clock, downlink) - cell.ta_offset_s + late_s
    return UplinkSignal(
        kind=kind,
        time_s=time_s,
        carrier_hz=carrier_hz,
        frequency_offset_hz=carrier_hz * prior.frequency_offset(time_s, clock),
        u=downlink.u,
        v=downlink.v,
        pci=downlink.pci,
        ssb_index=downlink.ssb_index,
        network_s=network_s,
        rnti=rnti,
        bias_m=clock.at(time_s).bias_m,
        drift_mps=clock.drift_mps,
        drift_sigma_mps=candidate.drift_sigma_mps,
    )
